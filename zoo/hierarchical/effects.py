"""From the site that the sampler moves to the households' parameters, with the density that goes with it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from zoo.backend.messages import supplied
from zoo.errors import InputError
from zoo.hierarchical.components import Components, Standardised, placed
from zoo.hierarchical.correlated_geometry import Quadratics, correlated_effects, effects_under_precisions
from zoo.hierarchical.geometry import Conditional, Geometry
from zoo.hierarchical.independent_geometry import Messages, independent_effects, log_jacobians, log_volumes, resistance
from zoo.numerics.arrays import stored
from zoo.numerics.normal import LOG_SQRT_2PI

NOISE = "_household_noise"
WEIGHTING = "_household_weights"


def by_household() -> bool:
    """Whether the sampler needs a value for each household from every factor that depends on their parameters.

    Otherwise their total will do, which is cheaper.
    """
    return bool(supplied("by_household"))


def note_household_terms(terms: Callable[[], Array]) -> None:
    """Tell each household's part of a total in the log density, if the sandwich is asking for it."""
    if (noted := supplied("household_terms")) is not None:
        noted.append(terms())


class Layout(NamedTuple):
    """How the geometry cuts a household's parameters into clusters, which it treats apart."""

    steps: int  # the parameters in a cluster
    clusters: int
    in_runs: bool  # whether a cluster's parameters are consecutive. If not, the clusters take them in turn.

    def arranged(self, values: Array) -> Array:
        """From (parameter, ...) to (step, cluster, ...)."""
        if self.in_runs:
            return values.reshape(self.clusters, self.steps, *values.shape[1:]).swapaxes(0, 1)
        return values.reshape(self.steps, self.clusters, *values.shape[1:])

    def flat(self, values: Array) -> Array:
        """The reverse of `arranged`."""
        in_order = values.swapaxes(0, 1) if self.in_runs else values
        return in_order.reshape(self.steps * self.clusters, *values.shape[2:])


class Frame(NamedTuple):
    """What the effects are relative to."""

    mean: Array  # (household, parameter)
    scale: Array  # (parameter,) or (household, parameter)
    layout: Layout
    own_offsets: Callable[[Array], Array | None]
    weights: np.ndarray | None

    @property
    def shape(self) -> tuple[int, ...]:
        """Households come last, so that the arithmetic runs along them."""
        return self.layout.steps, self.layout.clusters, len(self.mean)

    @property
    def scale_by_household(self) -> Array:
        return self.scale.T.reshape(self.mean.shape[1], -1)

    def weighted(self, by_household: Array) -> Array:
        return by_household if self.weights is None else by_household * self.weights

    def total(self, by_household: Array) -> Array:
        """The weighted sum of the households' terms in the log density."""
        note_household_terms(lambda: self.weighted(by_household))
        return self.weighted(by_household).sum()


def _add_each(log_density: Array, log_jacobian: Array) -> None:
    """`log_density` has a value for each household. What depends on the population alone can stay a total."""
    numpyro.factor("_household_effects", log_density)
    numpyro.factor("_household_jacobian", log_jacobian)


def _noise(frame: Frame, geometry: Geometry | None) -> Array:
    if isinstance(geometry, Conditional) or (
        geometry is not None and (geometry.pull.size, geometry.pull.shape[-1]) != (frame.mean.size, len(frame.mean))
    ):
        raise InputError("The reparameterisation is for other households or options. Call zoo.reparameterise again.")
    noise = jnp.asarray(numpyro.sample(NOISE, dist.Normal().expand(frame.shape).to_event(3).mask(geometry is None)))
    # The geometry is that of the unweighted likelihood.
    return noise if frame.weights is None or geometry is None else noise / np.sqrt(frame.weights)


def _independent(frame: Frame, messages: Messages, noise: Array, mean: Array, scale: Array) -> tuple[Array, Array]:
    """The effects, (parameter, household), and the log Jacobian, in which each household has its weight."""
    scale = frame.layout.arranged(scale)
    effects, log_jacobian = independent_effects(messages, noise, frame.layout.arranged(mean), scale)
    note_household_terms(lambda: frame.weighted(log_jacobians(messages, scale)))
    if frame.weights is not None:
        log_jacobian += log_volumes(messages, scale) @ (frame.weights - 1)
    return frame.layout.flat(effects), log_jacobian


def _with_own_offsets(
    frame: Frame, geometry: Geometry | None, scale: Array, effects: Array, vectors: Array
) -> tuple[Array, Array]:
    """Only parameters that the offsets do not depend on are moved, so the Jacobian stays as it was."""
    if (moved := frame.own_offsets(vectors)) is None:
        return effects, vectors
    if not isinstance(geometry, Messages):
        return effects, vectors + moved
    held = frame.layout.flat(resistance(geometry, frame.layout.arranged(scale)))
    return effects - held * moved, vectors + (1 - held * scale) * moved


