"""The standard normal distribution, accurate in both tails and without a branch."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.special import erfcx

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_BEND = 5.0


def _mills_polynomial() -> list[float]:
    """(x + 5) times Mills' ratio is so smooth in (x - 5) / (x + 5) that one polynomial serves every x >= 0."""

    def smooth(t: np.ndarray) -> np.ndarray:
        x = _BEND * (1 + t) / (1 - t)
        return (x + _BEND) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))

    nodes = np.polynomial.chebyshev.chebpts1(400)
    return np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebfit(nodes, smooth(nodes), 22)).tolist()


_MILLS = _mills_polynomial()


def _mills_ratio(x: Array) -> Array:
    """Phi(-x) / phi(x) for x >= 0. Unlike erfc it never underflows, so the far tail needs no second formula."""
    t = 1 - 2 * _BEND / (x + _BEND)
    total = jnp.full_like(t, _MILLS[-1])
    for coefficient in _MILLS[-2::-1]:
        total = total * t + coefficient
    return total / (x + _BEND)


def log_normal_pdf(x: Array) -> Array:
    return -0.5 * x * x - LOG_SQRT_2PI


@jax.custom_jvp
@jax.jit
def normal_cdf(x: Array) -> Array:
    tail = _mills_ratio(jnp.abs(x)) * jnp.exp(log_normal_pdf(x))
    return jnp.where(x > 0, 1 - tail, tail)


normal_cdf.defjvps(lambda tangent, _, x: tangent * jnp.exp(log_normal_pdf(x)))


@jax.custom_jvp
@jax.jit
def log_normal_cdf(x: ArrayLike) -> Array:
    """log Phi(x). Unlike `log_ndtr`, it keeps its relative accuracy where the result is nearly zero."""
    x = jnp.asarray(x, dtype=float)
    ratio, log_pdf = _mills_ratio(jnp.abs(x)), log_normal_pdf(x)
    return jnp.where(x > 0, jnp.log1p(-ratio * jnp.exp(log_pdf)), jnp.log(ratio) + log_pdf)


log_normal_cdf.defjvps(lambda tangent, value, x: tangent * jnp.exp(log_normal_pdf(x) - value))
