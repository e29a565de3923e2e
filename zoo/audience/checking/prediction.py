"""How likely viewing is under a fit, and what else it might have been."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from zoo.audience import likelihood
from zoo.audience.behaviour import through_the_day, watch
from zoo.audience.checking.fitted import Panel
from zoo.audience.data.grid import Slots
from zoo.audience.data.reading import Data
from zoo.formulas import Formula
from zoo.results.posterior import SAMPLE, posterior_of
from zoo.spec import Pointwise, Scenarios
from zoo.workflow.draws import by_row

_VALUES_AT_ONCE = 20_000_000


def _by_day(data: Data, weights: likelihood.Terms) -> Array:
    """(viewer, day)"""
    weights = jax.tree.map(lambda term: jnp.broadcast_to(term, (*term.shape[:-1], len(data.viewers))), weights)
    return jax.vmap(likelihood.log_likelihood, (-1, -1, None))(weights, data.choices, data.grid.slots())


def log_likelihood(fit: xr.DataTree, data: Data) -> Iterator[Pointwise]:
    """An observation is a viewer's day."""
    chains, draws = (posterior_of(fit).sizes[dim] for dim in SAMPLE)
    parts = min(len(data.viewers), 1 + chains * draws * data.days_seen.size // _VALUES_AT_ONCE)
    for part in np.array_split(np.arange(len(data.viewers)), parts):
        own = {name: getattr(data, name)[..., part] for name in ("viewers", "choices", "covariates", "weights")}
        panel = Panel(fit, replace(data, **own))
        scores = panel.each(partial(_by_day, panel.data))
        viewer, day = np.nonzero(panel.data.days_seen.T)
        labels = {"viewer": ("observation", own["viewers"][viewer]), "day": ("observation", data.grid.days[day])}
        values = scores[:, viewer, day].reshape(chains, draws, -1)
        yield Pointwise(values, np.arange(len(viewer)), xr.Dataset(coords=labels), "viewer")


def watched(panel: Panel) -> np.ndarray:
    """Choices for each draw, laid out as the data's, with the lead-in's channel known."""
    seeds = np.random.default_rng(panel.seed).integers(2**62, size=panel.count)
    return np.where(panel.data.choices >= 0, panel.each(partial(watch, panel.grid.slots()), seed=seeds), -1)


def _by_row(panel: Panel, chosen: np.ndarray) -> xr.Dataset:
    data = panel.data
    rows = {
        name: ("row", np.asarray(data.record.tables["viewing"][data.record.settings[name]]))
        for name in ("viewer", "day", "period")
    }
    return panel.labelled({"chosen": (["row", "option"], chosen)}, option=data.options, **rows)


def _cells(data: Data) -> tuple[np.ndarray, ...]:
    """The viewer, the day and the column of `choices` of each row of the table."""
    return np.nonzero(data.choices.transpose(2, 0, 1) >= 0)


def replicate(panel: Panel) -> xr.Dataset:
    viewer, day, column = _cells(panel.data)
    chosen = watched(panel)[:, day, column, viewer, None] == np.arange(len(panel.data.options))
    return _by_row(panel, chosen.view(np.int8))


def expect(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    """Each option's chance, by the exact recursion through the day."""
    panel = Panel(fit, data, seed=seed)
    viewer, day, column = _cells(data)

    def of_a_day(weights: likelihood.Terms, slots: Slots) -> Array:
        first = slots.at(0)
        opening = jnp.stack(likelihood.lead_in(likelihood.in_slot(weights, first), first))
        return jnp.concatenate([opening[None], through_the_day(weights, slots, lambda chances, _: chances)])

    def of_rows(weights: likelihood.Terms) -> Array:
        weights = jax.tree.map(lambda term: jnp.broadcast_to(term, (*term.shape[:-1], len(data.viewers))), weights)
        return jax.lax.map(partial(of_a_day, weights), panel.grid.slots())[day, column, :, viewer]

    return _by_row(panel, panel.each(of_rows)).assign_attrs(exact=1)


def _outcomes(fit: xr.DataTree, data: Data, seed: int) -> xr.DataArray:
    """As in a rating, the lead-in does not count."""
    chances = expect(fit, data, seed)["chosen"].values
    is_lead_in = _cells(data)[2] == 0
    return by_row(np.where(is_lead_in[:, None], np.nan, chances), chances.shape[:2], data.options, is_exact=True)


def _changeable(data: Data) -> dict[str, list[str]]:
    settings = data.record.settings
    changeable = {"schedule": [settings[name] for name in ("show", "day", "period", "channel")]}
    if settings["demographics"]:
        changeable["viewers"] = Formula(settings["demographics"]).columns
    return changeable


SCENARIOS: Scenarios = Scenarios(_outcomes, _changeable, "for each viewer and period")
