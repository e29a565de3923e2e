"""How likely occasions are under a fit, and what else they might have been."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from zoo.backend.programs import compiled
from zoo.numerics.arrays import distinct_rows
from zoo.partners.checking.fitted import Members
from zoo.partners.data.checked import Data
from zoo.partners.density import shocks
from zoo.partners.density.batched import by_occasion, cell_log_probs
from zoo.partners.density.controls import HISTORY, OCCASION, fitted_history, occasion_shocks
from zoo.partners.density.demand import drawn_demand
from zoo.partners.density.layout import Layout, arrange
from zoo.partners.density.parameters import Tastes, Variant, skewed
from zoo.partners.simulate import play
from zoo.results.streams import generator_for
from zoo.spec import Pointwise

_VALUES_AT_ONCE = 40_000_000  # draws times distinct occasions


def _one_draw(layout: Layout, variant: Variant, shape: tuple[int, int], draw: tuple[dict[str, Array], Array]) -> Array:
    values, demand = draw
    values = {name: own if name in variant.varying else own[..., 0, 0] for name, own in values.items()}
    tastes = Tastes.of(values | {"demand_shock": demand}, variant, shape)
    count = len(layout.repeats)
    if not variant.shared_shock:
        return by_occasion(cell_log_probs(tastes, layout), count)
    small = by_occasion(shocks.small_group_log_probs(tastes, layout), count)
    return small + shocks.large_group_log_probs(tastes, layout, variant)


def _with_demand(members: Members) -> tuple[Data, np.ndarray]:
    """The data, and the demand shocks of its markets as (draw, market).

    A time that the fit has not seen is a market of its own, whose occasion shock is drawn from the fitted ones.
    """
    data = members.data
    if OCCASION not in data.controls or data.fitted is None or not (fitted := occasion_shocks(data.fitted)).any():
        return data, drawn_demand(members)
    is_new = ~pd.Index(data.times).isin(data.fitted.times)
    times, position = np.unique(data.times[is_new], return_inverse=True)
    market = np.zeros_like(data.group)
    market[is_new] = 1 + position
    drawn = [generator_for(members.seed, f"occasion {time}").choice(fitted, members.draws) for time in times]
    slope = members.posterior[OCCASION].values.reshape(-1, 1)
    return replace(data, market=market), slope * np.column_stack([np.zeros(members.draws), *drawn])


def log_likelihood(members: Members) -> Iterator[Pointwise]:
    data, demand = _with_demand(members)
    labels = xr.Dataset(coords=data.occasion_labels())
    first, kind = distinct_rows(data.patterns[1], data.purchased)
    chunk = np.cumsum(np.bincount(data.group[first])) * members.draws // _VALUES_AT_ONCE
    for each in np.unique(chunk):
        groups = np.flatnonzero(chunk == each)
        rows = np.flatnonzero(chunk[data.group] == each)
        distinct = first[chunk[data.group[first]] == each]
        layout = arrange(data, members.variant, distinct)
        shape = data.sizes[groups].max(), len(groups)
        one_draw = partial(_one_draw, layout, members.variant, shape)
        values = {name: np.moveaxis(own, -2, 0) for name, own in members.values(groups).items()}
        found = np.array(compiled(partial(jax.lax.map, one_draw))((values, demand))).reshape(*members.shape, -1)
        yield Pointwise(found, kind[rows] - kind[rows].min(), labels.isel(observation=rows), "group")


def _play_forward(
    utility: np.ndarray, tastes: Tastes, carried: np.ndarray, follows: np.ndarray, before: np.ndarray, links: np.ndarray
) -> np.ndarray:
    """Who buys, (member, draw, occasion), when `carried` (draw, member, buyer) is what each last purchase adds.

    Where an occasion `follows` the one above, its last purchases are simulated, and elsewhere they are `before`. All
    occasions are played at once, and then again those whose past has changed, which soon leaves none.
    """
    bought = np.zeros(utility.shape, dtype=bool)
    stale = np.ones(utility.shape[1:], dtype=bool)
    while stale.any():
        draw, occasion = np.nonzero(stale)
        last = np.where(follows[:, None], np.roll(bought, 1, axis=2), before[:, None])
        value = utility + (carried @ last.swapaxes(0, 1)).swapaxes(0, 1)
        played = play(value[:, stale], tastes.effect[:, draw, 0], tastes.decay[:, draw, 0], links)
        changed = (played != bought[:, stale]).any(axis=0) & (occasion < stale.shape[1] - 1)
        bought[:, stale] = played
        stale[:] = False
        stale[draw[changed], occasion[changed] + 1] = True
    return bought


def replicate(members: Members, seed: int) -> xr.Dataset:
    data, demand = _with_demand(members)
    rng = np.random.default_rng(seed)
    bought = []
    starts = np.searchsorted(data.group, np.arange(len(data.groups) + 1))
    follows, before = fitted_history(data)
    for group, size in enumerate(data.sizes):
        tastes = members.tastes(np.array([group]))
        occasions = slice(starts[group], starts[group + 1])
        links = data.links[group, :size, :size]
        covariates = data.covariates[occasions, :size]
        utility = tastes.taste + rng.logistic(size=(size, members.draws, len(covariates)))
        if members.variant.shared_shock:
            utility += tastes.shock_scale * skewed(rng.normal(size=utility.shape[1:]), tastes.shock_skew)
        carried = np.zeros((members.draws, size, size))
        whose = dict(zip(HISTORY, (np.eye(size), links / np.maximum(links.sum(axis=1, keepdims=True), 1)), strict=True))
        for name, slope, covariate in zip(data.covariate_sites, tastes.slopes, covariates.T, strict=True):
            if name in whose:
                carried += slope.reshape(-1, 1, 1) * whose[name]
            else:
                utility += slope * covariate[:, None]
        if data.market is not None:
            utility += demand[:, data.market[occasions]]
        if carried.any():
            past = follows[occasions, :size].T, before[occasions, :size].T
            played = _play_forward(utility, tastes, carried, *past, links)
        else:
            played = play(utility, tastes.effect, tastes.decay, links)
        bought.append(played.transpose(1, 2, 0).reshape(members.draws, -1))
    labels = {name: ("row", data.column(name)) for name in ("group", "member", "occasion")}
    return members.result({"purchased": (["row"], np.concatenate(bought, axis=1).view(np.int8))}, **labels)
