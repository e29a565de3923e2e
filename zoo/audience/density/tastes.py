"""The options of the model, and the population of viewers' tastes that they give."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo import Block, Extension
from zoo.audience.data.grid import Grid
from zoo.audience.data.reading import Data
from zoo.audience.density.following import followed_shares, information
from zoo.audience.likelihood import Sites, Terms, moved, off_by_time, terms, utility
from zoo.errors import InputError, check_whole, choose_from
from zoo.hierarchical.families import family_of

SPECIFICATIONS = ("extended", "paper")
OWN_TASTES = {"channel": "channel_taste", "hour": "off_hour_taste", "day": "off_day_taste", "show": "show_taste"}
_SHORTEST_RUN = 16  # tastes. The sampler's cost grows with the square of a run's length.
CURVATURES = ("ideal", "signed", "linear")
_SHARED = ("continuing", "sampling", "in_progress", "off_stay", "off_period")
PERSISTENCE = ("stay", "continuing", "sampling", "in_progress", "off_stay")


class Variant(NamedTuple):
    axes: int
    categories: int
    heterogeneity: bool
    curvature: str
    ideal_point_slope: bool
    weighted: bool
    is_extended: bool
    own_tastes: tuple[str, ...]  # the dimensions of OWN_TASTES that are in use
    extension: Extension

    @classmethod
    def of(
        cls,
        data: Data,
        axes: int,
        categories: bool,
        heterogeneity: bool,
        curvature: str,
        ideal_point_slope: bool,
        weighted: bool | None,
        population: Any,
        specification: str,
        own_tastes: str | Sequence[str] | None,
        extension: Extension | None = None,
    ) -> "Variant":
        if not isinstance(data, Data):
            raise InputError(f"The model takes what audience.read returns, not a {type(data).__name__}. Read it first.")
        if specification not in SPECIFICATIONS:
            raise InputError(
                f"specification={specification!r} cannot be used. {choose_from(specification, SPECIFICATIONS)}"
            )
        if curvature not in CURVATURES:
            raise InputError(f"curvature={curvature!r} cannot be used. {choose_from(curvature, CURVATURES)}")
        if not categories:
            check_whole("axes", axes, 0, len(data.grid.shows) - 1)
        elif data.grid.category is None:
            raise InputError("categories=True needs each show's category. Add that column to the schedule.")
        if not (heterogeneity or data.terms) and (axes or categories):
            problem = "With no heterogeneity and no demographics all viewers are alike, so shows differ only in appeal."
            raise InputError(f"{problem} Give axes=0 and no categories, or read demographics.")
        if categories and not ideal_point_slope:
            problem = "ideal_point_slope=False is for a map, and categories=True has none."
            raise InputError(f'{problem} Fix the slopes instead, with priors={{"category_taste_slope": 0.0}}.')
        if axes and not (heterogeneity or ideal_point_slope):
            problem = "With heterogeneity=False and ideal_point_slope=False all viewers have the same ideal point."
            raise InputError(f"{problem} Leave out one of the two, or give axes=0.")
        if (family := family_of(population)) not in ("normal", "student_t"):
            raise InputError(
                "Audience has no segments, since the ideal points' round distribution fixes the map. Give "
                'population="student_t" for outlying viewers, or demographics= for groups that lie apart.'
            )
        if family != "normal" and not heterogeneity:
            raise InputError("With heterogeneity=False there is no population. Leave out population=.")
        kinds = len(data.grid.category.categories) if categories and data.grid.category is not None else 0
        if own_tastes and not heterogeneity:
            raise InputError("With heterogeneity=False viewers have no tastes of their own. Leave out own_tastes=.")
        is_extended = specification == "extended"
        if weighted is None:
            weighted = is_extended and data.record.encodings.get("weight") is not None
        if own_tastes is None:
            own_tastes = tuple(OWN_TASTES) if is_extended and heterogeneity else ()
        axes = 0 if categories else int(axes)
        added = Extension.of(extension, utility)
        if not heterogeneity and any(block.varies for block in added.blocks.values()):
            raise InputError("With heterogeneity=False nothing varies. Give the extension's blocks varies=False.")
        in_use = _in_use(own_tastes, data.grid)
        return cls(axes, kinds, heterogeneity, curvature, ideal_point_slope, weighted, is_extended, in_use, added)

    @property
    def liking(self) -> str:
        return "category_taste" if self.categories else "ideal_point"

    def liking_dims(self, grid: Grid) -> dict[str, Any]:
        if self.categories and grid.category is not None:
            return {"category": list(grid.category.categories)}
        return {"axis": np.arange(1, self.axes + 1)}

    def means(self, sites: Sites, covariates: Any) -> dict[str, Array]:
        """Of the tastes that demographics move, with the viewers last."""
        zero = np.zeros(covariates.shape[1])
        means = {
            "off_taste": zero + moved(sites, "off_taste_slope", covariates),
            "log_channels": zero + moved(sites, "log_channels_slope", covariates) + sites["log_channels_mean"],
        }
        if size := self.axes + self.categories:
            means[self.liking] = np.zeros((size, len(zero))) + moved(sites, f"{self.liking}_slope", covariates)
        return means

    def blocks(self, sites: Sites, data: Data) -> dict[str, Block]:
        """A viewer's tastes. The sampler moves those for off and other against the average show, as the data does."""
        grid = data.grid
        means = self.means(sites, data.covariates)
        blocks = {}
        for dim in reversed(self.own_tastes):
            name = OWN_TASTES[dim]
            blocks[name] = Block({dim: _labels_by_dim(grid)[dim]}, mean=0.0, scale=sites[f"{name}_scale"])
        if self.liking in means:
            scale = sites.get("category_taste_scale", 1.0)
            blocks[self.liking] = Block(self.liking_dims(grid), mean=means[self.liking].T, scale=scale)

        other_scale = sites["log_channels_scale"] * jnp.exp(moved(sites, "log_channels_spread", data.covariates))
        other_share, off_share = followed_shares(information(data), other_scale, sites["off_taste_scale"])
        appeal = sites["show_appeal"].mean() - jnp.sum(sites.get("show_location", 0.0) ** 2) / len(grid.shows)
        appeal -= jnp.trace(sites["curvature"]) if "curvature" in sites else 0.0
        by_hour, by_day = jax.vmap(lambda viewer: off_by_time(sites, viewer, grid), 1, 1)(data.covariates)
        off = sites["off_period"].mean() + by_hour.mean(axis=0) + by_day.mean(axis=0)

        def against_shows(name: str, scale: Array, offset: Array, share: Array) -> Block:
            follows = (lambda _, own: share * _added_to_every_show(sites, own["ideal_point"])) if self.axes else None
            return Block(mean=means[name], scale=scale, offset=lambda _: offset.reshape(-1, 1), follows=follows)

        blocks["off_taste"] = against_shows("off_taste", sites["off_taste_scale"], off - appeal, off_share)
        blocks["log_channels"] = against_shows("log_channels", other_scale, -appeal, other_share)
        return blocks

    def terms(self, own: Sites, common: Sites, covariates: Any, grid: Grid) -> Terms:
        """Every viewer's, from their `own` tastes. A term that they all share has a last axis of length 1."""
        if not self.heterogeneity:
            own = self.means(common, covariates)

        def of_viewer(tastes: Sites, demographics: Array) -> Terms:
            return terms({**common, **tastes}, demographics, grid, self.extension.utility)

        axes = Terms(**{name: None if name in _SHARED else -1 for name in Terms._fields})
        by_viewer = jax.vmap(of_viewer, -1, axes)(own, covariates)
        return by_viewer._replace(**{name: getattr(by_viewer, name)[..., None] for name in _SHARED})


