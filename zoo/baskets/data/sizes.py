"""Pack sizes as a product file writes them ("1/2 GAL", "1.000 g", "6 x 330 ml"), to numbers in one measure."""

import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.tables.cells import one_spelling

_FLUID_OUNCE = 29.5735295625
_OUNCE = 28.349523125
_SPELLINGS = {  # each measure's millilitres, grams, pieces or square metres, and its names
    ("volume", "ml"): (1, "ml cc milliliter millilitre"),
    ("volume", "cl"): (10, "cl"),
    ("volume", "dl"): (100, "dl"),
    ("volume", "l"): (1000, "l lt ltr liter litre"),
    ("volume", "fl oz"): (_FLUID_OUNCE, "floz fz"),
    ("volume", "pt"): (16 * _FLUID_OUNCE, "pt pint"),
    ("volume", "qt"): (32 * _FLUID_OUNCE, "qt quart"),
    ("volume", "gal"): (128 * _FLUID_OUNCE, "ga gal gallon"),
    ("weight", "mg"): (0.001, "mg"),
    ("weight", "g"): (1, "g gr gm gram gramme"),
    ("weight", "kg"): (1000, "kg kilo kilogram"),
    ("weight", "oz"): (_OUNCE, "oz ounce"),
    ("weight", "lb"): (16 * _OUNCE, "lb pound"),
    ("count", "ct"): (1, "ct count pk pack ea pc piece roll"),
    ("count", "dozen"): (12, "dz doz dozen"),
    ("area", "sq m"): (1, "sqm"),
    ("area", "sq ft"): (0.3048**2, "sqft sf"),
    ("number", ""): (1, ""),
}
_MEASURES = {name: (*key, float(amount)) for key, (amount, names) in _SPELLINGS.items() for name in names.split(" ")}
_FRACTIONS = str.maketrans({"¼": " 1/4", "½": " 1/2", "¾": " 3/4"})
_SMALL = ("ml", "mg", "g", "ct")  # nobody sells these to three decimals, so 1.000 is a thousand
# "8 CT/16 OZ" and "40 OZ/10 PK" are left unread: retailers mean the whole as often as each.
_PACKS_FIRST = re.compile(r"(?P<packs>\d+)(?: ?[x*\u00d7]|-? ?(?:pk|pack)(?: of)?[ ,/x]+(?=.*[a-z])) ?(?P<each>.+)")
_PACKS_LAST = re.compile(r"(?P<each>[\d.].*[a-z.]) ?[x*\u00d7] ?(?P<packs>\d+)")
_SIZE = re.compile(r"(?:(?:(\d+)[ -]+)?(\d+)/(?=\d))?(\d[\d.,' ]*\d|\.?\d+)? ?([a-z .]*)")


class _Size(NamedTuple):
    kind: str | None = None
    name: str | None = None
    amount: float = np.nan  # of one measure, in its kind's base
    number: float = np.nan  # of measures


def _number(text: str, measure: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2}([.,' ]\d{3})+", text) and (measure in _SMALL or re.search("[' ]", text)):
        return float(re.sub(r"\D", "", text))
    if re.fullmatch(r"\d*\.?\d+|\d+,\d\d?", text) or (re.fullmatch(r"\d,\d{3}", text) and measure in ("kg", "l")):
        return float(text.replace(",", "."))
    return np.nan


def _parse(cell: object) -> _Size:
    text = one_spelling(str(cell)).casefold().translate(_FRACTIONS).strip()
    packs = 1
    if multipack := _PACKS_FIRST.fullmatch(text) or _PACKS_LAST.fullmatch(text):
        text = multipack["each"]
        packs = int(multipack["packs"])
    parts = _SIZE.fullmatch(text)
    if not parts or not text or (name := re.sub(r"[ .]", "", parts[4]).removesuffix("s")) not in _MEASURES:
        return _Size()
    kind, measure, amount = _MEASURES[name]
    number = _number(parts[3], measure) if parts[3] else 1.0 if name else np.nan
    if parts[2]:
        # 3/4 is a fraction. 6/12 and 4/8 are not how one is written, and mean so many packs of that size.
        above = int(parts[2])
        is_fraction = number in (2, 3, 4, 8) and above < number and math.gcd(above, int(number)) == 1
        number = (
            int(parts[1] or 0) + above / number if is_fraction else np.nan if parts[1] or not name else above * number
        )
    return _Size(kind, measure, amount, packs * number) if packs * number > 0 else _Size()


def in_one_measure(cells: pd.Series, lines: np.ndarray) -> tuple[np.ndarray, str]:
    """One category's sizes in its commonest measure, and that measure's name.

    A size is NaN if it is missing, cannot be read, or is of another kind, such as a weight among volumes.
    An ounce is a fluid ounce in a category whose other sizes are mostly volumes.
    """
    sizes = pd.DataFrame(map(_parse, cells)).assign(lines=lines)
    ounces = sizes["name"] == "oz"
    kinds = sizes[~ounces].groupby("kind")["lines"].sum()
    if kinds.get("volume", 0) > kinds.get("weight", 0):
        sizes.loc[ounces, ["kind", "name", "amount"]] = _MEASURES["floz"]
    if sizes["kind"].isna().all():
        return np.full(len(sizes), np.nan), ""
    alike = sizes["kind"] == sizes.groupby("kind")["lines"].sum().idxmax()
    name, amount = sizes[alike].groupby(["name", "amount"])["lines"].sum().idxmax()
    return np.where(alike, (sizes["number"] * sizes["amount"] / amount).round(9), np.nan), name
