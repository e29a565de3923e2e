"""What each refinement of the sampler buys: python -m benchmarks.speed.refinements MODEL

The measure is bulk ESS for each gradient after warm-up, with the refinement over without it, summed over three seeds of
two chains. It counts no time, so it is the same on a busy machine. A refinement worth less than a fifth on every model
is to be deleted.
"""

import argparse
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest import mock

import pandas as pd

from benchmarks.results import Tables, publish
from benchmarks.speed.one_fit import DESCRIPTIONS, measured
from zoo.sampling import fitting
from zoo.sampling.normal_fit import Normal
from zoo.sampling.plan import Plan
from zoo.sampling.planning import plan_from_pilot

SCALED, REFITS, LIGHTER = "the scaled gradient", "the refits", "the lighter mass"
USED_BY = {"audience": [REFITS, LIGHTER], "baskets": [SCALED, REFITS, LIGHTER], "coviewing": [SCALED]}
USED_BY["partners"] = USED_BY["baskets"]
DRAWS = {"audience": 300, "baskets": 300, "coviewing": 500, "partners": 400}


def _without(refinement: str | None) -> AbstractContextManager:
    def plainer(*arguments: Any) -> Plan:
        plan = plan_from_pilot(*arguments)
        unscaled = plan._replace(tuning=plan.tuning._replace(stiffness=0.0))
        return unscaled if refinement == SCALED else plan._replace(to_refit=None)

    def evenly_wider(normal: Normal, draws: Any, gradients: Any, widening: float) -> Normal:
        return Normal(draws.mean(axis=0), widening * normal.factor)

    if refinement == LIGHTER:
        return mock.patch.object(Normal, "stretched", evenly_wider)
    return mock.patch.object(fitting, "plan_from_pilot", plainer) if refinement else nullcontext()


def gains(name: str) -> Tables:
    def fits(refinement: str | None) -> pd.DataFrame:
        with _without(refinement):
            return pd.DataFrame(measured(name, seed, chains=2, draws=DRAWS[name]) for seed in (1, 2, 3))

    whole, rows = fits(None), []
    for refinement in USED_BY[name]:
        plainer, row = fits(refinement), {"Model": f"{name}, {DESCRIPTIONS[name]}", "Refinement": refinement}
        for kind in ("slowest", "median"):
            ours, theirs = (each[kind].sum() / each["gradients"].sum() for each in (whole, plainer))
            row[f"Gain, {kind}"] = f"{ours / theirs:.2f}"
        rows.append(row | {"Largest R-hat (without)": f"{whole['r_hat'].max():.2f} ({plainer['r_hat'].max():.2f})"})
    yield "refinements", rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=USED_BY)
    model = parser.parse_args().model
    publish(gains(model), model)
