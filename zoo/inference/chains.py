"""NumPyro's NUTS kernel, compiled once and stepped from one thread for each core."""

import threading
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.hmc_util import build_adaptation_schedule
from numpyro.infer.util import ParamInfo

from zoo.inference.programs import Program, compiled, on_every_core
from zoo.inference.target import Target


class Tuning(NamedTuple):
    warmup: int
    target_accept: float
    max_tree_depth: int = 10
    adapt_mass: bool = True
    short_on_purpose: bool = False  # so that reaching the tree's depth is no fault


class Plan(NamedTuple):
    """Where chains start, and the linear map to a position from the coordinates in which they move."""

    target: Target
    to_position: Partial
    starts: np.ndarray  # (chain, coordinate)
    tuning: Tuning


def _kernels(energy: Program, to_position: Partial, tuning: Tuning) -> tuple[Callable, Callable]:
    @jax.custom_vjp
    def known_gradient(position: Array) -> Array:
        return energy.inline(position)[0]

    known_gradient.defvjp(energy.inline, lambda gradient, weight: (weight * gradient,))
    begin, advance = hmc(lambda moved: known_gradient(to_position(moved)), algo="NUTS")
    return partial(
        begin,
        num_warmup=tuning.warmup,
        step_size=0.1,
        adapt_mass_matrix=tuning.adapt_mass,
        target_accept_prob=tuning.target_accept,
        max_tree_depth=tuning.max_tree_depth,
    ), advance


@partial(compiled, static=("tuning",))
def _begin(
    energy: Program, to_position: Partial, start: Array, at_start: tuple, seed: Array, tuning: Tuning
) -> HMCState:
    (gradient,) = jax.vjp(to_position, start)[1](at_start[1])
    begin, _ = _kernels(energy, to_position, tuning)
    state = begin(ParamInfo(start, at_start[0], gradient), rng_key=jax.random.key(seed))
    if not tuning.adapt_mass:  # go straight to the last window, since each one starts the step's search afresh
        last = jnp.full_like(state.adapt_state.window_idx, len(build_adaptation_schedule(tuning.warmup)) - 1)
        state = state._replace(adapt_state=state.adapt_state._replace(window_idx=last))
    # A weakly typed number would differ from what a step returns, and cost a second compilation.
    return jax.tree.map(lambda leaf: leaf.astype(leaf.dtype), state)


@partial(compiled, static=("tuning",))
def _step(energy: Program, to_position: Partial, state: HMCState, tuning: Tuning) -> tuple[HMCState, Array]:
    begin, advance = _kernels(energy, to_position, tuning)
    begin(ParamInfo(state.z, state.potential_energy, state.z_grad))  # only to set up `advance`
    state = advance(state)
    return state, to_position(state.z)


def _statistics(state: HMCState, tuning: Tuning) -> dict[str, np.ndarray]:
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


class Draws(NamedTuple):
    sites: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]


def run_chains(plan: Plan, draws: int, rng: np.random.Generator, on_step: Callable[[bool], None]) -> Draws:
    """Each chain has its own key, so its draws do not depend on how many run at once."""
    energy, sites, tuning = plan.target.energy, plan.target.sites, plan.tuning
    to_position = jax.device_put(plan.to_position)
    states = [
        _begin(energy, to_position, start, energy(to_position(start)), rng.integers(2**62), tuning)
        for start in plan.starts
    ]
    # Both compile here, side by side, so that the chains find them ready.
    first = [lambda: _step(energy, to_position, states[0], tuning), lambda: sites(to_position(plan.starts[0]))]
    _, example = on_every_core(lambda call: call(), first)

    def room_for(values: dict) -> dict[str, np.ndarray]:
        return {name: np.empty((len(states), draws, *value.shape), value.dtype) for name, value in values.items()}

    kept = Draws(room_for(example), room_for(_statistics(states[0], tuning)))
    stopped = threading.Event()

    def run(steps: int, store: Draws | None, chain: int) -> HMCState:
        state = states[chain]
        for draw in range(steps):
            if stopped.is_set():
                break
            state, position = _step(energy, to_position, state, tuning)
            if store is not None:
                for arrays, values in zip(store, (sites(position), _statistics(state, tuning)), strict=True):
                    for name, value in values.items():
                        arrays[name][chain, draw] = value
            on_step(bool(state.diverging) and store is not None)
        return state

    try:
        states = on_every_core(partial(run, tuning.warmup, None), range(len(states)))
        if not tuning.adapt_mass:  # the chains share a metric, so each short warm-up estimates the same step
            size = jax.device_put(np.exp(np.mean([np.log(state.adapt_state.step_size) for state in states])))
            states = [state._replace(adapt_state=state.adapt_state._replace(step_size=size)) for state in states]
        on_every_core(partial(run, draws, kept), range(len(states)))
    finally:
        stopped.set()  # Ctrl-C reaches only this thread
    return kept
