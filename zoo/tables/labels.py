"""The one way in which labels are written, ordered and matched."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.tables.cells import one_spelling

_WHOLE = re.compile(r"(0|-?[1-9]\d{0,17})(?:[.,]0{1,2})?")


_EXPONENT = re.compile(r"(\d(?:[.,](\d+))?)([eE])\+(\d\d)")


def is_rounded(text: str) -> bool:
    """Whether it has lost digits, as 1.23457E+11 has. R writes a round number exactly, as 1e+05."""
    if not (parts := _EXPONENT.fullmatch(text)):
        return False
    decimals = len(parts[2] or "")
    return decimals < int(parts[4]) and (parts[3] == "E" or decimals > 2)


def _whole(text: str) -> int | None:
    if _EXPONENT.fullmatch(text) and not is_rounded(text):
        text = label_text(float(text.replace(",", ".")))
    return int(whole[1]) if (whole := _WHOLE.fullmatch(one_spelling(text))) else None


def label_text(value: object) -> str:
    """A cell as a label, so that 7.0 from a spreadsheet is the label 7."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def as_labels(texts: list[str]) -> np.ndarray:
    """Integers where that loses nothing; otherwise text, leading zeros and all."""
    wholes = list(map(_whole, texts))
    if None not in wholes:
        return np.array(wholes, dtype=np.int64)
    # Spellings that look alike, as an accent does whether or not it is a character of its own, are one label.
    chosen: dict[str, str] = {}
    for text in sorted(texts):
        if (plain := one_spelling(text)) not in chosen or text == plain:
            chosen[plain] = text
    return np.array([chosen[one_spelling(text)] for text in texts], dtype=object)


def natural_key(label: object) -> tuple:
    """Sorts h2 before h10, and 007 where 7 would be."""
    pieces = re.split(r"(\d+)", str(label).casefold())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], str(label)


def find_twins(codes: np.ndarray, labels: np.ndarray) -> tuple[str, np.ndarray] | None:
    """If two labels differ only in case or a full stop, a sentence that says so, and the rows of the second."""
    seen: dict[str, object] = {}
    for code, label in enumerate(labels):
        if (twin := seen.setdefault(str(label).casefold().rstrip("."), label)) != label:
            return f"{label!r} and {twin!r} differ only in case or a full stop.", codes == code
    return None


def _bare(text: str) -> str:
    """A label without its case, its leading zeros, and typography such as ligatures. A superscript is no digit."""
    if not text.isascii():
        pieces = (sign if unicodedata.category(sign) == "No" else unicodedata.normalize("NFKC", sign) for sign in text)
        text = unicodedata.normalize("NFC", "".join(pieces))
    parts = (re.sub(r"^0*(\d+)(\.0{1,2})?$", r"\1", part) for part in text.casefold().split(", "))
    return ", ".join(parts)


def find_labels(wanted: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Where each wanted label is among the known ones, or -1.

    101.0 finds 101. 7 finds 007, whose zeros a spreadsheet strips, and h1 finds H1, wherever neither side has both.
    """

    def by_bare_text(labels: np.ndarray) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for at, label in enumerate(labels):
            places.setdefault(_bare(label_text(label)), []).append(at)
        return places

    exact = {label_text(label): at for at, label in enumerate(known)}
    positions = np.array([exact.get(label_text(label), -1) for label in wanted], dtype=np.int64)
    if (positions >= 0).all():
        return positions
    bare = by_bare_text(known)
    for text, places in by_bare_text(wanted).items():
        if len(places) == len(bare.get(text, [])) == 1:
            positions[places[0]] = bare[text][0]
    return positions


def in_order_of(labels: np.ndarray, values: Any, what: str) -> Any:
    """A Series' or a DataFrame's rows for these labels, as an array. Other values are in that order already."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    places = find_labels(labels, values.index.to_numpy())
    if (places < 0).any() and values.index.equals(pd.RangeIndex(len(labels))):  # pandas' own numbers are no labels
        return values.to_numpy()
    if (places < 0).any() or not values.index.is_unique:
        problem = f"has no label {listing(labels[places < 0], 5)}" if (places < 0).any() else "has a label twice"
        raise InputError(f"{what} {problem}. Index it by the labels, or to match it by position, give an array.")
    return values.to_numpy()[places]
