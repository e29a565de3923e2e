"""A fit's households, draw by draw: their tastes, their stocks and their budgets."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from zoo import Draws
from zoo.baskets.behaviour import Shop, some
from zoo.baskets.data.reading import Data
from zoo.baskets.density.blocks import COMMON, CROSS
from zoo.baskets.density.demand_shocks import markets_of
from zoo.baskets.density.history import with_history
from zoo.baskets.density.options import Variant
from zoo.baskets.density.parameters import Tastes
from zoo.baskets.density.weeks import drawn_week_effects
from zoo.errors import InputError, check_number
from zoo.results.contents import check_model
from zoo.tables import find_labels

Budget: TypeAlias = float | Mapping[Any, float] | None


class Shoppers(Draws):
    """A shopper is one household in one draw. They are numbered draw by draw."""

    def __init__(self, fit: xr.DataTree, data: Data | None = None, draws: int | None = None, seed: int = 0) -> None:
        check_model(fit, "baskets")
        super().__init__(fit, data, draws, seed)
        self.goods = self.data.catalogue
        self.variant = Variant.of(self.data, **self.options)
        self.extension = self.options.get("extension")
        self.shop = Shop(self.goods, self.variant, self.extension and self.extension.utility)
        self.size = len(self.data.households)

    @cached_property
    def tastes(self) -> Tastes:
        """Of every shopper."""
        added = self.extension.blocks if self.extension else {}
        own, common = self.split(self.sites)
        blocks = {name: values.reshape(-1, *values.shape[2:]) for name, values in own.items()}
        blocks |= {name: common[name].repeat(self.size, axis=0) for name in (*COMMON, *CROSS, *added) if name in common}
        by_shopper = {name: np.ascontiguousarray(np.moveaxis(values, 0, -1)) for name, values in blocks.items()}
        return Tastes.of(by_shopper, self.goods, self.variant, added)

    @cached_property
    def previous_price(self) -> np.ndarray:
        """(trip, product)"""
        trips = with_history(self.data)
        return trips.previous_price[trips.scored]

    @cached_property
    def price(self) -> np.ndarray:
        """(trip, product), infinite if not on offer."""
        return np.where(np.isnan(self.data.price), np.inf, self.data.price)

    @cached_property
    def demand_shocks(self) -> np.ndarray | None:
        """(draw, market, product), or None without instruments."""
        markets = markets_of(self.data)
        return None if markets is None else markets.drawn_shocks(self.posterior, self.seed)

    @cached_property
    def week_effects(self) -> np.ndarray | None:
        """(draw, week, category), or None without a season or weekly shocks."""
        return drawn_week_effects(self.posterior, self.data.calendar, self.data.fitted, self.seed)

    def shocks_on(self, trips: np.ndarray, draws: slice = slice(None)) -> np.ndarray | None:
        """(product, shopper): what these trips' markets and weeks add to demand, draw by draw."""
        shocks = []
        if self.data.instruments is not None and self.demand_shocks is not None:
            shocks.append(self.demand_shocks[draws, self.data.instruments.market[trips]])
        if self.week_effects is not None:
            shocks.append(self.week_effects[draws, self.data.calendar.week[trips]][..., self.goods.category])
        if not shocks:
            return None
        return np.ascontiguousarray(np.sum(shocks, axis=0).reshape(-1, len(self.goods.products)).T)

    @cached_property
    def average_stock(self) -> np.ndarray:
        """(category, shopper)"""
        total = np.zeros(self.tastes.decay.shape)
        for _, who, log_stock, _ in self.walk():
            total[:, who] += np.exp(log_stock)
        return total / np.tile(np.diff(self.data.starts), self.count)

    @cached_property
    def log_stocks(self) -> np.ndarray:
        """(draw, trip, category), on arriving."""
        log_stocks = np.empty((self.count, *self.data.volume.shape), dtype=np.float32)
        for trips, _, log_stock, _ in self.walk():
            log_stocks[:, trips] = self.per_draw(log_stock)
        return log_stocks

    def numbers_of(self, households: np.ndarray) -> np.ndarray:
        """These households in every draw."""
        return (self.size * np.arange(self.count)[:, None] + households).ravel()

    def per_draw(self, values: np.ndarray) -> np.ndarray:
        """(..., shopper) to (draw, household, ...)"""
        return np.moveaxis(values, -1, 0).reshape(self.count, -1, *values.shape[:-1])

    def budgets(self, given: Budget) -> np.ndarray:
        """(household,). By default its largest spend plus the largest price; if it is unseen, the largest of those."""
        fitted = self.data.fitted
        spend = np.where(fitted.quantity > 0, fitted.quantity * fitted.price, 0).sum(axis=1)
        usual = np.maximum.reduceat(spend, fitted.starts[:-1]) + np.nanmax(fitted.price)
        budgets = np.r_[usual, usual.max()][find_labels(self.data.households, fitted.households)]
        if not isinstance(given, Mapping | pd.Series):
            return budgets if given is None else np.full(self.size, check_number("budget", given, above=0))
        labels = list(dict(given))
        amounts = dict(given).values()
        places = find_labels(np.array(labels, dtype=object), self.data.households)
        if (places < 0).any():
            raise InputError(
                f"budget= names the household {labels[places.argmin()]!r}, which has no trips here. Remove it."
            )
        budgets[places] = [check_number("budget", amount, above=0) for amount in amounts]
        return budgets

    def walk(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Each household's first trip, then its second, and so on.

        Yields those trips, their shoppers, the log stock on arriving and the volume bought, the last two as
        (category, shopper). The volume is the data's, unless the caller writes another into it.
        """
        trips = with_history(self.data)
        starts = np.searchsorted(trips.household, np.arange(self.size + 1))
        volume = self.goods.volume(trips.quantity).T
        own = np.cumsum(trips.scored) - 1
        log_stock = np.tile(np.log(self.data.starting_stock).T, self.count)
        if (ages := self.variant.starting_ages(self.data)).any():
            log_stock = self.shop.carried(self.tastes.decay, log_stock, np.zeros(log_stock.shape), ages[:, None])
        gaps = np.maximum(np.diff(trips.weeks, append=0), 0)  # what follows a household's last trip is not used
        earlier = np.diff(starts) - np.diff(self.data.starts)
        for step in range(-earlier.max(), np.diff(self.data.starts).max()):
            households = np.flatnonzero((step >= -earlier) & (step < np.diff(self.data.starts)))
            rows = (starts[:-1] + earlier + step)[households]
            who = self.numbers_of(households)
            bought = np.tile(volume[:, rows], self.count)
            arriving = log_stock[:, who]
            if step >= 0:
                yield own[rows], who, arriving, bought
            log_stock[:, who] = self.shop.carried(
                self.tastes.decay[:, who], arriving, bought, np.tile(gaps[rows], self.count)
            )

    def tastes_of(self, shoppers: np.ndarray) -> Tastes:
        return some(self.tastes, shoppers)
