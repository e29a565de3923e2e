"""A first-stage F that is not fooled by series that persist, or by stores that move together.

Two unrelated series that both drift look related, and the usual F takes that for strength. Here the regression is first
freed of its residual's autocorrelation (Prais-Winsten). What dependence remains is met by summing the scores over each
period (Driscoll and Kraay), and measuring their variance at low frequencies alone, by cosines (Lazarus, Lewis, Stock
and Watson). The statistic is Montiel Olea and Pflueger's effective F. Given other prices it is conditional on them, as
Sanderson and Windmeijer's is.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, linalg

from zoo.numerics.long_run import cosines_for
from zoo.tables.labels import natural_key

_FEWEST_PERIODS = 10  # for a part of the labels to be tried as time, unless no part has more
_ROUNDS = 4  # of estimating the autocorrelation
_MOST_PERSISTENT = 0.99


class Ordering(NamedTuple):
    period: np.ndarray  # each market's, counted from 0
    previous: np.ndarray  # the position of the market before it in its series, or -1


def orderings(labels: np.ndarray) -> list[Ordering]:
    """The ways in which markets may follow each other, from their sorted labels.

    A label such as "store 3, week 12" does not say which part is the time, so each is tried, with the rest as a series.
    """
    if isinstance(labels[0], str):
        parts = pd.Series(labels).astype(str).str.split(", ", expand=True).fillna("")
        codes = np.column_stack(
            [pd.Index(sorted({*parts[at]}, key=natural_key)).get_indexer(parts[at]) for at in parts]
        )
    elif isinstance(labels[0], tuple):
        codes = np.column_stack(pd.MultiIndex.from_tuples(labels).codes)
    else:
        codes = np.arange(len(labels))[:, None]
    levels = codes.max(axis=0) + 1
    ways = []
    for part in np.flatnonzero(levels >= min(_FEWEST_PERIODS, levels.max())):
        series = np.unique(np.where(np.arange(len(levels)) == part, 0, codes), axis=0, return_inverse=True)[1].ravel()
        order = np.lexsort([codes[:, part], series])
        previous = np.full(len(labels), -1)
        previous[order[1:]] = np.where(np.diff(series[order]) == 0, order[:-1], -1)
        ways.append(Ordering(codes[:, part], previous))
    return ways


def likeliest_ordering(labels: np.ndarray, terms: np.ndarray) -> Ordering:
    """The one along which centred terms, (market, ...), persist most, since that is where demand can mislead."""
    terms = terms.reshape(len(terms), -1)
    terms = _standardised(terms[:, terms.std(axis=0) > 0])

    def persistence(ordering: Ordering) -> float:
        follows = ordering.previous >= 0
        return float(np.sum(terms[follows] * terms[ordering.previous[follows]]))

    return max(orderings(labels), key=persistence)


def _beyond(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return values - columns @ np.linalg.lstsq(columns, values)[0]


def _standardised(columns: np.ndarray) -> np.ndarray:
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def _new_directions(instruments: np.ndarray, given: np.ndarray) -> np.ndarray:
    """An orthonormal basis for what the instruments add to the `given` columns."""
    basis, lengths, _ = linalg.svd(_beyond(instruments, given), full_matrices=False)
    return basis[:, lengths > 1e-7 * np.linalg.norm(instruments, 2)]


def _effective_f(prices: np.ndarray, instruments: np.ndarray, covariates: np.ndarray, ordering: Ordering) -> float:
    period, previous = ordering
    follows = previous >= 0
    terms = np.column_stack([covariates, instruments])
    persistence = 0.0

    def whitened(values: np.ndarray) -> np.ndarray:
        return np.where(follows[:, None], values - persistence * values[previous], np.sqrt(1 - persistence**2) * values)

    for round_ in range(_ROUNDS + 1):
        # By two-stage least squares, take from the price what the instruments do to it as they do to the others.
        slopes = np.linalg.lstsq(whitened(terms), whitened(prices))[0]
        given = np.column_stack([whitened(terms) @ slopes[:, 1:], whitened(covariates)])
        on_others = np.linalg.lstsq(given, whitened(prices)[:, 0])[0][: prices.shape[1] - 1]
        contrast = np.r_[1, -on_others]
        residual = (prices - terms @ slopes) @ contrast
        if round_ < _ROUNDS and follows.any():
            before = residual[previous[follows]]
            persistence = np.clip(residual[follows] @ before / (before @ before), 0, _MOST_PERSISTENT)

    basis = _new_directions(whitened(instruments), given)
    explained = np.sum((basis.T @ whitened(prices) @ contrast) ** 2)
    scores = pd.DataFrame(basis * whitened(residual[:, None])).groupby(period).sum().to_numpy()
    slowest = fft.dct(scores, axis=0, norm="ortho")[1 : cosines_for(len(scores)) + 1]
    small_sample = len(prices) / (len(prices) - np.linalg.matrix_rank(terms))
    return float(explained / (small_sample * len(scores) * np.mean(slowest**2, axis=0).sum()))


def robust_f(prices: np.ndarray, instruments: np.ndarray, covariates: np.ndarray, labels: np.ndarray) -> float:
    """The instruments' strength for the first price given the others, under the least favourable of the `orderings`.

    The arrays are (market, column), and no column is constant.
    """
    covariates = np.column_stack([np.ones(len(labels)), _standardised(covariates)])
    columns = _standardised(prices), _standardised(instruments), covariates
    return min(_effective_f(*columns, ordering) for ordering in orderings(labels))
