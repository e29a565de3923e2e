"""The negative control: families whose members watched at different times or in different homes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from zoo.coviewing.data import watching
from zoo.coviewing.data.reading import Data, rebuild
from zoo.coviewing.density import context
from zoo.coviewing.density.states import genres_watched
from zoo.errors import InputError
from zoo.results.contents import data_of
from zoo.spec import NegativeControl

_WEEK = 7


def _rows_with(keys: list[np.ndarray], wanted: list[np.ndarray]) -> np.ndarray:
    """The row that has each of the `wanted` keys, or -1."""
    return pd.MultiIndex.from_arrays(keys).get_indexer(pd.MultiIndex.from_arrays(wanted))


def _from_other_days(data: Data, day: np.ndarray, time: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(occasion, member): the row that each member's viewing is taken from, in the same home at the same time of day.

    Each member's days go round by a different number, which is of whole weeks if the home has enough.
    """
    members = len(data.members)
    place = pd.Series(day).groupby(data.household).rank(method="dense").to_numpy(int) - 1
    days = np.maximum.reduceat(place, data.starts[:-1]) + 1
    step = np.where(days >= _WEEK * members, _WEEK, 1)
    shifts = np.zeros(data.present.shape, dtype=int)
    for home in np.flatnonzero(days >= members):
        shifts[home] = step[home] * rng.choice(days[home] // step[home], members, replace=False)
    shifts -= shifts[:, :1]
    wanted = (place[:, None] + shifts[data.household]) % days[data.household, None]
    keys = [data.household, place, time]
    donors = np.column_stack([_rows_with(keys, [data.household, other_day, time]) for other_day in wanted.T])
    return np.where(days[data.household, None] >= members, donors, -1)


def _from_other_homes(data: Data, rng: np.random.Generator) -> np.ndarray:
    """The same, on the same occasion in homes that have the same members and watch about as much."""
    viewing = np.bincount(data.household, data.viewers > 0) / np.diff(data.starts)
    rank = viewing.argsort().argsort() + rng.normal(size=len(viewing))  # so that another seed matches them otherwise
    other_home = np.full(data.present.shape, -1)
    for has in np.unique(data.present, axis=0):
        homes = np.flatnonzero((data.present == has).all(axis=1))
        homes = homes[rank[homes].argsort()]
        if len(homes) >= has.sum():
            for stratum in np.array_split(homes, len(homes) // has.sum()):
                for turn, member in enumerate(np.flatnonzero(has)):
                    other_home[stratum, member] = np.roll(stratum, turn)
    when = [column for column in map(data.column, ("day", "occasion")) if column is not None]
    return np.column_stack(
        [_rows_with([data.household, *when], [home, *when]) for home in other_home[data.household].T]
    )


def _recombined(data: Data, donors: np.ndarray) -> Data:
    """With one set in each home, and without the occasions on which two members would need different genres.

    Independent members, on the occasions when they can share a set, follow the model with no interaction exactly.
    """
    settings = data.record.settings
    present = data.present[data.household]
    watched = np.where(present, np.take_along_axis(genres_watched(data), donors, axis=0), -1)
    genre = watched.max(axis=1)
    can_share = ((watched < 0) | (watched == genre[:, None])).all(axis=1)
    kept = can_share & ((donors >= 0) | ~present).all(axis=1)
    if not (genre[kept & (present.sum(axis=1) > 1)] >= 0).any():
        raise InputError(
            "This placebo needs as many days, with the same times, as there are members, or else as many households "
            "with the same members and occasions. Give coviewing.read more of either."
        )
    table = data.record.tables["viewing"].copy()
    table[settings["genre"]] = pd.Categorical.from_codes(genre, data.genres)
    table[data.members] = np.where(present, watched >= 0, np.nan)
    if data.available is not None:
        available = np.take_along_axis(data.available, donors, axis=0)
        table[watching.availability_columns(settings)] = np.where(present, available, np.nan)
    one_set = settings | {"second_genre": None, "sets": None}
    return rebuild(replace(data.record, tables=data.record.tables | {"viewing": table}, settings=one_set), kept)


def negative_control(fit: xr.DataTree, rng: np.random.Generator) -> NegativeControl:
    """Shifting days keeps each home's tastes and routine. Without days, other homes keep what all homes share."""
    data = data_of(fit)
    times = context.days_and_times(data)
    donors = None if times is None else _from_other_days(data, *times, rng)
    if donors is not None and (donors >= 0).all(axis=1).mean() > 0.5:
        description = "Each member's viewing is taken from a different day, in the same home and at the same time."
    else:
        donors = _from_other_homes(data, rng)
        description = "Each member's viewing is taken from a different home that watches as much, on the same occasion."
    return NegativeControl(_recombined(data, donors), description)
