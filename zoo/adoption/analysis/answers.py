"""What a fit says about adoption. Each answer keeps `chain` and `draw`, thinned to about `draws` in all."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from scipy.special import ndtr

from zoo import Draws, what_if
from zoo.adoption import likelihood
from zoo.adoption.analysis.expectations import OfOneSize, of_each_size
from zoo.adoption.analysis.scenarios import changed, coordination_rule, covariates, scenario_of
from zoo.adoption.data.checked import Data
from zoo.adoption.density.mapping import causal_games, each_household
from zoo.adoption.density.selection import rule_in
from zoo.adoption.likelihood import Sites
from zoo.backend.precision import in_64_bits
from zoo.errors import InputError, choose_from
from zoo.numerics.normal import normal_cdf
from zoo.results.contents import check_model

_STEP = 1e-6  # for finite differences, in standard deviations


def opened(fit: xr.DataTree, draws: int | None, needs_effect: bool = False) -> Draws:
    check_model(fit, "adoption")
    if needs_effect and "effect" not in fit["posterior"]:
        raise InputError("This fit has no effect of one member on the other. Read the table with effect='1'.")
    return Draws(fit, draws=draws)


def _total(posterior: Draws, function: Callable[[OfOneSize, Sites], Array]) -> np.ndarray:
    """For each draw, the weighted sum over households of a function whose last axis is those of one size."""
    groups = of_each_size(posterior.data)
    return posterior.map(lambda sites: sum(function(homes, sites) @ homes.weight for homes in groups))


def with_company(data: Data) -> np.ndarray:
    """The weight (household, member) of each person who does not live alone, and 0 in other places."""
    return (data.weight * (data.sizes > 1))[:, None] * data.present


def contrasts(data: Data) -> dict[str, tuple[dict, dict, float]]:
    """For each covariate or level: the change from, the change to, and a number's SD (0 for the others)."""
    changes: dict[str, tuple[dict, dict, float]] = {}
    for name, values in covariates(data).items():
        if isinstance(values, pd.Categorical):
            base, *levels = values.categories
            changes |= {f"{name}[{level}]": ({name: base}, {name: level}, 0.0) for level in levels}
        elif np.isin(values, (0, 1)).all():
            changes[name] = {name: 0.0}, {name: 1.0}, 0.0
        else:
            changes[name] = {}, {name: values + _STEP * values.std()}, float(values.std())
    return changes


@in_64_bits
def marginal_effects(fit: xr.DataTree, *, coordination: float | None = None, draws: int | None = 400) -> xr.Dataset:
    """Estimate how a person's probability of adopting changes, on average, when a covariate rises for everyone.

    The change is per unit of a numeric column, from 0 to 1 for a yes/no column, and from the first level to each other
    level for a category. Every term made from the column follows it, but the households' means under `sorting` stand
    for a shared cause, and stay. The average uses any sampling weights.

    Parameters
    ----------
    fit
        A fit of `adoption.model`.
    coordination
        The probability, from 0 to 1, that the largest equilibrium is played and not the smallest. By default the fit's
        own selection rule gives it. A fit with `selection="agnostic"` has no rule and needs a value: try 0, then 1.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.Dataset
        Changes in probability. A category's level is labelled like `region[south]`.

        - `direct` (chain, draw, covariate): with the chances that 0, 1 or more others adopt held where they were.
        - `equilibrium` (chain, draw, covariate): when all members respond.
    """
    posterior = opened(fit, draws)
    data = posterior.data
    chance = coordination_rule(fit, coordination)
    moves = contrasts(data)
    if not moves:
        raise InputError("This fit has no covariates. Add some to the utility formula.")
    effects = []
    for start, end, spread in moves.values():
        ends = changed(data, start), changed(data, end)

        def effect(homes: OfOneSize, sites: Sites, ends: tuple = ends, is_tiny: bool = spread > 0) -> Array:
            before, after = (scenario_of(end, homes, sites, chance) for end in ends)
            return jnp.stack([homes.direct_change(before, after), homes.change(before, after, is_tiny)]).sum(axis=1)

        effects.append(_total(posterior, effect) / (data.weight @ data.sizes) / (_STEP * spread or 1.0))
    direct, equilibrium = np.stack(effects, axis=-1).swapaxes(0, 1)
    variables = {"direct": (["covariate"], direct), "equilibrium": (["covariate"], equilibrium)}
    return posterior.answer(variables, covariate=list(moves))


