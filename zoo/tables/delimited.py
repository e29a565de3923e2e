"""Delimited text in whatever encoding and with whatever separator it was saved."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Collection

import pandas as pd

from zoo.errors import InputError
from zoo.tables.headers import SEARCHED_ROWS, find_header
from zoo.tables.limits import check_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NAME_ENCODING = "Save it as UTF-8, or name its encoding: zoo.TableFile(path, encoding=...) or --encoding."


def decode(content: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be assumed."""
    encoding = encoding or next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if not encoding and head[1::2].count(0) > len(head) / 4 > head[::2].count(0):
        encoding = "utf-16-le"
    notes = []
    try:
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise
            text = content.decode("cp1252")
            notes.append("The file is not UTF-8, and was read as Windows-1252.")
    except (UnicodeDecodeError, LookupError) as error:
        raise InputError(f"{name} cannot be read as text ({error}). {_NAME_ENCODING}") from error
    if "\0" in text:
        raise InputError(f"{name} is not a CSV, TSV, Parquet, Excel or Stata file. Save it as one of those.")
    return text.removeprefix("\ufeff").rstrip("\x1a"), notes


def _first_rows(text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text[:1_000_000], newline=""), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    try:
        rows.extend(itertools.islice(reader, SEARCHED_ROWS))
    except csv.Error:  # an unclosed quote: the full parse below names its row
        return rows
    return rows


def split(text: str, name: str, expected: Collection[str], separator: str | None) -> tuple[pd.DataFrame, str]:
    """Every row as text, the header and any title included, and the separator that was used."""
    check_size(name, "rows", max(text.count("\n"), text.count("\r")) - 1)
    if separator is not None and len(separator) != 1:
        raise InputError(f"The separator {separator!r} must be one character.")
    heads = {mark: _first_rows(text, mark) for mark in separator or ",;\t|"}
    separator = max(heads, key=lambda mark: find_header(heads[mark], expected)[0])
    width = max(map(len, heads[separator]), default=0)
    check_size(name, "columns", width)
    try:
        grid = pd.read_csv(
            io.StringIO(text, newline=None),
            sep=separator,
            header=None,
            names=range(width + 1),  # the spare column lets an overlong row be reported with its cell
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise InputError(_explain(str(error), name, separator)) from error
    return grid, separator


def _explain(complaint: str, name: str, separator: str) -> str:
    if overlong := re.search(r"in line (\d+), saw", complaint):
        return f"{name}, row {overlong[1]}: it has more cells than the header. Quote text that holds {separator!r}."
    if unclosed := re.search(r"starting at row (\d+)", complaint):
        return f"{name}, row {int(unclosed[1]) + 1}: a quotation mark is never closed. Close or remove it."
    return f"{name} cannot be split into cells ({complaint.strip()}). Save it again as CSV."
