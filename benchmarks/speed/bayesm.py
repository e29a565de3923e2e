"""`logit.model` against bayesm's rhierMnlRwMixture, on its real panels and under its default priors.

    python -m benchmarks.speed.bayesm CHECK

It needs Rscript on the PATH, with bayesm: Debian's r-cran-bayesm, or conda-forge's r-bayesm. Both sides run four chains
on all the cores. Our time is the whole of zoo.fit. bayesm's is that of its calls alone. It gets a tenth more than five
times ours with one component, or three times ours with three, or our own time if we have not converged. Its first tenth
is warm-up. The quantities are the population's means and SDs and any slopes, which do not depend on the labels.
"""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import arviz_stats
import numpy as np
import pandas as pd

import zoo
from benchmarks.fits import fitted
from benchmarks.opponents import bayesm_priors
from benchmarks.results import Row, Tables, run

_SCRIPT = Path(bayesm_priors.__file__).with_name("bayesm.R")
_CHAINS = 4
_KEPT = 4000
_TRIALS = 500, 2500  # iterations, to learn what one costs
_MARGIN = 1.1  # on bayesm's time
_MOST_SECONDS = 450  # of our fit
_LEADS = {1: 5, 3: 3}  # by the components: how many times sooner we aim to converge


class Design(NamedTuple):
    panel: str
    households: int
    components: int
    precision: float = 0.01  # bayesm's Amu, and its default


def has_bayesm() -> bool:
    probe = ["Rscript", "-e", "library(bayesm)"]
    return shutil.which("Rscript") is not None and not subprocess.run(probe, capture_output=True).returncode


def _in_r(folder: Path, *arguments: object) -> None:
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(["Rscript", _SCRIPT, folder, *map(str, arguments)], check=True, capture_output=True, env=one_thread)


def _their_chains(folder: Path, design: Design, iterations: int, chains: int) -> tuple[np.ndarray, float]:
    """(chain, draw, quantity), and the seconds."""
    cores = min(os.cpu_count() or 1, chains)
    keep = max(1, iterations // _KEPT)
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(lambda seed: _in_r(folder, *design, iterations, keep, seed), range(chains)))
    draws = np.array([pd.read_csv(folder / f"{seed}.csv") for seed in range(chains)])
    seconds = sum(float((folder / f"{seed}.seconds").read_text()) for seed in range(chains))
    return draws[:, draws.shape[1] // 10 :], seconds / cores


def _of_each(function: Callable, draws: np.ndarray) -> np.ndarray:
    return np.array([function(each) for each in np.moveaxis(draws, -1, 0)])


def _row(name: str, draws: np.ndarray, seconds: float) -> Row:
    ess = _of_each(arviz_stats.ess, draws)
    return {
        "Sampler": name,
        "Seconds": round(seconds),
        "R-hat": f"{_of_each(arviz_stats.rhat, draws).max():.3f}",
        "Smallest ESS": ess.min(),
        "Median ESS": np.median(ess),
    }


def _race(design: Design) -> Tables:
    if not has_bayesm():
        print("Skipped: this needs Rscript and the R package bayesm. Install r-cran-bayesm, or conda-forge's r-bayesm.")
        return
    with tempfile.TemporaryDirectory() as name:
        _in_r(folder := Path(name), design.panel, design.households)
        data = bayesm_priors.read(pd.read_csv(folder / "choices.csv"))
        options = {"components": design.components, "precision": design.precision, "max_seconds": _MOST_SECONDS}
        fit = fitted("choicezoo", bayesm_priors.model, data, **options)
        ours = bayesm_priors.moments(fit)
        seconds = zoo.about(fit)["seconds"]
        cores = min(os.cpu_count() or 1, _CHAINS)
        short, long = (_their_chains(folder, design, trial, cores)[1] for trial in _TRIALS)
        allowed = _MARGIN * seconds * (_LEADS[design.components] if zoo.diagnose(fit).ok else 1)
        iterations = allowed * cores / _CHAINS * np.ptp(_TRIALS) / (long - short)
        theirs, their_seconds = _their_chains(folder, design, round(iterations), _CHAINS)
    first = _row("choicezoo", ours, seconds)
    second = _row("bayesm", theirs, their_seconds)
    ratios = [first[key] / seconds / (second[key] / their_seconds) for key in ("Smallest ESS", "Median ESS")]
    errors = np.hypot(*(_of_each(arviz_stats.mcse, draws) for draws in (ours, theirs)))
    gaps = np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1)))
    found = {
        "Divergences": zoo.diagnose(fit).divergences,
        "Our ratio: slowest, median": ", ".join(f"{each:.1f}" for each in ratios),
        "Largest gap in Monte Carlo errors": (gaps / errors).max(),
        "In posterior SDs": (gaps / ours.std(axis=(0, 1))).max(),
    }
    named = {
        "Panel": design.panel,
        "Households": design.households,
        "Components": design.components,
        "Amu": f"{design.precision:g}",
    }
    yield "bayesm", [{**named, **first, **found}, second]


def one_component() -> Tables:
    """Margarine, with a normal population."""
    return _race(Design("margarine", 313, 1))


def camera() -> Tables:
    """A conjoint survey with ten terms, and a normal population."""
    return _race(Design("camera", 332, 1))


def three_components() -> Tables:
    """Margarine, with a mixture of three normals, each with its own covariance."""
    return _race(Design("margarine", 313, 3))


def three_small() -> Tables:
    """The same for a few households and a tighter prior on the means, which is an easier posterior."""
    return _race(Design("margarine", 40, 3, 1.0))


if __name__ == "__main__":
    run(one_component, camera, three_components, three_small)
