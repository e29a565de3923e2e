import numpy as np
import pandas as pd
import pytest

import zoo
from zoo import baskets
from zoo.baskets import spec
from zoo.resources import shipped
from zoo.sampling.target import Target

TRIPS, PRODUCTS, HOMES, _ = baskets.simulate(0, households=6, trips=30, categories=2)


def changed(table, row, **cells):
    table = table.astype(dict.fromkeys(cells, object))
    table.loc[row, list(cells)] = list(cells.values())
    return table


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"quantity": 1.5}, "row 9.*quantity.*1.5 is not a number of packs.*Write whole packs"),
        ({"quantity": -1}, "row 9.*quantity.*net returns"),
        ({"quantity": None}, "row 9.*quantity.*Write 0 if it was not bought"),
        ({"price": 0}, "row 9.*price.*Give the shelf price"),
        ({"price": None}, "row 9.*price.*remove the row if it was not on offer"),
        ({"feature": -1}, "row 9.*feature.*cannot be negative"),
        ({"product": "tea"}, "row 9.*product.*tea"),
        ({"product": "x_1"}, "rows 6.* 9.*Add their quantities"),
    ],
)
def test_a_bad_cell_is_named_with_its_remedy(tmp_path, cells, message):
    changed(TRIPS, 7, **cells).to_csv(tmp_path / "trips.csv", index=False)
    with pytest.raises(zoo.InputError, match=f"trips.csv.*{message}"):
        baskets.read(tmp_path / "trips.csv", PRODUCTS)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"products": None}, "Give products="),
        ({"products": changed(PRODUCTS, 1, size=0)}, "size.*not above zero"),
        ({"products": changed(PRODUCTS, 1, cost=-1)}, "cost is negative"),
        ({"products": changed(PRODUCTS, 1, category=None)}, "Give every product a category"),
        ({"promotions": ["display"]}, "display"),
        ({"unit": {"milk": 2}}, "category 'milk', which no product has"),
        ({"starting_stock": 0}, "above 0"),
        ({"demographics": "income"}, "Pass their table as households="),
        ({"households": HOMES}, "nothing uses it"),
        ({"trips": TRIPS.assign(quantity=TRIPS["quantity"] * (TRIPS["product"] < "y"))}, "nobody ever buys y"),
    ],
)
def test_bad_settings_are_refused(keywords, message):
    with pytest.raises(zoo.InputError, match=message):
        baskets.read(**{"trips": TRIPS, "products": PRODUCTS} | keywords)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spillover": "symetric"}, "Did you mean 'symmetric'"),
        ({"order": ["x"]}, "a list of all of"),
        ({"decay": 1}, "linear"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(baskets.model, baskets.read(TRIPS, PRODUCTS), **options)


def test_too_many_categories_for_a_latent_order_are_refused():
    with pytest.raises(zoo.InputError, match="up to 10 categories"):
        baskets.simulate(categories=11)


def test_files_as_people_save_them_read_alike(tmp_path):
    messy = TRIPS.sample(frac=1, random_state=0).rename(columns=lambda name: f" {name.title()} ")
    messy[" Feature "] = messy[" Feature "].map({0: "no", 1: "yes"})
    messy.to_csv(tmp_path / "trips.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    PRODUCTS[::-1].to_excel(tmp_path / "products.xlsx", index=False)
    clean, found = baskets.read(TRIPS, PRODUCTS), baskets.read(tmp_path / "trips.csv", tmp_path / "products.xlsx")
    for name in ("quantity", "price", "promotion", "starting_stock", "weeks"):
        np.testing.assert_array_equal(getattr(found, name), getattr(clean, name))


def test_dates_count_in_weeks():
    dates = pd.Timestamp("2024-02-20") + pd.to_timedelta(3 * TRIPS["time"], "D")
    data = baskets.read(TRIPS.assign(time=dates.dt.strftime("%Y-%m-%d")), PRODUCTS)
    np.testing.assert_allclose(np.diff(data.weeks[:30]), 3 / 7)


def test_a_product_without_a_row_was_not_on_offer():
    data = baskets.read(TRIPS.drop(index=5), PRODUCTS)
    assert np.argwhere(np.isnan(data.price)).tolist() == [[1, 1]]


def test_volume_is_in_the_most_bought_pack_unless_a_unit_is_given():
    products = PRODUCTS.assign(size=[64, 128, 12, 18])
    trips = TRIPS.assign(quantity=TRIPS["product"].map({"x_1": 0, "x_2": 2, "y_1": 3, "y_2": 1}))
    data = baskets.read(trips, products)
    assert data.catalogue.size.tolist() == [0.5, 1, 1, 1.5] and "a size of 128" in repr(data)
    assert data.starting_stock[0].tolist() == [2, 4.5]
    assert baskets.read(trips, products, unit={"y": 1}, starting_stock={"x": 64}).starting_stock[0].tolist() == [
        0.5,
        54,
    ]


def test_a_household_that_never_buys_a_category_is_kept_and_named():
    data = baskets.read(TRIPS.assign(quantity=1 - (TRIPS["household"] == 4) * (TRIPS["product"] < "y")), PRODUCTS)
    assert data.starting_stock[3, 0] == 0.5 / 30 and "never buy x" in repr(data)


def test_attributes_and_shared_promotions_make_terms():
    trips, products, *_ = baskets.simulate(0, households=4, trips=30, categories=2, brands=4)
    products = products.assign(brand=list("aabb" * 2), pack=["big", "small"] * 4)
    trips = trips.assign(display=0, feature=trips["feature"] * (trips["product"] < "y_3"))
    data = baskets.read(
        trips, products, promotions=["feature", "display"], attributes={"x": "brand + pack"}, promotions_by="brand"
    )
    goods = data.catalogue
    assert len(goods.baseline_dims["baseline_term"]) == 3 + 4
    np.testing.assert_array_equal(goods.baseline_design[:4, :3], [[1, 0, 0], [1, 0, 1], [1, 1, 0], [1, 1, 1]])
    assert goods.promotion_terms == ["feature: x, a", "feature: x, b", "feature: y, a"]
    assert "display never occurs" in repr(data)


def test_held_out_trips_do_not_inform_the_starting_stock():
    trips = TRIPS.assign(quantity=np.where(TRIPS["time"] > 27, 9, 2) * TRIPS["product"].str.endswith("1"))
    earlier, later = baskets.hold_out(baskets.read(trips, PRODUCTS))
    assert set(later.time) == {28, 29, 30} and np.all(earlier.starting_stock == 2)


def test_households_with_missing_values_are_dropped_only_on_request():
    data = baskets.read(changed(TRIPS, 7, price=None), PRODUCTS, drop_missing=True)
    assert data.households.tolist() == [2, 3, 4, 5, 6] and data.record.notes


def test_the_sample_is_what_its_card_says():
    folder, made = shipped("datasets"), baskets.simulate(0, households=8, trips=25, categories=2)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "baskets_simulated_trips.csv"), made.trips, check_dtype=False)
    pd.testing.assert_frame_equal(
        pd.read_csv(folder / "baskets_simulated_products.csv"), made.products, check_dtype=False
    )


