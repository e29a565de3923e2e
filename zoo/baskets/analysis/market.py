"""Demand under a change of prices or promotions on one trip, and on the trips that follow, by simulating it.

As in section 4.1, shoppers meet the prices that were observed, with average promotions, and arrive with their
average stock. All scenarios share their shocks, so only a shopper whose first basket would change is simulated
again. Whether a first pack is wanted is counted by its probability, which removes most of the noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr

from zoo.backend.programs import on_every_core
from zoo.baskets.households import Budget, Households
from zoo.baskets.parameters import Tastes
from zoo.baskets.shopping import Basket, Visit, some, spend, wanted
from zoo.errors import InputError, check_whole, choose_from

ASSUMES = "Prices and promotions are unrelated to demand shocks, and do not change who comes to the store or when."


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


def groups(homes: Households, by: str) -> tuple[list, np.ndarray]:
    """Labels, and (product, label): whether the product belongs."""
    if by not in ("product", "category"):
        raise InputError(f"by={by!r} cannot be used. {choose_from(by, ['product', 'category'])}")
    goods = homes.goods
    if by == "product":
        return list(goods.products), np.eye(len(goods.products))
    return goods.categories, goods.membership


class Market:
    def __init__(
        self, fit: xr.DataTree, horizon: int, budget: Budget, draws: int | None, trips: int, seed: int
    ) -> None:
        check_whole("horizon", horizon, 1, 1000)
        check_whole("trips", trips, 1)
        self.homes = homes = Households(fit, draws=draws, seed=seed)
        self._horizon, self._trips, self._seed, self._budgets = horizon, trips, seed, homes.budgets(budget)
        data, self._sizes = homes.data, np.diff(homes.data.starts)
        self.promotion = data.promotion.sum(axis=0) / np.isfinite(homes.price).sum(axis=0).clip(1)
        spans = data.weeks[data.starts[1:] - 1] - data.weeks[data.starts[:-1]]
        usual = spans.sum() / max(np.sum(self._sizes - 1), 1) or 1.0
        self._gaps = np.where(self._sizes > 1, spans / np.maximum(self._sizes - 1, 1), usual)
        self._log_stock = np.log(homes.average_stock)

    def _visits(self, draw: int) -> tuple[Tastes, list[Visit], np.ndarray]:
        """Shoppers for trips spread evenly through the data. Only the first visit's stock is yet known."""
        homes, data, rng = self.homes, self.homes.data, np.random.default_rng([self._seed, draw])
        trips = ((np.arange(self._trips) + rng.random()) * len(data.time) / self._trips).astype(int) % len(data.time)
        household, visits = data.household[trips], []
        who, first = draw * homes.count + household, data.starts[household]
        log_stock = self._log_stock[:, who]
        for step in range(self._horizon):
            price = np.ascontiguousarray(homes.price[first + (trips - first + step) % self._sizes[household]].T)
            promotion = self.promotion[..., None] * np.isfinite(price)
            shocks: tuple = rng.standard_normal(price.shape), rng.gumbel(size=log_stock.shape)
            visits.append(Visit(log_stock, price, promotion, self._budgets[household], *shocks))
        return homes.tastes_of(who), visits, self._gaps[household]

    def _counted(
        self, packs: np.ndarray, log_psi: np.ndarray, visit: Visit, products: np.ndarray | slice
    ) -> np.ndarray:
        """Packs and revenue of these products, (2, product, shopper), with less noise and the same expectation."""
        goods, price = self.homes.goods, visit.price[products]
        log_stock = np.maximum(visit.log_stock, -600)[goods.category[products]]  # any threshold keeps the expectation
        ahead = log_psi + np.log(np.log1p(goods.size[products, None] * np.exp(-log_stock))) - np.log(price)
        counted = packs - (ahead > 0) + ndtr(ahead - visit.shock[products])
        return np.stack([counted, counted * np.where(np.isfinite(price), price, 0)])

    def _play(self, tastes: Tastes, visits: list[Visit], gap: np.ndarray) -> tuple[np.ndarray, Basket]:
        """(2, trip, product, shopper), and the first basket."""
        shop, log_stock, baskets, counts = self.homes.shop, visits[0].log_stock, [], []
        for visit in visits:
            visit = visit._replace(log_stock=log_stock)
            baskets.append(basket := shop.buy(tastes, visit))
            counts.append(self._counted(basket.packs, basket.log_psi, visit, slice(None)))
            log_stock = shop.carried(tastes.decay, log_stock, shop.volume(basket.packs), gap)
        return np.stack(counts, axis=1), baskets[0]

    def _one_draw(self, draw: int, offers: Sequence[Offer]) -> list[tuple]:
        shop, goods, (tastes, visits, gap) = self.homes.shop, self.homes.goods, self._visits(draw)
        (usual, basket), before = self._play(tastes, visits, gap), visits[0]
        totals, spent = usual.sum(axis=-1), spend(basket.packs, before.price)
        found = [(*totals, before.budget.sum() - totals[1, 0].sum(), basket.bound.sum())]
        for offer in offers:
            more = np.broadcast_to(offer.promotion, self.promotion.shape)
            touched = np.flatnonzero((offer.price != 1) | more.any(axis=0))
            visit = before._replace(price=before.price * offer.price[:, None])
            log_psi, packs, changed = basket.log_psi[touched], basket.packs[touched], basket.bound.copy()
            dearer = spend(packs, visit.price[touched]) - spend(packs, before.price[touched])
            if more.any():
                visit = visit._replace(promotion=before.promotion + more[..., None] * np.isfinite(visit.price))
                log_psi = log_psi + np.einsum("mps,mp->ps", tastes.promotion[:, touched], more[:, touched])
                changed |= (shop.order(tastes, visit) != shop.order(tastes, before)).any(axis=0)
            visit = visit._replace(budget=before.budget + dearer * offer.compensated)
            own = goods.size[touched, None], visit.log_stock[goods.category[touched]]
            changed |= (wanted(log_psi - np.log(visit.price[touched]), *own) != packs).any(axis=0)
            changed |= spent + dearer > visit.budget

            moved, again = totals.copy(), np.flatnonzero(changed)
            recounted = self._counted(packs, log_psi, visit, touched)
            moved[:, 0, touched] += ((recounted - usual[:, 0, touched]) * ~changed).sum(axis=-1)
            their_visits = [some(each, again) for each in (visit, *visits[1:])]
            new, other = self._play(some(tastes, again), their_visits, gap[again])
            moved += (new - usual[..., again]).sum(axis=-1)
            found.append((*moved, visit.budget.sum() - moved[1, 0].sum(), other.bound.sum()))
        return found

    def demand(self, offers: Sequence[Offer], draws: Sequence[int] | None = None) -> Demand:
        found = on_every_core(
            lambda draw: self._one_draw(draw, offers), range(self.homes.draws) if draws is None else draws
        )
        return Demand(*(np.array([[each[at] for each in draw] for draw in found]) / self._trips for at in range(4)))
