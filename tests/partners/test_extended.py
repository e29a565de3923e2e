"""The default model: an effect that can be zero, a skewed shock, habit, occasions that all share, and the placebo."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit, logit

import zoo
from tests.fits import factor_at, filled, first_draw
from tests.partners.test_causes import every_outcome, log_probs
from tests.partners.test_likelihood import largest_equilibrium, outcomes
from zoo import partners
from zoo.partners.checking.placebo import negative_control
from zoo.partners.density.controls import last_purchases, occasion_errors, occasion_shocks
from zoo.partners.density.parameters import Tastes, Variant
from zoo.partners.fast import shocks
from zoo.partners.fast.layout import arrange
from zoo.results.contents import data_of

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]


def at(data, effect=1.2, draws=1, options=None, **changed):
    """A fit in which members differ only in their effect."""
    differences = xr.DataArray(np.linspace(-0.5, 0.5, len(data.members)), {"member": data.members})
    sites = {"partner_effect_median": effect, "partner_effect_latent": np.log1p(effect), "log_decay_mean": -0.5}
    sites |= {"taste_mean": -1.5, "usual_utility": 0.0, "shock_scale": 1.0, "shock_skew": -0.25}
    sites |= {"habit": 0.0, "lasting_shock": 0.0, "occasion_shock": 1.0, "logit_relative_shock_homophily": 1.0}
    sites |= {"log_relative_effect": differences, "logit_relative_shock": 0 * differences + 0.6}
    sites["occasion_error"] = xr.DataArray(np.zeros(len(data.terms)), {"term": list(data.terms)})
    sites |= {
        f"{name}_{kind}": value
        for name in ("log_relative_effect", "logit_relative_shock")
        for kind, value in (("mean", 0.0), ("scale", 0.5))
    }
    sites["utility_mean"] = xr.DataArray(np.full(len(data.terms), 0.8), {"utility_term": list(data.terms)})
    return filled("partners", data, xr.Dataset(sites | changed), draws, **{"varying": "effect"} | (options or {}))


def panel(bought, size=2):
    """From (member, day)."""
    member, day = np.indices(bought.shape).reshape(2, -1)
    return pd.DataFrame({"group": member // size, "member": member, "occasion": day, "purchased": bought.ravel()})


def test_likelihood_predictions_and_values_equal_playing_the_game_under_a_skewed_shock():
    data, rng, games = every_outcome(3), np.random.default_rng(0), 300_000
    fit = at(data)
    differences, normal = np.array([-0.5, 0, 0.5]), rng.normal(size=(games, 1))
    shock = normal - 0.25 * normal**2
    shock = 2 * expit(0.6) * (shock - shock.mean()) / shock.std()
    value = -1.5 + 0.8 * np.arange(3) / 3 + shock + rng.logistic(size=(games, 3))
    played = np.bincount(largest_equilibrium(value, 1.2 * np.exp(differences), np.exp(-0.5), data.links_of(0)))
    scores = log_probs(fit)
    assert np.all(np.abs(played - games * np.exp(scores)) < 4.5 * np.sqrt(games * np.exp(scores)))
    model = partial(partners.model, data, varying="effect")
    assert factor_at(model, first_draw(fit)) == pytest.approx(scores.sum())
    rates = played @ outcomes(3) / games
    np.testing.assert_allclose(partners.customer_value(fit, year=1)["own"][0, 0], rates, atol=0.005)
    predicted = zoo.predict(at(data, draws=3000))["purchased"].values.reshape(-1, 3) @ [4, 2, 1]
    np.testing.assert_allclose(np.bincount(predicted) / len(predicted), played / games, atol=0.008)


def test_no_effect_is_exactly_none_and_the_result_says_so():
    data = partners.read(partners.simulate(groups={2: 2, 3: 1}, days=30).table, utility="price")
    fit = at(data, effect=0.0, utility_mean=xr.DataArray([-0.01], {"utility_term": ["price"]}))
    value = partners.customer_value(fit)
    assert (value["share"] == 0).all() and (partners.price_response(fit)["partners"] == 0).all()
    assert "no clear evidence" in value.attrs["remarks"] and "no clear evidence" in " ".join(zoo.diagnose(fit).remarks)
    assert "no clear evidence" not in " ".join(zoo.diagnose(at(data)).remarks)


def test_the_last_purchases_enter_the_likelihood_and_are_played_forward():
    """Without a shock or an effect each member is a logit on the last day's purchases."""
    bought = np.random.default_rng(0).random((2, 40)) < 0.4
    data = partners.read(panel(bought), utility="1")
    fit = at(data, 0.0, 500, {"varying": "none", "shared_shock": False}, habit=2.0, lasting_shock=-1.0)
    last = np.c_[np.zeros(2), bought[:, :-1]]
    chances = expit(-1.5 + 2 * last - last[::-1])
    np.testing.assert_allclose(log_probs(fit), np.log(np.where(bought, chances, 1 - chances)).sum(axis=0))
    predicted = zoo.predict(fit)["purchased"].values.reshape(-1, 40, 2)
    for own, partner in outcomes(2):
        following = predicted[:, 1:, 0][(predicted[:, :-1] == [own, partner]).all(axis=2)]
        assert following.mean() == pytest.approx(expit(-1.5 + 2 * own - partner), abs=0.03)


