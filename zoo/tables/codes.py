"""A survey's codes: what value labels make of a column, and which numbers are unlikely to be measurements.

The first table that a reader sees decides. `Rules.meanings` then keeps, for each column that was used, its `kind` and
`labels`, the `range` of its numbers and whether they were `yes_or_no`. New rows are read by those.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from zoo.tables import cells

NUMBERS = "numbers"  # the codes are the values, and a few may have labels
BY_LABEL = "by label"  # the labels are the values: numbers, or yes and no
CATEGORIES = "categories"

# Only what no survey means otherwise. Any other label on a number is the user's to settle, so this list need not grow.
_NO_ANSWER = re.compile(r"refus|missing|unknown|don.?t know|no answer|not (applicable|asked|stated)", re.IGNORECASE)
_FILLER = re.compile(r"(9+[5-9]|888+|777+)(\.0)?|999+\.9+")


def says_no_answer(label: str | None) -> bool:
    return label is not None and (cells.is_gap(label) or bool(_NO_ANSWER.search(label)))


def _number(label: str) -> float | None:
    return cells.parse_number(label, ".") if "," not in label else cells.parse_number(label, ",")


class Coding(NamedTuple):
    kind: str
    labels: dict[str, str]  # by each code's `cells.code_key`

    def label(self, cell: object) -> str | None:
        return self.labels.get(cells.code_key(cell)) if self.labels else None

    def is_missing(self, cell: object, verdicts: Mapping[str, bool]) -> bool | None:
        """By the user's `verdicts`, or else by its label. None if neither says."""
        label = self.label(cell)
        if (verdict := verdict_on(cell, label, verdicts)) is not None or label is None:
            return verdict
        return (cells.is_gap(label) if self.kind == CATEGORIES else says_no_answer(label)) or None

    def unsettled(self, used: list[Any]) -> list[Any]:
        """The labelled cells that cannot be taken for numbers without the user's word."""
        labelled = {cell: label for cell in used if (label := self.label(cell)) is not None}
        if self.kind == BY_LABEL:
            return [cell for cell in used if cell not in labelled or _number(labelled[cell]) is None]
        code_of = {cell: _number(cells.code_key(cell)) for cell in labelled}
        if self.kind == NUMBERS:
            return [cell for cell, label in labelled.items() if _number(label) != code_of[cell]]
        # Categories may serve as a scale, if their codes run on without a gap.
        scale = sorted(code for code in map(_number, self.labels) if code is not None)
        longest = max(np.split(scale, np.flatnonzero(np.diff(scale) > 1) + 1), key=len)
        return [cell for cell, label in labelled.items() if code_of[cell] not in longest or says_no_answer(label)]


UNLABELLED = Coding(NUMBERS, {})


def verdict_on(cell: object, label: str | None, verdicts: Mapping[str, bool]) -> bool | None:
    """Whether the user has said that this code or its label is missing, or that it is not."""
    if not verdicts:
        return None
    names = [cells.code_key(cell), *([] if label is None else [cells.code_key(label)])]
    return next((verdicts[name] for name in (*names, "*") if name in verdicts), None)


def _kind(labels: Mapping[str, str], used: list[str]) -> str:
    answers = [labels.get(code) for code in used if not says_no_answer(labels.get(code))]
    labelled = [answer for answer in answers if answer is not None]
    if not labelled or len(labelled) < len(answers):
        return NUMBERS
    numbers = [answer for answer in labelled if _number(answer) is not None]
    if len(numbers) == len(labelled):
        return BY_LABEL
    return NUMBERS if any(answer.casefold() not in cells.TRUTH for answer in numbers) else CATEGORIES


def _lie_within(numbers: Iterable[float | None], ends: list[float]) -> bool:
    return all(ends[0] <= number <= ends[1] for number in numbers if number is not None)


def coding_of(
    distinct: Iterable[Any], own_labels: Mapping[Any, str], verdicts: Mapping[str, bool], fitted: Mapping[str, Any]
) -> Coding | None:
    """For a column with these cells, from its own value labels and its `fitted` meaning, either of which may be empty.

    It is None if new rows have no labels, and their cells could be either the fitted codes or what those stood for.
    """
    labels = {cells.code_key(code): cells.tidy(label) for code, label in own_labels.items()} or fitted.get("labels", {})
    keys = (cells.code_key(cell) for cell in distinct if not (isinstance(cell, str) and cells.is_gap(cell)))
    used = [code for code in keys if not verdict_on(code, labels.get(code), verdicts)]
    if not fitted.get("labels"):
        kind = _kind(labels, used)
        ends = fitted.get("range")  # a fit that took 1 and 2 for numbers must not now be given 1 and 0
        suit_only_as_codes = ends and _lie_within(map(_number, used), ends)
        suit_only_as_codes = suit_only_as_codes and not _lie_within(map(_number, labels.values()), ends or [])
        return Coding(CATEGORIES if kind == BY_LABEL and suit_only_as_codes else kind, labels)
    if own_labels or fitted["kind"] != BY_LABEL:
        return Coding(fitted["kind"], labels)
    if all(code in labels and _number(labels[code]) == _number(code) for code in used):
        return Coding(BY_LABEL, labels)
    meant = {_number(label) for label in labels.values()} - {None}
    may_be_values = all(_number(code) in meant for code in used) or not any(code in labels for code in used)
    if not may_be_values:
        return Coding(BY_LABEL, labels)
    return None if all(code in labels for code in used) else UNLABELLED


def implausible(numbers: np.ndarray) -> np.ndarray:
    """Which of these distinct numbers look like codes for no answer: fillers such as 9999 or -9, far from the rest."""
    size = np.abs(numbers)
    is_filler = np.zeros(len(numbers), dtype=bool)
    tens = np.flatnonzero((size >= 95) & (np.round(size, 2) == size))
    is_filler[tens] = [bool(_FILLER.fullmatch(str(float(number)))) for number in size[tens]]
    is_small_code = np.isin(numbers, np.arange(-9, 0))
    rest = numbers[~is_filler & ~is_small_code]
    if len(rest) < 2:
        return np.zeros(len(numbers), dtype=bool)
    largest = np.abs(rest).max()
    suspect = is_filler & (size > np.where(size < 99_000, 2 * largest, largest))
    if rest.min() >= 0:
        smallest = rest[rest > 0].min()
        counts_down = np.isin(np.arange(numbers.min(initial=0) if numbers.min() >= -9 else -9, 0), numbers).all()
        suspect |= is_filler & (numbers < 0)
        suspect |= is_small_code & ((numbers <= -7) & ~counts_down | (smallest >= 10))
    if set(numbers[numbers < 7]) in ({0, 1}, {1, 2}) and set(rest[rest >= 7]) <= {7, 8, 9}:  # a question of yes or no
        suspect |= numbers >= 7
    return suspect
