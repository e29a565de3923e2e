"""A quick approximate fit that gives NUTS a geometry, starting points and a mass matrix.

It alternates two steps. Households get a quadratic log-likelihood, fitted to the gradient across their
posterior and not at its mode, since for a rare outcome the two differ widely. Then the population's parameters
maximise the model's own density averaged over households' noise, which honours any prior and, unlike
the joint mode, does not send scales to zero. Nothing here can change the posterior.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpyro.infer.util import constrain_fn
from scipy.stats import ortho_group
from threadpoolctl import threadpool_limits

from zoo.inference.chains import Plan, Tuning
from zoo.inference.declarations import listening
from zoo.inference.geometry import Geometry, from_quadratics
from zoo.inference.hierarchy import NOISE
from zoo.inference.programs import Program, as_program, on_every_core
from zoo.inference.starts import descend, finite_starts
from zoo.inference.target import Target

_ROUNDS = 6
_SWEEPS = 5
_WELL_KNOWN = 0.25  # a scale's posterior SD over its mean
_MOST_DENSE = 600  # population parameters; beyond this a dense mass matrix costs more than it saves


class _Households(NamedTuple):
    """Normal approximations, as (household, cluster, step, ...)."""

    centre: np.ndarray
    curvature: np.ndarray
    slope: np.ndarray  # of the log-likelihood at the centre

    def geometry(self, scale: np.ndarray) -> Geometry:
        return from_quadratics(self.centre, self.slope, self.curvature, scale)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _probe(target: Target, position: Array, vectors: Array) -> tuple[Array, Array, Array]:
    """The population's mean and Cholesky factor, and each household's gradient, as (household, cluster, step)."""
    with listening() as declared:
        constrain_fn(target.model, (), {}, target.unflatten(position))
    mean, scale, factor, layout, log_likelihood = declared.hierarchies[0]

    def arranged(values: Array) -> Array:
        return values.reshape(*values.shape[:-1], *layout).swapaxes(-1, -2)

    gradient = jax.grad(log_likelihood)(vectors.swapaxes(-1, -2).reshape(mean.shape).T).T
    factor = arranged(scale)[..., None] * jnp.eye(layout[0]) if factor is None else factor[None]
    return arranged(mean), factor, arranged(gradient)


def _sweep(
    known: _Households, gradient: Callable, mean: np.ndarray, factor: np.ndarray, rate: float, rng: np.random.Generator
) -> _Households:
    """One damped Newton step for every household, with a slope and curvature averaged over its approximation."""
    steps, scale, prior = factor.shape[-1], np.linalg.norm(factor, axis=-1), np.linalg.inv(factor @ factor.mT)
    root = np.linalg.cholesky(known.curvature + prior)
    # Points in opposite pairs along orthogonal directions: exact for a quadratic, typical for the rest.
    turn = np.sqrt(steps) * (ortho_group.rvs(steps, random_state=rng) if steps > 1 else np.ones((1, 1)))
    directions = turn * rng.choice([-1.0, 1.0], (*known.centre.shape[:-1], 1, steps))
    offsets = np.linalg.solve(root.mT, directions)
    above, below = (
        np.stack([gradient(known.centre + sign * offsets[..., at]) for at in range(steps)], -1) for sign in (1, -1)
    )
    usable = np.isfinite(above + below).all(axis=(-1, -2), keepdims=True)  # if not, this sweep teaches nothing
    above, below = np.where(usable, above, 0), np.where(usable, below, 0)
    measured = (below - above) @ directions.mT @ root.mT / (2 * steps)
    blend = known.curvature + rate * usable * ((measured + measured.mT) / 2 - known.curvature)
    values, axes = np.linalg.eigh(blend)
    curvature = (axes * np.maximum(values, 0)[..., None, :]) @ axes.mT
    slope = known.slope + rate * usable[..., 0] * ((above + below).mean(axis=-1) / 2 - known.slope)
    step = np.linalg.solve(curvature + prior, (slope + _times(prior, mean - known.centre))[..., None])[..., 0]
    step /= np.maximum(1, np.abs(step / scale).max(axis=-1, keepdims=True))
    return _Households(known.centre + step, curvature, slope - _times(curvature, step))


def _averaged(energy: Program, own: slice, noises: np.ndarray, population: np.ndarray) -> tuple[float, np.ndarray]:
    """The energy and its gradient in the population's parameters, averaged over the households' noise."""
    results = [energy(np.insert(population, own.start, noise)) for noise in noises]
    value, gradient = (np.mean(part, axis=0) for part in zip(*results, strict=True))
    return float(value), np.delete(gradient, own)


@partial(jax.jit, static_argnums=0)
def _position(start: int, centre: Array, factor: Array, moved: Array) -> Array:
    ours, noise = moved[: len(centre)], moved[len(centre) :]
    population = centre + (factor @ ours if factor.ndim == 2 else factor * ours)
    return jnp.concatenate([population[:start], noise, population[start:]])


_positions = cache(lambda start: partial(_position, start))  # one function, so one compilation


def _whitening(objective: Callable, centre: np.ndarray) -> np.ndarray:
    """A square root of the inverse Hessian, or of its diagonal."""
    base = objective(centre)[1]
    hessian = (
        np.array(on_every_core(lambda step: objective(centre + step)[1] - base, 1e-4 * np.eye(len(centre)))) / 1e-4
    )
    if not 0 < len(centre) <= _MOST_DENSE:
        return np.maximum(np.diag(np.reshape(hessian, (len(centre),) * 2)), 0.05) ** -0.5
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return axes / np.sqrt(np.maximum(curvature, 0.05))


def _pace(size: int, nearly_normal: bool) -> tuple[float, Tuning]:
    """How much faster than the households the population's parameters should swing, and the settings for that.

    The many household coordinates set the step, about 1.5 / size^(1/4), and the few population ones can bear a
    longer one. Where the scales are well known, they swing twice as fast and trajectories are half as long.
    Elsewhere they wait on the households, and NUTS chooses the length.
    """
    depth = round(np.log2(1.5 * size**0.25))
    if nearly_normal and depth >= 4:
        return size**0.25 / 4, Tuning(100, 0.72, depth, adapt_mass=False, short_on_purpose=True)
    return 1.2, Tuning(150, 0.85, adapt_mass=False)


def plan_from_pilot(target: Target, chains: int, rng: np.random.Generator) -> Plan:
    own, shape = target.slices[NOISE], target.shapes[NOISE][::-1]
    population, still = np.zeros(target.size - (own.stop - own.start)), np.zeros(own.stop - own.start)
    known = _Households(np.zeros(shape), np.zeros((*shape, shape[-1])), np.zeros(shape))
    target = target.with_geometry(known.geometry(np.ones(shape[1:])))
    position = np.zeros(target.size)
    probe, energy = as_program(partial(_probe, target), position, known.centre), target.energy
    on_every_core(lambda call: call(), [partial(energy, position), partial(probe, position, known.centre)])

    noise = rng.normal(size=(2, len(still)))
    noises = np.concatenate([noise, -noise])
    with threadpool_limits(1):  # idle BLAS threads spin, and would take the cores from the gradient
        population = descend(partial(_averaged, energy, own, still[None]), population, 60).x  # all households alike
        for round_ in range(_ROUNDS):
            position = np.insert(population, own.start, still)
            mean, spread, _ = jax.device_get(probe(position, known.centre))
            spread = spread + 1e-6 * np.eye(shape[-1])  # a scale may be fixed at zero
            known = known._replace(centre=mean) if round_ == 0 else known
            for sweep in range(_SWEEPS):
                rate = 1 / (2 + sweep) if round_ == _ROUNDS - 1 else 0.6
                known = _sweep(known, lambda at, position=position: probe(position, at)[2], mean, spread, rate, rng)
            target = target.with_geometry(known.geometry(np.diagonal(spread, axis1=1, axis2=2)))
            objective = partial(_averaged, target.energy, own, noises if round_ == _ROUNDS - 1 else noises[::2])
            population = descend(objective, population, 20).x
        factor = _whitening(objective, population)
    guesses = [
        population + np.dot(factor, u) if factor.ndim == 2 else population + factor * u
        for u in rng.normal(size=(50, len(population)))
    ]
    spreads = [probe(np.insert(guess, own.start, still), known.centre)[1] for guess in guesses]
    scales = np.linalg.norm(spreads, axis=-1)
    pace, tuning = _pace(
        target.size, bool(np.all(scales.std(axis=0) <= _WELL_KNOWN * scales.mean(axis=0))) and factor.ndim == 2
    )
    to_position = Partial(_positions(own.start), population, pace * factor)
    starts = finite_starts(target, Partial(_positions(own.start), population, factor), chains, rng)
    starts[:, : len(population)] /= pace
    return Plan(target, to_position, starts, tuning)
