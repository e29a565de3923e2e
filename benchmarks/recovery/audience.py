"""Audience on simulated data: python -m benchmarks.recovery.audience CHECK"""

import argparse
import resource
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import arviz_stats as azs
import numpy as np
import xarray as xr
from scipy.spatial.distance import pdist

import zoo
from benchmarks.opponents import audience_by_hand, audience_simulated_likelihood
from benchmarks.recovery.agreement import print_agreement
from benchmarks.speed.comparisons import COMPARISONS
from benchmarks.speed.gradients import costs, trajectory
from zoo import audience
from zoo.audience.paper import DEMOGRAPHICS
from zoo.results.draws import SAMPLE
from zoo.results.mixing import flattened
from zoo.workflow.diagnose import estimates

SAVED = Path("benchmarks/results/audience.nc")


@contextmanager
def _timed(name: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    print(f"{name}: {time.perf_counter() - began:.1f} s", flush=True)


def _fit(name: str, data: Any, **settings: Any) -> xr.DataTree:
    warnings.simplefilter("ignore", zoo.FitWarning)  # the verdict is printed
    with _timed(name):
        fit = zoo.fit(audience.model, data, seed=1, progress=False, **settings)
    stats = fit["sample_stats"]
    print(f"{stats['n_steps'].mean():.0f} steps of {stats['step_size'].mean():.3f}. {zoo.diagnose(fit)}", flush=True)
    return fit


def _pairs(fit: xr.DataTree) -> np.ndarray:
    return np.array([list(map(pdist, chain)) for chain in fit["posterior"]["show_location"].values])


def _mixing(name: str, draws: np.ndarray, seconds: float) -> None:
    ess = azs.ess(draws, method="bulk")
    rates = f"ESS per second {ess.min() / seconds:.4f} at least and {np.median(ess) / seconds:.3f} at the median"
    print(
        f"{name}, {seconds:.0f} s: R-hat {azs.rhat(draws).max():.4f}, smallest ESS {ess.min():.0f}, {rates}", flush=True
    )


def recovery() -> None:
    """The paper's size at default settings. The checks that follow use this fit."""
    fit, truth = _fit("the paper's size", audience.example()), audience.simulate(0).truth
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    SAVED.parent.mkdir(exist_ok=True)
    zoo.save(fit, SAVED)
    found, true = _pairs(fit), pdist(truth["show_location"])
    _mixing("distances", found, zoo.about(fit)["seconds"])
    low, high = np.quantile(found, [0.05, 0.95], axis=(0, 1))
    correlation = np.corrcoef(found.mean(axis=(0, 1)), true)[0, 1]
    print(
        f"distances: correlation {correlation:.3f}, {np.mean((low < true) & (true < high)):.1%} in their 90% intervals"
    )
    fixed = truth.drop_dims(["axis", "other_axis", "viewer"])
    table = estimates(fit).join(flattened(fixed.expand_dims(SAMPLE))[0, 0].to_pandas().rename("truth"), how="inner")
    print(table.filter(regex=r"^[^[]*$|other_stay|curvature", axis=0).round(3).to_string())
    print(
        table["truth"].between(table["5%"], table["95%"]).groupby(lambda name: name.split("[")[0]).agg(["sum", "size"])
    )


def opponents() -> None:
    """The hand-coded sampler for five minutes, and then the paper's estimator."""
    fit, data = zoo.load(SAVED), audience.example()
    posterior, seconds = fit["posterior"].to_dataset(), zoo.about(fit)["seconds"]
    _mixing("ours", audience_by_hand.measured_in(posterior), seconds)
    starts = [{name: site.values[chain, 0] for name, site in posterior.items()} for chain in posterior["chain"].values]
    began, draws = time.perf_counter(), audience_by_hand.metropolis_within_gibbs(data, starts, 1, 300.0)
    _mixing("Metropolis-within-Gibbs", draws, time.perf_counter() - began)
    found = audience_simulated_likelihood.estimate(data, 4)
    agreement = np.corrcoef(pdist(found.pop("sites")["show_location"]), _pairs(fit).mean(axis=(0, 1)))[0, 1]
    print(f"simulated likelihood: {found}; its distances correlate {agreement:.3f} with ours")


def schedules() -> None:
    """Best responses beside the paper's block swaps, Nash schedules and collusion."""
    fit = zoo.load(SAVED)
    for channel in ("North", "South", "East"):
        with _timed(f"the best response of {channel}"):
            found = audience.best_response(fit, channel)
        gain = found.change["percent"].sel(option=channel).quantile([0.05, 0.5, 0.95]).values
        print(found.objective.round(4).to_dict(), "percent", gain.round(1))
    for collude in (False, True):
        with _timed("collusion" if collude else "Nash"):
            found = audience.nash_schedules(fit, collude=collude)
        print(found.status, found.objective.round(4).to_dict(), str(found).partition("Weekly ratings:")[2])


def no_map() -> None:
    """What leaving the map out does to persistence."""
    fits = {4: zoo.load(SAVED), 0: _fit("no axes", audience.example(), axes=0, chains=2, draws=150)}
    for axes, fit in fits.items():
        print(f"{axes} axes\n{estimates(fit).loc[['stay', 'continuing'], ['mean', 'sd']].round(3)}")


def modes() -> None:
    """Short fits from random maps."""
    with _timed("the search"):
        print(audience.search_modes(zoo.load(SAVED), 2).round(3))


def axes() -> None:
    """Two true axes, 1,000 viewers fitted and 1,000 held out."""
    made = audience.simulate(0, viewers=2000, axes=2)
    data = audience.read(made.viewing, schedule=made.schedule, viewers=made.viewers, demographics=DEMOGRAPHICS)
    kept, held = audience.hold_out(data, 0.5)
    fits = {f"{count} axes": _fit(f"{count} axes", kept, axes=count, chains=2, draws=250) for count in range(4)}
    print(zoo.compare(fits, held).round(1).to_string())


def agreement() -> None:
    """Both samplers on a panel small enough for the hand-coded one to converge."""
    print_agreement(COMPARISONS["audience"], COMPARISONS["audience"].make(True), 200.0)


def scaling() -> None:
    """The cost of a gradient at the paper's size, and at ten times its viewers."""
    table = costs({count: trajectory(partial(audience.model, audience.example(count))) for count in (3286, 32860)})
    print(table.join((table / table.iloc[0]).add_suffix(" ratio")).round(2))


if __name__ == "__main__":
    checks = {
        check.__name__: check for check in (recovery, opponents, schedules, no_map, modes, axes, agreement, scaling)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    checks[parser.parse_args().check]()
