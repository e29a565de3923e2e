"""What an analyst who knows NumPyro would try."""

from functools import partial

import arviz_plots as azp
import arviz_stats as azs
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from matplotlib import pyplot
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.util import log_density
from scipy import stats

import zoo
from tests.fits import factor_at, first_draw
from tests.release.problems import PROBLEMS, own_model
from tests.release.test_format_1 import released_fit
from tests.sampling import normal_panel
from zoo import adoption, audience, coviewing
from zoo.results.contents import data_of, encode_about
from zoo.sampling.problem import Problem, from_prior

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64"), pytest.mark.filterwarnings("ignore:Do not rely")]
SAMPLE = ["chain", "draw"]
OWN_SITE = {"audience": "off_taste", "baskets": "baseline", "coviewing": "preference", "partners": "taste"}


def bound(name):
    fit = released_fit(name)
    return partial(getattr(zoo, name).model, data_of(fit), **zoo.about(fit)["options"])


@pytest.mark.parametrize(
    "wrap", [lambda: partial(audience.model, axes=2), lambda: lambda data: audience.model(data, axes=2)]
)
def test_a_wrapped_model_is_still_itself(wrap):
    data, _ = PROBLEMS["audience"]("plain")
    fit = from_prior(Problem.of(wrap(), data, None, {}), 3, 0)
    assert fit.identical(from_prior(Problem.of(audience.model, data, None, {"axes": 2}), 3, 0))
    assert "curvature_root" in fit["posterior"] and zoo.about(fit)["options"]["axes"] == 2  # so it was aligned


def test_a_wrapper_that_changes_the_density_keeps_the_analyses_and_is_asked_for_by_a_refit():
    model = handlers.condition(adoption.model, {"correlation": 0.25})
    fit = from_prior(Problem.of(model, PROBLEMS["adoption"]("plain")[0], None, {}), 4, 0)
    assert (fit["posterior"]["correlation"] == 0.25).all() and adoption.social_multiplier(fit).size == 4
    with pytest.raises(zoo.InputError, match=r"adds to a zoo model.*model="):
        zoo.prior_predictive(fit)
    assert (zoo.prior_predictive(fit, draws=4, model=model)["prior"]["correlation"] == 0.25).all()


def test_renamed_sites_are_a_model_of_ones_own():
    model = handlers.scope(adoption.model, "first", ".")
    assert Problem.of(model, PROBLEMS["adoption"]("plain")[0], None, {}).spec.name is None


@pytest.mark.parametrize("name", OWN_SITE)
def test_substituting_or_conditioning_a_households_site_changes_the_likelihood(name):
    sites, site = first_draw(released_fit(name)), OWN_SITE[name]
    moved = released_fit(name).isel(chain=[0], draw=[0]).copy(deep=True)
    moved["posterior"][site].values[0, 0, 3] += 0.5
    expected = float(zoo.log_likelihood(moved)["log_likelihood"].to_dataset().to_dataarray().sum())
    before = float(
        zoo.log_likelihood(released_fit(name).copy())["log_likelihood"].to_dataset().to_dataarray()[0, 0, 0].sum()
    )
    sites.pop(site)
    value = {site: moved["posterior"][site].values[0, 0]}
    assert abs(expected - before) > 1e-3
    assert factor_at(bound(name), sites | value) == pytest.approx(expected)
    assert factor_at(handlers.condition(bound(name), value), sites) == pytest.approx(expected)


@pytest.mark.parametrize("rho", [None, 0.6])
def test_a_conditioned_household_has_the_populations_density(rho):
    """With the draws that they replace integrated out, observed values are normal given the household's others."""

    def model():
        priors = {"a_mean": 1.0, "a_scale": 2.0, "b_mean": 0.0, "b_scale": 0.5, "correlation": dist.LKJ(2, 1.0)}
        population = zoo.population({"a": zoo.Block(), "b": zoo.Block()}, zoo.Priors(priors), correlated=bool(rho))
        with zoo.households(["only"], population):
            pass

    factor = np.linalg.cholesky([[1, rho or 0], [rho or 0, 1]])

    def density(a, replaced, b=0.3):
        noise = np.linalg.inv(factor) @ jax.numpy.array([(replaced - 1) / 2, b / 0.5])
        sites = {"_household_noise": noise.reshape(2, 1, 1), "_correlation_cholesky": factor[None]}
        return jax.numpy.exp(log_density(handlers.condition(model, {"a": jax.numpy.array([a])}), (), {}, sites)[0])

    grid = np.linspace(-15, 17, 200)
    near, far = (jax.jit(jax.vmap(density, (None, 0)))(a, grid).sum() for a in (1.5, -2.0))
    joint = stats.multivariate_normal([1, 0], np.outer([2, 0.5], [2, 0.5]) * (factor @ factor.T))
    assert near / far == pytest.approx(joint.pdf([1.5, 0.3]) / joint.pdf([-2.0, 0.3]))


