"""Audience's two opponents, on simulated data of the paper's size: python -m benchmarks.speed.audience CHECK

`estimator` samples until every population parameter has converged, the curvature included, and then times the paper's
point estimate. It saves the fit, which `gibbs` and the checks of `benchmarks.recovery.audience` use.
"""

import time

import arviz_stats as azs
import numpy as np
from scipy.spatial.distance import pdist

import zoo
from benchmarks import fits
from benchmarks.opponents import audience_by_hand, audience_simulated_likelihood
from benchmarks.recovery.audience import distances
from benchmarks.results import Row, Tables, cell, quantities, run
from zoo import audience
from zoo.results.mixing import R_HAT_LIMIT


def _rates(draws: np.ndarray, seconds: float) -> np.ndarray:
    return np.quantile(azs.ess(draws, method="bulk"), [0, 0.5]) / seconds


def _row(name: str, draws: np.ndarray, seconds: float, our_rates: np.ndarray | None = None) -> Row:
    rates = _rates(draws, seconds)
    r_hat = azs.rhat(draws).max()
    caveat = "" if r_hat < R_HAT_LIMIT else " (not converged)"
    return {
        "Sampler": name,
        "Seconds": round(seconds),
        "Smallest ESS/s": rates[0],
        "Median ESS/s": rates[1],
        "R-hat": f"{r_hat:.3f}",
        "Our ratio: smallest, median": None if our_rates is None else ", ".join(map(cell, our_rates / rates)) + caveat,
    }


def estimator() -> Tables:
    """Our time to a converged posterior, beside that of the paper's point estimate."""
    data = audience.example()
    settings = {"specification": "paper", "seed": 1, "max_seconds": 1200}
    fit = fits.fitted("the paper's size", audience.model, data, **settings)
    ours = fits.diagnostics(fit)
    peak = fits.peak_gb()
    fits.save(fit, "audience")
    found = audience_simulated_likelihood.estimate(data, 4)
    estimated = pdist(found["sites"]["show_location"])
    figures = {
        "Our seconds": round(ours["seconds"]),
        "Converged": ours["ok"],
        "Our largest R-hat": f"{ours['r_hat']:.3f}",
        "Our smallest ESS": ours["ess"],
        "Our gradients after warm-up": int(fit["sample_stats"]["n_steps"].sum()),
        "Our peak GB": peak,
        "Evaluations in the first stage": found["evaluations"][0],
        "Evaluations in the second stage": found["evaluations"][1],
        "Seconds for an evaluation with 1,024 draws": found["each"],
        "Projected seconds, with 16 draws in the first stage": found["seconds"],
        "Projected seconds, with 1,024 draws in both": found["with 1,024 draws in both stages"],
        "Our time over the first projection": f"{ours['seconds'] / found['seconds']:.1f}",
        "Correlation of its distances with ours": np.corrcoef(estimated, distances(fit).mean(axis=(0, 1)))[0, 1],
    }
    yield "audience_estimator", quantities(figures)


def gibbs() -> Tables:
    """The Gibbs sampler for as long as the saved fit took. ESS is over the distances, persistence and the scales."""
    fit = fits.load("audience")
    data = audience.example()
    posterior = fit["posterior"].to_dataset()
    seconds = zoo.about(fit)["seconds"]
    ours = audience_by_hand.measured_in(posterior)
    starts = [{name: site.values[chain, 0] for name, site in posterior.items()} for chain in posterior["chain"].values]
    began = time.perf_counter()
    draws = audience_by_hand.metropolis_within_gibbs(data, starts, 1, seconds)
    theirs = _row("tuned Metropolis-Gibbs", draws, time.perf_counter() - began, _rates(ours, seconds))
    yield "audience_samplers", [_row("choicezoo", ours, seconds), theirs]


if __name__ == "__main__":
    run(estimator, gibbs)
