"""Distances, neighbours, clusters and views of the map (section 5.4)."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from zoo.audience.alignment import distances_of, rotated, with_fixed_signs
from zoo.audience.analysis.ratings import groups_of
from zoo.audience.panel import Panel
from zoo.errors import InputError, check_whole, choose_from
from zoo.results.draws import SAMPLE

ROTATIONS = ("shows", "demographics", "curvature")


def distances(fit: xr.DataTree, *, draws: int | None = None) -> xr.DataArray:
    """Between each `show` and `other_show`. They do not depend on how the axes are rotated."""
    panel = Panel(fit, draws=draws)
    found = {"distance": (["show", "other_show"], distances_of(panel.locations()))}
    return panel.result(found, show=panel.grid.shows, other_show=panel.grid.shows)["distance"]


def nearest_shows(fit: xr.DataTree, count: int = 3, *, draws: int = 1000) -> pd.DataFrame:
    """Each show's nearest (Table 10), with a 90% interval and the chance of being among its `count` nearest."""
    panel = Panel(fit, draws=draws)
    shows, apart = panel.grid.shows, distances_of(panel.locations())
    check_whole("count", count, 1, len(shows) - 1)
    among = apart <= np.sort(apart, axis=-1)[..., count, None]
    show, other = np.arange(len(shows)).repeat(count), np.argsort(apart.mean(axis=0))[:, 1 : count + 1].ravel()
    low, high = np.quantile(apart[:, show, other], [0.05, 0.95], axis=0)
    columns = {"neighbour": shows[other], "distance": apart[:, show, other].mean(axis=0), "5%": low, "95%": high}
    index = pd.MultiIndex.from_product([shows, range(1, count + 1)], names=["show", "rank"])
    return pd.DataFrame(columns | {"chance": among[:, show, other].mean(axis=0)}, index)


def _average_linkage(squared: np.ndarray, count: int) -> np.ndarray:
    return hierarchy.cut_tree(hierarchy.average(squareform(squared, checks=False)), count)[:, 0]


def clusters(fit: xr.DataTree, count: int = 4, *, draws: int = 200) -> pd.DataFrame:
    """Each show's `cluster` by average linkage on expected squared distances (Table 11), the largest first.

    `cohesion` is how often, clustering each draw by itself, the show stays with a given other show of its cluster.
    """
    panel = Panel(fit, draws=draws)
    squared = distances_of(panel.locations()) ** 2
    check_whole("count", count, 1, squared.shape[-1])
    found = _average_linkage(squared.mean(axis=0), count)
    found = np.argsort(np.argsort(-np.bincount(found), kind="stable"))[found]
    each = np.array([_average_linkage(draw, count) for draw in squared])
    together = (each[:, None] == each[..., None]).mean(axis=0)
    mates = (found == found[:, None]) ^ np.eye(len(found), dtype=bool)
    cohesion = pd.DataFrame(np.where(mates, together, np.nan)).mean().to_numpy()
    return pd.DataFrame({"cluster": found + 1, "cohesion": cohesion}, pd.Index(panel.grid.shows, name="show"))


def _axes(panel: Panel, rotation: str) -> np.ndarray:
    location = panel.locations().mean(axis=0)
    if rotation not in ROTATIONS:
        raise InputError(f"rotation={rotation!r} cannot be used. {choose_from(rotation, ROTATIONS)}")
    if rotation == "shows":
        return np.eye(location.shape[1])
    site = {"demographics": "ideal_point_slope", "curvature": "curvature"}[rotation]
    if site not in panel.sites:
        raise InputError(f'This fit has no {rotation} to turn the map by. Use rotation="shows".')
    matrix = panel.sites[site].mean(axis=0)
    if rotation == "demographics":
        matrix = matrix.T @ panel.data.covariates @ panel.data.covariates.T @ matrix
    return with_fixed_signs(location, np.linalg.eigh(matrix)[1][:, ::-1])


def show_map(fit: xr.DataTree, *, rotation: str = "shows", by: str | None = None, draws: int = 1000) -> xr.Dataset:
    """Shows' locations and the demographics' slopes, with the mean ideal point of each group of the demographic `by`.

    `rotation` chooses the axes: along the spread of the "shows", or so that what "demographics" predict of ideal points
    is uncorrelated (Figures 3 and 4), or along those of the "curvature", as in the paper's tables.
    """
    panel = Panel(fit, draws=draws)
    axes, names = _axes(panel, rotation), ("show_location", "ideal_point_slope", "curvature", "show_appeal")
    found = rotated(panel.posterior[[name for name in names if name in panel.posterior]], axes)
    if by is not None:
        levels, shares = groups_of(panel.data, by)
        centres = (panel.data.covariates @ shares).T @ found["ideal_point_slope"].values
        found = found.assign(group_ideal_point=((*SAMPLE, "group", "axis"), centres)).assign_coords(group=levels)
    return found
