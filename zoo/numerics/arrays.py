"""Finding distinct rows, and moving values between arrays without slowing the arithmetic around them.

XLA fuses a computation into whatever uses it. Where that is a gather or a reshape, the loop takes one number at
a time; where there are several users, each repeats the work. A barrier stops both, in the gradient too.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from zoo.numerics.gathers import rows_at

stored = jax.lax.optimization_barrier


def reshaped(values: Array, *shape: int) -> Array:
    return stored(stored(values).reshape(shape))


def take(values: Array | np.ndarray, places: np.ndarray) -> Array:
    """From flat positions that are known to be valid."""
    return reshaped(rows_at(reshaped(jnp.asarray(values), -1), places.ravel()), *places.shape)


def distinct_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row of these columns first stands, in sorted order, and which of those every row is."""
    frame = pd.DataFrame(np.column_stack(columns))
    kinds = frame.groupby(list(frame.columns)).ngroup().to_numpy()
    return np.unique(kinds, return_index=True)[1], kinds
