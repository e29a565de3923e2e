"""What the text of a cell means: missing, yes or no, or a number."""

import re
import unicodedata
from collections.abc import Iterable
from numbers import Real

_SPREADSHEET_ERRORS = {"#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!"}
_GAPS = frozenset({"", ".", "na", "n/a", "nan", "null", "#n/a", "<na>"} | _SPREADSHEET_ERRORS)
TRUTH = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}
CURRENCY = "$€£¥₹₩₪₺₽₱₦฿"
_MARKS = "*†‡⁰¹²³⁴⁵⁶⁷⁸⁹"  # of footnotes

_SPELLINGS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{decimal}]\d*)?|[{decimal}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for decimal, group in ((".", ","), (",", "."))
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_OTHER_WIDTHS = re.compile("[\xa0\u2000-\u200a\u202f\u3000\uff00-\uffef]+")
_CURRENCY_SIGN = re.compile(rf"^([+-]?)[{CURRENCY}] ?| ?[{CURRENCY}]$")
_NUMERIC_LOOK = re.compile(rf"[-+( {CURRENCY}]*[.,]?\d[\d., ']*(?:[eE][+-]?\d+)?[-)% {CURRENCY}{_MARKS}]*")


def tidy(text: str) -> str:
    """Without padding or invisible marks, and otherwise as it was written."""
    return text.replace("\ufeff", "").replace("\u200b", "").strip()


def one_spelling(text: str) -> str:
    """With accents, spaces and full-width letters written one way. A superscript stays one, and is never a digit."""
    if text.isascii():
        return text
    narrow = _OTHER_WIDTHS.sub(lambda run: unicodedata.normalize("NFKC", run[0]), text)
    return unicodedata.normalize("NFC", narrow)


def is_gap(text: str) -> bool:
    return one_spelling(text).casefold() in _GAPS


def header_key(name: object) -> str:
    """Headers match whatever their case and padding, and with a space for an underscore."""
    return "_".join(one_spelling(tidy(str(name))).casefold().split())


def code_key(cell: object) -> str:
    """One text for a code however it is stored, as 9, 9.0 or "09", and for a label whatever its case."""
    if not isinstance(cell, Real):
        text = one_spelling(tidy(str(cell))).casefold().translate(_TYPOGRAPHY)
        if not re.fullmatch(r"[+-]?\d+([.,]0{1,2}|\.\d+)?", text):
            return text
        return f"{float(text.replace(',', '.')):.15g}"
    return f"{float(cell):.15g}"


def parse_number(text: str, decimal: str) -> float | None:
    """The number that `text` spells with this decimal mark, if it spells one."""
    text = one_spelling(text)
    if text.casefold() in TRUTH:
        return TRUTH[text.casefold()]
    text = _CURRENCY_SIGN.sub(lambda sign: sign[1] or "", text.translate(_TYPOGRAPHY), count=1)
    if not _SPELLINGS[decimal].fullmatch(text):
        return None
    digits = re.sub("[, ']" if decimal == "." else "[. ']", "", text)
    return float(digits.replace(",", "."))


def looks_numeric(text: str) -> bool:
    """Digits with nothing but marks around them, as in 1,5 or 12% or (3), whether or not it can be read."""
    return bool(_NUMERIC_LOOK.fullmatch(one_spelling(text).translate(_TYPOGRAPHY)))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove: 1,5 proves the comma, and 1,234 proves nothing."""
    marks = set()
    for text in texts:
        if "." in text or "," in text:
            readable = [mark for mark in ".," if parse_number(text, mark) is not None]
            if len(readable) == 1:
                marks.add(readable[0])
    return marks


def marks_of_numbers(columns: Iterable[Iterable[object]]) -> set[str]:
    """The decimal marks proved by columns of nothing but numbers. A remark or a list of codes proves none."""
    marks = set()
    for column in columns:
        texts = [text for cell in column if isinstance(cell, str) and not is_gap(text := tidy(cell))]
        if any(all(parse_number(text, mark) is not None for text in texts) for mark in ".,"):
            marks |= decimal_marks(texts)
    return marks
