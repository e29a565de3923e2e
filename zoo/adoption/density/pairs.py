"""Probabilities in the two-member game, where j adopts when v_j + e_j + d * y_other > 0.

An outcome is an equilibrium on a quadrant of the shocks: its probability's upper bound. If it is not always
the only one, a box of side |d| in the quadrant's corner holds a second equilibrium, and the L-shaped rest is
its lower bound. Every probability here is a weighted sum of one quadrant and one L, so none is ever
one minus the others.

With roles each member has an effect of their own, and the box is a rectangle. If the two differ in sign, it holds no
equilibrium and lies outside all four quadrants. One member then adopts in it, by the rule of larger.py.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from zoo.numerics.bivariate import BULK_CORRELATION, BULK_ERROR, bulk_bivariate_cdf, log_bivariate_cdf
from zoo.numerics.branches import with_shortcut
from zoo.numerics.normal import normal_cdf

Outcome = tuple[ArrayLike, ArrayLike]  # whether each member adopts


class Game(NamedTuple):
    """Each field has a value per household, or one for all."""

    v1: Array
    v2: Array
    d: Array  # on the first member, and on the second unless there is a `d2`
    rho: Array
    d2: Array | None = None

    @property
    def on_second(self) -> Array:
        return self.d if self.d2 is None else self.d2


def _corner(game: Game, outcome: Outcome) -> tuple[Array, Array]:
    y1, y2 = (jnp.asarray(y, dtype=float) for y in outcome)
    return (2 * y1 - 1) * (game.v1 + game.d * y2), (2 * y2 - 1) * (game.v2 + game.on_second * y1)


@jax.jit
def log_mixture(
    game: Game, quadrant: Outcome, ell: Outcome, log_weights: tuple[ArrayLike, ArrayLike], estimate: ArrayLike = 0.0
) -> Array:
    """log(w0 * upper bound of `quadrant` + w1 * lower bound of `ell`).

    In both outcomes the members act alike, or in both they differ. A kernel `estimate` is returned in its
    place where that is larger, which is half of the paper's truncation.
    """
    sign = jnp.where(jnp.equal(*ell), 1.0, -1.0)
    side = other_side = jnp.maximum(sign * game.d, 0.0)
    if game.d2 is not None:
        other_side = jnp.maximum(sign * game.d2, 0.0)  # if either side is zero, the L is the whole quadrant
    h, k = _corner(game, quadrant)
    a, b = _corner(game, ell)
    corners = [(h, k), (a - side, b), (a, b - other_side), (a - side, b - other_side)]  # quadrant, arms, overlap

    @jax.checkpoint  # else every gradient would set aside room for this branch's intermediates
    def in_the_tails() -> Array:
        rho, *flat = jnp.broadcast_arrays(sign * game.rho, *(value for corner in corners for value in corner))
        upper, left, below, both = log_bivariate_cdf(jnp.stack(flat[::2]), jnp.stack(flat[1::2]), rho)
        arms = jnp.logaddexp(left, below)
        lower = arms + jnp.log1p(-jnp.exp(both - arms))  # the overlap is at most half of the two arms
        mixture = jnp.logaddexp(log_weights[0] + upper, log_weights[1] + lower)
        larger = estimate > jnp.exp(mixture)
        return jnp.where(larger, jnp.log(jnp.where(larger, estimate, 1.0)), mixture)

    if jnp.ndim(game.rho):
        return in_the_tails()
    # F(x, y, -rho) = Phi(x) - F(x, -y, rho), whose absolute error is as small as any other's.
    upper, left, below, both = (
        (sign < 0) * normal_cdf(x) + sign * bulk_bivariate_cdf(x, sign * y, game.rho) for x, y in corners
    )
    probability = jnp.exp(log_weights[0]) * upper + jnp.exp(log_weights[1]) * (left + below - both)
    probability = jnp.where(estimate > probability, estimate, probability)
    accurate = (jnp.abs(game.rho) <= BULK_CORRELATION) & jnp.all(probability > 1e8 * BULK_ERROR)
    return with_shortcut(accurate & (probability.dtype == jnp.float64), lambda: jnp.log(probability), in_the_tails)


@jax.jit
def _with_empty_box(log_probability: Array, game: Game, share: ArrayLike) -> Array:
    """Add a `share` of the box to a probability, where the effects differ in sign."""
    share = jnp.where(game.d * game.on_second < 0, share, 0.0)
    v, d = (jnp.stack(jnp.broadcast_arrays(*pair, share)[:2]) for pair in (game[:2], (game.d, game.on_second)))
    low = jnp.minimum(v, v + d)
    high = jnp.maximum(v, v + d)

    def from_corners(low: Array, high: Array, cdf: Callable[[Array, Array], Array]) -> Array:
        corners = cdf(jnp.stack([high[0], low[0], high[0], low[0]]), jnp.stack([high[1], high[1], low[1], low[1]]))
        return corners[0] - corners[1] - corners[2] + corners[3]

    def in_the_bulk() -> Array:
        box = from_corners(low, high, lambda h, k: bulk_bivariate_cdf(h, k, game.rho))
        return log_probability + jnp.log1p(share * box * jnp.exp(-log_probability))

    @jax.checkpoint
    def in_the_tails() -> Array:
        # Turn each axis so that the density falls toward minus infinity from its peak in the box. Little cancels then.
        peak = jnp.clip(0.0, low, high)
        for _ in range(3):
            peak = jnp.clip(game.rho * peak[::-1], low, high)
        turn = jnp.where(peak > game.rho * peak[::-1], -1.0, 1.0)
        near = jnp.maximum(turn * low, turn * high)
        far = jnp.minimum(turn * low, turn * high)
        rho = game.rho * turn.prod(0)
        unit = jax.lax.stop_gradient(
            jnp.where(share > 0, jnp.maximum(log_bivariate_cdf(near[0], near[1], rho), log_probability), 0)
        )
        box = from_corners(far, near, lambda h, k: jnp.exp(log_bivariate_cdf(h, k, rho) - unit))
        total = jnp.where(share > 0, jnp.exp(log_probability - unit) + share * box, 1.0)
        return jnp.where(share > 0, unit + jnp.log(total), log_probability)

    accurate = (jnp.abs(game.rho) <= BULK_CORRELATION) & jnp.all(log_probability > math.log(1e8 * BULK_ERROR))
    return with_shortcut(accurate & (log_probability.dtype == jnp.float64), in_the_bulk, in_the_tails)


def log_prob(game: Game, adopters: ArrayLike, first: ArrayLike | None, log_odds: ArrayLike) -> Array:
    """Of each household's count, or of who adopted if `first` says whether the first member did.

    `log_odds` are those of both adopting rather than neither, where either would be an equilibrium.
    Where it is one or the other, the two share the box equally. Where there is no equilibrium, they are the odds that
    the member with the positive effect adopts rather than the other.
    """
    one = jnp.equal(adopters, 1)
    two = jnp.equal(adopters, 2)
    toward = jnp.where(one, 0.0, jnp.where(two, 1.0, -1.0) * log_odds)
    selected = jax.nn.log_sigmoid(toward)
    not_selected = jax.nn.log_sigmoid(-toward)
    if first is not None:
        outcome = first, jnp.subtract(adopters, first)
        log_probs = log_mixture(game, outcome, outcome, (selected, not_selected))
    else:
        log_weights = jnp.where(one, 0.0, selected), jnp.where(one, 0.0, not_selected)
        log_probs = log_mixture(game, (one | two, two), (two, one | two), log_weights)
    if game.d2 is None:
        return log_probs
    if first is None:
        return _with_empty_box(log_probs, game, one)
    adopter_is_encouraged = jnp.equal(first, game.d > 0)
    return _with_empty_box(
        log_probs, game, one * jax.nn.sigmoid(jnp.where(adopter_is_encouraged, 1.0, -1.0) * log_odds)
    )


def log_prob_of_one_or_not(game: Game, one: ArrayLike) -> Array:
    """Of exactly one adopter where `one` is true, and of none or two where it is not. Needs no selection rule."""
    one = jnp.asarray(one, dtype=bool)
    log_probs = log_mixture(game, (one, False), (~one, True), (0.0, 0.0))
    return log_probs if game.d2 is None else _with_empty_box(log_probs, game, one)


def log_bounds(game: Game, outcome: Outcome, estimate: ArrayLike = 0.0) -> Array:
    """The log of an outcome's lower and upper bound, on a first axis. The lower is raised to any `estimate`."""
    ndim = max(jnp.ndim(part) for part in jax.tree.leaves(game) + list(outcome))
    only_upper = jnp.array([-jnp.inf, 0.0]).reshape(2, *[1] * ndim)
    return log_mixture(game, outcome, outcome, (only_upper, only_upper[::-1]), (only_upper < 0) * estimate)


