"""Audience where there is nothing to find, on simulated viewing: python -m benchmarks.nulls.audience nulls

One kind of panel has strong tastes and no persistence. The other has persistence, and shows that all lie at one point.
So each is a null case for one claim and a real case for the other. Neither comes from the fitted model: shows belong to
genres, a viewer is loyal to one channel, and everything else on television is a single channel.
"""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.nulls.replications import SAMPLES, Case, replicate
from benchmarks.results import Tables, run
from zoo import audience
from zoo.audience.checking.effects import MAP
from zoo.audience.data.reading import Data

VIEWERS = 100
PERIODS = [f"{hour}:{minute:02}" for hour in (20, 21) for minute in (0, 15, 30, 45)]
# (day, channel, period): the number of the show that airs.
SHOWS = np.array(
    [[[0, 0, 1, 1, 2, 2, 2, 2], [3, 3, 3, 3, 4, 4, 5, 5]], [[6, 6, 6, 6, 7, 7, 8, 8], [9, 9, 10, 10, 11, 11, 11, 11]]]
)
OPTIONS = np.array(["North", "South", "other", "off"])


def viewing(seed: int, tastes: float, persistence: float, favourites: float = 0.0) -> Data:
    """`tastes` scales the likings for genres and a channel, and for off in an hour and on an evening.

    A viewer is a fan of each show with probability 0.3, which adds `favourites` to its utility.
    """
    rng = np.random.default_rng(seed)
    days, channels, periods = SHOWS.shape
    genre = rng.permutation(SHOWS.max() + 1) % 3
    appeal = rng.normal(0.5, 0.4, len(genre))
    for_shows = appeal + 1.5 * tastes * rng.normal(size=(VIEWERS, 3))[:, genre]
    loyalty = 2 * tastes * np.eye(channels)[rng.integers(channels, size=VIEWERS)]
    for_other, for_off = rng.normal(size=(2, VIEWERS))
    routine = tastes * rng.normal(size=(VIEWERS, 2))
    evening = tastes * rng.normal(size=(VIEWERS, days))
    for_shows += favourites * (np.random.default_rng([seed, 1]).random(for_shows.shape) < 0.3)

    chosen = np.zeros((VIEWERS, days, periods), dtype=int)
    for day, period in np.ndindex(days, periods):
        off = 0.5 + for_off + routine[:, period // 4] + evening[:, day]
        utility = np.c_[for_shows[:, SHOWS[day, :, period]] + loyalty, for_other, off]
        if period:
            utility[np.arange(VIEWERS), chosen[:, day, period - 1]] += persistence
        chosen[:, day, period] = np.argmax(utility + rng.gumbel(size=utility.shape), axis=1)

    rows = pd.MultiIndex.from_product([range(VIEWERS), range(days), PERIODS], names=["viewer", "day", "period"])
    cells = pd.MultiIndex.from_product([range(days), OPTIONS[:channels], PERIODS], names=["day", "channel", "period"])
    schedule = cells.to_frame(index=False).assign(show=SHOWS.ravel())
    return audience.read(rows.to_frame(index=False).assign(channel=OPTIONS[chosen.ravel()]), schedule=schedule)


STRONG_TASTES = partial(viewing, tastes=1, persistence=0)
FANS = partial(viewing, tastes=0, persistence=0, favourites=2.5)
ONE_POINT = partial(viewing, tastes=0, persistence=1.5)
KINDS = "staying for a new show", "staying within a show", "staying on other", "staying off"
CASES = [
    *(Case(f"strong tastes and no persistence: {kind}", STRONG_TASTES, kind) for kind in KINDS),
    *(Case(f"fans of single shows and no persistence: {kind}", FANS, kind) for kind in KINDS[:2]),
    Case("shows all at one point: the map", ONE_POINT, MAP),
    *(Case(f"persistence of 1.5: {kind}", ONE_POINT, kind, is_real=True) for kind in KINDS),
    Case("three genres: the map", STRONG_TASTES, MAP, is_real=True),
]


def nulls(samples: int = SAMPLES) -> Tables:
    """The default model by one short chain. The normal approximation overstates weak scales, so it will not do."""
    yield "nulls_audience", replicate("audience", CASES, samples, chains=1, draws=160, warmup=60)


if __name__ == "__main__":
    run(nulls)
