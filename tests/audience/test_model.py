from functools import partial

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from scipy.spatial.distance import pdist

import zoo
from zoo import audience
from zoo.audience.density.following import followed_shares, information
from zoo.hierarchical.effects import NOISE
from zoo.hierarchical.geometry import from_quadratics
from zoo.results.posterior import SAMPLE
from zoo.sampling.pilot import with_flat_geometry
from zoo.sampling.problem import Problem
from zoo.sampling.target import Target


@pytest.fixture(scope="module")
def small():
    made = audience.simulate(1, viewers=40, days=2, channels=2)
    return audience.read(made.viewing, schedule=made.schedule, viewers=made.viewers, demographics="female + urban")


@pytest.mark.brief
def test_the_models_gradient(small, x64):
    target, rng = Target.of(partial(audience.model, small, axes=2)), np.random.default_rng(0)
    position, step = rng.normal(size=target.size), 1e-6 * rng.normal(size=target.size)
    above, below = (target.energy(position + sign * step)[0] for sign in (1, -1))
    assert (above - below) / 2 == pytest.approx(float(target.energy(position)[1] @ step), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "has", "lacks"),
    [
        ({"axes": 0}, "off_taste", "show_location"),
        ({"axes": 1, "curvature": "signed"}, "curvature", "category_taste"),
        ({"curvature": "linear"}, "ideal_point", "curvature"),
        ({"categories": True}, "category_taste_scale", "show_location"),
        ({"categories": True, "heterogeneity": False}, "category_taste_slope", "off_taste"),
        ({"specification": "paper", "own_tastes": "day"}, "off_day_taste", "channel_taste"),
    ],
)
def test_rivals_are_options(small, options, has, lacks, x64):
    sites = Target.of(partial(audience.model, small, **options)).declared.dims
    assert has in sites and lacks not in sites


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": 40}, "axes=40"),
        ({"curvature": "flat"}, "Choose from"),
        ({"specification": "Paper"}, "specification='Paper'"),
        ({"own_tastes": ["channel", "week"]}, "cannot include 'week'"),
        ({"own_tastes": "day", "heterogeneity": False}, "Leave out own_tastes="),
        ({"priors": {"show_location": dist.Normal(1, 1)}}, "axes are arbitrary"),
        ({"priors": {"ideal_point_slope[female, 1]": 0.0}}, "axes are arbitrary"),
    ],
)
def test_mistakes(small, options, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(audience.model, small, **options)


@pytest.mark.slow
def test_a_fit_recovers_the_map_and_survives_saving(quick_fit, tmp_path, x64):
    made = audience.simulate(2, viewers=1000, days=3, channels=3, axes=2, demographics=False)
    data = audience.read(made.viewing, schedule=made.schedule)
    zoo.save(quick_fit(audience.model, data, axes=2, specification="paper"), tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")
    posterior = fit["posterior"].to_dataset()
    assert np.corrcoef(pdist(posterior["show_location"].mean(SAMPLE)), pdist(made.truth["show_location"]))[0, 1] > 0.7
    for name in ("stay", "continuing", "sampling", "in_progress", "off_stay", "off_taste_scale"):
        assert abs(posterior[name].mean() - made.truth[name]) < 4 * posterior[name].std(), name
    assert "different maps" not in repr(zoo.diagnose(fit))
    assert zoo.log_likelihood(fit)["log_likelihood"].sizes["observation"] == 3000


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"axes": 2}, {"categories": True}, {"axes": 1, "heterogeneity": False}])
@pytest.mark.brief
def test_analyses_use_the_likelihood_that_was_fitted(small, true_fit, options, x64):

    model = partial(audience.model, small, **options)
    trace = jax.jit(
        lambda: {
            name: site["fn"].log_factor if name in ("households", "viewers") else site["value"]
            for name, site in handlers.trace(handlers.seed(model, 0)).get_trace().items()
            if site["type"] != "plate"
        }
    )()
    total = trace.pop("households" if "households" in trace else "viewers").sum()
    draws = {name: np.asarray(value)[None, None] for name, value in trace.items() if name[0] != "_"}
    fit = Problem.of(audience.model, small, None, options).as_fit(draws, {}, seed=0)
    assert float(zoo.log_likelihood(fit)["log_likelihood"]["choice"].sum()) == pytest.approx(float(total))


