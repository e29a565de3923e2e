"""Which fit predicts best, with standard errors clustered by household."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, InputError, choose_from
from zoo.results import shipped
from zoo.results.contents import about, data_of, observed_of, tables_of
from zoo.results.posterior import posterior_of, unit_of
from zoo.spec import ModelSpec, Pointwise
from zoo.workflow.diagnose import problems_of
from zoo.workflow.own_model import spec_of
from zoo.workflow.predictive import pointwise
from zoo.workflow.refitting import Fitted
from zoo.workflow.reweighting import pareto_limit
from zoo.workflow.unseen import fitted_households, split_households, unseen_scores

_METHODS = ("loo", "holdout", "households", "in_sample")
_LEAST_DRAWS = 25  # for the tail of Pareto smoothing
_LEAST_HOUSEHOLDS = 10  # for a standard error


def _totals(scores: pd.DataFrame, households: Any) -> pd.DataFrame:
    """A score that is not a number makes its household's total none either."""
    return scores.groupby(households, sort=False).sum().mask(scores.isna().groupby(households, sort=False).any())


def _by_household(chunks: Iterator[Pointwise], leave_out: bool) -> pd.DataFrame:
    """Each household's expected log predictive density. Only one chunk's draws are in memory at a time."""
    scores = []
    for chunk in chunks:
        draws = chunk.values.shape[0] * chunk.values.shape[1]
        density = logsumexp(chunk.values, axis=(0, 1)) - np.log(draws)
        elpd = density
        shape = np.zeros(len(density))
        if leave_out and draws < _LEAST_DRAWS:
            problem = f'method="loo" needs {_LEAST_DRAWS} draws or more, and a fit has {draws} that hold every site.'
            raise InputError(f"{problem} Fit again with more draws=, or with a smaller thin_households=.")
        if leave_out:
            elpd = np.log(draws) - logsumexp(-chunk.values, axis=(0, 1))
            varies = np.ptp(chunk.values, axis=(0, 1)) > 0.1  # weights within a tenth of each other have no tail
            if varies.any():
                elpd[varies], shape[varies], _ = array_stats.loo(chunk.values[..., varies], chain_axis=0, draw_axis=1)
        unreliable = ~(shape <= pareto_limit(draws))
        cells = pd.DataFrame({"elpd": elpd, "p_loo": density - elpd, "unreliable": unreliable, "observations": 1})
        scores.append(_totals(cells.iloc[chunk.cells], chunk.labels[chunk.unit].values))
    joined = pd.concat(scores)
    return _totals(joined, joined.index)


def _own_arrays(fit: xr.DataTree) -> dict[str, np.ndarray]:
    if "constant_data" in fit.children:
        return {str(name): values.values for name, values in fit["constant_data"].data_vars.items()}
    return {str(name): np.asarray(values) for table in tables_of(fit).values() for name, values in table.items()}


def _outcomes(fit: xr.DataTree, spec: Any, afresh: bool) -> dict[str, np.ndarray]:
    """All that must be equal in two fits, as far as both have it."""
    if spec.observed_data is None:
        return _own_arrays(fit)
    observed = spec.observed_data(data_of(fit, spec=spec)) if afresh else observed_of(fit)
    names = [*observed, *({str(spec.household)} & observed.coords.keys())]
    return {"outcomes": np.array(list(observed))} | {name: observed[name].values for name in names}


def _check_alike(fits: Mapping[str, xr.DataTree], specs: Mapping[str, ModelSpec]) -> None:
    first, *others = fits
    # Two releases may have stored the same outcomes along different dimensions.
    afresh = len({frozenset(observed_of(fit).dims) for fit in fits.values()}) > 1
    theirs = _outcomes(fits[first], specs[first], afresh)
    for name in others:
        ours = _outcomes(fits[name], specs[name], afresh)
        for key in sorted(ours.keys() & theirs.keys()):
            if not xr.DataArray(ours[key]).equals(xr.DataArray(theirs[key])):
                what = "outcomes" if specs[name].observed_data else repr(key)
                raise InputError(f"{first!r} and {name!r} were fitted to different {what}. Fit both to the same rows.")


def _is_not_normal(fit: xr.DataTree) -> bool:
    return about(fit).get("population", "normal") != "normal"


