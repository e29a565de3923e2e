"""A table with one row per day, period and channel, to a grid."""

import calendar
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zoo.audience.data.grid import Grid
from zoo.errors import InputError, choose_from
from zoo.tables import Record, Source, Table, find_labels, open_table
from zoo.tables.times import evening_begins, local_times, moments, seconds_of

Settings = dict[str, Any]
_WEEKDAYS = {name[:length].lower(): at for at, name in enumerate(calendar.day_name) for length in (3, 4, 5, 9)}


def optional_column(table: Table, settings: Settings, name: str) -> str | None:
    """The column that the user named, or else one that has the setting's own name."""
    return settings[name] or (name if table.has(name) else None)


def times_of(table: Table, column: str) -> tuple[np.ndarray, bool]:
    """Each row's period as a number, and whether that is seconds by the clock."""
    when = moments(table, column, within_a_day=True)
    if when.dtype.kind == "M":
        table.fail_at_cell(column, 0, "has a date. Give the time of day alone, as in 20:15, or number the periods.")
    return (seconds_of(when), True) if when.dtype.kind == "U" else (when, False)


def _in_order(times: np.ndarray, clock: bool) -> np.ndarray:
    """The distinct periods. An evening that runs on past midnight ends with its small hours."""
    return np.roll(times, -np.searchsorted(times, evening_begins(times))) if clock else times


def check_small_hours(viewing: Table, settings: Settings) -> None:
    """A day with nothing but small hours shows that they stand under the date after their evening's."""
    day, days = viewing.labels(settings["day"])
    times, clock = times_of(viewing, settings["period"])
    evenings = np.bincount(day, times >= evening_begins(times) if clock else None)
    if not evenings.all():
        problem = f"{str(days[evenings.argmin()])!r} has only periods after midnight."
        remedy = "Give every period after midnight the day on which its evening began, in both tables."
        viewing.fail(f"{problem} {remedy}", settings["day"], day == evenings.argmin())


def dates_of(table: Table, column: str) -> np.ndarray | None:
    """The date of each of the days' labels. Days need not be dates, and then there are none."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        dates = local_times(table, column, None)[np.unique(table.labels(column)[0], return_index=True)[1]]
        return dates if dates.dtype.kind == "M" else None
    return None


def _days_of(table: Table, column: str, days: np.ndarray) -> np.ndarray:
    """Where each row's day is among the known ones, however the two tables spell a date."""
    codes, labels = table.labels(column)
    if (find_labels(labels, days) < 0).any() and (dates := dates_of(table, column)) is not None:
        listed = open_table(pd.DataFrame({column: pd.Categorical(days, days)}), [], date_format=table.date_format)
        if (known := dates_of(listed, column)) is not None and ((places := find_labels(dates, known)) >= 0).all():
            return places[codes]
    return positions_of(table, column, days, "is not a day of the fitted viewing.")


def order_of_days(viewing: Table, column: str, days: np.ndarray) -> np.ndarray:
    weekdays = [_WEEKDAYS.get(str(label).lower().rstrip("."), -1) for label in days]
    if min(weekdays) >= 0:
        return np.argsort(weekdays)
    dates = None if viewing.is_categorical(column) else dates_of(viewing, column)
    return np.arange(len(days)) if dates is None else np.argsort(dates, kind="stable")


def positions_of(table: Table, column: str, known: np.ndarray, problem: str) -> np.ndarray:
    """Where each row's label is among the known ones."""
    codes, labels = table.labels(column)
    places = find_labels(labels, known)
    if (places < 0).any():
        at = places.argmin()
        table.fail(f"{str(labels[at])!r} {problem} {choose_from(labels[at], known)}", column, codes == at)
    return places[codes]


