"""Priors that plain data cannot describe, on a normal mean whose posterior is found on a grid."""

from functools import partial

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from scipy import stats

import zoo
from tests.release.problems import PROBLEMS
from zoo import partners
from zoo.backend.declarations import rerun
from zoo.sampling.problem import Problem, from_prior

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
DATA, GRID = {"y": np.array([0.9, 0.1, 0.8, 0.2])}, np.linspace(-4, 4, 2001)
MIXTURE = dist.MixtureSameFamily(dist.Categorical(np.array([0.5, 0.5])), dist.Normal(np.array([-1.0, 1.0]), 0.7))


class Normal(dist.Normal):
    """A user's own, under a name that a file knows."""

    def log_prob(self, value):
        return -(value**4)


def model(data, priors=None):
    level = zoo.Priors({"level": dist.Normal(0, 5)}, priors).sample("level")
    numpyro.sample("y", dist.Normal(level, 1), obs=data["y"])


def with_a_hyperprior(data):
    model(data, {"level": dist.Normal(numpyro.sample("centre", dist.Normal(-1, 0.4)), 0.3)})


def exact_mean(log_prior):
    return np.average(GRID, weights=np.exp(log_prior(GRID) - 2 * (GRID - 0.5) ** 2))


@pytest.mark.parametrize(
    ("function", "log_prior"),
    [
        (partial(model, priors={"level": Normal()}), lambda level: -(level**4)),
        (with_a_hyperprior, stats.norm(-1, 0.5).logpdf),
    ],
    ids=["own", "hyperprior"],
)
def test_the_posterior_is_right_and_the_model_gives_its_prior_again(function, log_prior, quick_fit):
    fit = quick_fit(function, DATA, draws=1000)
    assert fit["posterior"]["level"].mean() == pytest.approx(exact_mean(log_prior), abs=0.05)
    assert zoo.prior_predictive(fit, draws=50, model=function)["prior"]["level"].std() < 2


