"""Rows averaged into markets. A price that many households face is one observation of how prices are set."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.tables import find_labels
from zoo.tables.identifiers import row_labels

Columns: TypeAlias = Mapping[str, Any] | pd.DataFrame | pd.Series


def by_name(columns: Columns, otherwise: str) -> dict[Any, Any]:
    """A Series is one column, which is called `otherwise` if it has no name."""
    if isinstance(columns, pd.Series):
        return {otherwise if columns.name is None else columns.name: columns}
    if not isinstance(columns, Mapping | pd.DataFrame):
        raise InputError(f"Give each {otherwise} a name, in a DataFrame or a dict, and not a {type(columns).__name__}.")
    return {name: columns[name] for name in columns}


def market_labels(markets: Any, source: str) -> np.ndarray:
    """Each row's. Several columns, as a DataFrame or a list of them, are joined as the readers join them."""
    if isinstance(markets, list | tuple) and all(isinstance(part, pd.Series) for part in markets):
        markets = pd.concat(markets, axis=1)
    if np.ndim(markets) != 2:
        return np.asarray(markets)
    return row_labels(pd.DataFrame(markets).rename(columns=str), list(map(str, pd.DataFrame(markets))), source)


def _in_step(values: Any, name: Any, rows: pd.Index | None, prices: list[Any], source: str) -> Any:
    """Values that have labels, with their rows in the order of the prices', and any columns in that of the prices."""
    if rows is not None and isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(rows):
        if not (values.index.is_unique and len(values) == len(rows) and rows.isin(values.index).all()):
            remedy = "Give it the same index, or to match the rows by position, give an array."
            raise InputError(f"{source}, column {name!r}: its index is not that of the prices. {remedy}")
        values = values.loc[rows]
    if isinstance(values, pd.DataFrame) and prices and not isinstance(values.columns, pd.RangeIndex):
        places = find_labels(np.array(prices, dtype=object), values.columns.to_numpy())
        if (places < 0).any():
            remedy = f"Give it a column for each of {listing(prices)}, or to match them by position, give an array."
            raise InputError(f"{source}, column {name!r}: it has the columns {listing(values.columns)}. {remedy}")
        values = values.iloc[:, places]
    return values


class Averages(NamedTuple):
    labels: np.ndarray
    prices: np.ndarray  # (market, price), NaN where the product is not on sale
    terms: dict[str, np.ndarray]  # the covariates and then the instruments, each (market, price)
    varying: dict[str, np.ndarray]  # for each price and term that differs within a market, those markets' labels

    @classmethod
    def of(
        cls, markets: Any, prices: Mapping[str, Any], terms: Mapping[str, Any], source: str = "the data"
    ) -> "Averages":
        """A term is (row,) or (row, price). Each is averaged over the rows in which the price is not NaN."""
        rows = next((values.index for _, values in prices.items() if isinstance(values, pd.Series)), None)
        prices = {name: _in_step(values, name, rows, [], source) for name, values in prices.items()}
        terms = {name: _in_step(values, name, rows, list(prices), source) for name, values in terms.items()}
        codes, labels = pd.factorize(market_labels(_in_step(markets, "markets", rows, [], source), source), sort=True)
        if (codes < 0).any():
            raise InputError(f"{source}: row {np.argmin(codes)}, counted from 0, has no market. Fill it in.")
        by_row = np.hstack([_numbers(prices[name], name, (len(codes), 1), source) for name in prices])
        on_sale = ~np.isnan(by_row)

        def summary(name: str, values: np.ndarray, on_sale: np.ndarray) -> np.ndarray:
            if (wrong := (on_sale & ~np.isfinite(values)).any(axis=1)).any():
                problem = f"it is not a finite number in the market {labels[codes[wrong][0]]}"
                raise InputError(f"{source}, column {name!r}: {problem}. Correct it, or fill it in.")
            grouped = pd.DataFrame(np.where(on_sale, values, np.nan)).groupby(codes)
            if (differs := (grouped.max() > grouped.min()).any(axis=1).to_numpy()).any():
                varying[name] = labels[differs]
            return grouped.mean().to_numpy()

        varying: dict[str, np.ndarray] = {}
        means = [summary(str(name), by_row[:, [at]], on_sale[:, [at]]) for at, name in enumerate(prices)]
        averaged = {
            str(name): summary(str(name), _numbers(terms[name], name, by_row.shape, source), on_sale) for name in terms
        }
        return cls(labels, np.hstack(means), averaged, varying)


def _numbers(values: Any, name: Any, shape: tuple[int, ...], source: str) -> np.ndarray:
    """As (row, 1) or (row, price)."""
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}, column {name!r}: it must hold numbers. Code categories as 0 and 1.") from error
    if numbers.shape not in (shape[:1], shape):
        remedy = f"Give a number for each of the {shape[0]:,} rows that markets= labels."
        raise InputError(f"{source}, column {name!r}: it has the shape {numbers.shape}. {remedy}")
    return numbers.reshape(shape[0], -1)
