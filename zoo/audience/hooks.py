"""What this model offers the shared verbs. zoo/results/registry.py describes each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.audience import prediction
from zoo.audience.alignment import aligned, camps, invariant
from zoo.audience.data import Data, build, rebuild
from zoo.audience.panel import Panel
from zoo.audience.prediction import log_likelihood
from zoo.audience.replicas import statistics, with_outcomes
from zoo.audience.tastes import Variant
from zoo.results.contents import about, fitted_orders
from zoo.tables import Record, Source

__all__ = ["invariant", "log_likelihood", "statistics", "with_outcomes"]

restore, tidy = rebuild, aligned
UNIT = HOUSEHOLD = "viewer"
COMPARED_BY, STARTS_FROM_BEST_MODE = "households", True
TRAJECTORY = 5.0  # the curvature and the weakest axis wait on the viewers


def tuning(data: Data) -> dict[str, float]:
    """Few viewers leave the scales loose, and long steps then diverge in their tails."""
    return {"target_accept": 0.9} if len(data.viewers) < 1000 else {}


def orders(fit: xr.DataTree, tables: Mapping[str, pd.DataFrame]) -> dict[str, np.ndarray]:
    return fitted_orders(fit, "viewer", "day", "channel", "show")


def read_like(source: Source | Data | tuple[Source, ...], record: Record, outcomes: bool) -> Data:
    """New viewers bring their demographics as (viewing, viewers), and another line-up comes third."""
    if isinstance(source, Data):
        tables: dict[str, Any] = source.record.tables
    else:
        tables = dict(
            zip(("viewing", "viewers", "schedule"), source if isinstance(source, tuple) else [source], strict=False)
        )
    tables = record.tables | {name: table for name, table in tables.items() if table is not None}
    return build(tables["viewing"], tables["schedule"], tables.get("viewers"), record, rebuild(record).grid, outcomes)


def prepare(data: Data, options: dict[str, Any]) -> Data:
    Variant.of(data, **options)
    return data


def arrays(data: Data) -> dict[str, xr.Dataset]:
    grid, seen = data.grid, data.grid.observed >= 0
    coords = {"day": ("slot", grid.days[np.nonzero(seen)[0]]), "period": ("slot", grid.periods[grid.observed[seen]])}
    meaning = {"meaning": "the position among the sorted channels, then other, off and on; -1 if not observed"}
    observed = xr.Dataset({"choice": (("slot", "viewer"), data.choices[seen], meaning)}, coords)
    constant = xr.Dataset({"weight": ("viewer", data.weights)}, {"channel": grid.channels})
    return {
        name: each.assign_coords(viewer=data.viewers)
        for name, each in {"observed_data": observed, "constant_data": constant}.items()
    }


def outcomes(fit: xr.DataTree) -> list[np.ndarray]:
    return [fit["observed_data"].to_dataset()[name].values for name in ("choice", "viewer")]


def contest(fits: Mapping[str, xr.DataTree], method: str, data: Any) -> dict[str, str]:
    return {}


def replicate(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    return prediction.replicate(Panel(fit, data, seed=seed))


def remarks(fit: xr.DataTree) -> list[str]:
    posterior, options = fit["posterior"].to_dataset(), about(fit)["options"]
    lacking = "viewers' own tastes" if not options["heterogeneity"] else "a map" * ("show_location" not in posterior)
    said = [f"Without {lacking}, a liking for a channel's kind of show reads as persistence."] * bool(lacking)
    if "show_location" not in posterior:
        return said
    said.append("The map's axes are arbitrary: every draw was turned to face one way. Distances need no such choice.")
    if len(found := camps(posterior)) > 1:
        which = " against ".join(", ".join(map(str, camp)) for camp in found)
        said.append(f"The chains found different maps ({which}), and their average is none of them. Try fewer axes.")
    return said
