"""Codes for no answer and value labels, in a fit's table and in its new rows. All tables are made up."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import zoo
from tests.test_readers import CASES, assert_same
from zoo import adoption
from zoo.adoption.data.reading import build
from zoo.tables.codes import implausible

pytestmark = pytest.mark.filterwarnings("error::zoo.FitWarning")
rng = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {"household": np.arange(1, 21).repeat(2), "age": rng.integers(20, 70, 40), "adopted": rng.integers(0, 2, 40)}
)


@pytest.fixture
def saved(tmp_path):
    def save(table, **labels):
        pyreadstat.write_dta(table, path := tmp_path / "survey.dta", variable_value_labels=labels)
        return path

    return save


def read(table, utility="age", **keywords):
    return adoption.read(table, utility=utility, adopted="adopted", **keywords)


def column(data, name):
    """In the order of the table's rows."""
    stored = data.record.tables["table"]
    return stored.sort_values("(row)", kind="stable")[name].tolist()


def new_rows(data, rows):
    """Under the record as a saved fit gives it back."""
    facts = json.loads(json.dumps(data.record.facts()))
    return build(rows, replace(data.record, **facts))


def with_cells(table, name, cells):
    return table.assign(**{name: [cells.get(row, cell) for row, cell in enumerate(table[name])]})


@pytest.mark.parametrize("label", ["DK", "NIU (not in universe)", "98. No sabe", "98 or over"])
def test_a_labelled_number_is_refused_until_it_is_settled(saved, label):
    path = saved(with_cells(PEOPLE, "age", {2: 98}), age={98: label})
    with pytest.raises(zoo.InputError, match=r"row 3, column 'age'.* 98 .*missing=\{'age': \[98\]\}"):
        read(path, drop_missing=True)
    for missing in (98, [label.lower()], {"Age": ["098"]}, {"*": [98], "adopted": False}):
        assert column(read(path, missing=missing, drop_missing=True), "age") == PEOPLE["age"].drop([2, 3]).tolist()
    assert column(read(path, missing={"age": {98: False}}), "age")[2] == 98
    with pytest.raises(zoo.InputError, match=r"the value is missing.*drop_missing=True"):
        read(path, missing=98)


def test_settling_one_code_settles_no_other(saved):
    path = saved(with_cells(PEOPLE, "age", {2: 98, 6: 97}), age={97: "n/r", 98: "DK"})
    with pytest.raises(zoo.InputError, match=r"97 \('n/r'\)"):
        read(path, missing={"age": 98}, drop_missing=True)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (range(1930, 2001), [9998, 9999]),
        (range(0, 900_000, 5000), [999_999, 99_999_998]),
        (range(21), [98, 99, -9]),
        (range(18, 90), [-1, -2, 888]),
        (np.arange(16, 45, 0.5), [999.9]),
        (np.arange(-20, 30), [-999]),
        ([0, 1], [8, 9]),
        ([49, 59, 79, 99], []),
        (range(100), []),
        (range(-9, 40), []),
        ([-1, 0, 1], []),
        ([0, 1, 2, 3, 9], []),
        ([1.99, 3.99, 9.99], []),
        ([-99, 0], []),
    ],
)
def test_which_numbers_look_like_codes(values, codes):
    numbers = np.unique([*values, *codes]).astype(float)
    assert numbers[implausible(numbers)].tolist() == sorted(codes)


def test_an_absurd_number_is_refused_in_the_fitted_rows_and_in_new_ones():
    absurd = with_cells(PEOPLE, "age", {0: 9999})
    with pytest.raises(zoo.InputError, match=r"row 0, column 'age': 9999 stands far.*missing="):
        read(absurd)
    with pytest.raises(zoo.InputError, match="9999 stands far"):
        new_rows(read(PEOPLE), absurd.head(1))
    data = read(absurd, missing=[9999], drop_missing=True)
    with pytest.warns(zoo.FitWarning, match="column 'age': Left out for missing values: 1 of 20"):
        assert len(data) == len(new_rows(data, absurd)) == 19


def test_a_code_for_every_column_spares_the_ids_and_a_misspelt_column_is_refused():
    assert len(read(PEOPLE, missing=[9])) == 20
    with pytest.raises(zoo.InputError, match="'agee', which no table has"):
        read(PEOPLE, missing={"agee": 99})


@pytest.mark.parametrize("name", CASES)
def test_every_reader_and_converter_takes_missing(name):
    table, _, key, convert = CASES[name]
    assert_same(convert(table, missing=[-99]), convert(table))
    with pytest.raises(zoo.InputError, match=f"column '{key}': the value is missing"):
        convert(table, missing={key: table[key].iloc[0]})


@pytest.mark.parametrize("codes", [{1: "Yes", 2: "No"}, {1: "No", 2: "Yes"}, {1: "Yes", 5: "No"}])
def test_yes_and_no_keep_their_meaning_in_new_rows(saved, codes):
    code_of = {label == "Yes": code for code, label in codes.items()}
    owns = np.resize([1, 0, 0], 40)
    table = PEOPLE.assign(car=[code_of[value] for value in owns])
    labels = codes | {0: "NIU", 8: "Don't know", 9: "Maybe"}
    data = read(saved(table, car=labels), "age + car", drop_missing=True, missing={"car": 0})
    assert column(data, "car") == owns.tolist()
    for rows in (table, table.astype(str), table.assign(car=np.where(owns, "yes", "no"))):
        assert column(new_rows(data, rows), "car") == owns.tolist()
    with pytest.warns(zoo.FitWarning, match="column 'car': Left out"):
        assert column(new_rows(data, saved(with_cells(table, "car", {0: 8}), car=labels)), "car") == owns[2:].tolist()
    with pytest.raises(zoo.InputError, match=r"9 \('Maybe'\)"):
        new_rows(data, saved(with_cells(table, "car", {0: 9}), car=labels))
    stored = new_rows(data, data.record.tables["table"])  # whose 0 means no, and is not the code 0
    np.testing.assert_array_equal(stored.matrix("utility"), data.matrix("utility"))


