"""The functions of one household in likelihood.py, mapped over all the households of each size."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.adoption import likelihood
from zoo.adoption.data.checked import Data, by_member
from zoo.adoption.likelihood import Household, Sites

_SETS_AT_ONCE = 4096  # of members, over the households of a block


def _stacked(data: Data) -> Household:
    """Households of one size, who are the last axis of each array."""

    def design(name: str) -> np.ndarray | None:
        return data.matrix(name) if name in data.designs else None

    households = Household(
        covariates=design("utility"),
        sorting=design("sorting"),
        columns={name: by_member(values, data.sizes) for name, values in data.columns.items()},
        baseline=design("baseline"),
        effect=design("effect"),
        selection=design("selection"),
        adopters=data.adopters,
        adopted=data.adopted,
        kernel_estimate=data.kernel_estimate,
        baseline_columns={name: by_member(values, data.sizes) for name, values in data.baseline_columns.items()},
    )
    return jax.tree.map(lambda values: values.transpose(*range(1, values.ndim), 0).copy(), households)


def _of_one_size(function: Callable[[Household], Any], data: Data) -> Any:
    """Larger households go in blocks that fit the processor's cache. The last block repeats some."""
    mapped = jax.vmap(function, -1, -1)
    blocks = -(-len(data) * 2 ** int(data.sizes[0]) // _SETS_AT_ONCE)
    if data.sizes[0] <= 2 or blocks == 1:
        return mapped(_stacked(data))
    places = np.resize(np.arange(len(data)), (blocks, -(-len(data) // blocks)))
    results = jax.lax.map(mapped, jax.tree.map(lambda values: np.moveaxis(values[..., places], -2, 0), _stacked(data)))
    return jax.tree.map(
        lambda values: jnp.moveaxis(values, 0, -2).reshape(*values.shape[1:-1], -1)[..., : len(data)], results
    )


def each_household(function: Callable[[Household], Any], data: Data) -> Any:
    """The function's results, with the households last. A value for each member is 0 in an empty place."""
    positions, parts = zip(*data.by_size(), strict=True)
    results = [_of_one_size(function, part) for part in parts]
    if len(results) == 1:
        return results[0]

    def joined(*by_size: Array) -> Array:
        if by_size[0].ndim == 2:
            by_size = tuple(jnp.pad(values, ((0, len(by_size[-1]) - len(values)), (0, 0))) for values in by_size)
        return jnp.concatenate(by_size, axis=-1)[..., np.argsort(np.concatenate(positions))]

    return jax.tree.map(joined, *results)


def _bound(function: Callable, data: Data, sites: Sites) -> Callable:
    return partial(function, sites, utility=data.utility or likelihood.utility)


def baseline_utilities(data: Data, sites: Sites) -> Array:
    return each_household(_bound(likelihood.baseline_utility, data, sites), data)


def fitted_games(data: Data, sites: Sites) -> tuple[Array, Array]:
    return each_household(partial(_bound(likelihood.fitted_game, data, sites), has_excluded=bool(data.excluded)), data)


def causal_games(data: Data, sites: Sites) -> tuple[Array, Array]:
    return each_household(_bound(likelihood.causal_game, data, sites), data)


def under_rule(function: Callable, data: Data, sites: Sites, rule: str) -> Array:
    """Each household's `likelihood.coordination` or `likelihood.log_likelihood`."""
    return each_household(partial(_bound(function, data, sites), rule=rule, has_excluded=bool(data.excluded)), data)
