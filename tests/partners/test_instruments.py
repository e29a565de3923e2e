from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpyro import handlers
from scipy import stats

import zoo
from tests.fits import factor_at, filled, first_draw
from zoo import partners
from zoo.partners.checking.fitted import Members
from zoo.partners.density.demand import drawn_demand
from zoo.partners.density.parameters import Variant
from zoo.partners.density.selection import log_chance_of_finding
from zoo.results.contents import data_of

OWN = {"taste": (1.0, 0.5), "price": (-0.04, 0)}
MADE = partners.simulate(0, groups={2: 4}, days=140, parameters=OWN, weekly_demand=0.5, markup=4)
TABLE = MADE.table
KEYWORDS = {"utility": "price + advertised", "instruments": "cost", "market": "week"}
EQUATION = {"price_mean": 60, "price_residual_scale": 5, "control_coefficient": 0.05, "market_shock_scale": 0.01}


def twins(made, **options):
    """A fit with instruments, and one in which each week's demand shock is a covariate with a slope of 1."""
    options["specification"] = "paper"
    truth, table = made.truth.sel(utility_term=["price", "advertised"]), made.table
    one = xr.DataArray([1.0], {"instrumented": ["price"]})
    slope = one * xr.DataArray([-15.0, 1.0], {"price_term": ["advertised", "cost"]})
    sites = {name: one * value for name, value in EQUATION.items()} | {"price_slope": slope}
    truth = truth.assign(partner_effect_median=np.exp(truth["log_partner_effect_mean"]), shock_scale=0.7)
    data = partners.read(table, links=made.links, **KEYWORDS)
    fit = filled("partners", data, truth.assign(sites | {"demand_shock": truth["demand_shock"] * one}), **options)
    known = table.assign(demand=truth["demand_shock"].sel(market=table["week"].values).values)
    data = partners.read(known, utility="price + advertised + demand", links=made.links)
    truth = truth.reindex(utility_term=["price", "advertised", "demand"], fill_value=1.0)
    return fit, filled("partners", data, truth, **options)


@pytest.fixture(scope="module")
def fits():
    return twins(MADE)


def test_the_simulator_raises_prices_with_demand_and_leaves_its_other_draws_alone():
    made = partners.simulate(0, groups={1: 30}, days=700, parameters=OWN, weekly_demand=0.5, markup=12)
    usual = partners.simulate(0, groups={1: 30}, days=700, parameters=OWN)
    added = (made.calendar["price"] - usual.calendar["price"])[::7]
    design = np.c_[np.ones(200), made.calendar["cost"][::7], made.truth["demand_shock"]]
    assert np.linalg.lstsq(design, added)[0] == pytest.approx([-20, 1, 12], rel=0.1)
    assert made.truth.drop_dims("market").equals(usual.truth) and "cost" not in usual.table
    rows = made.table.assign(demand=made.truth["demand_shock"].sel(market=made.table["week"].values).values)
    utility = made.truth["taste"].values[rows["member"] - 1] + rows.eval("0.41 * weekend - 0.04 * price + demand")
    by_demand = (rows["purchased"] - stats.logistic.cdf(utility)).groupby(rows["demand"] > 0).mean()
    assert by_demand.abs().max() < 0.015


@pytest.mark.brief
@pytest.mark.parametrize("shared_shock", [False, True])
def test_a_markets_shock_enters_the_likelihood_as_a_covariate_would(fits, shared_shock):
    fit, twin = twins(MADE, shared_shock=True) if shared_shock else fits
    scores, expected = (zoo.log_likelihood(each.copy())["log_likelihood"] for each in (fit, twin))
    assert list(scores) == ["buyers"]
    np.testing.assert_allclose(scores["buyers"], expected["buyers"], rtol=1e-10)
    if not shared_shock:
        total = factor_at(lambda: partners.model(data_of(fit), specification="paper"), first_draw(fit))
        assert total == pytest.approx(expected["buyers"][0, 0].sum().item())


@pytest.mark.brief
def test_the_gradient_of_the_joint_density_equals_finite_differences(fits, x64):
    data, sites = partners.read(TABLE, least_together=2, **KEYWORDS), first_draw(fits[0])
    sites = {name: each for name, each in sites.items() if name != "demand_shock"}
    moved = [*EQUATION, "price_slope"]

    def density(step):
        given = sites | {name: sites[name] * (1 + step[at]) for at, name in enumerate(moved)}
        model = partial(partners.model, data, specification="paper")
        trace = handlers.trace(handlers.substitute(handlers.seed(model, 0), given)).get_trace()
        return sum(trace[name]["fn"].log_factor.sum() for name in ("households", "found", "_prices"))

    both = jax.jit(jax.value_and_grad(density))
    differences = [(float(both(step)[0]) - float(both(-step)[0])) / 2e-6 for step in 1e-6 * np.eye(5)]
    assert np.asarray(both(np.zeros(5))[1]) == pytest.approx(differences, rel=1e-4) and np.all(differences)


