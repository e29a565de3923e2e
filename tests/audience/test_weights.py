"""Whole-number weights, against a table in which each viewer is repeated so often. Clusters and strata."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpyro import handlers
from scipy import stats

import zoo
from tests.audience.truths import extended
from tests.fits import filled, first_draw
from zoo import audience
from zoo.audience.analysis import checks
from zoo.audience.checking import replicas
from zoo.audience.checking.fitted import Panel
from zoo.audience.likelihood import log_likelihood
from zoo.audience.spec import SPEC
from zoo.results.contents import data_of

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
MADE, COUNTS = audience.simulate(0, viewers=24, days=1, channels=2, axes=2), np.resize([1, 4, 2, 1, 3], 24)
VIEWERS = MADE.viewers.assign(female=1 * (COUNTS > 2), weight=100 * COUNTS)
TRUTH = extended(MADE)
TRUTH["log_channels_spread"] = xr.full_like(TRUTH["log_channels_spread"], 0.3)


def read(viewing=MADE.viewing, viewers=VIEWERS, **keywords):
    return audience.read(viewing, schedule=MADE.schedule, viewers=viewers, **keywords)


@cache
def fits(**options):
    """The weighted fit and the repeated table's plain one, at the same values."""
    copies = pd.DataFrame({"viewer": VIEWERS["viewer"].repeat(COUNTS), "copy": range(COUNTS.sum())})
    tables = (each.merge(copies).assign(viewer=lambda rows: rows["copy"]) for each in (MADE.viewing, VIEWERS))
    copied = TRUTH.sel(viewer=copies["viewer"].values).assign_coords(viewer=copies["copy"].values)
    repeated = read(next(tables), next(tables).drop(columns="weight"), demographics="age + female")
    weighted = filled("audience", read(demographics="age + female"), TRUTH, axes=2, **options)
    return weighted, filled("audience", repeated, copied, axes=2, **options)


def factors(fit, sites):
    def run(sites):
        model = handlers.substitute(handlers.seed(audience.model, 0), sites)
        trace = handlers.trace(model).get_trace(data_of(fit), **zoo.about(fit)["options"])
        found = {
            name: site["fn"].log_factor.sum() for name, site in trace.items() if hasattr(site.get("fn"), "log_factor")
        }
        return found, {name: site["value"] for name, site in trace.items() if site["type"] == "deterministic"}

    return jax.device_get(jax.jit(run)(sites))


def test_without_heterogeneity_the_likelihood_is_that_of_the_repeated_table():
    ours, theirs = (factors(fit, first_draw(fit))[0]["viewers"] for fit in fits(heterogeneity=False))
    assert ours * COUNTS.mean() == pytest.approx(theirs)
    assert zoo.about(fits(heterogeneity=False)[0])["pseudo_posterior"]["weights"] == 24


def test_each_viewers_likelihood_and_population_density_are_raised_to_their_weight():
    fit, weights = fits()[0], COUNTS / COUNTS.mean()
    population = {name: value for name, value in first_draw(fit).items() if "viewer" not in fit["posterior"][name].dims}
    found, own = factors(fit, population)
    panel, density = Panel(fit), 0.0
    for name, block in panel.variant.blocks(population, panel.data).items():
        density += stats.norm.logpdf(own[name], block.mean, block.scale).reshape(len(weights), -1).sum(axis=1)
    assert np.ptp(block.scale) > 0.1, "the viewers' scales must differ"
    each = jax.vmap(log_likelihood, (-1, -1, None))
    terms = panel.weights(population | {name: own[name] for name in panel.own()})
    terms = jax.tree.map(lambda term: np.broadcast_to(term, (*term.shape[:-1], len(weights))), terms)
    assert found.pop("households") == pytest.approx(
        each(terms, panel.data.choices, panel.grid.slots()).sum(1) @ weights
    )
    assert sum(found.values()) == pytest.approx(density @ (weights - 1))


def test_what_averages_over_viewers_is_as_in_the_repeated_table():
    ours, theirs = (audience.show_map(fit, rotation="demographics", by="female") for fit in fits())
    xr.testing.assert_allclose(ours, theirs)
    ours, theirs = (replicas.statistics(data_of(fit), zoo.about(fit)["options"])[0] for fit in fits())
    overlap = "SD of the log overlap of two shows' audiences"  # whose smoothing depends on the number of viewers
    assert ours | {overlap: 0} == pytest.approx(theirs | {overlap: 0})


