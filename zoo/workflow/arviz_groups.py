"""The further groups that ArviZ's predictive plots, prior plots and sensitivity checks need."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from zoo.backend.precision import in_64_bits
from zoo.errors import check_whole
from zoo.priors.specs import is_unsaved
from zoo.results.contents import about, data_of, observed_of
from zoo.results.groups import log_priors
from zoo.results.posterior import SAMPLE, population_of, posterior_of, with_posterior
from zoo.sampling.problem import Problem, from_prior
from zoo.workflow.own_model import observed_like, spec_of
from zoo.workflow.predictive import MOST_OUTCOMES, each_draw, simulated_parts
from zoo.workflow.refitting import Fitted


def _compact(values: np.ndarray) -> np.ndarray:
    return values.astype(np.int16) if values.dtype == np.int64 and np.abs(values).max() < 2**15 else values


def _add_outcomes(fit: xr.DataTree, group: str, source: xr.DataTree, model: Callable | None, seed: int) -> xr.DataTree:
    """Outcomes from the draws of `source`, in the form of the observed ones, which are written again beside them."""
    spec: Any = spec_of(fit, model)
    data = data_of(fit, spec=spec)

    def as_observed(outcomes: xr.Dataset) -> xr.Dataset:
        by_draw = [
            {name: _compact(site.values) for name, site in spec.observed_data(spec.with_outcomes(data, draw)).items()}
            for draw in each_draw(outcomes)
        ]
        shape = [outcomes.sizes[dim] for dim in SAMPLE]
        variables = {}
        for name, site in observed.items():
            variables[name] = (
                (*SAMPLE, *site.dims),
                np.reshape([outcome[name] for outcome in by_draw], (*shape, *site.shape)),
            )
        return xr.Dataset(variables, {dim: outcomes[dim].values for dim in SAMPLE})

    parts = simulated_parts(source, spec, data, seed)
    if spec.observed_data:
        observed = spec.observed_data(data)
        simulated = xr.concat(map(as_observed, parts), "draw").assign_coords(observed.coords)
    else:
        simulated = xr.concat(parts, "draw")
        observed = observed_like(simulated, fit, model, data)
    if spec.constant_data:  # an earlier release may have kept some labels only with the observed data
        fit["constant_data"] = xr.DataTree(spec.constant_data(data))
    fit["observed_data"] = xr.DataTree(observed)
    fit[group] = xr.DataTree(simulated)
    return fit


@in_64_bits
def posterior_predictive(
    fit: xr.DataTree, *, draws: int | None = None, seed: int = 0, model: Callable | None = None
) -> xr.DataTree:
    """Add the `posterior_predictive` group, under the names and dimensions of `observed_data`.

    ArviZ's predictive plots need it, and its `loo_pit` also needs `zoo.log_likelihood`. That takes one outcome for
    each observation, so choose one in baskets with `fit.sel(product=...)`, and in audience with `fit.sel(period=...)`.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.
    draws
        About how many posterior draws to use, over all chains. By default that is all of them, as `loo_pit` needs,
        thinned only as far as keeps the group within 250 million outcomes.
    seed
        The same seed gives the same outcomes.
    model
        The model, if it is your own.

    Returns
    -------
    xarray.DataTree
        The fit, with the group.
    """
    check_whole("seed", seed, 0)
    if draws is None:
        size = sum(site.size for site in observed_of(fit).values())
        draws = max(1, 10 * MOST_OUTCOMES // max(1, size))
    return _add_outcomes(fit, "posterior_predictive", with_posterior(fit, posterior_of(fit, draws)), model, seed)


@in_64_bits
def prior_predictive(
    fit: xr.DataTree, *, draws: int = 500, seed: int = 0, model: Callable | None = None
) -> xr.DataTree:
    """Add the groups `prior` and `prior_predictive`, the second under the names and dimensions of `observed_data`.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.
    draws
        The number of draws from the prior.
    seed
        The same seed gives the same draws.
    model
        The model, if it is your own or has a prior that the fit could not save.

    Returns
    -------
    xarray.DataTree
        The fit, with both groups.
    """
    check_whole("draws", draws, 1)
    check_whole("seed", seed, 0)
    prior = from_prior(Problem.of(*Fitted.of(fit, model).in_full()), draws, seed)
    _add_outcomes(fit, "prior_predictive", prior, model, seed)
    fit["prior"] = xr.DataTree(prior["posterior"].to_dataset())
    return fit


@in_64_bits
def log_prior(fit: xr.DataTree, *, model: Callable | None = None) -> xr.DataTree:
    """Add the `log_prior` group that ArviZ's `psense` needs.

    It has the log prior density of each of the population's sites, up to a constant. The households' own are left
    out, since their distribution is part of the model. A fit with a prior that it could not save has the group already.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.
    model
        The model, if it is your own.

    Returns
    -------
    xarray.DataTree
        The fit, with the group.
    """
    if not any(map(is_unsaved, about(fit)["priors"].values())):
        fit["log_prior"] = xr.DataTree(log_priors(Fitted.of(fit, model).bound(), population_of(fit)))
    return fit
