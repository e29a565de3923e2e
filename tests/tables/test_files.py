import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import zoo
from zoo.tables import cells, limits, open_table

COLUMNS = ["id", "income", "owns", "région"]
CLEAN = "id,income,owns,région\n1,1200.5,1,Île\n2,-3,0,Sud\n10,0.25,1,Sud\n"
FRAME = pd.DataFrame(
    {"id": [1, 2, 10], "income": [1200.5, -3, 0.25], "owns": [1, 0, 1], "région": ["Île", "Sud", "Sud"]}
)


def opened(tmp_path, content, **how):
    path = tmp_path / "people.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return open_table(zoo.TableFile(path, **how), COLUMNS)


def assert_reads_clean(table):
    codes, labels = table.labels("id")
    assert [int(label) for label in labels] == [1, 2, 10]
    order = np.argsort(codes)
    assert table.numbers("income")[order].tolist() == [1200.5, -3, 0.25]
    assert table.flags("owns")[order].tolist() == [1, 0, 1]
    assert list(table.categories("région")[order]) == ["Île", "Sud", "Sud"]


SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1200.5", '"1.200,5"').replace("0.25", '"0,25"'),
    "currency": CLEAN.replace("1200.5", '"$1,200.50"').replace("-3", "-$3"),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "full width": CLEAN.replace("0,Sud", "\uff10,\uff33ud"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "headers": CLEAN.replace("id,income,owns,région", " ID , Income,OWNS ,Région"),
    "title": "Survey of 2024, wave 1\nExported by:,someone\n\n" + CLEAN,
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\n2", "\n\n,,,\n2") + "\n\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "yes and no": CLEAN.replace(",1,", ",Yes,").replace(",0,", ", no ,"),
    "TRUE and FALSE": CLEAN.replace(",1,", ",TRUE,").replace(",0,", ",FALSE,"),
    "shuffled, with zeros": "id,income,owns,région\n010,0.25,1,Sud\n001,1200.5,1,Île\n002,-3,0,Sud\n",
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it(tmp_path, content):
    assert_reads_clean(opened(tmp_path, content))


def test_other_formats_and_frames(tmp_path):
    FRAME.to_parquet(tmp_path / "a.parquet")
    FRAME.to_stata(tmp_path / "a.dta", write_index=False, version=118)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["notes"]}).to_excel(book, sheet_name="notes")
        FRAME.to_excel(book, sheet_name="data", startrow=3, startcol=1, index=False)
    before = FRAME.copy()
    for source in (*tmp_path.iterdir(), FRAME, FRAME.set_index("id"), FRAME.convert_dtypes(), FRAME.astype(str)):
        assert_reads_clean(open_table(source, COLUMNS))
    pd.testing.assert_frame_equal(FRAME, before)


def test_leading_zeros_stay_and_keep_labels_apart():
    codes, labels = open_table(pd.DataFrame({"id": ["7", "007", "10"]}), []).labels("id")
    assert labels[codes].tolist() == ["7", "007", "10"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\n" + CLEAN.replace("-3", ""), r"people.csv, row 5, column 'income': the value is missing. Fill"),
        (CLEAN.replace("-3", "NA"), r"row 3, column 'income': the value is missing"),
        (CLEAN.replace("-3", "lots"), r"row 3, column 'income': 'lots' is not a plain, finite number"),
        (CLEAN.replace("-3", "1e999"), r"row 3, column 'income': '1e999' is not a plain, finite"),
        (CLEAN.replace("-3", '"3,5"'), r"row 3, column 'income': '3,5' has a decimal comma, but '1200.5'"),
        (CLEAN.replace("-3", "3,5"), r"row 3: there are more cells than the header"),
        (CLEAN.replace("-3", '"3'), r"row 3: a quotation mark is never closed"),
        (CLEAN.replace("-3", "€3").replace("0.25", "$1"), "several currencies"),
        (CLEAN.replace(",0,", ",2,"), r"row 3, column 'owns': '2' is neither yes nor no"),
        (CLEAN.replace("0,Sud", "0,SUD"), "differ only in case"),
        (CLEAN.replace("0,Sud", "0,Sud."), "or a full stop"),
        (CLEAN.replace("\n2,", "\n#REF!,"), "row 3, column 'id': the value is missing"),
        (CLEAN.replace("income", "incme"), "no column 'income'. Did you mean 'incme'"),
        (CLEAN.replace("owns", "income"), "2 columns have this name"),
        ("id;income\n1;1.200\n2;3\n10;4\n", r"row 2, column 'income': '1.200' could have a decimal mark"),
        ('id,income\n1,"1,200"\n2,3\n10,4\n', r"row 2, column 'income': '1,200' could have a decimal mark"),
        ("id,income\n", "no rows of data"),
        ("", "is empty"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\x03", "not a CSV"),
        (b"PAR1 and then nothing", "cannot be read"),
    ],
)
def test_errors_name_the_place_and_the_cause(tmp_path, content, message):
    with pytest.raises(zoo.InputError, match=message):
        assert_reads_clean(opened(tmp_path, content))


@pytest.mark.parametrize(("decimal", "value"), [(",", 1200), (".", 1.2)])
def test_the_user_settles_an_ambiguous_mark(tmp_path, decimal, value):
    assert opened(tmp_path, "id;income\n1;1.200\n", decimal=decimal).numbers("income")[0] == value


def test_two_sheets_that_would_do(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        FRAME.head(1).to_excel(book, sheet_name="old")
        FRAME.to_excel(book, sheet_name="new")
    with pytest.raises(zoo.InputError, match="'old', 'new' all have"):
        open_table(tmp_path / "a.xlsx", COLUMNS)
    assert_reads_clean(open_table(zoo.TableFile(tmp_path / "a.xlsx", sheet="new"), COLUMNS))


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.LIMITS["bytes"] + 1)
    with pytest.raises(zoo.InputError, match="bytes is over the limit"):
        open_table(tmp_path / "huge.csv", COLUMNS)
    monkeypatch.setitem(limits.LIMITS, "rows", 2)
    FRAME.to_parquet(tmp_path / "a.parquet")
    FRAME.to_csv(tmp_path / "a.csv")
    for source in (FRAME, tmp_path / "a.parquet", tmp_path / "a.csv"):
        with pytest.raises(zoo.InputError, match="3 rows is over the limit of 2"):
            open_table(source, COLUMNS)


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_read_back(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert cells.parse_number(text, marks[1]) == cents / 100
    assert cells.decimal_marks([text]) == {marks[1]}
