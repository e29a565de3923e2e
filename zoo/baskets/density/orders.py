"""The sum over all orders of deciding (equations 18 to 20), by a recursion over the sets already decided.

With w the categories' weights and L_c(S) the probability of category c's quantities after the set S,

    f(S + c) += f(S) * w_c / sum(w outside S) * L_c(S),    f(empty) = 1

and the trip's probability is f(all). Every order has each w_c once, so those are added at the end.
A set is a number with a bit for each category.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.numerics.logs import log


@cache
def levels(categories: int) -> list[list[int]]:
    return [[subset for subset in range(2**categories) if subset.bit_count() == size] for size in range(categories + 1)]


def members(sets: list[int], categories: int) -> np.ndarray:
    """(member, set), for sets of one size."""
    return np.array([[at for at in range(categories) if subset >> at & 1] for subset in sets]).T


def steps(categories: int) -> list[tuple[int, int]]:
    """Every (set decided, next category), in the order that `over_all_orders` wants them."""
    return [
        (subset ^ 1 << last, last)
        for sets in levels(categories)[1:]
        for row in members(sets, categories).tolist()
        for subset, last in zip(sets, row, strict=True)
    ]


def contexts(categories: int, order: str | tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """What may have been decided before each category, as (category, context, earlier category).

    For a latent order it also gives the flat position in (category, context) of each of `steps`.
    """
    if order != "latent":
        turn = np.zeros(categories) if order == "simultaneous" else np.argsort(order)
        return (turn < turn[:, None])[:, None], np.zeros(0, dtype=int)
    by_category = sorted(steps(categories), key=lambda step: step[1])
    decided = ~outside(categories)[[subset for subset, _ in by_category]]
    position = {step: at for at, step in enumerate(by_category)}
    return decided.reshape(categories, -1, categories), np.array([position[step] for step in steps(categories)])


def step_table(categories: int) -> np.ndarray:
    """(set decided, next category): positions in `steps`."""
    table = np.zeros((2**categories, categories), dtype=int)
    table[tuple(np.array(steps(categories)).T)] = np.arange(table.size // 2)
    return table


def outside(categories: int) -> np.ndarray:
    """(set, category)"""
    return np.arange(2**categories)[:, None] >> np.arange(categories) & 1 == 0


@jax.custom_jvp
def log_sum(terms: Array) -> Array:
    """Over a short first axis."""
    if len(terms) == 1:
        return terms[0]
    top = terms.max(axis=0)
    return top + log(sum(jnp.exp(terms - top), jnp.zeros(())))


log_sum.defjvps(lambda tangent, value, terms: (tangent * jnp.exp(terms - value)).sum(axis=0))


def over_all_orders(interest: Array, log_probs: Array) -> Array:
    """From log w, (category, ...), and log L for each of `steps`, (step, ...)."""
    categories = len(interest)
    by_size = levels(categories)
    everything = 2**categories - 1
    totals = interest[:1]  # row k - 1 is the log of the summed weights of the set k
    for own in interest[1:]:
        joined = log_sum(jnp.stack([totals, jnp.broadcast_to(own, totals.shape)]))
        totals = jnp.concatenate([totals, own[None], joined])
    waiting = totals[np.array([(everything ^ subset) - 1 for sets in by_size[:-1] for subset in sets])]
    waits = jnp.split(waiting, np.cumsum([len(sets) for sets in by_size[:-2]]))
    pieces = jnp.split(log_probs, np.cumsum([size * len(sets) for size, sets in enumerate(by_size)][1:-1]))
    reached = jnp.zeros_like(interest[:1])
    for before, sets, wait, piece in zip(by_size, by_size[1:], waits, pieces, strict=False):
        parents = np.searchsorted(before, np.array(sets) ^ 1 << members(sets, categories))
        reached = log_sum((reached - wait)[parents] + piece.reshape(*parents.shape, *piece.shape[1:]))
    return reached[0] + interest.sum(axis=0)
