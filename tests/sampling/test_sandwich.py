"""Draws rescaled for a survey's weights, clusters and strata, against the textbook's estimates."""

from functools import partial

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from scipy.special import log_ndtr
from scipy.stats import norm

import zoo
from zoo import adoption
from zoo.sampling.design import Design
from zoo.workflow.diagnose import estimates

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64"), pytest.mark.filterwarnings("ignore:Do not rely")]
SAMPLE = ["chain", "draw"]
TABLE, TRUTH = adoption.simulate(households=1200, sizes=[1], utility=(0.2, 0.5, 0.5), clusters=40, cluster_share=0.3)
TABLE["weight"] = 1.0 + TABLE["household"] % 3
PROBIT = {"utility": "common + own", "effect": None, "weight": "weight", "cluster": "cluster"}
approximately = partial(zoo.fit, method="normal_approximation", progress=False)


def probit_fit(table):
    return approximately(adoption.model, adoption.read(table, **PROBIT), draws=2000, specification="paper")


@pytest.fixture(scope="module")
def probit():
    return probit_fit(TABLE)


def textbook_probit():
    """The plain covariance of a weighted probit's estimate, and its sandwich."""
    x, sign = np.c_[np.ones(len(TABLE)), TABLE[["common", "own"]]], 2 * TABLE["adopted"].to_numpy() - 1
    weight, estimate = TABLE["weight"].to_numpy() / 2, np.zeros(3)
    for _ in range(10):
        index = sign * (x @ estimate)
        hazard = np.exp(norm.logpdf(index) - log_ndtr(index))
        scores = pd.DataFrame((weight * sign * hazard)[:, None] * x).groupby(TABLE["cluster"]).sum().to_numpy()
        plain = np.linalg.inv(x.T * (weight * hazard * (hazard + index)) @ x)
        estimate = estimate + plain @ scores.sum(axis=0)
    return plain, plain @ scores.T @ scores @ plain * 40 / 37


