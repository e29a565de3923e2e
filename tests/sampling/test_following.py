"""A shared slope that the data can hardly tell from the households' levels. The posterior is normal, and known."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import zoo
from tests.small import moments
from zoo.sampling.following import Following
from zoo.sampling.pilot import Pilot
from zoo.sampling.problem import Problem
from zoo.workflow.diagnose import estimates

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
HOMES, ERROR = 60, 0.05
_rng = np.random.default_rng(0)
X = _rng.normal(size=HOMES)
Y = _rng.normal(0.5 * X + 1)


def model(y):
    slope = numpyro.sample("slope", dist.Normal(0, 2))
    priors = zoo.Priors({"level_mean": dist.Normal(0, 2), "level_scale": 1.0})
    with zoo.households(np.arange(HOMES), zoo.population({"level": zoo.Block()}, priors)) as own:
        numpyro.sample("y", dist.Normal(own["level"] + slope * X, ERROR), obs=y)


def exact():
    """The mean and the SD of the slope, which is 20 times as wide as it is given the levels."""
    design = np.c_[X, np.ones(HOMES)]
    covariance = np.linalg.inv(design.T @ design / (1 + ERROR**2) + np.eye(2) / 4)
    return (covariance @ design.T @ Y)[0] / (1 + ERROR**2), covariance[0, 0] ** 0.5


def test_a_household_gives_up_what_the_slope_adds():
    pilot = Pilot(Problem.of(model, Y, None, {}).target, np.random.default_rng(0))
    centre = pilot.run().centre
    levels = []
    for population in (centre, centre + np.array([1, 0])):
        position = pilot.position(population, pilot.following.shift(population))
        levels.append(np.ravel(pilot.target.households(position)))
    np.testing.assert_allclose(levels[1] - levels[0], -X / (1 + ERROR**2), atol=1e-3)


def test_a_household_whose_energy_is_not_convex_is_not_flung_away():
    curvatures = np.array([[2.0, -9.0, 8.0], [2.0, -1.0, -7.9]])  # of three households, in their two coordinates

    def gradients(populations, noises):
        return curvatures.ravel() * noises + populations

    along_the_parameter = Following.none(1, 6, 1)._replace(directions=np.ones((1, 1)))
    shifts = along_the_parameter.measured(gradients, 3, np.random.default_rng(0)).shifts.reshape(2, 3)
    np.testing.assert_allclose(shifts, [[-0.5, 0, 0], [-0.5, 0, 0]], atol=0.01)


@pytest.mark.parametrize("sampler", ["hmc", "gibbs"])
def test_the_chains_cross_the_ridge_in_a_few_steps_and_repeat_from_a_checkpoint(sampler, quick_fit, tmp_path):
    settings = {"sampler": sampler, "warmup": None, "draws": 500, "checkpoint": tmp_path}
    fit = quick_fit(model, Y, **settings)
    found, (mean, sd) = moments(fit).loc["slope"], exact()
    assert found["mean"] == pytest.approx(mean, abs=4 * found["mean_error"])
    assert found["sd"] == pytest.approx(sd, abs=4 * found["sd_error"])
    assert fit["sample_stats"]["n_steps"].sum() < 12 * estimates(fit).loc["slope", "ess_bulk"]
    for later in [*tmp_path.glob("draws*"), *tmp_path.glob("plan_[23].npz"), *tmp_path.glob("warmup_[23]*")]:
        later.unlink(missing_ok=True)
    assert quick_fit(model, Y, **settings)["posterior"].equals(fit["posterior"])


def test_the_normal_approximation_has_the_ridges_whole_length():
    slope = zoo.fit(model, Y, method="normal_approximation", progress=False)["posterior"]["slope"]
    mean, sd = exact()
    assert slope.mean() == pytest.approx(mean, abs=0.1 * sd) and slope.std() == pytest.approx(sd, rel=0.05)
