"""A table of choices, to checked arrays."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import zoo
from zoo.errors import InputError
from zoo.formulas import Formula, price_term
from zoo.logit.data.checked import Data
from zoo.logit.data.instruments import with_markets
from zoo.logit.data.shelves import shelves_of, spread_within_occasions
from zoo.logit.data.wide import stacked
from zoo.tables import Key, Missing, Record, Source, Table, find_labels
from zoo.tables.identifiers import check_identifiers
from zoo.tables.survey import Survey, check_one_each, survey_columns

_KEYS = ("household", "occasion", "alternative")


def read(
    table: Source,
    utility: str = "C(alternative) + price",
    *,
    household: Key = "household",
    occasion: Key = "occasion",
    alternative: Key = "alternative",
    chosen: str = "chosen",
    choice: str | None = None,
    alternatives: Sequence[str] | None = None,
    available: str | None = None,
    none: bool | str = False,
    price: str | None = None,
    demographics: str | None = None,
    instruments: str | None = None,
    market: Key | None = None,
    weight: str | None = None,
    cluster: Key | None = None,
    strata: Key | None = None,
    drop_missing: bool = False,
    missing: Missing = None,
) -> Data:
    """Read and check a table of choices, such as purchases or the tasks of a conjoint survey.

    The long form has a row for each alternative on offer, so choice sets may differ. The wide form has a row for each
    occasion, and columns such as `price_a`, `price.a`, `a_price` or `price1`. Give `choice=` to read that.

    Parameters
    ----------
    table
        A pandas or polars DataFrame, a file's path or a `zoo.TableFile`.
    utility
        A formula of what the alternatives differ in. `C(brand)` gives each level but the first a constant.
    household
        The column of labels of those who choose. Any column of labels may be a list of columns.
    occasion
        The column that labels a household's purchases or tasks. A wide table need not have it.
    alternative
        The column of the alternatives' labels. In a wide table it is the name by which `utility` calls them.
    chosen
        In a long table, the column that is 1 for the alternative that was chosen and 0 for the others.
    choice
        In a wide table, the column that holds the label of the chosen alternative.
    alternatives
        In a wide table, their labels, with the reference first. By default they are found in the headers.
    available
        A column that is 0 for an alternative that was not on offer. Its other cells may then be empty.
    none
        Whether a household may choose nothing. Give `True` if such an occasion has no chosen row, or the label that
        stands for it in `alternative` or `choice`. Utility then has an `Intercept`: what the average alternative is
        worth over nothing.
    price
        The term of `utility` that is the price. It is a column or its `log()`, and that column must be in no other
        term. By default it is the term called price, if there is one that meets this condition.
    demographics
        A formula of columns that are equal within a household. They move the mean of every coefficient that varies.
    instruments
        A formula for what moves prices and is unrelated to demand, such as a cost. Each alternative then has an
        equation for its price, and a shock to its demand in each market.
    market
        With `instruments`, the column that labels the rows that share a decision on prices, such as the week.
    weight
        The column of sampling weights, with one value for each household.
    cluster
        The column of a survey's primary sampling units.
    strata
        The column of the strata within which clusters, or else households, were sampled.
    drop_missing
        Whether to leave out the households that lack a value, and say which. By default they are refused.
    missing
        The codes or labels that stand for no answer, such as `[-9, "Refused"]`, or a dict of them by column, such as
        `{"age": [98, 99]}`. Their cells count as empty. `{"age": {90: False}}` says that a code is a real value.

    Returns
    -------
    Data
        The data for `zoo.fit`. Print it to see what was read.

    Examples
    --------
    >>> data = logit.read(logit.simulate().table, "C(alternative) + price + feature")
    >>> data = logit.read("wide.csv", "C(brand) + price", household="id", alternative="brand", choice="bought")
    """
    settings = {name: value for name, value in locals().items() if name != "table"}
    if (instruments is None) != (market is None):
        raise InputError("instruments= and market= go together. Name the column whose rows share a decision on prices.")
    if alternatives is not None and (choice is None or isinstance(alternatives, str)):
        raise InputError("alternatives= is a list of labels, for a wide table. Give choice= too, or leave it out.")
    settings["alternatives"] = None if alternatives is None else list(alternatives)
    settings["none"] = False if none is None else none
    return build(table, Record.new(settings, *_KEYS, "market"))


def _occasions(table: Table, settings: dict[str, Any]) -> np.ndarray:
    """Each row's number, in order of household and label."""
    household, occasion = (table.labels(settings[key])[0] for key in ("household", "occasion"))
    return np.unique(household * (occasion.max() + 1) + occasion, return_inverse=True)[1]


