"""The sum over the orders of many categories, against a list of the orders."""

import itertools
from functools import partial

import jax
import numpy as np
import pytest

from tests.baskets.test_likelihood import awkward_data, by_hand, random_blocks, trip_log_probs
from zoo.backend.programs import compiled
from zoo.baskets.density.options import Variant
from zoo.baskets.fast.many_orders import in_blocks, over_many_orders

pytestmark = [pytest.mark.brief]
CATEGORIES = 5


def listed(interest, table, bought):
    """`table` is log L by (category, set before), and the first `bought` categories are those that it depends on."""
    total = []
    for order in itertools.permutations(range(CATEGORIES)):
        before = np.cumsum([0, *(1 << each for each in order[:-1])]) % 2**bought
        waiting = np.logaddexp.accumulate(interest[list(order[::-1])])
        total.append(interest.sum(axis=0) - waiting.sum(axis=0) + table[order, before].sum(axis=0))
    return np.logaddexp.reduce(total)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-11), (np.float32, 2e-4)])
def test_blocks_of_trips_equal_the_listed_orders_and_finite_differences_where_probabilities_underflow(dtype, tolerance):
    rng, bought = np.random.default_rng(0), [5, 3, 2, 2, 1]
    blocks, trips, contexts = in_blocks(np.repeat(bought, 64), CATEGORIES)
    assert len(blocks.block) > len(trips) == len(bought)
    interest, table = 3 * rng.normal(size=(5, CATEGORIES, 64)), -2 * rng.exponential(size=(5, CATEGORIES, 32, 64))
    table[0, ..., 0] -= 900  # an unlikely trip
    interest[1, 0, 0] = 900  # a category that always comes first
    table[2, :2, 0, 0] = -900  # two categories, each of which must follow the other
    interest[3, 0, 0], table[3, 0, 0, 0] = 400, -400  # the weights call for one order, and the quantities for another

    def rows(table):
        return table[*np.divmod(blocks.owner, CATEGORIES), contexts].astype(dtype)

    def expected(interest, table):
        return np.array(list(map(listed, interest, table, bought)))

    nudges = rng.normal(size=interest.shape), rng.normal(size=table.shape)
    with jax.enable_x64(dtype == np.float64):
        both = compiled(partial(jax.jvp, partial(over_many_orders, blocks)))
        value, slope = both((interest.astype(dtype), rows(table)), (nudges[0].astype(dtype), rows(nudges[1])))
    above, below = (expected(interest + step * nudges[0], table + step * nudges[1]) for step in (1e-5, -1e-5))
    assert value.dtype == dtype
    np.testing.assert_allclose(value, expected(interest, table), rtol=tolerance)
    np.testing.assert_allclose(slope, (above - below) / 2e-5, atol=1e-6 + 10 * tolerance)


@pytest.mark.usefixtures("x64")
def test_trips_among_four_categories_equal_the_papers_equations_and_finite_differences():
    data, rng = awkward_data(4), np.random.default_rng(0)
    variant = Variant.of(data, "asymmetric", "latent", "exponential")
    blocks = random_blocks(data, variant)

    def total(blocks):
        each = trip_log_probs(blocks, data, variant)
        return each.sum(), each

    gradient, each = compiled(jax.grad(total, has_aux=True))(blocks)
    np.testing.assert_allclose(each, by_hand(blocks, data, variant), rtol=1e-10)
    nudge = {name: 1e-6 * rng.normal(size=values.shape) for name, values in blocks.items()}
    above, below = (
        sum(by_hand({name: blocks[name] + sign * nudge[name] for name in blocks}, data, variant)) for sign in (1, -1)
    )
    assert sum(np.vdot(gradient[name], nudge[name]) for name in blocks) == pytest.approx((above - below) / 2, rel=1e-6)
