"""The columns of the viewing table that say who watched what, and who could have."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError, choose_from
from zoo.tables import Record, Table
from zoo.tables.labels import find_twins, natural_key

MOST_GENRES = 100
AVAILABLE = "{member}_available"


def _check_availability(available: Any, names: list[str]) -> None:
    if isinstance(available, Mapping):
        for name in available:
            if name not in names:
                raise InputError(f"available= names {name!r}, who is not a member. {choose_from(name, names)}")
    elif not (isinstance(available, str) and "{member}" in available):
        raise InputError(f'available= must be a pattern such as "{AVAILABLE}", or a dict from each member to a column.')


def check_settings(settings: dict[str, Any]) -> None:
    members = settings["members"]
    pool = settings["pool"]
    if settings["available"] is not None:
        _check_availability(settings["available"], [*members, *(name for pooled in pool.values() for name in pooled)])
        columns = availability_columns(settings)
        if len(set(columns)) < len(columns):
            raise InputError("available= names one column for several members. Give each member a copy of it.")
        if set(members) & set(columns):
            raise InputError("available= names a column that says who watches. Give those that say who is at home.")
    if settings["sets"] and not settings["second_genre"]:
        raise InputError("sets= needs the column of the genre on the second set. Name it in second_genre=.")
    if settings["second_genre"] == settings["genre"]:
        raise InputError("genre= and second_genre= name the same column. Give each set its own.")


def _availability_column(settings: dict[str, Any], member: str) -> str:
    given = settings["available"]
    if isinstance(given, str):
        return given.replace("{member}", member)
    return given.get(member, AVAILABLE.format(member=member))


def availability_columns(settings: dict[str, Any]) -> list[str]:
    """One for each member, or none without `available`."""
    if settings["available"] is None:
        return []
    return [_availability_column(settings, member) for member in settings["members"]]


def _set_watched(table: Table, column: str, settings: dict[str, Any]) -> np.ndarray:
    """0, 1 or 2, and NaN where the cell is empty."""
    parsed = table.parsed(column)
    if not settings["second_genre"]:
        if (parsed == 2).any():
            remedy = "Write 0 or 1, or if it means the second set, name that set's genre in second_genre=."
            table.fail_at_cell(column, int((parsed == 2).argmax()), f"is neither yes nor no. {remedy}")
        return table.flags(column, missing_ok=True)
    if (wrong := ~np.isin(parsed, (0, 1, 2))).any():
        table.fail_at_cell(column, int(wrong.argmax()), "is not a set. Write 1 or 2 for the set watched, and else 0.")
    return table.numbers(column, missing_ok=True)


def who_watched(
    table: Table, settings: dict[str, Any], before: np.ndarray | None, outcomes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The set watched or 0, (occasion, member), and who is in the household, (household, member).

    For new rows, `before` is who may be in it. Rows to predict need not say so again.
    """
    codes, labels = table.labels(settings["household"])
    shape = len(labels), len(settings["members"])
    watching = np.zeros((len(table), shape[1]), dtype=np.int8)
    present = np.zeros(shape, dtype=bool)
    allowed = np.ones(shape, dtype=bool) if before is None else before
    for at, member in enumerate(settings["members"]):
        columns = settings["pool"].get(member, [member])
        if before is not None and not any(map(table.has, columns)):
            columns = [member]  # already pooled
        if not outcomes and (not any(map(table.has, columns)) or all(table.missing(name).all() for name in columns)):
            present[:, at] = allowed[:, at]
            continue
        for column in columns:
            chosen = _set_watched(table, column, settings)
            has = np.bincount(codes, ~np.isnan(chosen)) > 0
            if (gaps := has[codes] & np.isnan(chosen)).any():
                remedy = "Write 0 or 1 in every row of a household that has this member, even when the set is off."
                table.fail(f"the value is missing, though other rows of the household have one. {remedy}", column, gaps)
            watches = (chosen > 0) & outcomes
            if (apart := watches & (watching[:, at] > 0) & (watching[:, at] != chosen)).any():
                table.fail(f"those pooled as {member!r} watch different sets. Make each a member.", column, apart)
            watching[watches, at] = chosen[watches]
            present[:, at] |= has
        if (joined := present[:, at] & ~allowed[:, at]).any():
            remedy = "Leave the column empty, or give the household a new label to treat it as unseen."
            table.fail(f"this household had no such member when it was fitted. {remedy}", member, joined[codes])
    if (empty := present.sum(axis=1) == 0).any():
        problem = "the household has no member at all. Fill in 0 or 1, or remove it."
        table.fail(problem, settings["household"], empty[codes])
    return watching, present


