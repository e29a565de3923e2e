"""The default specification: the households' means, the apparent effect, and what the analyses make of them."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from scipy.stats import norm

import zoo
from tests.fits import filled
from zoo import adoption
from zoo.adoption.behaviour import equicorrelated, play, play_household
from zoo.adoption.data.sorting import with_means
from zoo.adoption.density.mapping import fitted_games, under_rule
from zoo.adoption.likelihood import log_likelihood
from zoo.adoption.spec import SPEC
from zoo.backend.declarations import listening
from zoo.results.contents import data_of

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64"), pytest.mark.filterwarnings("ignore:Do not rely")]
SAMPLE = ["chain", "draw"]


def people(households=200, size=2):
    """With an `own` covariate, and an `offer` made at random."""
    table = adoption.simulate(households=households, sizes=[size], correlation=0.3, clusters=20).table
    offer = np.random.default_rng(1).integers(2, size=len(table))
    return table.assign(offer=offer, role=np.resize(["head"] + ["other"] * (size - 1), len(table)))


def sites_of(apparent, effect, sorting=0.4):
    """For the utility "own + offer" with the offer excluded."""
    slopes = {"utility": [-0.7, 0.5, 1.0], "sorting": [sorting], "apparent_effect": [apparent], "effect": [effect]}
    scalars = {"correlation": 0.3, "coordination": 0.5, "influence_share": 0.5}
    return {name: np.array(value) for name, value in (slopes | scalars).items()}


def fit_at(data, sites, **options):
    designs = with_means(data).designs
    values = xr.Dataset()
    for name, value in sites.items():
        design = name.removeprefix("apparent_")
        values[name] = xr.DataArray(value, {f"{design}_term": list(designs[design].terms)} if value.ndim else None)
    return filled("adoption", data, values, **options)


def read(table, **keywords):
    return adoption.read(table, **{"utility": "own + offer", "adopted": "adopted", "excluded": "offer"} | keywords)


def played(data, sites):
    """Each person's rate of adopting, as (member, household), from plays of the game that is fitted."""
    rng = np.random.default_rng(0)
    utility, effect = (np.asarray(part)[:, None] for part in fitted_games(data, sites))
    payoff = utility + equicorrelated(rng.normal(size=(len(utility), 2000, len(data))), sites["correlation"])
    largest = rng.random(payoff.shape[1:]) < sites["coordination"]
    return play_household(payoff, effect, largest, rng.random(payoff.shape)).mean(axis=1)


def test_each_term_that_differs_between_members_gets_its_mean():
    table = people(size=3)
    means = with_means(read(table, utility="common + own + offer + own:offer", role="role")).designs["sorting"]
    assert means.terms == ("mean(own)", "mean(own):other")
    expected = table.groupby("household")["own"].transform("mean") - table["own"].mean()
    np.testing.assert_allclose(means.matrix, np.c_[expected, expected * (table["role"] == "other")], atol=1e-12)
    assert with_means(read(table, excluded=None)).designs["sorting"].terms == ("mean(own)", "mean(offer)")
    assert "sorting" not in with_means(read(table, utility="own + mean(own) + offer")).designs


def test_new_rows_keep_the_fitted_centres_and_their_clusters_means():
    table = people()
    sites = sites_of(0.5, 0.2) | {"sorting": np.array([0.4, 1.0])}
    fit = fit_at(read(table, cluster="cluster"), sites)
    fitted = data_of(fit).designs["sorting"]
    assert fitted.terms == ("mean(own)", "cluster_mean(offer)")
    expected = table.groupby("cluster")["offer"].transform("mean") - table["offer"].mean()
    np.testing.assert_allclose(fitted.matrix[:, 1], expected, atol=1e-12)
    few = table[:6].drop(columns="adopted")
    np.testing.assert_allclose(data_of(fit, few, outcomes=False).designs["sorting"].matrix, fitted.matrix[:6])
    elsewhere = data_of(fit, few.assign(cluster=99), outcomes=False).designs["sorting"].matrix[:, 1]
    np.testing.assert_allclose(elsewhere, few["offer"].mean() - table["offer"].mean())
    with pytest.raises(zoo.InputError, match="'cluster'"):
        zoo.predict(fit, few.drop(columns="cluster"))


