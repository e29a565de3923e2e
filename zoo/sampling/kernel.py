"""Draws by BlackJAX's Hamiltonian kernels, many in one compiled call.

The chains move in coordinates that are nearly standard normal, so the mass matrix is the identity. Chains that are
vectorised move in lockstep: they share a step size and each draw's length, so that none waits for another.
"""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpyro.infer.hmc_util import dual_averaging

from zoo.backend.programs import Program, compiled
from zoo.sampling import gibbs
from zoo.sampling.plan import Move, Tuning, log_jacobian

if TYPE_CHECKING:
    from blackjax.mcmc.hmc import HMCState

_MOST_DRAWS = 100  # in one call
_MOST_NUMBERS = 2**21  # in one call's positions
_begin_averaging, _average = dual_averaging(gamma=0.25)  # the usual gain is too noisy for a window of 40 draws


def _blackjax() -> Any:
    """Imported late. That starts JAX's backend, after which a user could no longer set its devices."""
    with jax.ensure_compile_time_eval():
        import blackjax.mcmc

    return blackjax.mcmc


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Kernel:
    """A `Tuning` as compiled code takes it. Its numbers are arguments, so learning them compiles nothing again."""

    name: str = field(metadata={"static": True})
    max_tree_depth: int = field(metadata={"static": True})
    target_accept: float
    trajectory: float
    stiffness: float
    is_warming_up: bool

    @classmethod
    def of(cls, tuning: Tuning, is_warming_up: bool) -> "Kernel":
        numbers = map(float, (tuning.target_accept, tuning.trajectory, tuning.stiffness))
        return cls(tuning.name, tuning.max_tree_depth, *numbers, is_warming_up)  # type: ignore[call-arg, arg-type]

    @property
    def most_steps(self) -> int:
        return 2**self.max_tree_depth - 1


class State(NamedTuple):
    """Of one chain, or of several in lockstep."""

    points: "HMCState"  # each field has a first axis of chains
    keys: Array
    step_size: Array  # under Gibbs, the population's and then each household's
    averaging: tuple  # the state of the step size's dual averaging

    @property
    def average_step_size(self) -> np.ndarray:
        """Over the draws of warm-up so far, which is steadier than the latest."""
        _, log_average, _, draws, _ = self.averaging
        return np.exp(log_average) if draws else np.asarray(self.step_size)


class Records(NamedTuple):
    """Arrays (draw, chain, ...). Rows past the count that was asked for are zero."""

    position: Array
    sites: dict[str, Array]
    statistics: dict[str, Array]
    stiffness: Array  # the mean square of the gradient, whose expectation is the coordinates' mean curvature


def each_chain(function: Callable, *arguments: Any) -> Any:
    """`jax.vmap`, but a lone chain keeps its own branches and loops, which are faster."""
    if len(jax.tree.leaves(arguments)[0]) > 1:
        return jax.vmap(function)(*arguments)
    return jax.tree.map(itemgetter(None), function(*jax.tree.map(itemgetter(0), arguments)))


@compiled
def first_state(to_position: Partial, starts: Array, at_starts: tuple, seeds: Array, step_size: Array) -> State:
    """`at_starts` are the energies and their gradients in the model's own coordinates."""

    def point(start: Array, energy: Array, slope: Array) -> "HMCState":
        (gradient,) = jax.vjp(to_position, start)[1](slope)
        volume, by_volume = jax.value_and_grad(log_jacobian, argnums=1)(to_position, start)
        return _blackjax().hmc.HMCState(start, volume - energy, by_volume - gradient)

    *sums, draws, centre = _begin_averaging(jnp.log(step_size))
    averaging = *(jnp.zeros_like(step_size) for _ in sums), draws, centre
    state = State(each_chain(point, starts, *at_starts), jax.vmap(jax.random.key)(seeds), step_size, averaging)
    # A weakly typed number would differ from what a draw returns, and cost a second compilation.
    return jax.tree.map(lambda leaf: leaf.astype(leaf.dtype), state)


def _log_density(energy: Program, to_position: Partial) -> Callable[[Array], Array]:
    """In the chains' coordinates, with the gradient that has been traced already."""

    @jax.custom_vjp
    def known_energy(position: Array) -> Array:
        return energy.inline(position)[0]

    known_energy.defvjp(energy.inline, lambda gradient, weight: (weight * gradient,))
    return lambda moved: log_jacobian(to_position, moved) - known_energy(to_position(moved))


def _leapfrog(size: Array, stiffness: float) -> Callable:
    """With the kick scaled so that steps of this size lose no energy on a normal of this curvature.

    With a factor c they conserve p^2 + c (1 - c k size^2 / 4) k q^2, and this makes c times the bracket 1. In thousands
    of coordinates that error is most of what limits the step. Any factor leaves the steps reversible and volumes
    unchanged, and acceptance uses the true energy, so the posterior is the same.
    """
    half_kick = 1 / (1 + jnp.sqrt(1 - jnp.minimum(stiffness * size**2, 1)))
    return _blackjax().integrators.generate_euclidean_integrator([half_kick, 1.0, half_kick])


