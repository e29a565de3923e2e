"""Slips in the column that says whose each row is."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from zoo.tables.files import open_table
from zoo.tables.labels import find_twins
from zoo.tables.rules import Key, Rules
from zoo.tables.table import Table


def row_labels(data: pd.DataFrame | Mapping[str, Any], key: Key, name: str = "the data") -> np.ndarray:
    """The checked label of each row, from one column of a table or a dict of arrays, or from several."""
    rules = Rules()
    joined = rules.key(key)
    frame = pd.DataFrame({column: data[column] for column in rules.parts([joined]) if column in data})
    table = open_table(frame.assign(_row=1), [], name, [joined], rules=rules)  # so that a row with no id is not blank
    codes, labels = table.labels(joined)
    return labels[codes]


def check_identifiers(table: Table, column: str, lone_word_ok: bool = False) -> None:
    """Look for what would split a household in two, or join two. A lone word among numbers is usually a remark."""
    codes, labels = table.labels(column)
    words = [code for code, label in enumerate(labels) if not str(label).lstrip("-").isdecimal()]
    if len(words) == 1 < len(labels) and np.sum(codes == words[0]) == 1 and not lone_word_ok:
        problem = f"{labels[words[0]]!r} is the only label that is not a number. Correct it, or give it a number."
        table.fail(problem, column, codes == words[0])
    if words and (twins := find_twins(codes, labels)):
        table.warn(f"{twins[0]} They were kept apart. If they are the same, spell them one way.", column)
