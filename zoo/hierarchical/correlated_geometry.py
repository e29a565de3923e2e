"""Coordinates for households whose parameters are correlated, from a Cholesky factor for each.

A household's parameters are mean + L e, with e standard normal. If its log-likelihood is b'x - x'Hx / 2, then e has
the precision P = I + L'HL = RR', and the sampler moves the z that standardises it:

    e = R^-T (R^-1 c + z),    c = L'(b - H mean)

The entries of e are taken last first, so that a parameter depends on the z of those before it alone.
Arrays end with households. LAPACK is avoided: on a batch it waits for XLA's threads from one of them, and two chains
at once then wait for ever.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.numerics.arrays import stored
from zoo.numerics.logs import log


class Quadratics(NamedTuple):
    pull: np.ndarray  # b, (parameter, household)
    curvature: np.ndarray  # H, (parameter, parameter, household)


def _combined(rows: Array, weights: Array) -> Array:
    """The sum over a first axis of products, written out so that it becomes one loop along the households."""
    return stored(sum((row * weight for row, weight in zip(rows, weights, strict=True)), jnp.zeros(())))


def inverse_root(precision: Array) -> tuple[Array, Array]:
    """R^-1 and the squares of R's diagonal, by Gaussian elimination. The inverse fills the columns that it clears."""
    places = np.arange(len(precision))[:, None]

    def eliminate(work: Array, at: Array) -> tuple[Array, Array]:
        pivot = work[at, at]
        row, shares = stored((jnp.where(places == at, 1 + pivot, work[at]), (places > at) * work[:, at] / pivot))
        return work - shares[:, None] * row, pivot

    work, pivots = jax.lax.scan(eliminate, precision, jnp.arange(len(precision)), unroll=2)
    unit = jnp.where(places[:, None] > places, work, places[:, None] == places)
    return stored(unit * jax.lax.rsqrt(pivots)[:, None]), pivots


def _solve(precision: Array, pull: Array, z: Array) -> tuple[tuple[Array, Array], tuple]:
    inverse, pivots = inverse_root(precision)
    centre = _combined(inverse.swapaxes(0, 1), pull)
    return (_combined(inverse, centre + z), -0.5 * log(pivots).sum(axis=0)), (inverse, centre, z)


def _forward(curvature: Array, factor: Array, pull: Array, z: Array) -> tuple[tuple[Array, Array], tuple]:
    half = jnp.tensordot(factor, curvature, (0, 0)).swapaxes(0, 1)  # HL
    solved, kept = _solve(jnp.eye(len(factor))[..., None] + jnp.tensordot(factor, half, (0, 0)), pull, z)
    return solved, (half, kept)


def _by_precision(kept: tuple, weights: tuple[Array, Array]) -> tuple[Array, Array, Array]:
    """Minus twice the derivative in P, and those in c and z. One inverse serves all three."""
    inverse, centre, z = kept
    size = len(inverse)
    by_z = _combined(inverse.swapaxes(0, 1), weights[0])
    lower = (centre + z)[:, None] * by_z + by_z[:, None] * centre
    middle = jnp.where(np.tri(size, dtype=bool)[..., None], lower, lower.swapaxes(0, 1))
    middle = stored(middle + weights[1] * jnp.eye(size)[..., None])
    return _combined(inverse[:, :, None], _combined(middle[:, :, None], inverse)), _combined(inverse, by_z), by_z


def _backward(kept: tuple, weights: tuple[Array, Array]) -> tuple[None, Array, Array, Array]:
    half = kept[0]
    by_precision, by_pull, by_z = _by_precision(kept[1], weights)
    return None, -half.reshape(len(half), -1) @ by_precision.reshape(len(half), -1).T, by_pull, by_z


def _backward_to_precision(kept: tuple, weights: tuple[Array, Array]) -> tuple[Array, Array, Array]:
    by_precision, by_pull, by_z = _by_precision(kept, weights)
    return -by_precision / 2, by_pull, by_z


_standardised = jax.custom_vjp(lambda *arguments: _forward(*arguments)[0])
_standardised.defvjp(_forward, _backward)
_solved = jax.custom_vjp(lambda *arguments: _solve(*arguments)[0])
_solved.defvjp(_solve, _backward_to_precision)


def correlated_effects(quadratics: Quadratics, z: Array, mean: Array, factor: Array) -> tuple[Array, Array]:
    """e, and each household's log Jacobian from z. `z`, `mean` and e are (parameter, household); `factor` is L."""
    factor = factor[:, ::-1]
    pull = factor.T @ (quadratics.pull - (quadratics.curvature * mean[:, None]).sum(axis=0))
    effects, log_jacobian = _standardised(quadratics.curvature, factor, pull, z[::-1])
    return effects[::-1], log_jacobian


def effects_under_precisions(
    quadratics: Quadratics, z: Array, mean: Array, scale: Array, precision: Array, pull: Array
) -> tuple[Array, Array]:
    """The same for parameters mean + scale e, where each household's e has a prior precision and pull of its own."""
    precision = precision + scale[:, None] * quadratics.curvature * scale
    pull = pull + scale * (quadratics.pull - (quadratics.curvature * mean[:, None]).sum(axis=0))
    effects, log_jacobian = _solved(precision[::-1, ::-1], pull[::-1], z[::-1])
    return effects[::-1], log_jacobian
