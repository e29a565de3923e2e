"""`zoo.what_if` and expected predictions, on fits filled with known values."""

from functools import cache

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.special import softmax

import zoo
from tests.fits import filled, from_tight_priors
from zoo import adoption, audience, baskets, coviewing, partners
from zoo.adoption.behaviour import draw_shocks, play
from zoo.results.posterior import SAMPLE, posterior_of, with_posterior
from zoo.sampling.problem import Problem, from_prior

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
HER_OWN = {"changes": {"own": lambda own: own + 0.5}, "where": {"role": "wife"}, "by": "role"}


@cache
def couples(effect=0.6):
    table, truth = adoption.simulate(households=150, effect=(effect, 0), correlation=0.2, roles=["husband", "wife"])
    table = table.assign(sampling=np.where(table["common"] > 0, 5.0, 1.0))
    data = adoption.read(table.sample(frac=1, random_state=0), utility="common + own", role="role", weight="sampling")
    return table, filled("adoption", data, truth, specification="paper")


def test_a_change_for_wives_moves_the_weighted_couples_as_playing_the_game_does():
    table, fit = couples()
    rng = np.random.default_rng(0)
    value = (-1 + 2.5 * table["common"] + 1.5 * table["own"]).to_numpy().reshape(-1, 2)
    payoff, both = value + draw_shocks(rng, (4000, 150), 0.2), rng.random((4000, 150)) < 0.7
    before, after = (play(payoff + np.array([0, rise]), 0.6, both, True).mean(axis=0) for rise in (0, 0.75))
    found = zoo.what_if(fit, **HER_OWN).table
    for name, shares in {"before": before, "after": after, "change": after - before}.items():
        np.testing.assert_allclose(found[name], np.average(shares, 0, table["sampling"][::2]), atol=1e-3)
    assert found["change"].iloc[0] > 0.005
    expected = zoo.predict(fit, expected=True)["adopted"].mean(SAMPLE)
    assert abs(expected - before).max() < 0.03


def test_without_influence_the_husbands_stay_as_they_were():
    husband, wife = zoo.what_if(couples(0.0)[1], **HER_OWN).table["change"]
    assert abs(husband) < 1e-9 < 0.05 < wife


