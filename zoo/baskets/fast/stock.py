"""Each household's stock at each trip (equation 4), in JAX.

The recursion runs over purchases alone. Just after one the stock is at least a pack, so that amount cannot
underflow, and a trip's log stock is its log plus the decay since.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.baskets.fast.slots import copies
from zoo.numerics.arrays import take
from zoo.numerics.logs import log


class Purchases(NamedTuple):
    """(purchase, category, household). The first is the starting stock."""

    volume: np.ndarray
    gap: np.ndarray  # since the one before


class Moments(NamedTuple):
    """Where a stock is wanted, in arrays of any shape."""

    series: np.ndarray  # flat positions in (category, household)
    latest: np.ndarray  # flat positions in Purchases of the last one before
    elapsed: np.ndarray  # since then


def purchases_and_moments(
    household: np.ndarray, weeks: np.ndarray, volume: np.ndarray, starting: np.ndarray, age: np.ndarray
) -> tuple[Purchases, Moments]:
    """From trips in order of household and time, with their (trip, category) volumes. Moments are (category, trip).

    `age` is how long before the first trip each category's starting stock was held.
    """
    homes, categories = starting.shape
    bought = volume > 0
    first = np.searchsorted(household, np.arange(homes))
    before: np.ndarray = np.cumsum(bought, axis=0) - bought
    before -= before[first][household]
    amounts = np.ones(((before + bought).max() + 1, categories, homes))
    times = np.broadcast_to(weeks[first] - age[:, None], amounts.shape).copy()
    trip, category = np.nonzero(bought)
    at = before[bought] + 1, category, household[trip]
    amounts[0] = starting.T
    amounts[at] = volume[bought]
    times[at] = weeks[trip]
    gaps = np.maximum(np.diff(times, axis=0, prepend=times[:1]), 0)  # padding lies in the past
    series = np.arange(categories)[:, None] * homes + household
    latest = before.T * categories * homes + series
    return Purchases(amounts, gaps), Moments(series, latest, weeks - times.ravel()[latest])


def _after_purchases(decay: Array, purchases: Purchases, least: np.ndarray | None) -> Array:
    """The stock just after each purchase; or its log, if it decays exponentially."""
    volume, gap = (np.roll(values, -1, axis=0) for values in purchases)

    def buy(stock: Array, own: tuple) -> tuple[Array, Array]:
        return own[0] + (stock * own[1] if least is None else jnp.maximum(stock - own[1], least)), stock

    used = jnp.exp(decay * gap) if least is None else decay * gap
    _, after = jax.lax.scan(buy, jnp.asarray(purchases.volume[0]), (volume, used))
    return log(after) if least is None else after


def log_stock(decay: Array, purchases: Purchases, wanted: list[Moments], floor: np.ndarray | None) -> list[Array]:
    """`decay` is (category, household). With a `floor` for each category it is linear, and stops there."""
    least = None if floor is None else np.broadcast_to(floor[:, None], decay.shape)

    def path(decay: Array) -> list[Array]:
        after = _after_purchases(decay, purchases, least)
        parts = [(take(after, at.latest), at.elapsed * take(decay, at.series), at.series) for at in wanted]
        if least is None:
            return [latest + since for latest, since, _ in parts]
        return [log(jnp.maximum(latest - since, take(least, series))) for latest, since, series in parts]

    # A stock depends on one rate, so one forward derivative serves all, and no recursion runs backward.
    def with_slopes(primals: tuple[Array], tangents: tuple[Array]) -> tuple[list[Array], list[Array]]:
        values, slopes = jax.jvp(path, primals, (jnp.ones_like(primals[0]),))
        moved = (copies(take(tangents[0], at.series), at.latest.shape[-2] // at.series.shape[-2]) for at in wanted)
        return values, [slope * by for slope, by in zip(slopes, moved, strict=True)]

    result = jax.custom_jvp(path)
    result.defjvp(with_slopes)
    return result(decay)
