"""The population that households are drawn from, as a function of its sites."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.hierarchical.blocks import Block, split, varying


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


def _alike(blocks: Mapping[str, Block]) -> dict[str, slice]:
    """The place in a household's parameters of each block that has homophily."""
    ends = np.cumsum([block.size for block in varying(blocks).values()]).tolist()
    named = zip(varying(blocks).items(), ends, strict=True)
    return {name: slice(end - block.size, end) for (name, block), end in named if block.homophily}


def with_shared_parts(blocks: Mapping[str, Block], sites: Mapping[str, Any], mean: Array, scale: Array) -> tuple:
    """Homophily as a part that a household's members share, put first, so that all parameters stay independent."""
    shared = []
    for name, place in _alike(blocks).items():
        correlation = sites[str(blocks[name].homophily)]
        shared.append(jnp.sqrt(correlation) * sites[f"{name}_scale"].ravel())
        scale = scale.at[place].multiply(jnp.sqrt(1 - correlation))
    if not shared:
        return mean, scale
    return jnp.pad(mean, ((0, 0), (sum(map(len, shared)), 0))), jnp.concatenate([*shared, scale])


def joined(vectors: Array, blocks: Mapping[str, Block]) -> Array:
    """(parameter, household), with the shared parts added to each member's own."""
    own, start = vectors[len(vectors) - sum(block.size for block in varying(blocks).values()) :], 0
    for name, place in _alike(blocks).items():
        members, size = blocks[name].shape[0], blocks[name].size // blocks[name].shape[0]
        both = own[place] + jnp.concatenate([vectors[start : start + size]] * members)
        own, start = jnp.concatenate([own[: place.start], both, own[place.stop :]]), start + size
    return own


def offsets(blocks: Mapping[str, Block], sites: dict[str, Any]) -> Array | None:
    """(parameter,), if any block has one."""
    if not any(block.offset for block in blocks.values()):
        return None
    own = varying(blocks).values()
    return jnp.concatenate([jnp.full(block.size, block.offset(sites) if block.offset else 0.0) for block in own])


def own_offsets(blocks: Mapping[str, Block], sites: dict[str, Any], vectors: Array) -> Array | None:
    """Shaped like `vectors`, which are (parameter, household) and may begin with shared parts."""
    if not any(block.own_offset for block in blocks.values()):
        return None
    own = split(joined(vectors, blocks), blocks, axis=0)
    each = [
        block.own_offset(sites, own) if block.own_offset else jnp.zeros_like(own[name])
        for name, block in varying(blocks).items()
    ]
    found = jnp.concatenate([offset.reshape(-1, vectors.shape[1]) for offset in each])
    return jnp.pad(found, ((len(vectors) - len(found), 0), (0, 0)))
