"""HMC within Gibbs, whose cost is linear in the households.

A draw moves the population given the households' coordinates, and then the households given the population. They are
then independent, so one gradient serves all, but each has its own step and is accepted or rejected by itself. Under
joint HMC their errors add up, and the step must shrink as the panel grows. Here it need not. The two blocks hardly
wait on each other, since a household's geometry follows the population (zoo/hierarchical/geometry.py).

Both blocks are nearly standard normal, so a step is measured as the angle through which it would turn such a normal.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpyro.infer.hmc_util import IntegratorState, velocity_verlet

from zoo.backend.programs import Program
from zoo.numerics.arrays import stored
from zoo.sampling.plan import Move, log_jacobian

if TYPE_CHECKING:
    from blackjax.mcmc.hmc import HMCState

# The population turns through more than a quarter period, which overrelaxes it. The households turn through a quarter,
# which renews both their coordinates and the squares of these, on which the scales depend.
POPULATION_TURN, _HOUSEHOLD_TURN = 2.0, 1.6
_JITTER = 0.3  # the share by which a turn varies at random
_LONGEST_HOUSEHOLD_STEP = _HOUSEHOLD_TURN / 2
_ACCEPT_AT_LONGEST = 0.85
_POPULATION_REJECTIONS = 4  # about, for each of a household's
_DIVERGENT = 1000.0  # an error in energy, as in BlackJAX


class Schedule(NamedTuple):
    """What chains that move in lockstep share in one draw."""

    population_steps: Array
    population_angle: Array
    household_steps: Array
    household_angles: Array


class _Point(NamedTuple):
    """Of one block. `beside` is whatever else the gradient's evaluation gave."""

    position: Array
    momentum: Array
    energy: Array
    gradient: Array
    beside: Any


def first_step_sizes(households: int) -> np.ndarray:
    """The population's, and then each household's."""
    return np.r_[1.0, np.full(households, _LONGEST_HOUSEHOLD_STEP)]


def in_effect(step_sizes: Any) -> np.ndarray:
    """A size beyond the longest step has no effect."""
    return np.r_[min(step_sizes[0], POPULATION_TURN), np.minimum(step_sizes[1:], _LONGEST_HOUSEHOLD_STEP)]


def targets(target_accept: float, acceptance: Array) -> Array:
    """The rate is high for the sake of a few households in thousands. The population may be rejected more often."""
    return jnp.full_like(acceptance, target_accept).at[0].set(target_accept**_POPULATION_REJECTIONS)


def schedule(step_sizes: Array, target_accept: float, most_steps: int, key: Array) -> Schedule:
    turn = POPULATION_TURN * (1 + _JITTER * jax.random.uniform(key, minval=-1))
    population_steps = jnp.minimum(jnp.ceil(turn / step_sizes[0]), most_steps)
    angle = jnp.minimum(step_sizes[0], turn / population_steps)
    # A household that seldom meets a steep place has not met it in warm-up, so a higher target shortens every step.
    longest = _LONGEST_HOUSEHOLD_STEP * jnp.minimum(1, jnp.sqrt((1 - target_accept) / (1 - _ACCEPT_AT_LONGEST)))
    sizes = jnp.minimum(step_sizes[1:], longest)
    household_steps = jnp.minimum(jnp.round(_HOUSEHOLD_TURN / sizes.mean()), most_steps)
    angles = jnp.minimum(sizes, _HOUSEHOLD_TURN / household_steps)
    return Schedule(population_steps.astype(int), angle, household_steps.astype(int), angles)


