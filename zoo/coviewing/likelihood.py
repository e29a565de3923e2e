"""The likelihood of one household (equations 10 and 11). Its occasions are the last axis of every array.

"Off" has the weight 1, and genre k watched by the audience S has the weight

    exp( sum_{j in S} utility_jk + sum_{i < j in S} interaction_ijk ).

An outcome's chance is its weight over the sum of all. The printed denominator leaves out who watches. With two sets,
the weight of two audiences is the product of theirs. A shock w that is added to every member's utility multiplies the
weight of an outcome with n viewers by exp(n w). With T_n the total weight of those outcomes, the chance of one is then
its weight without the shock times the factor

    E[ exp(n w) / (1 + sum_m T_m exp(m w)) ].

The whole household may also be away, with the chance 1 - exp(-absence). That is a shock of minus infinity.
Weights are not rescaled: a log weight beyond 700 overflows, and shows as a divergence.
"""

import math
from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.coviewing.density import audiences
from zoo.numerics.arrays import stored
from zoo.numerics.logs import exp, log, log1p

Sites = Mapping[str, Any]


class Occasion(NamedTuple):
    """What a household knows as an occasion begins. A field is None if the data or the options have no use for it."""

    last: Any  # (member, genre): whether it is the one that the member's habit favours
    available: Any = None  # (member,): whether the household has them, and they are at home and awake
    previous: Any = None  # (member, genre): whether they watched it on the previous occasion
    covariates: Any = None  # (timing_term,)
    context: Any = None  # (context_term, member, genre)
    has_second: Any = None  # whether there is a second set


class Seen(NamedTuple):
    """How often each thing happened on the occasions that began alike."""

    watched: Any  # (member, genre)
    together: Any  # (group, genre), for the groups of `company`
    by_viewers: Any  # (viewers,), from 0


Utility = Callable[[Sites, Occasion], Array]


def utility(sites: Sites, occasion: Occasion) -> Array:
    """Compute what each member would gain from watching each genre alone. A `zoo.Extension` can add to it.

    Parameters
    ----------
    sites
        One draw of the household's own parameters and of the shared ones, by name.
    occasion
        Its `last` (member, genre) marks the genre that each member's habit favours, and its `previous` what they
        watched on the previous occasion. It also has who is `available`, and the occasion's `covariates` if any.

    Returns
    -------
    Array
        Log odds against having the set off, (member, genre).
    """
    value = sites.get("preference", 0.0) + sites["habit"] * occasion.last
    if "staying" in sites:
        value += sites["staying"] * occasion.previous
    for name, terms in (("timing", occasion.covariates), ("context", occasion.context)):
        if name in sites:
            value += sum(slope * term for slope, term in zip(sites[name], terms, strict=True))
    return value


def company(sites: Sites) -> Any:
    """(group, genre): what it adds that a pair watches together, or under the logit rival that an audience does."""
    if "interaction" in sites:
        return sites["interaction"] + sites.get("confounding", 0.0)
    return sites.get("appeal", sites["habit"][:0])


def groups_in(members: int, groups: int) -> np.ndarray:
    """(audience, group): which of the groups of `company` count for each audience."""
    if groups == 2**members - 1:
        return np.eye(2**members)[:, 1:]
    return audiences.togetherness(members)[:, :groups].astype(float)


def audience_weights(sites: Sites, occasions: Occasion, value: Array) -> list[Array]:
    """For each audience but nobody, (genre, occasion). Members' factors are multiplied, which saves exponentials."""
    products: list[Any] = [1.0]
    for factor in exp(value) * occasions.available[:, None]:
        products += [product * factor for product in products]
    gains = list(exp(company(sites))[..., None])
    includes = groups_in(len(value), len(gains))
    return [math.prod(compress(gains, row), start=own) for row, own in zip(includes[1:], products[1:], strict=True)]


