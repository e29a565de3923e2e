"""The probabilities of ../likelihood.py given any shared shock, for many groups at once. layout.py has the arrays."""

import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.numerics.arrays import stored, take
from zoo.numerics.gathers import added_at
from zoo.partners.density.cascades import log_correction
from zoo.partners.density.equilibrium import log_chances, log_no_larger, partners_steps
from zoo.partners.density.parameters import Tastes
from zoo.partners.fast.layout import Cells, Layout, Seats


def situation(tastes: Tastes, seats: Seats, further: int) -> tuple[Array, Array]:
    """The value of buying with the partners who do, (..., slot, segment), and what each further one would add."""
    most = int(seats.company.max())
    steps = partners_steps(tastes.effect, tastes.decay, most + further)
    by_company = jnp.stack(list(itertools.accumulate([tastes.taste, *steps[:most]])))
    place = seats.company * tastes.taste.size + seats.member
    value = take(by_company, place)
    for slope, covariate in zip(tastes.slopes, seats.covariates, strict=True):
        value = value + covariate * (slope if slope.ndim == 0 else take(slope, seats.member))
    if seats.market is not None:
        value = value + take(tastes.demand_shock, seats.market)
    ahead = tastes.taste.size * np.arange(further).reshape(-1, *[1] * place.ndim)
    return jnp.broadcast_to(value, seats.covariates.shape[1:]), take(steps, place + ahead)


def cell_log_probs(tastes: Tastes, layout: Layout, shocks: Array | None = None) -> list[tuple[Cells, Array]]:
    """Both factors' logs, each (slot, segment). An occasion's log probability is the sum of its cells'.

    `shocks` holds a standard shared shock for each occasion, or one for all.
    """

    def shocked(seats: Seats, further: int) -> tuple[Array, Array]:
        value, steps = situation(tastes, seats, further)
        if shocks is None:
            return value, steps
        shock = take(shocks, seats.occasion) if shocks.ndim else shocks
        return value + take(tastes.shock_scale, seats.member) * shock, steps

    if layout.choices is None:
        return []
    value, _ = shocked(layout.choices.seats, 0)
    log_probs = list(zip(layout.choices[1:], log_chances(stored(value)), strict=True))
    for seats, unravelling, cells in layout.refusals:
        log_probs.append((cells, log_no_larger(*shocked(seats, len(seats.member) - 1), unravelling)))
    for seats, declined, powers, cells in layout.cascades:
        value, steps = shocked(seats, len(seats.member) - 1)
        log_probs.append((cells, log_correction(value[:, 0], steps[:, :, 0], declined, powers)[None]))
    return log_probs


def by_group(log_probs: list[tuple[Cells, Array]], layout: Layout, count: int) -> Array:
    """Each group's log probability, from its cells' and their counts."""
    total = jnp.zeros(count)
    for cells, log_prob in log_probs:
        total = added_at(total, layout.group[cells.first], (cells.counts * log_prob).sum(axis=0))
    return total


def by_occasion(log_probs: list[tuple[Cells, Array]], count: int) -> Array:
    """Each occasion's log probability, from its cells'."""
    total = jnp.zeros(count)
    for cells, log_prob in log_probs:
        total = added_at(total, cells.occasion, cells.power * take(log_prob, cells.place))
    return total
