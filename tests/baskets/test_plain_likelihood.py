"""The tuned likelihood, held to the plain one trip by trip."""

from functools import cache

import jax
import numpy as np
import pytest

from tests.fits import filled
from tests.plain import assert_gradient_equals_differences, first_draw, padded, tuned, with_gradient
from zoo import baskets
from zoo.baskets.likelihood import log_likelihood

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
SITES = ["baseline", "spillover", "log_promotion", "logit_retention"]
SITES += ["order_baseline", "order_stock", "order_promotion"]
plain = with_gradient(jax.vmap(log_likelihood, (0, 0, 0, None, None)))


@cache
def panel():
    """Three categories, with uneven numbers of trips, gaps and sizes, and products that are not always on offer."""
    (table, products, _, truth), rng = baskets.simulate(0, households=3, trips=8), np.random.default_rng(0)
    table = table[(table["time"] <= 5 + table["household"]) & (rng.random(len(table)) > 0.1)]
    table = table.assign(time=table["time"] ** 1.3, quantity=rng.poisson(0.3, len(table)), price=table["price"] / 10)
    data = baskets.read(table, products.assign(size=[1.0, 1.5, 2.0, 1.0, 3.0, 1.0]))
    assert np.isnan(data.price).any() and set((data.volume > 0).sum(axis=1)) == {0, 1, 2, 3} and data.quantity.max() > 1
    fit = filled("baskets", data, truth, specification="paper")
    sites = first_draw(fit, SITES)
    sites["log_promotion"] = sites["log_promotion"][:, data.catalogue.promotion_term]
    columns = {"quantity": data.quantity, "promotion": data.promotion, "gap": np.diff(data.weeks, append=0)}
    columns["gap"][data.starts[1:] - 1] = 0
    trips = {name: padded(values, data.household) for name, values in columns.items()}
    trips["price"] = padded(data.price, data.household, np.nan)
    return fit, sites, (trips, data.starting_stock, data.catalogue.size, data.catalogue.category)


def test_each_trip_has_the_plain_probability():
    fit, sites, rows = panel()
    values, observed = plain(sites, *rows)[1], ~np.isnan(rows[0]["price"]).all(axis=2)
    np.testing.assert_allclose(tuned(fit), values[observed], rtol=0, atol=1e-9)
    assert np.abs(values[~observed]).max() < 1e-12


def test_the_plain_gradient_equals_finite_differences():
    _, sites, rows = panel()
    assert_gradient_equals_differences(plain, sites, *rows)
