"""Our own time to a converged answer: python -m benchmarks.speed.alone COMPARISON [--seeds N] [--patience SECONDS]

The comparisons and the finishing line are those of benchmarks.speed.mcmc, without its opponents. Each seed runs alone
in a new process with no cache, so compilation counts. Run nothing else meanwhile.
"""

import argparse

import pandas as pd

from benchmarks.opponents.timed_chains import Allowance
from benchmarks.results import Tables, cell, publish
from benchmarks.speed.comparisons import COMPARISONS, DESCRIPTIONS
from benchmarks.speed.mcmc import OURS, _alone, _measure, _span


def timed(name: str, seeds: int, patience: float) -> Tables:
    arguments = name, OURS, False, COMPARISONS[name].draws
    runs = pd.DataFrame(
        _measure(*_alone(*arguments, seed, None, Allowance(0, patience)), None) for seed in range(1, seeds + 1)
    )
    print(runs.round(3).to_string(index=False))
    times = runs["to converge"].dropna()
    row = {
        "Comparison": f"`{name}`: {DESCRIPTIONS[name]}",
        "Seconds": _span(runs["seconds"], "{:,.0f}".format),
        "Smallest ESS/s": _span(runs["min ESS/s"]),
        "Median ESS/s": _span(runs["median ESS/s"]),
        "R-hat": _span(runs["R-hat"], "{:.3f}".format),
        "Divergences": cell(int(runs["divergences"].sum())),
        "Converged": f"{len(times)} of {seeds}",
        "Seconds to converge": _span(times, "{:,.0f}".format) if len(times) else None,
    }
    yield "alone", [row]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("comparison", choices=COMPARISONS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--patience", type=float, default=600.0)
    given = parser.parse_args()
    publish(timed(given.comparison, given.seeds, given.patience), given.comparison)
