"""The likelihood of one group (equations 1, 3 and 5). Its occasions are the last axis of every array.

With n partners buying, a member buys if their value alone, plus effect * (1 + decay + ... + decay^(n - 1)), plus a
logistic shock is positive. The largest equilibrium is played, so the chance that just the set S buys is

    P(S) = P(S is an equilibrium) * P(no larger set is one, given that)

The first factor is a logit for each member, and density/equilibrium.py has the second. In a large group the second is
approximated from small neighbourhoods (density/neighbourhoods.py and density/cascades.py). A shock that moves all of a
group's members is averaged over by quadrature.

fast/ has a twin of this file for the model without an extension, and the tests hold the two equal.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from zoo.numerics.quadrature import normal_nodes
from zoo.partners.density import equilibrium, quadrature
from zoo.partners.density.cascades import log_correction
from zoo.partners.density.controls import ERROR
from zoo.partners.density.parameters import Tastes, Variant, skewed


def utility(sites: Mapping[str, Any], covariates: Mapping[str, Any]) -> Any:
    """Compute one member's value of buying alone on one occasion, for nothing. A `zoo.Extension` can add to it.

    The price's term is added afterwards, since the search for the best prices needs it to be linear.

    Parameters
    ----------
    sites
        One draw of the member's `taste`, of their `slopes` by the covariates' names, and of an extension's parameters.
    covariates
        A number for each term but the price, and for each of the model's controls, such as `habit`.

    Returns
    -------
    Array
        The log odds of buying, as a scalar.
    """
    return sites["taste"] + sum(sites["slopes"][name] * value for name, value in covariates.items())


def free_values(tastes: Tastes, covariates: Sequence[Any], variant: Variant) -> Any:
    """The utility of each element. Every array in `tastes` and `covariates` broadcasts to one shape."""
    terms = [(name, at) for at, name in enumerate(variant.covariate_names) if at != variant.price and name != ERROR]
    sites = {"taste": tastes.taste, "slopes": {name: tastes.slopes[at] for name, at in terms}}
    named = {name: covariates[at] for name, at in terms}
    if variant.extension is None:  # plain arithmetic, which takes whole arrays as it is
        return utility(sites, named)
    leaves, structure = jax.tree.flatten((sites, named))
    signatures = [
        f"({','.join(f'{name}_{axis}' for axis in range(len(block.shape)))})"
        for name, block in variant.extension.blocks.items()
    ]

    def of_one(*values: Array) -> Array:
        own_sites, own_covariates = jax.tree.unflatten(structure, values[: len(leaves)])
        added = dict(zip(variant.extension.blocks, values[len(leaves) :], strict=True))  # type: ignore[union-attr]
        return variant.extension.utility(own_sites | added, own_covariates)  # type: ignore[union-attr]

    signature = ",".join([*["()"] * len(leaves), *signatures]) + "->()"
    return jnp.vectorize(of_one, signature=signature)(
        *leaves, *(tastes.added[name] for name in variant.extension.blocks)
    )


def values_alone(tastes: Tastes, covariates: Sequence[Any], variant: Variant) -> Any:
    """The same at the observed price, and with the errors that the fitted occasions had."""
    others = [at for at, name in enumerate(variant.covariate_names) if at == variant.price or name == ERROR]
    return free_values(tastes, covariates, variant) + sum(tastes.slopes[at] * covariates[at] for at in others)


class Occasions(NamedTuple):
    """Of one group. A set is the whole of a small group, or a neighbourhood in a large one."""

    covariates: Any  # (term, member, occasion)
    purchased: Any  # (member, occasion)
    company: Any  # (member, occasion): how many of their partners bought
    market: Any  # (occasion,)
    sets: Any  # (place, set, occasion): their members. One who fills a spare place has no link in `unravelling`
    powers: Any  # (set, occasion): how often each counts, which in a large group may be negative
    unravelling: Any  # (set, combination of needs, occasion), among its members who did not buy
    cascade: Any  # (members + 1, occasion): the powers of cascades.py, or None if the group cannot tip


def _given_shock(value: Array, steps: Array, occasions: Occasions) -> Array:
    """From each (member, occasion)'s value of buying with the partners who do, and what each further one would add."""
    log_prob = jnp.where(occasions.purchased, *equilibrium.log_chances(value)).sum(axis=0)
    if occasions.sets is None:
        return log_prob

    def no_larger(members: Array, unravelling: Array) -> Array:
        own_value = jnp.take_along_axis(value, members, axis=0)
        own_steps = jnp.take_along_axis(steps[: len(members) - 1], members[None], axis=1)
        return equilibrium.log_no_larger(own_value[:, None], own_steps[:, :, None], unravelling.T)[0]

    log_prob += (occasions.powers * jax.vmap(no_larger, (1, 0))(occasions.sets, occasions.unravelling)).sum(axis=0)
    if occasions.cascade is None:
        return log_prob
    declined = ~occasions.purchased | occasions.purchased.all(axis=0)  # if all bought, the powers are zero
    return log_prob + log_correction(value, steps, declined, occasions.cascade)


def log_likelihood(tastes: Tastes, occasions: Occasions, variant: Variant) -> Array:
    """The log probability of who bought on each occasion. Each of the members' `tastes` is (member, 1)."""
    size = len(occasions.purchased)
    by_rank = equilibrium.partners_steps(tastes.effect, tastes.decay, 2 * size - 1)
    company = jnp.where(np.arange(len(by_rank))[:, None, None] < occasions.company, by_rank, 0.0).sum(axis=0)
    value = values_alone(tastes, occasions.covariates, variant) + company
    if tastes.demand_shock is not None:
        value += tastes.demand_shock[occasions.market]
    further = jnp.take_along_axis(by_rank, occasions.company + np.arange(size - 1)[:, None, None], axis=0)
    if not variant.shared_shock:
        return _given_shock(value, further, occasions)

    log_weights: Any
    if variant.is_exact(np.array(size)):
        normal, log_weights = (part[:, None] for part in normal_nodes(quadrature.NODES))
        shocks = skewed(normal, tastes.shock_skew)
    elif variant.is_centred:
        shocks, log_weights = quadrature.centred(
            value, tastes.shock_scale, occasions.purchased, lambda terms: terms.sum(axis=0)
        )
    else:
        shocks, log_weights = quadrature.on_a_grid(variant.seats, tastes.shock_skew)
    by_node = jax.vmap(lambda shock: _given_shock(value + tastes.shock_scale * shock, further, occasions))(shocks)
    return logsumexp(by_node + log_weights, axis=0)