def test_strata_may_use_the_same_labels_for_their_clusters():
    table = people().eval("stratum = cluster % 2").eval("numbered = (cluster + 1) // 2")
    nested = with_means(read(table, cluster="numbered", strata="stratum"))
    distinct = with_means(read(table, cluster="cluster"))
    np.testing.assert_allclose(nested.designs["sorting"].matrix, distinct.designs["sorting"].matrix)
    np.testing.assert_array_equal(SPEC.households(nested).strata, table["stratum"][::2])


@pytest.mark.parametrize(("size", "apparent"), [(2, 0.8), (2, -0.8), (4, 0.25)])
def test_an_offer_reaches_the_others_only_through_the_effect(size, apparent):
    table = people(size=size).assign(member=lambda table: table.groupby("household").cumcount())
    fit = fit_at(read(table, member="member"), sites_of(apparent, 0.0))
    is_first = table["member"] == 0
    without, offered = (data_of(fit, table.assign(offer=table["offer"].mask(is_first, value))) for value in (0, 1))

    def spillover(effect):
        sites = sites_of(apparent, effect)
        return (played(offered, sites) - played(without, sites))[1:].mean()

    whole = spillover(apparent)
    assert abs(whole) > 0.02
    assert spillover(0.0) / whole == pytest.approx(0, abs=0.15)
    assert spillover(apparent / 2) / whole == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("intercept", [-0.7, -9.0])
