"""Whether a model suits HMC within Gibbs (gibbs.py), and the plans for it.

The pilot stops at its first estimate of the population. In a large panel that may be many posterior SDs off, and its
further rounds would not mend that. The chains go the rest of the way in warm-up, and the geometry follows them.
"""

import math

import numpy as np

from zoo.backend.programs import on_every_core
from zoo.hierarchical.effects import NOISE
from zoo.sampling import gibbs
from zoo.sampling.normal_fit import MOST_DENSE, Normal
from zoo.sampling.pilot import Pilot
from zoo.sampling.plan import Plan, Tuning, placing
from zoo.sampling.planning import first_scales, noise_for, take_up, with_suited_scales
from zoo.sampling.scale_coordinates import ScaleCoordinates
from zoo.sampling.starts import finite_starts
from zoo.sampling.target import Target

# One household among thousands makes a draw divergent, so the steps are short and the rate of acceptance is high.
TUNING = Tuning("gibbs", 90, 0.96, 6, gibbs.POPULATION_TURN)
_EVEN_IF_LOOSE, _EVEN_IF_TIGHT = 20_000, 100_000  # of the households' coordinates
_LOOSE = 0.7  # the pilot's tightness
_TRIAL_SD = 0.3  # of the points at which a model is checked. At zero, a coefficient could hide a factor
_CHAINS, _DRAWS = 4, 4  # a refit averages over so many chains, and about so many draws of each
_MASS_RATES = 1.0, 0.5
_REFIT_STEPS = 2
_REFIT_RATE = 0.6


def _population_size(target: Target) -> int:
    return target.size - math.prod(target.shapes[NOISE])


def _households_are_independent(target: Target) -> bool:
    """Whether moving any set of households changes the energy by the sum of their own changes.

    There is a set for each binary digit of a household's number, so that some set parts any two households.
    """
    size = _population_size(target)
    count = target.shapes[NOISE][-1]
    energy = target.energy_by_household
    around_zero = Normal(np.zeros(size), np.full(size, _TRIAL_SD))
    to_position = placing(target, around_zero)
    first, second = finite_starts(target, around_zero, 2, np.random.default_rng(0))

    def with_moved(chosen: np.ndarray) -> tuple:
        is_moved = np.r_[np.zeros(size, bool), np.resize(chosen, target.size - size)]
        return energy.at_one(to_position(np.where(is_moved, second, first)))[::2]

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


def is_faster(pilot: Pilot) -> bool:
    """Whether it should beat joint HMC, whose cost for each household grows as the fourth root of their number.

    Steps in turn pay in full for a tie between the population and the households, and joint steps only for its square
    root. So with a tight one, the two are even only in a far larger panel.
    """
    if len(pilot.latents) or len(pilot.still) < _EVEN_IF_LOOSE:
        return False
    is_large_enough = len(pilot.still) >= _EVEN_IF_TIGHT or pilot.start.tightness < _LOOSE
    return is_large_enough and obstacle(pilot.target) is None


def _given_households(pilot: Pilot, normal: Normal, scales: ScaleCoordinates) -> Normal:
    """With the same centre, and the width that the population has given the households' coordinates."""

    def gradients(points: np.ndarray) -> np.ndarray:
        return np.asarray(scales.energy_gradients(points, pilot.noisy_gradients(np.asarray(scales.to_model(points)))))

    for rate in _MASS_RATES:
        normal = normal._replace(factor=normal.improved(gradients, rate, pilot.rng).factor)
    return normal


def plan_before_pilot(pilot: Pilot, chains: int) -> Plan:
    """One with the right shapes, for compiling."""
    normal = Normal.narrow(np.zeros(_population_size(pilot.target)))
    starts = np.zeros((chains, pilot.target.size))
    step_sizes = gibbs.first_step_sizes(len(pilot.households.centre))
    return Plan(normal, starts, TUNING, pilot.target.geometry, None, first_scales(pilot), step_sizes, pilot.following)


def plan_from_pilot(pilot: Pilot, chains: int) -> Plan:
    """Segments need the whole pilot, which finds each household's probabilities of them."""
    scales = first_scales(pilot)
    normal = _given_households(pilot, pilot.run() if len(pilot.latents) else pilot.start.normal, scales)
    starts = finite_starts(pilot.target, normal, chains, pilot.rng, pilot.following)
    step_sizes = gibbs.first_step_sizes(len(pilot.households.centre))
    to_refit = normal, pilot.households
    return Plan(normal, starts, TUNING, pilot.target.geometry, to_refit, scales, step_sizes, pilot.following)


def refitted(pilot: Pilot, plan: Plan, positions: np.ndarray) -> Plan:
    """Around the later half of these warm-up draws, (chain, draw, coordinate). Each chain goes on from its last."""
    assert plan.scales is not None
    normal = take_up(pilot, plan)
    populations = np.delete(positions[:, positions.shape[1] // 2 :], pilot.own, axis=2)
    households = on_every_core(pilot.target.households, positions[:, -1])
    last = populations[:, -1]
    # Quadratics that are fitted under a tiny scale are noisy under a larger one, and an average variance is not tiny.
    spread = pilot.average_spread(np.concatenate(populations[:_CHAINS, :: populations.shape[1] // _DRAWS]))
    pilot.refit_households(populations.mean(axis=(0, 1)), [spread] * _REFIT_STEPS, _REFIT_RATE)
    pilot.measure_following()
    noises = np.array([noise_for(pilot, at, np.asarray(own)) for at, own in zip(last, households, strict=True)])
    scales, moved, normal = with_suited_scales(normal, plan.scales, populations)
    normal = _given_households(pilot, normal, scales)
    starts = np.c_[normal.standardised(moved[:, -1]), noises]
    step_sizes = gibbs.in_effect(plan.step_size)
    to_refit = normal, pilot.households
    return Plan(normal, starts, plan.tuning, pilot.target.geometry, to_refit, scales, step_sizes, pilot.following)