@pytest.mark.filterwarnings("error:The sampler's last draw")
def test_the_reparameterisation_works_under_plain_nuts_and_its_draws_become_a_fit():
    data, fixed = normal_panel.DATA, {"level_scale": 0.7}
    mcmc = MCMC(
        NUTS(zoo.reparameterise(normal_panel.model, data, priors=fixed)),
        num_warmup=150,
        num_samples=600,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), data, priors=fixed)
    fit, (mean, sd) = zoo.from_numpyro(mcmc, normal_panel.model, data, priors=fixed), normal_panel.exact(0.7)
    assert np.abs((fit["posterior"]["level"].mean(SAMPLE) - mean[1:]) / sd[1:]).max() < 0.25
    assert np.asarray(mcmc.get_samples()["_household_noise"]).std(axis=0) == pytest.approx(1, abs=0.2)  # 0.45 if plain
    assert "Sampled by NUTS" in repr(zoo.diagnose(fit)) and list(fit["posterior"]["kind"]) == ["a", "b"]
    for other in (None, fixed | {"level_mean": dist.Normal(0, 4)}):
        with pytest.warns(zoo.FitWarning, match="Pass the data, priors and options that it ran with"):
            zoo.from_numpyro(mcmc, normal_panel.model, data, priors=other)
    with pytest.raises(zoo.InputError, match="for other households"):
        handlers.seed(mcmc.sampler.model, 0)({name: each[:20] for name, each in data.items()})


def test_draws_from_svi_reach_an_analysis():
    data, guide = PROBLEMS["coviewing"]("plain")[0], AutoNormal(coviewing.model)
    svi = SVI(coviewing.model, guide, numpyro.optim.Adam(0.01), Trace_ELBO())
    params = svi.get_params(jax.jit(lambda key: svi.init(key, data))(jax.random.key(0)))
    with pytest.raises(zoo.InputError, match="sample_posterior"):
        zoo.from_numpyro(svi, coviewing.model, data)
    draws = jax.jit(partial(guide.sample_posterior, sample_shape=(5,)))(jax.random.key(1), params)
    fit = zoo.from_numpyro({name: each for name, each in draws.items() if name != "habit"}, coviewing.model, data)
    np.testing.assert_allclose(fit["posterior"]["habit"][0], draws["habit"])
    assert coviewing.shares(fit).sizes["draw"] == 5 and repr(zoo.diagnose(fit)).startswith("APPROXIMATE")
    with pytest.raises(zoo.InputError, match="no draws of 'habit_mean'"):
        zoo.from_numpyro({name: each for name, each in draws.items() if name != "habit_mean"}, coviewing.model, data)


