"""The markets that occasions belong to, and the instruments for their prices."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.formulas import Design, Formula
from zoo.instruments.averages import Averages
from zoo.instruments.equations import PriceEquations
from zoo.tables import Table
from zoo.tables.labels import as_labels, label_text
from zoo.tables.times import moments


@dataclass(frozen=True)
class Instrumented:
    """What a price equation takes from each row. `instruments` is None for new rows that lack them."""

    labels: np.ndarray  # of the markets
    market: np.ndarray  # each row's position among them
    price: dict[str, np.ndarray]
    covariates: dict[str, np.ndarray]
    instruments: dict[str, np.ndarray] | None

    @classmethod
    def of(cls, table: Table, settings: dict, utility: Design, price: int | None, design: Design | None) -> Self:
        """`price` is a position among the terms of `utility` that follow the constant."""
        if price is None:
            remedy = "Name its term with price=, and keep its column out of every other term."
            raise InputError(f"instruments= needs a price in utility={utility.formula!r}. {remedy}")
        name = utility.terms[1 + price]
        covariates = _by_term(utility)
        if design and Formula(name if "(" in name else f"`{name}`").columns[0] in design.columns:
            table.fail("a price cannot be part of its own instrument. Use something such as a cost.", name)
        market, labels = pd.factorize(_market_labels(table, settings), sort=True)
        return cls(labels, market, {name: covariates.pop(name)}, covariates, _by_term(design) if design else None)

    def checked(self, source: str = "the table", warn: bool = False) -> PriceEquations:
        markets = self.labels[self.market]
        return PriceEquations(
            self.price, self.instruments or {}, self.covariates, markets=markets, source=source, warn=warn
        )

    @cached_property
    def equations(self) -> PriceEquations:
        """Made when first needed, since rows that are only scored use those of the fit."""
        return self.checked()

    @cached_property
    def averages(self) -> Averages | None:
        if self.instruments is None:
            return None
        return Averages.of(self.labels[self.market], self.price, self.covariates | self.instruments)


def _by_term(design: Design) -> dict[str, np.ndarray]:
    return dict(zip(design.terms[1:], design.matrix[:, 1:].T, strict=True))


def _market_labels(table: Table, settings: dict) -> np.ndarray:
    """Each row's. A day is written alike whether it came as a date or as text."""
    parts = []
    for column in settings["market"]:
        if column == settings["occasion"]:
            codes, labels = pd.factorize(pd.Series(moments(table, column)))
        else:
            if twins := table.twins(column):
                table.fail(f"{twins[0]} Spell each market one way.", column, twins[1])
            codes, labels = table.labels(column)
        parts.append(np.array([label_text(label).removesuffix(" 00:00:00") for label in labels])[codes])
    codes, combinations = pd.factorize(pd.MultiIndex.from_arrays(parts))
    return as_labels([", ".join(combination) for combination in combinations])[codes]


def instrument_formula(table: Table, settings: dict, is_fitted: bool) -> Formula | None:
    """None without instruments, and for new rows that have none of the columns that only the instruments use."""
    if settings["instruments"] is None:
        return None
    formula = Formula(settings["instruments"])
    if is_fitted:
        return formula
    if absent := [name for name in settings["market"] if not table.has(name)]:
        remedy = "Add it, with a new label for a market that the fit has not seen."
        table.fail(
            f"a fit with instruments needs each row's market, but there is no column {listing(absent)}. {remedy}"
        )
    own = set(formula.columns) - {*Formula(settings["utility"]).columns, *settings["market"]}
    return None if own and not any(map(table.has, own)) else formula


def market_of_occasions(table: Table, settings: dict, instrumented: Instrumented, starts: np.ndarray) -> np.ndarray:
    """`starts` marks each occasion's first row."""
    if (moves := (np.diff(instrumented.market, prepend=0) != 0) & ~starts).any():
        problem = "a group's members are in different markets on one occasion. Give them the same one."
        table.fail(problem, settings["market"][0], moves)
    return instrumented.market[starts]