def by_who_watches(weights: list[Array], has_second: Array | None) -> Array:
    """(audience, occasion): the total weight of the outcomes in which just those members watch, from nobody."""
    on_one_set = jnp.stack([jnp.ones(weights[0].shape[1]), *(weight.sum(axis=0) for weight in weights)])
    if has_second is None:
        return on_one_set
    first, second = audiences.disjoint(len(weights).bit_length())
    return on_one_set + has_second * (
        np.eye(len(on_one_set))[first | second].T @ (on_one_set[first] * on_one_set[second])
    )


def factors(sites: Sites, occasions: Occasion, totals: Array) -> Array:
    """(viewers, occasion): what turns an outcome's weight into its chance. `totals` are from `by_who_watches`."""
    members = len(occasions.last)
    viewers = np.arange(members + 1)[:, None]
    if "shock_scale" in sites:
        nodes, node_weights = audiences.shock_nodes(members)
        powers = jnp.exp(sites["shock_scale"] * viewers * nodes)
        by_viewers = totals.T @ (viewers == audiences.sizes(members)).T.astype(float)
        at_home = (1 / (by_viewers @ powers) @ (powers * node_weights).T).T
    else:
        at_home = jnp.broadcast_to(1 / totals.sum(axis=0), (members + 1, totals.shape[1]))
    if "absence_scale" not in sites:
        return at_home
    after_off, after_on = sites["absence_scale"]
    was_on = occasions.previous.any(axis=(0, 1))
    away = jnp.where(was_on, -jnp.expm1(-after_on), -jnp.expm1(-after_off))
    return jnp.where(was_on, jnp.exp(-after_on), jnp.exp(-after_off)) * at_home + (viewers == 0) * away


def utilities(sites: Sites, occasions: Occasion, utility: Utility) -> Array:
    """(member, genre, occasion)"""
    return jax.vmap(utility, (None, -1), -1)(sites, occasions)


def log_likelihood(sites: Sites, rows: tuple[Occasion, Seen], utility: Utility) -> Array:
    """The log probability of all that was seen on each kind of occasion."""
    occasions, seen = rows
    value = utilities(sites, occasions, utility)
    of_company = (seen.together * company(sites)[..., None]).sum(axis=(0, 1))
    log_weights = stored((seen.watched * value).sum(axis=(0, 1)) + of_company)
    totals = by_who_watches(audience_weights(sites, occasions, value), occasions.has_second)
    if "shock_scale" not in sites and "absence_scale" not in sites:  # then all outcomes share a denominator
        return log_weights - seen.by_viewers.sum(axis=0) * log1p(totals[1:].sum(axis=0))
    return log_weights + (seen.by_viewers * log(factors(sites, occasions, totals))).sum(axis=0)


def log_chance_of_viewers(sites: Sites, rows: tuple[Occasion, Array], utility: Utility) -> Array:
    """That just the members of an audience watch, whatever the sets and genres."""
    occasions, audience = rows
    value = utilities(sites, occasions, utility)
    totals = by_who_watches(audience_weights(sites, occasions, value), occasions.has_second)
    chances = totals * factors(sites, occasions, totals)[audiences.sizes(len(value))]
    return jnp.log(jnp.take_along_axis(chances, audience[None], axis=0)[0])


def chances_on_a_set(sites: Sites, occasions: Occasion, utility: Utility) -> Array:
    """(audience, genre, occasion): that just this audience is at a set with this genre, without nobody."""
    value = utilities(sites, occasions, utility)
    weights = audience_weights(sites, occasions, value)
    totals, pull_back = jax.vjp(lambda weights: by_who_watches(weights, occasions.has_second), weights)
    # A total is linear in each weight, so the derivative picks out the outcomes that have that audience on a set.
    (by_weight,) = pull_back(factors(sites, occasions, totals)[audiences.sizes(len(value))])
    return jnp.stack(weights) * jnp.stack(by_weight)
