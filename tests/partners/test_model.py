import sys
from functools import partial

import arviz_stats as azs
import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpyro.infer import Predictive
from scipy.special import log_expit

import zoo
from tests.fits import assert_recovered, prior_draws
from zoo import cli, partners
from zoo.partners.analysis.search import maximise
from zoo.partners.simulate import play
from zoo.results import contents

SAMPLE = ["chain", "draw"]
MADE = partners.simulate(0, groups={1: 3, 2: 40, 3: 10}, days=300, linked=0.5)
TABLE = MADE.table.copy()
TABLE.loc[TABLE["member"] == 1, "purchased"], TABLE.loc[TABLE["member"] == 4, "purchased"] = 0, 0
DATA = partners.read(TABLE, links=MADE.links)
PAIR, THREE = 10, 50


@pytest.fixture(scope="module")
def fit(quick_fit):
    return quick_fit(partners.model, DATA, draws=400, specification="paper")


@pytest.fixture(scope="module")
def frozen(fit):
    """Every draw is the truth, so each answer is one number that simulation can check."""
    posterior = fit["posterior"].to_dataset().isel(draw=[0, 1])
    truth = MADE.truth.sel(utility_term=["price", "weekend"])
    return with_posterior(fit, posterior.assign({name: 0 * posterior[name] + truth[name] for name in posterior}))


def with_posterior(fit, posterior, **options):
    changed, facts = fit.copy(), zoo.about(fit)
    changed["posterior"] = posterior
    changed.attrs = contents.encode_about(facts | {"options": facts["options"] | options})
    return changed


def simulated(group, price=None, together=None, absent=None, games=1000):
    """By playing the game at the truth: who buys, (member, game, day), and what each would pay."""
    rows, rng = TABLE[TABLE["group"] == group], np.random.default_rng(0)
    own = MADE.truth.sel(member=rows["member"].unique())
    size, links = own.sizes["member"], DATA.links_of(group - 1)
    links, days = links[:size, :size], rows.iloc[::size]
    price = days["price"].to_numpy() * np.ones((size, 1, 1)) if price is None else np.reshape(price, (size, 1, -1))
    taste, effect = own["taste"].values[:, None, None], np.exp(own["log_partner_effect"].values)[:, None, None]
    value = taste + 0.41 * days["weekend"].to_numpy() + rng.logistic(size=(size, games, len(days)))
    value[absent if absent is not None else []] = -np.inf
    if together is None:
        return play(value - 0.01 * price, effect, np.exp(-0.4), links), price
    bought = np.ones(value.shape, dtype=bool)
    for _ in range(size + 1):
        company = np.tensordot(links * 1, bought, 1)
        paid = np.where(company > 0, together * price, price)
        bought = value - 0.01 * paid + effect * (1 - np.exp(-0.4 * company)) / (1 - np.exp(-0.4)) > 0
    return bought, paid


def yearly(bought, paid, cost=0):
    return 365 * (bought * (paid - cost)).mean(axis=(1, 2))


def test_the_truth_is_recovered_under_the_members_own_labels(fit):
    posterior, truth = fit["posterior"], MADE.truth.sel(utility_term=["price", "weekend"])
    names = set(posterior) - {"taste", "log_partner_effect"}
    prior = prior_draws(partners.model, DATA, specification="paper")
    assert_recovered(posterior, truth, names, prior, uninformed=["homophily"])
    assert posterior["log_partner_effect_mean"].std() < 0.2
    assert np.corrcoef(posterior["taste"].mean(SAMPLE), truth["taste"])[0, 1] > 0.7
    assert posterior["taste"].sel(member=5)["group"] == 4 and np.isfinite(posterior["taste"]).all()
    assert "rain" in str(zoo.diagnose(fit)) and "taste[" not in str(zoo.diagnose(fit))


def test_a_saved_fit_scores_each_occasion_as_the_public_function_does(fit, tmp_path, monkeypatch, x64):
    zoo.save(fit, tmp_path / "fit.nc")
    short = zoo.load(tmp_path / "fit.nc").isel(draw=[0], missing_dims="ignore")
    monkeypatch.setattr("zoo.workflow.draws._VALUES_AT_ONCE", 3000)
    scores = zoo.log_likelihood(short)["log_likelihood"]["buyers"][0, 0]
    rows, draw = TABLE[TABLE["group"] == THREE], short["posterior"].to_dataset().isel(chain=0, draw=0)
    own = draw.sel(member=rows["member"].unique())
    utility = own["taste"].values + (rows[["price", "weekend"]].values @ draw["utility_mean"].values).reshape(-1, 3)
    effect, decay = np.exp(own["log_partner_effect"].values), np.exp(draw["log_decay_mean"].item())
    one_day = partial(partners.log_prob, effect=effect, decay=decay, links=DATA.links_of(THREE - 1))
    expected = jax.jit(jax.vmap(one_day))(rows["purchased"].to_numpy().reshape(-1, 3), utility)
    np.testing.assert_allclose(scores[scores["group"] == THREE], expected, rtol=1e-10)


