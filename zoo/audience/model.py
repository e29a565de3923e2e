"""The NumPyro model."""

from functools import partial

import numpyro
from jax import Array

from zoo.audience.batched import log_likelihood
from zoo.audience.data import Data
from zoo.audience.parameters import liking_dims, population
from zoo.audience.tastes import Variant
from zoo.backend.declarations import report
from zoo.backend.devices import summed
from zoo.backend.precision import warn_if_32_bits
from zoo.hierarchical.geometry import Geometry
from zoo.hierarchical.hierarchy import add_straightened_households
from zoo.priors.sets import PriorChoice, Priors


def model(
    data: Data,
    priors: PriorChoice = None,
    geometry: Geometry | None = None,
    *,
    axes: int = 4,
    categories: bool = False,
    heterogeneity: bool = True,
    curvature: str = "ideal",
) -> None:
    """Viewers who prefer the shows nearest their ideal point, and tend to stay where they are.

    `axes` is the number of dimensions of the map, from 0 up. `categories=True` puts a taste for each of the schedule's
    categories in its place. With `heterogeneity=False` viewers differ only by their demographics.
    `curvature="signed"` allows anti-ideal points, and "linear" makes every axis linear.
    """
    warn_if_32_bits()
    variant = Variant.of(data, axes, categories, heterogeneity, curvature)
    sites, covariates = population(data, variant, Priors("audience", priors)), data.covariates
    mean, scale = variant.moments(sites, covariates)

    def of_run(parameters: tuple[dict[str, Array], Array], run: slice) -> Array:
        utilities = variant.utilities(parameters[0], data.grid, covariates[:, run], parameters[1][:, run])
        return log_likelihood(utilities, data.grid.slots(), data.choices[..., run])

    def total(own: Array) -> Array:
        return summed(of_run, (sites, own), len(data.viewers))

    if not heterogeneity:
        numpyro.factor("viewers", total(mean))
        return
    offsets = variant.offsets(sites, data.grid, covariates)
    follow = partial(variant.following, sites)
    own = add_straightened_households((mean + offsets).T, scale.T, lambda at: total(at - offsets), geometry, follow)
    own -= offsets
    viewer = {"viewer": data.viewers}
    if variant.rows > 2:
        report(variant.liking, own[:-2].T, viewer | liking_dims(data, variant))
    report("off_taste", own[-2], viewer)
    report("log_channels", own[-1], viewer)
