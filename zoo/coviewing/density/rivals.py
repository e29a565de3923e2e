"""The two rivals that do not share the model's likelihood."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.scipy.special import gammaln

import zoo
from zoo.coviewing.data.reading import Data
from zoo.coviewing.density import audiences
from zoo.coviewing.density.batched import probit_log_probs
from zoo.coviewing.density.states import READINGS, outcome_counts
from zoo.errors import InputError, choose_from
from zoo.hierarchical.families import FamilyChoice, family_of
from zoo.priors.sets import Priors

RIVALS = ("frequencies", "logit", "probit")


def check_options(data: Data, last: str, rival: str | None, population: FamilyChoice) -> None:
    if not isinstance(data, Data):
        raise InputError(f"The model takes what coviewing.read returns, not a {type(data).__name__}. Read it first.")
    if last not in READINGS:
        raise InputError(f"last={last!r} cannot be used. {choose_from(last, READINGS)}")
    if rival is not None and rival not in RIVALS:
        raise InputError(f"There is no rival {rival!r}. {choose_from(rival, RIVALS)}")
    if rival in ("frequencies", "probit") and family_of(population) != "normal":
        raise InputError(f'The rival {rival!r} takes no population=. Leave it out, or use rival="logit".')
    if rival in ("frequencies", "probit") and (data.available is not None or data.two_sets is not None):
        raise InputError(
            f"The rival {rival!r} takes no account of available= or second_genre=. "
            'Use rival="logit", or read the data without them.'
        )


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
    each = (gammaln(imagined + counts) - gammaln(imagined)).sum(axis=1)
    numpyro.factor("households", data.weights * (each + gammaln(smoothing) - gammaln(smoothing + counts.sum(axis=1))))
