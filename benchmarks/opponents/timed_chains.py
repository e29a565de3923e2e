"""Runs a hand-coded sampler's chains on every core for a given time."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

# A chain yields (draws, parameter) arrays for ever. It may adapt while the function that it is given is true.
Chain = Callable[[int, Callable[[], bool]], Iterator[np.ndarray]]

WARMUP_SHARE = 0.1  # short, since chains start inside the posterior


def run_for(chain: Chain, chains: int, seconds: float) -> np.ndarray:
    """(chain, draw, parameter). Compilation comes first, and does not use up the sampling time."""
    for adapting in (True, False):
        next(chain(0, lambda adapting=adapting: adapting))
    cores = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count(), chains)
    allowed = seconds * cores / chains

    def run(index: int) -> np.ndarray:
        began, kept, adapting = time.perf_counter(), [], True
        for draws in chain(index, lambda: adapting):  # noqa: B023 (it must see each change)
            elapsed = time.perf_counter() - began
            if not adapting:
                kept.append(draws)
                if elapsed > allowed:
                    break
            adapting = elapsed < WARMUP_SHARE * allowed
        return np.concatenate(kept)

    with ThreadPoolExecutor(cores) as pool:
        runs = list(pool.map(run, range(chains)))
    return np.stack([each[: min(map(len, runs))] for each in runs])
