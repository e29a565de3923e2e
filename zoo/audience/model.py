"""The NumPyro model. likelihood.py has its equations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

import zoo
from zoo.audience.checking.effects import centre_persistence_at_zero
from zoo.audience.data.reading import Data, for_a_weighted_fit
from zoo.audience.density.map_sites import map_sites
from zoo.audience.density.tastes import OWN_TASTES, PERSISTENCE, Variant, in_equal_runs
from zoo.audience.fast import likelihood as fast
from zoo.audience.likelihood import CONFOUNDED
from zoo.audience.spec import SPEC
from zoo.hierarchical.families import FamilyChoice
from zoo.priors.sets import PriorChoice


def model(
    data: Data,
    priors: PriorChoice = None,
    *,
    specification: str = "extended",
    axes: int = 4,
    categories: bool = False,
    heterogeneity: bool = True,
    curvature: str = "ideal",
    ideal_point_slope: bool = True,
    own_tastes: str | Sequence[str] | None = None,
    weighted: bool | None = None,
    population: FamilyChoice = "normal",
    extension: zoo.Extension | None = None,
) -> None:
    """Viewers who prefer the shows nearest their ideal point, and tend to stay where they are.

    Parameters
    ----------
    data
        What `audience.read` returned.
    priors
        A set's name, a TOML file, or a dict from site name to distribution, laid over the default priors.
    specification
        "extended" gives viewers the `own_tastes` below, learns how far apart the shows lie, which may be not at all,
        centres the priors of persistence at zero, allows for `confounding` by tastes that are not normal, and uses any
        sampling weights in the fit. "paper" is the paper's model, which does none of these.
    axes
        The number of dimensions of the map, from 0 up.
    categories
        Whether a `category_taste` for each of the schedule's categories takes the map's place.
    heterogeneity
        Whether viewers differ by more than their demographics.
    curvature
        "ideal", or "signed" to allow anti-ideal points, or "linear" to make every axis linear.
    ideal_point_slope
        Whether demographics shift the ideal points. If not, the model lacks the site of this name, and demographics
        still enter persistence, other and off. That is the sixth model of the paper's Table 16.
    own_tastes
        What else each viewer has a taste for, which would otherwise read as persistence: each "channel", each "show"
        beyond its place on the map, and being off in each "hour" and on each "day". The default is all four, or none
        under specification="paper".
    weighted
        Whether the viewers' sampling weights count in the fit, as they always do in ratings. The fit then describes
        the weighted population, in which the demographics are also centred. By default they count if the data has
        them, except under specification="paper".
    population
        "normal", or "student_t" for some viewers with extreme tastes. There is no mixture, since the ideal points'
        round distribution is what fixes the map's scale.
    extension
        A `zoo.Extension`, whose function takes the place of `audience.utility`.
    """
    options = {name: value for name, value in locals().items() if name not in ("data", "priors")}
    variant = Variant.of(data, **options)
    prior = zoo.Priors("audience", priors, variant.extension.priors)
    if specification == "extended" and not isinstance(priors, zoo.Priors):  # which a refit passes, already settled
        centre_persistence_at_zero(prior)
    data = for_a_weighted_fit(data) if variant.weighted else data
    SPEC.declare(data, **options | {"weighted": variant.weighted})
    sites = population_sites(data, variant, prior)
    blocks = variant.blocks(sites, data) if heterogeneity else {}  # a viewer's ideal point and other tastes
    blocks, runs = in_equal_runs(variant.extension.after(blocks))
    tastes = zoo.population(blocks, prior, family=population)
    common = sites | tastes.common

    def log_likelihoods(values: dict[str, Array], run: slice) -> Array:
        own = {name: value for name, value in values.items() if name not in common}
        terms = variant.terms(own, {name: values[name] for name in common}, data.covariates[:, run], data.grid)
        return data.fit_weights[run] * fast.log_likelihoods(terms, data.grid.slots(), data.choices[..., run])

    if heterogeneity:
        with zoo.households(data.homes, tastes, dim="viewer", separable=runs) as own:
            numpyro.factor("households", zoo.over_households(log_likelihoods, len(data.viewers), own, common))
    else:
        numpyro.factor("viewers", zoo.over_households(log_likelihoods, len(data.viewers), {}, common))


def population_sites(data: Data, variant: Variant, prior: zoo.Priors) -> dict[str, Any]:
    """A site is left out if the data leaves it no entry, as a slope without demographics."""
    grid = data.grid
    term = {"term": data.terms}
    liking = variant.liking_dims(data.grid)
    wanted: dict[str, dict] = {name: {} for name in PERSISTENCE}
    wanted |= {"other_stay": {"when": ["on the hour", "mid-hour"] if grid.clock else ["any"]}, "stay_slope": term}
    wanted |= {"lead_in": {"channel": grid.channels if (grid.lead_in >= 0).any() else []}}
    wanted |= {"off_period": {"period": grid.periods}, "off_day": (later_day := {"later_day": grid.days[1:]})}
    wanted |= {"off_day_slope": term | later_day, "off_hour_slope": term | {"later_hour": grid.hours[1:]}}
    wanted |= {"off_taste_slope": term, "log_channels_mean": {}, "log_channels_slope": term}
    wanted |= {f"{variant.liking}_slope": term | liking} if variant.ideal_point_slope else {}
    wanted |= {"show_appeal_mean": {}, "show_appeal_scale": {}}
    if variant.is_extended:
        wanted |= {"confounding": {"persistence": CONFOUNDED}}
    if variant.heterogeneity:
        wanted |= {"off_taste_scale": {}, "log_channels_scale": {}, "log_channels_spread": term}
        wanted |= {f"{OWN_TASTES[dim]}_scale": {} for dim in variant.own_tastes}
        wanted |= {"category_taste_scale": liking} if variant.categories else {}
    sites: dict[str, Any] = {}
    for name, dims in wanted.items():
        if all(map(len, dims.values())):
            scaling = zoo.Scaling(data.covariates.std(axis=1).reshape(-1, *[1] * (len(dims) - 1)))
            within = (0 if name.endswith("_scale") else -np.inf), np.inf
            sites[name] = prior.sample(name, dims, within=within, scaling=scaling if "term" in dims else None)
    zoo.label("show_appeal", {"show": grid.shows})
    appeal = dist.Normal(sites["show_appeal_mean"], sites["show_appeal_scale"]).expand([len(grid.shows)]).to_event(1)
    sites["show_appeal"] = numpyro.sample("show_appeal", appeal)
    return sites | (map_sites(data, variant, prior) if variant.axes else {})
