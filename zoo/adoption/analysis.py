"""What a fit says about adoption. Each answer keeps `chain` and `draw`, thinned to about `draws` in all."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from scipy.special import ndtr

from zoo.adoption.batched import Game, adoption_probability, count_bounds
from zoo.adoption.data import Data, formula
from zoo.adoption.selection import Sites, coordination_of, game_of, rule_in
from zoo.backend.precision import in_64_bits
from zoo.errors import InputError, choose_from
from zoo.numerics.normal import normal_cdf
from zoo.results.contents import check_model, data_of
from zoo.results.draws import map_draws, posterior_of, with_draws
from zoo.tables import open_table

_STEP = 1e-6  # for finite differences, in standard deviations


def opened(fit: xr.DataTree, draws: int | None, needs_effect: bool = False) -> tuple[Data, xr.Dataset]:
    check_model(fit, "adoption")
    if needs_effect and "effect" not in fit["posterior"]:
        raise InputError("This fit has no effect of one member on the other. Read the table with effect='1'.")
    return data_of(fit), posterior_of(fit, draws)


def _columns(data: Data) -> dict[str, Any]:
    return {name: values for design in data.designs.values() for name, values in design.columns.items()}


def _changed(data: Data, changes: Mapping[str, Any]) -> Data:
    """The same people with other covariates. Every term made from a covariate follows it."""
    columns = _columns(data)
    frame = pd.DataFrame(columns, index=data.labels()["row"][1].ravel())
    for name, change in changes.items():
        if name not in columns:
            raise InputError(f"{name!r} is not a covariate of this fit. {choose_from(name, columns)}")
        frame[name] = np.asarray(change(frame[name])) if callable(change) else change
    table = open_table(frame, [], "the changed table")
    designs = {role: formula(each.formula).design(table, each.encoding) for role, each in data.designs.items()}
    for role, design in designs.items():
        if role != "utility" and not np.array_equal(design.matrix[::2], design.matrix[1::2]):
            raise InputError(f"The change makes the {role} differ within a household. Change both members alike.")
    return replace(data, designs=designs)


def _coordination(fit: xr.DataTree, data: Data, assumed: float | None) -> Callable[[Data, Sites], Any]:
    """The chance that both adopt in the box, for a scenario and a draw."""
    rule = rule_in(fit)
    if assumed is not None:
        if not 0 <= assumed <= 1:
            raise InputError(f"coordination={assumed!r} is not a probability. Give a number from 0 to 1.")
        return lambda scenario, sites: assumed
    if rule == "agnostic":
        raise InputError('Under selection="agnostic" this has no single answer. Ask with coordination=0, then 1.')
    # The kernel's estimate belongs to the covariates as they were, so each household keeps what it implied.
    return lambda scenario, sites: coordination_of(data if rule == "kernel" else scenario, sites, rule)


def _both_members(game: Game, coordination: Any) -> Array:
    swapped = game._replace(v1=game.v2, v2=game.v1)
    return jnp.stack([adoption_probability(game, coordination), adoption_probability(swapped, coordination)])


def contrasts(data: Data) -> dict[str, tuple[dict, dict, float]]:
    """For each covariate or level: the change from, the change to, and a number's SD (0 for the others)."""
    found: dict[str, tuple[dict, dict, float]] = {}
    for name, values in _columns(data).items():
        if isinstance(values, pd.Categorical):
            base, *levels = values.categories
            found |= {f"{name}[{level}]": ({name: base}, {name: level}, 0.0) for level in levels}
        elif np.isin(values, (0, 1)).all():
            found[name] = {name: 0.0}, {name: 1.0}, 0.0
        else:
            found[name] = {}, {name: values + _STEP * values.std()}, float(values.std())
    return found