def _method(
    fits: Mapping[str, xr.DataTree], models: Mapping[str, Any], spec: ModelSpec, data: Any, method: str | None
) -> str:
    has_memory = spec.hold_out is not None
    if method is None and data is None and spec.household and any(map(_is_not_normal, fits.values())):
        method = "households"  # a fitted household's own data hides the population's shape
    elif method is None and data is None:
        method = spec.compared_by or ("holdout" if has_memory else "loo")
    elif method is None:
        name = next((name for name, fit in fits.items() if unit_of(fit) in posterior_of(fit).dims), None)
        are_new = name is not None and not len(fitted_households(fits[name], data, models[name]))
        method = "households" if are_new else "holdout"
    if method not in _METHODS:
        raise InputError(f"There is no method {method!r}. {choose_from(method, _METHODS)}")
    if method in ("loo", "in_sample") and data is not None:
        raise InputError(f'method={method!r} scores the fitted rows. Leave out data=, or use method="holdout".')
    if method == "holdout" and data is None and not has_memory:
        raise InputError('method="holdout" needs rows that no fit has seen. Give them as data=.')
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
    if len(elpd) < _LEAST_HOUSEHOLDS:
        table[["se", "diff_se"]] = np.nan
        problem = f"Standard errors come from the differences between households, and {len(elpd)} are too few."
        warnings.warn(
            f"{problem} The ranking may be chance. Compare on {_LEAST_HOUSEHOLDS} or more.", FitWarning, stacklevel=5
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
    """Rank fits of the same outcomes by their expected log predictive density (elpd), best first.

    Parameters
    ----------
    fits
        Two or more fits, by name.
    data
        Rows that no fit has seen.
    method
        "loo" leaves each observation out, by Pareto-smoothed importance sampling. In a model with memory that is
        approximate, since what is left out is also the next row's input.

        "holdout" scores `data`. Without `data`, a model with memory is fitted again without each household's last
        occasions, and scored on those.

        "households" scores whole households that no fit has seen, with their own parameters integrated out. They
        are those of `data`, or else each fit is made again without some.

        "in_sample" scores the fitted rows, which flatters the more flexible model.

        With `data` the default is "households" if all its households are new, and otherwise "holdout". Without it
        the default is "households" for audience or if any fit's population is not normal, "holdout" for a model with
        memory, and otherwise "loo".
    holdout
        The share of occasions, or of households, that a refit leaves out.
    progress
        Whether a refit shows its progress.
    model
        For models of your own, one function, or a dict of them with the same keys as `fits`.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, with its `elpd` and its distance from the best, `elpd_diff`. Their standard errors, `se` and
        `diff_se`, are clustered by household. `unreliable` counts the observations or households whose Pareto k is too
        high, and `converged` is the verdict on the fit that was scored.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError('Give two or more fits by name: zoo.compare({"first": fit, "second": other_fit}).')
    return ranked(fits, data, method, holdout, progress, model)


def ranked(
    fits: Mapping[str, xr.DataTree],
    data: Any,
    method: str | None,
    holdout: float,
    progress: bool,
    model: Callable | Mapping[str, Callable] | None,
) -> pd.DataFrame:
    """As `compare`, for one fit or more."""
    kinds = {about(fit)["model"] if about(fit)["model"] in shipped.NAMES else None: name for name, fit in fits.items()}
    if len(kinds) > 1:
        first, second, *_ = kinds.values()
        raise InputError(f"{first!r} and {second!r} are fits of different models. Compare one model's variants.")
    models = {name: model.get(name) if isinstance(model, Mapping) else model for name in fits}
    specs = {name: spec_of(fit, models[name], data) for name, fit in fits.items()}
    _check_alike(fits, specs)
    spec: Any = max(
        specs.values(), key=lambda candidate: candidate.hold_out is not None
    )  # one with memory decides for all
    method = _method(fits, models, spec, data, method)
    terms = (spec.comparison and spec.comparison(fits, method, data)) or {}
    scores = {}
    converged = {}
    for name, fit in fits.items():
        rows = data
        own = specs[name]
        if method in ("holdout", "households") and data is None:
            if method == "holdout":
                kept, rows = spec.hold_out(data_of(fit, spec=own), holdout)
            else:
                kept, rows = split_households(fit, holdout, own)
            fit = Fitted.of(fit, models[name], kept).again(progress=progress)
        if method == "households":
            scores[name] = unseen_scores(fit, rows, models[name], **terms)
        else:
            scores[name] = _by_household(pointwise(fit, rows, own, **terms), method == "loo")
        converged[name] = not problems_of(fit)
    table = _table(scores).assign(converged=pd.Series(converged))
    if table["unreliable"].any():
        remedy = "Compare on held-out rows instead." if method == "loo" else "Their scores are rough: fit more draws."
        whose = "observations" if method == "loo" else "households"
        warnings.warn(f"Pareto k is too high for some {whose} (see `unreliable`). {remedy}", FitWarning, stacklevel=4)
    table = table.drop(columns={"loo": [], "households": ["p_loo"]}.get(method, ["p_loo", "unreliable"]))
    return table.assign(method="loo (approximate)" if spec.hold_out and method == "loo" else method, **terms)
