"""A price equation for each alternative."""

from typing import Any

import numpy as np

import zoo
from zoo.errors import InputError
from zoo.formulas import Design, Formula
from zoo.instruments.averages import Averages
from zoo.logit.data.checked import Shelves
from zoo.tables import Table


def _by_term(design: Design) -> dict[str, np.ndarray]:
    return dict(zip(design.terms[1:], design.matrix[:, 1:].T, strict=True))


def with_markets(
    table: Table,
    designs: dict[str, Design],
    shelves: Shelves,
    price: int | None,
    settings: dict[str, Any],
    fitted: zoo.Markets | None,
) -> tuple[Shelves, zoo.Markets]:
    """New rows keep the `fitted` equations, and need no instruments."""
    if price is None:
        raise InputError("instruments= needs a price in utility. Name it with price=, and keep it out of other terms.")
    covariates = _by_term(designs["utility"])
    term = shelves.terms[price]
    values = covariates.pop(term)
    instruments = _by_term(designs["instruments"]) if "instruments" in designs else {}
    if instruments and Formula(term if "(" in term else f"`{term}`").columns[0] in designs["instruments"].columns:
        table.fail("a price cannot be part of its own instrument. Use something such as a cost.", term)

    alternative = shelves.arrays.alternative[shelves.occasion, shelves.slot]
    count = alternative.max() + 1 if fitted is None else len(fitted.equations.names)
    prices = {str(shelves.labels[at]): np.where(alternative == at, values, np.nan) for at in range(count)}
    codes, own_labels = table.labels(settings["market"])
    labels, market = np.unique(own_labels[codes], return_inverse=True)
    if fitted is None:
        how: dict[str, Any] = {"source": table.name, "warn": not table.is_stored, "together": False}
        markets = zoo.Markets(
            zoo.PriceEquations(prices, instruments, covariates, markets=labels[market], **how), labels
        )
    else:
        averages = Averages.of(labels[market], prices, covariates | instruments) if instruments else None
        markets = zoo.Markets(fitted.equations, labels, averages)

    past_them = len(labels) * count
    places = np.full(shelves.arrays.offered.shape, past_them)
    places[shelves.occasion, shelves.slot] = np.where(alternative < count, market * count + alternative, past_them)
    return shelves._replace(arrays=shelves.arrays._replace(shock_place=places)), markets
