"""The one way in which labels are written, ordered and matched."""

import re

import numpy as np

_WHOLE = re.compile(r"(0|-?[1-9]\d{0,17})(?:[.,]0{1,2})?")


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


def find_twins(codes: np.ndarray, labels: np.ndarray) -> tuple[str, np.ndarray] | None:
    """If two labels differ only in case or a full stop, a sentence that says so, and the rows of the second."""
    seen: dict[str, object] = {}
    for code, label in enumerate(labels):
        if (twin := seen.setdefault(str(label).casefold().rstrip("."), label)) != label:
            return f"{label!r} and {twin!r} differ only in case or a full stop.", codes == code
    return None


def find_labels(wanted: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Where each wanted label is among the known ones, or -1.

    7 finds 007, whose zeros a spreadsheet strips, and h1 finds H1, wherever neither side has both.
    """

    def by_bare_text(labels: np.ndarray) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for at, label in enumerate(map(str, labels)):
            places.setdefault(label.lstrip("0") if label.isdigit() else label.casefold(), []).append(at)
        return places

    exact = {str(label): at for at, label in enumerate(known)}
    bare = by_bare_text(known)
    found = np.array([exact.get(str(label), -1) for label in wanted], dtype=np.int64)
    for text, places in by_bare_text(wanted).items():
        if len(places) == len(bare.get(text, [])) == 1:
            found[places[0]] = bare[text][0]
    return found
