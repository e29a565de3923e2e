"""A quadratic for each household's log-likelihood, fitted to the gradient across its posterior.

The curvature at the mode would be cheaper, but for a rare outcome the two differ widely.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from zoo.backend.programs import on_every_core
from zoo.hierarchical.correlated_geometry import Quadratics
from zoo.hierarchical.geometry import from_quadratics
from zoo.hierarchical.independent_geometry import Messages
from zoo.sampling.covariances import power, scatter
from zoo.sampling.normal_fit import tamed

_TRUSTED = 1.5  # the longest step away from the population's mean, over the distance at which the gradient was measured
_WALL, _RETREATS = 200.0, 4  # a step is cut if the log-likelihood is falling this fast, over its length, at its end
_STIFFEST = 12.0  # curvature that a household was seen to have, over that of its new quadratic
_HESSIANS = 32
_MOST_TURNS = 4096
_NUMBERS_IN_A_RUN = 100_000  # of the curvatures: enough to repay a thread, and few enough for a core's cache


class Spread(NamedTuple):
    """The population that households are drawn from."""

    mean: np.ndarray  # (household, cluster, step)
    covariance: np.ndarray  # (cluster, step, step), after any axis of households

    @property
    def scale(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _positive_part(curvature: np.ndarray, scale: np.ndarray) -> np.ndarray:
    units = scale[..., None] * scale[..., None, :]
    values, axes = np.linalg.eigh(curvature * units)
    return (axes * np.maximum(values, 0)[..., None, :]) @ axes.mT / units


def _in_runs(function: Callable[..., tuple], *arrays: np.ndarray) -> list[np.ndarray]:
    """A function of arrays whose first axis is households, applied to runs of them on every core."""
    runs = min(len(arrays[0]), arrays[0].size // _NUMBERS_IN_A_RUN)
    if runs < 2:
        return list(function(*arrays))
    parts = zip(*(np.array_split(array, runs) for array in arrays), strict=True)
    return [np.concatenate(pieces) for pieces in zip(*on_every_core(lambda part: function(*part), parts), strict=True)]


def _standard_coordinates(precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    root = np.linalg.cholesky(precision)
    return root, np.linalg.inv(root)


def _newton_step(
    rate: float,
    root: np.ndarray,
    inverse: np.ndarray,
    directions: np.ndarray,
    slopes: np.ndarray,
    measured: np.ndarray,
    slope: np.ndarray,
    to_mean: np.ndarray,
    prior: np.ndarray,
    scale: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The step, and the measured curvature with its positive part, from the gradients `slopes` along `directions`."""
    steps = root.shape[-1]
    usable = np.isfinite(slopes).all(axis=(-1, -2), keepdims=True)  # if not, this teaches nothing
    slopes = inverse @ np.where(usable, slopes, 0)  # in standard coordinates, as is the change
    above, below = np.split(tamed(slopes.mT).mT, 2, axis=-1)
    change = (below - above) @ directions.mT / (2 * steps) - inverse @ measured @ inverse.mT
    change = (change + change.mT) / 2
    change /= np.maximum(1, -np.linalg.eigvalsh(change)[..., :1, None])  # more than all the precision is noise
    measured = measured + rate * usable * (root @ change @ root.mT)
    curvature = _positive_part(measured, scale)
    slope = slope + rate * usable[..., 0] * (times(root, (above + below).mean(axis=-1) / 2) - slope)
    step = np.linalg.solve(curvature + prior, (slope + times(prior, to_mean))[..., None])[..., 0]
    length = np.linalg.norm(times(root.mT, step), axis=-1, keepdims=True)
    outward = np.sum(step * times(prior, step - 2 * to_mean), axis=-1, keepdims=True) > 0
    return step / np.maximum(1, outward * length / (_TRUSTED * np.sqrt(steps))), measured, curvature


