"""A fit under other priors, by Pareto-smoothed importance sampling of its draws.

Only the top-level priors differ, so the weights are their ratio, and the households and the likelihood cancel.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import softmax

from zoo.backend.declarations import Declarations
from zoo.results.posterior import SAMPLE, posterior_of, with_posterior

_LEAST_SHARE = 0.1  # of the draws that the weights must leave in effect
_ANY_SCALE = np.array([[0.0], [np.inf], [0.0]])  # the limits of a scale whose prior is a matrix's


class Weights(NamedTuple):
    shares: np.ndarray  # of the draws of all chains
    pareto_k: float
    kept: float  # the effective share of the draws

    @property
    def reliable(self) -> bool:
        return self.pareto_k <= pareto_limit(len(self.shares)) and self.kept >= _LEAST_SHARE


def pareto_limit(draws: int) -> float:
    return min(0.7, 1 - 1 / np.log10(draws))


def reaches(fitted: Declarations, other: Declarations) -> bool:
    """Whether the fit's priors allow all that the other's do. Pareto k cannot see what the draws never could."""
    old = fitted.limits
    new = other.limits
    for site in old.keys() | new.keys():
        (low, high, standardised), (new_low, new_high, also) = (specs.get(site, _ANY_SCALE) for specs in (old, new))
        has_no_unit = np.isinf(high) & (np.isinf(low) | ((low == 0) & site.endswith("_scale")))
        within = (low <= new_low) & (new_high <= high) & ((standardised == also) | has_no_unit)
        if not np.all(within & ((low == high) == (new_low == new_high))):
            return False
    return True


def smoothed(log_ratio: np.ndarray) -> Weights:
    log_ratio = np.ravel(log_ratio)
    if not np.isfinite(log_ratio.max()) or len(log_ratio) < 25:  # a tail is fitted to a fifth, and needs five
        return Weights(np.zeros(len(log_ratio)), np.inf, 0.0)
    shape = 0.0
    if log_ratio.max() - np.sort(log_ratio)[-len(log_ratio) // 5 - 1] > 1e-3:  # equal weights have no tail to fit
        with np.errstate(all="ignore"):  # a failed fit gives NaN, which is not reliable
            try:
                log_ratio, shape = array_stats.psislw(-log_ratio)
            except ValueError:
                shape = np.inf
    shares = softmax(log_ratio)
    return Weights(shares, float(shape), float(1 / (shares @ shares) / len(shares)))


def resampled(fit: xr.DataTree, shares: np.ndarray) -> xr.DataTree:
    """Evenly along the draws, and in their order, so that little noise is added and thinning still works."""
    chosen = np.searchsorted(np.cumsum(shares), (np.arange(len(shares)) + 0.5) / len(shares))

    def pick(site: xr.DataArray) -> xr.DataArray:
        return site.copy(data=site.values.reshape(len(shares), -1)[chosen].reshape(site.shape))

    posterior = posterior_of(fit).transpose(*SAMPLE, ...)
    return with_posterior(fit, posterior.assign({name: pick(site) for name, site in posterior.items()}))
