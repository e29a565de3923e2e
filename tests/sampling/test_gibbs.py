"""HMC within Gibbs finds exact posteriors, and refuses a model whose households are not independent."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.tree_util import Partial
from scipy import special, stats

import zoo
from tests.coviewing.helpers import by_household
from tests.coviewing.test_real_homes import panel, point_of, row_by_row
from tests.sampling.normal_panel import DATA, HOME, one_household
from tests.sampling.test_fitting import DATA as POOLED
from tests.sampling.test_fitting import own_model
from tests.small import moments
from zoo import coviewing
from zoo.backend.messages import Supply
from zoo.backend.programs import Program
from zoo.priors.sites import to_scale
from zoo.results.posterior import as_sampled
from zoo.sampling import fitting, gibbs, gibbs_planning, kernel
from zoo.sampling.pilot import Pilot, with_flat_geometry
from zoo.sampling.problem import Problem
from zoo.sampling.scale_coordinates import ScaleCoordinates
from zoo.sampling.settings import Settings
from zoo.sampling.target import Target, _with_gradient_second
from zoo.workflow.diagnose import estimates

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
PRIORS = {"level_mean": dist.Normal(0, 5), "level_scale": dist.HalfNormal(1)}
WEIGHTS = np.bincount(HOME) / np.bincount(HOME).mean()
# In the second kind the households do not differ, and are measured so well that its scale is near zero.
ERRORS = np.array([1, 0.05])
LEVELS = np.c_[DATA["y"][:, 0], np.random.default_rng(0).normal(-1, ERRORS[1], len(HOME))]
SHAPES = np.resize([1.0, 5.0, 200.0], 600)


def weighted(levels):
    def in_errors(own, rows):
        return one_household({"level": own["level"] / ERRORS}, rows)

    blocks, rows = {"level": zoo.Block({"kind": ["a", "b"]})}, zoo.padded_batches(HOME, y=levels / ERRORS)
    zoo.hierarchy(blocks, in_errors, rows, households=np.arange(41), priors=zoo.Priors(PRIORS), weights=WEIGHTS)


def test_a_weighted_fit_has_the_exact_posterior_mixes_near_zero_and_repeats_from_a_checkpoint(quick_fit, tmp_path):
    settings = {"sampler": "gibbs", "warmup": None, "draws": 1000, "checkpoint": tmp_path}
    fit = quick_fit(weighted, LEVELS, **settings)
    assert "Sampled by GIBBS" in repr(zoo.diagnose(fit)) and not fit["sample_stats"]["diverging"].any()
    assert estimates(fit).loc["level_scale[b]", "ess_bulk"] > 800
    found, counts = moments(as_sampled(fit)), np.bincount(HOME)
    for kind, y, error in zip("ab", LEVELS.T, ERRORS, strict=True):
        mean, scale = np.meshgrid(y.mean() + error * np.linspace(-1, 1, 201), error * np.arange(0.005, 2, 0.01))
        averages, spread = np.bincount(HOME, y) / counts, np.sqrt(scale[..., None] ** 2 + error**2 / counts)
        chances = special.softmax(
            stats.norm.logpdf(averages, mean[..., None], spread) @ WEIGHTS - mean**2 / 50 - scale**2 / 2
        )
        for name, values in {"mean": mean, "scale": scale}.items():
            row, centre = found.loc[f"level_{name}[{kind}]"], np.sum(chances * values)
            assert row["mean"] == pytest.approx(centre, abs=4 * row["mean_error"])
            assert row["sd"] == pytest.approx(np.sum(chances * (values - centre) ** 2) ** 0.5, abs=4 * row["sd_error"])
    for later in [*tmp_path.glob("draws*"), *tmp_path.glob("*_[12]*.npz")]:
        later.unlink(missing_ok=True)
    assert quick_fit(weighted, LEVELS, **settings)["posterior"].equals(fit["posterior"])


def skewed_energy(tie, position):
    """A standard normal population, which shifts households that are the logs of gamma variables of mean 1."""
    own = SHAPES * (jnp.exp(logs := position[1:] - 0.01 * position[0]) - logs)
    return position[0] ** 2 / 2 + own.sum() + tie * logs[0] * logs[1], own


def walled_energy(steepness, position):
    """Standard normal households, each with a wall three SDs out, which few of them meet in warm-up."""
    own = position[1:] ** 2 / 2 + jnp.exp(steepness * (position[1:] - 3))
    return position[0] ** 2 / 2 + own.sum(), own


NO_SCALES = ScaleCoordinates.as_in_the_model(np.array([False]))
AS_IS = Partial(lambda *given: given[-1], np.zeros(1), np.eye(1), NO_SCALES, None)


@partial(jax.jit, static_argnums=0)
def after_warm_up(of_households, setting, target_accept, first):
    energy, tuning = Program(_with_gradient_second(of_households), setting), gibbs_planning.TUNING

    def draw(state, number):
        settings = replace(kernel.Kernel.of(tuning, number < tuning.warmup), target_accept=target_accept)
        step_size = jnp.where(number == tuning.warmup, jnp.exp(state.averaging[1]), state.step_size)
        state, statistics = kernel.one_draw(energy, AS_IS, settings, state._replace(step_size=step_size))
        return state, statistics | {"position": state.points.position, "step_sizes": state.step_size}

    return jax.tree.map(lambda each: each[tuning.warmup :], jax.lax.scan(draw, first, jnp.arange(500))[1])


def two_chains_in_lockstep(of_households, setting, target_accept=gibbs_planning.TUNING.target_accept):
    """Their positions, step sizes and statistics."""
    starts = jnp.zeros((2, 601))
    at_starts = jax.vmap(Program(_with_gradient_second(of_households), setting).inline)(starts)[:2]
    first = kernel.first_state(AS_IS, starts, at_starts, jnp.arange(2), gibbs.first_step_sizes(600))
    return after_warm_up(of_households, setting, target_accept, first)


def test_skewed_and_stiff_households_each_get_their_own_posterior_and_step():
    chains = jax.device_get(two_chains_in_lockstep(skewed_energy, 0.0))
    position, sizes = chains["position"], chains["step_sizes"][:, 1:]
    logs = position[..., 1:] - 0.01 * position[..., :1]
    for shape in np.unique(SHAPES):
        own, variance = logs[..., shape == SHAPES], special.polygamma(1, shape)
        assert own.mean() == pytest.approx(special.digamma(shape) - np.log(shape), abs=0.02 * variance**0.5)
        assert own.var() == pytest.approx(variance, rel=0.04)
    assert position[..., 0].std() == pytest.approx(1, abs=0.25)
    assert sizes[..., SHAPES == 200].max() < np.median(sizes[..., SHAPES == 1]) / 2 and not np.ptp(sizes, axis=0).any()
    assert (chains["n_steps"][:, 0] == chains["n_steps"][:, 1]).all()


def test_a_tie_between_households_that_the_first_check_missed_shows_as_divergences():
    assert two_chains_in_lockstep(skewed_energy, 0.1)["diverging"].mean() > 0.5
    assert not two_chains_in_lockstep(skewed_energy, 0.0)["diverging"].any()


def test_the_default_steps_diverge_far_less_at_a_wall_that_warm_up_seldom_meets():
    long, default = (two_chains_in_lockstep(walled_energy, 3.0, *target)["diverging"].sum() for target in ([0.85], []))
    assert 3 * default < long


@pytest.mark.parametrize("knee", [0.002, 0.1, 0.3])
def test_a_scales_density_and_gradient_hold_under_any_knee_and_far_into_the_tails(knee):
    def energy(population):
        """Of a standard normal and a scale, which is half normal with SD 0.05, in the model's coordinates."""
        scale, slope = jax.value_and_grad(to_scale())(population[1])
        return population[0] ** 2 / 2 - dist.HalfNormal(0.05).log_prob(scale) - jnp.log(slope)

    def expected(points):
        in_knees = (0.6 + 0.3 * points[:, 1]) / knee
        density = stats.halfnorm.logpdf(knee * np.logaddexp(0, in_knees), scale=0.05)
        return points[:, 0] ** 2 / 2 - density - np.log(0.3) - special.log_expit(in_knees)

    scales = ScaleCoordinates(np.array([1]), np.array([knee]))
    points = np.c_[np.arange(5.0), knee * np.array([-200, -3, 0, 2, 200]) / 0.3 - 2]
    energies, gradients = jax.jit(jax.vmap(jax.value_and_grad(energy)))(scales.to_model(points))
    np.testing.assert_allclose(energies - scales.log_jacobian(points), expected(points), rtol=1e-9)
    np.testing.assert_allclose(scales.from_model(scales.to_model(points)), points, rtol=1e-9)
    differences = np.array([expected(points + step) - expected(points - step) for step in 1e-6 * np.eye(2)]).T / 2e-6
    np.testing.assert_allclose(scales.energy_gradients(points, gradients), differences, rtol=1e-5, atol=1e-3)


