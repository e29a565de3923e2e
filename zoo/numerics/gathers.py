"""Picking rows of an array, with a gradient that a GPU adds up quickly and in a fixed order.

The gradient of a row that is picked several times is a sum. To add it in a fixed order, XLA would sort the places at
every call, in code that takes minutes to compile. The places are data, so here they are sorted once, beforehand.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from zoo.backend.devices import on_an_accelerator

_MOST_COPIES = 3  # of a row in one round, as a multiple of the times that the average row is picked


def picked(values: Array, places: Array | np.ndarray, are_distinct: bool = False) -> Array:
    """`values[places]`, for valid places of any shape. Where JAX differentiates it, `rows_at` suits a GPU better."""
    return values.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False, unique_indices=are_distinct)


def _from_copies(values: Array, places: np.ndarray) -> Array:
    """Each place gets a copy of its row to itself, so the gradient is a plain sum over the copies.

    Rows are copied equally often. One that is picked more often than that first becomes several rows, in the same way.
    """
    counts = np.bincount(places, minlength=1)
    if counts.max() <= 1:
        return picked(values, places, True)
    copies = min(int(counts.max()), math.ceil(_MOST_COPIES * len(places) / np.count_nonzero(counts)))
    needed = -(-counts // copies)
    originals = _from_copies(values, np.repeat(np.arange(len(counts)), needed))
    earlier_picks = pd.Series(places).groupby(places).cumcount().to_numpy()
    original = (needed.cumsum() - needed)[places] + earlier_picks // copies
    copied = jnp.broadcast_to(originals, (copies, *originals.shape)).reshape(-1, *values.shape[1:])
    return picked(copied, earlier_picks % copies * len(originals) + original, True)


def _is_sorted_beforehand(places: np.ndarray | Array) -> bool:
    """A CPU adds in a fixed order anyway, and is faster without the copies."""
    return isinstance(places, np.ndarray) and on_an_accelerator(None)


def rows_at(values: Array, places: np.ndarray) -> Array:
    """`values[places]`, for a vector of places that are known to be valid."""
    return _from_copies(values, places) if _is_sorted_beforehand(places) else picked(values, places)


def added_at(totals: Array, places: np.ndarray, values: Array) -> Array:
    """`totals`, with each row of `values` added at its place."""
    if not _is_sorted_beforehand(places):
        return totals.at[places].add(values, mode="promise_in_bounds")
    return totals + jax.linear_transpose(partial(_from_copies, places=places), totals)(values)[0]
