"""The chance of each choice in a fit's draws, and simulated choices."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr

import zoo
from zoo.formulas import Formula
from zoo.logit import likelihood
from zoo.logit.behaviour import choose
from zoo.logit.data.checked import Data
from zoo.logit.likelihood import Shelf
from zoo.workflow.draws import by_row

_MOST_OUTCOMES = 30  # alternatives that `zoo.what_if` lists one by one


def log_chances_at(draws: zoo.Draws, sites: Mapping[str, Any], shelves: Shelf, household: Any) -> Any:
    """(occasion, slot), in one draw."""
    utility = zoo.Extension.of(draws.options.get("extension"), likelihood.utility).utility
    own, common = draws.split(sites, household)
    return jax.vmap(lambda own, shelf: likelihood.log_chances(common | own, shelf, utility))(own, shelves)


def _log_chances(draws: zoo.Draws) -> Iterator[tuple[slice, np.ndarray]]:
    """Runs of occasions, each with its (draw, occasion, slot)."""
    data: Data = draws.data
    shocks = {} if data.markets is None else {"demand_shock": data.markets.drawn_shocks(draws.posterior, draws.seed)}
    count, slots = data.shelves.arrays.offered.shape
    for run in draws.runs(np.full(count, slots)):
        shelves = jax.tree.map(lambda values, run=run: values[run], data.shelves.arrays)
        yield run, draws.map(partial(log_chances_at, draws, shelves=shelves, household=data.owner[run]), **shocks)


def log_likelihood(fit: xr.DataTree, data: Data) -> Iterator[zoo.Pointwise]:
    draws = zoo.Draws(fit, data, None)
    labels = xr.Dataset(coords=data.occasion_labels())
    for run, log_chances in _log_chances(draws):
        scores = log_chances[:, data.is_chosen[run]].reshape(*draws.shape, -1)
        yield zoo.Pointwise(scores, np.arange(scores.shape[-1]), labels.isel(observation=run))


def _for_each_row(draws: zoo.Draws, by_slot: np.ndarray) -> xr.Dataset:
    data: Data = draws.data
    arrays, _, labels, occasion, slot = data.shelves
    coords = {name: ("row", values[occasion]) for name, (_, values) in data.occasion_labels().items()}
    coords["alternative"] = "row", labels[arrays.alternative[occasion, slot]]
    return draws.labelled({"chosen": (["row"], by_slot[:, occasion, slot])}, **coords)


def _chances(draws: zoo.Draws) -> np.ndarray:
    return np.concatenate([np.exp(log_chances) for _, log_chances in _log_chances(draws)], axis=1)


def simulate(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    draws = zoo.Draws(fit, data, None, seed)
    rng = np.random.default_rng(seed)
    chosen = np.hstack([choose(log_chances, rng) for _, log_chances in _log_chances(draws)])
    return _for_each_row(draws, (chosen[..., None] == np.arange(data.is_chosen.shape[1])).astype(np.int8))


def expect(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    draws = zoo.Draws(fit, data, None, seed)
    return _for_each_row(draws, _chances(draws)).assign_attrs({} if data.markets else {"exact": 1})


def with_outcomes(data: Data, draw: xr.Dataset) -> Data:
    is_chosen = draw["chosen"].values == 1
    chosen = np.full(len(data.chosen), data.is_chosen.shape[1] - 1)
    chosen[data.shelves.occasion[is_chosen]] = data.shelves.slot[is_chosen]
    table = data.record.tables["table"].assign(**{data.record.settings["chosen"]: is_chosen.astype(np.int8)})
    return replace(data, chosen=chosen, record=replace(data.record, tables={"table": table}))


def _outcomes(fit: xr.DataTree, data: Data, seed: int) -> xr.DataArray:
    """A row has the chance of its own alternative, and an occasion's first row also that of none."""
    draws = zoo.Draws(fit, data, None, seed)
    arrays, _, labels, occasion, slot = data.shelves
    chances = _chances(draws)
    if len(labels) > _MOST_OUTCOMES:
        return by_row(chances[:, occasion, slot, None], draws.shape, ["chosen"], is_exact=True)
    values = np.full((draws.count, len(data), len(labels)), np.nan)
    values[:, np.arange(len(data)), arrays.alternative[occasion, slot]] = chances[:, occasion, slot]
    if data.has_none:
        values[:, slot == 0, -1] = chances[:, occasion[slot == 0], -1]
    return by_row(values, draws.shape, labels, is_exact=True)


def _changeable(data: Data) -> dict[str, list[str]]:
    settings = data.record.settings
    columns = [name for role in ("utility", "demographics") for name in Formula(settings[role] or "1").columns]
    return {"table": [name for name in columns if name not in (settings["alternative"], settings["occasion"])]}


SCENARIOS = zoo.Scenarios(_outcomes, _changeable, "as the chance of being chosen when on offer")
