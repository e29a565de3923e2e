"""One draw of a team of chains, by NumPyro's Hamiltonian kernels.

A team is one chain, or several that are vectorised. Under HMC these share a step size, a mass matrix and each draw's
length, so all take the same number of steps and none waits for another.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from numpyro.infer.hmc import HMCState, hmc, momentum_generator

from zoo.backend.programs import Program, compiled
from zoo.sampling import chees, gibbs
from zoo.sampling.plan import Tuning

_ONE_WINDOW = 2  # warm-up steps


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Kernel:
    """A `Tuning` as compiled code takes it. Its numbers are arguments, so compiling need not wait for the pilot."""

    name: str = field(metadata={"static": True})
    max_tree_depth: int = field(metadata={"static": True})
    mass_warmup: int | None = field(metadata={"static": True})  # the draws from which a mass matrix is learned
    warmup: int
    target_accept: float
    trajectory: float
    stiffness: float

    @classmethod
    def of(cls, tuning: Tuning) -> "Kernel":
        numbers = map(float, (tuning.target_accept, tuning.trajectory or 0, tuning.stiffness))
        mass_warmup = tuning.warmup if tuning.adapt_mass else None
        return cls(tuning.name, tuning.max_tree_depth, mass_warmup, int(tuning.warmup), *numbers)


class Team(NamedTuple):
    chains: HMCState  # each field has a first axis of chains
    shared: Any = None  # what else the sampler learns in warm-up


def each_chain(function: Callable, *arguments: Any) -> Any:
    """`jax.vmap`, but a lone chain keeps its own branches and loops, which are faster."""
    if len(jax.tree.leaves(arguments)[0]) > 1:
        return jax.vmap(function)(*arguments)
    return jax.tree.map(itemgetter(None), function(*jax.tree.map(itemgetter(0), arguments)))


def _numpyro_kernels(potential: Callable[[Array], Array], kernel: Kernel) -> tuple[Callable, Callable]:
    begin, advance = hmc(potential, algo="NUTS" if kernel.name == "nuts" else "HMC")
    return partial(
        begin,
        num_warmup=_ONE_WINDOW if kernel.mass_warmup is None else kernel.mass_warmup,
        step_size=0.1,
        adapt_mass_matrix=kernel.mass_warmup is not None,
        target_accept_prob=kernel.target_accept,
        max_tree_depth=kernel.max_tree_depth,
    ), advance


@compiled
def first_state(to_position: Partial, starts: Array, at_starts: tuple, seeds: Array, kernel: Kernel) -> Team:
    """`at_starts` are the energies and their gradients. A tangent plane stands in for the model, to save compiling."""
    if kernel.name == "gibbs":
        return Team(each_chain(gibbs.first_state, starts, at_starts[0], at_starts[2], seeds))

    def one(start: Array, value: Array, slope: Array, seed: Array) -> HMCState:
        (gradient,) = jax.vjp(to_position, start)[1](slope)
        begin, _ = _numpyro_kernels(lambda moved: value + gradient @ (moved - start), kernel)
        return begin(start, rng_key=jax.random.key(seed))

    shared = chees.first_length(kernel.trajectory) if kernel.name == "chees" else None
    # A weakly typed number would differ from what a draw returns, and cost a second compilation.
    return jax.tree.map(lambda leaf: leaf.astype(leaf.dtype), Team(each_chain(one, starts, *at_starts, seeds), shared))


def gradient_scale(size: Array, stiffness: float) -> Array:
    """A factor on the gradient, with which leapfrog steps of this size lose no energy on a normal of this curvature.

    With a factor c they conserve p^2 + c (1 - c k size^2 / 4) k q^2, and this makes c times the bracket 1. In thousands
    of coordinates that error is most of what limits the step. Any factor leaves the steps reversible and volumes
    unchanged, and acceptance uses the true energy, so the posterior is the same.
    """
    return 2 / (1 + jnp.sqrt(1 - jnp.minimum(stiffness * size**2, 1)))


def _move(
    energy: Program, to_position: Partial, kernel: Kernel, count: Array, scale: Array | float, state: HMCState
) -> HMCState:
    """One chain's next state, after `count` draws, with this factor on the gradient."""

    @jax.custom_vjp
    def known_gradient(position: Array) -> Array:
        return energy.inline(position)[0]

    known_gradient.defvjp(energy.inline, lambda gradient, weight: (weight * scale * gradient,))
    begin, advance = _numpyro_kernels(lambda moved: known_gradient(to_position(moved)), kernel)
    jax.eval_shape(begin, state.z)  # only to set up `advance`
    # Each window of NumPyro's warm-up starts the step size afresh. Holding its count back keeps it in the first.
    held_back = jnp.clip(count + _ONE_WINDOW - kernel.warmup, 0, _ONE_WINDOW)
    state = advance(state._replace(i=held_back if kernel.mass_warmup is None else count, z_grad=scale * state.z_grad))
    return state._replace(i=count + 1, z_grad=state.z_grad / scale)


