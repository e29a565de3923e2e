"""Metropolis-within-Gibbs for partners in numba, under our default priors. It shares no likelihood code with zoo/.

The model is specification II. Each member's parameters take a random-walk step from their own Hessian plus the
population's precision, adapted to accept a quarter. Equal days are counted once, only the member who moved has their
chances recomputed, and pairs use equation 3. The population's parameters take three Metropolis steps each, on
sufficient statistics, which is nearly as good as Gibbs. A member's parameters are in the order of BLOCKS.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np

from benchmarks.opponents.timed_chains import Allowance, run_for

compiled = numba.njit(nogil=True, fastmath=True, error_model="numpy")
BLOCKS = ("taste", "log_partner_effect", "log_decay", "log_price_sensitivity", "utility")
_SWEEPS = 100
_THIN = 5


class Panel(NamedTuple):
    first_member: np.ndarray  # group g has the members from first_member[g] up to first_member[g + 1]
    first_day: np.ndarray  # and likewise the kinds of day
    covariates: np.ndarray  # (kind, term), the price first; members share them
    counts: np.ndarray  # (kind, set of buyers)
    company: np.ndarray  # (member, set of buyers): how many partners are in it
    average: np.ndarray  # (term,)
    prior: np.ndarray  # (3, parameter): the means' centres and SDs, and the scales' SDs


def arrange(data: Any) -> Panel:
    size = data.sizes.max()
    rows = data.covariates
    assert data.price == 0 and (rows == rows[data.first_row][data.row_occasion]).all()
    kinds, kind = np.unique(np.c_[data.group, rows[data.first_row]], axis=0, return_inverse=True)
    seat = np.arange(len(data.members)) - data.first_member[data.member_group]
    counts = np.zeros((len(kinds), 2**size))
    np.add.at(counts, (kind, np.add.reduceat(data.purchased * 2 ** seat[data.row_member], data.first_row)), 1)
    company = data.links @ (np.arange(2**size) >> seat[:, None] & 1)
    spread = rows.std(axis=0)
    prior = [(-2, 2, 1.5), (0, 1.25, 0.5), (-0.5, 0.75, 0.35), (-1.5 - math.log(spread[0]), 1, 0.5)]
    prior += [(0, 1 / each, 0.5 / each) for each in spread[1:]]
    days = np.searchsorted(kinds[:, 0], np.arange(len(data.groups) + 1))
    first = np.r_[0, np.cumsum(data.sizes)]
    return Panel(first, days, kinds[:, 1:].copy(), counts, company, rows.mean(axis=0), np.array(prior).T.copy())


@compiled
def _fill(panel: Panel, group: int, seat: int, own: np.ndarray, chances: np.ndarray, odds: np.ndarray) -> None:
    """chances[kind, seat, partners buying]"""
    size = panel.first_member[group + 1] - panel.first_member[group]
    step = math.exp(own[1])
    decay = math.exp(own[2]) if size > 2 else 0.0
    slope = math.exp(own[3])
    odds[0] = 1.0
    for partners in range(1, size):
        odds[partners] = odds[partners - 1] * math.exp(-step)
        step = step * decay
    for kind in range(panel.first_day[group], panel.first_day[group + 1]):
        value = own[0] - slope * panel.covariates[kind, 0]
        for term in range(1, panel.covariates.shape[1]):
            value += own[3 + term] * panel.covariates[kind, term]
        against = math.exp(-value)
        for partners in range(size):
            chances[kind, seat, partners] = 1 / (1 + against * odds[partners])


@compiled
def _log_likelihood(panel: Panel, group: int, chances: np.ndarray, work: np.ndarray) -> float:
    first = panel.first_member[group]
    total = 0.0
    product = 1.0
    size = panel.first_member[group + 1] - first
    for kind in range(panel.first_day[group], panel.first_day[group + 1]):
        if size == 2 and panel.company[first, 2]:
            work[0, 3] = chances[kind, 0, 1] * chances[kind, 1, 1]
            work[0, 1] = chances[kind, 0, 0] * (1 - chances[kind, 1, 1])
            work[0, 2] = chances[kind, 1, 0] * (1 - chances[kind, 0, 1])
            work[0, 0] = 1 - work[0, 1] - work[0, 2] - work[0, 3]
        else:
            for buyers in range(2**size):
                work[0, buyers] = 1.0
            for buyers in range(2**size - 1, 0, -1):
                work[1, 0] = work[0, buyers]
                work[2, 0] = buyers
                filled = 1
                for seat in range(size):
                    if buyers >> seat & 1:
                        own = chances[kind, seat, panel.company[first + seat, buyers]]
                        for at in range(filled):
                            work[1, filled + at], work[2, filled + at] = work[1, at] * own, work[2, at] - (1 << seat)
                            work[0, int(work[2, filled + at])] -= work[1, filled + at]
                        filled *= 2
                work[0, buyers] = work[1, filled - 1]
        for buyers in range(2**size):
            count = panel.counts[kind, buyers]
            chance = work[0, buyers]
            if count and not 1e-30 < chance <= 1:
                return -1e300
            if count > 3:
                total += count * math.log(chance)
            elif count:  # rare outcomes share a logarithm
                product *= chance if count == 1 else chance * chance if count == 2 else chance * chance * chance
                if product < 1e-200:
                    total = total + math.log(product)
                    product = 1.0
    return total + math.log(product)


@compiled
def _refreshed(panel: Panel, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sets = panel.counts.shape[1]
    chances = np.zeros((len(panel.counts), int(math.log2(sets)), int(math.log2(sets))))
    work = np.empty((3, sets))
    logs = np.empty(len(panel.first_member) - 1)
    for group in range(len(logs)):
        for member in range(panel.first_member[group], panel.first_member[group + 1]):
            _fill(panel, group, member - panel.first_member[group], values[member], chances, work[1])
        logs[group] = _log_likelihood(panel, group, chances, work)
    return logs, chances


@compiled
def _step(information: np.ndarray, scale: np.ndarray, root: np.ndarray, step: np.ndarray, rng: Any) -> None:
    """A draw whose precision is the information plus the population's as it is now, so that it follows a funnel."""
    for row in range(len(scale)):
        for column in range(row + 1):
            rest = information[row, column] + (1 / scale[row] ** 2 if row == column else 0.0)
            for at in range(column):
                rest -= root[row, at] * root[column, at]
            root[row, column] = 1 / math.sqrt(rest) if row == column else rest * root[column, column]
    for row in range(len(scale) - 1, -1, -1):
        rest = rng.standard_normal()
        for at in range(row + 1, len(scale)):
            rest -= root[at, row] * step[at]
        step[row] = rest * root[row, row]


