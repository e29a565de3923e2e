"""The households table, and the covariates that it gives each member's or pair's mean (equation 12)."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError, choose_from, listing
from zoo.formulas import Formula, check_rank
from zoo.hierarchical.blocks import Demographics
from zoo.tables import Record, Source, Table, open_table

_BLOCKS = ("preference", "habit", "interaction")
_ABSENT = re.compile(r"(?<![\w`])absent(?![\w`])")


def _units(settings: dict[str, Any]) -> Iterator[tuple[str, int, tuple[int, ...], str]]:
    """For each member or pair of each block that has a formula: its place, its members and its own formula."""
    given = settings["demographics"] or {}
    members = settings["members"]
    formulas = given if isinstance(given, Mapping) else {"preference": given, "interaction": given}
    for block, text in formulas.items():
        if block not in _BLOCKS:
            raise InputError(f"There is no block {block!r} to give demographics. {choose_from(block, _BLOCKS)}")
        units = itertools.combinations(range(len(members)), 2 if block == "interaction" else 1)
        for place, unit in enumerate(units if text else ()):
            own = dict.fromkeys(str(text).replace("{member}", members[at]) for at in unit)
            yield block, place, unit, " + ".join(own)


def _columns(text: str) -> list[str]:
    return Formula(_ABSENT.sub("1", text)).columns


def _all_columns(settings: dict[str, Any]) -> list[str]:
    return [name for *_, text in _units(settings) for name in _columns(text)]


def open_households(source: Source | None, like: Record, viewing: Table, survey: list[str]) -> Table | None:
    """A row for each of the viewing's households, in their order; None if no formula or survey needs one."""
    key = like.settings["household"]
    needed = _all_columns(like.settings)
    if source is not None:
        needed += [column for column in survey if not viewing.has(column)]
    if not needed:
        if source is not None and like.is_new:
            raise InputError("households= was given, but no formula uses it. Name its columns in demographics=.")
        return None
    if source is None:
        raise InputError(f"demographics= uses {listing(dict.fromkeys(needed))}. Pass their table as households=.")
    table = like.open(source, [key, *needed], "the households table", [key])
    for name in needed:
        table.distinct(name)  # an absent column is reported here, before dummies join the table
    return table.rows_for(viewing, key, "viewing")


def gaps(homes: Table, settings: dict[str, Any], present: np.ndarray) -> np.ndarray:
    """The households that lack a value they need. An absent member's own columns are not needed."""
    lacking = [
        present[:, unit].all(axis=1) & homes.missing(name)
        for *_, unit, text in _units(settings)
        for name in _columns(text)
    ]
    return np.any(lacking, axis=0)


def designs(
    homes: Table | None, like: Record, labels: np.ndarray, present: np.ndarray, weights: np.ndarray
) -> tuple[dict[str, Demographics], pd.DataFrame | None, dict[str, Any]]:
    """Each block's demographics, the columns to store, and the encodings.

    Terms are labelled like "father: income", and are centred among the weighted households that have a father.
    """
    members = like.settings["members"]
    key = like.settings["household"]
    table = homes or open_table(pd.DataFrame({key: labels}), [], "the households")
    dummies = {f"no {member}": (~present[:, at]).astype(int) for at, member in enumerate(members)}
    table = replace(table, frame=table.frame.assign(**dummies))
    stored: dict[str, pd.Series] = {key: pd.Series(labels)}
    encodings = dict(like.encodings.get("demographics", {}))
    by_block_entries: dict[str, list[tuple[np.ndarray, str, int]]] = {}
    for block, place, unit, text in _units(like.settings):
        label = " & ".join(members[at] for at in unit)
        rows = np.flatnonzero(present[:, unit].all(axis=1))
        known = encodings.get(f"{block}, {label}")
        if known is None and (not like.is_new or not len(rows)):
            continue  # no fitted household has this pair
        matrix = np.zeros((len(labels), len(known["terms"]) if known else 0))
        if len(rows):
            part = table.take(rows)
            varied = [f"`{name}`" for name, values in dummies.items() if np.ptp(values[rows])]
            text = known["formula"] if known else _ABSENT.sub(f"({' + '.join(varied)})" if varied else "1", text)
            design = Formula(text).design(part, known and known["encoding"])
            if known is None:
                check_rank(part, design.matrix, design.terms, f"the {block} of {label}")
                centre = (weights[rows] @ design.matrix[:, 1:] / weights[rows].sum()).tolist()
                known = {"formula": text, "encoding": design.encoding, "terms": design.terms[1:], "centre": centre}
                encodings[f"{block}, {label}"] = known
            matrix = np.zeros((len(labels), len(known["terms"])))
            matrix[rows] = design.matrix[:, 1:] - known["centre"]
            for name, values in design.columns.items():
                filled = pd.Series(np.asarray(values), rows).reindex(range(len(labels)))
                stored[name] = filled.where(filled.notna(), stored[name]) if name in stored else filled
        assert known is not None
        by_block_entries.setdefault(block, []).extend(
            (column, f"{label}: {term}", place) for column, term in zip(matrix.T, known["terms"], strict=True)
        )
    by_block = {}
    for block, entries in by_block_entries.items():
        if entries:
            columns, terms, places = zip(*entries, strict=True)
            by_block[block] = Demographics(np.stack(columns, axis=1), terms, np.array(places))
    return by_block, pd.DataFrame(stored) if _all_columns(like.settings) else None, {"demographics": encodings}


def of_whole_households(by_block: Mapping[str, Demographics]) -> Demographics | None:
    """Each term once, averaged over the members and pairs that it enters. Membership of a segment may depend on it."""
    if not by_block:
        return None
    terms = [term.partition(": ")[2] for block in by_block.values() for term in block.terms]
    averages = pd.DataFrame(np.hstack([block.matrix for block in by_block.values()]).T, terms).groupby(level=0).mean()
    return Demographics(averages.to_numpy().T, list(averages.index))
