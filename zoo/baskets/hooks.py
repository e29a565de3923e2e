"""What this model offers the shared verbs. zoo/results/registry.py describes each."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.baskets import prediction
from zoo.baskets.attribute_levels import fitted_order
from zoo.baskets.catalogue import attribute_columns
from zoo.baskets.data import Data, build, hold_out, rebuild
from zoo.baskets.history import already_fitted
from zoo.baskets.households import Budget, Households
from zoo.baskets.parameters import Variant
from zoo.baskets.replicas import statistics, with_outcomes
from zoo.errors import InputError
from zoo.results.contents import about, data_of, fitted_orders
from zoo.results.draws import Pointwise
from zoo.tables import Record, Source, rows_and_households

__all__ = ["hold_out", "statistics", "with_outcomes"]

restore = rebuild
_WIDE_BUDGET = 200  # of the dearest pack


def orders(fit: xr.DataTree, tables: Mapping[str, pd.DataFrame]) -> dict[str, np.ndarray]:
    settings, products = about(fit)["data"]["settings"], tables["products"]
    terms = list(np.asarray(fit["posterior"].coords.get("baseline_term", [])))
    found = {
        name: fitted_order(products[name], products[settings["category"]], terms)
        for name in attribute_columns(settings)
    }
    return found | fitted_orders(fit, "household", "product")


def read_like(source: Source | Data | tuple[Source, Source], record: Record, outcomes: bool) -> Data:
    """Households that the fit does not know bring their demographics as (trips, households)."""
    trips, homes = rows_and_households(source, record, "trips")
    return build(trips, record.tables["products"], homes, record, rebuild(record), outcomes)


def prepare(data: Data, options: dict[str, Any]) -> Data:
    Variant.of(data, **options)
    return data


def arrays(data: Data) -> dict[str, xr.Dataset]:
    goods = data.catalogue
    observed = xr.Dataset(
        {"quantity": (("trip", "product"), data.quantity)}, data.labels() | {"product": goods.products}
    )
    constant = {
        "size": ("product", goods.size),
        "unit": ("category", goods.unit),
        "starting_stock": (("household", "category"), data.starting_stock),
    }
    coords = {"product": goods.products, "category": goods.categories, "household": data.households}
    return {"observed_data": observed, "constant_data": xr.Dataset(constant, coords)}


def outcomes(fit: xr.DataTree) -> list[np.ndarray]:
    observed = fit["observed_data"].to_dataset()
    return [observed[name].values for name in ("quantity", "household")]


def contest(fits: Mapping[str, xr.DataTree], method: str, data: Any) -> dict[str, str]:
    for name, fit in fits.items():
        if data is not None and (seen := already_fitted(data_of(fit, data))):
            raise InputError(f"{name!r} was fitted to {seen:,} of these trips. Split them with baskets.hold_out.")
    return {}


def log_likelihood(fit: xr.DataTree, data: Data) -> Iterator[Pointwise]:
    return prediction.log_likelihood(Households(fit, data))


def replicate(fit: xr.DataTree, data: Data, seed: int, *, budget: Budget = None) -> xr.Dataset:
    return prediction.replicate(Households(fit, data, seed=seed), seed, budget)


def as_modelled(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    """The likelihood knows no budget, so a wide one is set, and draws in which even that binds are left out."""
    found = replicate(fit, data, seed, budget=_WIDE_BUDGET * float(np.nanmax(data.price)))
    return found.isel(draw=~found["budget_binds"].any(["chain", "trip"]).values)


def remarks(fit: xr.DataTree) -> list[str]:
    if "spillover_mean" not in fit["posterior"]:
        return []
    return [
        "A spillover is per unit of its source, so judge asymmetry by baskets.elasticities, which have no unit.",
        "Anything that raises several categories at once, such as a big weekly shop, reads as spillover.",
    ]
