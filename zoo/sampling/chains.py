"""Warm-up and sampling. Each chain has its own key, so its draws do not depend on how many cores there are."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from zoo.hierarchical.effects import NOISE
from zoo.sampling import adaptation, gibbs, kernel
from zoo.sampling.checkpoint import Checkpoint
from zoo.sampling.kernel import Kernel, Records, State
from zoo.sampling.plan import Plan, Tuning, placing
from zoo.sampling.stages import Log, Stage
from zoo.sampling.target import Target

_STATISTIC, _POSITION = "/", "position/"  # no site's name has a slash


class Sample(NamedTuple):
    """Arrays (chain, draw, ...)."""

    sites: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    positions: dict[str, np.ndarray]  # each latent site, unconstrained and flat, if the draws are to be rescaled


def _named(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


class Chains:
    """Call `warm_up`, and then `draw` as often as more are wanted. `on_step` hears whether each draw diverged."""

    def __init__(
        self, target: Target, plan: Plan, checkpoint: Checkpoint, on_step: Callable[[bool], None], vectorise: bool
    ) -> None:
        self._checkpoint = checkpoint
        self._on_step = on_step
        self._all = range(len(plan.starts))
        self._in_lockstep = [self._all] if vectorise else [range(chain, chain + 1) for chain in self._all]
        self.target = target
        self._follow(plan)

    def _follow(self, plan: Plan) -> None:
        """`target` then has the geometry in which the draws are made."""
        self._plan = plan
        self.target = self.target if plan.geometry is None else self.target.with_geometry(plan.geometry)
        self._to_position = placing(self.target, plan.mass, plan.scales, plan.following)
        self._energy = self.target.energy_by_household if plan.tuning.name == "gibbs" else self.target.energy
        self._sites = self.target.sites

    @property
    def tuning(self) -> Tuning:
        """With what warm-up has learned."""
        return self._plan.tuning

    def _advance(self, is_warming_up: bool) -> Callable[[State, int], tuple[State, Records]]:
        settings = Kernel.of(self.tuning, is_warming_up)
        return partial(kernel.advance, self._energy, self._sites, self._to_position, settings)

    def _first_state(self, chains: range, seeds: np.ndarray) -> State:
        starts = self._plan.starts[chains]
        at_starts = self._energy.at_each(np.array([self._to_position(start) for start in starts]))
        return self._state(starts, at_starts, seeds[chains])

    def _state(self, starts: np.ndarray, at_starts: tuple, seeds: np.ndarray) -> State:
        step_size = np.asarray(self._plan.step_size, dtype=float)
        return kernel.first_state(self._to_position, starts, at_starts[:2], seeds, step_size)

    def compile(self) -> Records:
        """Empty records. This traces no model, so it may run in a thread."""
        starts = self._plan.starts[self._in_lockstep[0]]
        unknown = np.zeros(len(starts)), np.zeros(starts.shape)  # so that this need not wait for the energy's own code
        return self._advance(True)(self._state(starts, unknown, np.zeros(len(starts), int)), 0)[1]

    def _begin(self, seeds: np.ndarray) -> dict[range, State]:
        return {chains: self._first_state(chains, seeds) for chains in self._in_lockstep}

    def _stage(self, name: str, states: dict[range, State], log: Log) -> Stage:
        return Stage(name, states, log, self._checkpoint, self._energy.spans_devices)

    def _of_warm_up(self, records: Records) -> dict[str, Any]:
        """The households' coordinates are many, and are kept only for a refit."""
        position = np.asarray(records.position)
        households = self.target.slices[NOISE] if self._plan.geometry is not None else slice(0)
        kept = records.statistics | {"stiffness": records.stiffness, "population": np.delete(position, households, -1)}
        return kept | {"position": position} if self._plan.is_refitted else kept

    def _of_a_draw(self, records: Records) -> dict[str, Any]:
        statistics = {_STATISTIC + name: values for name, values in records.statistics.items()}
        slices = self.target.slices if self._keeps_positions else {}
        positions = {_POSITION + name: np.asarray(records.position)[..., part] for name, part in slices.items()}
        return records.sites | statistics | positions

    def _next_plan(self, window: Stage, refit: Callable[[Plan, np.ndarray], Plan] | None) -> Plan:
        """Each chain goes on from where it stands. All have estimated the same step size, so those are pooled."""
        states = window.states.values()
        starts = np.concatenate([state.points.position for state in states])
        step_size = np.exp(np.mean([np.log(state.average_step_size) for state in states], axis=0))
        plan = self._plan._replace(starts=starts, step_size=step_size)
        plan = adaptation.learned(plan, adaptation.Window.of(window.log.arrays))
        if refit is None or not plan.is_refitted:
            return plan
        return refit(plan, adaptation.settled(window.log.arrays["position"]))

    def warm_up(
        self,
        seed: int,
        refit: Callable[[Plan, np.ndarray], Plan],
        thinned: Mapping[str, int],
        keep_positions: bool = False,
    ) -> None:
        """`refit` gets a window's positions. `thinned` sites keep every so many draws."""
        empty = self.compile()
        lengths = adaptation.window_lengths(self.tuning, len(self._all))
        *window_seeds, last_seeds = np.random.default_rng(seed).integers(2**62, size=(len(lengths) + 1, len(self._all)))
        for number, (length, seeds) in enumerate(zip(lengths, window_seeds, strict=True), start=1):
            log = Log(self._of_warm_up(empty), len(self._all), {})
            window = self._stage(f"warmup_{number}", self._begin(seeds), log)
            window.run(length, self._advance(True), self._of_warm_up, lambda *_: self._on_step(False))
            # The last window must tune the step size to the coordinates in which the draws will be made.
            next_plan = partial(self._next_plan, window, refit if number < len(lengths) else None)
            self._follow(self._checkpoint.kept(f"plan_{number}", next_plan))
        self._keeps_positions = keep_positions
        every = {**thinned, _POSITION + NOISE: max(thinned.values(), default=1)}
        self._new_log = partial(Log, self._of_a_draw(empty), len(self._all), every)
        self._sampling = self._stage("draws", self._begin(last_seeds), self._new_log())

    @property
    def saved(self) -> int:
        """The draws that every chain has already, as from a checkpoint."""
        return self._sampling.least_reached

    def has_restarted(self, attempt: int) -> bool:
        """Whether the checkpoint's run went on to this attempt."""
        return self._checkpoint.holds(f"draws_again_{attempt}_chain")

    def restart(self, attempt: int, factor: float) -> None:
        """Set the draws aside, and go on from where the chains stand with their steps shortened by this factor."""
        step_size = self._plan.step_size
        step_size = factor * (gibbs.in_effect(step_size) if self.tuning.name == "gibbs" else step_size)
        self._plan = self._plan._replace(step_size=step_size)
        shorter = jax.device_put(np.asarray(step_size))
        states = {chains: state._replace(step_size=shorter) for chains, state in self._sampling.states.items()}
        self._sampling = self._stage(f"draws_again_{attempt}", states, self._new_log())

    def draw(self, count: int) -> Sample:
        """The first `count` of each chain."""
        log = self._sampling.log

        def tell(chain: int, draw: int) -> None:
            self._on_step(bool(log.arrays[_STATISTIC + "diverging"][chain, draw]))

        self._sampling.run(count, self._advance(False), self._of_a_draw, tell)
        kept = log.view(self._all, 0, count)
        sites = {name: values for name, values in kept.items() if "/" not in name}
        return Sample(sites, _named(kept, _STATISTIC), _named(kept, _POSITION))
