"""The log-likelihood of a batch of households (equation 10, with its denominator corrected).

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
_NODES = np.linspace(-7, 7, 71)
_LOG_NODE_WEIGHTS = -0.5 * _NODES**2 - np.log(np.exp(-0.5 * _NODES**2).sum())


class Counts(NamedTuple):
    """A unit is a household's occasions that share their covariates. A state is a unit and a value of `last`."""

    covariates: np.ndarray  # (term, unit)
    possible: np.ndarray  # (audience, unit): 1 if the household has all its members; 0 for nobody
    outcomes: np.ndarray  # (audience, genre, unit): how often each was seen; "off" is not counted
    repeats: np.ndarray  # (member, genre, unit): how often the member watched what they watched last
    places: np.ndarray  # (genre, state): where the state's pattern stands in the flattened `genre_sums`
    visits: np.ndarray  # (state,): how many occasions began in it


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


def genre_sums(weights: Array, boost: Array) -> Array:
    """(pattern, genre, unit): the sum of a genre's weights when the members in the pattern have their `boost`.

    Member by member, the axis "is in the audience" becomes "last watched this": J 2^J products, not 4^J.
    """
    for member, own in enumerate(boost):
        halves = weights.reshape(-1, 2, 2**member, *own.shape)
        weights = halves[:, :1] + halves[:, 1:] * jnp.stack([jnp.ones_like(own), own])[:, None]
    return weights.reshape(-1, *boost.shape[1:])


def log_likelihood(parameters: Mapping[str, Array], counts: Counts) -> Array:
    """The sum over units, which are the last axis of each household-level parameter."""
    base, habit = log_weights(parameters, counts.covariates), parameters["habit"]
    sums = genre_sums(counts.possible[:, None] * jnp.exp(base), jnp.exp(habit)).ravel()
    totals = 1 + sum(sums.at[places].get(mode="promise_in_bounds") for places in counts.places)
    return jnp.vdot(counts.outcomes, base) + jnp.vdot(counts.repeats, habit) - jnp.vdot(counts.visits, jnp.log(totals))


def probit_log_probs(propensity: Array, loading: Array, present: np.ndarray) -> Array:
    """(audience,): member j watches when propensity_j plus a standard normal shock is positive.

    Two members' shocks correlate at the product of their loadings on a common factor. Holding the total variance
    at 1 keeps the loadings from rescaling every household's propensity, which would stall the sampler.
    """
    index = (propensity[:, None] + loading[:, None] * _NODES) / jnp.sqrt(1 - loading[:, None] ** 2)
    inside = membership(len(present)).astype(float)
    given_factor = (inside * present) @ log_normal_cdf(index) + ((1 - inside) * present) @ log_normal_cdf(-index)
    return logsumexp(given_factor + _LOG_NODE_WEIGHTS, axis=1)