def test_a_hierarchy_gets_each_verb_that_its_specification_allows():
    def simulate(fit, data, seed):
        return {"y": np.random.default_rng(seed).normal(fit["posterior"]["level"].values[:, :, data["home"]])}

    def with_spec(data, priors=None, correlated=False):
        zoo.ModelSpec(household="home", simulate=simulate).declare(data)
        normal_panel.model(data, priors)

    fit = from_prior(Problem.of(normal_panel.model, normal_panel.DATA, {"level_mean": 9.0}, {}), 100, 0)
    assert zoo.log_likelihood(fit, model=normal_panel.model)["log_likelihood"]["households"].dims[2:] == ("household",)
    with pytest.raises(zoo.InputError, match=r"give simulate= in a zoo.ModelSpec"):
        zoo.check(fit, model=normal_panel.model)
    assert zoo.predict(fit, model=with_spec)["y"].mean() == pytest.approx(9, abs=0.1)
    assert "y: mean" in zoo.check(fit, model=with_spec).flagged


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.filterwarnings("ignore")
def test_arviz_takes_the_predictive_and_prior_groups(name):
    once = released_fit(name).copy(deep=True)
    fit = once.isel(draw=np.arange(16) % 4, missing_dims="ignore")
    fit["posterior"] = fit["posterior"].to_dataset().assign_coords(draw=range(16))
    for site in fit["posterior"].data_vars.values():  # Pareto smoothing needs 25 different draws
        site.values *= 1 - 1e-3 * np.random.default_rng(0).random((2, 16, *[1] * (site.ndim - 2)))
    assert zoo.log_prior(zoo.log_likelihood(zoo.posterior_predictive(zoo.prior_predictive(fit, draws=8)))) is fit
    for group in ("posterior_predictive", "prior_predictive"):
        for outcome, observed in fit["observed_data"].data_vars.items():
            assert fit[group][outcome].dims == (*SAMPLE, *observed.dims) and not (fit[group][outcome] == observed).all()
    outcome, site = next(iter(fit["log_likelihood"].data_vars)), next(iter(fit["log_prior"].data_vars))
    one = fit.isel(dict.fromkeys(fit["observed_data"][outcome].dims[1:], 1))  # one product, or one period
    chances = azs.loo_pit(one, var_names=outcome)[outcome]
    assert chances.dims == fit["log_likelihood"][outcome].dims[2:] and 0.3 < chances.mean() < 0.7
    assert np.isfinite(azs.psense(fit, var_names=site)[site]).all()
    if name == "adoption":
        azp.plot_ppc_rootogram(fit, var_names=outcome), azp.plot_prior_posterior(fit, var_names=site)
        pyplot.close("all")


def test_predictions_are_coded_as_the_observed_outcomes_are():
    fit = released_fit("audience").copy()
    codes, rows = zoo.posterior_predictive(fit)["posterior_predictive"]["choice"], zoo.predict(fit)["chosen"]
    codes, chosen = codes.values[codes.values >= 0], rows.argmax("option").values.ravel()
    assert ((codes == chosen) | ((codes == 4) & (chosen < 3))).all() and np.mean(codes == 4) < 0.05  # 4 is "on"


def test_the_log_prior_is_each_sites_density():
    fit = zoo.log_prior(released_fit("own").copy(), model=own_model)
    np.testing.assert_allclose(fit["log_prior"]["level"], stats.t(4, 1, 2).logpdf(fit["posterior"]["level"]))


def visits(data):
    """With sites of the user's own inside the plate and after it, and no specification."""
    row, labels = pd.factorize(data["home"])
    prior = zoo.Priors({"level_mean": dist.Normal(), "level_scale": 0.01})
    with zoo.households(labels, zoo.population({"level": zoo.Block()}, prior)) as own:
        level = numpyro.deterministic("total", own["level"] + numpyro.sample("extra", dist.Normal(0, 3)))
    numpyro.sample("y", dist.Normal(numpyro.deterministic("mean", level[row]), 0.01), obs=data["y"])


@pytest.mark.filterwarnings("ignore:Pareto k")
def test_a_users_own_sites_in_the_plate_belong_to_its_households():
    fit = from_prior(Problem.of(visits, {"home": np.array([5, 5, 8]), "y": np.zeros(3)}, None, {}), 400, 0)
    new, posterior = {"home": np.array([8, 9]), "y": np.zeros(2)}, fit["posterior"]
    drawn = zoo.predict(fit, new, model=visits)["y"].values[0]
    np.testing.assert_allclose(drawn[:, 0], posterior["total"].sel(household=8)[0], atol=0.05)
    assert np.std(drawn[:, 1] - posterior["level_mean"].values[0]) == pytest.approx(3, rel=0.15)
    fit.attrs = encode_about(zoo.about(fit) | {"approximate": {"settled": True}, "rival_modes": []})
    with pytest.warns(zoo.FitWarning, match="not clustered"):
        zoo.compare({"a": fit, "b": fit}, model=visits, method="in_sample")
    with pytest.raises(zoo.InputError, match="to which household each 'y' belongs"):
        zoo.compare({"a": fit, "b": fit}, new | {"home": np.array([0, 1])}, model=visits)
