"""Baskets on simulated and real data: python -m benchmarks.recovery.baskets CHECK"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import xarray as xr

import zoo
from benchmarks.recovery.agreement import print_agreement
from benchmarks.speed.comparisons import narrow_baskets
from benchmarks.speed.gradients import costs, trajectory
from zoo import baskets
from zoo.results.draws import SAMPLE
from zoo.results.mixing import flattened
from zoo.workflow.diagnose import estimates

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
    trips, products, *_ = baskets.simulate(0, households=15, trips=40, categories=2, brands=1)
    print_agreement(narrow_baskets(), baskets.read(trips, products), 100.0)


def _gradient(correlated: bool, **size: int) -> tuple[Callable, int]:
    trips, products, *_ = baskets.simulate(**size)
    return trajectory(partial(baskets.model, baskets.read(trips, products), correlated=correlated))


def categories() -> None:
    """The cost of a gradient for 40 households of 50 trips."""
    print(costs({n: _gradient(False, households=40, trips=50, categories=n) for n in range(2, 9)}).round(2))


def scaling() -> None:
    """The cost of a gradient at the study's size, and at ten times its households or its trips."""
    sizes = {"study": {}, "households": {"households": 1500}, "trips": {"trips": 1500}}
    table = costs({name: _gradient(True, **size) for name, size in sizes.items()})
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
