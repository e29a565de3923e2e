import sys

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from numpyro.infer import Predictive

import zoo
from tests.fits import assert_recovered, factor_at, filled, first_draw, prior_draws
from zoo import baskets, cli
from zoo.baskets.analysis.market import Market, Offer
from zoo.baskets.behaviour import Visit
from zoo.baskets.checking.fitted import Shoppers
from zoo.results import contents

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")  # these draws are not from a sampler
SAMPLE = ["chain", "draw"]
TRIPS, PRODUCTS, HOMES, TRUTH = baskets.simulate(0, households=30, trips=100, categories=2, income_effect=0.25)
assert not TRUTH.attrs["budget_binds"], "the likelihood takes it that no budget binds"
TRIPS = TRIPS.assign(time=TRIPS["time"] + 52 * (TRIPS["household"] == 3) * (TRIPS["time"] > 40))  # a year away
TRIPS.loc[(TRIPS["household"] == 2) & (TRIPS["product"] > "y"), "quantity"] = 0
TRIPS = TRIPS[(TRIPS["household"] != 1) | (TRIPS["time"] == 1)]
DATA = baskets.read(TRIPS, PRODUCTS, HOMES, demographics="income", promotions_by="category")
EARLIER, LATER = baskets.hold_out(DATA)
PAPER = {"specification": "paper"}
FEW = {"draws": 4, "trips": 2000}


@pytest.fixture(scope="module")
def fit():
    """Draws a little to each side of the truth. The simulator gives each product a promotion effect of its own."""
    terms = [name for name in TRUTH if "promotion_term" in TRUTH[name].dims]
    shared = TRUTH[terms].drop_vars("promotion_term").coarsen(promotion_term=2).mean()
    truth = TRUTH.drop_dims("promotion_term").merge(shared.assign_coords(promotion_term=["feature: x", "feature: y"]))
    spread = xr.DataArray(np.random.default_rng(0).normal(1, 0.02, (2, 10)), dims=SAMPLE)
    return filled("baskets", EARLIER, truth * spread, **PAPER)


def altered(fit, data=None, options=None, **sites):
    """The same draws, but for these sites, as a fit of other data or options."""
    changed, facts = fit.copy(), zoo.about(fit)
    absent = ["spillover_pair"] if (options or {}).get("spillover") == "none" else []
    changed["posterior"] = fit["posterior"].to_dataset().assign(sites).drop_dims(absent)
    if data is not None:
        for name, group in contents.table_groups(data.record.tables).items():
            changed[name] = group
        facts["data"] = {key: value for key, value in vars(data.record).items() if key != "tables"}
    changed.attrs = contents.encode_about(facts | {"options": facts["options"] | (options or {})})
    return changed


@pytest.mark.slow
def test_the_truth_is_recovered(quick_fit):
    posterior = quick_fit(baskets.model, EARLIER, warmup=40, draws=80, sampler="nuts", max_tree_depth=5, **PAPER)[
        "posterior"
    ]
    names = "baseline_mean", "baseline_scale", "spillover_mean", "logit_retention_mean", "order_stock_mean"
    assert_recovered(
        posterior, TRUTH, names, prior_draws(baskets.model, EARLIER, **PAPER), uninformed=["order_stock_mean"]
    )
    assert posterior["baseline_mean"].std(SAMPLE).max() < 0.25
    slope = posterior["baseline_slope"].mean("product")
    assert abs(slope.mean() - 0.25) < 3 * slope.std() < 0.4
    assert posterior["spillover_pair"].values.tolist() == ["x -> y", "y -> x"]


@pytest.mark.brief
def test_the_pointwise_likelihood_continues_the_stock_and_sums_to_the_models(fit):
    short = fit.isel(draw=[0], missing_dims="ignore")
    earlier, later, whole = (
        zoo.log_likelihood(short, rows)["log_likelihood"].to_dataset().to_dataarray()[0, 0, 0]
        for rows in (EARLIER, LATER, DATA)
    )
    assert earlier.sum() + later.sum() == pytest.approx(whole.sum().item(), rel=1e-12)
    assert factor_at(lambda: baskets.model(EARLIER, **PAPER), first_draw(short)) == pytest.approx(
        earlier.sum().item(), rel=1e-12
    )


