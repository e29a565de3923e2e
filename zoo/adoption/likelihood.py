"""The likelihood of one household. Member j adopts when v_j + e_j + d_j (others who adopt) > 0 (equation 1).

`utility` gives v, the effect d is linear in its covariates, and the shocks e are standard normal with one correlation.
density/pairs.py and density/larger.py have the chance of each outcome of that game.

A shared cause that is skewed, or that weighs more on one role, makes choices go together just as influence does. So
the game that is fitted has an `apparent_effect`, of which only `effect` is influence. The rest is spurious, and differs
in one way: it passes on nothing when a member adopts for a reason of their own, such as an excluded covariate. A
control function takes that part back out of the others' utilities.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit

from zoo.adoption.density import larger, pairs
from zoo.numerics.normal import log_normal_cdf, normal_cdf

Sites = Mapping[str, Any]


class Household(NamedTuple):
    """One household, as `adoption.utility` gets it. A field is None if the data or the options have no use for it."""

    covariates: Any  # (member, utility_term)
    sorting: Any  # (member, sorting_term): the household's means, which stand for what its members share
    columns: dict[str, Any]  # (member,): each of an extension's `columns`
    baseline: Any  # as `covariates`, without the excluded ones or any counterfactual
    effect: Any  # (effect_term,), or with roles (member, effect_term)
    selection: Any  # (selection_term,)
    adopters: Any  # how many adopted
    adopted: Any  # (member,), as 0 and 1
    kernel_estimate: Any  # the first step's estimate of the chance that nobody adopts
    baseline_columns: dict[str, Any]  # as `columns`, without any counterfactual


Utility = Callable[[Sites, Household], Array]


def utility(sites: Sites, household: Household) -> Array:
    """Compute each member's own utility of adopting, before the shock. A `zoo.Extension` can add to it.

    Parameters
    ----------
    sites
        One draw of the parameters, by name.
    household
        Its `covariates` are the utility's design, (member, term). Its `columns` are those of the extension, by name,
        each with a value for each member.

    Returns
    -------
    Array
        A value for each member.
    """
    value = _linear(household.covariates, sites["utility"])
    if household.sorting is not None:
        value += _linear(household.sorting, sites["sorting"])
    return value


def _linear(design: Array, coefficients: Array) -> Array:
    return jnp.dot(coefficients, design.T)  # in this order, `vmap` keeps the households on the last axis


def effect_on_each(household: Household, coefficients: Array) -> Array:
    return jnp.broadcast_to(_linear(household.effect, coefficients), len(household.covariates))


def baseline_utility(sites: Sites, household: Household, utility: Utility) -> Array:
    if household.baseline is None:
        return utility(sites, household)
    return utility(sites, household._replace(covariates=household.baseline, columns=household.baseline_columns))


def _others_adopting(own: Array, others: Array, push: Array, rho: Array) -> Array:
    """How many others are expected to adopt, given that a member's shock leaves that member undecided.

    The member has the utility `own`, and the others have `others`. Everyone is taken to be half way through the `push`
    of one more adopter, so this is exact only as that goes to zero.
    """
    size = len(own)
    halfway = push / 2
    if size > 2:  # the rest of the household pushes both
        halfway += push * (size - 2) * normal_cdf(others + halfway * (size - 1)).mean()
    expected = jnp.zeros_like(own)
    for step in range(1, size):
        given_shock = jnp.roll(others + halfway, step) - rho * (own + halfway)
        expected += normal_cdf(given_shock / jnp.sqrt(1 - rho**2))
    return expected


def fitted_game(sites: Sites, household: Household, utility: Utility, has_excluded: bool) -> tuple[Array, Array]:
    """The members' utilities and effects, with which their choices are scored and predicted."""
    value = utility(sites, household)
    if household.effect is None:
        return value, jnp.zeros_like(value)
    effect = effect_on_each(household, sites["effect"])
    if "apparent_effect" not in sites:
        return value, effect
    apparent = effect_on_each(household, sites["apparent_effect"])
    if not has_excluded:
        return value, apparent
    baseline = baseline_utility(sites, household, utility)
    with_excluded = _others_adopting(value, value, apparent, sites["correlation"])
    without_excluded = _others_adopting(value, baseline, apparent, sites["correlation"])
    return value - (apparent - effect) * (with_excluded - without_excluded), apparent


def causal_game(sites: Sites, household: Household, utility: Utility) -> tuple[Array, Array]:
    """The utilities and effects for analyses: only influence is an effect, and the spurious part joins the shock.

    That part's mean moves the utility, and its variance widens the shock, which is scaled back to 1.
    """
    if "apparent_effect" not in sites:
        return fitted_game(sites, household, utility, has_excluded=False)
    value = utility(sites, household)
    effect = effect_on_each(household, sites["effect"])
    apparent = effect_on_each(household, sites["apparent_effect"])
    others = _others_adopting(value, baseline_utility(sites, household, utility), apparent, sites["correlation"])
    variance = others * (1 - others / max(len(value) - 1, 1))  # of a binomial count
    scale = jnp.sqrt((1 + apparent**2 * variance) / (1 + effect**2 * variance))
    return (value + (apparent - effect) * others) / scale, effect / scale


def as_pair(sites: Sites, household: Household, value: Array, effect: Array) -> pairs.Game:
    differs_by_role = household.effect is not None and household.effect.ndim == 2
    return pairs.Game(value[0], value[1], effect[0], sites["correlation"], effect[1] if differs_by_role else None)


def log_odds_of_largest(sites: Sites, household: Household, rule: str) -> Array:
    """Of the largest equilibrium against the smallest, under a selection rule that says."""
    if rule == "formula":
        return _linear(household.selection, sites["selection"])
    if rule == "estimated":
        return logit(sites["coordination"])
    return jnp.asarray(jnp.inf if rule == "pareto" else -jnp.inf)


def coordination(sites: Sites, household: Household, utility: Utility, rule: str, has_excluded: bool) -> Array:
    """The chance of the largest equilibrium. For the kernel, it is the one that its estimate implies."""
    if rule != "kernel":
        return jax.nn.sigmoid(log_odds_of_largest(sites, household, rule))
    game = as_pair(sites, household, *fitted_game(sites, household, utility, has_excluded))
    lower, upper = jnp.exp(pairs.log_bounds(game, (0, 0)))
    return (upper - jnp.clip(household.kernel_estimate, lower, upper)) / jnp.where(upper > lower, upper - lower, 1.0)


def log_likelihood(sites: Sites, household: Household, utility: Utility, rule: str, has_excluded: bool) -> Array:
    """The log probability of how many adopted, or of who did if that is known."""
    value, effect = fitted_game(sites, household, utility, has_excluded)
    if len(value) == 1:
        return log_normal_cdf((2 * household.adopters - 1) * value[0])
    if len(value) > 2:
        log_odds = log_odds_of_largest(sites, household, rule)
        return larger.log_prob(value, effect, sites["correlation"], household.adopters, household.adopted, log_odds)
    game = as_pair(sites, household, value, effect)
    first = None if household.adopted is None else household.adopted[0]
    if rule == "agnostic":
        return pairs.log_prob_of_one_or_not(game, household.adopters == 1)
    if rule == "kernel":
        return pairs.log_prob_given_estimate(game, household.adopters, first, household.kernel_estimate)
    return pairs.log_prob(game, household.adopters, first, log_odds_of_largest(sites, household, rule))