def test_new_rows_go_on_from_the_last_fitted_occasion():
    table = panel(np.array([[0, 1, 1, 0, 0, 1], [0, 0, 0, 1, 1, 0]]))
    is_new = table["occasion"].isin([2, 4, 5])
    fit = at(partners.read(table[~is_new], utility="1"))
    assert last_purchases(data_of(fit, table[is_new])).reshape(-1, 2).T.tolist() == [[1, 0, 0], [0, 1, 1]]
    newcomer = table[is_new].replace({"member": {1: 9}})
    assert last_purchases(data_of(fit, newcomer)).reshape(-1, 2).T.tolist() == [[1, 0, 0], [0, 0, 1]]


def test_a_holiday_is_measured_from_the_other_groups_and_a_groups_own_shock_is_not():
    rng, holiday = np.random.default_rng(0), 2.0 * (np.arange(60) % 10 == 0)
    value = -1.5 + rng.logistic(size=(160, 60))
    table = panel(value + holiday > 0)
    data = partners.read(table, utility="1")
    measured = occasion_shocks(data).reshape(80, 60)
    assert measured[:, holiday > 0].mean() - measured[:, holiday == 0].mean() == pytest.approx(2, abs=0.3)
    explained = partners.read(table.assign(holiday=holiday[table["occasion"]]), utility="holiday")
    apart = partners.read(panel(value + rng.normal(size=(80, 60)).repeat(2, axis=0) > 0), utility="1")
    assert not occasion_shocks(explained).any() and not occasion_shocks(apart).any()

    fit = at(data, 0.0, 50, {"varying": "none", "shared_shock": False})
    known, unseen = (
        zoo.predict(fit, table.assign(occasion=table["occasion"] + later))["purchased"].values.reshape(100, 80, 60, 2)
        for later in (0, 100)
    )
    assert known[:, :, holiday > 0].mean() > 2 * known[:, :, holiday == 0].mean()
    assert unseen.mean(axis=(1, 3)).std() == pytest.approx(known.mean(axis=(1, 3)).std(), rel=0.15)
    assert unseen[:, :, holiday > 0].mean() == pytest.approx(unseen.mean(), abs=0.03)


def weeks_of_demand(rng, scale):
    """40 pairs, who face one list price and one shock to demand in each of 60 weeks of five days."""
    price, demand = rng.normal(size=(2, 60)).repeat(5, axis=1)
    table = panel(-1 - 0.3 * price + scale * demand + rng.logistic(size=(80, 300)) > 0)
    return table.assign(price=price[table["occasion"]])


