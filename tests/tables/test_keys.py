"""Ids in several columns or as floats, labels as they were written, and text in other encodings."""

import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import zoo
from tests.test_readers import CASES, GOLF, assert_same
from zoo import partners
from zoo.tables import Rules, find_labels, limits, open_table

pytestmark = pytest.mark.filterwarnings("error::zoo.FitWarning")


def labels_of(cells):
    codes, labels = open_table(pd.DataFrame({"id": cells, "other": 1}), [], ids=["id"]).labels("id")
    return labels[codes].tolist()


@pytest.mark.parametrize("name", CASES)
def test_an_id_in_two_columns_is_the_id_in_one(name):
    table, _, key, read = CASES[name]
    number = pd.factorize(table[key], sort=True)[0]
    in_two = table.drop(columns=key).assign(village=number // 3, number=number % 3)
    in_one = table.assign(**{key: in_two["village"].astype(str) + ", " + in_two["number"].astype(str)})
    found = read(in_two, **{key: ["village", "number"]})
    assert_same(found.rename(columns={"village, number": key}), read(in_one))
    with pytest.raises(zoo.InputError, match="no column 'numbr'"):
        read(in_two, **{key: ["village", "numbr"]})


def test_members_numbered_within_groups_and_clusters_within_towns():
    table = GOLF.assign(member=(GOLF["member"] - 1) % 2, town=GOLF["group"] % 2, street=GOLF["group"] // 3)
    with pytest.raises(zoo.InputError, match=r"member=\['group', 'member'\]"):
        partners.read(table)
    links = pd.DataFrame({"group": [1, 3], "member": 0, "partner": 1})
    keys = {"member": ["group", "member"], "partner": ["group", "partner"], "cluster": ["town", "street"]}
    data = partners.read(table, links=links, **keys)
    assert data.members[data.partners > 0].tolist() == ["1, 0", "1, 1", "3, 0", "3, 1"]
    assert data.clusters.tolist() == ["1, 0", "0, 0", "1, 1", "0, 1"]


def test_joined_labels_match_across_tables_and_never_merge():
    assert find_labels(np.array(["7, 2"]), np.array(["007, 01", "007, 02"])).tolist() == [1]
    rules = Rules()
    rules.key(["a", "b"])
    with pytest.raises(zoo.InputError, match="both written"):
        open_table(pd.DataFrame({"a": ["x, y", "x"], "b": ["z", "y, z"]}), [], rules=rules)


def test_a_float_is_a_whole_id_unless_it_has_been_rounded(tmp_path):
    assert labels_of([101.0, 7.0]) == [101, 7] and find_labels(np.array([101.0]), np.array([7, 101])).tolist() == [1]
    assert labels_of(np.array([2**60, 2**60 + 1])) == ["1152921504606846976", "1152921504606846977"]
    single = pd.DataFrame({"id": np.float32([20_100_001, 20_100_002])})
    single.to_stata(tmp_path / "a.dta")
    pd.DataFrame({"id": [1234567890123450.0]}).to_excel(tmp_path / "a.xlsx")
    for source in (single, single.astype("Float32"), pd.DataFrame({"id": [2.0**53]}), *tmp_path.iterdir()):
        with pytest.raises(zoo.InputError, match=r"column 'id'.*may have become one"):
            open_table(source, ["id"]).labels("id")
    assert labels_of(["99999", "1e+05", "1.20E+01"]) == [99_999, 100_000, 12]
    for rounded in ("2.01001e+07", "1.23E+03"):
        with pytest.raises(zoo.InputError, match="has rounded"):
            labels_of([rounded, "17"])


def test_labels_stay_as_written_and_a_footnote_is_no_digit():
    names = ["Coke\u2122", "\u21161", "\uff2e\uff28\uff2b", "\u0e19\u0e49\u0e33", "x\u00b2", "2\u00bd", "\ufa10"]
    assert labels_of(names) == names
    assert labels_of(["caf\u00e9", "cafe\u0301"]) == ["caf\u00e9"] * 2
    assert labels_of(["121", "12\u00b9"]) == ["121", "12\u00b9"]
    assert find_labels(np.array(["12\u00b9", "Coke\u2122"]), np.array(["121", "CokeTM"])).tolist() == [-1, 1]
    table = open_table(pd.DataFrame({"price": ["12\u00b9", "13\u00b2"], "age\u00b9": 1}), [])
    assert not table.is_text("price") and not table.has("age1")
    with pytest.raises(zoo.InputError, match="not a plain, finite number"):
        table.numbers("price")


@pytest.mark.parametrize("encoding", ["cp1250", "big5", "shift_jis", "utf-8"])
@pytest.mark.parametrize("ending", ["csv", "dta", "xpt"])
def test_an_encoding_reaches_every_format(tmp_path, ending, encoding):
    word = {"cp1250": "\u0141\u00f3d\u017a", "big5": "\u6703\u54e1"}.get(encoding, "\u6771\u4eac")
    stand_in = "Q" * len(word.encode(encoding))
    frame = pd.DataFrame({"town": [stand_in, "x"], "code": [1, 2]})
    path = tmp_path / f"a.{ending}"
    if ending == "dta":
        frame.to_stata(path, version=117, value_labels={"code": {1: stand_in, 2: "x"}})
    elif ending == "xpt":
        pyreadstat.write_xport(frame, path, file_format_version=5, column_labels={"code": stand_in})
    else:
        frame.to_csv(path, index=False)
    path.write_bytes(path.read_bytes().replace(stand_in.encode(), word.encode(encoding)))
    table = open_table(zoo.TableFile(path, encoding=encoding), ["town"])
    assert table.categories("town")[0] == word and (ending != "dta" or table.categories("code")[0] == word)


def test_text_that_cannot_be_read_names_the_encoding(tmp_path):
    for encoding in ("big5", "utf-16-le"):
        (tmp_path / "a.csv").write_text("\u6703\u54e1,age\n1,2\n", encoding)
        with pytest.raises(zoo.InputError, match="name its encoding"):
            open_table(tmp_path / "a.csv", ["\u6703\u54e1"]).labels("\u6703\u54e1")
    with pytest.raises(zoo.InputError, match="encoding='ansi-ish' is not known"):
        open_table(zoo.TableFile(tmp_path / "a.csv", encoding="ansi-ish"), [])


def test_a_file_that_unpacks_past_the_limit_is_refused_without_being_held(tmp_path, monkeypatch):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(bytes(30_000_000), 1))
    monkeypatch.setitem(limits.LIMITS, "bytes", 20_000_000)
    tracemalloc.start()
    with pytest.raises(zoo.InputError, match="over the limit"):
        open_table(tmp_path / "a.csv.gz", [])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000_000
