"""Coordinates for households whose parameters are correlated, from a Cholesky factor for each.

A household's parameters are mean + L e, with e standard normal. If its log-likelihood is b'x - x'Hx / 2, then e has
the precision P = I + L'HL = RR', and the sampler moves the z that standardises it:

    e = R^-T (R^-1 c + z),    c = L'(b - H mean)

The entries of e are taken last first, so that a parameter depends on the z of those before it alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular


class Quadratics(NamedTuple):
    pull: np.ndarray  # b, (household, parameter)
    curvature: np.ndarray  # H, (household, parameter, parameter)


def _forward(curvature: Array, factor: Array, pull: Array, z: Array) -> tuple[tuple[Array, Array], tuple]:
    eye, half = jnp.eye(len(factor)), curvature @ factor
    root = jax.lax.linalg.cholesky(eye + half.mT @ factor, symmetrize_input=False)
    inverse = solve_triangular(root, jnp.broadcast_to(eye, root.shape), lower=True)
    centre = (inverse * pull[:, None]).sum(axis=2)
    effects = (inverse * (centre + z)[..., None]).sum(axis=1)
    return (effects, -jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum()), (half, inverse, centre, z)


def _backward(kept: tuple, weights: tuple[Array, Array]) -> tuple[None, Array, Array, Array]:
    """One inverse serves every term, where automatic differentiation would solve four systems."""
    (half, inverse, centre, z), size = kept, kept[0].shape[-1]
    by_z = (inverse * weights[0][:, None]).sum(axis=2)
    lower = (centre + z)[:, :, None] * by_z[:, None] + by_z[:, :, None] * centre[:, None]
    middle = jnp.where(np.tri(size, dtype=bool), lower, lower.mT) + weights[1] * jnp.eye(size)
    by_factor = -jnp.einsum("hik,hkj->ij", half, inverse.mT @ (middle @ inverse))
    return None, by_factor, (inverse * by_z[..., None]).sum(axis=1), by_z


_standardised = jax.custom_vjp(lambda *arguments: _forward(*arguments)[0])
_standardised.defvjp(_forward, _backward)


def correlated_effects(quadratics: Quadratics, z: Array, mean: Array, factor: Array) -> tuple[Array, Array]:
    """e, and the log of the Jacobian from z. `z`, `mean` and e are (parameter, household); `factor` is L."""
    factor = factor[:, ::-1]
    pull = (quadratics.pull - (quadratics.curvature * mean.T[:, None]).sum(axis=2)) @ factor
    effects, log_jacobian = _standardised(quadratics.curvature, factor, pull, z[::-1].T)
    return effects.T[::-1], log_jacobian
