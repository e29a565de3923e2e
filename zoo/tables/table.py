"""A table whose columns are checked as they are taken, with errors that point at the cell."""

import re
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from zoo.errors import FitWarning, InputError, choose_from, listing
from zoo.tables import cells
from zoo.tables.codes import BY_LABEL, CATEGORIES, NUMBERS, UNLABELLED, Coding, coding_of, implausible, verdict_on
from zoo.tables.labels import as_labels, find_labels, find_twins, is_rounded, label_text, natural_key
from zoo.tables.rules import Rules

NAME_THE_ENCODING = "name its encoding, as in zoo.TableFile(path, encoding='cp1250') or --encoding cp1250."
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
    rules: Rules = field(default_factory=Rules)
    codings: Mapping[str, Coding] = field(default_factory=dict)  # by header, where there are value labels
    is_stored: bool = False  # whether a reader has checked and decoded these cells before
    exact_below: float = np.inf  # the size from which the file's format rounds whole numbers
    is_encoding_assumed: bool = False
    notes: tuple[str, ...] = ()
    origin: str | None = None  # if `name` does not say
    _distinct: dict[str, tuple[np.ndarray, list]] = field(default_factory=dict, init=False, repr=False)
    _parsed: dict[str, np.ndarray] = field(default_factory=dict, init=False, repr=False)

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
        places = self._matches(column)
        if not places:
            headers = [header for header in self.frame.columns if str(header)]
            awkward = [header for header in headers if column in str(header) and not str(header).isidentifier()]
            hint = f" In a formula, write `{awkward[0]}` in backticks." if awkward else ""
            if self.is_encoding_assumed and not "".join(map(str, headers)).isascii():
                hint += f" If those look garbled, {NAME_THE_ENCODING}"
            if lacking := [part for part in self.rules.keys.get(column, ()) if not self.has(part)]:
                column = lacking[0]
            self.fail(f"there is no column {column!r}. {choose_from(column, headers)}{hint}")
        if len(places) > 1:
            self.fail(f"{len(places)} columns have this name. Rename or remove all but one.", column)
        return self.frame.iloc[:, places[0]]

    def _verdicts(self, column: str) -> dict[str, bool]:
        return {} if self.is_stored else self.rules.verdicts(column, column in self.ids)

    def _fitted_meaning(self, column: str) -> dict[str, Any]:
        is_new_row = not (self.rules.is_new or self.is_stored)
        return self.rules.meanings.get(cells.header_key(column), {}) if is_new_row else {}

    def _remember(self, column: str, **facts: Any) -> None:
        if self.rules.is_new and not self.is_stored:
            self.rules.meanings.setdefault(cells.header_key(column), {}).update(facts)

    def with_codings(self, value_labels: Mapping[str, Mapping]) -> "Table":
        """Decide once, on all the rows, how to read each column that has value labels here or had them in the fit."""
        codings = dict(self.codings)
        for header, values in self.frame.items():
            own_labels = value_labels.get(header, {})
            fitted = self._fitted_meaning(header)
            if header in codings or not (own_labels or fitted.get("labels")):
                continue
            coding = coding_of(values.dropna().unique(), own_labels, self._verdicts(header), fitted)
            if coding is None:
                meant = listing(f"{code} for {label}" for code, label in fitted["labels"].items())
                problem = f"the fitted table had {meant}, and these cells could be such codes or the values themselves."
                self.fail(f"{problem} Write the labels in their place.", header)
            codings[header] = coding
        return replace(self, codings=codings)

    def coding(self, column: str) -> Coding:
        return self.codings.get(self._series(column).name, UNLABELLED)

    def distinct(self, column: str) -> tuple[np.ndarray, list]:
        """Each row's place among the column's distinct cells (-1 if missing), so each is parsed once."""
        if column not in self._distinct:
            codes, uniques = pd.factorize(self._series(column))
            values = [cells.tidy(value) if isinstance(value, str) else value for value in uniques]
            present = self._are_present(column, values)
            renumbered = np.append(np.where(present, np.cumsum(present) - 1, -1), -1).astype(np.int64)
            kept = [value for value, keep in zip(values, present, strict=True) if keep]
            self._distinct[column] = renumbered[codes], kept
        return self._distinct[column]

    def _are_present(self, column: str, values: list) -> np.ndarray:
        if self.is_stored:
            return np.ones(len(values), dtype=bool)
        present = np.array([not (isinstance(value, str) and cells.is_gap(value)) for value in values], dtype=bool)
        verdicts = self._verdicts(column)
        if column in self.ids and not present.all() and not verdicts:
            present |= self._names_like_gaps(column, values, present)
        coding = self.coding(column)
        for at, value in enumerate(values if verdicts or coding.labels else ()):
            if present[at] or (value and cells.code_key(value) in verdicts):
                present[at] = not coding.is_missing(value, verdicts)
        if coding.labels:  # of an id's, only those in use, since they may be people's names
            codes = map(cells.code_key, values) if column in self.ids else coding.labels
            labels = {code: coding.labels[code] for code in codes if code in coding.labels}
            self._remember(column, kind=coding.kind, labels=labels)
        return present

    def _names_like_gaps(self, column: str, values: list, present: np.ndarray) -> np.ndarray:
        """Among initials or names, NA and Nan are labels. Among numbers or H1, H2 and so on they are gaps."""
        others = [str(value) for value, kept in zip(values, present, strict=True) if kept]
        among_names = not others or not all(re.search(r"\d", other) for other in others)
        are_names = ~present & among_names & np.array([str(value).isalpha() and value != "nan" for value in values])
        if are_names.any() and not self.is_categorical(column):
            remedy = "If it stands for a missing one, remove its rows."
            self.warn(f"{values[are_names.argmax()]!r} was read as a label. {remedy}", column)
        return are_names

    def is_categorical(self, column: str) -> bool:
        return isinstance(self._series(column).dtype, pd.CategoricalDtype)

    def named(self, column: str) -> list:
        """The distinct cells, with any value labels in place of their codes."""
        coding = self.coding(column)
        values = self.distinct(column)[1]
        return [coding.label(value) or value for value in values] if coding.labels else values

    def missing(self, column: str) -> np.ndarray:
        return self.distinct(column)[0] < 0

    def blank(self, column: str) -> np.ndarray:
        """Where the cell is empty. Other missing ones hold a code, a word or a spreadsheet's error."""
        return blank_rows(self._series(column).to_frame())

    def require(self, column: str, remedy: str | None = None) -> None:
        if (gaps := self.missing(column)).any():
            otherwise = "leave those households out with drop_missing=True" if self.rules.can_drop else "remove the row"
            remedy = remedy or f"Fill it in, or {otherwise}."
            cell = self._series(column).iloc[gaps.argmax()]
            has_labels = column in self.ids or any(str(value).isalpha() for value in self.distinct(column)[1])
            if label := self.coding(column).label(cell):
                remedy += f" The code {label_text(cell)} has the label {label!r}."
            elif has_labels and isinstance(cell, str) and cell.isalpha():
                remedy += f" If {cell!r} is a real label, say so: missing={{{column!r}: {{{cell!r}: False}}}}."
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
        if column in self._parsed:
            return self._parsed[column]
        mark = self._decimal_mark(column)
        values = self.named(column) if self.coding(column).kind == BY_LABEL else self.distinct(column)[1]

        def parse(value: object) -> float | None:
            if isinstance(value, Real | Decimal | np.bool_):
                return float(value)
            return cells.parse_number(value, mark) if isinstance(value, str) else None

        self._parsed[column] = np.array([parse(value) for value in values], dtype=float)
        return self._parsed[column]

    def is_text(self, column: str) -> bool:
        """Whether a column holds categories. A stray word among numbers is not one: `numbers` refuses it."""
        if (coding := self.coding(column)).labels:
            return coding.kind == CATEGORIES
        values = self.distinct(column)[1]
        if all(str(value).casefold() in cells.TRUTH for value in values):
            return False
        if self.is_categorical(column):  # pandas reads a number that has some value labels as a mixture of the two
            return len({isinstance(level, str) for level in self._series(column).cat.categories}) == 1
        if not all(isinstance(value, str) and not cells.looks_numeric(value) for value in values):
            return False
        units = {re.sub(r"^([A-Z]{3} |[A-Z]{0,2}\$ ?)?[-+]?\d[\d.,]*", r"\1#", value) for value in values}
        if len(values) > 5 and len(units) == 1:
            remedy = f"If it is a number, remove its unit. If not, write C({column}) in the formula."
            self.warn(f"values such as {values[0]!r} were read as {len(values):,} categories. {remedy}", column)
        return True

    def _refuse_codes(self, column: str, suspects: list[int], problem: str, strays: Sequence[str] = ()) -> None:
        """Unless the user has settled these distinct cells. Any `strays` are likelier than they to be no answer."""
        codes, values = self.distinct(column)
        coding = self.coding(column)
        verdicts = self._verdicts(column)
        suspects = [at for at in suspects if verdict_on(values[at], coding.label(values[at]), verdicts) is None]
        if not suspects or self.is_stored:
            return
        suspects.sort(key=lambda at: natural_key(values[at]))
        texts = [cells.code_key(values[at]) for at in suspects[:8]]
        shown = [f"{text} ({coding.label(text)!r})" if coding.label(text) else text for text in texts]
        remedy = (
            f"Name the codes that stand for no answer, as in missing={{{column!r}: [{', '.join(strays or texts)}]}}, "
            f"or those that are real values, as in missing={{{column!r}: {{{texts[0]}: False}}}}."
        )
        if coding.labels:
            remedy += f" If all are categories, write C({column}) in the formula."
        if not self.rules.is_new:
            remedy = f"Correct these cells or leave out their rows. Or read and fit again. {remedy}"
        self.fail(f"{problem.format(', '.join(shown))} {remedy}", column, np.isin(codes, suspects))

    def _check_value_labels(self, column: str) -> None:
        coding = self.coding(column)
        values = self.distinct(column)[1]
        if not coding.labels or not (unsettled := set(coding.unsettled(values))):
            return
        problem = "it is used as a number, which {} may not be."
        others = [label_text(value) for value in sorted(values, key=natural_key) if coding.label(value) is None]
        if coding.kind == NUMBERS and others:
            problem = f"the codes {{}} have labels, but other values have none, such as {', '.join(others[:3])}."
        suspects = [at for at, value in enumerate(values) if value in unsettled]
        self._refuse_codes(column, suspects, problem, others if len(others) <= len(suspects) else ())

    def _check_as_fitted(self, column: str, parsed: np.ndarray) -> None:
        """Remember what kind of numbers the column holds, or hold new rows to that."""
        if not len(parsed):
            return
        are_words = np.array([isinstance(cell, str) and cell.casefold() in cells.TRUTH for cell in self.named(column)])
        are_words &= self.coding(column).kind == BY_LABEL or not self.coding(column).labels
        ends = [parsed.min(), parsed.max(), *self.rules.meanings.get(cells.header_key(column), {}).get("range", ())]
        self._remember(column, range=[float(min(ends)), float(max(ends))], yes_or_no=bool(are_words.all()))
        fitted = self._fitted_meaning(column)
        if fitted.get("yes_or_no") and (beyond := (parsed < 0) | (parsed > 1)).any():
            self.fail_at_cell(
                column, int(beyond.argmax()), "is neither yes nor no, as the fitted cells were. Recode it."
            )
        if are_words.any() and fitted.get("range", [0, 1])[1] > 1 and fitted["range"][0] > 0:
            problem = "is a word, where the fitted table had numbers from {:g} to {:g}.".format(*fitted["range"])
            self.fail_at_cell(column, int(are_words.argmax()), f"{problem} Write it as they were written.")

    def numbers(self, column: str, missing_ok: bool = False) -> np.ndarray:
        """Finite floats, with yes and no as 1 and 0. Missing cells, where allowed, are NaN."""
        if not missing_ok:
            self.require(column)
        codes, values = self.distinct(column)
        self._check_value_labels(column)
        parsed = self.parsed(column)
        if (wrong := ~np.isfinite(parsed)).any():
            remedy = "Correct it, list it in missing=, or if the column holds categories, write C() around its name."
            self.fail_at_cell(column, int(wrong.argmax()), f"is not a plain, finite number. {remedy}")
        signs = {sign for value in values if isinstance(value, str) for sign in cells.CURRENCY if sign in value}
        if len(signs) > 1:
            self.fail(f"amounts are in several currencies ({listing(sorted(signs))}). Convert them.", column)
        self._check_as_fitted(column, parsed)
        return np.append(parsed, np.nan)[codes]

    def measurements(self, column: str, missing_ok: bool = False) -> np.ndarray:
        """As `numbers`, refusing any such as 9999 or -9 that looks like a code for no answer."""
        numbers = self.numbers(column, missing_ok)
        parsed = self.parsed(column)
        if len(parsed) and not self.is_stored:
            distinct = np.unique(np.r_[parsed, self._fitted_meaning(column).get("range", [])])
            suspects = np.flatnonzero(np.isin(parsed, distinct[implausible(distinct)])).tolist()
            self._refuse_codes(column, suspects, "{} stands far from the other values, as a code for no answer does.")
        return numbers

    def flags(self, column: str, missing_ok: bool = False) -> np.ndarray:
        """A 0/1 column, which may also be spelled yes/no or TRUE/FALSE."""
        self._check_value_labels(column)
        if (wrong := ~np.isin(self.parsed(column), (0, 1))).any():
            remedy = "Write 0/1, yes/no or TRUE/FALSE, or if it stands for no answer, list it in missing=."
            self.fail_at_cell(column, int(wrong.argmax()), f"is neither yes nor no. {remedy}")
        return self.numbers(column, missing_ok)

    def counts(self, column: str) -> np.ndarray:
        values = self.numbers(column)
        wrong = (values < 0) | (values != np.round(values)) | (values > 2**53)
        if wrong.any():
            self.fail(f"{values[wrong][0]:g} is not a count. Use whole numbers from 0 up.", column, wrong)
        return values.astype(np.int64)

    def _check_not_rounded(self, column: str) -> None:
        """Two ids that a float or a spreadsheet has rounded may have become one."""
        stored_as = getattr(dtype := self._series(column).dtype, "numpy_dtype", dtype)
        floats_exact_below = 2.0**24 if stored_as == np.float32 else 2.0**53
        if self.is_stored or (dtype.kind in "iu" and self.exact_below == np.inf):
            return
        for at, value in enumerate(self.distinct(column)[1]):
            if isinstance(value, str) and is_rounded(value):
                self.fail_at_cell(column, at, "is a label that a spreadsheet has rounded. Export the column as text.")
            is_float = isinstance(value, float | np.floating)
            limit = min(self.exact_below, floats_exact_below) if is_float else self.exact_below
            if isinstance(value, Real) and abs(float(value)) >= limit:
                problem = "has more digits than the column's floats can hold, so different labels may have become one."
                self.fail_at_cell(column, at, f"{problem} Export the column again, as text or as whole numbers.")

    def labels(self, column: str, missing_ok: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each row's code (-1 if missing), and the labels in the package's one order.

        That is a Categorical's own order, or that of the codes behind value labels, or else the natural one.
        """
        if not missing_ok:
            self.require(column, "Fill it in, or remove the row.")
        codes, values = self.distinct(column)
        self._check_not_rounded(column)
        by_cell = as_labels([label_text(value) for value in self.named(column)])
        if self.is_categorical(column):
            levels = self._series(column).cat.categories
            rank = {cells.tidy(label_text(level)): at for at, level in enumerate(levels)}
            ordered = pd.unique(by_cell[np.argsort([rank[label_text(value)] for value in values])])
        elif self.coding(column).labels:
            keys = list(map(cells.code_key, values))
            if len(set(by_cell)) < len(set(keys) & self.coding(column).labels.keys()):
                self.fail("two codes have the same value label. Give each its own, or recode them as one.", column)
            ordered = pd.unique(by_cell[np.argsort(pd.to_numeric(keys, errors="coerce"), kind="stable")])
        elif by_cell.dtype == object:
            ordered = np.array(sorted(set(by_cell), key=natural_key), dtype=object)
        else:
            ordered = np.unique(by_cell)
        return np.append(pd.Index(ordered).get_indexer(by_cell), -1)[codes], ordered

    def places_among(self, column: str, known: np.ndarray, problem: str | None) -> np.ndarray:
        """Where each row's label is among the `known`. Any other is refused with `problem`, or without one is -1."""
        codes, labels = self.labels(column)
        places = find_labels(labels, known)[codes]
        if problem and (unknown := places < 0).any():
            self.fail(f"{str(labels[codes[unknown][0]])!r} {problem}", column, unknown)
        return places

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

    def categories_among(self, column: str, known: Sequence[str], what: str) -> pd.Categorical:
        """As `categories`, with the fitted ones as its levels. Missing cells stay missing."""
        own = self.categories(column, missing_ok=True)
        places = find_labels(own.categories.to_numpy(), np.array(known, dtype=object))
        if (unseen := np.append(places < 0, False)[own.codes]).any():
            problem = f"the {what} {own[unseen][0]!r} was not in the fitted data, which had {listing(known)}."
            self.fail(f"{problem} Recode it as one of those, or fit again with it.", column, unseen)
        return pd.Categorical.from_codes(np.append(places, -1)[own.codes], known)

    def with_joined(self, name: str, parts: Sequence[str]) -> "Table":
        """With a column of labels such as "3, 12" from several. It is missing wherever one of them is."""
        codes, labels = zip(*(self.labels(part, missing_ok=True) for part in parts), strict=True)
        combination, combinations = pd.MultiIndex.from_arrays(codes).factorize()
        texts = [
            None if min(places) < 0 else ", ".join(str(own[at]) for own, at in zip(labels, places, strict=True))
            for places in combinations
        ]
        if (twice := pd.Series(texts).dropna().duplicated()).any():
            problem = f"two combinations of {listing(parts)} are both written {texts[twice.idxmax()]!r}."
            self.fail(f"{problem} Take the commas out of those columns.", parts[0], combination == twice.idxmax())
        return replace(self, frame=self.frame.assign(**{name: np.array(texts, dtype=object)[combination]}))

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
        places = find_labels(labels, listed[codes])
        if (places < 0).any():
            problem = f"{key} {labels[places < 0][0]} has no row in {self.name}. Add one, or remove its {what}."
            main.fail(problem, key, used == np.argmin(places))
        spare = len(self) - len(places)
        return self.take(places, f"{spare:,} rows of {self.name} have no {what}, and are not used." if spare else None)

    def _tell_of_new_rows(self, note: str, column: str) -> None:
        """Nobody prints the data that is made of a fit's new rows, so a note on those would go unseen."""
        if not (self.rules.is_new or self.is_stored):
            self.warn(f"{note} The fit was read with drop_missing=True.", column)

    def without_short(
        self, short: np.ndarray, occasion: np.ndarray, order: np.ndarray, owner: str, words: tuple[str, str, str]
    ) -> "Table":
        """The rows in `order`, less the `short` occasions, and a note. `words` name the lack, occasions and owners."""
        lack, occasions, owners = words
        codes, labels = self.labels(owner)
        note = f"Left out for a missing {lack}: {len(set(occasion[short])):,} of {len(set(occasion)):,} {occasions}"
        if len(lost := np.setdiff1d(codes, codes[~short])):
            note += f", and with them the {owners} {listing(labels[lost], 5)}"
        if short.any():
            self._tell_of_new_rows(f"{note}.", owner)
        return self.take(order[~short[order]], f"{note}." if short.any() else None)

    def complete_groups(self, group: str, columns: Sequence[str]) -> "Table":
        """Without every group that lacks a value in one of the columns, and with a note of that."""
        codes, labels = self.labels(group)
        gaps = np.any([self.missing(column) for column in (group, *columns)], axis=0)
        dropped = np.unique(codes[gaps])
        if len(dropped) == len(labels):
            self.fail(f"every {group} has a missing value, so none is left. Fill them in.")
        if not len(dropped):
            return self
        note = f"Left out for missing values: {len(dropped):,} of {len(labels):,} ({listing(labels[dropped], 5)})."
        self._tell_of_new_rows(note, next(column for column in columns if self.missing(column).any()))
        return self.take(np.flatnonzero(~np.isin(codes, dropped)), note)
