"""What tells influence from a shared shock: a member's response to the covariates that are their partners' alone."""

import numpy as np

from zoo.partners.data.checked import Data

OWN_COVARIATE = "has an own covariate"  # in the data's cache


def _within_member(data: Data, values: np.ndarray) -> np.ndarray:
    """Of (row, column), the rows of those who have a partner, less each member's mean."""
    rows = data.partners[data.row_member] > 0
    member = data.row_member[rows]
    values = values[rows].astype(float)
    occasions = np.bincount(member)[member]
    return values - np.transpose([np.bincount(member, column)[member] / occasions for column in values.T])


def _average_over_partners(data: Data, values: np.ndarray) -> np.ndarray:
    return data.over_partners(values) / np.maximum(data.partners, 1)[data.row_member]


def _has_own_covariate(data: Data) -> bool:
    if not (data.terms and data.partners.any()):
        return False
    gaps = [covariate - _average_over_partners(data, covariate) for covariate in np.moveaxis(data.covariates, -1, 0)]
    spread = data.covariates.std(axis=0)
    return bool(np.any(_within_member(data, np.stack(gaps, axis=-1)).std(axis=0) > 1e-6 * spread))


def has_own_covariate(data: Data) -> bool:
    """Whether any covariate changes over time for a member in a way that it does not for their partners."""
    if OWN_COVARIATE not in data.cache:
        data.cache[OWN_COVARIATE] = _has_own_covariate(data)
    return data.cache[OWN_COVARIATE]


def response_to_partners(data: Data) -> float:
    """How far a member's chance of buying rises when covariates raise their partners' by one, but not their own.

    Both steps are linear regressions within members. A shared shock adds nothing to this, and influence does.
    """
    own = _within_member(data, data.covariates)
    bought = _within_member(data, data.purchased[..., None])[:, 0]
    partners = _average_over_partners(data, data.covariates @ np.linalg.lstsq(own, bought)[0])
    return float(np.linalg.lstsq(np.c_[_within_member(data, partners[..., None]), own], bought)[0][0])
