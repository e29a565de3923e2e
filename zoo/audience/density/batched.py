"""A logit in each period that remembers the period before (equations 2, 8, 9 and 11), in JAX.

The options are the channels, then other, then off. Each has two weights, the exponentials of its utility for a viewer
who comes to it `fresh` and for one who has `kept` to it. So a viewer who was on option l moves to j with probability

    (kept_j if j = l, else fresh_j) / (kept_l + the sum of fresh_k over every other k)

Arrays end with the viewer. Those of `Weights` have length 1 there if all viewers share them.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate
from operator import or_
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.audience.data.grid import Slots
from zoo.numerics.arrays import stored
from zoo.numerics.logs import log

_AS_IS = {"allow_negative_indices": False}


class Weights(NamedTuple):
    """Exponentials of the terms of utility."""

    show: Any  # (show, viewer)
    stay: Any
    continuing: Any
    sampling: Any
    in_progress: Any
    other: Any  # N
    other_kept: Any  # (on the hour or not, viewer)
    off_period: Any  # (period, viewer)
    off_hour: Any  # (hour, viewer)
    off_day: Any  # (day, viewer), with the viewer's own taste
    off_stay: Any
    lead_in: Any  # (channel, viewer)
    channel: Any  # (channel, viewer): a viewer's loyalty, whatever the channel airs

    def exp(self) -> "Weights":
        return Weights(*map(jnp.exp, self))


def other_kept(channels: Array, persistence: Array) -> Array:
    """The log of N - 1 + exp(persistence), equation 8.

    With N below 1, a negative persistence could make that negative. There alone it is N exp(persistence): the whole
    of the viewer's part of a channel is penalised. The two agree wherever they meet.
    """
    scarce = (channels < 1) & (persistence < 0)
    rest = jnp.where(channels < 1, channels + jnp.expm1(persistence), channels - 1 + jnp.exp(persistence))
    return log(jnp.where(scarce, channels * jnp.exp(persistence), rest))


def _row(table: Array, at: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(table, at, keepdims=False, **_AS_IS)


def _places(slot: Slots) -> dict[str, list]:
    """The rows of the weights that a slot uses."""
    return {
        "show": list(slot.show),
        "other_kept": [slot.mid_hour],
        "off_period": [slot.period, jnp.maximum(slot.lead_in, 0)],
        "off_hour": [slot.hour],
        "off_day": [slot.day],
    }


def in_slot(weights: Weights, slot: Slots) -> Weights:
    """With lists of those rows in place of the tables. The functions below take these."""
    rows = {name: [_row(getattr(weights, name), at) for at in places] for name, places in _places(slot).items()}
    return weights._replace(**rows, lead_in=list(weights.lead_in), channel=list(weights.channel))


def options(local: Weights, slot: Slots) -> tuple[list[Array], list[Array]]:
    """Each option's fresh and kept weight."""
    fresh = []
    kept = []
    for channel, show in enumerate(local.show):
        value = show * local.channel[channel]
        offered, continuing, sampling = (each[channel] for each in slot[1:4])
        bonus = jnp.where(continuing, local.continuing * jnp.where(sampling, local.sampling, 1.0), offered)
        fresh.append(value * jnp.where(continuing, local.in_progress, offered))
        kept.append(value * local.stay * bonus)
    off = local.off_period[0] * local.off_hour[0] * local.off_day[0]
    return [*fresh, jnp.broadcast_to(local.other, off.shape), off], [*kept, local.other_kept[0], off * local.off_stay]


def lead_in(local: Weights, first: Slots) -> list[Array]:
    """Each option's probability before a day's `first` slot, or 0 on a day without a lead-in."""
    each = [*local.lead_in, local.other, local.off_period[1] * local.off_hour[0] * local.off_day[0]]
    share = stored((first.lead_in >= 0) / sum(each))
    return [own * share for own in each]


def given(local: Weights, slot: Slots, before: Any) -> list[Array]:
    """Each option's weight for viewers whose last choice is known."""
    return [jnp.where(before == at, *both) for at, both in enumerate(zip(*options(local, slot)[::-1], strict=True))]


