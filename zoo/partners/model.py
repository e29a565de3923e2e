"""The NumPyro model. likelihood.py has its equations."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

import zoo
from zoo.hierarchical.families import FamilyChoice
from zoo.partners.data.checked import Data
from zoo.partners.data.demographics import membership_covariates
from zoo.partners.density import ridge
from zoo.partners.density.controls import ERROR, with_controls
from zoo.partners.density.demand import average_demand, sampled_demand
from zoo.partners.density.mapping import group_log_likelihoods
from zoo.partners.density.parameters import (
    RELATIVE_EFFECT,
    RELATIVE_SHOCK,
    SENSITIVITY,
    Variant,
    at_average_covariates,
    beyond_the_average,
)
from zoo.partners.density.population import correlations
from zoo.partners.density.selection import log_chance_of_finding
from zoo.partners.density.weights import fitting_weights
from zoo.partners.likelihood import utility
from zoo.partners.spec import SPEC
from zoo.priors.sets import PriorChoice


def model(
    data: Data,
    priors: PriorChoice = None,
    *,
    specification: str = "extended",
    varying: str | Sequence[str] = ("taste", "log_partner_effect"),
    negative_price: bool = False,
    homophily: bool = True,
    interaction: str = "equilibrium",
    shared_shock: bool | None = None,
    habit: bool | None = None,
    occasion_shock: bool | None = None,
    correlated: bool = False,
    neighbourhood: int | None = None,
    population: FamilyChoice = "normal",
    extension: zoo.Extension | None = None,
) -> None:
    """Members who value buying more when their partners buy, and play the largest equilibrium.

    Parameters
    ----------
    data
        What `partners.read` returned.
    priors
        A set's name, a TOML file, or a dict from site name to distribution, laid over the default priors.
    specification
        "extended" allows for shared causes, through `shared_shock`, `habit` and `occasion_shock`, and lets the effect
        be zero: `partner_effect_median` is max(0, exp(`partner_effect_latent`) - 1). "paper" is the paper's model, in
        which partners always have an effect, and whatever else makes them buy together adds to it.
    varying
        The parameters that differ by member, or "all" or "none". In the extended model, where the partner effect
        differs, so does the response to the shared shock. With "none" the site `usual_utility` is the value of
        buying alone at the average covariates.
    negative_price
        Whether the price's coefficient is held negative, as minus the exponential of `log_price_sensitivity`.
    homophily
        Whether tastes correlate within a group. They do not if any group has more than 12 members.
    interaction
        "equilibrium", or "none" to drop the partners' effect, or "covariate" to take their purchases as given, which
        overstates it.
    shared_shock
        Whether a shock of SD `shock_scale` moves all of a group's members on each occasion. In the extended model it
        may be skewed. In the paper's it is normal, and the effect's prior is then on `partner_effect_median`. Like the
        next two options, by default it follows the specification.
    habit
        Whether utility depends on who bought on the group's last occasion: the member (`habit`), and the share of their
        partners (`lasting_shock`).
    occasion_shock
        Whether utility depends on how unusually busy the other groups are on the same occasion, as on a holiday. The
        slopes' intervals then allow for such shocks too. With instruments, the markets' shocks take its place.
    correlated
        Whether all the parameters that vary correlate, within a member and between a group's members (equation 6).
    neighbourhood
        The likelihood of a group with more members than this is approximated, from sets of this many. By default it is
        exact up to six members, and larger groups use sets of four.
    population
        "normal", or "student_t" for some groups with extreme tastes, or a `zoo.Mixture` of segments. A group's members
        share its segment, unless any group has more than 12 members.
    extension
        A `zoo.Extension`, whose function takes the place of `partners.utility`.
    """
    options = {name: value for name, value in locals().items() if name not in ("data", "priors")}
    added = zoo.Extension.of(extension, utility)
    variant = Variant.of(data, **options)
    SPEC.declare(data, **options)
    data = with_controls(data, variant.controls)
    likelihood = partial(group_log_likelihoods, data, variant)
    groups = len(data.groups)

    priors = _priors(priors, variant, added)
    blocks = added.after(_blocks(data, variant))
    demographics = membership_covariates(data, variant.by_member)
    tastes = zoo.population(blocks, priors, correlated=correlated, family=population, demographics=demographics)
    further = sampled_demand(data, priors)
    if "partner_effect_latent" in tastes.sites:
        median = jnp.maximum(0.0, jnp.expm1(tastes.sites["partner_effect_latent"]))
        further["partner_effect_median"] = numpyro.deterministic("partner_effect_median", median)
    sites = tastes.sites | further
    common = tastes.common | further
    tastes = tastes._replace(sites=sites)  # a taste's offset includes the average demand
    if not variant.varying:
        numpyro.factor("groups", zoo.over_households(likelihood, groups, {}, common))
        # Besides being of use, a deterministic site makes NumPyro rerun the model for taste_mean's moving shift.
        usual = sites["taste_mean"] + at_average_covariates(data, variant, variant.names, sites)
        numpyro.deterministic("usual_utility", usual)
    elif variant.by_member:
        weights = fitting_weights(data, variant).repeat(data.sizes)
        with zoo.households(data.members, tastes, dim="member", weights=weights) as own:
            in_one_seat = {name: jnp.moveaxis(values, 0, -1)[None] for name, values in own.items()}
        numpyro.factor("households", zoo.over_households(likelihood, groups, {}, in_one_seat | common))
    else:
        with zoo.households(data.homes, tastes, dim="group") as own:
            numpyro.factor("households", zoo.over_households(likelihood, groups, own, common))
    if data.record.settings["least_together"] and data.fitted is None:
        numpyro.factor("found", -log_chance_of_finding(data, variant, sites))
    if "shared_correlation" in sites:
        for name, matrix in correlations(variant, sites).items():
            zoo.label(name, dict.fromkeys(["between", "and"], _parameter_names(data, variant)))
            numpyro.deterministic(name, matrix)


def _priors(choice: PriorChoice, variant: Variant, added: zoo.Extension) -> zoo.Priors:
    """In the extended model a further partner adds no more than the last, unless the user gives the decay a prior.

    Otherwise an effect near zero could grow without limit over many partners, and the sampler sticks at that cliff.
    """
    priors = zoo.Priors("partners", choice, added.priors)
    is_ours = not isinstance(choice, zoo.Priors) and "log_decay_mean" not in priors.given
    if variant.is_extended and is_ours:
        priors.specs["log_decay_mean"] = priors.specs["log_decay_mean"] | {"high": 0.0}
    return priors


def _parameter_names(data: Data, variant: Variant) -> list[str]:
    slopes = [f"utility[{term}]" for at, term in enumerate(data.terms) if at != variant.logged]
    return [label for name in variant.varying for label in (slopes if name == "utility" else [name])]


def _taste_offset(data: Data, variant: Variant, sites: dict[str, Array]) -> Array:
    added = at_average_covariates(data, variant, variant.offset, sites)
    if variant.controls:
        added += jnp.hstack([sites[name] for name in variant.controls]) @ data.average_covariates[len(data.terms) :]
    return added + average_demand(data, sites) if "demand_shock" in sites else added


def _blocks(data: Data, variant: Variant) -> dict[str, zoo.Block]:
    """A member's parameters, of which the data and the options may leave some out."""
    spread = data.covariates.std(axis=0)
    added = partial(at_average_covariates, data, variant)
    plain = [at for at in range(len(data.terms)) if at != variant.logged]
    own: dict[str, dict[str, Any]] = {
        "log_decay": {},  # what each further partner adds, as a share of what the one before did
        "log_partner_effect": {},  # what the first partner adds
        RELATIVE_EFFECT: {},
        RELATIVE_SHOCK: {},
        "utility": {"dims": {"utility_term": [data.terms[at] for at in plain]}, "scaling": zoo.Scaling(spread[plain])},
        "taste": {"scaling": lambda sites: zoo.Scaling(np.ones(()), shift=added(variant.names, sites))},
    }
    if variant.logged is not None:
        own[SENSITIVITY] = {"scaling": zoo.Scaling(np.ones(()), shift=np.log(spread[variant.logged]))}
    if "taste" in variant.varying:  # a member's data fixes their taste at the average price, not at zero
        own["taste"] |= {
            "offset": partial(_taste_offset, data, variant),
            "own_offset": partial(beyond_the_average, data, variant) if SENSITIVITY in variant.varying else None,
        }
    if variant.shared_shock:
        own["log_partner_effect"]["median"] = "partner_effect_median"
        along_the_ridge: dict[str, dict[str, Any]] = {
            "log_partner_effect": {"unit": ridge.effect_unit, "offset": ridge.effect_offset},
            RELATIVE_EFFECT: {"unit": ridge.effect_unit, "offset": ridge.relative_effect_offset},
            "utility": {"unit": ridge.attenuation},
            "taste": {
                "unit": ridge.attenuation,
                "offset": lambda sites: _taste_offset(data, variant, sites) + ridge.added_by_partners(data, sites),
            },
        }
        own |= {name: own[name] | along_the_ridge.get(name, {}) for name in variant.varying}
    for name in variant.names:
        if name not in variant.varying:
            own[name]["varies"] = False
        elif not variant.by_member:
            seats = np.arange(data.sizes.max())
            own[name] |= {"members": range(len(seats)), "present": seats < data.sizes[:, None]}
            own[name] |= {"member_labels": data.members, "homophily": variant.homophily_site(name)}
    shared = {name: zoo.Block(varies=False) for name in variant.shared_sites}
    if variant.shared_shock:
        shared["shock_scale"] = zoo.Block(varies=False, within=(0, np.inf))
    if ERROR in shared:
        shared[ERROR] = zoo.Block({"term": data.terms}, varies=False)
    if "partner_effect_median" in shared:
        shared["partner_effect_latent"] = shared.pop("partner_effect_median")
    return shared | {variant.site(name): zoo.Block(**own[name]) for name in variant.names}
