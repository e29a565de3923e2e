"""Coordinates for households whose parameters are independent in the population, without a Cholesky factor for each.

A parameter is mean + s e, with s its scale and e standard normal. Given the earlier ones, parameter i is its prior
times a message from the data, with precision h_i and a pull that is linear in the earlier parameters and in the later
ones' means. The sampler moves the z_i that standardises it:

    e_i = s_i pull_i / a_i + z_i / sqrt(a_i),    a_i = 1 + h_i s_i^2

The messages integrate the later parameters out at the pilot's scales, and are then frozen; a later scale that
differs from the pilot's enters as the shift of its mean that pulls equally hard. So a gradient costs a triangular
solve where a factor would cost a cube, yet each parameter follows its own scale exactly, which removes the funnel.

Arrays are (step, cluster, household). Clusters are sets of parameters that are treated apart.
"""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.numerics.arrays import stored


class Messages(NamedTuple):
    precision: np.ndarray  # h
    pull: np.ndarray  # with all parameters and means at zero
    coupling: np.ndarray  # [j, i]: what a unit of parameter j, or of its mean if j >= i, takes from the pull on i
    drift: np.ndarray  # the shift of a mean that stands in for a unit more of variance
    variance: np.ndarray  # the pilot's
    marginal: np.ndarray  # the data's precision for a parameter with all the others integrated out


def to_messages(centre: np.ndarray, slope: np.ndarray, curvature: np.ndarray, scale: np.ndarray) -> Messages:
    rows = np.concatenate([curvature, slope[..., None] + curvature @ centre[..., None]], axis=-1)
    for last in range(slope.shape[-1] - 1, 0, -1):
        weight = rows[..., :last, last] / (rows[..., last, last] + scale[..., last] ** -2)[..., None]
        rows[..., :last, :] -= weight[..., None] * rows[..., None, last, :]
    precision = np.maximum(np.diagonal(rows, axis1=-2, axis2=-1), 0)  # it is, but for rounding
    covariance = np.linalg.inv(curvature + np.eye(slope.shape[-1]) / scale[..., None] ** 2)
    alone = np.maximum(1 / np.diagonal(covariance, axis1=-2, axis2=-1) - scale**-2, 0)
    parts = (
        precision,
        rows[..., -1],
        rows[..., :-1],
        slope * (1 + alone * scale**2),
        scale.reshape(-1, *slope.shape[1:]) ** 2,
        alone,
    )
    return Messages(*(np.ascontiguousarray(part.T) for part in parts))


@jax.custom_jvp
def _sum_of_logs(values: Array) -> Array:
    """A logarithm costs many products, so up to ten values share one."""
    groups = [values[start : start + 10] for start in range(0, len(values), 10)]
    return jnp.stack([jnp.log(functools.reduce(operator.mul, group)).sum() for group in groups]).sum()


_sum_of_logs.defjvps(lambda tangent, _, values: jnp.vdot(tangent, 1 / values))


def resistance(messages: Messages, scale: Array) -> Array:
    """How far e falls when its parameter's mean rises by one, since the data holds the parameter in place."""
    return messages.precision * scale / (1 + messages.precision * scale**2)


def log_volumes(messages: Messages, scale: Array) -> Array:
    """Half the log determinant of each household's posterior covariance of e, but for a constant.

    Its slope in each scale is exact at the pilot's scales, which that of the Jacobian below is not.
    """
    return -0.5 * jnp.log1p(messages.marginal * scale**2).sum(axis=(0, 1))


def log_jacobians(messages: Messages, scale: Array) -> Array:
    """Each household's part of the total that `independent_effects` gives."""
    return -0.5 * jnp.log1p(messages.precision * scale**2).sum(axis=(0, 1))


def independent_effects(messages: Messages, z: Array, mean: Array, scale: Array) -> tuple[Array, Array]:
    """e, and the log of the Jacobian from z."""
    stiffness = 1 + messages.precision * scale**2
    shrink = jax.lax.rsqrt(stiffness)
    gain = scale * shrink**2
    shift = messages.drift * (scale**2 - messages.variance) / (1 + messages.marginal * scale**2)
    pull = messages.pull - sum(
        by * value for by, value in zip(messages.coupling, stored(stored(mean) + shift), strict=True)
    )
    noise = z * shrink + gain * messages.precision * shift

    def one_parameter(pull: Array, own: tuple) -> tuple[Array, Array]:
        at, coupling, gain, noise, scale, shift = own
        effect = gain * pull[at] + noise
        return pull - coupling * (scale * effect - shift), effect

    _, effects = jax.lax.scan(one_parameter, pull, (jnp.arange(len(z)), messages.coupling, gain, noise, scale, shift))
    return effects, -0.5 * _sum_of_logs(stiffness)
