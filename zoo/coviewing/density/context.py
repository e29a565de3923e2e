"""Covariates that stand for shared causes which the table does not record, and are made from the viewing itself.

A spell is having watched on the previous occasion, and a show is the genre then watched. They carry whatever lasts
through an evening. A routine is how much more than usual a member watches a genre at this time on other days. The panel
is the same for other households on this very occasion. None is made from the outcome that it helps to explain.

A routine says more of when someone starts to watch than of when they stop, so in a spell it has a slope of its own.
That matters, since the model would take any misfit of a member's own chances for a sign of a shared cause.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.coviewing.data.reading import Data
from zoo.coviewing.density import audiences
from zoo.tables import find_labels

OWN_SPELL = "own spell"
OTHERS_SPELL = "others' spell"
OTHERS_SHOW = "others' show"  # a member's own is the site `staying`, which differs between households
OWN_ROUTINE = "own routine"
OTHERS_ROUTINE = "others' routine"
OWN_ROUTINE_IN_SPELL = "own routine in a spell"
OTHERS_ROUTINE_IN_SPELL = "others' routine in a spell"
PANEL = "panel"
_MOST_PARTS_OF_A_DAY = 24
_ROUNDED_TO = 0.5  # in log odds, so that many occasions are alike and are counted once


class Rhythms(NamedTuple):
    """Logs of rate ratios, (occasion, member and then genre): of each member's viewing, and of each genre's share."""

    routine: np.ndarray
    panel: np.ndarray


def days_and_times(data: Data) -> tuple[np.ndarray, np.ndarray] | None:
    """Each occasion's day and time of day, if the table has them."""
    day = data.column("day")
    occasion = data.column("occasion")
    assert occasion is not None
    if occasion.dtype.kind != "M":
        return None if day is None else (day, occasion)
    date = occasion.astype("datetime64[D]")
    return date if day is None else day, occasion - date


def _cells(*keys: np.ndarray) -> np.ndarray:
    """A number for each distinct combination."""
    return pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys))), sort=False).ngroup().to_numpy()


