"""From the pilot to a plan for the chains, and from their warm-up to a better one."""

from functools import partial

import jax
import numpy as np

from zoo.backend.programs import on_every_core
from zoo.hierarchical.geometry import Conditional
from zoo.sampling.normal_fit import Normal
from zoo.sampling.pilot import Pilot
from zoo.sampling.plan import Plan, Tuning
from zoo.sampling.scale_coordinates import ScaleCoordinates
from zoo.sampling.starts import finite_starts

# Of the population's scales. The many households set the step, and its few parameters bear a longer one.
WIDENING = 1.4
# Of the population's coordinates. A short trajectory should turn them through a quarter period: half of one would only
# flip their signs, and R-hat also looks at their squares. A long one shows that some are slow, and then all must hurry.
_STEADY_PACE, _FAST_PACE, _LONG_TRAJECTORY = 0.75, 1.15, 4.0
_NEW_LATENTS = 0.7  # the weight of a window's draws
_CLUSTERINGS = 4
_TINY = 1e-9  # so that a parameter which has not moved keeps its width
_WARMUP_WITH_LATENTS = 240  # shares and shapes wait on the households


def noise_for(pilot: Pilot, population: np.ndarray, households: np.ndarray) -> np.ndarray:
    """The chains' coordinates for these households' parameters, which are linear in them."""
    shape = households.shape[::-1]
    units = [np.broadcast_to(unit[:, None, None], shape).ravel() for unit in np.eye(shape[0] + 1, shape[0], -1)]
    origin, *moved = (np.asarray(pilot.target.households(pilot.position(population, unit))) for unit in units)
    to_noise = np.linalg.pinv(np.stack(moved, axis=-1) - origin[..., None])  # a scale may be fixed at zero
    return (to_noise @ (households - origin)[..., None]).T.ravel() - pilot.following.shift(population)


def chains_starts(pilot: Pilot, normal: Normal, chains: int) -> np.ndarray:
    """A mixture's chains start from different clusterings, or R-hat could not show that there are rival ones."""
    starts = finite_starts(pilot.target, normal, chains, pilot.rng, pilot.following)
    for chain in range(1, min(chains, _CLUSTERINGS) if len(pilot.latents) > 1 else 0):
        population, households = pilot.from_another_clustering(normal.centre)
        noise = noise_for(pilot, population, households)
        if np.isfinite(pilot.target.energy.at_one(pilot.position(population, noise))[0]):
            starts[chain] = np.r_[normal.standardised(population), noise]
    return starts


def take_up(pilot: Pilot, plan: Plan) -> Normal:
    """Put the pilot where it was when it made the plan, and give its normal.

    A run from a checkpoint has not run the pilot, yet must draw alike, and round alike by the same order in memory.
    """
    (normal, pilot.households), pilot.following = jax.tree.map(np.ascontiguousarray, (plan.to_refit, plan.following))
    pilot.rng = np.random.default_rng(0)
    pilot.target = pilot.target.with_geometry(plan.geometry)
    if isinstance(plan.geometry, Conditional):
        pilot.latents = np.ascontiguousarray(plan.geometry.latents)
    return normal


def with_suited_scales(
    normal: Normal, scales: ScaleCoordinates, populations: np.ndarray
) -> tuple[ScaleCoordinates, np.ndarray, Normal]:
    """Coordinates that suit these draws, (..., parameter), and in them the draws and a normal that was in `scales`."""
    draws = populations.reshape(-1, populations.shape[-1])
    suited = jax.device_get(scales.suited_to(draws))
    before, after = (np.asarray(each.from_model(draws)) for each in (scales, suited))
    normal = normal.rescaled((after.std(axis=0) + _TINY) / (before.std(axis=0) + _TINY))
    return suited, after.reshape(populations.shape), normal._replace(centre=after.mean(axis=0))


def _with_mass_from(
    pilot: Pilot, plan: Plan, piloted: Normal, populations: np.ndarray, noises: np.ndarray
) -> tuple[Plan, np.ndarray]:
    """With the populations in the new mass's coordinates."""
    if not len(piloted.centre):
        return plan, populations
    moved = populations
    scales = plan.scales
    _, gradients = pilot.energies(populations, noises)
    if scales is not None:
        scales, moved, piloted = with_suited_scales(piloted, first_scales(pilot), populations)
        gradients = np.asarray(scales.energy_gradients(moved, gradients))
    pace = _FAST_PACE if plan.tuning.trajectory > _LONG_TRAJECTORY else _STEADY_PACE
    return plan._replace(mass=piloted.stretched(moved, gradients, pace), scales=scales), moved


def refitted(pilot: Pilot, plan: Plan, positions: np.ndarray) -> Plan:
    """From warm-up draws, (chain, draw, coordinate). Each chain goes on from its last."""
    chains, length, _ = positions.shape
    piloted = take_up(pilot, plan)
    positions = positions.reshape(chains * length, -1)
    program = pilot.target.households
    populations = np.delete(positions, pilot.own, axis=1)
    households = np.array(on_every_core(program, positions))
    if len(pilot.latents):
        pilot.refit_latents(populations, households, _NEW_LATENTS)
    spread = pilot.average_spread(populations[::8])
    plan, moved = _with_mass_from(pilot, plan, piloted, populations, positions[:, pilot.own])
    centre = populations.mean(axis=0)
    pilot.households = pilot.households.matched_to(households, partial(pilot.gradient, population=centre), spread)
    pilot.set_geometry(spread)
    pilot.following = pilot.following._replace(centre=centre)
    pilot.measure_following()
    last = slice(length - 1, None, length)
    noises = list(map(partial(noise_for, pilot), populations[last], households[last]))
    plan = plan._replace(starts=np.c_[plan.mass.standardised(moved[last]), noises], following=pilot.following)
    return plan._replace(geometry=pilot.target.geometry, to_refit=(piloted, pilot.households))


def first_scales(pilot: Pilot) -> ScaleCoordinates:
    return ScaleCoordinates.as_in_the_model(np.delete(pilot.target.is_scale, pilot.own))


def _tuning(pilot: Pilot) -> Tuning:
    return Tuning(warmup=_WARMUP_WITH_LATENTS) if len(pilot.latents) else Tuning()


def plan_before_pilot(pilot: Pilot, chains: int) -> Plan:
    """With the shapes and the sampler of the plan to come, which is all that compiling needs."""
    normal = Normal.narrow(np.delete(pilot.origin, pilot.own))
    starts = np.zeros((chains, pilot.target.size))
    scales = None if len(pilot.latents) else first_scales(pilot)
    return Plan(normal, starts, _tuning(pilot), pilot.target.geometry, scales=scales, following=pilot.following)


def plan_from_pilot(pilot: Pilot, chains: int) -> Plan:
    """For HMC. NUTS would turn back as soon as the households do, before the population has moved."""
    normal = pilot.run()
    starts = chains_starts(pilot, normal, chains)
    starts[:, : len(normal.centre)] /= WIDENING
    mass = normal._replace(factor=WIDENING * normal.factor)
    return plan_before_pilot(pilot, chains)._replace(mass=mass, starts=starts, to_refit=(normal, pilot.households))
