"""How demand responds to a price or a promotion (Tables 7 to 9)."""

import warnings

import numpy as np
import xarray as xr

from zoo.baskets.analysis.cautions import with_cautions
from zoo.baskets.analysis.market import Demand, Market, Offer, groups
from zoo.baskets.checking.fitted import Budget
from zoo.errors import FitWarning, InputError, choose_from, listing


def _check_change(change: float) -> None:
    if isinstance(change, bool) or not isinstance(change, int | float) or not -1 < change < np.inf or change == 0:
        raise InputError(
            f"change={change!r} cannot be used. Give a share above -1 and not 0, such as -0.1 for 10% less."
        )


def _in_percent(market: Market, demand: Demand, by: str, cause: str) -> xr.Dataset:
    labels, members = groups(market.shoppers, by)
    volume = demand.packs @ (market.shoppers.goods.size[:, None] * members)
    usual = volume[:, :1, :1]
    if (unsold := (usual <= 0).any(axis=(0, 1, 2))).any():
        problem = f"In some draws nobody buys {listing(np.array(labels)[unsold], 6)}, so the change has no percent"
        if by == "category" or unsold.all():
            raise InputError(f"{problem}. Raise budget= or trips=.")
        warnings.warn(f"{problem} and is NaN there. Raise budget= or trips=.", FitWarning, stacklevel=4)
    by_trip = 100 * ((volume[:, 1:] - volume[:, :1]) / np.where(usual > 0, usual, np.nan)).transpose(0, 3, 1, 2)
    variables = {
        "percent_change": (["bought", cause], by_trip.sum(axis=-1)),
        "by_trip": (["bought", cause, "trip"], by_trip),
        "outside_good": ([cause], 100 * (demand.saved[:, 1:] / demand.saved[:, :1] - 1)),
        "budget_binds": ([cause], demand.budget_binds[:, 1:]),
    }
    trips = np.arange(1, by_trip.shape[-1] + 1)
    return market.shoppers.labelled(variables, bought=labels, trip=trips, **{cause: labels})