@pytest.mark.slow
@pytest.mark.brief
def test_the_samplers_coordinates_leave_the_density_alone(small, x64):
    """Under any geometry it is the plain model's at the same tastes, times the Jacobian."""
    plain, rng = Target.of(partial(audience.model, small, axes=2, own_tastes=())), np.random.default_rng(0)
    centre, slope, root = rng.normal(size=(40, 1, 4)), rng.normal(size=(40, 1, 4)), rng.normal(size=(40, 1, 4, 4))
    bent = plain.with_geometry(from_quadratics(centre, slope, root @ root.mT, rng.uniform(0.5, 1, (40, 1, 4)), False))
    own, gaps = plain.slices[NOISE], []

    def tastes(target, position, noise):
        sites = target.sites.inline(jax.numpy.asarray(position).at[own].set(noise))
        return jax.numpy.r_[sites["ideal_point"].T.ravel(), sites["off_taste"], sites["log_channels"]]

    with_slopes = jax.jit(lambda *given: [(tastes(t, *given), jax.jacfwd(tastes, 2)(t, *given)) for t in (plain, bent)])
    for position in 0.3 * rng.normal(size=(2, plain.size)):
        (start, linear), (wanted, curved) = with_slopes(position, position[own])
        same = position.copy()
        same[own] += np.linalg.solve(linear, wanted - start)
        volume = np.linalg.slogdet(curved)[1] - np.linalg.slogdet(linear)[1]
        gaps.append(float(bent.energy(position)[0] - plain.energy(same)[0] + volume))
    assert gaps == pytest.approx([0, 0], abs=1e-6)


def test_a_taste_follows_the_shows_only_as_far_as_its_scale_allows(small):
    """The shares are a normal posterior's. Any that outlasted the scale squared would make a funnel."""
    known = information(small)
    for scales in ([1.2, 0.6], [1e-4, 0.6], [1.2, 1e-4]):
        precision = known[1:, 1:].T + np.diag(np.power(scales, -2.0))
        expected = np.linalg.solve(precision, -known[1:, :1].transpose(2, 0, 1))[..., 0].T
        np.testing.assert_allclose(followed_shares(known, *scales), expected)
    assert np.linalg.eigvalsh(known.T).min() > -1e-12
    assert 0.1 < np.median(followed_shares(known, 1.2, 0.6)) < 0.9


@pytest.mark.brief
def test_the_gradient_is_smooth_at_a_tiny_curvature_and_at_tiny_scales(x64):
    """Chains diverged in both places. The smaller eigenvalue is 2e-12, and the scales are 1e-4.

    Rounding in the curvature's determinant shows only when compiled as for a user, with an empty XLA_FLAGS.
    """
    made = audience.simulate(viewers=60, days=1, channels=2)
    data = audience.read(made.viewing, schedule=made.schedule, viewers=made.viewers, demographics="female")
    target = with_flat_geometry(Target.of(partial(audience.model, data, axes=2, specification="paper")))
    position = np.full(target.size, 0.1)
    position[target.slices["off_taste_scale"]] = position[target.slices["log_channels_scale"]] = -10
    for angle in np.linspace(0.1, 3, 7):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        position[target.slices["curvature"]] = (turn * [-2.5, 0.2] @ turn.T)[np.tril_indices(2)]
        below, at, above = (np.asarray(target.energy(position + step)[1]) for step in (-1e-5, 0, 1e-5))
        assert np.abs(below + above - 2 * at).max() < 0.01
        assert np.abs(at).max() < 1e4
