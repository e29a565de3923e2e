"""A fit's viewers, draw by draw: their own tastes if the fit knows them, and else drawn from the population."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from zoo.audience.data.grid import Grid
from zoo.audience.data.reading import Data, for_a_weighted_fit
from zoo.audience.data.schedule import open_schedule, rescheduled
from zoo.audience.density.batched import Weights
from zoo.audience.density.tastes import Sites, Variant
from zoo.backend.programs import Program, as_program, on_every_core
from zoo.errors import InputError
from zoo.results.contents import about, check_model, data_of
from zoo.results.posterior import SAMPLE, posterior_of, with_pooled_draws
from zoo.results.streams import NOBODY, generator_for, stream_names
from zoo.tables import Source, find_labels

_POOLED_VIEWERS = 3000
_POOLED_DRAWS = 100


class Panel:
    """The viewers of `data`, or the fitted ones. Draws of all chains share one axis."""

    def __init__(
        self, fit: xr.DataTree, data: Data | None = None, draws: int | None = None, seed: int = 0, afresh: bool = False
    ) -> None:
        check_model(fit, "audience")
        self.data = data_of(fit) if data is None else data
        self.seed = seed
        self.grid = self.data.grid
        self.posterior = posterior_of(fit, draws)
        self.variant = Variant.of(self.data, **about(fit)["options"])
        self.data = for_a_weighted_fit(self.data) if self.variant.weighted else self.data
        self.draws = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        self.sites = {
            str(name): site.values.reshape(self.draws, *site.shape[2:])
            for name, site in self.posterior.transpose(*SAMPLE, ...).items()
            if "viewer" not in site.dims
        }
        fitted = self.posterior["viewer"].values if self.variant.heterogeneity and not afresh else np.array([NOBODY])
        self.known = find_labels(self.data.viewers, fitted)
        self._streams = stream_names(self.data.viewers, fitted)

    def rescheduled(self, schedule: Source | None) -> Grid:
        record = self.data.record
        return (
            self.grid if schedule is None else rescheduled(self.grid, open_schedule(schedule, record), record.settings)
        )

    def locations(self) -> np.ndarray:
        """(draw, show, axis)"""
        if not self.variant.axes:
            raise InputError("This fit has no map. Fit again with axes=1 or more, and without categories.")
        return self.sites["show_location"]

    @cached_property
    def _noise(self) -> np.ndarray:
        """For the unseen viewers. Each has their own stream, so it does not matter who else is asked for."""
        found = np.zeros((self.draws, self.variant.rows, np.count_nonzero(self.known < 0)), dtype=np.float32)
        for at, viewer in enumerate(self._streams[self.known < 0] if self.variant.heterogeneity else []):
            found[..., at] = (rng := generator_for(self.seed, viewer)).normal(size=found.shape[:2])
            if (freedom := self.sites.get("degrees_of_freedom")) is not None:
                found[..., at] *= np.sqrt((freedom - 2) / rng.chisquare(freedom))[:, None]
        return found

    def arguments(self, draw: int) -> tuple[Sites, np.ndarray]:
        """A draw's sites, and (row, viewer): a known viewer's tastes, or the noise that gives an unseen one's."""
        rows = np.empty((self.variant.rows, len(self.known)))
        seen = self.known >= 0
        if seen.any():
            at = divmod(draw, self.posterior.sizes["draw"])
            names = self.variant.own_sites
            rows[:, seen] = np.vstack([self.posterior[name].values[at][self.known[seen]].T for name in names])
        rows[:, ~seen] = self._noise[draw]
        return {name: site[draw] for name, site in self.sites.items()}, rows

    def weights(self, sites: Sites, rows: Array, viewers: Any = slice(None)) -> Weights:
        return self.utilities(sites, rows, viewers).exp()

    def utilities(self, sites: Sites, rows: Array, viewers: Any = slice(None)) -> Weights:
        covariates = jnp.asarray(self.data.covariates)[:, viewers]
        known = jnp.asarray(self.known)[viewers] >= 0
        own = jnp.where(known, rows, self.variant.drawn(sites, covariates, rows))
        return self.variant.utilities(sites, self.grid, covariates, own)

    def program(self, function: Callable[..., Any], *example: Any) -> Program:
        """`function(weights, *more)`, to be called with a draw's arguments and then with `more`."""
        return as_program(
            lambda sites, rows, *more: function(self.weights(sites, rows), *more), *self.arguments(0), *example
        )

    def each(self, function: Callable[..., Any], *by_draw: Any) -> Any:
        """`function(weights, *more)` for every draw, stacked. `by_draw` are arrays that give each draw's `more`."""

        def more(draw: int) -> Any:
            return jax.tree.map(lambda each: each[draw], by_draw)

        program = self.program(function, *more(0))
        found = on_every_core(lambda at: jax.device_get(program(*self.arguments(at), *more(at))), range(self.draws))
        return jax.tree.map(lambda *parts: np.stack(parts), *found)

    def mean(self, function: Callable[[Weights], Array]) -> np.ndarray:
        """Over the draws, for results too large to keep."""
        program = self.program(function)
        return np.asarray(sum(np.asarray(program(*self.arguments(draw))) for draw in range(self.draws))) / self.draws

    def pooled(self) -> tuple[Callable[..., Weights], np.ndarray]:
        """The posterior as one panel, in which the viewers take different draws. A search averages over it.

        Returns a function for its weights, which may be given a function that edits a draw's sites, and its shares.
        """
        count = len(self.known)
        draws = np.linspace(0, self.draws - 1, _POOLED_DRAWS).astype(int)
        each = -(-max(count, _POOLED_VIEWERS) // len(draws))
        who = np.resize(np.random.default_rng(self.seed).permutation(count), (len(draws), each))
        chosen = [(sites, rows[:, at]) for (sites, rows), at in zip(map(self.arguments, draws), who, strict=True)]
        sites, rows = jax.tree.map(lambda *parts: np.stack(parts), *chosen)

        def joined(field: Array) -> Array:
            spread = jnp.broadcast_to(field, (*field.shape[:-1], each))
            return jnp.moveaxis(spread, 0, -2).reshape(*field.shape[1:-1], -1)

        def weights(edit: Callable[[Sites], Sites] = dict) -> Weights:
            return Weights(*map(joined, jax.vmap(self.weights)(jax.vmap(edit)(sites), rows, who)))

        return weights, (self.data.weights / np.bincount(who.ravel()))[who.ravel()]

    def result(self, variables: dict[str, tuple], **coords: object) -> xr.Dataset:
        """From {name: (dimensions, values whose first axis is the draws)}."""
        return with_pooled_draws(self.posterior, variables, **coords)
