"""Plans of promotions, on fits filled with the truth, and the sample of households that they rest on."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.fits import filled
from zoo import baskets
from zoo.baskets.data.sample import sampling_weights
from zoo.results.posterior import SAMPLE, posterior_of, with_posterior

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
TRIPS, PRODUCTS, _, TRUTH = baskets.simulate(
    households=20, trips=30, categories=2, specification="extended", trip_effect=0
)
TRIPS = TRIPS.drop(columns="other_lines", errors="ignore")
CALENDAR = pd.DataFrame({"week": [1, 2], "product": ["x_1", "y"], "discount": [0.3, 0.1], "feature": [True, None]})
TERMS = {"weeks": 2, "later_weeks": 2, "shoppers": 100, "prices": 3.0, "margin": 0.5, "simulated": 1000}


@cache
def true_fit(has_rare_visitors=False):
    trips = TRIPS.assign(sampling=1.0)
    if has_rare_visitors:  # half come every third week, and stand for three times as many
        is_rare = trips["household"] > 10
        trips = trips.assign(sampling=1 + 2 * is_rare)[~is_rare | (trips["time"] % 3 == 0)]
    data = baskets.read(trips, PRODUCTS, weight="sampling")
    return filled("baskets", data, TRUTH, 4, signed_promotions=False)


def plan_of(calendar=CALENDAR, fit=None, **terms):
    return baskets.promotion_plan(true_fit() if fit is None else fit, calendar=calendar, **TERMS | terms)


def test_the_packs_and_the_profit_are_those_of_predicting_the_same_weeks():
    future = TRIPS[["household", "product"]].drop_duplicates().merge(pd.Series(range(31, 45), name="time"), how="cross")
    week = future["time"] - 40  # after ten regular weeks, so that stocks are usual
    is_cut = (week == 1) & (future["product"] == "x_1")
    discount = 0.3 * is_cut + 0.1 * ((week == 2) & (future["product"].str[0] == "y"))
    many = with_posterior(true_fit(), posterior_of(true_fit()).isel(draw=[0] * 500).assign_coords(draw=range(500)))

    def packs(discount, feature):
        bought = zoo.predict(many, future.assign(price=3 * (1 - discount), feature=feature))["quantity"].mean(SAMPLE)
        return 100 * bought.groupby("time").mean().values[10:]

    usual, promoted = packs(0 * discount, 0), packs(discount, is_cut)
    plan = plan_of(simulated=4000, funding={"x": 0.4}, fees={"feature": 7})
    np.testing.assert_allclose(plan["usual_packs"].mean(SAMPLE), usual, rtol=0.12)
    np.testing.assert_allclose((plan["packs"] - plan["usual_packs"]).mean(SAMPLE), promoted - usual, rtol=0.12, atol=1)
    given = 0.9 * promoted[0, 0] * (1 - 0.4) + 0.3 * promoted[1, 2:].sum()
    assert plan["gain"].mean() == pytest.approx(1.5 * (promoted - usual).sum() - given - 7, abs=4)


def test_the_parts_add_up_and_each_has_its_sign():
    plan = plan_of(CALENDAR.assign(payment=[5, 8]), margin={"x": 0.5, "y": 0.4, "x_2": 0.2}, fees={"feature": 7})
    np.testing.assert_allclose(plan["parts"].sum("part"), plan["gain"])
    assert plan.table["profit"][["supplier's funding", "promotion fees"]].tolist() == pytest.approx([13, -7])
    alone = plan_of(CALENDAR[:1], margin={"x": 0.5, "y": 0.4, "x_2": 0.2})
    extra = (alone["packs"] - alone["usual_packs"]).values
    packs = alone["extra_packs"]
    np.testing.assert_allclose(packs[..., :3].sum("source"), extra[..., 0, 0])
    np.testing.assert_allclose(packs.sel(source="switched brands"), -extra[..., 0, 1])
    np.testing.assert_allclose(packs.sel(source="borrowed from later weeks"), -extra[..., 1:, :2].sum(axis=(-2, -1)))
    np.testing.assert_allclose(alone["parts"].sel(part="switched brands"), 0.9 * packs.sel(source="switched brands"))
    assert (packs.mean(SAMPLE)[:3] > 0).all()


def test_a_product_off_the_shelf_sells_nothing_and_its_rival_gains():
    plan = plan_of([{"week": 2, "product": "x_1", "on_shelf": False}])
    extra = (plan["packs"] - plan["usual_packs"]).mean(SAMPLE).values
    assert abs(plan["packs"][..., 1, 0]).max() < 1e-9 and extra[1, 1] > 0 and not extra[0].any()
    assert plan.chance_of_gain == 0 and "off the shelf" in repr(plan)


def test_rare_visitors_count_by_their_weight_and_their_trips():
    everyone, mixed = (plan_of([], true_fit(rare), simulated=3000)["usual_packs"].mean() for rare in (False, True))
    assert mixed / everyone == pytest.approx(1 / 4 + 3 / 4 / 3, rel=0.25)


def test_a_search_keeps_to_its_limits_and_its_calendar_can_be_given_again(tmp_path):
    search = partial(plan_of, None, weeks=3, discounts=[0.1], simulated=300)
    plan = search(most_weeks={"x_1": 1, "x_2": 0, "y": 2}, most_products=2)
    weeks = plan.calendar["product"].value_counts()
    assert weeks["x_1"] == 1 and "x_2" not in weeks and weeks.max() == 2 == plan.calendar["week"].value_counts().max()
    assert plan.chance_of_gain == 1 and plan["gain"].sizes["draw"] == 2
    plan.calendar.to_csv(tmp_path / "plan.csv", index=False)
    assert plan_of(tmp_path / "plan.csv", weeks=3)["gain"].mean() == pytest.approx(plan["gain"].mean().item(), rel=0.15)
    nothing = search(margin=0.05, fees={"feature": 1e4})
    assert nothing.calendar.empty and not nothing["gain"].any() and "No promotion" in repr(nothing)


def test_weeks_may_be_dates():
    trips = TRIPS.assign(time=pd.Timestamp("2024-01-03") + pd.to_timedelta(7 * TRIPS["time"], "D"))
    fit = filled(
        "baskets", baskets.read(trips, PRODUCTS), TRUTH, signed_promotions=False, season=False, week_shocks=False
    )
    weeks = pd.date_range("2024-10-02", periods=2, freq="7D")
    by_date, by_number = (plan_of(CALENDAR.assign(week=given), fit, weeks=weeks) for given in (weeks, [1, 2]))
    assert by_date.draws.equals(by_number.draws) and by_date.calendar["week"][0] == "2024-09-30"


@pytest.mark.parametrize(
    ("calendar", "terms", "message"),
    [
        (CALENDAR.assign(week=[1, 3]), {}, "row 1.*not a week of the plan"),
        (CALENDAR.assign(product=["x_1", "z"]), {}, "row 1.*no such product"),
        (CALENDAR.assign(product=["x_1", "x"], week=1), {}, "two rows in one week"),
        (CALENDAR.assign(discount=[20, 10]), {}, "Write 0.2"),
        (CALENDAR.assign(discount=[0.2, "#DIV/0!"]), {}, "row 1, column 'discount': the value is not known"),
        (CALENDAR.rename(columns={"feature": "mailer"}), {}, "no such column"),
        (CALENDAR, {"margin": 30}, "shares from 0 to 1"),
        (CALENDAR, {"margin": {"z": 0.3}}, "no product or category"),
        (CALENDAR, {"fees": {"display": 3}}, "no promotion"),
        (CALENDAR, {"weeks": [40, 42]}, "successive weeks"),
    ],
)
def test_a_calendar_or_terms_that_cannot_be_meant_are_refused(calendar, terms, message):
    with pytest.raises(zoo.InputError, match=message):
        plan_of(calendar, **terms)


@pytest.mark.parametrize("wanted", [100, 900])
def test_a_weighted_sample_stands_for_light_and_heavy_buyers(wanted):
    rng = np.random.default_rng(0)
    purchases = rng.poisson(rng.lognormal(0, 1.3, 1000))
    weights = sampling_weights(purchases, rng.integers(1, 50, 1000), wanted)
    assert np.count_nonzero(weights) == wanted and weights[weights > 0].min() >= 1
    for total in (np.ones(1000), purchases, purchases == 0):
        assert weights @ total == pytest.approx(total.sum(), rel=0.05)
