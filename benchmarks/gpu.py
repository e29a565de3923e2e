"""Each default model on a GPU, at 10,000 simulated households: python -m benchmarks.gpu [MODEL ...] [--out FOLDER]

It checks the log density and its gradient against the CPU's, and times a gradient on the GPU and on two CPU cores. The
aim is 30 times those cores. With --fit it times the plain call instead.

The models take turns, and share eight minutes unless --seconds gives another limit. One that runs out of its share is
stopped, and its row says so. Each model's rows are written to the folder as soon as they are known.

It needs the `cuda` extra. With --platform cpu the CPU takes the GPU's place: that tests the script, and with --fit it
gives the times to compare with.
"""

import argparse
import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

import zoo
from benchmarks import fits
from benchmarks.results import Row, cell, publish
from zoo import adoption, audience, baskets, coviewing, partners
from zoo.backend.precision import in_64_bits
from zoo.backend.programs import Program, compiled, on_every_core
from zoo.sampling.kernel import each_chain
from zoo.sampling.pilot import with_flat_geometry
from zoo.sampling.problem import Problem
from zoo.workflow.diagnose import estimates

TOLERANCE = 1e-8  # relative to the largest entry
_HOUSEHOLDS = 10_000
_SECONDS = 470.0  # and a few more to start
_TURNS, _SECONDS_A_TURN = 3, 0.5
_SHARE_FOR_DRAWS = 0.8  # of a fit's time. The rest is for making the data, and for the diagnostics


def _adoption(households: int) -> Any:
    return adoption.read(adoption.simulate(households=households).table, utility="common + own", effect="closeness")


def _audience(households: int) -> Any:
    made = audience.simulate(viewers=households, days=2, channels=3)
    return audience.read(made.viewing, schedule=made.schedule)


def _baskets(households: int) -> Any:
    made = baskets.simulate(households=households, trips=30, categories=2)
    return baskets.read(made.trips, made.products)


def _coviewing(households: int) -> Any:
    return coviewing.read(coviewing.simulate(households=households, occasions=200).viewing)


