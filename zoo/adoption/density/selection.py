"""What each `selection=` needs from the data, and what it makes of a draw of the parameters."""

from dataclasses import replace
from numbers import Real

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from jax.scipy.special import logit

from zoo.adoption.data import sorting
from zoo.adoption.data.checked import Data
from zoo.adoption.data.reading import build, formula, with_design
from zoo.adoption.density import batched, kernel, larger
from zoo.adoption.density.batched import Game
from zoo.adoption.density.utility import Sites, fitted_game
from zoo.errors import InputError, listing
from zoo.numerics.normal import log_normal_cdf
from zoo.results.contents import about

RULES = ("estimated", "pareto", "none_adopt", "kernel", "agnostic")
_FIXED_LOG_ODDS = {"pareto": np.inf, "none_adopt": -np.inf}


def rule_of(has_effect: bool, selection: str) -> str:
    """One of RULES, or "formula". Without an effect there is one equilibrium, and any rule will do."""
    if not has_effect:
        return "pareto"
    return selection if selection in RULES else "formula"


def rule_in(fit: xr.DataTree) -> str:
    return rule_of("effect" in fit["posterior"], about(fit)["options"]["selection"])


def prepare(data: Data, selection: str, bandwidth: float | str, specification: str) -> Data:
    """The data, with the design matrices or the first step that the options need."""
    if not isinstance(data, Data):
        raise InputError(f"The model takes what adoption.read returns, not a {type(data).__name__}. Read it first.")
    if specification not in ("extended", "paper"):
        raise InputError(f'specification={specification!r} cannot be used. Choose "extended" or "paper".')
    data = sorting.with_means(data) if specification == "extended" else sorting.without_means(data)
    if bandwidth != "cv" and not (isinstance(bandwidth, Real) and 0 < float(bandwidth) < np.inf):
        raise InputError(f'bandwidth={bandwidth!r} cannot be used. Give a number above zero, or "cv".')
    if selection not in RULES and "selection" not in data.designs:
        for name in formula(selection).columns:
            if not data.table.has(name):
                data.table.fail(
                    f"selection={selection!r} is not one of {listing(RULES)}, and as a formula it needs a column "
                    f"{name!r}, which is not there. Choose a rule, or add the column."
                )
            data.table.require(name, "Fill it in, or remove the household: drop_missing= does not reach selection=.")
        data = with_design(data, "selection", selection)
    rule = rule_of("effect" in data.designs, selection)
    remedy = 'Use "estimated", a formula, "pareto" or "none_adopt".'
    if rule == "agnostic" and data.sizes.max() > 2:
        problem = "takes households of one or two: among three or more, every count depends on the selection rule"
        raise InputError(f'selection="agnostic" {problem}. {remedy}')
    if rule == "kernel" and (not data.is_pairs or data.roles is not None):
        raise InputError(f'selection="kernel" takes only households of two, read without role=. {remedy}')
    if rule == "kernel" and data.kernel_estimate is None:
        fitted = build(data.fitted_on.tables["table"], data.fitted_on) if data.fitted_on else data
        encodings = data.record.encodings
        if "bandwidth" not in encodings:
            chosen = kernel.cross_validated_bandwidth(fitted) if bandwidth == "cv" else float(bandwidth)
            encodings = encodings | {"bandwidth": chosen}
        estimate = kernel.share_with_no_adopter(fitted, data, encodings["bandwidth"])
        data = replace(data, record=replace(data.record, encodings=encodings), kernel_estimate=estimate)
    return data


def game_of(data: Data, sites: Sites) -> Game:
    """Of households of two."""
    v, d = fitted_game(data, sites)
    differs_by_role = data.roles is not None and "effect" in data.designs
    return Game(v[0], v[1], d[0], sites["correlation"], d[1] if differs_by_role else None)


def log_odds_of(data: Data, sites: Sites, rule: str) -> Array:
    """Of the largest equilibrium against the smallest, under a rule that says."""
    if rule == "formula":
        return jnp.dot(data.matrix("selection"), sites["selection"])
    return logit(sites["coordination"]) if rule == "estimated" else jnp.asarray(_FIXED_LOG_ODDS[rule])


def coordination_of(data: Data, sites: Sites, rule: str) -> Array:
    """Each household's probability of the largest equilibrium. For the kernel, the one its estimate implies."""
    if rule != "kernel":
        return jnp.broadcast_to(1 / (1 + jnp.exp(-log_odds_of(data, sites, rule))), data.households.shape)
    lower, upper = jnp.exp(batched.log_bounds(game_of(data, sites), (0, 0)))
    truncated = jnp.clip(jnp.asarray(data.kernel_estimate), lower, upper)
    return (upper - truncated) / jnp.where(upper > lower, upper - lower, 1.0)


def household_log_prob(data: Data, sites: Sites, rule: str) -> Array:
    """Each household's weighted log-likelihood."""
    assert data.adopters is not None
    if np.ptp(data.sizes):
        positions, parts = zip(*data.by_size(), strict=True)
        found = jnp.concatenate([household_log_prob(part, sites, rule) for part in parts])
        return found[np.argsort(np.concatenate(positions))]
    if data.sizes[0] == 1:
        return data.weight * log_normal_cdf((2 * data.adopters - 1) * fitted_game(data, sites)[0][0])
    if data.sizes[0] > 2:
        outcome = data.adopters, None if data.adopted is None else data.adopted.T
        log_odds = log_odds_of(data, sites, rule)
        return data.weight * larger.log_prob(*fitted_game(data, sites), sites["correlation"], *outcome, log_odds)
    game = game_of(data, sites)
    first = None if data.adopted is None else data.adopted[:, 0]
    if rule == "agnostic":
        return data.weight * batched.log_prob_of_one_or_not(game, data.adopters == 1)
    if rule == "kernel":
        estimate = jnp.asarray(data.kernel_estimate)
        return data.weight * batched.log_prob_given_estimate(game, data.adopters, first, estimate)
    return data.weight * batched.log_prob(game, data.adopters, first, log_odds_of(data, sites, rule))
