"""The baskets paper's sampler (Appendix A) in numba. It shares no likelihood code with zoo/.

Random-walk Metropolis for each household in the paper's three blocks, and population_by_hand.py for the rest.
Tuned, it proposes from that household's own Hessian plus the population's precision and adapts each step to accept
a quarter. Either way it recomputes only what moved: stocks and thresholds only with the retention, and for
promotion effects only the promoted products. Each context's probability is computed once for all orders, which a
trip with no purchase skips, and probabilities are multiplied so that many share one logarithm.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np

from benchmarks.opponents import population_by_hand
from benchmarks.opponents.timed_chains import Allowance, run_for

compiled = numba.njit(nogil=True, fastmath=True, error_model="numpy")
BLOCKS = (
    "baseline",
    "spillover",
    "log_promotion",
    "order_baseline",
    "order_stock",
    "order_promotion",
    "logit_retention",
)
_TASTE, _PROMOTION, _STOCK = 0, 1, 2  # the paper's blocks, which hold those above in twos, one and four
_SWEEPS = 20
_DEFAULT_PRIORS = (  # of each of BLOCKS, as population_by_hand.separate takes them, with volume in most-bought packs
    (0, 3, 0, 0, 1),
    (0, 0.5, 0, 0, 16),
    (-1, 1, 3, 8, 0),
    (0, 1.5, 0, 0, 4),
    (0, 1.5, 0, 0, 4),
    (0, 1, 0, 0, 4),
    (0, 1.5, 0, 0, 1),
)


class Panel(NamedTuple):
    starts: np.ndarray  # household h has the trips from starts[h] up to starts[h + 1]
    gap: np.ndarray  # (trip,): since the one before
    quantity: np.ndarray  # (trip, product)
    log_price: np.ndarray  # (trip, product)
    offered: np.ndarray  # (trip, product)
    promotion: np.ndarray  # (trip, product, promotion)
    promoted: np.ndarray  # (trip, product): whether it has any
    attention: np.ndarray  # (trip, category, promotion)
    volume: np.ndarray  # (trip, category)
    bought: np.ndarray  # (trip,): a bit for each category
    first_stock: np.ndarray  # (household, category)
    shelf: np.ndarray  # category c has the products from shelf[c] up to shelf[c + 1]
    size: np.ndarray  # (product,)
    baseline_design: np.ndarray  # (product, term)
    effect_place: np.ndarray  # (product, promotion): its term, or 0 if it never occurs
    ends: np.ndarray  # where each of BLOCKS starts in a household's parameters, and the total


class Cache(NamedTuple):
    """Each has a first axis of two copies, the current and the proposed, and then an axis of trips."""

    stock: np.ndarray  # (category,)
    bounds: np.ndarray  # (product, 2): t(x) and t(x + 1)
    choice: np.ndarray  # (set decided, category): the chance that it comes next
    chances: np.ndarray  # (category, set decided, 2): of the promoted products' quantities, and of the others'


def arrange(data: Any) -> Panel:
    goods = data.catalogue
    promotion = np.ascontiguousarray(data.promotion.swapaxes(1, 2))
    count = len(goods.categories)
    sizes = goods.baseline_design.shape[1], count * (count - 1), len(goods.promotion_terms), count - 1, 1
    return Panel(
        data.starts,
        np.diff(data.weeks, prepend=0),
        data.quantity,
        np.log(np.where(np.isnan(data.price), 1, data.price)),
        ~np.isnan(data.price),
        promotion,
        promotion.any(axis=2),
        np.einsum("tpm,pc->tcm", promotion, goods.membership, order="C"),
        data.volume,
        (data.volume > 0) @ 2 ** np.arange(count),
        np.ascontiguousarray(data.starting_stock),
        np.searchsorted(goods.category, np.arange(count + 1)),
        goods.size,
        np.ascontiguousarray(goods.baseline_design),
        np.ascontiguousarray(goods.promotion_design.argmax(axis=2).T),
        np.cumsum([0, *sizes, len(goods.promotions), count]),
    )


@compiled
def _fill_stocks(panel: Panel, home: int, values: np.ndarray, cache: Cache, copy: int) -> None:
    count = len(panel.shelf) - 1
    first = panel.starts[home]
    ends = panel.ends
    stock = cache.stock[copy]
    bounds = cache.bounds[copy]
    choice = cache.choice[copy]
    weight = np.empty(count)
    for c in range(count):
        log_kept = -math.log1p(math.exp(-values[ends[6] + c]))
        held = panel.first_stock[home, c]
        for trip in range(first, panel.starts[home + 1]):
            if trip > first:
                held = (held + panel.volume[trip - 1, c]) * math.exp(log_kept * panel.gap[trip]) + 1e-300
            stock[trip, c] = held
            for p in range(panel.shelf[c], panel.shelf[c + 1]):
                size = panel.size[p]
                packs = panel.quantity[trip, p]
                log_price = panel.log_price[trip, p]
                bounds[trip, p, 1] = log_price - math.log(math.log(1 + size / (size * packs + held)))
                if packs:
                    bounds[trip, p, 0] = log_price - math.log(math.log(1 + size / (size * (packs - 1) + held)))
    for trip in range(first, panel.starts[home + 1]):
        if panel.bought[trip]:
            for c in range(count):
                interest = (values[ends[3] + c - 1] if c else 0.0) + values[ends[4]] * stock[trip, c]
                for m in range(panel.attention.shape[2]):
                    interest += values[ends[5] + m] * panel.attention[trip, c, m]
                weight[c] = math.exp(interest) + 1e-300
            for decided in range(2**count - 1):
                total = 0.0
                for c in range(count):
                    total += 0.0 if decided >> c & 1 else weight[c]
                for c in range(count):
                    choice[trip, decided, c] = weight[c] / total


@compiled
def _log_likelihood(panel: Panel, home: int, values: np.ndarray, cache: Cache, copies: np.ndarray, block: int) -> float:
    """After a move of `block`. It writes to the spare copies; `copies` names the current stocks and chances."""
    count = len(panel.shelf) - 1
    ends = panel.ends
    held = copies[0] ^ (block == _STOCK)
    if block == _STOCK:
        _fill_stocks(panel, home, values, cache, held)
    stock = cache.stock[held]
    bounds = cache.bounds[held]
    choice = cache.choice[held]
    old = cache.chances[copies[1]]
    new = cache.chances[1 - copies[1]]
    baseline = np.zeros(len(panel.size))
    effect = np.exp(values[ends[2] : ends[3]])
    reached = np.empty(2**count)
    for p in range(len(baseline)):
        for term in range(ends[1]):
            baseline[p] += panel.baseline_design[p, term] * values[term]
    total = 0.0
    product = 1.0
    for trip in range(panel.starts[home], panel.starts[home + 1]):
        bought = panel.bought[trip]
        chance = 1.0
        for c in range(count):
            others = before = bought & ~(1 << c)
            while True:  # over the subsets of the other categories that were bought
                lift = 0.0
                promoted = 1.0
                plain = old[trip, c, before, 1] if block == _PROMOTION else 1.0
                for k in range(count):
                    if k != c:
                        amount = stock[trip, k] + (before >> k & 1) * panel.volume[trip, k]
                        lift += values[ends[1] + k * (count - 1) + c - (c > k)] * amount
                for p in range(panel.shelf[c], panel.shelf[c + 1]):
                    if not panel.offered[trip, p] or (block == _PROMOTION and not panel.promoted[trip, p]):
                        continue
                    index = baseline[p] + lift
                    if panel.promoted[trip, p]:
                        for m in range(panel.promotion.shape[2]):
                            index += effect[panel.effect_place[p, m]] * panel.promotion[trip, p, m]
                    high = (bounds[trip, p, 1] - index) * math.sqrt(0.5)
                    if panel.quantity[trip, p]:
                        low = (bounds[trip, p, 0] - index) * math.sqrt(0.5)
                        own = 0.5 * (math.erfc(max(low, -high)) - math.erfc(max(high, -low)))
                    else:
                        own = 0.5 * math.erfc(-high)
                    promoted, plain = (promoted * own, plain) if panel.promoted[trip, p] else (promoted, plain * own)
                new[trip, c, before, 0] = promoted * plain
                new[trip, c, before, 1] = plain
                if not before:
                    break
                before = (before - 1) & others
            chance *= new[trip, c, 0, 0]
        if bought:
            reached[0] = 1.0
            for decided in range(1, 2**count):
                chance = 0.0
                for c in range(count):
                    if decided >> c & 1:
                        rest = decided ^ 1 << c
                        chance += reached[rest] * choice[trip, rest, c] * new[trip, c, rest & bought, 0]
                reached[decided] = chance
        product *= chance
        if product < 1e-100:
            if product < 1e-300:
                return -1e300
            total = total + math.log(product)
            product = 1.0
    return total + math.log(product)


@compiled
def _sweep(panel: Panel, state: tuple, prior: tuple, factors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One move of each block of each household. Returns which were accepted."""
    values, logs, cache, copies = state
    mean, precision = prior
    edges = panel.ends[0], panel.ends[2], panel.ends[3], panel.ends[7]
    accepted = np.zeros((len(values), 3))
    moved = np.empty(len(mean))
    noise = np.empty(len(mean))
    for home in range(len(values)):
        for block in range(3):
            for at in range(len(mean)):
                moved[at] = values[home, at]
            for row in range(edges[block], edges[block + 1]):
                noise[row] = rng.standard_normal()
                for column in range(edges[block], row + 1):
                    moved[row] += factors[home, row, column] * noise[column]
            change = 0.0
            for row in range(edges[block], edges[block + 1]):
                for at in range(len(mean)):
                    middle = (moved[at] + values[home, at]) / 2 - mean[at]
                    change -= (moved[row] - values[home, row]) * precision[row, at] * middle
            proposed = _log_likelihood(panel, home, moved, cache, copies[home], block)
            if rng.standard_exponential() > logs[home] - proposed - change:
                for at in range(len(mean)):
                    values[home, at] = moved[at]
                logs[home] = proposed
                accepted[home, block] = 1.0
                copies[home, 0] ^= block == _STOCK
                copies[home, 1] ^= 1
    return accepted


