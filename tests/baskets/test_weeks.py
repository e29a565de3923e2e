"""The season and the weekly shocks, and the other parts that keep the default from inventing an effect."""

from functools import cache, partial

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpyro.infer import Predictive

import zoo
from tests.baskets.test_extended import around, settled
from tests.fits import factor_at, filled, first_draw
from zoo import baskets
from zoo.baskets.checking.fitted import Shoppers
from zoo.baskets.density.weeks import sampled_week_effects, season_of, season_terms
from zoo.baskets.spec import SPEC
from zoo.results.contents import data_of

pytestmark = [
    pytest.mark.brief,
    pytest.mark.filterwarnings("ignore:The fit has not converged", "ignore:The data says little"),
]
SAMPLE = ["chain", "draw"]
TRIPS, PRODUCTS, HOMES, TRUTH = baskets.simulate(
    0, households=12, trips=30, categories=2, brands=1, specification="extended", order="simultaneous"
)
DATA = baskets.read(TRIPS, PRODUCTS)
RNG = np.random.default_rng(0)
SEASONAL = TRUTH.assign(
    season=TRUTH["season"] + RNG.normal(0, 0.3, TRUTH["season"].shape),
    week_shock=TRUTH["week_shock"] + RNG.normal(0, 0.4, TRUTH["week_shock"].shape),
    week_shock_scale=TRUTH["week_shock_scale"] + [0.4, 0.1],
)


@cache
def seasonal_fit(draws=2):
    return filled("baskets", DATA, SEASONAL, draws)


@pytest.mark.parametrize("are_dates", [True, False])
def test_the_terms_can_draw_a_summer_in_two_years(are_dates):
    weeks = np.arange(1000.0, 1104)
    summer = np.exp(-((((weeks - 1000) % (365.25 / 7) - 28) / 7) ** 2))
    terms = season_terms(weeks, weeks, are_dates).to_numpy()
    np.testing.assert_allclose(terms @ np.linalg.lstsq(terms, summer)[0], summer - summer.mean(), atol=0.04)


def test_a_season_comes_back_next_year_and_a_drift_stays_where_it_ended():
    fitted, later = np.arange(40.0), np.array([10, 10 + 365.25 / 7, 300])
    yearly, drift = (season_terms(later, fitted, are_dates).to_numpy() for are_dates in (True, False))
    np.testing.assert_allclose(yearly[0], yearly[1], atol=1e-12)
    np.testing.assert_allclose(drift[1], drift[2])
    assert not np.allclose(yearly[1], yearly[2]) and not np.allclose(drift[0], drift[1])


@pytest.mark.usefixtures("x64")
def test_weeks_run_from_monday_and_need_several_trips_to_have_shocks():
    day = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * (TRIPS["time"] - 1) + TRIPS["household"] % 7, "D")
    dated = baskets.read(TRIPS.assign(time=day), PRODUCTS)
    np.testing.assert_array_equal(dated.calendar.week, DATA.calendar.week)
    assert dated.calendar.labels[1] == "2024-01-08" and "yearly sine 1" in season_of(dated)
    assert {"season", "week_shock"} <= set(settled(dated)[1])
    assert "week_shock" not in settled(baskets.read(TRIPS.query("household < 3"), PRODUCTS))[1]


@pytest.mark.usefixtures("x64")
def test_the_prior_of_a_weeks_shock_is_normal_however_the_sampler_scales_it():
    priors = zoo.Priors("baskets", {"week_shock_scale": [0.4, 0.1]})
    model = partial(sampled_week_effects, DATA, priors, season=False, week_shocks=True)
    draws = jax.jit(Predictive(model, num_samples=200, parallel=True))(jax.random.key(0))
    assert np.std(draws["_week_noise"]) > 1.1
    np.testing.assert_allclose(np.std(draws["week_shock"], axis=(0, 1)), [0.4, 0.1], rtol=0.04)


def test_a_fitted_week_keeps_its_shock_and_a_new_one_draws_one_for_all_households():
    rows = TRIPS.query("time >= 29").assign(time=lambda rows: rows["time"] + 1)
    homes = Shoppers(seasonal_fit(1000), data_of(seasonal_fit(), rows))
    shocks = homes.week_effects - season_of(homes.data).to_numpy() @ SEASONAL["season"].values
    np.testing.assert_allclose(shocks[:, 0], np.tile(SEASONAL["week_shock"].sel(week=30), (2000, 1)))
    np.testing.assert_allclose([shocks[:, 1].mean(axis=0), shocks[:, 1].std(axis=0)], [[0, 0], [0.4, 0.1]], atol=0.025)
    by_household = homes.shocks_on(np.flatnonzero(homes.data.time == 31)).reshape(2, 2000, 12)
    np.testing.assert_allclose(by_household, np.broadcast_to(homes.week_effects[:, 1].T[..., None], (2, 2000, 12)))


