"""Counter-programming, homogeneous evenings and branding (sections 6.1, 6.2, 6.6)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.audience.alignment import distances_of
from zoo.audience.analysis.lineups import position_of, shuffled
from zoo.audience.analysis.search import Objective, with_lineups
from zoo.audience.grid import Grid
from zoo.audience.panel import Panel
from zoo.backend.precision import in_64_bits
from zoo.errors import check_whole
from zoo.tables import Source

_MOVES_BETWEEN, _MOVES_BEFORE = 4, 60


def _measures(apart: np.ndarray, grid: Grid, week: np.ndarray, channel: int) -> dict[str, np.ndarray]:
    """Mean distances from (..., show, show), over pairs of periods. NaN where there is no such pair."""
    shows, own = grid.aired[week], week[..., channel]
    mine, back_to_back = shows[..., channel], (np.diff(own) != 0) & (own[:, 1:] >= 0) & (own[:, :-1] >= 0)
    pairs = {
        "counter_programming": (mine[..., None], shows, (own >= 0)[..., None] & (week >= 0) & (week != own[..., None])),
        "nightly_distance": (mine[..., None], mine[:, None], (own[..., None] > own[:, None]) & (own[:, None] >= 0)),
        "sequential_distance": (mine[:, 1:], mine[:, :-1], back_to_back),
    }
    with np.errstate(invalid="ignore"):
        return {
            name: apart[(..., *(np.broadcast_to(each, kept.shape)[kept] for each in shown))].sum(axis=-1) / kept.sum()
            for name, (*shown, kept) in pairs.items()
        }


def strategies(fit: xr.DataTree, schedule: Source | None = None, *, draws: int = 400) -> xr.Dataset:
    """Each channel's mean distance from its rivals' shows at the same time, and between its own in an evening and back
    to back. `brand_distance` is between channels' mean locations, weighted by time (Table 17)."""
    panel = Panel(fit, draws=draws)
    grid, location = panel.rescheduled(schedule), panel.locations()
    apart = distances_of(location)
    each = [_measures(apart, grid, grid.airing, channel) for channel in range(len(grid.channels))]
    found = {name: (["channel"], np.stack([own[name] for own in each], axis=-1)) for name in each[0]}
    airtime = np.array([np.bincount(own[own >= 0], minlength=len(grid.shows)) for own in grid.show.T])
    with np.errstate(invalid="ignore"):
        centres = airtime / airtime.sum(1)[:, None] @ location
    found["brand_distance"] = ["channel", "other_channel"], distances_of(centres)
    return panel.result(found, channel=grid.channels, other_channel=grid.channels)


def loyalty(fit: xr.DataTree, margins: Sequence[int] = (1, 4, 8, 12, 16)) -> pd.DataFrame:
    """Who watches a channel so many periods more than any other, as shares of viewers and of its viewing (Table 18)."""
    data = Panel(fit).data
    count = len(data.grid.channels)
    periods = np.array([(data.choices[:, 1:] == channel).sum(axis=(0, 1)) for channel in range(count)])
    lead = np.array([periods[at] - np.delete(periods, at, axis=0).max(axis=0, initial=0) for at in range(count)])
    loyal, index = lead >= np.reshape(margins, (-1, 1, 1)), pd.Index(margins, name="margin")
    shares = {"viewers": loyal @ data.weights, "viewing": loyal * periods @ data.weights}
    tables = {name: pd.DataFrame(each, index, data.grid.channels) for name, each in shares.items()}
    return pd.concat(tables | {"viewing": tables["viewing"] / (periods @ data.weights)}, axis=1)


@in_64_bits
def schedule_regression(fit: xr.DataTree, channel: Any, *, schedules: int = 500, seed: int = 0) -> pd.DataFrame:
    """A channel's expected weekly rating under random line-ups, regressed on their strategies (Table 23).

    The terms are those of `strategies`, the mean appeal in each period in which its shows begin but the last, and
    `power_counter`: its rating over that of the nearest rival, each relative to the channel's own mean. Line-ups are
    steps of a random walk, so the errors are rough. `attrs` has R squared and the ratings' mean, SD and maximum.
    """
    check_whole("schedules", schedules, 30)
    panel, rng = Panel(fit, draws=400), np.random.default_rng(seed)
    grid, at = panel.grid, position_of(channel, panel.grid.channels, "channel")
    apart, appeal = distances_of(panel.locations()).mean(axis=0), panel.sites["show_appeal"].mean(axis=0)
    lineups = [shuffled(grid.airing[..., at], _MOVES_BEFORE, rng)]
    for _ in range(schedules - 1):
        lineups.append(shuffled(lineups[-1], _MOVES_BETWEEN, rng))
    weeks, days = with_lineups(grid.airing, at, lineups), np.arange(len(grid.days))
    rated = Objective(panel, grid).by_slot(np.concatenate(weeks), np.tile(days, schedules)).reshape(weeks.shape)
    airs, rivals = grid.airing[..., at] >= 0, (grid.airing >= 0) & (np.arange(len(grid.channels)) != at)
    begins, has_rival = (np.diff(lineups, prepend=-1) != 0).any(axis=0) & airs, airs & rivals.any(axis=-1)
    rows = []
    for week, rating in zip(weeks, rated, strict=True):
        shows, row = grid.aired[week], _measures(apart, grid, week, at)
        for period in np.unique(grid.period[begins])[:-1]:
            row[f"appeal at {grid.periods[period]}"] = appeal[shows[..., at][airs & (grid.period == period)]].mean()
        relative = (rating * (grid.airing >= 0).sum(axis=(0, 1)) / rating.sum(axis=(0, 1)))[has_rival]
        nearest = np.where(rivals, apart[shows[..., at, None], shows], np.inf).argmin(axis=-1)[has_rival]
        if has_rival.any():
            row["power_counter"] = np.mean(relative[:, at] / relative[np.arange(len(nearest)), nearest])
        rows.append(row)
    terms, weekly = pd.DataFrame(rows).astype(float), rated[..., at].sum(axis=(1, 2))
    terms = terms.loc[:, terms.std() > 1e-12].assign(constant=1.0)
    inverse = np.linalg.pinv(terms.to_numpy())
    left = weekly - terms.to_numpy() @ inverse @ weekly
    errors = np.linalg.norm(inverse, axis=1) * left.std(ddof=min(terms.shape[1], schedules - 1))
    table = pd.DataFrame({"estimate": inverse @ weekly, "se": errors}, terms.columns)
    r_squared = 1 - left.var() / weekly.var()
    table.attrs = {"r_squared": r_squared, "mean": weekly.mean(), "sd": weekly.std(), "max": weekly.max()}
    return table
