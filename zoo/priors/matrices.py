"""Priors on a correlation or covariance matrix, sampled as its Cholesky factor."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import solve_triangular
from numpyro.distributions import constraints

from zoo.errors import InputError
from zoo.priors.specs import Spec, is_unsaved


def _inverse_wishart(spec: Spec, size: int) -> tuple[float, np.ndarray]:
    """A number for the scale stands for that number times the degrees of freedom times I."""
    freedom = spec["concentration"] + (size if spec.get("add_dimension") else 0)
    scale = np.asarray(spec["scale_matrix"])
    scale = scale * freedom * np.eye(size) if scale.ndim == 0 else scale
    if freedom <= size - 1 or scale.shape != (size, size):
        raise InputError(f"The inverse Wishart needs a {size} by {size} scale and a concentration above {size - 1}.")
    return freedom, scale


def _any_log_density(prior: dist.Distribution, scales: Array, factor: Array) -> Array:
    """With the Jacobian from the prior's own form of the matrix."""
    if prior.support is constraints.corr_cholesky:
        return prior.log_prob(factor) - np.arange(len(factor))[::-1] @ jnp.log(jnp.diag(factor))
    if prior.support is constraints.corr_matrix:
        return prior.log_prob(factor @ factor.T)
    return prior.log_prob(jnp.outer(scales, scales) * (factor @ factor.T)) + len(factor) * jnp.log(scales).sum()


def log_density(spec: Spec, scales: Array, factor: Array) -> Array:
    """Up to a constant, of the correlations with this Cholesky factor, and under a covariance's prior the scales."""
    if is_unsaved(spec):
        return _any_log_density(spec["object"], scales, factor) if "object" in spec else jnp.zeros(())
    size = len(factor)
    log_determinant = 2 * jnp.log(jnp.diag(factor)).sum()
    if spec["distribution"] == "LKJ":
        return ((np.ravel(spec["concentration"]) - 1) * log_determinant).sum()
    freedom, scale = _inverse_wishart(spec, size)
    spread = solve_triangular(scales[:, None] * factor, np.linalg.cholesky(scale), lower=True)
    powers = np.array([(freedom + size + 1) / 2, freedom + 1])
    return -powers @ jnp.stack([log_determinant, jnp.log(scales).sum()]) - (spread**2).sum() / 2


def sample_cholesky(site: str, spec: Spec, size: int) -> Array:
    if is_unsaved(spec):
        if "object" not in spec:  # the model is being run on a fit's draws, which take the matrix's place
            return jnp.eye(size)
        prior = spec["object"]
        of_correlation = (constraints.corr_cholesky, constraints.corr_matrix)
        supports = (constraints.positive_definite,) if site == "covariance" else of_correlation
        if prior.shape() != (size, size) or not any(prior.support is support for support in supports):
            raise InputError(f"The prior of {site!r} must be one on a {size} by {size} {site} matrix. Give another.")
        value = jnp.asarray(numpyro.sample(f"_{site}_matrix", prior))
        return value if prior.support is constraints.corr_cholesky else jnp.linalg.cholesky(value)
    if spec["distribution"] == "LKJ":
        prior = dist.LKJCholesky(size, np.array([spec["concentration"]]).ravel()).to_event(1)
        return jnp.asarray(numpyro.sample(f"_{site}_cholesky", prior))[0]
    freedom, scale = _inverse_wishart(spec, size)
    # Bartlett's factor of the precision is nearly normal with or without data. The covariance's own has a funnel.
    chi_squared = dist.Gamma((freedom - np.arange(size)[::-1]) / 2, np.full(size, freedom / 2))  # over the freedom
    squares = numpyro.sample(f"_{site}_diagonal", chi_squared.to_event(1))
    root = jnp.diag(jnp.sqrt(np.array([freedom]) * squares))
    below = np.tril_indices(size, -1)
    if size > 1:
        root = root.at[below].set(numpyro.sample(f"_{site}_below", dist.Normal().expand(below[0].shape).to_event(1)))
    return solve_triangular(root, np.linalg.cholesky(scale).T, lower=True, trans=1).T
