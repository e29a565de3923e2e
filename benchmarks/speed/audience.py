"""Audience's two opponents, on simulated data of the paper's size: python -m benchmarks.speed.audience

Our side is the fit that `python -m benchmarks.recovery.audience recovery` saves. ESS is over the distances, the
persistence terms and the scales. The Gibbs sampler gets five minutes, where `benchmarks.speed.mcmc` would give it as
long as we took.

The paper's point estimate is quicker than the posterior because it passes over the panel about 52,000 times, and our
chains about 180,000. A gradient takes 8 to 10 ms, half of it in the likelihood's scan, and 12 ms when two chains share
the machine. Shorter trajectories do not help: under NUTS at 15 or 31 steps the curvature gets 1.7 effective draws from
1,000 gradients, against about 4. Shearing the viewers' coordinates along the curvature gains nothing either.
"""

import argparse
import time

import arviz_stats as azs
import numpy as np
from scipy.spatial.distance import pdist

import zoo
from benchmarks import fits
from benchmarks.opponents import audience_by_hand, audience_simulated_likelihood
from benchmarks.recovery.audience import distances
from benchmarks.results import Row, Tables, cell, publish, quantities
from zoo import audience


def _rates(draws: np.ndarray, seconds: float) -> np.ndarray:
    return np.quantile(azs.ess(draws, method="bulk"), [0, 0.5]) / seconds


def _row(name: str, draws: np.ndarray, seconds: float, our_rates: np.ndarray | None = None) -> Row:
    rates = _rates(draws, seconds)
    return {
        "Sampler": name,
        "Seconds": round(seconds),
        "Smallest ESS/s": rates[0],
        "Median ESS/s": rates[1],
        "R-hat": f"{azs.rhat(draws).max():.3f}",
        "Our ratio: smallest, median": None if our_rates is None else ", ".join(map(cell, our_rates / rates)),
    }


def opponents() -> Tables:
    fit, data = fits.load("audience"), audience.example()
    posterior, seconds = fit["posterior"].to_dataset(), zoo.about(fit)["seconds"]
    ours = audience_by_hand.measured_in(posterior)
    starts = [{name: site.values[chain, 0] for name, site in posterior.items()} for chain in posterior["chain"].values]
    began, draws = time.perf_counter(), audience_by_hand.metropolis_within_gibbs(data, starts, 1, 300.0)
    theirs = _row("tuned Metropolis-Gibbs", draws, time.perf_counter() - began, _rates(ours, seconds))
    yield "audience_samplers", [_row("choicezoo", ours, seconds), theirs]

    found = audience_simulated_likelihood.estimate(data, 4)
    estimated = pdist(found["sites"]["show_location"])
    figures = {
        "Evaluations in the first stage": found["evaluations"][0],
        "Evaluations in the second stage": found["evaluations"][1],
        "Seconds for an evaluation with 1,024 draws": found["each"],
        "Projected seconds, with 16 draws in the first stage": found["seconds"],
        "Projected seconds, with 1,024 draws in both": found["with 1,024 draws in both stages"],
        "Our time over the first projection": f"{seconds / found['seconds']:.1f}",
        "Correlation of its distances with ours": np.corrcoef(estimated, distances(fit).mean(axis=(0, 1)))[0, 1],
    }
    yield "audience_estimator", quantities(figures)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    publish(opponents())