def _check_choices(table: Table, settings: dict[str, Any], may_choose_none: bool) -> None:
    column = settings["chosen"]
    occasion = _occasions(table, settings)
    is_chosen = table.flags(column) == 1
    choices = np.bincount(occasion, is_chosen)[occasion]
    if (choices > 1).any():
        remedy = (
            "Give each choice an occasion of its own, or if occasions repeat their labels, name more columns in it."
        )
        rows = is_chosen & (occasion == occasion[choices > 1][0])
        table.fail(f"these are {rows.sum()} choices on one occasion. {remedy}", column, rows)
    if (choices == 0).any() and not may_choose_none:
        remedy = "Mark one, or remove the occasion. If people may choose nothing and no row says so, give none=True."
        table.fail(f"nothing was chosen on this occasion. {remedy}", column, occasion == occasion[choices == 0][0])


def _on_offer(table: Table, settings: dict[str, Any], is_wide: bool, outcomes: bool) -> Table:
    """Without the rows of what was not available, and without those that stand for choosing nothing."""
    is_kept = np.ones(len(table), dtype=bool)
    has_rows_of_none = False
    if not isinstance(settings["none"], bool):
        codes, labels = table.labels(settings["alternative"])
        is_kept = (find_labels(labels, np.array([settings["none"]], dtype=object)) < 0)[codes]
        has_rows_of_none = not (is_wide or table.is_stored) and (outcomes or not is_kept.all())
    occasion = _occasions(table, settings)
    if has_rows_of_none and (lacking := np.bincount(occasion, ~is_kept)[occasion] == 0).any():
        problem = f"this occasion has no row for {settings['none']!r}, which must always be on offer."
        table.fail(f"{problem} Add it.", settings["alternative"], occasion == occasion[lacking][0])
    if outcomes:
        _check_choices(table, settings, settings["none"] is not False and not has_rows_of_none)
    if settings["available"] and not table.is_stored:
        is_absent = table.flags(settings["available"]) == 0
        if (wrong := is_absent & ~is_kept).any():
            table.fail("choosing nothing must always be on offer. Correct it.", settings["available"], wrong)
        if outcomes and (wrong := is_absent & (table.flags(settings["chosen"]) == 1)).any():
            table.fail("this was chosen, though it was not available. Correct one.", settings["available"], wrong)
        is_kept &= ~is_absent
    if (is_empty := np.bincount(occasion, is_kept)[occasion] == 0).any():
        table.fail("no alternative was on offer on this occasion. Remove it.", settings["alternative"], is_empty)
    return table.take(np.flatnonzero(is_kept))


def _long_table(source: Source, like: Record, formulas: dict[str, Formula], outcomes: bool) -> Table:
    """Complete, and with a row for each alternative on offer. It drops from `formulas` what new rows may lack."""
    settings = like.settings
    keys = [settings[key] for key in _KEYS]
    if len({*keys, settings["chosen"]}) < 4:
        raise InputError("Give household, occasion, alternative and chosen a column each.")
    if settings["choice"] in keys:
        raise InputError(f"choice={settings['choice']!r} is also a column of labels. Give alternative= another name.")
    for outcome in {settings["chosen"], settings["choice"]} & {name for f in formulas.values() for name in f.columns}:
        raise InputError(f"Keep {outcome!r}, the outcome, out of utility, demographics and instruments.")
    expected = [keys[0], settings["choice"]] if settings["choice"] else [*keys, *formulas["utility"].columns]
    table = like.open(source, expected, "the table", [*keys, *filter(None, [settings["market"]])])
    is_wide = bool(settings["choice"]) and (like.is_new or not table.has(keys[2]))
    may_lack_instruments = "instruments" in formulas and not (like.is_new or is_wide)
    if may_lack_instruments and not all(map(table.has, formulas["instruments"].columns)):
        del formulas["instruments"]
    needed = [name for formula in formulas.values() for name in formula.columns]
    if is_wide:
        listed = like.encodings.get("alternatives", settings["alternatives"])
        table = stacked(table, settings, [*needed, *filter(None, [settings["available"]])], listed, outcomes)
    elif not table.has(keys[2]):
        remedy = "Name it with alternative=. If the table has one row for each occasion, give choice=."
        table.fail(f"there is no column {keys[2]!r}. {remedy}")
    if like.is_new:
        check_identifiers(table, keys[0], lone_word_ok=True)
    if outcomes and settings["drop_missing"]:
        table = table.complete_groups(keys[0], [settings["chosen"]])
    table = _on_offer(table, settings, is_wide, outcomes)
    needed += [name for name in (settings["market"], *survey_columns(settings)) if name and table.has(name)]
    return table.complete_groups(keys[0], needed) if settings["drop_missing"] else table


