"""What this model offers the verbs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from jax import Array

from zoo.adoption import batched, selection, summary
from zoo.adoption.data import Data, build
from zoo.adoption.replicas import statistics, with_outcomes
from zoo.adoption.selection import rule_in
from zoo.adoption.simulate import draw_shocks, play
from zoo.backend.precision import in_64_bits
from zoo.backend.programs import as_program
from zoo.errors import InputError
from zoo.results.contents import about, data_of, fitted_orders, record_of
from zoo.results.draws import SAMPLE, map_draws, posterior_of, with_draws
from zoo.spec import ModelSpec, Pointwise
from zoo.tables import Source

_CELLS_AT_ONCE = 4_000_000  # draws times households


def read(fit: xr.DataTree, rows: Any, outcomes: bool) -> Data:
    record = record_of(fit, fitted_orders(fit, "household"))
    if rows is None:
        data = replace(build(record.tables["table"], record, in_order=True), record=record)
    else:
        data = replace(build(rows.table if isinstance(rows, Data) else rows, record, outcomes), fitted_on=record)
    return selection.prepare(data, **about(fit)["options"])


def observed_data(data: Data) -> xr.Dataset:
    observed = xr.Dataset({"adopters": ("household", data.adopters)}, {"household": data.households})
    return observed if data.adopted is None else observed.assign(adopted=(("household", "member"), data.adopted))


def constant_data(data: Data) -> xr.Dataset:
    constant = xr.Dataset({"weight": ("household", data.weight)}, {"household": data.households})
    for role, design in data.designs.items():
        dims = ["household", *["member"] * (role == "utility"), f"{role}_term"]
        constant[f"{role}_design"] = xr.DataArray(data.matrix(role), {dims[-1]: list(design.terms)}, dims)
    return constant


def _blocks(data: Data, posterior: xr.Dataset) -> Iterator[tuple[slice, Data]]:
    size = max(1, _CELLS_AT_ONCE // (posterior.sizes["chain"] * posterior.sizes["draw"]))
    for start in range(0, len(data.households), size):
        yield slice(start, start + size), data.part(start, start + size)


def log_likelihood(fit: xr.DataTree, data: Data) -> Iterator[Pointwise]:
    posterior, rule = posterior_of(fit), rule_in(fit)
    for _, part in _blocks(data, posterior):
        values = map_draws(partial(selection.household_log_prob, part, rule=rule), posterior)
        yield Pointwise(values, np.arange(len(part.households)), xr.Dataset(coords={"household": part.households}))


def simulate(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    """With no selection rule there is no one outcome, so "agnostic" gives the fewest and the most adopters."""
    posterior, rule, rng = posterior_of(fit), rule_in(fit), np.random.default_rng(seed)
    shape = (*(posterior.sizes[dim] for dim in SAMPLE), len(data.households))
    names = ["fewest", "most"] if rule == "agnostic" else ["adopted"]
    played = np.empty((len(names), *shape, 2), dtype=np.int8)
    for block, part in _blocks(data, posterior):

        def terms(sites: dict[str, Any], part: Data = part) -> tuple:
            return selection.game_of(part, sites), 0.0 if rule == "agnostic" else selection.coordination_of(
                part, sites, rule
            )

        game, coordination = map_draws(terms, posterior)
        payoff = np.stack([game.v1, game.v2], axis=-1) + draw_shocks(rng, game.d.shape, game.rho[..., None])
        uniform = rng.random(game.d.shape)  # only one kind of box can arise in a household, so one number serves both
        for place, both_adopt in enumerate([False, True] if rule == "agnostic" else [uniform < coordination]):
            played[place, :, :, block] = play(payoff, game.d, both_adopt, uniform < 0.5)
    counts = played.sum(axis=-1, dtype=np.int8)
    if rule == "agnostic":
        variables = {f"{name}_adopters": (["household"], count) for name, count in zip(names, counts, strict=True)}
    else:
        variables = {"adopters": (["household"], counts[0]), "adopted": (["household", "member"], played[0])}
    return with_draws(posterior, variables, **data.labels())


def _on_the_right_side(sites: dict[str, Any], data: Data) -> Array:
    """The mirror v -> -v - d swaps the bounds of 0 and 2 adopters. Do the counts seen suit this side better?"""
    both = np.asarray(data.adopters == 2)
    _, (as_seen, mirrored) = batched.log_bounds(selection.game_of(data, sites), (np.stack([both, ~both]),) * 2)
    return (as_seen - mirrored) @ (data.weight * (data.adopters != 1)) > 0


def admissible(sites: dict[str, Any], data: Data, options: dict[str, Any]) -> bool:
    if selection.rule_of("effect" in data.designs, options["selection"]) != "agnostic":
        return True
    return bool(as_program(lambda sites: _on_the_right_side(sites, data), sites)(sites))


def target_accept(data: Data) -> float | None:
    """Counts leave a thin, curved ridge toward a large effect and a negative correlation: it needs short steps."""
    if data.kernel_estimate is not None:
        return 0.8  # the truncation's kinks cost acceptance however short the steps
    return 0.98 if data.adopted is None and "effect" in data.designs else None


def comparison(fits: Mapping[str, xr.DataTree], method: str, data: Source | Data | None) -> None:
    (first, reference), *_ = fits.items()
    for name, fit in fits.items():
        if not np.array_equal(fit["constant_data"]["weight"], reference["constant_data"]["weight"]):
            raise InputError(f"{first!r} and {name!r} were fitted to different outcomes' weights. Give both the same.")
        if rule_in(fit) == "agnostic":
            raise InputError(f'{name!r} scores only "one adopter or not", an easier question. Leave it out.')
        if rule_in(fit) == "kernel" and method == "loo":
            raise InputError(
                f"The kernel step of {name!r} has seen every outcome. Compare on held-out rows, with data=."
            )


@in_64_bits
def remarks(fit: xr.DataTree) -> list[str]:
    facts, posterior, rule, said = about(fit), posterior_of(fit), rule_in(fit), []
    if facts["data"]["settings"]["weight"]:
        said.append(
            "This is a pseudo-posterior: the likelihood is weighted, and the intervals ignore the survey's design."
        )
    if "effect" not in posterior:
        return said
    data = data_of(fit)
    effect = posterior["effect"].values @ data.matrix("effect").mean(axis=0)
    if np.ptp(posterior["correlation"].values) > 0 and np.ptp(effect) > 0:
        link = np.corrcoef(effect.ravel(), posterior["correlation"].values.ravel())[0, 1]
        said.append(
            "The correlation is identified only by the normal form of the shocks, and trades off against the effect "
            f"(their draws correlate at {link:.2f}). Check the effect with the correlation fixed at other values."
        )
    if (
        "coordination" in posterior
        and np.mean(data.matrix("effect") @ posterior["effect"].mean(SAMPLE).values > 0) < 0.01
    ):
        said.append("The effect is negative in nearly every household, so the data say little about coordination.")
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
    description="Two people, one decision each: how much does one member's adoption move the other's?",
    log_likelihood=log_likelihood,
    simulate=simulate,
    with_outcomes=with_outcomes,
    statistics=statistics,
    read=read,
    observed_data=observed_data,
    constant_data=constant_data,
    household="household",
    comparison=comparison,
    start_at_mode=admissible,
    target_accept=target_accept,
    remarks=remarks,
    meanings=summary.MEANINGS,
    never_negative=summary.NEVER_NEGATIVE,
    conclusions=summary.CONCLUSIONS,
    figures=summary.FIGURES,
)
