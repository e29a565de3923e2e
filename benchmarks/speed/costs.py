"""Each model's gradient against the arithmetic in it, and the time to import: python -m benchmarks.speed.costs

A plain operation is an addition, a product or the like. An expensive one is a division, a root or a transcendental
function, and an indexed one fetches a number by its index. Each kind is timed alone in a tight loop on one core.

Two savings are left on purpose. A gradient in 32-bit floats is only 1.1 to 1.6 times as fast, and loses the tails.
XLA's older code generator, at its lowest useful optimisation, compiles in half the time, but runs three of the four
hierarchical models 30% to 70% slower.
"""

import argparse
import math
import os
import subprocess
import sys
import time
from collections import Counter
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.extend.core import jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr

from benchmarks.results import Tables, publish, quantities
from benchmarks.speed.comparisons import COMPARISONS, MODELS
from benchmarks.speed.gradients import as_sampled, costs, trajectory
from zoo.backend.precision import in_64_bits
from zoo.backend.programs import compiled
from zoo.numerics.polynomials import polynomial
from zoo.sampling.problem import Problem

_KINDS = {
    "plain": {"add", "add_any", "sub", "mul", "neg", "abs", "max", "min", "select_n", "integer_pow", "square"},
    "expensive": {"div", "exp", "expm1", "log", "log1p", "logistic", "tanh", "sqrt", "rsqrt", "pow"},
    "indexed": {"gather"},
}


def _size(variable: Any) -> int:
    return math.prod(variable.aval.shape)


def operations(jaxpr: Any) -> Counter:
    """By kind. A loop counts each turn, and a choice its cheapest branch, which is the usual one."""
    total: Counter = Counter()
    for step in jaxpr.eqns:
        name, inner = step.primitive.name, [operations(each) for each in jaxprs_in_params(step.params)]
        if inner:
            least = min(inner, key=Counter.total)
            total.update({kind: count * step.params.get("length", 1) for kind, count in least.items()})
        elif name == "dot_general":
            summed = math.prod(step.invars[0].aval.shape[axis] for axis in step.params["dimension_numbers"][0][0])
            total["plain"] += 2 * summed * _size(step.outvars[0])
        elif name in ("reduce_sum", "reduce_max"):
            total["plain"] += _size(step.invars[0])
        elif name == "scatter-add":
            total["indexed"] += _size(step.invars[2])
        else:
            total.update({kind: _size(step.outvars[0]) for kind, names in _KINDS.items() if name in names})
    return total


def _nanoseconds() -> pd.Series:
    """For one operation of each kind, on numbers that are in the cache."""
    size, turns = 8192, 2000
    places = np.random.default_rng(0).permutation(size)
    kernels = {
        "plain": (lambda x: polynomial([1 / (k + 3) for k in range(17)], x), 32),
        "expensive": (lambda x: 1 / jax.numpy.exp(x), 2),
        "indexed": (lambda x: x.at[places].get(mode="promise_in_bounds"), 1),
    }
    found = {}
    for kind, (kernel, count) in kernels.items():
        loop = compiled(partial(jax.lax.fori_loop, 0, turns, lambda _, x, kernel=kernel: kernel(x)))
        jax.block_until_ready(loop(start := np.full(size, 0.3)))
        found[kind] = _seconds(lambda: jax.block_until_ready(loop(start))) * 1e9 / (size * turns * count)  # noqa: B023
    return pd.Series(found)


def _seconds(call: Any) -> float:
    def once() -> float:
        began = time.perf_counter()
        call()
        return time.perf_counter() - began

    return float(np.median([once() for _ in range(3)]))


@in_64_bits
def gradients() -> tuple[pd.DataFrame, pd.Series]:
    """Operations in millions with the time that they should take and do take, and each kind's nanoseconds."""
    counts, timed = {}, {}
    for name in MODELS:
        (model, _, priors), options = COMPARISONS[name].ours.args, COMPARISONS[name].ours.keywords
        bound = Problem.of(model, COMPARISONS[name].make(False), priors, options).target.model
        target, timed[name] = as_sampled(bound), trajectory(bound)
        jaxpr = jax.make_jaxpr(target.energy.inline)(np.zeros(target.size)).jaxpr
        counts[name] = operations(dce_jaxpr(jaxpr, [True, True])[0])
    table, rates = pd.DataFrame(counts, list(_KINDS)).T.fillna(0) / 1e6, _nanoseconds()
    return table.assign(expected=table @ rates).join(costs(timed)), rates


def imports() -> list[float]:
    """Seconds for the main dependencies alone, and then for each model."""
    wanted = ("jax, numpyro, xarray, arviz_stats", *(f"zoo.{name}" for name in MODELS))
    run = partial(subprocess.run, check=True)
    return [_seconds(partial(run, [sys.executable, "-c", f"import {each}"])) for each in wanted]


def measure() -> Tables:
    dependencies, *ours = imports()
    if hasattr(os, "sched_setaffinity"):  # a chain has one core
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    table, rates = gradients()
    rows = [
        {
            "Model": name,
            **{f"Millions of {kind} operations": row[kind] for kind in _KINDS},
            "ms at the rates below": row["expected"],
            "ms measured": row["ms"],
        }
        for name, row in table.sort_index().iterrows()
    ]
    yield "gradient_costs", rows
    figures = {f"Nanoseconds for one {kind} operation": rate for kind, rate in rates.items()} | {
        "Seconds to import a model": f"{min(ours):.1f} to {max(ours):.1f}",
        "Seconds to import JAX, NumPyro, xarray and ArviZ alone": f"{dependencies:.1f}",
    }
    yield "unit_costs", quantities(figures)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    publish(measure())
