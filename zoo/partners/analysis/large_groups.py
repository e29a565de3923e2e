"""What a group too large for exact sums would buy, by playing its game on simulated shocks.

A member buys in the largest equilibrium just if they want to with those who would buy if they did. So only the others'
shocks need be simulated, and the member's own chance of buying stays a smooth function of their price.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from zoo.partners.behaviour import needed, settle
from zoo.partners.checking.fitted import Members
from zoo.partners.density.demand import drawn_demand
from zoo.partners.density.parameters import skewed
from zoo.results.streams import generator_for

_GAMES = 400  # for each draw of the parameters


class Choice(NamedTuple):
    """One member's, in each (draw, game)."""

    value: np.ndarray  # of buying, with the partners who then do, before the member's own shock
    with_them: np.ndarray  # (seat, draw, game): which of the others buy if they do
    without_them: np.ndarray  # and if they do not


class Games:
    """One group's, on occasions spread evenly over its own. Arrays are (seat, draw, game)."""

    def __init__(self, members: Members, group: int, games: int = _GAMES) -> None:
        data = members.data
        self.members = data.members_of(group)
        self._links = data.links_of(group)
        self._tastes = tastes = members.tastes(np.array([group]))
        rng = generator_for(members.seed, "games")
        occasions = np.flatnonzero(data.group == group)
        places = (np.arange(games) + rng.random((members.count, 1))) * len(occasions) / games
        played = occasions[places.astype(int)]
        covariates = data.covariates[data.rows_of(played)].transpose(3, 2, 0, 1)
        demand = np.take_along_axis(drawn_demand(members), data.occasion_market[played], axis=1)
        shock = skewed(rng.normal(size=places.shape), tastes.shock_skew)
        self._value = members.free_values(tastes, covariates) + demand + tastes.shock_scale * shock
        self._shocks = rng.logistic(size=self._value.shape)
        term = np.ones(self._value.shape) if data.price is None else covariates[data.price]
        slope = 0.0 if data.price is None else tastes.slopes[data.price]
        self.price = data.price_of(term)
        self._value += slope * term
        self._is_log_price = data.is_log_price
        self._by_log_price = slope * (np.ones(term.shape) if data.is_log_price else term)

    def _effect_of(self, change: float) -> np.ndarray:
        """What it adds to each value if the price changes by this share."""
        return self._by_log_price * (np.log1p(change) if self._is_log_price else change)

    def choices(self, change: float = 0.0) -> Iterator[Choice]:
        """For each member in turn, with everyone's price changed by this share."""
        value = self._value + self._effect_of(change)
        effect = self._tastes.effect
        decay = self._tastes.decay
        needs = needed(value + self._shocks, effect, decay, self._links.sum(axis=1).max())
        usual = settle(needs, self._links, np.ones(needs.shape, dtype=bool))
        for seat, partners in enumerate(self._links):
            # Only where the member did the opposite can anything change.
            bought = usual[seat]
            others = (np.arange(len(needs)) != seat)[:, None]
            with_them = usual.copy()
            without_them = usual.copy()
            forced = needs[:, ~bought] * others
            with_them[:, ~bought] = settle(forced, self._links, np.ones(forced.shape, dtype=bool))
            without_them[:, bought] = settle(needs[:, bought], self._links, usual[:, bought] & others)
            with_them[seat], company = False, with_them[partners].sum(axis=0)
            added = sum(
                effect[seat] * decay[seat] ** earlier * (company > earlier) for earlier in range(partners.sum())
            )
            yield Choice(value[seat] + added, with_them, without_them)

    def profits(self, cost: float) -> tuple[np.ndarray, np.ndarray]:
        """Each (seat, draw) on an average occasion: from the member, and what others bring only with them."""
        margin = self.price - cost
        own = []
        through = []
        for seat, choice in enumerate(self.choices()):
            chance = expit(choice.value)
            brought = choice.with_them & ~choice.without_them
            own.append((chance * margin[seat]).mean(axis=1))
            through.append((chance * margin.sum(axis=0, where=brought)).mean(axis=1))
        return np.array(own), np.array(through)

    def responses(self, change: float) -> np.ndarray:
        """(3, seat, draw): the three ratios of purchases, after a change of price to before, of `price_response`."""
        by_member = []
        effect = self._effect_of(change)
        for seat, (choice, all_moved) in enumerate(zip(self.choices(), self.choices(change), strict=True)):
            before = expit(choice.value)
            after = expit(choice.value + effect[seat])
            anyway = choice.without_them.sum(axis=0)
            brought = (choice.with_them & ~choice.without_them).sum(axis=0)
            ratios = (
                (after, before),
                (anyway + after * brought, anyway + before * brought),
                (expit(all_moved.value), before),
            )
            by_member.append([new.mean(axis=1) / old.mean(axis=1) for new, old in ratios])
        return np.swapaxes(by_member, 0, 1)
