"""From the population's sites to each viewer's tastes, and on to the weights of the logit.

A viewer's tastes are rows of one array: the ideal point or the liking for each category, then any further tastes of
`OWN_TASTES`, then the taste for off, then the log of the number of other channels.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo import Block
from zoo.audience.data.grid import Grid
from zoo.audience.data.reading import Data
from zoo.audience.density.batched import Weights, other_kept
from zoo.audience.density.following import followed_shares, information
from zoo.errors import InputError, check_whole, choose_from
from zoo.hierarchical.families import family_of

Sites = Mapping[str, Any]
SPECIFICATIONS = ("extended", "paper")
OWN_TASTES = {"channel": "channel_taste", "hour": "off_hour_taste", "day": "off_day_taste", "show": "show_taste"}
_SHORTEST_RUN = 16  # tastes. The sampler's cost grows with the square of a run's length.
CURVATURES = ("ideal", "signed", "linear")
_SHARED = ("continuing", "sampling", "in_progress", "off_stay", "off_period")
PERSISTENCE = ("stay", "continuing", "sampling", "in_progress", "off_stay")
CONFOUNDED = ("stay", "continuing", "off_stay")


class Variant(NamedTuple):
    axes: int
    categories: int
    heterogeneity: bool
    curvature: str
    ideal_point_slope: bool
    weighted: bool = False
    is_extended: bool = False
    own_tastes: tuple[tuple[str, int], ...] = ()  # each dimension of OWN_TASTES that is in use, with its size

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
        sizes = _sizes_of(own_tastes, data.grid)
        return cls(axes, kinds, heterogeneity, curvature, ideal_point_slope, weighted, is_extended, sizes)

    @property
    def liking_rows(self) -> int:
        return self.axes + self.categories

    @property
    def rows(self) -> int:
        return self.liking_rows + sum(size for _, size in self.own_tastes) + 2

    @property
    def own_rows(self) -> dict[str, slice]:
        """The rows of each further taste, by its dimension."""
        rows = {}
        start = self.liking_rows
        for dim, size in self.own_tastes:
            rows[dim] = slice(start, start + size)
            start += size
        return rows

    @property
    def liking(self) -> str:
        return "category_taste" if self.categories else "ideal_point"

    @property
    def own_sites(self) -> list[str]:
        """A viewer's, in the order of the rows."""
        liking = [self.liking] if self.liking_rows else []
        return [*liking, *(OWN_TASTES[dim] for dim in self.own_rows), "off_taste", "log_channels"]

    @property
    def runs(self) -> int:
        """How many equal runs of a viewer's tastes the sampler treats apart.

        Shows and days are many, and each bears on few periods. The last run holds all the tastes that bear on many.
        """
        passing = sum(size for dim, size in self.own_tastes if dim in ("show", "day"))
        return max(1, self.rows // max(self.rows - passing, _SHORTEST_RUN))

    def moments(self, sites: Sites, covariates: Any) -> tuple[Array, Array]:
        """The means and the scales, each (row, viewer)."""
        liking = _moved(sites, f"{self.liking}_slope", covariates, self.liking_rows)
        further = [jnp.zeros((size, covariates.shape[1])) for _, size in self.own_tastes]
        off = _moved(sites, "off_taste_slope", covariates, 1)
        other = sites["log_channels_mean"] + _moved(sites, "log_channels_slope", covariates, 1)
        mean = jnp.concatenate([liking, *further, off, other])
        if not self.heterogeneity:
            return mean, jnp.zeros(mean.shape)
        scales = [jnp.full(size, sites[f"{OWN_TASTES[dim]}_scale"]) for dim, size in self.own_tastes]
        alike = jnp.hstack([sites.get("category_taste_scale", jnp.ones(self.axes)), *scales, sites["off_taste_scale"]])
        spread = sites["log_channels_scale"] * jnp.exp(_moved(sites, "log_channels_spread", covariates, 1))
        return mean, jnp.concatenate([jnp.broadcast_to(alike[:, None], mean[:-1].shape), spread])

    def drawn(self, sites: Sites, covariates: Any, noise: Array) -> Array:
        """Viewers of the population, from standard normal (row, viewer)."""
        mean, scale = self.moments(sites, covariates)
        return mean + scale * noise

    def liking_dims(self, grid: Grid) -> dict[str, Any]:
        if self.categories and grid.category is not None:
            return {"category": list(grid.category.categories)}
        return {"axis": np.arange(1, self.axes + 1)}

    def blocks(self, sites: Sites, data: Data) -> dict[str, Block]:
        """A viewer's tastes. The sampler moves those for off and other against the average show, as the data does."""
        grid = data.grid
        covariates = data.covariates
        mean, scale = self.moments(sites, covariates)
        other_share, off_share = followed_shares(information(data), scale[-1], scale[-2])
        appeal = sites["show_appeal"].mean() - jnp.sum(sites.get("show_location", 0.0) ** 2) / len(grid.shows)
        appeal -= jnp.trace(sites["curvature"]) if "curvature" in sites else 0.0
        off = sites["off_period"].mean() + sum(each.mean(axis=0) for each in _by_time(sites, grid, covariates))

        def against_shows(row: int, offset: Array, share: Array) -> Block:
            follows = (lambda _, own: share * _added_to_every_show(sites, own["ideal_point"])) if self.axes else None
            return Block(mean=mean[row], scale=scale[row], offset=lambda _: offset.reshape(-1, 1), follows=follows)

        def plain(dims: dict[str, Any], rows: slice) -> Block:
            return Block(dims, mean=mean[rows].T, scale=scale[rows].T)

        blocks = {}
        if spare := -self.rows % self.runs:  # these affect nothing, and fill out the first run
            blocks["_spare"] = Block({"_spare_taste": range(spare)}, mean=0.0, scale=1.0)
        for dim, rows in reversed(self.own_rows.items()):
            blocks[OWN_TASTES[dim]] = plain({dim: _labels_by_dim(grid)[dim]}, rows)
        if self.liking_rows:
            blocks[self.liking] = plain(self.liking_dims(grid), slice(self.liking_rows))
        return blocks | {
            "off_taste": against_shows(-2, off - appeal, off_share),
            "log_channels": against_shows(-1, -appeal, other_share),
        }

    def values(self, sites: Sites, grid: Grid, point: Array) -> Array:
        """Of each (show, viewer): section 4.6's form, with the curvature as a matrix since the axes may be turned."""
        appeal = sites["show_appeal"]
        ones = jnp.ones(point.shape[1])
        if self.categories and grid.category is not None:
            shows = [appeal, *np.eye(self.categories)[:, grid.category.codes]]
            viewers = [ones, *point]
        else:
            location = sites.get("show_location", jnp.zeros((len(appeal), 0)))
            shows = [appeal - (location**2).sum(axis=1), *2 * location.T]
            viewers = [ones, *point]
        if "curvature" in sites:
            shows.append(-jnp.ones(len(appeal)))
            viewers.append(sum(point * (sites["curvature"] @ point)))
        return jnp.stack(shows, axis=1) @ jnp.stack(viewers)

    def utilities(self, sites: Sites, grid: Grid, covariates: Any, own: Array) -> Weights:
        """The logs of the weights."""
        if "confounding" in sites:  # it acts as persistence does, so the choices show only the sum of the two
            sites = {**sites, **{name: sites[name] + sites["confounding"][at] for at, name in enumerate(CONFOUNDED)}}
        stay = sites["stay"] + _moved(sites, "stay_slope", covariates, 1)[0]
        by_hour, by_day = _by_time(sites, grid, covariates)
        # Only their differences count. A common part would trade off against the taste for off, and mix slowly.
        tastes = {dim: own[rows] - own[rows].mean(axis=0) for dim, rows in self.own_rows.items()}
        loyalty = tastes.get("channel", jnp.zeros((len(grid.channels), 1)))
        return Weights(
            show=self.values(sites, grid, own[: self.liking_rows]) + tastes.get("show", 0.0),
            channel=loyalty,
            stay=stay,
            other=own[-1],
            other_kept=other_kept(jnp.exp(own[-1]), stay + sites["other_stay"][:, None]),
            off_hour=by_hour + tastes.get("hour", 0.0),
            off_day=by_day + own[-2] + tastes.get("day", 0.0),
            lead_in=sites.get("lead_in", jnp.zeros(len(grid.channels)))[:, None] + loyalty,
            **{name: jnp.asarray(sites[name])[..., None] for name in _SHARED},
        )


def _labels_by_dim(grid: Grid) -> dict[str, np.ndarray]:
    return {"channel": grid.channels, "hour": grid.hours, "day": grid.days, "show": grid.shows}


def _sizes_of(own_tastes: str | Sequence[str], grid: Grid) -> tuple[tuple[str, int], ...]:
    """A lone channel, hour or day has no other to differ from, so it is left out."""
    wanted = list(own_tastes) if isinstance(own_tastes, list | tuple) else [own_tastes]
    for dim in wanted:
        if dim not in tuple(OWN_TASTES):
            raise InputError(f"own_tastes= cannot include {dim!r}. {choose_from(dim, OWN_TASTES)}")
    sizes = {dim: len(labels) for dim, labels in _labels_by_dim(grid).items()}
    return tuple((dim, size) for dim, size in sizes.items() if dim in wanted and size > 1)


def _added_to_every_show(sites: Sites, point: Array) -> Array:
    """By each viewer's ideal point, (axis, viewer), beyond what the average viewer's adds."""
    curvature = sites.get("curvature", jnp.zeros((len(point), len(point))))
    return sum(point * (2 * sites["show_location"].mean(axis=0)[:, None] - curvature @ point)) + jnp.trace(curvature)


def _by_time(sites: Sites, grid: Grid, covariates: Any) -> tuple[Array, Array]:
    """What each (hour, viewer) and each (day, viewer) adds to off. The first of each is the reference."""
    by_hour = _moved(sites, "off_hour_slope", covariates, len(grid.hours) - 1)
    by_day = _moved(sites, "off_day_slope", covariates, len(grid.days) - 1)
    by_day += jnp.reshape(sites.get("off_day", 0.0), (-1, 1))
    return jnp.pad(by_hour, ((1, 0), (0, 0))), jnp.pad(by_day, ((1, 0), (0, 0)))


def _moved(sites: Sites, name: str, covariates: Any, rows: int) -> Array:
    """What the demographics add through a site of slopes, if the model has it: (row, viewer)."""
    if name not in sites:
        return jnp.zeros((rows, covariates.shape[1]))
    return sites[name].reshape(len(covariates), rows).T @ covariates
