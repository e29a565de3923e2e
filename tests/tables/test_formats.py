"""Statistics packages' files, packed files, other data frames, and cells that are easily mistaken."""

import bz2
import gzip
import lzma
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import zoo
from tests.tables.test_files import CLEAN, COLUMNS, FRAME, assert_reads_clean, opened
from zoo.formulas import Formula
from zoo.tables import Rules, find_labels, limits, open_table, times
from zoo.tables.identifiers import check_identifiers

pytestmark = pytest.mark.filterwarnings("error::zoo.FitWarning")


def test_packed_and_binary_files(tmp_path):
    for ending, packer in {"gz": gzip, "bz2": bz2, "xz": lzma}.items():
        (tmp_path / f"a.csv.{ending}").write_bytes(packer.compress(CLEAN.replace(",", ";").encode("cp1252")))
    FRAME.to_feather(tmp_path / "a.feather")
    FRAME.to_csv(tmp_path / "spaces.txt", sep=" ", index=False)
    (tmp_path / "aligned.txt").write_text(FRAME.to_string(index=False), "utf-8")
    pyreadstat.write_sav(FRAME, tmp_path / "a.sav")
    pyreadstat.write_xport(FRAME.rename(columns={"région": "region"}), tmp_path / "a.xpt")
    FRAME.to_stata(tmp_path / "a.dta.gz", write_index=False, version=118)
    for inner in ("a.sav", "spaces.txt"):
        with zipfile.ZipFile(tmp_path / f"{inner[0]}.zip", "w") as archive:
            archive.write(tmp_path / inner, f"folder/{inner}")
            archive.writestr(f"__MACOSX/folder/._{inner}", "left by a Mac")
    for path in tmp_path.iterdir():
        table = open_table(path, COLUMNS)
        assert_reads_clean(replace(table, frame=table.frame.rename(columns={"region": "région"})))


