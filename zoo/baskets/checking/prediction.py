"""What a fit says of trips: how likely their quantities were, and what would be bought on them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from zoo.baskets.behaviour import Basket, Visit, smoothed_packs
from zoo.baskets.checking.fitted import Budget, Shoppers
from zoo.baskets.data.reading import Data
from zoo.baskets.density.mapping import trip_log_probs
from zoo.formulas import Formula
from zoo.spec import Pointwise, Scenarios
from zoo.workflow.draws import by_row


def _trip_log_probs(shoppers: Shoppers, run: slice, sites: dict[str, Any]) -> Array:
    own, common = shoppers.split(sites, run)
    sites = common | {name: jnp.moveaxis(values, 0, -1) for name, values in own.items()}
    values, position = trip_log_probs(shoppers.data, shoppers.variant, shoppers.extension, sites, run)
    return values[position]


def log_likelihood(fit: xr.DataTree, data: Data) -> Iterator[Pointwise]:
    shoppers = Shoppers(fit, data)
    labels = xr.Dataset(coords=data.labels())
    shocks = {"demand_shock": shoppers.demand_shocks, "week_effect": shoppers.week_effects}
    drawn = {name: values for name, values in shocks.items() if values is not None}
    for run in shoppers.runs(np.diff(data.starts)):
        values = shoppers.map(partial(_trip_log_probs, shoppers, run), **drawn)
        trips = labels.isel(trip=slice(*data.starts[[run.start, run.stop]]))
        yield Pointwise(values.reshape(*shoppers.shape, -1), np.arange(values.shape[-1]), trips)


def shop_again(shoppers: Shoppers, seed: int, budget: Budget) -> Iterator[tuple[np.ndarray, Visit, Basket]]:
    """Some trips at a time, with what was met and what was bought. Each draw's own purchases go into its stock."""
    data = shoppers.data
    rng = np.random.default_rng(seed)
    budgets = shoppers.budgets(budget)
    for trips, who, log_stock, bought in shoppers.walk():
        met = shoppers.price, data.promotion, data.covariates.values, shoppers.previous_price
        price, promotion, covariates, previous = (
            np.tile(np.moveaxis(rows[trips], 0, -1), shoppers.count) for rows in met
        )
        money = budgets[who % shoppers.size]
        visit = shoppers.shop.visit(
            rng, log_stock, price, promotion, covariates, money, shoppers.shocks_on(trips), previous
        )
        basket = shoppers.shop.buy(shoppers.tastes_of(who), visit)
        bought[:] = shoppers.shop.volume(basket.packs)
        yield trips, visit, basket


def _bought(fit: xr.DataTree, data: Data, seed: int, budget: Budget, is_smoothed: bool) -> xr.Dataset:
    shoppers = Shoppers(fit, data, seed=seed)
    packs = np.empty((shoppers.count, *data.quantity.shape), dtype=float if is_smoothed else np.int64)
    bound = np.empty(packs.shape[:2], dtype=bool)
    for trips, visit, basket in shop_again(shoppers, seed, budget):
        packs[:, trips] = shoppers.per_draw(smoothed_packs(basket, visit) if is_smoothed else basket.packs)
        bound[:, trips] = shoppers.per_draw(basket.bound)
    variables = {"quantity": (["trip", "product"], packs), "budget_binds": (["trip"], bound)}
    return shoppers.labelled(variables, product=shoppers.goods.products, **data.labels())


def simulate(fit: xr.DataTree, data: Data, seed: int, *, budget: Budget = None) -> xr.Dataset:
    return _bought(fit, data, seed, budget, is_smoothed=False)


def expect(fit: xr.DataTree, data: Data, seed: int, *, budget: Budget = None) -> xr.Dataset:
    return _bought(fit, data, seed, budget, is_smoothed=True)


def _outcomes(fit: xr.DataTree, data: Data, seed: int, *, budget: Budget = None) -> xr.DataArray:
    packs = expect(fit, data, seed, budget=budget)["quantity"].values[:, :, data.row_trip, data.row_product]
    revenue = packs * data.price[data.row_trip, data.row_product]
    outcomes = by_row(np.stack([packs, revenue], axis=-1), packs.shape[:2], ["packs", "revenue"])
    return outcomes.assign_coords(occasion=("row", data.row_trip))


def _changeable(data: Data) -> dict[str, list[str]]:
    settings = data.record.settings
    kept = [settings[name] for name in ("household", "time", "product", "quantity", "weight", "cluster", "strata")]
    kept += [*settings["instruments"], *settings["market"]]
    return {
        "trips": [name for name in data.record.tables["trips"] if name not in kept],
        "households": Formula(settings["demographics"] or "1").columns,
    }


SCENARIOS: Scenarios = Scenarios(_outcomes, _changeable, "for each trip")
