"""What this model offers the verbs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from jax import Array

from zoo.adoption.analysis import scenarios, summary
from zoo.adoption.checking.placebo import strangers
from zoo.adoption.checking.prediction import log_likelihood, simulate
from zoo.adoption.checking.replicas import statistics, with_outcomes
from zoo.adoption.checking.study import STUDY
from zoo.adoption.data.checked import Data
from zoo.adoption.data.reading import build
from zoo.adoption.density import pairs, selection
from zoo.adoption.density.mapping import fitted_games
from zoo.adoption.density.selection import rule_in
from zoo.backend.precision import in_64_bits
from zoo.backend.programs import as_program
from zoo.errors import InputError, listing
from zoo.results.contents import data_of, fitted_orders, options_of, record_of
from zoo.results.posterior import SAMPLE, map_draws, posterior_of
from zoo.spec import ModelSpec, SharedCause
from zoo.tables import Source

_STRONG = 10**0.5  # an excluded slope, in posterior SDs: the usual first-stage F of 10


def read(fit: xr.DataTree, rows: Any, outcomes: bool) -> Data:
    record = record_of(fit, fitted_orders(fit, "household"))
    if rows is None:
        data = replace(build(record.tables["table"], record, in_order=True), record=record)
    else:
        data = replace(build(rows.table if isinstance(rows, Data) else rows, record, outcomes), fitted_on=record)
        if data.sizes.max() > 2 and (fit["posterior"]["correlation"] < 0).any():
            raise InputError(
                "These rows have households of three or more, which cannot have the negative correlation in this fit's "
                "draws. Fit again with such households, or with a prior from 0 to 1 for the correlation."
            )
    options = options_of(fit)
    return selection.prepare(
        data, options["selection"], options["bandwidth"], options["specification"], options.get("extension")
    )


def observed_data(data: Data) -> xr.Dataset:
    if data.adopters is None:
        return xr.Dataset()
    observed = xr.Dataset({"adopters": ("household", data.adopters)}, {"household": data.households})
    if data.adopted is None:
        return observed
    return observed.assign(adopted=(("household", "member"), data.blanked(data.adopted)))


def constant_data(data: Data) -> xr.Dataset:
    constant = xr.Dataset({"weight": ("household", data.weight)}, {"household": data.households})
    for name, design in data.designs.items():
        if name == "baseline":
            continue
        dims = ["household", "member", f"{name}_term"] if data.is_by_member(name) else ["household", f"{name}_term"]
        constant[f"{name}_design"] = xr.DataArray(data.matrix(name), {dims[-1]: list(design.terms)}, dims)
    if not data.is_pairs:
        constant["members"] = "household", data.sizes
    return constant if data.clusters is None else constant.assign(cluster=("household", data.clusters))


def _assume_normal_factor(fit: xr.DataTree, size: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """The members share a normal factor with this SD, beside their own shocks' 1, and no cause of another form."""
    options = {"normal_cause": True} if "apparent_effect" in fit["posterior"] else {}
    return options, {"correlation": size**2 / (1 + size**2)}


def _normal_factor(fit: xr.DataTree) -> xr.DataArray:
    """The SD of that factor. No shared factor gives a negative correlation, which counts as none."""
    correlation = fit["posterior"]["correlation"].clip(min=0)
    return (correlation / (1 - correlation)) ** 0.5


def _on_the_right_side(sites: dict[str, Any], data: Data) -> Array:
    """The mirror v -> -v - d swaps the bounds of 0 and 2 adopters. Do the counts seen suit this side better?"""
    data = data.take(np.flatnonzero(data.sizes == 2))
    both = np.asarray(data.adopters == 2)
    value, effect = fitted_games(data, sites)
    game = pairs.Game(value[0], value[1], effect[0], sites["correlation"], None if data.roles is None else effect[1])
    _, (as_seen, mirrored) = pairs.log_bounds(game, (np.stack([both, ~both]),) * 2)
    return (as_seen - mirrored) @ (data.weight * (data.adopters != 1)) > 0


def admissible(sites: dict[str, Any], data: Data, options: dict[str, Any]) -> bool:
    if selection.rule_of("effect" in data.designs, options["selection"]) != "agnostic":
        return True
    return bool(as_program(lambda sites: _on_the_right_side(sites, data), sites)(sites))


