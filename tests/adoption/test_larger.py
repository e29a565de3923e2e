"""The likelihoods of households of any size and with roles, against equilibria found by trying every outcome."""

import jax
import mpmath as mp
import numpy as np
import pytest
from scipy import integrate
from scipy.special import expit, log_ndtr

from zoo.adoption.behaviour import equicorrelated, play_household
from zoo.adoption.density import larger, pairs
from zoo.adoption.density.pairs import Game

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
LOG_ODDS, PLAYS = 0.8, 20_000
EFFECTS = {
    "positive": np.full(6, 0.5),
    "negative": np.full(6, -0.5),
    "positive by role": np.array([0.9, 0.2, 0.0, 0.5, 0.5, 0.1]),
    "negative by role": -np.array([0.9, 0.2, 0.0, 0.5, 0.5, 0.1]),
    "opposite": np.array([0.9, -0.8, 0.4, -0.3, -0.6, 0.5]),
}
slow = pytest.mark.slow  # each size is compiled by itself


def outcomes(size):
    return np.array(list(np.ndindex(*[2] * size))).T


def game_of(size, name):
    d = EFFECTS[name][:size, None]
    return np.array([0.3, -0.2, 0.5, 0.0, -0.6, 0.1])[:size, None] - d * (size - 1) / 2, d


def by_recursion(v, d, rho, log_odds=LOG_ODDS, who=True):
    y = outcomes(len(v))
    v, d = (each * np.ones(y.shape) for each in (v, d))
    each = jax.vmap(larger.log_prob, (-1, -1, None, -1, -1, None))
    return each(v, d, rho, y.sum(axis=0), y if who else None, log_odds)


def by_pairs_form(v, d, rho, log_odds=LOG_ODDS, who=True):
    y, each = outcomes(2), np.ones(4)
    game = Game(v[0] * each, v[1] * each, d[0] * each, jax.numpy.asarray(rho), d[1] * each)
    return pairs.log_prob(game, y.sum(axis=0), y[0] if who else None, log_odds)


def played(v, d, rho):
    """The payoffs, whether the largest equilibrium was chosen, and the number of the outcome."""
    rng, size = np.random.default_rng(0), len(v)
    payoff, largest = v + equicorrelated(rng.normal(size=(size, PLAYS)), rho), rng.random(PLAYS) < expit(LOG_ODDS)
    return payoff, largest, 2 ** np.arange(size)[::-1] @ play_household(payoff, d, largest, rng.random(payoff.shape))


def assert_like_shares(probabilities, numbers):
    shares = np.bincount(numbers, minlength=len(probabilities)) / PLAYS
    assert np.abs((shares - probabilities) / np.sqrt((probabilities + 1 / PLAYS) / PLAYS)).max() < 4.2


@pytest.mark.parametrize("size", range(1, 7))
def test_the_play_is_the_extreme_equilibrium(size):
    y = outcomes(size)
    for name in EFFECTS:
        v, d = game_of(size, name)
        payoff, largest, number = (each[..., :2000] for each in played(v, d, 0.3))
        stable = ((payoff[:, None] + (d * (y.sum(axis=0) - y))[..., None] > 0) == y[..., None]).all(axis=0)
        counts = np.ma.masked_array(y.sum(axis=0)[:, None] * stable, ~stable)
        is_stable = stable[number, np.arange(2000)]
        extreme = np.where(largest, counts.max(axis=0), counts.min(axis=0))
        np.testing.assert_array_equal(y.sum(axis=0)[number][is_stable], extreme[is_stable])
        assert is_stable.all() == (name != "opposite" or size == 1)
        assert size > 2 or (is_stable == stable.any(axis=0)).all()


@pytest.mark.parametrize("size", [4, *(pytest.param(size, marks=slow) for size in (3, 5, 6))])
def test_probabilities_equal_playing_the_game_and_sum_to_one(size):
    count = outcomes(size).sum(axis=0)
    for name, rho in zip(EFFECTS, (0.0, 0.5, 0.95, 0.2, 0.4), strict=True):
        v, d = game_of(size, name)
        who = np.exp(by_recursion(v, d, rho))
        assert_like_shares(who, played(v, d, rho)[2])
        assert who.sum() == pytest.approx(1, abs=1e-6)
        np.testing.assert_allclose(np.exp(by_recursion(v, d, rho, who=False)), np.bincount(count, who)[count], 1e-5)


