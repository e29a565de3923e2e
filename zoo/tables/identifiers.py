"""Slips in the column that says whose each row is."""

import re

import numpy as np

from zoo.tables.labels import find_twins
from zoo.tables.table import Table


def check_identifiers(table: Table, column: str, lone_word_ok: bool = False) -> None:
    """Look for what would split a household in two, or join two. A lone word among numbers is usually a remark."""
    codes, labels = table.labels(column)
    words = [code for code, label in enumerate(labels) if not str(label).lstrip("-").isdigit()]
    if len(words) == 1 < len(labels) and np.sum(codes == words[0]) == 1 and not lone_word_ok:
        problem = f"{labels[words[0]]!r} is the only label that is not a number. Correct it, or give it a number."
        table.fail(problem, column, codes == words[0])
    if rounded := [code for code in words if re.fullmatch(r"\d([.,]\d+)?E\+[1-9]\d", labels[code])]:
        problem = f"{labels[rounded[0]]!r} is a label that a spreadsheet has rounded. Export the column as text."
        table.fail(problem, column, codes == rounded[0])
    if words and (twins := find_twins(codes, labels)):
        table.warn(f"{twins[0]} They were kept apart. If they are the same, spell them one way.", column)
