"""Pack sizes as a product file writes them ("1/2 GAL", "12.5oz", "6 x 330 ml"), to numbers in one measure."""

import re

import numpy as np
import pandas as pd

_FLUID_OUNCE, _OUNCE = 29.5735295625, 28.349523125
_SPELLINGS = {  # each measure's millilitres or grams, and its names
    ("volume", "ml"): (1, "ml"),
    ("volume", "cl"): (10, "cl"),
    ("volume", "l"): (1000, "l lt ltr liter litre"),
    ("volume", "fl oz"): (_FLUID_OUNCE, "floz fz"),
    ("volume", "pt"): (16 * _FLUID_OUNCE, "pt pint"),
    ("volume", "qt"): (32 * _FLUID_OUNCE, "qt quart"),
    ("volume", "gal"): (128 * _FLUID_OUNCE, "ga gal gallon"),
    ("weight", "g"): (1, "g gr gm gram"),
    ("weight", "kg"): (1000, "kg"),
    ("weight", "oz"): (_OUNCE, "oz ounce"),
    ("weight", "lb"): (16 * _OUNCE, "lb pound"),
    ("count", "ct"): (1, "ct count pk ea"),
    ("number", ""): (1, ""),
}
_MEASURES = {name: (*key, amount) for key, (amount, names) in _SPELLINGS.items() for name in names.split(" ")}
_SIZE = re.compile(r"(?:(\d+) ?[x*] ?)?(?:(?:(\d+) )?([1-7])/([2348])|(\d*\.?\d+|\d+,\d\d?))? ?([a-z .]*)")


def _parse(cell: object) -> tuple[str | None, str | None, float, float]:
    """The kind of measure, its name, its amount in that kind's base, and how many of it."""
    found = _SIZE.fullmatch(str(cell).casefold())
    name = re.sub(r"[ .]", "", found[6]).removesuffix("s") if found else None
    if not found or name not in _MEASURES or (found[3] and int(found[3]) >= int(found[4])):
        return None, None, np.nan, np.nan
    packs, whole, above, below, number = found.groups()[:5]
    count = int(whole or 0) + int(above) / int(below) if above else float((number or "1").replace(",", "."))
    return (*_MEASURES[name], int(packs or 1) * count) if count and (name or number) else (None, None, np.nan, np.nan)


def in_one_measure(cells: pd.Series, lines: np.ndarray) -> tuple[np.ndarray, str]:
    """One category's sizes in its commonest measure, and that measure's name.

    A size is NaN if it is missing, cannot be read, or is of another kind, such as a weight among volumes.
    An ounce is a fluid ounce in a category whose other sizes are mostly volumes.
    """
    found = pd.DataFrame(map(_parse, cells), columns=["kind", "name", "amount", "count"]).assign(lines=lines)
    ounces = found["name"] == "oz"
    kinds = found[~ounces].groupby("kind")["lines"].sum()
    if kinds.get("volume", 0) > kinds.get("weight", 0):
        found.loc[ounces, ["kind", "name", "amount"]] = _MEASURES["floz"]
    if found["kind"].isna().all():
        return np.full(len(found), np.nan), ""
    alike = found["kind"] == found.groupby("kind")["lines"].sum().idxmax()
    name, amount = found[alike].groupby(["name", "amount"])["lines"].sum().idxmax()
    return np.where(alike, (found["count"] * found["amount"] / amount).round(9), np.nan), name
