"""Coordinates in which the shared causes mix well. Nothing here can change the posterior.

A household's data fixes how often nobody, one member, two members and so on watch. A larger shock must therefore come
with other preferences and interactions, in every household at once. The sampler instead moves those that a model
without the shock would need for the same frequencies, which hardly change with it. The same holds for absence,
for confounding and for the context.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.coviewing.data.reading import Data
from zoo.coviewing.density import audiences
from zoo.coviewing.density.occasions import Occasions
from zoo.coviewing.density.states import last_genres, set_was_on
from zoo.numerics.arrays import distinct_rows
from zoo.priors.sites import Scaling

_SCALES = np.linspace(0, 3, 16)
_BENDS = np.array([0.5, 1.0, 2.0, 4.0])
_ROUNDS = 20  # of proportional fitting at each scale
_LEAST_OFF = 0.25  # where the set is off more seldom than this, absence is small and its offset hardly matters


def _basis(scale: Any) -> Any:
    """Smooth functions that grow like the square of a small scale, and in proportion to a large one."""
    return (scale**2 + _BENDS**2) ** 0.5 - _BENDS


def _log_factors(shares: np.ndarray, viewers: np.ndarray, members: int) -> np.ndarray:
    """(scale, group, kind): what the shock adds to the log odds of each kind of outcome, when it has these `shares`."""
    nodes, node_weights = audiences.shock_nodes(members)
    weights = shares
    log_factors = []
    for scale in _SCALES:
        powers = np.exp(scale * np.outer(viewers, nodes))
        for _ in range(_ROUNDS):
            factors = (node_weights / (weights @ powers)) @ powers.T
            weights = shares / factors
        log_factors.append(np.log(factors))
    return np.array(log_factors)


def _coefficients(data: Data, interaction: bool, has_absence: bool) -> tuple[np.ndarray, np.ndarray]:
    """Of the shock's basis and of the absence, from regressing what they add to the log odds on viewers and on pairs.

    Each is (preference or interaction, household, term).
    """
    sizes = [audiences.sizes(len(data.members))[audience] for audience, _ in data.sets]
    features = np.column_stack([sum(sizes), sum(size * (size - 1) // 2 for size in sizes)])
    could = data.present.sum(axis=1)[data.household] if data.available is None else data.available.sum(axis=1)
    was_on = set_was_on(last_genres(data, "period")) & has_absence
    kinds, kind = distinct_rows(features)
    groups, group = distinct_rows(data.household, could, was_on)
    counts = np.zeros((len(groups), len(kinds)))
    pooled = np.zeros((len(data.members) + 1, len(kinds)))
    np.add.at(counts, (group, kind), 1)
    np.add.at(pooled, could[groups], counts)
    counts += pooled[could[groups]] / pooled[could[groups]].sum(axis=1, keepdims=True)  # one average occasion more
    shares = counts / counts.sum(axis=1, keepdims=True)

    design = features[kinds] - (shares @ features[kinds])[:, None]
    design[..., 1] *= interaction
    log_factors = _log_factors(shares, features[kinds, 0], len(data.members))
    is_on = features[kinds, 0] > 0
    off_share = np.maximum(1 - shares @ is_on, _LEAST_OFF)
    of_absence = np.stack([~was_on[groups], was_on[groups]])[..., None] * np.outer(-1 / off_share, is_on)
    added = np.concatenate([log_factors, of_absence])
    starts = np.searchsorted(data.household[groups], np.arange(len(data.households)))
    squares = np.add.reduceat(np.einsum("gk,gka,gkb->gab", counts, design, design), starts)
    products = np.add.reduceat(np.einsum("gk,gka,sgk->gas", counts, design, added), starts)
    at_each_scale, absence = np.split((np.linalg.pinv(squares, rcond=1e-9) @ products).swapaxes(0, 1), [-2], axis=-1)
    return at_each_scale @ np.linalg.pinv(_basis(_SCALES[:, None])).T, absence


def _typical_context(occasions: Occasions) -> np.ndarray:
    """(household, member and genre, term): the mean context when it is watched, where the data fixes the preference."""
    rows = occasions.counted
    kinds, seen = rows.columns
    starts = np.searchsorted(rows.household, np.arange(len(occasions.data.households)))
    means = (
        np.add.reduceat(kinds.context * seen.watched[:, None], starts)
        / (1 + np.add.reduceat(seen.watched, starts))[:, None]
    )
    return means.reshape(*means.shape[:2], -1).mT


def _slopes(occasions: Occasions, interaction: bool) -> dict[str, dict[str, np.ndarray]]:
    """By block and common site, how far that site's terms move the block: (household, entry or 1, term)."""
    data = occasions.data
    parts = occasions.parts
    slopes: dict[str, dict[str, np.ndarray]] = {"preference": {}, "interaction": {}}
    if parts.shared_shock or parts.absence:
        for block, shock, absence in zip(slopes, *_coefficients(data, interaction, parts.absence), strict=True):
            if parts.shared_shock:
                slopes[block]["shock_scale"] = shock[:, None]
            if parts.absence:
                slopes[block]["absence_scale"] = absence[:, None]
    if occasions.terms:
        slopes["preference"]["context"] = _typical_context(occasions)
    if parts.confounding:
        slopes["interaction"]["confounding"] = np.ones((len(data.households), 1, 1))
    return slopes


def _offset(slopes: dict[str, np.ndarray], sites: dict[str, Any]) -> Array:
    """(household, entry of the block), or (household, 1) if all entries move alike."""
    values = {name: _basis(sites[name]) if name == "shock_scale" else jnp.ravel(sites[name]) for name in slopes}
    return jnp.asarray(sum(jnp.matmul(slopes[name], values[name]) for name in slopes))


def _scaling(slopes: dict[str, np.ndarray], sites: dict[str, Any]) -> Scaling:
    return Scaling(np.ones(()), shift=_offset(slopes, sites))


def moves(occasions: Occasions, interaction: bool) -> dict[str, dict[str, Any]]:
    """For the blocks `preference` and `interaction`, the keywords that move each household's values and their mean."""
    data = occasions.data
    if occasions not in data.cache:
        data.cache[occasions] = _slopes(occasions, interaction)
    keywords = {}
    for block, slopes in data.cache[occasions].items():
        if slopes:
            means = {name: np.average(slope, 0, data.weights) for name, slope in slopes.items()}
            keywords[block] = {"offset": partial(_offset, slopes), "scaling": partial(_scaling, means)}
    return keywords
