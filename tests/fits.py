"""Fits filled with known values, so that an analysis is tested without sampling and alike on every machine."""

import jax
import numpy as np
from numpyro import handlers

import zoo
from zoo.sampling.problem import Problem, from_prior


def filled(name, data, values, draws=2, priors=None, former_name=lambda label: label, **options):
    """A fit of two chains whose sites are taken from `values` by label.

    `values` may have draws of its own. Slopes that it lacks are zero, and so are correlations and persistence.
    `former_name` takes a label of this data to that of `values`.
    """
    with jax.enable_x64():
        problem = Problem.of(getattr(zoo, name).model, data, priors, options)
    if "draw" not in values.dims:
        values = values.expand_dims(chain=[0, 1], draw=range(draws))
    declared, sites, shape = problem.target.declared, {}, (values.sizes["chain"], values.sizes["draw"])
    for site, own_shape in problem.target.reported.items():
        if site not in values and site.endswith(("_slope", "correlation", "_persistence")):
            sites[site] = np.zeros((*shape, *own_shape)) + (np.eye(own_shape[0]) if site == "correlation" else 0)
            continue
        dims = declared.dims.get(site, [])
        labels = {dim: list(map(former_name, declared.coords[dim])) for dim in dims}
        sites[site] = np.array(values[site].sel(labels).transpose("chain", "draw", *dims), dtype=float)
    statistics = dict.fromkeys(["diverging", "reached_max_treedepth"], np.zeros(shape, dtype=bool))
    statistics["energy"] = np.random.default_rng(0).normal(size=shape)
    sampler = {"chains": shape[0], "draws": shape[1]}
    return problem.as_fit(sites, statistics, seed=0, asked={}, sampler=sampler, rival_modes=[])


def from_tight_priors(name, data, draws, thinning=1, **options):
    """A fit of two chains under any options, in which draws of the prior stand in for a sampler's."""
    with jax.enable_x64():
        problem = Problem.of(getattr(zoo, name).model, data, "tight", options)
        prior = from_prior(problem, 2 * draws, 0)["posterior"]
        sites = {site: prior[site].values.reshape(2, draws, *prior[site].shape[2:]) for site in problem.target.reported}
        sites |= {site: sites[site][:, ::thinning] for site in problem.own_sites}
        facts = {"seed": 0, "asked": {}, "sampler": {"chains": 2, "draws": draws}, "rival_modes": [], "seconds": 0}
        return problem.as_fit(sites, {"diverging": np.zeros((2, draws), bool)}, thinning, **facts)


def factor_at(model, sites, name="households"):
    """The model's own likelihood, with these values substituted for its sites."""

    def run(sites):
        return handlers.trace(handlers.substitute(handlers.seed(model, 0), sites)).get_trace()[name]["fn"].log_factor

    with jax.enable_x64():
        return float(jax.jit(run)(sites).sum())


def first_draw(fit):
    return {name: site.values[0, 0] for name, site in fit["posterior"].data_vars.items()}


def prior_draws(model, data, **options):
    with jax.enable_x64():
        return from_prior(Problem.of(model, data, None, options), 200, 0)["posterior"]


def assert_recovered(posterior, truth, names, prior, uninformed=()):
    """Near the truth, and at most half as wide as the prior for most entries: a prior alone covers the truth too."""
    ratios = {}
    for name in names:
        spread = posterior[name].std(["chain", "draw"])
        assert (abs(posterior[name].mean(["chain", "draw"]) - truth[name]) < 4 * spread).all(), name
        ratios[name] = float((spread / prior[name].std(["chain", "draw"])).median())
    assert all(ratios[name] < 0.5 for name in set(names) - set(uninformed)), ratios


def scores(fit):
    """Each observation's log probability in the first draw, as a user gets it."""
    (values,) = zoo.log_likelihood(fit)["log_likelihood"].data_vars.values()
    return values.values[0, 0]
