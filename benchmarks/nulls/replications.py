"""Fits the plain call to many simulated data sets of a case, and counts how often its interval reaches zero."""

import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

import zoo
from benchmarks.fits import count
from benchmarks.results import Row
from zoo.results import shipped
from zoo.workflow.diagnose import problems_of
from zoo.workflow.quantities import interval, reaches_zero

SAMPLES = 20


class Case(NamedTuple):
    name: str
    data_of_seed: Callable[[int], Any]
    effect: str | Callable[[xr.DataTree], xr.DataArray]  # a name among the model's `effects`, or a function of a fit
    is_real: bool = False  # whether the true effect is above zero, and not zero


def _replication(model: str, cases: list[Case], seed: int, settings: dict[str, Any]) -> list[dict[str, Any]]:
    """The cases share their data, and so one fit."""
    began = time.process_time()
    data = cases[0].data_of_seed(seed)
    results = []
    fit = zoo.fit(shipped.package(model).model, data, seed=seed, progress=False, **settings)
    verdict = "approximate" if "approximate" in zoo.about(fit) else not problems_of(fit)
    for case in cases:
        draws = case.effect(fit) if callable(case.effect) else shipped.spec(model).effects(fit)[case.effect]
        median, low, high = interval(draws)
        is_right = low > 0 if case.is_real else reaches_zero(draws)
        results.append({"case": case.name, "median": median, "width": high - low, "right": is_right, "ok": verdict})
        seconds = time.process_time() - began
        print(f"{case.name}, seed {seed}: {median:.3g} ({low:.3g} to {high:.3g}), {seconds:.0f} CPU s", flush=True)
    return results


def _row(case: Case, results: pd.DataFrame) -> Row:
    return {
        "Case": case.name,
        "Right answer": "above zero" if case.is_real else "reaches zero",
        "90% interval is right": count(results["right"]),
        "Mean estimate": results["median"].mean(),
        "Mean width": results["width"].mean(),
        "Converged": "normal approximation" if "approximate" in set(results["ok"]) else count(results["ok"]),
    }


def replicate(model: str, cases: Sequence[Case], samples: int = SAMPLES, **settings: Any) -> list[Row]:
    """A row for each case, from the seeds 0 to `samples` - 1. `settings` go to `zoo.fit`."""
    results = []
    with warnings.catch_warnings(action="ignore", category=zoo.FitWarning):  # the table has the verdicts
        for data_of_seed in dict.fromkeys(case.data_of_seed for case in cases):
            sharing = [case for case in cases if case.data_of_seed == data_of_seed]
            for seed in range(samples):
                results += _replication(model, sharing, seed, settings)
    by_case = pd.DataFrame(results).groupby("case")
    return [_row(case, by_case.get_group(case.name)) for case in cases]
