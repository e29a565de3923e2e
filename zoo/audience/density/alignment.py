"""Rotating every draw of the map to one orientation, so that a location can be averaged."""

import numpy as np
import xarray as xr

from zoo.results.posterior import KEPT_DRAW, SAMPLE

_ROUNDS = 5
APART = 4  # SDs by which a distance differs between two maps


def rotated(posterior: xr.Dataset, rotations: np.ndarray) -> xr.Dataset:
    """Every site that has an axis, times an orthogonal matrix: one for all, or one for each (chain, draw)."""
    found = posterior.copy()
    for name, site in posterior.items():
        if "axis" in site.dims and site.ndim == 4:
            values = site.values @ (rotations[:, site[KEPT_DRAW].values] if KEPT_DRAW in site.dims else rotations)
            found[name] = site.copy(data=rotations.mT @ values if name == "curvature" else values)
    return found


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
    found = rotated(posterior, left @ right @ with_fixed_signs(mean, principal))
    if "curvature" in found:
        values = np.linalg.eigvalsh(found["curvature"].values)[..., ::-1]
        roots = (*SAMPLE, "rank"), np.sign(values) * np.sqrt(np.abs(values))
        found = found.assign(curvature_root=roots).assign_coords(rank=found["axis"].values)
    return found


def distances_of(location: np.ndarray) -> np.ndarray:
    """(..., show, show) from (..., show, axis)."""
    return np.sqrt(sum((axis[..., None] - axis[..., None, :]) ** 2 for axis in np.moveaxis(location, -1, 0)))


def chains_by_map(posterior: xr.Dataset) -> list[list[int]]:
    """The chains, grouped by the map that they found: apart if a distance differs by four SDs within a chain."""
    chains = [distances_of(each[:: max(1, len(each) // 200)]) for each in posterior["show_location"].values]
    means = [each.mean(axis=0) for each in chains]
    spread = np.sqrt(np.mean([each.var(axis=0) for each in chains], 0))
    found: list[list[int]] = []
    for chain, mean in enumerate(means):
        alike = [group for group in found if np.all(np.abs(mean - means[group[0]]) <= APART * spread)]
        if alike:
            alike[0].append(chain)
        else:
            found.append([chain])
    return found


def invariant(population: xr.Dataset) -> xr.Dataset:
    """With distances in place of the sites that have an axis, since two fits need not share an orientation."""
    if "show_location" not in population:
        return population
    location = population["show_location"]
    apart = np.sqrt(((location - location.mean("show")) ** 2).sum("axis"))
    return population.drop_dims(["axis", "other_axis"], errors="ignore").assign(distance_from_average_show=apart)
