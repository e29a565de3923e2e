"""The choice played forward."""

import numpy as np


def choose(utility: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The position along the last axis of the best alternative, once each has its Gumbel shock."""
    return np.argmax(utility + rng.gumbel(size=utility.shape), axis=-1)