def log_prob_given_estimate(game: Game, adopters: ArrayLike, first: ArrayLike | None, none_adopt: ArrayLike) -> Array:
    """Equation 8: P(0) is the first step's estimate, truncated to its bounds, and P(2) is what remains."""
    one = jnp.equal(adopters, 1)
    two = jnp.equal(adopters, 2)
    known = log_prob_of_one_or_not(game, one)
    estimate = jnp.where(two, jnp.exp(known) - none_adopt, none_adopt)
    if first is None:  # a count of 1 takes nothing from these bounds, so it asks for whichever is likelier
        likelier = jnp.where(one, game.v1 + game.v2 + game.d > 0, two)
        return jnp.where(one, known, log_bounds(game, (likelier, likelier), jnp.where(one, 1.0, estimate)).min(axis=0))
    lower, upper = log_bounds(game, (first, jnp.subtract(adopters, first)), jnp.where(one, 0.0, estimate))
    return jnp.where(one, jnp.logaddexp(lower, upper) - jnp.log(2.0), jnp.minimum(lower, upper))


@jax.jit
def count_bounds(v1: ArrayLike, v2: ArrayLike, d: ArrayLike, rho: ArrayLike) -> tuple[Array, Array]:
    """Bound the probabilities of 0, 1 and 2 adopters over all rules for selecting an equilibrium.

    The two bounds are equal for a count of 1, and for every count if `d <= 0`. This is a pure, differentiable JAX
    function, which computes in whatever precision JAX is set to. Its arguments broadcast against each other.

    Parameters
    ----------
    v1
        The first member's own utility, before the shock.
    v2
        The second member's.
    d
        What one member's adoption adds to the other's utility.
    rho
        The correlation of their standard normal shocks, strictly between -1 and 1.

    Returns
    -------
    tuple[Array, Array]
        The lower and the upper bounds. The last axis of each is the count: 0, 1 and 2.

    Examples
    --------
    >>> lower, upper = adoption.count_bounds(-0.5, -0.3, 1.2, 0.0)
    >>> lower.shape
    (3,)
    """
    game = Game(*(jnp.asarray(part, dtype=float) for part in (v1, v2, d, rho)))
    one = log_prob_of_one_or_not(game, True)
    none = log_bounds(game, (0, 0))
    both = log_bounds(game, (1, 1))
    lower, upper = jnp.exp(jnp.stack([none, jnp.stack([one, one]), both], axis=-1))
    return lower, upper