def _state(panel: Panel, values: np.ndarray) -> tuple:
    trips, count = panel.volume.shape
    products = len(panel.size)
    shapes = (count,), (products, 2), (2**count, count), (count, 2**count, 2)
    cache = Cache(*(np.zeros((2, trips, *shape)) for shape in shapes))
    copies = np.zeros((len(values), 2), dtype=int)
    logs = np.array([_log_likelihood(panel, at, own, cache, copies[at], _STOCK) for at, own in enumerate(values)])
    return values.copy(), logs, cache, 1 - copies


def log_likelihoods(panel: Panel, values: np.ndarray) -> np.ndarray:
    """Each household's, from (household, parameter)."""
    return _state(panel, values)[1]


def _information(panel: Panel, state: tuple, edges: np.ndarray) -> np.ndarray:
    """Minus each household's Hessian within each block, by finite differences, made positive semi-definite."""
    values, logs, cache, copies = state
    step = 1e-4
    found = np.zeros((*values.shape, values.shape[1]))
    eye = step * np.eye(values.shape[1])

    def rise(block: int, move: np.ndarray) -> np.ndarray:
        return [
            _log_likelihood(panel, at, own + move, cache, copies[at], block) for at, own in enumerate(values)
        ] - logs

    for block, (start, stop) in enumerate(itertools.pairwise(edges)):
        alone = {at: rise(block, eye[at]) for at in range(start, stop)}
        for a, b in itertools.combinations_with_replacement(range(start, stop), 2):
            found[:, a, b] = found[:, b, a] = (alone[a] + alone[b] - rise(block, eye[a] + eye[b])) / step**2
    roots, axes = np.linalg.eigh(found)
    return (axes * np.maximum(roots, 0)[:, None]) @ axes.mT


