import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import zoo
from zoo.tables import open_table, times

pytestmark = pytest.mark.filterwarnings("error::zoo.FitWarning")
DAYS = pd.date_range("2023-12-18", periods=6, freq="7D")
STAMPS = DAYS + pd.to_timedelta(["00:10:00", "09:05:00", "12:30:00", "13:30:00", "21:00:00", "23:59:00"])
CLOCK = ["20:00:00", "20:30:00", "23:45:00", "24:15:00"]


def column(cells, date_format=None):
    return open_table(pd.DataFrame({"when": cells}), [], date_format=date_format), "when"


DATE_SPELLINGS = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y"]
DATE_SPELLINGS += [
    "%d-%b-%y",
    "%d%b%Y",
    "%b %d, %Y",
    "%d %B %Y",
    "%A, %B %d, %Y",
    "%a %d/%m/%Y",
    "%Y %b %d",
    "%b. %d %Y",
]


@pytest.mark.parametrize("spelling", DATE_SPELLINGS)
@pytest.mark.parametrize("clock", ["", " %H:%M", " %H:%M:%S", " %I:%M %p", ", %I:%M%p"])
def test_dates_and_stamps_in_any_usual_spelling(spelling, clock):
    for cased in (str, str.upper, str.lower):
        found = times.calendar(*column([cased(each) for each in STAMPS.strftime(spelling + clock)]))
        np.testing.assert_array_equal(found, STAMPS if clock else DAYS)


