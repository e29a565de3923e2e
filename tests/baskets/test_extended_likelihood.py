"""What the extended model adds, against utility written out by hand and against simulated shoppers."""

import itertools
import math
from dataclasses import replace

import jax
import mpmath
import numpy as np
import pytest
from scipy.special import log_ndtr, logsumexp

from tests.baskets.test_likelihood import assert_equals_by_hand, random_blocks, trip_log_probs
from zoo import baskets
from zoo.baskets.behaviour import Shop, some
from zoo.baskets.density.blocks import common_blocks, cross_blocks
from zoo.baskets.density.options import Variant
from zoo.baskets.density.parameters import Tastes
from zoo.numerics.normal import normal_cdf_ratio

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
PAPER = {"spillover": "asymmetric", "order": "latent", "decay": "exponential"}


def awkward_data():
    """Categories of three and four products of uneven sizes, some not on offer, a long absence and a huge purchase."""
    rng = np.random.default_rng(1)
    trips, products, *_ = baskets.simulate(1, households=2, trips=7, categories=2, brands=4, specification="extended")
    trips = trips.assign(
        quantity=rng.poisson(0.4, len(trips)), time=trips["time"] ** 1.3 / 2 + 52 * (trips["time"] > 5)
    )
    trips.loc[20, "quantity"] = 50
    trips = trips[(trips["product"] != "x_1") & ((rng.random(len(trips)) > 0.1) | (trips.index == 20))]
    data = baskets.read(trips, products.assign(size=rng.choice([1.0, 1.5, 3.0], len(products))))
    assert {0, 1, 2, 3} <= set(((data.quantity > 0) @ data.catalogue.membership).ravel()) and np.isnan(data.price).any()
    return data


def all_blocks(data, variant):
    rng, blocks = np.random.default_rng(4), random_blocks(data, variant)
    common = {name: rng.uniform(0.3, 0.9, each.shape) for name, each in common_blocks(data.catalogue, variant).items()}
    common |= {name: rng.normal(0, 0.5, block.shape) for name, block in cross_blocks(data, variant).items()}
    return blocks | common | ({"log_shock_sd": blocks["log_shock_sd"] - 0.8} if variant.shock_scale else {})


def product_by_hand(own, data, variant, trip, at, index, held):
    """The shocks at which the utility of the packs bought equals that of one fewer, and of one more."""
    goods, price = data.catalogue, data.price[trip]
    category, size, packs = goods.category[at], goods.size[at], data.quantity[trip, at]
    changes, rivals = np.log(price) - goods.usual_log_price, (goods.category == category) & ~np.isnan(price)
    average = np.average(changes[rivals], weights=goods.price_weight[rivals])
    index += own.baseline[at] + own.promotion[:, at] @ data.promotion[trip, :, at] - goods.usual_log_price[at]
    index -= own.price_response[category] * changes[at] + own.switching[category] * (changes[at] - average)
    sd, usual = math.exp(own.log_shock_sd[category]), max(variant.translation, 1) * goods.usual_pack[category]

    def log_gain(pack, held=held):
        return math.log(math.log1p(size / (size * (pack - 1) + held)))

    first = -index - log_gain(1, usual) - (log_gain(1) - log_gain(1, usual)) / sd
    spacing = math.exp(own.stockpiling[category] * changes[at]) / sd
    low, high = (first + spacing * (log_gain(1) - log_gain(x)) if x else -np.inf for x in (packs, packs + 1))
    low, high = (each * math.hypot(1, own.trip_loading[category]) for each in (low, high))
    low, high = (-high, -low) if low > 0 else (low, high)
    return log_ndtr(high) + np.log(-np.expm1(log_ndtr(low) - log_ndtr(high)))


def category_by_hand(own, data, variant, trip, category, index, stock):
    """The average over every order of its products."""
    goods, held = data.catalogue, stock + variant.translation * data.catalogue.usual_pack[category]
    offered = np.flatnonzero((goods.category == category) & ~np.isnan(data.price[trip]))
    volumes = goods.size * data.quantity[trip]
    chances = {
        (at, more): product_by_hand(own, data, variant, trip, at, index, held + own.substitution[category] * more)
        for at in offered
        for more in {0, *volumes[offered]}
    }
    terms = []
    for order in itertools.permutations(offered):
        total, first_volume = 0.0, 0
        for at in order:
            total, first_volume = total + chances[at, first_volume], first_volume or volumes[at]
        terms.append(total)
    return logsumexp(terms) - math.log(len(terms))


