import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from scipy import stats
from scipy.special import log_softmax, logsumexp

from zoo import audience
from zoo.audience.analysis.ratings import slot_ratings
from zoo.audience.behaviour import through_the_day
from zoo.audience.density import map_sites as frame
from zoo.audience.density.curvature import Squared, symmetric
from zoo.audience.fast.likelihood import log_likelihoods
from zoo.audience.likelihood import Terms, log_likelihood, other_kept

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
PERIODS, OPTIONS = ["19:45", "20:45", "21:00", "21:15"], ["A", "B", "other", "off"]
EVENINGS = {(1, "A"): "xxx", (1, "B"): "y.z", (2, "A"): "ww"}


@pytest.fixture(scope="module")
def every_history():
    """Of a day with a lead-in, and for the first nine viewers of a shorter one without."""
    shows = [
        (*key, PERIODS[at + 1], show) for key, each in EVENINGS.items() for at, show in enumerate(each) if show != "."
    ]
    first = itertools.product([*OPTIONS, "on"], OPTIONS, ["A", "other", "off"], OPTIONS)
    rows = [(viewer, 1, *each) for viewer, path in enumerate(first) for each in zip(PERIODS, path, strict=True)]
    second = itertools.product(["A", "other", "off"], repeat=2)
    rows += [(viewer, 2, *each) for viewer, path in enumerate(second) for each in zip(PERIODS[1:], path, strict=False)]
    viewing = pd.DataFrame(rows, columns=["viewer", "day", "period", "channel"])
    return audience.read(viewing, schedule=pd.DataFrame(shows, columns=["day", "channel", "period", "show"]))


def utilities(scale, viewers=1):
    rng, shapes = (
        np.random.default_rng(0),
        {"show": 4, "other_kept": 2, "off_period": 4, "off_hour": 2, "off_day": 2, "lead_in": 2, "channel": 2},
    )
    found = Terms(*(rng.normal(size=(shapes[name], viewers) if name in shapes else viewers) for name in Terms._fields))
    return found._replace(show=scale * found.show, other=scale * found.other, off_day=scale * found.off_day)


def by_the_equations(terms, day, path, best=None):
    """One viewer's log probability, with the schedule written out. `best` collects each period's inclusive value."""
    terms = Terms(*(each[..., 0] for each in terms))
    if path[0] == 4:
        return logsumexp(
            [by_the_equations(Terms(*(each[..., None] for each in terms)), day, [was, *path[1:]]) for was in range(3)]
        )
    off = terms.off_period + terms.off_hour[[0, 0, 1, 1]] + terms.off_day[day]
    total = log_softmax([*terms.lead_in, terms.other, off[0]])[path[0]] if day == 0 else 0.0
    for at, (before, choice) in enumerate(itertools.pairwise(path[: 4 - day])):
        utility = np.full(4, -np.inf)
        for channel, name in enumerate("AB"):
            shows = EVENINGS.get((day + 1, name), "...")
            if shows[at] != ".":
                under_way, second = shows[at] in shows[:at], shows == "xxx" and at == 1
                tuned = terms.stay + under_way * terms.continuing + second * terms.sampling
                utility[channel] = (
                    terms.channel[channel]
                    + terms.show["wxyz".index(shows[at])]
                    + (tuned if before == channel else under_way * terms.in_progress)
                )
        utility[2] = terms.other_kept[int(at != 1)] if before == 2 else terms.other
        utility[3] = off[at + 1] + (before == 3) * terms.off_stay
        total += log_softmax(utility)[choice]
        if best is not None:
            best.append(logsumexp(utility))
    return total


@pytest.mark.parametrize("scale", [1, 25])
def test_every_history_has_the_probability_of_the_equations(every_history, scale):
    terms, choices, slots = utilities(scale), every_history.choices, every_history.grid.slots()
    wide = Terms(*(np.repeat(each, choices.shape[-1], axis=-1) for each in terms))
    found = np.asarray(jax.jit(jax.vmap(log_likelihood, (-1, -1, None), -1))(wide.exp(), choices, slots))
    np.testing.assert_allclose(jax.jit(log_likelihoods)(wide, slots, choices), found.sum(axis=0), 1e-10, 1e-12)
    for day, viewer in np.argwhere(every_history.days_seen):
        assert found[day, viewer] == pytest.approx(
            by_the_equations(terms, day, choices[day, :, viewer]), rel=1e-10, abs=1e-12
        )
    assert not found[1, 9:].any()
    known = choices[0, 0] < 4
    assert np.exp([logsumexp(found[0, known]), logsumexp(found[1, :9])]) == pytest.approx([1, 1])
    rated = jax.jit(slot_ratings)(terms.exp(), slots, np.ones(1))
    for day, position, seen in [(0, 0, known), (0, 2, known), (1, 1, np.arange(len(known)) < 9)]:
        shares = np.bincount(choices[day, position + 1, seen], np.exp(found[day, seen]), 4)
        np.testing.assert_allclose(rated[day, position], 100 * shares, rtol=1e-8, atol=1e-12)
    assert not rated[1, 2].any()


