"""The discounts that earn most, counting what they do to other categories and to later trips."""

import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from zoo.baskets.analysis.cautions import with_cautions
from zoo.baskets.analysis.market import Market, Offer, groups
from zoo.baskets.checking.fitted import Budget
from zoo.errors import InputError, listing

_RARE = 0.01  # of the trips: a lower price than on these is an oddity, and no evidence
_FINE_UP_TO = 0.2


def _deepest_seen(market: Market, by: str) -> np.ndarray:
    """For each product or category, the share by which its price fell below the usual one."""
    data = market.shoppers.data
    changes = data.catalogue.price_changes(data.price)[0 if by == "product" else 1]
    return np.maximum(1 - np.exp(np.quantile(changes, _RARE, axis=0, method="higher")), 0)


def _levels_to_try(levels: Sequence[float] | None, deepest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The grid, and as (repriced, level) which of it is allowed. The user's own levels all are."""
    if levels is None:
        step = 0.02 if deepest.max() < _FINE_UP_TO else 0.05
        grid = (step * np.arange(int(deepest.max() / step) + 1)).round(2)
        return grid, grid <= deepest[:, None]
    grid = np.unique([0.0, *levels])
    if not np.isfinite(grid).all() or grid.max() >= 1:
        raise InputError(
            f"levels={levels!r} cannot be used. Give shares of the price below 1, such as 0.1 for 10% off."
        )
    return grid, np.ones((len(deepest), len(grid)), dtype=bool)


def _costs(market: Market, margin: float | None) -> np.ndarray:
    goods = market.shoppers.goods
    price = np.ma.masked_invalid(market.shoppers.price)
    if margin is not None:
        if not 0 <= margin <= 1:
            raise InputError(f"margin={margin!r} cannot be used. Give a share of the price, from 0 to 1.")
        return (1 - margin) * np.ma.filled(np.ma.average(price, 0, market.shoppers.data.trip_weights), 0)
    if np.isnan(goods.cost).any():
        lacking = listing(goods.products[np.isnan(goods.cost)], 5)
        raise InputError(f"There is no cost for {lacking}. Add `cost` to the products table, or give margin=.")
    return goods.cost


def best_discounts(
    fit: xr.DataTree,
    *,
    by: str = "category",
    levels: Sequence[float] | None = None,
    margin: float | None = None,
    horizon: int = 1,
    budget: Budget = None,
    draws: int | None = 200,
    trips: int = 2_500,
    seed: int = 0,
) -> xr.Dataset:
    """Find the discounts for one trip that maximise the posterior expected profit.

    There are two plans. The plan `"together"` counts the profit of all categories. It changes one discount at a time
    until no change helps, so it is a local optimum on the grid of `levels`. The plan `"separately"` chooses each
    discount alone, for the profit of its own category. Both are chosen on every second draw and evaluated on the
    others, so that the choice does not inflate the gain.

    The shoppers are simulated as in `elasticities`, with the same assumptions, warnings and attributes.

    Parameters
    ----------
    fit
        A fit of `baskets.model`.
    by
        `"product"` or `"category"`: what gets a discount of its own.
    levels
        The discounts to try, as shares of the price below 1. Zero is always tried, and a negative level raises the
        price. By default each product or category stays within its `deepest_seen`, in steps of 5%, or of 2% if none
        was ever 20% off. Levels that you give are all tried, also where the data has no such price.
    margin
        The seller's margin, as a share from 0 to 1 of each product's average price. It replaces the products' costs,
        and is required if any product has none.
    horizon
        The number of trips over which profit is summed, beginning with the discounted one. A longer horizon carries the
        stock forward, and so counts the sales that are borrowed from later trips.
    budget
        The most that a household spends on these products on one trip, as one amount or as a dict by household. The
        default, which also applies to households that a dict leaves out, is that of section 4.1: the household's
        largest spend on a trip plus the largest price.
    draws
        About how many posterior draws to use, over all chains and evenly thinned. `None` uses all of them. Each chain
        must keep at least two.
    trips
        The number of shoppers simulated for each draw. More of them reduce the simulation error.
    seed
        The seed of the simulated shocks.

    Returns
    -------
    Dataset
        Amounts of money are per shopper, summed over all categories and over the horizon. Only the draws used for
        evaluation are kept.

        - `discount[plan, repriced]` is the chosen share off the price.
        - `chance_of_gain[plan]` is the share of draws in which the plan adds to the profit. It is 0 for a plan of no
          discounts.
        - `deepest_seen[repriced]` is how far below its usual level the price was on the cheapest 1% of the trips.
        - `at_limit[plan, repriced]` says whether that is the lowest or the highest level tried, so that a better one
          may lie beyond. Without negative levels it is also true of no discount.
        - `gain[chain, draw, plan]` is what the plan adds to the profit.
        - `profit[chain, draw]` is the profit without any discount.
        - `alone[chain, draw, repriced, level]` is what a single discount adds to the profit, or NaN if it was not
          tried.

    Examples
    --------
    >>> found = baskets.best_discounts(fit, margin=0.4, horizon=4)
    >>> found["discount"].to_pandas()
    """
    market = Market(fit, horizon, budget, draws, trips, seed)
    shoppers = market.shoppers
    cost = _costs(market, margin)
    labels, members = groups(market.shoppers, by)
    deepest = _deepest_seen(market, by)
    grid, allowed = _levels_to_try(levels, deepest)
    if shoppers.shape[1] < 2:
        raise InputError(
            f"Plans are chosen on some draws and judged on others. Give draws={2 * shoppers.shape[0]} or more."
        )
    selection, evaluation = (np.arange(shoppers.count).reshape(shoppers.shape)[:, start::2] for start in (0, 1))

    def profits(plans: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """(draw, 1 + plan, category)"""
        demand = market.demand([Offer(1 - members @ plan) for plan in plans], draws.ravel().tolist())
        return (demand.revenue - cost * demand.packs).sum(axis=2) @ shoppers.goods.membership

    singles = (np.eye(len(labels))[:, None] * grid[:, None])[allowed]
    expected = profits(singles, selection).mean(axis=0)[1:]
    own = shoppers.goods.category[members.argmax(axis=0)]
    own_profit = np.full(allowed.shape, -np.inf)
    own_profit[allowed] = expected[np.arange(len(singles)), own[np.nonzero(allowed)[0]]]
    separately = grid[own_profit.argmax(axis=1)]
    known = dict(zip(map(tuple, singles), expected.sum(axis=1), strict=True))
    best = max(known, key=known.__getitem__)
    settled = 0
    for at in itertools.cycle(range(len(labels))):
        plans = [best, tuple(separately), *((*best[:at], level, *best[at + 1 :]) for level in grid[allowed[at]])]
        if new := [plan for plan in dict.fromkeys(plans) if plan not in known]:
            known |= dict(zip(new, profits(np.array(new), selection).mean(axis=0)[1:].sum(axis=1), strict=True))
        best, previous = max(plans, key=known.__getitem__), best
        settled = settled + 1 if best == previous else 0
        if settled == len(labels):
            break

    chosen = np.array([best, separately])
    evaluated = profits(np.r_[chosen, singles], evaluation).sum(axis=-1).reshape(*evaluation.shape, -1)
    gains = evaluated[..., 1:] - evaluated[..., :1]
    sample = ["chain", "draw"]
    alone = np.full((*evaluation.shape, *allowed.shape), np.nan)
    alone[..., allowed] = gains[..., 2:]
    highest = grid[allowed.sum(axis=1) - 1]
    variables = {
        "discount": (["plan", "repriced"], chosen),
        "at_limit": (["plan", "repriced"], (chosen == grid[0]) | (chosen == highest)),
        "chance_of_gain": (["plan"], (gains[..., :2] > 0).mean(axis=(0, 1))),
        "deepest_seen": (["repriced"], deepest),
        "gain": ([*sample, "plan"], gains[..., :2]),
        "profit": (sample, evaluated[..., 0]),
        "alone": ([*sample, "repriced", "level"], alone),
    }
    coords: dict = {"chain": shoppers.posterior["chain"].values, "draw": shoppers.posterior["draw"].values[1::2]}
    coords |= {"plan": ["together", "separately"], "repriced": labels, "level": grid}
    return with_cautions(xr.Dataset(variables, coords), market, by)
