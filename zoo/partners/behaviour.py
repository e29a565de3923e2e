"""The game played forward from values and drawn shocks. It shares no mathematics with the likelihood."""

import numpy as np


def needed(utility: np.ndarray, effect: np.ndarray, decay: np.ndarray, most: int) -> np.ndarray:
    """How many partners must buy for each member to, or `most` + 1 if so many are not enough."""
    needs = (utility <= 0).astype(np.float32)
    added = 0.0
    for earlier in range(most):
        added = added + effect * decay**earlier
        needs += utility + added <= 0
    return needs


def settle(needs: np.ndarray, links: np.ndarray, buying: np.ndarray) -> np.ndarray:
    """Drop those who would not buy with the rest until nobody is dropped. Arrays are (member, ...)."""
    while True:
        after = buying & (np.tensordot(links.astype(np.float32), buying, 1) >= needs)
        if np.array_equal(after, buying):
            return buying
        buying = after


def play(utility: np.ndarray, effect: np.ndarray, decay: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Who buys in the largest equilibrium. Arrays are (member, ...), and `utility` includes the shocks."""
    return settle(needed(utility, effect, decay, links.sum(axis=1).max()), links, np.ones(utility.shape, dtype=bool))
