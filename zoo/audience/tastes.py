"""From the population's sites to each viewer's tastes, and on to the weights of the logit.

A viewer's tastes are rows of one array: the ideal point or the liking for each category, then the taste for off, then
the log of the number of other channels.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.audience.data import Data
from zoo.audience.grid import Grid
from zoo.audience.likelihood import Weights, other_kept
from zoo.errors import InputError, choose_from
from zoo.inference.fitting import check_whole

Sites = Mapping[str, Any]
CURVATURES = ("ideal", "signed", "linear")
_SHARED = ("continuing", "sampling", "in_progress", "off_stay", "off_period")


class Variant(NamedTuple):
    axes: int
    categories: int
    heterogeneity: bool
    curvature: str

    @classmethod
    def of(cls, data: Data, axes: int, categories: bool, heterogeneity: bool, curvature: str) -> "Variant":
        if not isinstance(data, Data):
            raise InputError(f"The model takes what audience.read returns, not a {type(data).__name__}. Read it first.")
        if curvature not in CURVATURES:
            raise InputError(f"curvature={curvature!r} cannot be used. {choose_from(curvature, CURVATURES)}")
        if not categories:
            check_whole("axes", axes, 0, len(data.grid.shows) - 1)
        elif data.grid.category is None:
            raise InputError("categories=True needs each show's category. Add that column to the schedule.")
        if not (heterogeneity or data.terms) and (axes or categories):
            problem = "With no heterogeneity and no demographics all viewers are alike, so shows differ only in appeal."
            raise InputError(f"{problem} Give axes=0 and no categories, or read demographics.")
        kinds = len(data.grid.category.categories) if categories and data.grid.category is not None else 0
        return cls(0 if categories else int(axes), kinds, heterogeneity, curvature)

    @property
    def rows(self) -> int:
        return self.axes + self.categories + 2

    @property
    def liking(self) -> str:
        return "category_taste" if self.categories else "ideal_point"

    def moments(self, sites: Sites, covariates: Any) -> tuple[Array, Array]:
        """The rows' means (row, viewer) and scales, before `own` puts the last in its place."""
        names = {f"{self.liking}_slope": self.rows - 2, "off_taste_slope": 1, "log_channels_slope": 1}
        mean = jnp.concatenate([_moved(sites, name, covariates, rows) for name, rows in names.items()])
        if not self.heterogeneity:
            return mean, jnp.zeros(self.rows)
        first = sites.get("category_taste_scale", jnp.ones(self.axes))
        return mean, jnp.concatenate([first, jnp.stack([sites["off_taste_scale"], sites["log_channels_scale"]])])

    def own(self, sites: Sites, covariates: Any, vectors: Array) -> Array:
        mean = _moved(sites, "log_channels_slope", covariates, 1)
        stretch = jnp.exp(_moved(sites, "log_channels_spread", covariates, 1))
        return jnp.concatenate([vectors[:-1], sites["log_channels_mean"] + mean + stretch * (vectors[-1:] - mean)])

    def drawn(self, sites: Sites, covariates: Any, noise: Array) -> Array:
        """Viewers of the population, from standard normal (row, viewer)."""
        mean, scale = self.moments(sites, covariates)
        return self.own(sites, covariates, mean + scale[:, None] * noise)

    def values(self, sites: Sites, grid: Grid, point: Array) -> Array:
        """Of each (show, viewer): section 4.6's form, with the curvature as a matrix since the axes may be turned."""
        appeal, ones = sites["show_appeal"], jnp.ones(point.shape[1])
        if self.categories and grid.category is not None:
            shows, viewers = [appeal, *np.eye(self.categories)[:, grid.category.codes]], [ones, *point]
        else:
            location = sites.get("show_location", jnp.zeros((len(appeal), 0)))
            shows, viewers = [appeal - (location**2).sum(axis=1), *2 * location.T], [ones, *point]
        if "curvature" in sites:
            shows.append(-jnp.ones(len(appeal)))
            viewers.append(sum(point * (sites["curvature"] @ point)))
        return jnp.stack(shows, axis=1) @ jnp.stack(viewers)

    def utilities(self, sites: Sites, grid: Grid, covariates: Any, own: Array) -> Weights:
        """The logs of the weights."""
        stay = sites["stay"] + _moved(sites, "stay_slope", covariates, 1)[0]
        by_hour = _moved(sites, "off_hour_slope", covariates, len(grid.hours) - 1)
        by_day = _moved(sites, "off_day_slope", covariates, len(grid.days) - 1)
        by_day += jnp.reshape(sites.get("off_day", 0.0), (-1, 1))
        first = (1, 0), (0, 0)  # the first hour and day are the reference
        return Weights(
            show=self.values(sites, grid, own[:-2]),
            stay=stay,
            other=own[-1],
            other_kept=other_kept(jnp.exp(own[-1]), stay + sites["other_stay"][:, None]),
            off_hour=jnp.pad(by_hour, first),
            off_day=jnp.pad(by_day, first) + own[-2],
            lead_in=sites.get("lead_in", jnp.zeros(len(grid.channels)))[:, None],
            **{name: jnp.asarray(sites[name])[..., None] for name in _SHARED},
        )


def _moved(sites: Sites, name: str, covariates: Any, rows: int) -> Array:
    """What the demographics add through a site of slopes, if the model has it: (row, viewer)."""
    if name not in sites:
        return jnp.zeros((rows, covariates.shape[1]))
    return sites[name].reshape(len(covariates), rows).T @ covariates