def test_subgroups_may_come_by_household_and_average_to_the_whole():
    table, fit = couples()
    homes = table.drop_duplicates("household").set_index("household")[::-1]
    region = homes["closeness"].gt(0).map({True: "near", False: "far"}).rename("region")
    changes = {"changes": {"own": 1}, "before": {"own": 0}}
    parts, whole = zoo.what_if(fit, by=region, **changes), zoo.what_if(fit, **changes)
    weights = homes["sampling"].groupby(region).sum()
    assert np.average(parts.table["change"], weights=weights) == pytest.approx(whole.table["change"].item())
    assert list(parts.headline().estimates) == ["adopted, region far", "adopted, region near"]


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"changes": {"onw": 1}}, "not a covariate.*'own'"),
        ({"changes": {"own": np.zeros(300)}}, "Give one value, or a function"),
        ({"changes": {"own": "high"}}, "holds numbers"),
        ({"changes": {"own": lambda own: own[own > 0]}}, "'own'.*(missing|empty|no value)"),
        ({"where": {"role": "aunt"}}, "No row has role = 'aunt'"),
        ({"where": lambda rows: rows["own"] > 99}, "No row meets"),
        ({"by": "region"}, "does not hold"),
        ({"by": pd.Series({1: "a"})}, "lacks '2'"),
        ({"budget": 3}, "no option 'budget'"),
    ],
)
def test_what_cannot_be_asked_is_refused(asked, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.what_if(couples()[1], **HER_OWN | asked)


def test_a_new_line_up_changes_the_ratings_as_the_audiences_own_analysis_says():
    made = audience.simulate(viewers=30, days=2, channels=2, axes=1)
    viewers = made.viewers.assign(sampling=1.0 + made.viewers["female"])
    data = audience.read(
        made.viewing, schedule=made.schedule, viewers=viewers, demographics="female", weight="sampling"
    )
    fit = from_tight_priors("audience", data, 2, axes=1, specification="paper")
    first, last = made.schedule["show"].iloc[[0, -1]]
    swap = {first: last, last: first}
    found = zoo.what_if(fit, {"show": lambda shows: shows.replace(swap)})
    own = audience.audience_change(fit, made.schedule.assign(show=made.schedule["show"].replace(swap)))
    for name in ("before", "change"):
        np.testing.assert_allclose(100 * found[name], own[name], atol=1e-9)
    assert abs(own["change"]).max() > 0.01


def test_partners_respond_to_a_price_as_their_predictions_do_and_not_to_what_has_no_effect():
    made = partners.simulate(groups={2: 20, 3: 5}, days=100)
    fit = filled("partners", partners.read(made.table), made.truth, 20, specification="paper")
    found = zoo.what_if(fit, {"price": lambda price: price / 2}, repeats=2).table.loc["purchased"]
    cheaper = made.table.assign(price=made.table["price"] / 2)
    before, after = (zoo.predict(fit, rows, seed=5)["purchased"].mean().item() for rows in (made.table, cheaper))
    assert found["change"] > 0.01 and found[["before", "after"]].tolist() == pytest.approx([before, after], rel=0.04)
    posterior = posterior_of(fit)
    indifferent = with_posterior(fit, posterior.assign(utility_mean=0 * posterior["utility_mean"]))
    assert not zoo.what_if(indifferent, {"weekend": 1}, repeats=2)["change"].any()
    luck, expected = (zoo.predict(fit, expected=it, repeats=9)["purchased"].mean("row").std() for it in (False, True))
    assert expected < 0.55 * luck


def test_a_demographic_moves_the_tastes_of_households_that_the_fit_knows():
    made = coviewing.simulate(households=10, occasions=40, members=["ann", "bo"], genres=["news"])
    data = coviewing.read(made.viewing, ["ann", "bo"], households=made.households, demographics="income")
    truth = made.truth.drop_vars([name for name in made.truth if name.endswith("_slope")])
    fit = filled("coviewing", data, truth, 10, specification="paper")
    posterior = posterior_of(fit)
    keen = with_posterior(fit, posterior.assign(preference_slope=posterior["preference_slope"] + 1))
    assert (zoo.what_if(keen, {"income": lambda income: income + 1}, repeats=2).table["percent"] > 30).all()


def test_baskets_gives_packs_for_each_trip_and_a_cut_sells_as_the_predictions_say():
    made = baskets.simulate(households=30, trips=20, categories=2, specification="extended")
    fit = filled("baskets", baskets.read(made.trips, made.products), made.truth, 30, signed_promotions=False)
    found = zoo.what_if(fit, {"price": lambda price: price * 0.7}, "category", where={"category": "x"}, repeats=2)
    cheaper = made.trips.assign(price=made.trips["price"] * np.where(made.trips["product"].str[0] == "x", 0.7, 1))
    for name, rows in {"before": made.trips, "after": cheaper}.items():
        packs = zoo.predict(fit, rows, seed=3)["quantity"].mean([*SAMPLE, "trip"]).values.reshape(2, 2).sum(axis=1)
        np.testing.assert_allclose(found.table.loc["packs", name], packs, rtol=0.04)
    assert found.table.loc[("packs", "x"), "percent"] > 30


def brands(data):
    zoo.ModelSpec(household="home").declare(data)
    slope = numpyro.sample("slope", dist.Normal(-1, 0.2))
    with numpyro.plate("row", len(data)):
        prices = data[["ours", "theirs"]].to_numpy()
        numpyro.sample("choice", dist.Categorical(logits=slope * prices), obs=data["choice"].to_numpy())
        numpyro.sample("visits", dist.Poisson(np.e ** (slope * prices[:, 0])), obs=data["visits"].to_numpy())


def test_a_model_of_ones_own_gets_exact_chances_and_means(x64):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((40, 2)), rng.permutation(40), ["ours", "theirs"])
    table = table.assign(home=np.arange(40) // 4, town=np.arange(40) % 2, choice=0, visits=1)
    fit = from_prior(Problem.of(brands, table, None, {}), 5, 0)
    slope = fit["posterior"]["slope"].values[0, :, None]
    prices = np.c_[np.full(40, 0.5), table["theirs"]][1::2]
    found = zoo.what_if(fit, {"ours": 0.5}, by="town", model=brands)["after"].sel(town=1)[0]
    np.testing.assert_allclose(found[:, :2], softmax(slope[..., None] * prices, axis=-1).mean(axis=1))
    np.testing.assert_allclose(found.sel(outcome="visits"), np.exp(slope[:, 0] / 2))
    expected = zoo.predict(fit, expected=True, model=brands)
    np.testing.assert_allclose(expected["visits"][0], np.exp(slope * table["ours"].to_numpy()))
    assert expected.attrs["exact"]
