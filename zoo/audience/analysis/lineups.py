"""One channel's line-ups: the rules that they keep, and the moves between them.

A line-up is (day, position): the airing in each, or -1 where the channel is dark. Its airtime never changes.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from zoo.audience.data.grid import Grid
from zoo.errors import InputError, check_whole, choose_from, listing
from zoo.tables import find_labels

_MOST_DEAD_ENDS = 20_000


def position_of(label: object, known: np.ndarray, what: str) -> int:
    if (position := int(find_labels(np.array([label], dtype=object), known)[0])) < 0:
        raise InputError(f"There is no {what} {str(label)!r}. {choose_from(label, known)}")
    return position


def _starts(lineup: np.ndarray) -> np.ndarray:
    return (np.diff(lineup, prepend=-1) != 0) & (lineup >= 0)


def _listed(given: Any) -> list:
    return [given] if np.isscalar(given) else list(given)


class Rules(NamedTuple):
    permitted: np.ndarray  # (airing, day, position): may it start there?
    home: np.ndarray  # the same shape: where it starts now
    most_moved: float
    restricted: np.ndarray  # the show of each airing that has a rule, or ""

    @classmethod
    def of(
        cls,
        grid: Grid,
        pinned: Sequence = (),
        days: Mapping[Any, Sequence] | None = None,
        starts: Mapping[Any, Sequence] | None = None,
        most_moved: int | None = None,
    ) -> "Rules":
        def airings(show: object) -> np.ndarray:
            return grid.aired == position_of(show, grid.shows, "show")

        check_whole("most_moved", most_moved or 0, 0)
        first = np.where(_starts(grid.airing.swapaxes(1, 2)).swapaxes(1, 2), grid.airing, -1)
        home = (first == np.arange(len(grid.aired))[:, None, None, None]).any(axis=-1)
        permitted = np.ones_like(home)
        for show in _listed(pinned):
            permitted[airings(show)] &= home[airings(show)]
        for show, chosen in (days or {}).items():
            allowed = [position_of(day, grid.days, "day") for day in _listed(chosen)]
            permitted[airings(show)] &= np.isin(np.arange(len(grid.days)), allowed)[:, None]
        for show, chosen in (starts or {}).items():
            allowed = [position_of(period, grid.periods, "period") for period in _listed(chosen)]
            permitted[airings(show)] &= np.isin(grid.period, allowed)
        restricted = np.where(permitted.all(axis=(1, 2)), "", grid.shows[grid.aired].astype(str))
        return cls(permitted, home, np.inf if most_moved is None else most_moved, restricted)

    def allow(self, lineup: np.ndarray) -> bool:
        day, position = np.nonzero(_starts(lineup))
        places = lineup[day, position], day, position
        return bool(self.permitted[places].all() and np.sum(~self.home[places]) <= self.most_moved)

    def places(self, lineup: np.ndarray) -> list[tuple[int, int, slice]]:
        """Each airing, with every day and span that it may take."""
        return [
            (airing, day, slice(start, start + length))
            for airing, length in zip(*np.unique(lineup[lineup >= 0], return_counts=True), strict=True)
            for day, start in np.argwhere(self.permitted[airing])
            if np.sum(lineup[day, start : start + length] >= 0) == length
        ]

    def nearest(self, lineup: np.ndarray, channel: object) -> np.ndarray:
        """The allowed line-up that moves the fewest shows, by integer programming."""
        if self.allow(lineup):
            return lineup
        places = self.places(lineup)
        airings = np.unique(lineup[lineup >= 0])
        covers = np.zeros((len(places), *lineup.shape))
        for at, (_, day, span) in enumerate(places):
            covers[at, day, span] = 1
        once = np.c_[covers[:, lineup >= 0], np.array([place[0] for place in places])[:, None] == airings].T
        moved = [float(not self.home[airing, day, span.start]) for airing, day, span in places]
        solution = None
        if once.any(axis=1).all():
            solution = optimize.milp(
                moved, constraints=optimize.LinearConstraint(once, 1, 1), integrality=1, bounds=(0, 1)
            )
        if solution is None or not solution.success or round(solution.fun) > self.most_moved:
            shows = listing(dict.fromkeys(filter(None, self.restricted[airings])))
            needs = f" They need {solution.fun:.0f} shows moved." if solution is not None and solution.success else ""
            problem = (
                f"No schedule of {str(channel)!r} fills its airtime with whole shows and keeps the rules for {shows}."
            )
            raise InputError(f"{problem}{needs} Loosen pinned=, days=, starts= or most_moved=.")
        lineup = lineup.copy()
        for airing, day, span in itertools.compress(places, solution.x > 0.5):
            lineup[day, span] = airing
        return lineup

    def every(self, lineup: np.ndarray, most: int) -> list[np.ndarray] | None:
        """All the allowed line-ups, or None if there are more than `most` or they are too hard to count."""
        openings = defaultdict(list)
        tried = itertools.count()
        lineups = list[np.ndarray]()
        for airing, day, span in self.places(lineup):
            openings[day, span.start].append((airing, span))
        waiting = [(np.where(lineup >= 0, -2, -1), 0)]
        while waiting:
            partial, moved = waiting.pop()
            if len(lineups) > most or next(tried) > _MOST_DEAD_ENDS + 10 * most:
                return None
            if partial.min() > -2:
                lineups.append(partial)
                continue
            day, start = divmod(int(partial.argmin()), lineup.shape[1])
            for airing, span in openings[day, start]:
                count = moved + (not self.home[airing, day, start])
                if count <= self.most_moved and airing not in partial:
                    waiting.append((longer := partial.copy(), count))
                    longer[day, span] = airing
        return lineups if len(lineups) <= most else None


def _blocks(lineup: np.ndarray) -> list[tuple[int, int, int]]:
    """The day, start and stop of every run of whole shows."""
    return [
        (day, start, stop)
        for day, row in enumerate(lineup)
        for start, stop in itertools.combinations(np.flatnonzero(np.diff(row, prepend=-1, append=-1)).tolist(), 2)
        if row[start:stop].min() >= 0
    ]


def block_swaps(lineup: np.ndarray) -> Iterator[np.ndarray]:
    """The paper's moves: two runs of whole shows, of equal length, change places."""
    for (day, start, stop), (other, begin, end) in itertools.combinations(_blocks(lineup), 2):
        if stop - start == end - begin and (day != other or stop <= begin):
            moved = lineup.copy()
            moved[day, start:stop] = lineup[other, begin:end]
            moved[other, begin:end] = lineup[day, start:stop]
            yield moved


def all_moves(lineup: np.ndarray) -> Iterator[np.ndarray]:
    """And two runs of unequal length in one evening change places, shifting what lies between."""
    yield from block_swaps(lineup)
    for (day, start, stop), (other, begin, end) in itertools.combinations(_blocks(lineup), 2):
        if day == other and stop <= begin and stop - start != end - begin and lineup[day, start:end].min() >= 0:
            moved = lineup.copy()
            moved[day, start:end] = lineup[day, np.r_[begin:end, stop:begin, start:stop]]
            yield moved


def shuffled(lineup: np.ndarray, moves: int, rng: np.random.Generator, rules: Rules | None = None) -> np.ndarray:
    """After so many random moves."""
    for _ in range(moves):
        options = list(all_moves(lineup))
        lineup = next(
            (options[at] for at in rng.permutation(len(options)) if not rules or rules.allow(options[at])), lineup
        )
    return lineup
