"""How the cost of reading, checking and reporting grows: python -m benchmarks.speed.verbs [MODEL]

Each model's default is given a simulated table, and one with ten times the households. 200 draws of the tight priors
stand in for a fit. Each size has a process of its own, whose memory is what it holds above its level before the call.
"""

import multiprocessing
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import psutil

import zoo
from benchmarks.results import Tables, publish
from tests.fits import from_tight_priors
from zoo import adoption, audience, baskets, coviewing, logit, partners
from zoo.results.shipped import NAMES


def _reader(name: str, times: int) -> Callable[[], Any]:
    if name == "adoption":
        return partial(adoption.read, adoption.simulate(households=2000 * times).table, utility="common + own")
    if name == "audience":
        shows = audience.simulate(viewers=400 * times, days=2, channels=2, axes=2)
        return partial(audience.read, shows.viewing, schedule=shows.schedule)
    if name == "baskets":
        trips, products, *_ = baskets.simulate(households=30 * times, trips=60, categories=2)
        return partial(baskets.read, trips, products)
    if name == "coviewing":
        return partial(coviewing.read, coviewing.simulate(households=10 * times, genres=["news", "talk"]).viewing)
    if name == "logit":
        return partial(logit.read, logit.simulate(households=200 * times).table, "C(alternative) + price + feature")
    return partial(partners.read, partners.simulate(groups={2: 25 * times, 3: 5 * times}, days=200).table)


def _cost(call: Callable[[], Any]) -> tuple[Any, tuple[float, float]]:
    """The result, with the seconds and the megabytes that it took."""
    process = psutil.Process()
    held = [process.memory_info().rss]
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            held.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    began = time.perf_counter()
    result = call()
    done.set()
    return result, (time.perf_counter() - began, (max(*held, process.memory_info().rss) - held[0]) / 1e6)


def costs(name: str, times: int) -> dict[str, tuple[float, float]]:
    warnings.simplefilter("ignore")
    data, reading = _cost(_reader(name, times))
    fit = from_tight_priors(name, data, 100)
    with tempfile.TemporaryDirectory() as folder:
        report = partial(zoo.report, fit, Path(folder) / "report.html", refit=False, progress=False)
        return {"read": reading, "check": _cost(partial(zoo.check, fit))[1], "report": _cost(report)[1]}


def growth(name: str) -> Tables:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        small, large = (pool.apply(costs, (name, times)) for times in (1, 10))
    rows = []
    for verb in small:
        row = {
            "Model": name,
            "Call": verb,
            "Seconds": f"{small[verb][0]:.2f}",
            "With ten times": f"{large[verb][0]:.2f}",
        }
        rows.append(row | {"MB": round(small[verb][1]), "MB with ten times": round(large[verb][1])})
    yield "verbs", rows


if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        publish(growth(name), name)
