"""NumPyro's Hamiltonian kernels, compiled once and stepped from one thread for each core."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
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

_WINDOWS = 3


class Tuning(NamedTuple):
    warmup: int
    target_accept: float
    max_tree_depth: int = 10
    adapt_mass: bool = True
    short_on_purpose: bool = False  # so that reaching the tree's depth is no fault
    trajectory: float | None = None  # a mean time to travel for, in place of NUTS's choice


class Plan(NamedTuple):
    """Where chains start, and the linear map to a position from the coordinates in which they move."""

    target: Target
    to_position: Partial
    starts: np.ndarray  # (chain, coordinate)
    tuning: Tuning
    refit: "Callable[[Plan, np.ndarray], Plan] | None" = None  # from warm-up positions, (chain, draw, coordinate)


def _kernels(energy: Program, to_position: Partial, tuning: Tuning) -> tuple[Callable, Callable]:
    @jax.custom_vjp
    def known_gradient(position: Array) -> Array:
        return energy.inline(position)[0]

    known_gradient.defvjp(energy.inline, lambda gradient, weight: (weight * gradient,))
    begin, advance = hmc(lambda moved: known_gradient(to_position(moved)), algo="HMC" if tuning.trajectory else "NUTS")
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
    if tuning.trajectory:  # a random length cannot keep time with any swing
        key, own = jax.random.split(state.rng_key)
        size, wanted = state.adapt_state.step_size, tuning.trajectory * jax.random.uniform(own, minval=0.5, maxval=1.5)
        state = state._replace(
            rng_key=key, trajectory_length=jnp.minimum(wanted, size * (2**tuning.max_tree_depth - 1.5))
        )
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


def _windows(plan: Plan) -> int:
    """Warm-up is cut into this many, with a refit between them, if each gives enough draws to learn from."""
    enough = plan.tuning.warmup // _WINDOWS >= 15 and len(plan.starts) * (plan.tuning.warmup // _WINDOWS) >= 50
    return _WINDOWS if plan.refit is not None and enough else 1


def run_chains(plan: Plan, draws: int, rng: np.random.Generator, on_step: Callable[[bool], None]) -> Draws:
    """Each chain has its own key, so its draws do not depend on how many run at once."""
    windows, chains, stopped = _windows(plan), range(len(plan.starts)), threading.Event()
    length, spare = divmod(plan.tuning.warmup, windows)
    tuning = plan.tuning._replace(warmup=length)  # the same in every window, so that one compilation serves

    def begin(start: np.ndarray) -> HMCState:
        energy, to_position = plan.target.energy, jax.device_put(plan.to_position)
        return _begin(energy, to_position, start, energy(to_position(start)), rng.integers(2**62), tuning)

    def walk(state: HMCState, steps: int, counts: bool) -> Iterator[tuple[HMCState, Array]]:
        energy, to_position = plan.target.energy, jax.device_put(plan.to_position)
        for _ in range(steps):
            if stopped.is_set():
                raise KeyboardInterrupt
            state, position = _step(energy, to_position, state, tuning)
            yield state, position
            on_step(bool(state.diverging) and counts)

    def rehearse(state: HMCState) -> list[Array]:
        return [position for _, position in walk(state, length, False)][length // 5 :]

    def settle(state: HMCState) -> HMCState:
        return deque(walk(state, length + spare, False), maxlen=1)[0][0] if length else state

    def sample(chain: int) -> None:
        for draw, (state, position) in enumerate(walk(states[chain], draws, True)):
            for arrays, values in zip(kept, (plan.target.sites(position), _statistics(state, tuning)), strict=True):
                for name, value in values.items():
                    arrays[name][chain, draw] = value

    def room_for(values: dict) -> dict[str, np.ndarray]:
        return {name: np.empty((len(chains), draws, *value.shape), value.dtype) for name, value in values.items()}

    states, sites = [begin(start) for start in plan.starts], plan.target.sites
    # Both compile here, side by side, so that the chains find them ready.
    first = [
        partial(_step, plan.target.energy, jax.device_put(plan.to_position), states[0], tuning),
        partial(sites, plan.to_position(plan.starts[0])),
    ]
    _, example = on_every_core(lambda call: call(), first)
    kept = Draws(room_for(example), room_for(_statistics(states[0], tuning)))
    try:
        for _ in range(windows - 1):
            assert plan.refit is not None
            plan = plan.refit(plan, np.array(on_every_core(rehearse, states)))
            states = [begin(start) for start in plan.starts]
        states = on_every_core(settle, states)
        if not tuning.adapt_mass:  # the chains share a metric, so each short warm-up estimates the same step
            size = jax.device_put(np.exp(np.mean([np.log(state.adapt_state.step_size) for state in states])))
            states = [state._replace(adapt_state=state.adapt_state._replace(step_size=size)) for state in states]
        on_every_core(sample, chains)
    finally:
        stopped.set()  # Ctrl-C reaches only this thread
    return kept
