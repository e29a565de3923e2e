"""The order that a fit gave the levels of the products' attributes, which its baseline terms record."""

import itertools
import re
from collections.abc import Iterable
from graphlib import TopologicalSorter

import numpy as np
import pandas as pd


def _places(column: str, levels: Iterable, terms: str) -> dict[object, int]:
    """Where each level first stands among the terms. The base level has no term, and comes first."""
    before = re.escape(column) + r"`?\)?\["
    contrast = r"T\." if re.search(before + r"T\.", terms) else ""
    matches = {level: re.search(f"{before}{contrast}{re.escape(str(level))}]", terms) for level in levels}
    return {level: match.start() if match else -1 for level, match in matches.items()}


def fitted_order(values: pd.Series, categories: pd.Series, terms: Iterable[str]) -> np.ndarray:
    """An order of one attribute's levels that agrees with the terms of every category."""
    order: TopologicalSorter = TopologicalSorter({level: [] for level in values.dropna()})
    for category, own in values.groupby(categories, observed=True):
        its_terms = " ".join(term for term in terms if term.startswith(f"{category}: "))
        places = _places(str(values.name), set(own.dropna()), its_terms)
        for earlier, later in itertools.pairwise(sorted(places, key=places.__getitem__)):
            if places[earlier] < places[later]:
                order.add(later, earlier)
    return np.array(list(order.static_order()), dtype=object)