def from_normal(frame: Frame, factor: Array | None, geometry: Geometry | None) -> Array:
    """(parameter, household). `factor` is the Cholesky factor of the covariance, if that is not diagonal."""
    mean = frame.mean.T
    scale = frame.scale_by_household
    noise = effects = _noise(frame, geometry)
    if isinstance(geometry, Quadratics):
        assert factor is not None
        effects, volumes = correlated_effects(geometry, noise[:, 0], mean, factor)
        log_jacobian = frame.total(volumes)
    elif isinstance(geometry, Messages):
        effects, log_jacobian = _independent(frame, geometry, noise, mean, scale)
    effects = effects.reshape(len(scale), -1)
    vectors = mean + (scale * effects if factor is None else factor @ effects)
    effects, vectors = _with_own_offsets(frame, geometry, scale, effects, vectors)
    note_household_terms(lambda: -frame.weighted((effects**2).sum(axis=0)) / 2)
    if geometry is not None and by_household():
        _add_each(-frame.weighted((effects**2).sum(axis=0)) / 2 - len(effects) * LOG_SQRT_2PI, log_jacobian)
        return stored(vectors)
    if frame.weights is not None:
        numpyro.factor(WEIGHTING, (effects**2).sum(axis=0) @ (1 - frame.weights) / 2)
    if geometry is None:  # older versions of XLA cannot compile a barrier in a small loop, as over two new households
        return vectors
    log_density = -0.5 * jnp.vdot(effects, effects) - effects.size * LOG_SQRT_2PI
    numpyro.factor("_household_effects", log_density + log_jacobian)
    return stored(vectors)


def latents_from(components: Components, seeds: Array) -> Array:
    return components.random_latents(jax.vmap(jax.random.key)(seeds))


def _under_a_geometry(frame: Frame, components: Components, geometry: Conditional) -> tuple[Array, Array]:
    mean = frame.mean.T
    scale = frame.scale_by_household
    noise = _noise(frame, geometry.own)
    if isinstance(geometry.own, Quadratics):
        precision, pull = components.precision_and_pull(jnp.asarray(geometry.latents))
        values, volumes = effects_under_precisions(geometry.own, noise[:, 0], mean, scale, precision, pull)
        _, vectors = _with_own_offsets(frame, None, scale, values, mean + scale * values)
        log_jacobian = frame.total(volumes)
    else:
        centre, root = components.averaged(jnp.asarray(geometry.latents))
        mean = mean + scale * centre
        scale = scale * root
        effects, log_jacobian = _independent(frame, geometry.own, noise, mean, scale)
        effects, vectors = _with_own_offsets(frame, geometry.own, scale, effects, mean + scale * effects)
        values = centre + root * effects
        log_jacobian = log_jacobian + frame.total(jnp.log(root).sum(axis=0))
        volumes = log_jacobians(geometry.own, frame.layout.arranged(scale)) + jnp.log(root).sum(axis=0)
    log_density = frame.weighted(components.log_density(values := stored(values), geometry.barred))
    note_household_terms(lambda: log_density)
    if by_household():
        _add_each(log_density + volumes, log_jacobian - volumes.sum())  # a household's own depends on its segment
    else:
        numpyro.factor("_household_effects", log_density.sum() + log_jacobian)
    return values, stored(vectors)


def from_components(
    frame: Frame, components: Components, geometry: Geometry | None, seeds: Array | None
) -> tuple[Array, Array]:
    """The standardised values and the parameters, both (parameter, household).

    With `seeds`, each household's latent variable is drawn from its seed, and the noise is standard normal.
    """
    if frame.weights is not None and (components.freedom is not None or len(components.root) > 1):
        # A power of Student's t need not be integrable, and one of a mixture grows without bound as a scale shrinks.
        asked = "own_covariance=True" if components.freedom is None else 'a "student_t" population'
        remedy = "Use a normal population or a plain zoo.Mixture, or read the table without weight=."
        raise InputError(f"Sampling weights cannot be used with {asked}. {remedy}")
    if components.log_share.shape[1] not in (1, len(frame.mean)):
        raise InputError("The demographics on which membership depends need a row for each household.")
    if isinstance(geometry, Conditional) and len(geometry.latents) == len(components.centre):
        return _under_a_geometry(frame, components, geometry)
    if geometry is not None:
        raise InputError("The reparameterisation is for another population. Call zoo.reparameterise again.")
    scale = frame.scale_by_household
    if seeds is None:
        values = jnp.reshape(numpyro.sample(NOISE, Standardised(components, frame.shape)), (len(scale), -1))
    else:
        values = placed(*components.given(latents_from(components, seeds)), _noise(frame, None).reshape(len(scale), -1))
    if frame.weights is not None:
        numpyro.factor(WEIGHTING, components.log_density(values) @ (frame.weights - 1))
    return _with_own_offsets(frame, None, scale, values, frame.mean.T + scale * values)
