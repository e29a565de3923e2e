import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import Predictive
from scipy import stats

import zoo
from zoo.hierarchical.blocks import group_by_size
from zoo.hierarchical.correlated_geometry import correlated_effects
from zoo.hierarchical.geometry import from_quadratics
from zoo.hierarchical.independent_geometry import independent_effects
from zoo.sampling.pilot import Pilot
from zoo.sampling.plan import placing
from zoo.sampling.planning import plan_from_pilot, refitted
from zoo.sampling.quadratics import Approximations, Spread
from zoo.sampling.target import Target

pytestmark = pytest.mark.usefixtures("x64")
rng = np.random.default_rng(0)


def quadratics(households, clusters, steps):
    root = rng.normal(size=(households, clusters, steps, steps))
    return *rng.normal(size=(2, households, clusters, steps)), root @ root.mT


def test_at_the_pilots_scales_a_quadratic_likelihood_becomes_a_standard_normal():
    centre, slope, curvature = quadratics(3, 2, 4)
    scale, mean, z = rng.uniform(0.3, 2, (2, 4)), rng.normal(size=(4, 2, 3)), rng.normal(size=(4, 2, 3))
    geometry = from_quadratics(centre, slope, curvature, scale, False)

    def log_density(z):
        effects, _ = independent_effects(geometry, z, mean, scale.T[..., None])
        away = (mean + scale.T[..., None] * effects).T - centre
        return (slope * away).sum() - 0.5 * jnp.einsum("hci,hcij,hcj", away, curvature, away) - 0.5 * (effects**2).sum()

    np.testing.assert_allclose(jax.jit(jax.grad(log_density))(z), -z, atol=1e-9)


def test_under_any_covariance_a_quadratic_likelihood_becomes_a_standard_normal():
    centre, slope, curvature = quadratics(3, 1, 4)
    geometry = from_quadratics(centre, slope, curvature, np.ones((1, 4)), True)
    factor, (mean, z) = np.tril(rng.normal(size=(4, 4))), rng.normal(size=(2, 4, 3))

    def log_density(z):
        effects, _ = correlated_effects(geometry, z, mean, factor)
        away = (mean + factor @ effects).T[:, None] - centre
        return (slope * away).sum() - 0.5 * jnp.einsum("hci,hcij,hcj", away, curvature, away) - 0.5 * (effects**2).sum()

    np.testing.assert_allclose(jax.jit(jax.grad(log_density))(z), -z, atol=1e-9)
    assert "lapack" not in jax.jit(jax.grad(log_density)).lower(z).as_text(), "on a batch it can deadlock two chains"


def toy(priors=None, households=3, members=None, **options):
    """Two blocks over two labels, with a likelihood that is not quadratic."""
    homophily = members and "homophily"
    offsets = {"offset": lambda sites: sites["a_mean"].sum(), "own_offset": lambda _, own: jnp.exp(own["a"][0])}
    blocks = {
        "a": zoo.Block({"k": ["x", "y"]}, members=members, homophily=homophily),
        "b": zoo.Block({"k": ["x", "y"]}, **offsets if members else {}),
    }
    defaults = {"a_mean": dist.Normal(), "b_mean": dist.Normal(), "correlation": dist.LKJ(2, 2.0)}
    defaults |= {"a_scale": dist.HalfNormal(), "b_scale": dist.HalfNormal(), "homophily": dist.Uniform(0, 1)}
    zoo.hierarchy(
        blocks,
        lambda own, rows: jnp.sin(own["a"] * own["b"] + rows).sum(),
        [zoo.Batch(np.arange(households), np.arange(households) * 1.0)],
        households=range(households),
        priors=zoo.Priors(defaults, priors),
        **options,
    )


WISHART = {
    "covariance": {"distribution": "InverseWishart", "concentration": 6, "add_dimension": True, "scale_matrix": 1}
}


