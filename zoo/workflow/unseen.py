"""How likely whole households are that a fit has not seen, with their own parameters integrated out.

For each draw of the population, each household gets one importance draw from near its posterior. If the
population is not normal, the household's latent variable is first drawn from its prior.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import logsumexp

from zoo.backend.declarations import at_sites, listening, rerun
from zoo.backend.programs import as_program, on_every_core
from zoo.errors import InputError, listing
from zoo.hierarchical.effects import NOISE, WEIGHTING, latents_from
from zoo.results.contents import about, data_of, record_of, table_groups
from zoo.results.posterior import SAMPLE, population_of, posterior_of, unit_of, with_posterior
from zoo.sampling.quadratics import Approximations, Spread, times
from zoo.sampling.target import Target
from zoo.spec import ModelSpec
from zoo.tables import Key, Record, find_labels
from zoo.workflow.new_households import from_noise
from zoo.workflow.own_model import household_labels, spec_of
from zoo.workflow.predictive import pointwise
from zoo.workflow.refitting import Fitted, declarations_of, declared_spec
from zoo.workflow.reweighting import pareto_limit, smoothed

_DRAWS = 2000
_STEP_LIMITS = (0.1, 0.2, 0.3, 0.5, 0.7, *[1.0] * 8)
_RATES = (*[0.6] * 9, 0.4, 0.3, 0.2, 0.2)


def _households(data: Any, spec: ModelSpec) -> tuple[Key, np.ndarray]:
    """The column that names them, and its labels. `data` may be the `Record` of a zoo model's."""
    if spec.household is None:
        raise InputError(
            "The model does not say whose each row is. Name that column with zoo.ModelSpec(household=...)."
        )
    if not isinstance(record := getattr(data, "record", data), Record):
        return spec.household, pd.unique(household_labels(data, spec.household))
    name = record.settings[str(spec.household)]
    return name, pd.unique(np.asarray(max((rows for rows in record.tables.values() if name in rows), key=len)[name]))


def fitted_households(fit: xr.DataTree, rows: Any, model: Callable | None = None) -> np.ndarray:
    """Those of these rows that the fit has seen."""
    spec = declared_spec(fit, model, rows)
    unit = unit_of(fit)
    data = data_of(fit, rows, spec=spec)
    if spec.household is None and unit in posterior_of(fit).dims:
        known = posterior_of(fit)[unit].values
        new = declarations_of(Fitted.of(fit, model, data).bound()).coords.get(unit, known)
    else:
        fitted = record_of(fit) if "data" in about(fit) else data_of(fit, spec=spec)
        new, known = (_households(source, spec)[1] for source in (data, fitted))
    return new[find_labels(new, known) >= 0]


def split_households(fit: xr.DataTree, share: float, spec: ModelSpec) -> tuple[Any, Any]:
    """The fitted data without a `share` of its households, evenly spread, and with those alone."""
    data = record_of(fit) if "data" in about(fit) else data_of(fit, spec=spec)
    name, labels = _households(data, spec)
    held: Any = labels[np.diff(np.floor(np.arange(len(labels) + 1) * share)) > 0] if 0 < share < 1 else []
    if len(held) < 2:
        raise InputError(f"A share of {share!r} holds out fewer than two households. Give a larger one, below 1.")

    def rows_of(table: Any, is_held: bool) -> Any:
        chosen = pd.Series(household_labels(table, name)).isin(held).to_numpy() == is_held
        if isinstance(table, Mapping):
            return {
                key: values[chosen] if np.shape(values)[:1] == chosen.shape else values for key, values in table.items()
            }
        return table[chosen].reset_index(drop=True)

    def part(is_held: bool) -> Any:
        if not isinstance(data, Record):
            return rows_of(data, is_held)
        tables = {key: rows_of(table, is_held) for key, table in data.tables.items() if name in table}
        return data_of(fit.assign({key: xr.DataTree(group) for key, group in table_groups(tables).items()}), spec=spec)

    return part(False), part(True)


