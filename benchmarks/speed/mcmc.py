"""Races to a converged answer: python -m benchmarks.speed.mcmc [COMPARISON ...] [--patience SECONDS]

With no comparison it runs those of the README's table, at some minutes each. A sampler runs alone in a new process with
no cache, so compilation always counts. Run nothing else meanwhile.

We make the plain call. The hand-coded sampler gets at least our time, and goes on until it converges or its patience
ends. A general sampler takes 1,000 draws a chain. If they are too few and its patience has room, it runs once more with
more, and is charged for the second run alone. All but ours are credited with the first share of their draws that had
converged, and a divergence does not count against them.

The aim is to converge 10 times sooner than the hand-coded sampler, or 3 times in adoption.
"""

import argparse
import multiprocessing
import os
import re
import shlex
import time
import warnings
from typing import NamedTuple

import arviz_stats as azs
import jax
import numpy as np

import zoo
from benchmarks.convergence import has_converged, share_needed
from benchmarks.fits import seconds_covered
from benchmarks.opponents.other_samplers import NUMPYRO, SAMPLERS, Asked
from benchmarks.opponents.timed_chains import Allowance
from benchmarks.results import Row, Tables, cell, publish
from benchmarks.speed.comparisons import COMPARISONS, DESCRIPTIONS, IN_THE_README, Run

OURS = "choicezoo"
_PATIENCE = 120.0
_USUAL_DRAWS, _MOST_GROWTH, _LEAST_GROWTH = 1000, 6, 1.5  # of a general sampler's draws
_TO_START = 15.0  # seconds for a process to import the package and make the data


class Timed(NamedTuple):
    run: Run
    seconds: float
    compiling: float  # the part of them in which JAX was tracing or compiling


def _timed(comparison: str, sampler: str, *arguments: object) -> Timed:
    if sampler == NUMPYRO:  # its chains need devices, and it may have our vector width too
        os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=4 --xla_cpu_prefer_vector_width=512"
        jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", zoo.FitWarning)  # the table has R-hat and divergences
    entry = COMPARISONS[comparison]
    data = entry.make(False)
    spans = []
    jax.monitoring.register_event_time_span_listener(
        lambda event, *span, **_: spans.append(span) if "/compile/" in event else None
    )
    began = time.perf_counter()
    if sampler in entry.opponents:
        allowed = arguments[-1]
        run = entry.opponents[sampler](data, *arguments)._replace(sampling=allowed.sampling)
        began += allowed.examining
    else:
        run = entry.ours(data, *arguments) if sampler == OURS else entry.by(sampler, data, *arguments)
    seconds = time.perf_counter() - began
    compiling = seconds_covered(spans)
    if sampler == NUMPYRO:  # its driver compiles within the run
        run = run._replace(sampling=run.sampling * (1 - compiling / seconds))
    return Timed(run, seconds, compiling or np.nan)


def _alone(*arguments: object, limit: float | None = None) -> Timed | None:
    """None if it has not ended within the limit of seconds."""
    os.environ.update(CHOICEZOO_CACHE="off", JAX_ENABLE_COMPILATION_CACHE="false")
    with multiprocessing.get_context("spawn").Pool(1) as process:
        try:
            return process.apply_async(_timed, arguments).get(limit and limit + _TO_START)
        except multiprocessing.TimeoutError:
            return None


def _general(name: str, sampler: str, asked: Asked, patience: float) -> Timed | None:
    first = _alone(name, sampler, asked, limit=patience)
    if first is None or has_converged(first.run.draws):
        return first
    growth = min(_MOST_GROWTH, 0.8 * (1 + (patience - first.seconds) / first.run.sampling))
    if growth < _LEAST_GROWTH:
        return first
    return _alone(name, sampler, asked._replace(draws=int(growth * asked.draws)), limit=patience) or first


def _row(sampler: str, timed: Timed | None, ours: Timed, patience: float) -> Row:
    if timed is None:
        bound = {"Seconds to converge": f"over {patience:,.0f}", "Over ours": f"over {cell(patience / ours.seconds)}"}
        return {"Sampler": sampler, **bound}
    run, seconds, compiling = timed
    ess = azs.ess(run.draws, method="bulk")
    share = share_needed(run.draws)
    needed = seconds if sampler == OURS or np.isnan(share) else seconds - run.sampling * (1 - share)
    over = "over " * bool(np.isnan(share))
    error = np.hypot(azs.mcse(run.draws), azs.mcse(ours.run.draws))
    gap = np.abs(run.draws.mean(axis=(0, 1)) - ours.run.draws.mean(axis=(0, 1))) / error
    return {
        "Sampler": sampler,
        "Seconds to converge": f"{over}{needed:,.0f}",
        "Over ours": None if sampler == OURS else over + cell(needed / ours.seconds),
        "Compiling": compiling,
        "ESS/s: smallest, median": ", ".join(map(cell, np.quantile(ess, [0, 0.5]) / seconds)),
        "R-hat": f"{azs.rhat(run.draws).max():.3f}",
        "Divergences": run.divergences,
        "Largest gap from our means, in Monte Carlo errors": None if sampler == OURS else f"{gap.max():.1f}",
    }


def race(name: str, seed: int, patience: float, against: str) -> Tables:
    ours = _alone(name, OURS, seed, None)
    patience = max(patience, ours.seconds)
    results = {OURS: ours}
    for sampler in filter(re.compile(against).search, [*COMPARISONS[name].opponents, *SAMPLERS]):
        if sampler in SAMPLERS:
            results[sampler] = _general(name, sampler, Asked(seed, _USUAL_DRAWS, ours.run.target_accept), patience)
        else:
            results[sampler] = _alone(name, sampler, seed, ours.run.first_draws, Allowance(ours.seconds, patience))
    heading = {OURS: f"`{name}`: {DESCRIPTIONS[name]}"}
    rows = [{"Comparison": heading.get(each), **_row(each, timed, ours, patience)} for each, timed in results.items()]
    yield "samplers", rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("comparisons", nargs="*", help=f"any of {', '.join(COMPARISONS)}")
    parser.add_argument("--patience", type=float, default=_PATIENCE, help="the most seconds for an opponent's run")
    parser.add_argument("--against", metavar="PATTERN", default="", help="only the opponents whose names match")
    parser.add_argument("--seed", type=int, default=1, help="any other than 1 stores no table")
    given = parser.parse_args()
    if unknown := set(given.comparisons) - set(COMPARISONS):
        parser.error(f"there is no comparison {unknown.pop()!r}")
    words = [f"--patience {given.patience:g}"] * (given.patience != _PATIENCE)
    words += [f"--against {shlex.quote(given.against)}"] * bool(given.against)
    for name in given.comparisons or IN_THE_README:
        publish(race(name, given.seed, given.patience, given.against), name, *words, full=given.seed == 1)