def in_equal_runs(blocks: dict[str, Block]) -> tuple[dict[str, Block], int]:
    """The blocks, and how many equal runs of a viewer's tastes the sampler treats apart.

    Shows and days are many, and each bears on few periods. The last run holds all the tastes that bear on many.
    """
    size = sum(block.size for block in blocks.values() if block.varies)
    passing = sum(blocks[name].size for name in ("show_taste", "off_day_taste") if name in blocks)
    runs = max(1, size // max(size - passing, _SHORTEST_RUN))
    if spare := -size % runs:  # these affect nothing, and fill out the first run
        blocks = {"_spare": Block({"_spare_taste": range(spare)}, mean=0.0, scale=1.0)} | blocks
    return blocks, runs


def _labels_by_dim(grid: Grid) -> dict[str, np.ndarray]:
    return {"channel": grid.channels, "hour": grid.hours, "day": grid.days, "show": grid.shows}


def _in_use(own_tastes: str | Sequence[str], grid: Grid) -> tuple[str, ...]:
    """A lone channel, hour or day has no other to differ from, so it is left out."""
    wanted = list(own_tastes) if isinstance(own_tastes, list | tuple) else [own_tastes]
    for dim in wanted:
        if dim not in tuple(OWN_TASTES):
            raise InputError(f"own_tastes= cannot include {dim!r}. {choose_from(dim, OWN_TASTES)}")
    return tuple(dim for dim, labels in _labels_by_dim(grid).items() if dim in wanted and len(labels) > 1)


def _added_to_every_show(sites: Sites, point: Array) -> Array:
    """By each viewer's ideal point, (axis, viewer), beyond what the average viewer's adds."""
    curvature = sites.get("curvature", jnp.zeros((len(point), len(point))))
    return sum(point * (2 * sites["show_location"].mean(axis=0)[:, None] - curvature @ point)) + jnp.trace(curvature)
