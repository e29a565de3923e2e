"""Text files and workbooks, whose separator, sheet and header are found by the columns that are wanted."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import charset_normalizer
import numpy as np
import pandas as pd

from zoo.errors import InputError, choose_from, listing
from zoo.tables.cells import header_key, tidy
from zoo.tables.limits import check_size
from zoo.tables.table import Table, blank_rows

_SEARCHED_ROWS = 100
# In order of preference. A table has too few accents to rank encodings by how natural each makes the text look.
_ENCODINGS = ["ascii", "utf_8", "cp1252", "utf_32", "utf_16", "utf_16_le"]


def _header(rows: Sequence[Sequence[object]], expected: Collection[str]) -> tuple[int, int]:
    """How many expected columns the header names, and its row. If no row names any, it is the first full one."""
    wanted = set(map(header_key, expected))
    filled = [set(map(header_key, row)) - {""} for row in rows] or [set()]
    named = [len(wanted & row) for row in filled]
    usual = np.median([len(row) for row in filled])
    return max(named), int(np.argmax(named if max(named) else [len(row) >= usual for row in filled]))


def _from_grid(grid: pd.DataFrame, name: str, expected: Collection[str]) -> Table:
    if blank_rows(grid).all():
        raise InputError(f"{name} is empty. Check that this is the right file.")
    _, header = _header(grid.head(_SEARCHED_ROWS).values.tolist(), expected)
    body = grid.iloc[header + 1 :].set_axis([tidy(str(cell)) for cell in grid.iloc[header]], axis=1)
    note = f"The header is row {header + 1}; what stands above it was taken for a title."
    table = Table(body, np.arange(header + 2, len(grid) + 1), name)
    return table.take(np.flatnonzero(~blank_rows(body)), None if blank_rows(grid.head(header)).all() else note)


def from_workbook(content: bytes, name: str, expected: Collection[str], sheet: str | None) -> Table:
    with pd.ExcelFile(io.BytesIO(content)) as book:
        if sheet not in (None, *book.sheet_names):
            raise InputError(f"{name} has no sheet {sheet!r}. {choose_from(sheet, book.sheet_names)}")
        as_found = {"header": None, "dtype": object, "na_filter": False}
        heads = pd.read_excel(book, [sheet] if sheet else None, nrows=_SEARCHED_ROWS, **as_found)
        named = {each: _header(head.values.tolist(), expected)[0] for each, head in heads.items()}
        best = [each for each, count in named.items() if count == max(named.values())]
        if len(best) > 1 and named[best[0]]:
            remedy = "Name one: zoo.TableFile(path, sheet=...) or --sheet."
            raise InputError(f"{name}: the sheets {listing(best)} all have the columns asked for. {remedy}")
        return _from_grid(pd.read_excel(book, best[0], **as_found), f"{name} (sheet {best[0]!r})", expected)


def _first_rows(text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text[:1_000_000], newline=""), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    with suppress(csv.Error):  # an unclosed quotation mark, whose row pandas names later
        rows.extend(itertools.islice(reader, _SEARCHED_ROWS))
    return rows


def from_text(content: bytes, name: str, expected: Collection[str], mark: str | None, encoding: str | None) -> Table:
    valid = charset_normalizer.from_bytes(content, threshold=9, cp_isolation=_ENCODINGS, preemptive_behaviour=False)
    found = min(valid, key=lambda each: ("\0" in str(each), _ENCODINGS.index(each.encoding)), default=None)
    text = (content.decode(encoding) if encoding else str(found or "\0")).removeprefix("\ufeff").rstrip("\x1a")
    if "\0" in text:
        remedy = "Save it as CSV in UTF-8, or name its encoding: zoo.TableFile(path, encoding=...) or --encoding."
        raise InputError(f"{name} is not a CSV or another kind of table that can be read. {remedy}")
    if mark is not None and len(mark) != 1:
        raise InputError(f"The separator {mark!r} must be one character.")
    check_size(name, "rows", max(text.count("\n"), text.count("\r")) - 1)
    heads = {each: _first_rows(text, each) for each in mark or ",;\t| "}
    widths = {each: max(map(len, rows), default=0) for each, rows in heads.items()}
    mark = max(heads, key=lambda each: (_header(heads[each], expected)[0], each != " ", widths[each]))
    check_size(name, "columns", widths[mark])
    overlong = f"there are more cells than the header names. Quote text that holds {mark!r}."
    as_found = {"dtype": object, "na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    try:
        grid = pd.read_csv(io.StringIO(text, newline=None), sep=mark, names=range(widths[mark] + 1), **as_found)
    except pd.errors.ParserError as error:
        place, row = re.findall(r"(line|row) (\d+)", str(error))[0]
        unclosed = "a quotation mark is never closed."
        problem = overlong if place == "line" else f"{unclosed} Close or remove it."
        raise InputError(f"{name}, row {int(row) + (place == 'row')}: {problem}") from error
    table = _from_grid(grid, name, expected)
    # Cells beyond the header mean an unquoted separator, which has shifted the row's other cells.
    last = max((place for place, header in enumerate(table.frame.columns) if header), default=0)
    if (shifted := ~blank_rows(table.frame.iloc[:, last + 1 :])).any():
        table.fail(overlong, at=shifted)
    notes = table.notes
    if not encoding and found is not None and found.encoding == "cp1252":
        notes = ("The file is not UTF-8, and was read as Windows-1252.", *notes)
    return replace(table, separator=mark, notes=notes)
