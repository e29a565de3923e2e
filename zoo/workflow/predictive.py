"""What a fit says about observations: how likely the ones seen were, and what others would be."""

import warnings
from collections.abc import Callable, Iterator
from operator import length_hint
from typing import Any

import numpy as np
import xarray as xr

from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, InputError, check_options, check_whole
from zoo.results.contents import data_of, observed_of
from zoo.results.posterior import SAMPLE, posterior_of, unit_of, with_draws, with_posterior
from zoo.spec import Pointwise
from zoo.workflow.new_households import for_households
from zoo.workflow.own_model import households_of, spec_of

_ROUNDING = 1e-12
MOST_OUTCOMES = 25_000_000
_EXPECTED_DRAWS = 200


def pointwise(
    fit: xr.DataTree, rows: Any, spec: Any, needs_households: bool = False, **terms: Any
) -> Iterator[Pointwise]:
    """The log-likelihood of the fitted or of other observations, a part at a time."""
    scores = spec.log_likelihood(fit, data := data_of(fit, rows, spec=spec), **terms)
    if not isinstance(scores, xr.Dataset):
        yield from scores
        return
    for site in scores.values():
        values = site.values.reshape(*site.shape[:2], -1)
        labels = households_of(site[0, 0], fit, spec, data)
        if labels is None and unit_of(fit) in posterior_of(fit).dims:
            problem = f"The model does not say to which household each {site.name!r} belongs"
            remedy = "Name that column with zoo.ModelSpec(household=...)."
            if needs_households:
                raise InputError(f"{problem}. {remedy}")
            warnings.warn(f"{problem}, so the standard errors are not clustered. {remedy}", FitWarning, stacklevel=5)
        cells = np.arange(values.shape[-1])
        yield Pointwise(values, cells, xr.Dataset(coords={"household": ("row", cells if labels is None else labels)}))


def _without_ties(values: np.ndarray) -> np.ndarray:
    """An outcome that is certain scores 0 in every draw, and ArviZ's Pareto fit fails on ties.

    Scores that are within rounding error of 0 are spread over that error.
    """
    certain = np.abs(values) < _ROUNDING
    values[certain] = -_ROUNDING * np.random.default_rng(0).random(certain.sum())
    return values


def _joined(parts: list[Pointwise], fit: xr.DataTree) -> xr.Dataset:
    (dim,) = parts[0].labels.dims
    labels = xr.concat([part.labels for part in parts], dim)
    values = np.empty((*parts[0].values.shape[:2], labels.sizes[dim]))
    filled = 0
    for part in parts:
        values[..., filled : filled + len(part.cells)] = _without_ties(part.values)[..., part.cells]
        filled += len(part.cells)
    outcome = next(iter(observed_of(fit)), "outcome")
    return with_draws(posterior_of(fit), {str(outcome): ([dim], values)}).assign_coords(labels.coords)


@in_64_bits
def log_likelihood(fit: xr.DataTree, data: Any = None, *, model: Callable | None = None) -> xr.DataTree:
    """Add the pointwise `log_likelihood` group that ArviZ's `loo` needs.

    It takes 8 bytes for each draw of each observation, where `zoo.compare` holds only a few households at a time.
    In a zoo model, scores within 1e-12 of zero are spread over that distance, since ArviZ's Pareto fit fails on an
    outcome that is certain.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.
    data
        Rows to score in place of the fitted ones: a table, a file, or what `read` returned. The fit is then left alone,
        and a copy gets the group.
    model
        The model, if it is your own.

    Returns
    -------
    xarray.DataTree
        The fit, with the group.
    """
    spec: Any = spec_of(fit, model, data)
    scores = spec.log_likelihood(fit, data_of(fit, data, spec=spec))
    group = scores if isinstance(scores, xr.Dataset) else _joined(list(scores), fit)
    scored = fit if data is None else fit.copy()
    scored["log_likelihood"] = xr.DataTree(group.transpose(*SAMPLE, ...))
    return scored


