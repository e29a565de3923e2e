"""Priors on the curvature that no turn of the axes changes, in coordinates that suit a sampler."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints, transforms

from zoo.numerics.eigen import eigenvalues, eigh

_KNEE, _START = 0.02, 0.04  # an eigenvalue is linear in the sampler's above the first, and the second at its origin
_UNIT = 0.2  # of the sampler's coordinates
_EQUAL = 1e-4  # eigenvalues this close, in knees, take the derivative in place of their divided difference


def symmetric(name: str, axes: int, scale: float) -> Array:
    """A symmetric normal matrix, with SD `scale` off its diagonal."""
    lower = np.tril_indices(axes)
    entries = numpyro.sample(f"_{name}_entries", dist.Normal(0, scale / np.sqrt(1 + np.equal(*lower))).to_event(1))
    half = jnp.zeros((axes, axes)).at[lower].set(entries)
    return half + half.T


def _slopes(values: Array) -> Array:
    """The softplus's divided differences between each two values."""
    high = jnp.maximum(values[:, None], values)
    low = jnp.minimum(values[:, None], values)
    gap = jnp.where(close := high - low < _EQUAL, 1.0, high - low)
    return jnp.where(close, jax.nn.sigmoid((high + low) / 2), (jax.nn.softplus(high) - jax.nn.softplus(low)) / gap)


@jax.custom_jvp
def _softplus(matrix: Array) -> Array:
    values, vectors = eigh(matrix)
    return vectors * jax.nn.softplus(values) @ vectors.T


@_softplus.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The eigenvectors' own derivatives are infinite where two eigenvalues meet."""
    values, vectors = eigh(primals[0])
    change = _slopes(values) * (vectors.T @ tangents[0] @ vectors)
    return vectors * jax.nn.softplus(values) @ vectors.T, vectors @ change @ vectors.T


class _Positive(constraints._PositiveDefinite):  # type: ignore[name-defined]
    """Positive definite, for the transform below."""


class _FromSymmetric(transforms.ParameterFreeTransform):
    """A softplus of the eigenvalues. A Cholesky factor bends the posterior where an axis is nearly linear."""

    domain = constraints.real_vector
    codomain = _Positive()

    def _in_knees(self, free: Array) -> Array:
        axes = self.forward_shape(free.shape)[-1]
        half = jnp.zeros((axes, axes)).at[np.tril_indices(axes)].set(_UNIT * free)
        return (half + jnp.tril(half, -1).T + _START * np.eye(axes)) / _KNEE

    def __call__(self, free: Any) -> Array:
        return jnp.vectorize(lambda one: _KNEE * _softplus(self._in_knees(one)), signature="(n)->(k,k)")(free)

    def _inverse(self, matrix: Any) -> Array:
        values, vectors = eigh(matrix / _KNEE)
        unconstrained = vectors * (values + jnp.log(-jnp.expm1(-values)))[..., None, :] @ vectors.mT
        return (_KNEE * unconstrained - _START * np.eye(unconstrained.shape[-1]))[
            (..., *np.tril_indices(unconstrained.shape[-1]))
        ] / _UNIT

    def log_abs_det_jacobian(self, free: Any, matrix: Any, intermediates: Any = None) -> Array:
        def of(one: Array) -> Array:
            slopes = _slopes(eigenvalues(self._in_knees(one)))
            return jnp.log(_UNIT * slopes[np.tril_indices(len(slopes))]).sum()

        return jnp.vectorize(of, signature="(n)->()")(free)

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], *[int(np.sqrt(2 * shape[-1]))] * 2)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-2], shape[-1] * (shape[-1] + 1) // 2)


transforms.biject_to.register(_Positive, lambda _: _FromSymmetric())


class Squared(dist.Distribution):
    """BB', for a square B of independent normals with this SD: a Wishart."""

    support = _Positive()
    pytree_data_fields = ("scale",)

    def __init__(self, axes: int, scale: float) -> None:
        self.scale = np.full(axes, scale)
        super().__init__(event_shape=(axes, axes), validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        root = self.scale * jax.random.normal(key, (*sample_shape, *self.event_shape))
        return root @ root.mT

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        axes = len(self.scale)
        variance = self.scale**2
        constant = axes / 2 * jnp.log(2 * variance).sum() + jax.scipy.special.multigammaln(axes / 2, axes)
        # Compiled within the model, slogdet's gradient is noise below an eigenvalue of 1e-10, which long runs reach.
        log_determinant = jnp.log(eigenvalues(value)).sum(-1)
        return -(log_determinant + (jnp.diagonal(value, 0, -2, -1) / variance).sum(-1)) / 2 - constant
