"""The schedule's periods on one line of time, and the periods that each row of a meter's log covers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.audience.data.grid import HOUR
from zoo.audience.data.schedule import check_small_hours, dates_of, order_of_days, times_of
from zoo.tables import Table, find_labels
from zoo.tables.limits import check_size
from zoo.tables.times import DAY, clock_text, evening_begins, local_times, moments, seconds_of

_DECIMALS = 6  # to which numbered periods are matched


def _pairs(first: np.ndarray, second: np.ndarray) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([first, second])


def _day_numbers(table: Table, column: str) -> np.ndarray | None:
    dates = dates_of(table, column)
    return None if dates is None else dates.astype("datetime64[D]").astype(float)


@dataclass(frozen=True)
class Timeline:
    """Each day has a possible lead-in, and then every period from its first show to its last."""

    days: np.ndarray
    numbers: np.ndarray  # of the days: since 1970 if they are dates, and otherwise so far apart that none is the next
    dated: bool
    clock: bool
    channels: np.ndarray
    periods: pd.DataFrame  # in order of `position`, with `day`, `time`, `length`, `label` and `lead_in`
    airs: np.ndarray  # (period, channel): whether the channel has a show
    day_length: float  # a position is a day's number times this, plus a time

    def numbers_of(self, table: Table, column: str) -> np.ndarray:
        """The number of each row's day, however a date is spelt. It is NaN for an unknown day that is not a date."""
        codes, labels = table.labels(column)
        known = np.append(self.numbers, np.nan)[find_labels(labels, self.days)]
        dates = _day_numbers(table, column) if self.dated and np.isnan(known).any() else None
        return (known if dates is None else np.where(np.isnan(known), dates, known))[codes]


def _evening(scheduled: np.ndarray, step: float) -> pd.DataFrame:
    """One day's periods. If they are evenly spaced, those in which no channel has a show are filled in."""
    even = np.arange(scheduled[0], scheduled[-1] + step / 2, step).round(_DECIMALS)
    times = np.r_[np.round(scheduled[0] - step, _DECIMALS), even if np.isin(scheduled, even).all() else scheduled]
    return pd.DataFrame({"time": times, "length": np.r_[np.diff(times), step], "lead_in": times < scheduled[0]})


def timeline_of(schedule: Table, day: str, period: str, channel: str) -> Timeline:
    check_small_hours(schedule, {"day": day, "period": period})
    codes, days = schedule.labels(day)
    written, clock = times_of(schedule, period)
    order = order_of_days(schedule, day, days)
    dates = _day_numbers(schedule, day)
    codes = np.argsort(order)[codes]
    numbers = 3.0 * np.arange(len(days)) if dates is None else dates[order]
    if (twice := pd.Index(numbers).duplicated()).any():
        schedule.fail("this date is also written in another way. Write it one way.", day, codes == twice.argmax())
    times = written + DAY * (written < evening_begins(written)) if clock else written.round(_DECIMALS)
    scheduled = [np.unique(own) for _, own in pd.Series(times).groupby(codes)]
    steps = np.concatenate([np.diff(own) for own in scheduled])
    if not len(steps):
        schedule.fail("no day has two periods, so their length is unknown. Give each period of a show a row.", period)
    check_size(schedule.name, "rows", int(sum(map(np.ptp, scheduled)) / steps.min()), "Number the periods from 1.")
    evenings = {at: _evening(own, steps.min()) for at, own in enumerate(scheduled)}
    periods = pd.concat(evenings, names=["day", None]).reset_index("day")
    day_length = DAY if clock else np.ptp(periods["time"]) + 2 * steps.min()
    # A schedule that runs round the clock leaves no room for a lead-in.
    periods = periods[~periods["lead_in"] | (periods["time"] + day_length > times.max())]
    periods = periods.assign(position=numbers[periods["day"]] * day_length + periods["time"])
    periods = periods.sort_values("position", ignore_index=True)
    if clock:
        seconds = periods["time"].astype(int) % (DAY if written.max() < DAY else 2 * DAY)
        periods["label"] = seconds.map(clock_text).str[: 8 if (seconds % 60).any() else 5]
    else:
        periods["label"] = periods["time"].astype(written.dtype)
    on_channel, channels = schedule.labels(channel)
    airs = np.zeros((len(periods), len(channels)), dtype=bool)
    airs[pd.MultiIndex.from_frame(periods[["day", "time"]]).get_indexer(_pairs(codes, times)), on_channel] = True
    return Timeline(days[order], numbers, dates is not None, clock, channels, periods, airs, day_length)


