"""Each model on a GPU, at 10,000 simulated households: python -m benchmarks.gpu [MODEL ...] [--fit]

It checks the log density and its gradient against the CPU's, and times a gradient on the GPU and on two CPU cores. The
aim is 30 times those cores. Each model and number of chains compiles in a process of its own, all at once, and they are
then timed in turn. With --fit it fits each model until it converges instead.

It needs the `cuda` extra. With --platform cpu the CPU takes the GPU's place: that tests the script, and with --fit it
gives the times to compare with. A run with --households stores no table, and gradients are stored only if neither
models nor chains are named.
"""

import argparse
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

import zoo
from benchmarks import fits
from benchmarks.results import Row, Tables, cell, publish
from zoo import adoption, audience, baskets, coviewing, partners
from zoo.backend.precision import in_64_bits
from zoo.backend.programs import Program, compiled, on_every_core
from zoo.results.mixing import ESS_LIMIT
from zoo.sampling.kernel import each_chain
from zoo.sampling.pilot import with_flat_geometry
from zoo.sampling.problem import Problem
from zoo.workflow.diagnose import estimates

TOLERANCE = 1e-8  # relative to the largest entry
_HOUSEHOLDS = 10_000
_STEPS = 10
_TURNS = 5
_PAPER = {"specification": "paper"}
_FIT = {"seed": 1, "draws": 200, "target_ess": ESS_LIMIT, "max_draws": 4000, "thin_households": 100}


def _adoption(households: int) -> tuple[Any, dict]:
    return adoption.read(
        adoption.simulate(households=households).table, utility="common + own", effect="closeness"
    ), _PAPER


def _audience(households: int) -> tuple[Any, dict]:
    made = audience.simulate(viewers=households, days=2, channels=3, axes=2)
    return audience.read(made.viewing, schedule=made.schedule), _PAPER | {"axes": 2}


def _baskets(households: int) -> tuple[Any, dict]:
    made = baskets.simulate(households=households, trips=30, categories=2)
    return baskets.read(made.trips, made.products), _PAPER | {"correlated": False}


def _coviewing(households: int) -> tuple[Any, dict]:
    return coviewing.read(coviewing.simulate(households=households, occasions=200).viewing), _PAPER


