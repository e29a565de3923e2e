import numpy as np
import pandas as pd
import pytest

import zoo
from zoo import coviewing
from zoo.coviewing import spec
from zoo.coviewing.states import last_genres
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
