"""What this model offers the verbs."""

from typing import Any

import numpy as np
import xarray as xr

from zoo.audience.analysis import summary
from zoo.audience.checking import prediction
from zoo.audience.checking.effects import MAP, effects
from zoo.audience.checking.fitted import Panel
from zoo.audience.checking.placebo import shuffled
from zoo.audience.checking.prediction import log_likelihood
from zoo.audience.checking.replicas import statistics, with_outcomes
from zoo.audience.data.reading import Data, build, rebuild
from zoo.audience.density.alignment import aligned, chains_by_map, invariant
from zoo.results.contents import about, fitted_orders, record_of
from zoo.spec import ModelSpec
from zoo.tables import Record, Source
from zoo.workflow.quantities import reaches_zero


def read_like(source: Source | Data | tuple[Source, ...], record: Record, outcomes: bool) -> Data:
    """New viewers bring their demographics as (viewing, viewers), and another line-up comes third."""
    if isinstance(source, Data):
        tables: dict[str, Any] = source.record.tables
    else:
        tables = dict(
            zip(("viewing", "viewers", "schedule"), source if isinstance(source, tuple) else [source], strict=False)
        )
    tables = record.tables | {name: table for name, table in tables.items() if table is not None}
    fitted = rebuild(record)
    return build(tables["viewing"], tables["schedule"], tables.get("viewers"), fitted.record, fitted.grid, outcomes)


def read(fit: xr.DataTree, rows: Any, outcomes: bool) -> Data:
    record = record_of(fit, fitted_orders(fit, "viewer", "day", "channel", "show"))
    return rebuild(record) if rows is None else read_like(rows, record, outcomes)


def observed_data(data: Data) -> xr.Dataset:
    """An observation is a viewer's day, as in the log-likelihood."""
    grid = data.grid
    viewer, day = np.nonzero(data.days_seen.T)
    choices = np.full((len(grid.days), len(grid.periods), len(data.viewers)), -1, data.choices.dtype)
    choices[np.nonzero(grid.observed >= 0)[0], grid.observed[grid.observed >= 0]] = data.choices[grid.observed >= 0]
    meaning = {"meaning": "the position among the sorted channels, then other, off and on; -1 if not observed"}
    labels = {"viewer": ("observation", data.viewers[viewer]), "day": ("observation", grid.days[day])}
    choice = ("observation", "period"), choices[day, :, viewer], meaning
    return xr.Dataset({"choice": choice}, labels | {"period": grid.periods})


def constant_data(data: Data) -> xr.Dataset:
    labels = {"viewer": data.viewers, "channel": data.grid.channels, "day": data.grid.days}
    return xr.Dataset({"weight": ("viewer", data.weights)}, labels)


def simulate(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    return prediction.replicate(Panel(fit, data, seed=seed))


def remarks(fit: xr.DataTree) -> list[str]:
    posterior = fit["posterior"].to_dataset()
    options = about(fit)["options"]
    said = []
    if not options["heterogeneity"] or "show_location" not in posterior:
        lacking = "a map" if options["heterogeneity"] else "viewers' own tastes"
        said.append(f"Without {lacking}, a liking for a channel's kind of show reads as persistence.")
    if not options["weighted"] and np.ptp(fit["constant_data"].to_dataset()["weight"].values):
        said.append(
            "The viewers' sampling weights count in ratings and searches, but the estimates describe the unweighted "
            "panel. To weight the fit too, give weighted=True."
        )
    if "show_location" not in posterior:
        return said
    if (agreement := effects(fit).get(MAP)) is not None and reaches_zero(agreement):
        said.append(
            "There is no evidence that the shows attract different viewers, so read nothing into their places on the "
            "map. More viewers or more evenings would show smaller differences."
        )
    said.append("The map's axes are arbitrary: every draw was turned to face one way. Distances need no such choice.")
    if len(maps := chains_by_map(posterior)) > 1:
        which = " against ".join(", ".join(map(str, group)) for group in maps)
        said.append(f"The chains found different maps ({which}), and their average is none of them. Try fewer axes.")
    return said


SPEC = ModelSpec(
    name="audience",
    description="Which shows compete for the same viewers, and which schedule wins most?",
    log_likelihood=log_likelihood,
    simulate=simulate,
    expect=prediction.expect,
    scenarios=prediction.SCENARIOS,
    weights=lambda data: data.weights,
    with_outcomes=with_outcomes,
    statistics=statistics,
    read=read,
    observed_data=observed_data,
    constant_data=constant_data,
    household="viewer",
    unit="viewer",
    compared_by="households",
    align=aligned,
    invariant=invariant,
    start_at_mode=True,
    households=lambda data: data.homes,
    effects=effects,
    placebo=shuffled,
    remarks=remarks,
    meanings=summary.MEANINGS,
    never_negative=summary.NEVER_NEGATIVE,
    conclusions=summary.CONCLUSIONS,
    figures=summary.FIGURES,
    headline=summary.headline,
)
