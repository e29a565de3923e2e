"""The analyses, on fits filled with the truth, against choices that are played out."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.fits import filled, from_tight_priors
from zoo import logit
from zoo.results.posterior import SAMPLE

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
UTILITY = "C(alternative) + price + feature"
TABLE, TRUTH = logit.simulate(households=60, occasions=4, brands=3)
TABLE = TABLE.assign(size=np.where(TABLE["household"] <= 30, 1, 4))
PRODUCTS = pd.DataFrame({"alternative": ["c", "a", "b"], "price": [1.2, 1.5, 1.8], "feature": [0, 1, 0]})


@cache
def true_fit():
    return filled("logit", logit.read(TABLE, UTILITY, weight="size"), TRUTH, 200)


@cache
def free_fit():
    """With a choice of none, the log of the price, and brands that are not the alternatives."""
    table = TABLE.assign(chosen=TABLE["chosen"] * (TABLE["occasion"] > 1), brand=TABLE["alternative"])
    return from_tight_priors("logit", logit.read(table, "brand + log(price) + feature", none=True), 2)


def chances(products):
    """Of a, b and c, for each household."""
    shelf = products.sort_values("alternative")
    attributes = np.c_[np.eye(3)[:, 1:], shelf[["price", "feature"]]]
    odds = np.exp(TRUTH["utility"].values @ attributes.T)
    return odds / odds.sum(axis=1, keepdims=True)


def test_shares_are_the_weighted_populations_with_the_doubt_of_a_sample():
    weights, own = np.repeat([1, 4], 30), chances(PRODUCTS)
    found, wanted = logit.shares(true_fit(), PRODUCTS), np.average(own, 0, weights)
    np.testing.assert_allclose(found.mean(SAMPLE), wanted, atol=0.006)
    error = np.linalg.norm(weights[:, None] * (own - wanted), axis=0) / weights.sum()
    np.testing.assert_allclose(found.std(SAMPLE), error, rtol=0.15)


def test_shares_on_the_fitted_occasions_are_those_of_simulated_choices_and_of_what_if():
    chosen = zoo.predict(true_fit())["chosen"]
    assert list(chosen["alternative"]) == list(TABLE["alternative"]) and (chosen.sum("row") == 240).all()
    sales = (chosen.mean(SAMPLE).values * TABLE["size"]).groupby(TABLE["alternative"]).sum()
    np.testing.assert_allclose(logit.shares(true_fit()).mean(SAMPLE), sales / sales.sum(), atol=0.008)
    rise = zoo.what_if(true_fit(), {"price": lambda price: 1.001 * price}, where={"alternative": "b"}, draws=2)
    np.testing.assert_allclose(rise["before"].mean(SAMPLE), sales / sales.sum(), atol=0.006)
    elasticities = logit.elasticities(true_fit()).sel(repriced="b").mean(SAMPLE)
    np.testing.assert_allclose(10 * rise["percent"].mean(SAMPLE), elasticities, rtol=0.03)


def test_elasticities_and_diversion_are_those_of_a_small_rise_with_a_new_product():
    products = pd.concat([PRODUCTS, PRODUCTS[:1].assign(alternative="new", price=1.9)]).assign(brand=list("cabc"))
    dearer = products.assign(price=products["price"] * np.where(products["alternative"] == "new", 1 + 1e-6, 1))
    before, after = (logit.shares(free_fit(), each) for each in (products, dearer))
    assert list(before["alternative"]) == ["a", "b", "c", "new", "none"]
    found = logit.elasticities(free_fit(), products).sel(repriced="new")
    np.testing.assert_allclose(found, 1e6 * (after / before - 1), rtol=1e-4)
    diverted = logit.diversion(free_fit(), products).sel(repriced="new")
    gains = (after - before) / (before - after).sel(alternative="new")
    np.testing.assert_allclose(diverted, gains.where(gains["alternative"] != "new", 0), rtol=1e-4)


def test_a_household_that_pays_what_it_is_willing_to_is_no_likelier_to_buy():
    worth = logit.willingness_to_pay(true_fit(), draws=100)
    own = worth["own"].sel(term="feature")[0, 0].values
    plain = PRODUCTS.assign(feature=0)
    featured = plain.assign(feature=[0, 0, 1], price=plain["price"] + [0, 0, own[4]])
    np.testing.assert_allclose(chances(featured)[4], chances(plain)[4])
    assert worth["median"].sel(term="feature").median() == pytest.approx(
        np.median(own.repeat([1] * 30 + [4] * 30)), abs=0.02
    )
    slopes = free_fit()["posterior"]["utility"]
    logged = -slopes.sel(utility_term="feature") / slopes.sel(utility_term="log(price)") * TABLE["price"].median()
    np.testing.assert_allclose(logit.willingness_to_pay(free_fit())["own"].sel(term="feature"), logged)


def test_the_best_price_is_the_best_of_a_grid_and_stays_within_the_range():
    def profit(price):
        sold = chances(PRODUCTS.assign(price=[1.2, 1.5, price]))[:, 1]
        return (price - 0.5) * np.average(sold, weights=np.repeat([1, 4], 30))

    best = max(np.arange(1, 2, 0.005), key=profit)
    found = logit.best_prices(true_fit(), {"b": 0.5}, PRODUCTS)
    assert 1.05 < best < 1.95 and found["price"].item() == pytest.approx(best, abs=0.015)
    assert found["gain"].mean() == pytest.approx(profit(best) - profit(1.8), abs=0.003)
    with pytest.warns(zoo.FitWarning, match="end of the range"):
        costly = logit.best_prices(true_fit(), {"b": 3.0}, draws=4)
    assert costly["price"].item() == pytest.approx(TABLE["price"][TABLE["alternative"] == "b"].max())
    with pytest.raises(zoo.InputError, match="would lose no sale"):
        logit.best_prices(true_fit(), dict.fromkeys("abc", 0.5))


def test_a_saved_fit_scores_new_rows_by_their_labels(tmp_path):
    zoo.save(true_fit().isel(draw=[0]), tmp_path / "fit.nc")
    rows = TABLE[TABLE["household"].isin([7, 30]) & (TABLE["alternative"] != "a")][::-1].drop(
        columns=["chosen", "size"]
    )
    found = zoo.predict(zoo.load(tmp_path / "fit.nc"), rows, expected=True)["chosen"][0, 0]
    slopes = TRUTH["utility"].sel(household=rows["household"].to_numpy()).values
    odds = np.exp((slopes * np.c_[pd.get_dummies(rows["alternative"]), rows[["price", "feature"]]]).sum(axis=1))
    np.testing.assert_allclose(found, odds / odds.reshape(-1, 2).sum(axis=1).repeat(2))


def test_an_extension_finds_each_alternative_in_its_fitted_place():
    def with_a_bonus_for_c(sites, shelf):
        return logit.utility(sites, shelf) + np.log(3) * (shelf.alternative == 2)

    extension = zoo.Extension(with_a_bonus_for_c)
    same = TRUTH.assign(utility=0 * TRUTH["utility"])
    fit = filled("logit", logit.read(TABLE, UTILITY), same, extension=extension)
    found = logit.shares(fit, PRODUCTS[PRODUCTS["alternative"] != "a"]).mean(SAMPLE)
    assert found.to_series().to_dict() == pytest.approx({"b": 0.25, "c": 0.75})


def test_the_placebo_keeps_each_households_choices_and_not_their_occasions():
    control = logit.spec.SPEC.placebo(true_fit(), np.random.default_rng(0)).data
    real = logit.read(TABLE, UTILITY)
    assert pd.crosstab(control.owner, control.choice).equals(pd.crosstab(real.owner, real.choice))
    assert np.mean(control.choice != real.choice) > 0.25
    assert list(logit.spec.SPEC.effects(true_fit())) == ["feature"]
