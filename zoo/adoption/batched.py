"""Probabilities in the two-member game, where j adopts when v_j + e_j + d * y_other > 0.

An outcome is an equilibrium on a quadrant of the shocks: its probability's upper bound. If it is not always
the only one, a box of side |d| in the quadrant's corner holds a second equilibrium, and the L-shaped rest is
its lower bound. Every probability here is a weighted sum of one quadrant and one L, so none is ever
one minus the others.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from zoo.numerics.bivariate import BULK_CORRELATION, BULK_ERROR, bulk_bivariate_cdf, log_bivariate_cdf
from zoo.numerics.normal import normal_cdf

Outcome = tuple[ArrayLike, ArrayLike]  # whether each member adopts


class Game(NamedTuple):
    """Each field has a value per household, or one for all."""

    v1: Array
    v2: Array
    d: Array
    rho: Array


def _corner(game: Game, outcome: Outcome) -> tuple[Array, Array]:
    y1, y2 = (jnp.asarray(y, dtype=float) for y in outcome)
    return (2 * y1 - 1) * (game.v1 + game.d * y2), (2 * y2 - 1) * (game.v2 + game.d * y1)


@jax.jit
def log_mixture(
    game: Game, quadrant: Outcome, ell: Outcome, log_weights: tuple[ArrayLike, ArrayLike], estimate: ArrayLike = 0.0
) -> Array:
    """log(w0 * upper bound of `quadrant` + w1 * lower bound of `ell`).

    In both outcomes the members act alike, or in both they differ. A kernel `estimate` is returned in its
    place where that is larger, which is half of the paper's truncation.
    """
    sign = jnp.where(jnp.equal(*ell), 1.0, -1.0)
    side = jnp.maximum(sign * game.d, 0.0)
    (h, k), (a, b) = _corner(game, quadrant), _corner(game, ell)
    corners = [(h, k), (a - side, b), (a, b - side), (a - side, b - side)]  # quadrant, two arms, their overlap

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
    return jax.lax.cond(accurate & (probability.dtype == jnp.float64), lambda: jnp.log(probability), in_the_tails)


def log_prob(game: Game, adopters: ArrayLike, first: ArrayLike | None, log_odds: ArrayLike) -> Array:
    """Of each household's count, or of who adopted if `first` says whether the first member did.

    `log_odds` are those of both adopting rather than neither, where either would be an equilibrium.
    Where it is one or the other, the two share the box equally.
    """
    one, two = jnp.equal(adopters, 1), jnp.equal(adopters, 2)
    toward = jnp.where(one, 0.0, jnp.where(two, 1.0, -1.0) * log_odds)
    selected, not_selected = jax.nn.log_sigmoid(toward), jax.nn.log_sigmoid(-toward)
    if first is not None:
        outcome = first, jnp.subtract(adopters, first)
        return log_mixture(game, outcome, outcome, (selected, not_selected))
    log_weights = jnp.where(one, 0.0, selected), jnp.where(one, 0.0, not_selected)
    return log_mixture(game, (one | two, two), (two, one | two), log_weights)


def log_prob_of_one_or_not(game: Game, one: ArrayLike) -> Array:
    """Of exactly one adopter where `one` is true, and of none or two where it is not. Needs no selection rule."""
    one = jnp.asarray(one, dtype=bool)
    return log_mixture(game, (one, False), (~one, True), (0.0, 0.0))


def log_bounds(game: Game, outcome: Outcome, estimate: ArrayLike = 0.0) -> Array:
    """The log of an outcome's lower and upper bound, on a first axis. The lower is raised to any `estimate`."""
    ndim = max(jnp.ndim(part) for part in (*game, *outcome))
    only_upper = jnp.array([-jnp.inf, 0.0]).reshape(2, *[1] * ndim)
    return log_mixture(game, outcome, outcome, (only_upper, only_upper[::-1]), (only_upper < 0) * estimate)


def log_prob_given_estimate(game: Game, adopters: ArrayLike, first: ArrayLike | None, none_adopt: ArrayLike) -> Array:
    """Equation 8: P(0) is the first step's estimate, truncated to its bounds, and P(2) is what remains."""
    one, two = jnp.equal(adopters, 1), jnp.equal(adopters, 2)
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
    none, both = log_bounds(game, (0, 0)), log_bounds(game, (1, 1))
    lower, upper = jnp.exp(jnp.stack([none, jnp.stack([one, one]), both], axis=-1))
    return lower, upper


def adoption_probability(game: Game, coordination: ArrayLike) -> Array:
    """That the first member adopts, to an absolute error only: it is for averages, not for likelihoods."""
    v1, v2, d, rho = game
    corners = [(v1, v2), (v1, v2 + d), (v1 + d, v2), (v1 + d, v2 + d)]
    plain, second_shifted, first_shifted, both_shifted = jax.lax.cond(
        jnp.abs(rho) <= BULK_CORRELATION,
        lambda: jnp.stack([bulk_bivariate_cdf(x, y, rho) for x, y in corners]),
        lambda: jnp.exp(log_bivariate_cdf(jnp.array(corners)[:, 0], jnp.array(corners)[:, 1], rho)),
    )
    box = plain - second_shifted - first_shifted + both_shifted
    # Where the first member would follow the second's lead, either the second is decided, or they are in the box.
    return normal_cdf(v1) + first_shifted - plain + box * jnp.where(d > 0, coordination, 0.5)
