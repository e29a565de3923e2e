"""Maximising many small, separate problems at once, each within the unit box and each with several peaks."""

import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import optimize

Objective: TypeAlias = Callable[[np.ndarray], np.ndarray]  # from (coordinate, problem) to (problem,)

_LEVELS = {1: 21, 2: 7, 3: 4}  # of the grid, by the number of coordinates; 3 beyond
_STEP = 1e-7  # for finite differences


def climb(objective: Objective, start: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best point that each problem meets on the way up from `start`, and its value. `unit` is a typical gain."""
    best = start.copy()
    highest = np.full(start.shape[1], -np.inf)

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        point = flat.reshape(start.shape)
        value = objective(point)
        best[:, value > highest] = point[:, value > highest]
        highest[:] = np.maximum(value, highest)
        # The problems are separate, so one difference for each coordinate serves them all.
        slopes = [(objective(point + _STEP * axis[:, None]) - value) / _STEP for axis in np.eye(len(start))]
        return -np.sum(value / unit), -np.ravel(slopes / unit)

    options = {"ftol": 1e-10, "gtol": 1e-4, "maxiter": 150}
    optimize.minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", bounds=optimize.Bounds(0, 1), options=options)
    return best, highest


def maximise(objective: Objective, starts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Climb from `starts`, and from a grid's best point for each coordinate being the lowest.

    The grid is denser toward zero, since the peaks lie where some members pay little and the others much.
    """
    size, problems = starts[0].shape
    grid = np.array(list(itertools.product(np.linspace(0, 1, _LEVELS.get(size, 3)) ** 1.5, repeat=size)))
    values = np.array([objective(np.tile(point[:, None], problems)) for point in grid])
    lowest = (grid == grid.min(axis=1, keepdims=True)).T[..., None]
    peaks = [grid[np.where(own, values, -np.inf).argmax(axis=0)].T for own in lowest]
    spread = np.ptp(values, axis=0)
    points, heights = zip(*(climb(objective, at, spread + (spread == 0)) for at in (*starts, *peaks)), strict=True)
    return np.choose(np.argmax(heights, axis=0), points), np.max(heights, axis=0)
