"""Effective draws per second against hand-coded MCMC: python -m benchmarks.mcmc [MODEL] [--quick] [--json FILE]

Each contestant runs alone in a new process, so compilation always counts. Run nothing else meanwhile.
"""

import argparse
import json
import multiprocessing
import os
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import arviz_stats as azs
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.races import RACES, Run
from zoo.output import check_writable

OURS = "choicezoo"


def _timed(
    race: str, contestant: str, quick: bool, draws: int, seed: int, first: dict | None, seconds: float
) -> tuple[Run, float]:
    if contestant.startswith("plain NUTS"):  # its chains need devices, and it may have our vector width too
        os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=4 --xla_cpu_prefer_vector_width=512"
    entry = RACES[race]
    data, began = entry.make(quick), time.perf_counter()
    if contestant in entry.opponents:
        run = entry.opponents[contestant](data, seed, first, seconds)
    else:
        run = (entry.other_samplers | entry.other_priors).get(contestant, entry.ours)(data, seed, draws)
    return run, time.perf_counter() - began


def _alone(*arguments: object) -> tuple[Run, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_timed, *arguments).result()


def _measure(run: Run, seconds: float, ours: Run | None) -> dict[str, float]:
    ess = azs.ess(run.draws, method="bulk")
    row = {"seconds": seconds, "min ESS": ess.min(), "min ESS/s": ess.min() / seconds}
    row |= {
        "median ESS/s": np.median(ess) / seconds,
        "R-hat": azs.rhat(run.draws).max(),
        "divergences": run.divergences,
    }
    if ours is not None:
        error = np.hypot(azs.mcse(run.draws), azs.mcse(ours.draws))
        scores = (run.draws.mean(axis=(0, 1)) - ours.draws.mean(axis=(0, 1))) / error
        row |= {"RMS z": np.sqrt(np.mean(scores**2)), "max z": np.abs(scores).max()}
    return row


def race(name: str, quick: bool, draws: int, seeds: int, side_seeds: int, against: str) -> pd.DataFrame:
    """Opponents sample for as long as our whole fit took. z compares their posterior means with ours."""
    entry, rows = RACES[name], []
    headline, *others = [*entry.opponents, *entry.other_samplers, *entry.other_priors]
    for seed in range(1, seeds + 1):
        ours, allowed = _alone(name, OURS, quick, draws, seed, None, 0.0)
        found = {OURS: _measure(ours, allowed, None)}
        for contestant in [headline, *(name for name in others if seed <= side_seeds and re.search(against, name))]:
            run, seconds = _alone(name, contestant, quick, draws, seed, ours.first_draws, allowed)
            found[contestant] = _measure(run, seconds, None if contestant in entry.other_priors else ours)
        for contestant, row in found.items():
            ratios = {
                f"{kind}_ess_ratio": found[OURS][f"{kind} ESS/s"] / row[f"{kind} ESS/s"] for kind in ("min", "median")
            }
            verdict = "" if row["R-hat"] < 1.01 and not row["divergences"] else "not converged"
            rows.append({"race": name, "sampler": contestant, "seed": seed, **row, **ratios, "": verdict})
    return pd.DataFrame(rows)


def plot(table: pd.DataFrame, path: Path) -> None:
    groups = list(table.groupby(["race", "sampler"], sort=False))
    figure = Figure(figsize=(8, 1.5 + 0.4 * len(groups)), layout="constrained")
    axes = figure.subplots()
    for row, (_, runs) in enumerate(groups):
        for kind, colour in (("min", "#d55e00"), ("median", "#0072b2")):
            axes.plot(
                runs[f"{kind} ESS/s"], [row] * len(runs), "o", color=colour, alpha=0.7, label=None if row else kind
            )
    axes.set_yticks(range(len(groups)), [": ".join(key) + "*" * runs[""].any() for key, runs in groups])
    axes.set(
        xscale="log",
        xlabel="bulk ESS per second, a point for each seed (* not converged)",
        ylim=(len(groups) - 0.5, -0.5),
    )
    axes.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", choices=RACES)
    parser.add_argument("--quick", action="store_true", help="one seed, short chains and less simulated data")
    parser.add_argument("--json", type=check_writable, help="write the headline ratios here")
    parser.add_argument("--plot", type=Path, default=Path("benchmarks/results/mcmc.png"))
    parser.add_argument("--draws", type=int, default=1000, help="ours, for each chain")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--side-seeds", type=int, default=3, help="seeds for all but the headline opponent")
    parser.add_argument("--against", default="", metavar="PATTERN", help="of those, only the names that match")
    given = parser.parse_args()
    given.plot.parent.mkdir(parents=True, exist_ok=True)
    tables, headlines = [], {}
    draws, seeds = (250, 1) if given.quick else (given.draws, given.seeds)
    for name in [given.model] if given.model else RACES:
        tables.append(table := race(name, given.quick, draws, seeds, given.side_seeds, given.against))
        print(table.round(3).to_string(index=False, na_rep=""), flush=True)
        headline = table[table["sampler"] == next(iter(RACES[name].opponents))]
        headlines[name] = headline[["min_ess_ratio", "median_ess_ratio"]].median().to_dict()
    plot(pd.concat(tables), given.plot)
    print(f"Our ESS per second over the opponent's, the median across seeds: {headlines}\nPlot: {given.plot}")
    if given.json:
        given.json.write_text(json.dumps(headlines, indent=2) + "\n")


if __name__ == "__main__":
    main()
