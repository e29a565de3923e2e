"""Each member's utility, and the effect on them of another's adoption. Arrays are (member, household).

A shared cause that is skewed, or that weighs more on one role, makes choices go together just as influence does. So
the game that is fitted has an `apparent_effect`, of which only `effect` is influence. The rest is spurious, and differs
in one way: it passes on nothing when a member adopts for a reason of their own, such as an excluded covariate. A
control function takes that part back out of the others' utilities.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.adoption.data.checked import Data
from zoo.numerics.normal import normal_cdf

Sites = Mapping[str, Any]


def linear_index(data: Data, name: str, coefficients: Any) -> Array:
    """Terms lead, so that each product runs along contiguous households."""
    if not data.is_by_member(name):
        return jnp.stack([jnp.dot(coefficients, np.ascontiguousarray(data.matrix(name).T))] * data.sizes.max())
    members = np.ascontiguousarray(data.matrix(name).transpose(1, 2, 0))
    return jnp.stack([jnp.dot(coefficients, member) for member in members])


def own_utility(data: Data, sites: Sites, name: str = "utility") -> Array:
    """At the members' covariates, or at their "baseline", without the excluded ones or any counterfactual."""
    utility = linear_index(data, name, sites["utility"])
    return utility + linear_index(data, "sorting", sites["sorting"]) if "sorting" in data.designs else utility


def _others_adopting(data: Data, own: Array, others: Array, push: Array, rho: Array) -> Array:
    """How many others are expected to adopt, given that a member's shock leaves that member undecided.

    The member has the utility `own`, and the others have `others`. Everyone is taken to be half way through the `push`
    of one more adopter, so this is exact only as that goes to zero.
    """
    present = data.present.T
    halfway = push / 2
    if len(present) > 2:  # the rest of the household pushes both
        rate = (present * normal_cdf(others + halfway * (data.sizes - 1))).sum(axis=0) / data.sizes
        halfway = halfway + push * rate * np.maximum(data.sizes - 2, 0)
    expected = jnp.zeros_like(own)
    for step in range(1, len(present)):
        given_shock = jnp.roll(others + halfway, step, axis=0) - rho * (own + halfway)
        expected += np.roll(present, step, axis=0) * normal_cdf(given_shock / jnp.sqrt(1 - rho**2))
    return expected


def fitted_game(data: Data, sites: Sites) -> tuple[Array, Array]:
    """The utilities and effects with which the choices are scored and predicted."""
    utility = own_utility(data, sites)
    if "effect" not in data.designs:
        return utility, jnp.zeros_like(utility)
    effect = linear_index(data, "effect", sites["effect"])
    if "apparent_effect" not in sites:
        return utility, effect
    apparent = linear_index(data, "effect", sites["apparent_effect"])
    if not data.excluded:
        return utility, apparent
    baseline = own_utility(data, sites, "baseline")
    with_excluded = _others_adopting(data, utility, utility, apparent, sites["correlation"])
    without_excluded = _others_adopting(data, utility, baseline, apparent, sites["correlation"])
    return utility - (apparent - effect) * (with_excluded - without_excluded), apparent


def causal_game(data: Data, sites: Sites) -> tuple[Array, Array]:
    """The utilities and effects for analyses: only influence is an effect, and the spurious part joins the shock.

    That part's mean moves the utility, and its variance widens the shock, which is scaled back to 1.
    """
    if "apparent_effect" not in sites:
        return fitted_game(data, sites)
    utility = own_utility(data, sites)
    effect = linear_index(data, "effect", sites["effect"])
    apparent = linear_index(data, "effect", sites["apparent_effect"])
    others = _others_adopting(data, utility, own_utility(data, sites, "baseline"), apparent, sites["correlation"])
    variance = others * (1 - others / np.maximum(data.sizes - 1, 1))  # of a binomial count
    scale = jnp.sqrt((1 + apparent**2 * variance) / (1 + effect**2 * variance))
    return (utility + (apparent - effect) * others) / scale, effect / scale
