"""Counter-programming, homogeneous evenings and branding (sections 6.1, 6.2, 6.6)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.audience.analysis.lineups import position_of, shuffled
from zoo.audience.analysis.search import Objective, with_lineups
from zoo.audience.checking.fitted import Panel
from zoo.audience.data.grid import Grid
from zoo.audience.density.alignment import distances_of
from zoo.backend.precision import in_64_bits
from zoo.errors import check_whole
from zoo.tables import Source

_MOVES_BETWEEN = 4
_MOVES_BEFORE = 60


def _measures(apart: np.ndarray, grid: Grid, week: np.ndarray, channel: int) -> dict[str, np.ndarray]:
    """Mean distances from (..., show, show), over pairs of periods. NaN where there is no such pair."""
    shows = grid.aired[week]
    own = week[..., channel]
    mine = shows[..., channel]
    back_to_back = (np.diff(own) != 0) & (own[:, 1:] >= 0) & (own[:, :-1] >= 0)
    pairs = {
        "counter_programming": (mine[..., None], shows, (own >= 0)[..., None] & (week >= 0) & (week != own[..., None])),
        "nightly_distance": (mine[..., None], mine[:, None], (own[..., None] > own[:, None]) & (own[:, None] >= 0)),
        "sequential_distance": (mine[:, 1:], mine[:, :-1], back_to_back),
    }
    with np.errstate(invalid="ignore"):
        return {
            name: apart[(..., *(np.broadcast_to(values, kept.shape)[kept] for values in shown))].sum(axis=-1)
            / kept.sum()
            for name, (*shown, kept) in pairs.items()
        }


def strategies(fit: xr.DataTree, schedule: Source | None = None, *, draws: int = 400) -> xr.Dataset:
    """Measure each channel's counter-programming, homogeneity and branding by distances on the map (Table 17).

    Parameters
    ----------
    fit
        A fit of `audience.model` with at least one axis.
    schedule
        A table in the form that `get_schedule` returns, on the fitted days, periods, channels and shows. The default is
        the fitted schedule.
    draws
        About how many posterior draws to use, over all chains and evenly thinned.

    Returns
    -------
    Dataset
        Every variable also has the dimensions `chain` and `draw`, and is in the unit of `distances`. The first three
        are means over pairs of periods, and are NaN for a channel that has no such pair.

        - `counter_programming[channel]` is the distance from the rivals' shows at the same time.
        - `nightly_distance[channel]` is the distance between the channel's own shows of one evening.
        - `sequential_distance[channel]` is the distance between its own shows that air back to back.
        - `brand_distance[channel, other_channel]` is the distance between two channels' mean locations, in which shows
          are weighted by their airtime.
    """
    panel = Panel(fit, draws=draws)
    grid = panel.rescheduled(schedule)
    location = panel.locations()
    apart = distances_of(location)
    by_channel = [_measures(apart, grid, grid.airing, channel) for channel in range(len(grid.channels))]
    variables = {name: (["channel"], np.stack([own[name] for own in by_channel], axis=-1)) for name in by_channel[0]}
    airtime = np.array([np.bincount(own[own >= 0], minlength=len(grid.shows)) for own in grid.show.T])
    with np.errstate(invalid="ignore"):
        centres = airtime / airtime.sum(1)[:, None] @ location
    variables["brand_distance"] = ["channel", "other_channel"], distances_of(centres)
    return panel.answer(variables, channel=grid.channels, other_channel=grid.channels)


def loyalty(fit: xr.DataTree, margins: Sequence[int] = (1, 4, 8, 12, 16)) -> pd.DataFrame:
    """Measure how many viewers are loyal to each channel, in the observed viewing (Table 18).

    A viewer is loyal to a channel if they watch it for at least a margin of periods more than any other scheduled
    channel. The shares use sampling weights.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    margins
        The margins, in periods over the whole week.

    Returns
    -------
    DataFrame
        A row for each `margin`, and two groups of columns, each with a column for every channel.

        - `viewers` is the share of all viewers who are loyal to the channel, from 0 to 1.
        - `viewing` is the share of the channel's viewing that comes from them, from 0 to 1.
    """
    data = Panel(fit).data
    count = len(data.grid.channels)
    periods = np.array([(data.choices[:, 1:] == channel).sum(axis=(0, 1)) for channel in range(count)])
    lead = np.array([periods[at] - np.delete(periods, at, axis=0).max(axis=0, initial=0) for at in range(count)])
    loyal = lead >= np.reshape(margins, (-1, 1, 1))
    index = pd.Index(margins, name="margin")
    shares = {"viewers": loyal @ data.weights, "viewing": loyal * periods @ data.weights}
    tables = {name: pd.DataFrame(share, index, data.grid.channels) for name, share in shares.items()}
    return pd.concat(tables | {"viewing": tables["viewing"] / (periods @ data.weights)}, axis=1)


@in_64_bits
def schedule_regression(fit: xr.DataTree, channel: Any, *, schedules: int = 500, seed: int = 0) -> pd.DataFrame:
    """Regress a channel's expected weekly rating under random line-ups on their scheduling strategies (Table 23).

    The line-ups are successive steps of a random walk and are not independent, so the standard errors are rough. The
    other channels keep the fitted schedule.

    Parameters
    ----------
    fit
        A fit of `audience.model` with at least one axis.
    channel
        The channel whose shows are reordered.
    schedules
        The number of random line-ups, from 30 up.
    seed
        The seed of the random walk.

    Returns
    -------
    DataFrame
        The least-squares `estimate` and its `se`, in rating points per unit of each term. `attrs` holds `r_squared` and
        the `mean`, `sd` and `max` of the ratings. There is a row for the `constant`, and for each of these terms that
        varies:

        - `counter_programming`, `nightly_distance` and `sequential_distance` are those of `strategies`.
        - `appeal at PERIOD` is the mean appeal of the channel's shows in that period. There is one for every period in
          which its shows begin, except the last.
        - `power_counter` is the mean ratio of the channel's rating to that of the rival whose show is nearest on the
          map, each relative to its own channel's mean.
    """
    check_whole("schedules", schedules, 30)
    panel = Panel(fit, draws=400)
    rng = np.random.default_rng(seed)
    grid = panel.grid
    at = position_of(channel, panel.grid.channels, "channel")
    apart = distances_of(panel.locations()).mean(axis=0)
    appeal = panel.sites["show_appeal"].mean(axis=0)
    lineups = [shuffled(grid.airing[..., at], _MOVES_BEFORE, rng)]
    for _ in range(schedules - 1):
        lineups.append(shuffled(lineups[-1], _MOVES_BETWEEN, rng))
    weeks = with_lineups(grid.airing, at, lineups)
    days = np.arange(len(grid.days))
    rated = Objective(panel, grid).by_slot(np.concatenate(weeks), np.tile(days, schedules)).reshape(weeks.shape)
    airs = grid.airing[..., at] >= 0
    rivals = (grid.airing >= 0) & (np.arange(len(grid.channels)) != at)
    begins = (np.diff(lineups, prepend=-1) != 0).any(axis=0) & airs
    has_rival = airs & rivals.any(axis=-1)
    rows = []
    for week, rating in zip(weeks, rated, strict=True):
        shows = grid.aired[week]
        row = _measures(apart, grid, week, at)
        for period in np.unique(grid.period[begins])[:-1]:
            row[f"appeal at {grid.periods[period]}"] = appeal[shows[..., at][airs & (grid.period == period)]].mean()
        relative = (rating * (grid.airing >= 0).sum(axis=(0, 1)) / rating.sum(axis=(0, 1)))[has_rival]
        nearest = np.where(rivals, apart[shows[..., at, None], shows], np.inf).argmin(axis=-1)[has_rival]
        if has_rival.any():
            row["power_counter"] = np.mean(relative[:, at] / relative[np.arange(len(nearest)), nearest])
        rows.append(row)
    terms = pd.DataFrame(rows).astype(float)
    weekly = rated[..., at].sum(axis=(1, 2))
    terms = terms.loc[:, terms.std() > 1e-12].assign(constant=1.0)
    inverse = np.linalg.pinv(terms.to_numpy())
    left = weekly - terms.to_numpy() @ inverse @ weekly
    errors = np.linalg.norm(inverse, axis=1) * left.std(ddof=min(terms.shape[1], schedules - 1))
    table = pd.DataFrame({"estimate": inverse @ weekly, "se": errors}, terms.columns)
    r_squared = 1 - left.var() / weekly.var()
    table.attrs = {"r_squared": r_squared, "mean": weekly.mean(), "sd": weekly.std(), "max": weekly.max()}
    return table
