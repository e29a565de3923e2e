"""What the text of a cell means: missing, yes or no, a number or a label."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

_SPREADSHEET_ERRORS = {"#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!"}
MISSING = frozenset({"", ".", "na", "n/a", "nan", "null", "#n/a", "<na>"} | _SPREADSHEET_ERRORS)
TRUTH = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}
CURRENCY = "$€£¥"

_SPELLINGS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{decimal}]\d*)?|[{decimal}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for decimal, group in ((".", ","), (",", "."))
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_CURRENCY_SIGN = re.compile(rf"^([+-]?)[{CURRENCY}] ?| ?[{CURRENCY}]$")
_NUMERIC_LOOK = re.compile(rf"[-+( {CURRENCY}]*[.,]?\d[\d., ']*(?:[eE][+-]?\d+)?[-)% {CURRENCY}]*")
_WHOLE = re.compile(r"(0|-?[1-9]\d{0,17})(?:[.,]0{1,2})?")


def tidy(text: str) -> str:
    """Without padding or invisible marks, and with accents and full-width characters written one way."""
    return unicodedata.normalize("NFKC", text.replace("\ufeff", "").replace("\u200b", "")).strip()


def header_key(name: object) -> str:
    """Headers match whatever their case and padding, and with a space for an underscore."""
    return "_".join(tidy(str(name)).casefold().split())


def parse_number(text: str, decimal: str) -> float | None:
    """The number that `text` spells with this decimal mark, if it spells one."""
    if text.casefold() in TRUTH:
        return TRUTH[text.casefold()]
    text = _CURRENCY_SIGN.sub(lambda sign: sign[1] or "", text.translate(_TYPOGRAPHY), count=1)
    if not _SPELLINGS[decimal].fullmatch(text):
        return None
    digits = re.sub("[, ']" if decimal == "." else "[. ']", "", text)
    return float(digits.replace(",", "."))


def looks_numeric(text: str) -> bool:
    """Digits with nothing but marks around them, as in 1,5 or 12% or (3), whether or not it can be read."""
    return bool(_NUMERIC_LOOK.fullmatch(text.translate(_TYPOGRAPHY)))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove: 1,5 proves the comma, and 1,234 proves nothing."""
    marks = set()
    for text in texts:
        if "." in text or "," in text:
            readable = [mark for mark in ".," if parse_number(text, mark) is not None]
            if len(readable) == 1:
                marks.add(readable[0])
    return marks


def label_text(value: object) -> str:
    """A cell as a label, so that 7.0 from a spreadsheet is the label 7."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def as_labels(texts: list[str]) -> np.ndarray:
    """Integers where that loses nothing; otherwise text, leading zeros and all."""
    wholes = [_WHOLE.fullmatch(text) for text in texts]
    if all(wholes):
        return np.array([int(whole[1]) for whole in wholes if whole], dtype=np.int64)
    return np.array(texts, dtype=object)


def natural_key(label: object) -> tuple:
    """Sorts h2 before h10, and 007 where 7 would be."""
    pieces = re.split(r"(\d+)", str(label).casefold())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], str(label)


def find_labels(wanted: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Where each wanted label is among the known ones, or -1.

    Spreadsheets strip leading zeros, so 7 finds 007 wherever neither side has both.
    """

    def by_bare_text(labels: np.ndarray) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for at, label in enumerate(map(str, labels)):
            places.setdefault(label.lstrip("0") if label.isdigit() else label, []).append(at)
        return places

    exact, bare = {str(label): at for at, label in enumerate(known)}, by_bare_text(known)
    found = np.array([exact.get(str(label), -1) for label in wanted], dtype=np.int64)
    for text, places in by_bare_text(wanted).items():
        if len(places) == len(bare.get(text, [])) == 1:
            found[places[0]] = bare[text][0]
    return found
