import numpy as np
import pandas as pd
import pytest

import zoo
from zoo import baskets
from zoo.baskets.data.sizes import in_one_measure

ITEMS = pd.DataFrame(
    [
        ("m1", "milk", "dairy", "1 GAL"),
        ("m2", "milk", "dairy", "64 oz"),
        ("m3", "milk", "dairy", None),
        ("c1", "cereal", "mill", "12 OZ"),
        ("c2", "cereal", "mill", "0.75 lb"),
        ("c3", "cereal", "rare", "12 OZ"),
        ("soap", "soap", "other", None),
    ],
    columns=["item", "category", "manufacturer", "size"],
)
RECEIPTS = pd.DataFrame(
    [
        ("ann", "2024-01-01 09:00", 1, "m1", 2, 8.0, 0),
        ("ann", "2024-01-01 17:00", 1, "c1", 1, 2.0, 1.0),
        ("ann", "2024-01-03 09:00", 1, "soap", 1, 9.0, 0),
        ("ann", "2024-01-09 09:00", 2, "m1", 3, 15.0, 0),
        ("ann", "2024-01-09 09:05", 2, "m1", -1, -5.0, 0),
        ("ann", "2024-01-09 09:00", 2, "c1", 1, 0.0, 0),
        ("bo", "2024-01-02 09:00", 1, "m2", 1, 2.0, 0),
        ("bo", "2024-01-02 09:00", 1, "c2", 1, 6.0, 0),
        ("bo", "2024-01-10 09:00", 2, "m3", 1, 2.2, 0),
        ("bo", "2024-01-10 09:00", 2, "c1", 0, 0.0, 0),
        ("cy", "2024-01-10 09:00", 2, "c3", 1, 3.0, 0),
        ("cy", "2024-01-10 09:00", 2, "unlisted", 1, 3.0, 0),
    ],
    columns=["household", "time", "week", "item", "quantity", "spend", "coupon"],
)
OFFERS = pd.DataFrame({"item": ["c1", "m1"], "week": [2, 7], "feature": [1, 1]})
SETTINGS = {"top": 1, "packs": 2, "least_lines": 1, "missing_size": "price", "coupon": "coupon", "week": "week"}
SETTINGS["least_purchases"] = 1


def convert(receipts=RECEIPTS, **changes):
    settings = {"items": ITEMS, "categories": ["milk", "cereal"], "promotions": OFFERS} | SETTINGS
    return baskets.from_receipts(receipts, **settings | changes)


def test_households_that_buy_little_are_kept_or_stood_for_by_default():
    settings = {name: value for name, value in SETTINGS.items() if name != "least_purchases"}
    trips, _ = baskets.from_receipts(RECEIPTS, ITEMS, ["milk", "cereal"], **settings)
    assert set(trips["household"]) == {"ann", "bo", "cy"} and "weight" not in trips
    data = baskets.read(*baskets.from_receipts(RECEIPTS, ITEMS, ["milk", "cereal"], households=2, **settings))
    assert len(data.households) == 2 and np.ptp(data.weights) > 0 and "stand for all 3" in repr(data)
    assert "not for the whole store" in repr(baskets.read(*convert()))


def test_a_till_roll_worked_by_hand():
    trips, products = convert()
    assert products["product"].tolist() == ["cereal mill any size", "milk dairy large", "milk dairy small"]
    assert products["size"].tolist() == [12, 1, 0.5]
    data = baskets.read(trips, products)
    assert data.households.tolist() == ["ann", "bo"]
    assert data.quantity.tolist() == [[1, 2, 0], [0, 0, 0], [1, 2, 0], [1, 0, 1], [0, 0, 1]]
    # Cereal is two thirds c1, at 3 before its coupon, and one third c2, at 6.
    np.testing.assert_allclose(data.price, [[4, milk, 2.1] for milk in (4, 4, 5, 4, 5)])
    np.testing.assert_allclose(data.promotion[:, 0, 0], [0, 0, 2 / 3, 0, 2 / 3])
    for said in (
        "1 lines with a quantity of zero",
        "1 free lines",
        "1 lines had a coupon",
        "Of 1 packs returned, 0",
        "1 lines are of items that",
        "1 were sized by their price",
        "2 of 3 households",
        "8 of 15 prices",
    ):
        assert said in repr(data)


