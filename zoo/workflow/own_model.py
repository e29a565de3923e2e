"""What stands in for each field that a model's `ModelSpec` leaves out."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr
from numpyro import handlers

from zoo.backend.declarations import Declarations, declared, listening
from zoo.errors import InputError, choose_from
from zoo.hierarchical.effects import NOISE
from zoo.results.contents import observed_of
from zoo.results.groups import labelled, observed_sites, outcome_sites
from zoo.results.posterior import SAMPLE, map_draws, posterior_of, unit_of, with_posterior
from zoo.spec import ModelSpec, Statistics
from zoo.tables import Key
from zoo.tables.identifiers import row_labels
from zoo.workflow.new_households import for_households
from zoo.workflow.refitting import Fitted, declared_spec

# Hidden sites, whose reported ones a fit holds.
_BEHIND_A_POPULATION = (NOISE, "_correlation_", "_shared_correlation_", "_covariance_", "_segment_", "_market_noise")
_MOST_SHARES = 10


def column(data: Any, name: str, role: str) -> np.ndarray:
    known = list(data) if isinstance(data, Mapping | pd.DataFrame) else []
    if name not in known:
        raise InputError(f"The data has no column {name!r}, for {role}. {choose_from(name, known)}")
    return np.asarray(data[name])


def household_labels(data: Any, key: Key) -> np.ndarray:
    """Each row's. One column's are as it has them, which is how the model gave them to its plate."""
    columns = {name: column(data, name, "the households") for name in ([key] if isinstance(key, str) else key)}
    return columns[key] if isinstance(key, str) else row_labels(columns, key)


def _drawn(sites: dict[str, Any], outcomes: list[str], site: dict[str, Any]) -> Any:
    """Deterministic sites of the user's are computed again, since they may depend on the data."""
    name = site["name"]
    if site["type"] == "deterministic" and name in declared().drawn:
        return sites.get(name)
    if site["type"] != "sample" or site["is_observed"] or name in outcomes or name.startswith(_BEHIND_A_POPULATION):
        return None
    if name not in sites:
        problem = f"The fit holds no draws of {name!r}, so the model cannot be run again on them."
        raise InputError(f"{problem} Is it the model that was fitted? A name that begins with _ is not kept.")
    return sites[name]


def _at_outcomes(model: Callable, evaluate: Callable, fit: xr.DataTree, data: Any, seed: int = 0) -> xr.Dataset:
    """`evaluate(site, key)` for each observed site, in each draw."""
    bound = Fitted.of(fit, model, data).bound()
    posterior = posterior_of(fit)
    seeds = np.random.default_rng(seed).integers(2**62, size=[posterior.sizes[dim] for dim in SAMPLE])
    outcomes = list(map(str, observed_of(fit)))

    def one_draw(sites: dict[str, Any]) -> dict[str, Any]:
        key, outcome_key = jax.random.split(jax.random.key(sites["_seed"]))
        known = handlers.substitute(handlers.seed(bound, key), substitute_fn=functools.partial(_drawn, sites, outcomes))
        observed = outcome_sites(handlers.trace(known).get_trace(), heard, outcomes)
        return {
            name: evaluate(site, jax.random.fold_in(outcome_key, at))
            for at, (name, site) in enumerate(observed.items())
        }

    with listening() as heard:
        values = map_draws(one_draw, posterior.assign(_seed=(SAMPLE, seeds)))
    return labelled(values, heard)


def _log_density(site: dict[str, Any], key: jax.Array) -> jax.Array:
    if not site["is_observed"]:
        raise InputError(f"These rows hold no {site['name']!r}, so they cannot be scored. Add their outcomes.")
    log_prob = site["fn"].log_prob(site["value"])
    if declared().plates and not log_prob.ndim:
        problem = f"The factor {site['name']!r} is one number for all households."
        raise InputError(
            f"{problem} Give a value for each observation, there or as log_likelihood= in a zoo.ModelSpec."
        )
    weights = declared().plates[0].weights if declared().plates else None
    is_factor_in_plate = site["infer"].get("is_auxiliary") and site["cond_indep_stack"]
    if weights is not None and is_factor_in_plate and site["scale"] is None:  # it has been multiplied by them
        return log_prob / weights
    return log_prob


def _outcome(site: dict[str, Any], key: jax.Array) -> jax.Array:
    if site["infer"].get("is_auxiliary"):
        problem = f"{site['name']!r} is a factor, which has no outcomes to draw."
        raise InputError(f"{problem} Use sample(obs=...), or give simulate= in a zoo.ModelSpec.")
    shape = np.shape(site["value"])[: np.ndim(site["value"]) - site["fn"].event_dim]
    try:
        return site["fn"].expand(np.broadcast_shapes(shape, site["fn"].batch_shape)).sample(key)
    except NotImplementedError as error:
        raise InputError(f"{site['name']!r} cannot be drawn. Give simulate= in a zoo.ModelSpec.") from error


