"""The population that households are drawn from, as a function of its sites."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from zoo.inference.blocks import Block, varying


def moments(blocks: Mapping[str, Block], sites: Mapping[str, Any], households: np.ndarray) -> tuple[Any, Any]:
    """The means (..., household, parameter) of the households in these positions, and the scales (..., parameter).

    The sites are JAX arrays inside a model, or NumPy arrays with leading axes of draws.
    """
    means, scales = [], []
    for name, block in varying(blocks).items():
        xp = np if isinstance(sites[f"{name}_mean"], np.ndarray) else jnp
        lead = sites[f"{name}_mean"].shape[: sites[f"{name}_mean"].ndim - len(block.dims)]
        mean = xp.repeat(sites[f"{name}_mean"].reshape(*lead, 1, -1), len(households), axis=-2)
        if block.demographics is not None:
            matrix, terms, applies_to = block.demographics
            slopes = sites[f"{name}_slope"].reshape(*lead, len(terms), -1)
            if applies_to is not None:
                chosen = np.eye(len(next(iter(block.dims.values()))))[applies_to]
                slopes = (chosen[:, :, None] * slopes[..., None, :]).reshape(*lead, len(terms), -1)
            mean = mean + xp.matmul(matrix[households], slopes)
        copies = 1 if block.members is None else len(block.members)
        means += [mean] * copies
        scales += [sites[f"{name}_scale"].reshape(*lead, -1)] * copies
    return xp.concatenate(means, axis=-1), xp.concatenate(scales, axis=-1)


def member_cholesky(blocks: Mapping[str, Block], sites: Mapping[str, Any]) -> Array | None:
    """The Cholesky factor of the correlation that homophily causes, or None without any."""
    if not any(block.homophily for block in blocks.values()):
        return None
    parts = []
    for block in varying(blocks).values():
        members, shared = (block.shape[0], sites[block.homophily]) if block.homophily else (1, 0.0)
        within = jnp.linalg.cholesky(shared + (1 - shared) * jnp.eye(members))
        parts.append(jnp.kron(within, jnp.eye(block.size // members)))
    return block_diag(*parts)
