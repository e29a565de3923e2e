"""Where a mixture's chains start, and the density in which each household has a geometry under every segment."""

import itertools
from functools import partial

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer.util import potential_energy
from scipy import stats
from scipy.special import logsumexp, softmax

import zoo
from zoo.sampling import segment_planning
from zoo.sampling.pilot import Pilot
from zoo.sampling.planning import chains_starts
from zoo.sampling.problem import Problem
from zoo.sampling.quadratics import Approximations
from zoo.sampling.target import Target

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]


def two_segments(data):
    priors = zoo.Priors({"level_mean": dist.Normal(0, 5), "level_scale": dist.HalfNormal(3)})
    tastes = zoo.population({"level": zoo.Block({"kind": ["a", "b"]})}, priors, family=zoo.Mixture(2))
    with zoo.households(range(len(data)), tastes) as own:
        numpyro.factor("y", dist.Normal(own["level"], 0.3).log_prob(data).sum(axis=1))


def test_chains_start_from_rival_ways_of_dividing_the_households(x64):
    """Two segments can cut a square of four equal groups across or down."""
    rng, corners = np.random.default_rng(0), np.array([[2, 2], [2, -2], [-2, 2], [-2, -2]])
    data = corners.repeat(20, axis=0) + rng.normal(0, 0.5, (80, 2))
    pilot = Pilot(Problem.of(two_segments, data, None, {}).target, rng)
    normal = pilot.run()
    size, cuts = len(normal.centre), set()
    for start in np.concatenate([chains_starts(pilot, normal, 4) for _ in range(3)]):
        means = pilot.target.sites(pilot.position(normal.at(start[:size]), start[size:]))["level_segment"]
        cuts.add(int(np.argmax(abs(means[0] - means[1]))))
    assert cuts == {0, 1}


OBSERVED = np.array([[-1.0, 0.5], [0.3, 2.0], [2.5, -0.5]])


def noisy_levels(correlated, weights=None, by_household=True):
    defaults = {"level_mean": dist.Normal(), "level_scale": dist.HalfNormal(), "correlation": dist.LKJ(2, 2.0)}
    blocks = {"level": zoo.Block({"kind": ["a", "b"]})}
    family = zoo.Mixture(2, own_covariance=weights is None)
    tastes = zoo.population(blocks, zoo.Priors(defaults), correlated=correlated, family=family)
    with zoo.households(range(len(OBSERVED)), tastes, weights=weights) as own:
        terms = dist.Normal(own["level"], 1).log_prob(OBSERVED).sum(axis=1)
        numpyro.factor("y", terms if by_household else terms.sum())


