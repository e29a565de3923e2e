"""Households with normal levels, seen through normal noise. With the scale fixed, the posterior is known."""

import numpy as np
import numpyro.distributions as dist

import zoo

_rng = np.random.default_rng(0)
HOME = np.repeat(np.arange(41), _rng.integers(1, 9, 41))
DATA = {"home": HOME, "y": _rng.normal(_rng.normal([1, -1], 0.7, (41, 2))[HOME])}


def one_household(own, rows):
    return -0.5 * (rows["real"][:, None] * (rows["y"] - own["level"]) ** 2).sum()


def model(data, priors=None, correlated=False):
    defaults = {"level_mean": dist.Normal(0, 5), "level_scale": dist.HalfNormal(1), "correlation": dist.LKJ(2, 2.0)}
    zoo.hierarchy(
        {"level": zoo.Block({"kind": ["a", "b"]})},
        one_household,
        zoo.padded_batches(data["home"], y=data["y"]),
        households=np.unique(data["home"]),
        priors=zoo.Priors(defaults, priors),
        correlated=correlated,
    )


def exact(scale):
    """The means and SDs of the population's mean and then of each household's level, (1 + household, kind)."""
    precision = np.diag(np.r_[41 / scale**2 + 1 / 25, np.bincount(HOME) + scale**-2])
    precision[0, 1:] = precision[1:, 0] = -(scale**-2)
    covariance, totals = np.linalg.inv(precision), np.array([np.r_[0, np.bincount(HOME, y)] for y in DATA["y"].T])
    return covariance @ totals.T, np.sqrt(np.diag(covariance))[:, None]
