"""From the pilot to a plan for the chains, and from their warm-up to a better one."""

from functools import partial

import jax
import numpy as np

from zoo.inference.normal_fit import Normal
from zoo.inference.pilot import Pilot
from zoo.inference.plan import Plan, Tuning
from zoo.inference.programs import on_every_core
from zoo.inference.starts import finite_starts

_WELL_KNOWN = 0.25  # a scale's posterior SD over its mean
_CORRELATED_PACE = 1.4  # hundreds of correlations share the swing


def _pace(size: int, nearly_normal: bool, correlated: bool) -> tuple[float, Tuning]:
    """How much faster than the households the population's parameters should swing, and the settings for that.

    The many household coordinates set the step, about 1.5 / size^(1/4), and the few population ones can bear a
    longer one. Where the scales are well known, they swing twice as fast and trajectories are half as long.
    Elsewhere they wait on the households, and NUTS chooses the length.
    """
    if correlated:  # a step just short of half a swing in 2^depth would double the cost for little
        depth = round(np.log2(3.5 * size**0.25))
        return _CORRELATED_PACE, Tuning(
            135, 0.85, depth if depth >= 5 else 10, adapt_mass=False, short_on_purpose=depth >= 5
        )
    depth = round(np.log2(1.5 * size**0.25))
    if nearly_normal and depth >= 4:
        return size**0.25 / 4, Tuning(100, 0.72, depth, adapt_mass=False, short_on_purpose=True)
    return 1.2, Tuning(150, 0.85, adapt_mass=False)


def _noise_for(pilot: Pilot, population: np.ndarray, households: np.ndarray) -> np.ndarray:
    """The coordinates of these households' parameters, which are linear in them, under the pilot's geometry."""
    shape = households.shape[::-1]
    units = [np.broadcast_to(unit[:, None, None], shape).ravel() for unit in np.eye(shape[0] + 1, shape[0], -1)]
    origin, *moved = (np.asarray(pilot.target.households(pilot.position(population, unit))) for unit in units)
    return np.linalg.solve(np.stack(moved, axis=-1) - origin[..., None], (households - origin)[..., None]).T.ravel()


def refitted(pilot: Pilot, plan: Plan, positions: np.ndarray) -> Plan:
    """From warm-up draws, (chain, draw, coordinate). Each chain goes on from its last."""
    assert plan.to_refit is not None
    # Rounding depends on the order in memory, and a run from a checkpoint must round alike.
    (chains, length, _), (piloted, pilot.households) = (
        positions.shape,
        jax.tree.map(np.ascontiguousarray, plan.to_refit),
    )
    normal, pilot.target = piloted, pilot.target.with_geometry(plan.geometry)
    positions, program = positions.reshape(chains * length, -1), pilot.target.households
    populations, households = np.delete(positions, pilot.own, axis=1), np.array(on_every_core(program, positions))
    spread = pilot.average_spread(populations[::8])
    if len(normal.centre):
        normal = normal.stretched(
            populations, pilot.energies(populations, positions[:, pilot.own])[1], _CORRELATED_PACE
        )
    gradient = partial(pilot.gradient, population=normal.centre)
    pilot.households = pilot.households.matched_to(households, gradient, spread)
    pilot.target = pilot.target.with_geometry(pilot.households.geometry(spread, pilot.correlated))
    last = zip(populations[length - 1 :: length], households[length - 1 :: length], strict=True)
    starts = [np.r_[normal.standardised(population), _noise_for(pilot, population, own)] for population, own in last]
    return Plan(normal, np.array(starts), plan.tuning, pilot.target.geometry, (piloted, pilot.households))


def _scales_well_known(pilot: Pilot, normal: Normal) -> bool:
    populations = normal.at(pilot.rng.normal(size=(50, len(normal.centre))))
    scales = np.array([each.scale for each in pilot.spreads(populations)])
    return bool(np.all(scales.std(axis=0) <= _WELL_KNOWN * scales.mean(axis=0)))


def plan_from_pilot(pilot: Pilot, chains: int, trajectory: float | None = None) -> Plan:
    """`trajectory` is for a population with long ridges, on which NUTS turns back as soon as the households do."""
    normal = pilot.run()
    nearly_normal = not pilot.correlated and normal.factor.ndim == 2 and _scales_well_known(pilot, normal)
    pace, tuning = _pace(pilot.target.size, nearly_normal, pilot.correlated)
    if trajectory:
        pace, tuning = _CORRELATED_PACE, Tuning(120, 0.65, 8, adapt_mass=False, trajectory=trajectory)
    starts = finite_starts(pilot.target, normal, chains, pilot.rng)
    starts[:, : len(normal.centre)] /= pace
    to_refit = (normal, pilot.households) if pilot.correlated or trajectory else None
    return Plan(normal._replace(factor=pace * normal.factor), starts, tuning, pilot.target.geometry, to_refit)
