"""What a large group's neighbourhoods miss: the chance that many who did not buy would have bought all together.

Where all members are partners, a strong effect tips the whole group on most occasions. Only the few quiet ones then
tell a large effect on reluctant members from a smaller one on keener members, so a slight error in Q moves the estimate
far. If all who did not buy had the same distribution of needs, Q would depend only on their number, and a recursion
would give it exactly. The correction is that Q, at their average distribution, over what the neighbourhoods make of it.
It is exact for alike members who are all partners, and fades out as links are missing.
"""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaln

from zoo.partners.data.checked import Data
from zoo.partners.density.neighbourhoods import neighbourhoods
from zoo.partners.density.parameters import Variant

_LEAST_COMPLETENESS = 0.1  # below this the correction is not worth its cost, the cube of the size


@cache
def _complete_neighbourhoods(size: int, nearby: int) -> dict[tuple[int, ...], int]:
    return neighbourhoods(~np.eye(size, dtype=bool), nearby)


def tipping_weights(data: Data, variant: Variant) -> np.ndarray:
    """How far the correction applies to each occasion: the chance that a member is the partner of everyone, or 0."""
    if not variant.is_extended or variant.interaction != "equilibrium":
        return np.zeros(len(data.group))
    sizes = data.sizes
    completeness = (np.bincount(data.member_group, data.partners) / np.maximum(sizes * (sizes - 1), 1)) ** (sizes - 1)
    can_tip = (completeness >= _LEAST_COMPLETENESS) & ~variant.is_exact(sizes)
    return (completeness * can_tip)[data.group] * (data.buyers + 2 < sizes[data.group])


def correction_powers(declined: np.ndarray, nearby: int) -> np.ndarray:
    """From (occasion, member), the power of the Q of 0, 1, 2, ... alike members in each occasion's correction."""
    occasions, size = declined.shape
    powers = np.zeros((occasions, size + 1))
    powers[np.arange(occasions), declined.sum(axis=1)] = 1
    for members, power in _complete_neighbourhoods(size, nearby).items():
        powers[np.arange(occasions), declined[:, members].sum(axis=1)] -= power
    return powers


def alike_unravel(holding_out: Array) -> Array:
    """Q for 0, 1, 2, ... alike members, from the chance that one still declines if 0, 1, 2, ... others join.

    No set sustains itself if, for every m, at most m members need m others or fewer. The recursion goes through the
    needs, and carries each such count's probability without its multinomial coefficient. Arrays are (m, occasion).
    """
    size = len(holding_out)
    counts = np.arange(size + 1)
    gaps = counts[:, None] - counts[:size]
    is_possible = gaps >= 0
    gaps = gaps.clip(0)

    def powers(base: Array) -> Array:
        return jnp.cumprod(jnp.where(counts[:, None] > 0, base, 1.0), axis=0)

    def add_need(by_count: Array, need: tuple[Array, Array]) -> tuple[Array, None]:
        others, chance = need
        # Chances are multiplied by the size here, and divided by it at the end, so that no factorial overflows.
        joining = powers(size * chance) * np.exp(-gammaln(1 + counts))[:, None]
        after = jnp.einsum("ab,abo,bo->ao", is_possible[:size].astype(float), joining[gaps[:size]], by_count)
        return jnp.where(counts[:size, None] <= others, after, 0.0), None

    nobody = jnp.zeros_like(holding_out).at[0].set(1.0)
    by_count, _ = jax.lax.scan(add_need, nobody, (jnp.arange(1, size), -jnp.diff(holding_out, axis=0)))
    orders = is_possible * np.exp(gammaln(1 + counts)[:, None] - gammaln(1 + gaps) - counts[:size] * np.log(size))
    return jnp.einsum("ab,abo,bo->ao", orders, powers(holding_out[-1])[gaps], by_count)


def log_correction(value: Array, steps: Array, declined: Any, powers: Any) -> Array:
    """For each occasion, which is every array's last axis.

    `value` is (member, ...) and `steps` is (further partner, member, ...).
    """
    with_further = value + jnp.cumsum(jnp.concatenate([jnp.zeros_like(steps[:1]), steps]), axis=0)
    still_declines = jnp.exp(jax.nn.softplus(value) - jax.nn.softplus(with_further))
    average = (still_declines * declined).sum(axis=1) / declined.sum(axis=0)
    chances = alike_unravel(average)
    return (powers * jnp.log(jnp.where(powers == 0, 1.0, chances))).sum(axis=0)
