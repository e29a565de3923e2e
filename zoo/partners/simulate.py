"""Groups of golfers deciding together, day by day. It shares no mathematics with the likelihood."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse.csgraph import connected_components

from zoo.errors import InputError, check_number, check_whole, choose_from
from zoo.partners.behaviour import play

# Each parameter's mean and SD, from Tables 1 and 5 of Hartmann (2010).
_DESIGNS: dict[str, dict[str, tuple[float, float]]] = {
    "I": {
        "taste": (-3.64, 0.9),
        "log_partner_effect": (0.65, 0.78),
        "log_decay": (-0.4, 0),
        "price": (-0.01, 0),
        "weekend": (0.41, 0),
        "advertised": (0.02, 0),
    },
    "II": {
        "taste": (-3.78, 1.04),
        "log_partner_effect": (0.73, 0.57),
        "log_decay": (-0.65, 0.38),
        "log_price_sensitivity": (-4.62, 0.46),
        "weekend": (0.18, 1.64),
        "advertised": (0, 0.18),
    },
    "III": {
        "taste": (-3.63, 1.01),
        "log_partner_effect": (0.72, 0.61),
        "log_decay": (-0.56, 0.37),
        "log_price_sensitivity": (-4.49, 0.62),
        "weekend": (0.25, 1.66),
        "advertised": (-0.02, 0.21),
        "rain": (-0.63, 0.21),
    },
    "table 1": {"taste": (-3, 2), "log_partner_effect": (0.5, 0.2), "log_decay": (-1, 0.1), "weekend": (0.25, 0.1)},
}
_TERMS = ("price", "weekend", "advertised", "rain", "coupon")
_HOMOPHILY = {"I": 0.45, "II": 0.43, "III": 0.57, "table 1": 0.67}
_OPENS, _OPEN_FOR, _AT_THE_TILL = 6 * 3600, 12 * 3600, 90  # seconds


class Simulation(NamedTuple):
    """Simulated purchases, as a complete table and as a till log, and the parameters that produced them.

    Attributes
    ----------
    table
        One row per member and day, with the columns `group`, `member`, `occasion` and `purchased`, and the calendar's
        covariates.
    links
        One row for each two partners, with the columns `member` and `partner`.
    transactions
        The till log, with one row per purchase and the columns `member` and `time`. Partners who both buy reach the
        till within 90 seconds of each other.
    calendar
        One row per `day`, with its `price`, `weekend` (0 or 1), `advertised` (0 or 1) and `rain` (in inches).
    truth
        The parameters under the model's site names. Each has `NAME_mean`, and one that varies also has `NAME_scale` and
        `NAME` along `member`. If tastes vary, `homophily` is their correlation within a group. With
        `weekly_demand`, `demand_shock` has that of each week along `market`.
    """

    table: pd.DataFrame
    links: pd.DataFrame
    transactions: pd.DataFrame
    calendar: pd.DataFrame
    truth: xr.Dataset


def _calendar(rng: np.random.Generator, days: int) -> pd.DataFrame:
    """Table 4's: an advertised cut in a third of the weeks, prices from 35 to 75, and a little rain."""
    dates = pd.date_range("2000-01-04", periods=days)
    weeks = np.arange(days) // 7
    cut = (rng.choice([5, 10, 15, 20, 25], days) * (rng.random(days) < 0.34))[weeks]
    weekend = (dates.day_of_week >= 5).astype(int)
    rain = np.round(rng.exponential(0.4, days) * (rng.random(days) < 0.1), 1)
    columns = {"price": 60 + 15 * weekend - cut, "weekend": weekend, "advertised": (cut > 0).astype(int), "rain": rain}
    return pd.DataFrame({"day": dates} | columns)


def _with_demand(
    rng: np.random.Generator, calendar: pd.DataFrame, scale: float, markup: float
) -> tuple[pd.DataFrame, np.ndarray]:
    """The calendar with prices that follow each week's cost and demand, and each day's shock to demand."""
    week = np.arange(len(calendar)) // 7
    cost, demand, error = rng.normal([20, 0, 0], [6, scale, 3], (week[-1] + 1, 3))[week].T
    price = calendar["price"] + cost - 20 + markup * demand + error
    return calendar.assign(price=price.round(2), week=week + 1, cost=cost.round(2)), demand


