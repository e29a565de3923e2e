"""Simulation-based calibration: python -m benchmarks.recovery.calibration NAME [--simulations N] [--seed N]

Each simulation is fitted by two chains of 200 draws. The priors are the defaults, except that audience has two narrowed
so that some viewers watch, and baskets has two narrowed so that a trip has a few packs. Baskets has a given starting
stock, and no correlations, which so few households would hardly inform. The fault in `broken` is that
partners' likelihood counts any equilibrium, where only the largest is played.

Without options, it rewrites its row of the table.
"""

import argparse
from contextlib import nullcontext
from typing import Any
from unittest import mock

import numpyro.distributions as dist

import zoo
from benchmarks.results import Tables, publish
from zoo import adoption, audience, baskets, coviewing, partners
from zoo.partners.fast import likelihood

_PAPER = {"specification": "paper"}


def _adoption() -> tuple[Any, Any, dict]:
    table = adoption.simulate(households=200).table
    return adoption.model, adoption.read(table, utility="common + own", adopted="adopted"), _PAPER


def _audience() -> tuple[Any, Any, dict]:
    made = audience.simulate(viewers=60, days=1, channels=2)
    data = audience.read(made.viewing, schedule=made.schedule, viewers=made.viewers, demographics="female")
    priors = {"off_period": dist.Normal(2.5, 0.5), "show_appeal_mean": dist.Normal(2.5, 0.5)}  # so that some watch
    return audience.model, data, _PAPER | {"axes": 2, "priors": priors}


def _baskets() -> tuple[Any, Any, dict]:
    made = baskets.simulate(households=25, trips=50, categories=2, specification="extended")
    priors = {"baseline_mean": dist.Normal(1.2, 0.7), "log_shock_sd_mean": dist.Normal(-1.3, 0.4)}
    data = baskets.read(made.trips, made.products, promotions=None, starting_stock=0.5)
    return baskets.model, data, {"priors": priors, "correlated": False}


def _coviewing() -> tuple[Any, Any, dict]:
    made = coviewing.simulate(households=12, occasions=200, members=["ann", "bo"], genres=["news", "sports"])
    return coviewing.model, coviewing.read(made.viewing, ["ann", "bo"]), _PAPER


def _partners() -> tuple[Any, Any, dict]:
    table = partners.simulate(groups={2: 5, 3: 5}, days=100).table
    return partners.model, partners.read(table, utility="weekend"), _PAPER


# Each design's label, its maker and its number of simulations.
DESIGNS = {
    "adoption": ("adoption, 200 households", _adoption, 100),
    "audience": ("audience, 60 viewers, one evening", _audience, 50),
    "baskets": ("baskets, 25 households of 50 trips", _baskets, 30),
    "coviewing": ("coviewing, 12 couples", _coviewing, 100),
    "partners": ("partners, 10 groups", _partners, 100),
    "broken": ("partners, broken on purpose", _partners, 100),
}


def calibration(name: str, simulations: int | None, seed: int) -> Tables:
    label, make, usual = DESIGNS[name]
    broken = name == "broken"
    model, data, settings = make()
    with mock.patch.object(likelihood, "log_no_larger", lambda value, *_: 0 * value[0]) if broken else nullcontext():
        found = zoo.calibrate(model, data, simulations=simulations or usual, seed=seed, **settings)
    table = found.table
    print(f"{found}\n{table.nsmallest(7, 'p').round(4)}")
    row = {
        "Model and size": label,
        "Simulations": len(found.ranks),
        "Parameters": len(table),
        "Smallest p": f"{table['p'].min():.2g}",
        "90% intervals cover": f"{table['covered_90'].mean():.1%}",
        "Median contraction": f"{table['contraction'].median():.0%}",
        "Fits with R-hat ≥ 1.05": (~(found.fits["r_hat"] < 1.05)).sum(),
        "With a divergence": (found.fits["divergences"] > 0).sum(),
        "Fault found": not found.ok,
    }
    yield "calibration", [row]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=DESIGNS)
    parser.add_argument("--simulations", type=int)
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    full = asked.simulations is None and not asked.seed
    publish(calibration(asked.name, asked.simulations, asked.seed), asked.name, full=full)
