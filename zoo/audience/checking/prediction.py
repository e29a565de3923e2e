"""How likely viewing is under a fit, and what else it might have been."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from zoo.audience.checking.fitted import Panel
from zoo.audience.data.grid import Slots
from zoo.audience.data.reading import Data
from zoo.audience.density.batched import Weights, given, in_slot, lead_in, log_probs
from zoo.results.posterior import SAMPLE, posterior_of
from zoo.spec import Pointwise

_VALUES_AT_ONCE = 20_000_000


def log_likelihood(fit: xr.DataTree, data: Data) -> Iterator[Pointwise]:
    """An observation is a viewer's day."""
    chains, draws = (posterior_of(fit).sizes[dim] for dim in SAMPLE)
    parts = min(len(data.viewers), 1 + chains * draws * data.days_seen.size // _VALUES_AT_ONCE)
    for part in np.array_split(np.arange(len(data.viewers)), parts):
        own = {name: getattr(data, name)[..., part] for name in ("viewers", "choices", "covariates", "weights")}
        panel = Panel(fit, replace(data, **own))
        scores = panel.each(partial(log_probs, slots=data.grid.slots(), choices=own["choices"]))
        viewer, day = np.nonzero(panel.data.days_seen.T)
        labels = {"viewer": ("observation", own["viewers"][viewer]), "day": ("observation", data.grid.days[day])}
        values = scores[:, day, viewer].reshape(chains, draws, -1)
        yield Pointwise(values, np.arange(len(viewer)), xr.Dataset(coords=labels), "viewer")


def _drawn(each: list[Array], uniform: Array) -> Array:
    below = jnp.cumsum(jnp.stack(each), axis=0)
    return (below[:-1] <= uniform * below[-1]).sum(axis=0).astype(np.int16)


def _watched(slots: Slots, weights: Weights, seed: Array) -> Array:
    def step(before: Array, now: tuple[Slots, Array]) -> tuple[Array, Array]:
        return (_drawn(given(in_slot(weights, now[0]), now[0], before), now[1]),) * 2

    def evening(day: tuple[Slots, Array]) -> Array:
        first = day[0].at(0)
        uniform = day[1]
        opening = jnp.where(
            first.lead_in < 0, np.int16(-1), _drawn(lead_in(in_slot(weights, first), first), uniform[0])
        )
        return jnp.vstack([opening, jax.lax.scan(step, opening, (day[0], uniform[1:]))[1]])

    days, positions = slots.period.shape
    return jax.lax.map(
        evening, (slots, jax.random.uniform(jax.random.key(seed), (days, 1 + positions, len(weights.other))))
    )


def watched(panel: Panel) -> np.ndarray:
    """Choices for each draw, laid out as the data's, with the lead-in's channel known."""
    seeds = np.random.default_rng(panel.seed).integers(2**62, size=panel.draws)
    return np.where(panel.data.choices >= 0, panel.each(partial(_watched, panel.grid.slots()), seeds), -1)


def replicate(panel: Panel) -> xr.Dataset:
    data = panel.data
    viewer, day, column = np.nonzero(data.choices.transpose(2, 0, 1) >= 0)
    chosen = watched(panel)[:, day, column, viewer, None] == np.arange(len(data.options))
    rows = {
        name: ("row", np.asarray(data.record.tables["viewing"][data.record.settings[name]]))
        for name in ("viewer", "day", "period")
    }
    return panel.result({"chosen": (["row", "option"], chosen.view(np.int8))}, option=data.options, **rows)
