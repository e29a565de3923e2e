"""Rotating every draw of the map to one orientation, so that a location can be averaged."""

import numpy as np
import xarray as xr

from zoo.results.posterior import KEPT_DRAW, SAMPLE

_ROUNDS = 5
APART = 4  # SDs by which a distance differs between two maps


def rotated(posterior: xr.Dataset, rotations: np.ndarray) -> xr.Dataset:
    """Every site that has an axis, times an orthogonal matrix: one for all, or one for each (chain, draw)."""
    turned = posterior.copy()
    for name, site in posterior.items():
        if "axis" in site.dims and site.ndim == 4:
            values = site.values @ (rotations[:, site[KEPT_DRAW].values] if KEPT_DRAW in site.dims else rotations)
            turned[name] = site.copy(data=rotations.mT @ values if name == "curvature" else values)
    return turned


def with_fixed_signs(location: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """These axes, each with the sign that puts the furthest show on its positive side."""
    along = (location - location.mean(axis=0)) @ axes
    return axes * np.where(along.max(axis=0) >= -along.min(axis=0), 1, -1)


def aligned(posterior: xr.Dataset) -> xr.Dataset:
    """Each draw rotated as near as it goes to their mean (Procrustes), whose principal axes become the map's."""
    if "show_location" not in posterior:
        return posterior
    location = posterior["show_location"].values
    mean = location[0, -1]
    for _ in range(_ROUNDS):
        left, _, right = np.linalg.svd(location.mT @ mean)
        mean = (location @ left @ right).mean(axis=(0, 1))
    principal = np.linalg.svd(mean - mean.mean(axis=0), full_matrices=False)[2].T
    turned = rotated(posterior, left @ right @ with_fixed_signs(mean, principal))
    if "curvature" in turned:
        values = np.linalg.eigvalsh(turned["curvature"].values)[..., ::-1]
        roots = (*SAMPLE, "rank"), np.sign(values) * np.sqrt(np.abs(values))
        turned = turned.assign(curvature_root=roots).assign_coords(rank=turned["axis"].values)
    return turned


def distances_of(location: np.ndarray) -> np.ndarray:
    """(..., show, show) from (..., show, axis)."""
    return np.sqrt(sum((axis[..., None] - axis[..., None, :]) ** 2 for axis in np.moveaxis(location, -1, 0)))


def chains_by_map(posterior: xr.Dataset) -> list[list[int]]:
    """The chains, grouped by the map that they found: apart if a distance differs by four SDs within a chain."""
    chains = [
        distances_of(locations[:: max(1, len(locations) // 200)]) for locations in posterior["show_location"].values
    ]
    means = [distances.mean(axis=0) for distances in chains]
    spread = np.sqrt(np.mean([distances.var(axis=0) for distances in chains], 0))
    groups: list[list[int]] = []
    for chain, mean in enumerate(means):
        alike = [group for group in groups if np.all(np.abs(mean - means[group[0]]) <= APART * spread)]
        if alike:
            alike[0].append(chain)
        else:
            groups.append([chain])
    return groups


def invariant(population: xr.Dataset) -> xr.Dataset:
    """With distances in place of the sites that have an axis, since two fits need not share an orientation."""
    if "show_location" not in population:
        return population
    location = population["show_location"]
    apart = np.sqrt(((location - location.mean("show")) ** 2).sum("axis"))
    return population.drop_dims(["axis", "other_axis"], errors="ignore").assign(distance_from_average_show=apart)