def test_the_gradient_matches_finite_differences(intercept):
    data = with_means(read(people(households=20)))
    sites = sites_of(0.8, 0.3) | {"utility": np.array([intercept, 0.5, 1.0])}
    start, unflatten = ravel_pytree(sites)
    total = jax.jit(
        jax.value_and_grad(lambda flat: under_rule(log_likelihood, data, unflatten(flat), "estimated").sum())
    )
    differences = [(total(start + step)[0] - total(start - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(start))]
    np.testing.assert_allclose(total(start)[1], differences, rtol=1e-5, atol=1e-6)


def test_the_prior_of_the_effect_lies_around_a_share_of_the_apparent_effect():
    table = people().assign(closeness=lambda table: 40 + 10 * table["closeness"])
    data = read(table, effect="closeness")
    draws = Predictive(adoption.model, num_samples=2000)(jax.random.key(0), data)
    departure = np.asarray(draws["effect"] - draws["influence_share"][:, None] * draws["apparent_effect"])
    standardise = np.array([[1, 0], [table["closeness"].mean(), table["closeness"].std(ddof=0)]])
    np.testing.assert_allclose((departure @ standardise).std(axis=0), 0.15, rtol=0.06)

    def density(effect):
        sites = {name: values[0] for name, values in draws.items() if name != "adopters"} | {"effect": effect}
        return log_density(handlers.block(adoption.model, hide=["adopters"]), (data,), {}, sites)[0]

    with listening(likelihood=False):
        drop = density(draws["effect"][0]) - density(draws["effect"][0] - departure[0])
    assert drop == pytest.approx(np.sum(norm.logpdf(departure[0] @ standardise, 0, 0.15) - norm.logpdf(0, 0, 0.15)))


def test_a_counterfactual_leaves_the_means_where_they_were():
    table = people()
    fit = fit_at(read(table), sites_of(0.6, 0.6, sorting=1.5))
    shared = table.groupby("household")["own"].transform("mean") - table["own"].mean()
    by_hand = read(table.assign(shared=shared), utility="own + offer + shared")
    sites = {"utility": np.array([-0.7, 0.5, 1.0, 1.5]), "effect": np.array([0.6])}
    sites |= {"correlation": np.array(0.3), "coordination": np.array(0.5)}
    paper = fit_at(by_hand, sites, specification="paper")
    changes = {"own": lambda own: own + 1}
    xr.testing.assert_allclose(adoption.counterfactual(fit, changes), adoption.counterfactual(paper, changes))
    np.testing.assert_allclose(adoption.income_equivalent(fit, "own"), 0.6 / 0.5, rtol=1e-6)


def test_an_apparent_effect_without_influence_passes_nothing_on():
    table, sites = people(), sites_of(0.8, 0.0)
    fit = fit_at(read(table), sites)
    np.testing.assert_allclose(adoption.social_multiplier(fit), 1, atol=1e-6)
    assert not adoption.household_effect(fit)["average"].any()
    # The analyses take the spurious part as normal, so they are near the fitted game's rates and not at them.
    rates = adoption.counterfactual(fit, {"offer": 1}).sel(rule="fitted").mean(SAMPLE)
    assert rates["before"] == pytest.approx(played(data_of(fit), sites).mean(), abs=0.01)
    assert rates["after"] == pytest.approx(played(data_of(fit, table.assign(offer=1)), sites).mean(), abs=0.015)


def couples(effect):
    """Simulated with a skewed shared cause that goes with `own`, which is not the model's own kind."""
    rng = np.random.default_rng(0)
    cause = rng.exponential(size=(3000, 1)) - 1
    own, offer = 0.6 * cause + rng.normal(size=(3000, 2)), rng.integers(2, size=(3000, 2))
    payoff = -0.9 + 0.5 * own + 1.5 * offer + cause + 0.8 * rng.normal(size=(3000, 2))
    adopted = play(payoff, effect, rng.random(3000) < 0.5, True)
    columns = {"own": own.ravel(), "offer": offer.ravel(), "adopted": adopted.ravel()}
    return pd.DataFrame(columns).assign(household=np.arange(3000).repeat(2))


@pytest.mark.slow
def test_the_plain_model_finds_an_effect_only_where_there_is_one(quick_fit):
    for effect in (0.0, 0.8):
        fit = quick_fit(adoption.model, read(couples(effect)), method="normal_approximation", warmup=None)
        low, high = fit["posterior"]["effect"].quantile([0.01, 0.99]).values
        assert (low > 0) == (effect > 0) and high > 0 and high - low < 0.8
    assert "The effect rests on 'offer'" in " ".join(zoo.diagnose(fit).remarks)


def test_the_remarks_name_the_data_that_would_narrow_the_range():
    sites = sites_of(0.5, 0.2)
    nothing_excluded = fit_at(read(people(), excluded=None), sites | {"sorting": np.zeros(2)})
    assert "randomised offer: name it with excluded=" in " ".join(zoo.diagnose(nothing_excluded).remarks)
    weak = fit_at(read(people()), sites)
    assert "hardly moves anyone" not in " ".join(zoo.diagnose(weak).remarks)
    weak["posterior"]["utility"] = weak["posterior"]["utility"] * xr.DataArray([1, -1], dims="draw")
    assert "hardly moves anyone" in " ".join(zoo.diagnose(weak).remarks)


@pytest.mark.parametrize(
    ("keywords", "options", "message"),
    [
        ({"excluded": "ofer"}, {}, "must be in utility= too. Did you mean 'offer'"),
        ({"excluded": True}, {}, "Name columns"),
        ({"utility": "own + common", "excluded": ["common"]}, {}, "column 'common': .* no member's own"),
        ({"utility": "own + role", "role": "role", "excluded": "role"}, {}, "it is the role"),
        ({"strata": "offer"}, {}, "A household lies in one stratum"),
        ({}, {"specification": "papers"}, 'Choose "extended" or "paper"'),
        ({}, {"normal_cause": "yes"}, "Give True or False"),
        ({}, {"specification": "paper", "normal_cause": False}, "The paper assumes a normal shared cause"),
    ],
)
def test_bad_input(keywords, options, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(adoption.model, read(people(), **keywords), **options)
