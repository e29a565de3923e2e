"""Priors on a correlation or covariance matrix, sampled as its Cholesky factor."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import solve_triangular

from zoo.errors import InputError
from zoo.inference.prior_specs import Spec


def sample_cholesky(site: str, spec: Spec, size: int) -> Array:
    """A number for the inverse Wishart's scale stands for that number times the degrees of freedom times I."""
    if spec["distribution"] == "LKJ":
        prior = dist.LKJCholesky(size, np.array([spec["concentration"]]).ravel()).to_event(1)
        return jnp.asarray(numpyro.sample(f"_{site}_cholesky", prior))[0]
    freedom = spec["concentration"] + size * bool(spec.get("add_dimension"))
    scale = np.asarray(spec["scale_matrix"])
    scale = scale * freedom * np.eye(size) if scale.ndim == 0 else scale
    if freedom <= size - 1 or scale.shape != (size, size):
        raise InputError(f"The inverse Wishart needs a {size} by {size} scale and a concentration above {size - 1}.")
    # Bartlett's factor of the precision is nearly normal with or without data. The covariance's own has a funnel.
    chi_squared = dist.Gamma((freedom - np.arange(size)[::-1]) / 2, np.full(size, freedom / 2))  # over the freedom
    squares = numpyro.sample(f"_{site}_diagonal", chi_squared.to_event(1))
    root, below = jnp.diag(jnp.sqrt(np.array([freedom]) * squares)), np.tril_indices(size, -1)
    if size > 1:
        root = root.at[below].set(numpyro.sample(f"_{site}_below", dist.Normal().expand(below[0].shape).to_event(1)))
    return solve_triangular(root, np.linalg.cholesky(scale).T, lower=True, trans=1).T
