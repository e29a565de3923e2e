"""A normal approximation to the population's posterior, from gradients at points drawn from it.

It is right for NUTS when the gradients, in its standard coordinates, have mean 0 and covariance I. Unlike a Hessian,
that covariance is always positive, and it counts the households' noise and the curvature away from the mode.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zoo.sampling.covariances import power, scatter

MOST_DENSE = 800  # parameters; beyond this a dense mass matrix costs more than it saves
_FEWEST_POINTS = 120
_MOST_GROWTH = 3.0  # of a standard deviation, in one step
_LONGEST_STEP = 3.0  # in standard deviations, along any axis
_SLOWEST, _HASTE = 16, 1.35  # parameters, and how much faster they go than the rest
_NARROWEST = 0.8  # the draws' standard deviation along an axis. It would be 1 or more but for chance
_STEEPEST = 4.0  # the gradient's standard deviation along a direction of theirs, once it is stretched
_STEEPEST_TOGETHER = 9.0  # the root of the sum of those squares
_STEEPEST_MATCHED = 2.5  # that standard deviation along any direction, where all of them may change


class Normal(NamedTuple):
    centre: np.ndarray
    factor: np.ndarray  # a square root of the covariance, or of its diagonal

    @classmethod
    def narrow(cls, centre: np.ndarray) -> "Normal":
        """A safe start: it widens by itself."""
        return cls(centre, 0.03 * (np.eye(len(centre)) if len(centre) <= MOST_DENSE else np.ones(len(centre))))

    def at(self, standard: np.ndarray) -> np.ndarray:
        return self.centre + (standard @ self.factor.T if self.factor.ndim == 2 else standard * self.factor)

    def improved(self, gradients: Callable, rate: float, rng: np.random.Generator) -> "Normal":
        """A Newton step for the centre and a new factor. `gradients` are the energy's, at (point, parameter)."""
        if not len(self.centre):
            return self
        size = len(self.centre)
        dense = self.factor.ndim == 2
        standard = rng.normal(size=(max(_FEWEST_POINTS, dense * (size + 1)), size))
        standard = exactly_standard(standard) if dense else standard - standard.mean(axis=0)
        slopes = gradients(self.at(standard))
        slopes = slopes[np.isfinite(slopes).all(axis=1)]
        if len(slopes) < len(standard) / 2:
            return self._replace(factor=self.factor / _MOST_GROWTH)
        slopes = tamed(slopes @ self.factor if dense else slopes * self.factor)
        slope = slopes.mean(axis=0)
        if dense:
            variances, axes = np.linalg.eigh((slopes - slope).T @ (slopes - slope) / len(slopes))
            factor = self.factor @ axes
            slope = slope @ axes
        else:
            factor = self.factor
            variances = slopes.var(axis=0)
        stretch = np.maximum(1 + rate * (variances - 1), _MOST_GROWTH**-4) ** -0.25
        wider = Normal(self.centre, factor * stretch)
        step = -slope * stretch
        return wider._replace(centre=wider.at(step / max(1, np.abs(step).max() / _LONGEST_STEP)))

    def standardised(self, points: np.ndarray) -> np.ndarray:
        apart = points - self.centre
        return np.linalg.solve(self.factor, apart.T).T if self.factor.ndim == 2 else apart / self.factor

    def stretched(self, draws: np.ndarray, gradients: np.ndarray, pace: float) -> "Normal":
        """With `pace` times the width of posterior draws along each axis, as far as their gradients allow.

        The gradient shows how narrow a ridge is and not how long. Among all directions the draws would have travelled
        far in some by chance, so ridges are sought only among the few parameters that have travelled furthest.
        """
        is_dense = self.factor.ndim == 2
        expected = np.linalg.norm(self.factor, axis=1) if is_dense else self.factor
        slowest = np.argsort(draws.std(axis=0) / expected)[-_SLOWEST:]
        factor = self.factor
        standard = self.standardised(draws)
        if is_dense:  # each axis comes near to one parameter, and the first become the principal ones of the slowest
            left, _, right = np.linalg.svd(factor / expected[:, None])
            nearest = (left @ right).T
            axes = nearest @ np.linalg.qr((factor[slowest] @ nearest).T, mode="complete")[0]
            slowest = np.arange(len(slowest))
            axes[:, slowest] = axes[:, slowest] @ np.linalg.eigh(scatter(standard @ axes[:, slowest]))[1]
            standard, factor = standard @ axes, factor @ axes
        steepness = np.sqrt(np.mean((gradients @ factor if is_dense else gradients * factor) ** 2, axis=0))
        stretch = pace * np.maximum(standard.std(axis=0), _NARROWEST)
        stretch[slowest] *= _HASTE
        # One household can bring all of these directions' steepness to bear at once, so together they have a limit too.
        for limit in np.linspace(_STEEPEST, _STEEPEST / 2, 9):
            if np.linalg.norm(np.minimum(stretch * steepness, limit)[slowest]) < _STEEPEST_TOGETHER:
                break
        return Normal(draws.mean(axis=0), factor * np.minimum(stretch, limit / steepness))

    def rescaled(self, by: np.ndarray) -> "Normal":
        """With each parameter's SD multiplied, and the same correlations."""
        return self._replace(factor=(by * self.factor.T).T)

    def matched(self, draws: np.ndarray, gradients: np.ndarray, widening: float) -> "Normal":
        """With coordinates in which posterior draws spread as widely as their gradients do, and then widened.

        That suits a posterior whose width changes from place to place, and is nutpie's rule. The factor must be dense.
        """
        width = power(scatter(self.standardised(draws)), 0.5)
        variances, axes = np.linalg.eigh(width @ scatter(gradients @ self.factor) @ width)
        steepness = np.sqrt(variances)  # along each axis, in units in which the draws have an SD of 1
        scale = np.minimum(widening / np.sqrt(steepness), _STEEPEST_MATCHED / steepness)
        return Normal(draws.mean(axis=0), self.factor @ width @ axes * scale)


def exactly_standard(points: np.ndarray) -> np.ndarray:
    """With mean 0 and covariance I, so that a quadratic is fitted to them without noise."""
    return np.linalg.qr(points - points.mean(axis=0))[0] * np.sqrt(len(points))


def tamed(gradients: np.ndarray, times_the_median: float = 2.0) -> np.ndarray:
    """Of (..., point, parameter). A normal reaches steep places that the posterior avoids, which must not rule."""
    middle = np.median(gradients, axis=-2, keepdims=True)
    lengths = np.linalg.norm(gradients - middle, axis=-1, keepdims=True)
    most = times_the_median * np.median(lengths, axis=-2, keepdims=True)
    return middle + (gradients - middle) * np.divide(most, lengths, out=np.ones(lengths.shape), where=lengths > most)
