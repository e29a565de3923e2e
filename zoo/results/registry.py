"""From a model's name or function to the hooks that its package offers the shared verbs.

A package's `hooks` module has these, under fixed names:

    restore(record)                     the Data that a fit was made from
    orders(fit, tables)                 for each stored column of labels, the order that the fit gave them
    read_like(source, record, outcomes) new rows, coded as the fitted ones were; source may be a tuple of tables
    prepare(data, options)              the Data, with whatever the options add to it
    arrays(data)                        the observed and the constant data, labelled
    outcomes(fit)                       arrays that must be equal in fits that are compared
    log_likelihood(fit, data)           an iterator of `Pointwise` chunks
    replicate(fit, data, seed)          outcomes for each draw; any further keywords are options of zoo.predict
    remarks(fit)                        sentences to print beside the estimates
    contest(fits, method, data)         refuses an unfair comparison, or gives keywords for log_likelihood
    with_outcomes(data, draw)           the Data's arrays with one draw of `replicate` as their outcomes
    statistics(data, options)           for predictive checks: numbers by name, and arrays by name over households
    as_modelled(fit, data, seed)        optional: `replicate`, where that adds something that the likelihood lacks
    invariant(population)               optional: the sites in a form that two fits agree on
    UNIT, HOUSEHOLD                     optional: the dimension of own sites, and `read`'s keyword for a household
    COMPARED_BY                         optional: the default method of zoo.compare
    hold_out(data, share)               only for a model with memory: the part to fit, and the part to score
    admissible(sites, data, options)    optional: start from the best mode that passes this test
    STARTS_FROM_BEST_MODE               optional: the same, where any mode will do
    tidy(posterior)                     optional: the draws as they are to be reported
    TRAJECTORY                          optional: a mean length for trajectories, where NUTS would stop too soon
    tuning(data)                        optional: sampler settings that this data needs

Its `summary` module says what matters in a fit, for zoo.sensitivity and zoo.report:

    MEANINGS                            each site in words
    NEVER_NEGATIVE                      optional: the sites, besides scales, whose sign says nothing
    CONCLUSIONS                         functions of a fit, by what they answer
    FIGURES                             functions from a fit to its main plots
"""

import importlib
from collections.abc import Callable
from types import ModuleType

from zoo.errors import InputError, choose_from

PACKAGES: dict[str, str] = {}  # filled by zoo/__init__.py


def package(name: str) -> ModuleType:
    if name not in PACKAGES:
        raise InputError(f"There is no model {name!r}. {choose_from(name, PACKAGES)}")
    return importlib.import_module(PACKAGES[name])


def hooks(name: str) -> ModuleType:
    return importlib.import_module(f"{package(name).__name__}.hooks")


def summary(name: str) -> ModuleType:
    return importlib.import_module(f"{package(name).__name__}.summary")


def name_of(model: Callable) -> str | None:
    """The zoo's name for this function, or None if it is the user's own."""
    home = getattr(model, "__module__", "")
    return next((name for name, at in PACKAGES.items() if home == f"{at}.model" and model is package(name).model), None)
