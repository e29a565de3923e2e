"""Scores and outcomes for a user's own model, by running it again on each draw."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
import xarray as xr
from numpyro import handlers

from zoo.backend.declarations import listening
from zoo.errors import InputError
from zoo.results.draws import SAMPLE, map_draws, posterior_of
from zoo.sampling.problem import labelled
from zoo.workflow.refitting import Fitted


def _drawn(sites: dict[str, Any], site: dict[str, Any]) -> Any:
    if site["type"] != "sample" or site["is_observed"]:
        return None
    if site["name"] not in sites:
        raise InputError(
            f"The fit holds no draws of {site['name']!r}, so the model cannot be run again on them. Is it the model "
            "that was fitted? If it calls zoo.hierarchy, compute from the households' sites in fit.posterior."
        )
    return sites[site["name"]]


def _at_observed_sites(
    fit: xr.DataTree, data: Any, model: Callable | None, seed: int, evaluate: Callable[[dict, jax.Array], Any]
) -> xr.Dataset:
    bound, posterior = Fitted.of(fit, model, data).bound(), posterior_of(fit)
    seeds = np.random.default_rng(seed).integers(2**62, size=[posterior.sizes[dim] for dim in SAMPLE])

    def one_draw(sites: dict[str, Any]) -> dict[str, Any]:
        key, outcome_key = jax.random.split(jax.random.key(sites["_seed"]))
        # Other deterministic sites are computed again, since they may depend on the data.
        known = handlers.substitute(handlers.seed(bound, key), substitute_fn=partial(_drawn, sites))
        observed = [
            site
            for name, site in handlers.trace(known).get_trace().items()
            if site["type"] == "sample" and site["is_observed"] and not name.startswith("_")
        ]
        return {site["name"]: evaluate(site, jax.random.fold_in(outcome_key, at)) for at, site in enumerate(observed)}

    with listening() as declared:
        values = map_draws(one_draw, posterior.assign(_seed=(SAMPLE, seeds)))
    return labelled(values, declared).assign_coords({dim: posterior[dim] for dim in SAMPLE})


def log_likelihood(fit: xr.DataTree, data: Any, model: Callable | None) -> xr.Dataset:
    return _at_observed_sites(fit, data, model, 0, lambda site, _: site["fn"].log_prob(site["value"]))


def replicate(fit: xr.DataTree, data: Any, model: Callable | None, seed: int) -> xr.Dataset:
    def outcome(site: dict, key: jax.Array) -> jax.Array:
        if isinstance(site["fn"], dist.Unit):
            raise InputError(f"{site['name']!r} is a factor, which has no outcomes to draw. Use sample(obs=...).")
        shape = np.shape(site["value"])[: np.ndim(site["value"]) - site["fn"].event_dim]
        return site["fn"].expand(np.broadcast_shapes(shape, site["fn"].batch_shape)).sample(key)

    return _at_observed_sites(fit, data, model, seed, outcome)
