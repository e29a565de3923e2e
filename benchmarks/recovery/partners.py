"""The paper's model of partners on simulated data: python -m benchmarks.recovery.partners CHECK [--samples N]"""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import fits
from benchmarks.results import Row, Tables, quantities, run
from zoo import partners
from zoo.partners.data.example import CUSTOMERS

PAPER = partial(partners.model, specification="paper")
TERMS = "price + weekend + advertised"
_EFFECT = "log_partner_effect_mean"


def _averaged(tables: list[pd.DataFrame]) -> pd.DataFrame:
    means = pd.concat(tables)[["truth", "mean", "sd", "covered"]].groupby(level=0, sort=False).mean()
    print(means.round(3).to_string(), flush=True)
    return means


def _table_1(name: str, samples: int, heterogeneous: bool, printed: str | None = None, **settings: Any) -> Row:
    """The paper does not describe its covariate. Ours is the weekend."""
    tables = []
    diagnostics = []
    for seed in range(1, samples + 1):
        made = partners.simulate(seed, design="table 1", heterogeneous=heterogeneous)
        data = partners.read(made.table, utility="weekend", links=made.links)
        fit = fits.fitted(f"sample {seed}", PAPER, data, seed=seed, **settings)
        tables.append(fits.beside_the_truth(fit, made.truth))
        diagnostics.append(fits.diagnostics(fit))
    return {
        "Model": name,
        "Samples converged": fits.count([each["ok"] for each in diagnostics]),
        "Seconds a fit": round(np.mean([each["seconds"] for each in diagnostics])),
        "Log partner effect, truly 0.5": f"{_averaged(tables).loc[_EFFECT, 'mean']:.2f}",
        "The paper's": printed,
        "Truths in their 90% intervals": fits.count(pd.concat(tables)["covered"]),
    }


def homogeneous(samples: int = 4) -> Tables:
    """The left half of Table 1, at the application's size."""
    yield "partners_recovery", [_table_1("homogeneous", samples, False, varying="none")]


def heterogeneous(samples: int = 4) -> Tables:
    """The right half of Table 1."""
    yield "partners_recovery", [_table_1("heterogeneous", samples, True, varying="all")]


def rivals(samples: int = 2) -> Tables:
    """Tables 2(a) and 2(b): partners' purchases as a covariate, and heterogeneity ignored."""
    rows = [
        _table_1("partners' purchases as a covariate", samples, False, "1.20", varying="none", interaction="covariate"),
        _table_1("heterogeneity ignored", samples, True, "0.60", varying="none", interaction="equilibrium"),
    ]
    yield "partners_recovery", rows


def _grouping_errors(made: Any, found: Any) -> Counter:
    true, seen = (set(map(frozenset, each.links.values.tolist())) for each in (made, found))
    groups = [set(each.groupby("group")["member"].agg(frozenset)) for each in (made.table, found.table)]
    links = {"true": len(true), "found": len(true & seen), "false": len(seen - true)}
    return Counter(links, groups=len(groups[1]), exact=len(groups[0] & groups[1]))


def selection(samples: int = 3) -> Tables:
    """The errors of `from_transactions`, and what fitting the groups that it finds does to specification I.

    Each log has the paper's 3,151 golfers, among whom there are 193 true groups.
    """
    tables: dict[str, list] = {"The true groups": [], "From the log, uncorrected": [], "From the log": []}
    errors = []
    diagnostics = []
    for seed in range(1, samples + 1):
        made = partners.simulate(seed, groups=CUSTOMERS)
        errors.append(_grouping_errors(made, found := partners.from_transactions(made.transactions, made.calendar)))
        known = made.table[made.table["member"].isin(made.links.values.ravel())], made.links
        for name, (table, links), rule in zip(tables, (known, found, found), (None, 0, None), strict=True):
            data = partners.read(table, utility=TERMS, links=links, least_together=rule)
            fit = fits.fitted(name, PAPER, data, seed=seed)
            tables[name].append(fits.beside_the_truth(fit, made.truth))
            diagnostics.append(fits.diagnostics(fit))
    yield "convergence", [fits.convergence_row("partners, true and inferred groups", diagnostics)]

    counts = pd.DataFrame(errors)
    total = counts.sum()
    least = counts.min()
    most = counts.max()
    figures = {
        "True links found": f"{total['found']:,} of {total['true']:,} ({total['found'] / total['true']:.0%})",
        "False links": total["false"],
        "Groups found in a log, of 193": f"{least['groups']} to {most['groups']}",
        "Those that are exactly true": f"{least['exact']} to {most['exact']}",
    }
    yield "partners_grouping", quantities(figures)

    means = {name: _averaged(each) for name, each in tables.items()}
    inferred = means["From the log"]
    rows = [
        {"Parameter": f"`{site}`", "Truth": f"{inferred.loc[site, 'truth']:.2f}"}
        | {name: f"{each.loc[site, 'mean']:.2f}" for name, each in means.items()}
        | {"Posterior SD": f"{inferred.loc[site, 'sd']:.2f}"}
        for site in (_EFFECT, "log_partner_effect_scale", "taste_mean")
    ]
    covered = {name: fits.count(pd.concat(each)["covered"]) for name, each in tables.items()}
    yield "partners_selection", [*rows, {"Parameter": "truths in their 90% intervals"} | covered]


if __name__ == "__main__":
    run(homogeneous, heterogeneous, rivals, selection)