def _repriced(market: Market, by: str, change: float, compensated: bool = False) -> xr.Dataset:
    _check_change(change)
    offers = [Offer(1 + change * own, compensated=compensated) for own in groups(market.shoppers, by)[1].T]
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
    """Simulate the own and cross price elasticities of volume (Table 7).

    One price, or all the prices of one category, change for a single trip. Shoppers arrive with their average stock,
    and meet the observed prices and the average promotions. Every scenario uses the same shocks. The answer assumes
    that prices and promotions are unrelated to demand shocks, and do not change who comes to the store or when. Each
    trip keeps its covariates, so the answer is what a price does to a trip, and not whether it causes one. With
    instruments, it is they and not the prices that are assumed unrelated to demand, and each market keeps its shock.

    It gives a `zoo.FitWarning` if the fit has not converged, if a price varies too little to show its effect, or if
    its instruments are weak.

    Changes are in percent of the first trip's usual volume at any horizon. So if an effect falls as the horizon grows,
    the difference was borrowed from later trips.

    Parameters
    ----------
    fit
        A fit of `baskets.model`.
    by
        `"product"` or `"category"`: the level at which prices are changed and volume is summed.
    change
        The relative change in price, above -1 and not 0. The default of -0.1 is a cut of 10%.
    horizon
        The number of trips over which demand is summed, beginning with the trip that is changed. The default of 1 is
        the paper's. A longer horizon carries the stock forward.
    budget
        The most that a household spends on these products on one trip, as one amount or as a dict by household. The
        default, which also applies to households that a dict leaves out, is that of section 4.1: the household's
        largest spend on a trip plus the largest price.
    draws
        About how many posterior draws to use, over all chains and evenly thinned. `None` uses all of them.
    trips
        The number of shoppers simulated for each draw. More of them reduce the simulation error.
    seed
        The seed of the simulated shocks.

    Returns
    -------
    Dataset
        Every variable also has the dimensions `chain` and `draw`. `attrs["assumes"]` states the assumptions,
        `attrs["converged"]` is 1 or 0, `attrs["uninformed_prices"]` names the prices that vary too little or
        have weak instruments, and `attrs["warnings"]` repeats any warnings.

        - `elasticity[bought, repriced]` is the percent change in volume for each percent change in price.
        - `percent_change[bought, repriced]` is the change in volume over the horizon, in percent.
        - `by_trip[bought, repriced, trip]` is each trip's part of that change, in percent.
        - `outside_good[repriced]` is the change in the budget left unspent on the first trip, in percent.
        - `budget_binds[repriced]` is the share of shoppers whose budget binds on the first trip.

    Examples
    --------
    >>> found = baskets.elasticities(fit, by="category", horizon=4)
    >>> found["elasticity"].quantile([0.05, 0.5, 0.95], ["chain", "draw"])
    """
    answer = _repriced(market := Market(fit, horizon, budget, draws, trips, seed), by, change)
    return with_cautions(answer.assign(elasticity=answer["percent_change"] / (100 * change)), market, by)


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
    """Split the effect of a price change into substitution and income effects (Table 8, footnote 11).

    The substitution effect is the change in demand when the budget is adjusted so that the old basket and the old
    savings are just affordable. The income effect is the rest. Unspent money has a constant marginal utility, so the
    income effect on these goods is zero unless the budget binds.

    The shoppers are simulated as in `elasticities`, with the same assumptions, warnings and attributes.

    Parameters
    ----------
    fit
        A fit of `baskets.model`.
    by
        `"product"` or `"category"`: the level at which prices are changed and volume is summed.
    change
        The relative change in price, above -1 and not 0. The default of -0.1 is a cut of 10%.
    horizon
        The number of trips over which demand is summed, beginning with the trip that is changed. The default of 1 is
        the paper's. A longer horizon carries the stock forward.
    budget
        The most that a household spends on these products on one trip, as one amount or as a dict by household. The
        default, which also applies to households that a dict leaves out, is that of section 4.1: the household's
        largest spend on a trip plus the largest price.
    draws
        About how many posterior draws to use, over all chains and evenly thinned. `None` uses all of them.
    trips
        The number of shoppers simulated for each draw. More of them reduce the simulation error.
    seed
        The seed of the simulated shocks.

    Returns
    -------
    Dataset
        Every variable also has the dimensions `chain` and `draw`. An `effect` is `"substitution"`, `"income"` or
        `"total"`.

        - `percent_change[effect, bought, repriced]` is the change in volume over the horizon, in percent of the first
          trip's usual volume.
        - `by_trip[effect, bought, repriced, trip]` is each trip's part of that change, in percent.
        - `outside_good[effect, repriced]` is the change in the budget left unspent on the first trip, in percent.
        - `budget_binds[repriced]` is the share of shoppers whose budget, without the adjustment, binds on the first
          trip.
    """
    market = Market(fit, horizon, budget, draws, trips, seed)
    substitution, total = (_repriced(market, by, change, compensated) for compensated in (True, False))
    parts = [part.drop_vars("budget_binds") for part in (substitution, total - substitution, total)]
    answer = xr.concat(parts, xr.DataArray(["substitution", "income", "total"], dims="effect"))
    return with_cautions(answer.assign(budget_binds=total["budget_binds"]).transpose("chain", "draw", ...), market, by)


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
    """Simulate what more of a promotion on one trip does to the volume of everything bought (Table 9).

    Products for which the fit has no effect of this promotion are left as they are. The shoppers are simulated as in
    `elasticities`, with the same assumptions, warnings and attributes.

    Parameters
    ----------
    fit
        A fit of `baskets.model`.
    promotion
        The promotion's column. The default is the fit's first promotion.
    by
        `"product"` or `"category"`: the level at which the promotion is changed and volume is summed.
    change
        The relative change from the promotion's average, above -1 and not 0. The default of 0.2 is 20% more.
    level
        A value to which the promotion is set instead, such as 1 for a feature that certainly runs.
    horizon
        The number of trips over which demand is summed, beginning with the trip that is changed. The default of 1 is
        the paper's. A longer horizon carries the stock forward.
    budget
        The most that a household spends on these products on one trip, as one amount or as a dict by household. The
        default, which also applies to households that a dict leaves out, is that of section 4.1: the household's
        largest spend on a trip plus the largest price.
    draws
        About how many posterior draws to use, over all chains and evenly thinned. `None` uses all of them.
    trips
        The number of shoppers simulated for each draw. More of them reduce the simulation error.
    seed
        The seed of the simulated shocks.

    Returns
    -------
    Dataset
        Every variable also has the dimensions `chain` and `draw`, and `attrs["promotion"]` names the promotion.

        - `percent_change[bought, promoted]` is the change in volume over the horizon, in percent of the first trip's
          usual volume.
        - `by_trip[bought, promoted, trip]` is each trip's part of that change, in percent.
        - `outside_good[promoted]` is the change in the budget left unspent on the first trip, in percent.
        - `budget_binds[promoted]` is the share of shoppers whose budget binds on the first trip.
    """
    _check_change(change)
    if level is not None and not 0 <= level < np.inf:
        raise InputError(f"level={level!r} cannot be used. Give a number from 0 up.")
    market = Market(fit, horizon, budget, draws, trips, seed)
    goods = market.shoppers.goods
    promotion = promotion or next(iter(goods.promotions), None)
    if promotion not in goods.promotions:
        raise InputError(f"The fit has no promotion {promotion!r}. {choose_from(promotion, goods.promotions)}")
    chosen = (goods.promotion_term >= 0) & (np.array(goods.promotions) == promotion)[:, None]
    more = chosen * (change * market.promotion if level is None else level - market.promotion)
    offers = [Offer(np.ones(len(own)), more * own) for own in groups(market.shoppers, by)[1].T]
    answer = _in_percent(market, market.demand(offers), by, "promoted")
    return with_cautions(answer.assign_attrs(promotion=promotion), market)
