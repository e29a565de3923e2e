"""The default model's data, options, analyses and cautions, on fits filled with the truth."""

import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import zoo
from tests.fits import filled
from zoo import baskets
from zoo.baskets.analysis.cautions import elasticity_errors
from zoo.baskets.checking.fitted import Shoppers
from zoo.baskets.checking.replicas import statistics
from zoo.results.contents import data_of
from zoo.sampling.problem import Problem

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore:The fit has not converged")]
SAMPLE, FEW = ["chain", "draw"], {"draws": 4, "trips": 4000}
simulate = partial(baskets.simulate, categories=2, specification="extended")
TRIPS, PRODUCTS, HOMES, TRUTH = simulate(0, households=30, trips=60)
DATA = baskets.read(TRIPS, PRODUCTS)
AS_SIMULATED = {"order": "latent", "trip_shock": False, "aged_start": False}


def around(truth, draws):
    """Independent draws, a little to each side."""
    return truth * xr.DataArray(np.random.default_rng(0).normal(1, 0.01, (2, draws)), dims=SAMPLE)


@cache
def true_fit(draws=2):
    return filled("baskets", DATA, around(TRUTH, draws), **AS_SIMULATED)


def settled(data=DATA, priors=None, **options):
    problem = Problem.of(baskets.model, data, priors, options)
    return problem.options, problem.target.reported


def test_new_trips_keep_their_households_centre_and_need_no_basket_size():
    rows = TRIPS.query("household in (2, 3) and time == 60").assign(time=61, other_lines=9)
    centres = np.log1p(TRIPS["other_lines"]).groupby(TRIPS["household"]).mean()
    found = data_of(true_fit(), rows.assign(household=rows["household"].replace(3, 99)))
    np.testing.assert_allclose(found.covariates.values[:, 0], [np.log(10) - centres[2], 0])
    without = data_of(true_fit(), rows.drop(columns="other_lines"))
    assert not without.covariates.values.any() and "household's usual size" in repr(without)


def test_a_formula_of_trip_covariates_is_saved_with_the_fit(tmp_path):
    trips = TRIPS.assign(day=np.where(TRIPS["time"] % 3, "weekday", "weekend"))
    data = baskets.read(trips[::-1], PRODUCTS, trip_covariates="day + other_lines")
    assert data.covariates.terms == ["day[T.weekend]", "other_lines"]
    np.testing.assert_allclose(data.covariates.values[:3, 0], [-1 / 3, -1 / 3, 2 / 3])
    truth = TRUTH.isel(trip_covariate=[0, 0]).assign_coords(trip_covariate=data.covariates.terms)
    zoo.save(filled("baskets", data, truth), tmp_path / "fit.nc")
    np.testing.assert_array_equal(data_of(zoo.load(tmp_path / "fit.nc")).covariates.values, data.covariates.values)


@pytest.mark.parametrize(
    ("trips", "formula", "message"),
    [
        (TRIPS, "price", "rows 1, .*price.*another row of the same trip"),
        (TRIPS, "household", "never changes within a household"),
        (TRIPS, "other_lines + I(2 * other_lines)", "collinear"),
        (TRIPS.assign(other_lines=TRIPS["other_lines"].mask(TRIPS.index == 5)), None, "row 5.*other_lines"),
        (TRIPS.assign(other_lines=-1), None, "other_lines.*not a finite number"),
    ],
)
def test_bad_trip_covariates_are_refused(trips, formula, message):
    with pytest.raises(zoo.InputError, match=message):
        baskets.read(trips, PRODUCTS, trip_covariates=formula)


@pytest.mark.usefixtures("x64")
def test_trips_have_a_shared_shock_with_or_without_a_basket_size():
    options, sites = settled(baskets.read(TRIPS.drop(columns="other_lines"), PRODUCTS))
    assert options["trip_shock"] == 5 and "trip_loading" in sites and "trip_effect" not in sites
    assert {"trip_loading", "trip_effect"} <= set(settled()[1])
    constant = baskets.read(TRIPS.assign(other_lines=TRIPS["household"]), PRODUCTS)
    assert "never changes within a household, and is not used" in repr(constant) and not constant.covariates.terms


@pytest.mark.usefixtures("x64")
def test_with_every_part_off_it_is_the_papers_model():
    parts = ["trip_effects", "trip_shock", "price_response", "shock_scale", "substitution", "saturation", "season"]
    parts += ["week_shocks", "cross_effects", "signed_promotions", "aged_start"]
    off = dict.fromkeys(parts, False) | {"order": "latent"}
    (ours, sites), (papers, theirs) = settled(**off, translation=0, varying="all"), settled(specification="paper")
    assert ours | {"specification": "paper"} == papers and sites == theirs


