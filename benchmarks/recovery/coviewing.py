"""Coviewing on simulated data: python -m benchmarks.recovery.coviewing CHECK"""

import argparse
import resource
import sys
import time
from functools import partial

import jax
import numpy as np
import pandas as pd

import zoo
from benchmarks.recovery.agreement import print_agreement
from benchmarks.speed.comparisons import COMPARISONS
from zoo import coviewing
from zoo.results.draws import SAMPLE
from zoo.results.mixing import flattened
from zoo.sampling.pilot import Pilot
from zoo.sampling.target import Target
from zoo.workflow.diagnose import estimates


def recovery(samples: int = 4) -> None:
    """At the paper's size and default settings: convergence, and how often the truth is in its 90% interval."""
    inside = []
    for seed in range(1, samples + 1):
        viewing, _, truth = coviewing.simulate(seed)
        fit = zoo.fit(coviewing.model, coviewing.read(viewing), seed=seed, progress=False)
        table = estimates(fit)
        true = flattened(truth.expand_dims(SAMPLE))[0, 0].to_pandas()[table.index]
        inside.append((table["5%"] < true) & (true < table["95%"]))
        own = fit["posterior"]["preference"][:, ::10].quantile([0.05, 0.95], SAMPLE, skipna=False)
        households = ((own[0] < truth["preference"]) & (truth["preference"] < own[1])).sum() / own[0].count()
        verdict = str(zoo.diagnose(fit)).splitlines()[0]
        print(f"{verdict} Covered: {inside[-1].mean():.1%}; households' preferences {households:.1%}", flush=True)
    by_site = pd.concat(inside).groupby(lambda name: name.split("[")[0]).mean()
    print(f"all {np.size(inside)} intervals: {np.mean(inside):.1%}\n{by_site.round(3).to_string()}")


def agreement() -> None:
    """Both samplers on a panel small and well measured enough for the hand-coded one to converge."""
    data = coviewing.read(coviewing.simulate(0, households=40, occasions=1500, genres=["news", "talk"]).viewing)
    print_agreement(COMPARISONS["coviewing"], data, 15.0)


def scaling() -> None:
    """Time per gradient at the paper's 420 occasions and at ten times that, taken in turns."""
    with jax.enable_x64():
        calls = []
        for occasions in (420, 4200):
            data = coviewing.read(coviewing.simulate(0, occasions=occasions).viewing)
            pilot = Pilot(Target.of(partial(coviewing.model, data)), np.random.default_rng(0))
            position = jax.device_put(pilot.position(pilot.run().centre))
            calls.append(partial(pilot.target.energy, position))
        times = np.zeros((2000, 2))
        for turn, at in np.ndindex(times.shape):
            began = time.perf_counter()
            jax.block_until_ready(calls[at]())
            times[turn, at] = time.perf_counter() - began
    short, long = 1000 * np.median(times, axis=0)
    print(f"{short:.2f} ms and {long:.2f} ms a gradient: {long / short:.2f} times")


def comparison() -> None:
    """Default fits with and without interaction, zoo.compare by both methods, and the peak memory of it all."""
    data = coviewing.read(coviewing.simulate(0).viewing)
    fits = {
        name: zoo.fit(coviewing.model, data, interaction=name == "together", progress=False)
        for name in ("together", "alone")
    }
    for method in ("holdout", "loo"):
        print(zoo.compare(fits, method=method, progress=False).round(1).to_string(), flush=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"peak memory {peak / 1e9:.2f} GB")


def no_interaction() -> None:
    """The same comparison on data that has no interaction."""
    earlier, later = coviewing.hold_out(coviewing.read(coviewing.simulate(0, interaction=False).viewing))
    fit = partial(zoo.fit, coviewing.model, earlier, progress=False)
    print(zoo.compare({"together": fit(), "alone": fit(interaction=False)}, later).round(1).to_string())


if __name__ == "__main__":
    checks = {check.__name__: check for check in (recovery, agreement, scaling, comparison, no_interaction)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    checks[parser.parse_args().check]()
