"""How far a viewer's tastes for off and other follow what their ideal point adds to every show.

The data fixes a viewer's utilities against each other. So if all shows gain, the tastes for off and other rise too, as
far as their population lets them. The sampler moves their distance from that curve, which affects only its speed.
"""

from typing import Any

import numpy as np
from jax import Array

from zoo.audience.data.reading import Data

_POOLED_PERIODS = 12  # of the whole panel's transitions, added to each viewer's own


def information(data: Data) -> np.ndarray:
    """Each viewer's Fisher information on the utilities of all shows, other and off, roughly: (3, 3, viewer).

    It is that of a logit at the viewer's own shares of moves between the three.
    """
    other = len(data.grid.channels)
    kinds = [(data.choices >= 0) & (data.choices < other), data.choices == other, data.choices == other + 1]
    counts = np.array([[(before[:, :-1] & now[:, 1:]).sum(axis=(0, 1)) for now in kinds] for before in kinds])
    pooled = 1 + counts.sum(axis=2, keepdims=True)
    shares = counts + _POOLED_PERIODS * pooled / pooled.sum(axis=1, keepdims=True)
    shares /= shares.sum(axis=1, keepdims=True)
    shares[1, 1] = 0  # the number of other channels hardly matters to one who stays with them
    expected = counts.sum(axis=1, keepdims=True) * shares
    return np.eye(3)[..., None] * expected.sum(axis=0) - np.einsum("bjv,bkv->jkv", expected, shares)


def followed_shares(known: np.ndarray, other_scale: Any, off_scale: Any) -> tuple[Array, Array]:
    """The rise of each viewer's tastes for other and off, for a unit added to every show. `known` is `information`.

    A share must vanish with its scale squared. A constant one makes a funnel at small scales, where chains diverge.
    """
    _, other_pull, off_pull = -known[0]
    _, other, both = known[1]
    *_, off = known[2]
    other_variance = other_scale**2
    off_variance = off_scale**2
    other = 1 + other * other_variance
    off = 1 + off * off_variance
    determinant = other * off - both**2 * other_variance * off_variance
    return (
        other_variance * (off * other_pull - both * off_variance * off_pull) / determinant,
        off_variance * (other * off_pull - both * other_variance * other_pull) / determinant,
    )
