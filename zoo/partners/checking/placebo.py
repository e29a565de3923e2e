"""The negative control: the same purchases, arranged so that nobody's partner can have moved them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array

from zoo.errors import InputError
from zoo.formulas import Formula
from zoo.partners.data import links as graphs
from zoo.partners.data.checked import Data
from zoo.partners.data.reading import rebuild
from zoo.results.contents import data_of
from zoo.spec import NegativeControl

_STRATUM = 20  # members who buy about equally often
_LEAST_LINKS = 0.5  # the share that must be left once those between real partners are dropped
_WEEK = 7  # occasions


def _rows_by_member(data: Data) -> list[np.ndarray]:
    member = data.row_member
    return np.split(np.argsort(member, kind="stable"), np.cumsum(np.bincount(member))[:-1])


def _stand_ins(data: Data, rows: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """For each member, one who was seen on the same occasions and buys about as often."""
    times = pd.factorize(data.column("occasion"))[0]
    bought = data.column("purchased")
    members = pd.DataFrame(
        {"calendar": [times[own].tobytes() for own in rows], "rate": [bought[own].mean() for own in rows]}
    )
    stand_ins = np.arange(len(members))
    for _, alike in members.sort_values("rate", kind="stable").groupby("calendar"):
        for stratum in np.array_split(alike.index.to_numpy(), max(1, len(alike) // _STRATUM)):
            stand_ins[stratum] = rng.permutation(stratum)
    return stand_ins


def _links_between_strangers(data: Data, stand_ins: np.ndarray) -> csr_array:
    """The links whose two stand-ins are not partners. Nor do they share one, through whom influence could pass."""
    first, second = data.links.nonzero()
    are_near = graphs.are_linked(data.links + data.links @ data.links, stand_ins[first], stand_ins[second])
    return graphs.from_pairs(first[~are_near], second[~are_near], len(data.members))


def _shifted(data: Data, rows: list[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
    """Each member's rows in a circle, turned so that a group's members are as far apart as whole weeks allow."""
    shifted = []
    for first, size in zip(data.first_member, data.sizes, strict=True):
        occasions = len(rows[first])
        step = _WEEK if occasions >= _WEEK * size else 1
        turns = step * (rng.permutation(size) * (occasions // step) // size)
        shifted += [np.roll(rows[member], turn) for member, turn in enumerate(turns, first)]
    return shifted


def negative_control(fit: xr.DataTree, rng: np.random.Generator) -> NegativeControl:
    """Strangers on the same occasions keep all that everyone shares, so they are the first choice."""
    data = data_of(fit)
    rows = _rows_by_member(data)
    stand_ins = _stand_ins(data, rows, rng)
    links = _links_between_strangers(data, stand_ins)
    if links.sum() >= _LEAST_LINKS * data.links.sum():
        sources = [rows[member] for member in stand_ins]
        description = "Partners are replaced by strangers who were seen on the same occasions and buy about as often."
    else:
        sources = _shifted(data, rows, rng)
        # With more members than occasions some are shifted alike, and they lose their link.
        start = np.array([np.argmin(source) for source in sources])
        first, second = data.links.nonzero()
        are_apart = start[first] != start[second]
        links = graphs.from_pairs(first[are_apart], second[are_apart], len(data.members))
        description = "Each member's occasions are shifted against their partners', by whole weeks where they fit."
    if not links.sum():
        raise InputError("There are too few occasions to set partners apart. A placebo needs two or more.")

    record = data.record
    settings = data.record.settings
    source = np.empty(len(data), dtype=int)
    source[np.concatenate(rows)] = np.concatenate(sources)
    stay = {settings[key] for key in ("group", "member", "occasion", "weight", "cluster", "strata")}
    stay |= set(settings["market"])
    table = record.tables["table"].copy()
    for name in {settings["purchased"], *Formula(settings["utility"]).columns} - stay:
        table[name] = table[name].iloc[source].set_axis(table.index)
    record = replace(
        record,
        tables={"table": table},
        settings=settings | {"least_together": 0, "groups_follow_links": False},
        encodings=record.encodings | graphs.encoded(links, data.members, data.member_group),
    )
    return NegativeControl(rebuild(record), description)
