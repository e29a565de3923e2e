"""The likelihood of one household, as the paper writes it. batched.py is the tuned form that the sampler runs.

Product i of category c has the pack size s_i, the price p_i and the promotions m_i, and x_i packs of it are bought.
The category's stock on a trip is eta_c = lambda_c^gap (eta_c + volume bought, both at the trip before), equation 4.
Categories are decided one after another, and those decided earlier count with what was just bought of them:

    log psi_i = alpha_i + delta_i'm_i + sum_k beta_kc (eta_k + volume just bought of k) + a standard normal shock

The x-th pack is worth its price if log psi_i > log p_i - log log(1 + s_i / (s_i (x - 1) + eta_c)). That puts the shock
between the bounds for x_i and for x_i + 1 packs, with no lower bound if x_i = 0 (equations 8 and 9). The order is an
exploded logit in nu_c = gamma0_c + gamma1 eta_c + gamma2'(the sum of m_i within c), equations 17 and 18. It is not
observed, so a trip's probability is a sum over all N! orders (equations 19 and 20).

This covers `specification="paper"` with its default options, with `spillover="symmetric"` as beta_kc = beta_ck, and
with "none" as beta = 0. It leaves out fixed and simultaneous orders, linear decay and the extended model. A gap so long
that the stock underflows needs batched.py.
"""

import itertools
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.numerics.normal import log_normal_between, log_normal_cdf


def log_likelihood(
    sites: Mapping[str, Array], trips: Mapping[str, Array], starting_stock: Array, s: Array, category: Array
) -> Array:
    """The log probability of the quantities on each of one household's trips, given the earlier ones.

    Parameters
    ----------
    sites
        `baseline` is alpha (product,) and `log_promotion` is log delta (promotion, product), so terms that products
        share are spelled out for each. `spillover` is beta (spillover_pair,), ordered by source k and then by target c.
        `logit_retention` is logit lambda (category,). `order_baseline` is gamma0 for all categories but the first,
        whose own is 0. `order_stock` is the scalar gamma1, and `order_promotion` is gamma2 (promotion,).
    trips
        In order of time: `quantity` is x and `price` is p, both (trip, product), and `promotion` is m (trip, promotion,
        product). `gap` (trip,) holds the weeks until the next trip. A product that is not on offer has a price of NaN
        and is neither bought nor promoted. A trip that is padding offers nothing.
    starting_stock
        eta on the first trip, (category,).
    s, category
        Each product's size and the position of its category, both (product,).

    Returns
    -------
    An array (trip,), which is 0 for padding, up to rounding.
    """
    N = len(starting_stock)
    delta = jnp.exp(sites["log_promotion"])
    retention = jax.nn.sigmoid(sites["logit_retention"])
    beta = jnp.zeros((N, N)).at[~np.eye(N, dtype=bool)].set(sites["spillover"])
    gamma0 = jnp.append(0.0, sites["order_baseline"])
    gamma1 = sites["order_stock"]
    gamma2 = sites["order_promotion"]
    turns = jnp.array(list(itertools.permutations(range(N))))
    earlier = turns[:, :, None] < turns[:, None]  # (order, k, c): whether k is decided before c

    def trip(eta: Array, row: Mapping[str, Array]) -> tuple[Array, Array]:
        x = row["quantity"]
        m = row["promotion"]
        offered = ~jnp.isnan(row["price"])
        within = jnp.eye(N)[category]
        p = jnp.where(offered, row["price"], 1.0)
        volume = (s * x) @ within
        spilled = (beta * (eta[:, None] + earlier * volume[:, None])).sum(axis=1)  # (order, category)
        index = sites["baseline"] + (delta * m).sum(axis=0) + spilled[:, category]  # (order, product)

        def bound(packs: Array | int) -> Array:
            return jnp.log(p) - jnp.log(jnp.log1p(s / (s * (packs - 1) + eta[category]))) - index

        some = jnp.where(x > 0, x, 1)  # keeps the branch that is not taken finite, as its gradient must be
        log_quantities = jnp.where(x > 0, log_normal_between(bound(some), bound(some + 1)), log_normal_cdf(bound(1)))
        nu = gamma0 + gamma1 * eta + gamma2 @ m @ within
        log_order = (nu - jax.nn.logsumexp(jnp.where(earlier, -jnp.inf, nu[:, None]), axis=1)).sum(axis=1)
        log_prob = jax.nn.logsumexp(log_order + log_quantities.sum(axis=1, where=offered))
        return retention ** row["gap"] * (eta + volume), log_prob

    return jax.lax.scan(trip, starting_stock, trips)[1]
