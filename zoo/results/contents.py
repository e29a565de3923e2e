"""What a fit carries besides its draws, all of it plain data in groups and attributes."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import InputError
from zoo.results import shipped
from zoo.results.extensions import with_code
from zoo.results.migrations import FORMAT, migrated
from zoo.spec import ModelSpec
from zoo.tables import Record, find_labels
from zoo.tables.labels import natural_key

_TABLE = "table_"


def about(fit: xr.DataTree) -> dict[str, Any]:
    """Say how a fit was made.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.

    Returns
    -------
    dict
        Its `model`, `options`, `priors`, `seed` and library `versions`. `sampler` holds the `name` of the algorithm
        that ran, and its settings.
    """
    if not isinstance(fit, xr.DataTree) or "choicezoo" not in fit.attrs:
        raise InputError(f"This {type(fit).__name__} is not a fit. Pass what zoo.fit or zoo.load returned.")
    return migrated(json.loads(fit.attrs["choicezoo"]))


def options_of(fit: xr.DataTree) -> dict[str, Any]:
    """The model's, with the code of any extension."""
    return with_code(about(fit)["options"])


def has_segments(fit: xr.DataTree) -> bool:
    return about(fit).get("population") == "mixture"


def encode_about(facts: Mapping[str, Any]) -> dict[str, str]:
    def plain(value: object) -> object:
        if hasattr(value, "as_plain_data"):
            return value.as_plain_data()
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)

    return {"choicezoo": json.dumps({"format": FORMAT, **facts}, default=plain)}


def table_groups(tables: Mapping[str, pd.DataFrame]) -> dict[str, xr.Dataset]:
    """Columns are numbered, with their names as attributes: NetCDF cannot name a variable price/oz."""
    groups = {}
    for name, table in tables.items():
        columns = {}
        for place, (header, column) in enumerate(table.items()):
            attrs = {"name": json.dumps(str(header))}
            if column.dtype.kind == "M":
                attrs["dtype"] = str(column.dtype)
            if isinstance(column.dtype, pd.CategoricalDtype) or not pd.api.types.is_numeric_dtype(column):
                are_plain = column.dtype != object or all(map(pd.api.types.is_scalar, column))
                coded = pd.Categorical(column if are_plain else column.map(str))
                column = coded.codes
                attrs["levels"] = json.dumps(coded.categories.tolist(), default=str)
            elif column.hasnans and not isinstance(column.dtype, np.dtype):  # pandas' own NA cannot be saved
                column = column.astype(float)
            columns[f"column_{place}"] = ("row", np.array(column), attrs)
        groups[_TABLE + name] = xr.Dataset(columns)
    return groups


def tables_of(fit: xr.DataTree, beginning: str = "") -> dict[str, pd.DataFrame]:
    tables = {}
    for name, group in fit.children.items():
        if name.startswith(_TABLE + beginning):
            columns = {}
            for place in range(len(group.data_vars)):
                column = group[f"column_{place}"]
                levels = json.loads(column.attrs.get("levels", "null"))
                values = column.values if levels is None else pd.Categorical.from_codes(column.values, levels)
                columns[json.loads(column.attrs["name"])] = values
            tables[name.removeprefix(_TABLE)] = pd.DataFrame(columns)
    return tables


def check_model(fit: xr.DataTree, model: str) -> None:
    if (fitted := about(fit)["model"]) != model:
        raise InputError(f"This is a fit of {fitted or 'your own model'}. Pass a fit of {model}.model.")


def fitted_orders(fit: xr.DataTree, *keywords: str) -> dict[str, np.ndarray]:
    """For the column that each of these keywords of `read` names, the labels of the fit's coordinate of that name."""
    settings = about(fit)["data"]["settings"]
    groups = [fit[name].coords for name in ("constant_data", "posterior", "observed_data") if name in fit.children]
    orders = {key: next((group[key].values for group in groups if key in group), np.zeros(0)) for key in keywords}
    return {settings[key]: pd.unique(labels) for key, labels in orders.items()}


def _in_order(column: pd.Series, order: np.ndarray) -> pd.Categorical:
    """Labels that are not in `order` follow it, in natural order."""
    labels = np.array(sorted(set(column.dropna()), key=natural_key), dtype=object)
    places = find_labels(labels, order)
    ranks = np.argsort(np.where(places < 0, len(order), places), kind="stable")
    return pd.Categorical(np.asarray(column), labels[ranks].tolist())


def record_of(fit: xr.DataTree, orders: Mapping[str, np.ndarray] | None = None) -> Record:
    """A stored table does not keep the order of its labels, so `orders` gives such columns the one of the draws."""
    read = about(fit)["data"]
    tables = tables_of(fit)
    for column, order in (orders or {}).items():
        for table in tables.values():
            if column in table:
                table[column] = _in_order(table[column], order)
    return Record(
        tables, read["settings"], read["encodings"], read["origin"], tuple(read["notes"]), read.get("columns", {})
    )


def data_of(fit: xr.DataTree, rows: Any = None, outcomes: bool = True, spec: ModelSpec | None = None) -> Any:
    """The model's data: the fitted rows, or `rows` coded in the same way. A model of the user's own needs `spec`."""
    if (read := (spec or shipped.spec(about(fit)["model"])).read) is not None:
        return read(fit, rows, outcomes)
    return own_data_of(fit) if rows is None else rows


def observed_of(fit: xr.DataTree) -> xr.Dataset:
    """It is empty for a model of the user's own that observes no site."""
    return fit["observed_data"].to_dataset() if "observed_data" in fit.children else xr.Dataset()


def own_data_groups(data: object) -> dict[str, xr.Dataset]:
    """The data of a user's own model, where it is a DataFrame or a dict of numeric arrays."""
    if isinstance(data, pd.DataFrame):
        return table_groups({"data": data})
    if not isinstance(data, Mapping):
        return {}
    arrays = {name: np.array(value) for name, value in data.items() if isinstance(name, str) and "/" not in name}
    if len(arrays) < len(data) or any(array.dtype.kind not in "biuf" for array in arrays.values()):
        return {}
    named = {name: ([f"{name}_dim_{axis}" for axis in range(a.ndim)], a) for name, a in arrays.items()}
    return {"constant_data": xr.Dataset(named)}


def own_data_of(fit: xr.DataTree) -> object:
    if "constant_data" in fit.children:
        return {name: a.values if a.ndim else a.item() for name, a in fit["constant_data"].data_vars.items()}
    if "data" not in tables_of(fit):
        raise InputError("This fit holds no data, which was not a DataFrame or a dict of arrays. Pass data=.")
    table = tables_of(fit)["data"]
    for column in fit[_TABLE + "data"].data_vars.values():
        if "dtype" in column.attrs:  # of times, which are stored as text
            name = json.loads(column.attrs["name"])
            dtype = pd.api.types.pandas_dtype(column.attrs["dtype"])
            times = pd.to_datetime(table[name].astype(object), format="ISO8601", utc=hasattr(dtype, "tz"))
            table[name] = times.astype(dtype)
    return table