def _by_nuts(energy: Program, to_position: Partial, team: Team, kernel: Kernel) -> Team:
    return Team(each_chain(partial(_move, energy, to_position, kernel, team.chains.i[0], 1.0), team.chains))


def _pooled(chains: HMCState) -> HMCState:
    """NumPyro adapts the log step size linearly to acceptance, so the chains' mean follows their mean acceptance."""
    own = chains.adapt_state
    size = jnp.full_like(own.step_size, jnp.exp(jnp.log(own.step_size).mean()))
    variance = jnp.broadcast_to(own.inverse_mass_matrix.mean(axis=0), chains.z.shape)
    pooled = own._replace(step_size=size, inverse_mass_matrix=variance, mass_matrix_sqrt=jax.lax.rsqrt(variance))
    return chains._replace(adapt_state=pooled)


def _in_lockstep(
    energy: Program, to_position: Partial, chains: HMCState, kernel: Kernel, mean_length: Array | float
) -> HMCState:
    size = chains.adapt_state.step_size[0]
    keys = jax.vmap(jax.random.split)(chains.rng_key)
    # A random length cannot resonate with any coordinate's period.
    wanted = mean_length * jax.random.uniform(keys[0, 1], minval=0.5, maxval=1.5)
    length = jnp.minimum(wanted, size * (2**kernel.max_tree_depth - 1.5))
    scale = gradient_scale(length / jnp.ceil(length / size), kernel.stiffness)  # NumPyro cuts it into equal steps

    def one(state: HMCState, key: Array) -> HMCState:
        state = state._replace(
            rng_key=key, trajectory_length=length, adapt_state=state.adapt_state._replace(step_size=size)
        )
        if kernel.name == "chees":  # NumPyro returns the last momentum only if it is given the first
            key, own = jax.random.split(key)
            state = state._replace(rng_key=key, r=momentum_generator(state.z, state.adapt_state.mass_matrix_sqrt, own))
        return _move(energy, to_position, kernel, chains.i[0], scale, state)

    moved = each_chain(one, chains, keys[:, 0])
    if len(chains.z) == 1:
        return moved
    return jax.lax.cond(chains.i[0] < kernel.warmup, _pooled, lambda settled: settled, moved)


def _by_hmc(energy: Program, to_position: Partial, team: Team, kernel: Kernel) -> Team:
    return Team(_in_lockstep(energy, to_position, team.chains, kernel, kernel.trajectory))


def _by_chees(energy: Program, to_position: Partial, team: Team, kernel: Kernel) -> Team:
    before, length = team
    after = _in_lockstep(energy, to_position, before, kernel, chees.mean_length(length))
    learned = chees.adapted(length, before, after, len(to_position.args[0]), kernel.trajectory)
    return Team(after._replace(r=None), jax.lax.cond(before.i[0] < kernel.warmup, lambda: learned, lambda: length))


def _by_gibbs(energy: Program, to_position: Partial, team: Team, kernel: Kernel) -> Team:
    planned = gibbs.schedule(team.chains, kernel.trajectory, kernel.target_accept, 2**kernel.max_tree_depth - 1)
    draw = partial(gibbs.draw, energy, to_position, planned, kernel.warmup, kernel.target_accept)
    return Team(each_chain(draw, team.chains))


TRANSITIONS = {"nuts": _by_nuts, "hmc": _by_hmc, "chees": _by_chees, "gibbs": _by_gibbs}


def statistics(chains: HMCState, kernel: Kernel) -> dict[str, Array]:
    return {
        "diverging": chains.diverging,
        "energy": chains.energy,
        "lp": -chains.potential_energy,
        "acceptance_rate": chains.accept_prob,
        "step_size": chains.adapt_state.step_size,
        "n_steps": chains.num_steps,
        "reached_max_treedepth": chains.num_steps >= 2**kernel.max_tree_depth - 1,
    }
