"""One set of rules for all five readers and the four converters, on simulated tables."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import zoo
from tests.baskets.test_receipts import RECEIPTS, convert
from tests.partners.test_transactions import LOG
from zoo import adoption, audience, baskets, coviewing, logit, partners
from zoo.baskets import spec as baskets_spec
from zoo.coviewing import spec as coviewing_spec

pytestmark = pytest.mark.filterwarnings("error::zoo.FitWarning")
FIRST_DAY = pd.Timestamp("2024-01-29")
TRIPS, PRODUCTS, HOMES, _ = baskets.simulate(0, households=4, trips=10, categories=2)
VIEWING = coviewing.simulate(0, households=30, occasions=60).viewing
SHOWS = audience.simulate(0, viewers=8, days=5, channels=2)
GOLF = partners.simulate(0, groups={2: 4}, days=30).table


def dated(numbers):
    return FIRST_DAY + pd.to_timedelta(np.asarray(numbers), "D")


def by_date(table):
    return table.assign(day=dated(pd.factorize(table["day"])[0]))


def evenings(clock=("20:00", "20:30", "21:00", "21:30")):
    step = VIEWING["occasion"] - 1
    return VIEWING.assign(day=dated(step // 4), occasion=np.array(clock)[step % 4])


def meter_log(viewing):
    long = viewing.melt(["household", "day", "occasion", "genre"], var_name="member")
    return long[long["value"] == 1].drop(columns="value")


def _stored(data, without=()):
    return pd.concat(data.record.tables).drop(columns=list(without)).astype(str)


# For each: its main table, the columns of dates and of ids, and a call that gives a table to compare.
CASES = {
    "adoption": (
        adoption.simulate(0, households=20).table.round(6),
        None,
        "household",
        lambda table, **how: _stored(adoption.read(table, utility="common + own", adopted="adopted", **how), ["(row)"]),
    ),
    "audience": (
        by_date(SHOWS.viewing),
        "day",
        "viewer",
        lambda table, **how: pd.DataFrame(
            np.hstack(audience.read(table, schedule=by_date(SHOWS.schedule), **how).choices)
        ),
    ),
    "baskets": (
        TRIPS.assign(time=dated(TRIPS["time"])),
        "time",
        "household",
        lambda table, **how: _stored(baskets.read(table, PRODUCTS, **how)),
    ),
    "coviewing": (
        evenings(),
        "day",
        "household",
        lambda table, **how: _stored(coviewing.read(table, day="day", **how)),
    ),
    "logit": (
        logit.simulate(households=4, occasions=5).table.rename(columns={"alternative": "brand", "feature": "own"}),
        None,
        "household",
        lambda table, **how: _stored(logit.read(table, "C(brand) + price + own", alternative="brand", **how)),
    ),
    "partners": (GOLF, "occasion", "member", lambda table, **how: _stored(partners.read(table, **how))),
    "from_receipts": (
        RECEIPTS.assign(time=pd.to_datetime(RECEIPTS["time"]) + pd.Timedelta("7D")),
        "time",
        "household",
        lambda table, **how: convert(table, **how).trips,
    ),
    "from_meter": (
        meter_log(evenings()),
        "day",
        "household",
        lambda table, **how: coviewing.from_meter(table, day="day", **how),
    ),
    "audience.from_meter": (
        by_date(SHOWS.viewing).query("channel != 'off'"),
        "day",
        "viewer",
        lambda table, **how: audience.from_meter(table, schedule=by_date(SHOWS.schedule), **how),
    ),
    "from_transactions": (
        LOG.assign(time=pd.to_datetime(LOG["time"])),
        "time",
        "member",
        lambda table, **how: partners.from_transactions(table, **how).table,
    ),
}
TIMED = [name for name, case in CASES.items() if case[1]]


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_file_gives_the_same(name, tmp_path):
    table, when, key, read = CASES[name]
    plain = table.astype(dict.fromkeys(table.select_dtypes("Int64"), float))
    plain = plain.astype(dict.fromkeys(table.select_dtypes("category"), object))
    plain.to_csv(tmp_path / "a.csv.gz", index=False)
    plain.to_csv(tmp_path / "a.zip", index=False, sep=" ", na_rep="NA")
    plain.reset_index(drop=True).to_feather(tmp_path / "a.feather")
    pyreadstat.write_sav(plain, tmp_path / "a.sav")
    pyreadstat.write_xport(plain, tmp_path / "a.xpt")
    indexed = table.set_index([key, when or "own"], drop=False)
    for source in (*tmp_path.iterdir(), pl.from_pandas(table), indexed, table.set_index([key, when or "own"])):
        assert_same(read(source), read(table))


@pytest.mark.parametrize("name", TIMED)
def test_every_spelling_of_a_date_gives_the_same(name):
    table, when, _, read = CASES[name]
    dates, clock = table[when].dt, " %H:%M" * (name in ("from_receipts", "from_transactions"))
    for cells, date_format in (
        (dates.strftime("%Y%m%d%H%M" if clock else "%Y%m%d").astype(np.int64), None),
        (dates.strftime("%d-%b-%y" + clock), None),
        (dates.strftime("%b %d, %Y" + clock), None),
        (dates.strftime("%y/%d/%m" + clock), "%y/%d/%m"),
        ((table[when] - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"), "excel"),
    ):
        assert_same(read(table.assign(**{when: cells}), date_format=date_format), read(table))


@pytest.mark.parametrize("name", ["from_receipts", "from_transactions"])
def test_an_evening_in_any_time_zone_keeps_its_day(name):
    table, when, _, read = CASES[name]
    local = table[when].dt.tz_localize("America/Los_Angeles")
    assert_same(read(table.assign(time=local.map(pd.Timestamp.isoformat))), read(table))
    assert_same(read(table.assign(time=local.dt.tz_convert("UTC")), timezone="America/Los_Angeles"), read(table))


@pytest.mark.parametrize("name", [name for name in CASES if name != "adoption"])
def test_ids_that_differ_by_case_are_spoken_of_and_na_is_an_id(name):
    table, _, key, read = CASES[name]
    labels = pd.unique(table[key])

    def named(*first):
        names = [*first, *(f"x{at}" for at in range(len(labels) - 2))]
        return table.assign(**{key: table[key].map(dict(zip(labels, names, strict=True)))})

    with pytest.warns(zoo.FitWarning, match="'NA' was read as a label"):
        assert read(named("NA", "NB")).shape == read(table).shape
    with pytest.warns(zoo.FitWarning, match="differ only in case"):
        read(named("Ab", "AB"))


def test_clock_times_saved_as_integers():
    def as_integers(table, column):
        return table.assign(**{column: table[column].str.replace(":", "").astype(int)})

    for name in ("coviewing", "from_meter"):
        table, _, _, read = CASES[name]
        assert_same(read(as_integers(table, "occasion")), read(table))
    data = audience.read(as_integers(SHOWS.viewing, "period"), schedule=as_integers(SHOWS.schedule, "period"))
    assert data.grid.clock and data.grid.periods[1] == "20:00"


@pytest.mark.parametrize("name", ["coviewing", "from_meter"])
def test_an_evening_past_midnight_ends_with_its_small_hours(name):
    def read(viewing):
        return CASES[name][3](meter_log(viewing) if name == "from_meter" else viewing)

    late, plain = evenings(["23:00", "23:30", "24:00", "24:30"]), evenings(["23:00", "23:30", "00:00", "00:30"])
    with pytest.warns(zoo.FitWarning, match="past midnight"):
        assert_same(read(plain), read(late))
    next_day = plain.assign(day=plain["day"] + pd.to_timedelta((plain["occasion"] < "01") * 1, "D"))
    if name == "coviewing":
        assert_same(*(each.drop(columns=["day", "occasion"]) for each in (read(next_day), read(late))))
    else:
        assert read(next_day)["occasion"].tolist()[:4] == ["23:00:00", "23:30:00", "00:00:00", "00:30:00"]


def test_new_rows_are_read_as_the_fitted_ones_were():
    plain = evenings(["23:00", "23:30", "00:00", "00:30"])
    with pytest.warns(zoo.FitWarning, match="past midnight"):
        record = coviewing.read(plain, day="day").record
    assert set(coviewing_spec.read_like(plain[2::4], record, True).column("occasion")) == {"24:00:00"}
    trips = TRIPS.assign(time=20240100 + TRIPS["time"])
    record = baskets.read(trips, PRODUCTS, date_format="number").record
    del record.settings["date_format"]  # as in a fit of 9c583cb, which took such times for numbers
    for data in (baskets_spec.rebuild(record), baskets_spec.read_like(trips, record, True)):
        assert data.time[0] == 20240101


def test_small_hours_under_the_next_date_are_refused_in_audience():
    def shifted(table):
        stamps = by_date(table)["day"] + pd.to_timedelta(table["period"] + ":00") + pd.Timedelta("2h")
        return table.assign(day=stamps.dt.date, period=stamps.dt.time)

    with pytest.raises(zoo.InputError, match="only periods after midnight"):
        audience.read(shifted(SHOWS.viewing), schedule=shifted(SHOWS.schedule))


def test_purchases_alone_are_refused_with_the_converters_name():
    on = VIEWING[VIEWING["genre"].notna()]
    for read, converter in (
        (lambda: baskets.read(TRIPS[TRIPS["quantity"] > 0], PRODUCTS), "from_receipts"),
        (lambda: partners.read(GOLF[GOLF["purchased"] == 1]), "from_transactions"),
        (lambda: partners.read(GOLF.drop(columns="purchased")), "from_transactions"),
        (lambda: coviewing.read(on), "from_meter"),
        (lambda: coviewing.read(meter_log(evenings()), day="day"), "from_meter"),
    ):
        with pytest.raises(zoo.InputError, match=converter):
            read()
    with pytest.warns(zoo.FitWarning, match="someone buys on every occasion.*from_transactions"):
        partners.read(GOLF[GOLF.groupby(["group", "occasion"])["purchased"].transform("any")], utility="price")
    with pytest.warns(zoo.FitWarning, match="no row is 'off'"):
        audience.read(SHOWS.viewing.replace("off", "other"), schedule=SHOWS.schedule)


def test_a_show_spelt_two_ways_is_refused():
    shows = SHOWS.schedule["show"]
    with pytest.raises(zoo.InputError, match="differ only in case"):
        audience.read(SHOWS.viewing, schedule=SHOWS.schedule.assign(show=[shows[0].swapcase(), *shows[1:]]))


def _many_products(count):
    products = pd.DataFrame({"product": range(count), "category": ["tea", "jam"] * (count // 2), "size": 1})
    trips = pd.concat(products[["product"]].assign(household=1, time=at, quantity=at, price=2) for at in (0, 1))
    return lambda: repr(baskets.read(trips.assign(feature=1), products))


def _many_shows(count):
    schedule = pd.DataFrame({"day": 1, "period": range(count), "channel": "A", "show": range(count)})
    viewing = schedule.assign(viewer=1, channel=["A", "off"] * (count // 2))
    return lambda: repr(audience.read(viewing, schedule=schedule))


def _many_meter_ids(count):
    log = pd.DataFrame({"household": range(count), "member": range(count), "occasion": 1, "genre": "news"})

    def read():
        with pytest.raises(zoo.InputError, match="a role that households share"):
            coviewing.from_meter(log)

    return read


@pytest.mark.parametrize("make", [_many_products, _many_shows, _many_meter_ids])
def test_no_array_grows_with_the_square_of_the_labels(make):
    read, count = make(4000), 4000
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < count**2 / 2
