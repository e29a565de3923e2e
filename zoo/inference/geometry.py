"""Coordinates that suit each household, between the centred and the non-centred form.

Write a household's parameters as mean + L e, with L a Cholesky factor and e standard normal, and suppose that
its log-likelihood is the quadratic b'x - x'Hx / 2. Taken one at a time, parameter i given the earlier ones is
then normal: its prior times a message from the data, with precision h_i and a pull that is linear in the
earlier parameters and in the mean. The sampler moves the z_i that standardises it:

    e_i = L_ii (pull_i - h_i c_i) / a_i + z_i / sqrt(a_i),    a_i = 1 + h_i L_ii^2,    c_i = sum_{j < i} L_ij e_j

The messages integrate the later parameters out at the pilot's scales, and are then frozen. So the step costs
a triangular solve where a Cholesky factor per household would cost a cube, yet each parameter still follows
its own scale exactly, which is what removes the funnel. It is a change of variables with a known Jacobian:
a poor pilot costs speed, never correctness, and h = pull = 0 is the non-centred form.

Arrays are (step, cluster, household). Clusters are sets of parameters that are treated apart.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Geometry(NamedTuple):
    precision: np.ndarray  # h
    pull: np.ndarray  # at a mean of zero
    by_mean: np.ndarray  # [j, i]: what a unit of the mean of j takes from the pull on i
    by_earlier: np.ndarray  # [j, i]: the same for a unit of j's distance from its mean, where j < i


def from_quadratics(linear: np.ndarray, curvature: np.ndarray, scale: np.ndarray) -> Geometry:
    """From b (household, cluster, step), H (household, cluster, step, step) and the scales (cluster, step)."""
    steps = linear.shape[-1]
    remaining = curvature.copy()
    right = np.concatenate([linear[..., None], curvature], axis=-1)
    for last in range(steps - 1, 0, -1):
        weight = remaining[..., :last, last] / (remaining[..., last, last] + scale[:, last] ** -2)[..., None]
        remaining[..., :last, :last] -= weight[..., None] * remaining[..., None, last, :last]
        right[..., :last, :] -= weight[..., None] * right[..., None, last, :]
    precision = np.maximum(np.diagonal(remaining, axis1=-2, axis2=-1), 0)  # it is, but for rounding
    parts = precision, right[..., 0], right[..., 1:], np.tril(remaining, -1)
    return Geometry(*(np.ascontiguousarray(part.T) for part in parts))


def standard_effects(
    geometry: Geometry, z: Array, mean: Array, scale: Array, factor: Array | None
) -> tuple[Array, Array]:
    """e, and the log of the Jacobian from z. `scale` is the diagonal of L; `factor` is L, if it has more."""
    stiffness = 1 + geometry.precision * scale**2
    shrink = jax.lax.rsqrt(stiffness)
    pull = geometry.pull - sum(by * each for by, each in zip(geometry.by_mean, mean, strict=True))

    def one_parameter(carried: tuple[Array, Array | None], own: tuple) -> tuple[tuple[Array, Array | None], Array]:
        (pull, inherited), (at, by_earlier, precision, gain, noise, spread, column) = carried, own
        offset = 0.0 if inherited is None else inherited[at]
        effect = gain * (pull[at] - precision * offset) + noise
        inherited = None if inherited is None else inherited + column[:, None, None] * effect
        return (pull - by_earlier * (offset + spread * effect), inherited), effect

    inherited, columns = (None, None) if factor is None else (jnp.zeros_like(z), factor.T)
    each = jnp.arange(len(z)), geometry.by_earlier, geometry.precision, scale * shrink**2, z * shrink, scale, columns
    _, effects = jax.lax.scan(one_parameter, (pull, inherited), each)
    return effects, -0.5 * jnp.log(stiffness).sum()
