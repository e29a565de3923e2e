"""The bivariate normal distribution function F(h, k, rho) = P(X < h, Y < k).

Both versions integrate dF/drho, which is the density (Plackett 1954). With x^2 = (1 + |r|) / (1 - |r|),

    density dr = exp(-(h^2 + k^2) / 4) / (2 pi) * exp(-p x^2 - q / x^2) * 2 x / (1 + x^2) dlog(x),

where p = (h - k)^2 / 8 and q = (h + k)^2 / 8 for r > 0, and the two change places for r < 0.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from zoo.numerics.normal import LOG_SQRT_2PI, log_normal_cdf, log_normal_pdf, normal_cdf

_LOG_NODES = 40
_DROP = 34.0  # the integrand is followed until it has fallen by exp(-_DROP)
_CANCELS = 2.0  # beyond this p x^2, subtracting from the value at rho = 0 would lose digits

_BULK_NODES = 16
BULK_CORRELATION = 0.93
BULK_ERROR = 1e-14


def _unit_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points + 1) / 2, weights / 2


def _log_integral(p: Array, q: Array, low: Array, high: Array) -> Array:
    """Log of the integral in the module's docstring, for x^2 from `low` to `high`.

    The exponent is convex, so the stretch that holds the mass solves a quadratic, and the nodes go there.
    """
    tiny = jnp.finfo(p.dtype).eps ** 2  # keeps 0 / 0 out of the window; far below the rule's error
    p = p + tiny
    q = q + tiny
    peak = jnp.clip(jnp.sqrt(q / p), low, high)
    least = p * peak + q / peak
    level = least + _DROP
    root = level + jnp.sqrt(level * level - 4 * p * q)
    start = jnp.maximum(low, 2 * q / root)
    width = 0.5 * jnp.log(jnp.minimum(high, root / (2 * p)) / start)
    first = jnp.sqrt(start)
    points, weights = (jnp.asarray(part, p.dtype) for part in _unit_rule(_LOG_NODES))

    def add_node(index: int, total: Array) -> Array:
        x = first * jnp.exp(width * points[index])
        square = x * x
        return total + weights[index] * jnp.exp(least - p * square - q / square) * 2 * x / (1 + square)

    total = jax.lax.fori_loop(0, _LOG_NODES, add_node, jnp.zeros_like(width))
    return jnp.log(total * width) - least


@jax.custom_jvp
@jax.jit
def _log_cdf(h: Array, k: Array, rho: Array) -> Array:
    negative = rho < 0
    apart = (h - k) ** 2 / 8
    together = (h + k) ** 2 / 8
    p = jnp.where(negative, together, apart)
    q = jnp.where(negative, apart, together)
    edge = (1 + jnp.abs(rho)) / (1 - jnp.abs(rho))
    # Deep in the lower tail, start from F = 0 at rho = -1, so that every term is positive.
    from_minus_one = negative & (h + k < 0) & (p * edge > _CANCELS)
    low = jnp.where(from_minus_one, edge, 1.0)
    high = jnp.where(from_minus_one, jnp.inf, edge)
    change = _log_integral(p, q, low, high) - (h * h + k * k) / 4 - 2 * LOG_SQRT_2PI
    independent = log_normal_cdf(h) + log_normal_cdf(k)
    ratio = jnp.exp(-jnp.abs(change - independent))
    from_zero = jnp.maximum(independent, change) + jnp.log1p(jnp.where(negative, -ratio, ratio))
    return jnp.where(from_minus_one, change, from_zero)


@_log_cdf.defjvp
def _log_cdf_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    h, k, rho = primals
    value = _log_cdf(h, k, rho)
    spread = jnp.sqrt((1 - rho) * (1 + rho))
    k_given_h = (k - rho * h) / spread
    h_given_k = (h - rho * k) / spread
    by_h = jnp.exp(log_normal_pdf(h) + log_normal_cdf(k_given_h) - value)
    by_k = jnp.exp(log_normal_pdf(k) + log_normal_cdf(h_given_k) - value)
    by_rho = jnp.exp(log_normal_pdf(h) + log_normal_pdf(k_given_h) - value) / spread
    return value, by_h * tangents[0] + by_k * tangents[1] + by_rho * tangents[2]


def log_bivariate_cdf(h: ArrayLike, k: ArrayLike, rho: ArrayLike) -> Array:
    """log F(h, k, rho) for finite h and k and |rho| < 1, with relative accuracy in every tail."""
    return _log_cdf(*jnp.broadcast_arrays(*(jnp.asarray(x, dtype=float) for x in (h, k, rho))))


@jax.custom_jvp
@jax.jit
def bulk_bivariate_cdf(h: Array, k: Array, rho: Array) -> Array:
    """F(h, k, rho) to an absolute error of `BULK_ERROR`, for one `rho` within `BULK_CORRELATION` of zero.

    Several times cheaper than `log_bivariate_cdf`, since all elements share their nodes, but useless
    for probabilities near that error.
    """
    width = jnp.arctanh(rho)
    points, weights = _unit_rule(_BULK_NODES)
    square = jnp.exp(2 * width * points)
    weights = weights * width / jnp.cosh(width * points) / (2 * math.pi)
    on_apart = -(1 + square) / 8
    on_together = -(1 + 1 / square) / 8
    apart = (h - k) ** 2
    together = (h + k) ** 2
    total = normal_cdf(h) * normal_cdf(k)
    for node in range(_BULK_NODES):  # unrolled, so that XLA makes one pass over the elements
        total += weights[node] * jnp.exp(on_apart[node] * apart + on_together[node] * together)
    return total


@bulk_bivariate_cdf.defjvp
def _bulk_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    h, k, rho = primals
    precision = jax.lax.rsqrt((1 - rho) * (1 + rho))
    k_given_h = (k - rho * h) * precision
    h_given_k = (h - rho * k) * precision
    by_h = jnp.exp(log_normal_pdf(h)) * normal_cdf(k_given_h)
    by_k = jnp.exp(log_normal_pdf(k)) * normal_cdf(h_given_k)
    by_rho = jnp.exp(log_normal_pdf(h) + log_normal_pdf(k_given_h)) * precision
    return bulk_bivariate_cdf(h, k, rho), by_h * tangents[0] + by_k * tangents[1] + by_rho * tangents[2]
