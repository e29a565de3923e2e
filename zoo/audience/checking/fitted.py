"""A fit's viewers, draw by draw: their own tastes if the fit knows them, and else drawn from the population."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from zoo import Draws
from zoo.audience.data.grid import Grid
from zoo.audience.data.reading import Data, for_a_weighted_fit
from zoo.audience.data.schedule import open_schedule, rescheduled
from zoo.audience.density.tastes import Variant
from zoo.audience.likelihood import Sites, Terms
from zoo.backend.programs import as_program
from zoo.errors import InputError
from zoo.results.contents import check_model
from zoo.tables import Source

_POOLED_VIEWERS = 3000
_POOLED_DRAWS = 100


class Panel(Draws):
    def __init__(self, fit: xr.DataTree, data: Data | None = None, draws: int | None = None, seed: int = 0) -> None:
        check_model(fit, "audience")
        super().__init__(fit, data, draws, seed)
        self.variant = Variant.of(self.data, **self.options)
        self.data = for_a_weighted_fit(self.data) if self.variant.weighted else self.data
        self.grid = self.data.grid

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

    def weights(self, sites: Sites) -> Terms:
        """Of every viewer, under one draw's sites."""
        return self._weights(*self.split(sites), self.data.covariates)

    def _weights(self, own: Sites, common: Sites, covariates: Any) -> Terms:
        viewers_last = {name: jnp.moveaxis(values, 0, -1) for name, values in own.items()}
        return self.variant.terms(viewers_last, common, covariates, self.grid).exp()

    def each(self, function: Callable[..., Any], **by_draw: np.ndarray) -> Any:
        """`function(weights, **more)` for every draw, stacked. `by_draw` are arrays that give each draw's `more`."""
        return self.map(
            lambda sites: function(self.weights(sites), **{name: sites[name] for name in by_draw}), **by_draw
        )

    def mean(self, function: Callable[[Terms], Array]) -> np.ndarray:
        """Over the draws, for results too large to keep."""
        draws = [{name: site[draw] for name, site in self.sites.items()} for draw in range(self.count)]
        program = as_program(lambda sites: function(self.weights(sites)), draws[0])
        return np.asarray(sum(np.asarray(program(sites)) for sites in draws)) / self.count

    def pooled(self) -> tuple[Callable[..., Terms], np.ndarray]:
        """The posterior as one panel, in which the viewers take different draws. A search averages over it.

        Returns a function for its weights, which may be given a function that edits a draw's sites, and its shares.
        """
        viewers = len(self.data.viewers)
        draws = np.linspace(0, self.count - 1, _POOLED_DRAWS).astype(int)
        per_draw = -(-max(viewers, _POOLED_VIEWERS) // len(draws))
        who = np.resize(np.random.default_rng(self.seed).permutation(viewers), (len(draws), per_draw))
        chosen = [
            self.split({name: site[draw] for name, site in self.sites.items()}, theirs)
            for draw, theirs in zip(draws, who, strict=True)
        ]
        own, common = jax.tree.map(lambda *parts: np.stack(parts), *chosen)
        covariates = self.data.covariates[:, who].swapaxes(0, 1)

        def joined(term: Array) -> Array:
            spread = jnp.broadcast_to(term, (*term.shape[:-1], per_draw))
            return jnp.moveaxis(spread, 0, -2).reshape(*term.shape[1:-1], -1)

        def weights(edit: Callable[[Sites], Sites] = dict) -> Terms:
            return Terms(*map(joined, jax.vmap(self._weights)(own, jax.vmap(edit)(common), covariates)))

        return weights, (self.data.weights / np.bincount(who.ravel()))[who.ravel()]
