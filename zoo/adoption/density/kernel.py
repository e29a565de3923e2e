"""The paper's first step (footnote 7): a Gaussian kernel regression of "nobody adopts" on the covariates."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from zoo.adoption.data.checked import Data
from zoo.errors import InputError

MOST_HOUSEHOLDS = 50_000  # the work grows with their square
_BANDWIDTHS = np.geomspace(0.05, 2.0, 13)
_PAIRS_AT_ONCE = 4_000_000


def _covariates(data: Data) -> np.ndarray:
    blocks = [data.matrix(role)[..., 1:] for role in ("utility", "effect") if role in data.designs]
    return np.hstack([block.reshape(len(block), -1) for block in blocks])


def _squared_distances(fitted: Data, rows: Data) -> Iterator[tuple[int, np.ndarray]]:
    if len(fitted.households) > MOST_HOUSEHOLDS:
        raise InputError(f'selection="kernel" takes at most {MOST_HOUSEHOLDS:,} households. Use "estimated".')
    known = _covariates(fitted)
    wanted = _covariates(rows)
    varies = np.ptp(known, axis=0) > 0  # a role's dummy is constant in each member's column
    unit = known[:, varies].std(axis=0) * np.sqrt(varies.sum())
    step = max(1, _PAIRS_AT_ONCE // len(known))
    for start in range(0, len(wanted), step):
        yield start, cdist(wanted[start : start + step, varies] / unit, known[:, varies] / unit, "sqeuclidean")


def _average(distances: np.ndarray, bandwidth: float, weights: np.ndarray, none_adopt: np.ndarray) -> np.ndarray:
    kernel = np.exp((distances.min(axis=1, keepdims=True) - distances) / (2 * bandwidth**2))
    return (kernel @ (weights * none_adopt).T) / (kernel @ weights.T)


def cross_validated_bandwidth(data: Data) -> float:
    """The bandwidth that best predicts each household from all the others."""
    none_adopt = np.asarray(data.adopters == 0)
    errors = np.zeros(len(_BANDWIDTHS))
    for start, distances in _squared_distances(data, data):
        own = np.arange(start, start + len(distances))
        distances[own - start, own] = np.inf
        for place, bandwidth in enumerate(_BANDWIDTHS):
            misses = _average(distances, bandwidth, data.weight, none_adopt) - none_adopt[own]
            errors[place] += data.weight[own] @ misses**2
    return float(_BANDWIDTHS[errors.argmin()])


def share_with_no_adopter(fitted: Data, rows: Data, bandwidth: float, weights: np.ndarray | None = None) -> np.ndarray:
    """The estimate at each of `rows`. `weights` may have a first axis of resamples, and then so has the result."""
    weights = fitted.weight if weights is None else weights
    none_adopt = np.asarray(fitted.adopters == 0)
    blocks = [_average(distances, bandwidth, weights, none_adopt) for _, distances in _squared_distances(fitted, rows)]
    return np.concatenate(blocks).T
