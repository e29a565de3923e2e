"""Covariates that the model makes from the purchases themselves, so that a shared cause does not pass for influence.

- `habit`: whether the member bought on the group's last occasion.
- `lasting_shock`: the share of their partners who did. If a shock lasts, a partner's last purchase predicts mine. With
  the habit alone it could do so only through the partner effect, which would then be overstated.
- `occasion_shock`: how far the other groups' purchases on this occasion exceed what their covariates explain, in log
  odds. A parameter for each occasion would make every row distinct, and a fit about ten times as slow.
- `occasion_error`: the part of those shocks that happened to go with the covariates, which the last term misses. The
  data cannot tell it from their slopes, so it widens those, and the evidence on a list price is counted in occasions.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit, logit

from zoo.numerics.long_run import cosines_for
from zoo.partners.data.checked import Data
from zoo.tables import find_labels

HISTORY = ("habit", "lasting_shock")
OCCASION = "occasion_shock"
ERROR = "occasion_error"  # the last control, with a column and a slope for each term
_GRID = 0.5  # in log odds, so that alike occasions are computed once. The group's shock takes up the rounding.


def with_controls(data: Data, names: tuple[str, ...]) -> Data:
    """The data with these controls after its own covariates."""
    if not names or data.controls:
        return data
    if names not in data.cache:
        columns: dict[str, np.ndarray] = {}
        if "habit" in names:
            columns |= history(data, last_purchases(data))
        if OCCASION in names:
            columns[OCCASION] = occasion_shocks(data)[data.row_occasion]
        if ERROR in names:
            columns[ERROR] = occasion_errors(data)
        covariates = np.column_stack([data.covariates, *(columns[name] for name in names)])
        data.cache[names] = replace(data, covariates=covariates, controls=names)
    return data.cache[names]


def history(data: Data, last: np.ndarray) -> dict[str, np.ndarray]:
    """Both controls for each row, from who bought last time."""
    partners = np.maximum(data.partners, 1)[data.row_member]
    return {"habit": last, "lasting_shock": data.over_partners(last) / partners}


def fitted_history(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """For each row: whether its last occasion is the one above, and else what the fit saw the member do.

    New rows go on from a known member's latest fitted occasion. Before anyone's first occasion there is no purchase.
    """
    is_later = np.r_[False, np.diff(data.group) == 0]
    follows = is_later[data.row_occasion]
    bought = np.zeros(follows.shape, dtype=bool)
    fitted = data.fitted
    if fitted is None or (fitted.times.dtype == object) != (data.times.dtype == object):  # dates beside numbers
        return follows, bought
    order = np.unique(np.r_[fitted.times, data.times], return_inverse=True)[1]
    fitted_time, time = np.split(order, [len(fitted.times)])
    seen = pd.DataFrame({"member": fitted.row_member, "seen": fitted_time[fitted.row_occasion]})
    seen["bought"] = fitted.purchased
    known = find_labels(data.members, fitted.members)[data.row_member]
    rows = pd.DataFrame({"member": known, "time": time[data.row_occasion]}).reset_index(names="row")
    rows["row_above"] = np.where(is_later, np.roll(time, 1), -1)[data.row_occasion]
    latest = pd.merge_asof(
        rows.sort_values("time"),
        seen.sort_values("seen"),
        left_on="time",
        right_on="seen",
        by="member",
        allow_exact_matches=False,
    ).query("seen > row_above")
    follows[latest["row"]] = False
    bought[latest["row"]] = latest["bought"].to_numpy(bool)
    return follows, bought


def last_purchases(data: Data) -> np.ndarray:
    follows, bought = fitted_history(data)
    before = np.arange(len(follows)) - data.sizes[data.group][data.row_occasion]
    return np.where(follows, data.purchased[before], bought)


def _usual_chances(data: Data) -> np.ndarray:
    """Each row's, from a logit on the covariates and an intercept for each member, with a weak normal penalty."""
    if "usual chances" in data.cache:  # the occasions' shocks and their errors both need them
        return data.cache["usual chances"]
    member = data.row_member
    bought = data.purchased
    covariates = data.covariates[:, : len(data.terms)]
    covariates = (covariates - covariates.mean(axis=0)) / np.sqrt(covariates.var(axis=0) * len(bought) + 1)
    intercept_unit = 1 / np.sqrt(np.bincount(member))
    start = logit((np.bincount(member, bought) + 0.5) / (np.bincount(member) + 1))

    def log_odds(point: np.ndarray) -> np.ndarray:
        intercepts, slopes = np.split(point, [len(start)])
        return (start + intercept_unit * intercepts)[member] + covariates @ slopes

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value = log_odds(point)
        errors = expit(value) - bought
        gradient = np.r_[intercept_unit * np.bincount(member, errors), errors @ covariates]
        return np.sum(np.logaddexp(0, value) - bought * value) + point @ point / 2000, gradient + point / 1000

    best = optimize.minimize(loss, np.zeros(len(start) + covariates.shape[1]), jac=True, method="L-BFGS-B")
    data.cache["usual chances"] = expit(log_odds(best.x))
    return data.cache["usual chances"]


