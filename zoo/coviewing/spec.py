"""What this model offers the verbs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from zoo.coviewing.analysis import summary
from zoo.coviewing.checking import prediction, shared_causes
from zoo.coviewing.checking.placebo import negative_control
from zoo.coviewing.checking.replicas import statistics, with_outcomes
from zoo.coviewing.data.reading import Data, build, hold_out, rebuild
from zoo.coviewing.density.states import already_fitted
from zoo.errors import InputError
from zoo.results.contents import about, data_of, fitted_orders, record_of
from zoo.spec import ModelSpec
from zoo.tables import Record, Source, rows_and_households
from zoo.workflow.draws import WEIGHT


def read_like(source: Source | Data | tuple[Source, Source], record: Record, outcomes: bool) -> Data:
    """Households that the fit does not know bring their demographics as (viewing, households)."""
    viewing, homes = rows_and_households(source, record, "viewing")
    return build(viewing, homes, record, rebuild(record), outcomes)


def read(fit: xr.DataTree, rows: Any, outcomes: bool) -> Data:
    record = record_of(fit, fitted_orders(fit, "household"))
    return rebuild(record) if rows is None else read_like(rows, record, outcomes)


def observed_data(data: Data) -> xr.Dataset:
    # The outcome is one number: 0 for "off", else 1 + the genre's position + (audience - 1) * genres.
    # The probit draws no genre, and its outcome is minus the audience. A second set's outcome is a higher digit.
    genres = len(data.genres)
    codes = [np.where(genre >= 0, 1 + genre + (audience - 1) * genres, -audience) for audience, genre in data.sets]
    outcome = sum(code * (1 + (2 ** len(data.members) - 1) * genres) ** place for place, code in enumerate(codes))
    return xr.Dataset({"outcome": ("observation", outcome)}, data.labels())


def constant_data(data: Data) -> xr.Dataset:
    labels = {"household": data.households, "member": data.members}
    constant = xr.Dataset({"present": (("household", "member"), data.present)}, labels)
    if np.ptp(data.weights):
        constant[WEIGHT] = "household", data.weights
    for block, (matrix, terms, _) in data.demographics.items():
        term = f"{block}_term"
        constant[f"{block}_design"] = xr.DataArray(matrix, {term: list(terms)}, ("household", term))
    return constant


def comparison(fits: Mapping[str, xr.DataTree], method: str, data: Any) -> dict[str, str]:
    """The probit knows no genres, so a comparison that has one is scored on who watches."""
    probits = [about(fit)["options"]["rival"] == "probit" for fit in fits.values()]
    if method in ("loo", "households") and any(probits) and not all(probits):
        raise InputError(
            'A comparison on who watches cannot leave whole outcomes or households out. Use method="holdout".'
        )
    for name, fit in fits.items():
        if data is not None and (seen := already_fitted(data_of(fit, data))):
            raise InputError(f"{name!r} was fitted to {seen:,} of these occasions. Split them with coviewing.hold_out.")
        if method in ("loo", "households") and about(fit)["options"]["rival"] == "frequencies":
            raise InputError(f'{name!r} has no draws of its households, which {method!r} needs. Use method="holdout".')
    return {"on": "who watches" if any(probits) else "genre and audience"}


SPEC = ModelSpec(
    name="coviewing",
    description="One screen, several people: who watches for the show, and who for the company?",
    log_likelihood=prediction.log_likelihood,
    simulate=prediction.simulate,
    scenarios=prediction.SCENARIOS,
    with_outcomes=with_outcomes,
    statistics=statistics,
    read=read,
    observed_data=observed_data,
    constant_data=constant_data,
    household="household",
    hold_out=hold_out,
    comparison=comparison,
    households=lambda data: data.homes,
    effects=shared_causes.effects,
    placebo=negative_control,
    remarks=shared_causes.remarks,
    remedies=shared_causes.remedies,
    meanings=summary.MEANINGS,
    never_negative=summary.NEVER_NEGATIVE,
    conclusions=summary.CONCLUSIONS,
    figures=summary.FIGURES,
    headline=summary.headline,
    marginal_effects=summary.marginal_effects,
)
