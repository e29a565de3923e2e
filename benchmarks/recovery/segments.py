"""Whether two simulated segments are recovered, and whether unseen households choose the right number.

    python -m benchmarks.recovery.segments in_coviewing
    python -m benchmarks.recovery.segments in_partners
    python -m benchmarks.recovery.segments in_baskets
    python -m benchmarks.recovery.segments in_logit

Each panel joins two runs of a model's own simulator, with 60% and 40% of the households. They differ in the mean of one
block, or in nothing. A further panel of the same kind supplies the unseen households.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import zoo
from benchmarks.fits import count, diagnostics, fitted, interval
from benchmarks.results import Tables, run
from zoo import baskets, coviewing, logit, partners
from zoo.results.posterior import SAMPLE

SHARES = (0.6, 0.4)
UNSEEN = 100
_APART = 1000  # between the labels of two runs

# From a seed, a number of households and whether they are set apart, to their table and the truth.
Part = Callable[[int, int, bool], tuple[pd.DataFrame, xr.Dataset]]


def _panel(part: Part, seed: int, households: int, differ: bool) -> tuple[pd.DataFrame, list[xr.Dataset]]:
    tables = []
    truths = []
    for at, share in enumerate(SHARES):
        table, truth = part(seed + at, round(share * households), differ and at == 1)
        keys = table.columns.intersection(["household", "group", "member"])
        tables.append(table.assign(**{key: table[key] + _APART * (seed + at) for key in keys}))
        truths.append(truth)
    return pd.concat(tables, ignore_index=True), truths


def _recovery(name: str, fit: xr.DataTree, truths: list[xr.Dataset]) -> dict[str, Any]:
    found = zoo.segments(fit)
    covered = []
    verdict = diagnostics(fit)
    for block, draws in found.profile.items():
        true = xr.concat([truth[f"{block}_mean"] for truth in truths], found.share["segment"])
        low, high = draws.quantile([0.05, 0.95], SAMPLE)
        covered += list(((low <= true) & (true <= high)).values.ravel())
    is_second = found.probability.index.to_numpy().astype(int) >= _APART
    return {
        "Model": name,
        "Smaller share (truth 0.4)": interval(found.share.sel(segment=2), 2),
        "Means in their 90% intervals": count(covered),
        "Placed rightly": f"{np.mean((found.probability[2] > 0.5) == is_second):.0%}",
        "R-hat": f"{verdict['r_hat']:.3f}",
        "ESS": verdict["ess"],
        "Divergences": verdict["divergences"],
    }


def _study(name: str, part: Part, read: Callable, households: int, **options: Any) -> Tables:
    model = getattr(zoo, name).model
    rows = []
    for differ in (True, False):
        table, truths = _panel(part, 0, households, differ)
        unseen, _ = _panel(part, 2, UNSEEN, differ)
        fits = {k: fitted(f"{k} segments", model, read(table), population=zoo.Mixture(k), **options) for k in (1, 2)}
        if differ:
            yield "segments_recovery", [_recovery(name, fits[2], truths)]
        with warnings.catch_warnings(action="ignore", category=zoo.FitWarning):  # the table has the counts
            scores = zoo.compare({str(k): fit for k, fit in fits.items()}, unseen, method="households")
        gain = scores["elpd"]["2"] - scores["elpd"]["1"]
        rows.append(
            {
                "Model": None if rows else name,
                "True segments": 1 + differ,
                "elpd of two less one (SE)": f"{gain:.1f} ({scores['diff_se'].max():.1f})",
                "Unreliable households, of one and two": ", ".join(str(scores["unreliable"][k]) for k in "12"),
                "R-hat of one and two": ", ".join(f"{zoo.diagnose(fit).r_hat:.3f}" for fit in fits.values()),
                "Divergences": ", ".join(str(zoo.diagnose(fit).divergences) for fit in fits.values()),
            }
        )
    yield "segments_choice", rows


def in_coviewing() -> Tables:
    """200 couples with three genres and 200 occasions. Every preference differs by 2, which is 2.2 SDs."""
    members = ["father", "mother"]
    genres = ["news", "movie", "kids"]

    def part(seed: int, households: int, is_apart: bool) -> tuple[pd.DataFrame, xr.Dataset]:
        design = {"occasions": 200, "members": members, "genres": genres, "preference_shift": 1 + 2 * is_apart}
        made = coviewing.simulate(seed, households=households, **design)
        return made.viewing, made.truth

    return _study("coviewing", part, lambda table: coviewing.read(table, members=members), 200, specification="paper")


def in_partners() -> Tables:
    """200 pairs on about 150 days. The taste differs by 1.8, which is 3.6 SDs."""

    def part(seed: int, groups: int, is_apart: bool) -> tuple[pd.DataFrame, xr.Dataset]:
        made = partners.simulate(seed, groups={2: groups}, days=150, parameters={"taste": (-3 + 1.8 * is_apart, 0.5)})
        return made.table, made.truth

    return _study(
        "partners", part, lambda table: partners.read(table, utility="price + weekend"), 200, specification="paper"
    )


def in_baskets() -> Tables:
    """150 households with 60 trips and two categories. The effects of a trip's size differ by 1.5."""
    design = {"trips": 60, "categories": 2, "brands": 1, "specification": "extended", "order": "simultaneous"}
    products = baskets.simulate(households=2, **design).products

    def part(seed: int, households: int, is_apart: bool) -> tuple[pd.DataFrame, xr.Dataset]:
        made = baskets.simulate(seed, households=households, trip_effect=0.3 + 1.5 * is_apart, **design)
        return made.trips, made.truth

    return _study("baskets", part, lambda table: baskets.read(table, products), 150, order="simultaneous")


def in_logit() -> Tables:
    """200 households with 20 choices. A feature is worth 3 more to some."""

    def part(seed: int, households: int, is_apart: bool) -> tuple[pd.DataFrame, xr.Dataset]:
        return logit.simulate(seed, households=households, occasions=20, feature=0.5 + 3 * is_apart)

    return _study("logit", part, lambda table: logit.read(table, "C(alternative) + price + feature"), 200)


if __name__ == "__main__":
    run(in_coviewing, in_partners, in_baskets, in_logit)