def _averaged(expect: Callable[[int], xr.Dataset], seed: int, repeats: int) -> xr.Dataset:
    """Over as many simulations as there is noise to remove."""
    first = expect(seed)
    total = first.astype(float)
    for repeat, another_seed in enumerate(np.random.default_rng(seed).integers(2**31, size=repeats - 1).tolist()):
        if first.attrs.get("exact"):
            return total
        another = expect(another_seed)
        if not repeat and another.equals(first):
            return total.assign_attrs(exact=1)
        total += another
    return total / repeats


@in_64_bits
def predict(
    fit: xr.DataTree,
    data: Any = None,
    *,
    seed: int = 0,
    draws: int | None = None,
    expected: bool = False,
    repeats: int = 25,
    model: Callable | None = None,
    **options: Any,
) -> xr.Dataset:
    """Simulate outcomes from each posterior draw, or give their expected values.

    Households that the fit knows are matched by label. They keep their own parameters, and continue their stock or
    habit. Others are drawn from the population.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.
    data
        Rows in place of the fitted ones: a table, a file, or what `read` returned. They need not hold outcomes,
        unless a model of your own reads that column.
    seed
        The same seed gives the same outcomes.
    draws
        About how many posterior draws to use, over all chains. By default that is all of them, which for a zoo model
        are thinned as far as keeps the result within 25 million outcomes. Expected values take 200 at most.
    expected
        Whether to give each outcome's expected value, such as a chance of buying. Its interval is then that of the
        parameters alone, without the luck of who happens to buy.
    repeats
        Where an outcome depends on earlier ones, its expected value is the average of so many simulations, which also
        average over the shocks of new weeks. The result has `attrs["exact"]` if it needed none.
    model
        The model, if it is your own.
    **options
        The model's own, such as the baskets' `budget`.

    Returns
    -------
    xarray.Dataset
        The outcomes, with `chain` and `draw`. Each model's page names them.
    """
    check_whole("seed", seed, 0)
    spec: Any = spec_of(fit, model, data)
    check_whole("repeats", repeats, 1)
    check_options(options, spec.simulate, 3, "seed", "draws", "expected", "repeats", "model")
    rows = data_of(fit, data, outcomes=False, spec=spec)
    if draws is None and spec.read:
        draws = max(1, MOST_OUTCOMES // length_hint(rows, 1))
        draws = min(draws, _EXPECTED_DRAWS) if expected else draws
    posterior = posterior_of(fit, draws)
    if not expected:
        return spec.simulate(with_posterior(fit, posterior), rows, seed, **options)
    with_everyone = with_posterior(fit, for_households(fit, posterior, rows, seed, model, spec))
    return _averaged(lambda seed: spec.expect(with_everyone, rows, seed, **options), seed, repeats)


def in_parts(fit: xr.DataTree, outcomes: int) -> Iterator[tuple[int, xr.DataTree]]:
    """The fit with as many draws at a time as memory allows, if each has so many outcomes, and where they start."""
    posterior = posterior_of(fit)
    step = max(1, MOST_OUTCOMES // (outcomes * posterior.sizes["chain"]))
    for start in range(0, posterior.sizes["draw"], step):
        yield start, with_posterior(fit, posterior.isel(draw=slice(start, start + step)))


def simulated_parts(fit: xr.DataTree, spec: Any, data: Any, seed: int) -> Iterator[xr.Dataset]:
    """Outcomes for every draw, some at a time."""
    return (spec.simulate(some, data, seed + start) for start, some in in_parts(fit, length_hint(data, 1)))


def each_draw(outcomes: xr.Dataset) -> Iterator[xr.Dataset]:
    for chain, draw in np.ndindex(outcomes.sizes["chain"], outcomes.sizes["draw"]):
        yield outcomes.isel(chain=chain, draw=draw)
