"""A column that says when: numbers, dates, times of day, or dates with times. These rules serve every model."""

import datetime
import re
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.tables.cells import one_spelling
from zoo.tables.labels import label_text
from zoo.tables.table import Table

DAY = 86_400
# pandas reads the dates, of which a column has few. The clock is split off, since hours may pass 24 and an offset
# must not move the day. It matches 18:30, 18:30:05.25, 6pm or 6:30 p.m., and then perhaps Z or -05:00.
_CLOCK = re.compile(
    r"[T:]?(?<!\d)(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?|(?= ?[ap]\.?m\b))"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?(?P<zone> ?(?:Z|UTC|GMT)?(?:(?P<east>[+-]\d\d):?(?P<more>\d\d)?)?)",
    re.IGNORECASE,
)
_DIGITS_OF_A_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?"
_NO_NUMBER = r"(?i)\d[-/: ]\w|\d[a-df-z]|[a-z]{3}\W*\d|\d\.\d+\.\d"  # as in 1/2, 6pm, Dec 18 or 1.2.24
# For each count of time: where it starts, the seconds in its unit, and its zone.
_EPOCHS = {"excel": ("1899-12-30", DAY, ""), "unix": ("1970-01-01", 1, "Z")}
# What stands before a time of day that Excel or pandas has stored, and the days that it adds.
_NO_DATE = {"": 0, "0 days": 0, "1899-12-30": 0, "1899-12-31": 0, "1900-01-01": 1, "1 day": 1, "1 days": 1}
_parse = partial(pd.to_datetime, errors="coerce", utc=True)


def _spelt_out(table: Table, column: str, given: str | None, clock: bool) -> pd.Series | np.ndarray:
    """Distinct cells that are numbers, as the text of the dates or times that they stand for, or else as they are."""
    numbers = table.parsed(column)
    is_whole = (numbers % 1 == 0).all()
    hours, minutes = np.divmod(numbers, 100)
    if given in _EPOCHS:
        epoch, unit, zone = _EPOCHS[given]
        return pd.Series(np.datetime64(epoch, "s") + (numbers * unit).round().astype(np.int64)).astype(str) + zone
    on_a_clock = is_whole and numbers.min() >= 0 and 6 <= hours.max() < 30 and minutes.max() < 60
    if given == "%H%M" or (clock and not given and on_a_clock and (minutes.max() == 59 or not (minutes % 5).any())):
        return pd.Series([f"{hour:.0f}:{minute:02.0f}" for hour, minute in zip(hours, minutes, strict=True)])
    in_minutes = (numbers * 1440).round()
    is_share_of_day = not is_whole and numbers.min() >= 0 and numbers.max() < 1.25
    if clock and not given and is_share_of_day and np.allclose(numbers * 1440, in_minutes, rtol=0, atol=0.01):
        return pd.Series(map(clock_text, 60 * in_minutes.astype(int)))
    digits = pd.Series(map(label_text, numbers))
    if given not in (None, "number"):
        return digits.str.zfill(len(pd.Timestamp(0).strftime(given)))
    if not given and digits.str.fullmatch(_DIGITS_OF_A_DATE).all():
        return digits
    if not given and numbers.min() >= 10_000:
        remedy = 'If they are dates, give date_format="excel", "unix" or such as "%y%m%d". If not, give "number".'
        table.warn(f"times such as {digits[0]} were read as plain numbers. {remedy}", column)
    return numbers.astype(np.int64) if is_whole else numbers


