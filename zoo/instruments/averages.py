"""Rows averaged into markets. A price that many households face is one observation of how prices are set."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from zoo.errors import InputError

Columns: TypeAlias = Mapping[str, Any] | pd.DataFrame


class Averages(NamedTuple):
    labels: np.ndarray
    prices: np.ndarray  # (market, price), NaN where the product is not on sale
    terms: dict[str, np.ndarray]  # the covariates and then the instruments, each (market, price)
    varying: dict[str, np.ndarray]  # for each price and term that differs within a market, those markets' labels

    @classmethod
    def of(cls, markets: Any, prices: Columns, terms: Columns, source: str = "the data") -> "Averages":
        """A term is (row,) or (row, price). Each is averaged over the rows in which the price is not NaN."""
        codes, labels = pd.factorize(np.asarray(markets), sort=True)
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
