"""The likelihood of one group, in the paper's notation. batched.py is the tuned form that the sampler runs.

If the set U buys and holds n of member i's partners, then i wants to buy with probability (equations 1 and 5)

    p_i(U) = logistic(gamma0_i + gamma1_i (1 + delta_i + ... + delta_i^(n - 1)) + X_i'beta_i)

The largest equilibrium is played. That is the set S if all in S want to buy, and no larger set is an equilibrium:

    P(S) = Q(S) prod_{i in S} p_i(S)

Q(S) is the probability of the second given the first. If all in S want to buy, then exactly one set U that contains S
is the largest equilibrium, which gives a triangular system of equations for Q:

    sum over all U that contain S, and S itself, of  Q(U) prod_{j in U but not in S} p_j(U) = 1

For a pair this is the paper's equation 3, and it holds for any graph of partners.

This covers every choice of `varying`, `negative_price`, `homophily` and `correlated`, which only say where the members'
parameters come from, and `interaction="none"` with gamma1 = 0. A shared shock adds to every gamma0, and shocks.py
averages over it. It leaves out `interaction="covariate"`. Solving the system subtracts, so Q has an absolute error near
1e-15, and a refusal about as unlikely as that needs batched.py.
"""

import itertools
from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular


def log_likelihood(sites: Mapping[str, Array], X: Array, purchased: Array, links: Array, present: Array) -> Array:
    """The log probability of who bought on each of one group's occasions.

    Parameters
    ----------
    sites
        `taste` is gamma0, `log_partner_effect` is log gamma1 and `log_decay` is log delta, each (member,). `utility` is
        beta (member, utility_term). A parameter that all share repeats its `_mean`. Padding may be any finite number.
    X
        The covariates, (occasion, member, utility_term).
    purchased
        Booleans, (occasion, member).
    links
        Who is whose partner, as booleans (member, member) with a false diagonal.
    present
        Booleans, (occasion, member), false for padding of either kind. An absent member never buys.

    Returns
    -------
    An array (occasion,), which is 0 for padding.
    """
    gamma1 = jnp.exp(sites["log_partner_effect"])
    delta = jnp.exp(sites["log_decay"])
    sets = jnp.array(list(itertools.product([False, True], repeat=len(links))))  # a set precedes all that contain it
    n = (sets[:, None] & links).sum(axis=2)  # (set, member)
    company = gamma1 * sum(delta**k * (k < n) for k in range(len(links) - 1))
    S = sets[:, None]
    U = sets[None]

    def occasion(X: Array, y: Array, present: Array) -> Array:
        p = present * jax.nn.sigmoid(sites["taste"] + company + (X * sites["utility"]).sum(axis=1))  # (set, member)
        system = (U | ~S).all(axis=2) * jnp.where(U & ~S, p, 1.0).prod(axis=2)
        P = solve_triangular(system, jnp.ones(len(sets))) * jnp.where(sets, p, 1.0).prod(axis=1)
        return jnp.log(P[(sets == y).all(axis=1).argmax()])

    return jax.vmap(occasion)(X, purchased, present)