def test_the_checks_of_transitions_and_joint_audiences_are_those_of_the_repeated_table():
    def found(panel):
        real, data = panel.grid.period >= 0, panel.data
        moves = checks._moves(panel, real, checks._one_hot(data.choices[:, 1:][real], len(data.options)))
        joint = checks._overlap(np.minimum(data.periods_watched(), 1), data.fit_weights)
        return [joint, *(values for _, values in moves.values())]

    for ours, theirs in zip(*(found(Panel(fit)) for fit in fits()), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5)


def test_the_papers_fit_is_unweighted_and_mentions_the_option(tmp_path):
    plain = filled("audience", read(), TRUTH, axes=2, specification="paper")
    assert "give weighted=True" in " ".join(SPEC.remarks(plain)) and "pseudo_posterior" not in zoo.about(plain)
    assert not any("weight" in remark for fit in fits() for remark in SPEC.remarks(fit))
    zoo.save(fits()[0], tmp_path / "fit.nc")
    saved = zoo.load(tmp_path / "fit.nc")
    assert "pseudo_posterior" in zoo.about(saved)
    np.testing.assert_allclose(Panel(saved).data.fit_weights, COUNTS / COUNTS.mean())
    with pytest.raises(zoo.InputError, match="weighted=True needs sampling weights"):
        audience.model(read(viewers=None), weighted=True)


def test_new_viewers_keep_the_fitted_centre_and_need_no_weights():
    fit, some = fits()[0], MADE.viewing["viewer"] <= 5
    new = data_of(fit, (MADE.viewing[some], VIEWERS.drop(columns="weight")))
    np.testing.assert_allclose(Panel(fit, new).data.covariates, Panel(fit).data.covariates[:, :5])


def test_a_meters_weights_reach_the_data_and_its_parts():
    log, expected = MADE.viewing.query("channel != 'off'"), COUNTS / COUNTS.sum()
    viewing = audience.from_meter(log, VIEWERS, schedule=MADE.schedule, weight="weight")
    np.testing.assert_allclose(read(viewing, VIEWERS.drop(columns="weight"), weight="weight").weights, expected)
    np.testing.assert_allclose((data := read(viewing, None, weight="weight")).weights, expected)
    np.testing.assert_allclose(audience.hold_out(data, 0.5)[1].weights, COUNTS[1::2] / COUNTS[1::2].sum())
    np.testing.assert_allclose(read(viewing, None).weights, expected)
    viewing.attrs = {}  # as when it has been through a file
    assert 'give weight="weight"' in repr(read(viewing, None))
    with pytest.raises(zoo.InputError, match=r"no column 'weight' for weight=.*another table"):
        read(viewers=None, weight="weight")
    with pytest.raises(zoo.InputError, match="in an earlier row"):
        read(viewing.assign(weight=range(1, len(viewing) + 1)), None, weight="weight")


@pytest.mark.parametrize("holder", ["viewers", "viewing"])
def test_clusters_and_strata_reach_the_survey_from_either_table_and_are_stored(holder):
    design = pd.DataFrame({"viewer": VIEWERS["viewer"], "home": [f"home {at // 2:02}" for at in range(24)]})
    design["region"] = np.repeat([1, 2], 12)
    tables = {"viewing": MADE.viewing, "viewers": VIEWERS}
    tables[holder] = tables[holder].merge(design).sample(frac=1, random_state=0)
    data = read(**tables, cluster="home", strata="region")
    fit = filled("audience", data, TRUTH, axes=2)
    survey = SPEC.households(Panel(fit).data)
    assert list(survey.clusters) == list(design["home"]) and list(survey.strata) == list(design["region"])
    np.testing.assert_allclose(survey.weights, COUNTS / COUNTS.mean())
    assert list(audience.hold_out(data, 0.5)[0].clusters) == list(design["home"][::2])
    assert data_of(fit, (MADE.viewing, VIEWERS)).clusters is None, "new rows need none"


def test_a_viewer_has_one_cluster_in_a_column_that_exists():
    with pytest.raises(zoo.InputError, match="no column 'home'"):
        read(cluster="home")
    with pytest.raises(zoo.InputError, match="in an earlier row"):
        read(MADE.viewing.assign(home=range(len(MADE.viewing))), cluster="home")
