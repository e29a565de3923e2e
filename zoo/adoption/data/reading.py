"""A table of people or of households to checked arrays."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zoo.adoption.data import wide
from zoo.adoption.data.checked import MOST_MEMBERS, ROW, Data, by_member, first_rows
from zoo.errors import InputError, choose_from
from zoo.formulas import Formula, check_rank
from zoo.tables import Key, Missing, Record, Source, Table, open_table
from zoo.tables.identifiers import check_identifiers
from zoo.tables.survey import given_weights


def read(
    table: Source,
    *,
    utility: str,
    effect: str | None = "1",
    household: Key = "household",
    adopters: str | None = "adopters",
    adopted: str | None = None,
    member: Key | None = None,
    weight: str | None = None,
    cap: bool = False,
    drop_missing: bool = False,
    members: Sequence[str] | None = None,
    role: str | None = None,
    cluster: Key | None = None,
    drop_large: bool = False,
    excluded: str | Sequence[str] | None = None,
    strata: Key | None = None,
    missing: Missing = None,
) -> Data:
    """Read and check a table of households of one to six, with a row per person or a row per household.

    Parameters
    ----------
    table
        A pandas or polars DataFrame, a file's path or a `zoo.TableFile`.
    utility
        A formula for each member's own utility of adopting, such as `"age + income"`. It always has a constant. Some
        term must differ between members, or the effect is not identified.
    effect
        A formula for what one member's adoption adds to each other member's utility. It always has a constant. Without
        `role` its terms must be equal within a household: `mean(x)` and `gap(x)`, the members' average and range, make
        such terms. The default is one effect for all households. `None` means no effect, which is a probit with
        correlated shocks.
    household
        The column of household labels, or a list such as `["village", "number"]`. So too for `member`, `cluster` and
        `strata`. A wide table needs none, and its households are then numbered from 1.
    adopters
        The column that holds the household's count of adopters, from 0 to its size, in each of its rows. Give `None`
        for a table that has no outcomes yet, from which `zoo.sample_size` can plan a study.
    adopted
        The column of each person's own 0 or 1, where that is known. It is used in place of `adopters`.
    member
        A column that tells a household's members apart, so that duplicate rows are caught.
    weight
        A column of positive sampling weights, equal within a household. They are scaled to mean 1, and
        `zoo.fit` widens its intervals to allow for them.
    cap
        Whether to read a count above the household's size as that size. By default such a count is refused.
    drop_missing
        Whether to leave out the households that have a missing value, and say how many. By default they are refused.
    members
        For a wide table, with a row per household: the members' names in its headers, such as `["husband", "wife"]` or
        `[1, 2, 3]`. A column `age` is then looked for as `age_1`, `age1`, `age.1` or `1_age`, and otherwise is the
        household's. A member whose cells are all blank does not exist.
    role
        A column of roles, such as husband and wife. The effect is then that *on* a person in each role, and its terms
        may differ between members. `C(role)` is added to each formula that does not mention the column, and a term
        such as `C(role):age` gives a coefficient by role. If a wide table lacks the column, `members` are the roles.
    cluster
        The column of a survey's primary sampling units. `zoo.fit` then rescales its draws to the sandwich covariance,
        which allows for whatever the households of a cluster share.
    drop_large
        Whether to leave out the households of more than six, or with others than `members` in a wide table, and say how
        many. By default they are refused.
    excluded
        The covariates of `utility` that are known to be a member's own, such as a randomised offer: they reach the
        other members only through that member's adoption. Give a column, a list, or text such as `"offer + coupon"`.
        They are what tells influence from a shared cause. Without any, the effect is a range that includes zero.
    strata
        The column of a survey's strata, within which its clusters or households were sampled.
    missing
        The codes or labels that stand for no answer, such as `[-9, "Refused"]`, or a dict of them by column, such as
        `{"age": [98, 99]}`. Their cells count as empty. `{"age": {90: False}}` says that a code is a real value.

    Returns
    -------
    Data
        The data for `zoo.fit`. Print it to see what was read and assumed.

    Examples
    --------
    >>> table, truth = adoption.simulate()
    >>> data = adoption.read(table, utility="common + own", effect="closeness", excluded="own")
    >>> table, truth = adoption.simulate(sizes=[1, 2, 3], correlation=0.3, roles=["head", "other"], clusters=100)
    >>> data = adoption.read(table, utility="common + own", role="role", cluster="cluster")
    """
    settings = {name: value for name, value in locals().items() if name != "table"}
    if members is not None:
        settings["members"] = wide.checked_members(members)
    if excluded is not None:
        settings["excluded"] = _excluded_columns(excluded, utility)
    return build(table, Record.new(settings, "household", "member"))


def _excluded_columns(excluded: str | Sequence[str], utility: str) -> list[str]:
    covariates = formula(utility).columns
    if isinstance(excluded, str):
        excluded = [excluded] if excluded in covariates else formula(excluded).columns
    if np.ndim(excluded) != 1:
        raise InputError(f'excluded={excluded!r} cannot be used. Name columns, as in "offer" or ["offer", "coupon"].')
    for name in excluded:
        if name not in covariates:
            raise InputError(f"The excluded {name!r} must be in utility= too. {choose_from(name, covariates)}")
    return list(dict.fromkeys(excluded))


def formula(text: str, sizes: np.ndarray | None = None) -> Formula:
    """With the households' `sizes` it can code their people, and without them only say which columns it uses."""

    def within_households(summary: str) -> Any:
        def transform(values: np.ndarray) -> np.ndarray:
            if sizes is None or np.size(values) != sizes.sum():  # a formula first tries itself on made-up values
                return values
            starts = first_rows(sizes)
            if summary == "mean":
                return np.repeat(np.add.reduceat(values, starts) / sizes, sizes)
            return np.repeat(np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts), sizes)

        return transform

    return Formula(text, {summary: within_households(summary) for summary in ("mean", "gap")})


