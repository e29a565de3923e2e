"""What the chains need in order to start. It is plain data, so that a checkpoint can hold it."""

from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from zoo.hierarchical.effects import NOISE
from zoo.hierarchical.geometry import Geometry
from zoo.sampling.chees import SUPERCHAINS
from zoo.sampling.normal_fit import Normal
from zoo.sampling.quadratics import Approximations
from zoo.sampling.scale_coordinates import ScaleCoordinates
from zoo.sampling.target import Target


class Tuning(NamedTuple):
    warmup: int
    target_accept: float
    max_tree_depth: int = 10
    adapt_mass: bool = True
    trajectory: float | None = None  # a mean time to travel for, in place of NUTS's choice
    stiffness: float = 0.0  # the coordinates' typical curvature, if a trajectory is to allow for it (kernel.py)
    scheme: str | None = None  # a sampler other than plain NUTS or HMC

    @property
    def name(self) -> str:
        return self.scheme or ("hmc" if self.trajectory else "nuts")

    @property
    def superchains(self) -> int | None:
        """The number of groups of chains that start from one point each, and that nested R-hat compares."""
        return SUPERCHAINS if self.scheme == "chees" else None


class Plan(NamedTuple):
    mass: Normal  # the chains move in its standard coordinates, and then in the geometry's
    starts: np.ndarray  # (chain, coordinate)
    tuning: Tuning
    geometry: Geometry | None = None
    to_refit: tuple[Normal, Approximations] | None = None  # the pilot's findings, if warm-up is to improve on them
    scales: ScaleCoordinates | None = None  # the coordinates in which `mass` is given, if they are not the model's


@partial(jax.jit, static_argnums=0)
def _position(start: int, centre: Array, factor: Array, scales: ScaleCoordinates | None, moved: Array) -> Array:
    standard = moved[: len(centre)]
    noise = moved[len(centre) :]
    # `Normal.at` multiplies by the transpose, which XLA would copy at every leapfrog step.
    population = centre + (factor @ standard if factor.ndim == 2 else factor * standard)
    population = population if scales is None else scales.to_model(population)
    return jnp.concatenate([population[:start], noise, population[start:]])


_positions = cache(lambda start: partial(_position, start))  # one function, so one compilation


def placing(target: Target, mass: Normal, scales: ScaleCoordinates | None = None) -> Partial:
    """The map to a position from the coordinates in which the chains move. Without `scales` it is linear."""
    start = 0 if target.geometry is None else target.slices[NOISE].start
    return jax.device_put(Partial(_positions(start), *mass, scales))


def log_jacobian(to_position: Partial, standard: Array) -> Array:
    """Of a map from `placing` with `scales`, at the population's standard coordinates, but for a constant."""
    centre, factor, scales = to_position.args
    return scales.log_jacobian(centre + factor @ standard)
