"""Probabilities in a household of three or more, where j adopts when v_j + e_j + d_j * (others who adopt) > 0.

A count k *holds* if at least k members would adopt beside k - 1 others. The smallest equilibrium is the length of the
first run of counts that hold. The largest is the smallest of the mirrored game, in which the choice is to abstain.

As the number of others rises from 0, each member switches at most once: to adopting if d_j >= 0, and to abstaining if
not. Given the factor that their shocks share they do so independently, so a recursion can follow the set of those who
have switched, and drop the sets for which a count fails to hold. All its terms are positive, so a probability keeps
its relative accuracy until it underflows, near 1e-300. The factor is integrated out by the trapezoid rule.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import comb

from zoo.numerics.branches import throughout_the_batch
from zoo.numerics.normal import log_normal_pdf, normal_cdf

_SPACING = 1.25  # of the nodes: a little under this many standard deviations of the narrowest integrand
_LEAST_SPACING = 0.01  # which is reached only above a correlation of 0.999
_LEFT_OUT = 1e-5  # the nodes go on until the factor's tails hold less than this share of the probability


class _Scaled(NamedTuple):
    """A game in units of the part of the shocks that is each member's own."""

    own: Array  # (member,)
    effect: Array  # (member,)
    loading: Array  # on the shared factor
    chances: Array  # of the smallest equilibrium and of the largest


class _Paths(NamedTuple):
    """Which ways of switching lead to the outcome. A set is numbered by its bits, the first member's highest."""

    may_switch: Array  # (others, member): whether the member may switch at that number of others
    may_wait: Array  # (cell, member): the cells in which a member may lie who has not switched by the end
    weight: Array  # (others, set): 0 for a set that is dropped, and at the end the chance that these members adopt


def _paths(discouraged: Array, count: Array, adopted: Array | None) -> _Paths:
    """The ways in which the smallest equilibrium has this `count`, and these adopters if they are known."""
    size = len(discouraged)
    switched = np.array(list(np.ndindex(*[2] * size)), dtype=bool)
    others = np.arange(size)[:, None]
    cell = np.arange(size + 1)[:, None]
    willing = (switched ^ discouraged).sum(axis=1)
    may_switch = count >= others
    may_wait = jnp.minimum(count, size - 1) < cell
    at_the_end = willing <= count
    if adopted is not None:
        early = adopted ^ discouraged
        may_switch = jnp.where(early, others < count, others == count)
        # Those who would adopt beside count - 1 others but not beside one more share the places that are left.
        may_wait = jnp.where(early, discouraged & (cell == count) & (count < size), may_wait)
        placed = (switched & discouraged & adopted).sum(axis=1)
        unplaced = (~switched & discouraged & ~adopted).sum(axis=1)
        late = (switched & ~discouraged & ~adopted).sum(axis=1)
        ways = comb(np.arange(size + 1)[:, None] + np.arange(size + 1), np.arange(size + 1))
        at_the_end = (late <= placed) / jnp.asarray(ways)[placed, unplaced]
    weight = jnp.where(others < count, willing > others, jnp.where(others == count, at_the_end, 1.0))
    return _Paths(may_switch, may_wait, weight)


def _cells(limits: Array) -> Array:
    """The normal probabilities below, between and above rising limits, each taken in its nearer tail."""
    above = limits > 0
    tail = jnp.where(above, -1.0, 1.0) * normal_cdf(jnp.where(above, -limits, limits))
    steps = jnp.diff(above.astype(float), axis=0, prepend=0.0, append=1.0)
    return steps + jnp.diff(tail, axis=0, prepend=0.0, append=0.0)


def _given_factor(cells: Array, paths: _Paths) -> Array:
    """The outcome's probability, from each member's of switching at each number of others or never."""

    def one_more(sets: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        """Each member switches in turn. A turn moves the highest bit to the lowest place, so all restore the order."""
        chances, weight = step
        for chance in chances:
            without, with_member = jnp.split(sets, 2)
            sets = jnp.stack([without, with_member + chance * without], axis=1).ravel()
        return sets * weight, None

    nobody = jnp.zeros(2 ** cells.shape[1]).at[0].set(1.0)
    sets, _ = jax.lax.scan(one_more, nobody, (cells[:-1] * paths.may_switch, paths.weight))
    for waits in (cells * paths.may_wait).sum(axis=0):
        without, with_member = jnp.split(sets, 2)
        sets = without * waits + with_member
    return sets[0]


def _at_node(game: _Scaled, paths: _Paths, factor: Array) -> Array:
    index = game.own + game.effect * np.arange(len(game.own))[:, None] + game.loading * factor
    cells = _cells(jnp.where(game.effect < 0, -index, index))
    return game.chances @ jax.vmap(_given_factor)(jnp.stack([cells, cells[::-1]]), paths)  # the mirror reverses them


def _integrate(game: _Scaled, rho: Array, count: Array, adopted: Array | None) -> tuple[Array, _Scaled]:
    """The probability, and its derivatives. Summing those node by node keeps one node in memory."""
    size = len(game.own)
    both = None if adopted is None else jnp.stack([adopted, ~adopted])
    paths = jax.vmap(_paths, (None, 0, 0))(game.effect < 0, jnp.stack([count, size - count]), both)
    spacing = jnp.maximum(_SPACING / jnp.sqrt(1.5 + size * rho / (1 - rho)), _LEAST_SPACING)

    def add_node(state: tuple) -> tuple:
        node, sums = state
        factor = spacing * ((node + 1) // 2) * (-1) ** node
        weight = spacing * jnp.exp(log_normal_pdf(factor))
        terms = jax.value_and_grad(lambda game: weight * _at_node(game, paths, factor))(game)
        return node + 1, jax.tree.map(jnp.add, sums, terms)

    def is_short(state: tuple) -> Array:
        node, (total, _) = state
        is_negligible = ~(normal_cdf(-spacing * node / 2) > _LEFT_OUT * total)
        return (node % 2 == 0) | ~throughout_the_batch(is_negligible)

    return jax.lax.while_loop(is_short, add_node, (0, jax.tree.map(jnp.zeros_like, (game.loading, game))))[1]


@jax.custom_jvp
def _log_prob(game: _Scaled, rho: Array, count: Array, adopted: Array | None) -> Array:
    """`rho` only sets the spacing of the nodes."""
    return jnp.log(_integrate(game, rho, count, adopted)[0])


@_log_prob.defjvp
def _log_prob_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    total, slopes = _integrate(*primals)
    changes = jax.tree.map(lambda slope, step: (slope / total * step).sum(), slopes, tangents[0])
    return jnp.log(total), sum(changes, jnp.zeros(()))


@jax.jit
def log_prob(v: Array, d: Array, rho: Array, adopters: Array, adopted: Array | None, log_odds: Array) -> Array:
    """Of a household's count of `adopters`, or of who `adopted` if that is known.

    `v`, `d` and `adopted` have a value for each member, and `rho` is from 0 to below 1. `log_odds` are those of the
    largest equilibrium against the smallest. Equilibria with the same count are equally likely.
    """
    spread = jnp.sqrt(1 - rho)
    game = _Scaled(v / spread, d / spread, jnp.sqrt(rho) / spread, jax.nn.sigmoid(jnp.stack([-log_odds, log_odds])))
    return _log_prob(game, rho, adopters, None if adopted is None else adopted.astype(bool))
