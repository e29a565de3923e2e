"""Goods sold by weight, counted in whole steps so that the model can take them as packs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zoo.baskets.data.catalogue import by_category
from zoo.errors import check_number
from zoo.tables import Table


def item_steps(step: float | Mapping[str, float] | None, items: pd.DataFrame, lines: pd.DataFrame) -> pd.Series:
    """Each item's step, or NaN if it comes in packs.

    In a category with a step, an item is weighed if one of its quantities is fractional or its size has no number.
    """
    categories = list(items["category"].unique())
    given = zip(categories, by_category(step, categories, "step"), strict=True)
    steps = {name: check_number("step", amount, above=0) for name, amount in given if amount is not None}
    is_fractional = items.index.isin(lines["item"][lines["amount"] % 1 != 0])
    has_number = items["size"].map(lambda cell: any(map(str.isnumeric, str(cell))))
    return items["category"].map(steps).astype(float).where(is_fractional | ~has_number)


def in_steps(table: Table, column: str, lines: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Each line's whole packs or steps, and notes. `lines` has the `amount`, `category` and `step` of each row."""
    amount = lines["amount"].to_numpy()
    step = lines["step"].to_numpy()
    weighed = lines["step"].notna().to_numpy()
    if (broken := (amount % 1 != 0) & ~weighed).any():
        category = lines["category"].to_numpy()[broken][0]
        remedy = f"If it is a weight, say in what steps to count it, as in step={{{category!r}: 0.25}}."
        table.fail(f"{amount[broken][0]:g} is not a whole number of packs. {remedy}", column, broken)
    packs = np.where(weighed, np.sign(amount) * np.maximum(np.round(np.abs(amount) / step), 1), amount)
    notes = [
        f"{name}: {len(own):,} weighed lines are rounded to whole steps of {own['step'].iloc[0]:g}, and to at least "
        f"one. Their total is then {(own['packs'] * own['step']).sum():,.6g}, where it was {own['amount'].sum():,.6g}."
        for name, own in lines.assign(packs=packs)[weighed].groupby("category")
    ]
    return packs, notes