def test_the_budget_hardly_binds_in_the_simulation_study():
    assert baskets.simulate().truth.attrs["budget_binds"] < 0.001
    assert baskets.simulate(households=20, trips=20, budget=45.0).truth.attrs["budget_binds"] > 0.05


def test_sizes_may_carry_their_measures():
    data = baskets.read(TRIPS, PRODUCTS.assign(size=["500 ml", "1,5 l", "1.000 g", "2 x 125 g"]))
    assert data.catalogue.size[1::2] / data.catalogue.size[::2] == pytest.approx([3, 0.25])
    with pytest.raises(zoo.InputError, match=r"row 1, column 'size': 'big' is not a size"):
        baskets.read(TRIPS, PRODUCTS.assign(size=["500 ml", "big", "1", "2"]))


def test_attributes_and_demographics_go_together(x64):
    data = baskets.read(TRIPS, PRODUCTS.assign(fat=[1, 2, 1, 3]), HOMES, attributes="fat", demographics="income")
    dims = Target.of(lambda: baskets.model(data)).declared.dims
    assert dims["baseline_slope"] == ["baseline_covariate", "baseline_term"]


def test_new_trips_start_from_the_fitted_stock_or_the_average_one():
    fitted = baskets.read(TRIPS, PRODUCTS)
    rows = TRIPS[TRIPS["household"] < 3].replace({"household": {1: 99}})
    found = spec.read_like(rows, fitted.record, True).starting_stock
    np.testing.assert_allclose(found, [fitted.starting_stock[1], fitted.starting_stock.mean(axis=0)])
