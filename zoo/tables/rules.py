"""What holds for all the tables of one call to a reader, and afterwards for the new rows of its fit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, TypeAlias

import pandas as pd

from zoo.errors import InputError, choose_from
from zoo.tables.cells import code_key, header_key

Key: TypeAlias = str | Sequence[str]  # a column of labels, or several that together make one
Missing: TypeAlias = Mapping[str, Any] | Sequence[Any] | str | float | None
EVERY = "*"  # column, or code


def _verdicts(codes: Any) -> dict[str, bool]:
    """Whether each code or label is missing."""
    if codes is False:
        return {EVERY: False}
    if isinstance(codes, Mapping):
        verdicts = dict(codes)
    else:
        verdicts = dict.fromkeys(codes if pd.api.types.is_list_like(codes) else [codes], True)
    for code, is_missing in verdicts.items():
        if isinstance(code, bool) or not isinstance(code, str | Real) or not isinstance(is_missing, bool):
            remedy = 'Give codes or labels, as in missing=[-9, "Refused"] or missing={"age": [98, 99]}.'
            raise InputError(f"missing= cannot hold {codes!r}. {remedy}")
    return {code_key(code): is_missing for code, is_missing in verdicts.items()}


@dataclass(frozen=True)
class Rules:
    missing: dict[str, dict[str, bool]] = field(default_factory=dict)  # by column, and then by code or label
    keys: dict[str, list[str]] = field(default_factory=dict)  # the columns that are joined under each name
    meanings: dict[str, dict[str, Any]] = field(default_factory=dict)  # codes.py says what is kept of each column
    is_new: bool = True  # whether these tables decide the meanings, or follow them
    can_drop: bool = False  # whether the call has drop_missing=, and a refusal may advise it
    headers: set[str] = field(default_factory=set)  # of the tables opened so far

    @classmethod
    def of(cls, missing: Missing) -> "Rules":
        if missing is None:
            return cls()
        by_column = missing if isinstance(missing, Mapping) else {EVERY: missing}
        return cls({header_key(column): _verdicts(codes) for column, codes in by_column.items()})

    def key(self, columns: Any) -> Any:
        """The name of the one column that stands for these. Each table that has them all will be given it."""
        if columns is None or isinstance(columns, str):
            return columns
        names = list(columns) if pd.api.types.is_list_like(columns) else []
        if not names or not all(isinstance(name, str) for name in names):
            raise InputError(f'{columns!r} names no column. Give a name, or a list such as ["village", "number"].')
        if len(names) > 1:
            self.keys[", ".join(names)] = names
        return ", ".join(names)

    def parts(self, columns: Iterable[str]) -> list[str]:
        """With the columns behind each joined one."""
        return [part for column in columns for part in (column, *self.keys.get(column, ()))]

    def verdicts(self, column: str, is_id: bool = False) -> dict[str, bool]:
        """A code for every column is not meant for an id: household 99 exists."""
        return ({} if is_id else self.missing.get(EVERY, {})) | self.missing.get(header_key(column), {})

    def also_for(self, headers: Mapping[str, Iterable[str]]) -> "Rules":
        """With each column's missing codes for these other headers too."""
        copied = {
            header_key(header): self.missing[header_key(column)] | self.missing.get(header_key(header), {})
            for column, others in headers.items()
            if header_key(column) in self.missing
            for header in others
        }
        return replace(self, missing=self.missing | copied)

    def check_columns(self) -> None:
        """Once all the tables are open. Under a misspelt column, the codes would pass for numbers."""
        if self.is_new and (unknown := sorted(self.missing.keys() - self.headers - {EVERY})):
            problem = f"missing= names the column {unknown[0]!r}, which no table has."
            raise InputError(f"{problem} {choose_from(unknown[0], sorted(self.headers))}")