def test_files_as_people_save_them_convert_alike(tmp_path):
    for name, table in {"receipts": RECEIPTS, "items": ITEMS, "offers": OFFERS}.items():
        table[::-1].rename(columns=str.upper).to_csv(tmp_path / f"{name}.csv", sep=";", decimal=",", index=False)
    found = convert(tmp_path / "receipts.csv", items=tmp_path / "items.csv", promotions=tmp_path / "offers.csv")
    for table, clean in zip(found, convert(), strict=True):
        pd.testing.assert_frame_equal(table, clean)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"missing_size": "refuse"}, "size.*1 lines of milk.*missing_size="),
        ({"categories": ["milc"]}, "Did you mean 'milk'"),
        ({"week": None}, "needs week="),
        ({"least_purchases": 9}, "Lower least_purchases"),
        ({"least_lines": 99}, "Lower least_lines"),
        ({"receipts": RECEIPTS.assign(quantity=0.5, spend=1)}, "quantity.*not a whole number.*step={'milk'"),
        ({"step": {"mlk": 1}}, "Did you mean 'milk'"),
        ({"step": 0}, "above 0"),
        ({"items": pd.concat([ITEMS, ITEMS[:1]])}, "one row for each item"),
        ({"promotions": OFFERS.assign(week=99)}, "no week here"),
        ({"items": ITEMS.assign(category=["Milk.", *ITEMS["category"][1:]])}, "row 0.*Spell each category one way"),
    ],
)
def test_what_cannot_be_converted_is_refused(changes, message):
    with pytest.raises(zoo.InputError, match=message):
        convert(**changes)


def test_the_basket_size_counts_the_different_items_of_other_categories():
    again = RECEIPTS[RECEIPTS["item"] == "soap"].assign(time="2024-01-03 10:00")
    trips, products = convert(pd.concat([RECEIPTS, again, again.assign(item="unlisted")]))
    assert trips["other_lines"][::3].tolist() == [0, 2, 0, 0, 0]
    np.testing.assert_allclose(
        baskets.read(trips, products).covariates.values[:, 0], np.log(3) * np.array([-1, 2, -1, 0, 0]) / 3
    )
    assert "other_lines" not in convert(RECEIPTS[RECEIPTS["item"] != "soap"]).trips


@pytest.mark.parametrize(
    ("size", "scale", "step", "expected"), [(None, 1, 0.25, 0.25), ("kg", 1, 0.25, 0.25), ("g", 1000, 250, 250)]
)
def test_weighed_goods_are_counted_in_steps(size, scale, step, expected):
    weights = np.array([0.48, 0.05, 1.0, 0.8])
    lines = pd.DataFrame(
        {"household": "ann", "time": range(4), "item": "ham", "quantity": scale * weights, "spend": 20 * weights}
    )
    items = pd.DataFrame({"item": ["ham"], "category": "deli", "manufacturer": "own", "size": size})
    trips, products = baskets.from_receipts(lines, items, ["deli"], least_lines=1, step={"deli": step})
    assert trips["quantity"].tolist() == [2, 1, 4, 3] and products["size"].tolist() == [expected]
    np.testing.assert_allclose(trips["price"], 5)
    assert f"Their total is then {2.5 * scale:,g}, where it was {2.33 * scale:,g}." in " ".join(trips.attrs["notes"])


def test_packs_beside_weighed_goods_stay_packs():
    loose = RECEIPTS[:1].assign(item="c4", quantity=1.1, spend=4.4)
    items = pd.concat([ITEMS, pd.DataFrame([("c4", "cereal", "mill", "1 lb")], columns=ITEMS.columns)])
    trips, products = convert(pd.concat([RECEIPTS, loose]), items=items, step={"cereal": 0.25})
    assert products["size"][:2].tolist() == [12, 4] and trips["quantity"][:2].tolist() == [1, 4]


