"""The mean length of a trajectory, learned from many chains at once by the ChEES criterion.

That is the mean square of the change, over one draw, in a chain's squared distance from the posterior's centre
(Hoffman, Radul and Sountsov 2021). Only the population's coordinates count here. The households' far outnumber them,
and would choose a length too short for the population.
"""

from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.hmc import HMCState
from numpyro.optim import Adam

FEWEST_CHAINS = 16
SUPERCHAINS = 4
_ASCENT = Adam(0.08, b1=0.0, b2=0.95)

Length: TypeAlias = Any  # the optimiser's state, for the log of the mean length


def first_length(shortest: float) -> Length:
    return _ASCENT.init(jnp.log(jnp.maximum(shortest, 1.0)))


def mean_length(length: Length) -> Array:
    return jnp.exp(_ASCENT.get_params(length))  # type: ignore[arg-type]


def adapted(length: Length, before: HMCState, after: HMCState, population: int, shortest: float) -> Length:
    """One step up the criterion. A rejected trajectory changes no distance, and so adds nothing to the slope.

    The first `population` coordinates count, or all if there are none. The length stays above `shortest` and a step.
    A new mass matrix changes the unit of length, so the search then starts again.
    """
    variance = before.adapt_state.inverse_mass_matrix[0]
    counted = slice(population or None)
    start, end = (each.z[:, counted] - each.z[:, counted].mean(axis=0) for each in (before, after))
    moved = (after.z != before.z).any(axis=1)
    change = ((end**2 - start**2) / variance[counted]).sum(axis=1)
    slope = after.trajectory_length[0] * jnp.mean(moved * change * (end * after.r[:, counted]).sum(axis=1))
    is_too_short = mean_length(length) < jnp.maximum(shortest, before.adapt_state.step_size[0])
    higher = _ASCENT.update(-jnp.where(is_too_short, jnp.abs(slope), slope), length)
    has_new_mass = ~jnp.allclose(after.adapt_state.inverse_mass_matrix[0], variance, atol=0)
    return jax.tree.map(partial(jnp.where, has_new_mass), first_length(shortest), higher)