def _households(
    table: Table, like: Record, encodings: dict[str, Any], formula: Formula | None
) -> tuple[zoo.Households, dict[str, Any]]:
    """With each row's household, and the columns to store."""
    key = like.settings["household"]
    row, labels = table.labels(key)
    survey = Survey.read(table, None, key, like.settings, required=like.is_new)
    columns = survey.columns(like.settings, row)
    demographics = None
    if formula is not None:
        for column in formula.columns:
            check_one_each(table, column, key)
        homes = table.take(np.unique(row, return_index=True)[1])
        demographics, own = zoo.Demographics.read(homes, formula.text, encodings, survey.weights)
        columns |= {name: values[row] for name, values in own.items()}
        demographics = demographics if demographics.terms else None
    return zoo.Households(labels, survey.scaled_weights, survey.clusters, survey.strata, demographics, row), columns


def build(source: Source, like: Record, outcomes: bool = True, fitted: zoo.Markets | None = None) -> Data:
    """Read with the settings of `like`, and with its levels and centres if it has any."""
    settings = like.settings
    encodings = copy.deepcopy(like.encodings)
    roles = [role for role in ("utility", "instruments", "demographics") if settings[role] is not None]
    formulas = {role: Formula(settings[role]) for role in roles}
    table = _long_table(source, like, formulas, outcomes)
    homes, columns = _households(table, like, encodings, formulas.pop("demographics", None))
    designs = {role: formula.design(table, encodings.get(role)) for role, formula in formulas.items()}
    for role, design in designs.items():
        encodings[role] = design.encoding
        columns |= design.columns

    occasion = _occasions(table, settings)
    shelves = shelves_of(table, designs["utility"], occasion, settings, encodings)
    term = price_term(settings["price"], designs["utility"])
    price = None if term is None else shelves.terms.index(term)
    is_chosen = table.flags(settings["chosen"]) == 1 if outcomes else np.zeros(len(table), dtype=bool)
    chosen = np.full(occasion.max() + 1, shelves.arrays.offered.shape[1] - 1)  # none, unless a row says otherwise
    chosen[occasion[is_chosen]] = shelves.slot[is_chosen]
    if like.is_new:
        encodings["spread"] = spread_within_occasions(table, shelves)
        if settings["none"] is not False and is_chosen.sum() in (0, len(chosen)):
            how_often = "never" if is_chosen.any() else "always"
            table.fail(f"people {how_often} chose nothing. Check the column, and none=.", settings["chosen"])
    markets = None
    if settings["market"]:
        shelves, markets = with_markets(table, designs, shelves, price, settings, fitted)

    for key in filter(None, map(settings.get, (*_KEYS, "market"))):
        codes, labels = table.labels(key)
        columns[key] = labels[codes]
    frame = pd.DataFrame(columns | {settings["chosen"]: is_chosen.astype(np.int8)})
    record = like.filled({"table": frame}, encodings, table, table.notes)
    first = np.unique(occasion, return_index=True)[1]
    homes = replace(homes, row=np.asarray(homes.row)[first])
    return Data(record, homes, columns[settings["occasion"]][first], shelves, chosen, price, markets)


def rebuild(record: Record) -> Data:
    return replace(build(record.tables["table"], record), record=record)
