import numpy as np
import pandas as pd
import pytest

import zoo
from zoo import logit

UTILITY = "C(alternative) + price + feature"
TABLE = logit.simulate(households=6, occasions=5, brands=3).table


def wide(table=TABLE, header="{}_{}", columns=("price", "feature")):
    frame = table.pivot(index=["household", "occasion"], columns="alternative", values=list(columns))
    frame.columns = [header.format(*pair) for pair in frame.columns]
    choice = table[table["chosen"] == 1].set_index(["household", "occasion"])["alternative"]
    return frame.assign(bought=choice).reset_index()


def assert_same(found, wanted):
    assert found.terms == wanted.terms and list(found.shelves.labels) == list(wanted.shelves.labels)
    for ours, theirs in zip(found.shelves.arrays[:3], wanted.shelves.arrays[:3], strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
    assert (found.chosen == wanted.chosen).all() and (found.owner == wanted.owner).all()


@pytest.mark.parametrize("header", ["{}_{}", "{}.{}", "{1}_{0}", "{1} {0}"])
def test_a_wide_file_and_a_shuffled_long_table_are_the_same(header, tmp_path):
    wide(header=header).drop(columns="occasion").to_csv(tmp_path / "wide.csv", sep=";", decimal=",", index=False)
    shuffled = logit.read(TABLE.sample(frac=1, random_state=0), UTILITY)
    assert_same(logit.read(tmp_path / "wide.csv", UTILITY, choice="bought"), shuffled)
    assert list(shuffled.shelves.labels[shuffled.choice]) == list(TABLE["alternative"][TABLE["chosen"] == 1])


def test_headers_in_capitals_leave_the_labels_as_they_were_chosen():
    for keywords in ({}, {"alternatives": ["a", "b", "c"]}):
        found = logit.read(wide().rename(columns=str.upper), UTILITY, choice="bought", **keywords)
        assert_same(found, logit.read(TABLE, UTILITY))


def test_numbered_headers_and_attributes_in_words():
    table = TABLE.assign(alternative=TABLE.index % 3 + 1, colour=np.resize(["red", "blue"], len(TABLE)))
    found = logit.read(wide(table, "{}{}", ["price", "colour"]), "price + colour", choice="bought")
    assert_same(found, logit.read(table, "price + colour"))


def test_what_is_not_available_is_as_if_not_listed():
    is_absent = (TABLE["chosen"] == 0) & (TABLE.index % 4 == 0)
    flagged = TABLE.assign(stocked=~is_absent, price=TABLE["price"].mask(is_absent))
    wanted = logit.read(TABLE[~is_absent], UTILITY)
    assert_same(logit.read(flagged, UTILITY, available="stocked"), wanted)
    as_wide = wide(flagged, columns=["price", "feature", "stocked"])
    assert_same(logit.read(as_wide, UTILITY, choice="bought", available="stocked"), wanted)


def test_choosing_nothing_is_the_same_however_it_is_written():
    unmarked = TABLE.assign(chosen=TABLE["chosen"] * (TABLE["occasion"] != 2))
    wanted = logit.read(unmarked, UTILITY, none=True)
    assert wanted.terms[0] == "Intercept" and (wanted.shelves.labels[wanted.choice] == "none").sum() == 6
    rows = TABLE[["household", "occasion"]].drop_duplicates().assign(alternative="none")
    listed = pd.concat([unmarked, rows.assign(chosen=(rows["occasion"] == 2) * 1)], ignore_index=True)
    assert_same(logit.read(listed, UTILITY, none="none"), wanted)
    assert_same(logit.read(wide(unmarked).fillna({"bought": "none"}), UTILITY, choice="bought", none="none"), wanted)
    with pytest.raises(zoo.InputError, match="no row for 'none'"):
        logit.read(listed[:-1], UTILITY, none="none")


def test_a_code_for_no_answer_is_refused_in_a_wide_table_until_it_is_settled():
    table = wide()
    table.loc[7, "price_b"] = 9999
    with pytest.raises(zoo.InputError, match=r"row 7, column 'price'.*9999"):
        logit.read(table, UTILITY, choice="bought")
    found = logit.read(table, UTILITY, choice="bought", missing={"price": 9999}, drop_missing=True)
    assert list(found.homes.labels) == [1, 3, 4, 5, 6] and "Left out" in repr(found)


@pytest.mark.parametrize(
    ("table", "keywords", "message"),
    [
        (TABLE.assign(chosen=TABLE["chosen"] * (TABLE.index > 2)), {}, "rows 0, 1, 2, column 'chosen': nothing was"),
        (TABLE.assign(chosen=TABLE["chosen"] | (TABLE.index < 3)), {}, "rows 0, 1, 2, .*3 choices on one occasion"),
        (pd.concat([TABLE, TABLE[TABLE["chosen"] == 0][:1]]), {}, "same occasion and alternative"),
        (TABLE.assign(age=TABLE["household"]), {"utility": "price + age"}, "'age': it never differs.*demographics="),
        (TABLE.assign(net=TABLE["price"] - TABLE["occasion"]), {"utility": "price + net"}, "collinear with 'price'"),
        (TABLE, {"demographics": "feature"}, "in an earlier row"),
        (TABLE, {"none": True}, "never chose nothing"),
        (TABLE, {"utility": "price + chosen"}, "the outcome"),
        (TABLE.assign(stocked=1 - TABLE["chosen"]), {"available": "stocked"}, "though it was not available"),
        (wide(), {}, "give choice="),
        (wide().drop(columns="feature_c"), {"choice": "bought"}, "'feature_c'"),
        (wide().assign(price_paid=1), {"choice": "bought", "utility": "price"}, "'paid', which nobody chose"),
        (wide(), {"choice": "bought", "alternatives": ["a", "b"]}, "'c' is not among the alternatives"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused_with_the_cause(table, keywords, message):
    with pytest.raises(zoo.InputError, match=message):
        logit.read(table, **{"utility": UTILITY} | keywords)


def test_the_example_is_the_published_panel():
    data = logit.example()
    assert (len(data.homes), len(data.chosen)) == (136, 3292) and data.terms[data.price] == "price"
    assert np.mean(data.shelves.labels[data.choice] == "nabisco") == pytest.approx(0.544, abs=0.001)