def with_ties(in_total, in_each, family="normal"):
    population = zoo.population({"level": zoo.Block()}, zoo.Priors(PRIORS | {"degrees_of_freedom": 5.0}), family=family)
    with zoo.households(np.arange(6), population) as own:
        level = own["level"]
        numpyro.sample("y", dist.Normal(level + in_each * level[np.array([0, 1, 2, 3, 5, 5])]), obs=np.ones(6))
    numpyro.factor("further", in_total * level[2] ** 2)


@pytest.mark.parametrize(("in_total", "in_each"), [(0, 0), (0.1, 0), (0, 0.1)])
def test_only_a_density_that_adds_up_by_household_is_taken(in_total, in_each):
    model = partial(with_ties, np.full(1, float(in_total)), np.full(6, float(in_each)), "student_t")
    obstacle = gibbs_planning.obstacle(with_flat_geometry(Target.of(model)))
    assert "each household's own log density" in obstacle if in_total or in_each else obstacle is None


def rare_events(_):
    population = zoo.population({"level": zoo.Block()}, zoo.Priors(PRIORS | {"level_scale": dist.LogNormal(1.5, 0.2)}))
    with zoo.households(np.arange(80), population) as own:
        numpyro.sample("y", dist.Poisson(jnp.exp(own["level"])), obs=20 * (np.arange(80) < 8))