def _dates(table: Table, column: str, texts: pd.Series) -> np.ndarray:
    """In the one order of day, month and year that fits the whole column."""
    codes, days = pd.factorize(texts)
    days = pd.Series(days)
    # Three numbers are held to each order strictly, since pandas would swap a day and a month that do not fit.
    numeric = days.str.extract(r"^\D*(\d{1,4}[-./ ]\d\d?[-./ ]\d{1,4})\D*$")[0].str.replace(r"\D", "/", regex=True)
    # Dates in words need a year, or pandas would supply one.
    worded = days.where(numeric.isna() & days.str.contains(r"\d{4}|\d\D+\d") & ~days.str.match(r"\D*\d\d?[-./]\d\d?\b"))
    readings = {}
    for order in ("%d/%m/%Y", "%m/%d/%Y", "%y/%m/%d"):
        attempts = [_parse(numeric, format=spelling) for spelling in (order, order.replace("Y", "y"), "%Y/%m/%d")]
        attempts.append(_parse(worded, format="mixed", yearfirst=order.startswith("%y")))
        readings[order] = np.fmin.reduce(
            [attempt.dt.tz_localize(None).to_numpy("datetime64[ms]") for attempt in attempts]
        )
    unread = min((np.isnat(dates) for dates in readings.values()), key=np.sum)
    if unread.any():
        problem = "is not a date with a year, in the order of the others. Write 2024-01-31 18:30, or give date_format=."
        table.fail_at_cell(column, int(unread[codes].argmax()), problem)
    fitting = {order: dates for order, dates in readings.items() if not np.isnat(dates).any()}
    first, *others = fitting.values()
    # Days taken for years scatter the dates over decades. Unless that is so, a year of two digits comes last.
    if others and "%y/%m/%d" in fitting and 4 * np.ptp(others[-1]) >= np.ptp(first):
        others.pop()
    if others and (differs := (others != first).any(axis=0)).any():
        remedy = "Write dates as 2024-01-31, or give the order, as in date_format='%d/%m/%Y' (--date-format)."
        problem = f"could have the day or the month first{', or the year' * ('%y/%m/%d' in fitting)}. {remedy}"
        table.fail_at_cell(column, int(differs[codes].argmax()), problem)
    return first[codes]


def _in_format(table: Table, column: str, texts: pd.Series, given: str) -> pd.Series:
    """As ISO text. A clock with colons needs no format, and nor does a cell that is a date or is ISO already."""
    own = re.sub(r"[T:]?%[HI]:%M(:%S(\.%f)?)?( ?%p)?( ?(%z|%Z|Z))?", " ", given).strip(" ,")
    clock = texts.str.extract(f"(?i)({_CLOCK.pattern})")[0].fillna("")
    rest = _without_clock(texts)
    try:
        parsed = _parse(rest.mask([isinstance(cell, datetime.date) for cell in table.named(column)]), format=own)
    except ValueError as error:
        raise InputError(f'date_format={given!r} cannot be used ({error}). Give one such as "%d/%m/%Y".') from error
    if (unread := parsed.isna() & ~rest.str.fullmatch(r"(\d{4}-\d\d-\d\d)?")).any():
        table.fail_at_cell(column, unread.argmax(), f"does not fit date_format={given!r}. Correct one of them.")
    iso = "%Y-%m-%d " if re.search("%[yY]", own) else ""
    iso += "%H:%M:%S" if re.search("%[HI]", own) else ""
    return (parsed.dt.strftime(iso) + clock).fillna(texts)


def _without_clock(texts: pd.Series) -> pd.Series:
    return texts.str.replace(_CLOCK, " ", n=1, regex=True).str.strip(" ,")