def _graph(rng: np.random.Generator, size: int, linked: float) -> np.ndarray:
    """Connected: each member is linked to an earlier one, and any other two with the chance `linked`."""
    links = np.triu(rng.random((size, size)) < linked, 1)
    links[rng.integers(np.arange(1, size)), np.arange(1, size)] = True
    return links | links.T


def _seconds_of_day(rng: np.random.Generator, bought: np.ndarray, links: np.ndarray) -> np.ndarray:
    """(member, day). Buyers who are linked, directly or through other buyers, reach the till together."""
    arrival = rng.integers(_OPEN_FOR, size=bought.shape)
    for day in np.flatnonzero(bought.sum(axis=0) > 1):
        party = connected_components(links & bought[:, day] & bought[:, day, None])[1]
        arrival[:, day] = arrival[party, day]
    return _OPENS + arrival + rng.integers(_AT_THE_TILL, size=bought.shape)


def _truth(design: dict, own: dict[str, np.ndarray], homophily: float, coords: dict) -> xr.Dataset:
    terms = [name for name in design if name in _TERMS]
    truth = xr.Dataset(coords=coords | {"utility_term": terms})
    for site, names in ({name: [name] for name in design if name not in terms} | {"utility": terms}).items():
        dims, pick = (["utility_term"], slice(None)) if site == "utility" else ([], 0)
        mean, scale = np.array([design[name] for name in names], dtype=float).T
        truth[f"{site}_mean"] = dims, mean[pick]
        if scale.any():
            truth[f"{site}_scale"] = dims, scale[pick]
            truth[site] = ["member", *dims], np.stack([own[name] for name in names], axis=1)[:, pick]
    return truth.assign(homophily=homophily) if "taste" in truth else truth


