import numpy as np
import pandas as pd
import pytest

import zoo
from zoo import coviewing
from zoo.coviewing import spec
from zoo.coviewing.density.states import last_genres
from zoo.tables import open_table
from zoo.tables.times import moments

MEMBERS = ["father", "mother", "child"]
VIEWING, HOMES, _ = coviewing.simulate(0, households=30, occasions=60)
DATA = coviewing.read(VIEWING)
AGES = np.where(DATA.present, np.random.default_rng(0).integers(5, 60, (30, 3)), np.nan)
HOMES = HOMES.assign(**{f"age_{member}": AGES[:, at] for at, member in enumerate(MEMBERS)})
ON, OFF = VIEWING["genre"].first_valid_index(), VIEWING["genre"].isna().idxmax()


def assert_same(data, expected=DATA):
    for name in ("present", "household", "audience", "genre", "genres"):
        np.testing.assert_array_equal(getattr(data, name), getattr(expected, name))


def changed(row, column, value):
    table = VIEWING.astype({column: object})
    table.loc[row, column] = value
    return table


def test_a_shuffled_file_with_dates_and_clock_times(tmp_path):
    step = VIEWING["occasion"] - 1
    table = VIEWING.assign(
        day=(step // 10 + 9).map("{}/02/2024".format), occasion=(step % 10 + 1).map("{}:30 pm".format)
    )
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "viewing.csv", sep=";", index=False, na_rep="NA")
    data = coviewing.read(tmp_path / "viewing.csv", day="day")
    assert_same(data)
    assert (data.column("day")[0], data.column("occasion")[0]) == (np.datetime64("2024-02-09"), "13:30:00")


@pytest.mark.parametrize(
    ("cells", "message"), [(["01/02/2024"], "day or the month first"), (["2024-01-01", "soon"], "not a date")]
)
def test_doubtful_dates(cells, message):
    with pytest.raises(zoo.InputError, match=message):
        moments(open_table(pd.DataFrame({"day": cells}), []), "day")


def test_children_can_be_pooled():
    split = VIEWING.assign(
        son=VIEWING["child"] * (VIEWING.index % 2), daughter=VIEWING["child"] * (VIEWING.index % 2 == 0)
    )
    data = coviewing.read(split.drop(columns="child"), pool={"child": ["son", "daughter"]})
    assert_same(data)
    assert_same(spec.rebuild(data.record))
    assert_same(spec.read_like(data, data.record, True))


@pytest.mark.parametrize(
    ("table", "keywords", "message"),
    [
        (changed(ON, "genre", None), {}, f"row {ON}, column 'genre': someone watches, but the genre is missing"),
        (changed(OFF, "genre", "off"), {}, f"row {OFF}, column 'genre': there is a genre, but nobody watches"),
        (changed(5, "child", None), {}, "row 5, column 'child': the value is missing, though"),
        (changed(5, "household", "about 1"), {}, "row 5, column 'household': 'about 1' is the only label"),
        (changed(5, "child", 2), {}, "row 5, column 'child': '2' is neither"),
        (changed(5, "occasion", 5), {}, "rows 4, 5, column 'occasion': .* same household and occasion"),
        (
            pd.concat([VIEWING, VIEWING.loc[[ON]].assign(genre="x")], ignore_index=True),
            {},
            f"rows {ON}, 1800, .* two genres at once",
        ),
        (VIEWING.assign(dog=None), {"members": [*MEMBERS, "dog"]}, "column 'dog': it is empty in every household"),
        (VIEWING, {"members": ["child"]}, "2 to 8"),
        (VIEWING, {"demographics": "income"}, "Pass their table as households="),
        (VIEWING, {"households": HOMES}, "no formula uses it"),
        (VIEWING, {"households": HOMES[1:], "demographics": "income"}, "rows 0, 1, .* household 1 has no row"),
        (VIEWING, {"households": HOMES, "demographics": "age_father"}, "column 'age_father': the value is missing"),
        (VIEWING, {"households": HOMES, "demographics": {"taste": "income"}}, "no block 'taste'"),
    ],
)
def test_bad_tables(table, keywords, message):
    with pytest.raises(zoo.InputError, match=message):
        coviewing.read(table, **keywords)


