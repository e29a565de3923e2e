"""Checks, sensitivity, held-out households and the report, on a small simulated fit of each model."""

import re
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from scipy.special import logsumexp

import zoo
from tests.shrink import small_market
from tests.small import MADE, MARKUP, PAPER, REFERENCES, moments
from zoo import adoption, audience, coviewing, partners
from zoo.baskets.analysis.market import Market
from zoo.results import shipped
from zoo.results.contents import data_of, encode_about
from zoo.results.mixing import flattened
from zoo.results.posterior import SAMPLE, population_of, unit_of, with_posterior
from zoo.workflow.predictive import pointwise
from zoo.workflow.quantities import parameters
from zoo.workflow.unseen import split_households, unseen_scores

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
QUICK = {"refit": False}
REPORTED = {"adoption": {}, "baskets": QUICK | {"margin": 0.9, "discounts": [0.1], "simulated": 100, "draws": 20}}
every_model = pytest.mark.parametrize("name", MADE)


@cache
def long_fit_of(name):
    data, options = MADE[name]()
    draws = 300 if name == "audience" else 1000  # short chains miss the long tails of scales, and of their errors
    return zoo.fit(getattr(zoo, name).model, data, chains=2, draws=draws, progress=False, **options)


@cache
def fit_of(name):
    """The long fit's first 150 draws, as if no more had been asked for."""
    fit, facts = long_fit_of(name).isel(draw=slice(150)), zoo.about(long_fit_of(name))
    fit.attrs = encode_about(facts | {part: facts[part] | {"draws": 150} for part in ("asked", "sampler")})
    return fit


@pytest.fixture
def quick_markets(monkeypatch):
    """These tests read none of the figures that baskets' report simulates."""
    monkeypatch.setattr(Market, "__init__", small_market)


@every_model
def test_the_posterior_is_the_stored_one(name):
    fit = long_fit_of(name)
    found, stored = moments(fit), pd.read_csv(REFERENCES / f"{name}_simulated.csv", index_col=0)
    assert list(found.index) == list(stored.index)
    for kind in ("mean", "sd"):
        scores = (found[kind] - stored[kind]) / np.hypot(found[f"{kind}_error"], stored[f"{kind}_error"])
        assert scores.abs().max() < 5 and np.sqrt(np.mean(scores**2)) < 2, scores.sort_values()


@every_model
def test_the_right_model_passes_its_checks_and_its_priors_allow_far_more(name):
    data, options = MADE[name]()
    after, before = zoo.check(fit_of(name)), zoo.check_prior(getattr(zoo, name).model, data, **options)
    assert len(after.table) >= 5 and len(after.flagged) <= 1, after
    widths = [each.table["95%"] - each.table["5%"] for each in (before, after)]
    assert (widths[0] / widths[1]).median() > 1.5 and len(before.flagged) <= len(before.table) / 3, before


def test_two_segments_fitted_as_one_normal_are_noticed():
    rng, settings = np.random.default_rng(0), PAPER | {"chains": 2, "draws": 150, "progress": False}
    rows = pd.MultiIndex.from_product([range(120), range(100)], names=["member", "occasion"]).to_frame(index=False)
    for tastes, noticed in ((rng.normal(size=120), False), (rng.choice([-1.0, 1.0], 120), True)):
        table = rows.assign(group=rows["member"], purchased=tastes[rows["member"]] + rng.logistic(size=len(rows)) > 0)
        found = zoo.check(zoo.fit(partners.model, partners.read(table, utility="1"), **settings))
        assert ("Households fall into segments" in repr(found)) == noticed
        assert found.flagged == ["log odds of buying: two segments"] * noticed


@pytest.mark.parametrize("name", list(MADE)[1:])
def test_unseen_households_score_as_by_plain_simulation_from_the_population(name, x64):
    fit = fit_of(name)
    kept, held = split_households(fit, 0.2, shipped.spec(name))
    assert len(kept) + len(held) == len(data_of(fit))
    problem = zoo.sampling.problem.Problem.of(getattr(zoo, name).model, kept, None, zoo.about(fit)["options"])
    blind = zoo.sampling.problem.from_prior(problem, 2, 0)  # it knows only the kept households

    def with_draws(count):
        draws = fit["posterior"].to_dataset().isel({unit_of(fit): [0], "draw": np.arange(count) % 150})
        return with_posterior(blind, draws.assign_coords({unit_of(fit): ["nobody"], "draw": range(count)}))

    plain = {}
    for chunk in pointwise(with_draws(15_000), held, shipped.spec(name)):
        for label, cells in pd.Series(chunk.cells).groupby(chunk.labels[chunk.unit].values):
            plain[label] = logsumexp(chunk.values[..., cells.to_numpy()].sum(axis=-1)) - np.log(30_000)
    gaps = unseen_scores(with_draws(1000), held)["elpd"] - pd.Series(plain)
    assert gaps.notna().all() and gaps.abs().mean() < 0.12, gaps
    assert set(population_of(fit)) == set(population_of(blind))


