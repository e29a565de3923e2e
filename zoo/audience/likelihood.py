"""The likelihood of one viewer: a logit in each period, given the choice before (equation 10).

The options are the channels, then other, then off, and their utilities are

    channel  V + (stay + continuing + sampling if tuned to it before, else in_progress)       equation 2
    other    log(N - 1 + exp(stay + other_stay if on other before, else 0))                   equation 8
    off      terms for the period, the hour, the day and the viewer + off_stay if off before  equation 9

`continuing` and `in_progress` count only for a show under way, and `sampling` only in the second period of a longer
one. So each option has two weights, the exponentials of its utility for a viewer who comes to it `fresh` and for one
who has `kept` to it.

A day's lead-in is a logit with an intercept for each channel and no lag. If the viewer is known only to be `on` then,
the lead-in and the first period are summed over every option but off (equation 11).
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.audience.data.grid import Grid, Slots
from zoo.numerics.arrays import stored
from zoo.numerics.logs import log

Sites = Mapping[str, Any]
Utility = Callable[[Sites, Array, Grid], Array]
CONFOUNDED = ("stay", "continuing", "off_stay")


class Terms(NamedTuple):
    """The terms of a viewer's utilities, or their exponentials, the weights. Several viewers are a last axis."""

    show: Any  # (show,): V
    stay: Any
    continuing: Any
    sampling: Any
    in_progress: Any
    other: Any  # log N
    other_kept: Any  # (on the hour or not,)
    off_period: Any  # (period,)
    off_hour: Any  # (hour,)
    off_day: Any  # (day,), with the viewer's own taste for off
    off_stay: Any
    lead_in: Any  # (channel,)
    channel: Any  # (channel,): the viewer's loyalty, whatever the channel airs

    def exp(self) -> "Terms":
        return Terms(*map(jnp.exp, self))


def utility(sites: Sites, demographics: Array, grid: Grid) -> Array:
    """Compute each show's value to a viewer, V, before any persistence. A `zoo.Extension` can add to it.

    A show at z with the appeal eta is worth eta - z'z + 2 z'nu - nu'C nu to a viewer whose ideal point is nu. That is
    equation 1 in the form of equations 20 to 22, where a curvature of C = I gives back the squared distance.

    Parameters
    ----------
    sites
        One draw of the viewer's own parameters and of the shared ones, by name.
    demographics
        The viewer's centred demographics, (term,).
    grid
        The schedule. Its `shows` are their names, in the order of the result.

    Returns
    -------
    Array
        The values, (show,).
    """
    value = sites["show_appeal"] + _own_taste(sites, "show_taste", len(grid.shows))
    if "category_taste" in sites and grid.category is not None:
        value += sites["category_taste"][grid.category.codes]
    if "ideal_point" in sites:
        location = sites["show_location"]
        point = sites["ideal_point"]
        value += 2 * location @ point - (location**2).sum(axis=1)
        if "curvature" in sites:
            value -= sum(point * (sites["curvature"] @ point))
    return value


def _own_taste(sites: Sites, name: str, size: int) -> Any:
    """Only the differences count. A common part would trade off against the taste for off, and mix slowly."""
    return sites[name] - sites[name].mean() if name in sites else np.zeros(size)


def moved(sites: Sites, slopes: str, demographics: Any) -> Any:
    """What the demographics add through a site of slopes, if the model has it."""
    return jnp.tensordot(sites[slopes], demographics, (0, 0)) if slopes in sites else 0.0


def off_by_time(sites: Sites, demographics: Array, grid: Grid) -> tuple[Array, Array]:
    """What each hour and each day adds to off. The first of each is the reference."""
    by_hour = np.zeros(len(grid.hours) - 1) + moved(sites, "off_hour_slope", demographics)
    by_day = np.zeros(len(grid.days) - 1) + moved(sites, "off_day_slope", demographics) + sites.get("off_day", 0.0)
    return jnp.pad(by_hour, (1, 0)), jnp.pad(by_day, (1, 0))


def other_kept(channels: Array, persistence: Array) -> Array:
    """The log of N - 1 + exp(persistence), equation 8.

    With N below 1, a negative persistence could make that negative. There alone it is N exp(persistence): the whole
    of the viewer's part of a channel is penalised. The two agree wherever they meet.
    """
    scarce = (channels < 1) & (persistence < 0)
    rest = jnp.where(channels < 1, channels + jnp.expm1(persistence), channels - 1 + jnp.exp(persistence))
    return log(jnp.where(scarce, channels * jnp.exp(persistence), rest))


