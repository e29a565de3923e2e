"""Priors on a correlation or covariance matrix, sampled as its Cholesky factor."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import solve_triangular

from zoo.errors import InputError
from zoo.priors.specs import Spec


def _inverse_wishart(spec: Spec, size: int) -> tuple[float, np.ndarray]:
    """A number for the scale stands for that number times the degrees of freedom times I."""
    freedom = spec["concentration"] + size * bool(spec.get("add_dimension"))
    scale = np.asarray(spec["scale_matrix"])
    scale = scale * freedom * np.eye(size) if scale.ndim == 0 else scale
    if freedom <= size - 1 or scale.shape != (size, size):
        raise InputError(f"The inverse Wishart needs a {size} by {size} scale and a concentration above {size - 1}.")
    return freedom, scale


def log_density(spec: Spec, scales: Array, factor: Array) -> Array:
    """Up to a constant, of the correlations with this Cholesky factor, and for an inverse Wishart of the scales."""
    size, log_determinant = len(factor), 2 * jnp.log(jnp.diag(factor)).sum()
    if spec["distribution"] == "LKJ":
        return ((np.ravel(spec["concentration"]) - 1) * log_determinant).sum()
    freedom, scale = _inverse_wishart(spec, size)
    spread = solve_triangular(scales[:, None] * factor, np.linalg.cholesky(scale), lower=True)
    powers = np.array([(freedom + size + 1) / 2, freedom + 1])
    return -powers @ jnp.stack([log_determinant, jnp.log(scales).sum()]) - (spread**2).sum() / 2


def sample_cholesky(site: str, spec: Spec, size: int) -> Array:
    if spec["distribution"] == "LKJ":
        prior = dist.LKJCholesky(size, np.array([spec["concentration"]]).ravel()).to_event(1)
        return jnp.asarray(numpyro.sample(f"_{site}_cholesky", prior))[0]
    freedom, scale = _inverse_wishart(spec, size)
    # Bartlett's factor of the precision is nearly normal with or without data. The covariance's own has a funnel.
    chi_squared = dist.Gamma((freedom - np.arange(size)[::-1]) / 2, np.full(size, freedom / 2))  # over the freedom
    squares = numpyro.sample(f"_{site}_diagonal", chi_squared.to_event(1))
    root, below = jnp.diag(jnp.sqrt(np.array([freedom]) * squares)), np.tril_indices(size, -1)
    if size > 1:
        root = root.at[below].set(numpyro.sample(f"_{site}_below", dist.Normal().expand(below[0].shape).to_event(1)))
    return solve_triangular(root, np.linalg.cholesky(scale).T, lower=True, trans=1).T
