"""Simulation-based calibration: python -m benchmarks.recovery.calibration NAME [--simulations N] [--seed N]

With the default seed it rewrites the rank plot in docs/figures.
"""

import argparse
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any
from unittest import mock

import numpyro.distributions as dist

import zoo
from zoo import adoption, audience, baskets, coviewing, partners
from zoo.partners import batched

FIGURES = Path(__file__).parent.parent / "docs" / "figures"


def _adoption() -> tuple[Any, Any, dict]:
    table = adoption.simulate(households=200).table
    return adoption.model, adoption.read(table, utility="common + own", adopted="adopted"), {}


def _audience() -> tuple[Any, Any, dict]:
    made = audience.simulate(viewers=60, days=1, channels=2)
    data = audience.read(made.viewing, schedule=made.schedule, viewers=made.viewers, demographics="female")
    priors = {"off_period": dist.Normal(2.5, 0.5), "show_appeal_mean": dist.Normal(2.5, 0.5)}  # so that some watch
    return audience.model, data, {"axes": 2, "priors": priors}


def _baskets() -> tuple[Any, Any, dict]:
    made = baskets.simulate(households=10, trips=25, categories=2, brands=1)
    trips = made.trips.assign(price=made.trips["price"] / 10)
    return baskets.model, baskets.read(trips, made.products, promotions=None, starting_stock=0.5), {"priors": "tight"}


def _coviewing() -> tuple[Any, Any, dict]:
    made = coviewing.simulate(households=12, occasions=200, members=["ann", "bo"], genres=["news", "sports"])
    return coviewing.model, coviewing.read(made.viewing, ["ann", "bo"]), {}


def _partners() -> tuple[Any, Any, dict]:
    table = partners.simulate(groups={2: 5, 3: 5}, days=100).table
    return partners.model, partners.read(table, utility="weekend"), {}


DESIGNS = {each.__name__[1:]: each for each in (_adoption, _audience, _baskets, _coviewing, _partners)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=[*DESIGNS, "broken"])
    parser.add_argument("--simulations", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    asked, began = parser.parse_args(), time.perf_counter()
    broken = asked.name == "broken"
    model, data, settings = DESIGNS["partners" if broken else asked.name]()
    # The fault: any equilibrium counts, where only the largest is played.
    with mock.patch.object(batched, "_log_no_larger", lambda value, *_: 0 * value[0]) if broken else nullcontext():
        found = zoo.calibrate(model, data, simulations=asked.simulations, seed=asked.seed, **settings)
    print(f"{found}\n{found.table.nsmallest(7, 'p').round(4)}\n{time.perf_counter() - began:.0f} s")
    if not asked.seed:
        title = f"{'partners, broken on purpose' if broken else asked.name}: {len(found.ranks)} simulated data sets"
        found.plot(title).savefig(FIGURES / f"ranks_{asked.name}.png", dpi=80)
