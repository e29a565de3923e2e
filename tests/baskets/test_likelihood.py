import itertools
import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

from benchmarks.opponents import baskets_by_hand
from zoo import Extension, baskets
from zoo.baskets.behaviour import Shop, Visit, some
from zoo.baskets.density import mapping, orders
from zoo.baskets.density.blocks import blocks_of
from zoo.baskets.density.options import LEAST_STOCK, Variant
from zoo.baskets.density.parameters import Tastes

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]


@pytest.mark.parametrize(("price", "size", "stock", "index"), [(2, 1, 0.5, 1), (3, 2.5, 4, 2.2), (0.5, 0.3, 0.01, -1)])
def test_quantities_are_those_that_maximise_utility(price, size, stock, index):
    packs, count = np.arange(400), 40_000
    psi = np.exp(index + np.random.default_rng(0).normal(size=(count, 1)))
    chosen = np.argmax(psi * np.log(size * packs + stock) - price * packs, axis=1)
    chance = np.exp(baskets.quantity_log_prob(packs, price, size, stock, index))
    assert chance.sum() == pytest.approx(1, abs=1e-4)
    share = np.bincount(chosen, minlength=400)[:15] / count
    assert np.all(np.abs(share - chance[:15]) < 4.5 * np.sqrt(chance[:15] / count) + 1e-5)


def precisely(packs, price, size, stock, index):
    def margin(x):
        return mpmath.log(price) - mpmath.log(mpmath.log1p(size / (size * (x - 1) + stock))) - index

    low, high = margin(packs) if packs else -mpmath.inf, margin(packs + 1)
    return mpmath.log(mpmath.ncdf(high) - mpmath.ncdf(low))


@pytest.mark.parametrize("packs", [0, 1, 2, 50])
def test_values_and_gradients_hold_30_deviations_into_either_tail(packs):
    both = jax.jit(jax.value_and_grad(lambda point: baskets.quantity_log_prob(packs, *point)))
    with mpmath.workdps(600):
        for stock, index in itertools.product([1e-200, 0.7, 300.0], [-32.0, -8.0, 0.3, 8.0, 37.0]):
            point, nudge = [mpmath.mpf(each) for each in (2.0, 1.5, stock, index)], mpmath.mpf(10) ** -40
            exact = precisely(packs, *point)
            moved = [[each * (1 + nudge * (at == k)) for k, each in enumerate(point)] for at in range(4)]
            slopes = [float((precisely(packs, *each) - exact) / nudge) for each in moved]
            value, gradient = both(values := np.array(point, dtype=float))
            assert value == pytest.approx(float(exact), rel=1e-10, abs=1e-300)
            np.testing.assert_allclose(gradient * values, slopes, rtol=1e-8, atol=1e-12 * np.abs(slopes).max() + 1e-300)


def test_an_impossible_quantity_has_no_chance():
    assert np.all(baskets.quantity_log_prob(np.array([-1, 0.5]), 1, 1, 1, 0) == -np.inf)


@pytest.mark.parametrize("categories", [2, 3, 4, 5])
def test_the_recursion_equals_the_sum_over_all_orders(categories):
    rng, steps = np.random.default_rng(categories), orders.steps(categories)
    interest, log_probs = 3 * rng.normal(size=(categories, 4)), -5 * rng.exponential(size=(len(steps), 4))
    interest[0, 0], log_probs[:, 1] = 900, log_probs[:, 1] - 900
    terms = []
    for order in itertools.permutations(range(categories)):
        decided = np.cumsum([0, *(1 << each for each in order)])
        turns = [interest[order[at]] - np.logaddexp.reduce(interest[list(order[at:])]) for at in range(categories)]
        terms.append(sum(turns) + sum(log_probs[steps.index(step)] for step in zip(decided, order, strict=False)))
    found = jax.jit(orders.over_all_orders)(interest, log_probs)
    np.testing.assert_allclose(found, np.logaddexp.reduce(terms), rtol=1e-11)


def awkward_data(categories):
    """Uneven gaps, sizes and shelves, products not on offer, a long absence and a huge purchase."""
    rng = np.random.default_rng(1)
    trips, products, *_ = baskets.simulate(1, households=3, trips=9, categories=categories, brands=3)
    trips["quantity"] = rng.poisson(0.25, len(trips))
    trips["time"] = trips["time"] ** 1.3 / 2 + 52 * (trips["time"] > 6)
    trips.loc[20, "quantity"] = 50
    trips = trips[(trips["product"] != products["product"][0]) & ((rng.random(len(trips)) > 0.1) | (trips.index == 20))]
    return baskets.read(trips, products.assign(size=rng.choice([1.0, 1.5, 3.0], len(products))))


