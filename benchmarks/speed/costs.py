"""Each model's gradient against the arithmetic in it, and the time to import: python -m benchmarks.speed.costs

Steps per effective draw and the time to compile are columns of `benchmarks.speed.mcmc`.
"""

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
def gradients() -> pd.DataFrame:
    """Operations in millions, and the time that they would take at those rates."""
    counts, timed = {}, {}
    for name in MODELS:
        (model, _, priors), options = COMPARISONS[name].ours.args, COMPARISONS[name].ours.keywords
        bound = Problem.of(model, COMPARISONS[name].make(False), priors, options).target.model
        target, timed[name] = as_sampled(bound), trajectory(bound)
        jaxpr = jax.make_jaxpr(target.energy.inline)(np.zeros(target.size)).jaxpr
        counts[name] = operations(dce_jaxpr(jaxpr, [True, True])[0])
    table, rates = pd.DataFrame(counts, list(_KINDS)).T.fillna(0) / 1e6, _nanoseconds()
    print("nanoseconds an operation:", rates.round(3).to_dict())
    table = table.assign(**{"ms at those rates": table @ rates}).join(costs(timed))
    return table.assign(ratio=table["ms"] / table["ms at those rates"])


def imports() -> dict[str, float]:
    wanted = ("jax, numpyro, xarray, arviz_stats", "zoo", *(f"zoo.{name}" for name in MODELS))
    run = partial(subprocess.run, check=True)
    return {each: round(_seconds(partial(run, [sys.executable, "-c", f"import {each}"])), 2) for each in wanted}


if __name__ == "__main__":
    print("seconds to import:", imports())
    if hasattr(os, "sched_setaffinity"):  # a chain has one core
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    print(gradients().round(2).to_string())
