"""One way in for every table: a data frame, or a file in any of the usual formats."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import narwhals
import numpy as np
import pandas as pd
import pyarrow.parquet
import pyreadstat

from zoo.errors import InputError, listing
from zoo.tables import sheets
from zoo.tables.cells import header_key
from zoo.tables.limits import LIMITS, check_size
from zoo.tables.rules import Rules
from zoo.tables.table import NAME_THE_ENCODING, DateFormat, Table, blank_rows

_PACKED: dict[str, Callable] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_LABELLED: dict[str, Callable] = {
    ".dta": pyreadstat.read_dta,
    ".sav": pyreadstat.read_sav,
    ".zsav": pyreadstat.read_sav,
    ".xpt": pyreadstat.read_xport,
}
STORED = "checked by choicezoo"  # in the `attrs` of a table that a reader has made


@dataclass(frozen=True)
class TableFile:
    """A path, with the answers to whatever the file leaves ambiguous.

    It is accepted wherever a path is. Anything left as `None` is inferred from the file. What has two readings is then
    refused with an `InputError`, or taken the likelier way with a `FitWarning`.

    Parameters
    ----------
    path
        A text, Excel, Parquet, Feather, Stata (`.dta`), SPSS (`.sav`, `.zsav`) or SAS transport (`.xpt`) file. It may
        be inside a `.gz`, `.bz2` or `.xz`, or a `.zip` of one file.
    decimal
        The decimal mark, `"."` or `","`. By default each column's own cells show it, or else the other columns' do.
    separator
        The one character between the cells of a text file. By default it is the comma, semicolon, tab, pipe or space
        under which the wanted columns appear.
    encoding
        Python's name for the encoding of the file's text, such as `"cp1250"`. By default a text file is UTF-8, or
        UTF-16 or UTF-32 if it begins with their mark, or else Windows-1252, which is reported. Others state their own.
    sheet
        The name of a workbook's sheet. By default it is the one that has the wanted columns.
    date_format
        How times are written, where that is ambiguous: a `strptime` format such as `"%d/%m/%Y"` or `"%H%M"`, or
        `"excel"` for a spreadsheet's day numbers, `"unix"` for seconds since 1970, or `"number"`. A dict gives one for
        each column. By default the format is inferred. A format of dates needs no part for a clock with colons.
        This overrides a reader's own `date_format`, but a fit remembers only the reader's for new rows.

    Examples
    --------
    >>> survey = zoo.TableFile("survey.csv", decimal=",", separator=";")
    >>> data = adoption.read(survey, utility="age + income")
    """

    path: str | os.PathLike[str]
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_format: DateFormat = None


Source: TypeAlias = pd.DataFrame | str | os.PathLike[str] | TableFile | Table


def open_table(
    source: Source,
    expected: Collection[str],
    name: str = "the table",
    ids: Collection[str] = (),
    date_format: DateFormat = None,
    rules: Rules | None = None,
) -> Table:
    """The `expected` columns tell the header, separator and sheet. `ids` are those that name people or things."""
    if isinstance(source, Table):
        return source
    rules = rules or Rules()
    value_labels: Mapping[str, Mapping] = {}
    if isinstance(source, str | os.PathLike | TableFile):
        file = source if isinstance(source, TableFile) else TableFile(source)
        table, value_labels = _from_file(file, rules.parts(expected))
        table = replace(table, decimal=file.decimal)
        date_format = file.date_format or date_format
    else:
        frame = source if isinstance(source, pd.DataFrame) else _in_pandas(source, name)
        origin, notes = frame.attrs.get("origin", "a DataFrame"), frame.attrs.get("notes", ())  # from a converter
        table = replace(_from_frame(frame, name, first_row=None), origin=str(origin), notes=tuple(map(str, notes)))
        table = replace(table, is_stored=STORED in frame.attrs)
    if not len(table):
        table.fail("there are no rows of data. Check that this is the right file or table.")
    rules.headers.update(map(header_key, table.frame.columns))
    ids = [*rules.parts(ids), *rules.parts(rules.keys)]
    table = replace(table, ids=ids, date_format=date_format, rules=rules).with_codings(value_labels)
    for joined, parts in rules.keys.items():
        if not table.has(joined) and all(map(table.has, parts)):
            table = table.with_joined(joined, parts)
    return table


def noted_by_converter(source: Source, settings: Mapping[str, Any]) -> dict[str, Any]:
    """A reader's settings, in which those left as None are what the converter that made `source` was given.

    A converter lists them in `attrs["read"]`, each with the columns that it needs. Removing those undoes it.
    """
    noted = source.attrs.get("read", {}) if isinstance(source, pd.DataFrame) else {}
    usable = {keyword: value for keyword, (value, columns) in noted.items() if set(columns) <= set(source.columns)}  # type: ignore[union-attr]
    return {keyword: usable.get(keyword) if value is None else value for keyword, value in settings.items()}


def _in_pandas(source: object, name: str) -> pd.DataFrame:
    frame = narwhals.from_native(source, pass_through=True)
    if not isinstance(frame, narwhals.DataFrame | narwhals.LazyFrame):
        raise InputError(f"{name} must be a pandas or polars DataFrame or a file's path, not {type(source).__name__}.")
    # Unlike an Enum's, the levels of a polars Categorical are in no chosen order.
    return frame.lazy().with_columns(narwhals.selectors.categorical().cast(narwhals.String)).collect().to_pandas()


def _from_frame(frame: pd.DataFrame, name: str, first_row: int | None = 1) -> Table:
    check_size(name, "rows", len(frame))
    check_size(name, "columns", frame.shape[1])
    rows = frame.index.to_numpy() if first_row is None else np.arange(len(frame)) + first_row
    headers = [
        "_".join(filter(None, map(str, header))) if isinstance(header, tuple) else header for header in frame.columns
    ]
    keys = [level for level in frame.index.names if level is not None and level not in headers]
    frame = frame.set_axis(headers, axis=1).reset_index(keys).reset_index(drop=True)
    return Table(frame, rows, name).take(np.flatnonzero(~blank_rows(frame)))


def _unpacked(path: Path, name: str) -> tuple[bytes, str]:
    """The table's bytes, and the ending of its own name."""
    check_size(name, "bytes", path.stat().st_size)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size(name, "bytes", sum(part.file_size for part in archive.infolist()))
            parts = [part for part in archive.namelist() if not re.search(r"/$|(^|/)\.", part)]
            if "[Content_Types].xml" in parts:
                return path.read_bytes(), ".xlsx"
            if len(parts) != 1:
                raise InputError(f"{name} holds the files {listing(parts)}. Unpack it, and name the one to read.")
            return archive.read(parts[0]), Path(parts[0]).suffix.lower()
    if path.suffix.lower() not in _PACKED:
        return path.read_bytes(), path.suffix.lower()
    with _PACKED[path.suffix.lower()](path, "rb") as opened:
        check_size(f"{name}, unpacked", "bytes", opened.seek(LIMITS["bytes"] + 1))  # which keeps nothing on its way
        opened.seek(0)
        return opened.read(), Path(path.stem).suffix.lower()


