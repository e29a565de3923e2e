"""How likely whole households are that a fit has not seen, with their own parameters integrated out.

For each draw of the population, each household gets one importance draw from near its posterior.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from scipy import stats
from scipy.special import logsumexp

from zoo.backend.declarations import rerun
from zoo.backend.programs import as_program, on_every_core
from zoo.errors import InputError, listing
from zoo.hierarchical.hierarchy import NOISE
from zoo.results import registry
from zoo.results.contents import about, data_of, record_of
from zoo.results.draws import SAMPLE, map_draws, population_of, posterior_of, unit_of, with_posterior
from zoo.sampling.problem import labelled
from zoo.sampling.quadratics import Approximations, Spread
from zoo.sampling.target import Target
from zoo.tables import Record, find_labels
from zoo.workflow.predictive import pointwise
from zoo.workflow.refitting import Fitted
from zoo.workflow.reweighting import pareto_limit, smoothed

_DRAWS = 2000
_LEASH = (0.1, 0.2, 0.3, 0.5, 0.7, *[1.0] * 8)
_RATES = (*[0.6] * 9, 0.4, 0.3, 0.2, 0.2)


def _households(fit: xr.DataTree, record: Record) -> tuple[str, np.ndarray]:
    """The column that names them, and its labels."""
    column = record.settings[getattr(registry.hooks(about(fit)["model"]), "HOUSEHOLD", "household")]
    rows = max((table for table in record.tables.values() if column in table), key=len)
    return column, pd.unique(np.asarray(rows[column]))


def fitted_households(fit: xr.DataTree, rows: Any) -> np.ndarray:
    """Those of these rows that the fit has seen."""
    new, known = (_households(fit, record)[1] for record in (data_of(fit, rows).record, record_of(fit)))
    return new[find_labels(new, known) >= 0]


def split_households(fit: xr.DataTree, share: float) -> tuple[Any, Any]:
    """The fitted data without a `share` of its households, evenly spread, and with those alone."""
    record = record_of(fit)
    column, labels = _households(fit, record)
    held: Any = labels[np.diff(np.floor(np.arange(len(labels) + 1) * share)) > 0] if 0 < share < 1 else []
    if len(held) < 2:
        raise InputError(f"A share of {share!r} holds out fewer than two households. Give a larger one, below 1.")

    def part(is_held: bool) -> Any:
        own = {name: rows[rows[column].isin(held) == is_held] for name, rows in record.tables.items() if column in rows}
        tables = record.tables | {name: rows.reset_index(drop=True) for name, rows in own.items()}
        return registry.hooks(about(fit)["model"]).restore(replace(record, tables=tables))

    return part(False), part(True)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _importance_draws(target: Target, population: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Standard effects (draw, household, parameter), and the logs of their weights."""
    shape, rng = target.shapes[NOISE], np.random.default_rng(0)
    size, count = shape[0] * shape[1], shape[2]
    typical = {str(name): site.mean(SAMPLE).values for name, site in population.items()}

    def log_likelihood(effects: Array) -> Array:
        trace, _ = rerun(target.model, typical | {NOISE: effects[:, 0].T.reshape(shape)}, likelihood=True)
        return trace["households"]["fn"].log_factor

    found = Approximations.flat(np.zeros((count, 1, size)))
    slope = as_program(jax.grad(log_likelihood), found.centre)
    for leash, rate in zip(_LEASH, _RATES, strict=True):
        found = found.improved(slope.at_each, Spread(0 * found.centre, leash**2 * np.eye(size)[None]), rate, rng)
    curvature, centre = found.curvature[:, 0], found.centre[:, 0]

    def spread_at(sites: dict[str, Any]) -> tuple:
        mean, scale, factor, *_ = rerun(target.model, sites)[1].hierarchies[0]
        return mean, scale if factor is None else factor

    def root_of(spread: np.ndarray) -> np.ndarray:
        root = spread if target.declared.hierarchies[0].factor is not None else spread[..., None] * np.eye(size)
        return root + 1e-9 * np.eye(size)  # a scale may be fixed at zero

    means, spreads = (each.reshape(-1, *each.shape[2:]) for each in map_draws(spread_at, population))
    usual, spread = jax.device_get(as_program(spread_at, typical)(typical))
    to_typical, tails = np.linalg.inv(root_of(spread)), stats.multivariate_t(np.zeros(size), df=2 * size + 4, seed=rng)
    standard = tails.rvs(len(means) * count).reshape(len(means), count, size)

    def one(draw: int) -> tuple[np.ndarray, np.ndarray]:
        """The quadratic was fitted in the typical population, and is carried over to this one."""
        stretch, shift = to_typical @ root_of(spreads[draw]), _times(to_typical, means[draw] - usual)
        root = np.linalg.inv(np.linalg.cholesky(np.eye(size) + stretch.mT @ curvature @ stretch))
        pull = _times(stretch.mT, centre + _times(curvature, centre - shift))
        effects = _times(root.mT, _times(root, pull) + standard[draw])
        log_volume = np.log(np.diagonal(root, 0, -2, -1)).sum(axis=-1)
        return effects, stats.norm.logpdf(effects).sum(axis=-1) - tails.logpdf(standard[draw]) + log_volume

    effects, log_weights = zip(*on_every_core(one, range(len(means))), strict=True)
    return np.array(effects), np.array(log_weights)


