"""Simulated viewing in place of the observed, and what is compared between the two."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from zoo.audience.data.reading import Data, for_a_weighted_fit
from zoo.numerics.logs import empirical_logit
from zoo.numerics.weighted import resampled


def with_outcomes(data: Data, draw: xr.Dataset) -> Data:
    """On a day when any lead-in's channel is unknown, all are."""
    choices = data.choices.copy()
    off = len(data.grid.channels) + 1
    viewer, day, column = np.nonzero(choices.transpose(2, 0, 1) >= 0)
    choices[day, column, viewer] = draw["chosen"].values.argmax(axis=1)
    hidden = (data.choices[:, 0] > off).any(axis=1, keepdims=True) & (choices[:, 0] >= 0) & (choices[:, 0] < off)
    choices[:, 0][hidden] = off + 1
    return replace(data, choices=choices)


def statistics(data: Data, options: dict[str, Any]) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """Of the population that was fitted, which is the weighted one if the fit was `weighted`."""
    counts = (for_a_weighted_fit(data) if options["weighted"] else data).fit_weights

    def share(some: np.ndarray, among: np.ndarray) -> float:
        return (some & among).sum(axis=(0, 1)) @ counts / (among.sum(axis=(0, 1)) @ counts)

    choices = data.choices[:, 1:]
    channels = len(data.grid.channels)
    seen = choices >= 0
    before = choices[:, :-1]
    after = choices[:, 1:]
    overall = {f"share of {name}": share(choices == at, seen) for at, name in enumerate(data.options)}
    tuned = (after >= 0) & (before < channels)
    continuing = np.take_along_axis(data.grid.slots().continuing[:, 1:], before.clip(0, channels - 1), axis=2)
    situations = {"within a show": tuned & continuing, "between shows": tuned & ~continuing}
    for name, among in (situations | {"off": (after >= 0) & (before > channels)}).items():
        overall[f"chance of staying, {name}"] = share(before == after, among)
    watched = np.minimum(data.periods_watched(), 1)
    shared = (watched * counts) @ watched.T
    sizes = watched @ counts
    overlap = np.log((shared + 0.5) / (np.outer(sizes, sizes) / len(data.viewers) + 0.5))
    if len(sizes) > 1:
        overall["SD of the log overlap of two shows' audiences"] = overlap[np.triu_indices(len(sizes), 1)].std()
    periods, on, scheduled = (
        np.sum(seen & (choices <= most), axis=(0, 1)) for most in (channels + 1, channels, channels - 1)
    )
    return overall, {
        "log odds of viewing": resampled(empirical_logit(on, periods), counts),
        "log odds that viewing is scheduled": resampled(empirical_logit(scheduled, on), counts),
    }
