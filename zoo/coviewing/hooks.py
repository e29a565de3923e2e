"""What this model offers the shared verbs. zoo/results/registry.py describes each."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.coviewing import prediction
from zoo.coviewing.data import Data, build, hold_out, rebuild
from zoo.coviewing.households import Households
from zoo.coviewing.replicas import statistics, with_outcomes
from zoo.coviewing.states import READINGS, already_fitted
from zoo.errors import InputError, choose_from
from zoo.results.contents import about, data_of, fitted_orders
from zoo.results.draws import Pointwise
from zoo.tables import Record, Source, rows_and_households

__all__ = ["hold_out", "statistics", "with_outcomes"]

restore = rebuild


def orders(fit: xr.DataTree, tables: Mapping[str, pd.DataFrame]) -> dict[str, np.ndarray]:
    return fitted_orders(fit, "household")


def read_like(source: Source | Data | tuple[Source, Source], record: Record, outcomes: bool) -> Data:
    """Households that the fit does not know bring their demographics as (viewing, households)."""
    viewing, homes = rows_and_households(source, record, "viewing")
    return build(viewing, homes, record, rebuild(record), outcomes)


def prepare(data: Data, options: dict[str, Any]) -> Data:
    if options["last"] not in READINGS:
        raise InputError(f"last={options['last']!r} cannot be used. {choose_from(options['last'], READINGS)}")
    return data


def arrays(data: Data) -> dict[str, xr.Dataset]:
    # The outcome is one number: 0 for "off", else 1 + the genre's position + (audience - 1) * genres.
    outcome = np.where(data.audience > 0, 1 + data.genre + (data.audience - 1) * len(data.genres), 0)
    observed = xr.Dataset({"outcome": ("observation", outcome)}, data.labels())
    constant = xr.Dataset(
        {"present": (("household", "member"), data.present)}, {"household": data.households, "member": data.members}
    )
    for block, (matrix, terms, _) in data.demographics.items():
        constant[f"{block}_design"] = xr.DataArray(
            matrix, {f"{block}_term": list(terms)}, ("household", f"{block}_term")
        )
    return {"observed_data": observed, "constant_data": constant}


def outcomes(fit: xr.DataTree) -> list[np.ndarray]:
    observed = fit["observed_data"].to_dataset()
    return [observed[name].values for name in ("outcome", "household")]


def contest(fits: Mapping[str, xr.DataTree], method: str, data: Any) -> dict[str, str]:
    """The probit knows no genres, so a contest that has one is scored on who watches."""
    probits = [about(fit)["options"]["rival"] == "probit" for fit in fits.values()]
    if method in ("loo", "households") and any(probits) and not all(probits):
        raise InputError(
            'A contest on who watches cannot leave whole outcomes or households out. Use method="holdout".'
        )
    for name, fit in fits.items():
        if data is not None and (seen := already_fitted(data_of(fit, data))):
            raise InputError(f"{name!r} was fitted to {seen:,} of these occasions. Split them with coviewing.hold_out.")
        if method in ("loo", "households") and about(fit)["options"]["rival"] == "frequencies":
            raise InputError(f'{name!r} has no draws of its households, which {method!r} needs. Use method="holdout".')
    return {"on": "who watches" if any(probits) else "genre and audience"}


def log_likelihood(fit: xr.DataTree, data: Data, on: str | None = None) -> Iterator[Pointwise]:
    homes, labels = Households(fit, data), xr.Dataset(coords=data.labels())
    for at in range(len(data.households)):
        values, cells = homes.log_likelihood(at, on == "who watches" or homes.rival == "probit")
        yield Pointwise(values.reshape(*homes.shape, -1), cells, labels.isel(observation=homes.rows(at)))


def replicate(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    return prediction.replicate(Households(fit, data, seed=seed), seed)


def remarks(fit: xr.DataTree) -> list[str]:
    if "interaction_mean" not in fit["posterior"]:
        return []
    return [
        "Anything that draws the whole household to the set at once, such as a big match or the dinner hour, "
        "reads as interaction unless it is among the covariates."
    ]
