"""On normal models, whose posterior under any normal prior is known."""

import arviz_stats as azs
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr
from scipy import stats

import zoo
from zoo.backend.declarations import rerun
from zoo.workflow.power_scaling import CONFLICT, UNCLEAR, WEAK, power_scaling
from zoo.workflow.refitting import declarations_of
from zoo.workflow.reweighting import reaches, smoothed

SAMPLE = ["chain", "draw"]
DATA = {"y": stats.zscore(np.random.default_rng(0).normal(size=25)) + 0.5}
QUANTITIES = {
    "thinned": lambda fit: 10 * fit["posterior"]["level"].isel(draw=slice(None, None, 4)),
    "launch": lambda fit: "yes" if fit["posterior"]["level"].mean() > 0.3 else "no",
    "order": lambda fit: float(fit["posterior"]["level"].mean()),
}


def model(data, priors=None):
    prior = zoo.Priors({"level": dist.Normal(0, 5), "unseen": dist.Normal(0, 1)}, priors)
    prior.sample("unseen")
    numpyro.sample("y", dist.Normal(prior.sample("level"), 1), obs=data["y"])


def exact(mean, sd):
    precision = 25 + sd**-2
    return stats.norm((12.5 + mean / sd**2) / precision, precision**-0.5).ppf([0.5, 0.05, 0.95])


@pytest.fixture(scope="module")
def fit():
    return zoo.fit(model, DATA, draws=1000, progress=False)


def under(fit, **sets):
    priors = {name: {"level": prior} for name, prior in sets.items()}
    return zoo.sensitivity(fit, QUANTITIES, priors=priors, model=model, progress=False)


def test_near_priors_are_reweighted_and_far_ones_refitted_and_both_are_right(fit):
    sets = {"harmless": (0, 3), "firm": (0, 0.4), "wrong": (-2, 0.1)}
    found = under(fit, **{name: dist.Normal(*each) for name, each in sets.items()})
    assert list(found.methods["method"]) == ["fitted", "reweighted", "reweighted", "refitted"]
    assert list(found.refits) == ["wrong"]
    for name, prior in sets.items():
        row = found.table.loc[("level", name), ["estimate", "5%", "95%"]].astype(float)
        np.testing.assert_allclose(row, exact(*prior), atol=0.035)
    changes = found.table["changes"].unstack()
    assert not changes["harmless"].any() and not changes.loc["unseen"].any()
    assert list(changes.loc[["level", "thinned", "launch"], "wrong"]) == ["sign", "sign", "decision"]
    assert list(changes.loc[["launch", "order"], "firm"]) == ["", "decision"]
    assert "wrong: refitted" in repr(found) and "Under wrong, the decision changes for 'launch'" in repr(found)
    assert len(found.plot().axes[0].get_yticklabels()) == 5


def test_other_hyperparameters_compile_nothing(fit, compile_log):
    under(fit, near=dist.Normal(0, 2), far=dist.Normal(3, 0.1))
    compile_log.clear()
    found = under(fit, near=dist.Normal(1, 4), far=dist.Normal(-3, 0.2))
    assert list(found.refits) == ["far"] and "XLA compilation" not in compile_log.text


def test_power_scaling_tells_a_conflict_from_a_weak_likelihood(fit):
    harmless = zoo.sensitivity(fit, QUANTITIES, model=model)
    assert harmless.scaling["diagnosis"].to_dict() == {"thinned": "", "level": "", "unseen": WEAK}
    assert harmless.flagged == ["unseen"] and list(harmless.methods.index) == ["fitted", "weaker", "stronger"]
    wrong = zoo.fit(model, DATA, priors={"level": dist.Normal(-1, 0.2)}, progress=False)
    found = zoo.sensitivity(wrong, QUANTITIES, model=model).scaling
    assert found["diagnosis"].to_dict() == {"thinned": CONFLICT, "level": CONFLICT, "unseen": WEAK}

    posterior = wrong["posterior"].to_dataset()
    densities = {"level": stats.norm(-1, 0.2), "unseen": stats.norm()}
    wrong["log_prior"] = xr.Dataset({name: (SAMPLE, each.logpdf(posterior[name])) for name, each in densities.items()})
    theirs = azs.psense_summary(zoo.log_likelihood(wrong, model=model))  # with the exact likelihood
    np.testing.assert_allclose(found.loc[theirs.index, "prior"], theirs["prior"], atol=0.01)
    np.testing.assert_allclose(found.loc[theirs.index, "likelihood"], theirs["likelihood"], atol=0.035)


