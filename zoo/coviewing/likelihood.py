"""One household's log-likelihood (equation 10, with its denominator corrected).

"Off" has weight 1, and genre k watched by the audience S has weight

    exp( sum_{j in S} (preference_jk + habit_jk last_jk) + sum_{i < j in S} interaction_ijk ).

The numerators are linear in the parameters, given the counts of outcomes. A denominator depends on the row
only through which members last watched each genre, so each genre's sum is made once for every such pattern.
Weights are not rescaled: a log weight beyond 700 overflows, and shows as a divergence.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from zoo.coviewing.audiences import membership, togetherness
from zoo.numerics.normal import log_normal_cdf

# The trapezoid rule, which converges geometrically for a smooth function under a normal density.
_MOODS = np.linspace(-7, 7, 71)
_LOG_MOOD_WEIGHTS = -0.5 * _MOODS**2 - np.log(np.exp(-0.5 * _MOODS**2).sum())


class Counts(NamedTuple):
    """A household's occasions that share their covariates."""

    covariates: np.ndarray  # (term,)
    possible: np.ndarray  # (audience,): 1 if the household has all its members; 0 for nobody
    outcomes: np.ndarray  # (audience, genre): how often each was seen; "off" is not counted
    repeats: np.ndarray  # (member, genre): how often the member watched what they watched last
    patterns: np.ndarray  # (state, genre): the audience that last watched each genre
    visits: np.ndarray  # (state,): how many occasions began in it


def log_weights(parameters: Mapping[str, Array], covariates: np.ndarray) -> Array:
    """(audience, genre), before habit."""
    members, genres = parameters["habit"].shape
    own = parameters.get("preference", jnp.zeros((members, genres)))
    if "timing" in parameters:
        own = own + jnp.tensordot(covariates, parameters["timing"], 1)
    weights = jnp.dot(membership(members).astype(float), own)
    if "interaction" in parameters:
        weights += jnp.dot(togetherness(members).astype(float), parameters["interaction"])
    if "appeal" in parameters:
        weights += jnp.pad(parameters["appeal"], ((1, 0), (0, 0)))
    return weights


def genre_sums(weights: Array, boost: Array) -> Array:
    """(pattern, genre): the sum of a genre's weights when the members in the pattern have their `boost`.

    Member by member, the axis "is in the audience" becomes "last watched this": J 2^J products, not 4^J.
    """
    members, genres = boost.shape
    for member in range(members):
        halves = weights.reshape(-1, 2, 2**member, genres)
        gains = jnp.stack([jnp.ones(genres), boost[member]])[:, None]
        weights = halves[:, :1] + halves[:, 1:] * gains
    return weights.reshape(-1, genres)


def log_likelihood(parameters: Mapping[str, Array], counts: Counts) -> Array:
    base, habit = log_weights(parameters, counts.covariates), parameters["habit"]
    sums = genre_sums(counts.possible[:, None] * jnp.exp(base), jnp.exp(habit))
    totals = 1 + jnp.take_along_axis(sums, counts.patterns, axis=0, mode="promise_in_bounds").sum(axis=1)
    return (counts.outcomes * base).sum() + (counts.repeats * habit).sum() - (counts.visits * jnp.log(totals)).sum()


def probit_log_probs(propensity: Array, loading: Array, present: np.ndarray) -> Array:
    """(audience,): member j watches when propensity_j + loading_j * mood + e_j > 0, all shocks standard normal."""
    index = propensity[:, None] + loading[:, None] * _MOODS
    inside = membership(len(present)).astype(float)
    given_mood = (inside * present) @ log_normal_cdf(index) + ((1 - inside) * present) @ log_normal_cdf(-index)
    return logsumexp(given_mood + _LOG_MOOD_WEIGHTS, axis=1)
