"""The distribution of a household's standardised parameters, (value - mean) / scale, when it is not normal.

Both kinds are normal given a latent variable: a household's segment, or under Student's t a factor on its precision.
The latent variables are held as (component, household): the probability of each segment, or that one factor.
Arrays end with households, and an axis has length 1 where all are alike.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln, logsumexp

from zoo.hierarchical.correlated_geometry import inverse_root
from zoo.numerics.normal import LOG_SQRT_2PI


class Components(NamedTuple):
    centre: Array  # (component, parameter, household)
    root: Array  # the SDs, (component, parameter), or the Cholesky factors, (component, parameter, parameter)
    log_share: Array  # (component, household)
    freedom: Array | None = None  # of Student's t, which has one component

    @property
    def is_correlated(self) -> bool:
        return self.root.ndim == 3

    @property
    def _inverse(self) -> Array:
        if not self.is_correlated:
            return 1 / self.root
        # One at a time, since LAPACK can deadlock on a batch.
        return jnp.stack([solve_triangular(root, jnp.eye(len(root)), lower=True) for root in self.root])

    def _squared_distances(self, values: Array) -> Array:
        apart = values - self.centre
        return ((self._inverse @ apart if self.is_correlated else self._inverse[..., None] * apart) ** 2).sum(axis=1)

    def log_terms(self, values: Array) -> Array:
        """(component, household): the log of a share times a density, at `values`, (parameter, household)."""
        distances = self._squared_distances(values)
        size = len(values)
        diagonal = jnp.diagonal(self.root, axis1=1, axis2=2) if self.is_correlated else self.root
        constant = self.log_share - jnp.log(diagonal).sum(axis=1, keepdims=True) - size * LOG_SQRT_2PI
        if self.freedom is None:
            return constant - distances / 2
        half = self.freedom / 2
        power = (self.freedom + size) / 2
        constant += gammaln(power) - gammaln(half) - size / 2 * jnp.log(half)
        return constant - power * jnp.log1p(distances / self.freedom)

    def log_density(self, values: Array, barred: Any = 0.0) -> Array:
        """Of each household. `barred` is subtracted from the log of each term."""
        return logsumexp(self.log_terms(values) - barred, axis=0)

    def expected_latents(self, values: Array) -> Array:
        if self.freedom is None:
            return jax.nn.softmax(self.log_terms(values), axis=0)
        return (self.freedom + len(values)) / (self.freedom + self._squared_distances(values))

    def random_latents(self, keys: Array) -> Array:
        """From a key for each household."""
        if self.freedom is not None:
            return jax.vmap(jax.random.gamma, (0, None))(keys, self.freedom / 2)[None] / (self.freedom / 2)
        log_share = jnp.broadcast_to(self.log_share, (len(self.log_share), len(keys)))
        return jax.nn.one_hot(jax.vmap(jax.random.categorical)(keys, log_share.T), len(log_share), axis=0)

    def given(self, latents: Array) -> tuple[Array, Array]:
        """The normal for latent variables that were drawn: each household's centre, and its root."""
        total = latents.sum(axis=0)
        roots = jnp.broadcast_to(self.root, (len(latents), *self.root.shape[1:]))
        return (latents[:, None] * self.centre).sum(axis=0) / total, jnp.tensordot(roots, latents / total**1.5, (0, 0))

    def precision_and_pull(self, latents: Array) -> tuple[Array, Array]:
        """Of the normal whose log density is the average over these latent variables. Pull is precision times mean."""
        inverse = self._inverse
        precisions = inverse.mT @ inverse if self.is_correlated else inverse**2
        pulls = precisions @ self.centre if self.is_correlated else precisions[..., None] * self.centre
        precisions = jnp.broadcast_to(precisions, (len(latents), *precisions.shape[1:]))
        return jnp.tensordot(precisions, latents, (0, 0)), (latents[:, None] * pulls).sum(axis=0)

    def averaged(self, latents: Array) -> tuple[Array, Array]:
        """That normal's centre and root."""
        precision, pull = self.precision_and_pull(latents)
        if not self.is_correlated:
            return pull / precision, jax.lax.rsqrt(precision)
        inverse = inverse_root(precision)[0]
        return jnp.einsum("jih,jkh,kh->ih", inverse, inverse, pull), inverse.swapaxes(0, 1)

    def overall_root(self) -> Array:
        """The Cholesky factor of a covariance that spans all the components."""
        roots = self.root if self.is_correlated else self.root[..., None] * jnp.eye(self.root.shape[1])
        share = jnp.exp(self.log_share).mean(axis=1)
        centre = self.centre.mean(axis=2)
        return jnp.linalg.cholesky(jnp.tensordot(share, roots @ roots.mT + centre[..., None] * centre[:, None], 1))


def placed(centre: Array, root: Array, noise: Array) -> Array:
    """Standard normal noise, (parameter, household), carried to each household's normal."""
    return centre + (root * noise if root.ndim == 2 else (root * noise).sum(axis=1))


class Standardised(dist.Distribution):
    """All the households' values as one site, whose shape ends with the households."""

    pytree_data_fields = ("components",)
    support = dist.constraints.independent(dist.constraints.real, 3)

    def __init__(self, components: Components, shape: tuple[int, ...]) -> None:
        self.components = components
        super().__init__(event_shape=shape, validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        def one(key: Array) -> Array:
            keys = jax.random.split(key, self.event_shape[-1] + 1)
            noise = jax.random.normal(keys[0], self.event_shape).reshape(-1, self.event_shape[-1])
            return placed(*self.components.given(self.components.random_latents(keys[1:])), noise)

        keys = jax.random.split(key, math.prod(sample_shape))
        return jax.vmap(one)(keys).reshape(*sample_shape, *self.event_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        def one(values: Array) -> Array:
            return self.components.log_density(values.reshape(-1, self.event_shape[-1])).sum()

        return jnp.vectorize(one, signature="(a,b,c)->()")(value)