def test_with_the_segments_summed_out_the_density_and_the_draws_are_those_of_the_mixture(x64):
    """The likelihood is normal, so its quadratics are exact and each household can be integrated out by hand."""
    rng = np.random.default_rng(0)
    pilot = Pilot(Target.of(partial(noisy_levels, True)), rng)
    population = rng.normal(size=pilot.target.size - OBSERVED.size) / 2
    exact = []
    spreads = [pilot.average_spread(population[None], segment_planning._all_in(pilot, at)) for at in range(2)]
    for spread in spreads:
        precision, curvature = np.linalg.inv(spread.covariance), np.broadcast_to(np.eye(2), (3, 1, 2, 2))
        centre = np.linalg.solve(precision + curvature, OBSERVED[:, None, :, None] + precision @ spread.mean[..., None])
        exact.append(Approximations(centre[..., 0], curvature, curvature, None))
    target = pilot.target.with_geometry(segment_planning._geometry(pilot, exact, spreads))

    def by_hand(population):
        """The population's log prior, and by segment and household the log terms and the posterior means."""
        sites = jax.device_get(target.sites(pilot.position(population)))
        covariances = sites["level_scale"][..., None] * sites["correlation"] * sites["level_scale"][:, None]
        each = list(zip(sites["level_segment"], covariances, strict=True))
        terms = np.array(
            [stats.multivariate_normal(mean, within + np.eye(2)).logpdf(OBSERVED) for mean, within in each]
        )
        means = [mean + (OBSERVED - mean) @ np.linalg.solve(within + np.eye(2), within) for mean, within in each]
        latent = target.unflatten(pilot.position(population))
        alone = handlers.block(
            handlers.seed(target.model, 0), lambda site: str(site.get("name")).startswith(("_ho", "y"))
        )
        return (
            -potential_energy(alone, (), {}, latent),
            terms + np.log(sites["segment_share"])[:, None],
            np.array(means),
        )

    for shift, width in ((0, 1), (0.7, 30)):
        noise = width * rng.normal(size=OBSERVED.size)
        position = pilot.position(population + shift, noise)
        prior, terms, _ = by_hand(population + shift)
        energy, gradient = target.energy(position)
        assert -energy == pytest.approx(prior + logsumexp(terms, axis=0).sum() + stats.norm.logpdf(noise).sum())
        steps = 1e-5 * np.eye(target.size)
        differences = [(target.energy(position + step)[0] - target.energy(position - step)[0]) / 2e-5 for step in steps]
        np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5)

    # Near a noise of zero, a household is at its posterior mean under the segment that was drawn for it.
    _, terms, means = by_hand(population)
    positions = np.array([pilot.position(population, noise) for noise in 1e-9 * rng.normal(size=(3000, OBSERVED.size))])
    levels = target.sites.at_each(positions)["level"]
    is_in = np.isclose(levels[:, None], means, atol=1e-6).all(axis=-1)
    assert (is_in.sum(axis=1) == 1).all()
    np.testing.assert_allclose(is_in.mean(axis=0), softmax(terms, axis=0), atol=0.03)
    assert np.abs(np.corrcoef(is_in[:, 0].T) - np.eye(3)).max() < 0.07


def test_for_independent_parameters_that_density_is_the_sum_over_every_way_to_place_the_households(x64):
    rng = np.random.default_rng(0)
    pilot = Pilot(Target.of(partial(noisy_levels, False)), rng)
    position = rng.normal(size=pilot.target.size) / 2
    populations = np.delete(position, pilot.own)[None]
    geometry, _ = segment_planning._fitted(pilot, populations, [pilot.households] * 2, rng)
    placed = [geometry.chosen(np.array(segments)) for segments in itertools.product(range(2), repeat=3)]
    each = [-pilot.target.with_geometry(one).energy(position)[0] for one in placed]
    assert -pilot.target.with_geometry(geometry).energy(position)[0] == pytest.approx(logsumexp(each))
    assert segment_planning.suits(pilot)


@pytest.mark.parametrize("keywords", [{"weights": [0.5, 0.7, 1.8]}, {"by_household": False}])
def test_segments_are_not_summed_out_that_way_where_it_would_change_the_density(keywords, x64):
    assert not segment_planning.suits(
        Pilot(Target.of(partial(noisy_levels, False, **keywords)), np.random.default_rng(0))
    )


@pytest.mark.slow
def test_two_segments_fitted_to_one_population_converge_and_merge(tmp_path):
    data = np.random.default_rng(0).normal(size=(300, 2))
    fit = zoo.fit(two_segments, data, draws=500, progress=False, checkpoint=tmp_path / "run")
    assert zoo.diagnose(fit).r_hat < 1.03 and not zoo.diagnose(fit).divergences
    assert fit["posterior"]["segment_distinctness"].quantile(0.1) < 0.2
    # A run taken up after its first window of warm-up gives the same draws.
    for file in (tmp_path / "run").iterdir():
        if not file.name.startswith(("run", "plan_0", "warmup_1")):
            file.unlink()
    again = zoo.fit(two_segments, data, draws=500, progress=False, checkpoint=tmp_path / "run")
    assert again["posterior"].equals(fit["posterior"])
