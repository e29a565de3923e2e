"""Eigenvalues of a small symmetric matrix. A 2 by 2 one has a formula, where a GPU would call a library's solver."""

import jax
import jax.numpy as jnp
from jax import Array


def eigh(matrix: Array) -> tuple[Array, Array]:
    """As `jnp.linalg.eigh`. It is not for differentiating, since equal eigenvalues leave their vectors undefined."""
    if matrix.shape[-1] == 1:
        return matrix[..., 0], jnp.ones_like(matrix)
    if matrix.shape[-1] > 2:
        return tuple(jnp.linalg.eigh(matrix))
    middle = (matrix[..., 0, 0] + matrix[..., 1, 1]) / 2
    half_gap = (matrix[..., 0, 0] - matrix[..., 1, 1]) / 2
    off_diagonal = (matrix[..., 0, 1] + matrix[..., 1, 0]) / 2
    radius = jnp.hypot(half_gap, off_diagonal)
    angle = jnp.arctan2(off_diagonal, half_gap) / 2  # of the larger one's vector
    sine, cosine = jnp.sin(angle), jnp.cos(angle)
    vectors = jnp.stack([-sine, cosine, cosine, sine], axis=-1).reshape(matrix.shape)
    return jnp.stack([middle - radius, middle + radius], axis=-1), vectors


@jax.custom_jvp
def eigenvalues(matrix: Array) -> Array:
    """In rising order."""
    return eigh(matrix)[0]


@eigenvalues.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    values, vectors = eigh(primals[0])
    return values, (vectors * (tangents[0] @ vectors)).sum(axis=-2)
