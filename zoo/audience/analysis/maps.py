"""Distances, neighbours, clusters and views of the map (section 5.4)."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from zoo.audience.analysis.ratings import groups_of
from zoo.audience.checking.fitted import Panel
from zoo.audience.density.alignment import distances_of, rotated, with_fixed_signs
from zoo.errors import InputError, check_whole, choose_from
from zoo.results.posterior import SAMPLE

ROTATIONS = ("shows", "demographics", "curvature")


def distances(fit: xr.DataTree, *, draws: int | None = None) -> xr.DataArray:
    """Compute the distance between every two shows on the map (Table 9).

    Distances do not depend on how the axes are rotated.

    Parameters
    ----------
    fit
        A fit of `audience.model` with at least one axis.
    draws
        About how many posterior draws to use, over all chains and evenly thinned. By default all are used.

    Returns
    -------
    DataArray
        The Euclidean `distance[chain, draw, show, other_show]`. Its unit is the standard deviation of the ideal points
        of viewers with the same demographics.
    """
    panel = Panel(fit, draws=draws)
    shows = panel.grid.shows
    apart = distances_of(panel.locations())
    return panel.answer_array("distance", ["show", "other_show"], apart, show=shows, other_show=shows)


def nearest_shows(fit: xr.DataTree, count: int = 3, *, draws: int = 1000) -> pd.DataFrame:
    """List each show's nearest neighbours on the map (Table 10).

    Parameters
    ----------
    fit
        A fit of `audience.model` with at least one axis.
    count
        The number of neighbours of each show.
    draws
        About how many posterior draws to use, over all chains and evenly thinned.

    Returns
    -------
    DataFrame
        A row for each `show` and `rank`, in order of the posterior mean distance.

        - `neighbour` is the other show.
        - `distance` is the posterior mean distance, and `5%` and `95%` bound its 90% interval.
        - `chance` is the posterior probability that the neighbour is among the `count` nearest.
    """
    panel = Panel(fit, draws=draws)
    shows = panel.grid.shows
    apart = distances_of(panel.locations())
    check_whole("count", count, 1, len(shows) - 1)
    among = apart <= np.sort(apart, axis=-1)[..., count, None]
    show = np.arange(len(shows)).repeat(count)
    other = np.argsort(apart.mean(axis=0))[:, 1 : count + 1].ravel()
    low, high = np.quantile(apart[:, show, other], [0.05, 0.95], axis=0)
    columns = {"neighbour": shows[other], "distance": apart[:, show, other].mean(axis=0), "5%": low, "95%": high}
    index = pd.MultiIndex.from_product([shows, range(1, count + 1)], names=["show", "rank"])
    return pd.DataFrame(columns | {"chance": among[:, show, other].mean(axis=0)}, index)


def _average_linkage(squared: np.ndarray, count: int) -> np.ndarray:
    return hierarchy.cut_tree(hierarchy.average(squareform(squared, checks=False)), count)[:, 0]


def clusters(fit: xr.DataTree, count: int = 4, *, draws: int = 200) -> pd.DataFrame:
    """Cluster the shows by average linkage on their posterior mean squared distances (Table 11).

    Parameters
    ----------
    fit
        A fit of `audience.model` with at least one axis.
    count
        The number of clusters.
    draws
        About how many posterior draws to use, over all chains and evenly thinned.

    Returns
    -------
    DataFrame
        A row for each `show`.

        - `cluster` is its cluster, numbered from 1 for the largest.
        - `cohesion` is the share of draws in which it stays with another show of its cluster when each draw is
          clustered by itself, averaged over those shows. It is NaN for a show that is alone.
    """
    panel = Panel(fit, draws=draws)
    squared = distances_of(panel.locations()) ** 2
    check_whole("count", count, 1, squared.shape[-1])
    membership = _average_linkage(squared.mean(axis=0), count)
    membership = np.argsort(np.argsort(-np.bincount(membership), kind="stable"))[membership]
    by_draw = np.array([_average_linkage(draw, count) for draw in squared])
    together = (by_draw[:, None] == by_draw[..., None]).mean(axis=0)
    mates = (membership == membership[:, None]) ^ np.eye(len(membership), dtype=bool)
    cohesion = pd.DataFrame(np.where(mates, together, np.nan)).mean().to_numpy()
    return pd.DataFrame({"cluster": membership + 1, "cohesion": cohesion}, pd.Index(panel.grid.shows, name="show"))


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
        matrix = matrix.T @ (panel.data.covariates * panel.data.fit_weights) @ panel.data.covariates.T @ matrix
    return with_fixed_signs(location, np.linalg.eigh(matrix)[1][:, ::-1])


def show_map(fit: xr.DataTree, *, rotation: str = "shows", by: str | None = None, draws: int = 1000) -> xr.Dataset:
    """Give the shows' locations and the viewers' mean ideal points, under a choice of rotation.

    Parameters
    ----------
    fit
        A fit of `audience.model` with at least one axis.
    rotation
        How the axes are chosen. `"shows"` keeps the fit's axes, which are the principal axes of the shows' locations.
        `"demographics"` makes the ideal points that the demographics predict uncorrelated between axes (Figures 3 and
        4). `"curvature"` takes the eigenvectors of the curvature, as the paper's tables do.
    by
        A column of the demographics with at most 30 values, each of which defines a group of viewers. Like
        `rotation="demographics"`, it needs a fit in which demographics shift the ideal points.
    draws
        About how many posterior draws to use, over all chains and evenly thinned.

    Returns
    -------
    Dataset
        Every variable also has the dimensions `chain` and `draw`. The origin is the average viewer's ideal point, and
        the unit is that of `distances`.

        - `show_location[show, axis]` is each show's location.
        - `show_appeal[show]` is its appeal, in units of utility.
        - `ideal_point_slope[term, axis]` is how far a unit of each demographic term moves the ideal point, if the fit
          has that site.
        - `curvature[axis, other_axis]` is the curvature matrix on these axes, if the fit has one.
        - `group_ideal_point[group, axis]` is the weighted mean of the ideal points that the demographics predict for
          each group, if `by` is given.
    """
    panel = Panel(fit, draws=draws)
    if not panel.variant.ideal_point_slope and (by is not None or rotation == "demographics"):
        problem = "Under ideal_point_slope=False demographics neither turn the map nor place groups on it."
        raise InputError(f'{problem} Leave out by= and rotation="demographics", or fit again without that option.')
    axes = _axes(panel, rotation)
    names = ("show_location", "ideal_point_slope", "curvature", "show_appeal")
    the_map = rotated(panel.posterior[[name for name in names if name in panel.posterior]], axes)
    if by is not None:
        levels, shares = groups_of(panel.data, by)
        centres = (panel.data.covariates @ shares).T @ the_map["ideal_point_slope"].values
        the_map = the_map.assign(group_ideal_point=((*SAMPLE, "group", "axis"), centres)).assign_coords(group=levels)
    return panel.answer(the_map)