class Approximations(NamedTuple):
    """Arrays are (household, cluster, step, ...)."""

    centre: np.ndarray
    measured: np.ndarray  # the curvature, averaged before its negative part is dropped so that noise adds none
    curvature: np.ndarray
    slope: np.ndarray  # of the log-likelihood at the centre

    @classmethod
    def flat(cls, centre: np.ndarray) -> "Approximations":
        curvature = np.zeros((*centre.shape, centre.shape[-1]))
        return cls(centre, curvature, curvature, np.zeros(centre.shape))

    def geometry(self, spread: Spread, correlated: bool) -> Messages | Quadratics:
        """With the slope that puts each household at its centre, which is the measured one once the steps settle."""
        slope = times(np.linalg.inv(spread.covariance), self.centre - spread.mean)
        return from_quadratics(self.centre, slope, self.curvature, spread.scale, correlated)

    def draws(self, spread: Spread, pairs: int, rng: np.random.Generator) -> np.ndarray:
        """From each household's approximate posterior, in opposite pairs."""
        root = np.linalg.cholesky(self.curvature + np.linalg.inv(spread.covariance))
        apart = times(np.linalg.inv(root).mT, rng.normal(size=(pairs, *self.centre.shape)))
        return self.centre + np.r_[apart, -apart]

    def improved(self, gradient: Callable, spread: Spread, rate: float, rng: np.random.Generator) -> "Approximations":
        """One damped Newton step for every household."""
        steps = self.centre.shape[-1]
        prior = np.linalg.inv(spread.covariance)
        root, inverse = _in_runs(_standard_coordinates, self.curvature + prior)
        # Points in opposite pairs along orthogonal directions: exact for a quadratic, typical for the rest.
        # Households get different ones. Shared, their errors would add up, and a large panel would never settle.
        turns = np.linalg.qr(rng.normal(size=(min(self.centre.size // steps, _MOST_TURNS), steps, steps)))[0]
        directions = np.sqrt(steps) * np.resize(turns, root.shape)
        offsets = np.moveaxis(inverse.mT @ directions, -1, 0)
        slopes = np.moveaxis(gradient(self.centre + np.r_[offsets, -offsets]), 0, -1)
        own = root, inverse, directions, slopes, self.measured, self.slope, spread.mean - self.centre
        population = np.broadcast_to(prior, root.shape), np.broadcast_to(spread.scale, self.centre.shape)
        step, measured, curvature = _in_runs(partial(_newton_step, rate), *own, *population)
        for _ in range(_RETREATS):
            ahead = gradient((self.centre + step)[None])[0]
            if not (wall := ~(np.sum(ahead * step, axis=-1, keepdims=True) > -_WALL)).any():
                break
            step = np.where(wall, step / 4, step)
        # What a shortened step leaves undone is forgotten, or a wall's slope would drive the household far away.
        return Approximations(self.centre + step, measured, curvature, times(prior, self.centre + step - spread.mean))

    def matched_to(self, draws: np.ndarray, gradient: Callable, spread: Spread) -> "Approximations":
        """Fitted to posterior draws, which find the modes and the long ridges that Newton steps miss.

        In the new standard coordinates the draws and their gradients have the same covariance, which is exact for a
        quadratic however few the draws. A ridge that is sometimes far stiffer than that gets more curvature, since
        one such household would otherwise set the step for all.
        """
        prior = np.linalg.inv(spread.covariance)
        root = np.linalg.cholesky(self.curvature + prior)
        slopes = gradient(draws)
        width = power(scatter(times(root.mT, draws)), 0.5)
        steepness = scatter(times(np.linalg.inv(root), slopes - times(prior, draws)))
        root = root @ np.linalg.inv(width) @ power(width @ steepness @ width, 0.25)
        root = np.linalg.cholesky(_positive_part(root @ root.mT - prior, spread.scale) + prior)
        inverse = np.linalg.inv(root)
        nudge = 1e-5

        def stiffness(at: int) -> np.ndarray:
            changes = slopes[at] - gradient(draws[at] + nudge * np.moveaxis(inverse, -2, 0))
            hessian = inverse @ (np.moveaxis(changes, 0, -1) / nudge + prior @ inverse.mT)
            return np.linalg.matrix_power((hessian + hessian.mT) / 2, 4)  # so that a sum is nearly a maximum

        chosen = np.unique(np.linspace(0, len(draws) - 1, _HESSIANS).astype(int))
        values, axes = np.linalg.eigh(sum(map(stiffness, chosen)))
        root = root @ (axes * np.maximum(1, np.abs(values) ** 0.25 / _STIFFEST)[..., None, :] ** 0.5)
        # The draws' own mean is noisy, and that noise would tie a loosely known scale to the households.
        curvature = root @ root.mT - prior
        centre = draws.mean(axis=0)
        slope = slopes.mean(axis=0)
        step = times(np.linalg.inv(curvature + prior), slope + times(prior, spread.mean - centre))
        return Approximations(centre + step, curvature, curvature, slope - times(curvature, step))
