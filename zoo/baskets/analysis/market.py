"""Demand under a change of prices or promotions on one trip, and on the trips that follow, by simulating it.

As in section 4.1, shoppers meet the prices that were observed, with average promotions, and arrive with their
average stock. Each trip keeps its covariates, and the demand of its week and its market. All scenarios
share their shocks, so later trips are simulated again only if the first basket changed. Whether a first pack is wanted
is counted by its probability, which removes most of the noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from zoo.backend.programs import on_every_core
from zoo.baskets.behaviour import Basket, Visit, smoothed_packs, some, spend
from zoo.baskets.checking.fitted import Budget, Shoppers
from zoo.baskets.density.parameters import Tastes
from zoo.errors import InputError, check_whole, choose_from


class Offer(NamedTuple):
    price: np.ndarray  # (product,): multiplies the first trip's
    promotion: np.ndarray | float = 0.0  # (promotion, product): is added to the first trip's
    compensated: bool = False  # the budget changes so that the old basket and the old savings are just affordable


class Demand(NamedTuple):
    """Averages over shoppers, as (draw, scenario, ...). Scenario 0 changes nothing."""

    packs: np.ndarray  # (trip, product)
    revenue: np.ndarray  # (trip, product)
    saved: np.ndarray  # (): the outside good on the first trip
    budget_binds: np.ndarray  # (): on the first trip


def groups(shoppers: Shoppers, by: str) -> tuple[list, np.ndarray]:
    """Labels, and (product, label): whether the product belongs."""
    if by not in ("product", "category"):
        raise InputError(f"by={by!r} cannot be used. {choose_from(by, ['product', 'category'])}")
    goods = shoppers.goods
    if by == "product":
        return list(goods.products), np.eye(len(goods.products))
    return goods.categories, goods.membership


def _counted(basket: Basket, visit: Visit) -> np.ndarray:
    """Packs and revenue, (2, product, shopper), with less noise and the same expectation."""
    packs = smoothed_packs(basket, visit)
    return np.stack([packs, packs * np.where(np.isfinite(visit.price), visit.price, 0)])


class Market:
    def __init__(
        self, fit: xr.DataTree, horizon: int, budget: Budget, draws: int | None, trips: int, seed: int
    ) -> None:
        check_whole("horizon", horizon, 1, 1000)
        check_whole("trips", trips, 1)
        self.fit = fit
        self.shoppers = shoppers = Shoppers(fit, draws=draws, seed=seed)
        self._horizon = horizon
        self._trips = trips
        self._seed = seed
        self._budgets = shoppers.budgets(budget)
        data = shoppers.data
        self._sizes = np.diff(shoppers.data.starts)
        offered = data.trip_weights @ np.isfinite(shoppers.price)
        self.promotion = np.tensordot(data.trip_weights, data.promotion, 1) / np.where(offered > 0, offered, 1)
        self._weight_so_far = np.cumsum(data.trip_weights)
        weights = data.trip_weights[data.starts[:-1]]
        spans = data.weeks[data.starts[1:] - 1] - data.weeks[data.starts[:-1]]
        usual = weights @ spans / (weights @ (self._sizes - 1)) if spans.any() else 1.0
        self._gaps = np.where(self._sizes > 1, spans / np.maximum(self._sizes - 1, 1), usual)
        self._log_stock = np.log(shoppers.average_stock)

    def _visits(self, draw: int) -> tuple[Tastes, list[Visit], np.ndarray]:
        """Shoppers for trips spread evenly through the weighted data. Only the first visit's stock is yet known."""
        shoppers = self.shoppers
        data = self.shoppers.data
        rng = np.random.default_rng([self._seed, draw])
        places = (np.arange(self._trips) + rng.random()) * self._weight_so_far[-1] / self._trips
        trips = np.searchsorted(self._weight_so_far, places, side="right") % len(data.time)
        household = data.household[trips]
        visits = []
        who = draw * len(shoppers.data.households) + household
        first = data.starts[household]
        log_stock = self._log_stock[:, who]
        previous_price = shoppers.previous_price[trips].T
        for step in range(self._horizon):
            rows = first + (trips - first + step) % self._sizes[household]
            price, covariates = (
                np.ascontiguousarray(values[rows].T) for values in (shoppers.price, data.covariates.values)
            )
            promotion = self.promotion[..., None] * np.isfinite(price)
            budget = self._budgets[household]
            shocks = shoppers.shocks_on(rows, slice(draw, draw + 1))
            visits.append(
                shoppers.shop.visit(rng, log_stock, price, promotion, covariates, budget, shocks, previous_price)
            )
            previous_price = price
        return shoppers.tastes_of(who), visits, self._gaps[household]

    def _later(self, tastes: Tastes, visits: list[Visit], packs: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """What is counted on the trips after the first, on which `packs` were bought: (2, trip, product, shopper)."""
        shop = self.shoppers.shop
        log_stock = visits[0].log_stock
        counts = np.empty((2, len(visits) - 1, *packs.shape))
        for at, visit in enumerate(visits[1:]):
            log_stock = shop.carried(tastes.decay, log_stock, shop.volume(packs), gap)
            basket = shop.buy(tastes, visit._replace(log_stock=log_stock))
            counts[:, at] = _counted(basket, visit)
            packs = basket.packs
        return counts

    def _one_draw(self, draw: int, offers: Sequence[Offer]) -> list[tuple]:
        shop = self.shoppers.shop
        tastes, visits, gap = self._visits(draw)
        before = visits[0]
        usual = shop.buy(tastes, visits[0])
        usual_later = self._later(tastes, visits, usual.packs, gap)
        spent = spend(usual.packs, before.price)
        usual_totals = usual_later.sum(axis=-1)

        def totals(visit: Visit, basket: Basket) -> tuple:
            first = _counted(basket, visit).sum(axis=-1)
            later = usual_totals
            # An extension's utility may remember the price, even where the basket stays as it was.
            is_changed = (basket.packs != usual.packs).any(axis=0) | (self.shoppers.extension is not None)
            if len(visits) > 1 and len(again := np.flatnonzero(is_changed)):
                their_visits = some([visit, visits[1]._replace(previous_price=visit.price), *visits[2:]], again)
                new = self._later(some(tastes, again), their_visits, basket.packs[:, again], gap[again])
                later = later + (new - usual_later[..., again]).sum(axis=-1)
            packs, revenue = np.concatenate([first[:, None], later], axis=1)
            return packs, revenue, visit.budget.sum() - first[1].sum(), basket.bound.sum()

        by_offer = [totals(before, usual)]
        for offer in offers:
            price = before.price * offer.price[:, None]
            more = np.broadcast_to(offer.promotion, self.promotion.shape)
            visit = before._replace(
                price=price,
                promotion=before.promotion + more[..., None] * np.isfinite(price) if more.any() else before.promotion,
                budget=before.budget + spend(usual.packs, price) - spent if offer.compensated else before.budget,
            )
            by_offer.append(totals(visit, shop.buy(tastes, visit)))
        return by_offer

    def demand(self, offers: Sequence[Offer], draws: Sequence[int] | None = None) -> Demand:
        by_draw = on_every_core(
            lambda draw: self._one_draw(draw, offers), range(self.shoppers.count) if draws is None else draws
        )
        return Demand(
            *(np.array([[values[at] for values in draw] for draw in by_draw]) / self._trips for at in range(4))
        )
