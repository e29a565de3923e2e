"""The likelihood of one household, mapped over a run of households, or its tuned twin where that serves."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo import Extension
from zoo.baskets import likelihood
from zoo.baskets.data.reading import Data
from zoo.baskets.density.history import Trips, of_run, trip_of
from zoo.baskets.density.options import Variant
from zoo.baskets.density.parameters import Tastes
from zoo.baskets.fast.layout import arrange
from zoo.baskets.fast.likelihood import arranged_log_probs
from zoo.hierarchical.blocks import group_by_size
from zoo.numerics.gathers import added_at

_CELLS_AT_ONCE = 100_000  # trips times products


class _Padded(NamedTuple):
    """Households with about as many trips."""

    households: np.ndarray
    rows: np.ndarray  # (household, place): the trip in each, or -1
    shopping: likelihood.Shopping  # with a first axis of households


def _padded(data: Data, variant: Variant, trips: Trips, run: slice) -> list[_Padded]:
    goods = data.catalogue
    sizes = np.bincount(trips.household)
    starts = np.cumsum(sizes) - sizes
    gap = np.diff(trips.weeks, prepend=0)[:, None].repeat(len(goods.categories), axis=1)
    gap[starts] = variant.starting_ages(data)
    is_first = []
    for category in range(len(goods.categories)):
        bought = trips.quantity[:, goods.category == category] > 0
        rank = np.cumsum(bought, axis=1) * bought
        is_first.append(rank[:, None] == 1 + np.arange(rank.max(initial=1))[:, None])
    columns = ~np.isnan(trips.price), trips.quantity.astype(float), goods.volume(trips.quantity), is_first, gap
    met = trip_of(goods, variant, trips.price, trips.previous_price, trips.promotion, trips.covariates)
    groups = []
    for households in group_by_size(sizes):
        places = np.arange(sizes[households].max())
        rows = np.where(places < sizes[households, None], starts[households, None] + places, -1)

        def arranged(column: np.ndarray, is_zero_in_padding: bool, rows: np.ndarray = rows) -> np.ndarray:
            values = column[rows]
            if is_zero_in_padding:
                values[rows < 0] = 0
            return np.moveaxis(values, 1, -1).copy()

        offers = jax.tree.map(partial(arranged, is_zero_in_padding=False), met)
        offered, quantity, volume, firsts, gaps = jax.tree.map(partial(arranged, is_zero_in_padding=True), columns)
        stock = data.starting_stock[run][households]
        shopping = likelihood.Shopping(offers, offered, quantity, volume, firsts, gaps, stock)
        groups.append(_Padded(households, rows, shopping))
    return groups


def _plainly(
    tastes: Tastes, sites: Mapping[str, Any], data: Data, variant: Variant, utility: likelihood.Utility, run: slice
) -> Array:
    trips = of_run(data, run)
    if (key := ("padded", variant, run.start, run.stop)) not in data.cache:
        data.cache[key] = _padded(data, variant, trips, run)
    demand = jnp.zeros(trips.price.shape)
    if "demand_shock" in sites:
        demand += sites["demand_shock"][trips.market * trips.scored]
    if "week_effect" in sites:
        demand += sites["week_effect"][trips.week * trips.scored][:, data.catalogue.category]
    of_one = partial(likelihood.log_likelihood, utility=utility, goods=data.catalogue, variant=variant)
    log_probs = jnp.zeros(len(trips.household))
    for households, rows, shopping in data.cache[key]:
        theirs = jax.tree.map(lambda values, at=households: jnp.moveaxis(values, -1, 0)[at], tastes)
        arguments = theirs, shopping, demand[rows].mT
        if shopping.quantity.size <= _CELLS_AT_ONCE:
            values = jax.vmap(of_one)(*arguments)
        else:  # one at a time, so that the gradient's memory stays small
            values = jax.lax.map(jax.checkpoint(lambda household: of_one(*household)), arguments)
        log_probs = log_probs.at[rows[rows >= 0]].set(values[rows >= 0])
    return log_probs[trips.scored]


def trip_log_probs(
    data: Data, variant: Variant, extension: Extension | None, sites: Mapping[str, Any], run: slice
) -> tuple[Array, np.ndarray]:
    """The values of a run of households' trips in some order, and where each trip stands in it.

    The households are the last axis of their own `sites`.
    """
    tastes = Tastes.of(sites, data.catalogue, variant, extension.blocks if extension else {})
    if extension is not None:
        values = _plainly(tastes, sites, data, variant, extension.utility, run)
        return values, np.arange(len(values))
    if (key := ("layout", variant, run.start, run.stop)) not in data.cache:
        ages = variant.starting_ages(data)
        data.cache[key] = arrange(of_run(data, run), data.starting_stock[run], ages, data.catalogue, variant)
    layout = data.cache[key]
    return arranged_log_probs(
        tastes, layout, variant, sites.get("demand_shock"), sites.get("week_effect")
    ), layout.position


def household_log_likelihoods(
    data: Data, variant: Variant, extension: Extension | None, sites: Mapping[str, Any], run: slice
) -> Array:
    """Each one's, times its weight."""
    values, position = trip_log_probs(data, variant, extension, sites, run)
    household = np.empty(len(position), dtype=int)
    household[position] = data.household[slice(*data.starts[[run.start, run.stop]])] - run.start
    totals = added_at(jnp.zeros(run.stop - run.start), household, values)
    return totals if data.weights is None else totals * data.weights[run]
