"""What this model offers the shared verbs. zoo/results/registry.py describes each."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import InputError
from zoo.partners import prediction
from zoo.partners.data import Data, build, rebuild
from zoo.partners.members import Members
from zoo.partners.parameters import Variant
from zoo.partners.replicas import statistics, with_outcomes
from zoo.results.contents import about, fitted_orders
from zoo.results.draws import Pointwise
from zoo.tables import Record, Source

__all__ = ["statistics", "with_outcomes"]

restore = rebuild
UNIT, HOUSEHOLD = "member", "group"
STARTS_FROM_BEST_MODE = True


def orders(fit: xr.DataTree, tables: Mapping[str, pd.DataFrame]) -> dict[str, np.ndarray]:
    return fitted_orders(fit, "group", "member")


def read_like(source: Source | Data | tuple[Source, Source], record: Record, outcomes: bool) -> Data:
    """New groups bring their links as (table, links). Otherwise all are partners who were not strangers in the fit."""
    fitted = rebuild(record)
    if isinstance(source, Data):
        like = replace(record, encodings=record.encodings | {"strangers": source.record.encodings["strangers"]})
        return build(source.record.tables["table"], None, like, fitted, outcomes)
    table, links = source if isinstance(source, tuple) else (source, None)
    return build(table, links, record, fitted, outcomes)


def prepare(data: Data, options: dict[str, Any]) -> Data:
    Variant.of(data, **options)
    return data


def arrays(data: Data) -> dict[str, xr.Dataset]:
    buyers = data.purchased @ 2 ** np.arange(data.seats.shape[1])  # a bit for each member, in order of their labels
    observed = xr.Dataset({"buyers": ("observation", buyers)}, data.occasion_labels())
    constant = {"group_size": data.sizes.repeat(data.sizes), "partners": data.links.sum(axis=2)[data.taken]}
    members = xr.Dataset({name: ("member", own) for name, own in constant.items()}, data.member_labels())
    return {"observed_data": observed, "constant_data": members}


def outcomes(fit: xr.DataTree) -> list[np.ndarray]:
    observed = fit["observed_data"].to_dataset()
    return [observed[name].values for name in ("buyers", "group")]


def contest(fits: Mapping[str, xr.DataTree], method: str, data: Any) -> dict[str, str]:
    for name, fit in fits.items():
        if about(fit)["options"]["interaction"] == "covariate":
            raise InputError(
                f"{name!r} scores each member knowing the others' choices, an easier question. Leave it out."
            )
    return {}


def log_likelihood(fit: xr.DataTree, data: Data) -> Iterator[Pointwise]:
    return prediction.log_likelihood(Members(fit, data))


def replicate(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    return prediction.replicate(Members(fit, data, seed=seed), seed)


def remarks(fit: xr.DataTree) -> list[str]:
    posterior, interaction = fit["posterior"], about(fit)["options"]["interaction"]
    if "log_partner_effect_mean" not in posterior:
        return []
    said = {
        "A shock that a group shares, such as rain, reads as a partner effect unless it is among the covariates.": True,
        "Nobody has two partners, and pairs say nothing of the decay, so the fit has none.": "log_decay_mean"
        not in posterior,
        "Taking partners' purchases as given overstates their effect.": interaction == "covariate",
        "Without tastes that differ and correlate within a group, alike partners read as an effect.": "homophily"
        not in posterior,
    }
    return [sentence for sentence, applies in said.items() if applies]
