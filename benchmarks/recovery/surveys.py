"""Whether a survey's intervals cover, in simulated households: python -m benchmarks.recovery.surveys MODEL

A model's own simulator makes a population of 3,000, from which each sample takes 150 households in one of two ways.

- At random, with log-normal weights that are unrelated to anything.
- In clusters of three households with like tastes. The keener half of the clusters is one stratum, and is sampled three
  times as often as the other.

The paper's model is fitted by the normal approximation. Its 90% intervals for the population's means, and in audience
for persistence, are set against the simulator's values, before and after the draws are rescaled.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import zoo
from benchmarks.results import Tables, run
from zoo import audience, baskets, coviewing, partners
from zoo.results.mixing import flattened
from zoo.results.posterior import SAMPLE, as_sampled

POPULATION = 3000
SIZE = 150
IN_A_CLUSTER = 3
_SCORED = ("_mean", "stay", "continuing", "in_progress")  # the ends of sites' names


def unrelated_weights(keenness: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame({"weight": rng.lognormal(0, 1, SIZE)}, rng.choice(keenness.index, SIZE, replace=False))


def clusters_in_strata(keenness: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    # The same population's clusters in every sample. Half of what sorts a household into one is its taste.
    sorting = keenness / keenness.std() + np.random.default_rng(0).normal(size=len(keenness))
    cluster = (sorting.rank().astype(int) - 1) // IN_A_CLUSTER
    half = cluster.nunique() // 2
    parts = []
    for stratum, share in enumerate((0.25, 0.75)):
        chosen = stratum * half + rng.choice(half, round(share * SIZE / IN_A_CLUSTER), replace=False)
        members = cluster[cluster.isin(chosen)]
        parts.append(pd.DataFrame({"weight": half / len(chosen), "cluster": members, "strata": stratum}))
    return pd.concat(parts)


DESIGNS = {"unrelated weights": unrelated_weights, "clusters in strata": clusters_in_strata}


def _scores(fit: xr.DataTree, truth: xr.Dataset) -> pd.DataFrame:
    names = [name for name in truth if name.endswith(_SCORED) and name in fit["posterior"]]
    draws = flattened(fit["posterior"].to_dataset()[names])
    true = flattened(truth[names].expand_dims(SAMPLE))[0, 0].sel(parameter=draws["parameter"])
    low, high = draws.quantile([0.05, 0.95], SAMPLE).values
    scores = {"mean": draws.mean(SAMPLE), "sd": draws.std(SAMPLE), "covered": (low <= true) & (true <= high)}
    return pd.DataFrame({name: values.to_pandas() for name, values in scores.items()})


def _study(
    name: str, read: Callable[..., Any], keenness: xr.DataArray, truth: xr.Dataset, samples: int, **options: Any
) -> Tables:
    """`read(sample, **columns)` takes a row for each sampled household, with the design's columns."""
    options = {"specification": "paper", "method": "normal_approximation", "draws": 250, "progress": False} | options
    rows = []
    for label, design in DESIGNS.items():
        scores: dict[str, list[pd.DataFrame]] = {"as sampled": [], "rescaled": []}
        for seed in range(samples):
            sample = design(keenness.to_series(), np.random.default_rng(seed))
            with warnings.catch_warnings(action="ignore", category=zoo.FitWarning):
                data = read(sample, **{column: column for column in sample})
                fit = zoo.fit(getattr(zoo, name).model, data, seed=seed, **options)
            scores["as sampled"].append(_scores(as_sampled(fit), truth))
            scores["rescaled"].append(_scores(fit, truth))
        row = {"Model": name, "Design": label, "Samples": samples}
        for draws, tables in scores.items():
            by_parameter = pd.concat(tables).groupby("parameter")
            row[f"Covered, {draws}"] = f"{by_parameter['covered'].mean().mean():.0%}"
            row[f"SD over the estimates' own, {draws}"] = (
                by_parameter["sd"].mean() / by_parameter["mean"].std()
            ).median()
        print(by_parameter["covered"].mean().to_string(), flush=True)
        rows.append(row)
    yield "surveys", rows


def in_coviewing(samples: int = 20) -> Tables:
    """Couples with two genres and 300 occasions."""
    members = ["father", "mother"]
    design = {"occasions": 300, "members": members, "genres": ["news", "talk"], "preference_shift": 1.5}
    viewing, _, truth = coviewing.simulate(1, households=POPULATION, **design)

    def read(sample: pd.DataFrame, **columns: str) -> Any:
        return coviewing.read(viewing.join(sample, "household", "inner"), members, **columns)

    return _study("coviewing", read, truth["preference"].mean(["member", "genre"]), truth, samples)


def in_partners(samples: int = 20) -> Tables:
    """Pairs on about 150 days, by one short chain, since the normal approximation misplaces the partner effect."""
    one_chain = {"method": "mcmc", "chains": 1, "draws": 400}
    made = partners.simulate(1, groups={2: POPULATION}, days=150)
    group = made.table.groupby("member")["group"].first()
    keenness = made.truth["taste"].to_series().groupby(group).mean()

    def read(sample: pd.DataFrame, **columns: str) -> Any:
        return partners.read(made.table.join(sample, "group", "inner"), **columns)

    return _study("partners", read, keenness.to_xarray(), made.truth, samples, **one_chain)


def in_audience(samples: int = 20) -> Tables:
    """Three evenings of two channels, whose shows differ only in appeal."""
    made = audience.simulate(1, viewers=POPULATION, days=3, channels=2, axes=0, demographics=False)

    def read(sample: pd.DataFrame, **columns: str) -> Any:
        viewing = made.viewing[made.viewing["viewer"].isin(sample.index)]
        return audience.read(viewing, schedule=made.schedule, viewers=sample.reset_index(names="viewer"), **columns)

    truth = made.truth.drop_vars("log_channels_mean")  # which the prior sets
    return _study("audience", read, -truth["off_taste"], truth, samples, axes=0, weighted=True)


def in_baskets(samples: int = 20) -> Tables:
    """One product, on 40 trips whose starting stock is known."""
    made = baskets.simulate(1, households=POPULATION, trips=40, categories=1, brands=1)

    def read(sample: pd.DataFrame, **columns: str) -> Any:
        homes = made.households.join(sample, "household", "inner")
        trips = made.trips[made.trips["household"].isin(sample.index)]
        return baskets.read(trips, made.products, homes, starting_stock={"x": "x_stock"}, **columns)

    return _study("baskets", read, made.truth["baseline"].mean("product"), made.truth, samples, correlated=False)


if __name__ == "__main__":
    run(in_coviewing, in_partners, in_audience, in_baskets)
