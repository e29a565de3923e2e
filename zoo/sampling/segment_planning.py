"""Plans for a mixture whose households have a geometry under each segment (`BySegment`).

A gradient then runs the likelihood once for each segment. But one normal cannot stand for a household that may be in
either of two, and under one the chains need many times the gradients, or stick.
"""

from functools import partial
from typing import Any

import jax
import numpy as np

from zoo.hierarchical.geometry import BySegment, Conditional
from zoo.sampling import gibbs_planning, planning
from zoo.sampling.pilot import Pilot
from zoo.sampling.plan import Plan
from zoo.sampling.planning import WIDENING
from zoo.sampling.quadratics import Approximations, Spread
from zoo.sampling.starts import finite_starts

_POPULATIONS = 16  # draws, over which a segment's mean and covariance are averaged
_NEWTON_STEPS, _RATE = 8, 0.5


def suits(pilot: Pilot) -> bool:
    """Whether it is a mixture whose density is a product over households, each a plain sum over the segments."""
    is_weighted = pilot.target.declared.plates[0].weights is not None  # a weight raises that sum to a power
    return len(pilot.latents) > 1 and not is_weighted and gibbs_planning.obstacle(pilot.target) is None


def _stacked(parts: list) -> Any:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *parts)


def _all_in(pilot: Pilot, segment: int) -> np.ndarray:
    """The latent variables, (segment, household)."""
    latents = np.zeros(pilot.latents.shape)
    latents[segment] = 1
    return latents


def _geometry(pilot: Pilot, approximations: list[Approximations], spreads: list[Spread]) -> BySegment:
    each = []
    for segment, (own, spread) in enumerate(zip(approximations, spreads, strict=True)):
        latents = _all_in(pilot, segment)
        each.append(Conditional(own.geometry(spread, pilot.correlated), latents, np.where(latents, 0, np.inf)))
    return BySegment(_stacked(each))


def _fitted(
    pilot: Pilot, populations: np.ndarray, earlier: list[Approximations], rng: np.random.Generator
) -> tuple[BySegment, list[Approximations]]:
    """Each household's quadratic is fitted where each segment would put it, since its likelihood differs there."""
    gradient = partial(pilot.gradient, population=populations.mean(axis=0))
    spreads = [pilot.average_spread(populations, _all_in(pilot, segment)) for segment in range(len(earlier))]
    approximations = earlier
    for _ in range(_NEWTON_STEPS):
        pairs = zip(approximations, spreads, strict=True)
        approximations = [own.improved(gradient, spread, _RATE, rng) for own, spread in pairs]
    return _geometry(pilot, approximations, spreads), approximations


def plan_before_pilot(pilot: Pilot, chains: int) -> Plan:
    """One with the right shapes, for compiling."""
    each = _stacked([jax.device_get(pilot.target.geometry)] * len(pilot.latents))
    return planning.plan_before_pilot(pilot, chains)._replace(geometry=BySegment(each))


def plan_from_pilot(pilot: Pilot, chains: int) -> Plan:
    """The chains keep their different clusterings, which the population's parameters alone now carry."""
    plan = planning.plan_from_pilot(pilot, chains)
    assert plan.to_refit is not None
    normal, pooled = plan.to_refit
    size = len(normal.centre)
    populations = normal.at(pilot.rng.normal(size=(_POPULATIONS, size)))
    geometry, approximations = _fitted(pilot, populations, [pooled] * len(pilot.latents), pilot.rng)
    noises = finite_starts(pilot.target.with_geometry(geometry), normal, chains, pilot.rng)[:, size:]
    starts = np.c_[plan.starts[:, :size], noises]
    return plan._replace(starts=starts, geometry=geometry, to_refit=(normal, _stacked(approximations)))


def refitted(pilot: Pilot, plan: Plan, positions: np.ndarray) -> Plan:
    """From warm-up draws, (chain, draw, coordinate). Each chain goes on from its last."""
    assert plan.to_refit is not None
    # A run from a checkpoint must round alike, though it has not run the pilot.
    normal, stacked = jax.tree.map(np.ascontiguousarray, plan.to_refit)
    last = positions[:, -1]
    positions = positions.reshape(-1, positions.shape[-1])
    populations = np.delete(positions, pilot.own, axis=1)
    pilot.target = pilot.target.with_geometry(plan.geometry)
    _, gradients = pilot.energies(populations, positions[:, pilot.own])
    mass = normal.matched(populations, gradients, WIDENING)
    earlier = list(map(Approximations._make, zip(*stacked, strict=True)))
    some = populations[:: max(1, len(populations) // _POPULATIONS)]
    geometry, approximations = _fitted(pilot, some, earlier, np.random.default_rng(0))
    starts = np.c_[mass.standardised(np.delete(last, pilot.own, axis=1)), last[:, pilot.own]]
    to_refit = mass._replace(factor=mass.factor / WIDENING), _stacked(approximations)
    return plan._replace(mass=mass, starts=starts, geometry=geometry, to_refit=to_refit)
