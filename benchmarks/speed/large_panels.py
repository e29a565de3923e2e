"""Large panels, all simulated: python -m benchmarks.speed.large_panels CHECK"""

import argparse
import resource
import time
import warnings
from typing import Any

import pandas as pd
import xarray as xr

import zoo
from tests.small import MADE, REFERENCES, moments
from zoo import coviewing
from zoo.backend.precision import in_64_bits
from zoo.results.draws import SAMPLE
from zoo.results.mixing import flattened
from zoo.sampling import memory
from zoo.sampling.problem import Problem
from zoo.sampling.settings import Settings
from zoo.workflow.diagnose import estimates

_COUPLE, _GENRES = ["father", "mother"], ["news", "sports"]


def _fit(model: Any, data: Any, **settings: Any) -> xr.DataTree:
    fit = zoo.fit(model, data, seed=1, progress=False, **settings)
    verdict = zoo.about(fit).get("approximate") or repr(zoo.diagnose(fit)).partition("\n")[0]
    print(f"{zoo.about(fit)['seconds']:.0f} s, {verdict}", flush=True)
    return fit


def approximation() -> None:
    """The approximate fit against the tests' stored NUTS posteriors, over the population's parameters."""
    for name, make in MADE.items():
        (data, options), exact = make(), pd.read_csv(REFERENCES / f"{name}_simulated.csv", index_col=0)
        rough = moments(_fit(getattr(zoo, name).model, data, method="svi", **options))
        errors = pd.DataFrame({"gap in SDs": abs(rough["mean"] - exact["mean"]), "ratio of SDs": rough["sd"]})
        table = errors.div(exact["sd"], axis=0)
        print(name, table.quantile([0, 0.5, 1]).round(2), f"furthest: {table['gap in SDs'].idxmax()}", sep="\n")


@in_64_bits
def large() -> None:
    """100,000 couples with 10 parameters each, on 60 occasions."""
    began, made = (
        time.perf_counter(),
        coviewing.simulate(0, households=100_000, occasions=60, members=_COUPLE, genres=_GENRES),
    )
    data, settings = coviewing.read(made.viewing, _COUPLE), {"method": "svi", "thin_households": 50}
    fixed, each = memory.needed(Problem.of(coviewing.model, data, None, {}), Settings(4, 1000, 1, False, **settings))
    print(
        f"read in {time.perf_counter() - began:.0f} s; the fit should add {(fixed + 20 * each) / 1e9:.1f} GB", _peak()
    )
    table = estimates(_fit(coviewing.model, data, **settings))
    table["truth"] = flattened(made.truth.drop_dims("household").expand_dims(SAMPLE))[0, 0].to_pandas()
    print(table[["mean", "sd", "truth"]].round(3), _peak())


def _peak() -> str:
    return f"(the peak so far is {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB)"


def growth() -> None:
    """NUTS's cost per effective draw, for couples at 1, 10 and 100 times the paper's 187 households."""
    for households in (187, 1870, 18700):
        made = coviewing.simulate(0, households=households, members=_COUPLE, genres=_GENRES)
        fit = _fit(coviewing.model, coviewing.read(made.viewing, _COUPLE), chains=2, draws=500, thin_households=50)
        ess, seconds = estimates(fit)["ess_bulk"], zoo.about(fit)["seconds"]
        steps, each = float(fit["sample_stats"]["n_steps"].mean()), (seconds / ess.quantile([0, 0.5])).round(3)
        print(f"{households}: {steps:.0f} steps; seconds per effective draw {each.tolist()}", _peak(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", zoo.FitWarning)  # the verdicts are printed
    checks = {check.__name__: check for check in (approximation, large, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    checks[parser.parse_args().check]()
