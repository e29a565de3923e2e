"""The best prices under each policy, and what they gain."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from zoo.errors import FitWarning, InputError, check_number, choose_from, listing
from zoo.partners.analysis.market import markets, need_a_price
from zoo.partners.analysis.policies import Chooser, Offer, Terms, breaks_the_game, profit
from zoo.partners.checking.cautions import assumptions, with_cautions
from zoo.partners.checking.fitted import Members
from zoo.partners.data.checked import Data
from zoo.partners.data.links import MOST_MEMBERS
from zoo.results.contents import about, check_model
from zoo.results.posterior import posterior_of
from zoo.tables import find_labels

POLICIES = ("uniform", "by_group", "within_group", "taking_turns", "two_for_one", "ignoring_groups")
_TIED = 1e-8  # a share of profit, within which two policies differ only by rounding


def _positions(labels: Any, known: np.ndarray, argument: str) -> np.ndarray:
    labels = np.array(list(labels), dtype=object)
    places = find_labels(labels, known)
    if (places < 0).any():
        raise InputError(f"{argument}= names {str(labels[places < 0][0])!r}, which is not in the fit. Remove it.")
    return places


def _terms(
    data: Data, cost: float, limits: Sequence[float] | None, pinned: Mapping | None, start: float | None
) -> Terms:
    observed = data.prices
    least_paid = max(observed.min(), 0.0) if limits is None else 0.0
    limits = (observed.min(), observed.max()) if limits is None else limits
    if np.shape(limits) != (2,) or check_number("the lower limit", limits[0]) >= check_number("the upper", limits[1]):
        raise InputError(f"limits={limits!r} cannot be used. Give the lowest and the highest price, such as (0, 200).")
    if data.is_log_price:  # under which nothing can be free
        least_paid = check_number("the lower limit of a price that utility takes as its logarithm", limits[0], above=0)
    if start is not None and not limits[0] <= check_number("start", start) <= limits[1]:
        raise InputError(f"start={start!r} cannot be used. Give a price from {limits[0]:g} to {limits[1]:g}.")
    held = np.full(len(data.members), np.nan)
    least = 0.0 if data.is_log_price else -np.inf
    given = dict({} if pinned is None else pinned)
    held[_positions(given, data.members, "pinned")] = [
        check_number("a pinned price", price, least) for price in given.values()
    ]
    first = min(max(observed.mean(), limits[0]), limits[1]) if start is None else start
    return Terms(check_number("cost", cost), limits[0], limits[1], held, first, least_paid)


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
    """Find the prices that maximise posterior expected profit under each policy, and what they gain over one price.

    Prices are chosen on draws from each chain's first half, and judged on draws from its second. Profit has a peak for
    each choice of who pays little, so the search starts from several points of a grid. For groups of three or more it
    cannot promise the highest peak. The answers assume what those of `price_response` do. With weights, each group's
    profit counts by its weight, of which the mean is 1.

    The policies are those of the paper's section 5.3. Under all but the first, prices are the same on every occasion.

    - `"current"` keeps the observed prices.
    - `"uniform"`, `"by_group"` and `"within_group"` set one price for all, for each group, and for each member.
    - `"taking_turns"` lets one member at a time buy free, in the groups where that beats `"by_group"`.
    - `"two_for_one"` sets one list price for all, and charges half of it to whoever buys with a partner. In a draw in
      which the lower price deters someone by more than a partner attracts them, there may be no largest equilibrium.
      Its profit is then NaN, with a `FitWarning`. The model's option `negative_price=True` prevents that.
    - `"ignoring_groups"` sets each member's best price according to `alone`, and is judged by `fit`.

    Unless you give `limits`, nobody pays a price outside the observed range, where demand rests only on the logit's
    shape. The lowest observed price then takes the place of a free round, and of a half price that is below it.

    Parameters
    ----------
    fit
        A fit of `partners.model` that has a price.
    policies
        The names of the policies to find, other than `"current"`. That and `"uniform"` are always in the result. By
        default all are found, but `"ignoring_groups"` only if `alone` is given.
    cost
        The cost of one sale, in the price's units.
    limits
        The lowest and the highest price to search. By default they are the lowest and the highest observed.
    pinned
        A mapping from members' labels to prices that they pay under every policy but `"current"`. A pinned price is
        never halved, and a group with a pinned member does not take turns.
    groups
        The labels of the groups to price. Only they count toward profit. By default all groups do. None may have more
        than six members.
    alone
        A fit of the same members with `interaction="none"`, which `"ignoring_groups"` needs.
    start
        A price within `limits` from which to search, in addition to the grid. By default it is the mean observed price.
    year
        The number of occasions over which profit is added up. The default suits daily occasions.
    draws
        About how many posterior draws choose the prices, over all chains. As many others judge them. `None` uses all.

    Returns
    -------
    xr.Dataset
        Prices and profits are in the price's units, and each member's `group` is a coordinate. The attributes hold the
        `limits` used, the `observed` range of prices, and what the answer `assumes`.

        - `profit` (chain, draw, policy): the total in `year` occasions like each group's observed ones.
        - `gain` (chain, draw, policy): the percentage by which that exceeds the profit of `"uniform"`.
        - `chance_of_gain` (policy): the probability that the gain is above zero.
        - `chance_over_current` (policy): the probability of more profit than under `"current"`.
        - `price` (policy, member): under `"current"` it is the member's mean observed price, under `"two_for_one"` the
          list price, and under `"taking_turns"` what they pay when it is not their turn.
        - `takes_turns` (policy, member): whether the member's group takes turns.
        - `at_limit` (policy, member): whether a chosen price is at one of the limits.
        - `extrapolated` (policy, member): whether the member ever pays a price outside the observed range.

    Examples
    --------
    >>> found = partners.best_prices(fit, cost=5, pinned={1: 60})
    >>> gains = found["gain"].quantile([0.05, 0.5, 0.95], ["chain", "draw"])
    >>> prices = found[["price", "at_limit", "extrapolated"]].sel(policy="within_group").to_dataframe()
    """
    choosing, judging = _halves(fit, draws)
    need_a_price(choosing)
    data = choosing.data
    names = _wanted(policies, alone)
    terms = _terms(data, cost, limits, pinned, start)
    year = check_number("year", year, 0)
    chosen = np.arange(len(data.groups)) if groups is None else np.unique(_positions(groups, data.groups, "groups"))
    if not len(chosen):
        raise InputError("groups= is empty. List at least one, or leave it out.")
    if len(large := chosen[data.sizes[chosen] > MOST_MEMBERS]):
        raise InputError(
            f"Prices are searched for groups of up to {MOST_MEMBERS}, and {listing(data.groups[large], 5)} have more. "
            "List the others in groups=. In a large group, price_response shows whose discount would spread most."
        )
    chooser = Chooser(list(markets(choosing, chosen, False)), terms)
    price = np.zeros((len(names) + 1, len(data.members)))
    turns, halved = np.zeros((2, *price.shape), bool)
    for at, name in enumerate(names, start=1):
        if name == "ignoring_groups":
            price[at] = _ignoring_groups(alone, data, chosen, terms, draws)  # type: ignore[arg-type]
            continue
        for market, offer in zip(chooser.markets, getattr(chooser, name)(), strict=True):
            price[at, market.members] = offer.price
            turns[at, market.members] = offer.turns is not None and offer.turns
            halved[at, market.members] = offer.together is not None and offer.together != offer.price

    earned = np.zeros((len(names) + 1, judging.count, len(data.groups)))
    for market in markets(judging, chosen, True):
        earned[0][:, market.groups] = market.observed_profit(cost).sum(axis=0)
        price[0, market.members] = market.average(market.price)[:, 0]
    for market in markets(judging, chosen, False):
        for at in range(1, len(price)):
            own = price[at, market.members]
            half = halved[at, market.members]
            together = np.where(half, terms.halved(own), own) if half.any() else None
            offer = Offer(own, turns[at, market.members[0]], together, terms.least_paid)
            earned[at][:, market.groups] = np.where(breaks_the_game(market, offer), np.nan, profit(market, offer, cost))
    if np.isnan(earned).any():
        problem = "In some draws a member likes high prices so much that two for one has no largest equilibrium."
        warnings.warn(f"{problem} Its profit there is NaN. Fit with negative_price=True.", FitWarning, stacklevel=2)

    total = year * (earned * data.group_weights).sum(axis=2).T
    observed = data.prices
    gain = 100 * (total - total[:, 1:2]) / np.abs(total[:, 1:2])
    result = judging.labelled({"profit": (["policy"], total), "gain": (["policy"], gain)}, policy=["current", *names])
    for name, rival in {"chance_of_gain": total[:, 1:2], "chance_over_current": total[:, :1]}.items():
        is_better = np.where(np.isnan(total), np.nan, total - rival > _TIED * np.abs(rival))
        result[name] = "policy", is_better.mean(axis=0)
    moved = np.isnan(terms.pinned) & (np.arange(len(price)) > 0)[:, None]
    lowest = np.where(turns, terms.least_paid, np.where(halved, terms.halved(price), price))
    at_limit = moved & (np.abs(price[..., None] - [terms.low, terms.high]) <= 1e-6 * (terms.high - terms.low)).any(-1)
    extrapolated = (lowest < observed.min()) | (price > observed.max())
    by_member = {"price": price, "takes_turns": turns, "at_limit": at_limit, "extrapolated": extrapolated}
    result = result.assign({name: (["policy", "member"], values) for name, values in by_member.items()})
    result = result.assign_coords(data.member_labels()).isel(member=np.isin(data.member_group, chosen))
    ranges = {"limits": [terms.low, terms.high], "observed": [observed.min(), observed.max()]}
    result = Members(fit).answer(result)  # the verdict is on the whole fit, and not on the half that judged
    return with_cautions(result.assign_attrs(assumes=assumptions(data), **ranges), fit)
