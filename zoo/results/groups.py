"""The groups of a fit that come from running its model."""

from collections.abc import Callable, Collection
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from zoo.backend.declarations import Declarations, feasible_trace, listening, rerun
from zoo.backend.programs import as_program
from zoo.results.posterior import map_draws, with_draws


def labelled(values: dict[str, np.ndarray], declared: Declarations) -> xr.Dataset:
    """Arrays whose first axes are chain and draw, under the labels that the model declared."""
    variables = {}
    for name, value in values.items():
        dims = [*declared.dims.get(name, [])]
        dims += [f"{name}_dim_{axis}" for axis in range(len(dims), value.ndim - 2)]
        variables[name] = (["chain", "draw", *dims][: value.ndim], value)
    draws = xr.Dataset(variables, declared.groupings)
    return draws.assign_coords({dim: declared.coords.get(str(dim), np.arange(n)) for dim, n in draws.sizes.items()})


def outcome_sites(trace: dict[str, Any], declared: Declarations, also: Collection[str] = ()) -> dict[str, Any]:
    """The observed sites and factors, and `also` these."""
    return {
        name: site
        for name, site in trace.items()
        if site["type"] == "sample" and (site["is_observed"] or name in also)
        if not name.startswith("_") and name not in declared.log_priors
    }


def observed_sites(model: Callable[[], object]) -> xr.Dataset:
    """The outcomes that a model observes with `numpyro.sample(..., obs=)`."""

    def values(key: Array) -> dict[str, Array]:
        sites = outcome_sites(feasible_trace(model, key), declared)
        outcomes = {name: site for name, site in sites.items() if not site["infer"].get("is_auxiliary")}
        return {name: jnp.asarray(site["value"]) for name, site in outcomes.items()}

    with listening(likelihood=False) as declared:
        program = as_program(values, key := np.zeros(2, np.uint32))
    observed = labelled({name: np.asarray(values)[None, None] for name, values in program(key).items()}, declared)
    return observed.squeeze(["chain", "draw"], drop=True) if observed else xr.Dataset()


def log_priors(model: Callable[[], object], population: xr.Dataset) -> xr.Dataset:
    """The log prior density of each of the population's sites, at each draw."""

    def at(sites: dict[str, Any]) -> dict[str, Array]:
        trace, declared = rerun(model, sites)
        sampled = (name for name in sites if name in trace and trace[name]["type"] == "sample")
        plain = {name: trace[name]["fn"].log_prob(sites[name]).sum() for name in sampled}
        return plain | {name: density() for name, density in declared.log_priors.items()}

    return with_draws(population, {name: ([], values) for name, values in map_draws(at, population).items()})