def _partners(households: int) -> Any:
    groups = {2: households - households // 5, 3: households // 5}
    return partners.read(partners.simulate(groups=groups, days=100).table)


PROBLEMS = {each.__name__[1:]: each for each in (_adoption, _audience, _baskets, _coviewing, _partners)}


class Job(NamedTuple):
    name: str
    households: int
    chains: int  # in lockstep
    cores: set[int] | None = None  # for the CPU's job, which runs a chain on each


class Measured(NamedTuple):
    density: np.ndarray  # at a point near the origin and at one far from it
    gradient: np.ndarray
    repeats: bool  # whether a second call gave the very same numbers
    ms: float  # for each gradient
    compiling: float  # seconds


@compiled
def _descend(energy: Program, start: Array, steps: int) -> tuple[Array, Array, Array]:
    """Gradients in a compiled loop, as the sampler takes them. With the last one, and its energy."""

    def step(_: int, at: tuple) -> tuple:
        value, gradient = each_chain(energy.inline, at[0])
        return at[0] - 1e-9 * gradient, value, gradient

    return jax.lax.fori_loop(0, steps, step, (start, start[:, 0], start))


@in_64_bits
def measure(job: Job, all_compiled: Any, one_at_a_time: Any) -> Measured:
    """For a new process. The others are a barrier and a lock, which it shares with the other jobs."""
    try:
        if job.cores:
            jax.config.update("jax_platforms", "cpu")
            os.sched_setaffinity(0, job.cores)
        target = Problem.of(getattr(zoo, job.name).model, PROBLEMS[job.name](job.households), None, {}).target
        if target.declared.plates:  # a flat geometry costs what a fitted one does
            target = with_flat_geometry(target)
        energy = target.energy
        points = np.random.default_rng(0).normal(size=(2, target.size)) * [[0.1], [1.0]]
        near, far = (jax.device_put(np.tile(point, (job.chains, 1))) for point in points)
        began = time.perf_counter()
        first = jax.device_get(_descend(energy, near, 1)[1:])
        compiling = time.perf_counter() - began
        second, again = (jax.device_get(_descend(energy, far, 1)[1:]) for _ in range(2))
    finally:
        all_compiled.wait()
    starts = [near] * len(job.cores or [0])

    def seconds_a_step(steps: int) -> float:
        began = time.perf_counter()
        on_every_core(lambda start: jax.block_until_ready(_descend(energy, start, steps)), starts)
        return (time.perf_counter() - began) / steps

    with one_at_a_time:
        steps = max(2, round(_SECONDS_A_TURN / seconds_a_step(2)))
        ms = 1000 * np.median([seconds_a_step(steps) for _ in range(_TURNS)]) / (job.chains * len(starts))
    density, gradient = (np.array([at_near[-1], at_far[-1]]) for at_near, at_far in zip(first, second, strict=True))
    return Measured(density, gradient, all(map(np.array_equal, second, again)), ms, compiling)


def _in_new_processes(function: Callable, arguments: list[tuple], seconds: float) -> list:
    """One for each tuple of arguments. After so many seconds they are ended, with a `multiprocessing.TimeoutError`."""
    with multiprocessing.get_context("spawn").Pool(len(arguments)) as processes:
        return processes.starmap_async(function, arguments, chunksize=1).get(seconds)


def _measure_all(jobs: list[Job], seconds: float) -> list[Measured]:
    """They compile side by side, and are then timed in turn."""
    with multiprocessing.get_context("spawn").Manager() as manager:
        shared = manager.Barrier(len(jobs)), manager.Lock()
        return _in_new_processes(measure, [(job, *shared) for job in jobs], seconds)


def relative_error(found: np.ndarray, expected: np.ndarray) -> float:
    """The largest over the points. It is NaN if either side is not finite."""
    found, expected = found.reshape(len(found), -1), expected.reshape(len(found), -1)
    return float(np.max(np.abs(found - expected).max(axis=1) / np.abs(expected).max(axis=1)))


def gradients(name: str, households: int, chains: list[int], seconds: float) -> list[Row]:
    cores = sorted(os.sched_getaffinity(0))
    two_cores = Job(name, households, 1, {cores[0], cores[-1]})  # neighbours may be two threads of one core
    on_cpu, *on_device = _measure_all([two_cores, *(Job(name, households, count) for count in chains)], seconds)
    rows = list[Row]()
    for count, found in zip(chains, on_device, strict=True):
        error = np.max([relative_error(*both) for both in zip(found[:2], on_cpu[:2], strict=True)])
        rows.append(
            {
                "Model": name,
                "Chains": count,
                "Relative error": f"{error:.0e}",
                "Agrees and repeats": bool(error < TOLERANCE and found.repeats),
                "Seconds to compile": round(found.compiling),
                "ms a gradient: two CPU cores": on_cpu.ms,
                "GPU": found.ms,
                "Ratio": on_cpu.ms / found.ms,
            }
        )
    return rows


def timed_fit(name: str, households: int, chains: int, seconds: float) -> Row:
    """On JAX's default device, compilation included."""
    data = PROBLEMS[name](households)
    with fits.timing_the_draws() as sampling:
        fit = fits.fitted(name, getattr(zoo, name).model, data, seed=1, chains=chains, max_seconds=seconds)
    found = fits.diagnostics(fit)
    ess = estimates(fit)["ess_bulk"].quantile([0, 0.5])
    return {
        "Model": name,
        "Device": jax.default_backend().upper(),
        "Sampler": "{name}, {chains} chains of {draws:,}".format(**zoo.about(fit)["sampler"]),
        "Seconds": round(found["seconds"]),
        "Of them after warm-up": round(sum(sampling)),
        "ESS/s after warm-up: slowest, median": ", ".join(map(cell, ess / sum(sampling))),
        "R-hat": f"{found['r_hat']:.3f}",
        "Divergences": found["divergences"],
        "Converged": found["ok"],
    }


def whole_fits(name: str, households: int, chains: list[int], seconds: float) -> list[Row]:
    each = seconds / len(chains)
    jobs = [(name, households, count, _SHARE_FOR_DRAWS * each) for count in chains]
    return [_in_new_processes(timed_fit, [job], each)[0] for job in jobs]


def main(words: list[str] | None = None) -> int:
    """The exit status is 1 if a model runs out of time, disagrees with the CPU, or does not repeat its own numbers."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"by default all of {', '.join(PROBLEMS)}")
    parser.add_argument("--fit", action="store_true", help="time whole fits")
    parser.add_argument("--out", type=Path, default=fits.SAVED, help="the folder for the tables")
    parser.add_argument("--platform", choices=["gpu", "cpu"], default="gpu")
    parser.add_argument("--households", type=int, default=_HOUSEHOLDS)
    parser.add_argument("--chains", type=int, nargs="+", help="by default 4 and 64, or 4 with --fit")
    parser.add_argument("--seconds", type=float, default=_SECONDS, help="the limit for the whole run")
    asked = parser.parse_args(words)
    if unknown := set(asked.models) - set(PROBLEMS):
        parser.error(f"there is no model {unknown.pop()!r}")
    deadline = time.perf_counter() + asked.seconds
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # the processes share one GPU
    os.environ["CHOICEZOO_CACHE"] = "off"
    if jax.default_backend() != asked.platform:
        remedy = 'For a GPU, run pip install ".[cuda]". For the CPU, set JAX_PLATFORMS=cpu and give --platform cpu.'
        parser.error(f"JAX runs on the {jax.default_backend()}, not the {asked.platform}. {remedy}")
    card = jax.devices()[0].device_kind if asked.platform == "gpu" else None
    table, check, chains = ("gpu_fits", whole_fits, [4]) if asked.fit else ("gpu_gradients", gradients, [4, 64])
    # A row replaces the one that the same command wrote before.
    command = ["--fit"] * asked.fit + ["--platform cpu"] * (card is None)
    command += [f"--households {asked.households}"] * (asked.households != _HOUSEHOLDS)
    command += ["--chains", *map(str, asked.chains)] if asked.chains else []
    names = asked.models or list(PROBLEMS)
    has_failed = False
    for done, name in enumerate(names):
        share = (deadline - time.perf_counter()) / (len(names) - done)
        try:
            rows = check(name, asked.households, asked.chains or chains, share)
        except multiprocessing.TimeoutError:
            rows = [{"Model": name, "Stopped after seconds": round(share)}]
        has_failed |= any("Stopped after seconds" in row or row.get("Agrees and repeats") is False for row in rows)
        publish(iter([(table, rows)]), name, *command, card=card, folder=asked.out)
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