def test_pairs_with_roles_equal_playing_the_game():
    for name, rho in [*zip(EFFECTS, (-0.6, 0.5, 0.95, -0.2, -0.4), strict=True), ("opposite", -0.96)]:
        for v, d in (game_of(2, name), np.flip(game_of(2, name), axis=1)):
            who = np.exp(by_pairs_form(v, d, rho))
            assert_like_shares(who, played(v, d, rho)[2])
            assert who.sum() == pytest.approx(1, abs=1e-12)
            counts = np.exp(by_pairs_form(v, d, rho, who=False))
            np.testing.assert_allclose(counts, [who[0], who[1] + who[2], who[1] + who[2], who[3]], rtol=1e-9)


@slow
def test_the_recursion_reduces_to_the_pairs_form_also_in_the_tails():
    for name in EFFECTS:
        for shift in ([0, 0], [-9, -8], [12, -10], [3, 14], [-6, -1]):
            v, d = game_of(2, name)
            v = v + np.c_[shift]
            for rho in (0.0, 0.6):
                np.testing.assert_allclose(by_recursion(v, d, rho), by_pairs_form(v, d, rho), atol=2e-5)
    paper = pairs.log_prob(Game(*map(np.float64, (0.3, -0.2, 0.7, 0.4))), np.arange(3), None, LOG_ODDS)
    ours = by_pairs_form(np.array([0.3, -0.2]), np.full(2, 0.7), 0.4, who=False)
    np.testing.assert_allclose(ours[np.array([0, 1, 3])], paper, rtol=1e-12)


@pytest.mark.parametrize("v", [-25.0, -7.0, 7.0, 25.0])
def test_a_box_without_an_equilibrium_keeps_its_digits(v):
    """With independent shocks the box is a product. The second member, whom the first discourages, adopts alone."""
    with mp.workdps(400):
        first, second = mp.mpf(v), mp.mpf(v) / 2
        box = (mp.ncdf(first + 1.5) - mp.ncdf(first)) * (mp.ncdf(second) - mp.ncdf(second - 1))
        exact = float(mp.log(mp.ncdf(-first - 1.5) * mp.ncdf(second) + expit(-LOG_ODDS) * box))
    assert by_pairs_form(np.array([v, v / 2]), np.array([1.5, -1.0]), 0.0)[1] == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(("v", "rho"), [(-12.0, 0.1), (-12.0, 0.9), (-1.0, 0.995)])
def test_a_rare_outcome_keeps_its_digits(v, rho):
    """Under the largest equilibrium everyone adopts if that is stable, which is one integral of a product."""
    own, d = v + np.arange(4)[:, None] / 10, np.full((4, 1), 0.4)
    found = float(by_recursion(own, d, rho, np.inf)[-1])

    def relative(factor):
        return np.exp(log_ndtr((own + 3 * d + rho**0.5 * factor) / (1 - rho) ** 0.5).sum() - factor**2 / 2 - found)

    assert integrate.quad(relative, -10, 30, points=np.arange(25), limit=200)[0] == pytest.approx(
        (2 * np.pi) ** 0.5, 2e-5
    )


@pytest.mark.parametrize(
    ("size", "who"), [(4, True), *(pytest.param(*each, marks=slow) for each in [(2, True), (3, False)])]
)
def test_gradients_match_differences_in_the_tails(size, who):
    form, weights = by_pairs_form if size == 2 else by_recursion, np.linspace(1, 2, 2**size)

    def total(x):
        return weights @ form(x[:size, None], x[size:-2, None], x[-2], x[-1], who)

    function, far = jax.jit(jax.value_and_grad(total)), np.array([-9, 8, -7, 6, -1, 2])[:size]
    for name, shift, rho in [
        ("positive", 0, 0.3),
        ("opposite", far, 0.5),
        ("negative", 9, 0.1),
        ("opposite", -7, 0.95),
    ]:
        v, d = game_of(size, name)
        point = np.r_[v[:, 0] + shift, d[:, 0], -rho if size == 2 else rho, LOG_ODDS]
        differences = [(function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(point))]
        np.testing.assert_allclose(function(point)[1], differences, rtol=2e-4, atol=1e-4)
