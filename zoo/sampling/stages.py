"""A stretch of the chains' run, which records as it goes and can be taken up again from a checkpoint."""

import threading
import time
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import jax
import numpy as np
from jax import Array

from zoo.backend.programs import on_every_core
from zoo.sampling.checkpoint import Checkpoint
from zoo.sampling.kernel import Team
from zoo.sampling.loop import Records, most_in_a_call

_SECONDS_BETWEEN_SAVES = 30.0
_SECONDS_A_CALL = 0.5  # compiled code can be neither watched nor stopped
_STEPS_A_SHARED_CALL = 10  # processes must make the same calls, so their clocks cannot decide


class Log:
    """Arrays (chain, step, ...). Those in `thinned` hold only every so many steps, from the first.

    `example` and the values that are written are (step, chain, ...).
    """

    def __init__(self, example: Mapping[str, Array], chains: int, thinned: Mapping[str, int]) -> None:
        self._every = {name: thinned.get(name, 1) for name in example}
        self.arrays = {name: np.empty((chains, 0, *each.shape[2:]), each.dtype) for name, each in example.items()}

    def _rows(self, name: str, steps: int) -> int:
        return -(-steps // self._every[name])

    def reserve(self, steps: int) -> None:
        for name, old in self.arrays.items():
            if self._rows(name, steps) > old.shape[1]:
                self.arrays[name] = np.empty((len(old), self._rows(name, steps), *old.shape[2:]), old.dtype)
                self.arrays[name][:, : old.shape[1]] = old

    def write(self, chains: range, start: int, stop: int, values: Mapping[str, Any]) -> None:
        """The rows of `values` begin with step `start`."""
        for name, place in self.view(chains, start, stop).items():
            if place.size:  # so that steps which are thinned away are not fetched from a device
                every = self._every[name]
                place[...] = np.asarray(values[name])[-start % every : stop - start : every].swapaxes(0, 1)

    def view(self, chains: range, start: int, stop: int) -> dict[str, np.ndarray]:
        return {
            name: each[chains.start : chains.stop, self._rows(name, start) : self._rows(name, stop)]
            for name, each in self.arrays.items()
        }


class Stage:
    """Each team of chains runs in a thread, and saves for itself. A team is named by the range of its members."""

    def __init__(self, name: str, teams: dict[range, Team], log: Log, checkpoint: Checkpoint, in_turn: bool) -> None:
        self.log = log
        self._name = name
        self._checkpoint = checkpoint
        self._in_turn = in_turn
        self._reached = {members: (0, team) for members, team in teams.items()}  # replaced whole, so always fit to save
        self._marks = {members: [0] for members in teams}
        self._told = dict.fromkeys(teams, 0)
        self._saving = threading.Lock()
        self._stopped = threading.Event()
        for members, team in teams.items():
            if saved := checkpoint.read(self._file(members)):
                restored = jax.tree.unflatten(jax.tree.structure(team), saved["states"])
                self._marks[members] = saved["marks"]
                self._reached[members] = (saved["marks"][-1], restored)
        log.reserve(max(done for done, _ in self._reached.values()))
        for members, marks in self._marks.items():
            for span in pairwise(marks):
                records = checkpoint.read(self._file(members, *span), needed=True)
                for site, place in log.view(members, *span).items():
                    place[...] = records[site]

    @property
    def teams(self) -> dict[range, Team]:
        return {members: team for members, (_, team) in self._reached.items()}

    def _file(self, members: range, *span: int) -> str:
        return "_".join(map(str, [self._name, "chain", members.start, *span]))

    def _save(self, members: range) -> None:
        """The records come first, so that a state on disk always has all of its own."""
        with self._saving:
            done, team = self._reached[members]
            marks = self._marks[members]
            write = self._checkpoint.write
            if (
                done > marks[-1]
                and write(self._file(members, marks[-1], done), self.log.view(members, marks[-1], done))
                and write(self._file(members), {"marks": [*marks, done], "states": jax.tree.leaves(team)})
            ):
                marks.append(done)

    def _next_count(self, count: int, seconds: float) -> int:
        """The steps for a call, given the last one's. A warm-up's trajectories may lengthen, so it grows gradually."""
        return _STEPS_A_SHARED_CALL if self._in_turn else int(count * _SECONDS_A_CALL / (seconds + _SECONDS_A_CALL / 4))

    def run(
        self,
        steps: int,
        advance: Callable[[Team, int], tuple[Team, Records]],
        observe: Callable[[Records], Mapping[str, Any]],
        tell: Callable[[int, int], None],
    ) -> None:
        """Until every chain has taken `steps` in all. `tell` hears of each chain and step once, restored ones too."""

        def tell_of_new_steps(members: range) -> None:
            for at in range(self._told[members], min(steps, self._reached[members][0])):
                self._told[members] = at + 1
                for chain in members:
                    tell(chain, at)

        def walk(members: range) -> None:
            due = time.monotonic() + _SECONDS_BETWEEN_SAVES
            count = 1
            tell_of_new_steps(members)
            while self._reached[members][0] < steps and not self._stopped.is_set():
                done, team = self._reached[members]
                began = time.monotonic()
                count = min(max(count, 1), most_in_a_call(team), steps - done)
                team, records = jax.block_until_ready(advance(team, count))
                self.log.write(members, done, done + count, observe(records))
                self._reached[members] = done + count, team
                if done + count == steps or time.monotonic() >= due:
                    self._save(members)
                    due = time.monotonic() + _SECONDS_BETWEEN_SAVES
                count = self._next_count(count, time.monotonic() - began)
                tell_of_new_steps(members)

        self.log.reserve(steps)
        try:
            on_every_core(walk, list(self._reached), self._in_turn)
        except BaseException:  # Ctrl-C reaches only this thread
            self._stopped.set()
            for members in self._reached:
                self._save(members)
            raise