def _by_nuts(energy: Program, to_position: Partial, kernel: Kernel, step_size: Array, _: Array) -> Callable:
    def move(point: "HMCState", key: Array) -> Move:
        unit_mass = jnp.ones_like(point.position)
        log_density = _log_density(energy, to_position)
        transition = _blackjax().nuts.build_kernel()
        point, info = transition(key, point, log_density, step_size, unit_mass, kernel.max_tree_depth)
        return Move(point, info.acceptance_rate, info.is_divergent, info.energy, info.num_integration_steps)

    return move


def _by_hmc(energy: Program, to_position: Partial, kernel: Kernel, step_size: Array, shared_key: Array) -> Callable:
    # A random length cannot resonate with any coordinate's period.
    length = kernel.trajectory * jax.random.uniform(shared_key, minval=0.5, maxval=1.5)
    steps = jnp.minimum(jnp.ceil(length / step_size), kernel.most_steps).astype(int)
    size = jnp.minimum(step_size, length / steps)
    transition = _blackjax().hmc.build_kernel(_leapfrog(size, kernel.stiffness))

    def move(start: "HMCState", key: Array) -> Move:
        unit_mass = jnp.ones_like(start.position)
        point, info = transition(key, start, _log_density(energy, to_position), size, unit_mass, steps)
        at_start = info.momentum @ info.momentum / 2 - start.logdensity
        total_energy = jnp.where(info.is_accepted, info.energy, at_start)
        return Move(point, info.acceptance_rate, info.is_divergent, total_energy, steps)

    return move


def _by_gibbs(energy: Program, to_position: Partial, kernel: Kernel, step_size: Array, shared_key: Array) -> Callable:
    schedule = gibbs.schedule(step_size, kernel.target_accept, kernel.most_steps, shared_key)
    return partial(gibbs.move, energy, to_position, schedule)


_TRANSITIONS = {"nuts": _by_nuts, "hmc": _by_hmc, "chees": _by_hmc, "gibbs": _by_gibbs}


def one_draw(energy: Program, to_position: Partial, kernel: Kernel, state: State) -> tuple[State, dict[str, Array]]:
    """The next state, and its statistics under ArviZ's names."""
    next_keys, own_keys, shared_keys = jax.vmap(partial(jax.random.split, num=3), out_axes=1)(state.keys)
    move = _TRANSITIONS[kernel.name](energy, to_position, kernel, state.step_size, shared_keys[0])
    moved: Move = each_chain(move, state.points, own_keys)
    acceptance = 1 / jnp.mean(1 / moved.acceptance, axis=0)  # harmonic, so that one stuck chain shortens the steps
    wanted = gibbs.targets(kernel.target_accept, acceptance) if kernel.name == "gibbs" else kernel.target_accept
    averaging = _average(wanted - acceptance, state.averaging)
    adapted = jnp.exp(averaging[0]), averaging
    step_size, averaging = jax.tree.map(partial(jnp.where, kernel.is_warming_up), adapted, state[2:])
    chains = len(next_keys)
    statistics = OrderedDict(
        diverging=moved.diverged,
        energy=moved.energy,
        lp=moved.point.logdensity,
        acceptance_rate=moved.acceptance.reshape(chains, -1)[:, 0],
        step_size=jnp.full(chains, state.step_size.ravel()[0]),
        n_steps=moved.steps,
        reached_max_treedepth=moved.steps >= kernel.most_steps,
    )
    return State(moved.point, next_keys, step_size, averaging), statistics


def most_in_a_call(state: State) -> int:
    return int(np.clip(_MOST_NUMBERS // state.points.position.size, 1, _MOST_DRAWS))


def take_draws(
    energy: Program, sites: Program, to_position: Partial, kernel: Kernel, state: State, count: int
) -> tuple[State, Records]:
    """The state after `count` more draws, and their records. How a run is cut into calls does not change its draws."""

    def recorded(state: State, statistics: dict[str, Array]) -> Records:
        position = each_chain(to_position, state.points.position)
        stiffness = (state.points.logdensity_grad**2).mean(axis=1)
        return Records(position, each_chain(sites.inline, position), statistics, stiffness)

    @jax.jit  # so that its shapes and the loop share one tracing
    def draw(state: State) -> tuple[State, Records]:
        state, statistics = one_draw(energy, to_position, kernel, state)
        return state, recorded(state, statistics)

    def add_draw(row: Array, so_far: tuple[State, Records]) -> tuple[State, Records]:
        state, record = draw(so_far[0])
        write = partial(jax.lax.dynamic_update_index_in_dim, index=row, axis=0)
        return state, jax.tree.map(write, so_far[1], record)

    rows = most_in_a_call(state)
    empty = jax.tree.map(lambda one: jnp.zeros((rows, *one.shape), one.dtype), draw.eval_shape(state)[1])
    return jax.lax.fori_loop(0, count, add_draw, (state, empty))


advance = compiled(take_draws)
