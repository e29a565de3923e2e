"""Whether a model suits HMC within Gibbs (gibbs.py), and the plans for it.

The pilot stops at its first estimate of the population. In a large panel that may be many posterior SDs off, and its
further rounds would not mend that. The chains go the rest of the way in warm-up, and the geometry follows them.
"""

import math
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from scipy.integrate import cumulative_trapezoid

from zoo.backend.programs import on_every_core
from zoo.hierarchical.effects import NOISE
from zoo.hierarchical.geometry import Conditional
from zoo.sampling import gibbs
from zoo.sampling.normal_fit import MOST_DENSE, Normal
from zoo.sampling.pilot import Pilot
from zoo.sampling.plan import Plan, Tuning, placing
from zoo.sampling.planning import noise_for
from zoo.sampling.starts import factor_from_differences, finite_starts
from zoo.sampling.target import Target

# One household among thousands makes a draw divergent, so the steps are short and the rate of acceptance is high.
TUNING = Tuning(90, 0.96, 6, adapt_mass=False, trajectory=gibbs.POPULATION_TURN, scheme="gibbs")
# The households from which it beats joint HMC. Where a likelihood is steeper than a logit's, its steps can diverge.
_FASTER_FROM = {"coviewing": 3000}
_TRIAL_SD = 0.3  # of the points at which a model is checked. At zero, a coefficient could hide a factor
_HESSIANS = 4  # at so many chains' households
_FLATTEST, _FLATTEST_AT_FIRST = 0.1, 1.0  # curvatures. The first households are not from the posterior, and can mislead
_REFIT_STEPS, _REFIT_RATE = 2, 0.6
# The log of a scale bends over a distance of about 1, so an axis with a smaller SD than this is nearly normal.
_WIDE, _SPACING = 0.2, 0.5
_DISTANCES = _SPACING * np.arange(-10, 11)
_HIGHEST, _STEEPEST = 4.0, 3.0  # the energy to which the chains often climb, and the curvature that a step can bear


def _population_size(target: Target) -> int:
    return target.size - math.prod(target.shapes[NOISE])


def _households_are_independent(target: Target) -> bool:
    """Whether moving any set of households changes the energy by the sum of their own changes.

    There is a set for each binary digit of a household's number, so that some set parts any two households.
    """
    size, count, energy = _population_size(target), target.shapes[NOISE][-1], target.energy_by_household
    around_zero = Normal(np.zeros(size), np.full(size, _TRIAL_SD))
    to_position = placing(target, around_zero)
    first, second = finite_starts(target, around_zero, 2, np.random.default_rng(0))

    def with_moved(chosen: np.ndarray) -> tuple:
        is_moved = np.r_[np.zeros(size, bool), np.resize(chosen, target.size - size)]
        return jax.device_get(energy(to_position(np.where(is_moved, second, first)))[::2])

    digits = [np.arange(count) >> digit & 1 == 1 for digit in range((count - 1).bit_length())]
    sets = [np.zeros(count, bool), np.ones(count, bool), *digits]
    totals, own = map(np.array, zip(*on_every_core(with_moved, sets), strict=True))
    return bool(gibbs.adds_up(totals[0] + np.array(sets) @ (own[1] - own[0]), totals).all())


def obstacle(target: Target) -> str | None:
    """What keeps this sampler from a target, as a clause. One with a plate must have a geometry."""
    if len(target.declared.plates) != 1:
        return "needs one plate of households"
    if target.mesh is not None:
        return "cannot share the households out over devices"
    if _population_size(target) > MOST_DENSE:
        return f"takes at most {MOST_DENSE} parameters besides the households' own"
    if not _households_are_independent(target):
        return (
            "needs each household's own log density. In this model a factor either gives only the households' total, "
            "or ties their parameters to each other"
        )
    return None


def is_large(model: str | None, households: int) -> bool:
    return households >= _FASTER_FROM.get(str(model), math.inf)


def is_faster(model: str | None, pilot: Pilot) -> bool:
    """Whether this is a kind of model, and a size, at which it was measured to beat joint HMC."""
    is_plain = not (pilot.correlated or pilot.has_common or len(pilot.latents))
    return is_plain and is_large(model, len(pilot.households.centre)) and obstacle(pilot.target) is None


