"""Audience's paper specification on simulated data: python -m benchmarks.recovery.audience CHECK

All checks but `axes` have the paper's size: 3,286 viewers, 65 periods, 64 shows and four axes. First run
`python -m benchmarks.speed.audience estimator`, since `recovery` uses its fit.
"""

import arviz_stats as azs
import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import pdist

import zoo
from benchmarks import fits
from benchmarks.results import Row, Tables, quantities, run
from zoo import audience
from zoo.audience.data.paper import DEMOGRAPHICS

_PAPER = {"specification": "paper"}
_PERSISTENCE = ["stay", "continuing", "sampling", "in_progress", "off_stay"]


def distances(fit: xr.DataTree) -> np.ndarray:
    """(chain, draw, pair of shows). Unlike the shows' locations, these do not depend on the map's rotation."""
    return np.array([list(map(pdist, chain)) for chain in fit["posterior"]["show_location"].values])


def _beside_the_truth(fit: xr.DataTree, truth: xr.Dataset) -> pd.DataFrame:
    return fits.beside_the_truth(fit, truth.drop_dims(["axis", "other_axis", "viewer"]))


def _rows(axes: int, table: pd.DataFrame) -> list[Row]:
    return [
        {
            "Axes fitted": axes,
            "Parameter": f"`{name}`",
            "Truth": f"{row['truth']:.2f}",
            "Our mean (SD)": fits.mean_and_sd(row),
            "R-hat": f"{row['r_hat']:.3f}",
        }
        for name, row in table.iterrows()
    ]


def recovery() -> Tables:
    """The paper's size, with `target_ess=400`."""
    fit = fits.load("audience")
    truth = audience.simulate(0).truth
    yield "convergence", [fits.convergence_row("audience, 3,286 viewers", [fits.diagnostics(fit)])]

    found = distances(fit)
    true = pdist(truth["show_location"])
    low, high = np.quantile(found, [0.05, 0.95], axis=(0, 1))
    figures = {
        "Distances between shows": len(true),
        "Their largest R-hat": f"{azs.rhat(found).max():.3f}",
        "Their smallest ESS": azs.ess(found, method="bulk").min(),
        "Their correlation with the truth": np.corrcoef(found.mean(axis=(0, 1)), true)[0, 1],
        "Coverage of their 90% intervals": f"{np.mean((low < true) & (true < high)):.1%}",
        "Leapfrog steps a draw": round(float(fit["sample_stats"]["n_steps"].mean())),
    }
    yield "audience_map", quantities(figures)

    table = _beside_the_truth(fit, truth)
    print(table.filter(regex=r"^[^[]*$|other_stay|curvature", axis=0).round(3).to_string())
    print(table["covered"].groupby(lambda name: name.split("[")[0]).agg(["sum", "size"]))
    weakest = table.filter(like="curvature_root", axis=0)["truth"].idxmin()
    yield "audience_recovery", _rows(4, table.loc[[*_PERSISTENCE, weakest]])


def no_map() -> Tables:
    """What leaving the map out does to persistence, by two chains of 150 draws."""
    fit = fits.fitted("no axes", audience.model, audience.example(), seed=1, axes=0, chains=2, draws=150, **_PAPER)
    yield "convergence", [fits.convergence_row("audience without a map, short chains", [fits.diagnostics(fit)])]
    yield "audience_recovery", _rows(0, _beside_the_truth(fit, audience.simulate(0).truth).loc[_PERSISTENCE[:2]])


def axes() -> Tables:
    """Two true axes, 1,000 viewers fitted by two chains of 250 draws, and 1,000 held out."""
    made = audience.simulate(0, viewers=2000, axes=2)
    data = audience.read(made.viewing, schedule=made.schedule, viewers=made.viewers, demographics=DEMOGRAPHICS)
    kept, held = audience.hold_out(data, 0.5)
    found = {
        name: fits.fitted(name, audience.model, kept, seed=1, axes=count, chains=2, draws=250, **_PAPER)
        for count, name in enumerate(["no axes", "one axis", "two axes", "three axes"])
    }
    yield "model_choice", fits.elpd_rows("audience with two axes", zoo.compare(found, held), found)


if __name__ == "__main__":
    run(recovery, no_map, axes)
