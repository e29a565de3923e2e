"""Answers that need the model estimated again: the paper's bootstrap, and its specifications A to D."""

import warnings
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from threadpoolctl import threadpool_limits

from zoo.adoption.data.checked import Data
from zoo.adoption.data.reading import build
from zoo.adoption.density import kernel
from zoo.adoption.density.mapping import under_rule
from zoo.adoption.density.selection import rule_in
from zoo.adoption.likelihood import log_likelihood
from zoo.adoption.model import model
from zoo.backend.precision import in_64_bits
from zoo.backend.programs import as_program, on_every_core
from zoo.errors import FitWarning, InputError, check_whole
from zoo.priors.sets import Priors
from zoo.results.contents import check_model, data_of
from zoo.results.posterior import SAMPLE, posterior_of
from zoo.sampling.starts import descend
from zoo.workflow.fit import fit as fit_model


def _unidentified_effect(posterior: xr.Dataset, apparent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A posterior draw of the effect for each resample, moved by its share of the change in the apparent effect."""
    pooled = posterior.stack(sample=SAMPLE).transpose("sample", ...)
    drawn = pooled.isel(sample=rng.integers(pooled.sizes["sample"], size=len(apparent)))
    change = drawn["influence_share"].values[:, None] * (apparent - drawn["apparent_effect"].values)
    is_free = np.ptp(pooled["effect"].values, axis=0) > 0
    return drawn["effect"].values + is_free * change


@in_64_bits
def bootstrap(fit: xr.DataTree, *, resamples: int = 50, seed: int = 0) -> xr.Dataset:
    """Repeat both steps of the paper's kernel estimator on resamples of the households, or of any clusters.

    The posterior under `selection="kernel"` ignores the error of the first step, and the spread of these estimates
    includes it. Each is a maximum of the likelihood without priors. The bandwidth and any values that the fit fixed
    stay as they were, and the correlation stays within about 0.99 of zero. With nothing excluded, the default
    model's likelihood has only the apparent effect, so each resample takes the effect's share from a posterior draw.

    Parameters
    ----------
    fit
        A fit of `adoption.model` with an effect and `selection="kernel"`.
    resamples
        The number of resamples, at least 2. The paper takes 50.
    seed
        The seed of the resampling.

    Returns
    -------
    xr.Dataset
        The estimates, in the same units as the posterior.

        - `utility` (resample, utility_term) and `effect` (resample, effect_term): the coefficients. So are `sorting`
          and `apparent_effect`, if the fit has them.
        - `correlation` (resample): that of the members' shocks.
        - `settled` (resample): whether the search found a maximum. If any did not, there is a `FitWarning`.
    """
    check_model(fit, "adoption")
    check_whole("resamples", resamples, 2)
    if rule_in(fit) != "kernel":
        raise InputError('The bootstrap is for fits with selection="kernel". This posterior needs no correction.')
    data = data_of(fit)
    if data.utility is not None:
        raise InputError("The bootstrap has no priors, which an extension may need. Fit with another selection=.")
    posterior = posterior_of(fit)
    units = pd.factorize(data.households if data.clusters is None else data.clusters)[0]
    size = units.max() + 1
    rng = np.random.default_rng(seed)
    weights = data.weight * rng.multinomial(size, np.full(size, 1 / size), resamples)[:, units]
    estimates = kernel.share_with_no_adopter(data, data, data.record.encodings["bandwidth"], weights)

    # The search moves in coordinates that the posterior makes round, and in which fixed values cannot move.
    names = [name for name in ("utility", "sorting", "apparent_effect", "effect") if name in posterior]
    coefficients = [posterior[name].values for name in names]
    ends = np.cumsum([values.shape[-1] for values in coefficients])
    rho = posterior["correlation"].values
    # Without a prior the likelihood can rise all the way to a correlation of -1, where it is not defined.
    reach = max(0.99, (1 + np.abs(rho).max()) / 2)
    draws = np.concatenate([*coefficients, np.arctanh(rho / reach)[..., None]], axis=-1).reshape(rho.size, -1)
    centre = draws.mean(axis=0)
    factor = np.transpose(np.linalg.qr(draws - centre, mode="r")) / np.sqrt(len(draws))

    def sites_at(moved: Any) -> dict[str, Array]:
        *slopes, angle = jnp.split(centre + factor @ moved, ends)
        return dict(zip(names, slopes, strict=True)) | {"correlation": reach * jnp.tanh(angle[0])}

    def loss(moved: Array, weight: Any, estimate: Any) -> Array:
        resample = replace(data, kernel_estimate=estimate)
        return -weight @ under_rule(log_likelihood, resample, sites_at(moved), "kernel")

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
    replicates = [sites_at(optimum.x) for optimum in optima]
    variables = {
        name: (("resample", *posterior[name].dims[2:]), np.stack([f[name] for f in replicates]))
        for name in replicates[0]
    }
    if "apparent_effect" in posterior and not data.excluded:
        variables["effect"] = (
            variables["effect"][0],
            _unidentified_effect(posterior, variables["apparent_effect"][1], rng),
        )
    return xr.Dataset(variables | {"settled": ("resample", settled)}, posterior.drop_vars(SAMPLE).coords)


def specifications(data: Data, **settings: Any) -> dict[str, xr.DataTree]:
    """Fit the paper's four specifications (Table 4), ready for `zoo.compare`.

    A has no effect, B a constant one, and C the effect with which `data` was read. D is C with each slope of the
    utility or the effect fixed at zero if its 90% interval covers zero. Since D is chosen on these same data, it scores
    a little too well. With `role=`, B has one effect for each role.

    Under the default specification the fits differ in their apparent effect, which is all that prediction can judge.
    That B predicts better than A is then no evidence of influence: read the `effect` of B for that.

    Parameters
    ----------
    data
        What `adoption.read` returned.
    **settings
        Keywords for `zoo.fit`, used in every fit. A prior on a term of the effect applies where that term exists.

    Returns
    -------
    dict[str, xr.DataTree]
        The fits under the keys `"A"` to `"D"`. C is left out if its effect has no covariates, and D then starts from B.
        D is left out if no slope's interval covers zero.

    Examples
    --------
    >>> comparison = zoo.compare(adoption.specifications(data, seed=1))
    """

    def with_effect(effect: str | None) -> Data:
        return build(data.table, data.record.afresh(effect=effect))

    further = settings["extension"].priors if settings.get("extension") else None
    chosen = Priors("adoption", settings.pop("priors", None), further).specs

    def fitted(rows: Data, fixed: dict[str, float]) -> xr.DataTree:
        terms = rows.designs["effect"].terms if "effect" in rows.designs else ()
        absent = [
            key
            for key in chosen
            if key.startswith(("effect[", "apparent_effect[")) and key.partition("[")[2][:-1] not in terms
        ]
        priors = {key: spec for key, spec in chosen.items() if key not in absent}
        return fit_model(model, rows, priors=Priors("adoption", priors | fixed, further), **settings)

    constant = with_effect("1")
    fits = {"A": fitted(with_effect(None), {}), "B": fitted(constant, {})}
    full = fits["B"]
    if "effect" in data.designs and len(data.designs["effect"].terms) > len(constant.designs["effect"].terms):
        full = fits["C"] = fitted(data, {})
    unclear: dict[str, float] = {}
    posterior = posterior_of(full)
    effects = [site for site in ("apparent_effect", "effect") if site in posterior]
    for sites in (["utility"], effects):  # a slope is judged in the first of these sites, and fixed in all
        low, high = posterior[sites[0]].quantile([0.05, 0.95], SAMPLE)
        terms = posterior[f"{sites[-1]}_term"].values[1:][((low < 0) & (high > 0)).values[1:]]
        unclear |= {f"{site}[{term}]": 0.0 for site in sites for term in terms}
    if unclear:
        fits["D"] = fitted(data if "C" in fits else constant, unclear)
    return fits
