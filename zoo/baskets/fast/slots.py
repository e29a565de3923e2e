"""Giving every slot of a lane its household's parameters."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.numerics.arrays import stored, take


def copies(values: Array, slots: int) -> Array:
    """From (..., 1, lane). Its transpose adds whole rows, where XLA would sum down each lane one number at a time."""
    return stored(jnp.concatenate([values] * slots, axis=-2))


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _broadcast(values: Array, slots: int) -> Array:
    return values.repeat(slots, axis=-2)


_broadcast.defjvp(lambda slots, primals, tangents: (_broadcast(primals[0], slots), copies(tangents[0], slots)))


def in_slots(values: Array, places: np.ndarray, shape: tuple[int, ...]) -> Array:
    """`take`, for an array of this shape. If that is (slot, lane), then `places` end with (1, lane)."""
    return take(values, places) if len(shape) == 1 else _broadcast(take(values, places), shape[0])
