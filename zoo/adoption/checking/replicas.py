"""Simulated outcomes in place of the observed, and what is compared between the two."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from zoo.adoption.data.checked import Data
from zoo.errors import InputError

_MOST_TERMS = 3


def with_outcomes(data: Data, draw: xr.Dataset) -> Data:
    if "adopters" not in draw:
        raise InputError('selection="agnostic" does not say what happens, so it cannot be simulated. Choose a rule.')
    has_counts_only = data.adopted is None and data.adopters is not None
    adopted = None if has_counts_only else draw["adopted"].fillna(0).values.astype(np.int64)
    return replace(data, adopters=draw["adopters"].values.astype(np.int64), adopted=adopted, kernel_estimate=None)


def statistics(data: Data, options: dict[str, Any]) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """The ends of a covariate's range show a curve that its one slope misses."""
    assert data.adopters is not None
    counts = range(data.sizes.max() + 1)
    present = data.present
    overall = {f"share with {count} adopters": np.mean(data.weight * (data.adopters == count)) for count in counts}
    overall["adopters: SD across households"] = np.sqrt(np.cov(data.adopters, aweights=data.weight))
    if np.ptp(data.sizes):  # each other adopter adds the same effect, which sizes can contradict
        for size in np.unique(data.sizes):
            share = np.average(data.adopters / size, weights=data.weight * (data.sizes == size))
            overall[f"share who adopt in households of {size}"] = share
    if data.adopted is not None and data.sizes.max() > 1:
        homes, one, other = np.nonzero(present[:, :, None] & present[:, None] & ~np.eye(len(present.T), dtype=bool))
        choices = data.adopted[homes, one], data.adopted[homes, other]
        overall["correlation of the members' choices"] = np.corrcoef(*choices)[0, 1]
        for at, role in enumerate(data.role_names):
            weights = data.weight[:, None] * (data.roles == at)
            overall[f"share of {role} who adopt"] = np.average(data.adopted, weights=weights)
    means = data.matrix("utility").sum(axis=1) / data.sizes[:, None]
    design = data.designs["utility"]
    terms = [(term, means[:, at]) for at, term in enumerate(design.terms) if len(np.unique(design.matrix[:, at])) > 2]
    for term, values in [term for term in terms if len(np.unique(term[1])) > 5][:_MOST_TERMS]:
        low, high = np.quantile(values, [0.1, 0.9])
        for end, within in {"lowest": values <= low, "highest": values >= high}.items():
            overall[f"adopters in the {end} tenth of {term}"] = np.average(data.adopters, weights=data.weight * within)
    return {name: float(value) for name, value in overall.items()}, {}
