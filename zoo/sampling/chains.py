"""Warm-up and sampling. Each chain has its own key, so its draws do not depend on how many run at once."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpyro.infer.hmc import HMCState

from zoo.backend.programs import on_every_core
from zoo.sampling import kernel
from zoo.sampling.checkpoint import Checkpoint
from zoo.sampling.plan import Plan, placing
from zoo.sampling.stages import Log, Stage
from zoo.sampling.target import Target

WINDOWS = 3
_STATISTIC = "/"  # no site's name has it


class Draws(NamedTuple):
    sites: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]


def _windows(plan: Plan) -> int:
    """Warm-up is cut into this many, with a refit between them, if each gives enough draws to learn from."""
    enough = plan.tuning.warmup // WINDOWS >= 15 and len(plan.starts) * (plan.tuning.warmup // WINDOWS) >= 50
    return WINDOWS if plan.to_refit is not None and enough else 1


class Chains:
    """Call `warm_up`, and then `draw` as often as more are wanted. `on_step` hears whether each draw diverged."""

    def __init__(
        self, target: Target, plan: Plan, checkpoint: Checkpoint, on_step: Callable[[bool], None], vectorise: bool
    ) -> None:
        self._checkpoint, self._on_step, self._all = checkpoint, on_step, range(len(plan.starts))
        self._teams = [self._all] if vectorise else [range(chain, chain + 1) for chain in self._all]
        # The same in every window, so that one compilation serves.
        self._tuning = plan.tuning._replace(warmup=plan.tuning.warmup // _windows(plan))
        self._follow(target, plan)

    def _follow(self, target: Target, plan: Plan) -> None:
        self._plan, self._target = plan, target if plan.geometry is None else target.with_geometry(plan.geometry)
        self._to_position = placing(self._target, plan.mass)
        self._step = partial(kernel.step, self._target.energy, self._to_position, tuning=self._tuning)

    def _begin(self, seeds: np.ndarray) -> dict[range, list[HMCState]]:
        def begin(chain: int) -> HMCState:
            energy, start = self._target.energy, self._plan.starts[chain]
            at_start = energy(self._to_position(start))
            return kernel.first_state(self._to_position, start, at_start, seeds[chain], self._tuning)

        return {team: list(map(begin, team)) for team in self._teams}

    def _observe(self, state: HMCState, position: Array) -> dict[str, Any]:
        found = kernel.statistics(state, self._tuning)
        return self._target.sites(position) | {_STATISTIC + name: value for name, value in found.items()}

    def _rehearse(self, window: int, states: dict[range, list[HMCState]], steps: int, recorded: bool) -> Stage:
        log = Log({"position": self._plan.starts[0]} if recorded else {}, len(self._all), {})
        stage = Stage(f"warmup_{window}", states, log, self._checkpoint, self._target.energy.spans_devices)
        stage.run(steps, self._step, lambda _, at: dict.fromkeys(log.arrays, at), lambda *_: self._on_step(False))
        return stage

    def warm_up(self, seeds: np.ndarray, refit: Callable[[Plan, np.ndarray], Plan], thinned: Mapping[str, int]) -> None:
        """`seeds` are (window, chain). `refit` gets a window's positions. `thinned` sites keep every so many draws."""
        states, last, length = self._begin(seeds[0]), _windows(self._plan) - 1, self._tuning.warmup
        team, position = states[self._teams[0]], self._to_position(self._plan.starts[0])
        # Both compile here, side by side, so that the chains find them ready. Threads must not trace the model.
        both = [partial(self._step, team), partial(self._target.sites, position)]
        on_every_core(lambda call: call(), both, self._target.energy.spans_devices)
        log = Log(self._observe(team[0], position), len(self._all), thinned)
        for window in range(last):
            positions = self._rehearse(window, states, length, True).log.arrays["position"][:, length // 5 :]
            better = self._checkpoint.kept(f"plan_{window + 1}", partial(refit, self._plan, positions))
            self._follow(self._target, better)
            states = self._begin(seeds[window + 1])
        states = self._rehearse(last, states, self._plan.tuning.warmup - last * length, False).states
        if not self._tuning.adapt_mass:  # the chains share a metric, so each short warm-up estimates the same step
            sizes = [np.log(state.adapt_state.step_size) for team in states.values() for state in team]
            size = jax.device_put(np.exp(np.mean(sizes)))
            for team in states.values():
                team[:] = [state._replace(adapt_state=state.adapt_state._replace(step_size=size)) for state in team]
        self._sampling = Stage("draws", states, log, self._checkpoint, self._target.energy.spans_devices)

    def draw(self, count: int) -> Draws:
        """The first `count` of each chain."""
        log = self._sampling.log

        def tell(chain: int, draw: int) -> None:
            self._on_step(bool(log.arrays[_STATISTIC + "diverging"][chain, draw]))

        self._sampling.run(count, self._step, self._observe, tell)
        kept = log.view(self._all, 0, count)
        statistics = {name[1:]: kept.pop(name) for name in list(kept) if name.startswith(_STATISTIC)}
        return Draws(kept, statistics)
