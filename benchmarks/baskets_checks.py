"""Baskets on simulated and real data: python -m benchmarks.baskets_checks CHECK"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import xarray as xr

import zoo
from benchmarks.agreement import print_agreement
from benchmarks.races import RACES
from zoo import baskets
from zoo.inference.draws import SAMPLE
from zoo.inference.programs import Program, compiler_options
from zoo.inference.quadratics import Approximations, Spread
from zoo.inference.target import Target
from zoo.workflow.diagnose import estimates, flattened

_STEPS = 31
RESULTS = Path("benchmarks/results")
MODELS = {
    "full": {},
    "symmetric": {"spillover": "symmetric"},
    "no spillover": {"spillover": "none"},
    "simultaneous": {"order": "simultaneous"},
    "cereal first": {"order": ["cereal", "milk"]},
    "milk first": {"order": ["milk", "cereal"]},
    "linear decay": {"decay": "linear"},
}


def _fit(name: str, data: object, **settings: object) -> xr.DataTree:
    warnings.simplefilter("ignore", zoo.FitWarning)  # the verdict is printed
    began = time.perf_counter()
    fit = zoo.fit(baskets.model, data, seed=1, **settings)
    seconds, stats = time.perf_counter() - began, fit["sample_stats"]
    steps = f"{stats['n_steps'].mean():.0f} steps of {stats['step_size'].mean():.3f}"
    print(f"{name}: {seconds:.0f} s, {steps}. {zoo.diagnose(fit)}", flush=True)
    RESULTS.mkdir(exist_ok=True)
    zoo.save(fit, RESULTS / f"baskets {name}.nc")
    return fit


def _recover(name: str, size: dict, **settings: object) -> None:
    trips, products, _, truth = baskets.simulate(**size)
    table = estimates(_fit(name, baskets.read(trips, products), **settings))
    true = flattened(truth.expand_dims(SAMPLE))[0, 0].to_pandas().rename("truth")
    table = table.join(true, how="inner")
    inside = (table["5%"] < table["truth"]) & (table["truth"] < table["95%"])
    print(table.round(3).to_string())
    print(f"{inside.sum()} of {len(inside)} truths are in their 90% intervals")
    print(f"the budget bound on {truth.attrs['budget_binds']:.3%} of the trips")


def recovery() -> None:
    """Section 2.6, at default settings."""
    _recover("study", {})


def eight() -> None:
    """Eight categories, which have 40,320 orders."""
    _recover("eight", {"households": 40, "trips": 50, "categories": 8}, correlated=False, chains=2, draws=150)


def agreement() -> None:
    """Both samplers on a panel small enough for the hand-coded one to converge."""
    trips, products, *_ = baskets.simulate(0, households=40, trips=40, categories=2, brands=1)
    print_agreement(RACES["baskets"], baskets.read(trips, products), 100.0)


def _gradient(correlated: bool, **size: int) -> tuple[Callable, int]:
    """A trajectory of the sampler's gradients, and the bytes that it reads, writes and works in.

    The sampler gets its memory from the system once a trajectory, which a lone gradient would pay for each time.
    """
    trips, products, *_ = baskets.simulate(**size)
    target = Target.of(partial(baskets.model, baskets.read(trips, products), correlated=correlated))
    flat = Approximations.flat(np.zeros(target.shapes["_household_noise"][::-1]))
    spread = Spread(flat.centre, np.eye(flat.centre.shape[-1])[None])
    energy, position = target.with_geometry(flat.geometry(spread, correlated)).energy, np.zeros(target.size)

    def trajectory(energy: Program, start: jax.Array) -> jax.Array:
        return jax.lax.fori_loop(0, _STEPS, lambda _, at: at - 1e-9 * energy.inline(at)[1], start)

    code = jax.jit(trajectory, compiler_options=compiler_options()).lower(energy, position).compile()
    memory = code.memory_analysis()
    sizes = memory.argument_size_in_bytes, memory.output_size_in_bytes, memory.temp_size_in_bytes
    return partial(code, energy, jax.device_put(position)), sum(sizes)


def _costs(gradients: dict[object, tuple[Callable, int]]) -> pd.DataFrame:
    """Timed in turns, so that a busy moment slows all alike."""
    calls, times = [call for call, _ in gradients.values()], np.zeros((5, len(gradients)))
    for turn, at in np.ndindex(times.shape):
        began = time.perf_counter()
        jax.block_until_ready(calls[at]())
        times[turn, at] = time.perf_counter() - began
    columns = {"ms": 1000 * np.median(times, axis=0) / _STEPS, "MB": [size / 1e6 for _, size in gradients.values()]}
    return pd.DataFrame(columns, list(gradients))


def categories() -> None:
    """The cost of a gradient for 40 households of 50 trips."""
    with jax.enable_x64():
        print(_costs({n: _gradient(False, households=40, trips=50, categories=n) for n in range(2, 9)}).round(2))


def scaling() -> None:
    """The cost of a gradient at the study's size, and at ten times its households or its trips."""
    sizes = {"study": {}, "households": {"households": 1500}, "trips": {"trips": 1500}}
    with jax.enable_x64():
        table = _costs({name: _gradient(True, **size) for name, size in sizes.items()})
    print(table.join((table / table.iloc[0]).add_suffix(" ratio")).round(2))


def _print_answers(fit: xr.DataTree) -> None:
    table = estimates(fit)
    print(table.filter(regex="_mean|_scale", axis=0).round(3).to_string())
    print(f"R-hat is 1.01 or more for {(table['r_hat'] >= 1.01).sum()} of {table['r_hat'].count()} entries")
    for horizon in (1, 8):
        began = time.perf_counter()
        found = baskets.elasticities(fit, by="category", horizon=horizon)
        seconds, change = time.perf_counter() - began, found["percent_change"]
        print(change.quantile([0.05, 0.5, 0.95], SAMPLE).to_series().unstack("quantile").round(2))
        lead = change.sel(bought="cereal", repriced="milk") > change.sel(bought="milk", repriced="cereal")
        print(f"{horizon} trips, {seconds:.1f} s: milk pulls harder in {lead.mean():.1%} of the draws; ", end="")
        print(f"the budget binds on {found['budget_binds'].mean():.2%} of the trips", flush=True)


def real() -> None:
    """Milk and cereal at default settings."""
    _print_answers(_fit("real", baskets.example()))


def rivals() -> None:
    """The seven models on each household's last tenth. A score needs few draws, so the chains are short."""
    earlier, later = baskets.hold_out(baskets.example())
    short = {"chains": 2, "draws": 200, "progress": False}
    fits = {name: _fit(name, earlier, **short, **options) for name, options in MODELS.items()}
    print(zoo.compare(fits, later).round(1).to_string())


if __name__ == "__main__":
    checks = {check.__name__: check for check in (recovery, eight, agreement, categories, scaling, real, rivals)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    checks[parser.parse_args().check]()
