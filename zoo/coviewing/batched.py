"""The log-likelihood of a batch of households (equation 10, with its denominator corrected).

"Off" has weight 1, and genre k watched by the audience S has weight

    exp( sum_{j in S} (preference_jk + habit_jk last_jk) + sum_{i < j in S} interaction_ijk ).

The numerators are linear in the parameters, given the counts of outcomes. A denominator depends on the row
only through which members last watched each genre, so each genre's sum is made once for every such pattern.
Being unavailable is a third value in the pattern. A shared shock needs the same sums by the number of viewers
(shock.py). With two sets, the weight of two audiences is the product of theirs, and the sums are made state by state.
Weights are not rescaled: a log weight beyond 700 overflows, and shows as a divergence.
"""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from zoo.coviewing.audiences import disjoint, membership, sizes, togetherness
from zoo.coviewing.shock import sum_of_log_integrals
from zoo.numerics.arrays import stored
from zoo.numerics.gathers import added_at, rows_at
from zoo.numerics.logs import log1p
from zoo.numerics.normal import log_normal_cdf

WITHOUT_HABIT, WITH_HABIT, UNAVAILABLE = range(3)  # a member's standing with a genre, in a state

# The trapezoid rule, which converges geometrically for a smooth function under a normal density.
_NODES = np.linspace(-7, 7, 71)
_LOG_NODE_WEIGHTS = -0.5 * _NODES**2 - np.log(np.exp(-0.5 * _NODES**2).sum())


class TwoSets(NamedTuple):
    """The states in full, for data in which some households have a second set."""

    unit: np.ndarray  # (state,)
    standing: np.ndarray  # (member, genre, state)
    has_second: np.ndarray  # (state,), as 0 and 1


class Counts(NamedTuple):
    """A unit is a household's occasions that share their covariates.

    A state is a unit with a value of `last`, of who is available, and of the number of sets. An occasion counts for its
    household's sampling weight.
    """

    covariates: np.ndarray  # (term, unit)
    possible: np.ndarray  # (audience, unit): 1 if the household has all its members; 0 for nobody
    outcomes: np.ndarray  # (audience, genre, unit): how often each was seen on a set; "off" is not counted
    repeats: np.ndarray  # (member, genre, unit): how often the member watched what they watched last
    places: np.ndarray  # (genre, state): where the state's pattern stands in the flattened `genre_sums`
    visits: np.ndarray  # (state,): how many occasions began in it
    visits_by_viewers: np.ndarray  # (viewers, state): the same, by how many then watched, from 0
    standings: int  # 3 if members can be unavailable, and else 2
    two_sets: TwoSets | None


def log_weights(parameters: Mapping[str, Array], covariates: np.ndarray) -> Array:
    """(audience, genre, unit), before habit."""
    members = len(parameters["habit"])
    own = parameters.get("preference", jnp.zeros_like(parameters["habit"]))
    if "timing" in parameters:
        own = own + jnp.tensordot(parameters["timing"], covariates, (0, 0))
    includes = membership(members)
    if "interaction" in parameters:
        includes, own = np.c_[togetherness(members), includes], jnp.concatenate([parameters["interaction"], own])
    weights = jnp.tensordot(includes.astype(float), own, 1)
    return weights + jnp.pad(parameters["appeal"], ((1, 0), (0, 0), (0, 0))) if "appeal" in parameters else weights


def _factors(boost: Array, standings: int) -> Array:
    """(standing, 1, genre, unit): what multiplies the weight of an audience that holds a member with this `boost`."""
    return jnp.stack([jnp.ones_like(boost), boost, jnp.zeros_like(boost)][:standings])[:, None]


def genre_sums(weights: Array, boost: Array, standings: int) -> Array:
    """(pattern, genre, unit): the sum of a genre's weights for each pattern of the members' standings.

    Member by member, the axis "is in the audience" becomes their standing: J 2^J products, not 4^J.
    """
    for member, own in enumerate(boost):
        halves = weights.reshape(-1, 2, standings**member, *own.shape)
        weights = halves[:, :1] + halves[:, 1:] * _factors(own, standings)
    return weights.reshape(-1, *boost.shape[1:])


