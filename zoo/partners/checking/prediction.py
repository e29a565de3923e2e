"""How likely occasions are under a fit, and what else they might have been."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from zoo.formulas import Formula
from zoo.numerics.arrays import distinct_rows
from zoo.partners.behaviour import play
from zoo.partners.checking.fitted import Members
from zoo.partners.data.checked import Data
from zoo.partners.density.controls import HISTORY, OCCASION, fitted_history, occasion_shocks
from zoo.partners.density.demand import drawn_demand
from zoo.partners.density.mapping import scorer
from zoo.partners.density.parameters import Tastes, Variant, skewed
from zoo.partners.likelihood import values_alone
from zoo.results.streams import generator_for
from zoo.spec import Pointwise, Scenarios
from zoo.workflow.draws import by_row


def _one_draw(score: Callable[[Tastes], Array], variant: Variant, seats: np.ndarray, sites: dict[str, Array]) -> Array:
    """`seats` are those of `Variant.seated`."""
    values = sites | {name: sites[variant.site(name)] for name in variant.common}
    values |= {name: jnp.moveaxis(sites[name][seats], (0, 1), (-2, -1)) for name in variant.varying}
    return score(Tastes.of(values, variant, seats.shape))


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
    drawn = [generator_for(members.seed, f"occasion {time}").choice(fitted, members.count) for time in times]
    slope = members.posterior[OCCASION].values.reshape(-1, 1)
    return replace(data, market=market), slope * np.column_stack([np.zeros(members.count), *drawn])


def log_likelihood(fit: xr.DataTree, data: Data) -> Iterator[Pointwise]:
    members = Members(fit, data)
    data, demand = _with_demand(members)
    labels = xr.Dataset(coords=data.occasion_labels())
    first, kind = distinct_rows(data.patterns[1], data.outcomes)
    for run in members.runs(np.bincount(data.group[first])):
        rows = np.arange(*np.searchsorted(data.group, [run.start, run.stop]))
        distinct, cells = np.unique(kind[rows], return_inverse=True)
        score = scorer(data, members.variant, run, first[distinct])
        seats = members.variant.seated(data, run)
        values = members.map(partial(_one_draw, score, members.variant, seats), demand_shock=demand)
        yield Pointwise(values.reshape(*members.shape, -1), cells, labels.isel(observation=rows), "group")


def _play_forward(
    value_after: Callable, tastes: Tastes, follows: np.ndarray, before: np.ndarray, links: np.ndarray
) -> np.ndarray:
    """Who buys, (member, draw, occasion), where `value_after` gives their values from their last purchases.

    Where an occasion `follows` the one above, its last purchases are simulated, and elsewhere they are `before`. All
    occasions are played at once, and then again those whose past has changed, which soon leaves none.
    """
    bought = np.zeros((len(links), tastes.taste.shape[1], follows.shape[1]), dtype=bool)
    stale = np.ones(bought.shape[1:], dtype=bool)
    while stale.any():
        draw, occasion = np.nonzero(stale)
        last = np.where(follows[:, None], np.roll(bought, 1, axis=2), before[:, None])
        played = play(value_after(last)[:, stale], tastes.effect[:, draw, 0], tastes.decay[:, draw, 0], links)
        changed = (played != bought[:, stale]).any(axis=0) & (occasion < stale.shape[1] - 1)
        bought[:, stale] = played
        stale[:] = False
        stale[draw[changed], occasion[changed] + 1] = True
    return bought


def _bought_in(
    group: int, members: Members, data: Data, demand: np.ndarray, past: tuple, rng: np.random.Generator
) -> np.ndarray:
    """(member, draw, occasion). `past` is the data's `fitted_history`."""
    size = data.sizes[group]
    occasions = np.arange(*np.searchsorted(data.group, [group, group + 1]))
    rows = data.rows_of(occasions)
    tastes = members.tastes(np.array([group]))
    links = data.links_of(group)
    covariates = list(data.covariates[rows].T[:, :, None])
    shocks = rng.logistic(size=(size, members.count, len(occasions)))
    if members.variant.shared_shock:
        shocks += tastes.shock_scale * skewed(rng.normal(size=shocks.shape[1:]), tastes.shock_skew)
    if data.market is not None:
        shocks += demand[:, data.market[occasions]]
    if "habit" not in data.controls:
        value = np.asarray(values_alone(tastes, covariates, members.variant))
        return play(value + shocks, tastes.effect, tastes.decay, links)

    def value_after(last: np.ndarray) -> np.ndarray:
        of_partners = np.tensordot(links / np.maximum(links.sum(axis=1, keepdims=True), 1), last, 1)
        history = dict(zip(HISTORY, (last.astype(float), of_partners), strict=True))
        now = [history.get(site, values) for site, values in zip(data.covariate_sites, covariates, strict=True)]
        return np.asarray(values_alone(tastes, now, members.variant)) + shocks

    return _play_forward(value_after, tastes, past[0][rows].T, past[1][rows].T, links)


def simulate(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    members = Members(fit, data, seed=seed)
    data, demand = _with_demand(members)
    rng = np.random.default_rng(seed)
    past = fitted_history(data)
    by_group = (_bought_in(group, members, data, demand, past, rng) for group in range(len(data.groups)))
    bought = [played.transpose(1, 2, 0).reshape(members.count, -1) for played in by_group]
    labels = {name: ("row", data.column(name)) for name in ("group", "member", "occasion")}
    return members.labelled({"purchased": (["row"], np.concatenate(bought, axis=1).view(np.int8))}, **labels)


def _outcomes(fit: xr.DataTree, data: Data, seed: int) -> xr.DataArray:
    """Whether each member buys and, if there is a price, what they pay."""
    bought = simulate(fit, data, seed)["purchased"].values.astype(np.float32)
    outcomes = {data.record.settings["purchased"]: bought}
    if data.price is not None:
        outcomes["revenue"] = bought * data.prices
    return by_row(np.stack(list(outcomes.values()), axis=-1), bought.shape[:2], list(outcomes))


def _changeable(data: Data) -> dict[str, list[str]]:
    formulas = (data.record.settings[name] or "1" for name in ("utility", "demographics"))
    return {"table": [column for text in formulas for column in Formula(text).columns]}


SCENARIOS: Scenarios = Scenarios(_outcomes, _changeable, "for each member and occasion")
