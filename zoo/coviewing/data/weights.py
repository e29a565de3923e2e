"""The survey's weights, clusters and strata."""

from typing import Any

import numpy as np

from zoo.tables import Table
from zoo.tables.weights import given_labels, given_weights


def columns(settings: dict[str, Any]) -> dict[str, str]:
    """The survey's columns, by the keyword of `read` that named each."""
    return {keyword: settings[keyword] for keyword in ("weight", "cluster", "strata") if settings[keyword]}


def from_either(viewing: Table, homes: Table | None, keyword: str, column: str, key: str) -> np.ndarray:
    """Each household's value, from the viewing or the households' table. They must agree if both have the column."""
    read = given_weights if keyword == "weight" else given_labels
    if homes is None or (viewing.has(column) and not homes.has(column)):
        return read(viewing, column, key)
    given = read(homes, column, key)
    if viewing.has(column) and (differs := read(viewing, column, key) != given).any():
        kind = "stratum" if keyword == "strata" else keyword
        homes.fail(f"{viewing.name} gives this household another {kind}. Keep one of the two columns.", column, differs)
    return given
