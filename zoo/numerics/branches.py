"""A choice between a quick formula and a general one that still runs only one of them under `vmap`."""

from collections.abc import Callable

import jax
from jax import Array
from jax.custom_batching import custom_vmap


@custom_vmap
def throughout_the_batch(holds: Array) -> Array:
    """Under `vmap`, whether it holds for all members, so that they take one branch or end a loop together."""
    return holds


@throughout_the_batch.def_vmap
def _reduced(size: int, batched: list[bool], holds: Array) -> tuple[Array, bool]:
    return throughout_the_batch(holds.all()), False  # again, for a `vmap` around this one


def with_shortcut(applies: Array, shortcut: Callable[[], Array], general: Callable[[], Array]) -> Array:
    """`general` must be right everywhere: a batch takes the `shortcut` only if that applies to all its members.

    `jax.lax.cond` alone would run both for every member.
    """
    return jax.lax.cond(throughout_the_batch(applies), shortcut, general)