@pytest.mark.parametrize(
    ("model", "least", "vectorise", "expected"),
    [
        (weighted, 50, False, "gibbs"),
        (weighted, 50, True, "gibbs"),
        (weighted, 100, False, "hmc"),
        (rare_events, 50, False, "hmc"),
    ],
)
def test_it_is_chosen_for_a_large_panel_whose_likelihoods_are_nearly_quadratic(
    model, least, vectorise, expected, monkeypatch
):
    monkeypatch.setattr(gibbs_planning, "_EVEN_IF_LOOSE", least)
    problem = Problem.of(model, LEVELS + np.random.default_rng(0).normal(0, 3, (41, 2))[HOME], None, {})
    pilot = Pilot(problem.target, np.random.default_rng(0))
    planner = fitting._planner(problem, pilot, Settings(vectorise=vectorise))
    assert planner.plan_before_pilot(pilot, 4).tuning.name == expected


def test_a_model_without_households_is_refused():
    with pytest.raises(zoo.InputError, match='"gibbs" needs one plate of households'):
        zoo.fit(own_model, POOLED, sampler="gibbs", progress=False)


def test_coviewing_gives_each_households_own_likelihood():
    viewing, _, truth = panel(scale=0)
    data = coviewing.read(viewing.assign(late=viewing["occasion"] % 2), covariates="late")
    each = jax.jit(Supply(partial(by_household, data), by_household=True))
    expected = np.reshape(list(row_by_row(viewing, truth)), (6, -1)).sum(axis=1)
    np.testing.assert_allclose(each(point_of(truth) | {"timing": np.zeros((1, 3, 2))}), expected, atol=1e-8)