def _expected(site: dict[str, Any], key: jax.Array) -> jax.Array:
    """A choice has the chance of each alternative, along a last axis. An outcome without a known mean is drawn."""
    drawn = _outcome(site, key)
    distribution = site["fn"]
    while isinstance(distribution, dist.ExpandedDistribution | dist.MaskedDistribution):
        distribution = distribution.base_dist
    if isinstance(distribution, dist.CategoricalLogits | dist.CategoricalProbs):
        return jnp.broadcast_to(distribution.probs, (*drawn.shape, distribution.probs.shape[-1]))
    try:
        return jnp.broadcast_to(distribution.mean, drawn.shape)
    except NotImplementedError:
        return drawn


def _for_their_households(function: Callable, model: Callable, spec: ModelSpec) -> Callable:
    """A specification's function, given the households of its data, and with labels on its result."""

    @functools.wraps(function)
    def wrapped(fit: xr.DataTree, data: Any, *seed: int, **options: Any) -> Any:
        posterior = for_households(fit, posterior_of(fit), data, seed[0] if seed else 0, model, spec)
        result = function(with_posterior(fit, posterior), data, *seed, **options)
        if isinstance(result, np.ndarray | jax.Array | xr.DataArray):
            raise InputError("A ModelSpec's function gave a bare array. Name its outcome, as {'choice': array}.")
        if not isinstance(result, Mapping):
            return result
        if isinstance(result, xr.Dataset) and set(SAMPLE) <= set(result.indexes):  # it may have left some draws out
            return result.transpose(*SAMPLE, ...)
        if any(np.shape(values)[:2] != tuple(posterior.sizes[dim] for dim in SAMPLE) for values in result.values()):
            raise InputError("A ModelSpec's function gave an array whose first axes are not chain and draw. Keep both.")
        if not isinstance(result, xr.Dataset):
            result = labelled({name: np.asarray(values) for name, values in result.items()}, Declarations())
        return result.assign_coords({dim: posterior[dim] for dim in SAMPLE})

    return wrapped


def _with_columns(data: Any, draw: xr.Dataset) -> Any:
    new = {str(name): outcome.values for name, outcome in draw.items()}
    for name in new:
        column(data, name, "the simulated outcome to replace, and the ModelSpec has no with_outcomes=")
    return data.assign(**new) if isinstance(data, pd.DataFrame) else {**data, **new}


def spec_of(fit: xr.DataTree, model: Callable | None, data: Any = None) -> ModelSpec:
    """The specification of a fit's model, with `log_likelihood`, `simulate`, `expect` and `with_outcomes` filled in."""
    spec = declared_spec(fit, model, data)
    model = Fitted.of(fit, model, is_read=True).model
    simulate = spec.simulate or (lambda fit, data, seed: _at_outcomes(model, _outcome, fit, data, seed))
    expect = spec.expect or spec.simulate or (lambda fit, data, seed: _at_outcomes(model, _expected, fit, data, seed))
    score = spec.log_likelihood or (lambda fit, data: _at_outcomes(model, _log_density, fit, data))
    return replace(
        spec,
        log_likelihood=_for_their_households(score, model, spec),
        simulate=_for_their_households(simulate, model, spec),
        expect=_for_their_households(expect, model, spec),
        simulate_as_fitted=spec.simulate_as_fitted and _for_their_households(spec.simulate_as_fitted, model, spec),
        with_outcomes=spec.with_outcomes or _with_columns,
    )


def observed_like(simulated: xr.Dataset, fit: xr.DataTree, model: Callable | None, data: Any) -> xr.Dataset:
    """The real outcomes, from the model's observed sites or else from the columns of their names."""
    sites = observed_sites(Fitted.of(fit, model, data).bound())
    one = simulated.isel(chain=0, draw=0, drop=True)
    return one.copy(
        data={
            name: sites[name].values if name in sites else column(data, str(name), "the observed outcome")
            for name in one
        }
    )


def households_of(site: xr.DataArray, fit: xr.DataTree, spec: ModelSpec, data: Any) -> np.ndarray | None:
    """The household of each entry of a site without chain and draw, in order, if the model says."""
    if site.dims[:1] == (unit := unit_of(fit),):
        labels = site[unit].values
    elif spec.household is not None:
        labels = household_labels(data, spec.household)
    else:
        return None
    if site.shape[:1] != labels.shape:
        problem = f"{site.name!r} has the shape {site.shape}, and the data names {len(labels):,} rows' households."
        raise InputError(f"{problem} Give it the rows as its first axis.")
    return labels.repeat(site.size // len(labels))


def usual_statistics(outcomes: xr.Dataset, observed: xr.Dataset, households: dict[Any, Any]) -> Statistics:
    """An outcome with a few whole values gets their shares, and any other its mean, SD and share of zeros."""
    overall = {}
    by_household = dict[str, np.ndarray]()
    for name, site in outcomes.items():
        values = site.values.ravel()
        seen = np.unique(observed[name])
        measures = {f"{name}: mean": values}
        if len(seen) <= _MOST_SHARES and np.all(seen == np.round(seen)):
            measures = {f"{name}: share of {value:g}": values == value for value in seen[len(seen) == 2 :]}
        else:
            overall[f"{name}: SD"] = float(values.std())
            overall |= {f"{name}: share of 0": float(np.mean(values == 0))} if 0 in seen else {}
        overall |= {label: float(measure.mean()) for label, measure in measures.items()}
        if (codes := households[name]) is not None:
            by_household |= {
                label: np.bincount(codes, measure) / np.bincount(codes) for label, measure in measures.items()
            }
    return overall, by_household