@pytest.mark.parametrize(
    "options",
    [
        {"separable": "k"},
        {"separable": 2},
        {"correlated": True},
        {"correlated": True, "priors": WISHART},
        {"members": ["one", "two"]},
    ],
    ids=["independent", "in runs", "LKJ", "inverse Wishart", "homophily"],
)
@pytest.mark.brief
def test_any_geometry_leaves_the_posterior_exactly_as_it_is(options):
    plain = Target.of(lambda: toy(**options))
    own, (steps, clusters, _) = plain.slices["_household_noise"], plain.shapes["_household_noise"]
    correlated = "correlated" in options
    shaped = plain.with_geometry(
        from_quadratics(*quadratics(3, clusters, steps), np.ones((clusters, steps)), correlated)
    )
    position, nudges = 0.5 * rng.normal(size=plain.size), 1e-5 * np.eye(plain.size)

    def values(target, at):
        return np.ravel(target.households(at))

    ours, theirs = (
        np.array([values(t, position + h) - values(t, position - h) for h in nudges[own]]).T / 2e-5
        for t in (shaped, plain)
    )
    same = position.copy()
    for _ in range(4):  # only an offset is not linear in the noise
        same[own] += np.linalg.solve(theirs, values(shaped, position) - values(plain, same))
    log_jacobian = np.linalg.slogdet(ours)[1] - np.linalg.slogdet(theirs)[1]
    assert abs(log_jacobian) > 0.1
    assert shaped.energy(position)[0] == pytest.approx(float(plain.energy(same)[0]) - log_jacobian, abs=1e-8)
    differences = [(shaped.energy(position + h)[0] - shaped.energy(position - h)[0]) / 2e-5 for h in nudges]
    np.testing.assert_allclose(shaped.energy(position)[1], differences, rtol=1e-5, atol=1e-6)


def prior_draws(count, **options):
    return jax.device_get(jax.jit(Predictive(lambda: toy(**options), num_samples=count))(jax.random.key(0)))


def test_members_are_correlated_within_a_household():
    fixed = {"homophily": 0.6, "a_mean": 1.0, "a_scale": 2.0}
    drawn = prior_draws(1, households=5000, members=[1, 2, 3], priors=fixed)["a"].reshape(5000, 6)
    np.testing.assert_allclose(np.cov(drawn.T) / 4, np.kron(0.6 + 0.4 * np.eye(3), np.eye(2)), atol=0.06)


def test_an_offset_reaches_the_likelihood_and_not_the_site():
    def model():
        zoo.hierarchy(
            {"a": zoo.Block(offset=lambda sites: 2 * sites["b"]), "b": zoo.Block(varies=False)},
            lambda own, rows: own["a"],
            [zoo.Batch(np.arange(1), np.zeros(1))],
            households=[0],
            priors=zoo.Priors({"a_mean": 1.0, "a_scale": 0.0, "b": 10.0}),
        )

    sites = handlers.trace(handlers.seed(model, 0)).get_trace()
    assert sites["a"]["value"] == 1 and sites["households"]["fn"].log_factor == 21


@pytest.mark.slow
def test_the_papers_priors_are_on_variances():
    drawn = prior_draws(3000, priors={"a_variance": dist.InverseGamma(10, 10)})["a_scale"][:, 0]
    assert stats.kstest(drawn**2, stats.invgamma(10, scale=10).cdf).pvalue > 0.001
    drawn = prior_draws(3000, priors=WISHART, correlated=True)
    expected = stats.invwishart(10, 10 * np.eye(4)).rvs(3000, random_state=0)
    assert stats.ks_2samp(drawn["b_scale"][:, 1] ** 2, expected[:, 3, 3]).pvalue > 0.001
    covariance = drawn["correlation"][:, 0, 3] * drawn["a_scale"][:, 0] * drawn["b_scale"][:, 1]
    assert stats.ks_2samp(covariance, expected[:, 0, 3]).pvalue > 0.001
    product = (drawn["a"] - drawn["a_mean"][:, None])[..., 0] * (drawn["b"] - drawn["b_mean"][:, None])[..., 1]
    assert np.polyfit(covariance, product.mean(axis=1), 1)[0] == pytest.approx(1, abs=0.3)


def test_a_few_long_households_get_a_batch_of_their_own():
    sizes = np.r_[rng.integers(1, 6, 500), 2000, 1990]
    assert [len(group) for group in group_by_size(sizes)] == [500, 2]
    assert len(group_by_size(sizes[:500])) == 1


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"sampler": "nuts"}], ids=["trajectories", "NUTS"])
def test_many_households_match_the_exact_posterior(settings):
    y = np.random.default_rng(2).normal(1, 1.5, 1200)

    def model(data):
        zoo.hierarchy(
            {"taste": zoo.Block()},
            lambda own, y: -0.5 * (y - own["taste"]) ** 2,
            [zoo.Batch(np.arange(len(y)), y)],
            households=range(len(y)),
            priors=zoo.Priors({"taste_mean": 1.0, "taste_scale": dist.HalfNormal()}),
        )

    fit, grid = zoo.fit(model, None, progress=False, **settings), np.linspace(0.5, 2, 500)
    assert zoo.diagnose(fit).ok and (zoo.about(fit)["sampler"]["trajectory"] is None) == bool(settings)
    log_weights = stats.norm.logpdf(y[:, None], 1, np.hypot(1, grid)).sum(axis=0) + stats.norm.logpdf(grid)
    weights = np.exp(log_weights - log_weights.max())
    scale, shrunk = np.average(grid, weights=weights), np.average(grid**2 / (1 + grid**2), weights=weights)
    found = fit["posterior"]
    assert found["taste_scale"].mean() == pytest.approx(scale, abs=0.003)
    assert found["taste_scale"].var() == pytest.approx(np.average((grid - scale) ** 2, weights=weights), rel=0.12)
    assert ((found["taste"] - 1 - shrunk * (y - 1)) ** 2).mean() == pytest.approx(shrunk, rel=0.01)


