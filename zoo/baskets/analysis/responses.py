"""How demand answers a price or a promotion (Tables 7 to 9).

Each function changes one trip and follows `horizon` trips in all, with stock carried forward. Changes are in
percent of the first trip's usual demand, so what a longer horizon takes away was borrowed from later trips.
`budget` caps a trip's spending: one number, or a dict by household. `trips` are simulated for each draw.
"""

import numpy as np
import xarray as xr

from zoo.baskets.analysis.market import ASSUMES, Demand, Market, Offer, groups
from zoo.baskets.households import Budget
from zoo.errors import InputError, choose_from


def _check_change(change: float) -> None:
    if isinstance(change, bool) or not isinstance(change, int | float) or not -1 < change < np.inf or change == 0:
        raise InputError(
            f"change={change!r} cannot be used. Give a share above -1 and not 0, such as -0.1 for 10% less."
        )


def _in_percent(market: Market, demand: Demand, by: str, cause: str) -> xr.Dataset:
    labels, members = groups(market.homes, by)
    volume = demand.packs @ (market.homes.goods.size[:, None] * members)
    usual = volume[:, :1, :1]
    if (unsold := (usual <= 0).any(axis=(0, 1, 2))).any():
        remedy = 'Raise budget= or trips=, or use by="category".'
        raise InputError(
            f"In some draws nobody buys {labels[unsold.argmax()]}, so it has no change in percent. {remedy}"
        )
    by_trip = 100 * ((volume[:, 1:] - volume[:, :1]) / usual).transpose(0, 3, 1, 2)
    variables = {
        "percent_change": (["bought", cause], by_trip.sum(axis=-1)),
        "by_trip": (["bought", cause, "trip"], by_trip),
        "outside_good": ([cause], 100 * (demand.saved[:, 1:] / demand.saved[:, :1] - 1)),
        "budget_binds": ([cause], demand.budget_binds[:, 1:]),
    }
    trips = np.arange(1, by_trip.shape[-1] + 1)
    return market.homes.result(variables, bought=labels, trip=trips, **{cause: labels}).assign_attrs(assumes=ASSUMES)


def _repriced(market: Market, by: str, change: float, compensated: bool = False) -> xr.Dataset:
    _check_change(change)
    offers = [Offer(1 + change * own, compensated=compensated) for own in groups(market.homes, by)[1].T]
    return _in_percent(market, market.demand(offers), by, "repriced")


def elasticities(
    fit: xr.DataTree,
    *,
    by: str = "product",
    change: float = -0.1,
    horizon: int = 1,
    budget: Budget = None,
    draws: int | None = 200,
    trips: int = 10_000,
    seed: int = 0,
) -> xr.Dataset:
    """Own and cross price elasticities of volume, `elasticity[bought, repriced]`, by "product" or "category".

    The price changes by the share `change` for one trip, and demand is summed over `horizon` trips.
    """
    found = _repriced(Market(fit, horizon, budget, draws, trips, seed), by, change)
    return found.assign(elasticity=found["percent_change"] / (100 * change))


def slutsky(
    fit: xr.DataTree,
    *,
    by: str = "category",
    change: float = -0.1,
    horizon: int = 1,
    budget: Budget = None,
    draws: int | None = 200,
    trips: int = 10_000,
    seed: int = 0,
) -> xr.Dataset:
    """A price's `effect` split into substitution and income (footnote 11).

    Unspent money has a constant value, so the income effect on these goods is zero unless the budget binds.
    """
    market = Market(fit, horizon, budget, draws, trips, seed)
    substitution, total = (_repriced(market, by, change, compensated) for compensated in (True, False))
    parts = [each.drop_vars("budget_binds") for each in (substitution, total - substitution, total)]
    found = xr.concat(parts, xr.DataArray(["substitution", "income", "total"], dims="effect"))
    return found.assign(budget_binds=total["budget_binds"]).transpose("chain", "draw", ...)


def promotion_spillover(
    fit: xr.DataTree,
    promotion: str | None = None,
    *,
    by: str = "category",
    change: float = 0.2,
    level: float | None = None,
    horizon: int = 1,
    budget: Budget = None,
    draws: int | None = 200,
    trips: int = 10_000,
    seed: int = 0,
) -> xr.Dataset:
    """What more of a promotion, by default the first, does to volume: `percent_change[bought, promoted]`.

    It rises from its average by the share `change`, or to `level`, such as 1 for a feature that certainly runs.
    Products that have no estimate of its effect are left as they are.
    """
    _check_change(change)
    if level is not None and not 0 <= level < np.inf:
        raise InputError(f"level={level!r} cannot be used. Give a number from 0 up.")
    market = Market(fit, horizon, budget, draws, trips, seed)
    goods = market.homes.goods
    promotion = promotion or next(iter(goods.promotions), None)
    if promotion not in goods.promotions:
        raise InputError(f"The fit has no promotion {promotion!r}. {choose_from(promotion, goods.promotions)}")
    chosen = (goods.promotion_term >= 0) & (np.array(goods.promotions) == promotion)[:, None]
    more = chosen * (change * market.promotion if level is None else level - market.promotion)
    offers = [Offer(np.ones(len(own)), more * own) for own in groups(market.homes, by)[1].T]
    return _in_percent(market, market.demand(offers), by, "promoted").assign_attrs(promotion=promotion)
