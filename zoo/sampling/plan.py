"""What the chains need in order to start. It is plain data, so that a checkpoint can hold it."""

from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from zoo.hierarchical.effects import NOISE
from zoo.hierarchical.geometry import BySegment, Geometry
from zoo.sampling.following import Following
from zoo.sampling.normal_fit import Normal
from zoo.sampling.quadratics import Approximations
from zoo.sampling.scale_coordinates import ScaleCoordinates
from zoo.sampling.target import Target

if TYPE_CHECKING:
    from blackjax.mcmc.hmc import HMCState

FIRST_STEP_SIZE = 0.25
SUPERCHAINS = 4  # under "chees", the groups of chains that start from one point each


class Tuning(NamedTuple):
    """The sampler's settings. Warm-up starts from these values, and adaptation.py says how it learns better ones."""

    name: str = "hmc"
    warmup: int = 135
    target_accept: float = 0.87
    max_tree_depth: int = 8
    trajectory: float = 2.5  # the mean time for which HMC travels
    stiffness: float = 1.0  # the coordinates' typical curvature
    adapt_target: bool = True
    adapt_mass: bool = False  # from the draws, where neither a pilot nor a mode gives a good one

    @property
    def superchains(self) -> int | None:
        """The number of groups of chains that nested R-hat compares."""
        return SUPERCHAINS if self.name == "chees" else None


class Plan(NamedTuple):
    mass: Normal  # the chains move in its standard coordinates, and then in the geometry's
    starts: np.ndarray  # (chain, coordinate)
    tuning: Tuning
    geometry: Geometry | BySegment | None = None
    to_refit: tuple[Normal, Approximations] | None = None  # the pilot's findings, if warm-up is to improve on them
    scales: ScaleCoordinates | None = None  # the coordinates in which `mass` is given, if they are not the model's
    step_size: np.ndarray | float = FIRST_STEP_SIZE
    following: Following | None = None

    @property
    def is_refitted(self) -> bool:
        """Whether warm-up changes the chains' coordinates."""
        return self.to_refit is not None or self.tuning.adapt_mass


class Move(NamedTuple):
    """What a kernel makes of one chain in one draw."""

    point: "HMCState"
    acceptance: Array  # shaped like the step size
    diverged: Array
    energy: Array
    steps: Array


def _at(centre: Array, factor: Array, moved: Array) -> Array:
    """`Normal.at` multiplies by the transpose, which XLA would copy at every leapfrog step."""
    standard = moved[: len(centre)]
    return centre + (factor @ standard if factor.ndim == 2 else factor * standard)


@partial(jax.jit, static_argnums=0)
def _position(
    start: int, centre: Array, factor: Array, scales: ScaleCoordinates | None, following: Following | None, moved: Array
) -> Array:
    noise = moved[len(centre) :]
    population = _at(centre, factor, moved)
    population = population if scales is None else scales.to_model(population)
    noise = noise if following is None or not len(following.shifts) else noise + following.shift(population)
    return jnp.concatenate([population[:start], noise, population[start:]])


_positions = cache(lambda start: partial(_position, start))  # one function, so one compilation


def placing(
    target: Target, mass: Normal, scales: ScaleCoordinates | None = None, following: Following | None = None
) -> Partial:
    """The map to a position from the coordinates in which the chains move. Without `scales` it is linear."""
    start = 0 if target.geometry is None else target.slices[NOISE].start
    return jax.device_put(Partial(_positions(start), *mass, scales, following))


def log_jacobian(to_position: Partial, moved: Array) -> Array:
    """Of a map from `placing`, but for a constant. `moved` begins with the population's standard coordinates."""
    centre, factor, scales, _ = to_position.args
    return jnp.zeros(()) if scales is None else scales.log_jacobian(_at(centre, factor, moved))
