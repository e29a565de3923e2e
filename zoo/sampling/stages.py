"""A stretch of the chains' run, which records as it goes and can be taken up again from a checkpoint."""

import threading
import time
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import jax
import numpy as np
from jax import Array
from numpyro.infer.hmc import HMCState

from zoo.backend.programs import on_every_core
from zoo.sampling.checkpoint import Checkpoint

_SECONDS_BETWEEN_SAVES = 30.0


class Log:
    """Arrays (chain, step, ...). Those in `thinned` hold only every so many steps, from the first."""

    def __init__(self, example: Mapping[str, Any], chains: int, thinned: Mapping[str, int]) -> None:
        self._every = {name: thinned.get(name, 1) for name in example}
        self.arrays = {name: np.empty((chains, 0, *each.shape), each.dtype) for name, each in example.items()}

    def _rows(self, name: str, steps: int) -> int:
        return -(-steps // self._every[name])

    def reserve(self, steps: int) -> None:
        for name, old in self.arrays.items():
            if self._rows(name, steps) > old.shape[1]:
                self.arrays[name] = np.empty((len(old), self._rows(name, steps), *old.shape[2:]), old.dtype)
                self.arrays[name][:, : old.shape[1]] = old

    def write(self, chain: int, step: int, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            if step % self._every[name] == 0:
                self.arrays[name][chain, step // self._every[name]] = value

    def view(self, chains: range, start: int, stop: int) -> dict[str, np.ndarray]:
        return {
            name: each[chains.start : chains.stop, self._rows(name, start) : self._rows(name, stop)]
            for name, each in self.arrays.items()
        }


class Stage:
    """A team is the chains that take their steps together. Each team runs in a thread, and saves for itself."""

    def __init__(
        self, name: str, states: dict[range, list[HMCState]], log: Log, checkpoint: Checkpoint, in_turn: bool
    ) -> None:
        self.log, self._name, self._checkpoint, self._in_turn = log, name, checkpoint, in_turn
        self._reached = {team: (0, each) for team, each in states.items()}  # replaced whole, so always fit to save
        self._marks, self._told = {team: [0] for team in states}, dict.fromkeys(states, 0)
        self._saving, self._stopped = threading.Lock(), threading.Event()
        for team in states:
            if saved := checkpoint.read(self._file(team)):
                restored = jax.tree.unflatten(jax.tree.structure(states[team]), saved["states"])
                self._marks[team], self._reached[team] = saved["marks"], (saved["marks"][-1], restored)
        log.reserve(max(done for done, _ in self._reached.values()))
        for team, marks in self._marks.items():
            for span in pairwise(marks):
                records = checkpoint.read(self._file(team, *span), needed=True)
                for site, place in log.view(team, *span).items():
                    place[...] = records[site]

    @property
    def states(self) -> dict[range, list[HMCState]]:
        return {team: states for team, (_, states) in self._reached.items()}

    def _file(self, team: range, *span: int) -> str:
        return "_".join(map(str, [self._name, "chain", team.start, *span]))

    def _save(self, team: range) -> None:
        """The records come first, so that a state on disk always has all of its own."""
        with self._saving:
            (done, states), marks, write = self._reached[team], self._marks[team], self._checkpoint.write
            if (
                done > marks[-1]
                and write(self._file(team, marks[-1], done), self.log.view(team, marks[-1], done))
                and write(self._file(team), {"marks": [*marks, done], "states": jax.tree.leaves(states)})
            ):
                marks.append(done)

    def run(
        self,
        steps: int,
        step: Callable[[list[HMCState]], list[tuple[HMCState, Array]]],
        observe: Callable[[HMCState, Array], Mapping[str, Any]],
        tell: Callable[[int, int], None],
    ) -> None:
        """Until every chain has taken `steps` in all. `tell` hears of each chain and step once, restored ones too."""

        def walk(team: range) -> None:
            due = time.monotonic() + _SECONDS_BETWEEN_SAVES
            for at in range(self._told[team], steps):
                if self._stopped.is_set():
                    return
                if at == self._reached[team][0]:
                    moved = jax.block_until_ready(step(self._reached[team][1]))
                    for chain, each in zip(team, moved, strict=True):
                        self.log.write(chain, at, observe(*each))
                    self._reached[team] = at + 1, [state for state, _ in moved]
                if at + 1 == steps or time.monotonic() >= due:
                    self._save(team)
                    due = time.monotonic() + _SECONDS_BETWEEN_SAVES
                for chain in team:
                    tell(chain, at)
            self._told[team] = steps

        self.log.reserve(steps)
        try:
            on_every_core(walk, list(self._reached), self._in_turn)
        except BaseException:  # Ctrl-C reaches only this thread
            self._stopped.set()
            for team in self._reached:
                self._save(team)
            raise