def _formulas(settings: dict[str, Any]) -> dict[str, Formula]:
    """The utility differs by role as well, or the effect would stand in for one role adopting more than another."""
    formulas = {name: formula(settings[name]) for name in ("utility", "effect") if settings[name] is not None}
    if "utility" not in formulas:
        raise InputError('utility= needs a formula, such as "age + income".')
    if role := settings["role"]:
        term = f"C({role})" if role.isidentifier() else f"C(`{role}`)"
        formulas |= {
            name: formula(f"{parsed.text} + {term}") for name, parsed in formulas.items() if not parsed.uses(role)
        }
    return formulas


def _people(source: Source, like: Record, used: list[str]) -> Table:
    """A row for each person in the households that are kept."""
    settings = like.settings
    household = settings["household"]
    members = settings["members"] or []
    headers = {column: [name for member in members for name in wide.spellings(column, member)] for column in used}
    ids = list(filter(None, [household, settings["member"], settings["cluster"], settings["strata"]]))
    expected = [*used, *itertools.chain(*headers.values())]
    table = open_table(source, expected, ids=ids, rules=like.rules.also_for(headers))
    if members and not table.has(wide.NAME):
        table = wide.to_people(table, settings, [*used, *filter(None, [settings["adopted"]])])
    table = _without_large(table, household, settings["drop_large"])
    return table.complete_groups(household, used) if settings["drop_missing"] else table


def build(source: Source, like: Record, outcomes: bool = True, in_order: bool = False) -> Data:
    """Read with the settings of `like`. Unless that is new, these rows need not identify the model.

    A fit's own table is `in_order` already, and must stay so for its members to keep their rows.
    """
    settings = like.settings
    formulas = _formulas(settings)
    keys = [settings["household"], settings["member"]]
    is_a_sample = outcomes
    outcomes = outcomes and bool(settings["adopted"] or settings["adopters"])
    observed = [settings["adopted"] or settings["adopters"], settings["weight"]] if is_a_sample else []
    # Rows that are only to be predicted need their clusters too, for the means of the excluded covariates.
    needs_places = is_a_sample or (settings["excluded"] and settings["cluster"])
    cluster = settings["cluster"] if needs_places else None
    stratum = settings["strata"] if needs_places else None
    covariates = [name for parsed in formulas.values() for name in parsed.columns]
    table = _people(source, like, list(filter(None, [*keys, *observed, cluster, stratum, *covariates])))
    if like.is_new:
        check_identifiers(table, settings["household"], lone_word_ok=True)
    if not in_order:
        _check_duplicates(table, settings["household"], wide.NAME if settings["members"] else settings["member"])
        table = table.take(_member_order(table, settings, like.encodings, formulas, outcomes))

    columns: dict[str, Any] = {}
    for key in filter(None, keys):
        codes, labels = table.labels(key)
        columns[key] = labels[codes]
    if settings["members"]:
        columns[wide.NAME] = pd.Categorical(table.categories(wide.NAME), settings["members"])
    sizes = np.bincount(table.labels(settings["household"])[0])
    households = columns[settings["household"]][first_rows(sizes)]
    notes = list(table.notes)
    adopters = adopted = roles = clusters = strata = None
    weight = np.ones(len(households))
    encodings = like.encodings
    if outcomes:
        adopters, adopted = _outcomes(table, sizes, settings, notes)
        columns[observed[0]] = np.repeat(adopters, sizes) if adopted is None else adopted
    if settings["weight"] and (is_a_sample or table.has(settings["weight"])):
        given = given_weights(table, settings["weight"], settings["household"])
        columns[settings["weight"]] = given.repeat(sizes)
        weight = given / given.mean()
        notes.append(f"weighted by {settings['weight']!r}, scaled to mean 1: a fit is a pseudo-posterior")
    if stratum:
        strata = _survey_labels(table, sizes, stratum, "stratum", is_new=False)
        columns[stratum] = np.repeat(strata, sizes)
        notes.append(f"{len(set(strata)):,} strata in {stratum!r}")
    if cluster:
        clusters = _survey_labels(table, sizes, cluster, "cluster", like.is_new)
        columns[cluster] = np.repeat(clusters, sizes)
        if strata is not None:  # two strata may use the same labels for their clusters
            clusters = np.array([f"{outer}: {inner}" for outer, inner in zip(strata, clusters, strict=True)])
        notes.append(f"{len(set(clusters)):,} clusters in {cluster!r}: a fit is rescaled to allow for them")
    if settings["role"]:
        columns[settings["role"]] = named = _roles(table, settings["role"], encodings.get("roles"))
        roles = by_member(named.codes, sizes, -1)
        encodings = encodings | {"roles": list(named.categories)}
    columns[ROW] = table.rows if table.rows.dtype.kind in "iu" else list(map(str, table.rows))
    record = like.filled({"table": pd.DataFrame(columns)}, encodings, table, notes)
    adopted = None if adopted is None else by_member(adopted, sizes)
    role_names = tuple(encodings.get("roles", ()))
    data = Data(record, table, households, sizes, {}, adopters, adopted, weight, roles, role_names, clusters)
    data = replace(data, strata=strata)
    if like.is_new and sizes.max() == 1 and "effect" in formulas:
        remedy = "Check household=, or if each row is a household, name its members with members=."
        table.fail(f"every household has one member, so nobody can move another. {remedy}", settings["household"])
    if like.is_new and roles is not None and "effect" in formulas:
        _check_roles_have_company(data, settings["role"])
    for name, its_formula in formulas.items():
        data = with_design(data, name, its_formula.text)
    if like.is_new:
        _check_identified(data)
    return data


