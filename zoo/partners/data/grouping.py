"""Who are partners, by when they reach the till (section 4.1). Purchases are compared only with near ones."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.tables.times import DAY

_MOST_NEAR = 100_000_000


class Rule(NamedTuple):
    within: float  # seconds
    apart: float
    least_together: int
    most_apart: int


def runs(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of these lengths laid end to end, each entry's run and its place in it."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def _often_together(member: np.ndarray, seconds: np.ndarray, rule: Rule) -> np.ndarray:
    """(pair, 2). In order of time, a purchase meets only those just after it."""
    order = np.argsort(seconds, kind="stable")
    people = member.max() + 1
    member = member[order]
    seconds = seconds[order]
    reach = np.minimum(seconds + rule.within, (seconds // DAY + 1) * DAY - 1)
    near = np.searchsorted(seconds, reach, side="right") - np.arange(len(seconds)) - 1
    if near.sum() > _MOST_NEAR:
        problem = f"{near.sum():,} pairs of purchases are within {rule.within / 60:g} minutes, which says little of who"
        raise InputError(f"{problem} came together. Lower within_minutes=, or take one site's log at a time.")
    met = []
    for day in np.split(np.arange(len(seconds)), np.flatnonzero(np.diff(seconds // DAY)) + 1):
        first, later = runs(near[day])
        one = member[day[first]]
        other = member[day[first] + later + 1]
        met.append(pd.unique((np.minimum(one, other) * people + np.maximum(one, other))[one != other]))
    pairs, days = np.unique(np.concatenate(met), return_counts=True)
    return np.stack(np.divmod(pairs[days >= rule.least_together], people), axis=1)


def _days_apart(member: np.ndarray, seconds: np.ndarray, pairs: np.ndarray, rule: Rule) -> np.ndarray:
    """For each pair, the days on which both bought and never within `apart` of each other."""
    span = (seconds.max() // DAY + 1) * DAY
    counts = np.bincount(member)
    stamps = np.sort(member * span + seconds)
    rarer, other = np.take_along_axis(pairs, np.argsort(counts[pairs], axis=1), axis=1).T
    pair, nth = runs(counts[rarer])
    wanted = other[pair] * span + stamps[(np.cumsum(counts) - counts)[rarer][pair] + nth] % span
    nearest = stamps[np.clip(np.searchsorted(stamps, wanted) - [[1], [0]], 0, len(stamps) - 1)]
    gaps = np.where(nearest // DAY == wanted // DAY, np.abs(nearest - wanted), np.inf).min(axis=0)
    least = pd.Series(gaps).groupby([pair, wanted // DAY]).min()
    return np.bincount(least.index.get_level_values(0)[(least > rule.apart) & (least < np.inf)], minlength=len(pairs))


def partners_in(member: np.ndarray, seconds: np.ndarray, rule: Rule) -> tuple[np.ndarray, int]:
    """The partners, (pair, 2), and how many more pairs were often together but also apart.

    `seconds` are counted from a midnight before the first purchase.
    """
    pairs = _often_together(member, seconds, rule)
    kept = _days_apart(member, seconds, pairs, rule) <= rule.most_apart if len(pairs) else np.zeros(0, dtype=bool)
    return pairs[kept], int(np.sum(~kept))
