"""What each member last watched, and the counts that are all the likelihood needs of the rows."""

import numpy as np
import pandas as pd
from jax import Array
from jax.ops import segment_sum

from zoo.coviewing.data.reading import Data
from zoo.coviewing.density import audiences, batched, context
from zoo.coviewing.density.batched import UNAVAILABLE, Counts, InFull
from zoo.errors import InputError
from zoo.hierarchical.blocks import Batch, segments
from zoo.numerics.arrays import distinct_rows
from zoo.tables import find_labels

READINGS = ("viewing", "period")
_SHARED = ("timing", "shock_scale", "absence_scale", "context", "confounding")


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


def circumstances(data: Data, rows: slice | np.ndarray) -> list[np.ndarray]:
    """Who was available and whether there was a second set, as far as the data says."""
    return [each[rows] for each in (data.available, data.two_sets) if each is not None]


def _rounded_up(count: int) -> int:
    """Lengthening a list, with states never visited, lets panels of about one size share a compilation."""
    length = 1 << (count - 1).bit_length()
    return length * 3 // 4 if 64 < count <= length * 3 // 4 else length


def _arranged(unit: np.ndarray, in_segments: bool) -> np.ndarray:
    """(slot, segment): the state in each place, or -1, given each state's unit."""
    layout = segments(unit) if in_segments else np.arange(len(unit))[None]
    return np.pad(layout, ((0, 0), (0, _rounded_up(layout.shape[1]) - layout.shape[1])), constant_values=-1)


def _count(data: Data, reading: str, run: slice, terms: tuple[str, ...], has_absence: bool) -> Batch:
    members = len(data.members)
    genres = len(data.genres)
    rows = np.arange(run.start, run.stop)
    household = data.household[run]
    covariates = data.covariates[run]
    last = last_genres(data, reading)[run]
    firsts, unit = distinct_rows(household, covariates)
    owners = household[firsts]
    units = len(firsts)
    possible = audiences.possible(data.present[owners]) & (np.arange(2**members) > 0)

    previous = last_genres(data, "period")[run]
    was_on = set_was_on(previous) & has_absence
    available = np.ones(last.shape, dtype=bool) if data.available is None else data.available[run]
    last = np.where(available, last, -1)  # the habit of someone who is away makes no new state
    alike_in = [unit, last, *circumstances(data, run), was_on, *context.sources(data, terms, run, previous)]
    examples, state = distinct_rows(*alike_in)  # the first row in each state, and each row's state

    weight = data.weights[household]  # the likelihood is linear in the counts, so an occasion counts for this much
    outcomes = np.zeros((2**members, genres, units))
    watched = np.zeros((len(examples), members, genres))
    for audience, genre in ((audience[run], genre[run]) for audience, genre in data.sets):
        on = genre >= 0
        np.add.at(outcomes, (audience[on], genre[on], unit[on]), weight[on])
        row, member = np.nonzero(audiences.membership(members)[audience])
        np.add.at(watched, (state[row], member, genre[row]), weight[row])
    by_viewers = np.zeros((members + 1, len(examples) + 1))  # the last column serves the empty places
    np.add.at(by_viewers, (audiences.sizes(members)[data.viewers[run]], state), weight)

    standing = (last[examples, :, None] == np.arange(genres)).astype(np.int8)
    surroundings = context.covariates(data, terms, rows[examples], previous[examples])
    unit_starts = np.searchsorted(unit[examples], np.arange(units))
    repeats = np.add.reduceat(watched * standing, unit_starts)
    just_watched = previous[examples, :, None] == np.arange(genres)
    stays = np.add.reduceat(watched * just_watched, unit_starts)
    context_totals = np.add.reduceat(watched[..., None] * surroundings, unit_starts)
    standing[~available[examples]] = UNAVAILABLE

    is_in_full = bool(terms) or data.two_sets is not None
    layout = _arranged(unit[examples], is_in_full)
    placed = examples[layout.ravel()]
    standings = 2 if data.available is None else 3
    patterns = standings ** np.arange(members) @ standing[layout.ravel()]
    in_full = InFull(
        unit=unit[examples[layout[0]]],
        standing=standing[layout].transpose(2, 3, 0, 1),
        just_watched=just_watched[layout].transpose(2, 3, 0, 1),
        context=surroundings[layout].transpose(4, 2, 3, 0, 1),
        has_second=None if data.two_sets is None else data.two_sets[run][placed] * 1.0,
    )
    counts = Counts(
        covariates=covariates[firsts].T,
        possible=possible.T * 1.0,
        outcomes=outcomes,
        repeats=repeats.transpose(1, 2, 0),
        stays=stays.transpose(1, 2, 0),
        context=context_totals.transpose(3, 1, 2, 0),
        unit=np.tile(in_full.unit, len(layout)),
        places=((patterns * genres + np.arange(genres)) * units + unit[placed, None]).T,
        was_on=was_on[placed],
        visits=by_viewers.sum(axis=0)[layout.ravel()],
        visits_by_viewers=by_viewers[:, layout.ravel()],
        standings=standings,
        in_full=in_full if is_in_full else None,
    )
    return Batch(owners, counts)


def counted(
    data: Data, reading: str, run: slice = slice(None), terms: tuple[str, ...] = (), has_absence: bool = False
) -> Batch:
    """The rows of a run of households, counted once. States are one flat list, so that none is padded."""
    first, stop, _ = run.indices(len(data.households))
    if (key := (reading, first, stop, terms, has_absence)) not in data.cache:
        owners, counts = _count(data, reading, slice(*data.starts[[first, stop]]), terms, has_absence)
        data.cache[key] = Batch(owners - first, counts)
    return data.cache[key]


def log_likelihood(
    data: Data, reading: str, parameters: dict[str, Array], run: slice, terms: tuple[str, ...] = ()
) -> Array:
    """The weighted value for each of a run of households, which are the last axis of each parameter of their own.

    `terms` are the labels of the parameter `context`.
    """
    owners, counts = counted(data, reading, run, terms, "absence_scale" in parameters)
    if len(owners) == run.stop - run.start:
        return batched.log_likelihood(parameters, counts)
    # A household has a unit for each value of the covariates.
    by_unit = {name: each if name in _SHARED else each[..., owners] for name, each in parameters.items()}
    return segment_sum(batched.log_likelihood(by_unit, counts), owners, run.stop - run.start)


def outcome_counts(data: Data) -> np.ndarray:
    """(household, audience, genre), with "off" in the place (0, 0). Each set that is on counts once."""
    counts = np.zeros((len(data.households), 2 ** len(data.members), len(data.genres)))
    np.add.at(counts, (data.household, data.audience, np.maximum(data.genre, 0)), 1)
    both = data.second_genre >= 0
    np.add.at(counts, (data.household[both], data.second_audience[both], data.second_genre[both]), 1)
    return counts
