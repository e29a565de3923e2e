"""Warm-up and sampling. Each chain has its own key, so its draws do not depend on how many cores there are."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from zoo.hierarchical.effects import NOISE
from zoo.sampling import chees, gibbs, loop
from zoo.sampling.checkpoint import Checkpoint
from zoo.sampling.kernel import Kernel, Team, first_state
from zoo.sampling.plan import Plan, Tuning, placing
from zoo.sampling.stages import Log, Stage
from zoo.sampling.target import Target

WINDOWS = 3
_STATISTIC, _POSITION = "/", "position/"  # no site's name has a slash


class Draws(NamedTuple):
    sites: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    positions: dict[str, np.ndarray]  # each latent site, unconstrained and flat, if the draws are to be rescaled


def _windows(plan: Plan) -> int:
    """Warm-up is cut into this many, with a refit between them, if each gives enough draws to learn from."""
    enough = plan.tuning.warmup // WINDOWS >= 15 and len(plan.starts) * (plan.tuning.warmup // WINDOWS) >= 50
    return WINDOWS if plan.to_refit is not None and enough else 1


def _with_step_size(team: Team, size: np.ndarray) -> Team:
    adapted = team.chains.adapt_state._replace(step_size=jax.device_put(np.full(len(team.chains.z), size)))
    return team._replace(chains=team.chains._replace(adapt_state=adapted))


def _named(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


def _with_one_step_size(teams: dict[range, Team]) -> dict[range, Team]:
    """Chains that share a metric have each estimated the same step, from a short warm-up."""
    size = np.exp(np.mean([np.log(team.chains.adapt_state.step_size) for team in teams.values()]))
    return {members: _with_step_size(team, size) for members, team in teams.items()}


class Chains:
    """Call `warm_up`, and then `draw` as often as more are wanted. `on_step` hears whether each draw diverged."""

    def __init__(
        self, target: Target, plan: Plan, checkpoint: Checkpoint, on_step: Callable[[bool], None], vectorise: bool
    ) -> None:
        self._checkpoint = checkpoint
        self._on_step = on_step
        self._all = range(len(plan.starts))
        self._teams = [self._all] if vectorise else [range(chain, chain + 1) for chain in self._all]
        self._window = plan.tuning.warmup // _windows(plan)
        self._kernel = Kernel.of(plan.tuning._replace(warmup=self._window))
        self._follow(target, plan)

    def _follow(self, target: Target, plan: Plan) -> None:
        self._plan = plan
        self._target = target if plan.geometry is None else target.with_geometry(plan.geometry)
        self._to_position = placing(self._target, plan.mass, plan.scales)
        self._energy = self._target.energy_by_household if self._kernel.name == "gibbs" else self._target.energy
        self._advance = partial(loop.advance, self._energy, self._target.sites, self._to_position, self._kernel)

    def _first_state(self, members: range, seeds: np.ndarray) -> Team:
        starts = self._plan.starts[members]
        found = [self._energy(self._to_position(start)) for start in starts]
        at_starts = tuple(map(np.array, zip(*found, strict=True)))
        return first_state(self._to_position, starts, at_starts, seeds[members], self._kernel)

    def _begin(self, seeds: np.ndarray) -> dict[range, Team]:
        return {members: self._first_state(members, seeds) for members in self._teams}

    def compile(self) -> loop.Records:
        """Empty records. This traces no model, so it may run in a thread."""
        return self._advance(self._first_state(self._teams[0], np.zeros(len(self._all), int)), 0)[1]

    def _stage(self, name: str, teams: dict[range, Team], log: Log) -> Stage:
        return Stage(name, teams, log, self._checkpoint, self._target.energy.spans_devices)

    def _rehearse(self, window: int, teams: dict[range, Team], steps: int, example: Mapping[str, Array]) -> Stage:
        stage = self._stage(f"warmup_{window}", teams, Log(example, len(self._all), {}))
        stage.run(steps, self._advance, loop.Records._asdict, lambda *_: self._on_step(False))
        return stage

    def _of_a_draw(self, records: loop.Records) -> dict[str, Any]:
        statistics = {_STATISTIC + name: values for name, values in records.statistics.items()}
        slices = self._target.slices if self._keeps_positions else {}
        positions = {_POSITION + name: np.asarray(records.position)[..., part] for name, part in slices.items()}
        return records.sites | statistics | positions

    def warm_up(
        self,
        seeds: np.ndarray,
        refit: Callable[[Plan, np.ndarray], Plan],
        thinned: Mapping[str, int],
        keep_positions: bool = False,
    ) -> None:
        """`seeds` are (window, chain). `refit` gets a window's positions. `thinned` sites keep every so many draws."""
        empty = self.compile()
        teams = self._begin(seeds[0])
        last = _windows(self._plan) - 1
        for window in range(last):
            stage = self._rehearse(window, teams, self._window, {"position": empty.position})
            positions = stage.log.arrays["position"][:, self._window // 5 :]
            better = self._checkpoint.kept(f"plan_{window + 1}", partial(refit, self._plan, positions))
            self._follow(self._target, better)
            teams = self._begin(seeds[window + 1])
        teams = self._rehearse(last, teams, self._plan.tuning.warmup - last * self._window, {}).teams
        teams = teams if self._plan.tuning.adapt_mass else _with_one_step_size(teams)
        self._keeps_positions = keep_positions
        every = {**thinned, _POSITION + NOISE: max(thinned.values(), default=1)}
        self._new_log = partial(Log, self._of_a_draw(empty), len(self._all), every)
        self._sampling = self._stage("draws", teams, self._new_log())

    def restart(self, attempt: int, factor: float) -> None:
        """Set the draws aside, and go on from where the chains stand with their steps shortened by this factor."""

        def shortened(team: Team) -> Team:
            steps = team.chains.adapt_state
            if self._kernel.name == "gibbs":
                return team._replace(chains=team.chains._replace(adapt_state=gibbs.shortened(steps, factor)))
            return _with_step_size(team, factor * np.asarray(steps.step_size))

        teams = {members: shortened(team) for members, team in self._sampling.teams.items()}
        self._sampling = self._stage(f"draws_again_{attempt}", teams, self._new_log())

    @property
    def target(self) -> Target:
        """With the geometry in which the draws are made."""
        return self._target

    @property
    def tuning(self) -> Tuning:
        """The plan's, with any length that warm-up has learned."""
        if self._kernel.name != "chees":
            return self._plan.tuning
        return self._plan.tuning._replace(trajectory=float(chees.mean_length(self._sampling.teams[self._all].shared)))

    def draw(self, count: int) -> Draws:
        """The first `count` of each chain."""
        log = self._sampling.log

        def tell(chain: int, draw: int) -> None:
            self._on_step(bool(log.arrays[_STATISTIC + "diverging"][chain, draw]))

        self._sampling.run(count, self._advance, self._of_a_draw, tell)
        kept = log.view(self._all, 0, count)
        sites = {name: values for name, values in kept.items() if "/" not in name}
        return Draws(sites, _named(kept, _STATISTIC), _named(kept, _POSITION))
