"""The occasions on which an analysis plays the choices, and the population for which it speaks."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

import zoo
from zoo.errors import InputError
from zoo.formulas import Formula
from zoo.logit.data.checked import Data, Shelves
from zoo.logit.data.shelves import shelves_of
from zoo.logit.prediction import log_chances_at
from zoo.results.contents import check_model
from zoo.tables import Source

WEIGHTS = "_weights"


def draws_of(fit: xr.DataTree, draws: int | None) -> zoo.Draws:
    check_model(fit, "logit")
    return zoo.Draws(fit, draws=draws)


def population_weights(draws: zoo.Draws) -> np.ndarray:
    """(draw, household). The fitted households are only a sample, and Rubin's (1981) bootstrap adds that doubt."""
    homes: zoo.Households = draws.data.homes
    cluster = np.arange(len(homes))
    if homes.clusters is not None:
        strata = np.zeros(len(homes)) if homes.strata is None else homes.strata
        cluster = pd.MultiIndex.from_arrays([strata, homes.clusters]).factorize()[0]
    weights = np.random.default_rng(draws.seed).exponential(size=(draws.count, cluster.max() + 1))[:, cluster]
    return weights if homes.weights is None else weights * homes.weights


def price_of(data: Data) -> int:
    if data.price is None:
        raise InputError("No term of this fit's utility is the price. Name it with logit.read(price=), and fit again.")
    return data.price


def is_logged(data: Data) -> bool:
    return data.terms[price_of(data)] not in data.record.tables["table"]


def prices_on(shelves: Shelves, data: Data) -> np.ndarray:
    """(occasion, slot), in money. An empty slot, or that of none, has the average."""
    term = shelves.arrays.attributes[:, price_of(data)] + _centre(data)
    return np.exp(term) if is_logged(data) else term


def _centre(data: Data) -> float:
    return data.record.encodings["attribute_centre"][price_of(data) - len(data.terms)]


def _one_shelf(products: Source, data: Data) -> Shelves:
    """For each household. Its markets' shocks are zero."""
    record = data.record
    formula = Formula(record.settings["utility"])
    key = record.settings["alternative"]
    table = record.open(products, [key, *formula.columns], "the products", [key])
    design = formula.design(table, record.encodings["utility"])
    shelves = shelves_of(table, design, np.zeros(len(table), dtype=int), record.settings, record.encodings)
    return shelves._replace(arrays=jax.tree.map(lambda one: one.repeat(len(data.homes), axis=0), shelves.arrays))


class Market:
    """The fitted occasions, or one for each household on which it meets the `products`."""

    def __init__(self, fit: xr.DataTree, products: Source | None, draws: int | None) -> None:
        self.draws = draws_of(fit, draws)
        self.data: Data = self.draws.data
        self.shelves = self.data.shelves if products is None else _one_shelf(products, self.data)
        self.household = self.data.owner if products is None else np.arange(len(self.data.homes))
        arrays = self.shelves.arrays
        on_offer = np.unique(arrays.alternative[arrays.offered])
        self.labels = self.shelves.labels[on_offer]
        self.alternative = np.where(arrays.offered, np.searchsorted(on_offer, arrays.alternative), 0)  # of each slot
        self.priced = self.labels[: len(self.labels) - self.data.has_none]
        self.weights = {WEIGHTS: population_weights(self.draws)}

    def prices(self) -> np.ndarray:
        return prices_on(self.shelves, self.data)

    def totals(self, sites: Mapping[str, Any], prices: Any = None, each: Any = 1.0) -> Any:
        """Each alternative's expected sales on the average occasion, with `each` sale counting for so much."""
        arrays = self.shelves.arrays
        if prices is not None:
            term = (jnp.log(prices) if is_logged(self.data) else prices) - _centre(self.data)
            term = jnp.where(self.alternative < len(self.priced), term, 0.0)
            arrays = arrays._replace(attributes=jnp.asarray(arrays.attributes).at[:, self.data.price].set(term))
        chances = jnp.exp(log_chances_at(self.draws, sites, arrays, self.household))
        weights = sites[WEIGHTS][self.household]
        sales = (weights / weights.sum())[:, None] * chances * each
        return jax.ops.segment_sum(sales.ravel(), self.alternative.ravel(), len(self.labels))
