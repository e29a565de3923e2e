"""The likelihood of one household (equations 4 to 20). Its trips are the last axis of every array.

The x-th pack of a product is bought when its `utility`, plus the spillovers, plus a standard normal shock is above

    t(x) = log price - G(x),    G(x) = log log(1 + size / (size (x - 1) + stock)),    t(0) = -infinity

So x packs are bought when the shock lies between two bounds. The extended model has

    t(1) = log price - G0 - (G(1) - G0) / sd
    t(x) = t(1) + exp(stockpiling d) (G(1) - G(x)) / sd

where d is the log of the price over the usual one, G0 is `Variant.reference_gains`, and the stock includes the
translation. Products decided after the category's first purchase also have `substitution` times its volume in stock.
A category spills over with its stock and with what was just bought of it. A latent order of deciding is summed out.

fast/ has a twin of this file for the model without an extension, and the tests hold the two equal.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.baskets.data.catalogue import Catalogue
from zoo.baskets.density import orders
from zoo.baskets.density.options import LEAST_STOCK, Variant
from zoo.baskets.density.packs import first_gain, last_and_next_gains, with_more
from zoo.baskets.density.parameters import Tastes
from zoo.numerics.logs import log
from zoo.numerics.normal import log_all_below, log_normal_between, normal_cdf_ratio
from zoo.numerics.quadrature import normal_nodes

_NEVER = 1e15  # the bound of a product that is left out of a sum


class Trip(NamedTuple):
    """What a household meets on a trip, as `baskets.utility` gets it."""

    price: Any  # (product,), and the usual price for a product that is not on offer
    previous_price: Any  # (product,): on the household's trip before, or else the price now
    change: Any  # (product,): the log of the price over the usual one
    average_change: Any  # (product,): that of the product's category
    promotion: Any  # (promotion, product)
    covariates: Any  # (term,), or None without trip effects
    category_offers: Any  # (cause, category): the average change, and then each promotion; or None
    category: Any = None  # (product,): the position of each one's category


Utility = Callable[[Mapping[str, Any], Trip], Any]


def utility(sites: Mapping[str, Any], trip: Trip) -> Any:
    """Compute each product's log worth on a trip, before spillovers and shocks. A `zoo.Extension` can add to it.

    Parameters
    ----------
    sites
        One draw of the household's parameters, spelled out for each product or category, and an extension's by name.
    trip
        Its `price`, the `previous_price` on the household's trip before, and the log `change` from the usual price,
        each with a value for each product. It also has `promotion` (promotion, product), and each product's `category`.

    Returns
    -------
    Array
        A value for each product. The log price is taken from it afterwards.
    """
    category = trip.category
    value = sites["baseline"] + (sites["promotion"] * trip.promotion).sum(axis=0)
    value = value - (sites["price_response"] - 1)[category] * trip.change
    value = value - sites["switching"][category] * (trip.change - trip.average_change)
    if trip.covariates is not None:
        value = value + (sites["trip_effect"] * trip.covariates[:, None]).sum(axis=0)[category]
    if trip.category_offers is not None:
        value = value + (sites["cross_effect"] * trip.category_offers[:, :, None]).sum(axis=(0, 1))[category]
    return value


class Shopping(NamedTuple):
    """One household's trips in order of time. One that is padding offers nothing."""

    trips: Trip
    offered: Any  # (product, trip)
    quantity: Any  # (product, trip)
    volume: Any  # (category, trip)
    is_first: list  # for each category, (rank, product, trip): marks its first bought product, its second, and so on
    gap: Any  # (category, trip): the time since the trip before, or since the starting stock was held
    starting_stock: Any  # (category,)


