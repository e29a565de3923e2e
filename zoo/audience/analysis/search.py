"""Searching one channel's line-ups for the largest posterior expected audience."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from zoo.audience.analysis.lineups import Rules, all_moves, block_swaps, shuffled
from zoo.audience.behaviour import through_the_day
from zoo.audience.checking.fitted import Panel
from zoo.audience.data.grid import Grid
from zoo.backend.programs import as_program

_AT_ONCE = 16
_PERTURBATION = 3  # random moves before a restart
_ROUNDING = 1e-10


class Objective:
    """Weekly ratings of line-ups of a grid's airings. Days are independent, so each is computed once."""

    def __init__(self, panel: Panel, grid: Grid) -> None:
        pooled, shares = panel.pooled()
        weights = as_program(pooled)()
        shares = 100 * shares / np.sum(grid.period >= 0)
        self.grid = grid
        self._known = dict[tuple[int, bytes], np.ndarray]()
        self._day = as_program(
            lambda day: through_the_day(weights, day, lambda chances, _: chances[:-2] @ shares), grid.slots().at(0)
        )

    def by_slot(self, airing: np.ndarray, days: np.ndarray) -> np.ndarray:
        """(evening, position, channel), as parts of the weekly rating."""
        return self._day.at_each(self.grid.slots(airing, days))

    def __call__(self, weeks: np.ndarray) -> np.ndarray:
        """(week, channel) from (week, day, position, channel)."""
        keys = [[(day, evening.tobytes()) for day, evening in enumerate(week)] for week in weeks.astype(np.int32)]
        if new := list(dict.fromkeys(key for week in keys for key in week if key not in self._known)):
            airing = np.array([np.frombuffer(key[1], np.int32).reshape(weeks.shape[2:]) for key in new])
            ratings = self.by_slot(airing, np.array([key[0] for key in new])).sum(axis=1)
            self._known.update(zip(new, ratings, strict=True))
        return np.array([sum(self._known[key] for key in week) for week in keys])


def with_lineups(week: np.ndarray, channel: int, lineups: Sequence[np.ndarray]) -> np.ndarray:
    weeks = np.repeat(week[None], len(lineups), axis=0)
    weeks[..., channel] = lineups
    return weeks


class Found(NamedTuple):
    week: np.ndarray
    value: float
    by_block_swaps: float  # what the paper's search reaches from the same start
    exhaustive: bool  # every allowed line-up was tried


class Search(NamedTuple):
    objective: Objective
    rules: Rules
    restarts: int
    enumerate_up_to: int
    seed: int

    def best(self, week: np.ndarray, channel: int, counted: Sequence[int]) -> Found:
        """The line-up of one channel that most raises the `counted` channels' ratings. A tie keeps the present one."""

        def score(lineups: Sequence[np.ndarray]) -> np.ndarray:
            return self.objective(with_lineups(week, channel, lineups))[:, counted].sum(axis=1)

        start = week[..., channel]
        rng = np.random.default_rng(self.seed)
        best, value = self._climb(start, block_swaps, score)
        paper = value
        every = self.rules.every(start, self.enumerate_up_to)
        for attempt in range(1 + self.restarts * (every is None)):
            if every is None:
                lineup, reached = self._climb(
                    shuffled(best, _PERTURBATION * (attempt > 0), rng, self.rules), all_moves, score
                )
            else:
                lineup = every[int((values := score(every)).argmax())]
                reached = values.max()
            if reached > value + _ROUNDING:
                best = lineup
                value = reached
        return Found(with_lineups(week, channel, [best])[0], float(value), float(paper), every is not None)

    def _climb(self, lineup: np.ndarray, moves: Callable[..., Iterator], score: Callable) -> tuple[np.ndarray, float]:
        """Go round the moves, making each that gains, until a whole round has none (Appendix B)."""
        value = score([lineup])[0]
        place = 0
        while True:
            options = [moved for moved in moves(lineup) if self.rules.allow(moved)]
            order = np.roll(np.arange(len(options)), -place)
            for begin in range(0, len(options), _AT_ONCE):
                values = score([options[at] for at in order[begin : begin + _AT_ONCE]])
                if (gains := np.flatnonzero(values > value + _ROUNDING)).size:
                    place = order[begin + gains[0]] + 1
                    lineup = options[place - 1]
                    value = values[gains[0]]
                    break
            else:
                return lineup, value


def take_turns(
    respond: Callable[[np.ndarray, int], np.ndarray], week: np.ndarray, players: Sequence[int], rounds: int
) -> tuple[np.ndarray, str]:
    """Until no player moves ("settled"), a position comes back ("cycle"), or the rounds run out ("unfinished")."""
    seen = set()
    unchanged = 0
    for player in [*players] * rounds:
        if (player, week.tobytes()) in seen:
            return week, "cycle"
        seen.add((player, week.tobytes()))
        before = week
        week = respond(week, player)
        unchanged = unchanged + 1 if np.array_equal(before, week) else 1
        if unchanged == len(players):
            return week, "settled"
    return week, "unfinished"