def test_the_papers_demographics():
    padded = HOMES.assign(household=HOMES["household"].map("{:03}".format))[::-1]
    data = coviewing.read(VIEWING, households=padded, demographics="income + age_{member} + absent")
    assert list(data.demographics) == ["preference", "interaction"]
    matrix, terms, applies_to = data.demographics["preference"]
    assert terms[:3] == ("father: income", "father: age_father", "father: no mother")
    assert (terms[-2:], applies_to[-1]) == (("child: no father", "child: no mother"), 2)
    np.testing.assert_allclose(matrix[:, 1], np.where(DATA.present[:, 0], AGES[:, 0] - np.nanmean(AGES[:, 0]), 0))
    assert [term.split(": ")[1] for term in data.demographics["interaction"].terms[:3]] == [
        "income",
        "age_father",
        "age_mother",
    ]
    alone = spec.read_like(VIEWING[VIEWING["household"] == 7], data.record, True)
    np.testing.assert_array_equal(alone.demographics["preference"].matrix, matrix[6:7])
    gap = coviewing.read(
        VIEWING, households=HOMES.assign(income=HOMES["income"][1:]), demographics="income", drop_missing=True
    )
    assert len(gap.households) == 29 and "1 of 30" in repr(gap)


@pytest.mark.parametrize("reading", ["viewing", "period"])
def test_held_out_occasions_continue_the_habit(reading):
    earlier, later = coviewing.hold_out(DATA, 0.25)
    final = VIEWING["occasion"].to_numpy() > 45
    assert (len(earlier), len(later)) == (30 * 45, 30 * 15)
    continued = last_genres(spec.read_like(later, earlier.record, True), reading)
    np.testing.assert_array_equal(continued, last_genres(DATA, reading)[final])
    assert (continued != last_genres(later, reading)).any()
    again = spec.read_like(VIEWING[final], DATA.record, True)  # what came after is not history
    np.testing.assert_array_equal(last_genres(again, reading), continued)


def test_a_meter_log_becomes_the_same_table():
    long = VIEWING.melt(["household", "occasion", "genre"], var_name="member").dropna(subset="value")
    log, roster = long[long["value"] == 1], long[["household", "member"]].drop_duplicates()
    data = coviewing.read(coviewing.from_meter(log, roster, VIEWING[["occasion"]]))
    assert_same(data)
    assert "filled in as off" in repr(data)
    guessed = coviewing.from_meter(log[log["occasion"] != 30])
    assert (guessed["occasion"] == 30).any() and "taken to be absent" in guessed.attrs["notes"][-1]
    clash = pd.concat([log, log[:1].assign(genre="other", member="child")], ignore_index=True)
    with pytest.raises(zoo.InputError, match=f"rows 0, .*{len(log)}, column 'genre': one household watches two"):
        coviewing.from_meter(clash)
    with pytest.raises(zoo.InputError, match="not in the roster"):
        coviewing.from_meter(log, roster[roster["member"] != "child"])