def _as_if_fitted(fit: xr.DataTree, rows: Any) -> tuple[xr.DataTree, dict[Any, np.ndarray]]:
    """The fit with importance draws of these households as its own, and each one's log weights."""
    population, unit = population_of(fit, _DRAWS), unit_of(fit)
    names = [str(name) for name, site in posterior_of(fit).items() if unit in site.dims]
    if not names:
        return with_posterior(fit, population), {}
    target = Target.of(Fitted.of(fit, data=data_of(fit, rows)).bound())
    effects, log_weights = _importance_draws(target, population)
    noise = effects.mT.reshape(*(population.sizes[dim] for dim in SAMPLE), *target.shapes[NOISE])

    def own_sites(sites: dict[str, Any]) -> dict[str, Any]:
        trace = rerun(target.model, sites)[0]
        return {name: trace[name]["value"] for name in names}

    values = map_draws(own_sites, population.assign({NOISE: ((*SAMPLE, "_step", "_cluster", "_household"), noise)}))
    own = labelled(values, target.declared).assign_coords({dim: population[dim] for dim in SAMPLE})
    labels = target.declared.coords.get("household", target.declared.coords[unit])
    return with_posterior(fit, population.assign(own.data_vars)), dict(zip(labels, log_weights.T, strict=True))


def unseen_scores(fit: xr.DataTree, rows: Any, **terms: str) -> pd.DataFrame:
    """For each household, the log of its predictive density, and whether that is `unreliable`."""
    if len(seen := fitted_households(fit, rows)):
        problem = f"The fit has seen {len(seen):,} of these households ({listing(seen, 5)})."
        raise InputError(f'{problem} Leave them out, or score their new rows with method="holdout".')
    (scored, log_weights), scores = _as_if_fitted(fit, rows), {}
    for chunk in pointwise(scored, rows, None, **terms):
        for label, cells in pd.Series(chunk.cells).groupby(chunk.households, sort=False):
            logs = chunk.values[..., cells.to_numpy()].sum(axis=-1).ravel() + (log_weights[label] if log_weights else 0)
            unreliable = not smoothed(logs).pareto_k <= pareto_limit(len(logs))
            scores[label] = logsumexp(logs) - np.log(len(logs)), 0.0, unreliable, len(cells)
    return pd.DataFrame(scores.values(), list(scores), ["elpd", "p_loo", "unreliable", "observations"])
