"""The hierarchical logit (Rossi, Allenby and McCulloch 2005, chapter 5)."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpyro

import zoo
from zoo.hierarchical.families import FamilyChoice
from zoo.logit.data.checked import Data, check_data
from zoo.logit.likelihood import log_likelihood, utility
from zoo.logit.spec import SPEC
from zoo.logit.tastes import Tastes
from zoo.priors.sets import PriorChoice


def model(
    data: Data,
    priors: PriorChoice = None,
    *,
    varying: Sequence[str] | str = "all",
    signs: Mapping[str, str] | None = None,
    correlated: bool = True,
    population: FamilyChoice = "normal",
    extension: zoo.Extension | None = None,
) -> None:
    """The NumPyro model: each household has its own coefficients, and takes the alternative that is worth most to it.

    The site `utility` holds the coefficients, along `household` and `utility_term`. `typical_utility` holds those at
    the population's centre: the mean of a free coefficient, and in a normal population the median of one with a sign.

    Parameters
    ----------
    data
        What `logit.read` returned.
    priors
        "default", "wide" or "tight", a TOML file, or a dict from site name to distribution.
    varying
        The terms whose coefficients differ between households, each by its own name or its column's, or "all". The
        rest are fixed, so "none" gives the plain logit.
    signs
        "negative", "positive" or "any" for some terms, named likewise. By default the price is "negative" and the rest
        are "any". The size of a coefficient with a sign is log-normal.
    correlated
        Whether a household's coefficients are correlated.
    population
        "normal", "student_t", or a `zoo.Mixture` or its number of segments.
    extension
        A `zoo.Extension`, whose function takes the place of `logit.utility`.
    """
    check_data(data)
    SPEC.declare(data, varying=varying, signs=signs, correlated=correlated, population=population, extension=extension)
    extension = zoo.Extension.of(extension, utility)
    prior = zoo.Priors("logit", priors, {**zoo.PriceEquations.default_priors, **extension.priors})
    tastes = Tastes(data, varying, signs)
    blocks = extension.after(tastes.blocks)
    has_plate = any(block.varies for block in blocks.values())
    drawn = zoo.population(
        blocks, prior, correlated=correlated and has_plate, family=population, demographics=data.homes.demographics
    )
    terms = {"utility_term": data.terms}
    zoo.label("typical_utility", terms)
    numpyro.deterministic("typical_utility", tastes.typical(drawn.sites))
    common = drawn.common
    if data.markets is not None:
        common["demand_shock"] = data.markets.sample_shocks(prior, information=data.information)

    plate: AbstractContextManager[dict] = zoo.households(data.homes, drawn) if has_plate else nullcontext({})
    with plate as own:
        coefficients = tastes.coefficients(common | own)
        is_own = coefficients.ndim == 2
        zoo.label("utility", {"household": data.homes.labels} | terms if is_own else terms)
        (own if is_own else common)["utility"] = numpyro.deterministic("utility", coefficients)
        of_household = partial(log_likelihood, utility=extension.utility)
        numpyro.factor("households", data.homes.log_likelihood(of_household, data.rows, own, common))
