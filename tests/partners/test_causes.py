"""A shared shock, large and overlapping circles, full correlation, and groups that were found by their purchases."""

from functools import cache, partial

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpyro import handlers
from scipy.special import expit

import zoo
from tests.fits import factor_at, filled, first_draw
from tests.partners.test_likelihood import largest_equilibrium, outcomes
from zoo import partners
from zoo.partners.analysis.large_groups import Games
from zoo.partners.checking.fitted import Members
from zoo.partners.checking.own_covariates import has_own_covariate
from zoo.partners.data.reading import rebuild
from zoo.partners.density.neighbourhoods import neighbourhoods
from zoo.partners.density.parameters import Tastes, Variant
from zoo.partners.density.selection import log_chance_of_finding
from zoo.partners.fast import shocks
from zoo.partners.fast.layout import arrange

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
RESPONSE = "response to partners' own covariates"
SHARED = {
    "taste_mean": -1.5,
    "log_partner_effect_mean": 0.2,
    "log_decay_mean": -0.5,
    "partner_effect_median": np.exp(0.2),
}
PAPER = {"specification": "paper"}


def every_outcome(size, links=None):
    """One group, with an occasion for each set of buyers, and a covariate that tells the members apart."""
    occasion, member = np.divmod(np.arange(2**size * size), size)
    table = pd.DataFrame({"group": 1, "member": member, "occasion": occasion, "purchased": outcomes(size).ravel()})
    return partners.read(table.assign(own=member / size), utility="own", links=links)


def at(data, shock=None, **options):
    values = xr.Dataset(SHARED | {"shock_scale": shock, "usual_utility": 0.0})
    values["utility_mean"] = xr.DataArray([0.8], {"utility_term": ["own"]})
    return filled("partners", data, values, draws=1, varying="none", shared_shock=shock is not None, **PAPER, **options)


def log_probs(fit):
    return next(iter(zoo.log_likelihood(fit.copy())["log_likelihood"].data_vars.values())).values[0, 0]


CHAIN = [(member, member + 1) for member in range(6)]


def test_with_a_shock_the_likelihood_equals_playing_the_game():
    size, links = 4, [(0, 1), (1, 2), (0, 2), (2, 3)]
    data, rng, games = every_outcome(size, links), np.random.default_rng(0), 200_000
    found = log_probs(fit := at(data, 1.2))
    value = -1.5 + 0.8 * np.arange(size) / size + rng.logistic(size=(games, size)) + 1.2 * rng.normal(size=(games, 1))
    played = np.bincount(largest_equilibrium(value, np.exp(0.2), np.exp(-0.5), data.links_of(0)), minlength=2**size)
    assert np.exp(found).sum() == pytest.approx(1, abs=1e-12)
    assert np.all(np.abs(played - games * np.exp(found)) < 4.5 * np.sqrt(games * np.exp(found)))
    bought = played @ outcomes(size) / games
    np.testing.assert_allclose(partners.customer_value(fit, year=1)["own"][0, 0], bought, atol=0.005)


def test_a_shock_of_zero_is_none_and_the_model_adds_up_the_occasions():
    data = every_outcome(3)
    plain, model = log_probs(at(data)), partial(partners.model, data, varying="none", shared_shock=True, **PAPER)
    assert factor_at(model, first_draw(at(data, 0.0)), "groups") == pytest.approx(plain.sum(), rel=1e-12)


def test_a_large_group_under_a_shock_equals_its_exact_parts():
    """Seven members in a pair, a three and two alone, so that sets of three lose nothing."""
    data, rng, games = every_outcome(7, [(0, 1), (2, 3), (3, 4)]), np.random.default_rng(0), 100_000
    chances = np.exp(log_probs(at(data, 0.9, neighbourhood=3)))
    value = -1.5 + 0.8 * np.arange(7) / 7 + rng.logistic(size=(games, 7)) + 0.9 * rng.normal(size=(games, 1))
    played = np.bincount(largest_equilibrium(value, np.exp(0.2), np.exp(-0.5), data.links_of(0)), minlength=2**7)
    assert chances.sum() == pytest.approx(1, abs=1e-12)
    assert np.all(np.abs(played - games * chances) < 4.5 * np.sqrt(games * chances) + 2)


