"""Prices that rise with demand: the readers, the likelihood with the control term, and what is done with a fit."""

from functools import cache, partial

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import zoo
from tests.baskets.test_extended_likelihood import PAPER, all_blocks, trip_by_hand
from tests.baskets.test_likelihood import by_hand, trip_log_probs
from tests.fits import factor_at, filled, first_draw
from zoo import baskets
from zoo.baskets.checking.fitted import Shoppers
from zoo.baskets.density.options import Variant
from zoo.instruments.strength import robust_f
from zoo.results.contents import data_of

pytestmark = [
    pytest.mark.brief,
    pytest.mark.filterwarnings("ignore:The fit has not converged", "ignore:The data says little", "ignore:.*WEAK"),
]
simulate = partial(baskets.simulate, specification="extended", demand_shock=0.5, endogeneity=0.8)
TRIPS, PRODUCTS, _, TRUTH = simulate(households=12, trips=40, categories=1)
read = partial(baskets.read, products=PRODUCTS, instruments="wholesale")
DATA = read(TRIPS)


@cache
def true_fit(market_shocks=True):
    return filled("baskets", DATA, TRUTH, market_shocks=market_shocks)


@pytest.mark.usefixtures("x64")
def test_each_trip_and_the_gradient_equal_those_of_baselines_moved_by_hand():
    trips, products, *_ = simulate(1, households=2, trips=14, categories=2)
    data = baskets.read(trips.drop(index=[3, 9, 70]), products, promotions=None, instruments="wholesale")
    variant, rng = Variant.of(data, **PAPER, specification="extended", trip_shock=False), np.random.default_rng(0)
    blocks, shocks = all_blocks(data, variant), rng.normal(size=(14, 4))
    shocks[2, 0], shocks[5, 3] = -12, 9

    def expected(shocks):
        def one_trip(own, data, variant, trip, stock):
            moved = own._replace(baseline=own.baseline + shocks[int(data.time[trip]) - 1])
            return trip_by_hand(moved, data, variant, trip, stock)

        return by_hand(blocks, data, variant, one_trip)

    def total(shocks):
        each = trip_log_probs(blocks | {"demand_shock": shocks}, data, variant)
        return each.sum(), each

    gradient, each = jax.jit(jax.grad(total, has_aux=True))(shocks)
    np.testing.assert_allclose(each, expected(shocks), rtol=1e-9)
    plain = jax.jit(lambda sites: trip_log_probs(sites, data, variant, zoo.Extension(baskets.utility)))
    np.testing.assert_allclose(plain(blocks | {"demand_shock": shocks}), each, rtol=1e-9)
    for nudge in 1e-6 * rng.normal(size=(2, *shocks.shape)):
        difference = sum(expected(shocks + nudge)) - sum(expected(shocks - nudge))
        assert np.vdot(gradient, nudge) == pytest.approx(difference / 2, rel=1e-5)


def test_the_model_counts_each_weeks_price_once_and_scores_trips_as_log_likelihood_does():
    model, sites = partial(baskets.model, DATA), first_draw(true_fit())
    weeks = TRIPS.drop_duplicates(["time", "product"])
    cost = weeks["wholesale"] - weeks.groupby("product")["wholesale"].transform("mean")
    expected = norm.logpdf(np.log(weeks["price"]), np.log(3) + cost / 1.2, 0.15).sum()
    assert factor_at(model, sites, "_prices") == pytest.approx(expected)
    scores = zoo.log_likelihood(true_fit().copy())["log_likelihood"]["quantity"]
    assert factor_at(model, sites) == pytest.approx(float(scores[0, 0].sum()))


def test_simulated_and_predicted_sales_follow_the_weeks_shocks():
    predicted = zoo.predict(true_fit())["quantity"].values.mean(axis=(0, 1))
    for packs in (DATA.quantity, predicted):
        weekly = pd.DataFrame(packs).groupby(DATA.time).mean().to_numpy().ravel()
        log_price = np.log(DATA.price[:40]).ravel()
        design = np.c_[np.ones(80), log_price, TRUTH["demand_shock"].values.ravel()]
        assert np.linalg.lstsq(design, weekly)[0][2] > 0.1


def test_a_price_moves_with_the_shocks_held_fixed():
    """A shock that is the same in all weeks is then a higher baseline, whatever the control's coefficient."""
    level = filled("baskets", DATA, TRUTH.assign(demand_shock=0 * TRUTH["demand_shock"] + 0.7))
    plain = filled("baskets", baskets.read(TRIPS, PRODUCTS), TRUTH.assign(baseline=TRUTH["baseline"] + 0.7))
    found, expected = (baskets.elasticities(fit, horizon=2, trips=500) for fit in (level, plain))
    np.testing.assert_allclose(found["by_trip"], expected["by_trip"], atol=1e-9)
    assert "instruments are assumed" in found.attrs["assumes"] and "instruments" not in expected.attrs["assumes"]


def test_a_saved_fit_keeps_its_weeks_shocks_and_gives_a_new_week_that_of_its_residual(tmp_path):
    zoo.save(true_fit(market_shocks=False), tmp_path / "fit.nc")
    fit, rows = zoo.load(tmp_path / "fit.nc"), TRIPS.query("household == 1 and time >= 39")
    rows = rows.assign(time=rows["time"] + 1, price=4.0)
    shocks = Shoppers(fit, data_of(fit, rows)).demand_shocks
    cost = rows["wholesale"].to_numpy()[2:] - TRIPS.groupby("product")["wholesale"].mean().to_numpy()
    residual = np.log(4 / 3) - cost / 1.2
    np.testing.assert_allclose(shocks[0], [TRUTH["demand_shock"][-1], TRUTH["control_coefficient"] * residual])
    unknown = Shoppers(fit, data_of(fit, rows.drop(columns="wholesale"), outcomes=False)).demand_shocks
    assert not np.ptp(unknown[:, 0], axis=0).any() and np.ptp(unknown[:, 1], axis=0).all()
    with pytest.raises(zoo.InputError, match="no column 'wholesale'"):
        zoo.log_likelihood(fit, rows.drop(columns="wholesale"))


