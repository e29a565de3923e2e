"""A table whose columns are checked as they are taken, with errors that point at the cell."""

import re
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import NoReturn, TypeAlias

import numpy as np
import pandas as pd

from zoo.errors import FitWarning, InputError, choose_from, listing
from zoo.tables import cells
from zoo.tables.labels import as_labels, find_labels, find_twins, label_text, natural_key

FILL_OR_DROP = "Fill it in, or leave those households out with drop_missing=True."
DateFormat: TypeAlias = str | Mapping[str, str] | None  # for the columns of times, or by column


def blank_rows(frame: pd.DataFrame) -> np.ndarray:
    blank = np.ones(len(frame), dtype=bool)
    for place in range(frame.shape[1]):
        column = frame.iloc[blank, place]
        blank[blank] = (column.isna() | (column.astype(str).str.strip() == "")).to_numpy()
    return blank


@dataclass(frozen=True)
class Table:
    """`frame` holds the cells as found, and `rows` the number or index label by which the user knows each."""

    frame: pd.DataFrame
    rows: np.ndarray
    name: str
    decimal: str | None = None
    separator: str | None = None
    date_format: DateFormat = None
    ids: Collection[str] = ()  # the columns that name people or things
    value_labels: Mapping[str, Mapping] = field(default_factory=dict)  # by column, from Stata or SPSS
    notes: tuple[str, ...] = ()
    origin: str | None = None  # if `name` does not say
    _distinct: dict[str, tuple[np.ndarray, list]] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.frame)

    def fail(self, problem: str, column: str | None = None, at: Sequence | np.ndarray = ()) -> NoReturn:
        """Raise an error that names this table, and the rows (a mask or positions) and column at fault."""
        place = [self.name]
        rows = self.rows[at] if len(at) else self.rows[:0]
        if len(rows):
            rows = np.unique(rows) if rows.dtype.kind == "i" else rows
            more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
            place.append(f"row{'s' * (len(rows) > 1)} {', '.join(str(row) for row in rows[:5])}{more}")
        if column is not None:
            place.append(f"column {column!r}")
        raise InputError(f"{', '.join(place)}: {problem}")

    def warn(self, problem: str, column: str) -> None:
        warnings.warn(f"{self.name}, column {column!r}: {problem}", FitWarning, stacklevel=1)

    def take(self, positions: np.ndarray, note: str | None = None) -> "Table":
        notes = (*self.notes, note) if note else self.notes
        return replace(self, frame=self.frame.iloc[positions], rows=self.rows[positions], notes=notes)

    def has(self, column: str) -> bool:
        return bool(self._matches(column))

    def other_columns(self, used: Iterable[str]) -> list[str]:
        taken = {place for column in used for place in self._matches(column)}
        headers = (cells.tidy(str(header)) for place, header in enumerate(self.frame.columns) if place not in taken)
        return [header for header in headers if header]

    def _matches(self, column: str) -> list[int]:
        headers = [cells.tidy(str(header)) for header in self.frame.columns]
        exact = [place for place, header in enumerate(headers) if header == column]
        key = cells.header_key(column)
        return exact or [place for place, header in enumerate(headers) if cells.header_key(header) == key]

    def _series(self, column: str) -> pd.Series:
        found = self._matches(column)
        if not found:
            headers = [header for header in self.frame.columns if str(header)]
            awkward = [header for header in headers if column in str(header) and not str(header).isidentifier()]
            hint = f" In a formula, write `{awkward[0]}` in backticks." if awkward else ""
            self.fail(f"there is no column {column!r}. {choose_from(column, headers)}{hint}")
        if len(found) > 1:
            self.fail(f"{len(found)} columns have this name. Rename or remove all but one.", column)
        return self.frame.iloc[:, found[0]]

    def distinct(self, column: str) -> tuple[np.ndarray, list]:
        """Each row's place among the column's distinct cells (-1 if missing), so each is parsed once."""
        if column not in self._distinct:
            codes, found = pd.factorize(self._series(column))
            values = [cells.tidy(value) if isinstance(value, str) else value for value in found]
            present = np.array([not (isinstance(v, str) and v.casefold() in cells.MISSING) for v in values])
            if column in self.ids and not present.all():
                present |= self._names_like_gaps(column, values, present)
            renumbered = np.append(np.where(present, np.cumsum(present) - 1, -1), -1).astype(np.int64)
            kept = [value for value, keep in zip(values, present, strict=True) if keep]
            self._distinct[column] = renumbered[codes], kept
        return self._distinct[column]

    def _names_like_gaps(self, column: str, values: list, present: np.ndarray) -> np.ndarray:
        """Among initials or names, NA and Nan are labels. Among numbers or H1, H2 and so on they are gaps."""
        others = [str(value) for value, kept in zip(values, present, strict=True) if kept]
        among_names = not others or not all(re.search(r"\d", other) for other in others)
        found = ~present & among_names & np.array([str(value).isalpha() and value != "nan" for value in values])
        if found.any() and not self.is_categorical(column):
            remedy = "If it stands for a missing one, remove its rows."
            self.warn(f"{values[found.argmax()]!r} was read as a label. {remedy}", column)
        return found

    def is_categorical(self, column: str) -> bool:
        return isinstance(self._series(column).dtype, pd.CategoricalDtype)

    def value_labels_of(self, column: str) -> Mapping:
        return self.value_labels.get(self._series(column).name, {})

    def named(self, column: str) -> list:
        """The distinct cells, with any value labels in place of their codes."""
        labels = self.value_labels_of(column)
        values = self.distinct(column)[1]
        return [cells.tidy(labels[value]) if value in labels else value for value in values] if labels else values

    def missing(self, column: str) -> np.ndarray:
        return self.distinct(column)[0] < 0

    def require(self, column: str, remedy: str = FILL_OR_DROP) -> None:
        if (gaps := self.missing(column)).any():
            cell = self._series(column).iloc[gaps.argmax()]
            has_labels = column in self.ids or any(str(value).isalpha() for value in self.distinct(column)[1])
            if has_labels and isinstance(cell, str) and cell.isalpha():
                remedy += f" If {cell!r} is a real label, rename it."
            self.fail(f"the value is missing. {remedy}", column, gaps)

    def fail_at_cell(self, column: str, cell: int, problem: str) -> NoReturn:
        codes, values = self.distinct(column)
        self.fail(f"{str(values[cell])!r} {problem}", column, codes == cell)

    def _decimal_mark(self, column: str) -> str:
        if self.decimal:
            return self.decimal
        values = self.distinct(column)[1]
        texts = [value for value in values if isinstance(value, str) and ("." in value or "," in value)]
        marks = cells.decimal_marks(texts)
        if len(marks) == 2:
            comma, point = (next(t for t in texts if cells.decimal_marks([t]) == {mark}) for mark in ",.")
            problem = f"has a decimal comma, but {point!r} has a decimal point. Use one of them throughout."
            self.fail_at_cell(column, values.index(comma), problem)
        doubtful = [text for text in texts if cells.parse_number(text, ".") is not None]
        if marks or not doubtful:
            return marks.pop() if marks else "."
        usual = None if self.separator == ";" or any("," in text for text in doubtful) else "."
        others = set() if usual and self.separator == "," else cells.marks_of_numbers(self.frame.head(1000).values.T)
        remedy = 'Say which mark is the decimal one: zoo.TableFile(path, decimal=",") or "." (--decimal).'
        if len(others) == 1 and (mark := others.pop()) != usual:
            self.warn(f"{doubtful[0]!r} was read with the decimal mark {mark!r}, as in other columns. {remedy}", column)
            return mark
        problem = f"could have a decimal mark or a thousands separator. {remedy}"
        return usual or self.fail_at_cell(column, values.index(doubtful[0]), problem)

    def parsed(self, column: str) -> np.ndarray:
        """The distinct cells as numbers, NaN where a cell is not one."""
        mark = self._decimal_mark(column)
        named = self.named(column)
        # Value labels that are themselves numbers, or yes and no, say more than their codes.
        by_label = self.value_labels_of(column) and all(
            cells.parse_number(str(each), mark) is not None for each in named
        )

        def parse(value: object) -> float | None:
            if isinstance(value, Real | Decimal | np.bool_):
                return float(value)
            return cells.parse_number(value, mark) if isinstance(value, str) else None

        return np.array([parse(value) for value in (named if by_label else self.distinct(column)[1])], dtype=float)

    def is_text(self, column: str) -> bool:
        """Whether a column holds categories. A stray word among numbers is not one: `numbers` refuses it."""
        values = self.named(column)
        if all(str(value).casefold() in cells.TRUTH for value in values):
            return False
        if self.is_categorical(column) or self.value_labels_of(column):
            are_text = {isinstance(value, str) for value in values}
            return are_text == {True} or (are_text == {False} and self.is_categorical(column))
        if not all(isinstance(value, str) and not cells.looks_numeric(value) for value in values):
            return False
        units = {re.sub(r"^([A-Z]{3} |[A-Z]{0,2}\$ ?)?[-+]?\d[\d.,]*", r"\1#", value) for value in values}
        if len(values) > 5 and len(units) == 1:
            remedy = f"If it is a number, remove its unit. If not, write C({column}) in the formula."
            self.warn(f"values such as {values[0]!r} were read as {len(values):,} categories. {remedy}", column)
        return True

    def numbers(self, column: str, missing_ok: bool = False) -> np.ndarray:
        """Finite floats, with yes and no as 1 and 0. Missing cells, where allowed, are NaN."""
        if not missing_ok:
            self.require(column)
        codes, values = self.distinct(column)
        parsed = self.parsed(column)
        if (wrong := ~np.isfinite(parsed)).any():
            remedy = "Correct it, or if the column holds categories, wrap its name in C() in the formula."
            self.fail_at_cell(column, int(wrong.argmax()), f"is not a plain, finite number. {remedy}")
        signs = {sign for value in values if isinstance(value, str) for sign in cells.CURRENCY if sign in value}
        if len(signs) > 1:
            self.fail(f"amounts are in several currencies ({listing(sorted(signs))}). Convert them.", column)
        return np.append(parsed, np.nan)[codes]

    def flags(self, column: str, missing_ok: bool = False) -> np.ndarray:
        """A 0/1 column, which may also be spelled yes/no or TRUE/FALSE."""
        if (wrong := ~np.isin(self.parsed(column), (0, 1))).any():
            self.fail_at_cell(column, int(wrong.argmax()), "is neither yes nor no. Write 0/1, yes/no or TRUE/FALSE.")
        return self.numbers(column, missing_ok)

    def counts(self, column: str) -> np.ndarray:
        values = self.numbers(column)
        wrong = (values < 0) | (values != np.round(values)) | (values > 2**53)
        if wrong.any():
            self.fail(f"{values[wrong][0]:g} is not a count. Use whole numbers from 0 up.", column, wrong)
        return values.astype(np.int64)

    def labels(self, column: str, missing_ok: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each row's code (-1 if missing), and the labels in the package's one order.

        That is a Categorical's own order, or that of the codes behind value labels, or else the natural one.
        """
        if not missing_ok:
            self.require(column, "Fill it in, or remove the row.")
        codes, values = self.distinct(column)
        found = as_labels([label_text(value) for value in self.named(column)])
        if self.is_categorical(column):
            levels = self._series(column).cat.categories
            rank = {cells.tidy(label_text(level)): at for at, level in enumerate(levels)}
            ordered = pd.unique(found[np.argsort([rank[label_text(value)] for value in values])])
        elif self.value_labels_of(column):
            if len(set(found)) < len(found):
                self.fail("two codes have the same value label. Give each its own, or recode them as one.", column)
            ordered = found[np.argsort(values)]
        elif found.dtype == object:
            ordered = np.array(sorted(set(found), key=natural_key), dtype=object)
        else:
            ordered = np.unique(found)
        return np.append(pd.Index(ordered).get_indexer(found), -1)[codes], ordered

    def places_among(self, column: str, known: np.ndarray, problem: str | None) -> np.ndarray:
        """Where each row's label is among the `known`. Any other is refused with `problem`, or without one is -1."""
        codes, labels = self.labels(column)
        places = find_labels(labels, known)[codes]
        if problem and (unknown := places < 0).any():
            self.fail(f"{str(labels[codes[unknown][0]])!r} {problem}", column, unknown)
        return places

    def weights(self, column: str, households: np.ndarray) -> np.ndarray:
        """Each household's sampling weight, scaled to mean 1. `households` numbers each row's, from 0 with no gap."""
        given = self.numbers(column)
        if (given <= 0).any():
            self.fail("a weight must be above zero. Correct it, or remove the household.", column, given <= 0)
        each = given[np.unique(households, return_index=True)[1]]
        if (differs := given != each[households]).any():
            problem = f"this household has the weight {each[households][differs][0]:g} in an earlier row."
            self.fail(f"{problem} Give the household's weight in each row.", column, differs)
        return each / each.mean()

    def twins(self, column: str) -> tuple[str, np.ndarray] | None:
        """`find_twins` for a column."""
        return find_twins(*self.labels(column, missing_ok=True))

    def categories(self, column: str, missing_ok: bool = False) -> pd.Categorical:
        """Labels as text, refusing two that differ only in case or a full stop: that is nearly always a slip."""
        if not missing_ok:
            self.require(column)
        codes, levels = self.labels(column, missing_ok=True)
        if twins := find_twins(codes, levels):
            self.fail(f"{twins[0]} Spell each category one way.", column, twins[1])
        return pd.Categorical.from_codes(codes, [str(level) for level in levels])

    def check_unique(self, keys: dict[str, np.ndarray], remedy: str) -> None:
        """Refuse rows that agree on all of these coded columns."""
        frame = pd.DataFrame(keys)
        repeated = frame.duplicated()
        if repeated.any():
            twins = (frame == frame[repeated].iloc[0]).all(axis=1).to_numpy()
            problem = f"these rows have the same {' and '.join(keys)} ({repeated.sum():,} repeats in all)."
            self.fail(f"{problem} {remedy}", list(keys)[-1], twins)

    def rows_for(self, main: "Table", key: str, what: str) -> "Table":
        """This table's one row for each label of `key` in `main`, in their order. `main` holds their `what`."""
        codes, listed = self.labels(key)
        used, labels = main.labels(key)
        self.check_unique({key: codes}, f"Keep one row for each {key}.")
        found = find_labels(labels, listed[codes])
        if (found < 0).any():
            problem = f"{key} {labels[found < 0][0]} has no row in {self.name}. Add one, or remove its {what}."
            main.fail(problem, key, used == np.argmin(found))
        spare = len(self) - len(found)
        return self.take(found, f"{spare:,} rows of {self.name} have no {what}, and are not used." if spare else None)

    def without_short(
        self, short: np.ndarray, occasion: np.ndarray, order: np.ndarray, owner: str, words: tuple[str, str, str]
    ) -> "Table":
        """The rows in `order`, less the `short` occasions, and a note. `words` name the lack, occasions and owners."""
        lack, occasions, owners = words
        codes, labels = self.labels(owner)
        note = f"Left out for a missing {lack}: {len(set(occasion[short])):,} of {len(set(occasion)):,} {occasions}"
        if len(lost := np.setdiff1d(codes, codes[~short])):
            note += f", and with them the {owners} {listing(labels[lost], 5)}"
        return self.take(order[~short[order]], f"{note}." if short.any() else None)

    def complete_groups(self, group: str, columns: Iterable[str]) -> "Table":
        """Without every group that lacks a value in one of the columns, and with a note of that."""
        codes, labels = self.labels(group)
        gaps = np.any([self.missing(column) for column in (group, *columns)], axis=0)
        dropped = np.unique(codes[gaps])
        if len(dropped) == len(labels):
            self.fail(f"every {group} has a missing value, so none is left. Fill them in.")
        if not len(dropped):
            return self
        note = f"Left out for missing values: {len(dropped):,} of {len(labels):,} ({listing(labels[dropped], 5)})."
        return self.take(np.flatnonzero(~np.isin(codes, dropped)), note)
