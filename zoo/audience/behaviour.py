"""What viewers do under a schedule: their chances through the day, and random choices. Viewers are the last axis."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.audience.data.grid import Slots
from zoo.audience.likelihood import Terms, given, in_slot, lead_in, options
from zoo.numerics.arrays import stored
from zoo.numerics.logs import log


def through_the_day(weights: Terms, day: Slots, summary: Any) -> Any:
    """The forward recursion of equation 25, for one day's slots.

    `summary(chances, value)` is stacked over positions. It gets each (option, viewer)'s probability, and a function for
    each viewer's expected best utility.
    """

    def step(state: tuple[Array, Array], slot: Slots) -> tuple[tuple[Array, Array], Any]:
        before, unlagged = state
        fresh, kept = (stored(jnp.stack(parts)) for parts in options(in_slot(weights, slot), slot))
        total = stored(sum(fresh))
        others = 1 - np.eye(len(fresh))
        rivals = others @ fresh + kept
        share = stored(before / rivals)
        after = stored(fresh * (others @ share + unlagged / total) + kept * share)
        summarised = summary(after, lambda: (before * log(rivals)).sum(axis=0) + unlagged * log(total))
        return (after, 0 * unlagged), jax.tree.map(lambda values: values * slot.real, summarised)

    first = day.at(0)
    return jax.lax.scan(
        step, (jnp.stack(lead_in(in_slot(weights, first), first)), jnp.where(first.lead_in < 0, 1.0, 0.0)), day
    )[1]


def _drawn(weights: list[Array], uniform: Array) -> Array:
    below = jnp.cumsum(jnp.stack(weights), axis=0)
    return (below[:-1] <= uniform * below[-1]).sum(axis=0).astype(np.int16)


def watch(slots: Slots, weights: Terms, seed: Array) -> Array:
    """Random choices, laid out as the data's."""

    def step(before: Array, now: tuple[Slots, Array]) -> tuple[Array, Array]:
        return (_drawn(given(in_slot(weights, now[0]), now[0], before), now[1]),) * 2

    def evening(day: tuple[Slots, Array]) -> Array:
        first = day[0].at(0)
        uniform = day[1]
        opening = jnp.where(
            first.lead_in < 0, np.int16(-1), _drawn(lead_in(in_slot(weights, first), first), uniform[0])
        )
        return jnp.vstack([opening, jax.lax.scan(step, opening, (day[0], uniform[1:]))[1]])

    days, positions = slots.period.shape
    return jax.lax.map(
        evening, (slots, jax.random.uniform(jax.random.key(seed), (days, 1 + positions, len(weights.other))))
    )
