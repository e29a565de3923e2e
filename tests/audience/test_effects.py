"""The claims that a fit makes, and the negative control that tests them."""

import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr

import zoo
from tests.audience.truths import extended
from tests.fits import filled, prior_draws
from zoo import audience
from zoo.audience.checking.effects import MAP, effects, map_agreement
from zoo.audience.checking.placebo import shuffled
from zoo.audience.spec import SPEC

pytestmark = pytest.mark.brief
MADE = audience.simulate(0, viewers=12, days=2, channels=2, axes=2)
DATA = audience.read(MADE.viewing, schedule=MADE.schedule)


def test_the_maps_agreement_is_a_correlation_of_inner_products():
    maps = np.random.default_rng(0).normal(size=(2, 1, 6, 2))
    centred = maps[:, 0] - maps[:, 0].mean(axis=1, keepdims=True)
    expected = np.corrcoef((centred @ centred.mT)[:, *np.triu_indices(6, 1)])[0, 1]
    agreement = map_agreement(xr.DataArray(maps, dims=["chain", "draw", "show", "axis"]))
    np.testing.assert_allclose(agreement, expected)


def test_the_verdict_says_when_the_map_is_only_noise():
    truth = extended(MADE).expand_dims(chain=[0, 1], draw=range(50))
    noise = truth["show_location"].copy(data=np.random.default_rng(0).normal(0, 0.05, truth["show_location"].shape))
    for location, is_noise in ((noise + 0.5, True), (noise + truth["show_location"], False)):
        fit = filled("audience", DATA, truth.assign(show_location=location), axes=2)
        assert ("no evidence" in " ".join(SPEC.remarks(fit))) == is_noise
    claims = effects(fit)
    assert all(draws.dims == ("chain", "draw") for draws in claims.values()) and claims[MAP].min() > 0.7
    np.testing.assert_allclose(claims["staying within a show"], truth["stay"] + 1.687 + 0.361)


def test_shows_scatter_by_their_own_scale_about_a_centre_with_the_prior_of_show_location():
    prior = prior_draws(audience.model, DATA, axes=2)
    location = prior["show_location"]
    scatter = location.var("show", ddof=1) / prior["show_location_scale"] ** 2
    assert float(scatter.mean()) == pytest.approx(1, abs=0.06)
    assert float((location.mean("show") ** 2).mean()) == pytest.approx(0.35**2, rel=0.2)


def test_the_placebo_keeps_each_viewers_shares_and_loses_the_order(true_fit, data):
    control = shuffled(true_fit, np.random.default_rng(0)).data
    np.testing.assert_array_equal(control.choices[:, 0], data.choices[:, 0])
    np.testing.assert_array_equal(control.weights, data.weights)
    real, mixed = (each.choices[:, 1:] for each in (data, control))
    np.testing.assert_array_equal(*(np.sort(each.reshape(36, -1), axis=0) for each in (real, mixed)))

    def excess(choices):
        """Of the chance that neighbouring periods match, over that across the two days with the same channels."""
        return np.mean(choices[:2, 1:] == choices[:2, :-1]) - np.mean(choices[0] == choices[1])

    assert excess(real) > 0.3 and abs(excess(mixed)) < 0.01


def test_the_default_expects_no_persistence_unless_the_user_does():
    def priors_of(priors=None, **options):
        return zoo.about(filled("audience", DATA, extended(MADE), priors=priors, axes=2, **options))["priors"]

    assert priors_of()["off_stay"]["loc"] == 0 and priors_of()["off_stay"]["scale"] == pytest.approx(np.hypot(2.5, 1.5))
    assert priors_of(specification="paper")["off_stay"]["loc"] == 2.5
    for given in ({"stay": dist.Normal(2, 1)}, zoo.Priors("audience", {"stay": dist.Normal(2, 1)})):
        assert priors_of(given)["stay"]["loc"] == 2