@pytest.mark.parametrize(
    ("cells", "date_format"),
    [
        (STAMPS, None),
        (STAMPS.to_pydatetime(), "%Y-%d-%m"),
        (STAMPS.strftime("%Y%m%d%H%M").astype(np.int64), None),
        (STAMPS.strftime("%Y%m%d%H%M%S").astype(float), None),
        (STAMPS.strftime("%d%b%Y:%H:%M:%S"), None),
        (STAMPS.strftime("%a %b %d %H:%M:%S %Y"), None),
        (STAMPS.strftime("%Y-%m-%dT%H:%M:%S.000"), None),
        (STAMPS.strftime("%y/%m/%d %H:%M"), "%y/%m/%d"),
        (STAMPS.strftime("%Y/%d/%m %I:%M %p"), {"when": "%Y/%d/%m"}),
        (STAMPS.strftime("%d.%m.%Y %H.%M"), "%d.%m.%Y %H.%M"),
        (STAMPS.strftime("%d%m%y%H%M").astype(np.int64), "%d%m%y%H%M"),
        ((STAMPS - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"), "excel"),
        ((STAMPS - pd.Timestamp("1970-01-01")) // pd.Timedelta("1s"), "unix"),
    ],
)
def test_stamps_as_programs_store_them(cells, date_format):
    np.testing.assert_array_equal(times.calendar(*column(cells, date_format)), STAMPS)


@given(
    st.lists(st.dates(datetime.date(2015, 1, 1), datetime.date(2026, 12, 31)), min_size=1, max_size=5),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%Y/%m/%d"]),
)
def test_a_column_is_read_rightly_or_asks_for_its_format_and_then_is(dates, spelling):
    cells = [each.strftime(spelling) for each in dates]
    try:
        found = times.calendar(*column(cells))
    except zoo.InputError as error:
        assert "date_format" in str(error)
        found = times.calendar(*column(cells, spelling))
    np.testing.assert_array_equal(found, pd.to_datetime(dates))


@pytest.mark.parametrize(
    ("cells", "date_format", "message"),
    [
        (["13/01/2024", "01/14/2024"], None, "row 1.*in the order of the others"),
        (["2024-02-01", "2024-13-01"], None, "row 1.*date_format"),
        (DAYS.strftime("%y/%m/%d"), None, "or the year.*date_format"),
        (DAYS.strftime("%y-%b-%d"), None, "date_format"),
        (["01.02.2024 18.30"], None, "date_format"),
        (["18-Dec", "25-Dec"], None, "not a date with a year"),
        (["13/01/2024", "02/01/2024"], "%m/%d/%Y", "row 0.*does not fit date_format"),
        (["13/01/2024"], "%Q", "cannot be used"),
        (["13/01/2024"], "dmy", "date_format"),
    ],
)
def test_what_has_two_readings_or_none_is_refused(cells, date_format, message):
    with pytest.raises(zoo.InputError, match=message):
        times.calendar(*column(cells, date_format))


def test_a_year_that_cannot_be_a_day_comes_first():
    np.testing.assert_array_equal(times.calendar(*column(["99/12/30"])), pd.to_datetime(["1999-12-30"]))


@pytest.mark.parametrize("cells", [[45278, 45285], [231218, 240101], [18122023, 1012024], [1702857600, 1703462400]])
def test_numbers_that_may_be_dates_are_spoken_of(cells):
    with pytest.warns(zoo.FitWarning, match="plain numbers.*date_format"):
        assert times.calendar(*column(cells)).tolist() == cells
    assert times.calendar(*column(cells, "number")).tolist() == cells


@pytest.mark.parametrize("cells", [[1, 2, 3], [0.5, 1.5], [2019, 2020, 2021], [100, 101, 660], [-3, 0, 600], [1e-5, 2]])
def test_other_numbers_stay_numbers(cells):
    assert times.moments(*column(cells)).tolist() == cells


@pytest.mark.parametrize(
    ("cells", "date_format"),
    [
        (["20:00", "20:30", "23:45", "24:15"], None),
        (["8pm", "8:30 p.m.", "11:45 PM", "24:15"], None),
        ([2000, 2030, 2345, 2415], None),
        (["2000", "2030", "2345", "2415"], "%H%M"),
        ([0.833333, 0.854167, 0.989583, 1.010417], None),
        (pd.to_timedelta(CLOCK), None),
        (pd.Series(pd.to_timedelta(CLOCK).to_pytimedelta(), dtype=object), None),
        (
            [datetime.time(19, 59, 59, 999000), datetime.time(20, 30), "23:45", datetime.datetime(1900, 1, 1, 0, 15)],
            None,
        ),
        (["20.00", "20.30", "23.45", "24:15"], "%H.%M"),
        (["20h00", "20h30", "23h45", "24:15"], "%Hh%M"),
    ],
)
def test_times_of_day(cells, date_format):
    assert times.moments(*column(cells, date_format)).tolist() == CLOCK


def test_times_that_pandas_put_on_its_first_day():
    assert times.moments(*column(pd.to_datetime(CLOCK[:3], format="%H:%M:%S"))).tolist() == CLOCK[:3]


def test_excels_own_cells(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["elapsed", "clock", "day"])
    for span, day in zip(pd.to_timedelta(CLOCK) / pd.Timedelta("1D"), DAYS, strict=False):
        book.active.append([span, span, day.date()])
        book.active.cell(book.active.max_row, 1).number_format = "[h]:mm"
        book.active.cell(book.active.max_row, 2).number_format = "h:mm"
    book.save(tmp_path / "times.xlsx")
    table = open_table(tmp_path / "times.xlsx", ["day"])
    assert times.moments(table, "elapsed").tolist() == times.moments(table, "clock").tolist() == CLOCK
    np.testing.assert_array_equal(times.calendar(table, "day"), DAYS[:4])


@pytest.mark.parametrize("zone", ["America/New_York", "America/St_Johns", "Asia/Kolkata", "Pacific/Auckland"])
def test_a_stamp_keeps_its_own_day_and_gaps_are_true(zone):
    aware = STAMPS.tz_localize(zone)
    for cells in (aware, [each.isoformat() for each in aware], aware.strftime("%d %b %Y %H:%M %z")):
        np.testing.assert_array_equal(times.local_times(*column(cells), None), STAMPS)
        np.testing.assert_array_equal(times.calendar(*column(cells)), aware.tz_convert(None))
    found = times.local_times(*column(aware.strftime("%d/%m/%Y %H:%M%z"), "%d/%m/%Y %H:%M%z"), None)
    np.testing.assert_array_equal(found, STAMPS)
    in_utc = aware.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")
    np.testing.assert_array_equal(times.local_times(*column(in_utc), zone), STAMPS)
    with warnings.catch_warnings(action="always"), pytest.warns(zoo.FitWarning, match="in UTC.*time zone"):
        times.local_times(*column(in_utc), None)


@pytest.mark.parametrize(
    ("hours", "begins"),
    [([23, 23.5, 0, 0.5], 23), ([0, 1, 2], 0), ([7, 8, 19, 20], 0), (range(24), 0), ([23, 24, 25], 0)],
)
def test_an_evening_runs_on_only_through_midnight(hours, begins):
    assert times.evening_begins((3600 * np.array(hours)).astype(int)) == 3600 * begins
