"""Coviewing in the two ARAS smart homes: python -m benchmarks.real_data.coviewing FOLDER

FOLDER holds `House A` and `House B`, each with DAY_1.txt to DAY_30.txt. datasets/aras.md describes them.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks import fits
from benchmarks.results import Row, Tables, publish
from zoo import coviewing
from zoo.coviewing.data.reading import Data

HOUSES = ("A", "B")
RESIDENTS = ["resident 1", "resident 2"]
DAYS = 30
SECONDS_A_DAY = 86_400
OCCASIONS_A_DAY = 96
TELEVISION = 12
OUT_OR_ASLEEP = [2, 11, 16]
CHAINS = {"chains": 2, "draws": 500}


def _one_day(path: Path) -> np.ndarray:
    """(occasion, resident): the activity at the middle of each quarter of an hour."""
    labels = pd.read_csv(path, sep=r"\s+", header=None, usecols=[20, 21]).to_numpy()
    if len(labels) != SECONDS_A_DAY:
        raise SystemExit(f"{path} has {len(labels):,} rows, and a day has {SECONDS_A_DAY:,}. Get the file again.")
    step = SECONDS_A_DAY // OCCASIONS_A_DAY
    return labels[step // 2 :: step]


def activities(folder: Path) -> pd.DataFrame:
    """One row for each house, resident and occasion. Occasions are counted on through midnight, as viewing runs on."""
    parts = []
    for house in HOUSES:
        found = [next(folder.glob(f"House?{house}/DAY_{day}.txt"), None) for day in range(1, DAYS + 1)]
        if None in found:
            raise SystemExit(f"{folder} has no House {house}/DAY_{found.index(None) + 1}.txt. See datasets/aras.md.")
        labels = pd.DataFrame(np.concatenate([_one_day(path) for path in found]), columns=RESIDENTS)
        parts.append(labels.assign(household=house).reset_index(names="occasion"))
    return pd.concat(parts).melt(["household", "occasion"], var_name="member", value_name="activity")


def a_week_apart(people: pd.DataFrame) -> pd.DataFrame:
    """A placebo: the second resident's days are moved by a week, so neither can respond to the other."""
    moved = (people["occasion"] + 7 * OCCASIONS_A_DAY) % (DAYS * OCCASIONS_A_DAY)
    return people.assign(occasion=moved.where(people["member"] == RESIDENTS[1], people["occasion"]))


def read(people: pd.DataFrame, *, availability: bool = False, times: bool = True) -> Data:
    """Without `times`, the table only counts the occasions."""
    day = "day" if times else None
    if times:
        people = people.assign(day=people["occasion"] // OCCASIONS_A_DAY, occasion=people["occasion"] % OCCASIONS_A_DAY)
    viewing = coviewing.from_meter(
        people[people["activity"] == TELEVISION].assign(genre="television"),
        calendar=people,
        day=day,
        presence=people[~people["activity"].isin(OUT_OR_ASLEEP)] if availability else None,
    )
    return coviewing.read(viewing, RESIDENTS, day=day, available="{member}_available" if availability else None)


def _row(name: str, fit: xr.DataTree) -> Row:
    posterior = fit["posterior"]
    diagnostics = fits.diagnostics(fit)
    interaction = posterior["interaction"].sel(genre="television")
    return {
        "Fit": name,
        **{f"Interaction in {house}": fits.interval(interaction.sel(household=house)) for house in HOUSES},
        "Shock's SD": fits.interval(posterior["shock_scale"]) if "shock_scale" in posterior else None,
        "R-hat": f"{diagnostics['r_hat']:.3f}",
        "Smallest ESS": diagnostics["ess"],
        "Divergences": diagnostics["divergences"],
    }


def homes(folder: Path) -> Tables:
    """The real homes and a placebo, with and without availability, and the placebo under the paper's model."""
    people = activities(folder)
    rows = []
    placebo = a_week_apart(people)
    cases = {
        "default": (read(people), {}),
        "default, availability": (read(people, availability=True), {}),
        "placebo, default": (read(placebo), {}),
        "placebo, default, availability": (read(placebo, availability=True), {}),
        "placebo, default, no time of day": (read(placebo, times=False), {}),
        "placebo, paper": (read(placebo), {"specification": "paper", "last": "period"}),
    }
    for name, (data, options) in cases.items():
        fit = fits.fitted(name, coviewing.model, data, **CHAINS, **options)
        fits.save(fit, f"aras, {name}")
        rows.append(_row(name, fit))
    yield "coviewing_aras", rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    publish(homes(parser.parse_args().folder), "FOLDER")