@pytest.mark.usefixtures("x64")
def test_a_prior_for_a_scale_makes_its_block_vary(tmp_path):
    usual = ["baseline", "trip_effect", "log_shock_sd"]
    assert settled(priors="wide")[0]["varying"] == settled(priors={"spillover_scale": 0})[0]["varying"] == usual
    assert settled(priors={"spillover_scale": dist.HalfNormal(0.1)})[0]["varying"] == [*usual, "spillover"]
    with warnings.catch_warnings(action="ignore", category=zoo.FitWarning):  # it has sites of other options too
        assert "correlation" in settled(priors=Path(zoo.__file__).parent.parent / "priors/baskets/paper.toml")[1]


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"specification": "papers"}, "Did you mean 'paper'"),
        ({"varying": ["price_response"]}, "cannot vary"),
        ({"substitution": "no"}, "True or False"),
        ({"trip_shock": 1}, "from 2"),
        ({"translation": -1}, "from 0 up"),
        ({"trip_effects": True, "data": baskets.read(TRIPS, PRODUCTS, trip_covariates="1")}, "needs trip covariates"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(zoo.InputError, match=message):
        settled(**options)


@pytest.mark.usefixtures("x64")
def test_a_new_household_has_the_shared_blocks_that_its_demographics_give():
    data = baskets.read(TRIPS, PRODUCTS, HOMES, demographics="income")
    slope = xr.DataArray([[0.5, 0]], {"spillover_term": ["income"], "spillover_pair": TRUTH["spillover_pair"]})
    fit, home = filled("baskets", data, TRUTH.assign(spillover_slope=slope)), {"household": [99], "income": [2.0]}
    new = data_of(fit, (TRIPS.query("household == 1").assign(household=99), pd.DataFrame(home)))
    spillover = Shoppers(fit, new).tastes.spillover[..., 0]
    np.testing.assert_allclose(spillover, [[0, 0.2 + 0.5 * (2 - HOMES["income"].mean())], [0.4, 0]])


def test_a_discount_takes_sales_from_the_other_brand_as_in_plainly_simulated_shoppers():
    one, count = true_fit().isel(chain=[0], draw=[0], missing_dims="ignore"), 540_000
    found = baskets.elasticities(one, change=-0.3, trips=180_000)["percent_change"].sel(repriced="x_1")[0, 0]
    homes, trips = Shoppers(one), np.arange(count) % len(DATA.time)
    who, feature = DATA.household[trips], DATA.promotion.mean(axis=0)[..., None]

    def demand(factor):
        met = (
            np.log(homes.average_stock)[:, who],
            (DATA.price[trips] * factor).T,
            feature,
            DATA.covariates.values[trips].T,
        )
        visit = homes.shop.visit(np.random.default_rng(1), *met, homes.budgets(None)[who])
        return homes.shop.buy(homes.tastes_of(who), visit).packs.mean(axis=-1)

    np.testing.assert_allclose(found, 100 * (demand([0.7, 1, 1, 1]) / demand(1) - 1), rtol=0.03, atol=0.3)
    assert found.sel(bought="x_1") > 50 and found.sel(bought="x_2") < -10 < 0 < found.sel(bought="y_1")


def test_a_product_that_nobody_buys_does_not_stop_the_others_elasticities():
    fit = filled("baskets", DATA, TRUTH.assign(baseline=TRUTH["baseline"] - 60 * (TRUTH["product"] == "y_2")))
    with pytest.warns(zoo.FitWarning, match="nobody buys 'y_2'"):
        found = baskets.elasticities(fit, draws=2, trips=200)["elasticity"]
    assert found.isnull().any([*SAMPLE, "repriced"]).values.tolist() == [False, False, False, True]


def test_the_truth_passes_its_checks_and_a_wrong_price_response_substitution_or_cross_effect_fails():
    assert zoo.check(true_fit(60)).flagged == []
    wrong = TRUTH.assign(price_response=3 * TRUTH["price_response"], substitution=0 * TRUTH["substitution"])
    wrong["cross_price"] = TRUTH["cross_price"] + np.array([-2, 0])
    flagged = zoo.check(filled("baskets", DATA, around(wrong, 60), **AS_SIMULATED)).flagged
    assert [name for name in flagged if "the price of" in name] == ["y: slope of weekly sales on the price of x"]
    assert {"x: slope of weekly sales on price", "x: share of purchases with two brands or sizes"} <= set(flagged)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_boundless_demand_stops_at_the_budget():
    wild = TRUTH.assign(log_shock_sd=TRUTH["log_shock_sd"] + 8)
    spent = (zoo.predict(filled("baskets", DATA, wild), budget=30.0)["quantity"] * DATA.price).sum("product")
    assert spent.min() == 0 and 29 < spent.max() <= 30 + 1e-9


def test_the_checked_statistics_by_hand():
    quantity = {"a": [1, 0, 2, 0, 1, 2], "b": [0, 0, 1, 0, 0, 0], "c": [1, 0, 1, 0, 1, 0]}
    days, price = pd.Timestamp("2024-01-01") + pd.to_timedelta([0, 1, 8, 9, 10, 14], "D"), [2, 2, 1, 1, 1, 1.5]
    trips = pd.concat(
        pd.DataFrame({"time": days, "product": name, "quantity": packs, "price": price})
        for name, packs in quantity.items()
    )
    products = pd.DataFrame({"product": list("abc"), "category": list("xxy"), "size": 1})
    found, _ = statistics(baskets.read(trips.assign(household=1), products, promotions=None), {})
    assert found["x: days between purchases"] == pytest.approx((8 * 2 * 4) ** (1 / 3))
    assert found["x: share of purchases with two brands or sizes"] == 1 / 4
    assert found["x: slope of weekly sales on price"] == pytest.approx(
        np.polyfit(np.log(price), [1, 0, 3, 0, 1, 2], 1)[0] * 6 / 7
    )
    assert found["correlation of buying x and y, within households"] == pytest.approx(0.5**0.5)


@pytest.mark.parametrize("specification", ["extended", "paper"])
@pytest.mark.parametrize("analysis", [baskets.elasticities, baskets.slutsky, baskets.best_discounts])
def test_a_price_that_never_changes_brings_a_warning(analysis, specification):
    """It differs between households, which says nothing about the response."""
    data = baskets.read(
        TRIPS.assign(price=TRIPS["price"].where(TRIPS["product"] < "y", 2 + TRIPS["household"] / 30)), PRODUCTS
    )
    with pytest.warns(zoo.FitWarning, match="The price of 'y' never changes"):
        found = analysis(filled("baskets", data, TRUTH, specification=specification), by="category", draws=4, trips=100)
    assert found.attrs["uninformed_prices"] == "'y'" and "never changes" in found.attrs["warnings"]


def test_a_price_that_hardly_changes_is_named_on_the_plot():
    data = baskets.read(TRIPS.assign(price=TRIPS["price"] ** np.where(TRIPS["product"] < "y", 1, 0.1)), PRODUCTS)
    np.testing.assert_allclose(elasticity_errors(data, "category") / elasticity_errors(DATA, "category"), [1, 10])
    with pytest.warns(zoo.FitWarning, match="says little about the price of 'y', which varies"):
        figure = baskets.plot_elasticities(filled("baskets", data, TRUTH), **FEW)
    assert "says little about the price of 'y'" in figure.get_suptitle()
    pyplot.close(figure)


def test_only_an_unconverged_fit_says_so_in_its_result_and_on_its_plot():
    with pytest.warns(zoo.FitWarning, match="has not converged"):
        assert not baskets.promotion_spillover(true_fit(), **FEW).attrs["converged"]
    assert "NOT CONVERGED" in baskets.plot_discounts(true_fit(), levels=[0.1], **FEW).get_suptitle()
    with warnings.catch_warnings(action="error", category=zoo.FitWarning):
        found = baskets.elasticities(true_fit(500), by="category", **FEW)
        assert "CONVERGED" not in baskets.plot_elasticities(true_fit(500), **FEW).get_suptitle()
    assert found.attrs["converged"] and not found.attrs["warnings"] and "keeps its covariates" in found.attrs["assumes"]
    pyplot.close("all")


def test_a_placebo_names_the_unrelated_category_that_moves(monkeypatch):
    trips, products, _, truth = simulate(0, households=20, trips=40, categories=3, brands=1, trip_effect=0)
    receipts = trips[trips["quantity"] > 0].assign(item=trips["product"], spend=trips["quantity"] * trips["price"])
    receipts = pd.concat([receipts, trips[::3].assign(item="other", spend=1, quantity=1)])

    def true_values(model, data, spillovers):
        """Stands in for the sampler. The second category takes y's tastes, and the spillover asked for."""
        other = data.catalogue.categories[1]
        names = {"x own any size": "x_1", f"{other} own any size": "y_1", other: "y"}
        names |= {f"x -> {other}": "x -> y", f"{other} -> x": "y -> x"}
        values = truth.assign(
            spillover=0 * truth["spillover"] + spillovers[other] * (truth["spillover_pair"] == "x -> y")
        )
        return filled(
            "baskets",
            data,
            around(values, 500),
            former_name=lambda label: names.get(label, label),
            trip_shock=False,
            trip_effects=False,
            order="latent",
            season=False,
            week_shocks=False,
        )

    def run(**spillovers):
        items = products.assign(item=products["product"], manufacturer="own")
        return baskets.placebo(receipts, items, "x", "z", "y", households=15, fitting={"spillovers": spillovers})

    monkeypatch.setattr(zoo, "fit", true_values)
    monkeypatch.setattr(
        baskets.analysis.unrelated_categories, "elasticities", partial(baskets.elasticities, draws=10, trips=4000)
    )
    sound, false = run(y=1.0, z=0.0), run(y=1.0, z=1.0)
    assert sound.passed and sound.table["moved"].to_dict() == {"y": True, "z": False} and "No unrelated" in repr(sound)
    assert not false.passed and "also seems to move 'z'" in repr(false)
    assert sound.fits["z"]["posterior"].sizes["household"] == 15
    assert [label.get_text() for label in false.plot().axes[0].get_yticklabels()] == ["y", "z"]
    pyplot.close("all")
    with pytest.raises(zoo.InputError, match="each category once"):
        baskets.placebo(receipts, products, "x", ["x"])
