"""A quick approximate fit that gives the chains a geometry, starting points and a mass matrix.

It alternates between the households (quadratics.py) and the population. The population's parameters first maximise
the model's own density averaged over households' noise, which honours any prior and, unlike the joint mode, does not
send scales to zero. Then they get a normal approximation (normal_fit.py), with the households following them
(following.py). Nothing here can change the posterior.

If the population is not normal, each household is taken to come from the normal that its expected latent variables
give. A mixture is first fitted with all segments alike, and then with the households held to clusters (clustering.py).
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from joblib import cpu_count
from numpyro.infer.util import potential_energy
from scipy.optimize import linear_sum_assignment

from zoo.backend.declarations import listening
from zoo.backend.messages import Supply
from zoo.backend.programs import as_program, begun
from zoo.hierarchical.effects import NOISE
from zoo.hierarchical.geometry import Conditional
from zoo.sampling.clustering import clusters
from zoo.sampling.following import MOST_DIRECTIONS, Following
from zoo.sampling.normal_fit import MOST_DENSE, Normal
from zoo.sampling.quadratics import Approximations, Spread
from zoo.sampling.starts import descend, factor_from_differences
from zoo.sampling.target import Target

_STEP_LIMITS = (0.1, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1, 1)  # shares of the scales: Newton steps from afar must be short
_DESCENTS, _AVERAGED = 5, 4  # rounds
_FEWEST_NORMAL_FITS, _MOST_NORMAL_FITS = 3, 10
_SETTLED = 1.0  # the longest step of the centre along any axis, in posterior SDs
_NUDGE = 1e-4
_WATCHED = 8192  # of the households' coordinates, in the search for ridges
_RATE = 0.6  # the weight of a new measurement
_MOMENTUM = 0.5  # the two halves drag each other along, slowly where a rare outcome is all that is known
_NOISE_AT_ONCE = 2**23  # numbers
_HELD_DESCENTS, _BARRED = 4, 1e3  # rounds with each household held to one segment, and the log odds that hold it
_DESCENTS_OF_A_START = 2


def _probe(target: Target, position: Array, vectors: Array, latents: Array) -> tuple[Array, Array, Array, Array]:
    """The population's mean and covariance and each household's gradient, as (household, cluster, step).

    The first two are given `latents`, and last come the latent variables that are to be expected at `vectors`.
    """
    layout = target.declared.plates[0].layout
    weights = target.declared.plates[0].weights

    def log_density(vectors: Array) -> tuple[Array, tuple]:
        with listening() as declared, Supply(vectors=vectors, mesh=target.mesh):
            value = -potential_energy(target.model, (), {}, target.unflatten(position))
            plate = declared.plates[0]
        if plate.components is None:
            return value, (*plate[:3], latents)
        expected = plate.components.expected_latents(plate.standardised)
        return value, (*plate.normal(*plate.components.averaged(latents)), expected)

    def arranged(values: Array) -> Array:
        return layout.arranged(values.T).T

    gradient, (mean, scale, factor, expected) = jax.grad(log_density, has_aux=True)(layout.flat(vectors.T))
    factor = arranged(scale)[..., None] * jnp.eye(layout.steps) if factor is None else factor[..., None, :, :]
    covariance = factor @ factor.mT + 1e-12 * jnp.eye(layout.steps)  # a scale may be fixed at zero
    return arranged(mean), covariance, arranged((gradient if weights is None else gradient / weights).T), expected


def _even_latents(target: Target) -> np.ndarray:
    """A normal population has none."""
    plate = target.declared.plates[0]
    count = 0 if plate.components is None else len(plate.components.centre)
    return np.ones((count, len(plate.labels))) / max(count, 1)


def with_flat_geometry(target: Target) -> Target:
    """The non-centred form, in the shapes that a fitted geometry will have."""
    flat = Approximations.flat(np.zeros(target.shapes[NOISE][::-1]))
    population = target.declared.plates[0]
    are_alike = population.scale.ndim == 1 and population.components is None
    latents = _even_latents(target)
    covariance = flat.curvature[0 if are_alike else ...] + np.eye(flat.centre.shape[-1])
    own = flat.geometry(Spread(flat.centre, covariance), population.factor is not None)
    return target.with_geometry(Conditional(own, latents, 0 * latents) if len(latents) else own)


def _has_common_parameters(target: Target) -> bool:
    """Whether the likelihood also has parameters that are the same for all households."""
    others = target.shapes.keys() - target.declared.plates[0].population_sites
    return any(not name.startswith("_") for name in others)


class Start(NamedTuple):
    """What is known of the population at its mode.

    The tightness is the largest share of its curvature that comes from the households' noise, which no following can
    remove. It is near 0 if their likelihoods are nearly quadratic, and about 1 or more if they are far from that.
    """

    normal: Normal
    tightness: float = np.inf


class Pilot:
    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.own = target.slices[NOISE]
        shape = target.shapes[NOISE][::-1]
        self.rng = rng
        self.correlated = target.declared.plates[0].factor is not None
        self.still = np.zeros(self.own.stop - self.own.start)
        self.households = Approximations.flat(np.zeros(shape))
        self.target = with_flat_geometry(target)
        self.origin = np.zeros(target.size)
        self.latents = _even_latents(target)
        self.is_held = False
        size = target.size - len(self.still)
        has_ridges = _has_common_parameters(target) and not len(self.latents) and size <= MOST_DENSE
        self.following = Following.none(size, len(self.still), has_ridges * min(size, MOST_DIRECTIONS))
        energy = self.target.energy
        if not energy.spans_devices:  # it compiles while the rest is traced. Any error comes again when it is used
            begun(partial(energy.at_one, self.origin))
        self.probe = as_program(partial(_probe, self.target), self.origin, self.households.centre, self.latents)
        if not energy.spans_devices:
            begun(partial(self.probed, np.delete(self.origin, self.own), self.households.centre[None]))

    def position(self, population: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        return np.insert(population, self.own.start, self.still if noise is None else noise)

    def probed(
        self, populations: np.ndarray, vectors: np.ndarray, latents: np.ndarray | None = None
    ) -> tuple[np.ndarray, ...]:
        """At several populations, or several values of the households, or pairs of the two."""
        positions = np.array([self.position(population) for population in np.atleast_2d(populations)])
        count = max(len(positions), len(vectors))
        latents = self.latents if latents is None else latents
        given = (np.broadcast_to(values, (count, *values.shape[1:])) for values in (positions, vectors, latents[None]))
        return self.probe.at_each(*given)

    def spreads(self, populations: np.ndarray, latents: np.ndarray | None = None) -> list[Spread]:
        return list(map(Spread, *self.probed(populations, self.households.centre[None], latents)[:2]))

    def gradient(self, vectors: np.ndarray, population: np.ndarray) -> np.ndarray:
        """Of each household's log-likelihood, at (point, household, cluster, step)."""
        return self.probed(population, vectors)[2]

    def set_geometry(self, spread: Spread) -> None:
        own = self.households.geometry(spread, self.correlated)
        barred = self.is_held * _BARRED * (1 - self.latents)
        self.target = self.target.with_geometry(Conditional(own, self.latents, barred) if len(barred) else own)

    def refit_latents(self, populations: np.ndarray, vectors: np.ndarray, rate: float) -> None:
        """Toward their average at these posterior draws."""
        self.latents = self.latents + rate * (self.probed(populations, vectors)[3].mean(axis=0) - self.latents)

    def refit_households(self, population: np.ndarray, spreads: list[Spread], rate: float) -> None:
        gradient = partial(self.gradient, population=population)
        for spread in spreads:
            self.households = self.households.improved(gradient, spread, rate, self.rng)
        self.set_geometry(spreads[-1])
        self.following = self.following._replace(centre=population)

    def _in_batches(self, populations: np.ndarray, noises: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """The energies, and their gradients in the population's parameters and in the households' coordinates."""
        step = max(cpu_count(), _NOISE_AT_ONCE // len(self.still))
        for at in range(0, len(populations), step):
            positions = np.array(list(map(self.position, populations[at : at + step], noises[at : at + step])))
            values, gradients = self.target.energy.at_each(positions)
            yield values, np.delete(gradients, self.own, axis=1), gradients[:, self.own]

    def energies(self, populations: np.ndarray, noises: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values, and gradients in the population's parameters with the households following them."""
        batches = self._in_batches(populations, noises)
        parts = [(values, slopes + self.following.gradient(own)) for values, slopes, own in batches]
        values, gradients = map(np.concatenate, zip(*parts, strict=True))
        return values, gradients

    def measure_following(self) -> None:
        """Under the present geometry."""

        def gradients(populations: np.ndarray, noises: np.ndarray) -> np.ndarray:
            return np.concatenate([own for *_, own in self._in_batches(populations, noises)])

        self.following = self.following.measured(gradients, len(self.households.centre), self.rng)

    def find_ridges(self, population: np.ndarray) -> Start:
        """Set the households to follow them. The normal has the curvature here, given the households.

        Between two opposite draws of the households, all that is linear in their noise cancels.
        """
        size = len(population)
        points = population + _NUDGE * np.eye(size + 1, size, -1)
        watched = self.rng.permutation(len(self.still))[:_WATCHED]

        def changes(noise: np.ndarray) -> np.ndarray:
            batches = self._in_batches(points, np.broadcast_to(noise, (len(points), len(noise))))
            gradients = np.concatenate([np.c_[slopes, own[:, watched]] for _, slopes, own in batches])
            return gradients[1:] - gradients[0]

        noise = self.rng.normal(size=len(self.still))
        one, opposite = changes(noise), changes(-noise)
        change, coupling = np.split(one + opposite, [size], axis=1)
        if not (np.isfinite(change).all() and np.isfinite(coupling).all()):
            return Start(Normal.narrow(population))
        factor = factor_from_differences(_NUDGE * np.eye(size), change, 1.0)
        self.following = self.following._replace(centre=population).along_the_ridges(factor, factor.T @ coupling)
        self.measure_following()
        by_chance = factor.T @ (one - opposite)[:, size:] / (2 * _NUDGE)
        return Start(Normal(population, factor), np.linalg.norm(by_chance, 2) ** 2 * len(noise) / len(watched))

    def descend(self, population: np.ndarray, noises: np.ndarray, steps: int) -> np.ndarray:
        def averaged(population: np.ndarray) -> tuple:
            values, gradients = self.energies(np.tile(population, (len(noises), 1)), noises)
            return values.mean(), gradients.mean(axis=0)

        return descend(averaged, population, steps, np.delete(self.target.is_searched, self.own)).x

    def start_households(self, population: np.ndarray, spread: Spread) -> None:
        self.households = Approximations.flat(spread.mean)
        self.refit_households(population, [Spread(spread.mean, spread.covariance * s**2) for s in _STEP_LIMITS], _RATE)

    def hold_to_clusters(self, population: np.ndarray) -> None:
        (spread,) = self.spreads(population[None])
        count = len(self.latents)
        draws = (self.households.draws(spread, 2, self.rng) - spread.mean) / spread.scale
        self._unclustered = draws.reshape(*draws.shape[:2], -1)
        membership = clusters(self._unclustered, count, self.correlated, self.rng)
        self.latents = np.eye(count)[:, membership]
        self.is_held = True

    def from_another_clustering(self, population: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A population and its households, fitted to the clusters of a resample. The pilot is left as it was."""
        fitted_latents = self.latents
        fitted_target = self.target
        count = len(self.latents)
        membership = np.eye(count)[:, clusters(self._unclustered, count, self.correlated, self.rng, resample=True)]
        # Segments take the labels of those that they most resemble, for which the geometry is made.
        self.latents = membership[linear_sum_assignment(fitted_latents @ membership.T, maximize=True)[1]]
        self.is_held = True
        noise = self.rng.normal(size=len(self.still))
        for _ in range(_DESCENTS_OF_A_START):
            self.set_geometry(self.spreads(population[None])[0])
            population = self.descend(population, np.array([noise, -noise]), 15)
        households = np.asarray(self.target.households(self.position(population, noise)))
        self.latents = fitted_latents
        self.target = fitted_target
        self.is_held = False
        return population, households

    def find_mode(self) -> np.ndarray:
        population = self.descend(np.delete(self.origin, self.own), self.still[None], 30)  # all households alike
        for round_ in range(_DESCENTS + _HELD_DESCENTS * (len(self.latents) > 1)):
            if round_ == _DESCENTS:
                self.hold_to_clusters(population)
            (spread,) = self.spreads(population[None])
            noise = self.rng.normal(size=len(self.still))
            if round_ == 0:
                self.start_households(population, spread)
            else:
                self.refit_households(population, [spread] * 3, _RATE)
            population = self.descend(population, np.array([noise, -noise]), 15)
        self.is_held = False
        return population

    def average_spread(self, populations: np.ndarray, latents: np.ndarray | None = None) -> Spread:
        means, covariances = zip(*self.spreads(populations, latents), strict=True)
        return Spread(np.mean(means, axis=0), np.mean(covariances, axis=0))

    def typical_spread(self, normal: Normal) -> Spread:
        standard = self.rng.normal(size=(4, len(normal.centre)))
        return self.average_spread(normal.at(np.r_[standard, -standard]))

    def noisy_gradients(self, populations: np.ndarray, together: int = 1) -> np.ndarray:
        """With the households drawn afresh for every `together` points."""
        step = 2 * together * max(1, _NOISE_AT_ONCE // (2 * together * len(self.still)))
        slopes = []
        for some in np.split(populations, range(step, len(populations), step)):
            noises = self.rng.normal(size=(len(some) // together, len(self.still)))
            slopes.append(self.energies(some, noises.repeat(together, axis=0) + self.following.shift(some))[1])
        return np.concatenate(slopes)

    def _improved(self, normal: Normal, weight: float, rate: float, afresh: bool = False) -> Normal:
        """One round for the households, whose new measurements have this weight, and one for the population."""
        spread = self.typical_spread(normal)
        if len(self.latents):
            self.refit_latents(normal.centre, self.households.draws(spread, 4, self.rng), weight)
            spread = self.typical_spread(normal)
        if afresh:  # a household may have stayed in a mode that only the early rounds favoured
            self.start_households(normal.centre, spread)
        self.refit_households(normal.centre, [spread] * 2, _RATE * weight)
        if afresh:
            self.measure_following()
        return normal.improved(self.noisy_gradients, rate, self.rng)

    @cached_property
    def start(self) -> Start:
        mode = self.find_mode()
        is_dense = 0 < len(mode) <= MOST_DENSE
        return self.find_ridges(mode) if is_dense and not len(self.latents) else Start(Normal.narrow(mode))

    def run(self) -> Normal:
        normal = self.start.normal
        # Segments' shares move slowly, by steps that are too short to tell from settling.
        fewest = _MOST_NORMAL_FITS if len(self.latents) else _FEWEST_NORMAL_FITS
        moved = np.zeros(len(normal.centre))
        for round_ in range(_MOST_NORMAL_FITS):
            improved = self._improved(normal, 1, 1 if round_ < 2 else _RATE, afresh=round_ == (fewest + 1) // 2)
            is_settled = np.abs(normal.standardised(improved.centre)).max(initial=0) < _SETTLED
            moved = improved.centre - normal.centre + _MOMENTUM * moved * (round_ > 1)
            normal = improved._replace(centre=normal.centre + moved)
            if is_settled and round_ + 1 >= fewest:
                break
        for weight in 1 / np.arange(2, 2 + _AVERAGED):
            improved = self._improved(normal, weight, _RATE * weight)
            normal = improved._replace(centre=normal.centre + weight * (improved.centre - normal.centre))
        return normal
