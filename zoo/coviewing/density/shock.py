"""Integrating out a shock w that is added to the preference of every member of a household.

It multiplies the weight of an outcome with n viewers by exp(n w). With T_n the total weight of those outcomes, the
probability of one of them is its weight without the shock times

    I_n = E[ exp(n w) / (1 + sum_m T_m exp(m w)) ].

The whole household may also be away, with the chance 1 - exp(-absence). That is a shock of minus infinity.
"""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import softmax

from zoo.numerics.arrays import stored
from zoo.numerics.quadrature import normal_nodes

_STATES_AT_ONCE = 512  # so that the arrays over nodes and states stay in the processor's cache


@cache
def shock_nodes(members: int) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal nodes and their weights. A larger family's chances are steeper in the shock, and need more.

    Half or more of the nodes lie so far out that leaving them out moves no probability by 1e-9.
    """
    nodes, log_weights = normal_nodes(32 * members)
    matter = log_weights > np.log(1e-10)
    return nodes[matter], softmax(log_weights[matter])


def _of_some_states(visits: Array, totals: Array, absence: Array, powers: Array) -> tuple:
    """Each state's value, and its derivatives by the totals, the scale and the absence.

    `powers` is exp(n w), as (viewers, node).
    """
    nodes, weights = shock_nodes(len(totals))
    viewers = np.arange(len(visits))[:, None]
    inverse = stored(1 / (1 + sum(power[:, None] * total for power, total in zip(powers[1:], totals, strict=True))))
    integrals, times_node = jnp.split(jnp.concatenate([powers * weights, powers * weights * nodes]) @ inverse, 2)
    away = stored(-jnp.expm1(-absence))
    at_home = stored(jnp.exp(-absence))
    factors = stored(at_home * integrals + (viewers == 0) * away)
    by_integral = stored(at_home * visits / factors)
    by_inverse = sum(power[:, None] * each for power, each in zip(powers * weights, by_integral, strict=True))
    by_denominator = stored(-by_inverse * inverse * inverse)
    by_totals, by_totals_times_node = jnp.split(jnp.concatenate([powers[1:], powers[1:] * nodes]) @ by_denominator, 2)
    by_scale = sum(viewers * by_integral * times_node) + sum(viewers[1:] * totals * by_totals_times_node)
    by_absence = by_integral[0] - sum(by_integral * integrals)
    value = sum(stored(visits * jnp.log(factors)))
    return value, by_totals, by_scale, by_absence


def _value_and_gradient(visits: np.ndarray, totals: Array, scale: Array, absence: Array) -> list[Array]:
    powers = stored(jnp.exp(scale * np.outer(np.arange(len(visits)), shock_nodes(len(totals))[0])))
    size = math.gcd(_STATES_AT_ONCE, totals.shape[1])
    blocks = [jnp.moveaxis(each.reshape(*each.shape[:-1], -1, size), -2, 0) for each in (visits, totals, absence)]
    results = jax.lax.map(lambda block: _of_some_states(block[0], block[1], block[2], powers), blocks)
    return [jnp.moveaxis(each, 0, -2).reshape(*each.shape[1:-1], -1) for each in results]


@jax.custom_jvp
def log_integrals(visits: np.ndarray, totals: Array, scale: Array, absence: Array) -> Array:
    """(state,): the sum of `visits` times log I_n, for a shock of SD `scale`. The gradient by hand halves the time.

    `visits` and `totals`, which is T, are (viewers, state), from 0 viewers and from 1. `absence` is (state,).
    """
    return _value_and_gradient(visits, totals, scale, absence)[0]


@log_integrals.defjvp
def _derivative(point: tuple, step: tuple) -> tuple[Array, Array]:
    value, by_totals, by_scale, by_absence = _value_and_gradient(*point)
    return value, (by_totals * step[1]).sum(axis=0) + by_scale * step[2] + by_absence * step[3]
