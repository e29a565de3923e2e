"""Many draws in one compiled call, so that neither Python nor the system's allocator is paid for each."""

from collections import OrderedDict
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from zoo.backend.programs import Program, compiled
from zoo.sampling.kernel import TRANSITIONS, Kernel, Team, each_chain, statistics

_MOST_DRAWS, _MOST_NUMBERS = 100, 2**21  # in a call, and in its positions


class Records(NamedTuple):
    """Arrays (draw, chain, ...). Rows past the count that was asked for are zero."""

    position: Array
    sites: dict[str, Array]
    statistics: dict[str, Array]


def most_in_a_call(team: Team) -> int:
    return int(np.clip(_MOST_NUMBERS // team.chains.z.size, 1, _MOST_DRAWS))


def take_draws(
    energy: Program, sites: Program, to_position: Partial, kernel: Kernel, team: Team, count: int
) -> tuple[Team, Records]:
    """The team after `count` more draws, and their records. How a run is cut into calls does not change its draws."""

    def record(team: Team) -> Records:
        position = each_chain(to_position, team.chains.z)
        return Records(position, each_chain(sites.inline, position), OrderedDict(statistics(team.chains, kernel)))

    def one_draw(row: Array, so_far: tuple[Team, Records]) -> tuple[Team, Records]:
        team = TRANSITIONS[kernel.name](energy, to_position, so_far[0], kernel)
        write = partial(jax.lax.dynamic_update_index_in_dim, index=row, axis=0)
        return team, jax.tree.map(write, so_far[1], record(team))

    rows = most_in_a_call(team)
    empty = jax.tree.map(lambda one: jnp.zeros((rows, *one.shape), one.dtype), jax.eval_shape(record, team))
    return jax.lax.fori_loop(0, count, one_draw, (team, empty))


advance = compiled(take_draws)
