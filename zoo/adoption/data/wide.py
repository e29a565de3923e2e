"""A table with a row per household, and columns such as age_1 and age_2, to one with a row per person."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.tables import Table
from zoo.tables.cells import code_key, header_key
from zoo.tables.codes import CATEGORIES, NUMBERS, says_no_answer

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
    names = [str(member) for member in members] if np.ndim(members) == 1 else []
    if not names or not all(names) or len(set(map(header_key, names))) < len(names):
        raise InputError(f'members={members!r} cannot be used. List each once, as in ["husband", "wife"] or [1, 2, 3].')
    return names


def spellings(column: str, member: str) -> list[str]:
    return [spelling.format(column=column, member=member) for spelling in _SPELLINGS]


def _own_headers(table: Table, column: str, members: Sequence[str]) -> list[str] | None:
    """Each member's header for a column, or None if it is the household's or is not there."""
    candidates = [[header for header in spellings(column, member) if table.has(header)] for member in members]
    if not all(candidates):
        if any(candidates) and not table.has(column):
            lacking = spellings(column, members[candidates.index([])])[0]
            table.fail(f"there is a column {max(candidates)[0]!r} but no {lacking!r}. Add it, or correct members=.")
        return None
    for rivals in (*candidates, [candidates[0][0], *[column] * table.has(column)]):
        if len(rivals) > 1:
            table.fail(f"{listing(rivals)} could each hold {column!r}. Rename or remove all but one.")
    return [matches[0] for matches in candidates]


def _is_answered(table: Table, header: str) -> np.ndarray:
    """A member who does not exist has empty cells, or labels such as "Not applicable"."""
    codes, values = table.distinct(header)
    coding = table.coding(header)
    return np.array([*(not says_no_answer(coding.label(value)) for value in values), False])[codes]


def _further_slots(table: Table, own: Mapping[str, list[str]], members: Sequence[str]) -> dict[str, list[str]]:
    """By column, the headers that are spelt like the members' own, but for someone whom `members` does not list."""
    by_slot: dict[str, dict[str, str]] = {}
    others = table.other_columns(header for headers in own.values() for header in headers)
    for column, headers in own.items():
        spelling = _SPELLINGS[spellings(column, members[0]).index(headers[0])]
        before, _, after = (
            re.escape(header_key(part)) for part in spelling.replace("{column}", column).partition("{member}")
        )
        for header in others:
            if slot := re.fullmatch(f"{before}(.+){after}", header_key(header)):
                by_slot.setdefault(slot[1], {})[column] = header

    def is_a_member(slot: str) -> bool:  # and not another variable, as age_group is
        if members[0].isdecimal():
            return slot.isdecimal() and len(slot) <= max(2, len(members[0]))
        return len(by_slot[slot]) == len(own) > 1

    slots = [by_slot[slot] for slot in by_slot if is_a_member(slot)]
    return {column: [slot[column] for slot in slots if column in slot] for column in own}


def _without_further_members(table: Table, own: Mapping[str, list[str]], settings: Mapping[str, Any]) -> Table:
    further = _further_slots(table, own, settings["members"])
    slots = replace(table, rules=table.rules.also_for({column: further.get(column, []) for column in own}))
    answered = {header: _is_answered(slots, header) for headers in further.values() for header in headers}
    filled = {header: rows for header, rows in answered.items() if rows.any()}
    if not filled:
        return table
    has_others = np.any(list(filled.values()), axis=0)
    if not settings["drop_large"] or has_others.all():
        header = next(iter(filled))
        remedy = "Add them to members=, leave such households out with drop_large=True, or remove those columns."
        table.fail(f"this household has someone whom members= does not list. {remedy}", header, filled[header])
    note = f"Left out for having others than members=: {has_others.sum():,} of {len(table):,} households."
    return table.take(np.flatnonzero(~has_others), note)


def _stacked(table: Table, headers: Sequence[str]) -> tuple[pd.Series, dict[str, str]]:
    """The members' columns end to end, and the value labels of that.

    If one code has different labels for different members, the labels take the place of the codes.
    """
    codings = [table.coding(header) for header in headers]
    labels = {code: label for coding in codings for code, label in coding.labels.items()}
    if all(code_key(labels[code]) == code_key(label) for coding in codings for code, label in coding.labels.items()):
        cells = [table._series(header).mask(table.missing(header)) for header in headers]
        return pd.concat(cells, ignore_index=True), labels
    columns = []
    levels: list[Any] = []
    for header, coding in zip(headers, codings, strict=True):
        if coding.kind == NUMBERS:
            columns.append(table.numbers(header, missing_ok=True))
            continue
        codes, own_levels = table.labels(header, missing_ok=True)
        columns.append(np.array([*own_levels, None], dtype=object)[codes])
        levels += list(own_levels)
    stacked = pd.Series(np.concatenate(columns))
    are_categories = any(coding.kind == CATEGORIES for coding in codings)
    if are_categories and stacked.dropna().isin(levels).all():
        return stacked.astype(pd.CategoricalDtype(list(dict.fromkeys(levels)))), {}
    return stacked, {}


def to_people(table: Table, settings: Mapping[str, Any], used: Sequence[str]) -> Table:
    """A member exists unless all their cells in the `used` columns are blank."""
    members = settings["members"]
    household = settings["household"]
    own = {column: headers for column in used if (headers := _own_headers(table, column, members))}
    if not own:
        example = listing(spellings("age", members[0]))
        table.fail(f"none of the columns used is given for each of {listing(members)}. Name them like {example}.")
    table.rules.headers.update(map(header_key, own))
    if household == "household" and not table.has(household):
        table = replace(table, frame=table.frame.assign(household=np.arange(1, len(table) + 1)))
    table = _without_further_members(table, own, settings)
    present = np.any([[_is_answered(table, header) for header in headers] for headers in own.values()], axis=0).T
    if (empty := ~present.any(axis=1)).any():
        table.fail("this household has no member: all their cells are blank. Fill them in, or remove it.", None, empty)
    rows, places = np.nonzero(present)
    people = table.frame.iloc[rows].reset_index(drop=True)
    table.check_unique({household: table.labels(household)[0]}, "With members=, keep one row for each household.")
    people[NAME] = pd.Categorical.from_codes(places, members)
    if settings["role"] and settings["role"] not in own and not table.has(settings["role"]):
        people[settings["role"]] = people[NAME]
    value_labels = {}
    for column, headers in own.items():
        stacked, value_labels[column] = _stacked(table, headers)
        people[column] = stacked.iloc[places * len(table) + rows].array
    kept = {name: value for name, value in vars(table).items() if not name.startswith("_")}
    kept |= {"frame": people, "rows": table.rows[rows]}
    headers_by_column = {header_key(column): headers for column, headers in own.items()}
    return _People(**kept, headers=headers_by_column).with_codings(value_labels)
