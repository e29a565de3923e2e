"""Answers that need the model estimated again: the paper's bootstrap, and its specifications A to D."""

import warnings
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from threadpoolctl import threadpool_limits

from zoo.adoption import kernel
from zoo.adoption.data import Data, build
from zoo.adoption.model import model
from zoo.adoption.selection import household_log_prob, rule_in
from zoo.backend.precision import in_64_bits
from zoo.backend.programs import as_program, on_every_core
from zoo.errors import FitWarning, InputError, check_whole
from zoo.priors.sets import Priors
from zoo.results.contents import check_model, data_of
from zoo.results.draws import SAMPLE, posterior_of
from zoo.sampling.starts import descend
from zoo.tables import Record
from zoo.workflow.fit import fit as fit_model


@in_64_bits
def bootstrap(fit: xr.DataTree, *, resamples: int = 50, seed: int = 0) -> xr.Dataset:
    """Both steps of the paper's estimator on resamples of households, along the dimension `resample`.

    Each is a maximum of the likelihood without priors, though values that the fit fixed stay fixed
    and the correlation stays within about 0.99 of zero.
    Their spread includes the kernel step's error. The paper takes 50 resamples.
    """
    check_model(fit, "adoption")
    check_whole("resamples", resamples, 2)
    if rule_in(fit) != "kernel":
        raise InputError('The bootstrap is for fits with selection="kernel". This posterior needs no correction.')
    data, posterior = data_of(fit), posterior_of(fit)
    size = len(data.households)
    weights = data.weight * np.random.default_rng(seed).multinomial(size, np.full(size, 1 / size), resamples)
    estimates = kernel.share_with_no_adopter(data, data, data.record.encodings["bandwidth"], weights)

    # The search moves in coordinates that the posterior makes round, and in which fixed values cannot move.
    utility, effect, rho = (posterior[name].values for name in ("utility", "effect", "correlation"))
    # Without a prior the likelihood can rise all the way to a correlation of -1, where it is not defined.
    reach = max(0.99, (1 + np.abs(rho).max()) / 2)
    draws = np.concatenate([utility, effect, np.arctanh(rho / reach)[..., None]], axis=-1).reshape(rho.size, -1)
    centre = draws.mean(axis=0)
    factor = np.transpose(np.linalg.qr(draws - centre, mode="r")) / np.sqrt(len(draws))

    def sites_at(moved: Any) -> dict[str, Array]:
        own, cross, angle = jnp.split(centre + factor @ moved, [utility.shape[-1], len(centre) - 1])
        return {"utility": own, "effect": cross, "correlation": reach * jnp.tanh(angle[0])}

    def loss(moved: Array, weight: Any, estimate: Any) -> Array:
        resample = replace(data, weight=weight, kernel_estimate=estimate)
        return -household_log_prob(resample, sites_at(moved), "kernel").sum()

    start = np.zeros(len(centre))
    program = as_program(jax.value_and_grad(loss), start, weights[0], estimates[0])
    program(start, weights[0], estimates[0])  # compiled here, once
    with threadpool_limits(1):
        optima = on_every_core(
            lambda at: descend(lambda x: program(x, weights[at], estimates[at]), start), range(resamples)
        )
    # The truncation puts kinks in the likelihood, where a line search may stop; running out of steps is worse.
    settled = np.array([np.isfinite(optimum.fun) and optimum.status != 1 for optimum in optima])
    if not settled.all():
        warnings.warn(f"{np.sum(~settled)} resamples found no maximum: see `settled`.", FitWarning, stacklevel=3)
    found = [sites_at(optimum.x) for optimum in optima]
    variables = {
        name: (("resample", *posterior[name].dims[2:]), np.stack([f[name] for f in found])) for name in found[0]
    }
    return xr.Dataset(variables | {"settled": ("resample", settled)}, posterior.drop_vars(SAMPLE).coords)


def specifications(data: Data, **settings: Any) -> dict[str, xr.DataTree]:
    """Fit the paper's four specifications (Table 4), ready for `zoo.compare`. Keywords go to `zoo.fit`.

    A has no effect, B a constant one, and C the effect as `data` was read. D is C with each slope whose 90%
    interval covers zero fixed at zero; having been chosen on these data, it scores a little too well.
    C and D are left out where they would repeat another.
    """

    def with_effect(effect: str | None) -> Data:
        return build(data.table, Record({}, data.record.settings | {"effect": effect}))

    chosen = Priors("adoption", settings.pop("priors", None)).specs

    def fitted(rows: Data, fixed: dict[str, float]) -> xr.DataTree:
        terms = [f"effect[{term}]" for term in rows.designs["effect"].terms] if "effect" in rows.designs else []
        priors = {key: spec for key, spec in chosen.items() if not key.startswith("effect[") or key in terms}
        return fit_model(model, rows, priors=Priors("adoption", priors | fixed), **settings)

    fits = {"A": fitted(with_effect(None), {}), "B": fitted(with_effect("1"), {})}
    full = fits["B"]
    if "effect" in data.designs and len(data.designs["effect"].terms) > 1:
        full = fits["C"] = fitted(data, {})
    unclear: dict[str, float] = {}
    for site in ("utility", "effect"):
        low, high = posterior_of(full)[site].quantile([0.05, 0.95], SAMPLE)
        terms = posterior_of(full)[f"{site}_term"].values[1:]
        unclear |= {f"{site}[{term}]": 0.0 for term in terms[((low < 0) & (high > 0)).values[1:]]}
    if unclear:
        fits["D"] = fitted(data if "C" in fits else with_effect("1"), unclear)
    return fits