def _read(table: Table, column: str, clock: bool, date: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each distinct cell's time as written, and its offset from UTC in minutes or NaN.

    `clock` and `date` say whether the column may hold times of day alone, and whether it may hold dates.
    """
    table.require(column, "Fill it in, or remove the row.")
    given = table.date_format.get(column) if isinstance(table.date_format, Mapping) else table.date_format
    if given not in (None, "number") and not (clock if re.match("%[HI]", str(given)) else date):
        given = None  # it is meant for another column
    named = table.named(column)
    cells = pd.Index(named, tupleize_cols=False)
    if isinstance(cells, pd.DatetimeIndex) and cells.tz is None and cells.min().year > 1900:  # there may be millions
        return cells.to_numpy("datetime64[ms]"), np.full(len(cells), np.nan)
    texts = pd.Series([one_spelling(str(cell)) for cell in named])
    are_words = texts.str.contains(r"\d{4}|\d:\d" if table.coding(column).labels else _NO_NUMBER).any()
    if not are_words and given != "%H.%M":
        table.numbers(column)  # names any cell that is neither
        if isinstance(texts := _spelt_out(table, column, given, clock), np.ndarray):
            return texts, np.full(len(texts), np.nan)
    if given not in (None, "number", "%H%M", *_EPOCHS) and not str(given).startswith(("%H:", "%I:")):
        texts = _in_format(table, column, texts, str(given))
    parts = texts.str.extract(_CLOCK)
    days = _without_clock(texts)
    numbers = parts[["hour", "minute", "second", "east", "more"]].astype(float).fillna(0)
    hour, minute, second, east, more = numbers.values.T
    hour = np.where(parts["half"].isna(), hour, hour % 12 + 12 * parts["half"].isin(["p", "P"]))
    seconds = 3600 * hour + 60 * minute + second
    is_zoned = parts["zone"].fillna("").str.strip() != ""
    offset = np.where(is_zoned, 60 * east + np.copysign(more, east), np.nan)
    if days.isin(_NO_DATE).all() and parts["hour"].notna().all() and not is_zoned.any():
        # 1900-01-01 is Excel's second day, but where every cell has it, it is the only day that pandas knows.
        seconds = (seconds + DAY * days.map(_NO_DATE) * (days != "1900-01-01").any()).round().astype(int)
        return np.array([clock_text(second_of_day) for second_of_day in seconds]), offset
    return _dates(table, column, days) + (1000 * seconds).round().astype("timedelta64[ms]"), offset


def _in_utc(when: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return when - np.where(np.isnan(offset), 0, offset).astype("timedelta64[m]") if when.dtype.kind == "M" else when


def moments(table: Table, column: str, within_a_day: bool = False) -> np.ndarray:
    """Values that sort in time: numbers, datetime64 (in UTC if it has an offset), or times of day as HH:MM:SS."""
    return _in_utc(*_read(table, column, True, not within_a_day))[table.distinct(column)[0]]


def _dated(table: Table, column: str) -> tuple[np.ndarray, np.ndarray]:
    when, offset = _read(table, column, False, True)
    if when.dtype.kind == "U":
        table.fail_at_cell(column, 0, "is a time of day with no date. Write 2024-01-31 18:30, or use numbers.")
    return when, offset


def calendar(table: Table, column: str) -> np.ndarray:
    """Numbers or datetime64, between which gaps can be measured."""
    return _in_utc(*_dated(table, column))[table.distinct(column)[0]]


def local_times(table: Table, column: str, timezone: str | None) -> np.ndarray:
    """Numbers, or datetime64 by the clock on the wall: as written, or converted to `timezone` if it has an offset."""
    when, offset = _dated(table, column)
    remedy = 'Name the time zone, as in timezone="America/Los_Angeles" or "UTC".'
    if timezone is not None and not np.isnan(offset).all():
        try:
            converted = pd.DatetimeIndex(_in_utc(when, offset), tz="UTC").tz_convert(timezone).tz_localize(None)
        except (KeyError, ValueError) as error:
            raise InputError(f"timezone={timezone!r} is not known. {remedy}") from error
        when = np.where(np.isnan(offset), when, converted.to_numpy("datetime64[ms]"))
    elif (offset == 0).all():
        table.warn(f"the stamps are in UTC, so an evening elsewhere may fall on the next day. {remedy}", column)
    elif (offset == 0).any() and not (np.abs(offset) <= 60).all():
        table.fail_at_cell(column, int((offset == 0).argmax()), f"is in UTC, but other stamps are not. {remedy}")
    return when[table.distinct(column)[0]]


def clock_text(seconds: int) -> str:
    """HH:MM:SS, which sorts as text. Hours may pass 24, as broadcasters write the small hours."""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def seconds_of(clock_times: np.ndarray) -> np.ndarray:
    """From HH:MM:SS."""
    codes, texts = pd.factorize(clock_times)
    return (np.array([text.split(":") for text in texts], dtype=int) @ [3600, 60, 1])[codes]


def evening_begins(seconds: np.ndarray) -> int:
    """If these times of day run on through midnight, the first after their longest gap. Otherwise 0."""
    times = np.unique(seconds)
    gaps = np.diff(times)
    runs_on = len(gaps) and 0 < times[0] + DAY - times[-1] <= gaps.min() < gaps.max()
    return int(times[gaps.argmax() + 1]) if runs_on else 0