def random_blocks(data, variant):
    rng, spread = np.random.default_rng(2), {"spillover": 0.03, "order_stock": 0.1}
    shapes = {name: (*block.shape, len(data.households)) for name, block in blocks_of(data, variant).items()}
    return {
        name: spread.get(name, 0.5) * rng.normal(size=shape) + 2 * (name == "baseline")
        for name, shape in shapes.items()
    }


def trip_log_probs(blocks, data, variant, extension=None):
    values, position = mapping.trip_log_probs(data, variant, extension, blocks, slice(0, len(data.households)))
    return values[position]


def trip_by_hand(own, data, variant, trip, stock):
    """The paper's equations as they stand: a product of normal probabilities for every order."""
    goods, count = data.catalogue, len(stock)
    index = own.baseline + (own.promotion * data.promotion[trip]).sum(axis=0)
    interest = (
        own.order_baseline + own.order_stock * stock + own.order_promotion @ data.promotion[trip] @ goods.membership
    )
    listed = {"latent": itertools.permutations(range(count)), "simultaneous": [range(count)]}
    terms = []
    for order in listed.get(variant.order, [variant.order]):
        total, held = 0.0, stock.copy()
        for turn, category in enumerate(order):
            if variant.order == "latent":
                total += interest[category] - np.logaddexp.reduce(interest[list(order[turn:])])
            for at in np.flatnonzero((goods.category == category) & ~np.isnan(data.price[trip])):
                size, packs = goods.size[at], data.quantity[trip, at]
                margin = math.log(data.price[trip, at]) - index[at] - own.spillover[:, category] @ held
                low, high = (
                    margin - math.log(math.log1p(size / (size * (x - 1) + stock[category]))) if x else -np.inf
                    for x in (packs, packs + 1)
                )
                total += math.log(norm.sf(low) - norm.sf(high) if low > 0 else norm.cdf(high) - norm.cdf(low))
            held[category] += data.volume[trip, category] * (variant.order != "simultaneous")
        terms.append(total)
    return np.logaddexp.reduce(terms)


