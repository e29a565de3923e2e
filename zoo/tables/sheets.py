"""Text files and workbooks, whose separator, sheet and header are found by the columns that are wanted."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from bs4.dammit import UnicodeDammit

from zoo.errors import InputError, choose_from, listing
from zoo.tables.cells import header_key, tidy
from zoo.tables.limits import check_size
from zoo.tables.table import NAME_THE_ENCODING, Table, blank_rows

_SEARCHED_ROWS = 100
_WESTERN = "windows-1252"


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


def from_workbook(
    content: bytes, name: str, expected: Collection[str], sheet: str | None, encoding: str | None
) -> Table:
    is_xls = not content.startswith(b"PK")  # the later format is always Unicode
    with pd.ExcelFile(io.BytesIO(content), engine_kwargs={"encoding_override": encoding} if is_xls else {}) as book:
        if sheet not in (None, *book.sheet_names):
            raise InputError(f"{name} has no sheet {sheet!r}. {choose_from(sheet, book.sheet_names)}")
        as_found = {"header": None, "dtype": object, "na_filter": False}
        heads = pd.read_excel(book, [sheet] if sheet else None, nrows=_SEARCHED_ROWS, **as_found)
        named = {title: _header(head.values.tolist(), expected)[0] for title, head in heads.items()}
        best = [title for title, count in named.items() if count == max(named.values())]
        if len(best) > 1 and named[best[0]]:
            remedy = "Name one: zoo.TableFile(path, sheet=...) or --sheet."
            raise InputError(f"{name}: the sheets {listing(best)} all have the columns asked for. {remedy}")
        table = _from_grid(pd.read_excel(book, best[0], **as_found), f"{name} (sheet {best[0]!r})", expected)
        return replace(table, exact_below=1e15)


def _first_rows(text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text[:1_000_000], newline=""), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    with suppress(csv.Error):  # an unclosed quotation mark, whose row pandas names later
        rows.extend(itertools.islice(reader, _SEARCHED_ROWS))
    return rows


def from_text(content: bytes, name: str, expected: Collection[str], mark: str | None, encoding: str | None) -> Table:
    detected = None if encoding else UnicodeDammit(content, user_encodings=["utf-8", _WESTERN])
    text = content.decode(str(encoding)) if detected is None else detected.unicode_markup or ""
    text = text.removeprefix("\ufeff").rstrip("\x1a")
    used = str(detected and detected.original_encoding)
    if "\0" in text or (detected and content and not used.startswith(("utf", _WESTERN))):
        problem = f"{name} is not a CSV or another kind of table that can be read."
        raise InputError(f"{problem} Save it as CSV in UTF-8, or {NAME_THE_ENCODING}")
    if mark is not None and len(mark) != 1:
        raise InputError(f"The separator {mark!r} must be one character.")
    check_size(name, "rows", max(text.count("\n"), text.count("\r")) - 1)
    heads = {candidate: _first_rows(text, candidate) for candidate in mark or ",;\t| "}
    widths = {candidate: max(map(len, rows), default=0) for candidate, rows in heads.items()}
    mark = max(
        heads, key=lambda candidate: (_header(heads[candidate], expected)[0], candidate != " ", widths[candidate])
    )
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
    table = replace(_from_grid(grid, name, expected), is_encoding_assumed=used == _WESTERN)
    # Cells beyond the header mean an unquoted separator, which has shifted the row's other cells.
    last = max((place for place, header in enumerate(table.frame.columns) if header), default=0)
    if (shifted := ~blank_rows(table.frame.iloc[:, last + 1 :])).any():
        table.fail(overlong, at=shifted)
    notes = table.notes
    if table.is_encoding_assumed:
        notes = ("The file is not UTF-8, and was read as Windows-1252.", *notes)
    return replace(table, separator=mark, notes=notes)
