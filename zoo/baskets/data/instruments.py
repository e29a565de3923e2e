"""Instruments for the prices, and the markets: the groups of trips that share a price and a shock to demand."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.baskets.data import covariates as trip_columns
from zoo.errors import InputError
from zoo.tables import Record, Table


class Instruments(NamedTuple):
    markets: np.ndarray  # their labels, in order
    market: np.ndarray  # each trip's position among them
    values: dict[str, np.ndarray]  # each (trip, product). Trips to predict need have none


def checked_keywords(settings: dict[str, Any]) -> dict[str, list[str]]:
    """`instruments` and `market` as lists of columns."""
    names, market = (as_list(settings[keyword]) for keyword in ("instruments", "market"))
    if market and not names:
        raise InputError("market= was given, but only instruments use it. Name their columns in instruments=.")
    return {"instruments": names, "market": market or ([settings["time"]] if names else [])}


def as_list(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names or ()))


def _check_excluded(table: Table, like: Record) -> None:
    """By name, since the price equations see only the log of the price and the terms of the formula."""
    settings = like.settings
    in_utility = [settings["price"], *settings["promotions"], *trip_columns.formula_for(table, like).columns]
    for name in settings["instruments"]:
        if name in (*in_utility, settings["quantity"]):
            role = "already a covariate of utility" if name in in_utility else "the outcome"
            table.fail(f"this is {role}, so it cannot be an instrument. Use one such as a wholesale cost.", name)


def week_labels(time: np.ndarray) -> np.ndarray:
    """The date of each week's Monday, or the whole part of a number."""
    if time.dtype.kind != "M":
        return np.floor(time).astype(np.int64)
    return np.busday_offset(time.astype("datetime64[D]"), 0, "backward", weekmask="Mon").astype(str).astype(object)


def read(
    table: Table, like: Record, time: np.ndarray, rows: np.ndarray, cells: tuple, products: int, are_needed: bool
) -> tuple[Instruments | None, dict[str, np.ndarray]]:
    """The instruments, and the columns to store.

    `time` is each row's, `rows` has a row of the table for each trip, and `cells` each row's trip and product.
    """
    settings = like.settings
    columns = {}
    values = {}
    parts = []
    if not (names := settings["instruments"]):
        return None, {}
    _check_excluded(table, like)
    for name in names if are_needed or any(map(table.has, names)) else ():
        columns[name] = table.measurements(name)
        values[name] = np.full((len(rows), products), np.nan)
        values[name][cells] = columns[name]
    for name in settings["market"]:
        if name == settings["time"]:
            parts.append(week_labels(time[rows]))
            continue
        if twins := table.twins(name):
            table.fail(f"{twins[0]} Spell each market one way.", name, twins[1])
        codes, labels = table.labels(name)
        if (differs := codes != codes[rows[cells[0]]]).any():
            table.fail("this differs from another row of the same trip. Give each trip one market.", name, differs)
        columns[name] = labels[codes]
        parts.append(labels[codes[rows]])
    joined = [", ".join(map(str, market_parts)) for market_parts in zip(*parts, strict=True)]
    market, markets = pd.factorize(parts[0] if len(parts) == 1 else np.array(joined, dtype=object), sort=True)
    return Instruments(markets, market, values), columns
