"""What the default models cost: python -m benchmarks.speed.defaults [CASE ...] [--beside FOLDER]

The folder is a checkout of the release at commit 8070344, as from `git worktree add FOLDER 8070344`. Its fits are of
the papers' models, and for the receipts of its default. Each fit runs alone in a new process with no cache, for
half an hour at most.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.fits import seconds_covered
from benchmarks.results import Row, Tables, publish
from benchmarks.speed import plain_call


def _row(case: str, label: str, specification: str, code: Path) -> Row:
    command = [sys.executable, "-P", plain_call.__file__, case, specification]
    environment = os.environ | {"PYTHONPATH": str(code), "CHOICEZOO_CACHE": "off"}
    found = json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)
    return {
        "Data": plain_call.CASES[case][0],
        "Model": label,
        "Seconds": round(found["seconds"]),
        "Compiling": seconds_covered(found["spans"]),
        "Largest R-hat": f"{found['r_hat']:.3f}",
        "Smallest ESS": found["ess"],
        "Divergences": int(found["divergences"]),
        "Converged": bool(found["ok"]),
        "Peak GB": found["peak_gb"],
    }


def timed(case: str, earlier: Path | None) -> Tables:
    here = Path(__file__).resolve().parents[2]
    rows = [_row(case, "default", "extended", here)]
    if earlier is not None and case == "baskets":
        rows.append(_row(case, "default, at 8070344", "extended", earlier))
    elif earlier is not None and case != "retailer":
        rows += [_row(case, "paper's", "paper", here), _row(case, "paper's, at 8070344", "paper", earlier)]
    yield "defaults", rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all of {', '.join(plain_call.CASES)}")
    parser.add_argument("--beside", type=Path, metavar="FOLDER")
    given = parser.parse_args()
    if unknown := set(given.cases) - set(plain_call.CASES):
        parser.error(f"there is no case {unknown.pop()!r}")
    for case in given.cases or plain_call.CASES:
        publish(timed(case, given.beside), case, *["--beside FOLDER"] * bool(given.beside))
