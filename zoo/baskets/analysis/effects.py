"""What a fit claims that prices and promotions do, for the placebos and the other tests of those claims."""

import itertools

import numpy as np
import xarray as xr

from zoo.baskets.analysis.market import Market, Offer

_DRAWS = 200
_SHOPPERS = 1000
_TEN_PERCENT_OFF = 0.9


def lift_name(promotion: str, category: str) -> str:
    return f"percent more {category} from its {promotion}"


def effects(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    """The percent change in a category's volume on one trip: from 10% off another, and from each of its promotions.

    A promotion is compared at its average strength when it ran, against none. It covers the products that ever had it.
    """
    market = Market(fit, 1, None, _DRAWS, _SHOPPERS, 0)
    data = market.shoppers.data
    goods = market.shoppers.goods
    members = goods.membership.T
    usual_prices = np.ones(len(goods.products))
    offers: list[Offer] = []
    contrasts = {}  # the category bought, and the scenarios with and without the cause. Scenario 0 changes nothing
    if market.shoppers.variant.spillover != "none":
        offers += [Offer(np.where(products, _TEN_PERCENT_OFF, 1.0)) for products in members]
        for cut, bought in itertools.permutations(range(len(members)), 2):
            name = f"percent more {goods.categories[bought]} from 10% off {goods.categories[cut]}"
            contrasts[name] = bought, 1 + cut, 0

    strength = data.promotion.sum(axis=0) / np.count_nonzero(data.promotion, axis=0).clip(1)
    for promotion, category in itertools.product(range(len(goods.promotions)), range(len(members))):
        promoted = np.zeros(strength.shape)
        promoted[promotion] = members[category]
        if (promoted * strength).any():
            offers.append(Offer(usual_prices, promoted * (strength - market.promotion)))
            offers.append(Offer(usual_prices, -promoted * market.promotion))
            name = lift_name(goods.promotions[promotion], goods.categories[category])
            contrasts[name] = category, len(offers) - 1, len(offers)

    volume = goods.volume(market.demand(offers).packs[:, :, 0])
    changes: dict[str, tuple] = {
        name: ([], 100 * (volume[:, treated, bought] / volume[:, control, bought] - 1))
        for name, (bought, treated, control) in contrasts.items()
    }
    return {str(name): change for name, change in market.shoppers.labelled(changes).items()}