def test_predictions_play_the_game_and_newcomers_resemble_their_group(frozen, fit):
    rows = TABLE[TABLE["group"] == THREE].drop(columns="purchased")
    many = frozen.isel(draw=[0] * 300, missing_dims="ignore")
    found = zoo.predict(many, rows)["purchased"].mean(SAMPLE).groupby("member").mean()
    np.testing.assert_allclose(found, simulated(THREE)[0].mean(axis=(1, 2)), rtol=0.08)
    keen = MADE.truth["taste"].idxmax().item()
    day = {"occasion": 1, "price": 60, "weekend": 0}
    new = pd.DataFrame({"group": [1, 1, 2, 2], "member": [keen, 900, 901, 902]} | day)
    members = partners.checking.fitted.Members(many, contents.data_of(many, new, outcomes=False))
    taste = (members.values(np.arange(2))["taste"] + 3.64) / 0.9
    assert taste[1, :, 0].mean() == pytest.approx(0.45 * taste[0, 0, 0], abs=0.12) and taste[0, 0, 0] > 2
    np.testing.assert_allclose(np.cov(taste[:, :, 1]), [[1, 0.45], [0.45, 1]], atol=0.17)


def test_values_and_responses_equal_those_from_playing_the_game(frozen):
    value = partners.customer_value(frozen, cost=10).isel(chain=0, draw=0)
    response = partners.price_response(frozen, change=-0.5).isel(chain=0, draw=0)
    first, (bought, paid) = TABLE["member"][TABLE["group"] == THREE].min(), simulated(THREE, games=4000)
    usual, without = yearly(bought, paid, 10), yearly(*simulated(THREE, absent=0, games=4000), 10)
    assert value["own"].sel(member=first) == pytest.approx(usual[0], rel=0.03)
    assert value["through_partners"].sel(member=first) == pytest.approx((usual - without)[1:].sum(), rel=0.04)
    assert value["share"].sel(member=2) == 0 and response["partners"].sel(member=2).isnull()
    cheaper = simulated(THREE, paid * np.array([0.5, 1, 1])[:, None, None], games=4000)[0]
    for name, whose in (("own", slice(1)), ("partners", slice(1, None))):
        expected = (cheaper[whose].sum() / bought[whose].sum() - 1) / -0.5
        assert response[name].sel(member=first) == pytest.approx(expected, rel=0.08)


def without_interaction(fit):
    return with_posterior(fit, fit["posterior"].to_dataset(), interaction="none")


@pytest.mark.parametrize("group", [PAIR, THREE, "the strongest pair"])
def test_each_policys_profit_equals_that_from_playing_the_game_under_it(frozen, group):
    strongest = MADE.truth["log_partner_effect"].groupby("group").min().sel(group=slice(4, 43)).idxmax().item()
    group, turning = (int(strongest), True) if isinstance(group, str) else (group, False)
    terms = {"groups": [group], "cost": 5, "limits": (0, 375), "alone": without_interaction(frozen)}
    found = partners.best_prices(frozen, **terms).isel(chain=0, draw=0)
    assert found.sizes["policy"] == 7 and (not turning or found["takes_turns"].sel(policy="taking_turns").all())
    for policy in found["policy"].values:
        own, price = found.sel(policy=policy), None if policy == "current" else found["price"].sel(policy=policy).values
        offers = price * (1 - np.eye(len(price))) if own["takes_turns"].any() else [price]
        played = [simulated(group, offer, 0.5 if policy == "two_for_one" else None, games=3000) for offer in offers]
        assert own["profit"] == pytest.approx(np.mean([yearly(*each, 5).sum() for each in played]), rel=0.03), policy
    assert found["profit"].idxmax() in ("within_group", "two_for_one", "taking_turns")