def log_stocks(decay: Array, shopping: Shopping, least: np.ndarray | None) -> Array:
    """(category, trip), on arriving (equation 4). With a `least` stock the decay is linear, and stops there."""

    def trip(log_stock: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        gap, volume = now
        arriving = (
            log_stock + decay * gap if least is None else jnp.log(jnp.maximum(jnp.exp(log_stock) - decay * gap, least))
        )
        return with_more(arriving, volume), arriving

    return jax.lax.scan(trip, jnp.log(shopping.starting_stock), (shopping.gap.T, shopping.volume.T))[1].T


def _category_log_prob(
    margin: Array,
    log_held: Array,
    category: int,
    tastes: Tastes,
    shopping: Shopping,
    goods: Catalogue,
    variant: Variant,
) -> Array:
    """(trip,): of one category's quantities. `margin` is its products' log price less all that raises their worth."""
    products = np.flatnonzero(goods.category == category)
    size = goods.size[products, None]
    reference = variant.reference_gains(goods)[products, None]
    quantity = shopping.quantity[products]
    is_passed_over = shopping.offered[products] & (quantity == 0)
    spacing = jnp.exp(tastes.stockpiling[category] * shopping.trips.change[products])

    def bound(gain: Array) -> Array:
        return tastes.total_sd[category] * (
            margin - reference - (gain - reference) * jnp.exp(-tastes.log_shock_sd[category])
        )

    def first_bounds(log_held: Array) -> Array:
        return jnp.where(is_passed_over, bound(first_gain(size, log_held)), _NEVER)

    def purchases(log_held: Array) -> Array:
        first = first_gain(size, log_held)
        gains = last_and_next_gains(jnp.maximum(quantity, 1), size, log_held)
        between = log_normal_between(*(bound(first + spacing * (gain - first)) for gain in gains))
        return jnp.where(quantity > 0, between, 0.0).sum(axis=0)

    before = first_bounds(log_held)
    if not variant.substitution or len(products) == 1:
        return log_all_below(before) + purchases(log_held)

    def if_bought_first(is_first: Array) -> Array:
        """With that product at the place u of a uniform order, each of the others comes before it with the chance u."""
        log_more = with_more(log_held, tastes.substitution[category] * (is_first * size * quantity).sum(axis=0))
        after = first_bounds(log_more)
        shortfalls = 1 - normal_cdf_ratio(before, after)
        others_bought = ((quantity > 0) & ~is_first).sum(axis=0)
        nodes, weights = np.polynomial.legendre.leggauss(-(-len(products) // 2))  # exact, for a polynomial in u
        u = (nodes[:, None] + 1) / 2
        integrand = (1 - u) ** others_bought * math.prod(1 - u * shortfall for shortfall in shortfalls)
        return log_all_below(after) + log(weights / 2 @ integrand) + purchases(jnp.where(is_first, log_held, log_more))

    is_first = shopping.is_first[category]
    is_a_way = is_first.any(axis=1).at[0].set(True)  # the first also stands for buying nothing
    return orders.log_sum(jnp.where(is_a_way, jax.vmap(if_bought_first)(is_first), -jnp.inf))


def log_likelihood(
    tastes: Tastes, shopping: Shopping, demand: Array, utility: Utility, goods: Catalogue, variant: Variant
) -> Array:
    """The log probability of each trip's quantities, given the earlier ones.

    `demand` is what each (product, trip) gains from its market and its week.
    """
    log_stock = log_stocks(tastes.decay, shopping, LEAST_STOCK * goods.usual_pack if variant.linear else None)
    log_held = with_more(log_stock, variant.translations(goods)[:, None])
    of_trip = jax.vmap(lambda trip: utility(tastes.sites, trip._replace(category=goods.category)), -1, -1)
    margin = jnp.log(shopping.trips.price) - of_trip(shopping.trips) - demand
    earlier, steps = orders.contexts(len(goods.categories), variant.order)

    def given_shock(shock: Any) -> Array:
        by_context = []
        for category, decided in enumerate(earlier):
            sources = variant.spilling(
                jnp.exp(log_stock) + decided[..., None] * shopping.volume, goods.usual_pack[:, None]
            )
            spilled = (tastes.spillover[:, category, None] * sources).sum(axis=1)  # (context, trip)
            lift = spilled + (tastes.trip_loading / tastes.total_sd)[category] * shock
            own = partial(
                _category_log_prob, category=category, tastes=tastes, shopping=shopping, goods=goods, variant=variant
            )
            by_context.append(
                jax.vmap(own, (0, None))(margin[goods.category == category] - lift[:, None], log_held[category])
            )
        log_probs = jnp.concatenate(by_context)
        if variant.order != "latent":
            return log_probs.sum(axis=0)
        promoted = jnp.einsum("m,mpt,pc->ct", tastes.order_promotion, shopping.trips.promotion, goods.membership)
        interest = tastes.order_baseline[:, None] + tastes.order_stock * jnp.exp(log_stock) + promoted  # equation 17
        return orders.over_all_orders(interest, log_probs[steps])

    if not variant.trip_shock:
        return given_shock(0.0)
    # The nodes must not follow what was bought: the probabilities would then sum to over one at large loadings, and the
    # chains go there. Fixed nodes are a discrete shock, which is a proper model however few they are.
    shocks, log_weights = normal_nodes(variant.trip_shock)
    return orders.log_sum(jax.vmap(given_shock)(shocks) + log_weights[:, None])
