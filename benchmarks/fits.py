"""What several benchmarks report of a fit: its diagnostics, its errors and its elpd."""

import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import zoo
from benchmarks.results import Row
from zoo.results.mixing import flattened
from zoo.results.posterior import SAMPLE
from zoo.sampling import fitting
from zoo.workflow.diagnose import estimates

SAVED = Path("benchmarks/results")  # for long fits, which git ignores


def fitted(name: str, model: Callable, data: Any, **settings: Any) -> xr.DataTree:
    """`zoo.fit`, which prints its verdict in place of a warning."""
    with warnings.catch_warnings(action="ignore", category=zoo.FitWarning):
        fit = zoo.fit(model, data, **{"progress": False} | settings)
    print(f"{name}, {zoo.about(fit)['seconds']:.0f} s. {zoo.diagnose(fit)}", flush=True)
    return fit


@contextmanager
def timing_the_draws() -> Iterator[list[float]]:
    """A list that gets, for each fit, the seconds from the end of its warm-up to its last draw."""
    seconds = []
    sample = fitting.until_enough

    def timed(*arguments: Any) -> Any:
        began = time.perf_counter()
        found = sample(*arguments)
        seconds.append(time.perf_counter() - began)
        return found

    with mock.patch.object(fitting, "until_enough", timed):
        yield seconds


def save(fit: xr.DataTree, name: str) -> None:
    SAVED.mkdir(parents=True, exist_ok=True)
    zoo.save(fit, SAVED / f"{name}.nc")


def load(name: str) -> xr.DataTree:
    return zoo.load(SAVED / f"{name}.nc")


def peak_gb() -> float:
    """The most memory that this process has held so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def seconds_covered(spans: list[tuple[float, float]]) -> float:
    """By any of JAX's timed events. They overlap, since functions are nested and threads compile side by side."""
    total = reached = 0.0
    for start, end in sorted(spans):
        total = total + max(end - max(start, reached), 0)
        reached = max(reached, end)
    return total


def beside_the_truth(fit: xr.DataTree, truth: xr.Dataset) -> pd.DataFrame:
    """The estimates that have a true value, and whether their 90% intervals have `covered` it."""
    true = flattened(truth.expand_dims(SAMPLE))[0, 0].to_pandas().rename("truth")
    table = estimates(fit).join(true, how="inner")
    return table.assign(covered=table["truth"].between(table["5%"], table["95%"]))


def count(flags: Any) -> str:
    return f"{np.sum(flags):,} of {np.size(flags):,}"


def mean_and_sd(estimate: pd.Series) -> str:
    return f"{estimate['mean']:.2f} ({estimate['sd']:.2f})"


def interval(draws: xr.DataArray, digits: int = 1) -> str:
    """The median and the 90% interval."""
    middle, low, high = (f"{each:.{digits}f}" for each in draws.quantile([0.5, 0.05, 0.95]).values)
    return f"{middle} ({low}, {high})"


def diagnostics(fit: xr.DataTree) -> dict[str, Any]:
    found = zoo.diagnose(fit)
    seconds = zoo.about(fit)["seconds"]
    return {
        "seconds": seconds,
        "r_hat": found.r_hat,
        "ess": found.ess,
        "divergences": found.divergences,
        "ok": found.ok,
    }


def convergence_row(name: str, fits: list[dict], covered: str | None = None) -> Row:
    """A row of the table `convergence`, from the `diagnostics` of one fit or several."""
    found = pd.DataFrame(fits)
    several = len(fits) > 1
    return {
        "Fit": name,
        "Seconds a fit": round(found["seconds"].mean()),
        "Largest R-hat": f"{found['r_hat'].max():.3f}" + f" (median fit {found['r_hat'].median():.3f})" * several,
        "Smallest ESS": found["ess"].min(),
        "Divergences": found["divergences"].sum(),
        "Converged": count(found["ok"]) if several else found["ok"].all(),
        "Truths in their 90% intervals": covered,
    }


def elpd_rows(data: str, scores: pd.DataFrame, fits: Mapping[str, xr.DataTree] | None = None) -> list[Row]:
    """From `zoo.compare`. Leave out `fits` where it refitted them, since their diagnostics then do not apply."""
    rows = []
    for rank, (name, score) in enumerate(scores.iterrows()):
        found = diagnostics(fits[name]) if fits else None
        rows.append(
            {
                "Data": None if rank else data,
                "Model": name,
                "Held-out elpd": score["elpd"],
                "Behind the best (SE)": f"{-score['elpd_diff']:,.1f} ({score['diff_se']:,.1f})" if rank else "best",
                "R-hat": found and f"{found['r_hat']:.3f}",
                "Divergences": found and found["divergences"],
                "Converged": score["converged"],
            }
        )
    return rows
