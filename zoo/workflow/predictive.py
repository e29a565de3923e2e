"""What a fit says about observations: how likely the ones seen were, and what others would be."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from zoo.backend.precision import in_64_bits
from zoo.errors import InputError, check_whole, choose_from
from zoo.results import registry
from zoo.results.contents import about, data_of
from zoo.results.draws import SAMPLE, Pointwise, posterior_of, with_draws, with_posterior
from zoo.workflow import own_model

_ROUNDING = 1e-12
MOST_OUTCOMES = 25_000_000


def pointwise(fit: xr.DataTree, data: Any, model: Callable | None, **terms: str) -> Iterator[Pointwise]:
    """The log-likelihood of the fitted or of other observations, a chunk at a time."""
    if name := about(fit)["model"]:
        yield from registry.hooks(name).log_likelihood(fit, data_of(fit, data), **terms)
        return
    for site in own_model.log_likelihood(fit, data, model).values():
        values = site.values.reshape(*site.shape[:2], -1)
        cells = np.arange(values.shape[-1])
        yield Pointwise(values, cells, xr.Dataset(coords={"household": cells}))


def _without_ties(values: np.ndarray) -> np.ndarray:
    """An outcome that is certain scores 0 in every draw, and ArviZ's Pareto fit fails on ties.

    Scores that are within rounding error of 0 are spread over that error.
    """
    certain = np.abs(values) < _ROUNDING
    values[certain] = -_ROUNDING * np.random.default_rng(0).random(certain.sum())
    return values


@in_64_bits
def log_likelihood(fit: xr.DataTree, data: Any = None, *, model: Callable | None = None) -> xr.DataTree:
    """Add the pointwise `log_likelihood` group that `az.loo` needs, and return the fit.

    With `data` (held-out rows: a table, a file, or what `read` returned), the fit is left alone and
    a copy gets the group. `model` is needed only for a model of your own.
    """
    name = about(fit)["model"]
    if name:
        chunks = list(pointwise(fit, data, None))
        (dim,) = chunks[0].labels.dims
        labels = xr.concat([chunk.labels for chunk in chunks], dim)
        values, filled = np.empty((*chunks[0].values.shape[:2], labels.sizes[dim])), 0
        for chunk in chunks:
            values[..., filled : filled + len(chunk.cells)] = _without_ties(chunk.values)[..., chunk.cells]
            filled += len(chunk.cells)
        outcome = next(iter(fit["observed_data"].data_vars))
        group = with_draws(posterior_of(fit), {str(outcome): ([dim], values)}).assign_coords(labels.coords)
    else:
        group = own_model.log_likelihood(fit, data, model)
    scored = fit if data is None else fit.copy()
    scored["log_likelihood"] = xr.DataTree(group.transpose(*SAMPLE, ...))
    return scored


@in_64_bits
def predict(
    fit: xr.DataTree,
    data: Any = None,
    *,
    seed: int = 0,
    draws: int | None = None,
    model: Callable | None = None,
    **options: Any,
) -> xr.Dataset:
    """Outcomes for the fitted rows or for `data`, for about `draws` of the posterior's draws.

    By default that is all of them, thinned only as far as keeps the result within 25 million outcomes.
    `data` is a table, a file, or what `read` returned, and need not hold outcomes.
    `model` is needed only for a model of your own. Other keywords are the model's, such as the baskets' `budget`.
    """
    check_whole("seed", seed, 0)
    name = about(fit)["model"]
    known = list(inspect.signature(registry.hooks(name).replicate).parameters)[3:] if name else []
    for option in options.keys() - known:
        raise InputError(f"There is no option {option!r}. {choose_from(option, [*known, 'seed', 'draws', 'model'])}")
    rows = data_of(fit, data, outcomes=False) if name else data
    if draws is None and name:
        draws = max(1, MOST_OUTCOMES // len(rows))
    thinned = with_posterior(fit, posterior_of(fit, draws))
    if not name:
        return own_model.replicate(thinned, rows, model, seed)
    return registry.hooks(name).replicate(thinned, rows, seed, **options)
