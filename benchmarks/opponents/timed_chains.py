"""Runs a hand-coded sampler's chains on every core, for a given time or until they converge."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from joblib import cpu_count

from benchmarks.convergence import has_converged

# A chain yields (draws, parameter) arrays for ever. It may adapt while the function that it is given is true.
Chain = Callable[[int, Callable[[], bool]], Iterator[np.ndarray]]

WARMUP_SHARE = 0.1  # short, since chains start inside the posterior
_GROWTH = 1.3  # of the time, from one look at the chains to the next


@dataclass
class Allowance:
    """Chains run for the `least` seconds, and then until they converge or reach the `most`. A run fills in the rest."""

    least: float
    most: float
    sampling: float = 0.0  # after warm-up
    examining: float = 0.0  # spent on diagnostics, which the sampler is not charged for


def run_for(chain: Chain, chains: int, seconds: float | Allowance) -> np.ndarray:
    """(chain, draw, parameter). Compilation comes first, and does not use up the sampling time."""
    allowed = seconds if isinstance(seconds, Allowance) else Allowance(seconds, seconds)
    for adapting in (True, False):
        next(chain(0, lambda adapting=adapting: adapting))
    workers = min(cpu_count(), chains)
    adapting = True
    running = [chain(index, lambda: adapting) for index in range(chains)]
    kept = [[] for _ in range(chains)]

    def go_on(seconds: float, index: int) -> None:
        due = time.perf_counter() + seconds * workers / chains
        while time.perf_counter() < due or not (adapting or kept[index]):
            draws = next(running[index])
            if not adapting:
                kept[index].append(draws)

    def all_go_on(seconds: float) -> float:
        began = time.perf_counter()
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(partial(go_on, seconds), range(chains)))
        return time.perf_counter() - began

    warmup = all_go_on(WARMUP_SHARE * math.sqrt(allowed.least * allowed.most))
    adapting, due = False, allowed.least
    while True:
        allowed.sampling += all_go_on(due - warmup - allowed.sampling)
        began, runs = time.perf_counter(), list(map(np.concatenate, kept))
        draws = np.stack([each[: min(map(len, runs))] for each in runs])
        is_done = due >= allowed.most or has_converged(draws)
        allowed.examining += time.perf_counter() - began
        if is_done:
            return draws
        due = min(_GROWTH * due, allowed.most)