def who_was_available(table: Table, settings: dict[str, Any], watching: np.ndarray, present: np.ndarray) -> np.ndarray:
    """(occasion, member). A pooled member is available when any of those pooled is."""
    codes = table.labels(settings["household"])[0]
    available = np.zeros(watching.shape, dtype=bool)
    for at, member in enumerate(settings["members"]):
        own = _availability_column(settings, member)
        belongs = present[codes, at]
        if not belongs.any() and not table.has(own):
            continue
        parts = [_availability_column(settings, name) for name in settings["pool"].get(member, [member])]
        columns = [own] if table.has(own) and not all(map(table.has, parts)) else parts
        answered = np.zeros(len(table), dtype=bool)
        for column in columns:
            if not table.has(column):
                remedy = choose_from(column, [str(header) for header in table.frame.columns])
                table.fail(f"there is no column {column!r} to say when {member} is available. {remedy}")
            flags = table.flags(column, missing_ok=True)
            has = (np.bincount(codes, ~np.isnan(flags)) > 0)[codes]
            if (gaps := belongs & np.isnan(flags) & (has | (column == columns[-1]) & ~answered)).any():
                remedy = "Write 0 or 1 in every row of a household that has this member, or remove the occasion."
                table.fail(f"the value is missing. {remedy}", column, gaps)
            available[:, at] |= flags == 1
            answered |= has
        if (stranger := available[:, at] & ~belongs).any():
            remedy = f"Leave this cell empty, or fill in the household's column {member!r}."
            table.fail(f"{member} is available, but the household has no such member. {remedy}", columns[0], stranger)
        if (away := (watching[:, at] > 0) & ~available[:, at]).any():
            remedy = "Mark them as available, or as not watching if the set was only left on."
            table.fail(f"{member} watches while unavailable. {remedy}", columns[0], away)
    return available


def genres_shown(table: Table, like: Record, watching: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The position of each set's genre or -1, (set, occasion), and the genres."""
    columns = [name for name in (like.settings["genre"], like.settings["second_genre"]) if name]
    by_set = [table.categories(column, missing_ok=True) for column in columns]
    genres = like.encodings.get("genres", _all_genres(table, columns[-1], by_set))
    for number, (column, shown) in enumerate(zip(columns, by_set, strict=True), start=1):
        on = shown.codes >= 0
        anyone = (watching == number).any(axis=1)
        if (on & ~anyone).any():
            problem = "there is a genre, but nobody watches. Leave it empty when the set is off."
            remedy = f" Write {number} for those who watch this set." if len(columns) > 1 else ""
            table.fail(problem + remedy, column, on & ~anyone)
        if (anyone & ~on).any():
            problem = "someone watches, but the genre is missing. Fill it in, with 'other' if need be."
            table.fail(problem, column, anyone & ~on)
        if not 0 < len(genres) <= MOST_GENRES:
            problem = f"there are {len(genres):,} genres, and the model takes 1 to {MOST_GENRES}."
            table.fail(f"{problem} Check the column.", column)
    codes = [table.categories_among(column, genres, "genre").codes for column in columns]
    return np.array(codes, dtype=np.int64), genres


def _all_genres(table: Table, last_column: str, by_set: list[pd.Categorical]) -> list[str]:
    genres = list(by_set[0].categories)
    others = set(by_set[-1].categories) - set(by_set[0].categories)
    if not others:
        return genres
    genres += sorted(others)
    if twins := find_twins(by_set[-1].set_categories(genres).codes, np.array(genres, dtype=object)):
        table.fail(f"{twins[0]} Spell each genre one way.", last_column, twins[1])
    return sorted(genres, key=natural_key)


def has_two_sets(table: Table, column: str) -> np.ndarray:
    """For each row, from a column that counts the household's sets."""
    table.require(column, "Write 1 or 2 in every row.")
    if (wrong := ~np.isin(table.parsed(column), (1, 2))).any():
        remedy = "Write 1 or 2, and 2 for a household with more sets that never has three on at once."
        table.fail_at_cell(column, int(wrong.argmax()), f"is not a number of sets that the model takes. {remedy}")
    return table.numbers(column) == 2


def in_order_of_members(watching: np.ndarray, shown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The model does not tell a home's sets apart, so the first is made the one that the first viewer watches."""
    swap = watching[np.arange(len(watching)), (watching > 0).argmax(axis=1)] == 2
    return np.where(swap[:, None] & (watching > 0), 3 - watching, watching), np.where(swap, shown[::-1], shown)
