"""Simulated choices in which some term does nothing: python -m benchmarks.nulls.logit nulls

The shocks are normal and two alternatives share one, where the model has independent Gumbel shocks.
"""

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.nulls.replications import SAMPLES, Case, replicate
from benchmarks.results import Tables, run
from zoo import logit
from zoo.logit.data.checked import Data

_SHAPE = 100, 10, 3  # households, occasions and brands


def _panel(seed: int, spread: float, effect: float) -> Data:
    """Tastes are skewed. A badge goes with a low price, and the first brand has it most often."""
    rng = np.random.default_rng(seed)
    households, _, brands = _SHAPE
    has_badge = rng.random(_SHAPE) < [0.5, 0.2, 0.2]
    price = rng.uniform(1, 2, _SHAPE) - 0.2 * has_badge
    liking = [0.5, 0, -0.3] + spread * (rng.exponential(size=(households, 1, brands)) - 1)
    sensitivity = 2 + spread * rng.uniform(-1.5, 1.5, (households, 1, 1))
    shock = rng.normal(size=_SHAPE) + 0.7 * rng.normal(size=(*_SHAPE[:2], 1)) * [0, 1, 1]
    worth = liking - sensitivity * price + effect * has_badge + shock
    table = pd.DataFrame(np.indices(_SHAPE).reshape(3, -1).T, columns=["household", "occasion", "alternative"])
    table = table.assign(
        price=price.ravel(), badge=has_badge.ravel(), age=rng.uniform(2, 8, households)[table["household"]]
    )
    table["chosen"] = (worth == worth.max(axis=-1, keepdims=True)).ravel()
    return logit.read(table, "C(alternative) + price + badge", demographics="age")


def unlike(seed: int) -> Data:
    return _panel(seed, 1.0, 0.0)


def alike(seed: int) -> Data:
    """Here the badge is worth 0.2 of the price."""
    return _panel(seed, 0.0, 0.4)


def _worth(fit: xr.DataTree) -> xr.DataArray:
    return logit.willingness_to_pay(fit)["median"].sel(term="badge")


CASES = [
    Case("a badge that nobody cares about: its coefficient", unlike, "badge"),
    Case("the same: the median willingness to pay", unlike, _worth),
    Case(
        "households all alike: what age adds to a badge", alike, lambda fit: fit["posterior"]["taste_slope"][..., 0, -1]
    ),
    Case("the same: a badge's worth, less its true 0.2", alike, lambda fit: _worth(fit) - 0.2),
    Case("the same: a badge's coefficient", alike, "badge", is_real=True),
]


def nulls(samples: int = SAMPLES) -> Tables:
    """One short chain each."""
    yield "nulls_logit", replicate("logit", CASES, samples, chains=1, draws=300)


if __name__ == "__main__":
    run(nulls)
