"""Partners with instruments, on simulated data: python -m benchmarks.recovery.partners_instruments coverage

Each panel has 104 weeks, in which the seller raises the price with a demand that has an SD of 0.5. There are 15 pairs
of identical members a day. Since pairs do not differ, they are written as one pair with 15 occasions a day, which has
the same likelihood and is far quicker to fit.
"""

import warnings

import numpy as np
import pandas as pd

import zoo
from benchmarks import fits
from benchmarks.results import Row, Tables, run
from zoo import partners
from zoo.partners.simulate import play

_SLOPE = -0.04
_PAIRS = 15
_UTILITY = "price + weekend + advertised"
_INSTRUMENTS = {"instruments": "cost", "market": "week"}
_CHAINS = {"chains": 1, "draws": 400, "warmup": 100}
_APPROXIMATION = {"method": "normal_approximation", "chains": 1, "draws": 400}
_FITS = {
    "instruments, by MCMC": (_INSTRUMENTS, _CHAINS),
    "instruments, by the normal approximation": (_INSTRUMENTS, _APPROXIMATION),
    "no instruments, by the normal approximation": ({}, _APPROXIMATION),
}
_COMPARED = 30  # panels on which all three are fitted


def _purchases(seed: int) -> pd.DataFrame:
    made = partners.simulate(seed, groups={2: 1}, days=364, weekly_demand=0.5, markup=12)
    days = made.calendar.drop(columns="day").loc[made.calendar.index.repeat(_PAIRS)].reset_index(drop=True)
    demand = made.truth["demand_shock"].sel(market=days["week"].to_numpy()).values
    usual = 0.5 + _SLOPE * days["price"].to_numpy() + 0.41 * days["weekend"].to_numpy() + demand
    utility = usual + np.random.default_rng([seed, 3]).logistic(size=(2, len(days)))
    bought = play(utility, np.exp(0.65), np.ones(1), ~np.eye(2, dtype=bool))
    rows = [days.assign(member=member, purchased=1 * bought[member]) for member in range(2)]
    return pd.concat(rows).reset_index(names="occasion").assign(group=1)


def _one_panel(seed: int) -> list[Row]:
    table = _purchases(seed)
    rows = []
    for name, (keywords, settings) in list(_FITS.items())[: None if seed <= _COMPARED else 1]:
        data = partners.read(table, utility=_UTILITY, **keywords)
        options = {"specification": "paper", "varying": "none"}
        fit = zoo.fit(partners.model, data, seed=seed, progress=False, **options, **settings)
        errors = fit["posterior"]["utility_mean"].sel(utility_term="price").values / _SLOPE - 1
        low, high = np.quantile(errors, [0.05, 0.95])
        row = {"seed": seed, "fit": name, "error": np.median(errors), "width": high - low}
        rows.append(row | {"covered": low <= 0 <= high})
        print(pd.Series(rows[-1]).to_json(double_precision=3), flush=True)
    return rows


def coverage(samples: int = 100) -> Tables:
    """Of the price's coefficient. Errors and widths are shares of its true value."""
    with warnings.catch_warnings(action="ignore", category=zoo.FitWarning):
        results = pd.DataFrame([row for seed in range(1, samples + 1) for row in _one_panel(seed)])
    first_panels = results[results["seed"] <= _COMPARED].groupby("fit", sort=False)
    by_chains = next(iter(results.groupby("fit", sort=False)))
    rows = [
        {
            "Fit": name,
            "Bias (SE)": f"{panels['error'].mean():.1%} ({panels['error'].sem():.1%})",
            "Mean width of the 90% interval": f"{panels['width'].mean():.0%}",
            "It holds the truth": fits.count(panels["covered"]),
        }
        for name, panels in (by_chains, *first_panels)
    ]
    yield "partners_instruments", rows


if __name__ == "__main__":
    run(coverage)
