"""The probabilities of ../likelihood.py, for many households at once. layout.py describes the arrays."""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.baskets.density.options import Variant
from zoo.baskets.density.orders import log_sum, over_all_orders
from zoo.baskets.density.packs import first_gain, last_and_next_gains, with_more
from zoo.baskets.density.parameters import Tastes
from zoo.baskets.fast.layout import Layout, Offers, Ordered, Shelf, Stages, WholeTrips
from zoo.baskets.fast.many_orders import over_many_orders
from zoo.baskets.fast.slots import in_slots
from zoo.baskets.fast.stock import log_stock
from zoo.numerics.arrays import reshaped, stored, take
from zoo.numerics.gathers import added_at
from zoo.numerics.logs import log
from zoo.numerics.normal import log_all_below, log_normal_between, normal_cdf_ratio
from zoo.numerics.quadrature import normal_nodes


class _Bounds(NamedTuple):
    """A first pack with the log gain G is bought if the product's own shock is above `margin - weight * G`."""

    margin: Array
    weight: Array | float

    def at(self, log_gain: Array) -> Array:
        return stored(self.margin - self.weight * log_gain)


def _bounds(tastes: Tastes, offers: Offers, variant: Variant, lift: Array) -> _Bounds:
    """`lift` is the part of the index that a category's products share. The trip's shock is taken off later."""
    own = functools.partial(in_slots, shape=lift.shape)
    usual = own(tastes.baseline, offers.taste)
    weight = 1.0
    if variant.shock_scale:
        weight = own(jnp.exp(-tastes.log_shock_sd), offers.series)  # type: ignore[assignment]
        usual += (1 - weight) * offers.reference_gain
    promoted = (own(by, offers.taste) * amount for by, amount in zip(tastes.promotion, offers.promotion, strict=True))
    margin = offers.log_price - sum(promoted, usual) - lift
    if variant.price_response or variant.shock_scale:
        margin += own(tastes.price_response + tastes.switching - 1, offers.series) * offers.change
    if variant.trip_shock:
        total_sd = own(tastes.total_sd, offers.series)
        return _Bounds(margin * total_sd, weight * total_sd)
    return _Bounds(margin, weight)


def _purchases(tastes: Tastes, layout: Layout, variant: Variant, log_held: Array, lift: Array, shock: Any) -> Array:
    """The log probability of each purchase's number of packs."""
    offers = layout.bought
    log_held = take(log_held, layout.place)
    if layout.earlier_volume.any():
        log_held = stored(with_more(log_held, take(tastes.substitution, offers.series) * layout.earlier_volume))
    bounds = _bounds(tastes, offers, variant, take(lift, layout.place))
    gains = last_and_next_gains(layout.quantity, offers.size, log_held)
    if variant.price_response:  # a lower price draws the bounds of further packs toward that of the first
        first, gains = stored((first_gain(offers.size, log_held), gains))
        spacing = jnp.exp(take(tastes.stockpiling, offers.series) * offers.change)
        gains = first + spacing * (gains[0] - first), first + spacing * (gains[1] - first)
    shift = shock * take(tastes.trip_loading, offers.series) if variant.trip_shock else 0.0
    return log_normal_between(*(bounds.at(gain) - shift for gain in gains))


