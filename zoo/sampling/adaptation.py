"""The one rule by which warm-up learns the sampler's settings, for every model and size of data.

Warm-up runs in windows. Within each, dual averaging seeks the step size that gives the target rate of acceptance.
After each, the draws of all chains set what the next one uses:

- the length of a trajectory, so that even the slowest of the population's parameters forgets where it was;
- the target itself, which rises if some trajectories were unstable, since a longer run would then diverge;
- the coordinates' typical curvature, for which the integrator allows.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from zoo.sampling.plan import FIRST_STEP_SIZE, Plan, Tuning

_FEWEST_DRAWS = 15  # in a window that is to teach anything
_FEWEST_IN_ALL = 50  # the same, over all chains
_GROWING = np.array([1, 1, 2, 4, 8, 2])  # the windows' shares, where the draws alone must give the mass matrix
_SHORTEST, _LONGEST = 1.8, 10.0  # a standard normal has a period of 2 pi
_WANTED_AUTOCORRELATION = 0.5
_UNSTABLE, _NEARLY_DIVERGENT = np.exp([-8, -100])  # chances of acceptance. A stable trajectory's error gives far more
_WEIGHT_OF_STIFF_ONES = 1.2  # on the mean curvature, since the stiffer coordinates make more of the error
_HIGHEST_TARGET = 0.99


class Window(NamedTuple):
    """What the chains did once their step size had settled. Arrays are (chain, draw, ...)."""

    population: np.ndarray
    acceptance_rate: np.ndarray
    diverging: np.ndarray
    stiffness: np.ndarray

    @classmethod
    def of(cls, records: Mapping[str, np.ndarray]) -> "Window":
        return cls(*(settled(records[name]) for name in cls._fields))


def settled(draws: np.ndarray) -> np.ndarray:
    """A window's (chain, draw, ...) without the first fifth, in which the step size is still far off."""
    return draws[:, draws.shape[1] // 5 :]


def window_lengths(tuning: Tuning, chains: int) -> list[int]:
    for shares in (_GROWING, np.ones(3)) if tuning.adapt_mass else (np.ones(3),):
        lengths = np.diff(np.round(tuning.warmup * np.cumsum([0, *shares]) / shares.sum())).astype(int)
        if lengths.min() >= _FEWEST_DRAWS and chains * lengths.min() >= _FEWEST_IN_ALL:
            return lengths.tolist()
    return [tuning.warmup]


def _trajectory(length: float, population: np.ndarray) -> float:
    """A trajectory turns a normal through an angle in proportion to its length, whose cosine is the autocorrelation."""
    jumps = np.diff(population, axis=1)
    accepted = jumps[jumps.any(axis=2)]
    if not accepted.size:
        return length
    autocorrelations = 1 - (accepted**2).mean(axis=0) / (2 * population.var(axis=(0, 1)))
    angle = np.arccos(np.clip(autocorrelations.max(), -1, 0.99))
    return float(np.clip(length * min(np.arccos(_WANTED_AUTOCORRELATION) / angle, 2), _SHORTEST, _LONGEST))


def _target_accept(target: float, window: Window) -> float:
    """The more trajectories were unstable, the fewer may be rejected. One mild case alone may be chance."""
    unstable = np.sum(window.diverging | (window.acceptance_rate < _UNSTABLE))
    nearly_divergent = np.sum(window.diverging | (window.acceptance_rate < _NEARLY_DIVERGENT))
    return max(target, min(1 - (1 - target) / np.sqrt(max(unstable + nearly_divergent, 1)), _HIGHEST_TARGET))


def learned(plan: Plan, window: Window) -> Plan:
    """The plan with the settings that this window calls for."""
    tuning = plan.tuning
    if window.stiffness.shape[1] < _FEWEST_DRAWS // 2 or tuning.name == "gibbs":  # whose angles are fixed
        return plan
    target = _target_accept(tuning.target_accept, window) if tuning.adapt_target else tuning.target_accept
    shorter = np.sqrt((1 - target) / (1 - tuning.target_accept))  # rejections grow as the square of the step
    tuning = tuning._replace(
        target_accept=target,
        trajectory=_trajectory(tuning.trajectory, window.population),
        stiffness=_WEIGHT_OF_STIFF_ONES * float(np.median(window.stiffness)),
    )
    return plan._replace(tuning=tuning, step_size=shorter * plan.step_size)


def with_mass_from(plan: Plan, positions: np.ndarray) -> Plan:
    """Each of the chains' coordinates rescaled by its spread within the chains, (chain, draw, coordinate)."""
    chains, draws, size = positions.shape
    standard = plan.mass.standardised(positions.reshape(-1, size)).reshape(positions.shape)
    # As in Stan, a few imagined draws keep a coordinate that has not moved from getting no width.
    spread = np.sqrt((chains * draws * standard.var(axis=1).mean(axis=0) + 5e-3) / (chains * draws + 5))
    mass = plan.mass._replace(factor=plan.mass.factor * spread)
    return plan._replace(mass=mass, starts=plan.starts / spread, step_size=FIRST_STEP_SIZE)