def with_design(data: Data, name: str, text: str) -> Data:
    """The data with one more design matrix, and with the columns behind it on record."""
    table = data.table
    sizes = data.sizes
    known = data.record.encodings.get(name)
    design = formula(text, sizes).design(table, known)
    # Those who live alone say nothing of the effect or the selection.
    informative = np.repeat((sizes > 1) | (name == "utility"), sizes)
    if not data.is_by_member(name):
        remedy = f"The {name} needs one value a household: use mean() or gap() of it"
        for term, values in zip(design.terms, design.matrix.T, strict=True):
            _shared(table, sizes, values, term, remedy + (", or give role=." if name == "effect" else "."))
        informative = first_rows(sizes)[sizes > 1]
    if known is None:
        check_rank(table, design.matrix[informative], design.terms, f"the {name}")
    stored = data.record.tables["table"]
    added = pd.DataFrame({column: values for column, values in design.columns.items() if column not in stored})
    encodings = data.record.encodings | {name: design.encoding}
    record = replace(data.record, tables={"table": stored.join(added)}, encodings=encodings)
    return replace(data, record=record, designs=data.designs | {name: design})


def _check_duplicates(table: Table, household: str, member: str | None) -> None:
    """Two rows that are alike may be a couple. More may be twins, or a row that was entered twice."""
    codes, labels = table.labels(household)
    if member is not None:
        table.check_unique({household: codes, member: table.labels(member)[0]}, "Keep one row for each person.")
        return
    larger = np.flatnonzero(np.bincount(codes)[codes] > 2)
    repeated = np.unique(codes[larger[table.frame.iloc[larger].astype(str).duplicated()]])
    if not len(repeated):
        return
    problem = (
        f"household {labels[repeated[0]]} has rows that are alike in every column (households like it: "
        f"{len(repeated):,}). Remove the duplicate row, or if they are different people, tell them apart in a column "
        "and name it with member=."
    )
    if len(repeated) == len(set(codes[larger])):  # without them, no household has more than two
        table.fail(problem, household, codes == repeated[0])
    table.warn(f"{problem} They were read as different people.", household)


def _without_large(table: Table, household: str, may_drop: bool) -> Table:
    codes, labels = table.labels(household)
    sizes = np.bincount(codes)
    if not (large := sizes > MOST_MEMBERS).any():
        return table
    if not may_drop or large.all():
        problem = f"household {labels[large][0]} has {sizes[large][0]} members, and the most is {MOST_MEMBERS}"
        remedy = "Count fewer people as members, such as adults only"
        remedy += "." if large.all() else ", or leave such households out with drop_large=True."
        table.fail(f"{problem} (households like it: {large.sum():,}). {remedy}", household, codes == large.argmax())
    note = f"Left out for having more than {MOST_MEMBERS} members: {large.sum():,} of {len(sizes):,} households"
    return table.take(np.flatnonzero(~large[codes]), f"{note}, with {large[codes].mean():.1%} of the people.")


