"""A table with a row per household, and columns such as age_1 and age_2, to one with a row per person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.tables import Table
from zoo.tables.cells import header_key

NAME = "(member)"  # the column that says which of `members` a person is
_SPELLINGS = ("{column}_{member}", "{column}{member}", "{column}.{member}", "{member}_{column}")


@dataclass(frozen=True)
class _People(Table):
    """Its errors name the column as the user's table has it."""

    headers: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of each member, by column

    def fail(self, problem: str, column: str | None = None, at: Sequence | np.ndarray = ()) -> NoReturn:
        positions = np.arange(len(self))[at] if len(at) else np.zeros(0, dtype=int)
        if column is not None and header_key(column) in self.headers and len(positions):
            members = self.frame[NAME].cat.codes.to_numpy()[positions]
            column = self.headers[header_key(column)][members[0]]
            positions = positions[members == members[0]]
        super().fail(problem, column, positions[~pd.Index(self.rows[positions]).duplicated()])


def checked_members(members: Any) -> list[str]:
    names = [str(each) for each in members] if np.ndim(members) == 1 else []
    if not names or not all(names) or len(set(map(header_key, names))) < len(names):
        raise InputError(f'members={members!r} cannot be used. List each once, as in ["husband", "wife"] or [1, 2, 3].')
    return names


def spellings(column: str, member: str) -> list[str]:
    return [each.format(column=column, member=member) for each in _SPELLINGS]


def _own_headers(table: Table, column: str, members: Sequence[str]) -> list[str] | None:
    """Each member's header for a column, or None if it is the household's or is not there."""
    found = [[header for header in spellings(column, member) if table.has(header)] for member in members]
    if not all(found):
        if any(found) and not table.has(column):
            lacking = spellings(column, members[found.index([])])[0]
            table.fail(f"there is a column {max(found)[0]!r} but no {lacking!r}. Add it, or correct members=.")
        return None
    for rivals in (*found, [found[0][0], *[column] * table.has(column)]):
        if len(rivals) > 1:
            table.fail(f"{listing(rivals)} could each hold {column!r}. Rename or remove all but one.")
    return [each[0] for each in found]


def to_people(table: Table, settings: Mapping[str, Any], used: Sequence[str]) -> Table:
    """A member exists unless all their cells in the `used` columns are blank."""
    members = settings["members"]
    household = settings["household"]
    own = {column: found for column in used if (found := _own_headers(table, column, members))}
    if not own:
        example = listing(spellings("age", members[0]))
        table.fail(f"none of the columns used is given for each of {listing(members)}. Name them like {example}.")
    present = np.any([[~table.missing(header) for header in headers] for headers in own.values()], axis=0).T
    if (empty := ~present.any(axis=1)).any():
        table.fail("this household has no member: all their cells are blank. Fill them in, or remove it.", None, empty)
    rows, places = np.nonzero(present)
    people = table.frame.iloc[rows].reset_index(drop=True)
    if household == "household" and not table.has(household):
        people[household] = rows + 1
    else:
        table.check_unique({household: table.labels(household)[0]}, "With members=, keep one row for each household.")
    people[NAME] = pd.Categorical.from_codes(places, members)
    if settings["role"] and settings["role"] not in own and not table.has(settings["role"]):
        people[settings["role"]] = people[NAME]
    value_labels = dict(table.value_labels)
    for column, headers in own.items():
        stacked = pd.concat([table._series(header) for header in headers], ignore_index=True)
        people[column] = stacked.iloc[places * len(table) + rows].array
        value_labels[column] = {code: text for each in headers for code, text in table.value_labels_of(each).items()}
    kept = {name: value for name, value in vars(table).items() if not name.startswith("_")}
    kept |= {"frame": people, "rows": table.rows[rows], "value_labels": value_labels}
    return _People(**kept, headers={header_key(column): headers for column, headers in own.items()})
