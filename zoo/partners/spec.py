"""What this model offers the verbs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from zoo.errors import InputError
from zoo.partners.analysis import summary
from zoo.partners.checking.cautions import remarks
from zoo.partners.checking.new_members import with_members_of
from zoo.partners.checking.placebo import negative_control
from zoo.partners.checking.prediction import SCENARIOS, log_likelihood, simulate
from zoo.partners.checking.replicas import remedies, statistics, with_outcomes
from zoo.partners.data.checked import Data
from zoo.partners.data.links import MOST_MEMBERS
from zoo.partners.data.reading import build, rebuild
from zoo.partners.density.parameters import MOST_SEATS
from zoo.results.contents import about, fitted_orders, record_of
from zoo.spec import ModelSpec, Study
from zoo.tables import Record, Source


def read_like(source: Source | Data | tuple[Source, Source], record: Record, outcomes: bool) -> Data:
    """New groups bring their links as (table, links). Otherwise all are partners who were not strangers in the fit."""
    fitted = rebuild(record)
    if isinstance(source, Data):
        formulas = record.encodings.keys() & {"utility", "instruments", "demographics"}
        encodings = source.record.encodings | {role: record.encodings[role] for role in formulas}
        like = replace(record, encodings=encodings, settings=record.settings | {"groups_follow_links": False})
        return build(source.record.tables["table"], None, like, fitted, outcomes)
    table, links = source if isinstance(source, tuple) else (source, None)
    return build(table, links, record, fitted, outcomes)


def read(fit: xr.DataTree, rows: Any, outcomes: bool) -> Data:
    record = record_of(fit, fitted_orders(fit, "group", "member"))
    return rebuild(record) if rows is None else read_like(rows, record, outcomes)


def observed_data(data: Data) -> xr.Dataset:
    """Who bought, with a bit for each member in order of their labels. If any group is large, how many bought."""
    buyers = data.buyers
    if data.sizes.max() <= MOST_MEMBERS:
        seat = np.arange(len(data.purchased)) - data.first_row[data.row_occasion]
        buyers = np.add.reduceat(data.purchased * 2**seat, data.first_row)
    return xr.Dataset({"buyers": ("observation", buyers)}, data.occasion_labels())


def constant_data(data: Data) -> xr.Dataset:
    constant = {"group_size": data.sizes.repeat(data.sizes), "partners": data.partners}
    return xr.Dataset({name: ("member", own) for name, own in constant.items()}, data.member_labels())


def comparison(fits: Mapping[str, xr.DataTree], method: str, data: Any) -> None:
    for name, fit in fits.items():
        if about(fit)["options"]["interaction"] == "covariate":
            raise InputError(
                f"{name!r} scores each member knowing the others' choices, an easier question. Leave it out."
            )
        if method == "households" and fit["constant_data"]["group_size"].max() > MOST_SEATS:
            raise InputError(
                f"{name!r} has a group of over {MOST_SEATS} members, too many to integrate out. Use 'loo'."
            )


def simulate_as_fitted(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    if data.instrumented is not None:
        problem = "With instruments the prices are data too, and only purchases are simulated."
        raise InputError(f"{problem} Give a simulate= that draws both, or read the table without instruments.")
    return simulate(fit, data, seed)


def _check_can_be_copied(data: Data) -> None:
    """A copy of a group has new labels, which the links would not name."""
    if (data.partners < data.sizes[data.member_group] - 1).any() or data.sizes.max() > MOST_MEMBERS:
        problem = f"Only groups of up to {MOST_MEMBERS} who are all partners can be resampled."
        raise InputError(f"{problem} Give such groups as data=.")


SPEC = ModelSpec(
    name="partners",
    description="How much of a customer's value is the friends they bring, and who should get the discount?",
    log_likelihood=log_likelihood,
    simulate=simulate,
    scenarios=SCENARIOS,
    simulate_as_fitted=simulate_as_fitted,
    with_outcomes=with_outcomes,
    statistics=statistics,
    read=read,
    observed_data=observed_data,
    constant_data=constant_data,
    household="group",
    unit="member",
    comparison=comparison,
    households=lambda data: data.homes,
    draw_households=with_members_of,
    effects=summary.effects,
    placebo=negative_control,
    start_at_mode=True,
    remarks=remarks,
    remedies=remedies,
    meanings=summary.MEANINGS,
    never_negative=summary.NEVER_NEGATIVE,
    conclusions=summary.CONCLUSIONS,
    figures=summary.FIGURES,
    headline=summary.headline,
    marginal_effects=summary.marginal_effects,
    study=Study(check=_check_can_be_copied),
)
