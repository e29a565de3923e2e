"""The standard normal distribution on the log scale, accurate in both tails."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


def log_normal_pdf(x: Array) -> Array:
    return -0.5 * x * x - LOG_SQRT_2PI


def normal_cdf(x: Array) -> Array:
    return 0.5 * jax.lax.erfc(-x * math.sqrt(0.5))


@jax.custom_jvp
def log_normal_cdf(x: ArrayLike) -> Array:
    """log Phi(x). Unlike `log_ndtr`, it keeps its relative accuracy where the result is nearly zero."""
    x = jnp.asarray(x, dtype=float)
    tail = normal_cdf(-jnp.abs(x))
    # Mills' series takes over before the tail underflows.
    far = x < (-35.0 if x.dtype == jnp.float64 else -12.0)
    u = 1 / (x * x)
    mills = (1 - u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u))))) / -x
    lower = jnp.log(jnp.where(far, mills, tail)) + jnp.where(far, log_normal_pdf(x), 0.0)
    return jnp.where(x > 0, jnp.log1p(-tail), lower)


@log_normal_cdf.defjvp
def _log_normal_cdf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = log_normal_cdf(primals[0])
    return value, jnp.exp(log_normal_pdf(primals[0]) - value) * tangents[0]