def _trajectory(evaluate: Callable[[Array], tuple], start: _Point, angle: Array, steps: Array) -> _Point:
    """Leapfrog steps, of the size and under the mass with which they turn a standard normal exactly.

    Any size and mass leave the steps reversible and volumes unchanged. Acceptance uses the true energy.
    """

    # NumPyro's integrator keeps only the energy and its gradient, so the rest passes as a further part of the gradient.
    @jax.custom_vjp
    def potential(padded: tuple) -> Array:
        return evaluate(padded[0])[0]

    def forward(padded: tuple) -> tuple[Array, tuple]:
        energy, gradient, beside = evaluate(padded[0])
        return energy, (gradient, beside)

    potential.defvjp(forward, lambda value, _: (value,))
    _, leapfrog = velocity_verlet(potential, lambda inverse_mass, padded: (inverse_mass * padded[0] ** 2).sum() / 2)
    size = 2 * jnp.tan(angle / 2)
    inverse_mass = jnp.cos(angle / 2) ** 2

    def step(_: int, at: _Point) -> _Point:
        position, momentum, gradient = ((part, at.beside) for part in (at.position, at.momentum, at.gradient))
        moved = leapfrog(size, inverse_mass, IntegratorState(position, momentum, at.energy, gradient))
        return _Point(moved.z[0], moved.r[0], moved.potential_energy, *moved.z_grad)

    return jax.lax.fori_loop(0, steps, step, start)


def _judged(error: Array, key: Array) -> tuple[Array, Array, Array]:
    """From errors in energy: which moves are accepted, their chances of that, and whether any diverged."""
    error = jnp.where(jnp.isnan(error), jnp.inf, error)
    chance = jnp.exp(jnp.minimum(-error, 0))
    return jax.random.uniform(key, error.shape) < chance, chance, (error > _DIVERGENT).any()


def adds_up(expected: Any, actual: Any) -> Any:
    """Whether two totals of the energy agree but for rounding."""
    return abs(actual - expected) <= 1e-6 + 1e-11 * abs(expected)


def move(energy: Program, to_position: Partial, planned: Schedule, point: "HMCState", key: Array) -> Move:
    """One chain's draw. `energy` is a target's `energy_by_household`."""
    keys = jax.random.split(key, 5)
    population, noise = jnp.split(jnp.asarray(point.position), [len(to_position.args[0])])
    noise = noise.reshape(-1, len(planned.household_angles))

    def evaluate(population: Array, noise: Array) -> tuple[Array, Array, Array, Array]:
        position, back = jax.vjp(lambda *both: to_position(jnp.append(*both)), population, noise)
        total, gradient, own = energy.inline(position)
        return total, *back(gradient), own

    def of_population(population: Array) -> tuple:
        total, gradient, *of_households = evaluate(population, noise)
        volume, slope = jax.value_and_grad(log_jacobian, argnums=1)(to_position, population)
        return total - volume, gradient - slope, (total, *of_households)

    start = _Point(population, jax.random.normal(keys[0], population.shape), *of_population(population))
    end = _trajectory(of_population, start, planned.population_angle, planned.population_steps)
    error = end.energy - start.energy + (end.momentum**2 - start.momentum**2).sum() / 2
    is_taken, chance, diverged = _judged(error, keys[1])
    moved = jax.tree.map(lambda new, old: jnp.where(is_taken, new, old), end, start)
    # The last draw's total was the sum of the households' own changes. If it was wrong, they are not independent.
    diverged |= ~adds_up(-point.logdensity, start.energy)

    def of_households(noise: Array) -> tuple:
        total, _, gradient, own = evaluate(moved.position, noise)
        return total, gradient, own

    start = _Point(noise, stored(jax.random.normal(keys[2], noise.shape)), *moved.beside)
    angles = planned.household_angles * (1 + _JITTER * jax.random.uniform(keys[3], noise.shape[1:], minval=-1))
    end = _trajectory(of_households, start, angles, planned.household_steps)
    rises = end.beside - start.beside
    before = (start.momentum**2).sum(axis=0) / 2
    after = (end.momentum**2).sum(axis=0) / 2
    are_taken, chances, any_diverged = _judged(rises + after - before, keys[4])
    rise = jnp.where(are_taken, rises, 0).sum()

    position = jnp.append(moved.position, jnp.where(are_taken, end.position, noise))
    kinetic = (moved.momentum**2).sum() / 2 + jnp.where(are_taken, after, before).sum()
    return Move(
        point._replace(position=position, logdensity=-moved.energy - rise),  # each draw finds its own first gradient
        jnp.append(chance, chances),
        diverged | any_diverged,
        moved.energy + rise + kinetic,
        1 + planned.population_steps + planned.household_steps,
    )