def test_the_optimiser_matches_a_fine_grid_from_any_start(fit, x64):
    one = fit.isel(draw=[0, 1, 2, 3], missing_dims="ignore")
    groups, grid = list(range(4, 16)), np.linspace(0, 300, 101)
    found, again = (
        partners.best_prices(one, ["by_group", "within_group"], groups=groups, limits=(0, 300), start=start)
        for start in (1, 299)
    )
    np.testing.assert_allclose(found["price"], again["price"], atol=0.5)
    draws = one["posterior"].to_dataset().isel(draw=[0, 1]).stack(sample=SAMPLE)
    slope, weekend = draws["utility_mean"].transpose("utility_term", ...).values

    def profit(group, first, second):
        """Equation 3, averaged over the draws that choose."""
        rows = TABLE[TABLE["group"] == group]
        own, prices = draws.sel(member=rows["member"].unique()), np.array(np.broadcast_arrays(first, second))[..., None]
        total, shape = 0, (2, *[1] * (prices.ndim - 2), -1)
        for day, share in rows["weekend"].value_counts(normalize=True).items():
            value = own["taste"].values.reshape(shape) + slope * prices + weekend * day
            alone, joined = np.exp(log_expit([value, value + np.exp(own["log_partner_effect"].values).reshape(shape)]))
            total += share * (prices * (joined.prod(axis=0) + alone * (1 - joined[::-1]))).sum(axis=0).mean(axis=-1)
        return total

    for group in groups:
        price = found["price"].isel(member=found["group"] == group)
        surface = profit(group, grid[:, None], grid)
        for policy, best in (("within_group", surface.max()), ("by_group", np.diag(surface).max())):
            assert best * (1 - 1e-7) <= profit(group, *price.sel(policy=policy).values) <= best * 1.002
    uniform = sum(profit(group, grid, grid) for group in groups)
    assert found["price"].sel(policy="uniform")[0] == pytest.approx(grid[uniform.argmax()], abs=3)


def test_the_search_leaves_a_lower_peak():
    def two_peaks(x):
        return np.exp(-30 * ((x - [[0.1], [0.8]]) ** 2).sum(axis=0)) + [0.5, 2] * np.exp(
            -30 * ((x - 0.5) ** 2).sum(axis=0)
        )

    np.testing.assert_allclose(maximise(two_peaks, [np.full((2, 2), 0.5)])[0], [[0.1, 0.5], [0.8, 0.5]], atol=0.01)


def test_pins_stay_put_and_doubtful_prices_are_flagged(frozen):
    found = partners.best_prices(frozen, groups=[2, 4, PAIR], limits=(40, 80), pinned={5: 33.0}).isel(
        policy=slice(1, None)
    )
    assert (found["price"].sel(member=5) == 33).all() and not found["at_limit"].sel(member=5).any()
    assert not found["takes_turns"].sel(member=[4, 5]).any() and found["extrapolated"].sel(member=5).all()
    assert (found["price"].sel(member=2) == 80).all() and found["at_limit"].sel(member=2).all()
    inside = partners.best_prices(frozen, ["by_group"], groups=[2], cost=-40).sel(policy="by_group")
    assert 60 < inside["price"].item() < 70 and not inside["at_limit"] and not inside["extrapolated"]


def test_by_default_nobody_pays_a_price_that_was_never_seen(frozen):
    found = partners.best_prices(frozen, groups=[PAIR, THREE], cost=-80).isel(chain=0, draw=0)
    assert found.attrs["limits"] == [35, 75] and not found["extrapolated"].any()
    offer = found.sel(policy="two_for_one")
    price = offer["price"][0].item()
    played = [simulated(group, np.full(size, price), 35 / price) for group, size in ((PAIR, 2), (THREE, 3))]
    assert price < 70 and offer["profit"] == pytest.approx(sum(yearly(*each, -80).sum() for each in played), rel=0.03)


def test_each_plan_has_its_chance_of_a_gain(frozen):
    """The price's slope is six times as steep in one of the four draws that judge, so there a high price loses."""
    posterior = frozen["posterior"].to_dataset().isel(chain=[0, 1], draw=[0] * 4).assign_coords(draw=range(4))
    posterior["utility_mean"] = posterior["utility_mean"].copy()
    posterior["utility_mean"][1, 3, 0] *= 6
    found = partners.best_prices(with_posterior(frozen, posterior), ["by_group"], groups=[PAIR])
    assert found["chance_over_current"].values.tolist() == [0, 0.75, 0.75]
    assert found["chance_of_gain"].values.tolist() == [0.25, 0, 0]


def test_prices_are_judged_on_draws_that_did_not_choose_them(frozen):
    posterior = frozen["posterior"].to_dataset()
    later = posterior["utility_mean"].where(posterior["draw"] == 0, posterior["utility_mean"] * [3, 1])
    found, usual = (
        partners.best_prices(each, ["within_group"], groups=[PAIR])
        for each in (with_posterior(frozen, posterior.assign(utility_mean=later)), frozen)
    )
    assert found["price"].equals(usual["price"]) and (found["profit"] < 0.5 * usual["profit"]).all()