def comparison(fits: Mapping[str, xr.DataTree], method: str, data: Source | Data | None) -> None:
    (first, reference), *_ = fits.items()
    for name, fit in fits.items():
        if not np.array_equal(fit["constant_data"]["weight"], reference["constant_data"]["weight"]):
            raise InputError(f"{first!r} and {name!r} were fitted to different outcomes' weights. Give both the same.")
        ours, theirs = (np.asarray(compared["constant_data"].get("cluster")) for compared in (fit, reference))
        if not np.array_equal(ours, theirs):
            raise InputError(f"{first!r} and {name!r} were read with different clusters. Give both the same cluster=.")
        if rule_in(fit) == "agnostic":
            raise InputError(f'{name!r} scores only "one adopter or not", an easier question. Leave it out.')
        if rule_in(fit) == "kernel" and method == "loo":
            raise InputError(
                f"The kernel step of {name!r} has seen every outcome. Compare on held-out rows, with data=."
            )


def _on_identification(data: Data, posterior: xr.Dataset, covariates: np.ndarray) -> list[str]:
    """What it is that tells influence from a shared cause in this fit."""
    wanted = "a covariate that moves one member and is unrelated to what they share, such as a randomised offer"
    if "apparent_effect" not in posterior:
        effect = posterior["effect"].values @ covariates.mean(axis=0)
        correlation = posterior["correlation"].values
        if not (np.ptp(correlation) > 0 and np.ptp(effect) > 0):
            return []
        link = np.corrcoef(effect.ravel(), correlation.ravel())[0, 1]
        return [
            "The correlation is identified only by the normal form of the shocks, and trades off against the effect "
            f"(their draws correlate at {link:.2f}). A shared cause of another form would pass for influence here."
        ]
    if not data.excluded:
        return [
            "These data cannot tell influence from a shared cause, so the effect is a range from about none to about "
            f"all of the apparent effect, and more households will not close it. What would is {wanted}: name it "
            "with excluded= in adoption.read."
        ]
    said = f"The effect rests on {listing(data.excluded)} reaching the other members only through one's own adoption."
    is_excluded = (data.designs["utility"].matrix != data.designs["baseline"].matrix).any(axis=0)
    slopes = posterior["utility"].isel(utility_term=is_excluded)
    if (abs(slopes.mean(SAMPLE)) < _STRONG * slopes.std(SAMPLE)).all():
        said += f" That hardly moves anyone, so the effect stays a wide range. To narrow it, find {wanted}."
    return [said]


@in_64_bits
def remarks(fit: xr.DataTree) -> list[str]:
    posterior = posterior_of(fit)
    rule = rule_in(fit)
    said = []
    data = data_of(fit)
    if data.sizes.max() > 2:
        said.append("With households of three or more, the correlation of the members' shocks cannot be below 0.")
    elif data.sizes.max() == 1:
        said.append("Everyone lives alone, so this is a probit, and the data say nothing of the correlation.")
    if "effect" not in posterior:
        return said
    covariates = data.designs["effect"].matrix[np.repeat(data.sizes > 1, data.sizes)]
    said += _on_identification(data, posterior, covariates)
    fitted_effect = posterior.get("apparent_effect", posterior["effect"]).mean(SAMPLE).values
    if "coordination" in posterior and np.mean(covariates @ fitted_effect > 0) < 0.01:
        said.append("The effect is negative in nearly every household, so the data say little about coordination.")
    if data.roles is not None and data.adopted is None:
        said.append("Counts do not say who adopted, so differences by role rest on the covariates and the priors.")
    if rule == "kernel":
        said.append(
            f"The intervals ignore the kernel step (bandwidth {data.record.encodings['bandwidth']:.2g}), "
            "whose error adoption.bootstrap(fit) includes."
        )
    if rule == "agnostic":
        thinned = posterior_of(fit, 200)
        sides = map_draws(lambda sites: _on_the_right_side(sites, data), thinned)
        if not sides.all():
            said.append(
                f"{1 - sides.mean():.0%} of the draws are in the mirror mode: do not average them. Choose a rule."
            )
    return said


SPEC = ModelSpec(
    name="adoption",
    description="One decision each: how much does one member's adoption move the others' in a household?",
    log_likelihood=log_likelihood,
    simulate=simulate,
    expect=scenarios.expect,
    scenarios=scenarios.SCENARIOS,
    with_outcomes=with_outcomes,
    statistics=statistics,
    read=read,
    observed_data=observed_data,
    constant_data=constant_data,
    household="household",
    comparison=comparison,
    start_at_mode=admissible,
    households=lambda data: data.homes,
    effects=summary.effects,
    placebo=strangers,
    shared_cause=SharedCause(
        _assume_normal_factor, _normal_factor, (0.0, 0.3, 0.6, 1.0), "SD of a shared normal factor"
    ),
    remarks=remarks,
    meanings=summary.MEANINGS,
    never_negative=summary.NEVER_NEGATIVE,
    conclusions=summary.CONCLUSIONS,
    figures=summary.FIGURES,
    headline=summary.headline,
    marginal_effects=summary.marginal_effects,
    study=STUDY,
)
