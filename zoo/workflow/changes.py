"""A fit's tables with some columns changed, and the subgroups of their rows."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from zoo.errors import InputError, choose_from, listing
from zoo.tables import find_labels

Changes: TypeAlias = Mapping[str, Any]
Where: TypeAlias = Mapping[str, Any] | Callable[[pd.DataFrame], Any] | None
Tables: TypeAlias = dict[str, Any]  # each is a DataFrame, or a dict of arrays


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    rows = max(len(values) for values in table.values() if np.ndim(values))
    return pd.DataFrame({name: values for name, values in table.items() if np.shape(values) == (rows,)})


def described(tables: Tables, name: str) -> pd.DataFrame:
    """A table, with the columns of those that have one row for each of its households or products."""
    frame = _as_frame(tables[name])
    for other in (table for key, table in tables.items() if key != name):
        keys = frame.columns.intersection(other.columns)
        if len(keys) == 1 and other[keys[0]].is_unique:
            places = find_labels(np.asarray(frame[keys[0]]), np.asarray(other[keys[0]]))
            frame = frame.join(other.drop(columns=keys).reset_index(drop=True).reindex(places).set_axis(frame.index))
    return frame


def column_of(frame: pd.DataFrame, name: str, keyword: str) -> pd.Series:
    if name not in frame:
        raise InputError(f"{keyword}= names {name!r}, which the fit does not hold here. {choose_from(name, frame)}")
    return frame[name]


def _chosen_rows(frame: pd.DataFrame, where: Where) -> np.ndarray:
    is_chosen = np.ones(len(frame), dtype=bool)
    if callable(where):
        is_chosen = np.asarray(where(frame.copy()))
        if is_chosen.dtype != bool or is_chosen.shape != (len(frame),):
            raise InputError("The function in where= must give True or False for each row of the table.")
    elif not isinstance(where, Mapping | None):
        raise InputError(f'where={where!r} cannot be used. Give a dict, such as {{"region": "north"}}, or a function.')
    for name, wanted in where.items() if isinstance(where, Mapping) else ():
        codes, levels = column_of(frame, name, "where").factorize()
        wanted = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
        if isinstance(levels, pd.DatetimeIndex):
            places = levels.get_indexer(pd.to_datetime(wanted))
        else:
            places = find_labels(np.array(wanted, dtype=object), np.asarray(levels))
        if (places < 0).any():
            raise InputError(f"No row has {name} = {wanted[places.argmin()]!r}. It has {listing(levels)}.")
        is_chosen = is_chosen & np.isin(codes, places)
    if not is_chosen.any():
        raise InputError("No row meets where=. Loosen it.")
    return is_chosen


def _new_values(name: str, old: Any, change: Any, is_chosen: np.ndarray) -> np.ndarray:
    if isinstance(old, pd.Series) and isinstance(old.dtype, pd.CategoricalDtype):
        old = old.astype(object)  # so that a function may give any label
    if not callable(change) and np.ndim(change):  # the fit's rows need not be in the order of the user's
        raise InputError(f"The change of {name!r} is a list of values. Give one value, or a function of the column.")
    new = change(old.copy()) if callable(change) else change
    new = np.asarray(new.reindex(old.index) if isinstance(new, pd.Series) and isinstance(old, pd.Series) else new)
    if new.ndim and new.shape != old.shape:
        raise InputError(f"The change of {name!r} gave {new.size:,} values for {old.size:,}. Give one for each.")
    if np.asarray(old).dtype.kind in "biuf" and new.dtype.kind not in "biuf":
        raise InputError(f"{name!r} holds numbers, and its change gave {listing(new.ravel()[:1])}. Give numbers.")
    new = new.astype(object) if new.dtype.kind == "U" else new
    return np.where(is_chosen, new.T, np.asarray(old).T).T if np.ndim(old) else new


def with_changes(tables: Tables, changeable: Mapping[str, Collection[str]], changes: Changes, where: Where) -> Tables:
    """Every change is a function of the old values, and `where` is judged on the old values too."""
    if not isinstance(changes, Mapping):
        raise InputError('Give the changes by column, as in {"price": lambda price: 0.9 * price}.')
    holders = {column: name for name, columns in changeable.items() for column in columns}
    changed = {name: table.copy() for name, table in tables.items()}
    for column, change in changes.items():
        if column not in holders:
            raise InputError(f"{column!r} is not a covariate of this fit. {choose_from(column, holders)}")
        name = holders[column]
        is_chosen = _chosen_rows(described(tables, name), where)
        changed[name][column] = _new_values(column, tables[name][column], change, is_chosen)
    return changed


def beyond_the_data(tables: Tables, changed: Tables, changeable: Mapping[str, Collection[str]]) -> list[str]:
    """A sentence for each number that many rows take further than any fitted row did."""
    said = []
    for name, columns in changeable.items():
        for column in columns:
            old = np.asarray(tables[name][column])
            new = np.asarray(changed[name][column])
            if old.dtype.kind not in "iuf" or not (is_changed := new != old).any():
                continue
            if (share := ((new < old.min()) | (new > old.max()))[is_changed].mean()) > 0.1:
                seen = f"{old.min():.4g} to {old.max():.4g}"
                said.append(f"{share:.0%} of the new values of {column} lie beyond those fitted, {seen}.")
    return said
