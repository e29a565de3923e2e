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
from zoo.sampling.kernel import Records, State, most_in_a_call

_SECONDS_BETWEEN_SAVES = 30.0
# Compiled code can be neither watched nor stopped, but the system can take long to supply each call's memory.
_SECONDS_A_CALL = 1.5
_STEPS_A_SHARED_CALL = 10  # processes must make the same calls, so their clocks cannot decide


class Log:
    """Arrays (chain, step, ...). Those in `thinned` hold only every so many steps, from the first.

    `example` and the values that are written are (step, chain, ...).
    """

    def __init__(self, example: Mapping[str, Array], chains: int, thinned: Mapping[str, int]) -> None:
        self._every = {name: thinned.get(name, 1) for name in example}
        self.arrays = {name: np.empty((chains, 0, *values.shape[2:]), values.dtype) for name, values in example.items()}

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
            name: values[chains.start : chains.stop, self._rows(name, start) : self._rows(name, stop)]
            for name, values in self.arrays.items()
        }


class Stage:
    """Each chain, or range of chains in lockstep, runs in a thread and saves for itself."""

    def __init__(self, name: str, states: dict[range, State], log: Log, checkpoint: Checkpoint, in_turn: bool) -> None:
        self.log = log
        self._name = name
        self._checkpoint = checkpoint
        self._in_turn = in_turn
        self._reached = {chains: (0, state) for chains, state in states.items()}  # replaced whole, so fit to save
        self._marks = {chains: [0] for chains in states}
        self._told = dict.fromkeys(states, 0)
        self._saving = threading.Lock()
        self._stopped = threading.Event()
        for chains, state in states.items():
            if saved := checkpoint.read(self._file(chains)):
                restored = jax.tree.unflatten(jax.tree.structure(state), saved["states"])
                self._marks[chains] = saved["marks"]
                self._reached[chains] = (saved["marks"][-1], restored)
        log.reserve(max(done for done, _ in self._reached.values()))
        for chains, marks in self._marks.items():
            for span in pairwise(marks):
                records = checkpoint.read(self._file(chains, *span), needed=True)
                for site, place in log.view(chains, *span).items():
                    place[...] = records[site]

    @property
    def states(self) -> dict[range, State]:
        return {chains: state for chains, (_, state) in self._reached.items()}

    @property
    def least_reached(self) -> int:
        return min(done for done, _ in self._reached.values())

    def _file(self, chains: range, *span: int) -> str:
        return "_".join(map(str, [self._name, "chain", chains.start, *span]))

    def _save(self, chains: range) -> None:
        """The records come first, so that a state on disk always has all of its own."""
        with self._saving:
            done, state = self._reached[chains]
            marks = self._marks[chains]
            write = self._checkpoint.write
            if (
                done > marks[-1]
                and write(self._file(chains, marks[-1], done), self.log.view(chains, marks[-1], done))
                and write(self._file(chains), {"marks": [*marks, done], "states": jax.tree.leaves(state)})
            ):
                marks.append(done)

    def _next_count(self, count: int, seconds: float) -> int:
        """The steps for a call, given the last one's. A warm-up's trajectories may lengthen, so it grows gradually."""
        return _STEPS_A_SHARED_CALL if self._in_turn else int(count * _SECONDS_A_CALL / (seconds + _SECONDS_A_CALL / 4))

    def run(
        self,
        steps: int,
        advance: Callable[[State, int], tuple[State, Records]],
        observe: Callable[[Records], Mapping[str, Any]],
        tell: Callable[[int, int], None],
    ) -> None:
        """Until every chain has taken `steps` in all. `tell` hears of each chain and step once, restored ones too."""

        def tell_of_new_steps(chains: range) -> None:
            for at in range(self._told[chains], min(steps, self._reached[chains][0])):
                self._told[chains] = at + 1
                for chain in chains:
                    tell(chain, at)

        def walk(chains: range) -> None:
            due = time.monotonic() + _SECONDS_BETWEEN_SAVES
            count = 1
            tell_of_new_steps(chains)
            while self._reached[chains][0] < steps and not self._stopped.is_set():
                done, state = self._reached[chains]
                began = time.monotonic()
                count = min(max(count, 1), most_in_a_call(state), steps - done)
                state, records = jax.block_until_ready(advance(state, count))
                self.log.write(chains, done, done + count, observe(records))
                self._reached[chains] = done + count, state
                if done + count == steps or time.monotonic() >= due:
                    self._save(chains)
                    due = time.monotonic() + _SECONDS_BETWEEN_SAVES
                count = self._next_count(count, time.monotonic() - began)
                tell_of_new_steps(chains)

        self.log.reserve(steps)
        try:
            on_every_core(walk, list(self._reached), self._in_turn)
        except BaseException:  # Ctrl-C reaches only this thread
            self._stopped.set()
            for chains in self._reached:
                self._save(chains)
            raise
