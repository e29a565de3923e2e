"""Whether a model suits HMC within Gibbs (gibbs.py), and the plans for it.

The pilot stops at its first estimate of the population. In a large panel that may be many posterior SDs off, and its
further rounds would not mend that. The chains go the rest of the way in warm-up, and the geometry follows them.
"""

import math

import jax
import numpy as np

from zoo.backend.programs import on_every_core
from zoo.hierarchical.effects import NOISE
from zoo.sampling import gibbs
from zoo.sampling.normal_fit import MOST_DENSE, Normal
from zoo.sampling.pilot import Pilot
from zoo.sampling.plan import Plan, Tuning, placing
from zoo.sampling.planning import first_scales, noise_for, take_up
from zoo.sampling.scale_coordinates import ScaleCoordinates
from zoo.sampling.starts import factor_from_differences, finite_starts
from zoo.sampling.target import Target

# One household among thousands makes a draw divergent, so the steps are short and the rate of acceptance is high.
TUNING = Tuning("gibbs", 90, 0.96, 6, gibbs.POPULATION_TURN)
EVEN_AT = 20_000  # of the households' coordinates
_LOOSE = 2.0  # a tightness that costs nothing
_TRIAL_SD = 0.3  # of the points at which a model is checked. At zero, a coefficient could hide a factor
_CHAINS, _DRAWS = 4, 4  # a refit measures at so many chains, and at about so many draws of each
_FLATTEST, _FLATTEST_AT_FIRST = 0.1, 1.0  # curvatures. The first households are not from the posterior, and can mislead
_PARAMETERS_MEASURED = 256  # over all of those chains, so that a large population is measured at fewer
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

    Steps in turn pay in full for what following leaves of a ridge, and joint steps only for its square root. So the
    panel at which the two are even grows as the square of the ridges' tightness.
    """
    coordinates = len(pilot.still)
    if len(pilot.latents) or coordinates < EVEN_AT:
        return False
    pilot.first_normal  # noqa: B018, which finds the ridges
    return coordinates >= EVEN_AT * (pilot.following.tightness / _LOOSE) ** 2 and obstacle(pilot.target) is None


def _given_households(
    pilot: Pilot, normal: Normal, scales: ScaleCoordinates, noises: np.ndarray, flattest: float
) -> Normal:
    """With the population's curvature given the households' coordinates, by differences across this normal."""
    size = len(normal.centre)
    if not size:
        return normal
    points = normal.at(np.r_[np.eye(size), -np.eye(size)])
    populations = np.asarray(scales.to_model(points))
    shifts = pilot.following.shift(populations)
    some = noises[: np.clip(_PARAMETERS_MEASURED // size, 1, _CHAINS)]
    slopes = np.mean([pilot.energies(populations, noise + shifts)[1] for noise in some], axis=0)
    if not np.isfinite(slopes).all():
        return normal
    above, below = np.split(np.asarray(scales.energy_gradients(points, slopes)), 2)
    return normal._replace(factor=factor_from_differences(normal.factor, above - below, flattest))


def plan_before_pilot(pilot: Pilot, chains: int) -> Plan:
    """One with the right shapes, for compiling."""
    normal = Normal.narrow(np.zeros(_population_size(pilot.target)))
    starts = np.zeros((chains, pilot.target.size))
    step_sizes = gibbs.first_step_sizes(len(pilot.households.centre))
    return Plan(normal, starts, TUNING, pilot.target.geometry, None, first_scales(pilot), step_sizes, pilot.following)


def plan_from_pilot(pilot: Pilot, chains: int) -> Plan:
    """Segments need the whole pilot, which finds each household's probabilities of them."""
    normal = Normal.narrow(pilot.run().centre) if len(pilot.latents) else pilot.first_normal
    noises = finite_starts(pilot.target, normal, 1, pilot.rng)[:, len(normal.centre) :]
    normal = _given_households(pilot, normal, scales := first_scales(pilot), noises, _FLATTEST_AT_FIRST)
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
    if len(pilot.following.directions):  # the population may have come far from where the last ones were found
        pilot.find_ridges(pilot.following.centre)
    noises = np.array([noise_for(pilot, at, np.asarray(own)) for at, own in zip(last, households, strict=True)])
    scales = jax.device_get(plan.scales.suited_to(populations))
    moved = np.asarray(scales.from_model(populations))
    normal = _given_households(pilot, normal._replace(centre=moved.mean(axis=(0, 1))), scales, noises, _FLATTEST)
    starts = np.c_[normal.standardised(moved[:, -1]), noises]
    step_sizes = gibbs.in_effect(plan.step_size)
    to_refit = normal, pilot.households
    return Plan(normal, starts, plan.tuning, pilot.target.geometry, to_refit, scales, step_sizes, pilot.following)
