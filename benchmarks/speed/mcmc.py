"""Effective draws per second against other samplers: python -m benchmarks.speed.mcmc [MODEL] [--quick] [--json FILE]

Each sampler runs alone in a new process, so compilation always counts. Run nothing else meanwhile. All comparisons
together take about three hours. --quick takes 8 minutes and shows that everything works, but compilation dominates its
ratios. The tables are stored only if no option changes the run.

The aim for a hierarchical model is 30 times the hand-coded sampler's smallest ESS per second, and 5 times its median.
"""

import argparse
import json
import multiprocessing
import os
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import arviz_stats as azs
import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.results import Row, Tables, cell, publish
from benchmarks.speed.comparisons import COMPARISONS, DESCRIPTIONS, MODELS, Run
from zoo.output import check_writable

OURS = "choicezoo"
_QUICK_DRAWS = 200


class Timed(NamedTuple):
    run: Run
    seconds: float
    compiling: float  # the part of them in which JAX was tracing or compiling


def _covered(spans: list[tuple[float, float]]) -> float:
    total = reached = 0.0
    for start, end in sorted(spans):
        total, reached = total + max(0, end - max(start, reached)), max(reached, end)
    return total


def _timed(
    comparison: str, sampler: str, quick: bool, draws: int, seed: int, first: dict | None, seconds: float
) -> Timed:
    if sampler.startswith("plain NUTS"):  # its chains need devices, and it may have our vector width too
        os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=4 --xla_cpu_prefer_vector_width=512"
    entry, spans = COMPARISONS[comparison], []
    data, began = entry.make(quick), time.perf_counter()
    jax.monitoring.register_event_time_span_listener(
        lambda event, *span, **_: spans.append(span) if "/compile/" in event else None
    )
    if sampler in entry.opponents:
        run = entry.opponents[sampler](data, seed, first, seconds)
    else:
        run = (entry.other_samplers | entry.other_priors).get(sampler, entry.ours)(data, seed, draws)
    return Timed(run, time.perf_counter() - began, _covered(spans) or np.nan)


def _alone(*arguments: object) -> Timed:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_timed, *arguments).result()


def _measure(run: Run, seconds: float, compiling: float, ours: Run | None) -> dict[str, float]:
    ess = azs.ess(run.draws, method="bulk")
    row = {"seconds": seconds, "compiling": compiling, "min ESS": ess.min()}
    for kind, each in {"min": ess.min(), "median": np.median(ess)}.items():
        row |= {f"{kind} ESS/s": each / seconds, f"steps/{kind} ESS": run.gradients / each}
    row |= {"R-hat": azs.rhat(run.draws).max(), "divergences": run.divergences}
    if ours is not None:
        error = np.hypot(azs.mcse(run.draws), azs.mcse(ours.draws))
        scores = (run.draws.mean(axis=(0, 1)) - ours.draws.mean(axis=(0, 1))) / error
        row |= {"RMS z": np.sqrt(np.mean(scores**2)), "max z": np.abs(scores).max()}
    return row


def compare(name: str, quick: bool, draws: int, seeds: int, side_seeds: int, against: str | None) -> pd.DataFrame:
    """Opponents sample for as long as our whole fit took. z compares their posterior means with ours."""
    entry, rows = COMPARISONS[name], []
    headline, *others = [*entry.opponents, *entry.other_samplers, *entry.other_priors]
    if against is not None:
        others = [each for each in others if re.search(against, each)]
    elif quick or not entry.with_all:
        others = []
    for seed in range(1, seeds + 1):
        ours = _alone(name, OURS, quick, draws, seed, None, 0.0)
        found = {OURS: _measure(*ours, None)}
        for sampler in [headline, *(others if seed <= side_seeds else [])]:
            theirs = _alone(name, sampler, quick, draws, seed, ours.run.first_draws, ours.seconds)
            found[sampler] = _measure(*theirs, None if sampler in entry.other_priors else ours.run)
        for sampler, row in found.items():
            ratios = {
                f"{kind}_ess_ratio": found[OURS][f"{kind} ESS/s"] / row[f"{kind} ESS/s"] for kind in ("min", "median")
            }
            verdict = "" if row["R-hat"] < 1.01 and not row["divergences"] else "not converged"
            rows.append({"comparison": name, "sampler": sampler, "seed": seed, **row, **ratios, "": verdict})
    return pd.DataFrame(rows)