def test_households_of_2_and_of_2000_rows_match_the_exact_posterior():
    rng = np.random.default_rng(1)
    sizes, income = np.r_[[2] * 30, [2000] * 6], rng.normal(size=36)
    income -= income.mean()
    home, shift = np.repeat(np.arange(36), sizes), np.tile([-1.0, 1.0], sizes.sum() // 2)
    y = (1 + 0.5 * income + 0.4 * rng.normal(size=36))[home] + 0.3 * shift + rng.normal(size=len(home))

    def model(data, priors=None):
        blocks = {
            "taste": zoo.Block(demographics=zoo.Demographics(income[:, None], ["income"])),
            "shift": zoo.Block(varies=False),
        }
        defaults = dict.fromkeys(["taste_mean", "taste_slope", "shift"], dist.Normal(0, 2)) | {
            "taste_scale": dist.HalfNormal()
        }

        def one_household(own, rows):
            return -0.5 * (rows["real"] * (rows["y"] - own["taste"] - own["shift"] * rows["shift"]) ** 2).sum()

        batches = zoo.padded_batches(home, y=data["y"], shift=shift)
        assert len(batches) == 2
        zoo.hierarchy(blocks, one_household, batches, households=range(36), priors=zoo.Priors(defaults, priors))

    fit = zoo.fit(model, {"y": y}, draws=1000, progress=False)  # the plain call waits only for the population
    assert zoo.diagnose(fit, households=True).ok and fit["sample_stats"]["n_steps"].mean() < 20
    averages, grid, x = np.bincount(home, y) / sizes, np.linspace(0.001, 2, 400), np.c_[np.ones(36), income]
    covariances = [4 * x @ x.T + np.diag(scale**2 + 1 / sizes) for scale in grid]
    weights = np.array([stats.multivariate_normal(cov=each).pdf(averages) for each in covariances]) * stats.norm.pdf(
        grid
    )
    scale = np.average(grid, weights=weights)
    means = np.average([4 * x.T @ np.linalg.solve(each, averages) for each in covariances], axis=0, weights=weights)
    posterior = fit["posterior"]
    found = [posterior[name].mean().item() for name in ("taste_scale", "taste_mean", "taste_slope", "shift")]
    assert found == pytest.approx([scale, *means, np.mean(y * shift)], abs=0.015)
    assert posterior["taste_scale"].std() == pytest.approx(
        np.average((grid - scale) ** 2, weights=weights) ** 0.5, rel=0.1
    )
    scores, first = (
        zoo.log_likelihood(fit, model=model)["log_likelihood"]["households"],
        posterior.isel(chain=0, draw=0),
    )
    residuals = y - first["taste"].values[home] - first["shift"].item() * shift
    np.testing.assert_allclose(scores[0, 0], -0.5 * np.bincount(home, residuals**2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"separable": "genre"}, "must be the last dimension"),
        ({"separable": 3}, "must divide the number"),
        ({"members": [1, 2], "correlated": True}, "needs a homophily for each block"),
        ({"priors": {"a_scale": dist.Normal()}}, "goes outside 0 to inf"),
        ({"priors": {"correlation": dist.Uniform(-1, 1)}, "correlated": True}, "need an LKJ prior"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(zoo.InputError, match=message):
        Target.of(lambda: toy(**options))


def test_a_quadratic_is_found_from_draws_however_wrong_the_last_one():
    centre, slope, curvature = quadratics(3, 1, 4)
    spread = Spread(np.zeros(centre.shape), np.eye(4)[None])
    draws = centre + rng.normal(size=(400, *centre.shape)) * [3, 1, 1, 0.5]

    def gradient(at):
        return slope - (curvature @ (at - centre)[..., None])[..., 0]

    found = Approximations.flat(centre + 9).matched_to(draws, gradient, spread)
    np.testing.assert_allclose(found.curvature, curvature, atol=0.1)
    mode = np.linalg.solve(curvature + np.eye(4), slope[..., None] + curvature @ centre[..., None])[..., 0]
    np.testing.assert_allclose(found.centre, mode, atol=0.05)


def test_a_wall_that_few_draws_reach_stiffens_its_household_alone():
    draws, spread = rng.uniform(-1, 1, (30, 2, 1, 1)), Spread(np.zeros((2, 1, 1)), np.eye(1)[None])
    draws[0] = 1.5001

    def gradient(at):
        return -np.array([4800, 0])[:, None, None] * np.maximum(at - 1.5, 0)

    found = Approximations.flat(spread.mean).matched_to(draws, gradient, spread)
    assert found.curvature.ravel() == pytest.approx([400, 0], abs=1)


def test_a_household_is_neither_led_into_a_wall_nor_flung_from_it():
    spread = Spread(np.zeros((1, 1, 1)), np.eye(1)[None])
    flat, rng = Approximations.flat(spread.mean), np.random.default_rng(0)
    assert 0 < flat.improved(lambda at: np.where(at < 1.2, 5, -1e6), spread, 1, rng).centre < 1.2
    found = flat._replace(slope=flat.slope - 1e6)
    for _ in range(6):
        found = found.improved(np.zeros_like, spread, 0.6, rng)
    assert abs(found.centre) < 0.1


def test_the_households_errors_of_measurement_average_out():
    spread = Spread(np.zeros((4000, 1, 2)), np.eye(2)[None])
    flat = Approximations.flat(spread.mean)
    found = [flat.improved(lambda at: -(at**3) * [0.5, 0], spread, 1, np.random.default_rng(seed)) for seed in range(5)]
    assert found[0].measured[:, 0, 0, 1].std() > 0.05
    assert max(abs(each.measured[:, 0, 0, 1].mean()) for each in found) < 0.01


def test_households_fitted_in_runs_get_the_numbers_of_one_run(monkeypatch):
    spread = Spread(np.random.default_rng(0).normal(size=(11, 2, 3)), np.eye(3) * [[[1.0]], [[2.0]]])

    def improved():
        return Approximations.flat(spread.mean).improved(lambda at: -(at**3), spread, 0.6, np.random.default_rng(1))

    whole = improved()
    monkeypatch.setattr("zoo.sampling.quadratics._NUMBERS_IN_A_RUN", 50)
    np.testing.assert_equal(improved(), whole)


def test_refits_during_warm_up_leave_each_chain_where_it_was():
    target = Target.of(lambda: toy(correlated=True, households=6))
    plan = plan_from_pilot(pilot := Pilot(target, rng), 2)
    moved = plan.mass.at(rng.normal(size=(2, 30, len(plan.mass.centre))))
    positions = np.array([[pilot.position(each, rng.normal(size=24)) for each in chain] for chain in moved])
    earlier, after = pilot.target, refitted(pilot, plan, positions)
    assert not np.allclose(after.geometry.curvature, plan.geometry.curvature, atol=0.01)
    for before, start in zip(positions[:, -1], after.starts, strict=True):
        old, new = (
            earlier.sites(before),
            earlier.with_geometry(after.geometry).sites(
                placing(earlier, after.mass, after.scales, after.following)(start)
            ),
        )
        for name in old:
            np.testing.assert_allclose(new[name], old[name], atol=1e-8)


@pytest.mark.brief
@pytest.mark.usefixtures("x64")
def test_observed_values_have_the_populations_density_whatever_the_samplers_unit():
    def log_density_with(unit):
        def model():
            blocks = {"a": zoo.Block(unit=lambda sites: unit, offset=lambda sites: 0.3)}
            with zoo.households([1, 2], zoo.population(blocks, zoo.Priors({"a_mean": 1.0, "a_scale": 0.5}))):
                pass

        observed = handlers.condition(model, {"a": np.array([0.2, 1.5])})
        trace = handlers.trace(handlers.seed(observed, 0)).get_trace()
        return trace["_conditioned"]["fn"].log_factor.sum()

    expected = dist.Normal(1, 0.5).log_prob(np.array([0.2, 1.5])).sum()
    np.testing.assert_allclose([log_density_with(1.0), log_density_with(2.5)], expected)
