"""The pricing policies of section 5.3: what each earns, and its best prices."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from zoo.partners.analysis.market import Market
from zoo.partners.analysis.search import climb, maximise


class Terms(NamedTuple):
    cost: float
    low: float
    high: float
    pinned: np.ndarray  # (member,), NaN where the price is free
    start: float
    least_paid: float = 0.0  # on a member's turn, or with a partner under two for one

    def halved(self, price: np.ndarray) -> np.ndarray:
        return np.maximum(price / 2, np.minimum(price, self.least_paid)) if self.least_paid else price / 2


class Offer(NamedTuple):
    """To the groups of one market."""

    price: np.ndarray  # (seat, group)
    turns: np.ndarray | None = None  # (group,): whether its members take turns at a free round
    together: np.ndarray | None = None  # the price with a partner, if that differs
    on_turn: float = 0.0  # what that round costs


def profit(market: Market, offer: Offer, cost: float) -> np.ndarray:
    """(draw, group), on an average occasion."""
    if offer.turns is not None and offer.turns.any():
        free = np.eye(len(offer.price), dtype=bool)[..., None] & offer.turns
        return np.mean(
            [profit(market, Offer(np.where(whose, offer.on_turn, offer.price)), cost) for whose in free], axis=0
        )
    paid = offer.price, offer.price if offer.together is None else offer.together
    sold = market.sales(*(price[:, None, None] for price in paid))
    return np.sum(
        [(p[:, None] - cost) * market.average(sales) for p, sales in zip(paid, sold, strict=True)], axis=(0, 1)
    )


def breaks_the_game(market: Market, offer: Offer) -> np.ndarray:
    """(draw, group). Whether the lower price with a partner puts someone off by more than the partner adds."""
    if offer.together is None:
        return np.zeros((), dtype=bool)
    together, alone = (market.price_effect(price[:, None, None]) for price in (offer.together, offer.price))
    change = market.effect[min(1, len(offer.price) - 1)] + together - alone
    return ((change[:, :, 0] < 0) & market.company[-1].astype(bool)[:, None]).any(axis=0)


class Chooser:
    """Finds each policy's offers, one for each market, from the mean profit over those markets' draws."""

    def __init__(self, markets: list[Market], terms: Terms) -> None:
        self.markets = markets
        self.terms = terms
        self._start = (terms.start - terms.low) / (terms.high - terms.low)

    def _plain(self, market: Market, point: np.ndarray) -> Offer:
        """From the unit box."""
        pinned = self.terms.pinned[market.members]
        return Offer(np.where(np.isnan(pinned), (1 - point) * self.terms.low + point * self.terms.high, pinned))

    def _expected(self, offer: Callable[[Market, np.ndarray], Offer], market: Market, point: np.ndarray) -> np.ndarray:
        return profit(market, offer(market, point), self.terms.cost).mean(axis=0)

    def _for_all(self, offer: Callable[[Market, np.ndarray], Offer]) -> list[Offer]:
        def total(point: np.ndarray) -> np.ndarray:
            return np.array(
                [sum((self._expected(offer, market, point) * market.weight).sum() for market in self.markets)]
            )

        best, _ = maximise(total, [np.full((1, 1), self._start)])
        return [offer(market, best) for market in self.markets]

    @cached_property
    def _by_group(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [
            maximise(partial(self._expected, self._plain, market), [np.full((1, len(market.groups)), self._start)])
            for market in self.markets
        ]

    def uniform(self) -> list[Offer]:
        return self._for_all(self._plain)

    def two_for_one(self) -> list[Offer]:
        def halved(market: Market, point: np.ndarray) -> Offer:
            price = self._plain(market, point).price
            is_free = np.isnan(self.terms.pinned[market.members])
            return Offer(price, together=np.where(is_free, self.terms.halved(price), price))

        return self._for_all(halved)

    def by_group(self) -> list[Offer]:
        return [self._plain(market, best) for market, (best, _) in zip(self.markets, self._by_group, strict=True)]

    def within_group(self) -> list[Offer]:
        offers = []
        for market, (shared, _) in zip(self.markets, self._by_group, strict=True):
            best, _ = maximise(partial(self._expected, self._plain, market), [shared.repeat(len(market.members), 0)])
            offers.append(self._plain(market, best))
        return offers

    def taking_turns(self) -> list[Offer]:
        """Where that earns more than one price for the group. A group with a pinned member does not take turns."""

        def in_turn(market: Market, point: np.ndarray) -> Offer:
            free = np.isnan(self.terms.pinned[market.members]).all(axis=0)
            return self._plain(market, point)._replace(
                turns=free & (len(market.members) > 1), on_turn=self.terms.least_paid
            )

        offers = []
        for market, (shared, usual) in zip(self.markets, self._by_group, strict=True):
            objective = partial(self._expected, in_turn, market)
            common, earned = maximise(objective, [shared])
            best, earned = climb(objective, common.repeat(len(market.members), 0), np.abs(earned) + (earned == 0))
            better = np.asarray(in_turn(market, best).turns) & (earned > usual)
            offers.append(self._plain(market, np.where(better, best, shared))._replace(turns=better))
        return offers

    def one_by_one(self) -> np.ndarray:
        """(member,): each one's best price, for markets in which nobody moves anyone else."""

        def own_profit(market: Market, point: np.ndarray) -> np.ndarray:
            price = self._plain(market, point.reshape(market.members.shape)).price
            sold = market.average(market.sales(price[:, None, None])[0]).mean(axis=1)
            return ((price - self.terms.cost) * sold).ravel()

        prices = np.full(len(self.terms.pinned), np.nan)
        for market in self.markets:
            alone = market._replace(company=0 * market.company)
            best, _ = maximise(partial(own_profit, alone), [np.full((1, market.members.size), self._start)])
            prices[market.members] = self._plain(market, best.reshape(market.members.shape)).price
        return prices