@pytest.mark.parametrize("missing_size", ["refuse", "price", "drop"])
def test_a_category_without_sizes_is_told_a_remedy_that_works(missing_size):
    items = ITEMS.assign(size=ITEMS["size"].where(ITEMS["category"] != "milk"))
    with pytest.raises(zoo.InputError, match=r"step=\{'milk': 1\}") as refusal:
        convert(items=items, missing_size=missing_size)
    assert "missing_size" not in str(refusal.value)
    assert convert(items=items, missing_size=missing_size, step={"milk": 1}).products["size"].tolist() == [12, 1]


def test_two_spellings_of_a_category_that_is_not_modelled_do_no_harm():
    items = pd.concat([ITEMS, ITEMS[-1:].assign(item="suds", category="Soap.")])
    pd.testing.assert_frame_equal(convert(items=items).trips, convert().trips)


def test_sizes_in_mixed_spellings_come_to_one_measure():
    cells = pd.Series(["1 GA", "1/2 gal", "1 1/2 Gallons", "QT", "2 x 32 fl. oz", "128 OZ", "2 lb", "", None, "big"])
    sizes, measure = in_one_measure(cells, np.ones(10))
    np.testing.assert_array_equal(sizes, [1, 0.5, 1.5, 0.25, 0.5, 1, *[np.nan] * 4])
    assert measure == "gal"


@pytest.mark.slow
def test_the_real_example_is_what_its_card_says():
    data, (receipts, items, _) = baskets.example(least_purchases=13), baskets.example_receipts()
    assert (len(data.households), len(data.time), len(data.catalogue.products)) == (155, 17_183, 10)
    lines = receipts[receipts["household"].isin(data.households)].merge(items, how="left")
    assert len(lines.groupby(["household", lines["time"].dt.date])) == len(data.time)
    cereal = lines[(lines["category"] == "cereal") & lines["manufacturer"].astype(str).str.fullmatch(r"(794|69)(\.0)?")]
    assert data.quantity[:, data.catalogue.category == 0].sum() == pytest.approx(cereal["quantity"].sum(), rel=0.01)
    sample = baskets.example()
    trips = receipts.groupby(["household", receipts["time"].dt.date]).ngroups
    assert len(sample.households) == 155 and sample.trip_weights.sum() / 155 == pytest.approx(trips / 2469, rel=0.1)


@pytest.mark.parametrize(
    ("size", "base", "ratio"),
    [
        *((size, "250 g", 4) for size in ("1.000 g", "1,000 g", "1 000 g", "1'000g", "1 kg", "1,0 KG", "1.000 kg")),
        *((size, "500 ml", 3) for size in ("1,5 l", "1.5L", "1.500 ml", "1,500 l", "15 dl", "150 cl", "1 1/2 litres")),
        *(
            (size, "330 ml", 6)
            for size in ("6x330ml", "6 \u00d7 33 cl", "330 ml x 6", "6-pack 330ml", "6 pk of 330 ml")
        ),
        *((size, "12 OZ", 6) for size in ("6/12 OZ", "6 PK 12 OZ", "6PK/12OZ", "4.5 lb")),
        ("4/8 OZ", "8 oz", 4),
        ("3/4 lb", "12 oz", 1),
        ("0.125 g", "250 mg", 0.5),
        ("12 pk", "6 ct", 2),
        ("1.5 DZ", "6 ct", 3),
        ("8 ROLLS", "4 roll", 2),
        ("100 SQ FT", "1 sq m", 9.290304),
        ("1,000 oz", "1 oz", np.nan),
        ("8 CT.", "1 ct", 8),
        *((size, "1 oz", np.nan) for size in ("12 oz 6", "8 CT/16 OZ", "40 OZ/10 PK", "2 PK 307314")),
    ],
)
def test_thousands_multipacks_and_metric_sizes(size, base, ratio):
    sizes, _ = in_one_measure(pd.Series([size, base]), np.array([1, 2]))
    np.testing.assert_allclose(sizes[0] / sizes[1], ratio)


