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
from zoo.audience.behaviour import watch
from zoo.audience.checking.fitted import Panel
from zoo.audience.data.reading import Data
from zoo.results.posterior import SAMPLE, posterior_of
from zoo.spec import Pointwise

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


def replicate(panel: Panel) -> xr.Dataset:
    data = panel.data
    viewer, day, column = np.nonzero(data.choices.transpose(2, 0, 1) >= 0)
    chosen = watched(panel)[:, day, column, viewer, None] == np.arange(len(data.options))
    rows = {
        name: ("row", np.asarray(data.record.tables["viewing"][data.record.settings[name]]))
        for name in ("viewer", "day", "period")
    }
    return panel.labelled({"chosen": (["row", "option"], chosen.view(np.int8))}, option=data.options, **rows)