def metropolis_within_gibbs(
    panel: Panel, starts: np.ndarray, seed: int, seconds: float | Allowance, priors: str
) -> np.ndarray:
    """(chain, draw, means and then scales), from each chain's (household, parameter).

    `priors` are "default", "paper", or "narrow" for the paper's with N(0, 1) means.
    """
    edges = panel.ends[[0, 2, 3, 7]]
    block = np.repeat(range(3), np.diff(edges))
    together = block == block[:, None]
    defaults = population_by_hand.separate(np.repeat(_DEFAULT_PRIORS, np.diff(panel.ends), axis=0))
    paper = population_by_hand.conjugate
    population = {"paper": paper, "narrow": partial(paper, spread=1.0), "default": defaults}[priors]

    def chain(index: int, adapting: Callable[[], bool]) -> Iterator[np.ndarray]:
        rng = np.random.default_rng([seed, index])
        state = _state(panel, starts[index])
        values = state[0]
        stretch = 2.38 / np.sqrt(np.diff(edges)) * np.ones((len(state[0]), 1))
        mean, covariance = population(values, np.cov(values.T), rng)
        precision = np.linalg.inv(covariance)
        information = usual = 0.0
        for round_ in itertools.count(1):
            if round_ == 1 or adapting():
                if round_.bit_count() == 1 and round_ != 2:
                    information += (_information(panel, state, edges) - information) / max(round_.bit_length() - 1, 1)
                usual += (precision - usual) / round_
                factors = stretch[:, block, None] * np.linalg.cholesky(np.linalg.inv((information + usual) * together))
            draws = []
            accepted = 0.0
            for _ in range(_SWEEPS):
                accepted += _sweep(panel, state, (mean, precision), factors, rng) / _SWEEPS
                mean, covariance = population(values, covariance, rng)
                precision = np.linalg.inv(covariance)
                draws.append(np.r_[mean, np.sqrt(np.diag(covariance))])
            stretch *= np.exp(2 * (accepted - 0.26) / round_**0.7)
            yield np.array(draws[::4])

    return run_for(chain, len(starts), seconds)
