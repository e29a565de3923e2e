"""The NumPyro model. likelihood.py has its equations."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

import zoo
from zoo.hierarchical.geometry import Geometry
from zoo.partners.batched import cell_log_probs
from zoo.partners.data import Data
from zoo.partners.layout import layout_of
from zoo.partners.parameters import SENSITIVITY, Tastes, Variant, at_average_covariates, beyond_the_average
from zoo.partners.spec import SPEC
from zoo.priors.sets import PriorChoice


def model(
    data: Data,
    priors: PriorChoice = None,
    geometry: Geometry | None = None,
    *,
    varying: str | Sequence[str] = ("taste", "log_partner_effect"),
    negative_price: bool = False,
    homophily: bool = True,
    interaction: str = "equilibrium",
) -> None:
    """Members who value buying more when their partners buy, and play the largest equilibrium.

    Parameters
    ----------
    data
        What `partners.read` returned.
    priors
        A set's name, a TOML file, or a dict from site name to distribution, laid over the default priors.
    geometry
        The reparameterisation of the households. `zoo.fit` and `zoo.reparameterise` supply it by themselves.
    varying
        The parameters that differ by member, or "all" or "none". With "none" the site `usual_utility` is the value of
        buying alone at the average covariates.
    negative_price
        Whether the price's coefficient is held negative, as minus the exponential of `log_price_sensitivity`.
    homophily
        Whether tastes correlate within a group.
    interaction
        "equilibrium", or "none" to drop the partners' effect, or "covariate" to take their purchases as given, which
        overstates it.
    """
    variant = Variant.of(data, varying, negative_price, homophily, interaction)
    SPEC.declare(data, varying=varying, negative_price=negative_price, homophily=homophily, interaction=interaction)

    def log_likelihood(sites: dict[str, Array], run: slice) -> Array:
        values = {name: sites[variant.site(name)] for name in variant.names}
        if "utility" in variant.varying:
            values["utility"] = values["utility"].swapaxes(0, 1)  # terms first
        found = cell_log_probs(Tastes.of(values, variant, data.seats[run].T.shape), layout_of(data, interaction, run))
        return jnp.stack([jnp.vdot(cells.counts, each) for cells, each in found]).sum()

    population = zoo.population(_blocks(data, variant), zoo.Priors("partners", priors))
    if variant.varying:
        with zoo.households(data.groups, population, dim="group", geometry=geometry) as own:
            numpyro.factor("households", zoo.over_households(log_likelihood, len(data.groups), own, population.common))
    else:
        sites = population.common
        numpyro.factor("groups", zoo.over_households(log_likelihood, len(data.groups), {}, sites))
        # Besides being of use, a deterministic site makes NumPyro rerun the model for taste_mean's moving shift.
        usual = sites["taste_mean"] + at_average_covariates(data, variant, variant.names, sites)
        numpyro.deterministic("usual_utility", usual)


def _blocks(data: Data, variant: Variant) -> dict[str, zoo.Block]:
    """A member's parameters, of which the data and the options may leave some out."""
    spread, added = data.covariates[data.present].std(axis=0), partial(at_average_covariates, data, variant)
    plain = [at for at in range(len(spread)) if at != variant.logged]
    own: dict[str, dict[str, Any]] = {
        "log_decay": {},  # what each further partner adds, as a share of what the one before did
        "log_partner_effect": {},  # what the first partner adds
        "utility": {"dims": {"utility_term": [data.terms[at] for at in plain]}, "scaling": zoo.Scaling(spread[plain])},
        "taste": {"scaling": lambda sites: zoo.Scaling(np.ones(()), shift=added(variant.names, sites))},
    }
    if variant.logged is not None:
        own[SENSITIVITY] = {"scaling": zoo.Scaling(np.ones(()), shift=np.log(spread[variant.logged]))}
    if "taste" in variant.varying:  # a member's data fixes their taste at the average price, not at zero
        own["taste"] |= {
            "homophily": "homophily" if variant.homophily else None,
            "offset": partial(added, variant.offset),
            "own_offset": partial(beyond_the_average, data, variant) if SENSITIVITY in variant.varying else None,
        }
    by_member = {"members": range(data.seats.shape[1]), "present": data.taken, "member_labels": data.members}
    return {
        variant.site(name): zoo.Block(**own[name] | (by_member if name in variant.varying else {"varies": False}))
        for name in variant.names
    }