def test_compare_prefers_the_spillover_that_is_there(fit):
    without = altered(fit, options={"spillover": "none"})
    table = zoo.compare({"none": without, "asymmetric": fit}, LATER)
    assert table.index[0] == "asymmetric" and (table["observations"] == 290).all()
    with pytest.raises(zoo.InputError, match="was fitted to"):
        zoo.compare({"none": without, "asymmetric": fit}, DATA)


def test_predictions_match_the_data_and_respect_a_budget(fit, tmp_path):
    zoo.save(fit, tmp_path / "fit.nc")
    found = zoo.predict(fit, draws=20)
    xr.testing.assert_identical(found, zoo.predict(zoo.load(tmp_path / "fit.nc"), draws=20))
    np.testing.assert_allclose(found["quantity"].mean([*SAMPLE, "trip"]), EARLIER.quantity.mean(axis=0), rtol=0.15)
    tight = zoo.predict(fit, draws=4, budget=45.0)
    assert (tight["quantity"] * EARLIER.price).sum("product").max() <= 45
    assert tight["budget_binds"].mean() > 5 * found["budget_binds"].mean()


def test_an_unseen_household_buys_only_what_is_on_offer(fit):
    rows = TRIPS.query("household == 5 and product != 'x_2'").assign(household=99).drop(columns="quantity")
    sold = zoo.predict(fit, (rows, pd.DataFrame({"household": [99], "income": [0.0]})), draws=20)["quantity"]
    assert sold.sel(product="x_2").sum() == 0 < sold.sel(product="x_1").sum()


def test_a_large_last_purchase_lowers_the_next_forecast(fit):
    trips = EARLIER.record.tables["trips"].copy()
    trips.loc[
        (trips["time"] == trips.groupby("household")["time"].transform("max")) & (trips["product"] == "x_1"), "quantity"
    ] = 50
    stocked = altered(
        fit,
        baskets.read(trips, PRODUCTS, HOMES, demographics="income", promotions_by="category"),
        {"spillover": "none"},
    )
    usual, after = (
        zoo.predict(each, TRIPS.query("time == 91"))["quantity"].sel(product=["x_1", "x_2"]).mean()
        for each in (altered(fit, options={"spillover": "none"}), stocked)
    )
    assert after < 0.3 * usual


@pytest.mark.parametrize("horizon", [1, 3])
def test_elasticities_equal_those_of_plainly_simulated_shoppers(fit, horizon):
    one, count = fit.isel(chain=[0], draw=[0], missing_dims="ignore"), 600_000
    found = baskets.elasticities(one, by="category", change=-0.3, horizon=horizon, trips=300_000)["elasticity"]
    homes, data = Shoppers(one), EARLIER
    trips = np.arange(count) % len(data.time)
    who, sizes = data.household[trips], np.diff(data.starts)
    gaps = np.where(
        sizes > 1, np.diff(data.weeks[np.c_[data.starts[:-1], data.starts[1:] - 1]])[:, 0] / (sizes - 1).clip(1), 1
    )

    def demand(factor):
        rng, tastes, sold = np.random.default_rng(1), homes.tastes_of(who), []
        log_stock, feature = np.log(homes.average_stock)[:, who], data.promotion.mean(axis=0)[..., None]
        for step in range(horizon):
            price = data.price[data.starts[who] + (trips - data.starts[who] + step) % sizes[who]] * (
                1 if step else factor
            )
            shocks = rng.normal(size=(4, count)), rng.gumbel(size=(2, count))
            basket = homes.shop.buy(tastes, Visit(log_stock, price.T, feature, homes.budgets(None)[who], *shocks))
            sold.append(homes.shop.volume(basket.packs))
            log_stock = homes.shop.carried(tastes.decay, log_stock, sold[-1], gaps[who])
        return np.mean(sold, axis=-1)

    usual = demand(1)
    for repriced, factor in {"x": [0.7, 0.7, 1, 1], "y": [1, 1, 0.7, 0.7]}.items():
        plain = (demand(np.array(factor)) - usual).sum(axis=0) / usual[0] / -0.3
        np.testing.assert_allclose(found.sel(repriced=repriced)[0, 0], plain, rtol=0.03, atol=0.015)


