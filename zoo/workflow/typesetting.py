"""A table of text in sections, as plain text, LaTeX, Markdown, HTML or Excel. No label becomes markup or a formula."""

import html
import re
import zipfile
from collections.abc import Callable
from pathlib import Path

import openpyxl
import pandas as pd
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font
from pylatexenc.latexencode import unicode_to_latex
from tabulate import tabulate

from zoo.errors import InputError
from zoo.output import Kind, PathLike, check_output, replacing

_MARK = "A table from choicezoo"  # in every file, so that only such a file is replaced
_PLAIN_LATEX = re.compile("[\x00-\u03ff\u1e00-\u22ff]+")  # Latin, Greek and signs. Other scripts are left to XeLaTeX
_ENDINGS = (".tex", ".md", ".html", ".htm", ".xlsx")


def _rows(cells: pd.DataFrame) -> tuple[list[list[str]], list[int]]:
    """The header and then the rows, each on one line, and the places of those that head a section."""
    rows = [["", *cells.columns]]
    headings = []
    for section, part in cells.groupby(level=0, sort=False):
        headings.append(len(rows))
        rows.append([section, *[""] * cells.shape[1]])
        rows += [[label, *values] for (_, label), *values in part.itertuples()]
    return [[" ".join(ILLEGAL_CHARACTERS_RE.sub(" ", str(text)).split()) for text in row] for row in rows], headings


def _laid_out(rows: list[list[str]], form: str) -> str:
    sides = ["left", *["center"] * (len(rows[0]) - 1)]
    return tabulate(rows[1:], rows[0], form, colalign=sides, disable_numparse=True, preserve_whitespace=True)


def _marked(cells: pd.DataFrame, escape: Callable[[str], str], heading: str, indent: str) -> list[list[str]]:
    """`heading` has a place for a section's name, and `indent` goes before the labels below it."""
    rows, headings = _rows(cells)
    rows = [list(map(escape, row)) for row in rows]
    for place, row in enumerate(rows[1:], start=1):
        row[0] = heading % row[0] if place in headings else indent + row[0]
    return rows


def as_text(cells: pd.DataFrame, note: str) -> str:
    return f"{_laid_out(_marked(cells, str, '%s', '  '), 'simple')}\n{note}"


def as_markdown(cells: pd.DataFrame, note: str) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]|$~])", r"\\\1", html.escape(text, quote=False))

    return f"{_laid_out(_marked(cells, escape, '**%s**', ''), 'pipe')}\n\n{escape(note)}\n"


def as_html(cells: pd.DataFrame, note: str) -> str:
    def escape(text: str) -> str:  # a notebook would read what is between two dollar signs as mathematics
        return html.escape(text).replace("$", "<span>$</span>")

    table = _laid_out(_marked(cells, escape, "<b>%s</b>", "&emsp;"), "unsafehtml")
    return f"{table}\n<p>{escape(note)}</p>\n"


def as_latex(cells: pd.DataFrame, note: str) -> str:
    def escape(text: str) -> str:
        escaped = _PLAIN_LATEX.sub(lambda run: unicode_to_latex(run[0], unknown_char_warning=False), text)
        escaped = escaped.replace("|", r"\textbar{}")
        return re.sub(r"(?<![\w.])-(?=\d)", "$-$", escaped)

    rows = _marked(cells, escape, r"\addlinespace\textbf{%s}", r"\quad{}")
    table = _laid_out(rows, "latex_raw").split("\n")
    rules = iter([r"\toprule", r"\midrule", r"\bottomrule"])
    lines = [next(rules) if line == r"\hline" else line for line in table]
    return "\n".join([*lines, "", rf"\smallskip{{\footnotesize {escape(note)}}}", ""])


def _workbook(cells: pd.DataFrame, note: str) -> openpyxl.Workbook:
    rows, headings = _rows(cells)
    book = openpyxl.Workbook()
    book.properties.creator = _MARK
    sheet = book.active
    for place, row in enumerate([*rows, [""], [ILLEGAL_CHARACTERS_RE.sub(" ", note)]]):
        for column, text in enumerate(row):
            cell = sheet.cell(place + 1, column + 1, text or None)
            cell.data_type = "s" if text else "n"  # or else a label that begins with = is a formula
            cell.number_format = "@"
            cell.font = Font(bold=place in (0, *headings))
            cell.alignment = Alignment(horizontal="center" if column else "left")
    for column, texts in enumerate(zip(*rows, strict=True)):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(column + 1)].width = 2 + max(map(len, texts))
    return book


def _is_ours(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            return _MARK.encode() in file.read(200)
    with zipfile.ZipFile(path) as book:
        return "docProps/core.xml" in book.namelist() and _MARK.encode() in book.read("docProps/core.xml")


TABLE = Kind("a table of fits", _ENDINGS, _is_ours)


def check_table_output(path: PathLike, *inputs: object) -> Path:
    if Path(path).suffix.lower() not in _ENDINGS:
        raise InputError(f"{path}: the name's ending gives the format. End it with .tex, .md, .html or .xlsx.")
    return check_output(path, TABLE, *inputs)


def write(cells: pd.DataFrame, note: str, path: PathLike) -> Path:
    target = check_table_output(path)
    ending = Path(path).suffix.lower()
    with replacing(target) as scratch:
        if ending == ".xlsx":
            _workbook(cells, note).save(scratch)
        elif ending == ".tex":
            scratch.write_text(f"% {_MARK}. It needs \\usepackage{{booktabs}}.\n{as_latex(cells, note)}", "utf-8")
        elif ending == ".md":
            scratch.write_text(f"<!-- {_MARK} -->\n\n{as_markdown(cells, note)}", "utf-8")
        else:
            style = "<style>body { font-family: sans-serif } td, th { padding: .15em .8em }</style>"
            head = f'<!doctype html>\n<meta charset="utf-8">\n<title>{_MARK}</title>\n{style}'
            scratch.write_text(f"{head}\n{as_html(cells, note)}", "utf-8")
    return target
