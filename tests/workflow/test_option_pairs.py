"""Every verb takes a fit under any mixture of options, or refuses it by naming one. The data is simulated.

A seed chooses a value for every option, so one case holds many pairs. Draws from the tight priors stand in for a
sampler's. Set CHOICEZOO_SEEDS to try more cases than the one for each model.
"""

import os
import re
from functools import partial

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import zoo
from tests.fits import from_tight_priors
from zoo import adoption, audience, baskets, coviewing, logit, partners
from zoo.results.posterior import SAMPLE

pytestmark = [pytest.mark.slow, pytest.mark.brief, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
SEEDS = range(int(os.environ.get("CHOICEZOO_SEEDS", 1)))
POPULATIONS = ["normal", 2, "student_t"]
SHARED = {"specification": ["extended", "paper"]}


def following_refusals(fit, options):
    """A refusal must name an option that was given, or its value, and leaving that out must lead on."""
    while True:
        try:
            return fit(**options)
        except zoo.InputError as error:
            named = [option for option in options if re.search(rf'\b{option}\b|"{options[option]}"', str(error))]
            assert named, (error, options)
            del options[named[0]]


def _adoption(pick):
    table = adoption.simulate(
        households=60, sizes=pick([(2,), (1, 2, 3)]), correlation=0.3, roles=["head", "other"]
    ).table
    reading = {"adopted": pick(["adopted", None]), "role": pick([None, "role"]), "excluded": pick([None, "own"])}
    options = {"selection": ["estimated", "pareto"], "normal_cause": [None, True]}
    return table, "household", partial(adoption.read, utility="common + own", **reading), options


def _audience(pick):
    made = audience.simulate(viewers=24, days=2, channels=2, axes=1)
    options = {"axes": [1, 2, 0], "heterogeneity": [True, False], "population": POPULATIONS}
    return made.viewing, "viewer", partial(audience.read, schedule=made.schedule), options


def _baskets(pick):
    made = baskets.simulate(households=12, trips=10, categories=2, brands=1)
    options = {"spillover": ["asymmetric", "symmetric"], "correlated": [False, True], "population": POPULATIONS}
    return made.trips, "household", partial(baskets.read, products=made.products), options


def _coviewing(pick):
    viewing = coviewing.simulate(households=12, occasions=40, members=["ann", "bo"], genres=["news", "talk"]).viewing
    viewing = viewing.assign(day=(viewing["occasion"] - 1) // 4)
    options = {"last": ["viewing", "period"], "correlated": [False, True], "population": POPULATIONS}
    return viewing, "household", partial(coviewing.read, members=["ann", "bo"], day=pick([None, "day"])), options


def _logit(pick):
    table = logit.simulate(households=12, occasions=10, brands=3).table
    none = pick([False, True])
    table = table.assign(chosen=table["chosen"] * (table["occasion"] > none), age=table["household"] % 5)
    table = table.assign(cost=np.sin(table["occasion"] * (1 + table.index % 3)))
    price = pick(["price", "log(price)"])
    reading = {"none": none, "demographics": pick([None, "age"])} | pick(
        [{}, {"instruments": "cost", "market": "occasion"}]
    )
    options = {"varying": ["all", ["alternative"], "none"], "correlated": [False, True], "population": POPULATIONS}
    return table, "household", partial(logit.read, utility=f"C(alternative) + {price} + feature", **reading), options


def _partners(pick):
    table = partners.simulate(groups={2: 10, 3: 2}, days=40, parameters={"taste": (-1, 1)}).table
    price = pick(["price", "log(price)"])
    options = {"negative_price": [False, True], "varying": ["taste", "all", "none"], "population": POPULATIONS}
    return table, "group", partial(partners.read, utility=f"{price} + weekend", price=price), options


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("make", [_adoption, _audience, _baskets, _coviewing, _logit, _partners])
def test_every_verb_takes_a_fit_under_any_options(make, seed, tmp_path):
    name = make.__name__[1:]
    rng = np.random.default_rng([seed, len(name)])

    def pick(values):
        return values[rng.integers(len(values))]

    table, key, read, choices = make(pick)
    number = pd.factorize(table[key])[0]
    table = table.assign(block=number // 4, place=number % 4, sampling=1.0 + number % 3, region=number // 4 % 2)
    reading = {key: pick([key, ["block", "place"]]), "weight": pick([None, "sampling"]), "missing": pick([None, -9])}
    reading |= {"cluster": pick([None, key]), "strata": pick([None, "region"])}
    options = {option: pick(values) for option, values in (choices if name == "logit" else SHARED | choices).items()}
    data, thinning = read(table, **reading), pick([1, 2])
    fit = following_refusals(partial(from_tight_priors, name, data, 26, thinning), options)
    zoo.save(fit, tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")
    new_rows = table[number < 5].assign(block=lambda rows: 9 * rows["block"])

    (scores,) = zoo.log_likelihood(fit.copy())["log_likelihood"].data_vars.values()
    assert np.isfinite(scores).all() and scores.sizes["draw"] in (26, 26 // thinning)
    predicted = zoo.predict(fit, new_rows, draws=4)
    assert all(values.mean(SAMPLE).notnull().any() for values in predicted.values())
    assert zoo.check(fit, draws=4).table["observed"].notna().all()
    assert np.isfinite(zoo.compare({"one": fit, "other": fit}, method="loo")["elpd"]).all()
    assert not zoo.diagnose(fit, households=True).ok
    assert set(zoo.posterior_predictive(fit, draws=4)["posterior_predictive"]) == set(fit["observed_data"])
    assert all(np.isfinite(values).all() for values in zoo.log_prior(fit)["log_prior"].values())
    if "segment_share" in fit["posterior"]:
        np.testing.assert_allclose(zoo.segments(fit).probability.sum(axis=1), 1)
    if len(SEEDS) > 1:  # the report has every analysis and plot
        assert 'id="answer"' in zoo.report(fit, tmp_path / "a.html", refit=False).read_text("utf-8")
        assert zoo.what_if(fit, {}, draws=4, repeats=2).table["change"].eq(0).all()
        assert zoo.table(fit).cells.loc["Fit"].notna().all(axis=None)


def visits(data, priors=None, survey=(), family="normal", correlated=False):
    zoo.ModelSpec(household="home").declare(data)
    homes = zoo.Households.read(data, id="home", **{keyword: keyword for keyword in survey})
    defaults = {"level_mean": dist.Normal(0, 2), "level_scale": dist.HalfNormal(1), "correlation": dist.LKJ(2, 2.0)}
    blocks = {"level": zoo.Block({"kind": ["a", "b"]})}
    population = zoo.population(blocks, zoo.Priors(defaults, priors), family=family, correlated=correlated)
    with zoo.households(homes, population) as own:
        level = own["level"]
    with numpyro.handlers.scale(scale=1.0 if homes.weights is None else homes.weights[homes.row]):
        numpyro.sample("y", dist.Normal(level[homes.row, data["kind"].to_numpy()]), obs=data["y"].to_numpy())


@pytest.mark.parametrize("seed", range(4 * len(SEEDS) - 3))
def test_every_verb_takes_a_fit_under_any_settings_of_the_sampler(seed, tmp_path):
    rng = np.random.default_rng(seed)
    home = np.arange(30).repeat(6)
    table = pd.DataFrame({"home": home, "kind": np.arange(180) % 2, "y": rng.normal(rng.normal(size=30)[home])})
    table = table.assign(weight=1 + home % 3, cluster=home // 2, strata=home // 10)
    choices = {
        "method": ["mcmc", "mcmc", "normal_approximation"],
        "sampler": ["auto", "nuts", "gibbs"],
        "checkpoint": [None, tmp_path / "run"],
        "vectorise": [None, True],
        "thin_households": [None, 3],
        "chains": [1, 2],
        "family": POPULATIONS,
        "correlated": [False, True],
        "survey": [(), ("weight",), ("cluster", "strata"), ("weight", "cluster")],
    }
    settings = {name: values[rng.integers(len(values))] for name, values in choices.items()}
    fit = following_refusals(partial(zoo.fit, visits, table, draws=90, progress=False), settings)
    zoo.save(fit, tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")

    assert np.isfinite(zoo.log_likelihood(fit.copy(), model=visits)["log_likelihood"]["y"]).all()
    assert np.isfinite(zoo.predict(fit, table.assign(home=home + 20), model=visits)["y"]).all()
    assert np.isfinite(zoo.compare({"a": fit, "b": fit}, method="loo", model=visits)["elpd"]).all()
    page = zoo.report(fit, tmp_path / "a.html", refit=False, model=visits).read_text("utf-8")
    assert "reproduce the data" in page and "There are no predictive checks" not in page