def test_two_for_one_is_not_scored_where_it_breaks_the_game(frozen):
    posterior = frozen["posterior"].to_dataset()
    perverse = with_posterior(frozen, posterior.assign(utility_mean=posterior["utility_mean"] * [-20, 1]))
    with pytest.warns(zoo.FitWarning, match="no largest equilibrium"):
        found = partners.best_prices(perverse, ["two_for_one"], groups=[PAIR], limits=(0, 375))
    assert found["profit"].isnull().all(SAMPLE).values.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policies": ["by_grup"]}, "Did you mean 'by_group'"),
        ({"policies": ["ignoring_groups"]}, "needs alone="),
        ({"limits": (90, 10)}, "the lowest and the highest"),
        ({"pinned": {999: 5}}, "'999', which is not in the fit"),
        ({"cost": np.nan}, "finite number"),
    ],
)
def test_pricing_mistakes(frozen, options, message):
    with pytest.raises(zoo.InputError, match=message):
        partners.best_prices(frozen, **options)


def test_every_plot_says_that_the_data_is_simulated(frozen):
    prices = partners.best_prices(frozen, ["within_group"], groups=[4, 5, 6])
    plots = partners.plot_population, partners.plot_customer_value, partners.plot_price_response
    for figure in [
        *(plot(frozen) for plot in plots),
        partners.plot_gains(frozen, prices),
        partners.plot_prices(frozen, prices),
    ]:
        assert "simulated" in figure.get_suptitle()
        pyplot.close(figure)


@pytest.mark.slow
def test_the_rivals_on_alike_pairs(quick_fit):
    made = partners.simulate(0, groups={2: 150}, design="table 1", heterogeneous=False)
    data = partners.read(made.table, utility="weekend")
    fits = {
        name: quick_fit(partners.model, data, varying="none", interaction=name, draws=200, specification="paper")
        for name in ("equilibrium", "covariate", "none")
    }
    effects = [fits[name]["posterior"]["log_partner_effect_mean"].mean() for name in ("equilibrium", "covariate")]
    assert effects == pytest.approx([0.5, 1.2], abs=0.08)
    assert "pairs say nothing of the decay" in " ".join(str(zoo.diagnose(fits["equilibrium"])).split())
    with pytest.raises(zoo.InputError, match="an easier question"):
        zoo.compare(fits)
    scores = zoo.compare({name: fits[name] for name in ("none", "equilibrium")})
    assert scores.loc["none", "elpd_diff"] < -5 * scores.loc["none", "diff_se"]
    with pytest.raises(zoo.InputError, match="no log_decay"):
        zoo.predict(fits["equilibrium"], TABLE)
    with pytest.raises(zoo.InputError, match="no price to move"):
        partners.price_response(fits["equilibrium"])


def test_default_priors_do_not_depend_on_the_prices_unit_or_origin(x64):
    found = []
    for price in (TABLE["price"], 100 * TABLE["price"] + 1e5):
        model = partial(
            partners.model, partners.read(TABLE.assign(price=price)[:600]), negative_price=True, varying="none"
        )
        drawn = jax.jit(Predictive(model, num_samples=300))(jax.random.key(0))
        found.append([drawn["usual_utility"], drawn["log_price_sensitivity_mean"]])
    np.testing.assert_allclose(np.subtract(*found), [[0], [np.log(100)]] * np.ones(300), atol=1e-8)
    assert [np.mean(found[0][0]), np.std(found[0][0])] == pytest.approx([-2, 2], abs=0.35)


@pytest.mark.slow
def test_specification_three_from_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = ["--utility", "price + weekend + rain", "--varying", "all", "--negative-price", "--specification", "paper"]
    for words in (
        ["simulate", "partners", "--output", ".", "--groups", "{2: 12, 3: 3}", "--design", "III"],
        [
            "fit",
            "partners",
            "simulated_table.csv",
            "--links",
            "simulated_links.csv",
            *model,
            "--draws",
            "30",
            "--output",
            "fit.nc",
        ],
        ["predict", "fit.nc", "--output", "predicted.csv"],
    ):
        monkeypatch.setattr(sys, "argv", ["zoo", *words])
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        assert not stopped.value.code
    assert "log_price_sensitivity_scale" in capsys.readouterr().out
    assert list(pd.read_csv("predicted.csv")) == ["group", "member", "occasion", "purchased"]
    fit = zoo.load("fit.nc")
    assert np.isfinite(azs.loo(zoo.log_likelihood(fit)).elpd)
    assert np.isfinite(partners.best_prices(fit, draws=8)["gain"]).all()