@compiled
def _move_members(
    panel: Panel, state: tuple, information: np.ndarray, stretch: np.ndarray, accepted: np.ndarray, rng: Any
) -> None:
    values, logs, chances, mean, scale, homophily = state
    moved = np.empty(len(mean))
    root = np.empty(information.shape[1:])
    work = np.empty((3, panel.counts.shape[1]))
    kept = np.empty((len(chances), chances.shape[2]))
    shared = homophily[0]
    for group in range(len(logs)):
        first = panel.first_member[group]
        size = panel.first_member[group + 1] - panel.first_member[group]
        weight = shared / (1 + (size - 2) * shared) if size > 1 else 0.0
        for member in range(first, first + size):
            seat = member - first
            others = mean[0] - values[member, 0]
            change = 0.0
            for each in range(first, first + size):
                others += values[each, 0] - mean[0]
            _step(information[member], scale, root, moved, rng)
            for row in range(len(mean)):
                moved[row] = values[member, row] + stretch[member] * moved[row]
                centre = mean[row] + (weight * others if row == 0 else 0.0)
                variance = scale[row] ** 2 * (1 - (size - 1) * shared * weight if row == 0 else 1.0)
                change -= ((moved[row] - centre) ** 2 - (values[member, row] - centre) ** 2) / (2 * variance)
            for kind in range(panel.first_day[group], panel.first_day[group + 1]):
                for partners in range(size):
                    kept[kind, partners] = chances[kind, seat, partners]
            _fill(panel, group, seat, moved, chances, work[1])
            proposed = _log_likelihood(panel, group, chances, work)
            if rng.standard_exponential() > logs[group] - proposed - change:
                logs[group] = proposed
                accepted[member] = accepted[member] + 1
                for row in range(len(mean)):
                    values[member, row] = moved[row]
                continue
            for kind in range(panel.first_day[group], panel.first_day[group + 1]):
                for partners in range(size):
                    chances[kind, seat, partners] = kept[kind, partners]


@compiled
def _log_population(panel: Panel, sums: tuple, point: np.ndarray) -> float:
    """`point` is the means, the scales and the homophily. Tastes enter by the sums of their groups, size by size."""
    totals, squares, by_size = sums
    count = len(panel.prior[0])
    mean = point[:count]
    scale = point[count:-1]
    shared = point[-1]
    members = panel.first_member[-1]
    if not 0 < shared < 1 or scale.min() <= 0:
        return -1e300
    usual = -math.exp(mean[3] + scale[3] ** 2 / 2) * panel.average[0]
    for term in range(1, len(panel.average)):
        usual += mean[3 + term] * panel.average[term]
    total = 0.5 * math.log(shared * (1 - shared))
    for row in range(count):
        scatter = squares[row] - 2 * mean[row] * totals[row] + members * mean[row] ** 2
        if row == 0:
            for size in range(1, len(by_size)):
                groups = by_size[size, 0]
                summed = by_size[size, 1]
                squared = by_size[size, 2]
                together = squared - 2 * size * mean[0] * summed + groups * (size * mean[0]) ** 2
                scatter -= shared / (1 + (size - 1) * shared) * together
                total -= groups / 2 * ((size - 1) * math.log(1 - shared) + math.log(1 + (size - 1) * shared))
            scatter /= 1 - shared
        total -= members * math.log(scale[row]) + scatter / (2 * scale[row] ** 2)
        total -= ((mean[row] + usual * (row == 0) - panel.prior[0, row]) / panel.prior[1, row]) ** 2 / 2
        total -= (scale[row] / panel.prior[2, row]) ** 2 / 2
    return total


