"""Choices as the model takes them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import zoo
from zoo.errors import InputError, listing
from zoo.logit.likelihood import Shelf
from zoo.tables import Record


class Shelves(NamedTuple):
    """A table's rows, gathered into occasions."""

    arrays: Shelf  # each with the occasions first
    terms: tuple[str, ...]
    labels: np.ndarray  # of the alternatives: the fitted ones, then any new ones, and last any choice of none
    occasion: np.ndarray  # of each row
    slot: np.ndarray  # of each row


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Checked choices, as `logit.read` returns them. The occasions are in order of household and label."""

    record: Record
    homes: zoo.Households  # whose `row` has the household of each occasion
    occasions: np.ndarray  # their labels
    shelves: Shelves
    chosen: np.ndarray  # the slot, on each occasion
    price: int | None  # its place among the terms
    markets: zoo.Markets | None = None

    def __len__(self) -> int:
        return len(self.shelves.slot)

    @property
    def terms(self) -> tuple[str, ...]:
        return self.shelves.terms

    @property
    def has_none(self) -> bool:
        return self.record.settings["none"] is not False

    @property
    def spread(self) -> np.ndarray:
        """Of each term in the fitted table, for the priors."""
        return np.array(self.record.encodings["spread"])

    @cached_property
    def is_chosen(self) -> np.ndarray:
        """(occasion, slot)"""
        return self.chosen[:, None] == np.arange(self.shelves.arrays.offered.shape[1])

    @cached_property
    def choice(self) -> np.ndarray:
        """The position of each occasion's choice among the labels."""
        return self.shelves.arrays.alternative[self.is_chosen]

    @cached_property
    def rows(self) -> zoo.Rows:
        return zoo.Rows(self.owner, (self.shelves.arrays, self.is_chosen))

    @property
    def owner(self) -> np.ndarray:
        """The position of each occasion's household."""
        return np.asarray(self.homes.row)

    @cached_property
    def information(self) -> np.ndarray:
        """Roughly how well the choices measure each (market, alternative)'s shock."""
        assert self.markets is not None
        shape = self.markets.equations.on_sale.shape
        if not np.array_equal(self.markets.labels, self.markets.equations.markets):
            return np.zeros(shape)
        purchases = np.bincount(self.shelves.arrays.shock_place[self.is_chosen], minlength=math.prod(shape))
        return purchases[: math.prod(shape)].reshape(shape) / 2

    def occasion_labels(self) -> dict[str, tuple]:
        return {
            "household": ("observation", self.homes.labels[self.owner]),
            "occasion": ("observation", self.occasions),
        }

    def observed(self) -> xr.Dataset:
        """Each occasion's choice, as a position along the constant data's `alternative`."""
        return xr.Dataset({"choice": ("observation", self.choice)}, self.occasion_labels())

    def __repr__(self) -> str:
        settings = self.record.settings
        each = np.bincount(self.owner)
        sizes = self.shelves.arrays.offered.sum(axis=1)
        shares = pd.Series(self.shelves.labels[self.choice]).value_counts(normalize=True).head(8)
        price = "no term is the price, so no sign is held and nothing is priced. Name one with price="
        lines = [
            f"Choices: {len(each):,} households and {len(sizes):,} occasions ({each.min():,} to {each.max():,} each), "
            f"from {self.record.origin}",
            f"{sizes.min()} to {sizes.max()} alternatives on an occasion{', counting none' * self.has_none}",
            "most chosen: " + ", ".join(f"{label} {share:.1%}" for label, share in shares.items()),
            f"utility: {listing(self.terms, 20)}",
            price if self.price is None else f"the price is {self.terms[self.price]!r}",
        ]
        if self.homes.demographics is not None:
            lines.append(f"tastes depend on {listing(self.homes.demographics.terms)}")
        lines += [f"{key} from {settings[key]!r}" for key in ("weight", "cluster", "strata") if settings[key]]
        lines += [] if self.markets is None else self.markets.equations.remarks()
        return "\n  ".join([*lines, *self.record.notes])


def check_data(data: object) -> None:
    if not isinstance(data, Data):
        raise InputError(f"logit.model cannot take a {type(data).__name__}. Pass what logit.read returned.")