def test_without_spillover_only_a_binding_budget_ties_categories(fit):
    without = altered(fit, options={"spillover": "none"})
    free, tight = (baskets.elasticities(without, change=-0.5, horizon=2, budget=most, **FEW) for most in (1e7, 45.0))
    across = {"bought": ["y_1", "y_2"], "repriced": ["x_1", "x_2"]}
    assert not free["budget_binds"].any() and abs(free["elasticity"].sel(across)).max() < 1e-12
    assert (free["elasticity"].sel(bought="x_1", repriced="x_1") < -1).all()
    assert tight["budget_binds"].all() and abs(tight["elasticity"].sel(across)).max() > 1e-3


def test_the_income_effect_is_zero_unless_the_budget_binds(fit):
    free, tight = (baskets.slutsky(fit, budget=budget, **FEW)["percent_change"] for budget in (1e7, 60.0))
    assert abs(free.sel(effect="income")).max() < 0.5 < tight.sel(effect="income", bought="x", repriced="x").mean()
    xr.testing.assert_allclose(tight.sel(effect="total", drop=True), tight.sum("effect") / 2)


def test_ounces_and_gallons_give_the_same_elasticities(fit):
    def read(size, unit):
        rows = EARLIER.record.tables["trips"]
        return baskets.read(
            rows, PRODUCTS.assign(size=size), HOMES, demographics="income", promotions_by="category", unit=unit
        )

    posterior, usual = fit["posterior"], baskets.elasticities(fit, horizon=2, **FEW)["elasticity"]
    per_ounce = {name: posterior[name] / 128 for name in ("spillover", "order_stock")}
    for other in (
        altered(fit, read([128, 128, 0.5, 0.5], None)),
        altered(fit, read(128, {"x": 1, "y": 1}), **per_ounce),
    ):
        xr.testing.assert_allclose(baskets.elasticities(other, horizon=2, **FEW)["elasticity"], usual)


def test_a_promotion_sells_its_own_category_most(fit):
    found = baskets.promotion_spillover(fit, level=1, draws=20, trips=4000)["percent_change"].mean(SAMPLE)
    assert found.sel(bought="y", promoted="y") > found.sel(bought="x", promoted="y") > 0


def test_the_best_discounts_match_a_search_of_every_pair(fit):
    levels = [0, 0.15, 0.3, 0.45, 0.6]
    found = baskets.best_discounts(fit, levels=levels, margin=0.9, **FEW)
    plans = [(x, y) for x in levels for y in levels]
    demand = Market(fit, 1, None, 4, 2000, 0).demand([Offer(1 - np.repeat(plan, 2)) for plan in plans], [0, 2])
    profit = (demand.revenue - 0.1 * EARLIER.price.mean(axis=0) * demand.packs).sum(axis=(0, 2, 3))[1:]
    assert tuple(found["discount"].sel(plan="together").values) == plans[profit.argmax()] != (0, 0)
    assert baskets.best_discounts(fit, levels=[0.05], margin=0.9, **FEW)["at_limit"].all()


def test_stocks_follow_equation_4(fit):
    paths = baskets.stock_paths(fit, [3], draws=None).isel(chain=0, draw=0)
    kept = 1 / (1 + np.exp(-fit["posterior"]["logit_retention"].sel(household=3).values[0, 0]))
    stock, bought, gaps = paths["stock"].values, paths["bought"].values, np.diff(paths["time"])[:, None]
    np.testing.assert_allclose(stock[1:], (stock + bought)[:-1] * kept**gaps, rtol=1e-10)
    np.testing.assert_allclose(stock[0], bought.mean(axis=0))


def test_orders_have_the_logits_probabilities(fit):
    posterior = fit["posterior"]
    fixed = {
        name: posterior[name] * 0 + value
        for name, value in {"order_baseline": 1, "order_stock": 0, "order_promotion": 0}.items()
    }
    found = baskets.order_probabilities(altered(fit, **fixed), draws=2)
    for name in ("probability", "at_average_stock"):
        np.testing.assert_allclose(found[name].sel(order=["x, y", "y, x"])[0, 0], np.array([1, np.e]) / (1 + np.e))


