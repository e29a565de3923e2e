"""A weighted sample of a retailer's households, which stands for them all."""

import numpy as np


def _chances(sizes: np.ndarray, wanted: int) -> np.ndarray:
    """In proportion to the sizes, and adding up to `wanted`. Those that would pass 1 are certain."""
    is_certain = np.zeros(len(sizes), dtype=bool)
    while True:
        chances = np.where(is_certain, 1.0, sizes * (wanted - is_certain.sum()) / sizes[~is_certain].sum())
        if (chances <= 1).all():
            return chances
        is_certain = chances >= 1


def sampling_weights(purchases: np.ndarray, trips: np.ndarray, wanted: int | None) -> np.ndarray:
    """How many households each one stands for, and 0 for those left out.

    Heavy buyers make most of the sales, so the chance of being taken grows with the root of a household's purchases.
    The sample steps evenly through the households from the lightest buyer to the heaviest, and so needs no seed.
    """
    if wanted is None or wanted >= len(purchases):
        return np.ones(len(purchases))
    order = np.lexsort([trips, purchases])
    chances = _chances(np.sqrt(1 + purchases[order]), wanted)
    taken = np.searchsorted(np.cumsum(chances), np.arange(wanted) + 0.5)
    weights = np.zeros(len(purchases))
    weights[order[taken]] = 1 / chances[taken]
    return weights