def _shifted_corners(game: Game) -> Array:
    """F at (v1, v2), then with the second, the first and both shifted by their effects. To an absolute error only."""
    v1, v2, d, rho, _ = game
    corners = [(v1, v2), (v1, v2 + game.on_second), (v1 + d, v2), (v1 + d, v2 + game.on_second)]
    return with_shortcut(
        jnp.abs(rho) <= BULK_CORRELATION,
        lambda: jnp.stack([bulk_bivariate_cdf(x, y, rho) for x, y in corners]),
        lambda: jnp.exp(log_bivariate_cdf(jnp.array(corners)[:, 0], jnp.array(corners)[:, 1], rho)),
    )


def box_probability(game: Game) -> Array:
    plain, second_shifted, first_shifted, both_shifted = _shifted_corners(game)
    return jnp.abs(plain - second_shifted - first_shifted + both_shifted)


def adoption_probability(game: Game, coordination: ArrayLike) -> Array:
    """That the first member adopts, to an absolute error only: it is for averages, not for likelihoods."""
    plain, second_shifted, first_shifted, both_shifted = _shifted_corners(game)
    signed_box = plain - second_shifted - first_shifted + both_shifted  # negative if the effects differ in sign
    # Where the first member would follow the second's lead, either the second is decided, or they are in the box.
    in_the_box = jnp.where(game.on_second > 0, coordination, jnp.where(game.d > 0, 1 - coordination, 0.5))
    return normal_cdf(game.v1) + first_shifted - plain + signed_box * in_the_box
