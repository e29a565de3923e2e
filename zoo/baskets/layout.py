"""Trips arranged so that the likelihood computes each distinct probability once, in dense arrays.

A category's probability depends on which of the trip's *bought* categories came before it: its context.
A segment is a few slots for trips on which one household bought the same categories, and a lane is one category
of a segment in one context. So a lane needs one copy of the parameters, and arrays end with (slot, lane).
A product that is bought, absent or padding has a price that nobody would pay, so the dense arrays hold only the
chance of buying nothing, and purchases are listed apart.
"""

from typing import NamedTuple

import numpy as np

from zoo.baskets import orders
from zoo.baskets.catalogue import Catalogue
from zoo.baskets.parameters import RESERVE, Variant
from zoo.baskets.stock import Moments, Purchases, purchases_and_moments
from zoo.hierarchical.blocks import group_by_size, segments

_NEVER = 1e15  # a log price


class Trips(NamedTuple):
    """In order of household and time."""

    household: np.ndarray
    weeks: np.ndarray
    quantity: np.ndarray
    price: np.ndarray
    promotion: np.ndarray
    scored: np.ndarray  # the others only add to the stock


class Offers(NamedTuple):
    """Arrays that broadcast together."""

    taste: np.ndarray  # flat positions in (product, household)
    size: np.ndarray
    log_price: np.ndarray
    promotion: np.ndarray  # with a first axis of promotions


class Ordered(NamedTuple):
    """The segments whose probability is a sum over orders."""

    household: np.ndarray  # (segment,)
    moments: Moments  # (category, slot, segment)
    promoted: np.ndarray  # (promotion, category, slot, segment): summed over the category's products
    steps: np.ndarray  # (step, slot, segment): flat positions in (slot, lane)


class Layout(NamedTuple):
    purchases: Purchases
    reserve: np.ndarray | None
    moments: Moments  # (1 + source, slot, lane): the lane's own stock, and those that spill over to it
    pair: np.ndarray  # (source, 1, lane): flat positions in (source, target, household)
    just_bought: np.ndarray  # (source, slot, lane)
    shelves: list[Offers]  # (product, slot, lane), for runs of lanes with about as many products
    bought: Offers  # (purchase,)
    quantity: np.ndarray
    place: np.ndarray  # the purchases' flat positions in (slot, lane)
    plain: np.ndarray  # (category, segment): the lanes of the segments that need no sum over orders
    ordered: Ordered | None
    position: np.ndarray  # each scored trip's flat position in (slot, segment), plain segments first


def _contexts(bought: np.ndarray, order: str | tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Each lane's segment and category, and the categories before it as (lane, category)."""
    count, categories = bought.shape
    if order != "latent":
        rank = np.zeros(categories) if isinstance(order, str) else np.argsort(order)
        category, segment = np.divmod(np.arange(bought.size), count)
        return segment, category, rank < rank[category, None]
    bits = 1 << np.arange(categories)
    others = bought @ bits & ~bits[:, None]
    category, segment, before = np.nonzero(np.arange(2**categories) & ~others[..., None] == 0)
    return segment, category, before[:, None] & bits > 0


def _offers(trips: Trips, goods: Catalogue, homes: int, trip: np.ndarray, product: np.ndarray) -> Offers:
    taste = product * homes + trips.household[trip[:1] if trip.ndim > 1 else trip]
    promotion = np.moveaxis(trips.promotion[trip, :, product], -1, 0)
    return Offers(taste, goods.size[product], np.log(trips.price[trip, product]), promotion)


def _shelf(trips: Trips, goods: Catalogue, homes: int, trip: np.ndarray, category: np.ndarray) -> Offers:
    """What was passed over, on the trips (slot, lane)."""
    products = np.bincount(goods.category)[category]
    within = np.arange(products.max())[:, None, None]
    product = np.searchsorted(goods.category, category) + within * (within < products)
    offers = _offers(trips, goods, homes, trip, product)
    real = (within < products) & (trip >= 0) & (trips.quantity[trip, product] == 0) & ~np.isnan(offers.log_price)
    return offers._replace(log_price=np.where(real, offers.log_price, _NEVER))


def arrange(trips: Trips, starting_stock: np.ndarray, goods: Catalogue, variant: Variant) -> Layout:
    (homes, categories), volume = starting_stock.shape, goods.volume(trips.quantity)
    scored, matters = np.flatnonzero(trips.scored), (volume > 0) & (variant.order == "latent")
    rows = segments(np.c_[matters, trips.household][scored])
    slots, position = np.where(rows >= 0, scored[rows], -1), np.empty(len(scored), dtype=int)
    position[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
    purchases, moments = purchases_and_moments(trips.household, trips.weeks, volume, starting_stock)

    def moments_of(category: np.ndarray, trip: np.ndarray) -> Moments:
        at = category[:, None], np.where(trip >= 0, trip, trip[0])
        return Moments(moments.series[at][:, :1], moments.latest[at], moments.elapsed[at])

    segment, category, before = _contexts(matters[slots[0]], variant.order)
    runs = group_by_size(np.bincount(goods.category)[category] * len(slots))
    segment, category, before = (each[np.concatenate(runs)] for each in (segment, category, before))
    trip, lanes = slots[:, segment], np.arange(len(segment))
    runs = np.split(lanes, np.cumsum([len(run) for run in runs])[:-1])
    stocks = (category + np.arange(1 if variant.spillover == "none" else categories)[:, None]) % categories
    slot, lane, product = np.nonzero(
        (trips.quantity > 0)[trip] & (trip >= 0)[..., None] & (goods.category == category[:, None])
    )

    plain, ordered = int(np.sum(~matters[slots[0]].any(axis=1))), None
    first = np.zeros((categories, plain), dtype=int)
    first[category[segment < plain], segment[segment < plain]] = lanes[segment < plain]
    if (summed := slots[:, plain:]).size:
        bits = 1 << np.arange(categories)
        lane_of = np.zeros((slots.shape[1], categories, 2**categories), dtype=int)
        lane_of[segment, category, before @ bits] = lanes
        decided, following = np.array(orders.steps(categories)).T[..., None]
        steps = lane_of[np.arange(plain, slots.shape[1]), following, decided & matters[summed[0]] @ bits]
        ordered = Ordered(
            trips.household[summed[0]],
            moments_of(np.arange(categories)[:, None], summed),
            (trips.promotion @ goods.membership)[summed].transpose(2, 3, 0, 1),
            steps[:, None] + len(lanes) * np.arange(len(slots))[:, None],
        )
    return Layout(
        purchases,
        RESERVE * goods.usual_pack if variant.linear else None,
        moments_of(stocks, trip),
        ((stocks[1:] * categories + category) * homes + trips.household[trip[0]])[:, None],
        volume[trip, stocks[1:, None]] * before[lanes, stocks[1:, None]],
        [_shelf(trips, goods, homes, trip[:, run], category[run]) for run in runs],
        _offers(trips, goods, homes, trip[slot, lane], product),
        trips.quantity[trip[slot, lane], product].astype(float),
        slot * len(lanes) + lane,
        first,
        ordered,
        position,
    )
