"""Files and DataFrames to checked columns and design matrices."""

from zoo.tables.cells import find_labels
from zoo.tables.files import Source, TableFile, open_table
from zoo.tables.formulas import Design, Formula, check_rank
from zoo.tables.moments import calendar, local_times, moments
from zoo.tables.record import Record, rows_and_households
from zoo.tables.table import Table

__all__ = [
    "Design",
    "Formula",
    "Record",
    "Source",
    "Table",
    "TableFile",
    "calendar",
    "check_rank",
    "find_labels",
    "local_times",
    "moments",
    "open_table",
    "rows_and_households",
]
