"""A column that says when: numbers, dates, times of day, or dates with times."""

import datetime
import re
import warnings
from functools import partial

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.tables.table import Table

_CLOCK = re.compile(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?(?: ?([ap])\.?m\.?)?", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-./](\d{1,2})[-./]\d{2,4}\b")
_HALF_OF_DAY = re.compile(r"(?<=\d) ?([ap])\.?m\b\.?", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+)?")
_OFFSET = re.compile(r"\d:\d\d(?::[\d.]+)? ?(?:[AP]M ?)?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$", re.IGNORECASE)
_YEAR = re.compile(r"\d{4}")


def _clock(value: object) -> str | None:
    """HH:MM:SS, which sorts as text. Hours may pass 24, as broadcasters write the small hours."""
    if isinstance(value, datetime.timedelta):
        seconds = int(value.total_seconds())
        value = f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    found = _CLOCK.fullmatch(str(value))
    if not found:
        return None
    hour = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
    return f"{hour:02}:{found[2]}:{found[3] or '00'}"


def _day_comes_first(table: Table, column: str, values: list) -> bool:
    found = {at: (int(m[1]), int(m[2])) for at, value in enumerate(values) if (m := _DAY_AND_MONTH.match(str(value)))}
    day_first, month_first = (any(parts[place] > 12 for parts in found.values()) for place in (0, 1))
    doubtful = [at for at, (first, second) in found.items() if first != second]
    if doubtful and day_first == month_first:
        table.fail_at_cell(column, doubtful[0], "could have the day or the month first. Write dates as 2024-01-31.")
    return day_first


def _in_any_spelling(table: Table, column: str, values: list) -> np.ndarray:
    """Cells that look alike are read together in the format of the first, and any that do not fit it one by one."""
    texts, day_first = pd.Series(map(str, values)), _day_comes_first(table, column, values)
    # pandas would take a lower-case pm in 12:30 pm for part of the format, and then read 1:30 pm as the night.
    texts = texts.map(partial(_HALF_OF_DAY.sub, lambda found: f" {found[1].upper()}M"))
    parsed = np.full(len(texts), "NaT", dtype="datetime64[ms]")
    with warnings.catch_warnings(action="ignore"):  # pandas remarks on each format that it infers
        for _, alike in texts.groupby(texts.str.replace(r"\d\d?", "0", regex=True)):
            short = bool(_DAY_AND_MONTH.match(alike.iloc[0]))
            if not (short or _YEAR.search(alike.iloc[0])):
                continue
            read = partial(pd.to_datetime, errors="coerce", dayfirst=day_first and short, utc=True)
            found = read(alike)
            for at in found.index[found.isna()][:1]:
                if pd.notna(read(alike[at])):
                    found = found.fillna(read(alike[found.isna()], format="mixed"))
            parsed[alike.index] = found.dt.tz_localize(None).to_numpy("datetime64[ms]")
    for at in np.flatnonzero(np.isnat(parsed))[:1]:
        table.fail_at_cell(column, at, "is not a date with a year. Write 2024-01-31 18:30, or use numbers.")
    return parsed


def moments(table: Table, column: str) -> np.ndarray:
    """Values that sort in time: numbers, datetime64, or times of day as text."""
    table.require(column, "Fill it in, or remove the row.")
    codes, values = table.distinct(column)
    if all(isinstance(value, pd.Timestamp) or _ISO.fullmatch(str(value)) for value in values):
        stamps = pd.to_datetime(values, format="ISO8601", errors="coerce", utc=True)  # a till log has millions
        if stamps.notna().all():
            return stamps.tz_localize(None).to_numpy("datetime64[ms]")[codes]
    clocks = [_clock(value) for value in values]
    if all(clocks):
        return np.array(clocks, dtype=str)[codes]
    if not any(
        isinstance(value, datetime.date) or re.search(r"\d[-/: ][^\W_]|\d\.\d+\.\d", str(value)) for value in values
    ):
        numbers = table.numbers(column)
        return numbers.astype(np.int64) if (numbers == np.round(numbers)).all() else numbers
    return _in_any_spelling(table, column, values)[codes]


def calendar(table: Table, column: str) -> np.ndarray:
    """Numbers or datetime64, between which gaps can be measured."""
    found = moments(table, column)
    if found.dtype.kind == "U":
        table.fail_at_cell(column, 0, "is a time of day with no date. Write 2024-01-31 18:30, or use numbers.")
    return found


def local_times(table: Table, column: str, timezone: str | None) -> np.ndarray:
    """datetime64 by the clock on the wall. Stamps with an offset are converted to `timezone`, or to their own zone."""
    found, (codes, values) = calendar(table, column), table.distinct(column)
    if found.dtype.kind != "M":
        table.fail_at_cell(column, 0, "is a number, where a date is needed. Write 2024-01-31 or 2024-01-31 18:30.")
    aware = np.array([bool(_OFFSET.search(v) if isinstance(v, str) else getattr(v, "tzinfo", None)) for v in values])
    if not aware.any():
        return found
    zone = timezone or getattr(values[aware.argmax()], "tzinfo", None)
    if zone is None:
        problem = 'has an offset, so its day depends on the place. Name that, as in timezone="America/Los_Angeles".'
        table.fail_at_cell(column, int(aware.argmax()), problem)
    try:
        converted = pd.DatetimeIndex(found, tz="UTC").tz_convert(zone).tz_localize(None)
    except (KeyError, ValueError) as error:
        raise InputError(f'timezone={zone!r} is not known. Give a name such as "Europe/Paris".') from error
    return np.where(aware[codes], converted.to_numpy("datetime64[ms]"), found)
