"""Coviewing on simulated data of the paper's size: python -m benchmarks.recovery.coviewing CHECK"""

import numpy as np
import pandas as pd
import xarray as xr

import zoo
from benchmarks import fits
from benchmarks.results import Tables, run
from zoo import coviewing
from zoo.results.posterior import SAMPLE

PAPER = {"specification": "paper", "draws": 1000}


def recovery(samples: int = 4) -> Tables:
    """Convergence at default settings, and how often the truth is in its 90% interval."""
    covered = []
    households = []
    diagnostics = []
    for seed in range(1, samples + 1):
        viewing, _, truth = coviewing.simulate(seed)
        fit = fits.fitted(f"sample {seed}", coviewing.model, coviewing.read(viewing), seed=seed, **PAPER)
        diagnostics.append(fits.diagnostics(fit))
        covered.append(fits.beside_the_truth(fit, truth)["covered"])
        own = fit["posterior"]["preference"][:, ::10].quantile([0.05, 0.95], SAMPLE, skipna=False)
        households.append(((own[0] < truth["preference"]) & (truth["preference"] < own[1])).sum() / own[0].count())
    every = pd.concat(covered)
    overall = f"{every.mean():.0%} of {len(every)}"
    yield "convergence", [fits.convergence_row(f"coviewing, {samples} samples", diagnostics, overall)]

    by_site = every.groupby(lambda name: name.split("[")[0]).mean()
    print(by_site.round(3).to_string())
    shares = {
        f"`{by_site.idxmin()}`, the worst covered": by_site.min(),
        f"`{by_site.idxmax()}`, the best covered": by_site.max(),
        "households' own preferences": np.mean(households),
    }
    rows = [{"Parameters": name, "Coverage of 90% intervals": f"{share:.0%}"} for name, share in shares.items()]
    yield "coviewing_coverage", rows


def _both_models(data: object) -> dict[str, xr.DataTree]:
    options = {"interaction": True, "no interaction": False}
    return {name: fits.fitted(name, coviewing.model, data, interaction=each, **PAPER) for name, each in options.items()}


def comparison() -> Tables:
    """Fits with and without interaction, scored on each household's last occasions."""
    found = _both_models(coviewing.read(coviewing.simulate(0).viewing))
    scores = zoo.compare(found, method="holdout", progress=False)
    yield "model_choice", fits.elpd_rows("coviewing with interaction", scores)


def no_interaction() -> Tables:
    """The same comparison on data that has no interaction."""
    earlier, later = coviewing.hold_out(coviewing.read(coviewing.simulate(0, interaction=False).viewing))
    found = _both_models(earlier)
    yield "model_choice", fits.elpd_rows("coviewing without interaction", zoo.compare(found, later), found)


if __name__ == "__main__":
    run(recovery, comparison, no_interaction)
