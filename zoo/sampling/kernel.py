"""NumPyro's Hamiltonian kernels, compiled one draw at a time."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpyro.infer.hmc import HMCState, hmc

from zoo.backend.programs import Program, compiled
from zoo.sampling.plan import Tuning

_ONE_WINDOW = 2  # warm-up steps


def _kernels(potential: Callable[[Array], Array], tuning: Tuning) -> tuple[Callable, Callable]:
    begin, advance = hmc(potential, algo="HMC" if tuning.trajectory else "NUTS")
    return partial(
        begin,
        num_warmup=tuning.warmup if tuning.adapt_mass else _ONE_WINDOW,
        step_size=0.1,
        adapt_mass_matrix=tuning.adapt_mass,
        target_accept_prob=tuning.target_accept,
        max_tree_depth=tuning.max_tree_depth,
    ), advance


@partial(compiled, static=("tuning",))
def first_state(to_position: Partial, start: Array, at_start: tuple, seed: Array, tuning: Tuning) -> HMCState:
    """`at_start` is the energy and its gradient. Their tangent plane stands in for the model, to save compiling."""
    (gradient,) = jax.vjp(to_position, start)[1](at_start[1])
    begin, _ = _kernels(lambda moved: at_start[0] + gradient @ (moved - start), tuning)
    # A weakly typed number would differ from what a step returns, and cost a second compilation.
    return jax.tree.map(lambda leaf: leaf.astype(leaf.dtype), begin(start, rng_key=jax.random.key(seed)))


def _gradient_scale(size: Array, stiffness: float) -> Array:
    """A factor on the gradient, with which leapfrog steps of this size lose no energy on a normal of this curvature.

    With a factor c they conserve p^2 + c (1 - c k size^2 / 4) k q^2, and this makes c times the bracket 1. In thousands
    of coordinates that error is most of what limits the step. Any factor leaves the steps reversible and volumes
    unchanged, and acceptance uses the true energy, so the posterior is the same.
    """
    return 2 / (1 + jnp.sqrt(1 - jnp.minimum(stiffness * size**2, 1)))


def _step(energy: Program, to_position: Partial, state: HMCState, tuning: Tuning) -> tuple[HMCState, Array]:
    scale, count = jnp.ones(()), state.i
    if tuning.trajectory:  # a random length cannot resonate with any coordinate's period
        key, own = jax.random.split(state.rng_key)
        size, wanted = state.adapt_state.step_size, tuning.trajectory * jax.random.uniform(own, minval=0.5, maxval=1.5)
        length = jnp.minimum(wanted, size * (2**tuning.max_tree_depth - 1.5))
        scale = _gradient_scale(length / jnp.ceil(length / size), tuning.stiffness)  # NumPyro cuts it into equal steps
        state = state._replace(rng_key=key, trajectory_length=length)
    if not tuning.adapt_mass:
        # Each window of NumPyro's warm-up starts the step size afresh. Holding its count back keeps it in the first.
        state = state._replace(i=jnp.clip(count + _ONE_WINDOW - tuning.warmup, 0, _ONE_WINDOW))

    @jax.custom_vjp
    def known_gradient(position: Array) -> Array:
        return energy.inline(position)[0]

    known_gradient.defvjp(energy.inline, lambda gradient, weight: (weight * scale * gradient,))
    begin, advance = _kernels(lambda moved: known_gradient(to_position(moved)), tuning)
    jax.eval_shape(begin, state.z)  # only to set up `advance`
    state = advance(state._replace(z_grad=scale * state.z_grad))
    return state._replace(i=count + 1, z_grad=state.z_grad / scale), to_position(state.z)


@partial(compiled, static=("tuning",))
def step(energy: Program, to_position: Partial, states: list[HMCState], tuning: Tuning) -> list[tuple[HMCState, Array]]:
    """Each chain's next state and position. Several are vectorised."""
    advance = partial(_step, energy, to_position, tuning=tuning)
    if len(states) == 1:
        return [advance(*states)]
    moved = jax.vmap(advance)(jax.tree.map(lambda *each: jnp.stack(each), *states))
    return [jax.tree.map(itemgetter(chain), moved) for chain in range(len(states))]


def statistics(state: HMCState, tuning: Tuning) -> dict[str, np.ndarray]:
    steps = np.asarray(state.num_steps)
    return {
        "diverging": np.asarray(state.diverging),
        "energy": np.asarray(state.energy),
        "lp": -np.asarray(state.potential_energy),
        "acceptance_rate": np.asarray(state.accept_prob),
        "step_size": np.asarray(state.adapt_state.step_size),
        "n_steps": steps,
        "reached_max_treedepth": steps >= 2**tuning.max_tree_depth - 1,
    }
