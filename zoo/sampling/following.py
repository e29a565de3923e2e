"""Households that follow the population along its ridges.

The data may fix only the sum of a shared parameter and a household's own. Given the households, the shared one is then
known far better than it is in the posterior, and the chains creep along that ridge. So the chains' coordinates for the
households are measured from where the population's parameters would put them. This is the cross block of the joint
precision, kept for a few directions. It is a shear, which changes no volume and so leaves the posterior as it is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

MOST_DIRECTIONS = 16
_NUDGE = 1e-4  # of a finite difference, in posterior SDs
_PAIRS = 2  # of opposite draws of the households, between which all that is linear in their noise cancels
_DESCENTS = 2
_FLATTEST = 0.25  # a household's curvature, which would be 1 under a perfect geometry

# The energy's gradient in the households' coordinates, from arrays (point, parameter) and (point, coordinate).
Gradients = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Following(NamedTuple):
    centre: np.ndarray  # the population at which the households are not shifted
    directions: np.ndarray  # (direction, parameter)
    amounts: np.ndarray  # (direction, parameter): how much of each direction a move of the population holds
    shifts: np.ndarray  # (direction, coordinate): of the households, for a unit of each

    @classmethod
    def none(cls, parameters: int, coordinates: int, directions: int = 0) -> "Following":
        """It shifts nothing, in the shapes of one that has so many directions."""
        flat = np.zeros((directions, parameters))
        return cls(np.zeros(parameters), flat, flat, np.zeros((directions, coordinates)))

    def shift(self, populations: Any) -> Any:
        """What is added to the chains' coordinates for the households, to give the geometry's."""
        return (populations - self.centre) @ self.amounts.T @ self.shifts

    def gradient(self, by_noise: np.ndarray) -> np.ndarray:
        """What the households' following adds to the gradient in the population's parameters."""
        return by_noise @ self.shifts.T @ self.amounts

    def along_the_ridges(self, factor: np.ndarray, coupling: np.ndarray) -> "Following":
        """In the directions that disturb the households most.

        `factor` is a square root of the population's covariance. `coupling` is (its column, coordinate): the change in
        the households' gradient along each. Some of their coordinates will do.
        """
        axes = np.linalg.eigh(coupling @ coupling.T)[1][:, ::-1][:, : len(self.directions)]
        return self._replace(directions=(factor @ axes).T, amounts=np.linalg.solve(factor.T, axes).T)

    def measured(self, gradients: Gradients, households: int, rng: np.random.Generator) -> "Following":
        """With the shifts under which a move in each direction leaves the households' gradient as it was."""
        if not len(self.directions):
            return self
        noises = rng.normal(size=(_PAIRS, self.shifts.shape[1]))
        noises = np.r_[noises, -noises]
        at_rest = gradients(np.tile(self.centre, (len(noises), 1)), noises)

        def response(moves: np.ndarray, shifts: np.ndarray) -> np.ndarray:
            """(direction, a household's coordinate, household), averaged over the noises."""
            total = np.zeros(self.shifts.shape)
            for noise, before in zip(noises, at_rest, strict=True):
                total += gradients(self.centre + _NUDGE * moves, noise + _NUDGE * shifts.reshape(total.shape)) - before
            change = np.where(np.isfinite(total), total, 0) / (_NUDGE * len(noises))
            return change.reshape(len(change), -1, households)

        # Each household takes the step that leaves the least residual. Where its energy is not convex, that is none.
        residual = response(self.directions, np.zeros(self.shifts.shape))
        shifts = np.zeros(residual.shape)
        for _ in range(_DESCENTS):
            change = response(0 * self.directions, residual)
            gain = (residual * change).sum(axis=1, keepdims=True)
            cost = np.maximum((change**2).sum(axis=1, keepdims=True), _FLATTEST * gain)
            length = np.divide(gain, cost, out=np.zeros(gain.shape), where=gain > 0)
            shifts = shifts - length * residual
            residual = residual - length * change
        return self._replace(shifts=shifts.reshape(self.shifts.shape))
