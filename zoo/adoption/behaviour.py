"""The game played forward from utilities and drawn shocks. It shares no mathematics with the likelihood."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def draw_shocks(rng: np.random.Generator, shape: tuple[int, ...], correlation: ArrayLike) -> np.ndarray:
    """Standard bivariate normal shocks, with the member on a last axis."""
    shocks = rng.normal(size=(*shape, 2))
    rho = np.asarray(correlation)
    shocks[..., 1] = rho * shocks[..., 0] + np.sqrt(1 - rho**2) * shocks[..., 1]
    return shocks


def play(payoff: np.ndarray, effect: ArrayLike, both_adopt: ArrayLike, first_leads: ArrayLike) -> np.ndarray:
    """Who adopts, (..., member), given each one's payoff from adopting alone.

    The members answer each other until neither would change. The second's opening move selects the
    equilibrium: `both_adopt` where the effect is positive, and `first_leads` where it is negative.
    """
    effect = np.asarray(effect)
    second = np.where(effect > 0, both_adopt, np.logical_not(first_leads))
    for _ in range(2):
        first = payoff[..., 0] + effect * second > 0
        second = payoff[..., 1] + effect * first > 0
    return np.stack([first, second], axis=-1)


def equicorrelated(normals: Any, correlation: Any) -> Any:
    """Independent standard normals, (member, ...), with this correlation between any two members."""
    if len(normals) == 1:
        return normals
    mean = normals.mean(axis=0)
    return (1 - correlation) ** 0.5 * (normals - mean) + (1 + (len(normals) - 1) * correlation) ** 0.5 * mean


def play_household(payoff: Any, effect: Any, largest: Any, lots: Any) -> Any:
    """Who adopts in a household of any size. NumPy or JAX arrays, with the member on a first axis.

    A count k holds if at least k members would adopt beside k - 1 others. Where `largest` is true the last count that
    holds is played, and elsewhere the last of the first run. `lots`, uniform from 0 to 1, decide between members who
    could equally take a place.

    Effects of opposite signs can leave that count without an equilibrium. The adopters are then among those who do
    not regret it, or where `largest` is true, the abstainers are.
    """
    first_run = 0
    last = 0
    unbroken = True
    for k in range(1, len(payoff) + 1):
        holds = (payoff + effect * (k - 1) > 0).sum(axis=0) >= k
        unbroken = unbroken & holds
        first_run = first_run + unbroken
        last = last + holds * (k - last)
    count = first_run + largest * (last - first_run)
    would_stay = payoff + effect * (count - 1) > 0
    would_join = payoff + effect * count > 0
    claim = (2 - largest) * would_stay + (1 + largest) * would_join + lots
    return sum(other > claim for other in claim) < count
