"""The manual's three extensions, with a true value and with none: python -m benchmarks.recovery.extensions [MODEL|null]

Each is taken from docs/extending.md as it stands. Its fit is a plain call, which then goes through the model's
analyses, zoo.check and the report. Adoption's simulator draws the districts itself. In the other two, the outcomes are
played forward from the simulator's true parameters with the extension's term added.
"""

import ast
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import zoo
from benchmarks.results import Tables, publish
from tests.fits import filled
from zoo import adoption, baskets, coviewing
from zoo.results.shipped import spec

_PAGE = Path(__file__).parents[2] / "docs" / "extending.md"
CASES = {"adoption": ("district_scale", 0.5), "baskets": ("loss_aversion", 1.5), "coviewing": ("following", 0.4)}


def from_the_manual() -> dict[str, zoo.Extension]:
    """Runs the page's statements, but for those that use a fit."""
    statements = ast.parse("\n".join(re.findall(r"```python\n(.*?)```", _PAGE.read_text("utf-8"), re.DOTALL))).body
    names: dict[str, Any] = {}
    exec("\n".join(text for text in map(ast.unparse, statements) if not re.search(r"\bfit\b", text)), names)
    return {"adoption": names["districts"], "baskets": names["reference_price"], "coviewing": names["following"]}


def _played(name: str, data: Any, truth: xr.Dataset, extension: zoo.Extension, seed: int) -> Any:
    fit = filled(name, data, truth, draws=1, specification="paper", extension=extension)
    return spec(name).with_outcomes(data, zoo.predict(fit, seed=seed + 1).isel(chain=0, draw=0))


def simulated(name: str, value: float, extension: zoo.Extension, seed: int = 0) -> tuple[Any, dict[str, Any]]:
    """The data, and the options with which the manual fits it."""
    if name == "adoption":  # where the rest of a member's shock has the variance 1, a district's is value squared
        share = value**2 / (1 + value**2)
        table = adoption.simulate(households=2000, correlation=0.3, clusters=40, cluster_share=share).table
        table = table.rename(columns={"cluster": "district"})
        return adoption.read(table, utility="common + own", effect="closeness", excluded="own"), {}
    if name == "baskets":
        trips, products, _, truth = baskets.simulate(seed, households=20, trips=60, categories=2)
        data = baskets.read(trips, products)
    else:
        viewing, _, truth = coviewing.simulate(households=40, genres=["news", "talk"])
        data = coviewing.read(viewing)
    return _played(name, data, truth.assign({CASES[name][0]: value}), extension, seed), {"specification": "paper"}


def recovered(name: str) -> Tables:
    site, real = CASES[name]
    extension = from_the_manual()[name]
    rows = []
    for value in (real, 0.0):
        data, options = simulated(name, value, extension)
        fit = zoo.fit(getattr(zoo, name).model, data, extension=extension, progress=False, **options)
        if value:
            with tempfile.TemporaryDirectory() as folder:  # which has the analyses, their plots and zoo.check
                zoo.report(fit, Path(folder) / "report.html", refit=False)
        low, middle, high = np.quantile(fit["posterior"][site], [0.05, 0.5, 0.95])
        row = {"Model": name, "Site": f"`{site}`", "Truth": value, "Median": middle, "5%": low, "95%": high}
        rows.append(row | {"Converged": zoo.diagnose(fit).ok})
    yield "extensions", rows


def no_reference_price(samples: int = 40) -> Tables:
    """How often baskets' interval holds a true zero. The chains are short."""
    extension = from_the_manual()["baskets"]
    scores = []
    covered = 0
    for seed in range(samples):
        data, options = simulated("baskets", 0.0, extension, seed)
        short = {"chains": 1, "warmup": 200, "draws": 300, "progress": False}
        draws = zoo.fit(baskets.model, data, extension=extension, **short, **options)["posterior"]["loss_aversion"]
        scores.append(float(draws.mean() / draws.std()))
        covered += bool(draws.quantile(0.05) < 0 < draws.quantile(0.95))
    row = {"Samples": samples, "Intervals that hold zero": covered}
    yield "extensions_null", [row | {"Mean of estimate / SD": np.mean(scores), "Its SD": np.std(scores, ddof=1)}]


if __name__ == "__main__":
    for name in sys.argv[1:] or [*CASES, "null"]:
        publish(no_reference_price() if name == "null" else recovered(name), name)
