"""Every viewer's log-likelihood with its gradient, gathered slot by slot. Viewers are the last axis."""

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
from zoo.audience.likelihood import Terms, given, in_slot, lead_in, options, row_of, rows_used
from zoo.numerics.arrays import stored
from zoo.numerics.logs import log


def _chosen(choice: Any, values: list[Array]) -> Array:
    return stored(sum((jnp.where(choice == at, value, 0.0) for at, value in enumerate(values)), jnp.zeros(())))


class Slopes(NamedTuple):
    """A log probability, and its slopes in each option's utility."""

    value: Array
    both: list[Array]  # fresh and kept together
    kept: list[Array]
    lead_in: list[Array]


def _without_each(values: list[Array]) -> list[Array]:
    """The sum of the others. Taking each from the total would lose them beside a large one."""
    before, after = (list(accumulate(in_order, initial=jnp.zeros(()))) for in_order in (values, values[::-1]))
    return [before[at] + after[-at - 2] for at in range(len(values))]


def _opening(local: Terms, first: Slots, before: Any, choice: Any) -> Slopes:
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
    probability = stored(jnp.where(seen, sum(ways) + jnp.where(before < 0, chosen / total, 0.0), 1.0))
    was = stored([way / probability for way in ways])  # the lead-in's posterior
    pulls = _without_each(stored([*map(jnp.multiply, was, inverses), (seen & (before < 0)) / total]))
    to_kept = [was[at] * ((choice == at) - kept[at] * inverses[at]) for at in range(on)]
    both = [(choice == at) - fresh[at] * pulls[at] - was[at] * inverses[at] * kept[at] for at in range(on)]
    return Slopes(log(probability), both, to_kept, [was[at] - seen * chances[at] for at in range(on)])


def _later(local: Terms, slot: Slots, before: Any, choice: Any) -> Slopes:
    ways = given(local, slot, before)
    inverse = stored(jnp.where(choice >= 0, 1 / sum(ways), 0.0))
    both = stored([(choice == at) - weight * inverse for at, weight in enumerate(ways)])
    value = log(stored(jnp.where(choice >= 0, _chosen(choice, ways) * inverse, 1.0)))
    return Slopes(value, both, [jnp.where(before == at, slope, 0.0) for at, slope in enumerate(both)], [])


def _steps(slots: Slots, choices: Any) -> list[tuple[Callable, tuple]]:
    """Each kind of term with its arguments, whose first axis runs over slots. `choices` are coded as in `Data`."""
    later = slots.at(np.s_[:, 1:]), choices[:, 1:-1], choices[:, 2:]
    later = jax.tree.map(lambda values: values.reshape(values.shape[0] * values.shape[1], *values.shape[2:]), later)
    return [(_opening, (slots.at(np.s_[:, 0]), choices[:, 0], choices[:, 1])), (_later, later)]


def _by_day(weights: Terms, slots: Slots, choices: Any) -> Array:
    """(day, viewer)"""

    def value(term: Callable, step: tuple) -> Array:
        return term(in_slot(weights, step[0]), *step).value

    opening, later = (jax.lax.map(partial(value, term), steps) for term, steps in _steps(slots, choices))
    return opening + later.reshape(len(opening), slots.period.shape[1] - 1, opening.shape[1]).sum(axis=1)


def _add_slot(weights: Terms, term: Callable, sums: tuple[Array, Terms], step: tuple) -> tuple[Any, None]:
    step = step[0], *stored([values.astype(float) for values in step[1:]])  # a loop of one type is faster
    slot = step[0]
    slopes = sums[1]._asdict()
    value, (*shows, other, off), (*tuned, other_kept, off_kept), before = term(in_slot(weights, slot), *step)
    *channels_before, other_before, off_before = before or [0.0, 0.0]
    off = stored(off)
    rows = {"show": shows, "other_kept": [other_kept], "off_period": [off, *before[-1:]]}
    rows |= dict.fromkeys(("off_hour", "off_day"), (off + off_before,))
    for name, places in rows_used(slot).items():
        for at, row in zip(places, rows[name], strict=False):
            table = stored(slopes[name])  # or XLA copies all of it for each further row
            slopes[name] = jax.lax.dynamic_update_index_in_dim(
                table, row_of(table, at) + row, at, 0, allow_negative_indices=False
            )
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
    return (sums[0] + value, Terms(**slopes)), None


def log_likelihoods(utilities: Terms, slots: Slots, choices: Any) -> Array:
    """Each viewer's. The gradient is gathered slot by slot, so that it stays within the cache."""

    @jax.custom_jvp
    def total(utilities: Terms) -> Array:
        return _by_day(utilities.exp(), slots, choices).sum(axis=0)

    @total.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        zeros = Terms(*(jnp.zeros((*primal.shape[:-1], choices.shape[-1])) for primal in primals[0]))
        sums = zeros.other, zeros._replace(lead_in=list(zeros.lead_in), channel=list(zeros.channel))
        weights = primals[0].exp()
        for term, steps in _steps(slots, choices):
            sums = jax.lax.scan(partial(_add_slot, weights, term), sums, steps)[0]
        values, slopes = sums
        slopes = slopes._replace(lead_in=jnp.stack(slopes.lead_in), channel=jnp.stack(slopes.channel))
        changes = [slope * tangent for slope, tangent in zip(slopes, tangents[0], strict=True)]
        return values, jnp.stack([jnp.atleast_2d(change).sum(axis=0) for change in changes]).sum(axis=0)

    return total(utilities)
