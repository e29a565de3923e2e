"""A plain regression for each category, which is what an analyst would try before a model of utility.

Buying is a logistic regression and volume a Poisson one. Both have an effect for each household, the log price index,
the promotions, the log size of the basket, and the log of the time since the last purchase. The households' effects
have a ridge penalty, and the one that scores best on the held-out trips is taken, which favours the regression.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from zoo.baskets.data import Data

_PENALTIES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)


def _design(data: Data, category: int) -> sparse.csr_array:
    goods, own = data.catalogue, data.catalogue.category == category
    times = pd.Series(np.where(data.volume[:, category] > 0, data.weeks, np.nan))
    since = np.log(data.weeks - times.groupby(data.household).shift().groupby(data.household).ffill())
    promoted = np.average(data.promotion[:, :, own], axis=-1, weights=goods.price_weight[own])
    columns = [np.ones(len(since)), goods.price_changes(data.price)[1][:, category], since.fillna(0), since.isna()]
    homes = sparse.eye_array(len(data.households), format="csr")[data.household]
    return sparse.hstack([homes, np.column_stack([*columns, promoted, data.covariates.values])], format="csr")


def _fitted(design: sparse.csr_array, outcome: np.ndarray, penalties: np.ndarray, mean: Callable) -> np.ndarray:
    """The coefficients, by Newton's method."""
    coefficients = np.zeros(design.shape[1])
    for _ in range(50):
        expected = mean(design @ coefficients)
        variance = expected * (1 - expected) if mean is expit else expected
        curvature = (design.T @ design.multiply(variance[:, None])).toarray() + np.diag(penalties)
        step = np.linalg.solve(curvature, design.T @ (outcome - expected) - penalties * coefficients)
        coefficients += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-8:
            return coefficients
    raise RuntimeError("The regression did not converge.")


def predictions(data: Data, earlier: Data) -> tuple[np.ndarray, np.ndarray]:
    """The chance of buying and the expected volume, as (trip, category), on the trips of `data` after `earlier`."""
    is_fitted = np.arange(len(data.time)) - data.starts[data.household] < np.diff(earlier.starts)[data.household]
    chances, volumes = [], []
    for category, volume in enumerate(data.volume.T):
        design = _design(data, category)
        is_household = np.arange(design.shape[1]) < len(data.households)
        (chance, expected), bought = (
            (
                [
                    mean(
                        design[~is_fitted]
                        @ _fitted(design[is_fitted], outcome[is_fitted], each * is_household + 1e-6, mean)
                    )
                    for each in _PENALTIES
                ]
                for outcome, mean in ((volume > 0, expit), (volume, np.exp))
            ),
            volume[~is_fitted] > 0,
        )
        chances.append(max(chance, key=lambda each: np.log(np.where(bought, each, 1 - each)).sum()))
        volumes.append(min(expected, key=lambda each: np.sum((each - volume[~is_fitted]) ** 2)))
    return np.transpose(chances), np.transpose(volumes)
