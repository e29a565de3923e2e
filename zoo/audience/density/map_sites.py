"""Sampling a map whose axes mean nothing.

Turning or mirroring all of the map changes neither the likelihood nor a round prior, so a sampler would drift around
the turns, dragging every viewer with it. Here each map is sampled in the one orientation that makes it triangular in a
basis for the shows. The triangle of a standard normal matrix has normal entries and a chi diagonal (Bartlett), so every
distance has exactly the prior that it would have had. The basis comes from the data, and only affects speed.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

import zoo
from zoo.audience.data.reading import Data
from zoo.audience.density.curvature import Squared, symmetric
from zoo.audience.density.tastes import Variant
from zoo.errors import InputError
from zoo.priors.sets import Priors, site_of
from zoo.priors.specs import in_words


def round_scale(priors: Priors, site: str) -> float:
    """The scale of a prior that is the same in every direction."""
    for key, spec in priors.specs.items():
        plain = spec.get("distribution") == "Normal" and not {"low", "high"} & spec.keys()
        if site_of(key) == site and (key != site or not plain or np.any(spec.get("loc", 0)) or np.ndim(spec["scale"])):
            problem = f"The prior of {key!r}, {in_words(spec)}, favours some directions, but the axes are arbitrary."
            raise InputError(f"{problem} Give one Normal with mean 0 for the whole site.")
    return float(priors.use(site)["scale"])


def triangle(name: str, rows: int, axes: int, scale: float, start: float) -> Array:
    """A (row, axis) matrix of independent normals, turned to be lower triangular.

    The sampler's origin is a diagonal of `start`, since a map that has shrunk to a point has no gradient.
    """
    leading = np.arange(axes - 1)
    free = np.tri(rows, axes, dtype=bool)
    free[leading, leading] = False
    origin = start * np.eye(rows, axes)[free]
    entries = origin + numpyro.sample(f"_{name}_entries", dist.Normal(-origin, np.full(len(origin), scale)).to_event(1))
    matrix = jnp.zeros((rows, axes)).at[np.nonzero(free)].set(entries)
    if axes == 1:
        return matrix
    squares = dist.Gamma((axes - leading) / 2, np.full(axes - 1, (start / scale) ** 2 / 2)).to_event(1)
    return matrix.at[leading, leading].set(start * jnp.sqrt(numpyro.sample(f"_{name}_diagonal", squares)))


def show_basis(data: Data) -> np.ndarray:
    """Orthonormal columns, (show, show), of which the first are the main ways in which shows' audiences differ."""
    if data.start is not None:
        return np.linalg.qr(np.random.default_rng(data.start).normal(size=(len(data.grid.shows),) * 2))[0]
    watched = np.minimum(data.periods_watched(), 1)
    expected = np.outer(watched.sum(axis=1) + 1, watched.sum(axis=0) + 1) / (watched.sum() + 1)
    surprise = (watched - expected) / np.sqrt(expected)
    surprise -= surprise.mean(axis=1, keepdims=True)
    on_day = (data.grid.show[..., None] == np.arange(len(watched))).any(axis=(1, 2))
    # Shows of one evening share viewers who merely stayed tuned.
    apart = ~(on_day.T @ on_day) | (len(on_day) < 3)
    return np.linalg.eigh(surprise @ surprise.T * apart)[1][:, ::-1].copy()


def _round_site(priors: Priors, site: str, value: Array, scale: float) -> Array:
    value = numpyro.deterministic(site, value)
    priors.set_density(site, lambda: -((value / np.full(value.shape, scale)) ** 2).sum() / 2)
    return value


def _locations(data: Data, variant: Variant, priors: Priors) -> Array:
    """The paper's shows lie about the origin at a fixed scale. The extended model learns their centre and scale.

    With a scale of zero all shows lie at the centre. That need not be the origin, since viewers may differ in how much
    they like every show.
    """
    count = len(data.grid.shows)
    scale = round_scale(priors, "show_location")
    turned = triangle("show_location", count + variant.is_extended, variant.axes, scale, 0.15 * np.sqrt(count))
    location = from_prior = show_basis(data) @ turned[:count]
    if variant.is_extended:
        from_prior = turned[count]
        spread = priors.sample("show_location_scale", within=(0, np.inf))
        location = from_prior + spread / scale * (location - location.mean(axis=0))
    priors.set_density("show_location", lambda: -((from_prior / np.full(from_prior.shape, scale)) ** 2).sum() / 2)
    return numpyro.deterministic("show_location", location)


def map_sites(data: Data, variant: Variant, priors: Priors) -> dict[str, Any]:
    """The shows' locations, and the curvature of the viewers' tastes."""
    shows = data.grid.shows
    axes = variant.axes
    axis = np.arange(1, variant.axes + 1)
    zoo.label("show_location", {"show": shows, "axis": axis})
    sites = {"show_location": _locations(data, variant, priors)}
    if data.terms and variant.ideal_point_slope:
        round_scale(priors, "ideal_point_slope")
    if variant.curvature == "linear":
        return sites
    zoo.label("curvature", {"axis": axis, "other_axis": axis})
    if variant.curvature == "signed":  # each entry off the diagonal is there twice
        scale = round_scale(priors, "signed_curvature")
        sites["curvature"] = _round_site(priors, "curvature", symmetric("curvature", axes, scale), scale * np.sqrt(2))
    else:
        prior = Squared(axes, round_scale(priors, "curvature_factor"))
        sites["curvature"] = jnp.asarray(numpyro.sample("curvature", prior))
        priors.set_density("curvature", partial(prior.log_prob, sites["curvature"]))
    return sites
