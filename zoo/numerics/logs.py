"""Logarithms and the exponential, taken a vector at a time. XLA on a CPU often takes its own one number at a time."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.numerics.polynomials import polynomial

_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)
_FRACTION_BITS = 52
_TERMS = 10  # the next is below 1e-16 of the sum


def _log(x: Array, less_one: Array | None = None) -> Array:
    """x = 2^power * m with m within sqrt(2) of 1, and log m = 2 atanh((m - 1) / (m + 1)) by its series."""
    bits = jax.lax.bitcast_convert_type(x, np.int64)
    power = (bits - _ROOT_HALF) >> _FRACTION_BITS
    rest = jax.lax.bitcast_convert_type(bits - (power << _FRACTION_BITS), np.float64) - 1
    rest = rest if less_one is None else jnp.where(power == 0, less_one, rest)
    ratio = rest / (2 + rest)
    series = polynomial([2 / (2 * term + 1) for term in range(_TERMS)], ratio * ratio)
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), power * math.log(2) + ratio * series, special)


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    return _log(x) if x.dtype == np.float64 else jnp.log(x)


log.defjvps(lambda tangent, _, x: tangent / x)


@jax.custom_jvp
@jax.jit
def log1p(x: Array) -> Array:
    return _log(1 + x, x) if x.dtype == np.float64 else jnp.log1p(x)


log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


def exp(x: Array) -> Array:
    """In a loop of its own. XLA would otherwise repeat it within each sum or product that uses it."""
    return jax.lax.optimization_barrier(jnp.exp(jax.lax.optimization_barrier(x)))


def empirical_logit(count: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The log odds of a share, with half a case added to each side so that none or all has one too."""
    return np.log((count + 0.5) / (total - count + 0.5))