def _span(values: pd.Series, style: Callable[[float], str] = cell) -> str:
    """The range over the seeds."""
    return " to ".join(dict.fromkeys([style(values.min()), style(values.max())]))


def _ratio(values: pd.Series) -> str:
    """The median over the seeds, with their range. A loss is in bold."""
    text = cell(values.median()) + f" ({_span(values)})" * (len(values) > 1)
    return f"**{text}**" if values.median() < 1 else text


def tables_of(name: str, table: pd.DataFrame) -> Tables:
    """From the result of `compare`."""
    rows: list[Row] = []
    for sampler, runs in table.groupby("sampler", sort=False):
        is_ours = sampler in (OURS, *COMPARISONS[name].other_priors)
        rows.append(
            {
                "Comparison": None if rows else f"`{name}`: {DESCRIPTIONS[name]}",
                "Sampler": sampler,
                "Seconds": _span(runs["seconds"], "{:,.0f}".format),
                "Smallest ESS/s": _span(runs["min ESS/s"]),
                "Median ESS/s": _span(runs["median ESS/s"]),
                "R-hat": _span(runs["R-hat"], "{:.3f}".format),
                "Divergences": runs["divergences"].sum(),
                "Converged": (runs[""] == "").all(),
                "Our ratio: smallest": None if is_ours else _ratio(runs["min_ess_ratio"]),
                "Our ratio: median": None if is_ours else _ratio(runs["median_ess_ratio"]),
            }
        )
    yield "samplers", rows
    ours = table[table["sampler"] == OURS].iloc[0]
    steps = {
        "Comparison": f"`{name}`",
        "Steps for an effective draw: slowest": ours["steps/min ESS"],
        "Median": ours["steps/median ESS"],
        "Seconds compiling": ours["compiling"],
    }
    yield "sampler_costs", [steps]


def plot(table: pd.DataFrame, path: Path) -> None:
    groups = list(table.groupby(["comparison", "sampler"], sort=False))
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
    parser.add_argument("model", nargs="?", choices=COMPARISONS)
    parser.add_argument(
        "--quick", action="store_true", help="a comparison for each model, with short chains and less data"
    )
    parser.add_argument("--json", type=check_writable, help="write the headline ratios here")
    parser.add_argument("--plot", type=Path, default=Path("benchmarks/results/mcmc.png"))
    parser.add_argument("--draws", type=int, help="ours, for each chain")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--side-seeds", type=int, default=1, help="seeds for all but the headline opponent")
    parser.add_argument("--against", metavar="PATTERN", help="of those, the names that match")
    given = parser.parse_args()
    given.plot.parent.mkdir(parents=True, exist_ok=True)
    tables, headlines = [], {}
    full = not given.quick and given.side_seeds == 1 and given.draws is given.seeds is given.against is None
    for name in [given.model] if given.model else MODELS if given.quick else COMPARISONS:
        draws, seeds = (_QUICK_DRAWS, 1) if given.quick else (COMPARISONS[name].draws, COMPARISONS[name].seeds)
        table = compare(name, given.quick, given.draws or draws, given.seeds or seeds, given.side_seeds, given.against)
        tables.append(table)
        print(table.round(3).to_string(index=False, na_rep=""), flush=True)
        publish(tables_of(name, table), name, full=full)
        headline = table[table["sampler"] == next(iter(COMPARISONS[name].opponents))]
        headlines[name] = headline[["min_ess_ratio", "median_ess_ratio"]].median().to_dict()
    plot(pd.concat(tables), given.plot)
    print(f"Our ESS per second over the opponent's, the median across seeds: {headlines}\nPlot: {given.plot}")
    if given.json:
        given.json.write_text(json.dumps(headlines, indent=2) + "\n")


if __name__ == "__main__":
    main()