def by_hand(blocks, data, variant, one_trip=trip_by_hand):
    tastes, found = Tastes.of(blocks, data.catalogue, variant), []
    for trip, home in enumerate(data.household):
        rate, gap = blocks[variant.decay_site][:, home], data.weeks[trip] - data.weeks[trip - 1]
        if trip == data.starts[home]:
            age = np.median(np.diff(data.weeks)[np.diff(data.household) == 0]) if variant.aged_start else 0
            stock = data.starting_stock[home]
            stock = stock - np.exp(rate) * age if variant.linear else stock * expit(rate) ** age
        elif variant.linear:
            stock = np.maximum(stock + data.volume[trip - 1] - np.exp(rate) * gap, LEAST_STOCK)
        else:
            stock = (stock + data.volume[trip - 1]) * expit(rate) ** gap
        stock = np.maximum(stock, LEAST_STOCK * variant.linear)
        own = some(tastes, home)
        if "week_effect" in blocks:
            week = np.unique(data.weeks // 1).searchsorted(data.weeks[trip] // 1)
            own = own._replace(baseline=own.baseline + blocks["week_effect"][week, data.catalogue.category])
        found.append(one_trip(own, data, variant, trip, stock))
    return found


def assert_equals_by_hand(blocks, data, variant, one_trip):
    """Each trip's probability, by the plain likelihood and by its twin, and the gradient against differences."""
    rng = np.random.default_rng(3)

    def total(blocks):
        each = trip_log_probs(blocks, data, variant)
        return each.sum(), each

    gradient, each = jax.jit(jax.grad(total, has_aux=True))(blocks)
    np.testing.assert_allclose(each, by_hand(blocks, data, variant, one_trip), rtol=1e-9, atol=1e-12)
    plainly = jax.jit(lambda blocks: trip_log_probs(blocks, data, variant, Extension(baskets.utility)))(blocks)
    np.testing.assert_allclose(plainly, each, rtol=1e-9, atol=1e-12)
    for name, values in blocks.items():
        nudge = 1e-6 * rng.normal(size=values.shape)
        above, below = (
            sum(by_hand(blocks | {name: values + sign * nudge}, data, variant, one_trip)) for sign in (1, -1)
        )
        assert np.vdot(gradient[name], nudge) == pytest.approx((above - below) / 2, rel=1e-5, abs=1e-11), name


@pytest.mark.parametrize(
    ("categories", "spillover", "order", "decay"),
    [
        (3, "asymmetric", "latent", "exponential"),
        (2, "symmetric", "latent", "linear"),
        (3, "asymmetric", ["z", "x", "y"], "exponential"),
        (2, "asymmetric", "simultaneous", "exponential"),
        (1, "none", "latent", "exponential"),
    ],
)
def test_every_variant_equals_the_papers_equations_and_finite_differences(categories, spillover, order, decay):
    data = awkward_data(categories)
    variant = Variant.of(data, spillover, order, decay)
    assert_equals_by_hand(random_blocks(data, variant), data, variant, trip_by_hand)


def test_a_stock_below_the_smallest_float_keeps_its_effect():
    trips, products, *_ = baskets.simulate(0, households=1, trips=2, categories=1, brands=1)
    data = baskets.read(trips.assign(time=[0, 520], quantity=[1, 0], price=2.0), products, promotions=None)
    variant = Variant.of(data, "none", "latent", "exponential")

    def second(rate):
        blocks = {"baseline": jnp.zeros((1, 1)), "logit_retention": jnp.full((1, 1), rate)}
        return trip_log_probs(blocks, data, variant)[1]

    def expected(rate):
        return norm.logcdf(np.log(2) - np.log(-np.log(1.5) - 520 * np.log(expit(rate))))

    value, slope = jax.jit(jax.value_and_grad(second))(-4.0)
    assert value == pytest.approx(expected(-4.0), rel=1e-12)
    assert slope == pytest.approx((expected(-4 + 1e-6) - expected(-4 - 1e-6)) / 2e-6, rel=1e-6)


def test_whole_baskets_occur_as_often_as_the_likelihood_says():
    """Each basket of up to two packs a product is given to a household of its own, and all have the same tastes."""
    listed, count = np.array(list(itertools.product(range(3), repeat=3))), 400_000
    trips, products, *_ = baskets.simulate(0, households=len(listed), trips=1, brands=1)
    trips = trips.assign(quantity=listed.ravel(), price=np.tile([2.0, 3, 2.5], 27), feature=np.tile([1, 0, 1], 27))
    data = baskets.read(trips, products, starting_stock={"x": 0.4, "y": 1.0, "z": 0.7})
    variant, rng = Variant.of(data, "asymmetric", "latent", "exponential"), np.random.default_rng(0)
    one = {name: each[..., :1] for name, each in random_blocks(data, variant).items()}
    one |= {"baseline": np.zeros((3, 1)), "spillover": np.array([[0.5, -0.4, 0.1, 0.3, -0.6, 0.2]]).T}

    def copies(arrays, number):
        return [np.repeat(each, number, axis=-1) for each in arrays]

    chance = np.exp(
        jax.jit(lambda blocks: trip_log_probs(blocks, data, variant))(
            dict(zip(one, copies(one.values(), 27), strict=True))
        )
    )
    shelf = np.log(data.starting_stock[:1].T), data.price[:1].T, data.promotion[0, ..., None], np.array([1e4])
    visit = Visit(*copies(shelf, count), rng.normal(size=(3, count)), rng.gumbel(size=(3, count)))
    packs = (
        Shop(data.catalogue, variant)
        .buy(Tastes.of(dict(zip(one, copies(one.values(), count), strict=True)), data.catalogue, variant), visit)
        .packs
    )
    share = np.array([np.mean((each == packs.T).all(axis=1)) for each in listed])
    assert np.all(np.abs(share - chance) < 4.5 * np.sqrt(chance / count))


def test_the_hand_coded_sampler_has_the_same_likelihood():
    data = awkward_data(3)
    variant = Variant.of(data, "asymmetric", "latent", "exponential")
    blocks = random_blocks(data, variant)
    values = np.vstack([blocks[name] for name in baskets_by_hand.BLOCKS]).T.copy()
    theirs = baskets_by_hand.log_likelihoods(baskets_by_hand.arrange(data), values)
    np.testing.assert_allclose(theirs, np.bincount(data.household, by_hand(blocks, data, variant)), rtol=1e-9)
