"""The log-likelihood of a batch of households (equation 10, with its denominator corrected).

"Off" has weight 1, and genre k watched by the audience S has weight

    exp( sum_{j in S} (preference_jk + habit_jk last_jk) + sum_{i < j in S} interaction_ijk ).

The numerators are linear in the parameters, given the counts of outcomes. A denominator depends on the row
only through which members last watched each genre, so each genre's sum is made once for every such pattern.
Being unavailable is a third value in the pattern. A shared shock needs the same sums by the number of viewers
(shock.py). With two sets, the weight of two audiences is the product of theirs. The context (context.py) shifts each
member's preferences. Under either, the sums are made state by state.
Weights are not rescaled: a log weight beyond 700 overflows, and shows as a divergence.
"""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from zoo.coviewing.density.audiences import disjoint, membership, sizes, togetherness
from zoo.coviewing.density.shock import log_integrals
from zoo.numerics.arrays import stored
from zoo.numerics.gathers import added_at, rows_at
from zoo.numerics.logs import log1p
from zoo.numerics.normal import log_normal_cdf

WITHOUT_HABIT, WITH_HABIT, UNAVAILABLE = range(3)  # a member's standing with a genre, in a state

# The trapezoid rule, which converges geometrically for a smooth function under a normal density.
_NODES = np.linspace(-7, 7, 71)
_LOG_NODE_WEIGHTS = -0.5 * _NODES**2 - np.log(np.exp(-0.5 * _NODES**2).sum())


class InFull(NamedTuple):
    """The states written out, for data with a second set or a model with a context.

    They stand in the slots of segments. A segment's states are of one unit, whose parameters are fetched once.
    """

    unit: np.ndarray  # (segment,)
    standing: np.ndarray  # (member, genre, slot, segment)
    just_watched: np.ndarray  # (member, genre, slot, segment): whether they did on the previous occasion
    context: np.ndarray  # (term, member, genre, slot, segment)
    has_second: np.ndarray | None  # (state,), as 0 and 1


class Counts(NamedTuple):
    """A unit is a household's occasions that share their covariates.

    A state is a unit with a value of `last`, of who is available, of the number of sets and of the context. An occasion
    counts for its household's sampling weight.
    """

    covariates: np.ndarray  # (term, unit)
    possible: np.ndarray  # (audience, unit): 1 if the household has all its members; 0 for nobody
    outcomes: np.ndarray  # (audience, genre, unit): how often each was seen on a set; "off" is not counted
    repeats: np.ndarray  # (member, genre, unit): how often the member watched what they watched last
    stays: np.ndarray  # (member, genre, unit): the same, for what they watched on the previous occasion
    context: np.ndarray  # (term, member, genre, unit): the context's sum over the occasions when the member watched it
    unit: np.ndarray  # (state,)
    places: np.ndarray  # (genre, state): where the state's pattern stands in the flattened `genre_sums`
    was_on: np.ndarray  # (state,): whether the set was on at the previous occasion
    visits: np.ndarray  # (state,): how many occasions began in it
    visits_by_viewers: np.ndarray  # (viewers, state): the same, by how many then watched, from 0
    standings: int  # 3 if members can be unavailable, and else 2
    in_full: InFull | None


def log_weights(parameters: Mapping[str, Array], covariates: np.ndarray) -> Array:
    """(audience, genre, unit), before habit."""
    members = len(parameters["habit"])
    own = parameters.get("preference", jnp.zeros_like(parameters["habit"]))
    if "timing" in parameters:
        own = own + jnp.tensordot(parameters["timing"], covariates, (0, 0))
    includes = membership(members)
    if "interaction" in parameters:
        together = parameters["interaction"] + parameters.get("confounding", 0.0)
        includes = np.c_[togetherness(members), includes]
        own = jnp.concatenate([together, own])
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
        halves = weights.reshape(member + 1, -1, 2, standings**member, *own.shape)
        others = [(0, 0)] * 5
        outside = jnp.pad(halves[:, :, :1], [(0, 1), *others])
        inside = jnp.pad(halves[:, :, 1:], [(1, 0), *others])
        weights = stored(outside + inside * _factors(own, standings))
    return stored(jnp.moveaxis(weights[1:].reshape(len(boost), -1, *boost.shape[1:]), 0, -1))


