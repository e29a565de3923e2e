"""Simulated purchases in place of the observed, and what is compared between the two."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from zoo.numerics.logs import empirical_logit
from zoo.partners.checking.own_covariates import OWN_COVARIATE, has_own_covariate, response_to_partners
from zoo.partners.data.checked import Data
from zoo.partners.data.links import MOST_MEMBERS
from zoo.partners.density.parameters import has_shock

_RESPONSE = "response to partners' own covariates"
_CROWDS = "variance of the number of buyers in a large group"


def with_outcomes(data: Data, draw: xr.Dataset) -> Data:
    purchased = draw["purchased"].values.astype(bool)
    settings = data.record.settings | {"least_together": 0}  # these groups were not chosen for these purchases
    replica = replace(data, purchased=purchased, record=replace(data.record, settings=settings))
    replica.cache[OWN_COVARIATE] = has_own_covariate(data)
    return replica


def statistics(data: Data, options: dict[str, Any]) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    bought = data.purchased
    member = data.row_member
    company = data.company * bought
    follows = bought & np.r_[np.diff(data.group) == 0, False][data.row_occasion]  # a purchase with a next occasion
    next_rows = np.flatnonzero(follows) + data.sizes[data.member_group[member[follows]]]
    overall = {
        "share of occasions with a purchase": bought.mean(),
        "share of purchases with a partner": np.sum(company > 0) / bought.sum(),
        "chance of buying again next time": bought[next_rows].sum() / follows.sum(),
    }
    if data.partners.max() > 1:
        overall["share of purchases with two partners or more"] = np.sum(company > 1) / bought.sum()
    if data.price is not None:
        price = data.prices
        overall["average price paid"] = price @ bought / bought.sum()
    if has_own_covariate(data):
        overall[_RESPONSE] = response_to_partners(data)
    if len(large := np.flatnonzero(data.sizes > MOST_MEMBERS)):
        overall[_CROWDS] = np.mean([data.buyers[data.group == group].var() for group in large])
    occasions, purchases, together = (np.bincount(member, counted) for counted in (None, bought, company > 0))
    has_partner = data.partners > 0
    by_member = {"log odds of buying": empirical_logit(purchases, occasions)}
    return overall, by_member | {
        "log odds that a purchase is with a partner": empirical_logit(together, purchases)[has_partner]
    }


def remedies(options: dict[str, Any]) -> dict[str, str]:
    approximation = "A large group's likelihood is approximate, and errs where many are all partners of each other."
    if has_shock(options):
        return {_CROWDS: f"{approximation} Raise neighbourhood=, or keep only the closest links."}
    shock = "A shock that the group shares may be passing for influence. Fit again with shared_shock=True."
    response = "Members do not respond to their partners' own covariates as the partner effect implies."
    return {_RESPONSE: f"{response} {shock}", _CROWDS: f"{shock} {approximation}"}
