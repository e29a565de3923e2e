"""From the pilot to a plan for the chains, and from their warm-up to a better one."""

from functools import partial

import jax
import numpy as np

from zoo.backend.programs import on_every_core
from zoo.hierarchical.geometry import Conditional
from zoo.sampling.normal_fit import Normal
from zoo.sampling.pilot import Pilot
from zoo.sampling.plan import Plan, Tuning
from zoo.sampling.starts import finite_starts

_WELL_KNOWN = 0.25  # a scale's posterior SD over its mean
_CORRELATED_WIDENING = 1.4
_NEW_LATENTS = 0.7  # the weight of a window's draws
_MANY = 1000  # coordinates: with fewer, a scale is so loosely known that the curvature changes much along it
_CLUSTERINGS = 4
_DEEPEST = 8  # so a trajectory of a set length takes at most 255 steps


def noise_for(pilot: Pilot, population: np.ndarray, households: np.ndarray) -> np.ndarray:
    """The coordinates of these households' parameters, which are linear in them, under the pilot's geometry."""
    shape = households.shape[::-1]
    units = [np.broadcast_to(unit[:, None, None], shape).ravel() for unit in np.eye(shape[0] + 1, shape[0], -1)]
    origin, *moved = (np.asarray(pilot.target.households(pilot.position(population, unit))) for unit in units)
    to_noise = np.linalg.pinv(np.stack(moved, axis=-1) - origin[..., None])  # a scale may be fixed at zero
    return (to_noise @ (households - origin)[..., None]).T.ravel()


def chains_starts(pilot: Pilot, normal: Normal, chains: int) -> np.ndarray:
    """A mixture's chains start from different clusterings, or R-hat could not show that there are rival ones."""
    starts = finite_starts(pilot.target, normal, chains, pilot.rng)
    for chain in range(1, min(chains, _CLUSTERINGS) if len(pilot.latents) > 1 else 0):
        population, households = pilot.from_another_clustering(normal.centre)
        noise = noise_for(pilot, population, households)
        if np.isfinite(pilot.target.energy(pilot.position(population, noise))[0]):
            starts[chain] = np.r_[normal.standardised(population), noise]
    return starts


def refitted(pilot: Pilot, plan: Plan, positions: np.ndarray) -> Plan:
    """From warm-up draws, (chain, draw, coordinate). Each chain goes on from its last."""
    assert plan.to_refit is not None
    # Rounding depends on the order in memory, and a run from a checkpoint must round alike.
    chains, length, _ = positions.shape
    piloted, pilot.households = jax.tree.map(np.ascontiguousarray, plan.to_refit)
    normal = piloted
    pilot.target = pilot.target.with_geometry(plan.geometry)
    positions = positions.reshape(chains * length, -1)
    program = pilot.target.households
    populations = np.delete(positions, pilot.own, axis=1)
    households = np.array(on_every_core(program, positions))
    if isinstance(plan.geometry, Conditional):
        pilot.latents = np.ascontiguousarray(plan.geometry.latents)
        pilot.refit_latents(populations, households, _NEW_LATENTS)
    spread = pilot.average_spread(populations[::8])
    if len(normal.centre):
        normal = normal.stretched(
            populations, pilot.energies(populations, positions[:, pilot.own])[1], _CORRELATED_WIDENING
        )
    gradient = partial(pilot.gradient, population=normal.centre)
    pilot.households = pilot.households.matched_to(households, gradient, spread)
    pilot.set_geometry(spread)
    last = zip(populations[length - 1 :: length], households[length - 1 :: length], strict=True)
    starts = [np.r_[normal.standardised(population), noise_for(pilot, population, own)] for population, own in last]
    return Plan(normal, np.array(starts), plan.tuning, pilot.target.geometry, (piloted, pilot.households))


def _scales_well_known(pilot: Pilot, normal: Normal) -> bool:
    populations = normal.at(pilot.rng.normal(size=(50, len(normal.centre))))
    scales = np.array([each.scale for each in pilot.spreads(populations)])
    return bool(np.all(scales.std(axis=0) <= _WELL_KNOWN * scales.mean(axis=0)))


def _widening_and_tuning(pilot: Pilot, normal: Normal | None, trajectory: float | None) -> tuple[float, Tuning]:
    """The factor on the population's scales in the inverse mass matrix, and the sampler's settings.

    A household's coordinates have a period of 2 pi. The many households set the step, and the few parameters of the
    population can bear a longer one. Where scales are loosely known they wait on the households, so the way is longer.
    So do common parameters, since the households' geometry does not follow them.
    """
    if len(pilot.latents):  # shares and shapes wait on the households, and the curvature changes between segments
        tuning = Tuning(240, 0.9, adapt_mass=False)
        if trajectory or pilot.target.size >= _MANY:
            tuning = tuning._replace(max_tree_depth=_DEEPEST, trajectory=trajectory or 4.0, stiffness=1.25)
        return _CORRELATED_WIDENING, tuning
    if trajectory:
        return _CORRELATED_WIDENING, Tuning(120, 0.65, _DEEPEST, adapt_mass=False, trajectory=trajectory)
    widening, warmup = (_CORRELATED_WIDENING, 135) if pilot.correlated else (1.2, 150)
    tuning = Tuning(warmup, 0.85, _DEEPEST, adapt_mass=False, trajectory=4.0, stiffness=1.25)
    if pilot.target.size < _MANY:  # a step that suits the bulk diverges where a scale is large
        return widening, tuning._replace(target_accept=0.98)
    if pilot.correlated:
        # Warm-up's short windows overshoot the target.
        return widening, tuning._replace(target_accept=0.75, trajectory=3.6 if pilot.has_common else 2.4)
    if normal is not None and normal.factor.ndim == 2 and not pilot.has_common and _scales_well_known(pilot, normal):
        return 1.5, tuning._replace(warmup=100, target_accept=0.8, trajectory=2.0)
    return widening, tuning


def plan_before_pilot(pilot: Pilot, chains: int, trajectory: float | None) -> Plan:
    """With the shapes and the sampler of the plan to come, which is all that compiling needs."""
    normal = Normal.narrow(np.delete(pilot.origin, pilot.own))
    _, tuning = _widening_and_tuning(pilot, None, trajectory)
    return Plan(normal, np.zeros((chains, pilot.target.size)), tuning, pilot.target.geometry)


def plan_from_pilot(pilot: Pilot, chains: int, trajectory: float | None = None) -> Plan:
    """`trajectory` is for a population with long ridges, on which NUTS turns back as soon as the households do."""
    normal = pilot.run()
    widening, tuning = _widening_and_tuning(pilot, normal, trajectory)
    starts = chains_starts(pilot, normal, chains)
    starts[:, : len(normal.centre)] /= widening
    has_ridges = pilot.correlated or len(pilot.latents) or (pilot.has_common and tuning.trajectory)
    to_refit = (normal, pilot.households) if has_ridges else None
    return Plan(normal._replace(factor=widening * normal.factor), starts, tuning, pilot.target.geometry, to_refit)
