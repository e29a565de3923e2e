"""Prior sensitivity on simulated data: python -m benchmarks.recovery.priors CHECK"""

import argparse
import importlib
import warnings
from typing import Any
from unittest import mock

import numpy as np
import numpyro.distributions as dist

import zoo
from zoo import adoption, baskets, coviewing, partners
from zoo.workflow.diagnose import estimates


def _against_refits(model: Any, data: Any, sets: dict) -> None:
    found = zoo.sensitivity(fit := zoo.fit(model, data, progress=False), {}, priors=sets, refit=False)
    for name, priors in sets.items():
        print(name, found.methods.loc[name].to_dict())
        if found.methods.loc[name, "method"] == "reweighted":
            again = zoo.fit(model, data, priors=priors, seed=1, progress=False)
            refitted = zoo.sensitivity(again, {}, priors=[]).table.xs("fitted", level="prior")
            ends, spread = ["estimate", "5%", "95%"], estimates(again)["sd"]
            for prior in ("fitted", name):
                gaps = (found.table.xs(prior, level="prior")[ends] - refitted[ends]).abs().div(spread, axis=0)
                print(f"  largest gaps from the refit in SDs, {prior}: {gaps.max().astype(float).round(2).to_dict()}")
    print("flagged by power-scaling:", zoo.sensitivity(fit, {}).scaling.query("diagnosis != ''").round(2))


def reweighting() -> None:
    """Reweighted answers beside refits, without and with a hierarchy."""
    data = adoption.read(adoption.simulate().table, utility="common + own", effect="closeness", adopted="adopted")
    _against_refits(adoption.model, data, {"wide": "wide", "tight": "tight", "firm": {"effect": dist.Normal(1, 0.3)}})
    data = partners.read(partners.simulate(groups={2: 30, 3: 10}, days=200).table, utility="weekend")
    firm = {"log_partner_effect_mean": dist.Normal(0.3, 0.25)}
    _against_refits(partners.model, data, {"wide": "wide", "tight": "tight", "firm": firm})


def _under_the_papers(name: str, model: Any, data: Any, true_scale: float, **settings: Any) -> None:
    found = zoo.sensitivity(fit := zoo.fit(model, data, progress=False, **settings), priors="paper", progress=False)
    medians = found.table["estimate"].unstack().filter(regex=name, axis=0).astype(float)
    print(f"true scale {true_scale}; median estimate {medians.median().round(2).to_dict()}")
    for each in (fit, found.refits["paper"]):
        print(str(zoo.diagnose(each)).partition("\n")[0])
    print(found, np.unique(found.table.xs("paper", level="prior")["changes"], return_counts=True))


def coviewing_variances() -> None:
    """Inverse gamma(10, 10) variances, on families who differ by an SD of 0.1."""
    with mock.patch.dict(
        scales := importlib.import_module("zoo.coviewing.simulate")._SCALES, dict.fromkeys(scales, 0.1)
    ):
        made = coviewing.simulate(members=["father", "mother"], genres=["news", "sports"])
    _under_the_papers("_scale", coviewing.model, coviewing.read(made.viewing, ["father", "mother"]), 0.1)


def baskets_variances() -> None:
    """An inverse Wishart, on households whose spillovers differ by an SD of 0.05."""
    made = baskets.simulate(households=50, trips=50, categories=2, brands=1)
    stock = {name: f"{name}_stock" for name in "xy"}
    data = baskets.read(made.trips, made.products, made.households, starting_stock=stock)
    _under_the_papers("spillover_scale", baskets.model, data, 0.05, draws=500)


if __name__ == "__main__":
    warnings.simplefilter("ignore", zoo.FitWarning)  # the verdicts are printed
    checks = {check.__name__: check for check in (reweighting, coviewing_variances, baskets_variances)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    checks[parser.parse_args().check]()