def _passed_over(tastes: Tastes, shelf: Shelf, variant: Variant, log_held: Array, lift: Array, shock: Any) -> Array:
    """(slot, lane): the log probability of buying none of these and, if a product came first, of its coming first.

    With that product at the place u of a uniform order, each of the others comes before it with probability u. The
    integrand is a polynomial in u, so Gauss-Legendre quadrature is exact.
    """
    offers = shelf.offers
    bounds = _bounds(tastes, shelf.offers, variant, lift)
    shift = stored(shock * in_slots(tastes.trip_loading, offers.series[0], lift.shape)) if variant.trip_shock else 0.0
    before = bounds.at(stored(first_gain(offers.size, log_held))) - shift
    if shelf.first_volume is None:
        return log_all_below(before)
    counted = in_slots(tastes.substitution, offers.series[0], lift.shape) * shelf.first_volume
    log_held = stored(with_more(log_held, counted))
    after = bounds.at(stored(first_gain(offers.size, log_held))) - shift
    nodes, weights = np.polynomial.legendre.leggauss(-(-len(before) // 2))
    shortfalls = 1 - stored(normal_cdf_ratio(before, after))
    integral = jnp.zeros(())
    for place, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        others_later = weight * (1 - place) ** shelf.others_bought
        integral += others_later * functools.reduce(operator.mul, 1 - place * shortfalls)
    return log_all_below(after) + log(stored(integral))


def _lane_log_probs(
    tastes: Tastes, layout: Layout, variant: Variant, log_held: Array, lift: Array, shock: Any
) -> Array:
    """(slot, lane): the log probability of a category's quantities in one context, given the trip's shock."""
    ends = np.cumsum([shelf.offers.taste.shape[-1] for shelf in layout.shelves[:-1]], dtype=int)
    by_category = zip(layout.shelves, jnp.split(log_held, ends, axis=1), jnp.split(lift, ends, axis=1), strict=True)
    passed_over = [_passed_over(tastes, shelf, variant, held, own, shock) for shelf, held, own in by_category]
    lanes = jnp.concatenate(passed_over, axis=1)
    if not len(layout.place):
        return lanes
    chosen = _purchases(tastes, layout, variant, log_held, lift, shock)
    lanes = reshaped(added_at(reshaped(lanes, -1), layout.place, stored(chosen)), *lanes.shape)
    if not layout.firsts.size:
        return lanes
    places = layout.firsts.clip(0)[:, None] + lanes.shape[1] * np.arange(len(lanes))[:, None]
    return jnp.concatenate([lanes, log_sum(jnp.where(layout.firsts[:, None] >= 0, take(lanes, places), -jnp.inf))], 1)


def _interest(tastes: Tastes, ordered: Ordered, log_held: Array) -> Array:
    """The log of each category's weight in the order."""
    household, moments, promoted, *_ = ordered
    interest = take(tastes.order_baseline, moments.series) + take(tastes.order_stock, household) * jnp.exp(log_held)
    for effect, amount in zip(tastes.order_promotion, promoted, strict=True):
        interest += take(effect, household) * amount
    return stored(interest)


def _over_orders(layout: Layout, lanes: Array, interest: Array | None) -> Array:
    plain = take(lanes, layout.plain).sum(axis=0)
    if layout.ordered is None or interest is None:
        return plain
    blocks = layout.ordered.blocks
    log_probs = take(lanes, layout.ordered.contexts)
    summed = over_all_orders(interest, log_probs) if blocks is None else over_many_orders(blocks, interest, log_probs)
    return jnp.concatenate([plain, reshaped(summed, -1)[: len(layout.position) - len(plain)]])


def _spilled(tastes: Tastes, stages: Stages, variant: Variant, log_held: Array) -> Array:
    """(slot, lane): what the other categories add to the index."""
    sources = stored(variant.spilling(jnp.exp(log_held) + stages.just_bought, stages.usual_pack))
    return take((take(tastes.spillover, stages.pair) * sources[:, None]).sum(axis=0), stages.place)


def _with_demand_shocks(layout: Layout, shocks: Array) -> Layout:
    """The log price enters t(1) once besides d, so taking a shock off it is adding the shock to the index."""

    def shocked(offers: Offers) -> Offers:
        return offers._replace(log_price=offers.log_price - take(shocks, offers.shock))

    shelves = [shelf._replace(offers=shocked(shelf.offers)) for shelf in layout.shelves]
    return layout._replace(shelves=shelves, bought=shocked(layout.bought))


def _shared_by_households(tastes: Tastes, trips: WholeTrips, variant: Variant, week_effect: Array | None) -> Array:
    """(trip, category): what the calendar and the other categories' offers add to the index."""
    shift = jnp.zeros(trips.week.shape) if week_effect is None else take(week_effect, trips.week)
    if variant.cross_effects:  # all households have the first one's
        shift += jnp.matmul(trips.category_offers, tastes.cross_effect[..., 0].reshape(-1, shift.shape[1]))
    return shift


def arranged_log_probs(
    tastes: Tastes,
    layout: Layout,
    variant: Variant,
    demand_shock: Array | None = None,
    week_effect: Array | None = None,
) -> Array:
    """The log probability of each scored trip, in the layout's order.

    `demand_shock` is what each (market, product) adds to the index, if there are instruments, and `week_effect` is
    what each (week, category) adds.
    """
    layout = layout if demand_shock is None else _with_demand_shocks(layout, demand_shock)
    stages = layout.stages
    ordered = layout.ordered
    series = layout.moments.series
    wanted = [part.moments for part in (layout, stages, ordered) if part is not None]
    log_held, *others = log_stock(tastes.decay, layout.purchases, wanted, layout.floor)
    lift = jnp.zeros_like(log_held) if stages is None else _spilled(tastes, stages, variant, others[0])
    interest = None if ordered is None else _interest(tastes, ordered, others[-1])
    for effect, values in zip(tastes.trip_effect, layout.covariates, strict=False):  # the paper's model has none
        lift += in_slots(effect, series, lift.shape) * values
    if variant.switching:
        lift += in_slots(tastes.switching, series, lift.shape) * layout.price_index
    if variant.cross_effects or week_effect is not None:
        lift += take(_shared_by_households(tastes, layout.trips, variant, week_effect), layout.trips.in_lanes)
    log_held, lift = stored((with_more(log_held, layout.translation) if variant.translation else log_held, lift))

    def given(shock: Any) -> Array:
        return _over_orders(layout, _lane_log_probs(tastes, layout, variant, log_held, lift, shock), interest)

    if not variant.trip_shock:
        return given(0.0)
    shocks, log_weights = normal_nodes(variant.trip_shock)
    return log_sum(jax.vmap(given)(shocks) + log_weights[:, None])
