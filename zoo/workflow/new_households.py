"""The households' parameters for other data than the fitted: their own if the fit knows them, and else new ones."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import xarray as xr

from zoo.backend.declarations import Declarations, rerun
from zoo.backend.messages import Supply
from zoo.hierarchical.effects import NOISE
from zoo.results.groups import labelled
from zoo.results.posterior import SAMPLE, map_draws, posterior_of, unit_of, with_posterior
from zoo.results.streams import NOBODY, generator_for, stream_names
from zoo.spec import ModelSpec
from zoo.tables import find_labels
from zoo.workflow.refitting import Fitted, declarations_of


def from_noise(
    model: Callable[[], object],
    declared: Declarations,
    population: xr.Dataset,
    names: list[str],
    noise: np.ndarray,
    own_seeds: np.ndarray,
) -> xr.Dataset:
    """The households' sites of these names, from standard normal `noise`, (draw, household, parameter).

    `own_seeds`, (draw, household), decide each one's latent variable if the population is not normal.
    """

    def own_sites(sites: dict[str, Any]) -> dict[str, Any]:
        trace = rerun(Supply(model, household_seeds=sites["_own_seeds"]), sites, jax.random.key(sites["_seed"]))[0]
        return {name: trace[name]["value"] for name in names}

    layout = declared.plates[0].layout
    shaped = noise.mT.reshape(*(population.sizes[dim] for dim in SAMPLE), layout.steps, layout.clusters, -1)
    seeds = np.arange(len(noise)).reshape(shaped.shape[:2])  # for any further sites that the model samples in the plate
    given = {NOISE: ((*SAMPLE, "_step", "_cluster", "_household"), shaped), "_seed": (SAMPLE, seeds)}
    given["_own_seeds"] = (*SAMPLE, "_household"), own_seeds.reshape(*seeds.shape, -1)
    values = map_draws(own_sites, population.assign(given))
    return labelled(values, declared).assign_coords({dim: population[dim] for dim in SAMPLE})


def without_households(fit: xr.DataTree) -> xr.DataTree:
    """The fit as if it knew nobody, so that every household of any data is drawn from the population."""
    posterior = posterior_of(fit)
    unit = unit_of(fit)
    if unit not in posterior.dims:
        return fit
    return with_posterior(fit, posterior.isel({unit: [0]}).assign_coords({unit: [NOBODY]}))


def for_households(
    fit: xr.DataTree, posterior: xr.Dataset, data: Any, seed: int, model: Callable | None, spec: ModelSpec
) -> xr.Dataset:
    """`posterior` with the households of `data` in place of the fitted ones."""
    unit = unit_of(fit)
    if unit not in posterior.dims:
        return posterior
    if spec.draw_households:
        return spec.draw_households(fit, posterior, data, seed)
    bound = Fitted.of(fit, model, data).bound()
    fitted = posterior[unit].values
    declared = None
    if spec.households:  # which saves a run of the model
        labels = spec.households(data).labels
    elif (declared := declarations_of(bound)).plates:
        labels = declared.coords[unit]
    else:
        return posterior
    if np.array_equal(known := find_labels(labels, fitted), np.arange(len(fitted))):
        return posterior
    if (known >= 0).all():
        return posterior.isel({unit: known}).assign_coords({unit: labels})
    declared = declared or declarations_of(bound)
    population = posterior.drop_dims(unit)
    plate = declared.plates[0]
    names = [str(name) for name, site in posterior.items() if unit in site.dims]
    shape = posterior.sizes["chain"] * posterior.sizes["draw"], plate.mean.shape[1]
    streams = [generator_for(seed, name) for name in stream_names(plate.labels, fitted)]
    noise = np.stack([stream.normal(size=shape) for stream in streams], 1)
    own_seeds = np.stack([stream.integers(2**62, size=shape[0]) for stream in streams], 1)
    own = from_noise(bound, declared, population, names, noise, own_seeds)
    for name in names:
        own[name].values[:, :, known >= 0] = posterior[name].values[:, :, known[known >= 0]]
    return population.assign({name: own[name] for name in names})
