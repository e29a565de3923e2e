import tracemalloc

import numpy as np
import pandas as pd
import pytest

import zoo
from zoo import partners
from zoo.partners.checking.replicas import statistics
from zoo.partners.data.reading import rebuild
from zoo.partners.density.controls import ERROR, HISTORY, OCCASION, with_controls

MADE = partners.simulate(0, groups={1: 1, 2: 2, 3: 2}, days=40, linked=0)
TABLE = MADE.table


def changed(row, **values):
    table = TABLE.astype(object)
    table.loc[row, list(values)] = list(values.values())
    return table


def test_the_order_of_rows_and_links_does_not_matter_and_a_record_restores_all():
    data = partners.read(TABLE, links=MADE.links)
    shuffled = partners.read(TABLE.sample(frac=1, random_state=0), links=MADE.links.values[::-1, ::-1].tolist())
    for other in (shuffled, rebuild(data.record)):
        for name in ("members", "sizes", "group", "covariates", "purchased"):
            np.testing.assert_array_equal(getattr(other, name), getattr(data, name))
        assert (other.links != data.links).sum() == 0
    assert (
        np.bincount(data.member_group, data.partners).tolist() == [0, 2, 2, 4, 4]
        and partners.read(TABLE).links.sum() == 16
    )
    np.testing.assert_array_equal(data.covariates, TABLE[["price", "weekend"]])
    np.testing.assert_array_equal(data.purchased, TABLE["purchased"])
    assert "simulated" in repr(data) and "1 of 1, 2 of 2, 2 of 3" in repr(data) and "the price is price" in repr(data)


def test_members_may_have_any_labels_across_groups():
    names = dict(zip(range(1, 12), "kbjcidhegfa", strict=True))
    table = TABLE.assign(member=TABLE["member"].map(names), own=TABLE["member"])
    data = partners.read(table, utility="own", links=MADE.links.map(names.get))
    assert "".join(data.members) == "kbjcidehafg" and data.price is None
    assert [names[number] for number in data.covariates[:, 0]] == list(data.column("member"))
    pairs = {frozenset(data.members[pair]) for pair in np.transpose(data.links.nonzero())}
    assert pairs == {frozenset(pair) for pair in MADE.links.map(names.get).values}


LAST = len(TABLE) - 1


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (changed(LAST, member=1), {}, f"row {LAST}, column 'member': '1' is in the groups '1', '5'. Join"),
        (TABLE.drop(LAST), {}, f"rows {LAST - 2}, {LAST - 1}, column 'member': this occasion has no row for '11'. Add"),
        (pd.concat([TABLE, TABLE.tail(1)], ignore_index=True), {}, f"rows {LAST}, {LAST + 1}.*Keep one row"),
        (changed(3, purchased=2), {}, "row 3, column 'purchased': '2' is neither"),
        (changed(3, price=None), {}, "row 3, column 'price': the value is missing.*drop_missing"),
        (TABLE.assign(price=50), {}, "column 'price': it is 50 in every row.*Remove it"),
        (TABLE, {"links": [(2, 3), (4, 99)]}, "row 1, column 'partner': '99' has no row of purchases. Add"),
        (TABLE, {"links": [(2, 4)]}, "row 0.*different groups"),
        (TABLE, {"links": [(2, 2)]}, "their own partner"),
        (TABLE, {"links": [(2, 3, 4)]}, "a list of pairs"),
        (TABLE, {"price": "fee"}, "not a term"),
        (TABLE, {"price": "price", "utility": "price * weekend"}, "more than one term"),
        (TABLE, {"utility": "price + purchased"}, "keep purchased out"),
    ],
)
def test_bad_tables_are_refused_with_the_row_and_the_remedy(table, options, message):
    with pytest.raises(zoo.InputError, match=message):
        partners.read(table, **options)


def test_what_is_odd_or_left_out_is_said():
    table = changed(0, price=None).drop(LAST)
    table["purchased"] = table["member"] == 2
    data = partners.read(table, links=[(2, 3)], drop_missing=True)
    assert len(data) == len(TABLE) - 4
    for words in (
        "missing row or value: 2 of",
        "10 of the members never",
        "1 of the members always",
        "8 of the members share",
    ):
        assert words in repr(data)


def test_a_table_in_which_nobody_buys_is_refused():
    with pytest.raises(zoo.InputError, match="no row is a purchase"):
        partners.read(TABLE.assign(purchased=0))


def test_one_large_group_pads_no_pair():
    def rows(groups, size, days, first=0):
        group, seat, day = np.indices((groups, size, days)).reshape(3, -1)
        columns = {"group": first + group, "member": first + group * size + seat, "occasion": day}
        return pd.DataFrame(columns | {"purchased": (group + seat + day) % 5 == 0, "price": day % 3})

    def peak(table):
        tracemalloc.start()
        statistics(with_controls(partners.read(table, utility="price"), (*HISTORY, OCCASION, ERROR)), {})
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    pairs = rows(100, 2, 200)
    assert peak(pd.concat([pairs, rows(1, 200, 10, 10**6)])) < 1.5 * peak(pairs)
