"""The population's sites."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from zoo.audience import frame
from zoo.audience.curvature import Squared, symmetric
from zoo.audience.data import Data
from zoo.audience.tastes import Variant
from zoo.backend.declarations import declared, label, report
from zoo.priors.sets import Priors
from zoo.priors.sites import Scaling

PERSISTENCE = ("stay", "continuing", "sampling", "in_progress", "off_stay")
_POSITIVE = 0, np.inf


def liking_dims(data: Data, variant: Variant) -> dict[str, Any]:
    if variant.categories and data.grid.category is not None:
        return {"category": list(data.grid.category.categories)}
    return {"axis": np.arange(1, variant.axes + 1)}


def _round_prior(site: str, value: Array, scale: float) -> None:
    declared().log_priors[site] = lambda: -((value / np.full(value.shape, scale)) ** 2).sum() / 2


def _map(data: Data, variant: Variant, priors: Priors) -> dict[str, Any]:
    shows, axis, axes = data.grid.shows, liking_dims(data, variant), variant.axes
    scale = frame.round_scale(priors, "show_location")
    turned = frame.triangle("show_location", len(shows), axes, scale, 0.15 * np.sqrt(len(shows)))
    location = report("show_location", frame.show_basis(data) @ turned, {"show": shows} | axis)
    _round_prior("show_location", location, scale)
    if data.terms:
        frame.round_scale(priors, "ideal_point_slope")
    if variant.curvature == "linear":
        return {"show_location": location}
    label("curvature", axis | {"other_axis": axis["axis"]})
    if variant.curvature == "signed":
        scale = frame.round_scale(priors, "signed_curvature")
        curvature = numpyro.deterministic("curvature", symmetric("curvature", axes, scale))
        _round_prior("curvature", curvature, scale * np.sqrt(2))  # each entry off the diagonal is there twice
    else:
        prior = Squared(axes, frame.round_scale(priors, "curvature_factor"))
        curvature = jnp.asarray(numpyro.sample("curvature", prior))
        declared().log_priors["curvature"] = partial(prior.log_prob, curvature)
    return {"show_location": location, "curvature": curvature}


def population(data: Data, variant: Variant, priors: Priors) -> dict[str, Any]:
    """A site is left out if the data leaves it no entry, as a slope without demographics."""
    grid, term, liking = data.grid, {"term": data.terms}, liking_dims(data, variant)
    later_day = {"later_day": grid.days[1:]}
    wanted: dict[str, dict] = {name: {} for name in PERSISTENCE} | {
        "other_stay": {"when": ["on the hour", "mid-hour"] if grid.clock else ["any"]},
        "stay_slope": term,
        "lead_in": {"channel": grid.channels if (grid.lead_in >= 0).any() else []},
        "off_period": {"period": grid.periods},
        "off_day": later_day,
        "off_day_slope": term | later_day,
        "off_hour_slope": term | {"later_hour": grid.hours[1:]},
        "off_taste_slope": term,
        "log_channels_mean": {},
        "log_channels_slope": term,
        f"{variant.liking}_slope": term | liking,
        "show_appeal_mean": {},
        "show_appeal_scale": {},
    }
    if variant.heterogeneity:
        wanted |= {"off_taste_scale": {}, "log_channels_scale": {}, "log_channels_spread": term}
        wanted |= {"category_taste_scale": liking} if variant.categories else {}
    sites = {}
    for name, dims in wanted.items():
        if all(map(len, dims.values())):
            spread = data.covariates.std(axis=1).reshape(-1, *[1] * (len(dims) - 1))
            within = _POSITIVE if name.endswith("_scale") else (-np.inf, np.inf)
            sites[name] = priors.sample(name, dims, within=within, scaling=Scaling(spread) if "term" in dims else None)
    label("show_appeal", {"show": grid.shows})
    appeal = dist.Normal(sites["show_appeal_mean"], sites["show_appeal_scale"]).expand([len(grid.shows)]).to_event(1)
    sites["show_appeal"] = numpyro.sample("show_appeal", appeal)
    return sites | (_map(data, variant, priors) if variant.axes else {})
