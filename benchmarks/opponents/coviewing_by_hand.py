"""The coviewing paper's sampler (Appendix B) in numba, under its priors. It shares no code with zoo/.

Random-walk Metropolis for each household, conjugate Gibbs for the population. It moves one genre's
parameters at a time, proposes from that household's own Hessian plus the population's precision, adapts each
step to accept a quarter, and recomputes only the genre that moved. Equal rows are counted once, and absent
members cost nothing. A household's parameters are (genre, [preference, habit, interaction]).
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd

from benchmarks.opponents.timed_chains import Allowance, run_for

compiled = numba.njit(nogil=True, fastmath=True, error_model="numpy")
inlined = numba.njit(nogil=True, fastmath=True, error_model="numpy", inline="always")
_THIN = 4  # far below the autocorrelation time


class Panel(NamedTuple):
    features: np.ndarray  # (pattern of last, audience, parameter): 0 or 1
    pair_place: np.ndarray  # (member, member): the place of their interaction
    members: np.ndarray  # (household,): a bit for each member present
    active: np.ndarray  # (household, parameter): the places of its parameters, then -1
    sizes: np.ndarray  # (household,): how many parameters it has for each genre
    totals: np.ndarray  # (household, genre, parameter): the sum of the features of what was watched
    starts: np.ndarray  # household h has the states from starts[h] up to starts[h + 1]
    patterns: np.ndarray  # (genre, state)
    visits: np.ndarray  # (state,)
    used: np.ndarray  # (household, genre, pattern): whether any state has it


def collapse(viewing: pd.DataFrame, members: list[str], genres: list[str]) -> Panel:
    count = len(members)
    pairs = list(itertools.combinations(range(len(members)), 2))
    bits = np.array([[audience >> member & 1 for member in range(count)] for audience in range(2**count)])
    features = np.array([[[*z, *(z * last), *(z[i] * z[j] for i, j in pairs)] for z in bits] for last in bits], float)
    pair_place = np.zeros((count, count), dtype=int)
    pair_place[tuple(np.transpose(pairs))] = 2 * count + np.arange(len(pairs))
    home = pd.factorize(viewing["household"])[0]
    genre = pd.Categorical(viewing["genre"], genres).codes
    flags = viewing[members].astype(float)
    present = flags.notna().groupby(home).any().to_numpy() @ 2 ** np.arange(count)
    last = flags.where(flags == 1).mul(genre, axis=0).groupby(home).ffill().groupby(home).shift().to_numpy()
    patterns = np.stack([(last == each) @ 2 ** np.arange(count) for each in range(len(genres))], axis=1)
    audience = (flags == 1).to_numpy() @ 2 ** np.arange(count)
    on = np.flatnonzero(genre >= 0)
    totals = np.zeros((len(present), len(genres), features.shape[-1]))
    np.add.at(totals, (home[on], genre[on]), features[patterns[on, genre[on]], audience[on]])
    states, visits = np.unique(np.c_[home, patterns], axis=0, return_counts=True)
    used = np.zeros((len(present), len(genres), 2**count), dtype=bool)
    used[states[:, :1], np.arange(len(genres)), states[:, 1:]] = True
    exists = features[-1, present] > 0
    active = np.where(np.sort(~exists), -1, np.argsort(~exists, kind="stable"))
    starts = np.searchsorted(states[:, 0], np.arange(len(present) + 1))
    return Panel(
        features,
        pair_place,
        present,
        active,
        exists.sum(axis=1),
        totals,
        starts,
        states[:, 1:].T.copy(),
        visits * 1.0,
        used,
    )


@inlined
def _fill_sums(panel: Panel, home: int, genre: int, powers: np.ndarray, work: np.ndarray, sums: np.ndarray) -> None:
    """A genre's total weight under each pattern in use, from the exponentials of its parameters."""
    count = len(panel.pair_place)
    audiences = len(sums)
    work[0, 0] = 1.0
    for member in range(count):
        own = powers[member] if panel.members[home] >> member & 1 else 0.0
        for rest in range(1 << member):
            weight = work[0, rest] * own
            for other in range(member):
                if rest >> other & 1:
                    weight *= powers[panel.pair_place[other, member]]
            work[0, rest + (1 << member)] = weight
            work[1, rest + (1 << member)] = (work[1, rest] if rest else 1.0) * powers[count + member]
    work[1, 0] = 1.0
    for pattern in range(audiences):
        if panel.used[home, genre, pattern]:
            total = 0.0
            for audience in range(1, audiences):
                total += work[0, audience] * work[1, audience & pattern]
            sums[pattern] = total


