"""What each member last watched, within the fitted occasions and in new ones that follow them."""

import numpy as np
import pandas as pd

from zoo.coviewing.data.reading import Data
from zoo.coviewing.density import audiences
from zoo.errors import InputError
from zoo.tables import find_labels

READINGS = ("viewing", "period")


def new_days(data: Data) -> np.ndarray:
    """The occasions that open a day, other than a household's first."""
    day = data.column("day")
    if day is None:
        return np.zeros(len(data), dtype=bool)
    return np.r_[False, (day[1:] != day[:-1]) & (np.diff(data.household) == 0)]


def genres_watched(data: Data) -> np.ndarray:
    """(occasion, member): the genre that each watched, on either set, or -1."""
    inside = audiences.membership(len(data.members)).astype(bool)
    watched = np.array(-1)
    for audience, genre in data.sets:
        watched = np.where(inside[audience], genre[:, None], watched)
    return watched


def _after_each(data: Data, reading: str, opening: np.ndarray) -> np.ndarray:
    """(occasion, member): the last genre once the occasion is over, or -1."""
    watched = genres_watched(data)
    if reading == "period":
        return watched
    latest = np.maximum.accumulate(np.where(watched >= 0, np.arange(len(watched))[:, None], -1), axis=0)
    own = latest >= data.starts[data.household, None]
    return np.where(own, np.take_along_axis(watched, latest, axis=0), opening[data.household])


def _times(data: Data, household: np.ndarray) -> pd.DataFrame:
    columns = {"household": household, "day": data.column("day"), "occasion": data.column("occasion")}
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None})


def _with_history(data: Data) -> pd.DataFrame:
    """New and fitted occasions in one order of time. Fitted ones have their `row`, and come second in a tie."""
    assert data.history is not None
    past = _times(data.history, data.history.household).assign(row=np.arange(len(data.history.household)))
    new = _times(data, find_labels(data.households, data.history.households)[data.household]).assign(row=-1)
    for name in new.columns[1:-1]:
        if len({frame[name].dtype.kind.replace("i", "f") for frame in (past, new)}) > 1:
            raise InputError(f"The {name}s are written differently from the fitted ones. Use the same kind of value.")
    both = pd.concat([new, past], ignore_index=True)
    return both.sort_values(list(both.columns))


def already_fitted(data: Data) -> int:
    """How many of these new occasions the fit has seen."""
    both = _with_history(data).query("household >= 0")
    return int(both.drop(columns="row").duplicated().sum())


def opening_state(data: Data, reading: str) -> np.ndarray:
    """(household, member): a known household takes up where its fitted occasions before these left off."""
    opening = np.full(data.present.shape, -1)
    if data.history is None:
        return opening
    both = _with_history(data)
    first = both.loc[data.starts[:-1]]
    before = both.shift(1).loc[data.starts[:-1]]
    follows = (before["household"] == first["household"]) & (before["row"] >= 0)
    if reading == "period" and "day" in both:
        follows &= before["day"] == first["day"]
    after = _after_each(data.history, reading, np.full(data.history.present.shape, -1))
    opening[follows] = after[before["row"][follows].astype(int)]
    return opening


def last_genres(data: Data, reading: str) -> np.ndarray:
    """(occasion, member): the genre of the member's latest "viewing", or of the previous "period"; or -1."""
    opening = opening_state(data, reading)
    last = np.roll(_after_each(data, reading, opening), 1, axis=0)
    last[data.starts[:-1]] = opening
    if reading == "period":
        last[new_days(data)] = -1
    return last


def set_was_on(previous: np.ndarray) -> np.ndarray:
    """From the genre that each member watched on the previous occasion, or -1, along the last axis."""
    return np.max(previous, axis=-1) >= 0


def outcome_counts(data: Data) -> np.ndarray:
    """(household, audience, genre), with "off" in the place (0, 0). Each set that is on counts once."""
    counts = np.zeros((len(data.households), 2 ** len(data.members), len(data.genres)))
    np.add.at(counts, (data.household, data.audience, np.maximum(data.genre, 0)), 1)
    both = data.second_genre >= 0
    np.add.at(counts, (data.household[both], data.second_audience[both], data.second_genre[both]), 1)
    return counts