def _totals(values: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """From (row, column) to (cell, column)."""
    return np.column_stack([np.bincount(cell, column) for column in values.T])


def _rate_ratio(seen: np.ndarray, expected: np.ndarray, cell: np.ndarray, left_out: np.ndarray) -> np.ndarray:
    """(row, column): what was seen over what was expected in the row's cell, less the rows with its `left_out`.

    It is the gamma-Poisson empirical Bayes estimate, and is 1 if the cells differ by no more than chance.
    """
    seen_in_cell = _totals(seen, cell)
    expected_in_cell = _totals(expected, cell)
    by_chance = _totals(expected * np.maximum(1 - expected, 0), cell)  # each cell's variance
    excess = np.sum((seen_in_cell - expected_in_cell) ** 2 - by_chance)
    if excess <= 2 * np.sqrt(np.sum(2 * by_chance**2 + by_chance)):  # two of its standard errors
        return np.ones(seen.shape)
    prior_count = np.sum(expected_in_cell**2) / excess
    part = _cells(cell, left_out)
    seen_elsewhere = seen_in_cell[cell] - _totals(seen, part)[part]
    expected_elsewhere = expected_in_cell[cell] - _totals(expected, part)[part]
    return (prior_count + seen_elsewhere) / (prior_count + expected_elsewhere)


def _parts_of_the_day(times: np.ndarray, fitted: int) -> np.ndarray:
    """Runs of neighbouring times, set by the first `fitted` rows."""
    codes = pd.factorize(times, sort=True)[0]
    known = np.unique(codes[:fitted])
    rank = np.minimum(np.searchsorted(known, codes), len(known) - 1)
    return rank * _MOST_PARTS_OF_A_DAY // len(known)


def _log_ratios(data: Data, fitted: Data, seen: np.ndarray, could_be: np.ndarray) -> np.ndarray:
    """(routine or panel, occasion of `data`, column), from what was `seen` on the fitted occasions when it could be."""
    tables = [fitted]
    household = fitted.household
    usual_rate = (_totals(seen, household) + 0.5) / (_totals(could_be, household) + 1)
    expected = could_be * usual_rate[household]
    if data.history is not None:  # the new rows join the fitted ones, and add nothing to any total
        tables.append(data)
        household = np.r_[household, find_labels(data.households, fitted.households)[data.household]]
        seen, expected = (np.pad(values, ((0, len(data)), (0, 0))) for values in (seen, expected))
    routine = np.ones(seen.shape)
    if days_and_times(fitted) is None:
        moment = _cells(np.concatenate([table.column("occasion") for table in tables]))
    else:
        day, time = map(np.concatenate, zip(*map(days_and_times, tables), strict=True))
        part_of_day = _parts_of_the_day(time, len(fitted))
        own_day = _cells(household, day)
        routine = _rate_ratio(seen, expected, part_of_day, own_day)  # the whole panel's, and then the home's own
        routine *= _rate_ratio(seen, expected * routine, _cells(household, part_of_day), own_day)
        moment = _cells(day, time)
    panel = _rate_ratio(seen, expected * routine, moment, household)
    return np.log([routine[-len(data) :], panel[-len(data) :]])


def rhythms(data: Data) -> Rhythms:
    """New rows take theirs from the fitted viewing, so an occasion after it is an ordinary one for the panel."""
    if "rhythms" not in data.cache:
        fitted = data.history or data.replica_of or data
        watching = audiences.membership(len(data.members))[fitted.viewers]
        available = fitted.present[fitted.household] if fitted.available is None else fitted.available
        of_members = _log_ratios(data, fitted, watching, available) * data.present[data.household]
        showing = np.any([genre[:, None] == np.arange(len(data.genres)) for _, genre in fitted.sets], axis=0)
        of_genres = _log_ratios(data, fitted, showing, fitted.viewers[:, None] > 0) * (len(data.genres) > 1)
        steps = np.round(np.concatenate([of_members, of_genres], axis=-1) / _ROUNDED_TO)
        data.cache["rhythms"] = Rhythms(*(_ROUNDED_TO * steps).astype(np.float32))
    return data.cache["rhythms"]


def sources(data: Data, terms: Sequence[str]) -> list[np.ndarray]:
    """Besides the previous genres, the columns in which a household's rows must agree to have the same `covariates`."""
    columns = [rhythms(data).routine] if OWN_ROUTINE in terms else []
    return [*columns, rhythms(data).panel] if PANEL in terms else columns


def covariates(data: Data, terms: Sequence[str], rows: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """(..., row, member, genre, term), given the genre that each member watched on the `previous` occasion, or -1."""
    present = data.present[data.household[rows], :, None]
    others = np.maximum(present.sum(axis=1, keepdims=True) - 1, 1)

    def mean_of_others(values: np.ndarray) -> np.ndarray:
        return present * (values.sum(axis=-2, keepdims=True) - values) / others

    def by_member_and_genre(rhythm: np.ndarray) -> np.ndarray:
        of_members, of_genres = np.split(rhythm[rows], [len(data.members)], axis=1)
        return present * (of_members[:, :, None] + of_genres[:, None])

    spell = previous[..., None] >= 0
    show = previous[..., None] == np.arange(len(data.genres))
    makers: dict[str, Callable[[], np.ndarray]] = {
        OWN_SPELL: lambda: spell,
        OTHERS_SPELL: lambda: mean_of_others(spell),
        OTHERS_SHOW: lambda: mean_of_others(show),
        OWN_ROUTINE: lambda: by_member_and_genre(rhythms(data).routine),
        OTHERS_ROUTINE: lambda: mean_of_others(by_member_and_genre(rhythms(data).routine)),
        OWN_ROUTINE_IN_SPELL: lambda: spell * makers[OWN_ROUTINE](),
        OTHERS_ROUTINE_IN_SPELL: lambda: spell * makers[OTHERS_ROUTINE](),
        PANEL: lambda: by_member_and_genre(rhythms(data).panel),
    }
    stacked = np.empty((*show.shape, len(terms)))
    for at, term in enumerate(terms):
        stacked[..., at] = makers[term]()
    return stacked
