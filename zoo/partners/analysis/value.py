"""What each customer is worth, and how they and their partners answer a price. Results keep `chain` and `draw`."""

import numpy as np
import xarray as xr

from zoo.errors import InputError, check_number
from zoo.partners.analysis.market import ASSUMES, markets, need_a_price
from zoo.partners.members import Members


def customer_value(fit: xr.DataTree, *, cost: float = 0.0, year: float = 365, draws: int | None = 200) -> xr.Dataset:
    """Each member's profit in `year` occasions like their observed ones (section 5.2).

    `own` is from their purchases, and `through_partners` is what the rest of the group would stop bringing in if they
    left. `total` is both, and `share` the second's part of it. Without a price, profit is counted in purchases.
    """
    check_number("cost", cost)
    check_number("year", year, 0)
    members = Members(fit, draws=draws)
    data = members.data
    if cost:
        need_a_price(members)
    own, through = np.zeros((2, len(data.members), members.draws))
    for market in markets(members, np.arange(len(data.groups)), True):
        profit = year * market.observed_profit(cost)
        for seat, who in enumerate(market.members):
            without = year * market.without(seat).observed_profit(cost)
            own[who], through[who] = profit[seat].T, np.delete(profit - without, seat, axis=0).sum(axis=0).T
    found = {"own": own, "through_partners": through, "total": own + through, "share": through / (own + through)}
    result = members.result({name: (["member"], each.T) for name, each in found.items()}, **data.member_labels())
    return result.assign_attrs(unit="purchases" if data.price is None else "profit")


def price_response(fit: xr.DataTree, *, change: float = -0.1, draws: int | None = 200) -> xr.Dataset:
    """Elasticities of purchases when observed prices change by the share `change`.

    If only a member's price changes, `own` is theirs and `partners` that of the rest of their group, which someone
    alone lacks. `everyone` is the member's when the whole group's price changes.
    """
    if check_number("change", change, -1) == 0:
        raise InputError("change=0 has no elasticity. Give a share such as -0.1 for 10% less.")
    members = Members(fit, draws=draws)
    need_a_price(members)
    data = members.data
    own, others, everyone = np.full((3, len(data.members), members.draws), np.nan)
    for market in markets(members, np.arange(len(data.groups)), True):
        size = len(market.members)
        usual, all_moved, *moved = (
            market.average(sum(market.sales(market.price * (1 + change * whose[:, None, None, None]))))  # type: ignore[arg-type]
            for whose in np.r_[[np.zeros(size), np.ones(size)], np.eye(size)]
        )
        for seat, who in enumerate(market.members):
            own[who], everyone[who] = (moved[seat][seat] / usual[seat]).T, (all_moved[seat] / usual[seat]).T
            if size > 1:
                after, before = (np.delete(each, seat, axis=0).sum(axis=0) for each in (moved[seat], usual))
                others[who] = (after / before).T
    found = {"own": own, "partners": others, "everyone": everyone}
    elasticities = {name: (["member"], (ratio.T - 1) / change) for name, ratio in found.items()}
    return members.result(elasticities, **data.member_labels()).assign_attrs(assumes=ASSUMES)
