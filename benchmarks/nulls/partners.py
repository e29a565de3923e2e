"""Simulated pairs who buy together without moving each other: python -m benchmarks.nulls.partners nulls

No case has the fitted model's shocks. In the last, partners do move each other.
"""

import numpy as np
import pandas as pd

from benchmarks.nulls.replications import SAMPLES, Case, replicate
from benchmarks.results import Tables, run
from zoo import partners
from zoo.partners.data.checked import Data

_PAIRS = 16
_DAYS = 420
_SHAPE = _PAIRS, 2, _DAYS


def _alike(rng: np.random.Generator, correlation: float) -> np.ndarray:
    """A standard normal trait of each member."""
    shared = rng.normal(size=(_PAIRS, 1, 1))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.normal(size=(_PAIRS, 2, 1))


def _coupons(rng: np.random.Generator, members: int, days: int = 1) -> np.ndarray:
    """Each is good for so many days, and is given to a pair (1) or to each of its members (2)."""
    return np.broadcast_to((rng.random((_PAIRS, members, _DAYS // days)) < 0.3).repeat(days, axis=2), _SHAPE)


def _panel(
    rng: np.random.Generator, cause: np.ndarray, coupon: np.ndarray, habit: float = 0.0, effect: float = 0.0
) -> Data:
    """A pair buys together if both would like that, and otherwise each decides alone."""
    value = -1.7 + 0.7 * _alike(rng, 0.5) + 1.5 * coupon + cause + rng.logistic(size=_SHAPE)
    bought = np.zeros(_SHAPE, dtype=int)
    for day in range(_DAYS):
        alone = value[..., day] + habit * bought[..., day - 1]
        bought[..., day] = (alone > 0) | (alone + effect > 0).all(axis=1, keepdims=True)
    pair, seat, day = np.indices(_SHAPE).reshape(3, -1)
    table = pd.DataFrame({"group": pair, "member": 2 * pair + seat, "occasion": day, "purchased": bought.ravel()})
    return partners.read(table.assign(coupon=coupon.ravel()), utility="coupon")


def group_shock(seed: int) -> Data:
    """Bad weather, a skewed shock that some pairs mind more than others. No covariate is a member's own."""
    rng = np.random.default_rng(seed)
    weather = rng.uniform(0.5, 1.5, (_PAIRS, 1, 1)) * (1 - rng.exponential(size=(_PAIRS, 1, _DAYS)))
    return _panel(rng, weather, _coupons(rng, 1))


def weekly_shock(seed: int) -> Data:
    """A pair's shock lasts a week, and so does a member's coupon. Members also have a habit."""
    rng = np.random.default_rng(seed)
    shock = rng.normal(size=(_PAIRS, 1, _DAYS // 7)).repeat(7, axis=2)
    return _panel(rng, shock, _coupons(rng, 2, days=7), habit=0.7)


def holidays(seed: int) -> Data:
    """One day in ten adds 2 to everyone's log odds. No covariate is a member's own."""
    rng = np.random.default_rng(seed)
    return _panel(rng, 2.0 * (rng.random(_DAYS) < 0.1), _coupons(rng, 1))


def like_tastes(seed: int) -> Data:
    """Partners are alike in their liking for each day of the week, and in their response to a coupon."""
    rng = np.random.default_rng(seed)
    routine = np.tile(np.dstack([0.7 * _alike(rng, 0.8) for _ in range(7)]), _DAYS // 7)
    coupon = _coupons(rng, 2)
    return _panel(rng, routine + 0.4 * _alike(rng, 0.8) * coupon, coupon)


def busy_weeks(seed: int) -> Data:
    """Demand moves from week to week for everyone. The coupon is everyone's too, and does nothing."""
    rng = np.random.default_rng(seed)
    demand = 0.5 * rng.normal(size=_DAYS // 7).repeat(7)
    coupon = np.broadcast_to((rng.random(_DAYS // 7) < 0.3).repeat(7), _SHAPE)
    return _panel(rng, demand - 1.5 * coupon, coupon)


def influence(seed: int) -> Data:
    """An effect of 1, beside a pair's shock and a habit. Members have coupons of their own."""
    rng = np.random.default_rng(seed)
    return _panel(rng, rng.uniform(-1.2, 1.2, (_PAIRS, 1, _DAYS)), _coupons(rng, 2), habit=0.5, effect=1.0)


CASES = [
    Case("a skewed shock for each pair", group_shock, "partner effect"),
    Case("a shock that lasts a week, and a habit", weekly_shock, "partner effect"),
    Case("holidays for all pairs", holidays, "partner effect"),
    Case("like tastes and routines", like_tastes, "partner effect"),
    Case("weeks of high demand", busy_weeks, "partner effect"),
    Case("the same: a coupon that does nothing", busy_weeks, lambda fit: fit["posterior"]["utility_mean"][..., 0]),
    Case("an effect of 1, a shock and a habit", influence, "partner effect", is_real=True),
]


def nulls(samples: int = SAMPLES) -> Tables:
    """One short chain each, since the normal approximation is too narrow where a shock and an effect trade off."""
    yield "nulls_partners", replicate("partners", CASES, samples, chains=1, draws=200)


if __name__ == "__main__":
    run(nulls)
