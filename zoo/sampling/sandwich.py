"""Draws rescaled to the sandwich covariance of a weighted or clustered survey (Williams and Savitsky, 2021).

On the sampler's unconstrained scale, and at the draws' mean, let H be the information in the weighted likelihood, J the
covariance of its score under the survey's design, and P the prior's curvature. The population's draws spread as
inv(H + P). They are moved linearly about their mean to inv(H + P) (J + P) inv(H + P), which leaves a parameter of which
the data say nothing with its prior. The households keep their standardised values, and so move with the population.

H is the weighted sum of the outer products of the households' scores, so without clusters or weights J equals it and
nothing moves. The Hessian has the same expectation, but if the posterior is curved its mean lies off the ridge, and
the Hessian there rescales draws that need none. With few households for each parameter the outer products are a noisy
estimate, so H + P is blended with the draws' own precision, and J + P is changed by as much.

In a hierarchy, a household's score is the mean, over its draws, of the score with its own parameters known (Fisher's
identity).
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from numpyro import handlers
from numpyro.infer.util import potential_energy, unconstrain_fn

from zoo.backend.declarations import listening
from zoo.backend.messages import Supply
from zoo.backend.programs import as_program
from zoo.errors import InputError
from zoo.hierarchical.effects import NOISE
from zoo.hierarchical.weights import effective_count
from zoo.results.posterior import UNADJUSTED
from zoo.sampling.chains import Sample
from zoo.sampling.design import Design
from zoo.sampling.problem import Problem
from zoo.sampling.target import Target, thinned_draws

_HOUSEHOLD_DRAWS = 32  # over which a household's score is averaged
_STEP = 1e-4  # of a finite difference, in posterior SDs


def _position(target: Target, population: Array, noise: Array) -> Array:
    start = target.slices[NOISE].start if NOISE in target.slices else 0
    return jnp.concatenate([population[:start], noise, population[start:]])


def _split_density(target: Target, design: Design, position: Array) -> tuple[Array, Array, bool]:
    """The log density's terms for each household, the rest of it, and whether the likelihood is among the first."""
    count = len(design.weights)
    owners = design.survey.row
    of_the_plate: list[Array] = []
    with Supply(geometry=target.geometry, household_terms=of_the_plate), handlers.trace() as trace:
        log_density = -potential_energy(target.model, (), {}, target.unflatten(position))
    of_the_likelihood = []
    for name, site in trace.items():
        if site["type"] == "sample" and site["is_observed"] and not name.startswith("_"):
            terms = site["fn"].log_prob(site["value"]) * (1.0 if site["scale"] is None else site["scale"])
            if terms.ndim and len(terms) in (count, count if owners is None else len(owners)):
                of_the_likelihood.append(terms.reshape(len(terms), -1).sum(axis=1))
    by_household = jnp.zeros(count)
    for terms in (*of_the_plate, *of_the_likelihood):
        by_household += terms if owners is None or len(terms) == count else jax.ops.segment_sum(terms, owners, count)
    return by_household, log_density - by_household.sum(), bool(of_the_likelihood)


def applies_to(problem: Problem) -> bool:
    """Whether the fit's draws will be rescaled. Clusters or strata that cannot be allowed for are refused."""
    if (survey := problem.survey) is None:
        return False
    design = Design.of(survey)
    target = problem.target
    design.check()
    is_split = []

    def look(position: Array) -> None:
        is_split.append(_split_density(target, design, position)[2])

    if len(target.declared.plates) <= 1:
        with listening():
            jax.eval_shape(look, np.zeros(target.size))
    if design.counts and not any(is_split):
        raise InputError(
            "This model's likelihood has no value for each household, so a fit cannot allow for clusters or strata. "
            "Leave them out, or give the model one plate of households at most, and a factor with a value for each."
        )
    return any(is_split) and design.freedom > 0


def _root_of_covariance(draws: np.ndarray) -> np.ndarray:
    """A Cholesky factor. Correlations are shrunk where there are too few draws to tell them."""
    spread = draws.std(axis=0)
    spread = np.where(spread > 0, spread, 1.0)  # a stuck chain is the verdict's to report
    standard = (draws - draws.mean(axis=0)) / spread
    shrinkage = min(1.0, (2 * draws.shape[1] / len(draws)) ** 2)
    correlation = (1 - shrinkage) * standard.T @ standard / len(draws) + shrinkage * np.eye(len(spread))
    return spread[:, None] * np.linalg.cholesky(correlation)


