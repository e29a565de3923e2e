"""Is there another map? A fit's chains all start from one, so they cannot say."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from zoo.audience.checking.fitted import Panel
from zoo.audience.density.alignment import APART, distances_of
from zoo.backend.precision import in_64_bits
from zoo.errors import check_whole
from zoo.workflow.refitting import Fitted


@in_64_bits
def search_modes(fit: xr.DataTree, starts: int = 3, *, draws: int = 50, progress: bool = False) -> pd.DataFrame:
    """Look for other modes of the map, by short fits that start from random maps.

    A fit's chains all start near one map, so their agreement does not rule out another. A short fit that ends at a
    different map may have found a rival mode, or may not have converged yet. More `draws` tell which.

    Parameters
    ----------
    fit
        A fit of `audience.model` with at least one axis.
    starts
        The number of short fits.
    draws
        The number of draws in each of a short fit's two chains, from 4 up.
    progress
        Whether to show a progress bar for each short fit.

    Returns
    -------
    DataFrame
        A row for each `start`, which compares its posterior mean distances between shows with those of `fit`.

        - `correlation` is the correlation between the two sets of distances.
        - `largest_gap` is the largest difference in a distance, in posterior standard deviations of `fit`.
        - `same_map` says whether that difference is at most 4.
    """
    check_whole("starts", starts, 1)
    check_whole("draws", draws, 4)

    def pairs(searched: xr.DataTree) -> np.ndarray:
        location = Panel(searched, panel.data, 400).locations()
        return distances_of(location)[(slice(None), *np.triu_indices(location.shape[1], 1))]

    panel, rows = Panel(fit), {}
    usual = pairs(fit)
    for start in range(1, starts + 1):
        other = Fitted.of(fit, data=replace(panel.data, start=start)).again(chains=2, draws=draws, progress=progress)
        distances = pairs(other).mean(axis=0)
        gap = np.max(np.abs(distances - usual.mean(axis=0)) / usual.std(axis=0))
        rows[start] = np.corrcoef(distances, usual.mean(axis=0))[0, 1], gap, gap <= APART
    return pd.DataFrame(rows.values(), pd.Index(rows, name="start"), ["correlation", "largest_gap", "same_map"])
