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

from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, InputError, choose_from
from zoo.results import registry
from zoo.results.contents import about, data_of, tables_of
from zoo.results.draws import Pointwise, posterior_of, unit_of
from zoo.workflow.diagnose import problems_of
from zoo.workflow.predictive import pointwise
from zoo.workflow.refitting import Fitted
from zoo.workflow.reweighting import pareto_limit
from zoo.workflow.unseen import fitted_households, split_households, unseen_scores

_METHODS = ("loo", "holdout", "households", "in_sample")


def _totals(scores: pd.DataFrame, households: Any) -> pd.DataFrame:
    """A score that is not a number makes its household's total none either."""
    return scores.groupby(households, sort=False).sum().mask(scores.isna().groupby(households, sort=False).any())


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
        unreliable = ~(shape <= pareto_limit(draws))
        cells = pd.DataFrame({"elpd": elpd, "p_loo": density - elpd, "unreliable": unreliable, "observations": 1})
        scores.append(_totals(cells.iloc[chunk.cells], chunk.households))
    joined = pd.concat(scores)
    return _totals(joined, joined.index)


def _own_arrays(fit: xr.DataTree) -> dict[str, np.ndarray]:
    if "constant_data" in fit.children:
        return {str(name): each.values for name, each in fit["constant_data"].data_vars.items()}
    return {str(name): np.asarray(each) for table in tables_of(fit).values() for name, each in table.items()}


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
        ours, theirs = ({}, {}) if hooks else map(_own_arrays, (fit, reference))
        for key in ours.keys() & theirs.keys():
            if not xr.DataArray(ours[key]).equals(xr.DataArray(theirs[key])):
                raise InputError(f"{first!r} and {name!r} were fitted to different {key!r}. Fit both to the same data.")
    return hooks


def _method(fits: Mapping[str, xr.DataTree], hooks: ModuleType | None, data: Any, method: str | None) -> str:
    has_memory = hasattr(hooks, "hold_out")
    if method is None and data is None:
        method = getattr(hooks, "COMPARED_BY", "holdout" if has_memory else "loo")
    elif method is None:
        hierarchical = [fit for fit in fits.values() if hooks and unit_of(fit) in posterior_of(fit).dims]
        method = "households" if hierarchical and not len(fitted_households(hierarchical[0], data)) else "holdout"
    if method not in _METHODS:
        raise InputError(f"There is no method {method!r}. {choose_from(method, _METHODS)}")
    if method in ("loo", "in_sample") and data is not None:
        raise InputError(f'method={method!r} scores the fitted rows. Leave out data=, or use method="holdout".')
    if method == "holdout" and data is None and not has_memory:
        raise InputError('method="holdout" needs rows that no fit has seen. Give them as data=.')
    if method == "households" and not hooks:
        raise InputError('method="households" is for the zoo\'s models. Use method="holdout" or "loo".')
    return method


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
    `method="households"` scores whole households that no fit has seen, their own parameters integrated out: those
    of `data`, or else a `holdout` share, without which each fit is made again.
    `method="loo"`, the default otherwise, leaves each observation out by Pareto-smoothed importance sampling
    and counts the `unreliable` ones. With memory it is approximate: what is left out is also the next row's input.
    `method="in_sample"` scores the fitted rows, which flatters the more flexible model.
    `model` is needed only for models of your own: one function, or a dict with the same keys as `fits`.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError('Give two or more fits by name: zoo.compare({"first": fit, "second": other_fit}).')
    hooks: Any = _shared_hooks(fits)
    method = _method(fits, hooks, data, method)
    terms = hooks.contest(fits, method, data) if hooks else {}

    scores, converged = {}, {}
    for name, fit in fits.items():
        rows = data
        if method in ("holdout", "households") and data is None:
            kept, rows = (
                hooks.hold_out(data_of(fit), holdout) if method == "holdout" else split_households(fit, holdout)
            )
            fit = Fitted.of(fit, data=kept).again(progress=progress)
        if method == "households":
            scores[name] = unseen_scores(fit, rows, **terms)
        else:
            chunks = pointwise(fit, rows, model.get(name) if isinstance(model, Mapping) else model, **terms)
            scores[name] = _by_household(chunks, method == "loo")
        converged[name] = not problems_of(fit)
    table = _table(scores).assign(converged=pd.Series(converged))
    if table["unreliable"].any():
        remedy = "Compare on held-out rows instead." if method == "loo" else "Their scores are rough: fit more draws."
        whose = "observations" if method == "loo" else "households"
        warnings.warn(f"Pareto k is too high for some {whose} (see `unreliable`). {remedy}", FitWarning, stacklevel=3)
    table = table.drop(columns={"loo": [], "households": ["p_loo"]}.get(method, ["p_loo", "unreliable"]))
    return table.assign(
        method="loo (approximate)" if hasattr(hooks, "hold_out") and method == "loo" else method, **terms
    )
