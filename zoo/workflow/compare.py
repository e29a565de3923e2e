"""Which fit predicts best, with standard errors clustered by household."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from zoo.errors import FitWarning, InputError, choose_from
from zoo.inference import registry
from zoo.inference.contents import about, data_of
from zoo.inference.draws import Pointwise
from zoo.inference.fitting import sample
from zoo.inference.precision import in_64_bits
from zoo.inference.priors import Priors
from zoo.workflow.diagnose import problems_of
from zoo.workflow.predictive import pointwise

_METHODS = ("loo", "holdout", "in_sample")


def _by_household(chunks: Iterator[Pointwise], leave_out: bool) -> pd.DataFrame:
    """Each household's expected log predictive density. Only one chunk's draws are in memory at a time."""
    scores = []
    for chunk in chunks:
        draws = chunk.values.shape[0] * chunk.values.shape[1]
        density = logsumexp(chunk.values, axis=(0, 1)) - np.log(draws)
        elpd, shape = density, np.zeros(len(density))
        if leave_out:
            elpd = np.log(draws) - logsumexp(-chunk.values, axis=(0, 1))
            varies = np.ptp(chunk.values, axis=(0, 1)) > 0.1  # weights within a tenth of each other have no tail
            if varies.any():
                elpd[varies], shape[varies], _ = array_stats.loo(chunk.values[..., varies], chain_axis=0, draw_axis=1)
        unreliable = ~(shape <= min(0.7, 1 - 1 / np.log10(draws)))
        cells = pd.DataFrame({"elpd": elpd, "p_loo": density - elpd, "unreliable": unreliable, "observations": 1})
        scores.append(cells.iloc[chunk.cells].groupby(chunk.households, sort=False).sum(skipna=False))
    return pd.concat(scores).groupby(level=0, sort=False).sum(skipna=False)


def _shared_hooks(fits: Mapping[str, xr.DataTree]) -> ModuleType | None:
    """The hooks of the one zoo model that all are fits of, to the same outcomes; None for the user's own."""
    (first, reference), *_ = fits.items()
    model = about(reference)["model"]
    hooks = registry.hooks(model) if model else None
    for name, fit in fits.items():
        if about(fit)["model"] != model:
            raise InputError(f"{first!r} and {name!r} are fits of different models. Compare one model's variants.")
        if hooks and not all(map(np.array_equal, hooks.outcomes(fit), hooks.outcomes(reference))):
            raise InputError(f"{first!r} and {name!r} were fitted to different outcomes. Fit both to the same rows.")
    return hooks


def _without_final_occasions(fit: xr.DataTree, share: float, progress: bool) -> tuple[xr.DataTree, Any]:
    """The same fit made again on each household's earlier occasions, and the rest of them."""
    facts = about(fit)
    earlier, later = registry.hooks(facts["model"]).hold_out(data_of(fit), share)
    model, priors = registry.package(facts["model"]).model, Priors(facts["model"], facts["priors"])
    return sample(
        model, earlier, priors, facts["options"], seed=facts["seed"], progress=progress, **facts["asked"]
    ), later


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
    holdout: float = 0.1,
    progress: bool = True,
    model: Callable | Mapping[str, Callable] | None = None,
) -> pd.DataFrame:
    """Rank fits of the same outcomes by expected log predictive density, best first.

    `method="holdout"` scores `data`, rows that no fit has seen. It is the default for a model with memory,
    where without `data` each fit is made again without the final `holdout` share of each household's occasions.
    `method="loo"`, the default otherwise, leaves each observation out by Pareto-smoothed importance sampling
    and counts the `unreliable` ones. With memory it is approximate: what is left out is also the next row's input.
    `method="in_sample"` scores the fitted rows, which flatters the more flexible model.
    `model` is needed only for models of your own: one function, or a dict with the same keys as `fits`.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError('Give two or more fits by name: zoo.compare({"first": fit, "second": other_fit}).')
    hooks = _shared_hooks(fits)
    has_memory = hasattr(hooks, "hold_out")
    method = method or ("holdout" if has_memory or data is not None else "loo")
    if method not in _METHODS:
        raise InputError(f"There is no method {method!r}. {choose_from(method, _METHODS)}")
    if method != "holdout" and data is not None:
        raise InputError(f'method={method!r} scores the fitted rows. Leave out data=, or use method="holdout".')
    if method == "holdout" and data is None and not has_memory:
        raise InputError('method="holdout" needs rows that no fit has seen. Give them as data=.')
    terms = hooks.contest(fits, method, data) if hooks else {}

    scores, converged = {}, {}
    for name, fit in fits.items():
        rows = data
        if method == "holdout" and data is None:
            fit, rows = _without_final_occasions(fit, holdout, progress)
        chunks = pointwise(fit, rows, model.get(name) if isinstance(model, Mapping) else model, **terms)
        scores[name], converged[name] = _by_household(chunks, method == "loo"), not problems_of(fit)
    table = _table(scores).assign(converged=pd.Series(converged))
    if table["unreliable"].any():
        message = "Pareto k is too high for some observations (see `unreliable`). Compare on held-out rows instead."
        warnings.warn(message, FitWarning, stacklevel=3)
    if method != "loo":
        table = table.drop(columns=["p_loo", "unreliable"])
    return table.assign(method="loo (approximate)" if has_memory and method == "loo" else method, **terms)
