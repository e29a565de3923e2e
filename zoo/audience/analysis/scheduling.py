"""Best responses, Nash schedules and collusion (section 6.6)."""

import textwrap
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.audience.analysis.lineups import Rules, position_of
from zoo.audience.analysis.ratings import change_between
from zoo.audience.analysis.search import Objective, Search, take_turns
from zoo.audience.checking.fitted import Panel
from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, InputError, check_number, check_whole
from zoo.results.posterior import SAMPLE
from zoo.tables import Source

_VERDICTS = {
    "global optimum": "Every allowed line-up was tried, and this is the best.",
    "local optimum": "This is the best that the search found. It is a local optimum: a better one may exist.",
    "equilibrium": "No channel gains over the tolerance from any allowed line-up. There may be other equilibria.",
    "local equilibrium": "No channel's search gains over the tolerance. Better line-ups or equilibria may exist.",
    "cycle": "The responses go round in a cycle, so this is NOT an equilibrium. Try another order of channels.",
    "unfinished": "Channels were still changing their line-ups when the rounds ran out. Raise rounds=.",
}


@dataclass(frozen=True, repr=False)
class Scheduled:
    """The schedule that `best_response` or `nash_schedules` found.

    Print it to see the programme grid, the changes in ratings with their chances of being gains, and how far the result
    can be trusted.

    Attributes
    ----------
    schedule
        The schedule of all channels, in the form that `get_schedule` returns.
    programme
        The same schedule as a grid, in the form that `programme` returns.
    change
        The variables of `audience_change`, measured against the schedule from which the search began.
    status
        `"global optimum"` or `"equilibrium"` if every allowed line-up was tried, and otherwise `"local optimum"` or
        `"local equilibrium"`. Collusion ends at best in a `"local optimum"`. A game that does not settle is a
        `"cycle"`, or `"unfinished"` if it ran out of rounds.
    objective
        The combined weekly rating of the choosing channels, in percent of viewers, as the search itself estimated it.
        Its entries are `start` and `found`. For `best_response`, `block_swaps` is what the paper's search alone
        reaches.
    """

    schedule: pd.DataFrame
    programme: pd.DataFrame
    change: xr.Dataset
    status: str
    objective: pd.Series

    def __repr__(self) -> str:
        table = self.change[["before", "after"]].mean(SAMPLE).to_pandas().rename_axis(None)
        ends = self.change["percent"].quantile([0.5, 0.05, 0.95], SAMPLE).values
        table["percent (90% interval)"] = ["{:+.1f} ({:+.1f}, {:+.1f})".format(*interval) for interval in ends.T]
        table["chance of a gain"] = self.change["chance_of_gain"].values
        verdict = textwrap.fill(_VERDICTS[self.status], 100)
        return f"{self.programme.to_string()}\n\nWeekly ratings:\n{table.round(2).to_string()}\n{verdict}"


class _Game:
    def __init__(self, fit: xr.DataTree, schedule: Source | None, channels: Any, draws: int, rules: dict, *effort: int):
        for name, number in zip(("restarts", "enumerate_up_to", "seed"), effort, strict=True):
            check_whole(name, number, 0)
        self.panel = Panel(fit, draws=draws)
        self.grid = grid = self.panel.rescheduled(schedule)
        named = grid.channels if channels is None else [channels] if np.isscalar(channels) else channels
        self.players = list(dict.fromkeys(position_of(name, grid.channels, "channel") for name in named))
        if not self.players:
            raise InputError("channels= is empty. Name at least one, or leave it out.")
        allowed = Rules.of(grid, **rules)
        self.start = grid.airing.copy()
        for player in range(len(grid.channels)):
            lineup = allowed.nearest(grid.airing[..., player], grid.channels[player])
            if player not in self.players and not np.array_equal(lineup, grid.airing[..., player]):
                problem = f"A rule moves a show of {str(grid.channels[player])!r}, whose schedule is not being chosen."
                raise InputError(f"{problem} Remove the rule, or give a schedule that keeps it.")
            self.start[..., player] = lineup
        self.search = Search(Objective(self.panel, grid), allowed, *effort)

    def result(self, week: np.ndarray, status: str, **between: float) -> Scheduled:
        if status in ("cycle", "unfinished"):
            warnings.warn(_VERDICTS[status], FitWarning, stacklevel=5)
        grid = replace(self.grid, airing=week)
        before, after = self.search.objective(np.array([self.grid.airing, week]))[:, self.players].sum(axis=1)
        objective = pd.Series({"start": before, **between, "found": after})
        change = change_between(self.panel, self.grid, grid)
        return Scheduled(grid.table(self.panel.data.record.settings), grid.programme(), change, status, objective)

    def play(self, together: bool, rounds: int, tolerance: float) -> Scheduled:
        check_whole("rounds", rounds, 1)
        if check_number("tolerance", tolerance) < 0:
            raise InputError(f"tolerance={tolerance!r} cannot be used. Give a percent from 0 up.")
        exhaustive = {}

        def respond(week: np.ndarray, player: int) -> np.ndarray:
            best = self.search.best(week, player, self.players if together else [player])
            exhaustive[player] = best.exhaustive
            now = self.search.objective(week[None])[0, player]
            return best.week if together or best.value > now * (1 + tolerance / 100) else week

        week, status = take_turns(respond, self.start, self.players, rounds)
        if status == "settled":
            status = "local optimum" if together else "equilibrium" if all(exhaustive.values()) else "local equilibrium"
        return self.result(week, status)