def _times(log: Table, column: str, line: Timeline, timezone: str | None) -> tuple[np.ndarray, bool]:
    """Each row's time as a number, and whether that is a time stamp, in seconds since 1970."""
    log.require(column, "Fill it in, or remove the row.")
    # A date_format is for this column only if it names it, or if the cells may be stamps.
    numbers = re.findall(r"\d+", str(log.named(column)[0]))
    is_stamp = len(numbers) > 3 or (len(numbers) > 0 and len(numbers[0]) > 4)
    when = moments(log, column, within_a_day=not (is_stamp or isinstance(log.date_format, Mapping)))
    if line.clock != (when.dtype.kind in "MU"):
        kind = 'times of day. Write 20:15, or give date_format="%H%M", "excel" or "unix"' if line.clock else "numbers"
        log.fail_at_cell(column, 0, f"cannot be matched to the schedule's periods, which are {kind}.")
    if when.dtype.kind != "M":
        return (seconds_of(when) if line.clock else when.round(_DECIMALS)).astype(float), False
    if not line.dated:
        remedy = "Write them as 2024-01-31, or give their date_format=."
        log.fail_at_cell(column, 0, f"has a date, but the schedule's days were not read as dates. {remedy}")
    return (local_times(log, column, timezone) - np.datetime64(0, "s")) / np.timedelta64(1, "s"), True


def _small_hours_follow(log: Table, day: str, numbers: np.ndarray, small: np.ndarray, line: Timeline) -> bool:
    """Whether the small hours stand under their evening's day, and not under the next date."""
    labels = log.labels(day)[0]
    alone = (np.bincount(labels, ~small)[labels] == 0) & ~np.isin(numbers, line.numbers)
    if alone.any() and np.isnan(numbers[alone]).any():
        remedy = "Give them the day on which their evening began, or write the days as dates in both tables."
        log.fail(f"this day has only times after midnight. {remedy}", day, alone)
    on_a_first_day = np.isin(numbers, line.numbers) & ~np.isin(numbers - 1, line.numbers)
    if alone.any() and not (small & on_a_first_day).any():
        return False
    problem = "the evenings run past midnight, and times after it were taken to end the evening of their own day."
    remedy = "If they belong to the evening before, give the date and the time in one column."
    log.warn(f"{problem} To say so, write 00:15 as 24:15. {remedy}", day)
    return True


def _positions(log: Table, day: str, times: np.ndarray, line: Timeline, notes: list[str]) -> np.ndarray:
    """From the log's days and times of day, or numbered periods."""
    numbers = line.numbers_of(log, day)
    periods = line.periods
    if not line.clock:  # so that no number reaches into another day
        times = np.where((times >= periods["time"].min()) & (times <= periods["time"].max()), times, np.nan)
    elif (small := times + DAY < (periods["time"] + periods["length"]).max()).any():
        if _small_hours_follow(log, day, numbers, small, line):
            times = times + DAY * small
        else:
            notes.append("Times after midnight stood under the next date, and were joined to the evening before.")
    return numbers * line.day_length + times


def periods_of_rows(
    log: Table, line: Timeline, day: str, period: str, timezone: str | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """For a log with a row per period: the first period that each row covers, and the one after its last."""
    times, stamped = _times(log, period, line, timezone)
    positions = times if stamped else _positions(log, day, times, line, notes)
    begins = line.periods["position"].to_numpy()
    first, after = (np.searchsorted(begins, positions, side) for side in ("left", "right"))
    ends = np.r_[-np.inf, begins + line.periods["length"]]
    if (within := (first == after) & (positions < ends[after] - 10.0**-_DECIMALS)).any():
        problem = f"this is inside the schedule's period {line.periods['label'][after[within][0] - 1]}."
        log.fail(f"{problem} Write each period by its beginning, or give spells with start= and end=.", period, within)
    return first, after


def spells(
    log: Table, line: Timeline, day: str, start: str, end: str, timezone: str | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Where each spell starts and ends on the line."""
    if not line.clock:
        log.fail("spells need a schedule whose periods are times of day. Write those, or a row for each period.", start)
    (starts, stamped), (ends, ends_stamped) = (_times(log, column, line, timezone) for column in (start, end))
    if stamped != ends_stamped:
        log.fail(f"only one of {start!r} and {end!r} has a date. Write both alike.", end)
    lengths = ends - starts
    if not stamped:  # an end up to half a day after its start may lie past midnight
        lengths = np.where(lengths <= -12 * HOUR, lengths + DAY, lengths)
    if (lengths < 0).any():
        log.fail("the spell ends before it starts. Correct it, or remove the row.", end, lengths < 0)
    if (lengths == 0).any() and not (np.r_[starts, ends] % line.periods["length"].min()).any():
        problem = "the spell has no length. If an end names the last period watched, write the end of that period."
        log.fail(problem, end, lengths == 0)
    starts = starts if stamped else _positions(log, day, starts, line, notes)
    return starts, starts + lengths


def periods_of_spells(
    starts: np.ndarray, ends: np.ndarray, viewer: np.ndarray, line: Timeline, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The first period whose middle each spell covers, and the one after its last."""
    notes.append("A period was given to the spell that covers its middle.")
    unit, name = (1, "second") if np.nanmax(np.r_[starts, ends, 0] % 60) else (60, "minute")
    # Some meters write 20:00 to 20:07 and then 20:08 to 20:30, which would leave the middle of a period to neither.
    followed = [_pairs(viewer, ends + gap).isin(_pairs(viewer, starts))[ends > starts].sum() for gap in (0, unit)]
    if followed[1] > followed[0]:
        ends = ends + unit
        notes.append(f"Spells start a {name} after others end, so each was taken to include its last {name}.")
    middles = line.periods["position"] + line.periods["length"] / 2
    return np.searchsorted(middles, starts), np.searchsorted(middles, ends)
