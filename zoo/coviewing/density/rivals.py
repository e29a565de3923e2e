"""The two rivals that do not share the model's likelihood."""

from collections.abc import Iterator, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.scipy.special import gammaln, logsumexp
from scipy.special import softmax

import zoo
from zoo.coviewing.data.reading import Data
from zoo.coviewing.density import audiences
from zoo.coviewing.density.states import READINGS, outcome_counts
from zoo.errors import InputError, choose_from
from zoo.hierarchical.families import FamilyChoice, family_of
from zoo.numerics.arrays import distinct_rows
from zoo.numerics.normal import log_normal_cdf
from zoo.priors.sets import Priors
from zoo.tables import find_labels

RIVALS = ("frequencies", "logit", "probit")
WITHOUT_HABIT = ("frequencies", "probit")

# The trapezoid rule, which converges geometrically for a smooth function under a normal density.
_NODES = np.linspace(-7, 7, 71)
_LOG_NODE_WEIGHTS = -0.5 * _NODES**2 - np.log(np.exp(-0.5 * _NODES**2).sum())


def check_options(data: Data, last: str, rival: str | None, population: FamilyChoice, extension: object) -> None:
    if not isinstance(data, Data):
        raise InputError(f"The model takes what coviewing.read returns, not a {type(data).__name__}. Read it first.")
    if last not in READINGS:
        raise InputError(f"last={last!r} cannot be used. {choose_from(last, READINGS)}")
    if rival is not None and rival not in RIVALS:
        raise InputError(f"There is no rival {rival!r}. {choose_from(rival, RIVALS)}")
    if rival in WITHOUT_HABIT and extension is not None:
        raise InputError(f'The rival {rival!r} has no utility to extend. Leave out extension=, or use rival="logit".')
    if rival in WITHOUT_HABIT and family_of(population) != "normal":
        raise InputError(f'The rival {rival!r} takes no population=. Leave it out, or use rival="logit".')
    if rival in WITHOUT_HABIT and (data.available is not None or data.two_sets is not None):
        raise InputError(
            f"The rival {rival!r} takes no account of available= or second_genre=. "
            'Use rival="logit", or read the data without them.'
        )


def probit_log_probs(propensity: Array, loading: Array, present: np.ndarray) -> Array:
    """(audience,): member j watches when propensity_j plus a standard normal shock is positive.

    Two members' shocks correlate at the product of their loadings on a common factor. Holding the total variance
    at 1 keeps the loadings from rescaling every household's propensity, which would stall the sampler.
    """
    index = (propensity[:, None] + loading[:, None] * _NODES) / jnp.sqrt(1 - loading[:, None] ** 2)
    inside = audiences.membership(len(present)).astype(float)
    given_factor = (inside * present) @ log_normal_cdf(index) + ((1 - inside) * present) @ log_normal_cdf(-index)
    return logsumexp(given_factor + _LOG_NODE_WEIGHTS, axis=1)


def probit(data: Data, priors: Priors, correlated: bool) -> None:
    """Who watches, whatever the genre."""

    def one_household(parameters: Mapping[str, Array], rows: tuple[np.ndarray, np.ndarray]) -> Array:
        counts, present = rows
        return (counts * probit_log_probs(parameters["propensity"], parameters["loading"], present)).sum()

    members = {"member": data.members}
    blocks = {
        "propensity": zoo.Block(members, demographics=data.demographics.get("preference"), present=data.present),
        "loading": zoo.Block(members, varies=False, within=(-1, 1)),
    }
    batches = [zoo.Batch(np.arange(len(data.households)), (outcome_counts(data).sum(axis=-1), data.present))]
    plate: dict = {"households": data.households, "correlated": correlated}
    zoo.hierarchy(blocks, one_household, batches, priors=priors, weights=data.weights, **plate)


def feasible_outcomes(present: np.ndarray, genres: int) -> np.ndarray:
    """(..., audience, genre), with "off" in the place (0, 0)."""
    feasible = np.repeat(audiences.possible(present)[..., None], genres, axis=-1)
    feasible[..., 0, 1:] = False
    return feasible


def frequencies(data: Data, priors: Priors) -> None:
    """Each household's own frequencies, plus `smoothing` occasions spread as the population's are.

    That is a Dirichlet prior on the household's shares, which integrate out.
    """
    dims = {"audience": audiences.audience_labels(data.members), "genre": data.genres}
    log_odds = jnp.pad(priors.sample("appeal_mean", dims), ((1, 0), (0, 0)))
    smoothing = priors.sample("smoothing", within=(0, np.inf))
    feasible = feasible_outcomes(data.present, len(data.genres)).reshape(len(data.households), -1)
    counts = outcome_counts(data).reshape(feasible.shape)
    imagined = jnp.where(feasible, smoothing * jax.nn.softmax(log_odds.ravel() * feasible, where=feasible), 1.0)
    by_outcome = (gammaln(imagined + counts) - gammaln(imagined)).sum(axis=1)
    numpyro.factor(
        "households", data.weights * (by_outcome + gammaln(smoothing) - gammaln(smoothing + counts.sum(axis=1)))
    )


def _outcome_weights(draws: zoo.Draws) -> Iterator[np.ndarray]:
    """For each household, (draw, audience, genre): the probit's chances, or the counts seen plus those borrowed."""
    data = draws.data
    sites = draws.sites
    if draws.options["rival"] == "probit":
        of_draws = jax.jit(jax.vmap(probit_log_probs, (0, 0, None)))
        for propensity, present in zip(sites["propensity"].swapaxes(0, 1), data.present, strict=True):
            yield np.exp(of_draws(propensity, sites["loading"], present))[..., None] * feasible_outcomes(present, 1)
        return
    fitted = data.history or data
    known = find_labels(data.households, fitted.households)
    counts = outcome_counts(fitted)[known] * (known >= 0)[:, None, None]
    log_odds = np.pad(sites["appeal_mean"], ((0, 0), (1, 0), (0, 0)))
    for seen, feasible in zip(counts, feasible_outcomes(data.present, len(data.genres)), strict=True):
        shares = softmax(np.where(feasible, log_odds, -np.inf), axis=(1, 2))
        yield sites["smoothing"][:, None, None] * shares + seen * feasible


def log_likelihoods(draws: zoo.Draws, audience_only: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each household, the values (draw, cell) and the cell of each of its occasions."""
    data = draws.data
    for household, weights in enumerate(_outcome_weights(draws)):
        rows = slice(*data.starts[household : household + 2])
        if draws.options["rival"] == "frequencies":
            weights = weights / weights.sum(axis=(1, 2), keepdims=True)
        weights = weights.sum(axis=2, keepdims=True) if audience_only else weights
        audience = data.audience[rows]
        genre = data.genre[rows].clip(0, weights.shape[2] - 1)
        firsts, cells = distinct_rows(audience, genre)
        yield np.log(weights[:, audience[firsts], genre[firsts]]), cells


def watched(draws: zoo.Draws, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A simulated audience and genre, each (draw, occasion)."""
    outcomes = []
    for size, weights in zip(np.diff(draws.data.starts), _outcome_weights(draws), strict=True):
        if draws.options["rival"] == "frequencies":
            weights = rng.standard_gamma(weights)
        cumulative = weights.reshape(len(weights), -1).cumsum(axis=1)
        drawn = [np.searchsorted(sums, sums[-1] * rng.random(size), side="right") for sums in cumulative]
        outcomes.append(np.divmod(drawn, weights.shape[-1]))
    audience, genre = np.concatenate(outcomes, axis=-1)
    return audience, np.where(audience > 0, genre, -1)
