"""What matters in a fit, for zoo.sensitivity and zoo.report."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from zoo import Headline, about
from zoo.instruments import control_function
from zoo.partners.analysis import plots
from zoo.partners.analysis.pricing import best_prices
from zoo.partners.analysis.value import customer_value
from zoo.partners.density.parameters import NAMES, RELATIVE_EFFECT, RELATIVE_SHOCK
from zoo.partners.density.weights import median_member
from zoo.workflow.quantities import reaches_zero, typical

MEANINGS: dict[str, str] = {
    "taste": "a member's liking for buying alone, in log odds",
    "log_partner_effect": "the log of what a first partner's buying adds to a member's liking",
    "log_decay": "the log of what each further partner adds, over what the one before did",
    "log_price_sensitivity": "the log of what one unit of price takes from a liking",
    "utility": "what each covariate adds to a liking",
    "usual_utility": "the liking for buying alone at the average covariates",
    "homophily": "how alike the likings of a group's members are, from 0 to 1",
    "shock_scale": "the SD of a shock that moves all of a group's members on an occasion",
    "partner_effect_median": "what a first partner's buying adds to the median member's liking",
    "partner_effect_latent": "the log of one plus that effect, or below zero if partners have no effect",
    RELATIVE_EFFECT: "the log of a member's partner effect over the median member's",
    RELATIVE_SHOCK: "the logit of a group's response to the shared shock, as a share of twice the median group's",
    "shock_skew": "how lopsided the shared shock is: below zero if its large values keep people away",
    "habit": "what having bought on the last occasion adds to a liking",
    "lasting_shock": "what the partners' having bought on the last occasion adds, as a sign of a shock that lasts",
    "occasion_shock": "how far a liking follows the other groups' unusual purchases on the same occasion",
    "occasion_error": "in standard errors, how far what all groups share happened to go with each covariate",
    "member_correlation": "how two parameters of one member go together",
    "partner_correlation": "how a parameter of one member goes with a parameter of another in the group",
    "shared_correlation": "how the parts of the parameters that a group shares go together",
    "correlation": "how the parts of the parameters that are a member's own go together",
} | {
    f"{name}_homophily": f"how alike a group's members are in {name}, from 0 to 1"
    for name in (*NAMES, RELATIVE_EFFECT, RELATIVE_SHOCK)
    if name != "taste"
}
MEANINGS |= control_function.MEANINGS
NEVER_NEGATIVE: set[str] = {"partner_effect_median", *(name for name in MEANINGS if name.endswith("homophily"))}


def effects(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    """What a first partner's buying adds to the median member's log odds."""
    posterior = fit["posterior"].to_dataset()
    if "log_partner_effect_mean" in posterior:
        posterior = posterior.assign(partner_effect_median=np.exp(posterior["log_partner_effect_mean"]))
    return {"partner effect": posterior["partner_effect_median"]} if "partner_effect_median" in posterior else {}


def _through_partners(fit: xr.DataTree) -> xr.DataArray:
    return 100 * median_member(customer_value(fit, draws=400)["share"])


def marginal_effects(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    return {"percent of the median member's value that comes through partners": _through_partners(fit)}


def headline(fit: xr.DataTree) -> Headline:
    share = _through_partners(fit)
    answer = f"About {typical(share)}% of what a typical member is worth comes from purchases that their partners make."
    if reaches_zero(share):
        answer = f"The data does not show that any does. At a best guess it is {typical(share)}% for a typical member."
    question = (
        f"How much of a customer's value comes through the others in their {about(fit)['data']['settings']['group']}?"
    )
    return Headline(question, answer, {"a typical member": share}, "percent of their value")


def _pricing(fit: xr.DataTree, instrumented: bool) -> dict[str, Any]:
    """Nothing unless the fit is of this kind, so that the answer stands under the assumption that it made."""
    if ("demand_shock" in fit["posterior"]) != instrumented:
        return {}
    answer = best_prices(fit, ["by_group"], draws=200)
    price = answer["price"].sel(policy="uniform").mean()
    gain = answer["gain"].sel(policy="by_group")
    return {"the best single price": price, "percent gained by a price for each group": gain}


CONCLUSIONS: dict[str, Callable[[xr.DataTree], Any]] = {
    "percent of the median member's value that comes through partners": _through_partners,
    "at no cost, if prices are unrelated to demand": partial(_pricing, instrumented=False),
    "at no cost, if the instruments are unrelated to demand": partial(_pricing, instrumented=True),
}
FIGURES: list[Callable] = [plots.plot_population, plots.plot_customer_value, plots.plot_price_response]