@in_64_bits
def household_effect(fit: xr.DataTree, *, draws: int | None = 400) -> xr.Dataset:
    """Estimate what a partner's adoption adds to each person's probability of adopting.

    This is the paper's marginal intra-household effect, `Phi(v + d) - Phi(v)`, where `v` is the person's own utility
    and `d` the effect on them. In a larger household it is what the first other adopter adds. Those who live alone
    are left out.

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

        - `per_person` (chain, draw, household, member): each person's effect, and NaN in an empty place or for
          someone who lives alone.
        - `average` (chain, draw): its mean across people, with any sampling weights.
        - `spread` (chain, draw): its standard deviation across people, weighted likewise.
    """
    posterior = opened(fit, draws, needs_effect=True)
    data = posterior.data
    weight = with_company(data)
    v, d = (values.swapaxes(1, 2) for values in posterior.map(lambda sites: causal_games(data, sites)))
    per_person = np.where(weight > 0, ndtr(v + d) - ndtr(v), np.nan)
    result = posterior.answer({"per_person": (["household", "member"], per_person)}, **data.labels())
    people = result["per_person"].weighted(xr.DataArray(weight, dims=("household", "member")))
    return result.assign(average=people.mean(["household", "member"]), spread=people.std(["household", "member"]))


@in_64_bits
def role_effects(fit: xr.DataTree, *, draws: int | None = None) -> xr.Dataset:
    """Estimate how much another member's adoption moves a person in each role, and how the roles differ in that.

    In couples, the effect on husbands is how much she moves him. Each figure is an average over the people in a role
    who do not live alone, with any sampling weights.

    Parameters
    ----------
    fit
        A fit of `adoption.model` that has an effect, to a table read with `role=`.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.Dataset
        - `effect` (chain, draw, role): what the adoption adds to the person's utility.
        - `probability` (chain, draw, role): what it adds to their probability of adopting, as in `household_effect`.
          Even under equal effects this is smaller for a role that nearly always adopts, or nearly never.
        - `effect_difference` and `probability_difference` (chain, draw, role, other_role): the figure for `role` less
          that for `other_role`.

    Examples
    --------
    >>> difference = adoption.role_effects(fit)["effect_difference"].sel(role="husband", other_role="wife")
    >>> she_moves_him_more = (difference > 0).mean()
    """
    posterior = opened(fit, draws, needs_effect=True)
    data = posterior.data
    if data.roles is None:
        raise InputError("This fit has no roles. Read the table with role=, and fit again.")
    weights = with_company(data) * (data.roles == np.arange(len(data.role_names))[:, None, None])
    weights /= weights.sum(axis=(1, 2), keepdims=True)

    def averages(sites: Sites) -> Array:
        v, d = causal_games(data, sites)
        on_utility = each_household(lambda household: likelihood.effect_on_each(household, sites["effect"]), data)
        return jnp.einsum("kmh,rhm->kr", jnp.stack([on_utility, normal_cdf(v + d) - normal_cdf(v)]), weights)

    variables = {}
    roles = list(data.role_names)
    for name, values in zip(("effect", "probability"), np.moveaxis(posterior.map(averages), 1, 0), strict=True):
        variables[name] = ["role"], values
        variables[f"{name}_difference"] = ["role", "other_role"], values[..., None] - values[..., None, :]
    return posterior.answer(variables, role=roles, other_role=roles)


