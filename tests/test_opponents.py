"""The hand-coded samplers share no code with the package, so their posteriors are an oracle for ours."""

import arviz_stats as azs
import jax
import numpy as np
import pytest

from benchmarks.opponents import audience_by_hand, audience_simulated_likelihood, partners_by_hand, population_by_hand
from benchmarks.speed import bayesm
from benchmarks.speed.comparisons import COMPARISONS
from zoo import adoption, audience, coviewing, partners
from zoo.audience.data.paper import DEMOGRAPHICS
from zoo.audience.fast.likelihood import log_likelihoods

pytestmark = pytest.mark.slow
SMALL = {
    "adoption": lambda: adoption.read(
        adoption.simulate(0, households=400).table, utility="common + own", effect="closeness"
    ),
    "coviewing": lambda: coviewing.read(
        coviewing.simulate(0, households=30, occasions=1000, genres=["news", "talk"]).viewing
    ),
}


@pytest.mark.parametrize("name", SMALL)
def test_both_samplers_find_the_same_posterior(name):
    data, comparison = SMALL[name](), COMPARISONS[name]
    ours = comparison.ours(data, 1, 250)
    theirs = next(iter(comparison.opponents.values()))(data, 1, ours.first_draws, 10.0)
    error = np.hypot(azs.mcse(ours.draws), azs.mcse(theirs.draws))
    assert np.all(error < 0.25 * ours.draws.std(axis=(0, 1)))
    assert np.all(np.abs(ours.draws.mean(axis=(0, 1)) - theirs.draws.mean(axis=(0, 1))) < 5 * error)


def test_the_population_step_keeps_its_prior_when_households_are_drawn_afresh():
    rng, draws = np.random.default_rng(0), []
    step = population_by_hand.separate(np.array([[1, 0.5, 0, 0, 1], [0, 1, 3, 8, 0], [0, 1, 0, 0, 4.0]]))
    mean, covariance = np.zeros(3), np.eye(3)
    for _ in range(30_000):
        mean, covariance = step(mean + rng.normal(size=(5, 3)) @ np.linalg.cholesky(covariance).T, covariance, rng)
        scale = np.sqrt(np.diag(covariance))
        draws.append([mean[0], *scale, (covariance[0, 1] / scale[0] / scale[1]) ** 2])
    assert np.mean(draws, axis=0) == pytest.approx([1, 0.798, 0.5, 0.399, 1 / 6], rel=0.08)


@pytest.mark.brief
def test_the_partners_opponent_has_our_likelihood(x64):
    made = partners.simulate(0, groups={1: 1, 2: 2, 3: 2, 4: 1}, days=60, design="II", linked=0.3)
    data, truth = partners.read(made.table, utility="price + weekend + advertised", links=made.links), made.truth
    values = np.hstack([truth[name].values.reshape(len(data.members), -1) for name in partners_by_hand.BLOCKS])
    theirs = partners_by_hand.log_likelihoods(partners_by_hand.arrange(data), values)
    for group in range(len(data.groups)):
        own, days = values[data.members_of(group)], data.rows_of(np.flatnonzero(data.group == group))
        utility = own[:, 0] + (data.covariates[days] * np.c_[-np.exp(own[:, 3]), own[:, 4:]]).sum(axis=2)
        rest = *np.exp(own[:, 1:3].T), data.links_of(group)
        ours = jax.jit(jax.vmap(partners.log_prob, (0, 0, None, None, None)))(data.purchased[days], utility, *rest)
        assert theirs[group] == pytest.approx(float(ours.sum()), rel=1e-9)


def test_the_audience_opponent_has_our_likelihood_and_keeps_it_up_to_date(x64):
    made = audience.simulate(0, viewers=150, days=3, axes=2)
    data = audience.read(made.viewing, schedule=made.schedule, viewers=made.viewers, demographics=DEMOGRAPHICS)
    sites = {name: site.values for name, site in made.truth.items()} | {"show_appeal_mean": 2.0}
    # Some viewers get under one other channel and a negative persistence there, for which equation 8 has no value.
    sites["log_channels"] = sites["log_channels"] - np.median(sites["log_channels"])
    sites["other_stay"] = np.array([-1.0, 1.0]) - sites["stay"]
    state, rng = audience_by_hand.State(data, sites), np.random.default_rng(0)
    ours = audience_simulated_likelihood.terms_of(sites, data, state.sites["own"])
    np.testing.assert_allclose(state.logs.sum(axis=0), log_likelihoods(ours, data.grid.slots(), data.choices))
    roots, own = audience_by_hand._roots(state, blocks := state.blocks())
    moved = [audience_by_hand._move_block(state, *each, rng) for each in zip(blocks, roots, strict=True)]
    assert 0 < np.mean(moved) < 1 and 0 < audience_by_hand._move_viewers(state, own, rng).mean() < 1
    audience_by_hand._move_population(state, rng)
    state.refresh((*state.viewers().tables, "hour"))
    np.testing.assert_allclose(state.logs, state.log_chances(slice(None)))


@pytest.mark.brief
def test_the_simulated_likelihood_has_an_exact_gradient(x64):
    method, rng = (
        audience_simulated_likelihood.Estimator(COMPARISONS["audience"].make(True), 2),
        np.random.default_rng(0),
    )
    position, step = 0.3 * rng.normal(size=method.target.size), 1e-6 * rng.normal(size=method.target.size)
    points = method.importance(*method.proposal(position, 64), 8)
    above, below = (method.loss(*points, position + sign * step)[0] for sign in (1, -1))
    assert (above - below) / 2 == pytest.approx(method.loss(*points, position)[1] @ step, rel=1e-5)


def test_the_race_against_bayesm_is_skipped_without_r(monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    assert list(bayesm.one_component()) == [] and "r-cran-bayesm" in capsys.readouterr().out