def _from_file(file: TableFile, expected: Collection[str]) -> tuple[Table, Mapping[str, Mapping]]:
    """With any value labels, by column."""
    name = os.fspath(file.path)
    path = Path(file.path).expanduser()
    if file.decimal not in (None, ".", ","):
        raise InputError(f'decimal={file.decimal!r} is not a decimal mark. Use "." or ",".')
    if not path.is_file():
        raise InputError(f"{name}: there is no such file. Check the path; the folder now is {Path.cwd()}.")
    try:
        encoding = file.encoding and codecs.lookup(file.encoding).name
    except LookupError as error:
        raise InputError(f'encoding={file.encoding!r} is not known. Give one such as "utf-8" or "cp1250".') from error
    try:
        content, ending = _unpacked(path, name)
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return sheets.from_workbook(content, name, expected, file.sheet, encoding), {}
        if content.startswith(b"PAR1"):
            check_size(name, "rows", pyarrow.parquet.read_metadata(io.BytesIO(content)).num_rows)
            return _from_frame(pd.read_parquet(io.BytesIO(content)), name), {}
        if content.startswith(b"ARROW1"):
            return _from_frame(pd.read_feather(io.BytesIO(content)), name), {}
        if ending in _LABELLED or content.startswith(b"<stata_dta>"):
            return _with_value_labels(content, ending if ending in _LABELLED else ".dta", name, encoding)
        return sheets.from_text(content, name, expected, file.separator, encoding), {}
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        remedy = f"Save it again, as CSV if in doubt. If its text is at fault, {NAME_THE_ENCODING}"
        raise InputError(f"{name} cannot be read ({error}). {remedy}") from error


def _with_value_labels(
    content: bytes, ending: str, name: str, encoding: str | None
) -> tuple[Table, Mapping[str, Mapping]]:
    for_iconv = encoding and encoding.removesuffix("-sig").replace("_", "-")
    frame, metadata = _LABELLED[ending](io.BytesIO(content), encoding=for_iconv)
    if ending == ".dta":  # only pandas knows Stata's weeks and months, and keeps its floats in single precision
        with warnings.catch_warnings(action="ignore", category=UnicodeWarning):
            numbers = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        for place, header in enumerate(frame.columns):
            if metadata.readstat_variable_types[header] != "string":
                frame[header] = numbers.iloc[:, place]
    return replace(_from_frame(frame, name), is_encoding_assumed=not encoding), metadata.variable_value_labels
