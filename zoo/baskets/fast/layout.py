"""Trips arranged so that the likelihood computes each distinct probability once, in dense arrays.

A category's probability depends on which of the trip's *bought* categories came before it: its context. Spillovers are
summed once for each stage, which is a trip with some of its bought categories decided. A lane is a few slots for one
household's contexts of one category. So a lane needs one copy of the parameters, and arrays end with (slot, lane).
Under substitution, a category has a lane for each of its bought products, which is taken to be the first bought.
A product that is bought, absent or padding has a price that nobody would pay, so the dense arrays hold only the
chance of buying nothing, and purchases are listed apart.
"""

from typing import NamedTuple

import numpy as np

from zoo.baskets.data.catalogue import Catalogue
from zoo.baskets.density import orders
from zoo.baskets.density.history import Trips
from zoo.baskets.density.options import LEAST_STOCK, Variant
from zoo.baskets.fast.many_orders import Blocks, in_blocks
from zoo.baskets.fast.stock import Moments, Purchases, purchases_and_moments
from zoo.hierarchical.blocks import chunked, group_by_size

_NEVER = 1e15  # a log price
_COST_BESIDE_DEAR_SLOTS = 0.5  # of a lane: substitution doubles the work in a slot, so padding matters more
_FEW = 3  # categories: up to here, the sum over orders is quickest in logarithms


class Offers(NamedTuple):
    """Arrays that broadcast together."""

    taste: np.ndarray  # flat positions in (product, household)
    series: np.ndarray  # flat positions in (category, household)
    shock: np.ndarray  # flat positions in (market, product)
    size: np.ndarray
    reference_gain: np.ndarray
    log_price: np.ndarray
    change: np.ndarray  # the log of the price over the usual one
    promotion: np.ndarray  # with a first axis of promotions


class Shelf(NamedTuple):
    """What was passed over in a run of lanes with about as many products."""

    offers: Offers  # (product, slot, lane)
    first_volume: np.ndarray | None  # (slot, lane): of the product bought first, if these lanes have one
    others_bought: np.ndarray  # (lane,): how many further products were bought


class Stages(NamedTuple):
    """A segment is a few slots for one household's stages."""

    moments: Moments  # (category, slot, segment)
    just_bought: np.ndarray  # (category, slot, segment)
    usual_pack: np.ndarray  # (category, 1, 1)
    pair: np.ndarray  # (source, target, 1, segment): flat positions in (source, target, household)
    place: np.ndarray  # (slot, lane): flat positions in (category, slot, segment)


class Ordered(NamedTuple):
    """The trips whose probability is a sum over orders, as (trip,), or with `blocks` as (block, place)."""

    household: np.ndarray  # like those below, with an axis of categories before the last
    moments: Moments
    promoted: np.ndarray  # with a first axis of promotions, each summed over the category's products
    contexts: np.ndarray  # (step, trip), or (row, place): flat positions in (slot, lane)
    blocks: Blocks | None


class WholeTrips(NamedTuple):
    """What is computed once for a trip, and then given to its lanes."""

    week: np.ndarray  # (trip, category): flat positions in (week, category)
    category_offers: np.ndarray  # (trip, cause and category)
    in_lanes: np.ndarray  # (slot, lane): flat positions in (trip, category)


class Layout(NamedTuple):
    purchases: Purchases
    floor: np.ndarray | None  # (category,): where linear decay stops
    moments: Moments  # (slot, lane)
    translation: np.ndarray  # (lane,)
    stages: Stages | None  # if there are spillovers
    covariates: np.ndarray  # (term, slot, lane)
    price_index: np.ndarray  # (slot, lane): the category's average of the log price over the usual one
    shelves: list[Shelf]
    bought: Offers  # (purchase,)
    quantity: np.ndarray
    earlier_volume: np.ndarray  # of the lane's first purchase, or 0 for that purchase itself
    place: np.ndarray  # the purchases' flat positions in (slot, lane)
    firsts: np.ndarray  # (first product, sum): lanes to be summed, or -1. The sums are numbered after the lanes
    plain: np.ndarray  # (category, trip): flat positions in (slot, lane), for the trips that need no sum over orders
    ordered: Ordered | None
    trips: WholeTrips
    position: np.ndarray  # where each scored trip stands, when those that are plain come first


