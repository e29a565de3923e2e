"""What a calendar earns, and where the money comes from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from zoo.baskets.data.catalogue import Catalogue
from zoo.baskets.planning.offers import Offers, by_product
from zoo.baskets.planning.store import Store
from zoo.errors import InputError, check_number, choose_from, listing

SOURCES = ("new sales", "switched brands", "borrowed from later weeks", "other categories")
PARTS = (*SOURCES, "discounts given", "supplier's funding", "promotion fees")


class Terms(NamedTuple):
    """The seller's, for each product."""

    shoppers: float
    price: np.ndarray
    margin: np.ndarray  # in money, at the regular price
    funding: np.ndarray  # the supplier's share of a discount
    fees: np.ndarray  # (promotion,): for one product in one week

    @classmethod
    def of(
        cls, goods: Catalogue, price: np.ndarray, shoppers: float, margin: Any, funding: Any, fees: Mapping | None
    ) -> "Terms":
        shares = {
            "margin": by_product(margin, goods, "margin", np.nan),
            "funding": by_product(funding, goods, "funding", 0),
        }
        for keyword, values in shares.items():
            if ((values < 0) | (values > 1)).any():
                raise InputError(f"{keyword}= needs shares from 0 to 1, such as 0.3 for 30%.")
        in_money = np.where(np.isnan(shares["margin"]), price - goods.cost, shares["margin"] * price)
        if np.isnan(in_money).any():
            lacking = listing(goods.products[np.isnan(in_money)], 5)
            raise InputError(f"There is no cost for {lacking}. Add `cost` to the products table, or give margin=.")
        if not isinstance(fees, Mapping | None):
            raise InputError(f'fees={fees!r} cannot be used. Give them by promotion, as in {{"feature": 200}}.')
        for name in (fees := fees or {}):
            if name not in goods.promotions:
                raise InputError(f"fees= names {name!r}, which is no promotion. {choose_from(name, goods.promotions)}")
        by_promotion = np.array([check_number("fees", fees.get(name, 0)) for name in goods.promotions])
        return cls(check_number("shoppers", shoppers, above=0), price, in_money, shares["funding"], by_promotion)

    def of_the_offers(self, offers: Offers, packs: np.ndarray) -> np.ndarray:
        """(draw, 3): the discounts, the funding and the fees, from the average shopper's packs."""
        discounts = self.shoppers * (packs * offers.discount * self.price)
        funding = (np.maximum(discounts, 0) * self.funding).sum(axis=(1, 2)) + offers.payment.sum()
        fees = (offers.promotion > 0).sum(axis=(0, 2)) @ self.fees
        return np.stack([-discounts.sum(axis=(1, 2)), funding, np.full(len(packs), -fees)], axis=1)

    def profit(self, offers: Offers, packs: np.ndarray) -> np.ndarray:
        """(draw,)"""
        return self.shoppers * packs.sum(axis=1) @ self.margin + self.of_the_offers(offers, packs).sum(axis=1)


def _from_one_category(
    change: np.ndarray, is_special: np.ndarray, is_own: np.ndarray, usual: np.ndarray, margin: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The packs and the money by `SOURCES`, from the `change` in packs (draw, week, product) that its offers make.

    The extra packs of the products on offer are new, or were lost by their rivals in the same week, or by the category
    in another week (van Heerde, Leeflang and Wittink 2004). Those two kinds earn only the difference in margins.
    """
    has_offer = is_special.any(axis=1, keepdims=True)
    cells = np.stack(np.broadcast_arrays(is_special, is_own & has_offer & ~is_special, is_own & ~has_offer, ~is_own))
    extra, of_rivals, later, elsewhere = np.einsum("dwp,kwp->kd", change, cells)
    money = np.einsum("dwp,kwp,p->kd", change, cells, margin)
    sold = (usual * is_special).sum(axis=1)
    offered_margin = sold @ margin / sold.sum(axis=1)
    moved = offered_margin * np.stack([of_rivals + later, -of_rivals, -later, 0 * later])
    return np.stack([extra + of_rivals + later, -of_rivals, -later, elsewhere], axis=1), (money + moved).T


def accounts(store: Store, goods: Catalogue, terms: Terms, offers: Offers) -> dict[str, np.ndarray]:
    """Each has a first axis of draws. The categories' offers are added in turn, so that each gets its own effects."""
    usual = packs = store.usual_packs
    packs_from, money_from = np.zeros((2, len(usual), len(SOURCES)))
    for category in np.unique(goods.category[offers.is_special.any(axis=0)]):
        is_own = goods.category == category
        before = packs
        packs = store.packs(offers.of_products(goods.category <= category))
        counted, earned = _from_one_category(packs - before, offers.is_special & is_own, is_own, usual, terms.margin)
        packs_from += terms.shoppers * counted
        money_from += terms.shoppers * earned
    profit = terms.profit(Offers.none(usual.shape[1], goods), usual)
    return {
        "gain": terms.profit(offers, packs) - profit,
        "profit": profit,
        "parts": np.c_[money_from, terms.of_the_offers(offers, packs)],
        "extra_packs": packs_from,
        "packs": terms.shoppers * packs,
        "usual_packs": terms.shoppers * usual,
    }