def terms(sites: Sites, demographics: Array, grid: Grid, utility: Utility) -> Terms:
    if "confounding" in sites:  # it acts as persistence does, so the choices show only the sum of the two
        sites = {**sites, **{name: sites[name] + sites["confounding"][at] for at, name in enumerate(CONFOUNDED)}}
    stay = sites["stay"] + moved(sites, "stay_slope", demographics)
    by_hour, by_day = off_by_time(sites, demographics, grid)
    loyalty = _own_taste(sites, "channel_taste", len(grid.channels))
    return Terms(
        show=utility(sites, demographics, grid),
        channel=loyalty,
        stay=stay,
        continuing=sites["continuing"],
        sampling=sites["sampling"],
        in_progress=sites["in_progress"],
        other=sites["log_channels"],
        other_kept=other_kept(jnp.exp(sites["log_channels"]), stay + sites["other_stay"]),
        off_period=sites["off_period"],
        off_hour=by_hour + _own_taste(sites, "off_hour_taste", len(grid.hours)),
        off_day=by_day + _own_taste(sites, "off_day_taste", len(grid.days)) + sites["off_taste"],
        off_stay=sites["off_stay"],
        lead_in=sites.get("lead_in", 0.0) + loyalty,
    )


def row_of(table: Array, at: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(table, at, keepdims=False, allow_negative_indices=False)


def rows_used(slot: Slots) -> dict[str, list]:
    return {
        "show": list(slot.show),
        "other_kept": [slot.mid_hour],
        "off_period": [slot.period, jnp.maximum(slot.lead_in, 0)],
        "off_hour": [slot.hour],
        "off_day": [slot.day],
    }


def in_slot(weights: Terms, slot: Slots) -> Terms:
    """With lists of the rows that a slot uses in place of the tables. `options` and `lead_in` take these."""
    rows = {name: [row_of(getattr(weights, name), at) for at in used] for name, used in rows_used(slot).items()}
    return weights._replace(**rows, lead_in=list(weights.lead_in), channel=list(weights.channel))


def options(local: Terms, slot: Slots) -> tuple[list[Array], list[Array]]:
    """Each option's fresh and kept weight."""
    fresh = []
    kept = []
    for channel, show in enumerate(local.show):
        value = show * local.channel[channel]
        offered = slot.offered[channel]
        under_way = slot.continuing[channel]
        bonus = local.continuing * jnp.where(slot.sampling[channel], local.sampling, 1.0)
        fresh.append(value * jnp.where(under_way, local.in_progress, offered))
        kept.append(value * local.stay * jnp.where(under_way, bonus, offered))
    off = local.off_period[0] * local.off_hour[0] * local.off_day[0]
    return [*fresh, jnp.broadcast_to(local.other, off.shape), off], [*kept, local.other_kept[0], off * local.off_stay]


def given(local: Terms, slot: Slots, before: Any) -> list[Array]:
    """Each option's weight after a known choice, or after none if `before` is -1."""
    fresh, kept = options(local, slot)
    return [jnp.where(before == option, kept[option], fresh[option]) for option in range(len(fresh))]


def lead_in(local: Terms, first: Slots) -> list[Array]:
    """Each option's probability before a day's `first` slot, or 0 on a day without a lead-in."""
    weights = [*local.lead_in, local.other, local.off_period[1] * local.off_hour[0] * local.off_day[0]]
    share = stored((first.lead_in >= 0) / sum(weights))
    return [weight * share for weight in weights]


def log_likelihood(weights: Terms, choices: Any, slots: Slots) -> Array:
    """The log probability of each of a viewer's days. `choices` are (day, 1 + position), coded as in `Data`."""
    every_option = np.arange(len(weights.channel) + 2)
    off = every_option[-1]
    on = off + 1

    def chance(slot: Slots, before: Any, chosen: Array) -> Array:
        weight = jnp.stack(given(in_slot(weights, slot), slot, before))
        return weight[chosen] / weight.sum()

    def of_day(day: Slots, chosen: Array) -> Array:
        first = day.at(0)
        may_have_been = (chosen[0] == every_option) | ((chosen[0] == on) & (every_option != off))
        ways = jnp.stack(lead_in(in_slot(weights, first), first))
        ways *= jax.vmap(chance, (None, 0, None))(first, every_option, chosen[1])
        opening = jnp.where(chosen[0] < 0, chance(first, chosen[0], chosen[1]), ways.sum(where=may_have_been))
        later = jax.vmap(chance)(day.at(slice(1, None)), chosen[1:-1], chosen[2:])
        return log(jnp.append(opening, later)).sum(where=chosen[1:] >= 0)

    return jax.vmap(of_day)(slots, choices)
