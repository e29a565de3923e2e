"""A hand-coded sampler's step for a normal population's mean and covariance, given the households."""

import math
from collections.abc import Callable

import numba
import numpy as np
from scipy.stats import invwishart

Step = Callable[[np.ndarray, np.ndarray, np.random.Generator], tuple[np.ndarray, np.ndarray]]
_TRIES = 4


def _mean(
    values: np.ndarray, covariance: np.ndarray, centre: np.ndarray, spread: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    precision = np.linalg.inv(covariance)
    variance = np.linalg.inv(len(values) * precision + np.diag(spread**-2.0))
    noise = np.linalg.cholesky(variance) @ rng.normal(size=len(centre))
    return variance @ (precision @ values.sum(axis=0) + centre / spread**2) + noise


def conjugate(
    values: np.ndarray, covariance: np.ndarray, rng: np.random.Generator, spread: float = 10.0
) -> tuple[np.ndarray, np.ndarray]:
    """The baskets paper's steps 4 and 5: the mean under N(0, 100 I), and the covariance under IW(p + 3, (p + 3) I)."""
    homes, size = values.shape
    mean = _mean(values, covariance, np.zeros(size), np.full(size, spread), rng)
    scatter = (size + 3) * np.eye(size) + (values - mean).T @ (values - mean)
    return mean, invwishart.rvs(size + 3 + homes, scatter, random_state=rng)


@numba.njit(nogil=True)
def _weight(residual: float, variance: float, size: int, prior: np.ndarray) -> float:
    """The log of LKJ(2) and the scale's prior, over the prior that the proposal is conjugate to."""
    scale = math.sqrt(variance)
    on_scale = prior[0] * math.log(scale) - prior[1] * scale - prior[2] * variance / 2
    return (size / 2 + 1) * math.log(residual / variance) + on_scale


@numba.njit(nogil=True)
def _move_rows(
    covariance: np.ndarray, inverse: np.ndarray, homes: int, priors: np.ndarray, rng: np.random.Generator
) -> None:
    """Each parameter's regression on the others, proposed from the `inverse` of the households' scatter."""
    size = len(covariance)
    root = np.linalg.cholesky(inverse)
    for at in range(size):
        current = _weight(1 / np.linalg.inv(covariance)[at, at], covariance[at, at], size, priors[at])
        for _ in range(_TRIES):
            residual = 1 / (inverse[at, at] * rng.chisquare(homes - 1))
            noise = math.sqrt(residual) * (root @ rng.standard_normal(size))
            slopes = noise - inverse[at] * (1 + noise[at]) / inverse[at, at]
            slopes[at] = 0
            row = covariance @ slopes
            row[at] = residual + row @ slopes
            proposed = _weight(residual, row[at], size, priors[at])
            if rng.standard_exponential() > current - proposed:
                covariance[at] = row
                covariance[:, at] = row
                current = proposed


def separate(priors: np.ndarray) -> Step:
    """Under LKJ(2) and a row for each parameter: its mean's centre and SD, and a, b, c in s^a exp(-b s - c s^2 / 2)."""

    def step(values: np.ndarray, covariance: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        mean = _mean(values, covariance, priors[:, 0], priors[:, 1], rng)
        moved = covariance.copy()
        _move_rows(moved, np.linalg.inv((values - mean).T @ (values - mean)), len(values), priors[:, 2:].copy(), rng)
        return mean, moved

    return step
