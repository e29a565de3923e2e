"""What was read, as plain data: enough to build a model's `Data` again, or to read new rows alike."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from zoo.tables.files import STORED, Source, open_table
from zoo.tables.rules import Rules
from zoo.tables.table import Table


@dataclass(frozen=True)
class Record:
    tables: dict[str, pd.DataFrame]  # the checked columns that are used, under the user's names
    settings: dict[str, Any]  # the keywords of `read`
    encodings: dict[str, Any] = field(default_factory=dict)  # levels and centres
    origin: str = ""  # the file, or the credit, or the word that it is simulated
    notes: tuple[str, ...] = ()  # whatever was assumed, changed or left out
    columns: dict[str, dict] = field(default_factory=dict)  # the `keys` and `meanings` of its `Rules`

    def __post_init__(self) -> None:
        for table in self.tables.values():
            table.attrs[STORED] = True

    @classmethod
    def new(cls, settings: Mapping[str, Any], *keys: str) -> "Record":
        """Before anything is read. The settings `keys`, and those of a survey, may each name several columns."""
        rules = Rules.of(settings["missing"])
        joined = {keyword: rules.key(settings[keyword]) for keyword in (*keys, "cluster", "strata")}
        columns: dict[str, dict] = {"keys": rules.keys, "meanings": {}}
        return cls({}, {**settings, **joined, "missing": rules.missing}, columns=columns)

    def afresh(self, **settings: Any) -> "Record":
        """To read this record's own rows, or some of them, as if for the first time."""
        return Record({}, self.settings | settings, columns=copy.deepcopy(self.columns))

    @cached_property
    def rules(self) -> Rules:
        keys, meanings = (self.columns.get(name, {}) for name in ("keys", "meanings"))
        return Rules(self.settings.get("missing") or {}, keys, meanings, self.is_new, can_drop=self.is_new)

    def open(self, source: Source, expected: Iterable[str], name: str, ids: Iterable[str] = ()) -> Table:
        """As `open_table`, under this record's rules."""
        survey = filter(None, map(self.settings.get, ("cluster", "strata")))
        return open_table(source, list(expected), name, [*ids, *survey], self.date_formats(), self.rules)

    def filled(
        self, tables: dict[str, pd.DataFrame], encodings: dict[str, Any], main: Table, notes: Iterable[str]
    ) -> "Record":
        """With what was read under it, from the `main` table and any others."""
        if not main.is_stored:
            self.rules.check_columns()
        return replace(self, tables=tables, encodings=encodings, origin=main.origin or main.name, notes=tuple(notes))

    def facts(self) -> dict[str, Any]:
        """All but the tables."""
        return {name: getattr(self, name) for name in ("settings", "encodings", "origin", "notes", "columns")}

    @property
    def is_new(self) -> bool:
        """Whether nothing has been read yet. Checks that a saved fit's rows may not have met are for new tables."""
        return not self.tables

    def date_formats(self) -> dict[str, Any]:
        """For further rows, by column. Times that were taken as numbers stay numbers."""
        given = self.settings.get("date_format")
        formats = {}
        for column in filter(None, map(self.settings.get, ("time", "day", "occasion", "period"))):
            were_numbers = any(rows[column].dtype.kind in "if" for rows in self.tables.values() if column in rows)
            formats[column] = "number" if were_numbers else given.get(column) if isinstance(given, dict) else given
        return formats


def rows_and_households(source: Any, fitted: Record, rows: str) -> tuple[Any, Any]:
    """From new rows, (rows, households), or a Data whose main table is `rows`. By default, the fitted households."""
    homes = fitted.tables.get("households")
    if isinstance(getattr(source, "record", None), Record):
        return source.record.tables[rows], source.record.tables.get("households", homes)
    return source if isinstance(source, tuple) else (source, homes)