def simulate(
    seed: int = 0,
    *,
    groups: Mapping[int, int] | None = None,
    days: int = 350,
    design: str = "I",
    heterogeneous: bool = True,
    linked: float = 0.7,
    shock_scale: float = 0.0,
    influence: bool = True,
    parameters: Mapping[str, tuple[float, float]] | None = None,
    weekly_demand: float = 0.0,
    markup: float = 0.0,
) -> Simulation:
    """Simulate groups of golfers who decide together, day by day, whether to play.

    The defaults are the sample size and estimates of the paper's application.

    Parameters
    ----------
    seed
        The seed of the random numbers.
    groups
        The number of groups of each size. The default is `{2: 152, 3: 34, 4: 7}`.
    days
        The average number of days on which a group is seen. Each group has a run of 0.25 to 1.75 times as many, within
        a calendar of twice as many.
    design
        Which parameters are true: the estimates of specification `"I"`, `"II"` or `"III"` in the paper's Table 5, or
        `"table 1"`, whose only covariate is the weekend. In I, only the taste and the partner effect vary by member. In
        II all parameters do, and the price's slope is negative for everyone. III adds rain to II.
    heterogeneous
        Whether members differ as the design says. If not, everyone has the population's means.
    linked
        The probability that two members are partners, beyond the links that are needed to connect their group.
    shock_scale
        The SD of a normal shock that all of a group's members share on each day.
    influence
        Whether partners move each other. If not, the truth has no partner effect and no decay.
    parameters
        The mean and SD of any of the design's parameters, in place of its own, such as `{"taste": (-2, 1)}`. The name
        `"coupon"` adds a covariate of that name, which is 1 on three in ten of each member's own days.
    weekly_demand
        The SD of a normal shock to everyone's utility in each week. If it is above zero, the table and the calendar
        gain the columns `week` and `cost`. The cost has mean 20 and SD 6, is unrelated to demand, and is passed on to
        the price in full, so it is an instrument. The price also has a weekly error of SD 3.
    markup
        What the seller adds to a week's prices for each unit of that shock.

    Returns
    -------
    Simulation
        The simulated `table`, `links`, `transactions` and `calendar` and their `truth`, as a named tuple.
    """
    groups = {2: 152, 3: 34, 4: 7} if groups is None else groups
    for size, count in groups.items():
        check_whole("a group's size", size, 1)
        check_whole("a number of groups", count, 0)
    check_whole("the number of groups", sum(groups.values()), 1)
    check_whole("days", days, 1)
    if design not in _DESIGNS:
        raise InputError(f"There is no design {design!r}. {choose_from(design, _DESIGNS)}")
    if check_number("shock_scale", shock_scale) < 0:
        raise InputError(f"shock_scale={shock_scale!r} cannot be used. Give a number from 0 up.")
    if check_number("weekly_demand", weekly_demand) < 0 or (check_number("markup", markup) and not weekly_demand):
        raise InputError(
            f"weekly_demand={weekly_demand!r} cannot be used. Give a number from 0 up, and above 0 with a markup."
        )
    known = [*_DESIGNS[design], "coupon"]
    if unknown := [name for name in parameters or {} if name not in known]:
        raise InputError(f"The design has no parameter {unknown[0]!r}. {choose_from(unknown[0], known)}")
    chosen = _DESIGNS[design] | dict(parameters or {})
    rng = np.random.default_rng(seed)
    sizes = np.repeat(list(groups), list(groups.values()))
    moments = {name: (mean, scale * heterogeneous) for name, (mean, scale) in chosen.items()}
    calendar = _calendar(rng, 2 * days)
    home = np.repeat(range(len(sizes)), sizes)
    shared = _HOMOPHILY[design]
    demand = np.zeros(len(calendar))
    if weekly_demand:
        calendar, demand = _with_demand(np.random.default_rng([seed, 2]), calendar, weekly_demand, markup)
    noise = {name: rng.normal(size=len(home)) for name in moments}
    noise["taste"] = np.sqrt(shared) * rng.normal(size=len(sizes))[home] + np.sqrt(1 - shared) * noise["taste"]
    own = {name: mean + scale * noise[name] for name, (mean, scale) in moments.items()}
    slopes = own | ({"price": -np.exp(own["log_price_sensitivity"])} if "log_price_sensitivity" in own else {})
    terms = [name for name in calendar if name in slopes]

    rows = []
    pairs = []
    stamps = []
    extra = np.random.default_rng([seed, 1])
    for group, members in enumerate(np.split(np.arange(len(home)), np.cumsum(sizes)[:-1])):
        span = int(np.ceil(days * rng.uniform(0.25, 1.75)))
        seen = rng.integers(2 * days - span + 1) + np.arange(span)
        links = _graph(rng, len(members), linked)
        utility = own["taste"][members, None] + rng.logistic(size=(len(members), span)) + demand[seen]
        utility += sum(np.outer(slopes[name][members], calendar[name].to_numpy()[seen]) for name in terms)
        effect, decay = (np.exp(own[name][members, None]) for name in ("log_partner_effect", "log_decay"))
        coupon = extra.random(utility.shape) < 0.3
        utility += shock_scale * extra.normal(size=span) + (
            own["coupon"][members, None] * coupon if "coupon" in own else 0
        )
        bought = play(utility, effect * influence, decay, links)
        rows.append(np.stack(np.broadcast_arrays(group, members[:, None], seen, bought, coupon)).T.reshape(-1, 5))
        pairs.append(members[np.argwhere(np.triu(links))] + 1)
        stamps.append(_seconds_of_day(rng, bought, links).T[bought.T])

    group, member, day, purchased, coupon = np.concatenate(rows).T
    table = pd.DataFrame({"group": group + 1, "member": member + 1, "occasion": calendar["day"].to_numpy()[day]})
    table = table.assign(purchased=purchased, **{name: calendar[name].to_numpy()[day] for name in calendar.columns[1:]})
    table = table.assign(coupon=coupon) if "coupon" in own else table
    sold = table[purchased == 1]
    times = sold["occasion"] + pd.to_timedelta(np.concatenate(stamps), unit="s")
    log = pd.DataFrame({"member": sold["member"], "time": times}).sort_values("time", ignore_index=True)
    table.attrs["origin"] = f"simulated purchases (seed {seed})"
    log.attrs["origin"] = f"simulated till log (seed {seed})"
    moments = {
        name: moment for name, moment in moments.items() if influence or name not in ("log_partner_effect", "log_decay")
    }
    truth = _truth(moments, own, shared, {"member": np.arange(1, len(home) + 1), "group": ("member", home + 1)})
    truth = truth.assign(shock_scale=shock_scale) if shock_scale else truth
    if weekly_demand:
        truth["demand_shock"] = xr.DataArray(demand[::7], {"market": calendar["week"].to_numpy()[::7]})
    return Simulation(table, pd.DataFrame(np.concatenate(pairs), columns=["member", "partner"]), log, calendar, truth)
