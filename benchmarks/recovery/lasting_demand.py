"""Instrumented intervals when costs and demand both persist: python -m benchmarks.recovery.lasting_demand coverage

In each of 104 simulated weeks, 300 shoppers buy by a logit. Cost and demand each keep 0.8 of the last week's value, and
the seller prices both, with an error that does not last.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

import zoo
from benchmarks import fits
from benchmarks.results import Tables, run

_WEEKS = 104
_SHOPPERS = 300
_SLOPE = -0.5
_PERSISTENCE = 0.8
_PRIORS = {"the default": {}, "markets held independent": {"price_persistence": 0.0, "market_persistence": 0.0}}


def _weeks(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    series = lfilter([np.sqrt(1 - _PERSISTENCE**2)], [1, -_PERSISTENCE], rng.normal(size=(2, 2 * _WEEKS)))
    cost, demand = series[:, _WEEKS:]
    price = cost + 0.5 * demand + 0.5 * rng.normal(size=_WEEKS)
    sales = rng.binomial(_SHOPPERS, expit(-1 + _SLOPE * price + 0.4 * demand))
    return pd.DataFrame({"price": price, "cost": cost, "sales": sales})


def _model(weeks: pd.DataFrame) -> Callable[..., None]:
    equations = zoo.PriceEquations(weeks[["price"]], weeks[["cost"]], markets=weeks.index)
    defaults = {"constant": dist.Normal(0, 3), "slope": dist.Normal(0, 2)} | equations.default_priors

    def model(data: pd.DataFrame, priors: Any = None) -> None:
        priors = zoo.Priors(defaults, priors)
        shock = zoo.control_function(equations, priors, information=0.2 * _SHOPPERS)[:, 0]
        utility = priors.sample("constant") + priors.sample("slope") * data["price"].to_numpy() + shock
        numpyro.sample("sales", dist.Binomial(_SHOPPERS, logits=utility), obs=data["sales"].to_numpy())

    return model


def coverage(samples: int = 40) -> Tables:
    """Of the price's slope, by one short chain each."""
    rows = []
    for name, priors in _PRIORS.items():
        intervals = []
        for seed in range(samples):
            weeks = _weeks(seed)
            with warnings.catch_warnings(action="ignore", category=zoo.FitWarning):
                short = {"chains": 1, "warmup": 200, "draws": 300, "max_tree_depth": 7, "sampler": "nuts"}
                fit = zoo.fit(_model(weeks), weeks, priors=priors, seed=seed, progress=False, **short)
            intervals.append(np.quantile(fit["posterior"]["slope"], [0.05, 0.95]))
        low, high = np.transpose(intervals)
        covered = fits.count((low <= _SLOPE) & (high >= _SLOPE))
        rows.append({"Fit": name, "Mean width of the 90% interval": np.mean(high - low), "It holds the truth": covered})
    yield "lasting_demand", rows


if __name__ == "__main__":
    run(coverage)
