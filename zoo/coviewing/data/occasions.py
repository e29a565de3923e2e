"""Each row's day and occasion, with the small hours at the end of the evening that they belong to."""

import numpy as np

from zoo.tables import Table, times


def as_written(table: Table, day: str | None, occasion: str) -> dict[str, np.ndarray]:
    """By column, the day first."""
    days = {day: times.calendar(table, day)} if day else {}
    return days | {occasion: times.moments(table, occasion, within_a_day=bool(day))}


def has_calendar_days(written: dict[str, np.ndarray], is_log: bool) -> bool:
    """Whether evenings run past midnight, and their small hours already stand under the next day.

    The last day then has small hours alone. A log can have that by chance, so its first day must also have none.
    """
    *days, clock = written.values()
    if not days or clock.dtype.kind != "U":
        return False
    seconds = times.seconds_of(clock)
    is_small = seconds < times.evening_begins(seconds)
    return bool(is_small[days[0] == days[0].max()].all() and not (is_log and is_small[days[0] == days[0].min()].any()))


def evening_begins(table: Table, written: dict[str, np.ndarray], is_log: bool = False) -> int:
    """The second of the day before which an occasion follows the evening of its own day. It is 0 if none does."""
    column, clock = list(written.items())[-1]
    if clock.dtype.kind != "U" or has_calendar_days(written, is_log):
        return 0
    if begins := times.evening_begins(times.seconds_of(clock)):
        table.warn(
            f"the evenings run past midnight, so times before {times.clock_text(begins)[:5]} were taken to end the "
            "evening of their own day. To say so, write 00:15 as 24:15. If they belong to the evening before, "
            "give the date and the time in one column.",
            column,
        )
    return begins


def in_their_evening(written: dict[str, np.ndarray], begins: int) -> dict[str, np.ndarray]:
    """With 00:15 as 24:15, if that is before the evening `begins`."""
    column, clock = list(written.items())[-1]
    if not begins or clock.dtype.kind != "U":
        return written
    seconds, codes = np.unique(times.seconds_of(clock), return_inverse=True)
    texts = np.array([times.clock_text(second + times.DAY * (second < begins)) for second in seconds])
    return written | {column: texts[codes]}