def test_the_model_the_scores_and_the_predictions_all_follow_the_calendar():
    scores = zoo.log_likelihood(seasonal_fit().copy())["log_likelihood"]["quantity"][0, 0]
    assert factor_at(partial(baskets.model, DATA), first_draw(seasonal_fit())) == pytest.approx(scores.sum().item())
    calendar = season_of(DATA).to_numpy() @ SEASONAL["season"].values + SEASONAL["week_shock"].values
    seasonal, flat = (
        zoo.predict(fit)["quantity"].mean(SAMPLE).groupby("time").mean()
        for fit in (seasonal_fit(20), filled("baskets", DATA, TRUTH, 20))
    )
    assert np.corrcoef((seasonal - flat).values.ravel(), calendar.ravel())[0, 1] > 0.8


def test_an_analysis_keeps_each_weeks_demand_as_prices_move():
    """A shock that is the same in all weeks is then a higher baseline."""
    level, higher = (TRUTH.assign({site: TRUTH[site] + 0.7}) for site in ("week_shock", "baseline"))
    changes = [baskets.elasticities(filled("baskets", DATA, truth), horizon=2, trips=500) for truth in (level, higher)]
    np.testing.assert_allclose(changes[0]["by_trip"], changes[1]["by_trip"], atol=1e-9)


def test_effects_have_their_parameters_signs_and_are_zero_without_them():
    truth = TRUTH.assign(
        promotion_effect=0 * TRUTH["promotion_effect"] + [-0.4, 0], cross_price=TRUTH["cross_price"] + [-1, 0]
    )
    effects = {name: draws.mean().item() for name, draws in SPEC.effects(filled("baskets", DATA, truth)).items()}
    assert effects["percent more y from 10% off x"] > 8 and effects["percent more x from its feature"] < -25
    assert effects["percent more x from 10% off y"] == pytest.approx(0, abs=1)  # a budget may bind
    assert effects["percent more y from its feature"] == pytest.approx(0, abs=0.2)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("asked", [{"priors": {"log_promotion_mean": -1.0}}, {"varying": ["log_promotion"]}])
def test_naming_the_log_of_a_promotions_effect_keeps_it_positive(asked):
    assert "log_promotion_mean" in settled(DATA, **asked)[1]
    assert "promotion_effect_mean" in settled(DATA, priors="wide")[1]


def test_the_placebo_adds_a_promotion_in_whole_weeks_and_reports_its_lift_alone():
    control = SPEC.placebo(seasonal_fit(), np.random.default_rng(0))
    np.testing.assert_array_equal(control.data.promotion[:, 0], DATA.promotion[:, 0])
    np.testing.assert_array_equal(control.data.quantity, DATA.quantity)
    weekly = pd.DataFrame(control.data.promotion[:, 1]).groupby(DATA.time).mean()
    assert weekly.isin([0, 1]).all(axis=None) and (weekly.sum() == 8).all() and not weekly[0].equals(weekly[1])

    labels = {"promotion_term": control.data.catalogue.promotion_terms, "promotion": control.data.catalogue.promotions}
    idle = TRUTH.reindex(labels, fill_value=0.0)
    lifts = xr.Dataset(control.effects(filled("baskets", control.data, idle)))
    assert list(lifts) == ["percent more x from its feature", "percent more y from its feature"]
    assert abs(lifts.to_dataarray()).max() < 1e-9


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("specification", "nodes"), [("extended", 5), ("paper", 7)])
def test_the_trips_shock_can_be_held_at_a_size(specification, nodes):
    fit = filled("baskets", DATA, TRUTH, specification=specification, spillover="none")
    options, priors = SPEC.shared_cause.assume(fit, 0.8)
    assert settled(DATA, priors, **zoo.about(fit)["options"] | options)[0]["trip_shock"] == nodes
    held = filled("baskets", DATA, TRUTH.assign(trip_loading=TRUTH["trip_loading"] + [0.4, 1.6]))
    np.testing.assert_allclose(SPEC.shared_cause.estimated(held), 0.8)


def test_discounts_stay_within_those_seen_unless_the_levels_are_widened():
    cheap_weeks = TRIPS["time"] % 5 == 0
    price = 3 * np.where(cheap_weeks, np.where(TRIPS["product"] == "x_1", 0.6, 0.85), 1)
    keen = around(TRUTH.assign(price_response=TRUTH["price_response"] + 3), 4)
    fit = filled("baskets", baskets.read(TRIPS.assign(price=price), PRODUCTS), keen)
    plan = baskets.best_discounts(fit, margin=1.0, trips=500)
    np.testing.assert_allclose(plan["deepest_seen"], 1 - np.array([0.6, 0.85]) ** 0.8)
    np.testing.assert_allclose(plan["discount"], [[0.3, 0.1]] * 2)
    assert plan["at_limit"].all() and plan["alone"].notnull().sum("level")[0, 0].values.tolist() == [7, 3]
    assert (plan["chance_of_gain"] == 1).all()
    assert (baskets.best_discounts(fit, margin=1.0, levels=[0.4], trips=500)["discount"] == 0.4).all()
    assert not baskets.best_discounts(fit, margin=0.0, trips=500)["chance_of_gain"].any()
