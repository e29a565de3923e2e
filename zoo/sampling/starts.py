"""Plans for a model without a hierarchy: from random points, or from the best of several modes."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from scipy import optimize

from zoo.backend.programs import on_every_core
from zoo.errors import InputError
from zoo.sampling.following import Following
from zoo.sampling.normal_fit import Normal
from zoo.sampling.plan import Plan, Tuning, placing
from zoo.sampling.target import Target

Sites = dict[str, np.ndarray]

_SEARCHES = 12
_ROUNDS = 4
_CLOSE = 7.0  # in log density: a mode further down holds about a thousandth of the mass, or less
_WALL = 1e15
_APART = 3.0  # in posterior standard deviations
_PROBES = 40
_NUTS = Tuning("nuts", 1000, max_tree_depth=10, adapt_mass=True)


class Rival(NamedTuple):
    log_density_gap: float
    sites: Sites


def _unchanged(target: Target) -> Normal:
    return Normal(np.zeros(target.size), np.ones(target.size))


def finite_starts(
    target: Target, mass: Normal, chains: int, rng: np.random.Generator, following: Following | None = None
) -> np.ndarray:
    """Standard normal points, drawn again and nearer to zero while the density there is not finite."""
    starts = list[np.ndarray]()
    to_position = placing(target, mass, following=following)
    for attempt in range(chains + 100):
        start = rng.normal(size=target.size) * 0.9 ** (attempt - len(starts))
        if all(np.isfinite(part).all() for part in target.energy.at_one(to_position(start))):
            starts.append(start)
        if len(starts) == chains:
            return np.array(starts)
    raise InputError(
        "The model's density is zero or not a number at every starting point tried. "
        "Look for fixed values or priors under which the data are impossible."
    )


def plan_from_random_points(target: Target, chains: int, rng: np.random.Generator) -> Plan:
    return Plan(_unchanged(target), finite_starts(target, _unchanged(target), chains, rng), _NUTS)


def descend(
    energy: Callable, start: np.ndarray, steps: int = 500, moved: np.ndarray | bool = True
) -> optimize.OptimizeResult:
    """Minimise a function that returns its value and gradient. Coordinates that are not `moved` stay at zero."""

    def on_host(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = energy(position)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):  # the search stops at these, and backs off a wall
            return _WALL, np.zeros(len(position))
        return float(value), moved * np.asarray(gradient)

    options = {"maxcor": 30, "ftol": 1e-10, "maxiter": steps}
    return optimize.minimize(on_host, moved * start, jac=True, method="L-BFGS-B", options=options)


def factor_from_differences(factor: np.ndarray, change: np.ndarray, flattest: float) -> np.ndarray:
    """A square root of the inverse Hessian, from the gradient's change across each of `factor`'s columns, as rows."""
    hessian = np.linalg.solve(factor.T, change) / 2
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return axes / np.sqrt(np.maximum(np.abs(curvature), flattest))


def covariance_factor(target: Target, mode: np.ndarray) -> np.ndarray:
    """A square root of the inverse Hessian, by differences of the gradient.

    The differences widen to a standard deviation, since a mode may sit on a kink.
    """
    factor = 0.02 * np.eye(target.size)
    for _ in range(3):
        change = np.subtract(*np.split(target.energy.at_each(np.r_[mode + factor.T, mode - factor.T])[1], 2))
        if not np.isfinite(change).all():
            break
        factor = factor_from_differences(factor, change, 0.1)  # a flat direction gets a prior's width
    return factor


def _is_nearly_normal(target: Target, normal: Normal, rng: np.random.Generator) -> bool:
    """Whether, at most of the normal's draws, the gradient is within one of its own, in its standard coordinates."""
    points = rng.normal(size=(_PROBES, target.size))
    gradients = target.energy.at_each(normal.at(points))[1] @ normal.factor
    return bool(np.mean(np.linalg.norm(gradients - points, axis=1) < 1) > 0.5)


def plan_from_best_mode(
    target: Target, chains: int, rng: np.random.Generator, admissible: Callable[[Sites], bool]
) -> tuple[Plan, list[Rival]]:
    """Chains start around the highest admissible mode, whitened by its curvature. Close rivals are returned."""

    def sites(position: np.ndarray) -> Sites:
        return jax.device_get(target.sites(position))

    optima: list[optimize.OptimizeResult] = []
    for _ in range(_ROUNDS):
        starts = 0.5 * finite_starts(target, _unchanged(target), _SEARCHES, rng)
        search = partial(descend, target.energy.at_one, moved=target.is_searched)
        optima += on_every_core(search, starts, target.energy.spans_devices)
        modes = [mode for mode in optima if mode.fun < _WALL and admissible(sites(mode.x))]
        if modes:
            break
    best, *others = sorted(modes or optima, key=lambda mode: mode.fun)
    factor = covariance_factor(target, best.x)
    distinct = [best]
    for mode in others:
        distance = min(np.linalg.norm(np.linalg.solve(factor, mode.x - known.x)) for known in distinct)
        if mode.success and mode.fun - best.fun < _CLOSE and distance > _APART:
            distinct.append(mode)
    starts = finite_starts(target, mass := Normal(best.x, factor), chains, rng)
    is_simple = len(distinct) == 1 and _is_nearly_normal(target, mass, rng.spawn(1)[0])
    plan = Plan(mass, starts, Tuning() if is_simple else _NUTS._replace(warmup=250))
    return plan, [Rival(float(mode.fun - best.fun), sites(mode.x)) for mode in distinct[1:]]
