"""Files and DataFrames to checked columns, labels and times."""

from zoo.tables.files import Source, TableFile, open_table
from zoo.tables.labels import find_labels
from zoo.tables.record import Record, rows_and_households
from zoo.tables.rules import Key, Missing, Rules
from zoo.tables.table import DateFormat, Table

__all__ = [
    "DateFormat",
    "Key",
    "Missing",
    "Record",
    "Rules",
    "Source",
    "Table",
    "TableFile",
    "find_labels",
    "open_table",
    "rows_and_households",
]