def _genre_sums_by_viewers(weights: Array, boost: Array, standings: int) -> Array:
    """(pattern, genre, unit, viewers): the same, apart for audiences of 1, 2, ... members.

    A leading axis counts the viewers among the members so far, so an audience that holds the next moves up by one.
    """
    for member, own in enumerate(boost):
        halves, others = weights.reshape(member + 1, -1, 2, standings**member, *own.shape), [(0, 0)] * 5
        outside, inside = jnp.pad(halves[:, :, :1], [(0, 1), *others]), jnp.pad(halves[:, :, 1:], [(1, 0), *others])
        weights = stored(outside + inside * _factors(own, standings))
    return stored(jnp.moveaxis(weights[1:].reshape(len(boost), -1, *boost.shape[1:]), 0, -1))


def _in_each_state(sums: Array, counts: Counts) -> Array:
    """From (pattern, genre, unit, ...) to (state, ...), over all genres."""
    flat = sums.reshape(-1, *sums.shape[3:])
    return reduce(jnp.add, (rows_at(flat, places) for places in counts.places))


def _two_sets_by_viewers(weights: Array, boost: Array, states: TwoSets) -> Array:
    """(viewers, state): the total weight of the outcomes with 1, 2, ... viewers, on one set or on two."""
    factors = jnp.where(states.standing == WITH_HABIT, boost[..., states.unit], states.standing == WITHOUT_HABIT)
    products = jnp.ones_like(factors[:1])
    for own in factors:
        products = jnp.concatenate([products, products * own])
    each = (weights[..., states.unit] * products).sum(axis=1)  # (audience, state)
    (first, second), size = disjoint(len(boost)), sizes(len(boost))
    has_size = 1.0 * (np.arange(1, len(boost) + 1)[:, None] == size)
    return has_size @ each + states.has_second * (has_size[:, first | second] @ (each[first] * each[second]))


def _denominator_terms(base: Array, habit: Array, counts: Counts, has_shock: bool) -> Array:
    """(term, state): the total weight of the outcomes other than "off", apart by their viewers if that is needed."""
    weights, boost = counts.possible[:, None] * jnp.exp(base), jnp.exp(habit)
    if counts.two_sets is not None:
        return _two_sets_by_viewers(weights, boost, counts.two_sets)
    if has_shock:
        return _in_each_state(_genre_sums_by_viewers(weights, boost, counts.standings), counts).T
    return _in_each_state(genre_sums(weights, boost, counts.standings), counts)[None]


def log_likelihood(parameters: Mapping[str, Array], counts: Counts) -> Array:
    """The sum over units, which are the last axis of each household-level parameter."""
    base, habit = log_weights(parameters, counts.covariates), parameters["habit"]
    terms = _denominator_terms(base, habit, counts, "shock_scale" in parameters)
    numerators = jnp.vdot(counts.outcomes, base) + jnp.vdot(counts.repeats, habit)
    if "shock_scale" in parameters:
        return numerators + sum_of_log_integrals(counts.visits_by_viewers, terms, parameters["shock_scale"])
    return numerators - jnp.vdot(counts.visits, jnp.log(1 + terms.sum(axis=0)))


def log_likelihood_by_unit(parameters: Mapping[str, Array], counts: Counts) -> Array:
    """(unit,), without a shared shock."""
    base, habit = log_weights(parameters, counts.covariates), parameters["habit"]
    denominators = stored(counts.visits * log1p(stored(_denominator_terms(base, habit, counts, False).sum(axis=0))))
    numerators = (counts.outcomes * base).sum(axis=(0, 1)) + (counts.repeats * habit).sum(axis=(0, 1))
    return added_at(numerators, counts.places[0] % len(numerators), -denominators)


def probit_log_probs(propensity: Array, loading: Array, present: np.ndarray) -> Array:
    """(audience,): member j watches when propensity_j plus a standard normal shock is positive.

    Two members' shocks correlate at the product of their loadings on a common factor. Holding the total variance
    at 1 keeps the loadings from rescaling every household's propensity, which would stall the sampler.
    """
    index = (propensity[:, None] + loading[:, None] * _NODES) / jnp.sqrt(1 - loading[:, None] ** 2)
    inside = membership(len(present)).astype(float)
    given_factor = (inside * present) @ log_normal_cdf(index) + ((1 - inside) * present) @ log_normal_cdf(-index)
    return logsumexp(given_factor + _LOG_NODE_WEIGHTS, axis=1)
