"""Covariances from few draws. Arrays may have any leading axes, such as one of households."""

import numpy as np

_PRIOR_DRAWS = 2


def power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrices)
    return (axes * values[..., None, :] ** exponent) @ axes.mT


def scatter(draws: np.ndarray) -> np.ndarray:
    """The covariance along a first axis, drawn toward the identity so that unseen directions keep their width."""
    deviations = np.moveaxis(draws - draws.mean(axis=0), 0, -1)
    return (deviations @ deviations.mT + _PRIOR_DRAWS * np.eye(draws.shape[-1])) / (len(draws) + _PRIOR_DRAWS)