def test_reversing_a_one_way_spillover_reverses_its_trace(fit):
    one_way = fit["posterior"]["spillover"] * 0 + np.array([0.6, 0])
    found = (
        baskets.identification(altered(fit, spillover=one_way), draws=10)["correlation"].sel(cause="stock").mean(SAMPLE)
    )
    lead = found.sel(spillover_pair="x -> y") - found.sel(spillover_pair="y -> x")
    assert lead.sel(world="as fitted") > 0.03 > -0.03 > lead.sel(world="reversed")


@pytest.mark.parametrize("name", [name for name in baskets.__all__ if name.startswith("plot_")])
def test_every_plot_draws(fit, name):
    simulates = name in (
        "plot_borrowing",
        "plot_discounts",
        "plot_elasticities",
        "plot_promotion_spillover",
        "plot_slutsky",
    )
    figure = getattr(baskets, name)(fit, **FEW if simulates else {})
    figure.canvas.draw()
    assert figure.axes[0].has_data() and "simulated" in " ".join(text.get_text() for text in figure.texts).lower()
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: baskets.elasticities(fit, by="brand", **FEW), "category"),
        (lambda fit: baskets.elasticities(fit, change=-1, **FEW), "above -1"),
        (lambda fit: baskets.elasticities(fit, budget={77: 5.0}, **FEW), "household 77"),
        (lambda fit: baskets.promotion_spillover(fit, "display", **FEW), "no promotion 'display'"),
        (lambda fit: baskets.best_discounts(fit, levels=[10]), "below 1"),
        (lambda fit: baskets.stock_paths(fit, [77]), "not all in the fit"),
        (lambda fit: baskets.order_probabilities(fit, [["x", "x"]]), "different categories"),
    ],
)
def test_bad_questions_are_refused(fit, call, message):
    with pytest.raises(zoo.InputError, match=message):
        call(fit)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("options", "present", "absent"),
    [
        ({"spillover": "none"}, "logit_retention", "order_stock"),
        ({"order": ["y", "x"], "priors": "paper"}, "spillover_scale", "order_baseline"),
        ({"decay": "linear", "spillover": "symmetric", "priors": "wide"}, "log_consumption", "logit_retention"),
        ({"correlated": False, "priors": "tight", "order": "latent"}, "order_promotion_slope", "correlation"),
    ],
)
def test_each_rival_has_its_own_sites(options, present, absent):
    draws = jax.eval_shape(Predictive(lambda: baskets.model(DATA, **options), num_samples=2), jax.random.key(0))
    assert present in draws and absent not in draws


@pytest.mark.slow
@pytest.mark.brief
def test_fifty_packs_and_a_year_away_fit_from_the_command_line(tmp_path, monkeypatch, capsys):
    def run(*words):
        monkeypatch.setattr(sys, "argv", ["zoo", *words])
        with pytest.raises(SystemExit, match="0"):
            cli.main()
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    run("simulate", "baskets", "--output", ".", "--households", "3")
    TRIPS.assign(quantity=TRIPS["quantity"].mask(TRIPS.index == 2000, 50)).to_csv("trips.csv", index=False)
    PRODUCTS.to_csv("products.csv", index=False)
    short = ["--chains", "2", "--draws", "50", "--warmup", "50", "--max-tree-depth", "6", "--output", "fit.nc"]
    short += ["--target-accept", "0.8", "--trip-shock", "false", "--week-shocks", "false"]
    assert "spillover_mean[y -> x]" in run(
        "fit", "baskets", "trips.csv", "--products", "products.csv", "--order", "y,x", *short
    )
    printed = run("summary", "fit.nc", "--output", "estimates.csv")
    assert "\ncorrelation[" not in printed and "rows of `correlation` are not shown" in printed
    assert pd.read_csv("estimates.csv")["parameter"].str.startswith("correlation[").any()
    posterior = zoo.load("fit.nc")["posterior"]
    assert (
        all(np.isfinite(site).all() for site in posterior.values())
        and posterior["baseline_mean"].std(SAMPLE).min() > 0.03
    )
    run("predict", "fit.nc", "--budget", "100", "--draws", "4", "--output", "predicted.csv")
    assert {"household", "time", "quantity[x_1]", "budget_binds"} <= set(pd.read_csv("predicted.csv"))
