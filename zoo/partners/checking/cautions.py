"""How to read a fit: what it assumes, and what its data could not settle."""

import warnings

import numpy as np
import xarray as xr

from zoo.errors import FitWarning
from zoo.instruments.control_function import ASSUMED
from zoo.partners.checking.own_covariates import has_own_covariate
from zoo.partners.data.checked import Data
from zoo.partners.data.links import MOST_MEMBERS
from zoo.results.contents import about, data_of
from zoo.workflow.quantities import interval, reaches_zero
from zoo.workflow.shocks import estimated_shock, shock_remarks


def assumptions(data: Data) -> str:
    """Those of an analysis that moves a price."""
    others = "minds what a partner pays, and the groups stay as they are."
    if data.instrumented is None:
        return f"Prices are unrelated to demand shocks, nobody {others}"
    return f"{ASSUMED} Nobody {others}"


def _about_instruments(fit: xr.DataTree) -> list[str]:
    if not about(fit)["data"]["settings"].get("instruments"):
        return []
    return [*data_of(fit).instrumented.equations.remarks(), ASSUMED]


def _has_effect(fit: xr.DataTree) -> bool:
    return any(site in fit["posterior"] for site in ("log_partner_effect_mean", "partner_effect_latent"))


def _about_no_effect(fit: xr.DataTree) -> list[str]:
    if "partner_effect_latent" not in fit["posterior"]:
        return []
    effect = fit["posterior"].to_dataset()["partner_effect_median"]
    if not reaches_zero(effect):
        return []
    return [
        f"There is no clear evidence that partners move each other. Their effect is zero with probability "
        f"{np.mean(effect.values == 0):.2f}, and its 90% interval runs from 0 to {interval(effect)[2]:.2f}."
    ]


def _about_the_shock(fit: xr.DataTree) -> list[str]:
    if estimated_shock(fit) is None or not _has_effect(fit):
        return []
    if has_own_covariate(data_of(fit)):
        return shock_remarks(fit)
    return [
        "No covariate is one member's own, so only the model's form separates influence from the shared shock. An "
        "offer made to one member and not to their partners would. zoo.shock_sensitivity(fit) shows the conclusions at "
        "each size of the shock."
    ]


def with_cautions(result: xr.Dataset, fit: xr.DataTree) -> xr.Dataset:
    """Say if the answer rests on a split between influence and shock that the data did not make.

    The extended model's intervals carry that doubt, so only the paper's model warns of it.
    """
    if about(fit)["options"]["specification"] == "extended":
        return result.assign_attrs(remarks=" ".join([*_about_no_effect(fit), *_about_the_shock(fit)]))
    for sentence in (said := _about_the_shock(fit)):
        warnings.warn(sentence, FitWarning, stacklevel=3)
    return result.assign_attrs(warnings=" ".join(said)) if said else result


def remarks(fit: xr.DataTree) -> list[str]:
    posterior = fit["posterior"]
    facts = about(fit)
    if not _has_effect(fit):
        return _about_instruments(fit)
    options = facts["options"]
    settings = facts["data"]["settings"]
    exact_to = options["neighbourhood"] or MOST_MEMBERS
    # In the extended model each member's own taste is enough, even where a group is too large for homophily.
    likeness = "taste" if "partner_effect_latent" in posterior else "homophily"
    said = {
        "A shock that a group shares, such as rain, reads as a partner effect unless it is among the covariates or "
        "shared_shock=True.": "shock_scale" not in posterior,
        "Nobody has two partners, and pairs say nothing of the decay, so the fit has none.": "log_decay_mean"
        not in posterior,
        "Taking partners' purchases as given overstates their effect.": options["interaction"] == "covariate",
        "Without tastes that differ and correlate within a group, alike partners read as an effect.": likeness
        not in posterior,
        f"The likelihood of groups with more than {exact_to} members is APPROXIMATE. zoo.check plays their game "
        "exactly, and so tests it.": fit["constant_data"]["group_size"].max() > exact_to,
        "The population's estimates allow for pairs that were not found. The members who were found move each other "
        "more than that population does, and the analyses are of them.": settings["least_together"],
    }
    return [
        *_about_no_effect(fit),
        *(sentence for sentence, applies in said.items() if applies),
        *_about_the_shock(fit),
        *_about_instruments(fit),
    ]