def _gradients(pilot: Pilot, noises: np.ndarray, populations: np.ndarray) -> np.ndarray:
    """In the population's parameters, averaged over the first few chains' households."""
    rows = len(populations), noises.shape[1]
    return np.mean([pilot.energies(populations, np.broadcast_to(each, rows))[1] for each in noises[:_HESSIANS]], axis=0)


def _given_households(pilot: Pilot, normal: Normal, noises: np.ndarray, flattest: float) -> Normal:
    """With the population's curvature given the households' coordinates, by differences across this normal."""
    size = len(normal.centre)
    if not size:
        return normal
    found = _gradients(pilot, noises, normal.at(np.r_[np.eye(size), -np.eye(size)]))
    above, below = np.split(found, 2)
    if not np.isfinite(found).all():
        return normal
    return normal._replace(factor=factor_from_differences(normal.factor, above - below, flattest))


def _clear_of_walls(gradients: Callable[[np.ndarray], np.ndarray], normal: Normal) -> Normal:
    """With each axis narrowed to suit the greatest curvature that the chains will meet along it.

    A scale near zero is sampled as its log. The energy is then flat at the centre and rises exponentially to one side,
    and a step that suits the centre diverges there.
    """
    factor, sds = normal.factor.copy(), np.linalg.norm(normal.factor, axis=0)
    for at in np.flatnonzero(sds > _WIDE):
        axis = factor[:, at] / sds[at]
        slopes = gradients(normal.centre + np.outer(_DISTANCES, axis)) @ axis
        if not np.isfinite(slopes).all():
            continue
        energies = cumulative_trapezoid(slopes, dx=_SPACING, initial=0)
        is_reached = np.minimum(energies[:-1], energies[1:]) <= energies.min() + _HIGHEST
        steepest = np.diff(slopes)[is_reached].max() / _SPACING * sds[at] ** 2
        factor[:, at] /= np.sqrt(max(steepest / _STEEPEST, 1))
    return normal._replace(factor=factor)


def plan_before_pilot(pilot: Pilot, chains: int) -> Plan:
    """One with the right shapes, for compiling."""
    normal = Normal.narrow(np.zeros(_population_size(pilot.target)))
    return Plan(normal, np.zeros((chains, pilot.target.size)), TUNING, pilot.target.geometry)


def plan_from_pilot(pilot: Pilot, chains: int) -> Plan:
    """Segments need the whole pilot, which finds each household's probabilities of them."""
    normal = Normal.narrow(pilot.run().centre if len(pilot.latents) else pilot.find_mode())
    noises = finite_starts(pilot.target, normal, 1, pilot.rng)[:, len(normal.centre) :]
    normal = _given_households(pilot, normal, noises, _FLATTEST_AT_FIRST)
    starts = finite_starts(pilot.target, normal, chains, pilot.rng)
    return Plan(normal, starts, TUNING, pilot.target.geometry, (normal, pilot.households))


def refitted(pilot: Pilot, plan: Plan, positions: np.ndarray) -> Plan:
    """Around the later half of these warm-up draws, (chain, draw, coordinate). Each chain goes on from its last."""
    assert plan.to_refit is not None
    # A run from a checkpoint must round alike and draw alike, though it has not run the pilot.
    (normal, pilot.households), pilot.rng = jax.tree.map(np.ascontiguousarray, plan.to_refit), np.random.default_rng(0)
    pilot.target = pilot.target.with_geometry(plan.geometry)
    if isinstance(plan.geometry, Conditional):
        pilot.latents = np.ascontiguousarray(plan.geometry.latents)
    populations = np.delete(positions[:, positions.shape[1] // 2 :], pilot.own, axis=2)
    households, centre = on_every_core(pilot.target.households, positions[:, -1]), populations.mean(axis=(0, 1))
    pilot.refit_households(centre, pilot.spreads(centre[None]) * _REFIT_STEPS, _REFIT_RATE)
    last = populations[:, -1]
    noises = np.array([noise_for(pilot, at, np.asarray(own)) for at, own in zip(last, households, strict=True)])
    normal = _given_households(pilot, normal._replace(centre=centre), noises, _FLATTEST)
    normal = _clear_of_walls(partial(_gradients, pilot, noises), normal)
    starts = np.c_[normal.standardised(last), noises]
    return Plan(normal, starts, plan.tuning, pilot.target.geometry, (normal, pilot.households))