def _chosen(choice: Any, values: list[Array]) -> Array:
    return stored(sum((jnp.where(choice == at, value, 0.0) for at, value in enumerate(values)), jnp.zeros(())))


class Term(NamedTuple):
    """A log probability, and its slopes in each option's utility."""

    value: Array
    both: list[Array]  # fresh and kept together
    kept: list[Array]
    lead_in: list[Array]


def _without_each(values: list[Array]) -> list[Array]:
    """The sum of the others. Taking each from the total would lose them beside a large one."""
    before, after = (list(accumulate(each, initial=jnp.zeros(()))) for each in (values, values[::-1]))
    return [before[at] + after[-at - 2] for at in range(len(values))]


def _opening(local: Weights, first: Slots, before: Any, choice: Any) -> Term:
    """The lead-in and the first choice together, summed over what `on` may have been."""
    fresh, kept = stored(options(local, first))
    chances = stored(lead_in(local, first))
    seen = choice >= 0
    total = stored(sum(fresh))
    chosen = _chosen(choice, fresh)
    on = len(fresh)
    inverses = stored([1 / (rest + own) for rest, own in zip(_without_each(fresh), kept, strict=True)])
    ways = []
    for at, (chance, inverse) in enumerate(zip(chances, inverses, strict=True)):
        possible = (before == at) | ((before == on) & (at < on - 1))
        ways.append(jnp.where(possible, chance * jnp.where(choice == at, kept[at], chosen) * inverse, 0.0))
    found = stored(jnp.where(seen, sum(ways) + jnp.where(before < 0, chosen / total, 0.0), 1.0))
    was = stored([way / found for way in ways])  # the lead-in's posterior
    pulls = _without_each(stored([*map(jnp.multiply, was, inverses), (seen & (before < 0)) / total]))
    to_kept = [was[at] * ((choice == at) - kept[at] * inverses[at]) for at in range(on)]
    both = [(choice == at) - fresh[at] * pulls[at] - was[at] * inverses[at] * kept[at] for at in range(on)]
    return Term(log(found), both, to_kept, [was[at] - seen * chances[at] for at in range(on)])


def _later(local: Weights, slot: Slots, before: Any, choice: Any) -> Term:
    each = given(local, slot, before)
    inverse = stored(jnp.where(choice >= 0, 1 / sum(each), 0.0))
    both = stored([(choice == at) - weight * inverse for at, weight in enumerate(each)])
    value = log(stored(jnp.where(choice >= 0, _chosen(choice, each) * inverse, 1.0)))
    return Term(value, both, [jnp.where(before == at, slope, 0.0) for at, slope in enumerate(both)], [])


def _steps(slots: Slots, choices: Any) -> list[tuple[Callable, tuple]]:
    """Each kind of term with its arguments, whose first axis runs over slots. `choices` are coded as in `Data`."""
    later = slots.at(np.s_[:, 1:]), choices[:, 1:-1], choices[:, 2:]
    later = jax.tree.map(lambda each: each.reshape(each.shape[0] * each.shape[1], *each.shape[2:]), later)
    return [(_opening, (slots.at(np.s_[:, 0]), choices[:, 0], choices[:, 1])), (_later, later)]


def log_probs(weights: Weights, slots: Slots, choices: Any) -> Array:
    """(day, viewer)"""

    def value(term: Callable, step: tuple) -> Array:
        return term(in_slot(weights, step[0]), *step).value

    opening, later = (jax.lax.map(partial(value, term), steps) for term, steps in _steps(slots, choices))
    return opening + later.reshape(len(opening), slots.period.shape[1] - 1, opening.shape[1]).sum(axis=1)


