"""How far a quantity moves as the prior or the likelihood is raised to a power near 1 (Kallioinen et al. 2024).

The likelihood that counts is that of the top level, with the households integrated out. A likelihood given the
households' own parameters swings too much from draw to draw to tell anything. So it is taken as the posterior over
the prior, with the quantity's own marginal density standing in for the posterior: exact if that is normal.
"""

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import softmax

CONFLICT = "prior and data conflict"
WEAK = "weak likelihood"
UNCLEAR = "too few draws to tell"
_POWERS, _THRESHOLD = (0.99, 1.01), 0.05  # ArviZ's
_SHUFFLES = 12


def _response(draws: np.ndarray, log_density: np.ndarray) -> float:
    lower, upper = (softmax((power - 1) * log_density)[None] for power in _POWERS)
    return float(array_stats.power_scale_sense(draws[None], lower, upper, *_POWERS))


def _log_marginal(draws: np.ndarray) -> np.ndarray:
    """From the spacing of neighbouring draws, which needs no bandwidth and respects a bound."""
    order = np.argsort(draws)
    reach = int(np.sqrt(len(draws)) / 2) + 1
    log_densities = np.empty(len(draws))
    below, above = (np.clip(np.arange(len(draws)) + step, 0, len(draws) - 1) for step in (-reach, reach))
    with np.errstate(divide="ignore"):
        log_densities[order] = np.log((above - below) / (draws[order[above]] - draws[order[below]]))
    return log_densities


def power_scaling(draws: np.ndarray, log_prior: np.ndarray) -> tuple[float, float, str]:
    """The sensitivity to the prior and to the likelihood, and what they mean. Both arrays are flat."""
    log_prior = log_prior[np.isfinite(draws)]
    draws = draws[np.isfinite(draws)]
    if not len(draws) or not np.ptp(draws):
        return np.nan, np.nan, ""
    marginal = _log_marginal(draws)
    prior = _response(draws, log_prior)
    likelihood = _response(draws, (marginal if np.isfinite(marginal).all() else 0) - log_prior)  # a count has ties
    if prior < _THRESHOLD:
        return prior, likelihood, ""
    # Many other parameters' priors add noise. It shows when the draws are paired with the wrong ones.
    gaps = np.linspace(0, len(draws), _SHUFFLES + 2).astype(int)[1:-1]
    noise = np.sqrt(np.mean([_response(draws, np.roll(log_prior, gap)) ** 2 for gap in gaps]))
    return prior, likelihood, UNCLEAR if prior < 3 * noise else CONFLICT if likelihood >= _THRESHOLD else WEAK