def trip_by_hand(own, data, variant, trip, stock):
    promoted = own.order_promotion @ data.promotion[trip] @ data.catalogue.membership
    interest = own.order_baseline + own.order_stock * stock + promoted
    shared = data.covariates.values[trip] @ own.trip_effect if variant.trip_effects else np.zeros(2)
    for source in range(2) if variant.cross_effects else ():
        offered = (data.catalogue.category == source) & ~np.isnan(data.price[trip])
        causes = np.vstack([np.log(data.price[trip]) - data.catalogue.usual_log_price, data.promotion[trip]])
        averages = np.average(causes[:, offered], 1, data.catalogue.price_weight[offered])
        shared = shared + averages @ own.cross_effect[:, source]
    loadings = own.trip_loading / np.hypot(1, own.trip_loading)
    shocks, weights = np.polynomial.hermite_e.hermegauss(variant.trip_shock or 1)
    orders, terms = {"latent": [(0, 1), (1, 0)], "simultaneous": [(0, 1)]}.get(variant.order, [variant.order]), []
    for (shock, weight), order in itertools.product(zip(shocks, weights / weights.sum(), strict=True), orders):
        total, held = (
            math.log(weight) + (variant.order == "latent") * (interest - logsumexp(interest))[order[0]],
            +stock,
        )
        for category in order:
            sources = 2 / (1 + 1 / held) if variant.saturation else held  # the unit is the most-bought pack
            index = shared[category] + loadings[category] * shock + own.spillover[:, category] @ sources
            total += category_by_hand(own, data, variant, trip, category, index, stock[category])
            held[category] += data.volume[trip, category] * (variant.order != "simultaneous")
        terms.append(total)
    return logsumexp(terms)


@pytest.mark.parametrize(
    "options",
    [
        {"specification": "extended", "trip_shock": False, "signed_promotions": False},
        {"specification": "extended", "trip_shock": 3, "translation": 0, "order": ["y", "x"]},
        {"specification": "extended", "price_response": False, "decay": "linear", "order": "simultaneous"},
        {"specification": "paper", "price_response": True, "translation": 0.5, "spillover": "none"},
    ],
)
def test_each_trip_and_the_gradient_equal_the_sum_over_every_order_by_hand(options):
    data = awkward_data()
    variant = Variant.of(data, **PAPER | options)
    blocks = all_blocks(data, variant)
    if variant.season:
        blocks["week_effect"] = np.random.default_rng(5).normal(size=(len(data.calendar.weeks), 2))
        blocks["week_effect"][1] = -12, 9
    assert_equals_by_hand(blocks, data, variant, trip_by_hand)


def test_the_ratio_of_two_probabilities_and_its_gradient_hold_in_the_tails():
    both = jax.jit(jax.value_and_grad(normal_cdf_ratio, (0, 1)))
    with mpmath.workdps(60):
        for low, high in [(-45.0, -44.5), (-30.0, 2.0), (-0.3, 0.4), (0.0, 0.0), (7.0, 9.0), (1e15, 1e15)]:
            below, above = (mpmath.ncdf(min(each, 50)) for each in (low, high))
            slopes = [mpmath.npdf(min(low, 50)) / above, -mpmath.npdf(min(high, 50)) * below / above**2]
            value, gradient = both(low, high)
            np.testing.assert_allclose([value, *gradient], np.array([below / above, *slopes], dtype=float), rtol=1e-11)


@pytest.mark.parametrize(("order", "trip_shock"), [("latent", False), ("simultaneous", 15)])
def test_whole_baskets_occur_as_often_as_the_likelihood_says(order, trip_shock):
    """Each basket of up to two packs a product is given to a household of its own. Shoppers' trip shocks are normal."""
    listed, count = np.array(list(itertools.product(range(3), repeat=4))), 400_000
    trips, products, *_ = baskets.simulate(0, households=81, trips=1, categories=2, brands=3, specification="extended")
    trips = trips[~trips["product"].isin(["y_2", "y_3"])].drop(columns="other_lines")
    trips = trips.assign(
        quantity=listed.ravel(), price=np.tile([2.0, 3, 2.5, 2], 81), feature=np.tile([1, 0, 1, 0], 81)
    )
    data = baskets.read(trips, products.assign(size=[1, 2, 1, 1, 1, 1]), starting_stock={"x": 0.4, "y": 1.0})
    covariates = data.covariates._replace(terms=["size"], spread=np.ones(1), values=np.full((81, 1), 0.7))
    data = replace(
        data, catalogue=replace(data.catalogue, usual_log_price=np.log([3, 2.5, 2.5, 2.4])), covariates=covariates
    )
    variant = Variant.of(data, **PAPER | {"order": order}, specification="extended", trip_shock=trip_shock)
    one = {name: each[..., :1] if each.shape[-1] == 81 else each for name, each in all_blocks(data, variant).items()}
    one |= {"baseline": np.full((4, 1), 1.3), "spillover": np.array([[0.4], [-0.3]]), "substitution": np.array([1.5])}
    everyone = {
        name: each
        if name in common_blocks(data.catalogue, variant) | cross_blocks(data, variant)
        else each.repeat(81, -1)
        for name, each in one.items()
    }
    chance = np.exp(jax.jit(lambda blocks: trip_log_probs(blocks, data, variant))(everyone))

    shop, tastes = Shop(data.catalogue, variant), Tastes.of(one, data.catalogue, variant)
    met = np.log(data.starting_stock[0]), data.price[0], data.promotion[0], covariates.values[0], np.array(1e4)
    visit = shop.visit(np.random.default_rng(0), *(each[..., None].repeat(count, -1) for each in met))
    packs = shop.buy(some(tastes, np.zeros(count, dtype=int)), visit).packs
    share = np.bincount(3 ** np.arange(4)[::-1] @ packs[:, (packs < 3).all(axis=0)].astype(int), minlength=81) / count
    assert chance.sum() > 0.5 and np.all(np.abs(share - chance) < 4.5 * np.sqrt(chance / count) + 2 / count)
