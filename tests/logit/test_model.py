"""Real fits, to simulated choices and to the example."""

import numpy as np
import pytest
from xlogit import MultinomialLogit

import zoo
from tests.fits import assert_recovered, prior_draws
from zoo import logit
from zoo.results.posterior import SAMPLE

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]


def test_the_default_recovers_the_population_and_passes_its_checks(quick_fit):
    table, truth = logit.simulate(households=150, brands=3)
    data = logit.read(table, "C(alternative) + price + feature")
    fit = quick_fit(logit.model, data)
    names = ["typical_utility", "taste_scale", "log_taste_scale"]
    assert_recovered(fit["posterior"], truth, names, prior_draws(logit.model, data))
    assert len(zoo.check(fit).flagged) <= 1


@pytest.mark.brief
def test_the_plain_logit_of_real_purchases_is_that_of_maximum_likelihood(quick_fit):
    data = logit.example()
    draws = quick_fit(logit.model, data, varying=[], method="normal_approximation", warmup=None)["posterior"]["utility"]
    rows, theirs = data.record.tables["table"], MultinomialLogit()
    terms = np.c_[np.eye(4)[np.arange(len(rows)) % 4, 1:], rows[["price", "display", "feature"]]]
    theirs.fit(
        terms, rows["chosen"], list(data.terms), rows["brand"], np.arange(len(rows)) // 4, num_hess=True, verbose=0
    )
    assert np.abs((draws.mean(SAMPLE) - theirs.coeff_) / theirs.stderr).max() < 0.5
    np.testing.assert_allclose(draws.std(SAMPLE), theirs.stderr, rtol=0.2)


@pytest.mark.brief
def test_instruments_undo_prices_that_follow_demand(quick_fit):
    rng = np.random.default_rng(0)
    table = logit.simulate(households=40, occasions=60, brands=2).table
    cell = 2 * (table["occasion"] - 1) + table.index % 2
    cost, demand, unpriced = rng.normal(size=(3, 120))[:, cell]
    price = 3 + 0.3 * cost + 0.3 * demand
    worth = -2 * price + 0.6 * demand + 0.3 * unpriced + rng.gumbel(size=len(table))
    table = table.assign(
        price=price, cost=cost, chosen=(worth.reshape(-1, 2).argmax(axis=1)[:, None] == [0, 1]).ravel()
    )

    naive = quick_fit(logit.model, logit.read(table), varying=[], method="normal_approximation", warmup=None)
    posterior = quick_fit(logit.model, logit.read(table, instruments="cost", market="occasion"))["posterior"]
    slope = posterior["typical_utility"].sel(utility_term="price")
    assert naive["posterior"]["utility"].sel(utility_term="price").mean() > -1.3
    assert abs(slope.mean() + 2) < 0.4 and 0.15 < slope.std() < 0.45
    assert max(posterior[f"{name}_persistence"].mean() for name in ("market", "price")) < 0.5  # and not at their spike
