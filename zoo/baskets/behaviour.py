"""The behaviour itself: shoppers who maximise utility category by category, within a budget.

Every array has a last axis of shoppers.
"""

from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from scipy.special import ndtr

from zoo.backend.precision import in_64_bits
from zoo.backend.programs import compiled
from zoo.baskets import likelihood
from zoo.baskets.data.catalogue import Catalogue
from zoo.baskets.density.history import trip_of
from zoo.baskets.density.options import LEAST_STOCK, Variant
from zoo.baskets.density.parameters import Tastes

_HALVINGS = 24


class Visit(NamedTuple):
    """What each shopper meets on one trip. The last five are None if the variant has no use for them."""

    log_stock: np.ndarray  # (category,)
    price: np.ndarray  # (product,); infinite if not on offer
    promotion: np.ndarray  # (promotion, product)
    budget: np.ndarray
    shock: np.ndarray  # (product,), normal
    order_shock: np.ndarray  # (category,), Gumbel
    covariates: Any = None  # (term,)
    trip_shock: Any = None  # normal
    arrival: Any = None  # (product,), uniform: a category's products are considered in this order
    demand_shock: Any = None  # (product,): the market's and the week's
    previous_price: Any = None  # (product,): on the trip before, and not finite if there was none


class Basket(NamedTuple):
    packs: np.ndarray  # (product,)
    surplus: np.ndarray  # (product,): how far its own shock was above the bound for a first pack
    bound: np.ndarray  # whether the budget kept the shopper from a pack


Arrays = TypeVar("Arrays")


def some(arrays: Arrays, shoppers: np.ndarray) -> Arrays:
    return jax.tree.map(lambda values: values.take(shoppers, axis=-1), arrays)


def spend(packs: np.ndarray, price: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):  # an infinite bill is over any budget
        return np.multiply(packs, price, out=np.zeros(packs.shape), where=packs > 0).sum(axis=0)


def smoothed_packs(basket: Basket, visit: Visit) -> np.ndarray:
    """The packs, with less noise and the same expectation: whether a first is wanted counts by its probability."""
    return basket.packs - (basket.surplus > 0) + ndtr(basket.surplus - visit.shock)


def wanted(log_worth: np.ndarray, size: np.ndarray, log_stock: np.ndarray) -> np.ndarray:
    """The packs that maximise worth * log(size * packs + stock) - packs, where worth is psi / price."""
    with np.errstate(over="ignore", divide="ignore"):
        cost = np.exp(-log_worth)
        first = np.logaddexp(0, np.log(size) - log_stock) > cost if log_stock.min(initial=0) < -600 else 0
        return np.maximum(np.ceil(1 / np.expm1(cost) - np.exp(log_stock) / size), first)


def _first_gain(size: np.ndarray, log_stock: np.ndarray) -> np.ndarray:
    """log log(1 + size / stock). Beyond a ratio of e^40 the 1 is lost in rounding, and the ratio could overflow."""
    log_ratio = np.log(size) - log_stock
    return np.log(np.log1p(np.exp(np.minimum(log_ratio, 40))) + np.maximum(log_ratio - 40, 0))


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
        low = np.zeros(len(left))
        high = log_return(packs).max(axis=0) + 1
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            over = spend(wanted(log_worth - middle, size, log_stock), price) > left
            low = np.where(over, middle, low)
            high = np.where(over, high, middle)
        packs = wanted(log_worth - high, size, log_stock)
    while True:
        returns = np.where(price <= (left - spend(packs, price)) * (1 + 1e-12), log_return(packs), 0)
        going = np.flatnonzero(returns.max(axis=0) > 0)
        if not len(going):
            return packs
        packs[returns.argmax(axis=0)[going], going] += 1


def _for_each_shopper(utility: likelihood.Utility, category: np.ndarray) -> likelihood.Utility:
    """A JAX function of one trip, for any number of shoppers. That is rounded up, so that few sizes are compiled."""
    mapped = compiled(jax.vmap(lambda sites, trip: utility(sites, trip._replace(category=category)), -1, -1))

    @in_64_bits
    def of_shoppers(sites: Any, trip: likelihood.Trip) -> np.ndarray:
        count = trip.price.shape[-1]
        padding = np.arange(1 << (count - 1).bit_length()) % count
        return np.asarray(mapped(*some((sites, trip._replace(category=None)), padding)))[..., :count]

    return of_shoppers