@in_64_bits
def marginal_effects(fit: xr.DataTree, *, coordination: float | None = None, draws: int | None = 400) -> xr.Dataset:
    """Estimate how a person's probability of adopting changes, on average, when a covariate rises for everyone.

    The change is per unit of a numeric column, from 0 to 1 for a yes/no column, and from the first level to each other
    level for a category. Every term made from the column follows it. The average uses any sampling weights.

    Parameters
    ----------
    fit
        A fit of `adoption.model`.
    coordination
        The probability, from 0 to 1, that both adopt where "both" and "neither" are equilibria. By default the fit's
        own selection rule gives it. A fit with `selection="agnostic"` has no rule and needs a value: try 0, then 1.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.Dataset
        Changes in probability. A category's level is labelled like `region[south]`.

        - `direct` (chain, draw, covariate): with the partner's probability of adopting held where it was.
        - `equilibrium` (chain, draw, covariate): when both members respond.
    """
    data, posterior = opened(fit, draws)
    chance, moves = _coordination(fit, data, coordination), contrasts(data)
    if not moves:
        raise InputError("This fit has no covariates. Add some to the utility formula.")
    effects = []
    for start, end, spread in moves.values():
        scenarios = _changed(data, start), _changed(data, end)

        def effect(sites: Sites, scenarios: tuple[Data, Data] = scenarios) -> Array:
            games = [game_of(scenario, sites) for scenario in scenarios]
            before, after = (_both_members(g, chance(s, sites)) for g, s in zip(games, scenarios, strict=True))

            def with_partner_held(game: Game) -> Array:
                own = jnp.stack([game.v1, game.v2])
                return before[::-1] * normal_cdf(own + game.d) + (1 - before[::-1]) * normal_cdf(own)

            changes = jnp.stack([with_partner_held(games[1]) - with_partner_held(games[0]), after - before])
            return (changes * data.weight).mean(axis=(1, 2))

        effects.append(map_draws(effect, posterior) / (_STEP * spread or 1.0))
    direct, equilibrium = np.stack(effects, axis=-1).transpose(2, 0, 1, 3)
    variables = {"direct": (["covariate"], direct), "equilibrium": (["covariate"], equilibrium)}
    return with_draws(posterior, variables, covariate=list(moves))


@in_64_bits
def household_effect(fit: xr.DataTree, *, draws: int | None = 400) -> xr.Dataset:
    """Estimate what a partner's adoption adds to each person's probability of adopting.

    This is the paper's marginal intra-household effect, `Phi(v + d) - Phi(v)`, where `v` is the person's own utility
    and `d` the household's effect.

    Parameters
    ----------
    fit
        A fit of `adoption.model` that has an effect.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.Dataset
        Differences in probability. The coordinate `row` says where each person stands in the table that was read.

        - `per_person` (chain, draw, household, member): each person's effect.
        - `average` (chain, draw): its mean across people, with any sampling weights.
        - `spread` (chain, draw): its standard deviation across people, weighted likewise.
    """
    data, posterior = opened(fit, draws, needs_effect=True)
    game = map_draws(lambda sites: game_of(data, sites), posterior)
    own = np.stack([game.v1, game.v2], axis=-1)
    per_person = ndtr(own + game.d[..., None]) - ndtr(own)
    result = with_draws(posterior, {"per_person": (["household", "member"], per_person)}, **data.labels())
    people = result["per_person"].weighted(xr.DataArray(data.weight, dims="household"))
    return result.assign(average=people.mean(["household", "member"]), spread=people.std(["household", "member"]))


@in_64_bits
def income_equivalent(fit: xr.DataTree, income: str | Sequence[str], *, draws: int | None = None) -> xr.DataArray:
    """Estimate the rise in income that adds as much to the average person's utility as a partner's adoption does.

    It is the average effect divided by the utility's average slope on income. Where that slope may be zero the ratio
    has no posterior mean, so read its median and interval.

    Parameters
    ----------
    fit
        A fit of `adoption.model` that has an effect.
    income
        A numeric column of the utility formula. Name several if they rise together by the same amount, as a person's
        income and their household's do.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.DataArray
        The rise (chain, draw), in the column's own units.
    """
    data, posterior = opened(fit, draws, needs_effect=True)
    names = [income] if isinstance(income, str) else list(income)
    numbers = {name: v for name, v in data.designs["utility"].columns.items() if isinstance(v, np.ndarray)}
    if wrong := [name for name in names if name not in numbers]:
        raise InputError(f"{wrong[0]!r} is not a numeric covariate of the utility. {choose_from(wrong[0], numbers)}")
    step = _STEP * numbers[names[0]].std()
    richer = _changed(data, {name: numbers[name] + step for name in names})
    slopes = np.average((richer.matrix("utility") - data.matrix("utility")).mean(axis=1), 0, data.weight) / step
    effect = posterior["effect"].values @ np.average(data.matrix("effect"), 0, data.weight)
    ratio = effect / (posterior["utility"].values @ slopes)
    return with_draws(posterior, {"income_equivalent": ([], ratio)})["income_equivalent"]


