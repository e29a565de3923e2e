"""Probabilities in a household of three or more, where j adopts when v_j + e_j + d_j * (others who adopt) > 0.

A count k *holds* if at least k members would adopt beside k - 1 others. The smallest equilibrium is the length of the
first run of counts that hold. The largest is the smallest of the mirrored game, in which the choice is to abstain.

As the number of others rises from 0, each member switches at most once: to adopting if d_j >= 0, and to abstaining if
not. Given the factor that their shocks share they do so independently, so a recursion can follow the set of those who
have switched, and drop the sets for which a count fails to hold. All its terms are positive, so a probability keeps
its relative accuracy until it underflows, near 1e-300. The factor is integrated out by the trapezoid rule.

Arrays have the households on their last axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import comb

from zoo.numerics.normal import log_normal_pdf, normal_cdf

_SPACING = 1.25  # of the nodes: a little under this many standard deviations of the narrowest integrand
_LEAST_SPACING = 0.01  # which is reached only above a correlation of 0.999
_LEFT_OUT = 1e-5  # the nodes go on until the factor's tails hold less than this share of every probability
_SETS_AT_ONCE = 4096


class _Scaled(NamedTuple):
    """A game in units of the part of the shocks that is each member's own."""

    own: Array  # (member, household)
    effect: Array  # (member, household)
    loading: Array  # on the shared factor, equal in all households
    chances: Array  # (2, household): of the smallest equilibrium and of the largest


class _Paths(NamedTuple):
    """Which ways of switching lead to the outcome. A set is numbered by its bits, the first member's highest."""

    may_switch: Array  # (others, member): whether the member may switch at that number of others
    may_wait: Array  # (cell, member): the cells in which a member may lie who has not switched by the end
    weight: Array  # (others, set): 0 for a set that is dropped, and at the end the chance that these members adopt


def _paths(discouraged: Array, count: Array, adopted: Array | None) -> _Paths:
    """The ways in which the smallest equilibrium has this `count`, and these adopters if they are known."""
    size = len(discouraged)
    switched = np.array(list(np.ndindex(*[2] * size)), dtype=bool)[..., None]
    others = np.arange(size)[:, None, None]
    cell = np.arange(size + 1)[:, None, None]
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
    return jnp.diff(above.astype(float), axis=0, prepend=0.0, append=1.0) + jnp.diff(
        tail, axis=0, prepend=0.0, append=0.0
    )


def _switching(sets: Array, chances: Array) -> Array:
    """Let each member switch in turn. A turn moves the highest bit to the lowest place, so all turns restore them."""
    for chance in chances:
        without, with_member = jnp.split(sets, 2)
        sets = jnp.stack([without, with_member + chance * without], axis=1).reshape(sets.shape)
    return sets


def _given_factor(cells: Array, paths: _Paths) -> Array:
    """The outcome's probability, from each member's of switching at each number of others or never."""
    size = cells.shape[1]
    sets = jnp.zeros((2**size, cells.shape[-1])).at[0].set(1.0)

    def one_more(sets: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        return _switching(sets, step[0]) * step[1], None

    sets, _ = jax.lax.scan(one_more, sets, (cells[:-1] * paths.may_switch, paths.weight))
    for waits in (cells * paths.may_wait).sum(axis=0):
        without, with_member = jnp.split(sets, 2)
        sets = without * waits + with_member
    return sets[0]


def _at_node(game: _Scaled, paths: _Paths, factor: Array) -> Array:
    size = len(game.own)
    index = game.own + game.effect * np.arange(size)[:, None, None] + game.loading * factor
    cells = _cells(jnp.where(game.effect < 0, -index, index))
    extremes = _given_factor(jnp.concatenate([cells, cells[::-1]], axis=-1), paths)  # the mirror reverses the cells
    return (game.chances * extremes.reshape(2, -1)).sum(axis=0)


def _integrate(game: _Scaled, count: Array, adopted: Array | None, with_slopes: bool) -> tuple[Array, _Scaled | None]:
    """Each household's probability, and its derivatives. Summing those node by node keeps one node in memory."""
    size = len(game.own)
    both = None if adopted is None else jnp.concatenate([adopted, ~adopted], axis=-1)
    paths = _paths(jnp.tile(game.effect < 0, 2), jnp.concatenate([count, size - count]), both)
    spacing = jnp.maximum(_SPACING / jnp.sqrt(1.5 + size * game.loading[0] ** 2), _LEAST_SPACING)

    def add_node(state: tuple) -> tuple:
        node, total, slopes = state
        factor = spacing * ((node + 1) // 2) * (-1) ** node
        weight = spacing * jnp.exp(log_normal_pdf(factor))
        value, pull_back = jax.vjp(lambda game: weight * _at_node(game, paths, factor), game)
        if with_slopes:
            slopes = jax.tree.map(jnp.add, slopes, *pull_back(jnp.ones_like(value)))
        return node + 1, total + value, slopes

    def is_short(state: tuple) -> Array:
        node, total, _ = state
        return (node % 2 == 0) | (normal_cdf(-spacing * node / 2) > _LEFT_OUT * total.min())

    start = 0, jnp.zeros_like(game.loading), jax.tree.map(jnp.zeros_like, game) if with_slopes else None
    return jax.lax.while_loop(is_short, add_node, start)[1:]


def _in_batches(game: _Scaled, count: Array, adopted: Array | None, with_slopes: bool) -> tuple[Array, _Scaled | None]:
    """Batches of equal length, each small enough for the processor's cache. The last repeats some households."""
    households = len(count)
    batches = -(-households * 2 ** len(game.own) // _SETS_AT_ONCE)
    places = np.resize(np.arange(households), (batches, -(-households // batches)))
    batched = jax.tree.map(lambda each: jnp.moveaxis(each[..., places], -2, 0), (game, count, adopted))
    found = jax.lax.map(lambda batch: _integrate(batch[0], batch[1], batch[2], with_slopes), batched)
    return jax.tree.map(lambda each: jnp.moveaxis(each, 0, -2).reshape(*each.shape[1:-1], -1)[..., :households], found)


@jax.custom_jvp
def _log_prob(game: _Scaled, count: Array, adopted: Array | None) -> Array:
    return jnp.log(_in_batches(game, count, adopted, with_slopes=False)[0])


@_log_prob.defjvp
def _log_prob_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    game, count, adopted = primals
    total, slopes = _in_batches(game, count, adopted, with_slopes=True)
    changes = jax.tree.map(lambda slope, step: jnp.atleast_2d(slope / total * step).sum(axis=0), slopes, tangents[0])
    return jnp.log(total), sum(changes, jnp.zeros_like(total))


@jax.jit
def log_prob(v: Array, d: Array, rho: Array, adopters: Array, adopted: Array | None, log_odds: Array) -> Array:
    """Of each household's count of `adopters`, or of who `adopted` if that is known. All are of one size.

    `v`, `d` and `adopted` are (member, household), and `rho` is one number from 0 to below 1. `log_odds` are those of
    the largest equilibrium against the smallest. Equilibria with the same count are equally likely.
    """
    spread = jnp.sqrt(1 - rho)
    each = jnp.ones(len(adopters))
    chances = jax.nn.sigmoid(jnp.stack([-log_odds * each, log_odds * each]))
    game = _Scaled(v / spread, d / spread, jnp.sqrt(rho) / spread * each, chances)
    return _log_prob(game, adopters, None if adopted is None else adopted.astype(bool))
