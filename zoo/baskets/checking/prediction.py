"""What a fit says of trips: how likely their quantities were, and what would be bought on them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from jax import Array

from zoo.baskets.behaviour import Basket
from zoo.baskets.checking.fitted import Budget, Households
from zoo.baskets.density.batched import arranged_log_probs
from zoo.baskets.density.history import layout_of
from zoo.baskets.density.layout import Layout
from zoo.baskets.density.parameters import Tastes
from zoo.results.draws import SAMPLE, map_draws
from zoo.spec import Pointwise

_VALUES_AT_ONCE = 25_000_000  # draws times trips


def _trip_log_probs(homes: Households, layout: Layout, blocks: dict[str, Any]) -> Array:
    tastes = Tastes.of(blocks, homes.goods, homes.variant)
    shocks = blocks.get("demand_shock"), blocks.get("week_effect")
    return arranged_log_probs(tastes, layout, homes.variant, *shocks)[layout.position]


def log_likelihood(homes: Households) -> Iterator[Pointwise]:
    data = homes.data
    labels = xr.Dataset(coords=homes.data.labels())
    firsts = np.unique(data.starts[:-1] * homes.draws // _VALUES_AT_ONCE, return_index=True)[1]
    for first, stop in zip(firsts, [*firsts[1:], homes.count], strict=True):
        layout = layout_of(data, homes.variant, slice(first, stop))
        blocks = {
            name: ([*SAMPLE, *(f"{name}_{axis}" for axis in range(each.ndim - 2))], each)
            for name, each in homes.blocks(range(first, stop)).items()
        }
        if (shocks := homes.demand_shocks) is not None:
            blocks["demand_shock"] = [*SAMPLE, "market", "product"], shocks.reshape(*homes.shape, *shocks.shape[1:])
        if (effects := homes.week_effects) is not None:
            blocks["week_effect"] = [*SAMPLE, "week", "category"], effects.reshape(*homes.shape, *effects.shape[1:])
        values = map_draws(partial(_trip_log_probs, homes, layout), xr.Dataset(blocks))
        yield Pointwise(values, np.arange(values.shape[-1]), labels.isel(trip=slice(*data.starts[[first, stop]])))


def shop_again(homes: Households, seed: int, budget: Budget) -> Iterator[tuple[np.ndarray, np.ndarray, Basket]]:
    """Some trips at a time, with the log stock and the basket. Each draw's own purchases go into its stock."""
    data = homes.data
    rng = np.random.default_rng(seed)
    budgets = homes.budgets(budget)
    for trips, who, log_stock, bought in homes.walk():
        met = (homes.price, data.promotion, data.covariates.values)
        price, promotion, covariates = (np.tile(np.moveaxis(each[trips], 0, -1), homes.draws) for each in met)
        visit = homes.shop.visit(
            rng, log_stock, price, promotion, covariates, budgets[who % homes.count], homes.shocks_on(trips)
        )
        basket = homes.shop.buy(homes.tastes_of(who), visit)
        bought[:] = homes.shop.volume(basket.packs)
        yield trips, log_stock, basket


def replicate(homes: Households, seed: int, budget: Budget) -> xr.Dataset:
    packs = np.empty((homes.draws, *homes.data.quantity.shape), dtype=np.int64)
    bound = np.empty(packs.shape[:2], dtype=bool)
    for trips, _, basket in shop_again(homes, seed, budget):
        packs[:, trips] = homes.per_draw(basket.packs)
        bound[:, trips] = homes.per_draw(basket.bound)
    variables = {"quantity": (["trip", "product"], packs), "budget_binds": (["trip"], bound)}
    return homes.result(variables, product=homes.goods.products, **homes.data.labels())