def occasion_shocks(data: Data) -> np.ndarray:
    """For each occasion, an empirical Bayes estimate from the other fitted groups at that time, or 0 if there are none.

    It is zero throughout if groups do not move together.
    """
    fitted = data.fitted or data
    chances = _usual_chances(fitted)
    occasion = fitted.row_occasion
    by_row = {
        "rows": np.ones(len(chances)),
        "expected": chances,
        "excess": fitted.purchased - chances,
        "information": chances * (1 - chances),
    }
    index = pd.MultiIndex.from_arrays([fitted.group, fitted.times], names=["group", "time"])
    by_group = pd.DataFrame({name: np.bincount(occasion, values) for name, values in by_row.items()}, index)
    by_time = by_group.groupby("time").sum()
    # Only products of two different groups count, so what one group shares adds nothing to the shock's variance.
    products = (by_time**2).sum() - (by_group**2).sum()
    if products["excess"] <= 0 or len(by_time) == len(by_group):
        return np.zeros(len(data.group))
    variance = products["excess"] / products["information"]

    wanted = pd.MultiIndex.from_arrays([find_labels(data.groups, fitted.groups)[data.group], data.times])
    totals = by_time.reindex(data.times, fill_value=0).reset_index(drop=True)
    others = totals - by_group.reindex(wanted, fill_value=0).reset_index(drop=True)
    others = others[others["rows"] > 0]
    reliability = 1 - 1 / (1 + variance * others["information"])
    shrunk = (others["expected"] + reliability * others["excess"]) / others["rows"]
    shocks = logit(shrunk) - logit(others["expected"] / others["rows"])
    return _GRID * np.round(shocks.reindex(totals.index, fill_value=0).to_numpy() / _GRID) + 0.0


def _root_of_slope_errors(data: Data) -> np.ndarray:
    """A square root of the covariance that the occasions' shocks add to a logit's slopes, (term, term).

    It is the sandwich of the products of different groups' scores. Those are taken at low frequencies alone, by
    cosines, since a shock may last for many occasions (Lazarus, Lewis, Stock and Watson 2018).
    """
    chances = _usual_chances(data)
    information = chances * (1 - chances)
    member = data.row_member
    covariates = data.covariates[:, : len(data.terms)]
    own_means = [
        np.bincount(member, information * covariate) / np.bincount(member, information) for covariate in covariates.T
    ]
    covariates = covariates - np.column_stack(own_means)[member]
    scores = covariates * (data.purchased - chances)[:, None]

    occasion = data.row_occasion
    times, time = np.unique(data.times, return_inverse=True)
    phases = np.pi * (time[occasion] + 0.5) / len(times)
    count = cosines_for(len(times))
    products = np.zeros((len(data.terms), len(data.terms)))
    for frequency in range(1, count + 1):
        wave = np.sqrt(2) * np.cos(frequency * phases)
        by_group = np.column_stack([np.bincount(data.group[occasion], wave * score) for score in scores.T])
        products += np.outer(by_group.sum(axis=0), by_group.sum(axis=0)) - by_group.T @ by_group

    # In units of each covariate's spread, so that dropping what is negative by chance does not depend on its unit.
    spread = np.sqrt(information @ covariates**2)
    spread = np.where(spread > 1e-9, spread, np.inf)  # a member's own trait is no occasion's
    units = np.outer(spread, spread)
    bread = np.linalg.pinv((covariates.T * information) @ covariates / units, rcond=1e-6, hermitian=True)
    variances, axes = np.linalg.eigh(bread @ (products / count / units) @ bread)
    return (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T / spread[:, None]


def occasion_errors(data: Data) -> np.ndarray:
    """(row, term). Their slopes are standard normal. A row that the fit has not seen has none."""
    fitted = data.fitted or data
    covariates = fitted.covariates[:, : len(fitted.terms)]
    by_row = (covariates - covariates.mean(axis=0)) @ _root_of_slope_errors(fitted)

    def rows_of(panel: Data) -> pd.MultiIndex:
        member = find_labels(panel.members, fitted.members)[panel.row_member]
        return pd.MultiIndex.from_arrays([member, panel.times[panel.row_occasion]])

    return pd.DataFrame(by_row, rows_of(fitted)).reindex(rows_of(data), fill_value=0.0).to_numpy()