@pytest.mark.brief
def test_the_chance_of_finding_a_pair_allows_for_demand(x64):
    made = partners.simulate(0, groups={2: 4}, days=300, weekly_demand=0.8, markup=4, heterogeneous=False)
    data = partners.read(made.table, least_together=20, **KEYWORDS)
    rows, demand = made.table.iloc[::2], made.truth["demand_shock"].sel(market=data.instrumented.labels)
    sites = {"taste_mean": 0.0, "log_partner_effect_mean": 0.0, "utility_mean": np.array([-0.04, 0])}
    sites["demand_shock"] = demand.values
    found = jax.jit(partial(log_chance_of_finding, data, Variant.of(data, "none", False, True, "equilibrium")))(sites)
    both = stats.logistic.cdf(1 - 0.04 * rows["price"] + demand.sel(market=rows["week"].values).values) ** 2
    assert found == pytest.approx(stats.poisson.logsf(19, both.mean() * np.bincount(data.group)).sum(), rel=0.1)


def test_analyses_and_predictions_hold_each_markets_shock_fixed(fits):
    for analysis in (partners.customer_value, partners.price_response, zoo.predict):
        xr.testing.assert_allclose(*map(analysis, fits))
    found, expected = (partners.best_prices(each, ["by_group"]) for each in fits)
    xr.testing.assert_allclose(found, expected, rtol=1e-4)
    assert "instruments are assumed" in found.attrs["assumes"] and "Prices are unrelated" in expected.attrs["assumes"]
    large = partners.simulate(0, groups={7: 1}, days=200, parameters=OWN, weekly_demand=0.5, markup=4)
    xr.testing.assert_allclose(*map(partners.price_response, twins(large)))


def test_new_rows_keep_a_fitted_markets_shock_and_get_a_new_ones_from_its_residual(fits, tmp_path):
    zoo.save(fits[0], tmp_path / "fit.nc")
    fit, week = zoo.load(tmp_path / "fit.nc").isel(draw=[0] * 500, missing_dims="ignore"), TABLE["week"].iloc[0]
    rows = pd.DataFrame({"group": 1, "member": [1, 2, 1, 2], "occasion": [1, 1, 2, 2], "week": [week, week, 99, 99]})
    rows = rows.assign(price=80, advertised=0, cost=25)
    given, at_will = (
        drawn_demand(Members(fit, data_of(fit, each, outcomes=False))) for each in (rows, rows.drop(columns="cost"))
    )
    assert (np.r_[given[:, 0], at_will[:, 0]] == MADE.truth["demand_shock"].sel(market=week).item()).all()
    centre = TABLE.groupby("week")[["advertised", "cost"]].mean().mean()
    residual = 80 - 60 + 15 * (0 - centre["advertised"]) - (25 - centre["cost"])
    assert given[:, 1].mean() == pytest.approx(0.05 * residual, abs=0.002)
    assert [at_will[:, 1].mean(), at_will[:, 1].std()] == pytest.approx([0, 0.25], abs=0.03)
    with pytest.raises(zoo.InputError, match="needs each row's market"):
        zoo.predict(fit, rows.drop(columns="week"))


def test_the_data_and_the_verdict_give_the_strength_and_the_assumption(fits):
    weeks = TABLE.groupby("week")[["price", "cost", "advertised"]].mean()
    alone = zoo.PriceEquations(weeks[["price"]], weeks[["cost"]], weeks[["advertised"]], markets=weeks.index)
    assert alone.remarks()[0] in repr(data_of(fits[0])) and alone.remarks()[0] in zoo.diagnose(fits[0]).remarks
    assert "instruments are assumed" in zoo.diagnose(fits[0]).remarks[-1]
    with pytest.warns(zoo.FitWarning, match="WEAK"):
        partners.read(TABLE.assign(cost=TABLE["week"] % 2), **KEYWORDS)
    with pytest.raises(zoo.InputError, match="only purchases are simulated"):
        partners.spec.simulate_as_fitted(fits[0], data_of(fits[0]), 0)


@pytest.mark.parametrize("market", ["monday", "occasion", ["monday", "group"]])
def test_markets_have_the_same_labels_from_a_frame_a_file_and_a_record(market, tmp_path):
    table = TABLE.assign(monday=pd.Timestamp("2000-01-03") + pd.to_timedelta(7 * TABLE["week"], "D"))
    table.to_csv(tmp_path / "table.csv", index=False)
    data, again = (partners.read(each, **KEYWORDS | {"market": market}) for each in (table, tmp_path / "table.csv"))
    for each in (again, partners.data.reading.rebuild(data.record)):
        assert list(each.instrumented.labels) == list(data.instrumented.labels) and (each.market == data.market).all()
    assert len(data.instrumented.labels) == table.groupby(market).ngroups


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"market": None}, "go together"),
        ({"instruments": None}, "go together"),
        ({"instruments": "log(price)"}, "its own instrument"),
        ({"instruments": "advertised"}, "is a covariate"),
        ({"instruments": "purchased"}, "the outcome"),
        ({"instruments": "rain"}, "differs within the market"),
        ({"utility": "advertised"}, "needs a price"),
        ({"market": ["week", "member"]}, "different markets on one occasion"),
    ],
)
def test_unusable_instruments_and_markets_are_refused(keywords, message):
    with pytest.raises(zoo.InputError, match=message):
        partners.read(TABLE, **KEYWORDS | keywords)
