"""Where a mixture's segments start: the best of many quick fits of a mixture to draws of the households."""

import numpy as np
from scipy.special import logsumexp

_RANDOM_STARTS = 10
_MOST_SPLITS = 60
_ITERATIONS = 25
_MOST_HOUSEHOLDS = 1000  # that the starts are tried on


def _expectation_maximisation(points: np.ndarray, chances: np.ndarray, correlated: bool) -> tuple[float, np.ndarray]:
    """The log-likelihood, and each point's probabilities, under normals that share a covariance."""
    second = points.T @ points / len(points)
    for _ in range(_ITERATIONS):
        sizes = chances.sum(axis=0) + 1  # so that none is empty
        centres = chances.T @ points / sizes[:, None]
        within = second - centres.T * sizes @ centres / len(points) + 1e-3 * np.eye(len(second))
        precision = np.linalg.inv(within) if correlated else np.diag(1 / np.diag(within))
        pulls = centres @ precision
        terms = np.log(sizes / sizes.sum()) + points @ pulls.T - (pulls * centres).sum(axis=1) / 2
        totals = logsumexp(terms, axis=1, keepdims=True)
        chances = np.exp(terms - totals)
    return totals.mean() + (np.linalg.slogdet(precision)[1] - np.vdot(precision, second)) / 2, chances


def clusters(
    draws: np.ndarray, count: int, correlated: bool, rng: np.random.Generator, resample: bool = False
) -> np.ndarray:
    """The segment of each household, from standardised draws (draw, household, parameter).

    With `resample` the starts are judged on a bootstrap sample, so that another may win if several fit about as well.
    """
    draws = draws - draws.mean(axis=(0, 1))
    chosen = rng.integers(draws.shape[1], size=draws.shape[1]) if resample else rng.permutation(draws.shape[1])
    some = draws[:, chosen[:_MOST_HOUSEHOLDS]].reshape(-1, draws.shape[-1])
    leading = np.linalg.eigh(some.T @ some)[1].T[::-1][:count]
    # A start cuts the households into equal parts along a direction, or gives each to the nearest of a few.
    directions = np.r_[leading, rng.permutation(np.eye(some.shape[1]))[:_MOST_SPLITS]]
    seeds = some[rng.integers(len(some), size=(_RANDOM_STARTS, count))]

    def start(points: np.ndarray, at: int) -> np.ndarray:
        if at < len(directions):
            return np.eye(count)[np.argsort(np.argsort(points @ directions[at])) * count // len(points)]
        return np.eye(count)[((points[:, None] - seeds[at - len(directions)]) ** 2).sum(axis=-1).argmin(axis=1)]

    tried = range(len(directions) + len(seeds))
    best = max(tried, key=lambda at: _expectation_maximisation(some, start(some, at), correlated)[0])
    points = draws.reshape(-1, draws.shape[-1])
    chances = _expectation_maximisation(points, start(points, best), correlated)[1]
    return chances.reshape(*draws.shape[:2], count).mean(axis=0).argmax(axis=1)
