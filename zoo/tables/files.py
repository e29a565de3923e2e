"""One way in for every table: a DataFrame, or a CSV, TSV, Parquet, Excel or Stata file."""

import os
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from zoo.errors import InputError, choose_from, listing
from zoo.tables import delimited
from zoo.tables.cells import tidy
from zoo.tables.headers import SEARCHED_ROWS, find_header
from zoo.tables.limits import check_size
from zoo.tables.table import Table


@dataclass(frozen=True)
class TableFile:
    """A path, with the answers to whatever the file leaves ambiguous. Accepted wherever a path is."""

    path: str | os.PathLike[str]
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None


Source: TypeAlias = pd.DataFrame | str | os.PathLike[str] | TableFile | Table


def open_table(source: Source, expected: Collection[str], name: str = "the table") -> Table:
    """`expected` names the columns to be used, by which the header, separator and sheet are recognised."""
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, name, source.index.to_numpy())
        said = source.attrs.get("notes", ())  # by the simulator or converter that made it
        table = replace(table, origin=str(source.attrs.get("origin", "a DataFrame")), notes=tuple(map(str, said)))
    elif isinstance(source, str | os.PathLike | TableFile):
        table = _from_file(source if isinstance(source, TableFile) else TableFile(source), expected)
    else:
        raise InputError(f"{name} must be a pandas DataFrame or a file's path, not {type(source).__name__}.")
    if not len(table):
        table.fail("there are no rows of data. Check that this is the right file or table.")
    return table


def _blank(frame: pd.DataFrame) -> np.ndarray:
    """The rows with nothing in any cell."""
    blank = np.ones(len(frame), dtype=bool)
    for place in range(frame.shape[1]):
        column = frame.iloc[blank, place]
        blank[blank] = (column.isna() | (column.astype(str).str.strip() == "")).to_numpy()
    return blank


def _from_frame(frame: pd.DataFrame, name: str, rows: np.ndarray, decimal: str | None = None) -> Table:
    check_size(name, "rows", len(frame))
    check_size(name, "columns", frame.shape[1])
    keys = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = frame.reset_index(keys) if keys else frame
    filled = ~_blank(frame)
    return Table(frame[filled].copy(), rows[filled], name, decimal)


def _from_file(file: TableFile, expected: Collection[str]) -> Table:
    name, path = os.fspath(file.path), Path(file.path).expanduser()
    if file.decimal not in (None, ".", ","):
        raise InputError(f'decimal={file.decimal!r} is not a decimal mark. Use "." or ",".')
    if not path.is_file():
        raise InputError(f"{name}: there is no such file. Check the path; the folder now is {Path.cwd()}.")
    check_size(name, "bytes", path.stat().st_size)
    try:
        with path.open("rb") as opened:
            magic = opened.read(12)
        if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _from_workbook(path, name, file, expected)
        if magic.startswith(b"PAR1"):
            frame = _read_parquet(path, name)
        elif magic.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
            frame = pd.read_stata(path)
        else:
            return _from_text(path, name, file, expected)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        problem = f"{name} cannot be read ({error}). Save it again as CSV, TSV, Parquet, Excel or Stata."
        raise InputError(problem) from error
    return _from_frame(frame, name, np.arange(1, len(frame) + 1), file.decimal)


def _read_parquet(path: Path, name: str) -> pd.DataFrame:
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(path)
    check_size(name, "rows", metadata.num_rows)
    check_size(name, "columns", metadata.num_columns)
    return pd.read_parquet(path)


def _from_text(path: Path, name: str, file: TableFile, expected: Collection[str]) -> Table:
    text, notes = delimited.decode(path.read_bytes(), name, file.encoding)
    if not text.strip():
        raise InputError(f"{name} is empty. Check that this is the right file.")
    grid, separator = delimited.split(text, name, expected, file.separator)
    table = _from_grid(grid, name, expected, file.decimal, notes, comma_is_likely=separator == ";")
    # Cells beyond the header mean an unquoted separator, which has shifted the row's other cells.
    last = max((place for place, header in enumerate(table.frame.columns) if header), default=0)
    overlong = ~_blank(table.frame.iloc[:, last + 1 :])
    if overlong.any():
        table.fail(f"there are more cells than the header names. Quote text that holds {separator!r}.", at=overlong)
    return table


def _from_workbook(path: Path, name: str, file: TableFile, expected: Collection[str]) -> Table:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size(name, "bytes", sum(part.file_size for part in archive.infolist()))
    with pd.ExcelFile(path) as book:

        def grid(sheet: object, rows: int | None = None) -> pd.DataFrame:
            return pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=rows)

        sheets = book.sheet_names
        if file.sheet is not None:
            if file.sheet not in sheets:
                raise InputError(f"{name} has no sheet {file.sheet!r}. {choose_from(file.sheet, sheets)}")
            sheets = [file.sheet]
        named = [find_header(grid(sheet, SEARCHED_ROWS).values.tolist(), expected)[0][0] for sheet in sheets]
        best = [sheet for sheet, count in zip(sheets, named, strict=True) if count == max(named)]
        if len(best) > 1 and max(named):
            raise InputError(
                f"{name}: the sheets {listing(best)} all have the columns asked for. "
                "Name one: zoo.TableFile(path, sheet=...) or --sheet."
            )
        return _from_grid(grid(best[0]), f"{name} (sheet {best[0]!r})", expected, file.decimal, [])


def _from_grid(
    grid: pd.DataFrame,
    name: str,
    expected: Collection[str],
    decimal: str | None,
    notes: list[str],
    comma_is_likely: bool = False,
) -> Table:
    if grid.empty:
        raise InputError(f"{name} is empty. Check that this is the right file.")
    _, header = find_header(grid.head(SEARCHED_ROWS).values.tolist(), expected)
    if not _blank(grid.head(header)).all():
        notes = [*notes, f"The header is row {header + 1}; what stands above it was taken for a title."]
    body = grid.iloc[header + 1 :].set_axis([tidy(str(cell)) for cell in grid.iloc[header]], axis=1)
    filled = ~_blank(body)
    rows = np.arange(header + 2, len(grid) + 1)
    return Table(body[filled], rows[filled], name, decimal, comma_is_likely, tuple(notes))