def test_held_out_households_prefer_the_true_model_and_fitted_ones_are_refused():
    data, options = MADE["coviewing"]()
    fits = {"true": fit_of("coviewing")}
    fits["apart"] = zoo.fit(coviewing.model, data, interaction=False, chains=2, draws=150, progress=False, **options)
    table = zoo.compare(fits, method="households", holdout=0.4, progress=False)
    assert list(table.index) == ["true", "apart"] and (table["observations"] == 16 * 300).all()
    later = data.record.tables["viewing"].assign(occasion=lambda rows: rows["occasion"] + 1000)
    with pytest.raises(zoo.InputError, match="has seen 40 of these households"):
        zoo.compare(fits, later, method="households")


@every_model
def test_the_report_opens_in_a_browser(name, tmp_path, quick_markets):
    path, chromium = (
        zoo.report(fit_of(name), tmp_path / "report.html", **REPORTED.get(name, QUICK)),
        shutil.which("chromium"),
    )
    assert chromium, "This test needs Chromium on the PATH."
    with sync_playwright() as driver:
        page, asked = driver.chromium.launch(executable_path=chromium).new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.set_viewport_size({"width": 400, "height": 800})
        page.goto(path.as_uri())
        first_screen = page.inner_text("h1") + page.inner_text("#first")
        assert page.locator("#first img").bounding_box()["y"] < 600 and len(page.inner_text("body").split()) < 1000
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        text, headings = page.inner_text("body"), page.locator("h3").all_inner_texts()
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert [url for url in asked if not url.startswith("data:")] == [path.as_uri()]
        assert page.evaluate("document.documentElement.scrollWidth") <= 400 and not page.locator("script").count()
        assert len(widths) >= 4 and min(widths) > 300
    assert "simulated" in text and "has NOT converged" in text and "Not worked out" not in text
    assert {"The data", "Does the model reproduce the data?", "The estimates"} <= set(headings)
    assert "Do the answers depend on the priors?" in headings and (MARKUP in text) == (name == "coviewing")
    assert ("It found none there" in first_screen) == (name == "adoption") != ("not tested" in first_screen)
    assert not re.search(r"\w_\w|posterior|median", first_screen) and "milk" not in text
    assert ("How should we promote x and y" in first_screen) == (name == "baskets")
    assert name != "adoption" or "cannot tell" not in text


@every_model
def test_the_named_sets_are_laid_against_a_fit(name):
    found = zoo.sensitivity(fit_of(name), {}, priors=["default", "wide"], refit=False)
    assert found.methods.loc["default", "method"] == "reweighted" and found.methods.loc["default", "kept"] > 0.999
    assert not found.table.xs("default", level="prior")["shift"].any()
    assert not found.methods.loc["wide", "kept"] > 0.99


def test_what_reweighting_cannot_say_is_settled_by_the_wide_and_tight_priors():
    fit = fit_of("adoption").isel(draw=slice(10))  # too few draws to reweight
    asked = {"effect": lambda fit: fit["posterior"]["effect"]}
    assert set(zoo.sensitivity(fit, asked, refit=False).methods["method"]) == {"fitted", "needs a refit"}
    found = zoo.sensitivity(fit, asked, progress=False)
    assert list(found.refits) == ["wide", "tight"] and "too few" not in repr(found)
    assert zoo.about(found.refits["wide"])["priors"]["utility"] == zoo.Priors("adoption", "wide").specs["utility"]


def test_a_search_from_another_map_finds_the_same():
    assert audience.search_modes(fit_of("audience"), 1)["same_map"].all()


@pytest.mark.brief
def test_calibration_simulates_a_zoo_model_by_itself():
    data, options = MADE["adoption"]()
    settings = {"simulations": 6, "draws": 50, "warmup": 50, "progress": False}
    found = zoo.calibrate(adoption.model, data, selection="pareto", **settings, **options)
    assert found.ranks.shape == (6, 5) and found.table["contraction"].median() > 0.5


@every_model
def test_a_thinned_approximate_fit_is_near_nuts_and_serves_every_verb(name, tmp_path):
    data, options = MADE[name]()
    settings = {"method": "normal_approximation", "chains": 2, "draws": 150, "thin_households": 3, "progress": False}
    fit = zoo.fit(getattr(zoo, name).model, data, **settings, **options)
    ours, exact = (flattened(parameters(each)) for each in (fit, fit_of(name)))
    assert abs((ours.mean(SAMPLE) - exact.mean(SAMPLE)) / exact.std(SAMPLE)).median() < 0.4
    assert zoo.predict(fit).sizes["draw"] == (150 if name == "adoption" else 50)
    if name in ("adoption", "coviewing"):  # one without households' own parameters, and one with
        page = zoo.report(fit, tmp_path / "page.html", quantities={}, refit=False).read_text("utf-8")
        assert "APPROXIMATE" in page and "R-hat" not in page and "reproduce the data" in page
