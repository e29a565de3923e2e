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

# Of the population's scales. The many households set the step, and its few parameters bear a longer one.
WIDENING = 1.4
_NEW_LATENTS = 0.7  # the weight of a window's draws
_CLUSTERINGS = 4
_WARMUP_WITH_LATENTS = 240  # shares and shapes wait on the households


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
        normal = normal.stretched(populations, pilot.energies(populations, positions[:, pilot.own])[1], WIDENING)
    gradient = partial(pilot.gradient, population=normal.centre)
    pilot.households = pilot.households.matched_to(households, gradient, spread)
    pilot.set_geometry(spread)
    last = zip(populations[length - 1 :: length], households[length - 1 :: length], strict=True)
    starts = [np.r_[normal.standardised(population), noise_for(pilot, population, own)] for population, own in last]
    to_refit = piloted, pilot.households
    return plan._replace(mass=normal, starts=np.array(starts), geometry=pilot.target.geometry, to_refit=to_refit)


def _tuning(pilot: Pilot) -> Tuning:
    return Tuning(warmup=_WARMUP_WITH_LATENTS) if len(pilot.latents) else Tuning()


def plan_before_pilot(pilot: Pilot, chains: int) -> Plan:
    """With the shapes and the sampler of the plan to come, which is all that compiling needs."""
    normal = Normal.narrow(np.delete(pilot.origin, pilot.own))
    return Plan(normal, np.zeros((chains, pilot.target.size)), _tuning(pilot), pilot.target.geometry)


def plan_from_pilot(pilot: Pilot, chains: int) -> Plan:
    """For HMC. NUTS would turn back as soon as the households do, before the population has moved."""
    normal = pilot.run()
    starts = chains_starts(pilot, normal, chains)
    starts[:, : len(normal.centre)] /= WIDENING
    has_ridges = pilot.correlated or len(pilot.latents) or pilot.has_common
    to_refit = (normal, pilot.households) if has_ridges else None
    mass = normal._replace(factor=WIDENING * normal.factor)
    return Plan(mass, starts, _tuning(pilot), pilot.target.geometry, to_refit)
