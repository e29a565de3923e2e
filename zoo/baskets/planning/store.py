"""A store's shoppers through some weeks, under one calendar after another.

A simulated shopper is a fitted household, drawn by its sampling weight, that repeats the trips which it made in a
random stretch of the fitted weeks, from the stock that it then had. So a rare visitor is as rare as it was. All
calendars share their shocks, and a trip is simulated again only if its week has an offer or the stock differs.
"""

from typing import NamedTuple

import numpy as np

from zoo.baskets.behaviour import Visit, smoothed_packs, some
from zoo.baskets.checking.fitted import Budget, Shoppers
from zoo.baskets.data.reading import Calendar, Data
from zoo.baskets.density.weeks import drawn_week_effects
from zoo.baskets.planning.offers import Offers


class _Trips(NamedTuple):
    """The first trip of every shopper, or the second of those who make one, and so on."""

    week: np.ndarray
    gap: np.ndarray  # until the shopper's next trip
    visit: Visit  # with no promotion, as are the last two
    packs: np.ndarray
    smoothed: np.ndarray


class _Stretches(NamedTuple):
    """Of the fitted trips, which are repeated end to end so that a stretch may be as long as need be."""

    rows: np.ndarray  # of the data
    times: np.ndarray
    begins: np.ndarray  # for each shopper, the time at which its stretch does
    first: np.ndarray  # the place of its first trip
    trips: np.ndarray

    @classmethod
    def of(cls, data: Data, household: np.ndarray, weeks: int, rng: np.random.Generator) -> "_Stretches":
        span = int(data.calendar.weeks[-1] + 1 - data.calendar.weeks[0])
        laps = weeks // span + 2
        lap = laps * data.household + np.arange(laps)[:, None]
        times = (data.weeks - data.calendar.weeks[0] + span * lap).ravel()
        order = np.argsort(times, kind="stable")
        begins = span * laps * household + rng.integers(span, size=len(household))
        first, end = np.searchsorted(times[order], [begins, begins + weeks])
        return cls(order % len(data.weeks), times[order], begins, first, end - first)


class Store:
    """For some of a fit's draws, with so many simulated shoppers in each."""

    def __init__(
        self,
        shoppers: Shoppers,
        calendar: Calendar,
        regular_price: np.ndarray,
        budget: Budget,
        draws: np.ndarray,
        simulated: int,
    ) -> None:
        data = shoppers.data
        shop = shoppers.shop
        rng = np.random.default_rng([shoppers.seed, *draws])
        weight_so_far = np.cumsum(data.trip_weights[data.starts[:-1]])
        evenly = (np.arange(simulated) + rng.random((len(draws), 1))) * weight_so_far[-1] / simulated
        household = np.searchsorted(weight_so_far, evenly.ravel(), side="right") % shoppers.size
        rows, times, begins, first, count = _Stretches.of(data, household, len(calendar.weeks), rng)
        order = np.argsort(-count, kind="stable")  # so that those who still shop are always the first
        household, first, count, begins = (values[order] for values in (household, first, count, begins))
        self._draw = np.arange(len(draws)).repeat(simulated)[order]
        draw = draws[self._draw]
        who = draw * shoppers.size + household

        self._shoppers = shoppers
        self._simulated = simulated
        self._shape = len(draws), len(calendar.weeks), len(regular_price)
        self._tastes = shoppers.tastes_of(who)
        self._trips: list[_Trips] = []
        self.usual_packs = np.zeros(self._shape)
        budgets = shoppers.budgets(budget)[household]
        week_effects = drawn_week_effects(shoppers.posterior, calendar, data, shoppers.seed)
        log_stock = shoppers.log_stocks[draw, rows[first % len(rows)]].T.astype(float)
        previous_price = np.full((len(regular_price), len(who)), np.nan)
        for step in range(count.max()):
            going = np.count_nonzero(count > step)
            at = first[:going] + step
            week = (times[at] - begins[:going]).astype(int)
            price = np.where(np.isnan(data.price[rows[at]].T), np.inf, regular_price[:, None])
            demand = np.zeros(price.shape)
            if week_effects is not None:
                demand += week_effects[draw[:going], week][:, shoppers.goods.category].T
            if data.instruments is not None and shoppers.demand_shocks is not None:
                demand += shoppers.demand_shocks[draw[:going], data.instruments.market[rows[at]]].T
            promotion = np.zeros((len(shoppers.goods.promotions), *price.shape))
            met = log_stock[:, :going], price, promotion, data.covariates.values[rows[at]].T, budgets[:going]
            visit = shop.visit(rng, *met, demand, previous_price[:, :going])
            basket = shop.buy(some(self._tastes, np.arange(going)), visit)
            gap = times[np.minimum(at + 1, len(times) - 1)] - times[at]
            self._trips.append(trips := _Trips(week, gap, visit, basket.packs, smoothed_packs(basket, visit)))
            self.usual_packs += self._by_week(np.arange(going), week, trips.smoothed)
            log_stock = shop.carried(self._tastes.decay[:, :going], visit.log_stock, shop.volume(basket.packs), gap)
            previous_price = price

    def _by_week(self, shoppers: np.ndarray, week: np.ndarray, packs: np.ndarray) -> np.ndarray:
        draws, weeks, _ = self._shape
        cell = self._draw[shoppers] * weeks + week
        totals = [np.bincount(cell, of_product, draws * weeks) for of_product in packs]
        return np.transpose(totals).reshape(self._shape) / self._simulated

    def packs(self, offers: Offers) -> np.ndarray:
        """(draw, week, product): what the average shopper buys."""
        shop = self._shoppers.shop
        has_offer = offers.is_special.any(axis=1)
        factor = np.where(offers.is_withdrawn, np.inf, 1 - offers.discount).T
        promotion = np.moveaxis(offers.promotion, 0, -1)
        total = self.usual_packs.copy()
        # A shopper differs from the usual one from the first changed basket on, or an extension's remembered price.
        differs = np.zeros(len(self._draw), dtype=bool)
        log_stock = np.empty(self._tastes.decay.shape)
        last_factor = np.ones((len(factor), len(differs)))
        for trips in self._trips:
            again = np.flatnonzero(differs[: len(trips.week)] | has_offer[trips.week])
            if not len(again):
                continue
            week = trips.week[again]
            usual = some(trips.visit, again)
            price = usual.price * factor[:, week]
            visit = usual._replace(
                log_stock=np.where(differs[again], log_stock[:, again], usual.log_stock),
                price=price,
                promotion=promotion[..., week] * np.isfinite(price),
                previous_price=usual.previous_price * last_factor[:, again],
            )
            tastes = some(self._tastes, again)
            basket = shop.buy(tastes, visit)
            total += self._by_week(again, week, smoothed_packs(basket, visit) - trips.smoothed[:, again])
            log_stock[:, again] = shop.carried(
                tastes.decay, visit.log_stock, shop.volume(basket.packs), trips.gap[again]
            )
            differs[again] |= (basket.packs != trips.packs[:, again]).any(axis=0) | bool(self._shoppers.extension)
            last_factor[:, again] = factor[:, week]
        return total
