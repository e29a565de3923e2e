"""Coordinates that suit each household, between the centred and the non-centred form.

Write a household's parameters as mean + L e, with L a Cholesky factor and e standard normal, and suppose that
its log-likelihood is quadratic. Taken one at a time, parameter i given the earlier ones is then normal: its
prior times a message from the data, with precision h_i and a pull that is linear in the earlier parameters and
in the later ones' means. The sampler moves the z_i that standardises it:

    e_i = L_ii (pull_i - h_i c_i) / a_i + z_i / sqrt(a_i),    a_i = 1 + h_i L_ii^2,    c_i = sum_{j < i} L_ij e_j

The messages integrate the later parameters out at the pilot's scales, and are then frozen; a later scale that
differs from the pilot's enters as the shift of its mean that pulls equally hard. So a gradient costs a triangular
solve where a Cholesky factor per household would cost a cube, yet each parameter follows its own scale exactly,
which is what removes the funnel. It is a change of variables with a known Jacobian: a poor pilot costs speed,
never correctness, and a flat quadratic gives the non-centred form.

Arrays are (step, cluster, household). Clusters are sets of parameters that are treated apart.
"""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Geometry(NamedTuple):
    precision: np.ndarray  # h
    pull: np.ndarray  # with all parameters and means at zero
    coupling: np.ndarray  # [j, i]: what a unit of parameter j, or of its mean if j >= i, takes from the pull on i
    drift: np.ndarray  # the shift of a mean that stands in for a unit more of variance
    variance: np.ndarray  # the pilot's
    marginal: np.ndarray  # the data's precision for a parameter with all the others integrated out


def from_quadratics(centre: np.ndarray, slope: np.ndarray, curvature: np.ndarray, scale: np.ndarray) -> Geometry:
    """From each log-likelihood's slope and curvature at a centre, (household, cluster, step, ...), and the scales."""
    rows = np.concatenate([curvature, slope[..., None] + curvature @ centre[..., None]], axis=-1)
    for last in range(slope.shape[-1] - 1, 0, -1):
        weight = rows[..., :last, last] / (rows[..., last, last] + scale[:, last] ** -2)[..., None]
        rows[..., :last, :] -= weight[..., None] * rows[..., None, last, :]
    precision = np.maximum(np.diagonal(rows, axis1=-2, axis2=-1), 0)  # it is, but for rounding
    covariance = np.linalg.inv(curvature + np.eye(slope.shape[-1]) / scale[..., None] ** 2)
    alone = np.maximum(1 / np.diagonal(covariance, axis1=-2, axis2=-1) - scale**-2, 0)
    parts = precision, rows[..., -1], rows[..., :-1], slope * (1 + alone * scale**2), scale[None] ** 2, alone
    return Geometry(*(np.ascontiguousarray(part.T) for part in parts))


@jax.custom_jvp
def _sum_of_logs(values: Array) -> Array:
    """A logarithm costs many products, so up to ten values share one."""
    groups = [values[start : start + 10] for start in range(0, len(values), 10)]
    return jnp.stack([jnp.log(functools.reduce(operator.mul, group)).sum() for group in groups]).sum()


_sum_of_logs.defjvps(lambda tangent, _, values: jnp.vdot(tangent, 1 / values))


def standard_effects(
    geometry: Geometry, z: Array, mean: Array, scale: Array, factor: Array | None
) -> tuple[Array, Array]:
    """e, and the log of the Jacobian from z. `scale` is the diagonal of L; `factor` is L, if it has more."""
    stiffness = 1 + geometry.precision * scale**2
    shrink = jax.lax.rsqrt(stiffness)
    gain, steps = scale * shrink**2, jnp.arange(len(z))

    def independent(pull: Array, own: tuple) -> tuple[Array, Array]:
        at, coupling, gain, noise, scale, shift = own
        effect = gain * pull[at] + noise
        return pull - coupling * (scale * effect - shift), effect

    def correlated(expected: Array, own: tuple) -> tuple[Array, Array]:
        """`expected` is every parameter's mean given the earlier ones, or its value if it is one of them."""
        pull, coupling, gain, noise, column = own
        effect = gain * (pull - (coupling * expected).sum(axis=0)) + noise
        return expected + column[:, None, None] * effect, effect

    if factor is None:
        shift = geometry.drift * (scale**2 - geometry.variance) / (1 + geometry.marginal * scale**2)
        pull = geometry.pull - sum(by * each for by, each in zip(geometry.coupling, mean + shift, strict=True))
        noise = z * shrink + gain * geometry.precision * shift
        _, effects = jax.lax.scan(independent, pull, (steps, geometry.coupling, gain, noise, scale, shift))
    else:
        each = geometry.pull, geometry.coupling.swapaxes(0, 1), gain, z * shrink, factor.T
        _, effects = jax.lax.scan(correlated, mean, each)
    return effects, -0.5 * _sum_of_logs(stiffness)