def _importance_draws(target: Target, population: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Standard effects (draw, household, parameter), the seeds of the latent variables, and the log weights."""
    shape = target.shapes[NOISE]
    rng = np.random.default_rng(0)
    plate = target.declared.plates[0]
    size = shape[0] * shape[1]
    count = shape[2]
    typical = {str(name): site.mean(SAMPLE).values for name, site in population.items()}
    draws = {str(name): site.values.reshape(-1, *site.shape[2:]) for name, site in population.items()}
    seeds = np.random.default_rng(1).integers(2**62, size=(len(next(iter(draws.values()))), count))

    def root_of(scale: Any, factor: Any) -> Any:
        root = scale[..., None] * np.eye(size) if factor is None else factor
        return root + 1e-9 * np.eye(size)  # a scale may be fixed at zero

    def overall(sites: dict[str, Any]) -> tuple:
        """A normal that spans the population, and the matrix that takes its effects to the model's noise."""
        state = rerun(target.model, sites)[1].plates[0]
        if state.components is None:
            return state.mean, root_of(state.scale, state.factor), np.eye(size)
        to_noise = state.components.overall_root()
        return state.mean, root_of(None, state.scale[..., None] * to_noise), to_noise

    def normal_at(sites: dict[str, Any], seeds: Array) -> tuple:
        state = rerun(target.model, sites)[1].plates[0]
        if state.components is None:
            return state[:3]
        return state.normal(*state.components.given(latents_from(state.components, seeds)))

    usual, usual_root, to_noise = jax.device_get(as_program(overall, typical)(typical))

    def gradient(effects: Array) -> Array:
        """Of the unweighted log-likelihood. Of the other sites, only those that are hidden depend on the effects."""

        def log_likelihood(effects: Array) -> Array:
            model = at_sites(target.model, typical | {NOISE: (to_noise @ effects[:, 0].T).reshape(shape)})
            with listening():
                return log_density(handlers.block(model, hide=[NOISE, WEIGHTING]), (), {}, {})[0]

        return jax.grad(log_likelihood)(effects) / (1 if plate.weights is None else plate.weights[:, None, None])

    quadratics = Approximations.flat(np.zeros((count, 1, size)))
    slope = as_program(gradient, quadratics.centre)
    normal = as_program(normal_at, typical, seeds[0])
    for limit, rate in zip(_STEP_LIMITS, _RATES, strict=True):
        quadratics = quadratics.improved(
            slope.at_each, Spread(0 * quadratics.centre, limit**2 * np.eye(size)[None]), rate, rng
        )
    curvature = quadratics.curvature[:, 0]
    centre = quadratics.centre[:, 0]
    to_typical = np.linalg.inv(usual_root)
    tails = stats.multivariate_t(np.zeros(size), df=2 * size + 4, seed=rng)
    standard = tails.rvs(seeds.size).reshape(*seeds.shape, size)

    def one(draw: int) -> tuple[np.ndarray, np.ndarray]:
        """The quadratic was fitted in the typical population, and is carried over to this one."""
        mean, scale, factor = jax.device_get(
            normal({name: values[draw] for name, values in draws.items()}, seeds[draw])
        )
        stretch = to_typical @ root_of(scale, factor)
        shift = times(to_typical, mean - usual)
        root = np.linalg.inv(np.linalg.cholesky(np.eye(size) + stretch.mT @ curvature @ stretch))
        pull = times(stretch.mT, centre + times(curvature, centre - shift))
        effects = times(root.mT, times(root, pull) + standard[draw])
        log_volume = np.log(np.diagonal(root, 0, -2, -1)).sum(axis=-1)
        return effects, stats.norm.logpdf(effects).sum(axis=-1) - tails.logpdf(standard[draw]) + log_volume

    effects, log_weights = zip(*on_every_core(one, range(len(seeds))), strict=True)
    return np.array(effects), seeds, np.array(log_weights)


def _as_if_fitted(fit: xr.DataTree, data: Any, model: Callable | None) -> tuple[xr.DataTree, dict[Any, np.ndarray]]:
    """The fit with importance draws of these households as its own, and each one's log weights."""
    population = population_of(fit, _DRAWS)
    unit = unit_of(fit)
    names = [str(name) for name, site in posterior_of(fit).items() if unit in site.dims]
    if not names:
        return with_posterior(fit, population), {}
    target = Target.of(Fitted.of(fit, model, data).bound())
    if len(target.declared.plates) != 1:
        raise InputError('method="households" needs one plate of zoo.households. Use method="holdout" or "loo".')
    effects, seeds, log_weights = _importance_draws(target, population)
    own = from_noise(target.model, target.declared, population, names, effects, seeds)
    labels = target.declared.plates[0].labels
    return with_posterior(fit, population.assign(own.data_vars)), dict(zip(labels, log_weights.T, strict=True))


def unseen_scores(fit: xr.DataTree, rows: Any, model: Callable | None = None, **terms: str) -> pd.DataFrame:
    """For each household, the log of its predictive density, and whether that is `unreliable`."""
    if len(seen := fitted_households(fit, rows, model)):
        problem = f"The fit has seen {len(seen):,} of these households ({listing(seen, 5)})."
        raise InputError(f'{problem} Leave them out, or score their new rows with method="holdout".')
    spec = spec_of(fit, model, rows)
    scored, log_weights = _as_if_fitted(fit, data_of(fit, rows, spec=spec), model)
    logs: dict[Any, np.ndarray] = {}
    counts: Counter = Counter()
    of_households = dict(enumerate(log_weights.values()))
    for part in pointwise(scored, rows, spec, needs_households=True, **terms):
        by_household = pd.Series(part.cells).groupby(part.labels[part.unit].values, sort=False)
        places = find_labels(np.array([label for label, _ in by_household]), np.array(list(log_weights)))
        for (label, cells), place in zip(by_household, places, strict=True):
            so_far = logs.get(label, of_households[place] if log_weights else 0)
            logs[label] = so_far + part.values[..., cells.to_numpy()].sum(axis=-1).ravel()
            counts[label] += len(cells)
    scores = [
        (
            logsumexp(log_ratios) - np.log(len(log_ratios)),
            0.0,
            not smoothed(log_ratios).pareto_k <= pareto_limit(len(log_ratios)),
            counts[label],
        )
        for label, log_ratios in logs.items()
    ]
    return pd.DataFrame(scores, list(logs), ["elpd", "p_loo", "unreliable", "observations"])