def test_archives_that_hold_too_much(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.writestr(name, CLEAN)
    with pytest.raises(zoo.InputError, match=r"holds the files 'a\.csv', 'b\.csv'"):
        open_table(tmp_path / "two.zip", COLUMNS)
    (tmp_path / "a.gz").write_bytes(gzip.compress(100 * CLEAN.encode()))
    monkeypatch.setitem(limits.LIMITS, "bytes", 1000)
    with pytest.raises(zoo.InputError, match="bytes is over the limit"):
        open_table(tmp_path / "a.gz", COLUMNS)


def test_other_data_frames():
    frame = pl.from_pandas(FRAME)
    for source in (frame, frame.lazy(), pa.Table.from_pandas(FRAME)):
        assert_reads_clean(open_table(source, COLUMNS))
    for kind, levels in ((pl.Categorical, ["Sud", "Île"]), (pl.Enum(["Île", "Sud"]), ["Île", "Sud"])):
        assert list(open_table(frame.cast({"région": kind}), []).labels("région")[1]) == levels
    with pytest.raises(zoo.InputError, match="not list"):
        open_table([1, 2], COLUMNS)


def test_a_multiindex_of_rows_or_columns():
    for drop in (True, False):
        assert_reads_clean(table := open_table(FRAME.set_index(["id", "région"], drop=drop), COLUMNS))
    with pytest.raises(zoo.InputError, match=r"row \(2, 'Sud'\), column 'income'"):
        table.fail("it is negative.", "income", [1])
    grouped = FRAME.groupby("id").agg({"income": ["mean"]}).reset_index()
    assert open_table(grouped, []).numbers("income_mean").tolist() == [1200.5, -3, 0.25]


@settings(max_examples=15)
@given(st.lists(st.text("aeinrs ÀÉÑÖßàçèéîñóøü€", min_size=1, max_size=8), min_size=1, max_size=4))
def test_accents_survive_each_encoding(tmp_path_factory, names):
    names, folder = [f"x{name}x" for name in names], tmp_path_factory.mktemp("text")
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"):
        table = opened(folder, "\n".join(["id,région", *(f"1,{name}" for name in names)]).encode(encoding))
        assert table.frame["région"].tolist() == names, encoding


SURVEY = pd.DataFrame(
    {"age": [30, 45, 90, 99], "phone": [0, 1, 1, 0], "owns": [1, 2, 2, 1], "area": [3, 1, 2, 3], "wave": [2, 1, 2, 1]}
)
VALUE_LABELS = {
    "age": {90: "90 or over", 99: "Refused"},
    "phone": {0: "no phone", 1: "has a phone"},
    "owns": {1: "Yes", 2: "No"},
    "area": {1: "west", 2: "unknown", 3: "east"},
    "wave": {1: "spring", 2: "autumn"},
}


@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_value_labels(tmp_path, ending):
    getattr(pyreadstat, f"write_{ending}")(SURVEY, tmp_path / f"a.{ending}", variable_value_labels=VALUE_LABELS)
    table = open_table(tmp_path / f"a.{ending}", list(SURVEY), rules=Rules.of({"age": {90: False}}))
    np.testing.assert_array_equal(table.numbers("age", missing_ok=True), [30, 45, 90, np.nan])
    assert table.flags("phone").tolist() == [0, 1, 1, 0] and table.flags("owns").tolist() == [1, 0, 0, 1]
    assert times.calendar(table, "wave").tolist() == [2, 1, 2, 1]
    design = Formula("age + area + owns + I(wave)").design(table.take(np.arange(3)))
    assert design.terms == ("Intercept", "age", "area[T.unknown]", "area[T.east]", "owns", "I(wave)")
    assert design.matrix[:, 1:].tolist() == [[30, 0, 1, 1, 2], [45, 0, 0, 0, 1], [90, 1, 0, 0, 2]]


def test_value_labels_that_are_numbers_are_the_numbers(tmp_path):
    SURVEY.to_stata(tmp_path / "a.dta", value_labels={"area": {1: "10", 2: "2.5", 3: "40"}})
    assert open_table(tmp_path / "a.dta", []).numbers("area").tolist() == [40, 10, 2.5, 40]


def test_a_number_that_pandas_read_with_its_labels_is_not_categories(tmp_path):
    SURVEY.to_stata(tmp_path / "a.dta", value_labels={"age": VALUE_LABELS["age"]})
    with pytest.raises(zoo.InputError, match="'90 or over' is not a plain, finite number"):
        Formula("age").design(open_table(pd.read_stata(tmp_path / "a.dta"), []))


@pytest.mark.parametrize("unit", ["{} kg", "{}yrs", "CHF {}", "R$ {}"])
def test_numbers_with_a_unit_do_not_silently_become_categories(unit):
    table = open_table(pd.DataFrame({"x": [unit.format(each) for each in range(20, 30)]}), [])
    with pytest.warns(zoo.FitWarning, match=r"10 categories.*remove its unit"):
        Formula("x").design(table)
    assert len(Formula("C(x)").design(table).terms) == 10


def test_other_columns_do_not_silently_decide_a_decimal_mark(tmp_path):
    assert opened(tmp_path, 'id,income,codes\n1,1.234,"1,2"\n2,2.500,3\n').numbers("income").tolist() == [1.234, 2.5]
    with pytest.raises(zoo.InputError, match="could have a decimal mark"):
        opened(tmp_path, "id;income;remark\n1;1.200;1.5\n2;2.500;moved\n").numbers("income")
    with pytest.warns(zoo.FitWarning, match=r"decimal mark ',', as in other columns.*decimal="):
        assert opened(tmp_path, "id;income;size\n1;1.200;1,5\n2;2.500;\n").numbers("income").tolist() == [1200, 2500]


def test_an_id_spelt_like_a_gap():
    def ids(*cells):
        return open_table(pd.DataFrame({"id": cells, "other": 1}), [], ids=["id"]).labels("id")[1].tolist()

    with pytest.warns(zoo.FitWarning, match="'NA' was read as a label"):
        assert ids("NB", "NA", "Nan") == ["NA", "Nan", "NB"]
    for others in (["1", "2"], ["H1", "H2"]):
        with pytest.raises(zoo.InputError, match=r"row 2.*missing.*If 'NA' is a real label"):
            ids(*others, "NA")


def test_ids_that_differ_by_case_or_were_rounded():
    with pytest.warns(zoo.FitWarning, match="differ only in case"):
        check_identifiers(open_table(pd.DataFrame({"id": ["H1", "h1", "H2"]}), []), "id")
    with pytest.raises(zoo.InputError, match="a spreadsheet has rounded"):
        check_identifiers(open_table(pd.DataFrame({"id": ["1.23457E+11"] * 2 + ["17"]}), []), "id")
    assert find_labels(np.array(["h1", "7", "ab"]), np.array(["007", "H1", "AB", "Ab"])).tolist() == [1, 0, -1]