def test_the_noise_of_many_other_priors_is_not_called_a_conflict():
    rng = np.random.default_rng(0)
    said = [power_scaling(rng.normal(size=200), 15 * rng.normal(size=200))[2] for _ in range(50)]
    assert said.count(UNCLEAR) > 20 and said.count(CONFLICT) <= 2


def test_a_narrower_range_is_reweighted_and_a_wider_or_fixed_one_is_not(fit, x64):
    found = under(fit, cut=dist.TruncatedNormal(0, 5, low=0.5))
    assert found.methods.loc["cut", "method"] == "reweighted"
    assert found.table.loc[("level", "cut"), "estimate"] == pytest.approx(0.5 + 0.6745 * 0.2, abs=0.02)

    def bound(prior):
        return declarations_of(lambda: model(DATA, {"level": prior}))

    assert not reaches(bound(dist.HalfNormal(5)), bound(dist.Normal(0, 5)))
    assert not reaches(bound(dist.Normal(0, 5)), bound(0.5)) and not reaches(bound(0.4), bound(0.5))
    skipped = zoo.sensitivity(fit, priors={"level": 0.5}, refit=False, model=model)
    assert skipped.methods.loc["custom 1", "method"] == "needs a refit" and not skipped.refits


def test_weights_with_a_heavy_tail_are_refused():
    draws = np.random.default_rng(0).normal(size=4000)
    near, wide = (smoothed(stats.norm(0, sd).logpdf(draws) - stats.norm.logpdf(draws)) for sd in (1.1, 30))
    assert near.reliable and near.shares @ draws**2 == pytest.approx(1.21, abs=0.08)
    assert not wide.reliable and smoothed(0 * draws).reliable and not smoothed(draws - np.inf).reliable


@pytest.mark.brief
def test_an_inverse_wishart_is_a_density_of_scales_and_correlations(x64):
    prior = {"distribution": "InverseWishart", "concentration": 5, "scale_matrix": [[2, 0.3], [0.3, 1]]}
    defaults = {"x_mean": 0.0, "x_scale": dist.HalfNormal(1), "correlation": dist.LKJ(2, 3.0)}

    def density(priors, scales, rho):
        def run():
            zoo.population({"x": zoo.Block({"part": [0, 1]})}, zoo.Priors(defaults, priors), correlated=True)

        sites = {"x_scale": np.array(scales), "correlation": np.array([[1, rho], [rho, 1]])}
        return float(sum(each() for each in rerun(run, sites)[1].log_priors.values()))

    def wishart(scales, rho):
        covariance = np.outer(scales, scales) * [[1, rho], [rho, 1]]
        return stats.invwishart(5, prior["scale_matrix"]).logpdf(covariance) + 2 * np.log(scales).sum()

    def separate(scales, rho):
        return stats.halfnorm.logpdf(scales).sum() + stats.beta(3, 3).logpdf((1 + rho) / 2)

    here, there = ([0.5, 1.2], 0.3), ([2.0, 0.7], -0.6)
    for priors, oracle in (({"covariance": prior}, wishart), (None, separate)):
        assert density(priors, *here) - density(priors, *there) == pytest.approx(oracle(*here) - oracle(*there))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": None}, "model="),
        ({"priors": {"levle": dist.Normal()}}, "Did you mean 'level'"),
        ({"priors": "wide"}, "neither a file nor a set"),
        ({"quantities": [len]}, "by name"),
        ({"quantities": {"all": lambda fit: [1, 2]}}, "gave a list"),
        ({"quantities": {"half": lambda fit: fit["posterior"]["level"].mean("draw")}}, "only one of chain and draw"),
    ],
)
def test_mistakes(fit, settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.sensitivity(fit, **{"model": model} | settings)