def test_expected_utility_is_its_mean_over_histories(every_history):
    terms, expected = utilities(1), np.zeros(3)
    for path in every_history.choices[0].T[every_history.choices[0, 0] < 4]:
        expected += np.exp(by_the_equations(terms, 0, path, best := [])) * np.array(best)
    found = through_the_day(terms.exp(), every_history.grid.slots().at(0), lambda _, best: best())
    np.testing.assert_allclose(found[:, 0], expected)


def test_the_gradient_matches_differences_in_the_tails_too(every_history):
    def total(terms):
        return log_likelihoods(terms, every_history.grid.slots(), every_history.choices).sum()

    value, slope, rng = jax.jit(total), jax.jit(jax.value_and_grad(total)), np.random.default_rng(1)
    for scale in (1, 25):
        terms = utilities(scale, len(every_history.viewers))
        found, slopes = slope(terms)
        assert found == pytest.approx(float(value(terms)), rel=1e-12)
        for name, each in terms._asdict().items():
            step = 1e-5 * rng.normal(size=each.shape)
            above, below = (value(terms._replace(**{name: each + sign * step})) for sign in (1, -1))
            assert (above - below) / 2 == pytest.approx(np.vdot(getattr(slopes, name), step), rel=1e-5, abs=1e-10), name


def test_other_is_the_papers_wherever_that_cannot_turn_negative():
    channels, persistence = np.array([[0.01, 0.5, 1, 7]]).T, np.array([-30, -2, 0, 0.5, 6])
    found, safe = np.exp(other_kept(channels, persistence)), (channels >= 1) | (persistence >= 0)
    np.testing.assert_allclose(found[safe], (channels - 1 + np.exp(persistence))[safe])
    np.testing.assert_allclose(found[~safe], (channels * np.exp(persistence))[~safe])
    flat, unravel = ravel_pytree(np.broadcast_arrays(channels + 0.001, persistence + 0.001))
    total, step = (
        jax.jit(lambda flat: other_kept(*unravel(flat)).sum()),
        1e-8 * np.random.default_rng(0).normal(size=len(flat)),
    )
    assert (total(flat + step) - total(flat - step)) / 2 == pytest.approx(float(jax.grad(total)(flat) @ step), rel=1e-5)


def test_fixing_the_orientation_leaves_the_prior_of_the_map_alone():
    def draw(key):
        with handlers.seed(rng_seed=key):
            return frame.triangle("map", 4, 3, 0.35, 2.0), symmetric("curvature", 3, 0.2)

    turned, curvature = jax.device_get(jax.jit(jax.vmap(draw))(jax.random.split(jax.random.key(0), 4000)))
    plain = np.random.default_rng(0).normal(0, 0.35, turned.shape)
    for a, b in itertools.combinations_with_replacement(range(4), 2):
        assert stats.ks_2samp(*((each[:, a] * each[:, b]).sum(axis=1) for each in (turned, plain))).pvalue > 0.001
    slanted = np.ones(3) / np.sqrt(3)
    assert stats.ks_2samp(curvature[:2000, 0, 0], curvature[2000:] @ slanted @ slanted).pvalue > 0.001


@pytest.mark.parametrize("spread", [0.0, 0.3, 1.5])
def test_the_curvatures_density_and_coordinates(spread, x64):
    """At a spread of 0 all eigenvalues are equal, and at 1.5 some are nearly zero."""
    prior, lower = Squared(3, 0.2), np.tril_indices(3)
    free, change = spread * np.random.default_rng(0).normal(size=6) / 3, biject_to(prior.support)

    def density(free):
        return prior.log_prob(change(free)) + change.log_abs_det_jacobian(free, None)

    steps, (matrix, value) = (
        1e-6 * np.eye(6),
        jax.jit(jax.vmap(lambda at: (change(at), density(at))))(
            free + np.r_[1e-6 * np.eye(6), -1e-6 * np.eye(6), np.zeros((1, 6))]
        ),
    )
    slopes = (matrix[:6] - matrix[6:12])[:, *lower] / (2 * steps[0, 0])
    expected = stats.wishart(3, 0.04 * np.eye(3)).logpdf(matrix[-1]) + np.linalg.slogdet(slopes)[1]
    assert float(value[-1]) == pytest.approx(expected, abs=1e-4)
    np.testing.assert_allclose(jax.jit(jax.grad(density))(free), (value[:6] - value[6:12]) / 2e-6, rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(change.inv(matrix[-1]), free, atol=1e-8)
