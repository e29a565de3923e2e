"""The nodes at which a group's shared shock is averaged over, as (node, occasion), with the logs of their weights.

A small group takes Gauss-Hermite nodes. A large group's many members leave little doubt about each occasion's shock, so
the extended model centres a few nodes there (Liu and Pierce 1994), and the paper's has a fine grid.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import log_softmax

from zoo.numerics.quadrature import normal_nodes
from zoo.partners.density.parameters import skewed

NODES = 12
_CENTRED_NODES = 5
_NEWTON_STEPS = 3


def centred(
    value: Array, scale: Array, bought: Any, total: Callable[[Array], Array], spread: Callable = lambda mode: mode
) -> tuple[Array, Array]:
    """At about the posterior mode of each occasion's standard shock, from each member's logit.

    `total` adds up the members' terms for each occasion, and `spread` gives an occasion's value to its members.
    """

    def newton_step(mode: Array, _: None) -> tuple[Array, Array]:
        chance = jax.nn.sigmoid(value + scale * spread(mode))
        precision = 1 + total(scale**2 * chance * (1 - chance))
        step = (total(scale * (bought - chance)) - mode) / precision
        # A logit's Newton step overshoots from afar, so none moves the log odds by more than about 2.
        return mode + step / jnp.sqrt(1 + (step * scale.mean() / 2) ** 2), precision

    mode, precisions = jax.lax.scan(newton_step, jnp.zeros_like(total(value)), length=_NEWTON_STEPS)
    sd = precisions[-1] ** -0.5
    normal, log_weights = (part[:, None] for part in normal_nodes(_CENTRED_NODES))
    nodes = mode + sd * normal
    return nodes, log_weights + jnp.log(sd) + (normal**2 - nodes**2) / 2


def on_a_grid(members: int, skew: Any) -> tuple[Array, np.ndarray]:
    """Under a shock of SD 1, an occasion's purchases leave it a posterior SD of at least 1 / sqrt(1 + members / 4)."""
    normal = np.linspace(-4.5, 4.5, 1 + max(12, int(np.ceil(5 * np.sqrt(1 + members / 4)))))
    return skewed(jnp.asarray(normal), skew), log_softmax(-(normal**2) / 2)[:, None]