def test_new_rows_that_could_be_codes_or_values_are_refused(saved):
    data = read(saved(PEOPLE.assign(car=np.resize([1, 2, 2], 40)), car={1: "No", 2: "Yes"}), "age + car")
    with pytest.raises(zoo.InputError, match="could be such codes or the values"):
        new_rows(data, PEOPLE.assign(car=1))


def test_a_fit_of_plain_codes_takes_labelled_rows_by_their_codes_and_refuses_words(saved):
    table = PEOPLE.assign(car=np.resize([1, 2, 2], 40))
    data = read(table, "age + car")
    assert column(new_rows(data, saved(table, car={1: "Yes", 2: "No"})), "car") == table["car"].tolist()
    with pytest.raises(zoo.InputError, match="fitted table had numbers from 1 to 2"):
        new_rows(data, table.assign(car="no"))
    with pytest.raises(zoo.InputError, match="neither yes nor no, as the fitted cells were"):
        new_rows(read(table.assign(car=table["car"].map({1: "yes", 2: "no"})), "age + car"), table)


def test_categories_are_matched_by_label_or_by_the_fitted_codes(saved):
    table = PEOPLE.assign(region=np.resize([1, 1, 2, 2, 3, 3], 40))
    data = read(saved(table, region={1: "north", 2: "south", 3: "east"}), "age + region")
    renumbered = saved(table.assign(region=4 - table["region"]), region={3: "north", 2: "south", 1: "east"})
    for rows in (table, renumbered):
        np.testing.assert_array_equal(new_rows(data, rows).matrix("utility"), data.matrix("utility"))


def test_what_value_labels_make_of_a_column(saved):
    stray = saved(with_cells(PEOPLE.assign(region=np.resize([1, 2], 40)), "region", {0: 76}), region={1: "a", 2: "b"})
    with pytest.raises(zoo.InputError, match=r"none, such as 76.*C\(region\)"):
        read(stray, "age + region")
    assert read(stray, "region", missing=76, drop_missing=True).designs["utility"].terms[1] == "region[T.b]"
    every_year = saved(PEOPLE, age={0: "Under 1"} | {year: str(year) for year in range(1, 90)})
    assert read(every_year).designs["utility"].terms == ("Intercept", "age")
    scale = saved(PEOPLE.assign(trust=np.resize([1, 2, 3, 8], 40)), trust={1: "low", 2: "some", 3: "high", 8: "DK"})
    with pytest.raises(zoo.InputError, match=r"8 \('DK'\)"):
        read(scale, "I(trust)")
    by_pandas = pd.read_stata(saved(with_cells(PEOPLE, "age", {0: 98}), age={98: "DK"}))
    assert read(by_pandas, missing="DK", drop_missing=True).designs["utility"].terms == ("Intercept", "age")


def wide(slots=3):
    sizes = np.resize(np.arange(1, slots + 1), 30)
    columns = {}
    for slot in range(1, slots + 1):
        columns[f"age_{slot}"] = np.where(sizes >= slot, rng.integers(18, 80, 30), -1)
        columns[f"adopted_{slot}"] = np.where(sizes >= slot, rng.integers(1, 3, 30), -1)
    return pd.DataFrame(columns), sizes


def test_each_member_of_a_wide_file_keeps_their_own_labels(saved):
    table, sizes = wide(2)
    table = table[sizes == 2].assign(job_1=np.resize([0, 1, 2], 15), job_2=np.resize([0, 1, 2], 15))
    labels = {"job_1": {0: "clerk", 1: "farmer", 2: "teacher"}, "job_2": {0: "clerk", 1: "nurse", 2: "teacher"}}
    labels |= {"adopted_1": {1: "Yes", 2: "No"}, "adopted_2": {1: "No", 2: "Yes"}}
    data = read(saved(table, **labels), "age + job", members=[1, 2])
    for found in (data, new_rows(data, table)):
        assert column(found, "job")[2:4] == ["farmer", "nurse"]
        np.testing.assert_array_equal(found.adopted, np.c_[table["adopted_1"] == 1, table["adopted_2"] == 2])


@pytest.mark.parametrize(
    ("label", "missing"), [("Not applicable", None), ("NIU", -1), ("NIU", {"age": -1, "adopted": -1})]
)
def test_a_wide_files_empty_slots_and_those_beyond_members(saved, label, missing):
    table, sizes = wide()
    labels = {name: {-1: label} | ({1: "Yes", 2: "No"} if "adopted" in name else {}) for name in table}
    path = saved(table.assign(age_group=1), **labels)
    np.testing.assert_array_equal(read(path, members=[1, 2, 3], missing=missing).sizes, sizes)
    with pytest.raises(zoo.InputError, match=r"rows 3, 6.*'adopted_3'.*members= does not list"):
        read(path, members=[1, 2], missing=missing)
    kept = read(path, members=[1, 2], missing=missing, drop_large=True)
    assert kept.households.tolist() == (np.flatnonzero(sizes < 3) + 1).tolist() and "10 of 30" in repr(kept)


def test_a_further_member_by_name_is_refused():
    table = wide()[0].clip(lower=1).rename(columns=lambda name: name[:-1] + ["", "man", "wife", "son"][int(name[-1])])
    with pytest.raises(zoo.InputError, match=r"'adopted_son'.*does not list"):
        read(table, members=["man", "wife"])
