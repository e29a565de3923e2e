"""A table with one row per person, two per household, to checked arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.formulas import Design, Formula, check_rank
from zoo.tables import Record, Source, Table, open_table
from zoo.tables.identifiers import check_identifiers

_ROW = "(row)"  # the stored column that remembers where each person stood in the table
_PAIRED = {
    "mean": lambda values: np.repeat(values.reshape(-1, 2).mean(axis=1), 2),
    "gap": lambda values: np.repeat(np.ptp(values.reshape(-1, 2), axis=1), 2),
}


@dataclass(frozen=True, repr=False)
class Data:
    """Checked households, as `adoption.read` returns them. Print it to see what was read and assumed.

    Households are in the order of their labels. The two members are ordered by the `member` column, or else by their
    own values, so that shuffling the table's rows changes nothing. `len(data)` is the number of households.

    Attributes
    ----------
    record
        The columns used, the keywords of `read` and the coding of each formula. A fit stores these.
    table
        The table that was read, with each household's members in consecutive rows.
    households
        The households' labels.
    designs
        The design matrix, with a row per person, for `"utility"`, and for `"effect"` and `"selection"` if they exist.
    adopters
        Each household's count of adopters, or `None` in rows that are only to be predicted.
    adopted
        Each person's 0 or 1, with shape (household, member), or `None` if only the counts are known.
    weight
        Each household's sampling weight, scaled to mean 1.
    kernel_estimate
        Under `selection="kernel"`, each household's first-step estimate of the probability that nobody adopts.
    fitted_on
        If these are new rows for an earlier fit, the record of that fit's data.
    """

    record: Record
    table: Table
    households: np.ndarray
    designs: dict[str, Design]
    adopters: np.ndarray | None
    adopted: np.ndarray | None
    weight: np.ndarray
    kernel_estimate: np.ndarray | None = None
    fitted_on: Record | None = None

    def __len__(self) -> int:
        return len(self.households)

    def matrix(self, role: str) -> np.ndarray:
        """Return a design matrix arranged by household.

        Parameters
        ----------
        role
            `"utility"`, `"effect"` or `"selection"`.

        Returns
        -------
        np.ndarray
            Its shape is (household, member, term) for the utility and (household, term) for the others. The first term
            is the constant.
        """
        matrix = self.designs[role].matrix
        return matrix.reshape(len(self.households), 2, -1) if role == "utility" else matrix[::2]

    def labels(self) -> dict[str, Any]:
        """Return the xarray coordinates of a result that has a value for each person.

        Returns
        -------
        dict
            The `household` labels, `member` as 0 and 1, and `row` (household, member), which says where each person
            stands in the user's table.
        """
        rows = np.asarray(self.record.tables["table"][_ROW])
        return {"household": self.households, "member": [0, 1], "row": (("household", "member"), rows.reshape(-1, 2))}

    def part(self, start: int, stop: int) -> "Data":
        """Return a run of consecutive households, on which the likelihood can be computed.

        Parameters
        ----------
        start
            The position of the first household.
        stop
            The position after the last.

        Returns
        -------
        Data
            Only its arrays and design matrices are cut. Its `record` and `table` still describe all households.
        """
        people = slice(2 * start, 2 * stop)
        designs = {role: replace(design, matrix=design.matrix[people]) for role, design in self.designs.items()}
        arrays = {name: value[start:stop] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, designs=designs, **arrays)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        lines = [f"Adoption data: {len(self.households):,} two-member households, from {self.record.origin}"]
        if self.adopters is not None:
            shares = ", ".join(f"{count}: {np.mean(self.adopters == count):.1%}" for count in range(3))
            known = "only the count is known" if self.adopted is None else "each member's choice is known"
            lines.append(f"adopters {shares}; {known}")
        lines += [f"{role}: {', '.join(design.terms)}" for role, design in self.designs.items()]
        return "\n  ".join([*lines, *self.record.notes])


def read(
    table: Source,
    *,
    utility: str,
    effect: str | None = "1",
    household: str = "household",
    adopters: str = "adopters",
    adopted: str | None = None,
    member: str | None = None,
    weight: str | None = None,
    cap: bool = False,
    drop_missing: bool = False,
) -> Data:
    """Read and check a table with one row per person and two rows per household.

    Parameters
    ----------
    table
        A pandas or polars DataFrame, a file's path or a `zoo.TableFile`.
    utility
        A formula for each member's own utility of adopting, such as `"age + income"`. It always has a constant. Some
        term must differ between the two members, or the effect is not identified.
    effect
        A formula for what one member's adoption adds to the other's utility. It always has a constant, and its terms
        must be equal within a household. `mean(x)` and `gap(x)`, the members' average and absolute difference, make
        such terms. The default is one effect for all households. `None` means no effect, which is the bivariate probit.
    household
        The column of household labels.
    adopters
        The column that holds the household's count of adopters, from 0 to 2, in both of its rows.
    adopted
        The column of each person's own 0 or 1, where that is known. It is used in place of `adopters`.
    member
        A column that tells the two members apart, so that duplicate rows are caught.
    weight
        A column of positive sampling weights, equal within a household. They are scaled to mean 1. A weighted fit is a
        pseudo-posterior, and says so.
    cap
        Whether to read a count above 2 as 2. By default such a count is refused.
    drop_missing
        Whether to leave out the households that have a missing value, and say how many. By default they are refused.

    Returns
    -------
    Data
        The data for `zoo.fit`. Print it to see what was read and assumed.

    Examples
    --------
    >>> table, truth = adoption.simulate()
    >>> data = adoption.read(table, utility="common + own", effect="closeness + gap(own)")
    """
    settings = {name: value for name, value in locals().items() if name != "table"}
    return build(table, Record({}, settings))


def formula(text: str) -> Formula:
    return Formula(text, _PAIRED)


def build(source: Source, like: Record, outcomes: bool = True, in_order: bool = False) -> Data:
    """Read with the settings of `like`. Unless that is new, these rows need not identify the model.

    A fit's own table is `in_order` already, and must stay so for its members to keep their rows.
    """
    settings = like.settings
    formulas = {role: formula(settings[role]) for role in ("utility", "effect") if settings[role] is not None}
    if "utility" not in formulas:
        raise InputError('utility= needs a formula, such as "age + income".')
    keys = [settings["household"], settings["member"]]
    observed = [settings["adopted"] or settings["adopters"], settings["weight"]] if outcomes else []
    covariates = [name for each in formulas.values() for name in each.columns]
    used = [name for name in [*keys, *observed, *covariates] if name is not None]
    table = open_table(source, used, ids=[key for key in keys if key])
    if like.is_new:
        check_identifiers(table, settings["household"], lone_word_ok=True)
    _check_pairs(table, settings["household"], settings["member"])
    if settings["drop_missing"]:
        table = table.complete_groups(settings["household"], used)
    if not in_order:
        table = table.take(_pair_order(table, like, formulas, outcomes))

    columns: dict[str, Any] = {}
    for key in filter(None, keys):
        codes, labels = table.labels(key)
        columns[key] = labels[codes]
    households, notes = columns[settings["household"]][::2], list(table.notes)
    adopters = adopted = None
    weight = np.ones(len(households))
    if outcomes:
        adopters, adopted = _outcomes(table, settings, notes)
        columns[observed[0]] = np.repeat(adopters, 2) if adopted is None else adopted.ravel()
    if settings["weight"] and (outcomes or table.has(settings["weight"])):
        columns[settings["weight"]] = table.numbers(settings["weight"])
        weight = _weights(table, settings["weight"])
        notes.append(f"weighted by {settings['weight']!r}, scaled to mean 1: a fit is a pseudo-posterior")
    columns[_ROW] = table.rows if table.rows.dtype.kind in "iu" else list(map(str, table.rows))
    tables = {"table": pd.DataFrame(columns)}
    record = Record(tables, settings, like.encodings, table.origin or table.name, tuple(notes))
    data = Data(record, table, households, {}, adopters, adopted, weight)
    for role, each in formulas.items():
        data = with_design(data, role, each)
    if like.is_new:
        _check_identified(data)
    return data


def with_design(data: Data, role: str, covariates: Formula) -> Data:
    """The data with one more design matrix, and with the columns behind it on record."""
    table, known = data.table, data.record.encodings.get(role)
    design = covariates.design(table, known)
    pairs = design.matrix.reshape(len(data.households), 2, -1)
    if role != "utility":
        for term, values in zip(design.terms, design.matrix.T, strict=True):
            _check_shared(table, values, term, f"The {role} needs one value a household: use mean() or gap() of it.")
    if known is None:
        check_rank(table, design.matrix if role == "utility" else pairs[:, 0], design.terms, f"the {role}")
    stored = data.record.tables["table"]
    added = pd.DataFrame({name: values for name, values in design.columns.items() if name not in stored})
    encodings = data.record.encodings | {role: design.encoding}
    record = replace(data.record, tables={"table": stored.join(added)}, encodings=encodings)
    return replace(data, record=record, designs=data.designs | {role: design})


def _check_pairs(table: Table, household: str, member: str | None) -> None:
    codes, labels = table.labels(household)
    if member is not None:
        table.check_unique({household: codes, member: table.labels(member)[0]}, "Keep one row for each person.")
    sizes = np.bincount(codes)
    if (sizes != 2).any():
        wrong = np.argmax(sizes != 2)
        repeated = table.frame[codes == wrong].astype(str).duplicated().any()
        remedy = "Remove the duplicate row." if repeated else "Keep only households with exactly two members."
        problem = f"household {labels[wrong]} has {sizes[wrong]} row{'s' * int(sizes[wrong] > 1)}, not 2"
        table.fail(f"{problem} (households like it: {np.sum(sizes != 2):,}). {remedy}", household, codes == wrong)


def _pair_order(table: Table, like: Record, formulas: dict[str, Formula], outcomes: bool) -> np.ndarray:
    """Members are ordered by their own values, so that shuffling the rows changes nothing."""
    settings = like.settings
    keys = [table.labels(settings[key])[0] for key in ("household", "member") if settings[key] is not None]
    for role, each in formulas.items():
        columns = each.read(table, like.encodings.get(role)).values()
        keys += [column.codes if isinstance(column, pd.Categorical) else column for column in columns]
    if outcomes and settings["adopted"]:
        keys.append(table.flags(settings["adopted"]))
    return np.lexsort(keys[::-1])


def _check_shared(table: Table, values: np.ndarray, column: str, remedy: str) -> None:
    if (differs := values[::2] != values[1::2]).any():
        first = 2 * differs.argmax()
        problem = f"the two members of a household have {values[first]:g} and {values[first + 1]:g}."
        table.fail(f"{problem} {remedy}", column, [first, first + 1])


def _outcomes(table: Table, settings: dict[str, Any], notes: list[str]) -> tuple[np.ndarray, np.ndarray | None]:
    if settings["adopted"]:
        adopted = table.flags(settings["adopted"]).astype(np.int64).reshape(-1, 2)
        return adopted.sum(axis=1), adopted
    column = settings["adopters"]
    counts = table.counts(column)
    _check_shared(table, counts, column, "Give the household's count in both rows, or name each own 0/1 in adopted=.")
    if (counts > 2).any():
        if not settings["cap"]:
            problem = f"{counts.max()} adopters in a household of two. Correct it, or read it as 2 with cap=True."
            table.fail(problem, column, counts > 2)
        notes.append(f"counts above 2 were read as 2 in {np.sum(counts[::2] > 2):,} households")
    return np.minimum(counts[::2], 2), None


def _weights(table: Table, column: str) -> np.ndarray:
    weight = table.numbers(column)
    if (weight <= 0).any():
        table.fail("a weight must be above zero. Correct it, or remove the household.", column, weight <= 0)
    _check_shared(table, weight, column, "Give the household's weight in both rows.")
    return weight[::2] / weight[::2].mean()


def _check_identified(data: Data) -> None:
    """Theorem 1 of the paper, whose rank conditions `with_design` has checked."""
    settings, utility = data.record.settings, data.matrix("utility")
    if "effect" in data.designs and np.array_equal(utility[:, 0], utility[:, 1]):
        data.table.fail(
            f"no term of utility={settings['utility']!r} differs between the two members, so the effect is not "
            "identified. Add a covariate of each person's own, such as age."
        )
    if data.adopters is not None and np.ptp(data.adopters) == 0:
        problem = f"every household has {data.adopters[0]} adopters, so there is nothing to explain. Check the column."
        data.table.fail(problem, settings["adopted"] or settings["adopters"])
