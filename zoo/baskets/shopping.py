"""The behaviour itself: shoppers who maximise utility category by category, within a budget.

Every array has a last axis of shoppers.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from zoo.baskets.catalogue import Catalogue
from zoo.baskets.parameters import RESERVE, Tastes, Variant

_HALVINGS = 24


class Visit(NamedTuple):
    """What each shopper meets on one trip."""

    log_stock: np.ndarray  # (category,)
    price: np.ndarray  # (product,); infinite if not on offer
    promotion: np.ndarray  # (promotion, product)
    budget: np.ndarray
    shock: np.ndarray  # (product,), normal
    order_shock: np.ndarray  # (category,), Gumbel


class Basket(NamedTuple):
    packs: np.ndarray  # (product,)
    log_psi: np.ndarray  # (product,): as it stood when the category was decided
    bound: np.ndarray  # whether the budget kept the shopper from a pack


Arrays = TypeVar("Arrays", Tastes, Visit, Basket)


def some(arrays: Arrays, shoppers: np.ndarray) -> Arrays:
    return type(arrays)(*(each.take(shoppers, axis=-1) for each in arrays))


def spend(packs: np.ndarray, price: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):  # an infinite bill is over any budget
        return np.multiply(packs, price, out=np.zeros(packs.shape), where=packs > 0).sum(axis=0)


def wanted(log_worth: np.ndarray, size: np.ndarray, log_stock: np.ndarray) -> np.ndarray:
    """The packs that maximise worth * log(size * packs + stock) - packs, where worth is psi / price."""
    with np.errstate(over="ignore", divide="ignore"):
        cost = np.exp(-log_worth)
        first = np.logaddexp(0, np.log(size) - log_stock) > cost if log_stock.min(initial=0) < -600 else 0
        return np.maximum(np.ceil(1 / np.expm1(cost) - np.exp(log_stock) / size), first)


def _affordable(
    log_worth: np.ndarray, size: np.ndarray, log_stock: np.ndarray, price: np.ndarray, left: np.ndarray
) -> np.ndarray:
    """Packs taken in order of utility per unit of money, passing over any that the rest cannot pay for."""

    def log_return(packs: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            held = np.logaddexp(np.log(size * packs), log_stock)
        return log_worth + np.log(np.logaddexp(0, np.log(size) - held))

    packs = np.zeros(log_worth.shape)
    if (left / price).max() > _HALVINGS:  # too many to take one by one: raise the value of money until they fit
        low, high = np.zeros(len(left)), log_return(packs).max(axis=0) + 1
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            over = spend(wanted(log_worth - middle, size, log_stock), price) > left
            low, high = np.where(over, middle, low), np.where(over, high, middle)
        packs = wanted(log_worth - high, size, log_stock)
    while True:
        returns = np.where(price <= (left - spend(packs, price)) * (1 + 1e-12), log_return(packs), 0)
        going = np.flatnonzero(returns.max(axis=0) > 0)
        if not len(going):
            return packs
        packs[returns.argmax(axis=0)[going], going] += 1


class Shop:
    def __init__(self, goods: Catalogue, variant: Variant) -> None:
        self.goods, self.variant = goods, variant
        ends = np.searchsorted(goods.category, np.arange(len(goods.categories) + 1))
        self._shelves = [slice(*ends[at : at + 2]) for at in range(len(goods.categories))]

    def volume(self, packs: np.ndarray) -> np.ndarray:
        return np.stack([np.einsum("p,p...", self.goods.size[shelf], packs[shelf]) for shelf in self._shelves])

    def interest(self, tastes: Tastes, log_stock: np.ndarray, promotion: np.ndarray) -> np.ndarray:
        """Equation 17, without its shock."""
        attention = np.einsum("m...,mp...->p...", tastes.order_promotion, promotion)
        by_category = np.stack([attention[shelf].sum(axis=0) for shelf in self._shelves])
        return tastes.order_baseline + tastes.order_stock * np.exp(log_stock) + by_category

    def order(self, tastes: Tastes, visit: Visit) -> np.ndarray:
        """(turn, shopper): the category decided at each turn."""
        if self.variant.order == "latent":
            return np.argsort(-self.interest(tastes, visit.log_stock, visit.promotion) - visit.order_shock, axis=0)
        fixed = range(len(self._shelves)) if self.variant.order == "simultaneous" else self.variant.order
        return np.broadcast_to(np.array(fixed)[:, None], visit.order_shock.shape)

    def buy(self, tastes: Tastes, visit: Visit) -> Basket:
        log_psi = tastes.baseline + np.einsum("mp...,mp...->p...", tastes.promotion, visit.promotion) + visit.shock
        stock, left = np.exp(visit.log_stock), visit.budget.astype(float)
        basket = Basket(np.zeros(log_psi.shape), log_psi, np.zeros(len(left), dtype=bool))

        def decide(shelf: slice, who: np.ndarray | slice, log_stock: np.ndarray) -> np.ndarray:
            size, price = self.goods.size[shelf, None], visit.price[shelf, who]
            log_worth = log_psi[shelf, who] - np.log(price)
            packs = wanted(log_worth, size, log_stock)
            if (over := spend(packs, price) > left[who]).any():
                packs[:, over] = _affordable(
                    log_worth[:, over], size, log_stock[..., over], price[:, over], left[who][over]
                )
            basket.packs[shelf, who] = packs
            basket.bound[who] |= over
            left[who] -= spend(packs, price)
            return packs

        if self.variant.order == "simultaneous":
            log_psi += np.einsum("kcs,ks->cs", tastes.spillover, stock)[self.goods.category]
            decide(slice(None), slice(None), visit.log_stock[self.goods.category])
            return basket
        for turn in self.order(tastes, visit):
            for category, shelf in enumerate(self._shelves):
                if len(who := np.flatnonzero(turn == category)):
                    log_psi[shelf, who] += (tastes.spillover[:, category, who] * stock[:, who]).sum(axis=0)
                    packs = decide(shelf, who, visit.log_stock[category, who])
                    stock[category, who] += np.einsum("p,ps->s", self.goods.size[shelf], packs)
        return basket

    def carried(self, decay: np.ndarray, log_stock: np.ndarray, volume: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """The log stock, (category, shopper), `gap` after a trip."""
        if self.variant.linear:
            reserve = RESERVE * self.goods.usual_pack[:, None]
            return np.log(np.maximum(np.exp(log_stock) + volume - decay * gap, reserve))
        with np.errstate(divide="ignore"):
            return np.where(volume > 0, np.log(np.exp(log_stock) + volume), log_stock) + decay * gap
