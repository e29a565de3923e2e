"""The best prices under each policy, and what they gain."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from zoo.errors import FitWarning, InputError, check_number, choose_from
from zoo.partners.analysis.market import ASSUMES, markets, need_a_price
from zoo.partners.analysis.policies import Chooser, Offer, Terms, breaks_the_game, profit
from zoo.partners.data import Data
from zoo.partners.members import Members
from zoo.results.contents import about, check_model
from zoo.results.draws import posterior_of
from zoo.tables import find_labels

POLICIES = ("uniform", "by_group", "within_group", "taking_turns", "two_for_one", "ignoring_groups")
_REACH = 5  # the default upper limit, over the highest price observed


def _positions(labels: Any, known: np.ndarray, argument: str) -> np.ndarray:
    labels = np.array(list(labels), dtype=object)
    places = find_labels(labels, known)
    if (places < 0).any():
        raise InputError(f"{argument}= names {str(labels[places < 0][0])!r}, which is not in the fit. Remove it.")
    return places


def _terms(
    data: Data, cost: float, limits: Sequence[float] | None, pinned: Mapping | None, start: float | None
) -> Terms:
    observed = data.covariates[data.present][:, data.price]
    limits = (0.0, _REACH * observed.max()) if limits is None else limits
    if np.shape(limits) != (2,) or check_number("the lower limit", limits[0]) >= check_number("the upper", limits[1]):
        raise InputError(f"limits={limits!r} cannot be used. Give the lowest and the highest price, such as (0, 200).")
    if start is not None and not limits[0] <= check_number("start", start) <= limits[1]:
        raise InputError(f"start={start!r} cannot be used. Give a price from {limits[0]:g} to {limits[1]:g}.")
    held, given = np.full(len(data.members), np.nan), dict({} if pinned is None else pinned)
    held[_positions(given, data.members, "pinned")] = [check_number("a pinned price", each) for each in given.values()]
    first = min(max(observed.mean(), limits[0]), limits[1]) if start is None else start
    return Terms(check_number("cost", cost), limits[0], limits[1], held, first)


def _wanted(policies: Sequence[str] | None, alone: xr.DataTree | None) -> list[str]:
    if policies is None:
        return [name for name in POLICIES if name != "ignoring_groups" or alone is not None]
    asked = [policies] if isinstance(policies, str) else policies
    if unknown := [name for name in asked if name not in POLICIES]:
        raise InputError(f"There is no policy {unknown[0]!r}. {choose_from(unknown[0], POLICIES)}")
    if "ignoring_groups" in asked and alone is None:
        raise InputError('"ignoring_groups" needs alone=, a fit of the same data with interaction="none".')
    return [name for name in POLICIES if name in asked or name == "uniform"]


def _ignoring_groups(alone: xr.DataTree, data: Data, groups: np.ndarray, terms: Terms, draws: int | None) -> np.ndarray:
    naive = Members(alone, draws=draws)
    if about(alone)["options"]["interaction"] != "none" or not np.array_equal(naive.data.members, data.members):
        raise InputError('alone= must be a fit of the same members with interaction="none". Fit one.')
    need_a_price(naive)
    return Chooser(list(markets(naive, groups, False)), terms).one_by_one()


def _halves(fit: xr.DataTree, draws: int | None) -> list[Members]:
    """Each chain's earlier draws, to choose with, and its later ones, to judge with."""
    check_model(fit, "partners")
    if (length := posterior_of(fit).sizes["draw"]) < 2:
        raise InputError("Prices are chosen on some draws and judged on others. Fit again with more draws.")
    halves = slice(length // 2), slice(length // 2, None)
    return [Members(fit.isel(draw=half, missing_dims="ignore"), draws=draws) for half in halves]


def best_prices(
    fit: xr.DataTree,
    policies: Sequence[str] | None = None,
    *,
    cost: float = 0.0,
    limits: Sequence[float] | None = None,
    pinned: Mapping[Any, float] | None = None,
    groups: Sequence | None = None,
    alone: xr.DataTree | None = None,
    start: float | None = None,
    year: float = 365,
    draws: int | None = 100,
) -> xr.Dataset:
    """The prices that maximise posterior expected profit under each policy, and its `gain` over the uniform one.

    The policies are "uniform", "by_group", "within_group", "taking_turns" at a free round, "two_for_one", and
    "ignoring_groups", which targets members by the fit `alone`, one with interaction="none". "current" is the observed
    prices. `limits` are by default 0 and five times the highest of those. `pinned` maps members to prices that stay
    put, and `groups` lists those to price. A grid of starts is always searched, and `start` adds a price to it.

    About `draws` choose the prices, and as many others judge them. `profit` is for `year` occasions like the observed
    ones, and `gain` is in percent. `at_limit` and `extrapolated` flag prices that the data do not vouch for.
    """
    choosing, judging = _halves(fit, draws)
    need_a_price(choosing)
    data, names = choosing.data, _wanted(policies, alone)
    terms, year = _terms(data, cost, limits, pinned, start), check_number("year", year, 0)
    chosen = np.arange(len(data.groups)) if groups is None else np.unique(_positions(groups, data.groups, "groups"))
    if not len(chosen):
        raise InputError("groups= is empty. List at least one, or leave it out.")
    chooser = Chooser(list(markets(choosing, chosen, False)), terms)
    price = np.zeros((len(names) + 1, len(data.members)))
    turns, halved = np.zeros((2, *price.shape), bool)
    for at, name in enumerate(names, start=1):
        if name == "ignoring_groups":
            price[at] = _ignoring_groups(alone, data, chosen, terms, draws)  # type: ignore[arg-type]
            continue
        for market, offer in zip(chooser.markets, getattr(chooser, name)(), strict=True):
            price[at, market.members], turns[at, market.members] = offer.price, offer.turns is not None and offer.turns
            halved[at, market.members] = offer.together is not None and offer.together != offer.price

    earned = np.zeros((len(names) + 1, judging.draws, len(data.groups)))
    for market in markets(judging, chosen, True):
        earned[0][:, market.groups] = market.observed_profit(cost).sum(axis=0)
        price[0, market.members] = market.average(market.price)[:, 0]
    for market in markets(judging, chosen, False):
        for at in range(1, len(price)):
            own, half = price[at, market.members], halved[at, market.members]
            offer = Offer(own, turns[at, market.members[0]], own / (1 + half) if half.any() else None)
            earned[at][:, market.groups] = np.where(breaks_the_game(market, offer), np.nan, profit(market, offer, cost))
    if np.isnan(earned).any():
        problem = "In some draws a member likes high prices so much that two for one has no largest equilibrium."
        warnings.warn(f"{problem} Its profit there is NaN. Fit with negative_price=True.", FitWarning, stacklevel=2)

    total, observed = year * earned.sum(axis=2).T, data.covariates[data.present][:, data.price]
    gain = 100 * (total - total[:, 1:2]) / np.abs(total[:, 1:2])
    result = judging.result({"profit": (["policy"], total), "gain": (["policy"], gain)}, policy=["current", *names])
    moved = np.isnan(terms.pinned) & (np.arange(len(price)) > 0)[:, None]
    lowest = np.where(turns, 0, price / (1 + halved))
    at_limit = moved & (np.abs(price[..., None] - [terms.low, terms.high]) <= 1e-6 * (terms.high - terms.low)).any(-1)
    extrapolated = (lowest < observed.min()) | (price > observed.max())
    by_member = {"price": price, "takes_turns": turns, "at_limit": at_limit, "extrapolated": extrapolated}
    result = result.assign({name: (["policy", "member"], each) for name, each in by_member.items()})
    result = result.assign_coords(data.member_labels()).isel(member=np.isin(np.nonzero(data.taken)[0], chosen))
    return result.assign_attrs(
        assumes=ASSUMES, limits=[terms.low, terms.high], observed=[observed.min(), observed.max()]
    )
