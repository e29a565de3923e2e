"""The discounts that earn most, counting what they do to other categories and to later trips."""

import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from zoo.baskets.analysis.market import ASSUMES, Market, Offer, groups
from zoo.baskets.households import Budget
from zoo.errors import InputError, listing

_LEVELS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5)


def _costs(market: Market, margin: float | None) -> np.ndarray:
    goods, price = market.homes.goods, np.ma.masked_invalid(market.homes.price)
    if margin is not None:
        if not 0 <= margin <= 1:
            raise InputError(f"margin={margin!r} cannot be used. Give a share of the price, from 0 to 1.")
        return (1 - margin) * price.mean(axis=0).filled(0)
    if np.isnan(goods.cost).any():
        lacking = listing(goods.products[np.isnan(goods.cost)], 5)
        raise InputError(f"There is no cost for {lacking}. Add `cost` to the products table, or give margin=.")
    return goods.cost


def best_discounts(
    fit: xr.DataTree,
    *,
    by: str = "category",
    levels: Sequence[float] = _LEVELS,
    margin: float | None = None,
    horizon: int = 1,
    budget: Budget = None,
    draws: int | None = 200,
    trips: int = 2_500,
    seed: int = 0,
) -> xr.Dataset:
    """One trip's `discount[plan, repriced]`, among `levels`, that maximises expected profit over `horizon` trips.

    The plan "together" counts all categories' profit, and changes one discount at a time until none helps, so it is
    a local optimum. Under "separately" each discount is chosen alone, for its own category. Plans are chosen on
    every second draw and evaluated on the others: `gain[plan]` and the usual `profit` are per shopper, and
    `alone[repriced, level]` is the gain from one discount. `at_limit` marks a choice at either end of `levels`.
    `margin`, a share of the average price, stands in for the products' costs. A negative level raises the price.
    """
    grid = np.unique([0.0, *levels])
    if not np.isfinite(grid).all() or grid.max() >= 1:
        raise InputError(
            f"levels={levels!r} cannot be used. Give shares of the price below 1, such as 0.1 for 10% off."
        )
    market = Market(fit, horizon, budget, draws, trips, seed)
    homes, cost, (labels, members) = market.homes, _costs(market, margin), groups(market.homes, by)
    if homes.shape[1] < 2:
        raise InputError(
            f"Plans are chosen on some draws and judged on others. Give draws={2 * homes.shape[0]} or more."
        )
    selection, evaluation = (np.arange(homes.draws).reshape(homes.shape)[:, start::2] for start in (0, 1))

    def profits(plans: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """(draw, 1 + plan, category)"""
        demand = market.demand([Offer(1 - members @ plan) for plan in plans], draws.ravel().tolist())
        return (demand.revenue - cost * demand.packs).sum(axis=2) @ homes.goods.membership

    singles = (np.eye(len(labels))[:, None] * grid[:, None]).reshape(-1, len(labels))
    expected = profits(singles, selection).mean(axis=0)[1:]
    own = homes.goods.category[members.argmax(axis=0)]
    separately = grid[expected.reshape(len(labels), len(grid), -1)[np.arange(len(labels)), :, own].argmax(axis=1)]
    known = dict(zip(map(tuple, singles), expected.sum(axis=1), strict=True))
    best, settled = max(known, key=known.__getitem__), 0
    for at in itertools.cycle(range(len(labels))):
        plans = [best, tuple(separately), *((*best[:at], level, *best[at + 1 :]) for level in grid)]
        if new := [plan for plan in dict.fromkeys(plans) if plan not in known]:
            known |= dict(zip(new, profits(np.array(new), selection).mean(axis=0)[1:].sum(axis=1), strict=True))
        best, previous = max(plans, key=known.__getitem__), best
        settled = settled + 1 if best == previous else 0
        if settled == len(labels):
            break

    chosen = np.array([best, separately])
    evaluated = profits(np.r_[chosen, singles], evaluation).sum(axis=-1).reshape(*evaluation.shape, -1)
    gains, sample = evaluated[..., 1:] - evaluated[..., :1], ["chain", "draw"]
    variables = {
        "discount": (["plan", "repriced"], chosen),
        "at_limit": (["plan", "repriced"], np.isin(chosen, grid[[0, -1]])),
        "gain": ([*sample, "plan"], gains[..., :2]),
        "profit": (sample, evaluated[..., 0]),
        "alone": ([*sample, "repriced", "level"], gains[..., 2:].reshape(*evaluation.shape, len(labels), len(grid))),
    }
    coords: dict = {"chain": homes.posterior["chain"].values, "draw": homes.posterior["draw"].values[1::2]}
    coords |= {"plan": ["together", "separately"], "repriced": labels, "level": grid}
    return xr.Dataset(variables, coords, {"assumes": ASSUMES})
