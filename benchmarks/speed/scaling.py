"""How a gradient's cost grows with the simulated data: python -m benchmarks.speed.scaling CHECK

Memory is the compiled program's own count.
"""

import time
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import pandas as pd

import zoo
from benchmarks.results import Row, Tables, run
from benchmarks.speed.gradients import costs, trajectory
from zoo.sampling.pilot import Pilot
from zoo.sampling.target import Target


def _rows(model: str, table: pd.DataFrame) -> list[Row]:
    """The first row of `table` is at the paper's size, and the others are named for what has grown tenfold."""
    first = table.iloc[0]
    return [
        {
            "Model": model,
            "ms at the paper's size": first["ms"],
            "MB": first["MB"],
            "Ten times the": name,
            "Time ratio": larger["ms"] / first["ms"],
            "Memory ratio": larger["MB"] / first["MB"],
        }
        for name, larger in table.iloc[1:].iterrows()
    ]


def audience() -> Tables:
    """At the paper's size, and at ten times its viewers."""
    sizes = {"paper": 3286, "viewers": 32860}
    models = {name: partial(zoo.audience.model, zoo.audience.example(count)) for name, count in sizes.items()}
    yield "gradient_scaling", _rows("audience", costs({name: trajectory(model) for name, model in models.items()}))


def _baskets_gradient(correlated: bool, **size: int) -> tuple[Callable, int]:
    trips, products, *_ = zoo.baskets.simulate(**size)
    data = zoo.baskets.read(trips, products)
    return trajectory(partial(zoo.baskets.model, data, specification="paper", correlated=correlated))


def baskets() -> Tables:
    """At the size of the paper's simulation study, and at ten times its households or its trips."""
    sizes = {"paper": {}, "households": {"households": 1500}, "trips": {"trips": 1500}}
    table = costs({name: _baskets_gradient(True, **size) for name, size in sizes.items()})
    yield "gradient_scaling", _rows("baskets", table)


def categories() -> Tables:
    """Baskets with two to eight categories, for 40 households of 50 trips and with correlated=False."""
    table = costs({str(n): _baskets_gradient(False, households=40, trips=50, categories=n) for n in range(2, 9)})
    yield "baskets_categories", [{"Categories": unit, **column} for unit, column in table.items()]


def coviewing() -> Tables:
    """At the paper's 420 occasions and at ten times that, timed in turns."""
    with jax.enable_x64():
        calls = []
        for occasions in (420, 4200):
            data = zoo.coviewing.read(zoo.coviewing.simulate(0, occasions=occasions).viewing)
            pilot = Pilot(Target.of(partial(zoo.coviewing.model, data)), np.random.default_rng(0))
            position = jax.device_put(pilot.position(pilot.run().centre))
            calls.append(partial(pilot.target.energy, position))
        times = np.zeros((2000, 2))
        for turn, at in np.ndindex(times.shape):
            began = time.perf_counter()
            jax.block_until_ready(calls[at]())
            times[turn, at] = time.perf_counter() - began
    table = pd.DataFrame({"ms": 1000 * np.median(times, axis=0), "MB": np.nan}, ["paper", "occasions"])
    yield "gradient_scaling", _rows("coviewing", table)


if __name__ == "__main__":
    run(audience, baskets, categories, coviewing)