class Shop:
    def __init__(self, goods: Catalogue, variant: Variant, extended: likelihood.Utility | None = None) -> None:
        """The model's own utility is plain arithmetic, and takes all shoppers at once as it is."""
        self._utility = likelihood.utility if extended is None else _for_each_shopper(extended, goods.category)
        self.goods = goods
        self.variant = variant
        ends = np.searchsorted(goods.category, np.arange(len(goods.categories) + 1))
        self._reference = variant.reference_gains(goods)[:, None]
        self._shelves = [slice(*ends[at : at + 2]) for at in range(len(goods.categories))]

    def visit(
        self,
        rng: np.random.Generator,
        log_stock: np.ndarray,
        price: np.ndarray,
        promotion: np.ndarray,
        covariates: np.ndarray,
        budget: np.ndarray,
        demand_shock: np.ndarray | None = None,
        previous_price: np.ndarray | None = None,
    ) -> Visit:
        """With its shocks drawn."""
        return Visit(
            log_stock,
            price,
            promotion,
            budget,
            rng.standard_normal(price.shape),
            rng.gumbel(size=log_stock.shape),
            covariates if self.variant.trip_effects else None,
            rng.standard_normal(len(budget)) if self.variant.trip_shock else None,
            rng.random(price.shape) if self.variant.substitution else None,
            demand_shock,
            previous_price,
        )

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

    def _appeal(self, tastes: Tastes, visit: Visit) -> tuple[np.ndarray, np.ndarray]:
        """Each product's utility and shock net of its price, without spillovers, and the SD of its log worth."""
        category = self.goods.category
        shock = visit.shock
        if self.variant.trip_shock:
            shock = (shock + (tastes.trip_loading * visit.trip_shock)[category]) / tastes.total_sd[category]
        previous_price = visit.price if visit.previous_price is None else visit.previous_price
        met = jax.tree.map(
            partial(np.moveaxis, source=-1, destination=0),
            (visit.price, previous_price, visit.promotion, visit.covariates),
        )
        trip = jax.tree.map(partial(np.moveaxis, source=0, destination=-1), trip_of(self.goods, self.variant, *met))
        appeal = self._utility(tastes.sites, trip._replace(category=category)) + shock - np.log(visit.price)
        if visit.demand_shock is not None:
            appeal += visit.demand_shock
        return appeal, np.exp(tastes.log_shock_sd[category] - tastes.stockpiling[category] * trip.change)

    def _after_first_purchase(
        self, packs: np.ndarray, size: np.ndarray, log_held: np.ndarray, arrival: np.ndarray, substitution: np.ndarray
    ) -> np.ndarray:
        """The log stock against which each of a category's products is judged, from what is wanted of each alone."""
        first = np.where(packs > 0, arrival, np.inf).argmin(axis=0)
        shoppers = np.arange(len(log_held))
        more = substitution * size[first, 0] * packs[first, shoppers]
        log_more = np.log(np.exp(log_held) + more, out=log_held.copy(), where=more > 0)
        return np.where(arrival > arrival[first, shoppers], log_more, log_held)

    def buy(self, tastes: Tastes, visit: Visit) -> Basket:
        appeal, spread = self._appeal(tastes, visit)
        variant = self.variant
        sizes = self.goods.size[:, None]
        stock = np.exp(visit.log_stock)
        left = visit.budget.astype(float)
        total_sd = tastes.total_sd
        log_held = np.log(stock + variant.translations(self.goods)[:, None]) if variant.translation else visit.log_stock
        basket = Basket(np.zeros(appeal.shape), np.empty(appeal.shape), np.zeros(len(left), dtype=bool))

        def appraise(category: int, who: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
            """log(psi / price) of the category's products, and the log stock in each one's utility."""
            shelf = self._shelves[category]
            held = log_held[category, who]
            sources = variant.spilling(stock[:, who], self.goods.usual_pack[:, None])
            index = appeal[shelf, who] + (tastes.spillover[:, category, who] * sources).sum(axis=0)
            reference = self._reference[shelf]
            sd = np.exp(tastes.log_shock_sd[category, who])

            def log_worth(held: np.ndarray) -> np.ndarray:
                gain = _first_gain(sizes[shelf], held)
                surplus = index + reference + (gain - reference) / sd
                basket.surplus[shelf, who] = surplus * total_sd[category, who]
                return spread[shelf, who] * surplus - gain

            if variant.substitution:
                affordable = np.floor(left[who] / visit.price[shelf, who] * (1 + 1e-12))
                alone = np.minimum(wanted(log_worth(held), sizes[shelf], held), affordable)
                order = visit.arrival[shelf, who]
                held = self._after_first_purchase(alone, sizes[shelf], held, order, tastes.substitution[category, who])
            return log_worth(held), np.broadcast_to(held, index.shape)

        def pay(shelf: slice, who: np.ndarray | slice, log_worth: np.ndarray, held: np.ndarray) -> np.ndarray:
            size = sizes[shelf]
            price = visit.price[shelf, who]
            packs = wanted(log_worth, size, held)
            if (over := spend(packs, price) > left[who]).any():
                packs[:, over] = _affordable(log_worth[:, over], size, held[:, over], price[:, over], left[who][over])
            basket.packs[shelf, who] = packs
            basket.bound[who] |= over
            left[who] -= spend(packs, price)
            return packs

        if variant.order == "simultaneous":
            appraisals = [appraise(category, slice(None)) for category in range(len(self._shelves))]
            pay(slice(None), slice(None), *map(np.concatenate, zip(*appraisals, strict=True)))
            return basket
        for turn in self.order(tastes, visit):
            for category, shelf in enumerate(self._shelves):
                if len(who := np.flatnonzero(turn == category)):
                    packs = pay(shelf, who, *appraise(category, who))
                    stock[category, who] += np.einsum("p,ps->s", self.goods.size[shelf], packs)
        return basket

    def carried(self, decay: np.ndarray, log_stock: np.ndarray, volume: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """The log stock, (category, shopper), `gap` after a trip."""
        if self.variant.linear:
            least = LEAST_STOCK * self.goods.usual_pack[:, None]
            return np.log(np.maximum(np.exp(log_stock) + volume - decay * gap, least))
        with np.errstate(divide="ignore"):
            return np.where(volume > 0, np.log(np.exp(log_stock) + volume), log_stock) + decay * gap
