"""Many chains in one compiled loop, as an accelerator runs them."""

import re

import arviz_stats as azs
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.tree_util import Partial

import zoo
from tests.sampling.normal_panel import DATA, exact, model
from zoo.backend.programs import Program
from zoo.results.mixing import flattened, mixing
from zoo.sampling import kernel
from zoo.sampling.plan import Tuning

pytestmark = pytest.mark.filterwarnings("ignore:Do not rely:zoo.FitWarning")
SETTINGS = {"priors": {"level_scale": 0.7}, "chains": 32, "draws": 100, "progress": False}


@pytest.fixture(scope="module")
def fit_and_last_call():
    calls, advance = [], kernel.advance
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(kernel, "advance", lambda *arguments: calls.append(arguments) or advance(*arguments))
        return zoo.fit(model, DATA, vectorise=True, **SETTINGS), calls[-1]


def test_the_chains_find_the_exact_posterior_in_equal_numbers_of_steps(fit_and_last_call):
    fit, (mean, sd) = fit_and_last_call[0], exact(0.7)
    draws = np.concatenate([fit["posterior"]["level_mean"].values[:, :, None], fit["posterior"]["level"]], axis=2)
    assert np.abs((draws.mean(axis=(0, 1)) - mean) / sd).max() < 0.1
    np.testing.assert_allclose(draws.std(axis=(0, 1)) / sd, 1, atol=0.08)
    steps = fit["sample_stats"]["n_steps"].values
    assert (steps == steps[0]).all() and np.ptp(steps[0]) > 0
    assert zoo.about(fit)["sampler"]["name"] == "chees"


def test_the_verdict_uses_nested_r_hat_and_survives_saving(fit_and_last_call, tmp_path):
    zoo.save(fit_and_last_call[0], tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")
    nested = azs.rhat_nested(fit["posterior"]["level_mean"], superchain_ids=np.repeat(range(4), 8))
    verdict = zoo.diagnose(fit)
    assert verdict.ok and verdict.r_hat == pytest.approx(float(nested.max())) and "nested" in repr(verdict)
    draws = flattened(fit["posterior"].to_dataset()[["level_mean"]])
    one_group_astray = draws + draws.std() * (draws["chain"] < 8) / 2
    assert mixing(one_group_astray, 4)["r_hat"].min() > 1.01


def test_the_whole_loop_lowers_for_cuda_without_a_host_callback(fit_and_last_call, x64):
    *given, team, count = fit_and_last_call[1]
    traced = jax.jit(lambda team, count: kernel.take_draws(*given, team, count)).trace(team, count)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text and not re.search(r"custom_call @\w*callback", text)


def test_one_stuck_chain_shortens_the_steps_of_all(x64):
    """Far out, the energy is so steep that every step of the first size is rejected. The other 15 chains like it."""
    energy = Program(lambda _, at: jax.value_and_grad(lambda x: (x**2 / 2 + (x / 6) ** 8).sum())(at), [])
    as_is = Partial(lambda *given: given[-1], np.zeros(1), np.eye(1), None, None)
    starts = np.r_[30.0, np.zeros(15)][:, None]
    state = kernel.first_state(as_is, starts, jax.vmap(energy.inline)(starts), np.arange(16), np.array(0.5))
    draw = jax.jit(lambda state: kernel.one_draw(energy, as_is, kernel.Kernel.of(Tuning(), True), state)[0])
    for _ in range(40):
        state = draw(state)
    assert np.abs(state.points.position).max() < 6


def test_the_length_grows_to_cross_a_long_ridge_that_no_diagonal_mass_can_remove():
    """In the mass's units the ridge has an SD of 4.4, and so a quarter period of 6.9."""

    def ridge(_):
        numpyro.sample("along", dist.MultivariateNormal(np.zeros(20), 0.97 + 0.03 * np.eye(20)))

    fit = zoo.fit(ridge, None, sampler="chees", chains=16, warmup=400, draws=150, progress=False)
    assert 4 < zoo.about(fit)["sampler"]["trajectory"] < 10
    assert zoo.diagnose(fit).ok and fit["posterior"]["along"].std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("settings", [{}, {"chains": 18}, {"chains": 16, "vectorise": False}])
def test_too_few_chains_or_unequal_groups_are_refused(settings):
    with pytest.raises(zoo.InputError, match="chains=16 or a larger multiple of 4"):
        zoo.fit(model, DATA, sampler="chees", **settings)
