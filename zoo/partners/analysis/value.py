"""What each customer is worth, and how they and their partners answer a price. Results keep `chain` and `draw`."""

import numpy as np
import xarray as xr

from zoo.errors import InputError, check_number
from zoo.partners.analysis.large_groups import Games
from zoo.partners.analysis.market import markets, need_a_price
from zoo.partners.checking.cautions import assumptions, with_cautions
from zoo.partners.checking.fitted import Members
from zoo.partners.data.links import MOST_MEMBERS


def customer_value(fit: xr.DataTree, *, cost: float = 0.0, year: float = 365, draws: int | None = 200) -> xr.Dataset:
    """Estimate the profit that each member brings in a year, from their own purchases and through their partners.

    This is the paper's section 5.2. Expected purchases are at the observed prices and over each group's own mix of
    occasions. They are exact for groups of up to six. A larger group plays 400 simulated occasions for each draw, whose
    noise widens the intervals a little. Each occasion keeps who bought on the one before, so what a purchase adds to
    later ones through habit is left out.

    Parameters
    ----------
    fit
        A fit of `partners.model`.
    cost
        The cost of one sale, in the price's units. It must be 0 if the fit has no price.
    year
        The number of occasions over which profit is added up. The default suits daily occasions.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.Dataset
        Profit in the price's units, or the number of purchases if the fit has no price. The attribute `unit` says
        which. Each member's `group` is a coordinate, and so is any `weight`. The attribute `remarks` says if
        there is no evidence of a partner effect.

        - `own` (chain, draw, member): from the member's own purchases.
        - `through_partners` (chain, draw, member): what the rest of the group would stop bringing in if they left.
        - `total` (chain, draw, member): the sum of the two.
        - `share` (chain, draw, member): `through_partners` divided by `total`.
    """
    check_number("cost", cost)
    check_number("year", year, 0)
    members = Members(fit, draws=draws)
    data = members.data
    if cost:
        need_a_price(members)
    own, through = np.zeros((2, len(data.members), members.count))
    for market in markets(members, np.flatnonzero(data.sizes <= MOST_MEMBERS), True):
        profit = year * market.observed_profit(cost)
        for seat, who in enumerate(market.members):
            without = year * market.without(seat).observed_profit(cost)
            own[who] = profit[seat].T
            through[who] = np.where(market.has_effect, np.delete(profit - without, seat, axis=0).sum(axis=0), 0).T
    for group in np.flatnonzero(data.sizes > MOST_MEMBERS):
        games = Games(members, int(group))
        own[games.members], through[games.members] = (year * daily for daily in games.profits(cost))
    parts = {"own": own, "through_partners": through, "total": own + through, "share": through / (own + through)}
    result = members.answer({name: (["member"], values.T) for name, values in parts.items()}, **data.member_labels())
    return with_cautions(result.assign_attrs(unit="purchases" if data.price is None else "profit"), fit)


def price_response(fit: xr.DataTree, *, change: float = -0.1, draws: int | None = 200) -> xr.Dataset:
    """Estimate the elasticities of each member's purchases, and of their partners', to the price.

    An elasticity here is the relative change in expected purchases, over the group's own mix of occasions, divided by
    `change`. It assumes that nobody minds what a partner pays, that the groups stay as they are, and that prices are
    unrelated to demand shocks or, in a fit with instruments, that those are. Each market's shock is then held fixed.
    The result's attribute `assumes` says so too. Groups of more than six are simulated, as in `customer_value`.

    Parameters
    ----------
    fit
        A fit of `partners.model` that has a price.
    change
        The relative change in the observed prices, above -1 and not 0. The default is a cut of 10%.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.Dataset
        Elasticities. Each member's `group` is a coordinate, and so is any `weight`.

        - `own` (chain, draw, member): of the member's purchases, when only their price changes.
        - `partners` (chain, draw, member): of the rest of their group's purchases, when only the member's price
          changes. It is NaN in a group of one.
        - `everyone` (chain, draw, member): of the member's purchases, when the whole group's price changes.
    """
    if check_number("change", change, -1) == 0:
        raise InputError("change=0 has no elasticity. Give a share such as -0.1 for 10% less.")
    members = Members(fit, draws=draws)
    need_a_price(members)
    data = members.data
    own, others, everyone = np.full((3, len(data.members), members.count), np.nan)
    for market in markets(members, np.flatnonzero(data.sizes <= MOST_MEMBERS), True):
        size = len(market.members)
        usual, all_moved, *moved = (
            market.average(sum(market.sales(market.price * (1 + change * whose[:, None, None, None]))))  # type: ignore[arg-type]
            for whose in np.r_[[np.zeros(size), np.ones(size)], np.eye(size)]
        )
        for seat, who in enumerate(market.members):
            own[who] = (moved[seat][seat] / usual[seat]).T
            everyone[who] = (all_moved[seat] / usual[seat]).T
            if size > 1:
                after, before = (np.delete(sales, seat, axis=0).sum(axis=0) for sales in (moved[seat], usual))
                others[who] = np.where(market.has_effect, after / before, 1).T
    for group in np.flatnonzero(data.sizes > MOST_MEMBERS):
        games = Games(members, int(group))
        own[games.members], others[games.members], everyone[games.members] = games.responses(change)
    ratios = {"own": own, "partners": others, "everyone": everyone}
    elasticities = {name: (["member"], (ratio.T - 1) / change) for name, ratio in ratios.items()}
    result = members.answer(elasticities, **data.member_labels())
    return with_cautions(result.assign_attrs(assumes=assumptions(data)), fit)