def _member_order(
    table: Table, settings: dict[str, Any], encodings: dict[str, Any], formulas: dict[str, Formula], outcomes: bool
) -> np.ndarray:
    """Members are ordered by their own values, so that shuffling the rows changes nothing."""
    named = [settings["household"], wide.NAME if settings["members"] else None, settings["member"]]
    keys = [table.labels(column)[0] for column in filter(None, named)]
    if settings["role"]:
        keys.append(_roles(table, settings["role"], encodings.get("roles")).codes)
    for name, parsed in formulas.items():
        columns = parsed.read(table, encodings.get(name)).values()
        keys += [column.codes if isinstance(column, pd.Categorical) else column for column in columns]
    if outcomes and settings["adopted"]:
        keys.append(table.flags(settings["adopted"]))
    return np.lexsort(keys[::-1])


def _shared(table: Table, sizes: np.ndarray, values: np.ndarray, column: str, remedy: str) -> np.ndarray:
    """Each household's value, which all its members must have."""
    first = np.repeat(first_rows(sizes), sizes)
    if (differs := values != values[first]).any():
        rows = [first[differs.argmax()], differs.argmax()]
        one, other = (f"{value:g}" if isinstance(value, float) else value for value in values[rows])
        table.fail(f"two members of one household have {one} and {other}. {remedy}", column, rows)
    return values[first_rows(sizes)]


def _outcomes(
    table: Table, sizes: np.ndarray, settings: dict[str, Any], notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each household's count, and each person's 0 or 1 if that is known."""
    if settings["adopted"]:
        adopted = table.flags(settings["adopted"]).astype(np.int64)
        return np.add.reduceat(adopted, first_rows(sizes)), adopted
    column = settings["adopters"]
    remedy = "Give the household's count in each row, or name each own 0/1 in adopted=."
    counts = _shared(table, sizes, table.counts(column), column, remedy)
    if (too_many := counts > sizes).any():
        if not settings["cap"]:
            count = counts[too_many][0]
            size = sizes[too_many][0]
            problem = f"{count} adopters in a household of {size}. Correct it, or read it as {size} with cap=True."
            table.fail(problem, column, np.repeat(too_many, sizes))
        for size, capped in zip(*np.unique(sizes[too_many], return_counts=True), strict=True):
            notes.append(f"counts above {size} were read as {size} in {capped:,} households")
    return np.minimum(counts, sizes), None


def _survey_labels(table: Table, sizes: np.ndarray, column: str, unit: str, is_new: bool) -> np.ndarray:
    table.require(column)
    if is_new:
        check_identifiers(table, column)
    codes, labels = table.labels(column)
    return _shared(table, sizes, labels[codes], column, f"A household lies in one {unit}: give it in each row.")


def _roles(table: Table, column: str, known: list[str] | None) -> pd.Categorical:
    table.require(column)
    return table.categories(column) if known is None else table.categories_among(column, known, "role")


def _check_roles_have_company(data: Data, column: str) -> None:
    assert data.roles is not None
    roles = data.roles[data.present]
    if (alone := ~np.isin(roles, data.roles[data.sizes > 1])).any():
        problem = f"everyone in the role {data.role_names[roles[alone][0]]!r} lives alone, so nobody can move them."
        data.table.fail(f"{problem} Correct it, or merge it with another role.", column, roles == roles[alone][0])


def _check_identified(data: Data) -> None:
    """Theorem 1 of the paper, whose rank conditions `with_design` has checked."""
    settings = data.record.settings
    utility = data.matrix("utility")
    if "effect" in data.designs and not (utility != utility[:, :1])[data.present].any():
        data.table.fail(
            f"no term of utility={settings['utility']!r} differs between the members of a household, so the effect is "
            "not identified. Add a covariate of each person's own, such as age."
        )
    for name in data.excluded:
        values = np.asarray(data.designs["utility"].columns[name])
        if name == settings["role"] or (values == np.repeat(values[first_rows(data.sizes)], data.sizes)).all():
            problem = "it is the role, or equal within every household, so it is no member's own."
            data.table.fail(f"{problem} Remove it from excluded=.", name)
    if data.adopters is not None and (np.ptp(data.adopters) == 0 or (data.adopters == data.sizes).all()):
        fault = "everyone adopts" if np.ptp(data.adopters) else f"every household has {data.adopters[0]} adopters"
        column = settings["adopted"] or settings["adopters"]
        data.table.fail(f"{fault}, so there is nothing to explain. Check the column.", column)
