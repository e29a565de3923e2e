"""Whether our sampler and the hand-coded one find the same posterior, within Monte Carlo error."""

import arviz_stats as azs
import numpy as np

from benchmarks.speed.comparisons import Comparison


def print_agreement(comparison: Comparison, data: object, seconds: float) -> None:
    ours = comparison.ours(data, 1, 1000)
    theirs = comparison.opponents["tuned Metropolis-Gibbs"](data, 1, ours.first_draws, seconds)
    draws = [ours.draws, theirs.draws]
    # A variance is the mean of squared deviations, whose ESS is not that of the draws themselves.
    squares = [(each - each.mean(axis=(0, 1))) ** 2 for each in draws]
    for name, (first, second) in (("means", draws), ("variances", squares)):
        scores = (first.mean(axis=(0, 1)) - second.mean(axis=(0, 1))) / np.hypot(azs.mcse(first), azs.mcse(second))
        typical = np.sqrt(np.mean(scores**2))
        print(f"{len(scores)} posterior {name}: z has RMS {typical:.2f}, largest {np.abs(scores).max():.2f}")
    print("largest R-hat, ours and theirs:", *(f"{azs.rhat(run.draws).max():.4f}" for run in (ours, theirs)))
