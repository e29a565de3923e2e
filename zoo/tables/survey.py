"""A survey's columns: sampling weights, clusters and strata."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from zoo.errors import choose_from
from zoo.tables.identifiers import check_identifiers
from zoo.tables.table import Table

_KEYWORDS = ("weight", "cluster", "strata")  # of every reader


def given_weights(table: Table, column: str, key: str) -> np.ndarray:
    """The checked weight of each label of `key`, in their order and not scaled."""
    table.require(column, "Fill it in, or remove the rows that have no weight.")
    weights = table.numbers(column)
    if (weights <= 0).any():
        table.fail("a weight must be above zero. Correct it, or remove the household.", column, weights <= 0)
    owners = table.labels(key)[0]
    first = weights[np.unique(owners, return_index=True)[1]]
    if (differs := weights != first[owners]).any():
        problem = f"this household has the weight {first[owners][differs][0]:g} in an earlier row."
        table.fail(f"{problem} Give the household's weight in each row.", column, differs)
    return first


def check_one_each(table: Table, column: str, key: str) -> np.ndarray:
    """The column's one value for each label of `key`, in their order."""
    owners = table.labels(key)[0]
    codes, labels = table.labels(column)
    first_codes = codes[np.unique(owners, return_index=True)[1]]
    if (differs := codes != first_codes[owners]).any():
        earlier = labels[first_codes[owners][differs][0]]
        problem = f"this {key} has {str(earlier)!r} in an earlier row. Give the same in each of its rows."
        table.fail(problem, column, differs)
    return labels[first_codes]


def given_labels(table: Table, column: str, key: str) -> np.ndarray:
    """The checked cluster or stratum of each label of `key`, in their order."""
    check_identifiers(table, column, lone_word_ok=True)
    return check_one_each(table, column, key)


def survey_columns(settings: Mapping[str, Any]) -> list[str]:
    return [settings[keyword] for keyword in _KEYWORDS if settings[keyword]]


def _from_either(rows: Table, homes: Table | None, keyword: str, column: str, key: str) -> np.ndarray:
    """The two tables must agree if both have the column."""
    read = given_weights if keyword == "weight" else given_labels
    if not rows.has(column) and homes is None:
        remedy = f"{choose_from(column, rows.other_columns([]))} If another table has it, give that one too."
        rows.fail(f"there is no column {column!r} for {keyword}=. {remedy}")
    if homes is None or (rows.has(column) and not homes.has(column)):
        return read(rows, column, key)
    given = read(homes, column, key)[homes.labels(key)[0]]
    if rows.has(column):
        in_rows = read(rows, column, key)
        if keyword == "weight":  # whose scale does not matter
            differs = ~np.isclose(in_rows / in_rows.mean(), given / given.mean())
        else:
            differs = in_rows.astype(str) != given.astype(str)
        if differs.any():
            kind = "stratum" if keyword == "strata" else keyword
            homes.fail(f"{rows.name} gives this {key} another {kind}. Keep one of the two columns.", column, differs)
    return given


class Survey(NamedTuple):
    """How each household was sampled. A field is None if no column gives it."""

    weights: np.ndarray | None = None  # as they were given
    clusters: np.ndarray | None = None
    strata: np.ndarray | None = None

    @classmethod
    def read(
        cls, rows: Table, homes: Table | None, key: str, settings: Mapping[str, Any], required: bool = True
    ) -> "Survey":
        """From the `rows`, or from `homes`, which has a row for each of their households in order.

        `settings` name the columns. New rows for a fit are not `required` to have them.
        """

        def values(keyword: str) -> np.ndarray | None:
            column = settings[keyword]
            if not column or not (required or rows.has(column) or (homes is not None and homes.has(column))):
                return None
            return _from_either(rows, homes, keyword, column, key)

        return cls(*map(values, _KEYWORDS))

    @property
    def scaled_weights(self) -> np.ndarray | None:
        """With mean 1."""
        return None if self.weights is None else self.weights / self.weights.mean()

    def columns(self, settings: Mapping[str, Any], household: np.ndarray) -> dict[str, np.ndarray]:
        """To store with rows of these households."""
        named = zip(_KEYWORDS, self, strict=True)
        return {settings[keyword]: values[household] for keyword, values in named if values is not None}