@compiled
def _information(panel: Panel, values: np.ndarray) -> np.ndarray:
    """Minus the Hessian of each household's log-likelihood in each genre's parameters."""
    homes, genres, size = values.shape
    result = np.zeros((homes, genres, size, size))
    audiences = len(panel.features)
    weights = np.zeros((genres, audiences))
    mean = np.zeros(size)
    for home in range(homes):
        for state in range(panel.starts[home], panel.starts[home + 1]):
            total = 1.0
            for genre in range(genres):
                for audience in range(1, audiences):
                    index = 0.0
                    for at in range(size):
                        index += panel.features[panel.patterns[genre, state], audience, at] * values[home, genre, at]
                    weights[genre, audience] = math.exp(index) if audience & ~panel.members[home] == 0 else 0.0
                    total += weights[genre, audience]
            for genre in range(genres):
                x = panel.features[panel.patterns[genre, state]]
                for at in range(size):
                    mean[at] = 0.0
                    for audience in range(1, audiences):
                        mean[at] += weights[genre, audience] / total * x[audience, at]
                for a in range(size):
                    for b in range(size):
                        second = 0.0
                        for audience in range(1, audiences):
                            second += weights[genre, audience] / total * x[audience, a] * x[audience, b]
                        result[home, genre, a, b] += panel.visits[state] * (second - mean[a] * mean[b])
    return result


@compiled
def _gibbs(panel: Panel, values: np.ndarray, mean: np.ndarray, variance: np.ndarray, rng: np.random.Generator) -> None:
    """Means N(0, 100) and variances inverse gamma(10, 10)."""
    homes, genres, size = values.shape
    moments = np.zeros((3, genres, size))
    for home in range(homes):
        for genre in range(genres):
            for at in panel.active[home, : panel.sizes[home]]:
                moments[0, genre, at] += 1
                moments[1, genre, at] += values[home, genre, at]
                moments[2, genre, at] += values[home, genre, at] ** 2
    for genre in range(genres):
        for at in range(size):
            count = moments[0, genre, at]
            total = moments[1, genre, at]
            squares = moments[2, genre, at]
            precision = count / variance[genre, at] + 0.01
            drawn = total / variance[genre, at] / precision + rng.standard_normal() / math.sqrt(precision)
            mean[genre, at] = drawn
            variance[genre, at] = (10 + (squares - 2 * drawn * total + count * drawn**2) / 2) / rng.standard_gamma(
                10 + count / 2
            )


