"""The likelihood of one couple, as the paper writes it. batched.py is the tuned form that the sampler runs.

Member j adopts (y_j = 1) when v_j + e_j + d y_other > 0, where v_j = x_j'beta and d = z'gamma (equation 1). The shocks
are standard bivariate normal with correlation rho (equation 2) and distribution function F. With s_j = 2 y_j - 1,

    P(y is an equilibrium) = F(s_1 (v_1 + d y_2), s_2 (v_2 + d y_1), s_1 s_2 rho)

The game has two equilibria in the box where each e_j lies between -v_j and -v_j - d, so each of the two gives up the
part of the box in which the other is played. If d > 0, both adopt there with probability `coordination`, and otherwise
neither does. If d < 0, each member is equally likely to be the one who adopts. The probability of one adopter is then
equation 3, and that of none lies between the bounds of equations 4 and 5.

This covers `selection="estimated"`. A coordination of 1 is "pareto", 0 is "none_adopt", and one for each couple is a
formula. With gamma = 0 it is the bivariate probit. It leaves out "kernel", "agnostic", roles and the sampling weights.
larger.py has households of three or more, and utility.py what the default specification adds to v and d.
The subtractions leave an absolute error near 1e-15, so an outcome about as rare as that needs batched.py.
"""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from zoo.numerics.bivariate import log_bivariate_cdf


def log_likelihood(sites: Mapping[str, Array], x: Array, z: Array, adopters: Array, first: Array) -> Array:
    """The log probability of what one couple was seen to do.

    Parameters
    ----------
    sites
        `utility` is beta (utility_term,) and `effect` is gamma (effect_term,). `correlation`, which is rho, and
        `coordination` are scalars.
    x, z
        The covariates of the utility, (member, utility_term), and of the effect, (effect_term,).
    adopters
        How many of the two adopted.
    first
        1 if the first member did and 0 if not, or -1 if only the count is known.

    Returns
    -------
    A scalar, since a couple is one observation.
    """
    v1, v2 = x @ sites["utility"]
    d = z @ sites["effect"]
    coordination = sites["coordination"]

    def F(h: Array, k: Array, sign: Array | int = 1) -> Array:
        return jnp.exp(log_bivariate_cdf(h, k, sign * sites["correlation"]))

    y1, y2 = jnp.array([[0, 1, 0, 1], [0, 0, 1, 1]])  # neither, the first alone, the second alone, both
    s1 = 2 * y1 - 1
    s2 = 2 * y2 - 1
    equilibrium = F(s1 * (v1 + d * y2), s2 * (v2 + d * y1), s1 * s2)
    box = F(v1 + d * y1, v2 + d * y2) @ (s1 * s2)  # from its four corners
    given_up = jnp.where(d > 0, jnp.array([coordination, 0, 0, 1 - coordination]), jnp.array([0, 0.5, 0.5, 0]))
    as_seen = (y1 + y2 == adopters) & ((y1 == first) | (first < 0))
    return jnp.log(jnp.sum(equilibrium - given_up * box, where=as_seen))
