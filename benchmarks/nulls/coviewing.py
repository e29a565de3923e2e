"""Families who gain nothing from watching together, and some who do: python -m benchmarks.nulls.coviewing nulls

The families choose by random utility, in code that shares nothing with the model. Each panel has 20 couples and two
genres, on 20 evenings of 12 half hours. The table says when each occasion was, and nothing of the shared cause.

The model has no option set. Its chains are short, for the normal approximation is too narrow where a shared cause and
the interaction trade off.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.nulls.replications import SAMPLES, Case, replicate
from benchmarks.results import Tables, run
from zoo import coviewing
from zoo.coviewing.checking.shared_causes import EFFECT
from zoo.coviewing.data.reading import Data

HOMES = 20
DAYS = 20
SLOTS = 12
MEMBERS = ["ann", "bo"]
GENRES = np.array(["news", "talk"])
SHAPE = DAYS, SLOTS, HOMES, len(MEMBERS), len(GENRES)
Cause = Callable[[np.random.Generator], np.ndarray]  # what it adds to each utility, which broadcasts to SHAPE


def nothing(rng: np.random.Generator) -> np.ndarray:
    return np.zeros(SHAPE)


def evening_shock(rng: np.random.Generator) -> np.ndarray:
    return rng.normal(0, 1.2, (DAYS, 1, HOMES, 1, 1))


def like_routines(rng: np.random.Generator) -> np.ndarray:
    """Each home has its own hour for television, which its members keep to within about half an hour."""
    peak = rng.uniform(0, SLOTS, (HOMES, 1, 1)) + rng.normal(0, 0.7, (HOMES, len(MEMBERS), 1))
    return 3.5 * np.exp(-(((np.arange(SLOTS)[:, None, None, None] - peak) / 1.5) ** 2) / 2) - 1.5


def unrecorded_absence(rng: np.random.Generator) -> np.ndarray:
    """Members come and go about every two hours, more often together than not, and homes differ in how much."""
    share_in = rng.uniform(0.25, 0.75, (HOMES, 1))
    at_home = np.empty(SHAPE[:-1], dtype=bool)
    for day, slot in np.ndindex(DAYS, SLOTS):
        together, shared, moves = rng.random((3, HOMES, 1))
        drawn = np.where(together < 0.7, shared, rng.random((HOMES, len(MEMBERS)))) < share_in
        at_home[day, slot] = np.where((moves < 0.25) | (slot == 0), drawn, at_home[day, slot - 1])
    return np.where(at_home, 1.3, -np.inf)[..., None]


def big_shows(rng: np.random.Generator) -> np.ndarray:
    """One hour in eight, a show of one genre draws every home."""
    is_big = rng.random((DAYS, SLOTS // 2, 1, 1, len(GENRES))) < 1 / 16
    return 2.5 * is_big.repeat(2, axis=1)


def viewing(cause: Cause, interaction: float, seed: int) -> Data:
    """Each occasion, a home takes the best of "off" and of every audience and genre, with Gumbel errors."""
    rng = np.random.default_rng(seed)
    seats = np.array(list(itertools.product([False, True], repeat=len(MEMBERS)))[1:])
    choices = [seat[:, None] & (genre == GENRES) for genre in GENRES for seat in seats]
    choices = np.array([np.zeros_like(choices[0]), *choices])  # (choice, member, genre)
    liking = rng.normal(-3.0, 0.6, SHAPE[2:]) + rng.normal(0, 0.4, (HOMES, 1, 1)) + cause(rng)
    liking = np.broadcast_to(liking, SHAPE)
    habit = rng.normal(1.0, 0.3, SHAPE[2:])
    last = np.zeros(SHAPE[2:], dtype=bool)
    watched = np.zeros(SHAPE, dtype=bool)
    for day, slot in np.ndindex(DAYS, SLOTS):
        is_watching = watched[day, slot - 1] & (slot > 0)
        pleasure = liking[day, slot] + habit * last + 1.0 * is_watching
        utility = np.where(choices, pleasure[:, None], 0).sum(axis=(2, 3)) + interaction * choices.all(1).any(1)
        watched[day, slot] = choices[(utility + rng.gumbel(size=utility.shape)).argmax(axis=1)]
        last = np.where(watched[day, slot].any(axis=-1, keepdims=True), watched[day, slot], last)
    day, slot, home = np.indices(SHAPE[:3]).reshape(3, -1)
    shown = watched.any(axis=3).reshape(-1, len(GENRES))
    table = pd.DataFrame(watched.any(axis=4).reshape(-1, len(MEMBERS)).astype(int), columns=MEMBERS)
    table["household"] = home
    table["occasion"] = pd.Timestamp("2024-03-04 17:00") + pd.to_timedelta(48 * day + slot, "h") / 2
    table["genre"] = np.where(shown.any(axis=1), GENRES[shown.argmax(axis=1)], None)
    table.attrs["origin"] = f"simulated viewing (seed {seed})"
    return coviewing.read(table, MEMBERS)


CASES = [
    Case("a shock for the evening", partial(viewing, evening_shock, 0.0), EFFECT),
    Case("like routines", partial(viewing, like_routines, 0.0), EFFECT),
    Case("who is at home is not recorded", partial(viewing, unrecorded_absence, 0.0), EFFECT),
    Case("no shared cause", partial(viewing, nothing, 0.0), EFFECT),
    Case("an interaction of 1.5, and a shock for the evening", partial(viewing, evening_shock, 1.5), EFFECT, True),
]
CHAINS = {"chains": 2, "warmup": 80, "draws": 200, "target_accept": 0.85}


def nulls(samples: int = SAMPLES) -> Tables:
    """Causes that a family shares, none at all, and a real interaction."""
    yield "nulls_coviewing", replicate("coviewing", CASES, samples, **CHAINS)


def shows(samples: int = SAMPLES) -> Tables:
    """A cause that all homes share, and that favours one genre."""
    case = Case("big shows that draw every home", partial(viewing, big_shows, 0.0), EFFECT)
    yield "nulls_coviewing", replicate("coviewing", [case], samples, **CHAINS)


if __name__ == "__main__":
    run(nulls, shows)
