"""ESS per second against an earlier commit, side by side: python -m benchmarks.speed.release COMMIT [MODEL ...]

Each fit has two chains and a process of its own, so compilation counts. The two versions take turns.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.results import Tables, publish
from benchmarks.speed import one_fit

ROOT, SEEDS = Path(__file__).resolve().parents[2], (1, 2, 3)


def _fit_in(checkout: Path, name: str, seed: int) -> dict[str, float]:
    command, path = [sys.executable, "-P", one_fit.__file__, name, str(seed)], {"PYTHONPATH": str(checkout)}
    found = json.loads(subprocess.run(command, env=os.environ | path, stdout=subprocess.PIPE, check=True).stdout)
    print(name, seed, "now" if checkout == ROOT else "then", found, flush=True)
    return found


def against(commit: str, name: str) -> Tables:
    with tempfile.TemporaryDirectory() as earlier:
        subprocess.run(["git", "clone", "-q", "--no-checkout", ROOT, earlier], check=True)
        subprocess.run(["git", "-C", earlier, "checkout", "-q", commit], check=True)
        pairs = [[_fit_in(each, name, seed) for each in (ROOT, Path(earlier))] for seed in SEEDS]
    now, then = (pd.DataFrame(each) for each in zip(*pairs, strict=True))
    row = {"Model": f"{name}, {one_fit.DESCRIPTIONS[name]}"}
    row["Seconds a fit"] = f"{now['seconds'].mean():.0f} ({then['seconds'].mean():.0f})"
    for kind in ("slowest", "median"):
        ours, theirs = (each[kind].sum() / each["seconds"].sum() for each in (now, then))
        row[f"Ratio, {kind}"] = f"{ours / theirs:.2f}"
    row["Largest R-hat"] = f"{now['r_hat'].max():.3f} ({then['r_hat'].max():.3f})"
    yield "release", [row | {"Divergences": f"{now['divergences'].sum()} ({then['divergences'].sum()})"}]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("models", nargs="*", default=list(one_fit.DESCRIPTIONS))
    asked = parser.parse_args()
    for model in asked.models:
        publish(against(asked.commit, model), asked.commit, model)
