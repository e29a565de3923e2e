import numpy as np
import pandas as pd
import pytest

import zoo
from zoo import adoption
from zoo.adoption.density import kernel
from zoo.resources import shipped

TABLE = adoption.simulate(0, households=30).table
FORMULAS = {"utility": "common + own", "effect": "closeness + mean(own) + gap(own)"}


def changed(row, column, value):
    table = TABLE.astype({column: object})
    table.loc[row, column] = value
    return table


def test_shuffled_rows_and_padded_identifiers_change_nothing(tmp_path):
    messy = TABLE.sample(frac=1, random_state=0).assign(household=lambda t: t["household"].map("{:04}".format))
    messy.to_csv(tmp_path / "messy.csv", sep=";", decimal=",", index=False)
    clean, again = (adoption.read(each, adopted="adopted", **FORMULAS) for each in (TABLE, tmp_path / "messy.csv"))
    np.testing.assert_array_equal(again.adopted, clean.adopted)
    for role in FORMULAS:
        np.testing.assert_array_equal(again.matrix(role), clean.matrix(role))
    assert again.households[0] == "0001"
    first, second = TABLE["own"][:2]
    np.testing.assert_allclose(clean.matrix("effect")[0, 2:], [(first + second) / 2, abs(first - second)])
    np.testing.assert_array_equal(TABLE["own"].to_numpy()[clean.labels()["row"][1]], clean.matrix("utility")[..., 2])


@pytest.mark.parametrize(
    ("table", "keywords", "message"),
    [
        (changed(5, "adopters", 2).drop(4), {}, r"row 5, column 'adopters': 2 adopters in a household of 1"),
        (pd.concat([TABLE, TABLE[2:3]], ignore_index=True), {}, r"rows 2, 3, 60, .* Remove the duplicate"),
        (TABLE.assign(person=1), {"member": "person"}, r"rows 0, 1, column 'person': .* same household and person"),
        (changed(7, "own", None), {}, r"row 7, column 'own': the value is missing.*drop_missing=True"),
        (changed([6, 7], "adopters", 3), {}, r"rows 6, 7, column 'adopters': 3 adopters .* cap=True"),
        (changed(6, "adopters", 0.5), {}, r"row 6, column 'adopters': 0.5 is not a count"),
        (TABLE, {"adopters": "adopted"}, r"column 'adopted': two members .* adopted="),
        (TABLE, {"effect": "own"}, r"rows 0, 1, column 'own': .* use mean\(\) or gap\(\)"),
        (TABLE, {"utility": "common"}, "not identified"),
        (TABLE.assign(common=3), {}, "column 'common': it is 3 in every row"),
        (TABLE.assign(twice=2 * TABLE["own"]), {"utility": "own + twice"}, "'twice': .* collinear with 'own'"),
        (TABLE.assign(adopters=1), {}, "nothing to explain"),
        (TABLE.assign(w=TABLE["household"] - 1), {"weight": "w"}, "rows 0, 1, column 'w': a weight must be above"),
    ],
)
def test_bad_tables(table, keywords, message):
    with pytest.raises(zoo.InputError, match=message):
        adoption.read(table, **FORMULAS | keywords)


def test_what_the_user_asks_to_change_is_reported():
    table = changed([6, 7], "adopters", 4).assign(w=TABLE["household"], own=TABLE["own"].mask(TABLE.index == 0))
    data = adoption.read(table, cap=True, drop_missing=True, weight="w", **FORMULAS)
    assert (len(data.households), data.adopters[2], data.weight.mean()) == (29, 2, pytest.approx(1))
    for words in ("1 of 30", "read as 2 in 1 households", "pseudo-posterior", "simulated"):
        assert words in repr(data)


def test_the_example_and_the_shipped_sample():
    known, counted = adoption.example(), adoption.example(counts_only=True)
    assert np.bincount(known.adopters).tolist() == np.bincount(counted.adopters).tolist() == [468, 2261, 2905]
    assert known.adopted.sum(axis=0).tolist() == [4785, 3286] and counted.adopted is None
    sample = adoption.read(shipped("datasets") / "adoption_simulated.csv", utility="common + own", effect="closeness")
    np.testing.assert_array_equal(sample.adopters, adoption.simulate(0, households=300).table["adopters"][::2])


def test_the_kernel_is_footnote_7():
    data = adoption.read(TABLE, utility="common + own", effect="closeness")
    x = np.c_[data.matrix("utility")[:, 0, 1:], data.matrix("utility")[:, 1, 1:], data.matrix("effect")[:, 1:]]
    weights = np.exp(-0.5 * ((x - x[4]) ** 2 / x.var(axis=0)).sum(axis=1) / (2 * 2 + 1) / 0.3**2)
    assert kernel.share_with_no_adopter(data, data, 0.3)[4] == pytest.approx(
        np.average(data.adopters == 0, weights=weights)
    )


def test_cross_validation_smooths_noise_more_than_signal():
    def chosen(**truth):
        table = adoption.simulate(0, households=500, **truth).table
        return kernel.cross_validated_bandwidth(adoption.read(table, utility="common + own"))

    assert chosen() < 0.5 < chosen(utility=(0, 0, 0), effect=(0, 0))