def _add_slot(weights: Weights, term: Callable, sums: tuple[Array, Weights], step: tuple) -> tuple[Any, None]:
    step = step[0], *stored([each.astype(float) for each in step[1:]])  # a loop of one type is faster
    slot = step[0]
    slopes = sums[1]._asdict()
    value, (*shows, other, off), (*tuned, other_kept, off_kept), before = term(in_slot(weights, slot), *step)
    *channels_before, other_before, off_before = before or [0.0, 0.0]
    off = stored(off)
    rows = {"show": shows, "other_kept": [other_kept], "off_period": [off, *before[-1:]]}
    rows |= dict.fromkeys(("off_hour", "off_day"), (off + off_before,))
    for name, places in _places(slot).items():
        for at, row in zip(places, rows[name], strict=False):
            table = stored(slopes[name])  # or XLA copies all of it for each further row
            slopes[name] = jax.lax.dynamic_update_index_in_dim(table, _row(table, at) + row, at, 0, **_AS_IS)
    slopes["stay"] += (staying := stored(sum(tuned)))
    slopes["other"] += other - other_kept + other_before
    slopes["off_stay"] += off_kept
    slopes["channel"] = list(map(jnp.add, slopes["channel"], shows))
    if before:
        slopes["lead_in"] = list(map(jnp.add, slopes["lead_in"], channels_before))
    else:
        for name in ("continuing", "sampling"):
            applies = reduce(or_, [(step[1] == at) & flag for at, flag in enumerate(getattr(slot, name))])
            slopes[name] += jnp.where(applies, staying, 0.0)
        slopes["in_progress"] += sum(slot.continuing[at] * show * (step[1] != at) for at, show in enumerate(shows))
    return (sums[0] + value, Weights(**slopes)), None


def by_viewer(utilities: Weights, slots: Slots, choices: Any) -> Array:
    """`log_probs` summed over days, from the weights' logs. The gradient is gathered slot by slot, within the cache."""

    @jax.custom_jvp
    def total(utilities: Weights) -> Array:
        return log_probs(utilities.exp(), slots, choices).sum(axis=0)

    @total.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        zeros = Weights(*(jnp.zeros((*each.shape[:-1], choices.shape[-1])) for each in primals[0]))
        sums = zeros.other, zeros._replace(lead_in=list(zeros.lead_in), channel=list(zeros.channel))
        weights = primals[0].exp()
        for term, steps in _steps(slots, choices):
            sums = jax.lax.scan(partial(_add_slot, weights, term), sums, steps)[0]
        values, slopes = sums
        slopes = slopes._replace(lead_in=jnp.stack(slopes.lead_in), channel=jnp.stack(slopes.channel))
        changes = [slope * tangent for slope, tangent in zip(slopes, tangents[0], strict=True)]
        return values, jnp.stack([jnp.atleast_2d(change).sum(axis=0) for change in changes]).sum(axis=0)

    return total(utilities)


def log_likelihood(utilities: Weights, slots: Slots, choices: Any) -> Array:
    return by_viewer(utilities, slots, choices).sum()


def through_the_day(weights: Weights, day: Slots, summary: Any) -> Any:
    """The forward recursion of equation 25, for one day's slots.

    `summary(chances, value)` is stacked over positions. It gets each (option, viewer)'s probability, and a function for
    each viewer's expected best utility.
    """

    def step(state: tuple[Array, Array], slot: Slots) -> tuple[tuple[Array, Array], Any]:
        before, unlagged = state
        fresh, kept = (stored(jnp.stack(each)) for each in options(in_slot(weights, slot), slot))
        total = stored(sum(fresh))
        others = 1 - np.eye(len(fresh))
        rivals = others @ fresh + kept
        share = stored(before / rivals)
        after = stored(fresh * (others @ share + unlagged / total) + kept * share)
        found = summary(after, lambda: (before * log(rivals)).sum(axis=0) + unlagged * log(total))
        return (after, 0 * unlagged), jax.tree.map(lambda each: each * slot.real, found)

    first = day.at(0)
    return jax.lax.scan(
        step, (jnp.stack(lead_in(in_slot(weights, first), first)), jnp.where(first.lead_in < 0, 1.0, 0.0)), day
    )[1]