HOMES_KEYWORDS = {"available": "{member}_available", "second_genre": "second_genre", "sets": "sets"}
REAL = coviewing.simulate(0, households=8, occasions=40, preference_shift=3, availability=0.7, two_sets=0.6).viewing
REAL = REAL.assign(day=(REAL["occasion"] - 1) // 10, occasion=(REAL["occasion"] - 1) % 10)
BOTH_ON, AWAY = REAL["second_genre"].first_valid_index(), (REAL["child_available"] == 0).idxmax()


def read_real(table=REAL, **keywords):
    return coviewing.read(table, day="day", **HOMES_KEYWORDS | keywords)


def assert_same_homes(data, expected):
    for name in ("present", "household", "sets", "genres", "available", "two_sets"):
        np.testing.assert_array_equal(getattr(data, name), getattr(expected, name))


def in_real(row, **cells):
    table = REAL.astype(dict.fromkeys(cells, object))
    table.loc[row, list(cells)] = list(cells.values())
    return table


def test_it_does_not_matter_which_set_is_the_second():
    swapped = REAL.assign(genre=REAL["second_genre"], second_genre=REAL["genre"])
    swapped[MEMBERS] = REAL[MEMBERS].replace({1: 2, 2: 1})
    assert_same_homes(read_real(swapped), read_real())
    assert_same_homes(spec.rebuild(read_real(swapped).record), read_real())
    assert "households with two sets" in repr(read_real()) and "available: father" in repr(read_real())


def test_a_pooled_member_is_available_when_any_of_them_is():
    odd, pool = REAL.index % 2, {"child": ["son", "daughter"]}
    parts = {f"son{end}": REAL[f"child{end}"] * odd for end in ("", "_available")}
    parts |= {f"daughter{end}": REAL[f"child{end}"] * (1 - odd) for end in ("", "_available")}
    split = REAL.assign(**parts).drop(columns=["child", "child_available"])
    by_name = {name: f"{name}_available" for name in ("father", "mother", "son", "daughter")}
    for data in (read_real(split, pool=pool), read_real(split, pool=pool, available=by_name)):
        for again in (data, spec.rebuild(data.record), spec.read_like(data, data.record, True)):
            assert_same_homes(again, read_real())


@pytest.mark.parametrize(
    ("table", "keywords", "message"),
    [
        (in_real(AWAY, child=1, genre="news"), {}, f"row {AWAY}, column 'child_available': child watches while unav"),
        (in_real(3, child_available=None), {}, "row 3, column 'child_available': the value is missing"),
        (REAL.assign(child_available=None), {}, "column 'child_available': the value is missing"),
        (REAL.fillna({"father_available": 1}), {}, "father is available, but the household has no such member"),
        (REAL, {"available": "home"}, "must be a pattern"),
        (REAL, {"available": "{member}"}, "says who watches"),
        (REAL, {"available": {"fathr": "x"}}, "'fathr', who is not a member"),
        (in_real(BOTH_ON, sets=1), {}, f"row {BOTH_ON}, column 'sets': two sets are on in a household that has one"),
        (in_real(3, sets=3), {}, "row 3, column 'sets': '3' is not a number of sets"),
        (in_real(3, child=3), {}, "row 3, column 'child': '3' is not a set"),
        (in_real(BOTH_ON, second_genre=None), {}, f"row {BOTH_ON}, column 'second_genre': someone watches"),
        (REAL.replace({"second_genre": {"news": "News"}}), {}, "differ only in case"),
        (REAL, {"second_genre": None}, "sets= needs"),
        (REAL, {"second_genre": None, "sets": None}, "name that set's genre in second_genre="),
    ],
)
def test_bad_availability_and_sets(table, keywords, message):
    with pytest.raises(zoo.InputError, match=message):
        read_real(table, **keywords)


def logs_of_real():
    def listed(columns):
        long = REAL.rename(columns=dict(zip(columns, [f"_{name}" for name in MEMBERS], strict=True)))
        long = long.melt(["household", "day", "occasion", "genre", "second_genre", "sets"], [f"_{m}" for m in MEMBERS])
        return long.assign(member=long["variable"].str[1:]).dropna(subset="value")

    people, presence = listed(MEMBERS), listed([f"{name}_available" for name in MEMBERS]).query("value == 1")
    log = people.query("value > 0")
    log = log.assign(genre=log["genre"].where(log["value"] == 1, log["second_genre"]))
    log["room"] = log["value"].map({1: "lounge", 2: "bedroom"})
    roster = people[["household", "member", "sets"]].drop_duplicates()
    return {"log": log, "roster": roster, "presence": presence, "day": "day", "screen": "room", "sets": "sets"}


def test_logs_of_viewing_and_presence_become_the_same_table():
    given, fault = logs_of_real(), pd.DataFrame({"household": [2], "day": [1]})
    assert_same_homes(read_real(coviewing.from_meter(**given)), read_real())
    reported = given | {"log": given["log"].query("household != 2 or day != 1"), "unmetered": fault}
    data = read_real(coviewing.from_meter(**reported))
    assert_same_homes(data, read_real(REAL.query("household != 2 or day != 1")))
    assert "10 occasions were left out" in repr(data)
    outside = coviewing.from_meter(**given, unmetered=fault.assign(day=9))
    assert len(outside) == len(REAL) and "not among the occasions" in outside.attrs["notes"][0]
    for keywords, message in (
        ({"unmetered": fault}, "viewing on a day when the household was not metered"),
        ({"unmetered": fault.assign(day="2024-01-31")}, "written differently"),
        ({"unmetered": fault, "day": None}, "Name it in day="),
        ({"presence": given["presence"].query("occasion != 3")}, "watches, but is not in the log of presence"),
        ({"log": given["log"].assign(room="lounge")}, "one set shows two genres"),
        ({"log": given["log"].assign(room=given["log"]["member"])}, "three sets on at once"),
        ({"log": given["log"].replace({"room": {"bedroom": "Lounge"}})}, "differ only in case"),
        ({"screen": None, "sets": None}, "tells them apart in screen="),
    ):
        with pytest.raises(zoo.InputError, match=message):
            coviewing.from_meter(**given | keywords)
