"""What was read, as plain data: enough to build a model's `Data` again, or to read new rows alike."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Record:
    tables: dict[str, pd.DataFrame]  # the checked columns that are used, under the user's names
    settings: dict[str, Any]  # the keywords of `read`
    encodings: dict[str, Any] = field(default_factory=dict)  # levels and centres
    origin: str = ""  # the file, or the credit, or the word that it is simulated
    notes: tuple[str, ...] = ()  # whatever was assumed, changed or left out

    @property
    def is_new(self) -> bool:
        """Whether nothing has been read yet. Checks that a saved fit's rows may not have met are for new tables."""
        return not self.tables

    def date_formats(self) -> dict[str, Any]:
        """For further rows, by column. Times that were taken as numbers stay numbers."""
        given = self.settings.get("date_format")
        found = {}
        for column in filter(None, map(self.settings.get, ("time", "day", "occasion", "period"))):
            were_numbers = any(rows[column].dtype.kind in "if" for rows in self.tables.values() if column in rows)
            found[column] = "number" if were_numbers else given.get(column) if isinstance(given, dict) else given
        return found


def rows_and_households(source: Any, fitted: Record, rows: str) -> tuple[Any, Any]:
    """From new rows, (rows, households), or a Data whose main table is `rows`. By default, the fitted households."""
    homes = fitted.tables.get("households")
    if isinstance(getattr(source, "record", None), Record):
        return source.record.tables[rows], source.record.tables.get("households", homes)
    return source if isinstance(source, tuple) else (source, homes)
