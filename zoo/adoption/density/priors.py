"""The priors that depend on the data or on other sites. likelihood.py says how an apparent effect differs."""

import numpy as np
from jax import Array
from scipy.special import beta

from zoo.errors import InputError
from zoo.formulas import Design
from zoo.priors.sets import Priors
from zoo.priors.sites import Scaling
from zoo.priors.specs import in_words, limits_of

_NARROWER = 10.0  # the effect's prior about its share of the apparent effect, against its prior about zero


def sample_effects(prior: Priors, design: Design) -> dict[str, Array]:
    """The effect lies near an unknown share of the apparent one. A prior in the user's units takes that one's place."""
    terms = {"effect_term": design.terms}
    scaling = Scaling.of_design(design.matrix)
    apparent = prior.sample("apparent_effect", terms, scaling=scaling)
    share = prior.sample("influence_share")
    at_the_means = apparent.at[0].set(apparent @ design.matrix.mean(axis=0))
    near_the_share = Scaling(_NARROWER * scaling.spread, scaling.mean, shift=-share * at_the_means)
    return {"apparent_effect": apparent, "effect": prior.sample("effect", terms, scaling=near_the_share)}


def is_cause_normal(specification: str, normal_cause: bool | None) -> bool:
    """Whether the options take the whole apparent effect for influence."""
    if normal_cause not in (None, True, False):
        raise InputError(f"normal_cause={normal_cause!r} cannot be used. Give True or False.")
    if specification == "paper" and normal_cause is False:
        raise InputError(
            'The paper assumes a normal shared cause. Leave out normal_cause=False or specification="paper".'
        )
    return specification == "paper" or bool(normal_cause)


def sample_correlation(prior: Priors, most_members: int) -> Array:
    """In larger households a symmetric Beta prior, as every set has, gives way to one like its positive half.

    That is the Beta(1, b) with the half's mean. It is highest at zero, as the half is.
    """
    spec = prior.specs["correlation"]
    if most_members > 2 and np.any(limits_of(spec)[0] < 0):
        shape = spec.get("concentration1")
        if spec.get("distribution") != "Beta" or shape != spec["concentration0"] or spec["low"] != -spec.get("high", 1):
            raise InputError(
                f"The prior of 'correlation', {in_words(spec)}, allows a value below 0, which households of three or "
                "more cannot have. Choose a prior from 0 to 1, or fit the households of one and two by themselves."
            )
        positive = {"concentration1": 1.0, "concentration0": round(float(shape * beta(0.5, shape)) - 1, 3), "low": 0.0}
        prior.specs["correlation"] = spec | positive
    return prior.sample("correlation", within=(-1, 1))
