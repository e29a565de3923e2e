"""The negative control: households made anew of strangers, who are alike but cannot move each other."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import log_ndtr

from zoo.adoption.data import wide
from zoo.adoption.data.checked import Data, by_member, first_rows
from zoo.adoption.data.reading import build
from zoo.adoption.density.mapping import baseline_utilities, fitted_games
from zoo.backend.precision import in_64_bits
from zoo.errors import InputError
from zoo.results.contents import data_of
from zoo.results.posterior import SAMPLE, posterior_of
from zoo.spec import NegativeControl

_SMALLEST_BLOCK = 3  # of households that exchange members, so that the seed matters even among pairs


def _choices(data: Data, utility: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each person's 0 or 1. Where only the count is known, the adopters are drawn in proportion to their odds."""
    if data.adopted is None:
        assert data.adopters is not None
        claim = log_ndtr(utility) - log_ndtr(-utility) + rng.gumbel(size=utility.shape)
        rank = np.where(data.present, -claim, np.inf).argsort(axis=1).argsort(axis=1)
        return (rank < data.adopters[:, None])[data.present].astype(int)
    # Members who are alike in all else stand in the order of their choices, which would set strangers at odds.
    covariates = np.column_stack([np.arange(len(data)).repeat(data.sizes), data.designs["utility"].matrix])
    alike = np.unique(covariates, axis=0, return_inverse=True)[1].ravel()
    adopted = np.empty(len(alike), dtype=int)
    adopted[np.argsort(alike)] = data.adopted[data.present][np.lexsort([rng.random(len(alike)), alike])]
    return adopted


def _matched_groups(data: Data) -> np.ndarray:
    """A number for each household. Those that share one are alike in size, roles and, if possible, place."""
    kind = data.sizes[:, None] if data.roles is None else data.roles
    group = pd.Series(np.unique(kind, axis=0, return_inverse=True)[1].ravel())
    kinds = group.copy()
    is_settled = np.zeros(len(data), dtype=bool)
    for place in (data.clusters, data.strata):
        if place is None:
            continue
        local = kinds[~is_settled].groupby([kinds, pd.Series(place)])
        has_enough = local.transform("size") >= data.sizes[~is_settled]
        group.update(local.ngroup()[has_enough] + group.max() + 1)
        is_settled[has_enough.index[has_enough]] = True
    return group.to_numpy()


def _donors(data: Data, keenness: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The household from which each place (household, member) is filled, or -1 where too few match."""
    donors = np.full(data.present.shape, -1)
    groups = _matched_groups(data)
    order = np.lexsort([rng.random(len(data)), keenness, groups])
    for group in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        size = data.sizes[group[0]]
        if len(group) < size:
            continue
        for block in np.array_split(group, max(1, len(group) // max(size, _SMALLEST_BLOCK))):
            circle = rng.permutation(block)
            for member in range(size):  # each moves a different number of steps, so no two stay together
                donors[circle, member] = np.roll(circle, member)
    return donors


def _of_the_household(data: Data) -> list[str]:
    """The columns that name a place in a household, or that the model needs to be equal within one."""
    settings = data.record.settings
    table = data.record.tables["table"]
    columns = [settings[key] for key in ("household", "member", "weight", "cluster", "strata")]
    first = np.repeat(first_rows(data.sizes), data.sizes)
    for name, design in data.designs.items():
        if not data.is_by_member(name):
            columns += [
                column
                for column in design.columns
                if (table[column].to_numpy() == table[column].to_numpy()[first]).all()
            ]
    return [column for column in [*columns, wide.NAME] if column and column in table]


@in_64_bits
def strangers(fit: xr.DataTree, rng: np.random.Generator) -> NegativeControl:
    """Members are exchanged between households of one size, roles and place, whose covariates make them as keen."""
    data = data_of(fit)
    sites = {str(name): site.values for name, site in posterior_of(fit).mean(SAMPLE).items()}
    # An excluded covariate is left out of the match, or a stranger's would stand for that of one's own partner.
    utility = np.asarray(baseline_utilities(data, sites)).T
    donors = _donors(data, (utility * data.present).sum(axis=1), rng)
    is_filled = donors >= 0
    if not is_filled[:, 1:].any():
        raise InputError("Too few households have the same size and roles to exchange members. Fit more households.")

    settings = data.record.settings
    outcome = settings["adopted"] or settings["adopters"]
    table = data.record.tables["table"].copy()
    table[outcome] = _choices(data, np.asarray(fitted_games(data, sites)[0]).T, rng)
    rows = by_member(np.arange(len(table)), data.sizes)
    moved = table.iloc[np.take_along_axis(rows, donors, axis=0)[is_filled]].reset_index(drop=True)
    for column in _of_the_household(data):
        moved[column] = table[column].iloc[rows[is_filled]].array
    if not settings["adopted"]:
        moved[outcome] = moved.groupby(settings["household"])[outcome].transform("sum")
    moved.attrs["origin"] = f"strangers drawn from {data.record.origin}"

    description = "Members were exchanged between households with like covariates"
    if data.clusters is not None or data.strata is not None:
        description += f", within {'strata' if data.clusters is None else 'clusters'} where those held enough"
    description += ", so nobody lives with anyone who could have moved them."
    if data.adopted is None:
        description += " Who adopted was drawn from the fit, given each household's count."
    if left_out := np.sum(~is_filled[:, 0]):
        description += f" {left_out:,} households had too few matches, and were left out."
    return NegativeControl(build(moved, data.record.afresh()), description)