def _partners(households: int) -> tuple[Any, dict]:
    groups = {2: households - households // 5, 3: households // 5}
    return partners.read(partners.simulate(groups=groups, days=100).table), _PAPER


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
        data, options = PROBLEMS[job.name](job.households)
        target = Problem.of(getattr(zoo, job.name).model, data, None, options).target
        if target.declared.plates:  # a flat geometry costs what a fitted one does
            target = with_flat_geometry(target)
        energy = target.energy
        points = np.random.default_rng(0).normal(size=(2, target.size)) * [[0.1], [1.0]]
        near, far = (jax.device_put(np.tile(point, (job.chains, 1))) for point in points)
        first, second, again = (jax.device_get(_descend(energy, start, 1)[1:]) for start in (near, far, far))
    finally:
        all_compiled.wait()
    starts = [near] * len(job.cores or [0])
    seconds = []
    with one_at_a_time:
        for _ in range(_TURNS):
            began = time.perf_counter()
            on_every_core(lambda start: jax.block_until_ready(_descend(energy, start, _STEPS)), starts)
            seconds.append(time.perf_counter() - began)
    density, gradient = (np.array([at_near[-1], at_far[-1]]) for at_near, at_far in zip(first, second, strict=True))
    ms = 1000 * np.median(seconds) / (_STEPS * job.chains * len(starts))
    return Measured(density, gradient, all(map(np.array_equal, second, again)), ms)


def _measure_all(jobs: list[Job]) -> list[Measured]:
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(len(jobs), context) as processes:
        shared = manager.Barrier(len(jobs)), manager.Lock()
        return [each.result() for each in [processes.submit(measure, job, *shared) for job in jobs]]


def relative_error(found: np.ndarray, expected: np.ndarray) -> float:
    """The largest over the points. It is NaN if either side is not finite."""
    found, expected = found.reshape(len(found), -1), expected.reshape(len(found), -1)
    return float(np.max(np.abs(found - expected).max(axis=1) / np.abs(expected).max(axis=1)))


def gradients(names: list[str], households: int, chains: list[int]) -> list[Row]:
    cores = sorted(os.sched_getaffinity(0))
    jobs = []
    rows = list[Row]()
    for at, name in enumerate(names):
        pair = {cores[at % len(cores)], cores[-1 - at % len(cores)]}  # neighbours may be two threads of one core
        jobs += [Job(name, households, 1, pair), *(Job(name, households, count) for count in chains)]
    for job, found in zip(jobs, _measure_all(jobs), strict=True):
        if job.cores:
            on_cpu = found
            continue
        error = np.max([relative_error(*both) for both in zip(found[:2], on_cpu[:2], strict=True)])
        rows.append(
            {
                "Model": job.name,
                "Chains": job.chains,
                "Relative error": f"{error:.0e}",
                "Agrees and repeats": bool(error < TOLERANCE and found.repeats),
                "ms a gradient: two CPU cores": on_cpu.ms,
                "GPU": found.ms,
                "Ratio": on_cpu.ms / found.ms,
            }
        )
    return rows


def converged_fit(name: str, households: int, chains: int, seconds: float) -> Tables:
    """On JAX's default device, compilation included."""
    data, options = PROBLEMS[name](households)
    settings = _FIT | {"chains": chains, "max_seconds": seconds}
    with fits.timing_the_draws() as sampling:
        fit = fits.fitted(name, getattr(zoo, name).model, data, **settings, **options)
    found = fits.diagnostics(fit)
    ess = estimates(fit)["ess_bulk"].quantile([0, 0.5])
    row = {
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
    yield "gpu_fits", [row]


def main(words: list[str] | None = None) -> int:
    """The exit status is 1 if a model disagrees with the CPU, or does not repeat its own numbers."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"by default all of {', '.join(PROBLEMS)}")
    parser.add_argument("--fit", action="store_true", help="time whole fits")
    parser.add_argument("--platform", choices=["gpu", "cpu"], default="gpu")
    parser.add_argument("--households", type=int, default=_HOUSEHOLDS)
    parser.add_argument("--chains", type=int, nargs="+", help="by default 4 and 64, or 4 with --fit")
    parser.add_argument("--seconds", type=float, default=3600, help="the limit for each fit")
    asked = parser.parse_args(words)
    if unknown := set(asked.models) - set(PROBLEMS):
        parser.error(f"there is no model {unknown.pop()!r}")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # the processes share one GPU
    if jax.default_backend() != asked.platform:
        remedy = 'For a GPU, run pip install ".[cuda]". For the CPU, set JAX_PLATFORMS=cpu and give --platform cpu.'
        parser.error(f"JAX runs on the {jax.default_backend()}, not the {asked.platform}. {remedy}")
    names = asked.models or list(PROBLEMS)
    is_full = asked.households == _HOUSEHOLDS
    on_gpu = asked.platform == "gpu"
    card = jax.devices()[0].device_kind if on_gpu else None
    if not asked.fit:
        rows = gradients(names, asked.households, asked.chains or [4, 64])
        is_usual = not (asked.models or asked.chains)
        publish(iter([("gpu_gradients", rows)]), full=is_full and on_gpu and is_usual, card=card)
        return int(not all(row["Agrees and repeats"] for row in rows))
    for name in names:
        for chains in asked.chains or [4]:
            command = [name, "--fit", "--chains", str(chains), *([] if on_gpu else ["--platform", "cpu"])]
            jax.clear_caches()
            publish(converged_fit(name, asked.households, chains, asked.seconds), *command, full=is_full, card=card)
    return 0


if __name__ == "__main__":
    sys.exit(main())
