"""Whether our sampler and the hand-coded one find one posterior: python -m benchmarks.recovery.agreement MODEL

Each simulated panel is small enough for the hand-coded sampler to converge, or nearly. A z-score is the difference
between the two samplers' estimates over its Monte Carlo error.
"""

import arviz_stats as azs
import numpy as np

import zoo
from benchmarks.results import Tables, run
from benchmarks.speed.comparisons import COMPARISONS, Comparison


def _agreement(name: str, comparison: Comparison, data: object, seconds: float) -> Tables:
    ours = comparison.ours(data, 1, 1000)
    theirs = comparison.opponents["tuned Metropolis-Gibbs"](data, 1, ours.first_draws, seconds)
    draws = [ours.draws, theirs.draws]
    # A variance is the mean of squared deviations, whose ESS is not that of the draws themselves.
    squares = [(each - each.mean(axis=(0, 1))) ** 2 for each in draws]
    row = {"Simulated data": name, "Parameters": ours.draws.shape[-1]}
    for moment, (first, second) in (("Means", draws), ("Variances", squares)):
        scores = (first.mean(axis=(0, 1)) - second.mean(axis=(0, 1))) / np.hypot(azs.mcse(first), azs.mcse(second))
        row[f"{moment}: RMS z"] = f"{np.sqrt(np.mean(scores**2)):.1f}"
        row[f"{moment}: largest z"] = f"{np.abs(scores).max():.1f}"
    row["Our R-hat"], row["Their R-hat"] = (f"{azs.rhat(each).max():.3f}" for each in draws)
    yield "agreement", [row]


def audience() -> Tables:
    """200 viewers."""
    return _agreement("audience, 200 viewers", COMPARISONS["audience"], COMPARISONS["audience"].make(True), 200.0)


def baskets() -> Tables:
    """15 households of 40 trips, under the paper's covariance prior and N(0, 1) means."""
    comparison = COMPARISONS["baskets_smallest"]
    return _agreement("baskets, 15 households", comparison, comparison.make(False), 100.0)


def coviewing() -> Tables:
    """40 families on 1,500 occasions, with two genres."""
    made = zoo.coviewing.simulate(0, households=40, occasions=1500, genres=["news", "talk"])
    return _agreement("coviewing, 40 families", COMPARISONS["coviewing"], zoo.coviewing.read(made.viewing), 15.0)


def partners() -> Tables:
    """12 pairs and 4 groups of three, under specification II."""
    comparison = COMPARISONS["partners_small"]
    return _agreement("partners, 16 groups", comparison, comparison.make(False), 360.0)


if __name__ == "__main__":
    run(audience, baskets, coviewing, partners)
