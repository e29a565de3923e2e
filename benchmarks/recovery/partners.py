"""Partners on simulated data: python -m benchmarks.recovery.partners CHECK [--samples N]"""

import argparse
import time
import warnings
from typing import Any

import arviz_stats as azs
import pandas as pd
import xarray as xr

import zoo
from benchmarks.recovery.agreement import print_agreement
from benchmarks.speed.comparisons import COMPARISONS
from zoo import partners
from zoo.partners.example import CUSTOMERS
from zoo.results.draws import SAMPLE
from zoo.results.mixing import flattened
from zoo.workflow.diagnose import estimates

TERMS = "price + weekend + advertised"


def _fit(name: str, data: object, **settings: Any) -> xr.DataTree:
    warnings.simplefilter("ignore", zoo.FitWarning)  # the verdict is printed
    fit = zoo.fit(partners.model, data, progress=False, **settings)
    print(f"{name}, {zoo.about(fit)['seconds']:.0f} s. {str(zoo.diagnose(fit)).splitlines()[0]}", flush=True)
    return fit


def _beside_the_truth(fit: xr.DataTree, truth: xr.Dataset) -> pd.DataFrame:
    true = flattened(truth.expand_dims(SAMPLE))[0, 0].to_pandas().rename("truth")
    table = estimates(fit).join(true, how="inner")
    return table[["truth", "mean", "sd"]].assign(covered=table["truth"].between(table["5%"], table["95%"]))


def _summarise(tables: list[pd.DataFrame]) -> None:
    every = pd.concat(tables)
    print(every.groupby(level=0, sort=False).mean().round(3).to_string())
    print(f"{every['covered'].sum()} of {len(every)} truths are in their 90% intervals", flush=True)


def _table_1(seed: int, heterogeneous: bool, **settings: Any) -> pd.DataFrame:
    made = partners.simulate(seed, design="table 1", heterogeneous=heterogeneous)
    data = partners.read(made.table, utility="weekend", links=made.links)
    return _beside_the_truth(_fit(f"sample {seed}", data, seed=seed, **settings), made.truth)


def homogeneous(samples: int) -> None:
    """Table 1's left half at the application's size."""
    _summarise([_table_1(seed, False, varying="none") for seed in range(1, samples + 1)])


def heterogeneous(samples: int) -> None:
    """And its right half."""
    _summarise([_table_1(seed, True, varying="all") for seed in range(1, samples + 1)])


def rivals(samples: int) -> None:
    """Tables 2(a) and 2(b): partners' purchases as a covariate, and heterogeneity ignored."""
    for differ, interaction in ((False, "covariate"), (True, "equilibrium")):
        _summarise([_table_1(seed, differ, varying="none", interaction=interaction) for seed in range(1, samples + 1)])


def agreement(samples: int) -> None:
    """Both samplers on a panel small enough for the hand-coded one to converge."""
    made = partners.simulate(0, groups={2: 12, 3: 4}, design="II")
    print_agreement(COMPARISONS["partners"], partners.read(made.table, utility=TERMS, links=made.links), 360.0)


def _pairs(links: pd.DataFrame) -> set[frozenset]:
    return set(map(frozenset, links.values.tolist()))


def _count_errors(made: Any, found: Any) -> None:
    true, seen = _pairs(made.links), _pairs(found.links)
    groups = [set(each.groupby("group")["member"].agg(frozenset)) for each in (made.table, found.table)]
    whole, real = len(groups[0] & groups[1]), sum(len(group) > 1 for group in groups[0])
    print(f"{len(true & seen):,} of {len(true):,} links found, and {len(seen - true):,} false ones; ", end="")
    print(f"{len(groups[1]):,} groups, of which {whole:,} are among the {real:,} true ones", flush=True)


def selection(samples: int) -> None:
    """The errors of `from_transactions`, and what fitting the groups that it finds does to specification I."""
    tables: dict[str, list] = {"the true groups": [], "groups from the till log": []}
    for seed in range(1, samples + 1):
        made = partners.simulate(seed, groups=CUSTOMERS)
        _count_errors(made, found := partners.from_transactions(made.transactions, made.calendar))
        known = made.table[made.table["member"].isin(made.links.values.ravel())], made.links
        for name, (table, links) in zip(tables, (known, found), strict=True):
            fit = _fit(name, partners.read(table, utility=TERMS, links=links), seed=seed)
            tables[name].append(_beside_the_truth(fit, made.truth))
    for name, each in tables.items():
        print(name)
        _summarise(each)


def million(samples: int) -> None:
    """Copies of the groups' log, ten at a time at one till, each five minutes later than the one before."""
    made = partners.simulate(0)
    copies = [
        made.transactions.assign(member=lambda log, at=at: log["member"] + 1000 * at).assign(
            time=lambda log, at=at: log["time"] + pd.Timedelta(days=700 * (at // 10), minutes=5 * (at % 10))
        )
        for at in range(-(-1_000_000 // len(made.transactions)))
    ]
    log, began = pd.concat(copies, ignore_index=True), time.perf_counter()
    found = partners.from_transactions(log)
    print(f"{len(log):,} purchases by {log['member'].nunique():,} customers: {time.perf_counter() - began:.0f} s")
    print(f"{found.table['group'].nunique():,} groups in {len(found.table):,} rows")


def pricing(samples: int) -> None:
    """Section 5 under specification I: every policy for all 193 groups, and for the pairs as in the paper."""
    made = partners.simulate(0)
    data = partners.read(made.table, utility=TERMS, links=made.links)
    fit, alone = _fit("specification I", data), _fit("no groups", data, interaction="none", homophily=False)
    share = partners.customer_value(fit)["share"].median("member").quantile([0.05, 0.5, 0.95])
    print("the median member's share through partners:", share.values.round(3))
    for name, groups in (("all groups", None), ("pairs", data.groups[data.sizes == 2])):
        began = time.perf_counter()
        found = partners.best_prices(fit, alone=alone, groups=groups)
        table = found["gain"].quantile([0.05, 0.5, 0.95], SAMPLE).to_pandas().T
        print(f"{name}: {time.perf_counter() - began:.0f} s")
        print(table.join(found[["price", "at_limit", "extrapolated"]].mean("member").to_pandas()).round(2), flush=True)


def mixing(_: int) -> None:
    """A decay that all share must mix among well-measured groups, at default settings. It fails if it does not."""
    made = partners.simulate(groups={2: 152, 3: 34, 4: 7, 1: 500})
    table, links = partners.from_transactions(made.transactions, made.calendar)
    fit = zoo.fit(partners.model, partners.read(table, utility="price + weekend", links=links), progress=False)
    verdict, ess = zoo.diagnose(fit), float(azs.ess(fit["posterior"]["log_decay_mean"]))
    print(f"{verdict}\nESS of log_decay_mean: {ess:.0f}")
    assert verdict.ok and ess > 700


if __name__ == "__main__":
    every = homogeneous, heterogeneous, rivals, agreement, selection, million, pricing, mixing
    checks = {check.__name__: check for check in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument("--samples", type=int, default=4)
    given = parser.parse_args()
    checks[given.check](given.samples)
