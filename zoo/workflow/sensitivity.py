"""`zoo.sensitivity`: which conclusions depend on the prior."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from zoo.backend.declarations import Declarations
from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, InputError, check_number, listing
from zoo.priors.sets import PriorChoice, Priors
from zoo.priors.specs import is_unsaved
from zoo.results import shipped
from zoo.results.contents import has_segments
from zoo.results.groups import log_priors
from zoo.results.posterior import SAMPLE, population_of, posterior_of, with_posterior
from zoo.results.relabelling import labelled_like
from zoo.workflow import reweighting
from zoo.workflow.diagnose import problems_of
from zoo.workflow.figures import is_simulated
from zoo.workflow.power_scaling import UNCLEAR, power_scaling
from zoo.workflow.quantities import (
    Entries,
    Quantities,
    conclusions_of,
    entries_of,
    interval,
    parameters,
    with_own_verdict,
)
from zoo.workflow.refitting import Fitted, declarations_of, declared_spec
from zoo.workflow.sensitivity_result import FITTED, Sensitivity

PriorSets: TypeAlias = "PriorChoice | Sequence[PriorChoice] | Mapping[str, PriorChoice]"
_POWERS = {"weaker": 0.8, "stronger": 1.25}
_MOVES, _NOTICED = 0.5, 0.25  # in the fit's SDs; below the second, an interval's end crosses zero by chance


def _sets(priors: Any, fitted: Fitted) -> dict[str, Fitted]:
    def is_a_set(value: object) -> bool:
        is_table = isinstance(value, Mapping) and not {"distribution", "fixed"} & value.keys()
        return is_table or isinstance(value, str | os.PathLike)

    if not (isinstance(priors, Mapping) and all(map(is_a_set, priors.values()))):
        listed = list(priors) if isinstance(priors, list | tuple) else [priors]
        names = [f"custom {at}" if isinstance(choice, Mapping) else str(choice) for at, choice in enumerate(listed, 1)]
        priors = dict(zip(names, listed, strict=True))
    if FITTED in priors:
        raise InputError(f"{FITTED!r} names the fit's own priors in the result. Give that set another name.")
    return {
        str(name): fitted._replace(
            priors=Priors(fitted.facts["priors"], choice) if isinstance(choice, Mapping) else choice
        )
        for name, choice in priors.items()
    }


def _wide_and_tight(fitted: Fitted) -> dict[str, Fitted]:
    """The model's own two sets, where it has them. A fixed value is part of the model, and stays."""
    own = fitted.facts["priors"]
    sets = {}
    for name in ("wide", "tight") if fitted.facts["model"] in shipped.NAMES and "call" not in fitted.facts else ():
        named = Priors(fitted.facts["model"], name).specs
        sets[name] = {key: spec if "fixed" in spec else named.get(key, spec) for key, spec in own.items()}
    return _sets(
        {name: specs for name, specs in sets.items() if specs != own and not any(map(is_unsaved, specs.values()))},
        fitted,
    )


def _total(log_prior: xr.Dataset, declared: Declarations) -> xr.DataArray:
    """Over the top-level sites."""
    return log_prior[list(declared.log_priors)].to_dataarray().sum("variable", skipna=False)


def _row(entry: Any, usual: Any, tolerance: float) -> dict[str, Any]:
    if not isinstance(entry, xr.DataArray):
        numbers = isinstance(entry, Real) and isinstance(usual, Real)
        close = numbers and np.isclose(entry, usual, tolerance, 0, True)
        return {"estimate": entry, "changes": "" if close or entry == usual else "decision"}
    middle, low, high = interval(entry)
    centre, *ends = interval(usual)
    spread = (ends[1] - ends[0]) / 3.29  # an SD that a ratio has too
    shift = (middle - centre) / spread if spread else 0.0 if middle == centre else np.copysign(np.inf, middle - centre)
    moved = max(abs(shift), np.abs(np.subtract([low, high], ends)).max() / (2 * spread) if spread else 0)
    flips = (low > 0, high < 0) != (ends[0] > 0, ends[1] < 0) and moved > _NOTICED
    changes = "sign" if flips else "size" if moved > _MOVES else ""
    return {"estimate": middle, "5%": low, "95%": high, "shift": shift, "changes": changes}


def _under(
    fit: xr.DataTree, log_ratio: xr.DataArray | None, refit: Callable[[], xr.DataTree] | None
) -> tuple[xr.DataTree | None, dict[str, Any]]:
    """The fit under other priors, and how it was had. Without a ratio, the draws cannot reach them."""
    how: dict[str, Any] = {"method": "needs a refit", "pareto_k": np.nan, "kept": np.nan, "converged": None}
    if log_ratio is not None:
        weights = reweighting.smoothed(log_ratio.values)
        how |= {"pareto_k": weights.pareto_k, "kept": weights.kept}
        if weights.reliable:
            return reweighting.resampled(fit, weights.shares), how | {"method": "reweighted"}
    if refit is None:
        return None, how
    if has_segments(refitted := refit()):
        refitted = with_posterior(refitted, labelled_like(posterior_of(refitted), posterior_of(fit)))
    return refitted, how | {"method": "refitted", "converged": not problems_of(refitted)}


