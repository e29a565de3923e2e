"""Races to a converged answer: python -m benchmarks.speed.mcmc [MODEL] [--quick] [--json FILE]

Each sampler runs alone in a new process with no cache, so compilation always counts. Run nothing else meanwhile. We
sample on until we converge. The hand-coded sampler gets at least our time, and goes on until it converges too or its
patience ends. nutpie and BlackJAX take as many draws as we did. All comparisons together take about eight hours.
--quick takes 8 minutes and shows that everything works, but compilation dominates its ratios. It stores no table, and
nor does a run with --draws or --against.

The aim is 30 times the hand-coded sampler's smallest ESS per second and 10 times its median, or 10 and 10 for adoption.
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

from benchmarks.convergence import share_needed
from benchmarks.fits import seconds_covered
from benchmarks.opponents.timed_chains import Allowance
from benchmarks.results import Row, Tables, cell, publish
from benchmarks.speed.comparisons import COMPARISONS, DESCRIPTIONS, MODELS, Run
from zoo.output import check_writable
from zoo.results.mixing import ESS_LIMIT

OURS = "choicezoo"
_QUICK_DRAWS = 200
_MOST_DRAWS = 5000


class Timed(NamedTuple):
    run: Run
    seconds: float
    compiling: float  # the part of them in which JAX was tracing or compiling


def _timed(
    comparison: str, sampler: str, quick: bool, draws: int, seed: int, first: dict | None, allowed: Allowance
) -> Timed:
    if sampler.startswith("plain NUTS"):  # its chains need devices, and it may have our vector width too
        os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=4 --xla_cpu_prefer_vector_width=512"
    entry = COMPARISONS[comparison]
    spans = []
    data = entry.make(quick)
    began = time.perf_counter()
    jax.monitoring.register_event_time_span_listener(
        lambda event, *span, **_: spans.append(span) if "/compile/" in event else None
    )
    if sampler in entry.opponents:
        run = entry.opponents[sampler](data, seed, first, allowed)._replace(sampling=allowed.sampling)
    elif sampler in entry.other_samplers:
        run = entry.other_samplers[sampler](data, seed, draws)
    else:
        until = {} if quick else {"target_ess": ESS_LIMIT, "max_draws": _MOST_DRAWS, "max_seconds": allowed.most}
        run = entry.other_priors.get(sampler, entry.ours)(data, seed, draws, **until)
    return Timed(run, time.perf_counter() - began - allowed.examining, seconds_covered(spans) or np.nan)


def _alone(*arguments: object) -> Timed:
    os.environ.update(CHOICEZOO_CACHE="off", JAX_ENABLE_COMPILATION_CACHE="false")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_timed, *arguments).result()


def _measure(run: Run, seconds: float, compiling: float, ours: Run | None) -> dict[str, float]:
    ess = azs.ess(run.draws, method="bulk")
    row = {"seconds": seconds, "compiling": compiling, "min ESS": ess.min()}
    for kind, each in {"min": ess.min(), "median": np.median(ess)}.items():
        row |= {f"{kind} ESS/s": each / seconds, f"steps/{kind} ESS": run.gradients / each}
    row |= {"R-hat": azs.rhat(run.draws).max(), "divergences": run.divergences}
    share = np.nan if run.divergences else share_needed(run.draws)
    row["to converge"] = seconds - run.sampling * (1 - share)
    if ours is not None:
        error = np.hypot(azs.mcse(run.draws), azs.mcse(ours.draws))
        scores = (run.draws.mean(axis=(0, 1)) - ours.draws.mean(axis=(0, 1))) / error
        row |= {"RMS z": np.sqrt(np.mean(scores**2)), "max z": np.abs(scores).max()}
    return row


def compare(
    name: str, quick: bool, draws: int, seeds: int, side_seeds: int, against: str | None, patience: float
) -> pd.DataFrame:
    """z compares the others' posterior means with ours. Samplers that no target names run on the first seed alone."""
    entry = COMPARISONS[name]
    rows = []
    headline, *others = [*entry.opponents, *entry.other_samplers, *entry.other_priors]
    if against is not None:
        others = [each for each in others if re.search(against, each)]
    elif quick or not entry.with_all:
        others = []
    for seed in range(1, seeds + 1):
        ours = _alone(name, OURS, quick, draws, seed, None, Allowance(0, max(entry.patience, patience)))
        found = {OURS: _measure(*ours, None)}
        taken = ours.run.draws.shape[1]
        side = [each for each in others if seed <= side_seeds and (seed == 1 or each in entry.other_samplers)]
        for sampler in [headline, *side]:
            most = patience if sampler in (headline, *entry.other_priors) and not quick else 0
            allowed = Allowance(ours.seconds, max(ours.seconds, most))
            theirs = _alone(name, sampler, quick, taken, seed, ours.run.first_draws, allowed)
            found[sampler] = _measure(*theirs, None if sampler in entry.other_priors else ours.run)
        for sampler, row in found.items():
            ratios = {
                f"{kind}_ess_ratio": found[OURS][f"{kind} ESS/s"] / row[f"{kind} ESS/s"] for kind in ("min", "median")
            }
            verdict = "not converged" * bool(np.isnan(row["to converge"]))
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
        times = runs["to converge"].dropna()
        rows.append(
            {
                "Comparison": None if rows else f"`{name}`: {DESCRIPTIONS[name]}",
                "Sampler": sampler,
                "Seconds": _span(runs["seconds"], "{:,.0f}".format),
                "Smallest ESS/s": _span(runs["min ESS/s"]),
                "Median ESS/s": _span(runs["median ESS/s"]),
                "R-hat": _span(runs["R-hat"], "{:.3f}".format),
                "Divergences": runs["divergences"].sum(),
                "Converged": f"{len(times)} of {len(runs)}",
                "Seconds to converge": _span(times, "{:,.0f}".format) if len(times) else None,
                "Our ratio: smallest": None if is_ours else _ratio(runs["min_ess_ratio"]),
                "Our ratio: median": None if is_ours else _ratio(runs["median_ess_ratio"]),
            }
        )
    yield "samplers", rows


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
    parser.add_argument("--seeds", type=int, help="three by default, or one with --quick")
    parser.add_argument("--side-seeds", type=int, default=3, help="seeds for all but the headline opponent")
    parser.add_argument("--patience", type=float, help="the most seconds for that opponent, and for us if above 600")
    parser.add_argument("--against", metavar="PATTERN", help="of those, the names that match")
    given = parser.parse_args()
    given.plot.parent.mkdir(parents=True, exist_ok=True)
    tables = []
    headlines = {}
    full = not given.quick and given.draws is given.against is None
    for name in [given.model] if given.model else MODELS if given.quick else COMPARISONS:
        draws, seeds = (_QUICK_DRAWS, 1) if given.quick else (COMPARISONS[name].draws, 3)
        patience = COMPARISONS[name].patience if given.patience is None else given.patience
        how = given.draws or draws, given.seeds or seeds, given.side_seeds, given.against, patience
        table = compare(name, given.quick, *how)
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