def cells_of(table: Table, settings: Settings, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Each row's day, and its column of `grid.observed`."""
    day = _days_of(table, settings["day"], grid.days)
    times, clock = times_of(table, settings["period"])
    period = pd.Index(grid.times).get_indexer(times) if clock == grid.clock else np.full(len(times), -1)
    columns = np.zeros((len(grid.days), len(grid.times)), dtype=int)
    seen = np.nonzero(grid.observed >= 0)
    columns[seen[0], grid.observed[seen]] = seen[1]
    column = columns[day, period]
    if (unknown := (period < 0) | (grid.observed[day, column] != period)).any():
        that_day = grid.observed[day[unknown][0]]
        known = grid.periods[that_day[that_day >= 0]]
        problem = f"the fitted viewing has no such period on that day, only {known[0]} to {known[-1]}."
        table.fail(f"{problem} Write periods alike in both tables, or remove these rows.", settings["period"], unknown)
    return day, column


def open_schedule(source: Source, like: Record) -> Table:
    columns = [like.settings[name] for name in ("day", "period", "channel", "show")]
    return like.open(source, columns, "the schedule", columns[2:])


def rescheduled(grid: Grid, table: Table, settings: Settings) -> Grid:
    """The same days, periods, channels and shows, in this table's line-up."""
    day, column = cells_of(table, settings, grid)
    if not column.all():
        problem = "this period is the day's lead-in, which has no shows. Remove these rows, or fit again with them."
        table.fail(problem, settings["period"], column == 0)
    channel = positions_of(table, settings["channel"], grid.channels, "is not a channel of the fit.")
    show = positions_of(table, settings["show"], grid.shows, "is not a fitted show; place_show tries a new one.")
    keys = {settings["day"]: day, settings["period"]: column, settings["channel"]: channel}
    table.check_unique(keys, "A channel airs one show at a time: keep the one that fills most of the period.")
    episodes = optional_column(table, settings, "episode")
    episode = table.labels(episodes, missing_ok=True)[0] + 1 if episodes else 0
    content = np.full((len(grid.channels), *grid.period.shape), -1)
    content[channel, day, column - 1] = episode * len(grid.shows) + show
    starts = (np.diff(content, prepend=-1) != 0) & (content >= 0)
    airing = np.where(content >= 0, np.cumsum(starts).reshape(starts.shape) - 1, -1)
    return replace(grid, airing=np.moveaxis(airing, 0, -1).copy(), aired=content[starts] % len(grid.shows))


def _categories(table: Table, settings: Settings) -> pd.Categorical | None:
    if not (column := optional_column(table, settings, "category")):
        return None
    table.require(column, "Give every show a category, or remove the column.")
    categories = table.categories(column)
    show, shows = table.labels(settings["show"])
    own = categories[np.unique(show, return_index=True)[1]]
    if (mixed := show[own[show] != categories]).size:
        table.fail(f"{str(shows[mixed[0]])!r} is in more than one category. Keep one.", column, show == mixed[0])
    return own


def grid_of(viewing: Table, schedule: Table, settings: Settings) -> Grid:
    """Days and periods are those of the viewing. A day's first period is its lead-in if the schedule lacks it."""
    day, days = viewing.labels(settings["day"])
    time, clock = times_of(viewing, settings["period"])
    order = order_of_days(viewing, settings["day"], days)
    day = np.argsort(order)[day]
    days = days[order]
    times = _in_order(np.unique(time), clock)
    seen = np.zeros((len(days), len(times)), dtype=bool)
    seen[day, pd.Index(times).get_indexer(time)] = True
    period = np.sort(np.where(seen, np.arange(len(times)), len(times)), axis=1)[:, : seen.sum(axis=1).max()]
    period[period == len(times)] = -1
    channel, channels = schedule.labels(settings["channel"])
    shows = schedule.labels(settings["show"])[1]
    if (reserved := np.isin(channels.astype(str), [settings[name] for name in ("off", "other", "on")])).any():
        at = reserved.argmax()
        problem = f"{channels[at]!r} is a reserved label. Rename the channel, or the label with off=, other= or on=."
        schedule.fail(problem, settings["channel"], channel == at)
    empty = np.zeros(0, dtype=int)
    grid = Grid(days, times, clock, period, np.full(len(days), -1), channels, shows, empty, empty)
    aired_on, column = cells_of(schedule, settings, grid)
    if (dark := np.setdiff1d(day, aired_on)).size:
        problem = f"{schedule.name} has no show on {str(days[dark[0]])!r}. Add that day's shows, or remove its viewing."
        viewing.fail(problem, settings["day"], day == dark[0])
    led = ~np.isin(np.arange(len(days)), aired_on[column == 1])
    after = np.where(led[:, None], np.c_[period[:, 1:], np.full(len(days), -1)], period)
    grid = replace(grid, period=after[:, (after >= 0).any(axis=0)], lead_in=np.where(led, period[:, 0], -1))
    return replace(rescheduled(grid, schedule, settings), category=_categories(schedule, settings))