def _stages(bought: np.ndarray, order: str | tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each stage's trip, and as (stage, category) what has been bought by then and what may be decided next.

    Under a latent order, a stage's number within its trip has a bit for each bought category.
    """
    rank = np.arange(bought.shape[1]) if isinstance(order, str) else np.argsort(order)
    earlier = bought.astype(int) @ (rank[:, None] < rank)
    counts = 2 ** bought.sum(axis=1) if order == "latent" else 1 + bought.sum(axis=1)
    trip = np.arange(len(bought)).repeat(counts)
    number = (np.arange(len(trip)) - np.searchsorted(trip, trip))[:, None]
    if order == "latent":
        before = bought[trip] & (number >> earlier[trip] & 1 == 1)
        return trip, before, ~before
    return trip, bought[trip] & (earlier[trip] < number), earlier[trip] == number


class _Lanes(NamedTuple):
    segment: np.ndarray  # of contexts
    rank: np.ndarray  # which of the bought products came first, or -1
    bought: np.ndarray  # how many products were bought, or 0 without substitution


def _lanes(bought: np.ndarray, cells: np.ndarray) -> tuple[_Lanes, list[np.ndarray]]:
    """The lanes and their runs, from the products that each segment bought and the cells that it holds."""
    segment = np.arange(len(bought)).repeat(bought.clip(1))
    rank = np.where(bought[segment] > 0, np.arange(len(segment)) - np.searchsorted(segment, segment), -1)
    kinds = [kind for kind in (np.flatnonzero(rank < 0), np.flatnonzero(rank >= 0)) if len(kind)]
    runs = [kind[run] for kind in kinds for run in group_by_size(cells[segment[kind]])]
    order = np.concatenate(runs)
    ends = np.cumsum([len(run) for run in runs])[:-1]
    return _Lanes(segment[order], rank[order], bought[segment[order]]), np.split(np.arange(len(order)), ends)


def _sums(lanes: _Lanes) -> tuple[np.ndarray, np.ndarray]:
    """The lanes to sum in each segment with several purchases, and where each segment's probability then stands."""
    places = np.full((max(lanes.bought.max(), 1), lanes.segment.max() + 1), -1)
    places[lanes.rank.clip(0), lanes.segment] = np.arange(len(lanes.rank))
    several = (places[1:] >= 0).any(axis=0)
    return places[:, several], np.where(several, len(lanes.rank) + np.cumsum(several) - 1, places[0])


class _OnOffer:
    """Looks up what was on offer."""

    def __init__(self, trips: Trips, goods: Catalogue, variant: Variant, homes: int) -> None:
        self._trips = trips
        self._goods = goods
        self._homes = homes
        self._gains = variant.reference_gains(goods)
        self._changes, self.price_index = goods.price_changes(trips.price)

    def offers(self, trip: np.ndarray, product: np.ndarray) -> Offers:
        trips = self._trips
        category = self._goods.category[product]
        household = trips.household[trip[:1] if trip.ndim > 1 else trip]
        change = self._changes[trip, product]
        return Offers(
            product * self._homes + household,
            (category[:1] if trip.ndim > 1 else category) * self._homes + household,
            trips.market[trip] * len(self._gains) + product,
            self._goods.size[product],
            self._gains[product],
            np.log(trips.price[trip, product]),
            change,
            np.moveaxis(trips.promotion[trip, :, product], -1, 0),
        )

    def passed_over(self, trip: np.ndarray, category: np.ndarray) -> Offers:
        """On the trips (slot, lane)."""
        products = np.bincount(self._goods.category)[category]
        within = np.arange(products.max())[:, None, None]
        product = np.searchsorted(self._goods.category, category) + within * (within < products)
        offers = self.offers(trip, product)
        not_bought = self._trips.quantity[trip, product] == 0
        real = (within < products) & (trip >= 0) & not_bought & ~np.isnan(offers.log_price)
        return offers._replace(log_price=np.where(real, offers.log_price, _NEVER))


def _filled(slots: np.ndarray) -> np.ndarray:
    """Padding repeats the first slot."""
    return np.where(slots >= 0, slots, slots[0])


def _moments_in(slots: np.ndarray, category: np.ndarray, moments: Moments) -> Moments:
    return Moments(
        moments.series[category, slots[:1]], moments.latest[category, slots], moments.elapsed[category, slots]
    )


def _spilling(
    trips: Trips, goods: Catalogue, homes: int, moments: Moments, trip: np.ndarray, before: np.ndarray, wanted: tuple
) -> Stages:
    """From each stage's trip and what was bought before it. `wanted` is the stage and category of each (slot, lane)."""
    used = np.unique(wanted[0])
    position = np.arange(before.shape[1])[:, None, None]
    rows = chunked(trips.household[trip[used]], len(position) / 2)  # a segment fetches a spillover for every pair
    stage = used[_filled(rows)]
    place = np.zeros(len(trip), dtype=int)
    place[stage[rows >= 0]] = np.flatnonzero(rows >= 0)
    return Stages(
        _moments_in(trip[stage], position, moments),
        goods.volume(trips.quantity)[trip[stage], position] * before[stage, position],
        goods.usual_pack[position],
        (position[..., None] * len(position) + position) * homes + trips.household[trip[stage[0]]],
        wanted[1] * stage.size + place[wanted[0]],
    )


def _ordered(
    trips: Trips, goods: Catalogue, moments: Moments, chosen: np.ndarray, first_stage: np.ndarray, standing: np.ndarray
) -> Ordered:
    """For the `chosen` trips, those that bought most categories first. `standing` is (stage, category)."""
    bought = goods.volume(trips.quantity)[chosen] > 0
    categories = standing.shape[1]
    blocks = None
    listed = np.argsort(~bought, axis=1, kind="stable")
    counts = bought.sum(axis=1)
    if categories <= _FEW:
        at = row_trips = np.arange(len(chosen))
        decided, following = np.array(orders.steps(categories)).T
    else:
        blocks, at, decided = in_blocks(counts, categories)
        row_trips = at[blocks.owner // categories]
        following = blocks.owner % categories
    stage = first_stage[row_trips] + decided[:, None] % 2 ** counts[row_trips]
    trip = chosen[at][..., None, :]
    category = listed[at].swapaxes(-1, -2)
    return Ordered(
        trips.household[trip],
        Moments(*(moment[category, trip] for moment in moments)),
        np.moveaxis((trips.promotion @ goods.membership)[trip, :, category], -1, 0),
        standing[stage, listed[row_trips, following[:, None]]],
        blocks,
    )


def arrange(
    trips: Trips, starting_stock: np.ndarray, starting_age: np.ndarray, goods: Catalogue, variant: Variant
) -> Layout:
    homes, categories = starting_stock.shape
    volume = goods.volume(trips.quantity)
    scored = np.flatnonzero(trips.scored)
    purchases, moments = purchases_and_moments(trips.household, trips.weeks, volume, starting_stock, starting_age)
    matters = (volume[scored] > 0) & (variant.order != "simultaneous")
    among_scored, before, is_next = _stages(matters, variant.order)
    stage_trip = scored[among_scored]
    stage, following = np.nonzero(is_next)

    substitutes = variant.substitution * np.isin(np.arange(categories), goods.with_several)
    products_bought = (((trips.quantity > 0) @ goods.membership).astype(int) * substitutes)[
        stage_trip[stage], following
    ]
    keys = (products_bought * categories + following) * homes + trips.household[stage_trip[stage]]
    rows = chunked(keys, _COST_BESIDE_DEAR_SLOTS) if variant.substitution else chunked(keys)
    lanes, runs = _lanes(products_bought[rows[0]], np.bincount(goods.category)[following[rows[0]]] * len(rows))
    slots = rows[:, lanes.segment]
    category = following[rows[0, lanes.segment]]
    trip = np.where(slots >= 0, stage_trip[stage[slots]], -1)
    firsts, lane_of = _sums(lanes)
    standing = np.zeros(is_next.shape, dtype=int)
    slot, segment = np.nonzero(rows >= 0)
    context = rows[slot, segment]
    standing[stage[context], following[context]] = slot * (len(category) + firsts.shape[1]) + lane_of[segment]

    slot, lane, product = np.nonzero(
        (trips.quantity > 0)[trip] & (trip >= 0)[..., None] & (goods.category == category[:, None])
    )
    place = slot * len(category) + lane
    quantity = trips.quantity[trip[slot, lane], product].astype(float)
    is_first = np.arange(len(place)) - np.searchsorted(place, place) == lanes.rank[lane]
    first_volume = np.bincount(place, is_first * quantity * goods.size[product], trip.size).reshape(trip.shape)

    counts = matters.sum(axis=1) * (variant.order == "latent")
    plain = np.flatnonzero(counts == 0)
    summed = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    first_stage = np.searchsorted(among_scored, np.arange(len(scored)))
    in_lanes = stage[_filled(slots)], category
    on_offer = _OnOffer(trips, goods, variant, homes)
    shelves = [
        Shelf(
            on_offer.passed_over(trip[:, run], category[run]),
            first_volume[:, run] if lanes.rank[run[0]] >= 0 else None,
            lanes.bought[run] - 1,
        )
        for run in runs
    ]
    whole_trips = WholeTrips(
        trips.week[:, None] * trips.scored[:, None] * categories + np.arange(categories),
        goods.category_offers(trips.price, trips.promotion).reshape(len(volume), -1),
        _filled(trip) * categories + category,
    )
    return Layout(
        purchases,
        LEAST_STOCK * goods.usual_pack if variant.linear else None,
        _moments_in(_filled(trip), category, moments),
        variant.translations(goods)[category],
        None if variant.spillover == "none" else _spilling(trips, goods, homes, moments, stage_trip, before, in_lanes),
        np.moveaxis(trips.covariates[trip], -1, 0),
        on_offer.price_index[trip, category],
        shelves,
        on_offer.offers(trip[slot, lane], product),
        quantity,
        first_volume[slot, lane] * ~is_first,
        place,
        firsts,
        np.ascontiguousarray(np.add.reduceat(standing, first_stage)[plain].T),  # these have one context a category
        _ordered(trips, goods, moments, scored[summed], first_stage[summed], standing) if len(summed) else None,
        whole_trips,
        np.argsort(np.r_[plain, summed]),
    )
