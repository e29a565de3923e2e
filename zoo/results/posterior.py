"""Computing with a fit's draws, keeping `chain` and `draw`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from zoo.backend.programs import as_program, on_every_core
from zoo.errors import check_whole
from zoo.results.contents import about

SAMPLE = ("chain", "draw")
THINNED = "household_posterior"  # the group of the households' own sites, if they hold fewer draws
UNADJUSTED = "unadjusted_posterior"  # the group of the sampler's own draws of the population, in a survey's fit
KEPT_DRAW = "kept_draw"  # their dimension, while they share a Dataset with the rest


def _about_so_many(posterior: xr.Dataset, draws: int | None) -> xr.Dataset:
    if draws is None:
        return posterior
    check_whole("draws", draws, 1)
    step = math.ceil(posterior.sizes["chain"] * posterior.sizes["draw"] / draws)
    return posterior.isel(draw=slice(None, None, step))


def posterior_of(fit: xr.DataTree, draws: int | None = None) -> xr.Dataset:
    """The draws that have every site, thinned evenly to about `draws` over all chains."""
    about(fit)
    posterior = fit["posterior"].to_dataset()
    if THINNED in fit.children:
        posterior, own = xr.align(posterior, fit[THINNED].to_dataset(), join="inner", copy=False)
        posterior = posterior.assign(own.data_vars)
    return _about_so_many(posterior, draws)


def unit_of(fit: xr.DataTree) -> str:
    """The dimension of the sites that each household, member or viewer has for themselves."""
    return about(fit)["unit"]


def population_of(fit: xr.DataTree, draws: int | None = None) -> xr.Dataset:
    """The posterior without those sites."""
    unit = unit_of(fit)
    posterior = _about_so_many(fit["posterior"].to_dataset(), draws)
    return posterior.drop_dims(unit, errors="ignore") or posterior


def with_posterior(fit: xr.DataTree, posterior: xr.Dataset) -> xr.DataTree:
    changed = fit.drop_nodes(THINNED, errors="ignore").copy()
    changed["posterior"] = xr.DataTree(posterior)
    return changed


def as_sampled(fit: xr.DataTree) -> xr.DataTree:
    """With the draws as the sampler left them. Rescaling blends the parameters, and can hide one that mixed badly."""
    if UNADJUSTED not in fit.children:
        return fit
    sampled = fit.copy()
    sampled["posterior"] = xr.DataTree(fit["posterior"].to_dataset().assign(fit[UNADJUSTED].data_vars))
    return sampled


def with_draws(posterior: xr.Dataset, variables: Mapping[str, tuple], **coords: Any) -> xr.Dataset:
    """A Dataset from {name: (dimensions after chain and draw, values)}."""
    named = {name: ((*SAMPLE, *dims), values) for name, (dims, values) in variables.items()}
    return xr.Dataset(named, {dim: posterior[dim].values for dim in SAMPLE} | coords)


def map_draws(function: Callable[[dict[str, Any]], Any], posterior: Mapping[Any, Any]) -> Any:
    """Apply a JAX function of one draw's sites to every draw. Sites and results have chain and draw first."""
    posterior = posterior.transpose(*SAMPLE, ...) if isinstance(posterior, xr.Dataset) else posterior
    sites = {str(name): np.asarray(site) for name, site in posterior.items()}
    chains = [dict(zip(sites, values, strict=True)) for values in zip(*sites.values(), strict=True)]
    # lax.map and not vmap: memory stays at one draw's, and a lax.cond still runs only one branch.
    program = as_program(lambda chain: jax.lax.map(function, chain), chains[0])
    results = on_every_core(lambda chain: jax.device_get(program(chain)), chains)
    return jax.tree.map(lambda *parts: np.stack(parts), *results)
