"""Which fit predicts best, with standard errors clustered by household."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from zoo.errors import FitWarning, InputError, choose_from
from zoo.inference import registry
from zoo.inference.contents import about
from zoo.inference.precision import in_64_bits
from zoo.workflow.diagnose import problems_of
from zoo.workflow.predictive import pointwise

_METHODS = ("loo", "holdout")


def _by_household(fit: xr.DataTree, data: Any, model: Callable | None) -> pd.DataFrame:
    """Each household's expected log predictive density. Only one chunk's draws are in memory at a time."""
    scores = []
    for chunk in pointwise(fit, data, model):
        draws = chunk.values.shape[0] * chunk.values.shape[1]
        density = logsumexp(chunk.values, axis=(0, 1)) - np.log(draws)
        elpd, shape = density.copy(), np.zeros(len(density))
        if data is None:
            elpd = np.log(draws) - logsumexp(-chunk.values, axis=(0, 1))
            varies = np.ptp(chunk.values, axis=(0, 1)) > 0.1  # weights within a tenth of each other have no tail
            if varies.any():
                elpd[varies], shape[varies], _ = array_stats.loo(chunk.values[..., varies], chain_axis=0, draw_axis=1)
        unreliable = ~(shape <= min(0.7, 1 - 1 / np.log10(draws)))
        cells = pd.DataFrame({"elpd": elpd, "p_loo": density - elpd, "unreliable": unreliable, "observations": 1})
        scores.append(cells.iloc[chunk.cells].set_axis(chunk.labels["household"].values))
    return pd.concat(scores).groupby(level=0, sort=False).sum(skipna=False)


def _check_comparable(fits: Mapping[str, xr.DataTree], held_out: bool) -> None:
    (first, reference), *_ = fits.items()
    for name, fit in fits.items():
        model = about(fit)["model"]
        if model != about(reference)["model"]:
            raise InputError(f"{first!r} and {name!r} are fits of different models. Compare one model's variants.")
        if model and not all(map(np.array_equal, *map(registry.hooks(model).outcomes, (fit, reference)))):
            raise InputError(f"{first!r} and {name!r} were fitted to different outcomes. Fit both to the same rows.")
        if model and (reason := registry.hooks(model).incomparable(fit, held_out)):
            raise InputError(f"{name!r} cannot be compared: {reason}")


def _table(scores: dict[str, pd.DataFrame]) -> pd.DataFrame:
    elpd = pd.DataFrame({name: score["elpd"] for name, score in scores.items()})
    if any(len(score) != len(elpd) for score in scores.values()):
        raise InputError("The fits have different numbers of observations. Fit all of them to the same rows.")
    gaps = elpd.sub(elpd[elpd.sum(skipna=False).idxmax()], axis=0)
    table = pd.DataFrame(
        {
            "elpd": elpd.sum(skipna=False),
            "se": elpd.std() * np.sqrt(len(elpd)),
            "elpd_diff": gaps.sum(skipna=False),
            "diff_se": gaps.std() * np.sqrt(len(gaps)),
        }
    )
    for column in ("p_loo", "unreliable", "observations"):
        table[column] = [score[column].sum() for score in scores.values()]
    return table.sort_values("elpd", ascending=False).rename_axis("fit")


@in_64_bits
def compare(
    fits: Mapping[str, xr.DataTree],
    data: Any = None,
    *,
    method: str | None = None,
    model: Callable | Mapping[str, Callable] | None = None,
) -> pd.DataFrame:
    """Rank fits of the same outcomes by expected log predictive density, best first.

    `method="loo"` leaves each observation out by Pareto-smoothed importance sampling, and counts the
    `unreliable` ones. `method="holdout"` scores `data`, rows that no fit has seen.
    `model` is needed only for models of your own: one function, or a dict with the same keys as `fits`.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError('Give two or more fits by name: zoo.compare({"first": fit, "second": other_fit}).')
    method = method or ("loo" if data is None else "holdout")
    if method not in _METHODS:
        raise InputError(f"There is no method {method!r}. {choose_from(method, _METHODS)}")
    if (method == "holdout") != (data is not None):
        raise InputError('method="holdout" scores the rows given as data=, and method="loo" takes none.')
    _check_comparable(fits, method == "holdout")
    scores = {
        name: _by_household(fit, data, model.get(name) if isinstance(model, Mapping) else model)
        for name, fit in fits.items()
    }
    table = _table(scores)
    table["converged"] = [not problems_of(fits[name]) for name in table.index]
    if table["unreliable"].any():
        message = "Pareto k is too high for some observations (see `unreliable`). Compare on held-out rows instead."
        warnings.warn(message, FitWarning, stacklevel=3)
    return (table if method == "loo" else table.drop(columns=["p_loo", "unreliable"])).assign(method=method)