@in_64_bits
def best_response(
    fit: xr.DataTree,
    channel: Any,
    schedule: Source | None = None,
    *,
    pinned: Sequence = (),
    days: Mapping[Any, Sequence] | None = None,
    starts: Mapping[Any, Sequence] | None = None,
    most_moved: int | None = None,
    restarts: int = 8,
    enumerate_up_to: int = 2000,
    draws: int = 400,
    seed: int = 0,
) -> Scheduled:
    """Find the order of one channel's shows that maximises its posterior expected audience.

    Whole shows are moved within the channel's present airtime, and the other channels keep their schedules. The
    expectation is taken over at least 3,000 pairs of a viewer and a draw.

    If there are few enough line-ups, all are tried. Otherwise a local search begins with the paper's block swaps, so it
    is never worse than they are, and continues with further moves and restarts.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    channel
        The channel whose shows are reordered.
    schedule
        A table in the form that `get_schedule` returns, on the fitted days, periods, channels and shows. The default is
        the fitted schedule.
    pinned
        The shows that must stay where they are.
    days
        A dict from a show to the days on which it may air.
    starts
        A dict from a show to the periods in which it may begin, such as `["22:00", "22:30"]`.
    most_moved
        The largest number of a channel's airings that may change their day or start. By default there is no limit.
    restarts
        How many times the local search starts again from a random perturbation of its best line-up.
    enumerate_up_to
        If the rules allow at most this many line-ups, every one is tried in place of the local search.
    draws
        About how many posterior draws to use, over all chains and evenly thinned.
    seed
        The seed of the restarts' perturbations.

    Returns
    -------
    Scheduled
        The schedule that was found, the changes in ratings, and whether the optimum is global or local.

    Examples
    --------
    >>> best = audience.best_response(fit, "North", most_moved=4)
    >>> print(best)
    >>> audience.plot_schedule(fit, best.schedule)
    """
    rules = {"pinned": pinned, "days": days, "starts": starts, "most_moved": most_moved}
    game = _Game(fit, schedule, [channel], draws, rules, restarts, enumerate_up_to, seed)
    best = game.search.best(game.start, game.players[0], game.players)
    status = "global optimum" if best.exhaustive else "local optimum"
    return game.result(best.week, status, block_swaps=best.by_block_swaps)


@in_64_bits
def nash_schedules(
    fit: xr.DataTree,
    channels: Sequence | None = None,
    schedule: Source | None = None,
    *,
    collude: bool = False,
    rounds: int = 12,
    tolerance: float = 0.5,
    pinned: Sequence = (),
    days: Mapping[Any, Sequence] | None = None,
    starts: Mapping[Any, Sequence] | None = None,
    most_moved: int | None = None,
    restarts: int = 1,
    enumerate_up_to: int = 2000,
    draws: int = 400,
    seed: int = 0,
) -> Scheduled:
    """Let channels take turns at their best response until none changes its schedule.

    Each turn is a search like that of `best_response`. There may be other equilibria than the one found. If the
    responses go round in a cycle, or the rounds run out, the result's `status` says so and there is a `zoo.FitWarning`.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    channels
        The channels that choose, in the order of their turns. The default is all of them.
    schedule
        A table in the form that `get_schedule` returns, on the fitted days, periods, channels and shows. The default is
        the fitted schedule.
    collude
        Whether each channel maximises the combined audience of `channels` in place of its own. It then takes any gain,
        whatever the `tolerance`.
    rounds
        The largest number of turns that each channel takes.
    tolerance
        A channel changes its schedule only to gain more than this percent of its audience, since a pursuit of tiny
        gains seldom ends. The default is half of one percent.
    pinned
        The shows that must stay where they are.
    days
        A dict from a show to the days on which it may air.
    starts
        A dict from a show to the periods in which it may begin, such as `["22:00", "22:30"]`.
    most_moved
        The largest number of a channel's airings that may change their day or start. By default there is no limit.
    restarts
        How many times the local search starts again from a random perturbation of its best line-up.
    enumerate_up_to
        If the rules allow at most this many line-ups, every one is tried in place of the local search.
    draws
        About how many posterior draws to use, over all chains and evenly thinned.
    seed
        The seed of the restarts' perturbations.

    Returns
    -------
    Scheduled
        The last schedule, the changes in ratings, and whether it is an equilibrium.
    """
    rules = {"pinned": pinned, "days": days, "starts": starts, "most_moved": most_moved}
    game = _Game(fit, schedule, channels, draws, rules, restarts, enumerate_up_to, seed)
    return game.play(collude, rounds, tolerance)