def test_the_strength_is_that_of_weekly_least_squares_and_a_weak_one_is_warned_of():
    weeks = TRIPS.query("product == 'x_1' and household == 1")
    squared = np.corrcoef(np.log(weeks["price"]), weeks["wholesale"])[0, 1] ** 2
    data = read(TRIPS, promotions=None, trip_covariates="1")
    robust = robust_f(np.log(weeks[["price"]].values), weeks[["wholesale"]].values, np.empty((40, 0)), np.arange(40))
    assert data.price_equations.partial_f[0] == pytest.approx(min(robust, 38 * squared / (1 - squared)))
    assert "Over 40 markets their partial F is" in repr(data)
    with pytest.warns(zoo.FitWarning, match="WEAK"):
        weak = read(TRIPS.assign(wholesale=TRIPS["time"] % 2))
    with pytest.warns(zoo.FitWarning, match="WEAK"):
        assert "x_2" in baskets.elasticities(filled("baskets", weak, TRUTH), trips=200).attrs["uninformed_prices"]


def test_dates_fall_into_weeks_and_other_markets_can_be_named():
    day = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * (TRIPS["time"] - 1) + TRIPS["household"] % 7, "D")
    trips = TRIPS.assign(time=day, store=np.where(TRIPS["household"] % 2, "north", "south"))
    weekly, by_store = read(trips[::-1]).instruments, read(trips, market=["store", "time"])
    assert list(weekly.markets[:2]) == ["2024-01-01", "2024-01-08"]
    np.testing.assert_array_equal(weekly.market, DATA.instruments.market)
    later = baskets.hold_out(by_store)[1].instruments.markets
    assert len(by_store.instruments.markets) == 80 and set(later) < set(by_store.instruments.markets)


@pytest.mark.parametrize(
    ("columns", "keywords", "message"),
    [
        ({"wholesale": 1.0}, {}, "wholesale.*is 1 in every market"),
        ({}, {"instruments": ["feature"]}, "feature.*already a covariate"),
        ({}, {"instruments": ["other_lines"]}, "other_lines.*already a covariate"),
        ({"day": TRIPS["time"] % 2, "wholesale": TRIPS["time"] % 2}, {"trip_covariates": "day"}, "collinear"),
        ({"wholesale": TRIPS["household"]}, {}, "differs within the market 1"),
        ({"wholesale": TRIPS["wholesale"].mask(TRIPS.index == 5)}, {}, "row 5.*wholesale.*missing"),
        ({}, {"market": "product"}, "another row of the same trip"),
        ({"store": np.where(TRIPS["household"] > 1, "Elm", "elm")}, {"market": ["store", "time"]}, "one way"),
        ({}, {"instruments": None, "market": "time"}, "only instruments use it"),
    ],
)
def test_bad_instruments_are_refused(columns, keywords, message):
    with pytest.raises(zoo.InputError, match=message):
        read(TRIPS.assign(**columns), **keywords)


def test_receipts_give_costs_and_the_price_in_other_stores():
    lines = [("a", 1, 2.0, 1.0), ("b", 1, 3.0, 1.2), ("c", 1, 7.0, None), ("a", 2, 4.0, 2.0)]
    receipts = pd.DataFrame(lines, columns=["store", "week", "spend", "cost"])
    receipts = receipts.assign(household=receipts["store"], time=receipts["week"], item="m", quantity=1)
    receipts.loc[4] = receipts.loc[1].to_dict() | {"week": 2, "time": 2, "item": "soap"}
    items = pd.DataFrame({"item": ["m"], "category": "milk", "manufacturer": "dairy", "size": 1})
    offers = pd.DataFrame({"item": "m", "week": [1, 2], "feature": 0, "fuel": [5, 6]})
    names = ["price_elsewhere", "cost", "fuel"]
    trips, _ = baskets.from_receipts(
        receipts, items, "milk", offers, least_lines=1, least_purchases=0, store="store", week="week", instruments=names
    )
    assert trips[["store", "week"]].values.tolist() == [["a", 1], ["a", 2], ["b", 1], ["b", 2], ["c", 1]]
    np.testing.assert_allclose(trips[names].T, [[5, 4, 4.5, 4, 2.5], [1, 2, 1.2, 2, 1.1], [5, 6, 5, 6, 5]])


def test_a_placebo_fits_with_the_instruments_and_weights(monkeypatch):
    trips, products, *_ = simulate(households=20, trips=20, categories=2, brands=1)
    receipts = trips.assign(item=trips["product"], spend=trips["quantity"] * trips["price"], size=trips["household"])
    items, given = products.assign(item=products["product"], manufacturer="one"), []

    def stop(model, data):
        given.append(data)
        raise StopIteration

    monkeypatch.setattr(zoo, "fit", stop)
    with pytest.raises(StopIteration):
        baskets.placebo(receipts, items, "x", ["y"], least_lines=1, weight="size", instruments=["wholesale"])
    np.testing.assert_allclose(given[0].weights, given[0].households / given[0].households.mean())
    np.testing.assert_allclose(given[0].instruments.values["wholesale"][:20].ravel(), trips["wholesale"][:40])
