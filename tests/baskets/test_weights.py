"""Whole-number sampling weights, against a table in which each household is repeated that often."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.baskets.test_receipts import ITEMS, RECEIPTS, SETTINGS
from tests.fits import factor_at, filled, first_draw
from zoo import baskets
from zoo.baskets.checking.replicas import statistics
from zoo.baskets.spec import SPEC
from zoo.results.contents import data_of

pytestmark = [
    pytest.mark.brief,
    pytest.mark.filterwarnings("ignore:The fit has not converged", "ignore:The data says little"),
]
TRIPS, PRODUCTS, HOMES, TRUTH = baskets.simulate(0, households=4, trips=30, categories=2, specification="extended")
TRIPS = TRIPS.query("time <= 34 - 4 * household")
TRIPS = TRIPS.assign(price=TRIPS["price"] * (0.8 + TRIPS["household"] / 10))
HOMES = HOMES.assign(size=[1, 5, 1, 2])
TRUTH["baseline"] += 1.5 * (TRUTH["household"] == 2)
COPIED = np.repeat(HOMES["household"], HOMES["size"]).to_numpy()
DATA = baskets.read(TRIPS, PRODUCTS, HOMES, demographics="income", weight="size")
OPTIONS = {"order": "latent", "trip_shock": False, "week_shocks": True, "aged_start": False}


def repeated(table):
    return pd.concat([table[table["household"] == label].assign(household=at) for at, label in enumerate(COPIED)])


@cache
def fits():
    """Weighted, repeated and plain. The half pack in a price index does not scale, so the first two share theirs."""
    copies = baskets.read(repeated(TRIPS), PRODUCTS, repeated(HOMES), demographics="income")
    index, weighted = copies.catalogue.price_weight, DATA.catalogue.price_weight
    np.testing.assert_allclose(index - 0.5, (weighted - 0.5) * HOMES["size"].mean())
    copies.record.encodings["price_weight"] = weighted.tolist()
    truth = TRUTH.sel(household=COPIED).assign_coords(household=range(len(COPIED)))
    plain = baskets.read(TRIPS, PRODUCTS)
    return tuple(filled("baskets", *pair, **OPTIONS) for pair in ((DATA, TRUTH), (copies, truth), (plain, TRUTH)))


def test_the_likelihood_and_the_centres_are_those_of_repeated_households():
    weighted, copies = (
        factor_at(partial(baskets.model, data_of(fit), **OPTIONS), first_draw(fit)) for fit in fits()[:2]
    )
    assert weighted * HOMES["size"].mean() == pytest.approx(copies, rel=1e-12)
    np.testing.assert_allclose(DATA.demographics.matrix[COPIED - 1], data_of(fits()[1]).demographics.matrix)


def test_exact_averages_are_those_of_repeated_households():
    weighted, copies, plain = (
        np.r_[
            baskets.order_probabilities(fit).to_dataarray().values.ravel(),
            baskets.identification(fit)["correlation"].sel(world="observed").values.ravel(),
            list(statistics(data_of(fit), {})[0].values()),
        ]
        for fit in fits()
    )
    np.testing.assert_allclose(weighted, copies, atol=1e-12)
    assert not np.isclose(weighted, plain).any()


@pytest.mark.parametrize(
    "analysis",
    [
        lambda fit: baskets.elasticities(fit, by="category", trips=50_000)["elasticity"],
        lambda fit: baskets.best_discounts(fit, levels=[0.0], margin=0.3, trips=10_000)["profit"],
    ],
)
def test_simulated_shoppers_are_those_of_repeated_households(analysis):
    weighted, copies, plain = (analysis(fit).mean(["chain", "draw"]).values for fit in fits())
    assert np.linalg.norm(weighted - copies) < 0.2 * np.linalg.norm(plain - copies)


def test_weights_are_kept_through_a_file_and_a_hold_out_and_new_trips_need_none(tmp_path):
    zoo.save(fits()[0], tmp_path / "fit.nc")
    fit, in_trips = zoo.load(tmp_path / "fit.nc"), baskets.read(TRIPS.merge(HOMES)[::-1], PRODUCTS, weight="size")
    for data in (data_of(fit), *baskets.hold_out(DATA), in_trips, baskets.read(TRIPS, PRODUCTS, HOMES, weight="size")):
        np.testing.assert_allclose(data.weights, HOMES["size"] / 2.25)
    assert zoo.about(fit)["pseudo_posterior"]["effective"] == pytest.approx(81 / 31)
    assert zoo.predict(fit, TRIPS.query("time == 1").assign(time=40)).sizes["trip"] == 4


def test_clusters_and_strata_come_from_either_table_and_stay_with_the_fit(tmp_path):
    homes = HOMES.assign(town=["b", "a", "a", "c"], region=[1, 2, 2, 1])[::-1]
    design = {"cluster": "town", "strata": "region"}
    data = baskets.read(TRIPS, PRODUCTS, homes, **design)
    zoo.save(filled("baskets", data, TRUTH), tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")
    for read in (data_of(fit), baskets.hold_out(data)[0], baskets.read(TRIPS.merge(homes)[::-1], PRODUCTS, **design)):
        survey = SPEC.households(read)
        assert list(survey.clusters) == list("baac") and list(survey.strata) == [1, 2, 2, 1]
    assert zoo.predict(fit, TRIPS.query("time == 1").assign(time=40)).sizes["trip"] == 4
    with pytest.raises(zoo.InputError, match="'1' in an earlier row"):
        baskets.read(TRIPS.assign(town=TRIPS["time"]), PRODUCTS, cluster="town")
    with pytest.raises(zoo.InputError, match="another cluster"):
        baskets.read(TRIPS.assign(town="a"), PRODUCTS, homes, cluster="town")


def test_receipts_hand_their_weights_to_the_trips():
    receipts = RECEIPTS.assign(size=RECEIPTS["household"].map({"ann": 3, "bo": 1, "cy": 9}))
    tables = baskets.from_receipts(receipts, ITEMS, ["milk", "cereal"], weight="size", **SETTINGS)
    np.testing.assert_allclose(baskets.read(*tables, promotions=None, weight="weight").weights, [1.5, 0.5])


def test_a_household_without_a_weight_can_be_left_out():
    homes = HOMES.assign(size=[1, np.nan, 1, 2])
    for trips, table in ((TRIPS, homes), (TRIPS.merge(homes), None)):
        data = baskets.read(trips, PRODUCTS, table, weight="size", drop_missing=True)
        np.testing.assert_allclose(data.weights, [0.75, 0.75, 1.5])


@pytest.mark.parametrize(
    ("trips", "homes", "message"),
    [
        (TRIPS, None, "trips table.*no column 'size'"),
        (TRIPS, HOMES.assign(size=[1, 0, 1, 1]), "households table, row 1.*above zero"),
        (TRIPS.assign(size=TRIPS["time"]), None, "weight 1 in an earlier row"),
        (TRIPS.assign(size=1), HOMES, "another weight"),
    ],
)
def test_bad_weights_are_refused(trips, homes, message):
    with pytest.raises(zoo.InputError, match=message):
        baskets.read(trips, PRODUCTS, homes, weight="size")
