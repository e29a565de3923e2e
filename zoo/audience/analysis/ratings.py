"""Ratings and welfare under any schedule, by the exact recursion of Appendix A."""

from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array

from zoo.audience.behaviour import through_the_day
from zoo.audience.checking.fitted import Panel
from zoo.audience.data.grid import Grid, Slots
from zoo.audience.data.reading import Data
from zoo.audience.likelihood import Terms
from zoo.backend.precision import in_64_bits
from zoo.errors import InputError, choose_from
from zoo.tables import Source


def slot_ratings(weights: Terms, slots: Slots, shares: Any) -> Array:
    """Percent of the viewers, (day, position, option, ...), from each viewer's share of the panel, (viewer, ...)."""
    return 100 * jax.lax.map(partial(through_the_day, weights, summary=lambda chances, _: chances @ shares), slots)


def groups_of(data: Data, by: str) -> tuple[np.ndarray, np.ndarray]:
    """The levels of a demographic, and each (viewer, level)'s share of it."""
    people = data.record.tables.get("viewers", {})
    known = [name for name in people if name not in (data.record.settings["viewer"], data.record.encodings["weight"])]
    if by not in known:
        raise InputError(f"by={by!r} is not a column of the demographics. {choose_from(by, known)}")
    codes, levels = people[by].factorize(sort=True)
    if len(levels) > 30:
        raise InputError(f"by={by!r} has {len(levels):,} values, too many for groups. Read it in bands.")
    shares = np.eye(len(levels))[codes] * data.weights[:, None]
    return np.asarray(levels), shares / shares.sum(axis=0)


@in_64_bits
def ratings(fit: xr.DataTree, schedule: Source | None = None, *, by: str | None = None, draws: int = 400) -> xr.Dataset:
    """Compute the expected ratings of the fitted viewers under a schedule.

    The ratings come from the exact recursion of Appendix A, and use the viewers' sampling weights.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    schedule
        A table in the form that `get_schedule` returns, on the fitted days, periods, channels and shows. The default is
        the fitted schedule.
    by
        A column of the demographics with at most 30 values. Each value's viewers are then rated separately, along a
        further dimension `group`.
    draws
        About how many posterior draws to use, over all chains and evenly thinned.

    Returns
    -------
    Dataset
        Ratings are in percent of the viewers, and every variable also has the dimensions `chain` and `draw`. A `slot`
        is a day's period after the lead-in, and an `option` is a channel, other or off.

        - `rating[slot, option]` is the rating in each period.
        - `weekly[option]` is its mean over all periods.
        - `show_rating[show]` is its mean over a show's periods, and is NaN for a show that does not air.
    """
    panel = Panel(fit, draws=draws)
    grid = panel.rescheduled(schedule)
    groups = {}
    shares = panel.data.weights
    if by is not None:
        groups["group"], shares = groups_of(panel.data, by)
    by_slot = panel.each(partial(slot_ratings, slots=grid.slots(), shares=shares))
    real = grid.period >= 0
    airtime = grid.airtime()
    on_air = np.moveaxis(by_slot[:, :, :, :-2][:, grid.airing >= 0], 0, 1)
    with np.errstate(invalid="ignore"):
        means = airtime @ on_air.reshape(len(on_air), -1) / airtime.sum(axis=1)[:, None]
    by_show = np.moveaxis(means.reshape(-1, *on_air.shape[1:]), 0, 1)
    variables = {
        "rating": (["slot", "option", *groups], by_slot[:, real]),
        "weekly": (["option", *groups], by_slot[:, real].mean(axis=1)),
        "show_rating": (["show", *groups], by_show),
    }
    return panel.answer(variables, option=panel.data.options, show=grid.shows, **groups, **grid.slot_labels(real))


def change_between(panel: Panel, before: Grid, after: Grid) -> xr.Dataset:
    def weekly(weights: Terms) -> list[Array]:
        by_grid = (slot_ratings(weights, grid.slots(), panel.data.weights) for grid in (before, after))
        return [rated.sum(axis=(0, 1)) / np.sum(before.period >= 0) for rated in by_grid]

    old, new = panel.each(weekly)
    with np.errstate(divide="ignore", invalid="ignore"):  # a channel may have been dark
        named = {"before": old, "after": new, "change": new - old, "percent": 100 * (new / old - 1)}
    change = panel.answer({name: (["option"], values) for name, values in named.items()}, option=panel.data.options)
    return change.assign(chance_of_gain=("option", (new > old).mean(axis=0)))


@in_64_bits
def audience_change(fit: xr.DataTree, schedule: Source, *, draws: int = 400) -> xr.Dataset:
    """Compute how each option's audience changes from the fitted schedule to a new one.

    The answer assumes that viewers do not plan their evening, and that a show keeps its appeal wherever it airs.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    schedule
        The new schedule, as a table in the form that `get_schedule` returns, on the fitted days, periods, channels and
        shows.
    draws
        About how many posterior draws to use, over all chains and evenly thinned.

    Returns
    -------
    Dataset
        Every variable has the dimension `option`, which is a channel, other or off. All but the last also have `chain`
        and `draw`.

        - `before` and `after` are the weekly ratings: the percent of viewers, averaged over all periods.
        - `change` is their difference, in percentage points.
        - `percent` is that difference in percent of `before`.
        - `chance_of_gain` is the posterior probability that the rating rises.

    Examples
    --------
    >>> schedule = audience.get_schedule(fit)
    >>> north = schedule["channel"] == "North"
    >>> schedule.loc[north, "day"] = schedule.loc[north, "day"].replace({"Mon": "Tue", "Tue": "Mon"})
    >>> audience.audience_change(fit, schedule)["percent"].quantile([0.05, 0.95], ["chain", "draw"])
    """
    panel = Panel(fit, draws=draws)
    return change_between(panel, panel.grid, panel.rescheduled(schedule))


@in_64_bits
def welfare(fit: xr.DataTree, schedule: Source, *, draws: int = 400) -> xr.Dataset:
    """Compute what a new schedule adds to each viewer's expected utility over the week.

    The unit is that of the logit, in which the paper's estimate of `stay` is about 2. Utility has no natural zero, so
    there is no change in percent. Persistence counts as utility and viewers do not plan ahead, so adding a show can
    lower the sum.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    schedule
        The new schedule, as a table in the form that `get_schedule` returns, on the fitted days, periods, channels and
        shows.
    draws
        About how many posterior draws to use, over all chains and evenly thinned.

    Returns
    -------
    Dataset
        The changes from the fitted schedule, in units of utility.

        - `change[chain, draw, viewer]` is each viewer's change.
        - `average[chain, draw]` is their mean, with sampling weights.
    """
    panel = Panel(fit, draws=draws)

    def utility(weights: Terms, grid: Grid) -> Array:
        days = jax.lax.map(partial(through_the_day, weights, summary=lambda _, best: best()), grid.slots())
        return days.sum(axis=(0, 1))

    after = panel.rescheduled(schedule)
    gains = panel.each(lambda weights: utility(weights, after) - utility(weights, panel.grid))
    return panel.answer(
        {"change": (["viewer"], gains), "average": ([], gains @ panel.data.weights)}, viewer=panel.data.viewers
    )