@in_64_bits
@with_own_verdict()
def sensitivity(
    fit: xr.DataTree,
    quantities: Quantities | None = None,
    *,
    priors: PriorSets = None,
    refit: bool = True,
    tolerance: float = 0.05,
    progress: bool = True,
    model: Callable | None = None,
    data: Any = None,
) -> Sensitivity:
    """Say which of the population's parameters, and which conclusions drawn from them, depend on the prior.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.
    quantities
        Functions of a fit, by name. The default is the model's main conclusions. A result with `chain` and `draw` gets
        an interval. Any other is a decision, which is made afresh under each prior. A dict or a Dataset holds several.
    priors
        A set's name, a file or a dict, or a list of those, or a dict that names them. A dict is laid over the fit's own
        priors. Without any, the fit's own are raised to the powers 0.8 and 1.25. If that cannot say whether a
        conclusion depends on them, the model's sets `"wide"` and `"tight"` are tried too.
    refit
        Whether to fit again where the draws cannot be reweighted reliably. Each takes about as long as the fit did.
    tolerance
        The share by which a decision that is a number must move to count as changed.
    progress
        Whether a refit shows its progress.
    model
        The model, if it is your own. It must draw its top-level sites with `zoo.Priors`.
    data
        Its data, if the fit could not store it.

    Returns
    -------
    Sensitivity
        Print it for a verdict.
    """
    spec = declared_spec(fit, model, data)
    fitted = Fitted.of(fit, model, data)
    converged = not problems_of(fit)
    population = population_of(fit := with_posterior(fit, posterior_of(fit)))  # a weight needs a whole draw
    if not fitted.facts["priors"]:
        raise InputError("This model does not say which sites are its top-level priors. Draw them with zoo.Priors.")
    if check_number("tolerance", tolerance) < 0:
        raise InputError(f"tolerance={tolerance!r} cannot be used. Give a share from 0 up.")
    sets = {} if priors is None else _sets(priors, fitted)
    own = declarations_of(fitted.bound())
    others = {name: declarations_of(variant.bound()) for name, variant in sets.items()}
    log_prior = saved_part = _total(log_priors(fitted.bound(), population), own)
    if own.missing_priors:
        log_prior = _total(fit["log_prior"].to_dataset().sel({dim: population[dim] for dim in SAMPLE}), own)

    def log_ratio(name: str) -> xr.DataArray | None:
        """Priors that the fit could not save cancel if the other set keeps them all."""
        kept = others[name].missing_priors
        if not reweighting.reaches(own, others[name]) or kept not in (set(), own.missing_priors):
            return None
        return _total(log_priors(sets[name].bound(), population), others[name]) - (saved_part if kept else log_prior)

    functions, derived, notes = conclusions_of(fit, quantities, spec)

    def entries_in(other_fit: xr.DataTree) -> Entries:
        return entries_of(
            "", {name: function(other_fit) for name, function in functions.items()} | dict(parameters(other_fit, spec))
        )

    usual = derived | entries_of("", parameters(fit, spec))
    answers = {FITTED: usual}
    scaling = {}
    for key, entry in usual.items():
        if isinstance(entry, xr.DataArray):
            paired = log_prior.sel({dim: entry[dim].values for dim in SAMPLE})
            scaling[key] = power_scaling(entry.values.ravel(), paired.values.ravel())
    powers = _POWERS if priors is None else {}
    variants = {name: _under(fit, (power - 1) * log_prior, None) for name, power in powers.items()}
    is_unclear = any(scaling[key][2] == UNCLEAR for key in derived if key in scaling)
    if priors is None and refit and (is_unclear or any(found is None for found, _ in variants.values())):
        sets |= _wide_and_tight(fitted)
        others |= {name: declarations_of(variant.bound()) for name, variant in sets.items()}
        if sets:  # they settle what the powers could not
            variants = {name: found for name, found in variants.items() if found[0] is not None}
            scaling |= {key: (*row[:2], "") for key, row in scaling.items() if row[2] == UNCLEAR}
    for name, variant in sets.items():
        variants[name] = _under(fit, log_ratio(name), partial(variant.again, progress=progress) if refit else None)
    methods = {FITTED: {"method": FITTED, "converged": converged}} | {name: how for name, (_, how) in variants.items()}
    reached = {name: under_other for name, (under_other, _) in variants.items() if under_other is not None}
    answers |= {name: entries_in(under_other) for name, under_other in reached.items()}
    refits = {name: under_other for name, under_other in reached.items() if methods[name]["method"] == "refitted"}
    if unsound := [name for name, how in methods.items() if how["converged"] is False]:
        notes.append(f"Not converged: {listing(unsound)}. A difference may be the chains' and not the prior's.")
        warnings.warn(notes[-1], FitWarning, stacklevel=3)

    rows = dict[tuple[str, str], dict]()
    for key, entry in usual.items():
        by_prior = {name: _row(of_set[key], entry, tolerance) for name, of_set in answers.items() if key in of_set}
        if len({str(row.get(end)) for row in by_prior.values() for end in ("5%", "95%")}) == 1 and key not in derived:
            del scaling[key]
            continue  # fixed under every prior
        rows |= {(key, name): {"method": methods[name]["method"], **row} for name, row in by_prior.items()}
    columns = ["method", "estimate", "5%", "95%", "shift", "changes"]
    return Sensitivity(
        pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["quantity", "prior"]), columns),
        pd.DataFrame(scaling.values(), pd.Index(scaling, name="quantity"), ["prior", "likelihood", "diagnosis"]),
        pd.DataFrame(methods.values(), pd.Index(methods, name="prior"), ["method", "pareto_k", "kept", "converged"]),
        refits,
        tuple(derived),
        tuple(notes),
        is_simulated(fit),
    )
