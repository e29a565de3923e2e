"""Simulated purchases in place of the observed, and what is compared between the two."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.baskets.data.reading import Data
from zoo.numerics.logs import empirical_logit

_MOST_PAIRS = 6


def with_outcomes(data: Data, draw: xr.Dataset) -> Data:
    """The starting stocks stay as they are."""
    return replace(data, quantity=draw["quantity"].values)


def _weekly_slopes(data: Data) -> np.ndarray:
    """(repriced, bought): the elasticity at the mean of a week's volume per trip to a category's log price index.

    It is by least squares, with weeks weighted by their trips, and is NaN if the index never changes.
    """
    weights = data.trip_weights
    changes = data.catalogue.price_changes(data.price)[1]
    totals = pd.DataFrame(np.c_[weights, weights[:, None] * changes]).groupby(data.calendar.week).transform("sum")
    index = totals.to_numpy()[:, 1:] / totals.to_numpy()[:, :1]
    index = np.where(index.std(axis=0) > 1e-9, index - np.average(index, 0, weights), np.nan)
    slopes = (weights * index.T) @ data.volume / (weights @ index**2)[:, None]
    return slopes / np.average(data.volume, 0, weights)


def _co_purchase(data: Data) -> np.ndarray:
    """(category, category): the correlation between buying each, given the household and the trip's covariates."""
    columns = np.c_[data.volume > 0, data.covariates.values]
    columns -= (np.add.reduceat(columns, data.starts[:-1]) / np.diff(data.starts)[:, None])[data.household]
    bought, given = np.split(columns * np.sqrt(data.trip_weights)[:, None], [data.volume.shape[1]], axis=1)
    residuals = bought - given @ np.linalg.lstsq(given, bought, rcond=None)[0]
    lengths = np.linalg.norm(residuals, axis=0)
    return residuals.T @ residuals / np.outer(lengths, lengths)


def _typical_gap(data: Data, bought: np.ndarray) -> float:
    """The geometric mean of the times between a household's purchases, in days if times are dates."""
    same_household = np.diff(data.household[bought]) == 0
    gaps = np.diff(data.weeks[bought])[same_household]
    weights = data.trip_weights[bought][1:][same_household]
    return np.exp(weights @ np.log(gaps) / weights.sum()) * (7 if data.time.dtype.kind == "M" else 1)


def statistics(data: Data, options: dict[str, Any]) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    goods = data.catalogue
    bought = (data.volume > 0).T
    trips = np.diff(data.starts)
    packs, products = ((by_product @ goods.membership).T for by_product in (data.quantity, data.quantity > 0))
    overall = {}
    by_household = {}
    same_household = np.diff(data.household) == 0
    slopes = _weekly_slopes(data)
    gap = "days between purchases" if data.time.dtype.kind == "M" else "time between purchases"
    weights = data.trip_weights
    for at, (name, some) in enumerate(zip(goods.categories, bought, strict=True)):
        follows = weights[1:] * (some[:-1] & same_household)
        purchases = weights @ some
        overall[f"{name}: share of trips"] = purchases / weights.sum()
        overall[f"{name}: packs when bought"] = weights @ packs[at] / purchases
        overall[f"{name}: chance of buying again next trip"] = follows @ some[1:] / follows.sum()
        overall[f"{name}: {gap}"] = _typical_gap(data, some)
        overall[f"{name}: slope of weekly sales on price"] = slopes[at, at]
        if at in goods.with_several:
            overall[f"{name}: share of purchases with two brands or sizes"] = weights @ (products[at] > 1) / purchases
        by_household[f"log odds of buying {name}"] = empirical_logit(np.bincount(data.household, some), trips)
    together = _co_purchase(data)
    given = "given the basket's size" if data.covariates.terms else "within households"
    for first, second in list(itertools.combinations(range(len(bought)), 2))[:_MOST_PAIRS]:
        pair = f"{goods.categories[first]} and {goods.categories[second]}"
        overall[f"share of trips with both {pair}"] = np.average(bought[first] & bought[second], weights=weights)
        overall[f"correlation of buying {pair}, {given}"] = together[first, second]
        for repriced, other in ((first, second), (second, first)):
            name = f"{goods.categories[other]}: slope of weekly sales on the price of {goods.categories[repriced]}"
            overall[name] = slopes[repriced, other]
    return overall, by_household
