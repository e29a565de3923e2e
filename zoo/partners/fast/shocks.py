"""The likelihood when a shock moves all of a group's members on an occasion, averaged over it by quadrature.

Given the shock, an occasion's probability is that of likelihood.py. A small group's is formed as it stands, from each
member's odds of buying, so that a further node costs no exponential and no logarithm. That holds while the probability
is above 1e-300. A large group's is formed from logarithms.
"""

import math
from functools import partial
from itertools import accumulate, pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from zoo.numerics.arrays import stored, take
from zoo.numerics.logs import log
from zoo.numerics.quadrature import normal_nodes
from zoo.partners.density import quadrature
from zoo.partners.density.equilibrium import unravelled
from zoo.partners.density.parameters import Tastes, Variant, skewed
from zoo.partners.fast.layout import Cells, Choices, Layout, Shocked
from zoo.partners.fast.likelihood import by_group, by_occasion, cell_log_probs, situation


def _given_shock(batch: Shocked, chances: list[Array]) -> Array:
    """An occasion's probability. `chances` are those that each waiting member declines with 0, 1, ... further partners,
    and then that each other member does as they did.

    A difference of two chances may lose its digits, but the result is at least the larger one times its coefficient.
    """
    size = batch.waiting
    declining = [chances[member * size : (member + 1) * size] for member in range(size)]
    needs = [[*(fewer - more for fewer, more in pairwise(own)), own[-1]] for own in declining]
    no_larger = unravelled(needs, batch.unravelling.astype(float)) if size else jnp.ones(())
    return no_larger * math.prod(chances[size**2 :])


def _over_nodes(batch: Shocked, values: list[Array], scales: list[Array], skew: Array) -> tuple[Array, tuple]:
    """The log probability, and its slopes in the values of buying, in each member's SD of the shock and in the skew.

    They are added up node by node, which is several times as fast as keeping every node's results for a backward pass.
    """
    normal, log_weights = normal_nodes(quadrature.NODES)
    nodes, nodes_by_skew = jax.jvp(partial(skewed, normal), (skew,), (jnp.ones_like(skew),))
    signs = [*[np.ones(())] * batch.waiting**2, *np.where(batch.purchased[batch.waiting :], -1.0, 1.0)]
    owners = [*np.arange(batch.waiting).repeat(batch.waiting), *range(batch.waiting, len(scales))]
    odds_against = stored([jnp.exp(sign * value) for sign, value in zip(signs, values, strict=True)])
    factors = [
        jnp.exp(signs[owners.index(member)] * scale * nodes[:, None, None]) for member, scale in enumerate(scales)
    ]

    def add(sums: tuple, at: tuple) -> tuple[tuple, None]:
        node, node_by_skew, weight, factor = at
        chances = stored([1 / (1 + odds * factor[owner]) for owner, odds in zip(owners, odds_against, strict=True)])
        probability, back = jax.vjp(partial(_given_shock, batch), chances)
        by_chance = zip(signs, chances, back(jnp.ones_like(probability))[0], strict=True)
        slopes = [sign * chance * (chance - 1) * slope for sign, chance, slope in by_chance]
        by_shock = [
            sum(slope for owner, slope in zip(owners, slopes, strict=True) if owner == member)
            for member in range(len(scales))
        ]
        by_skew = node_by_skew * sum(scale * slope for scale, slope in zip(scales, by_shock, strict=True))
        terms = probability, (slopes, [node * slope for slope in by_shock], by_skew)
        return jax.tree.map(lambda total, term: total + weight * term, sums, terms), None

    zero = jnp.zeros_like(values[0])
    start = zero, ([zero] * len(values), [zero] * len(scales), zero)
    (total, slopes), _ = jax.lax.scan(add, start, (nodes, nodes_by_skew, np.exp(log_weights), factors))
    return log(total), jax.tree.map(lambda slope: slope / total, slopes)


def _small_groups(tastes: Tastes, batch: Shocked) -> Array:
    """(slot, segment)."""

    @jax.custom_jvp
    def averaged(values: list[Array], scales: list[Array], skew: Array) -> Array:
        return _over_nodes(batch, values, scales, skew)[0]

    @averaged.defjvp
    def _(arguments: tuple, changes: tuple) -> tuple[Array, Array]:
        log_prob, slopes = _over_nodes(batch, *arguments)
        return log_prob, jax.tree.reduce(jnp.add, jax.tree.map(jnp.multiply, slopes, changes))

    value, steps = situation(tastes, batch.seats, max(batch.waiting - 1, 0))
    values, own_steps = jnp.unstack(value), jnp.unstack(steps, axis=1)
    waiting = [running for at in range(batch.waiting) for running in accumulate([values[at], *own_steps[at]])]
    scales = list(jnp.unstack(take(tastes.shock_scale, batch.seats.member)))
    return averaged([*waiting, *values[batch.waiting :]], scales, jnp.asarray(tastes.shock_skew, dtype=float))


def small_group_log_probs(tastes: Tastes, layout: Layout) -> list[tuple[Cells, Array]]:
    """Each cell is a whole occasion."""
    return [(batch.cells, _small_groups(tastes, batch)) for batch in layout.shocked]


def _centred_nodes(tastes: Tastes, choices: Choices, count: int) -> tuple[Array, Array]:
    seats = choices.seats
    value, _ = situation(tastes, seats, 0)
    bought, declined = (np.isin(np.arange(value.size), cells.place).reshape(value.shape) for cells in choices[1:])

    def total(terms: Array) -> Array:
        return jnp.zeros(count).at[seats.occasion].add((bought | declined) * terms)

    scale = take(tastes.shock_scale, seats.member)
    return quadrature.centred(value, scale, bought, total, lambda mode: take(mode, seats.occasion))


def large_group_log_probs(tastes: Tastes, layout: Layout, variant: Variant) -> Array:
    """For each occasion of the layout, and 0 for those of small groups."""
    count = len(layout.repeats)
    if layout.choices is None:
        return jnp.zeros(count)
    log_weights: Array | np.ndarray
    if variant.is_centred:
        nodes, log_weights = _centred_nodes(tastes, layout.choices, count)
    else:
        nodes, log_weights = quadrature.on_a_grid(variant.seats, tastes.shock_skew)

    def given(shocks: Array) -> Array:
        return by_occasion(cell_log_probs(tastes, layout, shocks), count)

    return logsumexp(jax.vmap(given, out_axes=1)(nodes) + log_weights.T, axis=1)


def group_log_probs(tastes: Tastes, layout: Layout, variant: Variant) -> Array:
    """Over each group's occasions."""
    groups = int(layout.group[-1]) + 1
    if not variant.shared_shock:
        return by_group(cell_log_probs(tastes, layout), layout, groups)
    small = by_group(small_group_log_probs(tastes, layout), layout, groups)
    if layout.choices is None:
        return small
    return small.at[layout.group].add(layout.repeats * large_group_log_probs(tastes, layout, variant))


def occasion_log_probs(tastes: Tastes, layout: Layout, variant: Variant) -> Array:
    count = len(layout.repeats)
    if not variant.shared_shock:
        return by_occasion(cell_log_probs(tastes, layout), count)
    return by_occasion(small_group_log_probs(tastes, layout), count) + large_group_log_probs(tastes, layout, variant)