@in_64_bits
def income_equivalent(fit: xr.DataTree, income: str | Sequence[str], *, draws: int | None = None) -> xr.DataArray:
    """Estimate the rise in income that adds as much to the average person's utility as a partner's adoption does.

    It is the average effect divided by the utility's average slope on income, among those who do not live alone. That
    is the slope on a person's own income, without the household's mean under `sorting`. Where it may be zero the ratio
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
    posterior = opened(fit, draws, needs_effect=True)
    data = posterior.data
    in_utility = {*data.designs["utility"].columns, *data.columns}
    names = [income] if isinstance(income, str) else list(income)
    numbers = {name: values for name, values in covariates(data).items() if isinstance(values, np.ndarray)}
    if wrong := [name for name in names if name not in numbers or name not in in_utility]:
        raise InputError(f"{wrong[0]!r} is not a numeric covariate of the utility. {choose_from(wrong[0], numbers)}")
    step = _STEP * numbers[names[0]].std()
    richer = changed(data, {name: numbers[name] + step for name in names})
    weight = with_company(data).T

    def ratio(sites: Sites) -> Array:
        before, after = (
            each_household(partial(people.utility or likelihood.utility, sites), people) for people in (data, richer)
        )
        effect = each_household(lambda household: likelihood.effect_on_each(household, sites["effect"]), data)
        return (weight * effect).sum() / (weight * (after - before) / step).sum()

    return posterior.answer_array("income_equivalent", [], posterior.map(ratio))


@in_64_bits
def multiple_equilibria(fit: xr.DataTree, *, draws: int | None = 400) -> xr.Dataset:
    """Estimate the share of households whose shocks leave them with more than one equilibrium.

    In a pair that happens when each member's shock lies between `-v` and `-v - d`, where `v` is their own utility and
    `d` the effect on them. The share does not depend on the selection rule.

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

        - `both_or_neither` (chain, draw): the equilibria differ in how many adopt, as a positive effect allows.
        - `one_or_other` (chain, draw): they differ only in who adopts, as a negative effect allows.
        - `share` (chain, draw): the sum of the two.
        - `no_equilibrium` (chain, draw), only with roles: effects of opposite signs leave no equilibrium at the
          smallest count or at the largest. These households are not in the other shares.
    """
    posterior = opened(fit, draws, needs_effect=True)
    data = posterior.data

    def shares(homes: OfOneSize, sites: Sites) -> Array:
        return homes.ambiguity(scenario_of(data, homes, sites, lambda *_: 0.0))

    counts, who, none = np.moveaxis(_total(posterior, shares) / len(data), -1, 0)
    variables = {"share": counts + who, "both_or_neither": counts, "one_or_other": who}
    if data.roles is not None:
        variables["no_equilibrium"] = none
    return posterior.answer({name: ([], values) for name, values in variables.items()})


@in_64_bits
def counterfactual(fit: xr.DataTree, changes: Mapping[str, Any], *, draws: int | None = 400) -> xr.Dataset:
    """Ask `zoo.what_if` for the share of people who adopt, under the fit's selection rule and the two extreme ones.

    What a household's members share stays as it was, and so do the means that stand for it. Only influence carries a
    change from one member to another. To ask about other households with such covariates, use `zoo.predict`.

    Parameters
    ----------
    fit
        A fit of `adoption.model`.
    changes
        For each column to change, one new value for everyone, or a function that takes the old values as a pandas
        Series and returns the new. Every term made from the column follows it. A term of the selection, or of an effect
        without roles, must stay equal within a household.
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
    check_model(fit, "adoption")
    rules = {"lower": 0.0, "fitted": None, "upper": 1.0}
    if rule_in(fit) == "agnostic":
        del rules["fitted"]
    by_rule = [what_if(fit, changes, draws=draws, coordination=chance).draws for chance in rules.values()]
    answer = xr.concat(by_rule, xr.DataArray(list(rules), dims="rule"))[["before", "after"]]
    answer = answer.isel(outcome=0, drop=True).transpose(..., "rule")
    return answer.assign(change=answer["after"] - answer["before"].values[..., ::-1])


@in_64_bits
def social_multiplier(fit: xr.DataTree, *, coordination: float | None = None, draws: int | None = 400) -> xr.DataArray:
    """Estimate how many adopters are gained in all for each one gained by direct persuasion.

    One member's utility is raised slightly in every household, and the adopters gained among all members are divided
    by those gained among the members whose utility rose. Every member takes that part in turn. The multiplier is 1
    without an effect, at most the household's size, and below 1 where one member's adoption discourages another's.

    Parameters
    ----------
    fit
        A fit of `adoption.model`.
    coordination
        The probability, from 0 to 1, that the largest equilibrium is played and not the smallest. By default the fit's
        own selection rule gives it. A fit with `selection="agnostic"` has no rule and needs a value: try 0, then 1.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.DataArray
        The multiplier (chain, draw).
    """
    posterior = opened(fit, draws)
    data = posterior.data
    chance = coordination_rule(fit, coordination)

    def gains(homes: OfOneSize, sites: Sites) -> Array:
        before = scenario_of(data, homes, sites, chance)

        def from_persuading(member: Array) -> Array:
            change = homes.change(before, before._replace(v=before.v.at[member].add(_STEP)), is_tiny=True)
            return jnp.stack([change.sum(axis=0), change[member]])

        return jax.lax.map(from_persuading, jnp.arange(homes.size)).sum(axis=0)

    in_all, persuaded = np.moveaxis(_total(posterior, gains), -1, 0)
    return posterior.answer_array("social_multiplier", [], in_all / persuaded)