@compiled
def _move_population(panel: Panel, state: tuple, rng: Any) -> np.ndarray:
    values, _, _, mean, scale, homophily = state
    by_size = np.zeros((int(math.log2(panel.counts.shape[1])) + 1, 3))
    count = len(mean)
    for group in range(len(panel.first_member) - 1):
        first = panel.first_member[group]
        last = panel.first_member[group + 1]
        summed = values[first:last, 0].sum()
        for at, each in enumerate((1.0, summed, summed**2)):
            by_size[last - first, at] += each
    sums = (values.sum(axis=0), (values * values).sum(axis=0), by_size)
    point = np.concatenate((mean, scale, homophily))
    current = _log_population(panel, sums, point)
    for at in range(len(point)):
        width = 2.4 / math.sqrt(len(values) * (1 + (count <= at < 2 * count)))
        for _ in range(3):
            # A scale moves on its log, which brings its Jacobian.
            old = point[at]
            step = width * rng.standard_normal()
            is_scale = count <= at < 2 * count
            point[at] = old * math.exp(step) if is_scale else old + step * (point[count + at] if at < count else 1.0)
            proposed = _log_population(panel, sums, point)
            if rng.standard_exponential() > current - proposed - step * is_scale:
                current = proposed
            else:
                point[at] = old
    mean[:] = point[:count]
    scale[:] = point[count:-1]
    homophily[0] = point[-1]
    return point


@compiled
def _run(panel: Panel, state: tuple, information: np.ndarray, stretch: np.ndarray, rng: Any) -> tuple:
    accepted = np.zeros(len(stretch))
    draws = np.empty((_SWEEPS // _THIN, 2 * len(state[3]) + 1))
    for sweep in range(_SWEEPS):
        _move_members(panel, state, information, stretch, accepted, rng)
        draws[sweep // _THIN] = _move_population(panel, state, rng)
    return draws, accepted / _SWEEPS


def log_likelihoods(panel: Panel, values: np.ndarray) -> np.ndarray:
    """Each group's, from (member, parameter)."""
    return _refreshed(panel, values)[0]


def _information(panel: Panel, values: np.ndarray) -> np.ndarray:
    """Minus each member's Hessian, by finite differences, made positive semi-definite."""
    sizes = np.diff(panel.first_member)
    step = 1e-4
    count = values.shape[1]
    seats = np.arange(len(values)) - panel.first_member[:-1].repeat(sizes)
    found = np.zeros((*values.shape, count))
    logs = log_likelihoods(panel, values)
    eye = step * np.eye(count)

    def rise(moving: np.ndarray, move: np.ndarray) -> np.ndarray:
        return (log_likelihoods(panel, values + moving[:, None] * move) - logs).repeat(sizes)[moving]

    for moving in seats == np.arange(sizes.max())[:, None]:
        alone = [rise(moving, each) for each in eye]
        for a, b in itertools.combinations_with_replacement(range(count), 2):
            found[moving, a, b] = found[moving, b, a] = (alone[a] + alone[b] - rise(moving, eye[a] + eye[b])) / step**2
    roots, axes = np.linalg.eigh(found)
    return (axes * np.maximum(roots, 0)[:, None]) @ axes.mT


def metropolis_within_gibbs(
    panel: Panel, members: np.ndarray, population: np.ndarray, seed: int, seconds: float | Allowance
) -> np.ndarray:
    """(chain, draw, means and scales and homophily), from each chain's (member, parameter) and such a draw."""
    count = members.shape[-1]

    def chain(index: int, adapting: Callable[[], bool]) -> Iterator[np.ndarray]:
        rng = np.random.default_rng([seed, index])
        values = members[index].copy()
        state = values, *_refreshed(panel, values), *np.split(population[index].copy(), [count, 2 * count])
        stretch = np.full(len(values), 2.38 / math.sqrt(count))
        information = 0.0
        for round_ in itertools.count(1):
            tuning = round_ == 1 or adapting()
            if tuning and round_.bit_count() == 1:
                information += (_information(panel, values) - information) / round_.bit_length()
            draws, accepted = _run(panel, state, information, stretch, rng)
            stretch *= np.exp(tuning * 2 * (accepted - 0.27) / round_**0.7)
            yield draws

    return run_for(chain, len(members), seconds)