def test_the_gradient_under_a_shock_equals_finite_differences_in_the_tails_too():
    data = every_outcome(3)
    variant = Variant.of(data, "none", False, True, "equilibrium", True)
    layout = arrange(data, variant, slice(0, 1), np.arange(8))

    @jax.jit
    @jax.value_and_grad
    def total(x):
        tastes = Tastes(x[:3, None], [x[3]], x[4:7, None], x[7:10, None], x[10:13, None], shock_skew=x[13])
        return shocks.group_log_probs(tastes, layout, variant).sum()

    for level, effect, scale in [(0, 1, 1), (25, 1, 2), (-25, 1, 0.5), (-25, 30, 1), (-1, 1e-4, 0), (150, 1, 1)]:
        x = np.r_[
            level + np.array([0.3, -0.2, 0.5]),
            0.4,
            np.full(3, effect),
            0.5,
            0.7,
            0.9,
            scale * np.array([1, 0.6, 1.2]),
            -0.2,
        ]
        differences = [(total(x + step)[0] - total(x - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(x))]
        np.testing.assert_allclose(total(x)[1], differences, rtol=1e-5, atol=1e-6)


def test_the_samplers_coordinates_under_a_shock_leave_the_population_as_it_is():
    data = partners.read(partners.simulate(groups={2: 300}, days=4).table, utility="weekend")
    sites = {"shock_scale": 1.5, "partner_effect_median": 0.1, "taste_scale": 0.7, "log_partner_effect_scale": 0.3}
    model = handlers.substitute(partial(partners.model, data, shared_shock=True, **PAPER), sites | {"taste_mean": -2.0})
    trace = jax.jit(
        lambda: {
            k: v["value"] for k, v in handlers.trace(handlers.seed(handlers.mask(model, False), 0)).get_trace().items()
        }
    )()
    for name, mean, scale in [("taste", -2, 0.7), ("log_partner_effect", np.log(0.1), 0.3)]:
        assert trace[name].mean() == pytest.approx(mean, abs=0.2 * scale)
        assert trace[name].std() == pytest.approx(scale, rel=0.13)


@pytest.mark.parametrize(("influence", "flagged"), [(False, True), (True, False)])
def test_the_check_fails_where_a_shock_passes_for_influence(influence, flagged):
    """Both fits have an effect of 1. In one panel that is the truth, and the other has only a shock."""
    parameters = {"taste": (-1.5, 0), "log_partner_effect": (0, 0), "weekend": (0.3, 0), "coupon": (2, 0)}
    simulate = partial(partners.simulate, groups={2: 6}, days=500, design="table 1", parameters=parameters)
    data = partners.read(simulate(influence=influence, shock_scale=2 * (not influence)).table, utility="coupon")
    fit = filled("partners", data, simulate().truth.assign(usual_utility=0.0), draws=55, varying="none", **PAPER)
    checks = zoo.check(fit)
    assert (RESPONSE in checks.flagged) == ("shared_shock=True" in repr(checks)) == flagged


def test_a_result_says_when_the_data_cannot_separate_shock_from_influence():
    made = partners.simulate(groups={2: 3}, days=40, heterogeneous=False, parameters={"coupon": (1, 0)})
    for utility, spread, words in [("price", 0.1, "only the model's form"), ("coupon", 1, "does not separate")]:
        data = partners.read(made.table.assign(age=made.table["member"]), utility=utility)
        scale = xr.DataArray(0.5 + spread * np.linspace([0, 0], [1, 1], 20).T, {"chain": [0, 1], "draw": range(20)})
        values = (
            made.truth.assign(SHARED | {"usual_utility": 0.0})
            .expand_dims(chain=[0, 1], draw=range(20))
            .assign(shock_scale=scale)
        )
        fit = filled("partners", data, values, varying="none", shared_shock=True, **PAPER)
        with pytest.warns(zoo.FitWarning, match=words):
            assert words in partners.customer_value(fit).attrs["warnings"]
        assert words in " ".join(zoo.diagnose(fit).remarks)
    assert not has_own_covariate(partners.read(made.table.assign(age=made.table["member"]), utility="price + age"))


def test_neighbourhoods_count_every_link_once_and_cover_a_small_group_whole():
    links = np.triu(np.random.default_rng(0).random((30, 30)) < 0.3, 1)
    counted = np.zeros(links.shape)
    for members, power in neighbourhoods(links | links.T, 4).items():
        counted[np.ix_(members, members)] += power
    assert np.all(counted[links] == 1)
    assert neighbourhoods(~np.eye(5, dtype=bool), 5) == {(0, 1, 2, 3, 4): 1}


def test_the_approximation_is_near_the_exact_likelihood_and_nearer_with_larger_sets():
    data = every_outcome(5, CHAIN[:4])
    exact = log_probs(at(data))
    errors = [np.abs(log_probs(at(data, neighbourhood=size)) - exact).max() for size in (2, 3)]
    assert 0 < errors[1] < errors[0] < 0.01


def test_played_games_give_the_exact_analyses():
    made = partners.simulate(groups={4: 1}, days=60, parameters={"taste": (-1.5, 0.5)})
    fit = filled("partners", partners.read(made.table, links=made.links), made.truth, draws=1, **PAPER)
    games, value = Games(Members(fit), 0, 100_000), partners.customer_value(fit, cost=5, year=1)
    np.testing.assert_allclose(
        np.array(games.profits(5))[..., 0], value[["own", "through_partners"]].to_dataarray()[:, 0, 0], rtol=0.03
    )
    np.testing.assert_allclose(
        (games.responses(-0.5)[..., 0] - 1) / -0.5,
        partners.price_response(fit, change=-0.5).to_dataarray()[:, 0, 0],
        rtol=0.04,
    )


@cache
def overlapping():
    made = partners.simulate(groups={14: 1}, days=60, linked=0, parameters={"taste": (-2, 0.5)})
    circles = pd.DataFrame({"member": [*range(1, 9), *range(8, 14), 14], "circle": [*"aaaabbbb", *"cccccc", "d"]})
    return made, pd.concat([circles, pd.DataFrame({"member": [4], "circle": ["b"]})], ignore_index=True)


def test_circles_that_share_a_member_are_one_group_and_survive_saving(tmp_path):
    made, circles = overlapping()
    table = made.table.drop(columns="group")
    data = partners.read(table, group=None, circles=circles)
    assert data.groups.tolist() == [1, 14] and data.sizes.tolist() == [13, 1]
    assert data.links_of(0).sum(axis=1).tolist() == [3, 3, 3, 7, 4, 4, 4, 9, 5, 5, 5, 5, 5]
    np.testing.assert_array_equal(rebuild(data.record).links.toarray(), data.links.toarray())
    zoo.save(filled("partners", data, made.truth, **PAPER), tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")
    assert "APPROXIMATE" in " ".join(zoo.diagnose(fit).remarks)
    few = table[table["member"].isin([1, 2, 9])].drop(columns="purchased")
    assert zoo.predict(fit, few)["purchased"].sizes["row"] == len(few)
    assert zoo.results.contents.data_of(fit, few, False).links.sum() == 2
    through = partners.customer_value(fit)["through_partners"].mean(["chain", "draw"])
    assert through.sel(member=14) == 0 < through.drop_sel(member=14).min()
    with pytest.raises(zoo.InputError, match="groups of up to 6"):
        partners.best_prices(fit)


def test_bad_circles_are_refused():
    made, circles = overlapping()
    for options, message in [
        ({"group": None}, "Give links= or circles="),
        ({"circles": circles, "links": made.links}, "Give one of them"),
        ({"group": None, "circles": circles.replace(2, 99)}, "row 1, column 'member': '99' has no row"),
    ]:
        with pytest.raises(zoo.InputError, match=message):
            partners.read(made.table, **options)


def test_known_links_need_no_time_of_day_and_no_correction():
    made = partners.simulate(groups={2: 6, 8: 1}, days=200, parameters={"taste": (-2, 0)})
    log, links = made.transactions, [*made.links.values.tolist(), [1, 99]]
    table, kept = partners.from_transactions(log.assign(time=log["time"].dt.date), links=links, largest=None)
    assert kept.values.tolist() == sorted(links[:-1]) and "1 links name someone" in " ".join(table.attrs["notes"])
    assert partners.read(table, utility="weekend", links=kept).record.settings["least_together"] == 0
    found = partners.from_transactions(log, least_together=3).table
    assert partners.read(found, utility="weekend").record.settings["least_together"] == 3


def test_the_chance_of_finding_a_pair_equals_simulating_the_rule():
    table, rng, pairs = partners.simulate(groups={2: 1}, days=300).table, np.random.default_rng(0), 200_000
    data = partners.read(table, utility="weekend", least_together=2)
    sites = {"taste_mean": -3.6, "taste_scale": 0.9, "homophily": 0.45, "utility_mean": [0.4]}
    sites |= {"log_partner_effect_mean": 0.3, "log_partner_effect_scale": 0.7}
    taste = -3.6 + 0.9 * (np.sqrt(0.45) * rng.normal(size=pairs) + np.sqrt(0.55) * rng.normal(size=(2, pairs)))
    value, days = taste + np.exp(rng.normal(0.3, 0.7, (2, pairs))), np.bincount(table["weekend"][::2])
    together = sum(rng.binomial(count, expit(value + 0.4 * weekend).prod(axis=0)) for weekend, count in enumerate(days))
    variant = Variant.of(data, ["taste", "effect"], False, True, "equilibrium")
    found = jax.jit(partial(log_chance_of_finding, data, variant))({name: np.array(v) for name, v in sites.items()})
    assert np.exp(found) == pytest.approx(np.mean(together >= 2), abs=0.02)


def test_with_full_correlation_members_have_the_reported_correlations():
    """In the model's own plate, and for newcomers beside a known member."""
    made = partners.simulate(groups={2: 1500}, days=4)
    data, shared, own = partners.read(made.table, utility="weekend"), 0.8, -0.6
    sites = {"homophily": 0.6, "log_partner_effect_homophily": 0.3, "taste_scale": 1.0, "log_partner_effect_scale": 0.5}
    sites |= {name: np.array([[1, r], [r, 1]]) for name, r in (("shared_correlation", shared), ("correlation", own))}
    model = handlers.mask(handlers.substitute(partial(partners.model, data, correlated=True, **PAPER), sites), False)
    drawn = jax.jit(lambda: {k: v["value"] for k, v in handlers.trace(handlers.seed(model, 0)).get_trace().items()})()
    across = np.array([[0.3, shared * np.sqrt(0.18)], [shared * np.sqrt(0.18), 0.6]])
    within = across + np.array([[0.7, own * np.sqrt(0.28)], [own * np.sqrt(0.28), 0.4]])
    np.testing.assert_allclose([drawn["member_correlation"], drawn["partner_correlation"]], [within, across])
    expected = np.block([[within, across], [across, within]])
    members = np.c_[drawn["log_partner_effect"], drawn["taste"]]
    np.testing.assert_allclose(np.corrcoef(members.reshape(-1, 4).T), expected, atol=0.08)

    first = made.table[made.table["group"] <= 20]
    values = made.truth.isel(member=range(40)).assign(
        {
            name: (["between", "and"][: np.ndim(drawn[name])], np.array(drawn[name]))
            for name in (*sites, "member_correlation", "partner_correlation", "taste_mean", "log_partner_effect_mean")
        }
    )
    values = values.assign_coords({dim: ["log_partner_effect", "taste"] for dim in ("between", "and")})
    fit = filled("partners", partners.read(first, utility="weekend"), values, draws=2000, correlated=True, **PAPER)
    new = Members(fit, zoo.results.contents.data_of(fit, first.replace({"member": {2: 9999}}))).values(np.array([0]))
    both = np.array([new["log_partner_effect"], new["taste"]])[..., 0]
    standard = (both - np.array([drawn["log_partner_effect_mean"], drawn["taste_mean"]])[:, None, None]) / [
        [[0.5]],
        [[1]],
    ]
    slope = across @ np.linalg.inv(within)
    np.testing.assert_allclose(standard[:, 1].mean(axis=1), slope @ standard[:, 0, 0], atol=0.06)
    np.testing.assert_allclose(np.cov(standard[:, 1]), within - slope @ across, atol=0.07)