def _in_each_state(sums: Array, counts: Counts) -> Array:
    """From (pattern, genre, unit, ...) to (state, ...), over all genres."""
    flat = sums.reshape(-1, *sums.shape[3:])
    return reduce(jnp.add, (rows_at(flat, places) for places in counts.places))


def _in_full_by_viewers(weights: Array, boost: Array, parameters: Mapping[str, Array], states: InFull) -> Array:
    """(viewers, state): the total weight of the outcomes with 1, 2, ... viewers, on one set or on two."""
    weights, boost = (stored(each[..., None, states.unit]) for each in (weights, boost))
    factors = jnp.where(states.standing == WITH_HABIT, boost, states.standing == WITHOUT_HABIT)
    if "staying" in parameters:
        factors *= jnp.where(states.just_watched, stored(jnp.exp(parameters["staying"])[..., None, states.unit]), 1)
    if "context" in parameters:
        factors *= stored(jnp.exp(jnp.tensordot(parameters["context"], states.context, 1)))
    products: list[Any] = [1.0]  # for each audience, of its members' factors. A list halves an array's time
    for factor in stored(factors):
        products += [product * factor for product in products]

    def total(audiences: Iterable[int]) -> Array:
        """(state,), over these audiences and all genres."""
        return stored(sum(weights[audience] * products[audience] for audience in audiences)).sum(axis=0).ravel()

    has_size = np.arange(1, len(boost) + 1)[:, None] == sizes(len(boost))
    if states.has_second is None:
        return jnp.stack([total(np.flatnonzero(row)) for row in has_size])
    each = jnp.stack([jnp.zeros(len(states.has_second)), *(total([audience]) for audience in range(1, len(weights)))])
    first, second = disjoint(len(boost))
    on_both = (1.0 * has_size[:, first | second]) @ (each[first] * each[second])
    return (1.0 * has_size) @ each + states.has_second * on_both


def _log_factors(base: Array, parameters: Mapping[str, Array], counts: Counts) -> Array:
    """(state,): the log of what turns an outcome's weight into its probability, summed over the state's occasions."""
    weights = counts.possible[:, None] * jnp.exp(base)
    boost = jnp.exp(parameters["habit"])
    is_integrated = "shock_scale" in parameters or "absence_scale" in parameters
    if counts.in_full is not None:
        totals = _in_full_by_viewers(weights, boost, parameters, counts.in_full)
    elif is_integrated:
        totals = _in_each_state(_genre_sums_by_viewers(weights, boost, counts.standings), counts).T
    else:
        totals = _in_each_state(genre_sums(weights, boost, counts.standings), counts)[None]
    if not is_integrated:
        return -stored(counts.visits * log1p(stored(totals.sum(axis=0))))
    after_off, after_on = parameters.get("absence_scale", np.zeros(2))
    absence = jnp.where(counts.was_on, after_on, after_off)
    return log_integrals(counts.visits_by_viewers, totals, parameters.get("shock_scale", 0.0), absence)


def log_likelihood(parameters: Mapping[str, Array], counts: Counts) -> Array:
    """A value for each unit. Units are the last axis of each household-level parameter."""
    base = log_weights(parameters, counts.covariates)
    numerators = (counts.outcomes * base).sum(axis=(0, 1)) + (counts.repeats * parameters["habit"]).sum(axis=(0, 1))
    if "staying" in parameters:
        numerators += (counts.stays * parameters["staying"]).sum(axis=(0, 1))
    if "context" in parameters:
        numerators += parameters["context"] @ counts.context.sum(axis=(1, 2))
    return added_at(numerators, counts.unit, _log_factors(base, parameters, counts))


def probit_log_probs(propensity: Array, loading: Array, present: np.ndarray) -> Array:
    """(audience,): member j watches when propensity_j plus a standard normal shock is positive.

    Two members' shocks correlate at the product of their loadings on a common factor. Holding the total variance
    at 1 keeps the loadings from rescaling every household's propensity, which would stall the sampler.
    """
    index = (propensity[:, None] + loading[:, None] * _NODES) / jnp.sqrt(1 - loading[:, None] ** 2)
    inside = membership(len(present)).astype(float)
    given_factor = (inside * present) @ log_normal_cdf(index) + ((1 - inside) * present) @ log_normal_cdf(-index)
    return logsumexp(given_factor + _LOG_NODE_WEIGHTS, axis=1)
