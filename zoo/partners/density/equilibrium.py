"""The chance that no larger set than the buyers is an equilibrium, given that they are one.

It concerns only those who did not buy. Each of them needs some number of further partners to buy, and no larger
equilibrium exists if dropping, again and again, all who lack that many leaves nobody. Which needs do so depends on the
graph alone, so the chance is a sum of products of their probabilities. It equals the sum over chains of shrinking sets,
and like it has no negative term: nothing cancels.
"""

import functools
import itertools
import math
import operator
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from zoo.errors import InputError
from zoo.numerics.arrays import stored
from zoo.numerics.logs import log, log1p
from zoo.partners.data.links import MOST_MEMBERS, unravels

_WRITTEN_OUT = 3  # up to so many members, a sum term by term is faster than a matrix product


def log_chances(value: Array) -> tuple[Array, Array]:
    """Of buying, and of not."""
    below, above = jnp.where(value < 0, value, 0.0), jnp.where(value < 0, 0.0, value)  # one branch owns the slope at 0
    rest = log1p(jnp.exp(below - above))
    return below - rest, -above - rest


def _outer(factors: list[Array]) -> Array:
    return functools.reduce(lambda a, b: (a[:, None] * b).reshape(-1, *b.shape[1:]), factors)


def unravelled(needs: Sequence[Sequence[Array] | Array], unravelling: Any) -> Array:
    """The chance that no set can sustain itself, from that of each member's each need, an array (slot, segment)."""
    size = len(needs)
    if size <= _WRITTEN_OUT:
        total = jnp.zeros(())
        for at, combination in enumerate(itertools.product(range(size), repeat=size)):
            total += unravelling[:, at] * math.prod(own[need] for own, need in zip(needs, combination, strict=True))
        return total
    by_member = [jnp.asarray(own) for own in needs]
    first = _outer(by_member[: size // 2])
    second = _outer(by_member[size // 2 :])
    matrix = jnp.asarray(unravelling, dtype=float).reshape(-1, len(first), len(second))
    return (jnp.einsum("ask,kab->bsk", first, matrix) * second).sum(axis=0)


def log_no_larger(value: Array, steps: Array, unravelling: Any) -> Array:
    """From each (member, slot, segment)'s value of buying, and what each further partner adds, (step, member, ...).

    Of those who would not buy with k - 1 further partners, the share sigmoid(value with k) * (1 - exp(-step)) would
    with k. The rest is a sum too, so that a small one keeps its digits.
    """
    left = jnp.ones_like(value)
    needs = []
    for step in steps:
        value = value + step
        small = jnp.exp(jnp.where(value < 0, value, -value))
        yes, no = (part / (1 + small) for part in (jnp.where(value < 0, small, 1.0), jnp.where(value < 0, 1.0, small)))
        needs.append(left * yes * stored(-jnp.expm1(-step)))
        left = left * (no + yes * stored(jnp.exp(-step)))
    needs.append(left)
    if len(needs) <= _WRITTEN_OUT:
        return log(stored(unravelled(list(zip(*map(jnp.unstack, stored(needs)), strict=True)), unravelling)))
    return log(stored(unravelled(list(jnp.stack(needs, axis=1)), unravelling)))


def partners_steps(effect: Array, decay: Array, count: int) -> Array:
    """What the first, second, ... partner adds."""
    return jnp.stack(list(itertools.accumulate([effect, *[decay] * (count - 1)], operator.mul)))


def log_prob(purchased: ArrayLike, utility: ArrayLike, effect: ArrayLike, decay: ArrayLike, links: ArrayLike) -> Array:
    """Compute the log probability that exactly these members of one group buy on one occasion.

    With n partners buying, a member buys if `utility + effect * (1 + decay + ... + decay^(n - 1))` plus a logistic
    shock is positive, and the largest equilibrium is played. The result is exact for any graph of links. This is a
    pure, differentiable JAX function, which computes in whatever precision JAX is set to.

    Parameters
    ----------
    purchased
        Whether each of the group's 1 to 6 members buys.
    utility
        The value of buying alone, before the shock. Like `effect` and `decay`, it has an entry for each member or is
        one number for all.
    effect
        What the first partner who buys adds to that value. It must be zero or more.
    decay
        What each further partner adds, as a multiple of what the one before added. It must be zero or more.
    links
        A symmetric boolean matrix that says which members are partners. Its diagonal is ignored.

    Returns
    -------
    Array
        The log probability, as a scalar.

    Examples
    --------
    >>> both_buy = partners.log_prob([1, 1], [-1.0, -2.0], 1.5, 0.5, np.ones((2, 2)))
    >>> round(float(np.exp(both_buy)), 3)
    0.235
    """
    purchased, size = jnp.asarray(purchased, dtype=bool), np.size(purchased)
    if purchased.ndim != 1 or not 1 <= size <= MOST_MEMBERS or np.shape(links) != (size, size):
        raise InputError(f"Give one group of 1 to {MOST_MEMBERS} members, and a row and a column of links for each.")
    utility, effect, decay = (
        jnp.broadcast_to(jnp.asarray(values, float), (size,)) for values in (utility, effect, decay)
    )
    links = jnp.asarray(links, dtype=bool) & ~np.eye(size, dtype=bool)
    company = (links & purchased).sum(axis=1)
    steps = partners_steps(effect, decay, 2 * size)
    value = utility + jnp.where(np.arange(2 * size)[:, None] < company, steps, 0.0).sum(axis=0)
    further = jnp.take_along_axis(steps, company + np.arange(size - 1)[:, None], axis=0)
    among_the_rest = unravels(links & ~purchased & ~purchased[:, None])
    no_larger = log_no_larger(value[:, None, None], further[..., None, None], among_the_rest[None])
    return jnp.where(purchased, *log_chances(value)).sum() + no_larger[0, 0]