def test_a_saved_fit_needs_its_mixture_only_to_be_fitted_again(quick_fit, tmp_path):
    zoo.save(quick_fit(model, DATA, priors={"level": MIXTURE}, draws=1000), tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")
    assert fit["posterior"]["level"].mean() == pytest.approx(exact_mean(MIXTURE.log_prob), abs=0.05)
    np.testing.assert_allclose(
        zoo.log_prior(fit)["log_prior"]["level"], MIXTURE.log_prob(fit["posterior"]["level"].values)
    )
    assert zoo.predict(fit, model=model)["y"].mean() == pytest.approx(exact_mean(MIXTURE.log_prob), abs=0.06)
    found = zoo.sensitivity(
        fit, {"mean": lambda fit: fit["posterior"]["level"].mean()}, priors={"level": dist.Normal(0, 0.5)}, model=model
    )
    assert found.methods.loc["custom 1", "method"] == "reweighted"
    assert found.table.loc[("mean", "custom 1"), "estimate"] == pytest.approx(0.25, abs=0.04)
    with pytest.raises(zoo.InputError, match=r"could not save the prior of 'level'.*partial"):
        zoo.prior_predictive(fit, model=model)
    again = zoo.prior_predictive(fit, model=partial(model, priors={"level": MIXTURE}))
    assert again["prior"]["level"].std() == pytest.approx(1.49**0.5, abs=0.1)


def test_a_zoo_models_other_priors_are_reweighted_beside_one_that_was_not_saved():
    data, _ = PROBLEMS["partners"]("plain")
    fit = from_prior(Problem.of(partners.model, data, {"log_decay_mean": MIXTURE}, {}), 400, 0)
    fit.attrs = zoo.results.contents.encode_about(
        zoo.about(fit) | {"approximate": {"settled": True}, "rival_modes": []}
    )
    with pytest.warns(zoo.FitWarning, match="Not converged"):
        found = zoo.sensitivity(fit, {}, priors={"homophily": dist.Beta(3, 2)}, refit=False)
    assert found.table.loc[("homophily", "custom 1"), "estimate"] == pytest.approx(stats.beta(3, 2).median(), abs=0.05)


@pytest.mark.parametrize(
    ("prior", "value", "free"),
    [
        (lambda: dist.Dirichlet(np.array([2.0, 3.0, 4.0])), [0.2, 0.3, 0.5], 2),
        (lambda: dist.Gumbel(np.array([0.0, 1.0, 2.0])), [0.2, -0.3, 0.5], 3),
        (lambda: dist.Pareto(1.0, 2.0), [1.2, 2.0, 1.5], 3),
    ],
)
def test_a_site_keeps_the_distributions_density_and_support(prior, value, free):
    def run():
        zoo.Priors({"share_scale": prior()}).sample("share_scale", {"part": "abc"})

    whole = handlers.trace(handlers.seed(run, 0)).get_trace()["share_scale"]["fn"]
    transform, value = biject_to(whole.support), np.array(value)
    assert whole.log_prob(value) == pytest.approx(float(prior().log_prob(value).sum()))
    point = transform.inv(value)
    np.testing.assert_allclose(transform(point), value)
    jacobian = jax.jacobian(transform)(point)[:free]
    assert transform.log_abs_det_jacobian(point, value) == pytest.approx(np.linalg.slogdet(jacobian)[1])


@pytest.mark.parametrize("form", [dist.LKJ, dist.LKJCholesky])
def test_any_prior_on_a_correlation_matrix_is_a_density_of_its_entries(form):
    own = type("Own", (form,), {})(3, 2.5)

    def density(prior, rho):
        def run():
            priors = zoo.Priors({"x_mean": 0.0, "x_scale": 1.0, "correlation": prior})
            zoo.population({"x": zoo.Block({"part": "abc"})}, priors, correlated=True)

        return float(rerun(run, {"correlation": rho + (1 - rho) * np.eye(3)})[1].log_priors["correlation"]())

    assert density(own, 0.6) - density(own, -0.2) == pytest.approx(1.5 * np.log(2.2 * 0.4**2 / (0.6 * 1.2**2)))
    with pytest.raises(zoo.InputError, match="3 by 3 correlation matrix"):
        density(type(own)(4, 2.5), 0.6)


def test_its_support_and_shape_must_still_fit():
    with pytest.raises(zoo.InputError, match=r"MixtureSameFamily \(not saved with the fit\), goes outside 0 to inf"):
        zoo.Priors({"scale": MIXTURE}).sample("scale", within=(0, np.inf))
    with pytest.raises(zoo.InputError, match="does not fit the site's shape"):
        zoo.Priors({"x": dist.Dirichlet(np.ones(2))}).sample("x", {"part": "abc"})


def test_a_prior_on_a_variance_can_be_given_again():
    def spread(data, priors=None):
        scale = zoo.Priors({"y_scale": dist.HalfNormal()}, priors).sample("y_scale", within=(0, np.inf))
        numpyro.sample("y", dist.Normal(0, scale), obs=data["y"])

    given = {"y_variance": dist.Pareto(4.0, 3.0)}
    fit = from_prior(Problem.of(spread, DATA, given, {}), 2, 0)
    drawn = zoo.prior_predictive(fit, model=partial(spread, priors=given))["prior"]["y_scale"]
    assert stats.kstest(drawn.values.ravel() ** 2, stats.pareto(3, scale=4).cdf).pvalue > 0.001


@pytest.mark.parametrize("priors", [None, {"level": dist.Normal(7, 0.01)}])
def test_a_wrapper_of_any_keywords_gets_priors_again_only_if_it_had_them(priors):
    def wrapper(data, **keywords):
        model(data, **keywords) if priors else model(data, priors={"level": dist.Normal(7, 0.01)}, **keywords)

    fit = from_prior(Problem.of(wrapper, DATA, priors, {}), 2, 0)
    assert zoo.prior_predictive(fit, model=wrapper)["prior"]["level"].mean() == pytest.approx(7, abs=0.01)