@in_64_bits
def multiple_equilibria(fit: xr.DataTree, *, draws: int | None = 400) -> xr.Dataset:
    """Estimate the share of households whose shocks leave them with two equilibria.

    That happens when each member's shock lies between `-v` and `-v - d`, where `v` is their own utility and `d` the
    household's effect. The share does not depend on the selection rule.

    Parameters
    ----------
    fit
        A fit of `adoption.model` that has an effect.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.Dataset
        Expected shares of all households, from 0 to 1, with any sampling weights.

        - `both_or_neither` (chain, draw): the effect is positive, and either both adopt or neither does.
        - `one_or_other` (chain, draw): the effect is negative, and either member may be the only adopter.
        - `share` (chain, draw): the sum of the two.
    """
    data, posterior = opened(fit, draws, needs_effect=True)

    def shares(sites: Sites) -> Array:
        game = game_of(data, sites)
        # Moving the origin to the box's other corner turns a negative effect's box into a positive one's.
        shift = jnp.minimum(game.d, 0.0)
        lower, upper = count_bounds(game.v1 + shift, game.v2 + shift, jnp.abs(game.d), game.rho)
        return (jnp.stack([game.d > 0, game.d < 0]) * (upper - lower)[:, 0] * data.weight).mean(axis=1)

    found = map_draws(shares, posterior)
    variables = {"share": found.sum(axis=-1), "both_or_neither": found[..., 0], "one_or_other": found[..., 1]}
    return with_draws(posterior, {name: ([], values) for name, values in variables.items()})


@in_64_bits
def counterfactual(fit: xr.DataTree, changes: Mapping[str, Any], *, draws: int | None = 400) -> xr.Dataset:
    """Estimate the share of people who adopt before and after their covariates change.

    Parameters
    ----------
    fit
        A fit of `adoption.model`.
    changes
        For each column to change, one new value for everyone, or a function that takes the old values as a pandas
        Series and returns the new. Every term made from the column follows it. A term of the effect or the selection
        must stay equal within a household.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.Dataset
        Shares of people, from 0 to 1, with any sampling weights. Along `rule`, `"lower"` and `"upper"` are bounds over
        all selection rules. `"fitted"` follows the fit's own rule, and is absent under `selection="agnostic"`.

        - `before` (chain, draw, rule): at the observed covariates.
        - `after` (chain, draw, rule): at the changed ones.
        - `change` (chain, draw, rule): the difference. Its bounds allow the rule itself to shift with the change, so
          the lower one is the lowest `after` less the highest `before`.

    Examples
    --------
    >>> change = adoption.counterfactual(fit, {"own": lambda own: own + 0.5})["change"]
    >>> interval = change.quantile([0.05, 0.95], ["chain", "draw"])
    """
    data, posterior = opened(fit, draws)
    rules = ["lower", "upper"] if rule_in(fit) == "agnostic" else ["lower", "fitted", "upper"]
    chances = [_coordination(fit, data, {"lower": 0.0, "fitted": None, "upper": 1.0}[rule]) for rule in rules]

    def adoption_rate(scenario: Data) -> np.ndarray:
        def rates(sites: Sites) -> Array:
            game = game_of(scenario, sites)
            return jnp.stack([(_both_members(game, each(scenario, sites)) * data.weight).mean() for each in chances])

        return map_draws(rates, posterior)

    before, after = adoption_rate(data), adoption_rate(_changed(data, changes))
    variables = {"before": before, "after": after, "change": after - before[..., ::-1]}
    return with_draws(posterior, {name: (["rule"], values) for name, values in variables.items()}, rule=rules)


@in_64_bits
def social_multiplier(fit: xr.DataTree, *, coordination: float | None = None, draws: int | None = 400) -> xr.DataArray:
    """Estimate how many adopters are gained in all for each one gained by direct persuasion.

    One member's utility is raised slightly in every household, and the adopters gained among both members are divided
    by those gained among the members whose utility rose. Both members take that part in turn. The multiplier is 1
    without an effect, at most 2, and below 1 where one member's adoption discourages the other's.

    Parameters
    ----------
    fit
        A fit of `adoption.model`.
    coordination
        The probability, from 0 to 1, that both adopt where "both" and "neither" are equilibria. By default the fit's
        own selection rule gives it. A fit with `selection="agnostic"` has no rule and needs a value: try 0, then 1.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.DataArray
        The multiplier (chain, draw).
    """
    data, posterior = opened(fit, draws)
    chance = _coordination(fit, data, coordination)

    def multiplier(sites: Sites) -> Array:
        game, share = game_of(data, sites), chance(data, sites)
        before = _both_members(game, share)
        first = (_both_members(game._replace(v1=game.v1 + _STEP), share) - before) @ data.weight
        second = (_both_members(game._replace(v2=game.v2 + _STEP), share) - before) @ data.weight
        return (first + second).sum() / (first[0] + second[1])

    return with_draws(posterior, {"social_multiplier": ([], map_draws(multiplier, posterior))})["social_multiplier"]