def _scores_and_prior(
    target: Target, design: Design, centre: np.ndarray, root: np.ndarray, noises: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The scores, (household, axis), and the prior's curvature, along the columns of `root`."""

    def household_terms(population: Array) -> Array:
        def given(noise: Array) -> Array:
            with listening():
                return _split_density(target, design, _position(target, population, noise))[0]

        return jax.lax.map(given, noises).mean(axis=0)

    def log_prior(population: Array) -> Array:
        with listening(likelihood=False):
            return _split_density(target, design, _position(target, population, noises[0]))[1]

    # Finite differences, since a likelihood's own derivative rule may serve only for gradients of a total.
    points = np.r_[centre[None], centre + _STEP * root.T]
    terms = as_program(household_terms, centre).at_each(points)
    slopes = as_program(jax.grad(log_prior), centre).at_each(points) @ root
    hessian = (slopes[1:] - slopes[0]) / _STEP
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    prior = (axes * np.abs(curvatures)) @ axes.T  # a heavy tail curves the other way
    return (terms[1:] - terms[0]).T / _STEP, prior


def _rescaling(design: Design, scores: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The matrix that moves a draw's distance from the mean, in coordinates where the draws' covariance is 1."""
    weights = design.weights
    scores = scores - np.outer(weights, scores.sum(axis=0) / weights.sum())  # their total balances the prior's
    information = (scores.T / weights) @ scores
    blend = min(1.0, 2 * len(prior) / effective_count(weights))
    bread = (1 - blend) * (information + prior) + blend * np.eye(len(prior))
    meat = bread + design.covariance_of_total(scores) - information
    # Where the bread is the identity the sandwich is its meat, whose symmetric root favours no order of the parameters.
    whiten = np.linalg.cholesky(bread).T
    back = np.linalg.inv(whiten)
    ratios, axes = np.linalg.eigh(back.T @ meat @ back)
    # Few clusters leave directions in which no total was seen to vary, and there the estimate can fall below zero.
    return back @ (axes * np.sqrt(np.maximum(ratios, 0))) @ axes.T @ whiten


def _moved(target: Target, design: Design, populations: np.ndarray, noises: np.ndarray) -> np.ndarray:
    """The population's positions, (chain, draw, coordinate), for chains that share a mode."""
    pooled = populations.reshape(-1, populations.shape[-1])
    centre = pooled.mean(axis=0)
    root = _root_of_covariance(pooled)
    count = noises.shape[0] * noises.shape[1]
    chosen = np.linspace(0, count - 1, _HOUSEHOLD_DRAWS if noises.size else 1).astype(int)
    some_noises = noises[np.unravel_index(chosen, noises.shape[:2])]
    if target.declared.plates and (weights := target.declared.plates[0].weights) is not None:
        # A weight narrows or widens its household's draws, and Fisher's identity needs them as they would be without.
        some_noises = (some_noises.reshape(len(chosen), -1, len(weights)) * np.sqrt(weights)).reshape(len(chosen), -1)
    rescaling = _rescaling(design, *_scores_and_prior(target, design, centre, root, some_noises))
    return centre + (populations - centre) @ (root @ rescaling @ np.linalg.inv(root)).T


def _rescaled(problem: Problem, target: Target, kept: Sample, thinned: Mapping[str, int]) -> dict[str, np.ndarray]:
    assert problem.survey is not None
    if not (parts := [kept.positions[name] for name in target.shapes if name != NOISE]):
        return kept.sites
    populations = np.concatenate(parts, axis=-1)
    noises = kept.positions.get(NOISE, populations[..., :0])
    move = partial(_moved, target, Design.of(problem.survey))
    if problem.aligns or problem.has_segments:  # each chain may have its own labels, or its own mirror image
        populations = np.concatenate([move(populations[[at]], noises[[at]]) for at in range(len(noises))])
    else:
        populations = move(populations, noises)
    sites = target.sites

    def at_draw(position: tuple[Array, Array]) -> dict[str, Array]:
        population, noise = position
        noise = noise if noise.size else noises[0, 0]  # no site of the population depends on it
        return sites.inline(_position(target, population, noise))

    def positions(every: int) -> tuple[np.ndarray, np.ndarray]:
        some = populations[:, ::every]
        return some, noises if noises.shape[1] == some.shape[1] else some[..., :0]

    return thinned_draws(at_draw, positions, target.reported, thinned)


def positions_of(target: Target, sites: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For `Sample`, from another sampler's draws of the latent sites."""

    def unconstrained(values: dict[str, Array]) -> dict[str, Array]:
        with listening(likelihood=False):
            return {name: free.ravel() for name, free in unconstrain_fn(target.model, (), {}, values).items()}

    return thinned_draws(unconstrained, lambda _: {name: sites[name] for name in target.shapes}, target.shapes, {})


def as_rescaled_fit(problem: Problem, target: Target, kept: Sample, every: int = 1, **facts: Any) -> xr.DataTree:
    """`problem.as_fit`. If `kept` has positions it is rescaled, with the sampler's own draws kept beside it.

    `target` has the geometry in which `kept` was drawn, and the households' sites hold `every` so many draws.
    """
    if not kept.positions:
        return problem.as_fit(kept.sites, kept.statistics, every, **facts)
    sites = _rescaled(problem, target, kept, dict.fromkeys(problem.own_sites, every))
    fit = problem.as_fit(sites, kept.statistics, every, **facts)
    fit[UNADJUSTED] = xr.DataTree(problem.population(kept.sites))
    return fit