def test_the_occasions_errors_are_the_spread_that_shared_shocks_add_to_a_slope():
    rng, slopes, errors = np.random.default_rng(0), [], []
    for _ in range(40):
        table = weeks_of_demand(rng, 0.5)
        days = table.groupby("occasion").mean()
        slopes.append(np.polyfit(days["price"], logit(days["purchased"]), 1)[0])
        errors.append(occasion_errors(partners.read(table, utility="price")).std() / table["price"].std())
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.std(slopes), rel=0.25)
    calm = occasion_errors(partners.read(weeks_of_demand(rng, 0.0), utility="price"))
    assert calm.std() < 0.25 * np.std(slopes)


def test_an_occasions_error_stays_with_its_row_at_any_price():
    table = weeks_of_demand(np.random.default_rng(0), 0.5)
    fit = at(partners.read(table, utility="price"))
    fitted = occasion_errors(data_of(fit))
    assert fitted.any()
    np.testing.assert_allclose(occasion_errors(data_of(fit, table.assign(price=9.0))), fitted)
    assert not occasion_errors(data_of(fit, table.assign(occasion=table["occasion"] + 300))).any()


def test_a_large_group_of_partners_equals_playing_the_game_and_its_gradient_finite_differences():
    data, rng, games = every_outcome(7), np.random.default_rng(0), 200_000
    variant = Variant.of(data, "none", False, True, "equilibrium", True, neighbourhood=2, specification="extended")
    layout, buyers = arrange(data, variant, slice(0, 1), np.arange(2**7)), outcomes(7).sum(axis=1)

    @jax.jit
    @partial(jax.value_and_grad, has_aux=True)
    def total(x):
        taste, effect, decay, scale = x[:, None, None] * np.ones((7, 1))
        scores = shocks.large_group_log_probs(Tastes(taste, [np.zeros(())], effect, decay, scale), layout, variant)
        return scores.mean(), scores

    assert np.exp(total(np.array([-3, 2, 0.5, 0]))[0][1]).sum() == pytest.approx(1, abs=1e-10)
    value = -3 + rng.logistic(size=(games, 7)) + 0.7 * rng.normal(size=(games, 1))
    played = np.bincount(buyers[largest_equilibrium(value, 1.5, 0.5, data.links_of(0))]) / games
    chances = np.bincount(buyers, np.exp(total(np.array([-3, 1.5, 0.5, 0.7]))[0][1]))
    np.testing.assert_allclose(chances, played, rtol=0.04)
    for x in np.array([[-3, 2, 0.5, 1], [-20, 1, 0.5, 2], [8, 1, 0.9, 0.5], [-1, 0, 0.5, 0.3], [-6, 9, 0.5, 0]]):
        differences = [(total(x + step)[0][0] - total(x - step)[0][0]) / 2e-5 for step in 1e-5 * np.eye(4)]
        np.testing.assert_allclose(total(x)[1], differences, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("pairs", "words"), [(24, "strangers"), (1, "shifted")])
def test_the_placebo_keeps_each_members_purchases_and_parts_them_from_their_partners(pairs, words):
    """Partners always buy together, and only with their coupon."""
    bought = (np.random.default_rng(0).random((pairs, 280)) < 0.5).repeat(2, axis=0)
    table = panel(bought).eval("coupon = 1.0 * purchased\nweekend = 1.0 * (occasion % 7 > 4)")
    table["occasion"] = pd.to_datetime(table["occasion"], unit="D")
    data = partners.read(table, utility="coupon + weekend")
    control = negative_control(at(data), np.random.default_rng(0))
    placebo = control.data
    linked = placebo.purchased[placebo.partners[placebo.row_member] > 0].reshape(-1, 2)
    assert words in control.description and abs(np.corrcoef(linked.T)[0, 1]) < 0.15
    np.testing.assert_array_equal(placebo.covariates[..., 0], placebo.purchased)
    np.testing.assert_array_equal(placebo.covariates[..., 1], data.covariates[..., 1])
    assert sorted(placebo.purchased.reshape(pairs, -1, 2).sum(axis=1).ravel()) == sorted(bought.sum(axis=1))
