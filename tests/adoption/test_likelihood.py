import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from zoo import adoption
from zoo.adoption.behaviour import draw_shocks, play
from zoo.adoption.density import pairs
from zoo.adoption.density.pairs import Game

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
GAMES = [(-0.5, 0.3, 1.2, -0.5), (0.4, 0.9, -1.1, 0.6), (0.2, -0.4, 0.0, 0.3), (-0.3, -0.6, 0.8, 0.97)]
PROFILES = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])


def equilibria(v1, v2, d, rho, size=400_000):
    """The payoffs, and for each pair of shocks which profiles nobody would leave."""
    payoff = np.array([v1, v2]) + draw_shocks(np.random.default_rng(0), (size,), rho)
    return payoff, np.stack([((payoff + d * y[::-1] > 0) == y).all(axis=1) for y in PROFILES], axis=1)


@pytest.mark.parametrize("game", GAMES)
def test_bounds_equal_counting_equilibria(game):
    _, stable = equilibria(*game)
    possible = np.stack([stable[:, PROFILES.sum(axis=1) == count].any(axis=1) for count in range(3)], axis=1)
    lower, upper = adoption.count_bounds(*game)
    np.testing.assert_allclose(upper, possible.mean(axis=0), atol=0.003)
    np.testing.assert_allclose(lower, (possible & (possible.sum(axis=1) == 1)[:, None]).mean(axis=0), atol=0.003)


@pytest.mark.parametrize(("game", "coordination"), list(itertools.product(GAMES, [0.0, 0.7, 1.0])))
def test_probabilities_equal_playing_the_game(game, coordination):
    payoff, stable = equilibria(*game)
    uniforms = np.random.default_rng(1).random((2, len(payoff)))
    played = play(payoff, game[2], uniforms[0] < coordination, uniforms[1] < 0.5) @ [1, 2]
    assert stable[np.arange(len(played)), played].all()
    shares, log_odds = np.bincount(played) / len(played), jax.scipy.special.logit(coordination)
    game = Game(*map(jnp.asarray, game))
    who = np.exp(pairs.log_prob(game, PROFILES.sum(axis=1), PROFILES[:, 0], log_odds))
    counts = np.exp(pairs.log_prob(game, np.arange(3), None, log_odds))
    np.testing.assert_allclose(who, shares, atol=0.003)
    np.testing.assert_allclose(counts, [who[0], who[1] + who[2], who[3]], rtol=1e-10)
    assert counts.sum() == pytest.approx(1, abs=1e-12)
    assert pairs.adoption_probability(game, coordination) == pytest.approx(who[1] + who[3])
    pooled = np.exp(pairs.log_prob_of_one_or_not(game, np.array([True, False])))
    np.testing.assert_allclose(pooled, [counts[1], 1 - counts[1]])


@pytest.mark.parametrize("v", [-25.0, -7.0, 7.0, 25.0])
@pytest.mark.parametrize("d", [-1.5, 1e-8, 1.5])
def test_rare_counts_keep_their_digits(v, d):
    """With independent shocks, each member is below, inside or above the box, and the nine cells are products."""
    with mp.workdps(400):
        cuts = [[0, *sorted([mp.ncdf(-own), mp.ncdf(-mp.mpf(own) - d)]), 1] for own in (v, v + 0.5)]
        (a0, a1, a2), (b0, b1, b2) = ([high - low for low, high in itertools.pairwise(each)] for each in cuts)
        none = a0 * b0 + (d > 0) * (a1 * b0 + a0 * b1 + a1 * b1 / 2)
        both = a2 * b2 + (d > 0) * (a1 * b2 + a2 * b1 + a1 * b1 / 2)
        exact = [float(mp.log(each)) for each in (none, 1 - none - both, both)]
    ours = pairs.log_prob(Game(*map(jnp.asarray, (v, v + 0.5, d, 0.0))), np.arange(3), None, 0.0)
    np.testing.assert_allclose(ours, exact, atol=1e-9)


LIKELIHOODS = {
    "counts": lambda game, x: pairs.log_prob(game, np.arange(3), None, x),
    "who": lambda game, x: pairs.log_prob(game, PROFILES.sum(axis=1), PROFILES[:, 0], x),
    "pareto": lambda game, _: pairs.log_prob(game, np.arange(3), None, np.inf),
    "agnostic": lambda game, _: pairs.log_prob_of_one_or_not(game, np.array([True, False])),
    "kernel": lambda game, _: pairs.log_prob_given_estimate(game, np.arange(3), None, 0.2),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_gradients_match_differences(name):
    function = jax.jit(jax.value_and_grad(lambda x: LIKELIHOODS[name](Game(*x[:4]), x[4]).sum()))
    for game in [*GAMES[:2], GAMES[3], (-20, 12, 2, -0.8), (25, 28, -3, 0.5), (-9, -9.5, 0.01, -0.98)]:
        point = np.array([*game, 0.4])
        differences = [(function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(5)]
        np.testing.assert_allclose(function(point)[1], differences, rtol=1e-5, atol=1e-5)


def test_the_kernels_estimate_is_truncated_to_the_bounds():
    game = Game(*map(jnp.asarray, GAMES[0]))
    lower, upper = np.array(adoption.count_bounds(*GAMES[0]))
    for estimate, expected in [(0.0, lower[0]), ((lower[0] + upper[0]) / 2,) * 2, (1.0, upper[0])]:
        counts = np.exp(pairs.log_prob_given_estimate(game, np.arange(3), None, estimate))
        who = np.exp(pairs.log_prob_given_estimate(game, PROFILES.sum(axis=1), PROFILES[:, 0], estimate))
        assert (counts[0], counts.sum(), who[0], who.sum()) == pytest.approx((expected, 1, expected, 1))


def test_bounds_broadcast_and_differentiate():
    lower, upper = adoption.count_bounds(np.zeros((4, 1)), np.zeros(2), 1.0, np.array([0.2, -0.2]))
    assert lower.shape == upper.shape == (4, 2, 3)
    np.testing.assert_allclose(lower[3, 1], adoption.count_bounds(0, 0, 1, -0.2)[0])
    slope = jax.grad(lambda v: adoption.count_bounds(v, 0.0, 1.0, 0.0)[1][0])(0.0)
    assert slope == pytest.approx(-0.5 / np.sqrt(2 * np.pi))
