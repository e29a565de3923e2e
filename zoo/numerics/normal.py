"""The standard normal distribution, accurate in both tails and without a branch."""

import functools
import math
import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.special import erfcx

from zoo.numerics.logs import log
from zoo.numerics.polynomials import polynomial

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_BEND = 5.0
_SHARE_A_LOG = 12  # the product of this many mantissas cannot underflow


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
    return polynomial(_MILLS, 1 - 2 * _BEND / (x + _BEND)) / (x + _BEND)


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
    ratio = _mills_ratio(jnp.abs(x))
    log_pdf = log_normal_pdf(x)
    return jnp.where(x > 0, jnp.log1p(-ratio * jnp.exp(log_pdf)), jnp.log(ratio) + log_pdf)


log_normal_cdf.defjvps(lambda tangent, value, x: tangent * jnp.exp(log_normal_pdf(x) - value))


def _exponent(x: Array) -> Array:
    return jnp.where(x > 0, 0.0, -0.5 * x * x)


@jax.jit
def _mantissa(x: Array) -> Array:
    """Phi(x) / exp(exponent), which falls only as 1 / |x|."""
    ratio = _mills_ratio(jnp.abs(x)) * math.exp(-LOG_SQRT_2PI)
    return jnp.where(x > 0, 1 - ratio * jnp.exp(-0.5 * x * x), ratio)


def _hazard(x: Array, mantissa: Array) -> Array:
    """phi(x) / Phi(x)"""
    return jnp.exp(log_normal_pdf(jnp.where(x > 0, x, 0.0))) / mantissa


def _log_product(x: Array, mantissa: Array) -> Array:
    groups = [mantissa[start : start + _SHARE_A_LOG] for start in range(0, len(x), _SHARE_A_LOG)]
    return sum([*_exponent(x), *(log(functools.reduce(operator.mul, group)) for group in groups)], jnp.zeros(()))


@jax.custom_jvp
def log_all_below(x: Array) -> Array:
    """The sum of log Phi(x) over a short first axis, for the price of one logarithm."""
    return _log_product(x, _mantissa(x))


@log_all_below.defjvp
def _log_all_below_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,) = primals
    (tangent,) = tangents
    mantissa = jax.lax.optimization_barrier(_mantissa(x))
    return _log_product(x, mantissa), (_hazard(x, mantissa) * tangent).sum(axis=0)


@jax.custom_jvp
def normal_cdf_ratio(low: Array, high: Array) -> Array:
    """Phi(low) / Phi(high), also where both would underflow."""
    return _mantissa(low) / _mantissa(high) * jnp.exp(_exponent(low) - _exponent(high))


@normal_cdf_ratio.defjvp
def _normal_cdf_ratio_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    low, high = primals
    mantissas = [jax.lax.optimization_barrier(_mantissa(x)) for x in primals]
    ratio = mantissas[0] / mantissas[1] * jnp.exp(_exponent(low) - _exponent(high))
    above, below = map(_hazard, primals, mantissas)
    return ratio, ratio * (above * tangents[0] - below * tangents[1])


@jax.custom_jvp
@jax.jit
def log_normal_between(low: Array, high: Array) -> Array:
    """log(Phi(high) - Phi(low)) for finite limits, taken in the nearer tail so that nothing underflows."""
    low, high = jnp.minimum(low, -high), jnp.minimum(high, -low)
    return _exponent(high) + log(_mantissa(high) - _mantissa(low) * jnp.exp(_exponent(low) - _exponent(high)))


log_normal_between.defjvps(
    lambda tangent, value, low, high: -tangent * jnp.exp(log_normal_pdf(low) - value),
    lambda tangent, value, low, high: tangent * jnp.exp(log_normal_pdf(high) - value),
)
