"""The recursion of orders.py for many categories, where its logarithms and its copies of L would be most of a gradient.

A trip's bought categories are put first. Trips that bought as many then have the same distinct values of L at the same
steps, so a block of them shares its indices and each L is read from one row. The recursion runs on probabilities,
forward and backward at once. With W(S) the sum of the weights outside S, and a_c(S) = w_c L_c(S) / max L_c,

    g(S) = sum over c in S of g(S - c) a_c(S - c) / W(S),      g(empty) = 1 / W(empty)
    h(S) = sum over c outside S of a_c(S) h(S + c) / W(S),     h(all) = 1

The probability is h(empty). Its derivative is g(S) h(S + c) in a_c(S), and -g(S) h(S) in W(S).
A block in which underflow could have changed a digit is computed again in logarithms.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.baskets.density import orders
from zoo.numerics.arrays import stored
from zoo.numerics.gathers import picked
from zoo.numerics.logs import log

_TRIPS = 64  # in a block, whose g and h then stay in a processor's cache
_MOST_TERMS = 8  # of a derivative, added at once


class Blocks(NamedTuple):
    """A row is one category in one context, for each trip of a block."""

    owner: np.ndarray  # (row,): flat positions in (block, category)
    steps: np.ndarray  # (block, step): the row of each of `orders.steps`
    block: np.ndarray  # (turn,): a block with very many rows takes several turns to sum their derivatives
    terms: np.ndarray  # (turn, term, 2, sum): where g and h stand in each product
    sums: np.ndarray  # (turn, sum): the row that each belongs to. After the rows come (block, category), for log w


@cache
def _places(categories: int) -> np.ndarray:
    """(2, set): where g and h stand. Each level has g of its sets, and then h of their complements."""
    places = np.empty((2, 2**categories), dtype=int)
    start = 0
    for sets in map(np.array, orders.levels(categories)):
        places[0, sets], places[1, 2**categories - 1 - sets] = start + np.arange(2 * len(sets)).reshape(2, -1)
        start += 2 * len(sets)
    return places


def _block(categories: int, bought: int) -> tuple[np.ndarray, ...]:
    """Each row's category and context, each step's row, and the turns' terms and sums."""
    decided, following = np.array(orders.steps(categories)).T
    rows, steps = np.unique(following << bought | decided % 2**bought, return_inverse=True)
    of_g, of_h = _places(categories)
    pairs = np.c_[[of_g[decided], of_h[decided | 1 << following]], [of_g[decided], of_h[decided]]]
    targets = np.r_[steps, len(rows) + following]
    at_once = min(_MOST_TERMS, 2**categories // 16)  # so that three purchases take one turn
    counts = np.bincount(targets)
    in_a_turn = 2 * len(steps) // at_once
    sums = np.arange(len(counts)).repeat(-(-counts // at_once))
    turns = -(-len(sums) // in_a_turn)
    sorted_targets = np.sort(targets)
    terms = np.full((2, turns * in_a_turn * at_once), of_g[-1])  # g(all) is set to 0, for padding
    within = np.arange(len(targets)) - np.searchsorted(sorted_targets, sorted_targets)
    terms[:, at_once * np.searchsorted(sums, sorted_targets) + within] = pairs[:, np.argsort(targets, kind="stable")]
    by_turn = terms.reshape(2, turns, in_a_turn, at_once).transpose(1, 3, 0, 2)
    return rows >> bought, rows % 2**bought, steps, by_turn, np.resize(sums, (turns, in_a_turn))


def in_blocks(bought: np.ndarray, categories: int) -> tuple[Blocks, np.ndarray, np.ndarray]:
    """For trips that bought so many categories, the most first. Also (block, place) trips, and the rows' contexts."""
    trips = np.arange(-(-len(bought) // _TRIPS) * _TRIPS).clip(max=len(bought) - 1).reshape(-1, _TRIPS)
    kinds = {most: _block(categories, most) for most in np.unique(bought[::_TRIPS]).tolist()}
    every = [kinds[most] for most in bought[::_TRIPS]]
    starts = np.cumsum([0, *(len(turn[0]) for turn in every)])
    parts = []
    for block, (category, context, steps, terms, sums) in enumerate(every):
        rows = np.r_[starts[block] : starts[block + 1], starts[-1] + block * categories + np.arange(categories)]
        parts.append(
            (context, block * categories + category, rows[None, steps], [block] * len(sums), terms, rows[sums])
        )
    contexts, *indices = (np.concatenate(pieces).astype(np.int32) for pieces in zip(*parts, strict=True))
    return Blocks(*indices), trips, contexts


@cache
def _links(categories: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each level but the first: its sets, and (member, set) places in the level before and in `orders.steps`."""
    levels = orders.levels(categories)
    step_of = orders.step_table(categories)
    everything = 2**categories - 1
    links = []
    for before, sets in zip(levels, map(np.array, levels[1:]), strict=False):
        last = orders.members(sets.tolist(), categories)
        parents = np.searchsorted(before, sets ^ 1 << last)
        steps = np.c_[step_of[sets ^ 1 << last, last], step_of[everything - sets, last]]
        links.append((np.r_[sets, everything - sets], np.c_[parents, len(before) + parents], steps))
    return links


def _one_turn(chances: Array, slopes: Array, turn: tuple[Array, ...]) -> tuple[Array, Array]:
    """`slopes` with this turn's products of g and h over h(empty) added, and h(empty)."""
    weights, steps, terms, sums = turn
    outside = orders.outside(len(weights))
    waiting = sum(outside[:, [at]] * own for at, own in enumerate(weights))
    inverse = stored(outside.any(axis=1, keepdims=True) / (waiting + ~outside.any(axis=1, keepdims=True)))
    factors = [jnp.stack([inverse[0], jnp.ones_like(inverse[0])])]
    start = 0
    for sets, parents, _ in _links(len(weights)):
        own = steps[start : start + parents.size].reshape(parents.shape)
        start = start + parents.size
        arriving = sum(
            picked(factors[-1], parent) * picked(chances, row) for parent, row in zip(parents, own, strict=True)
        )
        factors.append(stored(arriving * picked(inverse, sets)))
    both = stored(jnp.concatenate(factors))
    products = sum(picked(both, of_g) * picked(both, of_h) for of_g, of_h in terms) * stored(1 / both[-1])
    return slopes.at[sums].add(stored(products), mode="promise_in_bounds", wrap_negative_indices=False), both[-1]


def _in_logs(interest: Array, log_probs: Array) -> tuple[Array, Array]:
    """For one block, summed and apart. It takes a set at a time, which is slow to run and quick to compile."""
    outside = orders.outside(len(interest))
    sets = np.arange(2 ** len(interest))
    waiting = orders.log_sum(jnp.where(outside[:-1].T[..., None], interest[:, None], -jnp.inf))
    parents = sets[1:, None] & ~(1 << np.arange(len(interest)))
    steps = orders.step_table(len(interest))[parents, np.arange(len(interest))]
    moves = jnp.where(outside[1:, :, None], -jnp.inf, interest + log_probs[steps] - waiting[parents])

    def arrive(reached: Array, own: tuple) -> tuple[Array, None]:
        return reached.at[own[0]].set(orders.log_sum(reached[own[1]] + own[2])), None

    reached, _ = jax.lax.scan(arrive, jnp.zeros((len(sets), interest.shape[1])), (sets[1:], parents, moves))
    return reached[-1].sum(), reached[-1]


def _with_slopes(blocks: Blocks, interest: Array, log_probs: Array) -> tuple[Array, Array, Array]:
    count, categories, _ = interest.shape
    top = jax.ops.segment_max(log_probs, blocks.owner, count * categories, True, mode="promise_in_bounds")
    log_weights = stored(interest - interest.max(axis=1, keepdims=True))
    weights, shift = stored((jnp.exp(log_weights), log_weights.reshape(top.shape) - top))
    chances = stored(jnp.exp(log_probs + stored(picked(shift, blocks.owner))))
    used = np.concatenate([steps.ravel() for *_, steps in _links(categories)])
    turns = picked(weights, blocks.block), blocks.steps[blocks.block[:, None], used], blocks.terms, blocks.sums
    sums, totals = jax.lax.scan(partial(_one_turn, chances), jnp.zeros((len(chances) + len(top), _TRIPS)), turns)
    scaled = log(stored(picked(totals, np.searchsorted(blocks.block, np.arange(count)))))
    with_slopes = (
        scaled + top.reshape(interest.shape).sum(axis=1),
        1 - weights * sums[len(chances) :].reshape(weights.shape),
        chances * sums[: len(chances)],
    )
    # A step loses at most the smallest float, over the smallest weight.
    floats = jnp.finfo(scaled.dtype)
    least = math.log(blocks.steps.shape[1] * float(floats.tiny) / float(floats.eps))
    doubtful = ~(scaled + log_weights.min(axis=1) > least).all(axis=1)

    def again(state: tuple) -> tuple:
        doubtful, (values, by_interest, by_row) = state
        block = doubtful.argmax()
        steps = jnp.asarray(blocks.steps)[block]
        slopes, value = jax.grad(_in_logs, (0, 1), has_aux=True)(interest[block], log_probs[steps])
        by_row = by_row.at[steps].set(0).at[steps].add(slopes[1])
        return doubtful.at[block].set(False), (
            values.at[block].set(value),
            by_interest.at[block].set(slopes[0]),
            by_row,
        )

    # Unlike a conditional, a loop is also skipped under vmap.
    return jax.lax.while_loop(lambda state: state[0].any(), again, (doubtful, with_slopes))[1]


def over_many_orders(blocks: Blocks, interest: Array, log_probs: Array) -> Array:
    """(block, place), from log w, (block, category, place), and log L, (row, place)."""

    def with_tangent(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
        value, by_interest, by_row = _with_slopes(blocks, *primals)
        by_rows = jax.ops.segment_sum(by_row * tangents[1], blocks.owner // interest.shape[1], len(value), True)
        return value, (by_interest * tangents[0]).sum(axis=1) + by_rows

    summed = jax.custom_jvp(lambda *primals: _with_slopes(blocks, *primals)[0])
    summed.defjvp(with_tangent)
    return summed(interest, log_probs)