def test_a_trip_takes_the_median_price_of_the_store_with_most_of_its_lines():
    def line(household, store, item, spend):
        return household, "2024-01-01", store, item, 1, spend

    lines = [line("ann", "east", "m1", 9), *[line("ann", "west", "soap", 1)] * 2]
    lines += [line(name, "west", "m1", spend) for name, spend in (("bo", 2), ("cy", 3), ("di", 7))]
    receipts = pd.DataFrame(lines, columns=["household", "time", "store", "item", "quantity", "spend"])
    trips, _ = baskets.from_receipts(receipts, ITEMS, ["milk"], least_lines=1, store="store")
    assert trips["price"].tolist() == [3] * 4


def two_years():
    """Everything costs 2 in the first and 3 in the second."""
    days = pd.date_range("2023-01-02", periods=104, freq="7D")
    lines = [(home, day, item, 1, day.year - 2021.0) for home in (1, 2) for day in days for item in ("m1", "c1")]
    receipts = pd.DataFrame(lines, columns=["household", "time", "item", "quantity", "spend"])
    return receipts.join(receipts["time"].dt.isocalendar()[["year", "week"]]).assign(coupon=0)


def test_week_numbers_that_restart_each_year():
    receipts = two_years()
    for times in (receipts["time"], (receipts["time"] - receipts["time"][0]).dt.days):
        trips = convert(receipts.assign(time=times), promotions=None).trips
        assert trips.groupby("time")["price"].mean().tolist() == [2] * 52 + [3] * 52
    with pytest.raises(zoo.InputError, match=r'come round again.*week=\["year", "week"\]'):
        convert(receipts)
    trips = convert(receipts, promotions=OFFERS.assign(year=2024), week=["year", "week"]).trips
    assert set(trips.query("feature > 0")["time"].astype(str)) == {"2024-01-08", "2024-02-12"}


def test_a_refund_with_a_positive_quantity_is_a_return():
    pd.testing.assert_frame_equal(convert(RECEIPTS.assign(quantity=RECEIPTS["quantity"].abs())).trips, convert().trips)
    with pytest.raises(zoo.InputError, match=r"row 4, column 'spend'.*refund or a discount"):
        convert(RECEIPTS.assign(quantity=RECEIPTS["quantity"].abs(), spend=RECEIPTS["spend"].replace(-5, -0.5)))


def test_a_size_that_the_price_contradicts():
    def with_cartons(lines, **settings):
        receipts = two_years()
        cartons = receipts.head(lines).assign(item="c2", spend=30.0)
        return convert(pd.concat([receipts, cartons]), promotions=None, **settings)

    with pytest.raises(zoo.InputError, match=r"row 4, column 'size'.*12 oz for 30.00.*row 3 is 12 oz for 3.00"):
        with_cartons(4, missing_size="refuse")
    assert with_cartons(4, missing_size="drop").products["items"].tolist() == [1, 1]
    for lines in (50, 400):  # also where they are most of the lines
        with pytest.raises(zoo.InputError, match=r"Row 4 is .* for 30\.00"):
            with_cartons(lines, missing_size="drop")
    assert with_cartons(50, odd_size="keep").products["items"].tolist() == [2, 1]


def test_read_uses_all_that_the_converter_was_given(tmp_path):
    receipts = RECEIPTS.assign(share=RECEIPTS["household"].map({"ann": 1, "bo": 3, "cy": 2}))
    offers = OFFERS.assign(display=1)
    trips, products = convert(receipts, promotions=offers, promotion_columns=["feature", "display"], weight="share")
    data = baskets.read(trips, products)
    assert data.catalogue.promotions == ["feature", "display"] and data.weights.tolist() == [0.5, 1.5]
    assert baskets.read(trips, products, promotions=None).catalogue.promotions == []
    assert baskets.read(*convert(promotions=None)).catalogue.promotions == []
    trips.to_csv(tmp_path / "trips.csv", index=False)
    with pytest.raises(zoo.InputError, match=r"'display'.*promotions=\['feature', 'display'\]"):
        baskets.read(tmp_path / "trips.csv", products)
    assert "'display' in the promotions table were not used" in repr(baskets.read(*convert(promotions=offers)))
