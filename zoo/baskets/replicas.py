"""Simulated purchases in place of the observed, and what is compared between the two."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from zoo.baskets.data import Data
from zoo.numerics.logs import empirical_logit

_MOST_PAIRS = 6


def with_outcomes(data: Data, draw: xr.Dataset) -> Data:
    """The starting stocks stay as they are."""
    return replace(data, quantity=draw["quantity"].values)


def statistics(data: Data, options: dict[str, Any]) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    names, bought, trips = data.catalogue.categories, (data.volume > 0).T, np.diff(data.starts)
    found, each, same_household = {}, {}, np.diff(data.household) == 0
    for name, some, packs in zip(names, bought, (data.quantity @ data.catalogue.membership).T, strict=True):
        follows = some[:-1] & same_household
        found[f"{name}: share of trips"] = some.mean()
        found[f"{name}: packs when bought"] = packs.sum() / some.sum()
        found[f"{name}: chance of buying again next trip"] = np.sum(follows & some[1:]) / follows.sum()
        each[f"log odds of buying {name}"] = empirical_logit(np.bincount(data.household, some), trips)
    for first, second in list(itertools.combinations(range(len(names)), 2))[:_MOST_PAIRS]:
        found[f"share of trips with both {names[first]} and {names[second]}"] = np.mean(bought[first] & bought[second])
    return found, each