def test_the_draws_get_the_textbook_sandwich_and_an_uninformed_parameter_keeps_its_prior(probit, tmp_path):
    plain, sandwich = textbook_probit()
    zoo.save(probit, tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")
    found, units = fit["posterior"]["utility"].values.reshape(-1, 3), np.sqrt(np.outer(*[np.diag(sandwich)] * 2))
    assert sandwich[0, 0] > 3 * plain[0, 0]
    # The textbook takes the Hessian for the information, and we the scores' outer product: they differ by chance.
    np.testing.assert_allclose(np.cov(found.T) / units, sandwich / units, atol=0.12)
    sampled = fit["unadjusted_posterior"]
    np.testing.assert_allclose(sampled["utility"].std(SAMPLE), np.sqrt(np.diag(plain)), rtol=0.05)
    np.testing.assert_allclose(found.mean(axis=0), sampled["utility"].mean(SAMPLE))
    np.testing.assert_allclose(fit["posterior"]["correlation"], sampled["correlation"], atol=0.02)
    said = " ".join(zoo.diagnose(fit).remarks)
    assert "the survey's weights and 40 clusters" in said and "fewer than 50" in said


def test_without_weights_or_shared_clusters_nothing_moves():
    fit = probit_fit(TABLE.assign(weight=1, cluster=TABLE["household"]))
    np.testing.assert_allclose(fit["posterior"]["utility"], fit["unadjusted_posterior"]["utility"], atol=1e-3)


def test_a_comparison_is_clustered(probit):
    fit = probit.isel(draw=slice(50))
    scores = zoo.log_likelihood(fit.copy())["log_likelihood"]["adopters"]
    totals = np.log(np.exp(scores).mean(SAMPLE)).groupby("cluster").sum()
    table = zoo.compare({"full": fit, "one chain": fit.isel(chain=[0])}, method="in_sample")
    assert table.loc["full", "se"] == pytest.approx(float(totals.std(ddof=1)) * np.sqrt(40))


def levels_model(data):
    """Each household's level is seen once, with an error of SD 1, and a slope is common to all."""
    homes = zoo.Households(np.arange(len(data["y"])), *(data.get(name) for name in ("weight", "cluster", "stratum")))
    priors = zoo.Priors(
        {"level_mean": dist.Normal(0, 10), "level_scale": dist.HalfNormal(5), "slope": dist.Normal(0, 10)}
    )
    tastes = zoo.population({"level": zoo.Block(), "slope": zoo.Block(varies=False)}, priors)
    with zoo.households(homes, tastes) as own:
        expected = own["level"] + tastes.common["slope"] * data["x"]
        numpyro.factor("y", data["weight"] * dist.Normal(expected).log_prob(data["y"]))


def levels(clusters=100):
    rng, cluster = np.random.default_rng(0), np.arange(600) % clusters
    weight, x = rng.lognormal(0, 0.7, 600), rng.normal(size=600)
    y = rng.normal(size=clusters)[cluster] + 0.5 * x + rng.normal(0, np.sqrt(2), 600)
    return {"y": y, "x": x, "weight": weight / weight.mean(), "cluster": cluster}


@pytest.fixture(scope="module")
def hierarchy():
    return zoo.fit(levels_model, levels(), draws=500, thin_households=5, progress=False)


def test_a_hierarchy_gets_the_sandwich_of_its_marginal_likelihood(hierarchy):
    """With the levels integrated out it is a weighted regression."""
    data = levels()
    x, weight = np.c_[np.ones(600), data["x"]], data["weight"]
    bread = np.linalg.inv(x.T * weight @ x)
    residual = data["y"] - x @ bread @ (x.T @ (weight * data["y"]))
    totals = pd.DataFrame(x * (weight * residual)[:, None]).groupby(data["cluster"]).sum().to_numpy()
    expected = np.sqrt(np.diag(bread @ totals.T @ totals @ bread))
    found, sampled = (
        np.array([hierarchy[group][site].std() for site in ("level_mean", "slope")])
        for group in ("posterior", "unadjusted_posterior")
    )
    np.testing.assert_allclose(found, expected, rtol=0.13)
    assert (sampled < 0.85 * expected).all()


def test_households_move_with_the_population(hierarchy):
    own = hierarchy["household_posterior"]["level"]
    assert own.sizes["draw"] == 100 and "level" not in hierarchy["unadjusted_posterior"]
    moved, sampled = (hierarchy[group]["level_mean"][:, ::5] for group in ("posterior", "unadjusted_posterior"))
    # A level is half its own observation and half the population's mean.
    assert np.polyfit(moved.values.ravel(), own.mean("household").values.ravel(), 1)[0] == pytest.approx(0.4, abs=0.15)
    assert moved.std() > 1.3 * sampled.std()


def test_convergence_is_judged_on_the_samplers_own_draws(hierarchy):
    fit = hierarchy.copy(deep=True)
    fit["unadjusted_posterior"]["slope"] = fit["unadjusted_posterior"]["slope"] + xr.DataArray(
        [0, 0, 0, 1], dims="chain"
    )
    assert "The chains disagree" in zoo.diagnose(fit).problems[0] and estimates(fit)["r_hat"].max() > 1.1
    assert estimates(hierarchy)["r_hat"].max() < 1.1


def test_strata_take_their_own_differences_out_of_the_variance():
    rng, stratum, cluster = np.random.default_rng(0), np.arange(120) % 3, np.arange(120) // 12
    scores = (10.0 * stratum + rng.normal(size=120))[:, None]
    totals = pd.Series(scores[:, 0]).groupby([stratum, cluster]).sum()
    textbook = (totals.groupby(level=0).var() * 10).sum()
    design = Design.of(
        zoo.Households(np.arange(len(cluster)), None, cluster, stratum)
    )  # the strata use the same labels for their clusters
    assert design.counts == {"clusters": 30, "strata": 3}
    assert design.covariance_of_total(scores).item() == pytest.approx(textbook * 27 / 25)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"cluster": np.arange(600) % 4}, "4 clusters cannot show how the estimates vary"),
        ({"stratum": np.arange(600) % 100 == 7}, "These strata have only one cluster, .*: 'True'. Merge"),
    ],
)
def test_a_design_that_cannot_show_the_variance_is_refused_before_sampling(design, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(levels_model, levels() | design)