@compiled
def _sweeps(panel: Panel, state: tuple, factors: np.ndarray, sweeps: int, rng: np.random.Generator) -> tuple:
    values, mean, variance = state
    homes, genres, size = values.shape
    audiences = len(panel.features)
    powers = np.exp(values)
    sums = np.zeros((homes, genres, audiences))
    totals = np.ones(len(panel.visits))
    work = np.zeros((2, audiences))
    new_sums = np.zeros(audiences)
    new_totals = np.zeros(len(panel.visits))
    noise = np.zeros(size)
    moved = np.zeros(size)
    moved_powers = np.ones(size)
    logs = np.zeros(homes)
    for home in range(homes):
        for genre in range(genres):
            _fill_sums(panel, home, genre, powers[home, genre], work, sums[home, genre])
        for at in range(panel.starts[home], panel.starts[home + 1]):
            for genre in range(genres):
                totals[at] += sums[home, genre, panel.patterns[genre, at]]
            logs[home] += panel.visits[at] * math.log(totals[at])
    accepted = np.zeros((homes, genres))
    draws = np.zeros((sweeps // _THIN, 2, genres, size))
    for sweep in range(sweeps):
        precision = 1 / variance
        for home in range(homes):
            first = panel.starts[home]
            stop = panel.starts[home + 1]
            for genre in range(genres):
                change = 0.0
                for row in range(panel.sizes[home]):
                    at = panel.active[home, row]
                    step = 0.0
                    noise[row] = rng.standard_normal()
                    for column in range(row + 1):
                        step += factors[home, genre, row, column] * noise[column]
                    moved[at] = values[home, genre, at] + step
                    moved_powers[at] = math.exp(moved[at])
                    change += step * (
                        panel.totals[home, genre, at] - (moved[at] - step / 2 - mean[genre, at]) * precision[genre, at]
                    )
                _fill_sums(panel, home, genre, moved_powers, work, new_sums)
                new_log = 0.0
                for at in range(first, stop):
                    pattern = panel.patterns[genre, at]
                    new_totals[at] = totals[at] + new_sums[pattern] - sums[home, genre, pattern]
                    new_log += panel.visits[at] * math.log(new_totals[at])
                if rng.standard_exponential() > new_log - logs[home] - change:
                    for row in range(panel.sizes[home]):
                        values[home, genre, panel.active[home, row]] = moved[panel.active[home, row]]
                    for pattern in range(audiences):
                        sums[home, genre, pattern] = new_sums[pattern]
                    for at in range(first, stop):
                        totals[at] = new_totals[at]
                    logs[home] = new_log
                    accepted[home, genre] += 1 / sweeps
        _gibbs(panel, values, mean, variance, rng)
        _keep(draws[sweep // _THIN], mean, variance)
    return draws, accepted


@compiled
def _keep(draw: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> None:
    for genre in range(mean.shape[0]):
        for at in range(mean.shape[1]):
            draw[0, genre, at] = mean[genre, at]
            draw[1, genre, at] = math.sqrt(variance[genre, at])


def _proposals(panel: Panel, information: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Cholesky factors over each household's own parameters, which come first."""
    covariance = np.linalg.inv(information + np.eye(variance.shape[-1]) / variance[..., None])
    rows = panel.active[:, None, :, None]
    real = (panel.active >= 0)[:, None, :, None]
    ordered = np.take_along_axis(np.take_along_axis(covariance, rows, 2), rows.swapaxes(2, 3), 3)
    return np.linalg.cholesky(np.where(real & real.swapaxes(2, 3), ordered, np.eye(variance.shape[-1])))


def metropolis_within_gibbs(panel: Panel, starts: list[tuple], seed: int, seconds: float | Allowance) -> np.ndarray:
    """(chain, draw, [mean, scale], genre, parameter), from each chain's (values, mean, scale)."""

    def chain(index: int, adapting: Callable[[], bool]) -> Iterator[np.ndarray]:
        rng = np.random.default_rng([seed, index])
        values, mean, scale = starts[index]
        state = np.where(np.isnan(values), 0.0, values).copy(), mean.copy(), (scale**2).copy()
        stretch = 2.38 / np.sqrt(panel.sizes)[:, None] * np.ones(mean.shape[0])
        information = variance = 0.0
        for round_ in itertools.count(1):
            if round_ == 1 or adapting():
                information += (_information(panel, state[0]) - information) / round_
                variance += (state[2] - variance) / round_
                factors = stretch[..., None, None] * _proposals(panel, information, variance)
            draws, accepted = _sweeps(panel, state, factors, 200, rng)
            stretch *= np.exp(2 * (accepted - 0.26) / round_)
            yield draws

    return run_for(chain, len(starts), seconds)
