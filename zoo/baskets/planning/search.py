"""The calendar with the highest expected profit that a greedy search finds."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from zoo.backend.programs import on_every_core
from zoo.baskets.planning.offers import Experience, Offers

_DISCOUNTS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
_SHORTLIST = 2  # offers for each product


def _possible_offers(product: int, seen: Experience, discounts: Sequence[float] | None) -> Iterator[tuple]:
    """Each discount alone, and with each one, each two and all of the promotions that the product has had."""
    if discounts is None:
        discounts = [level for level in _DISCOUNTS if level <= seen.deepest_discount[product] + 1e-9]
    strength = seen.strength[:, product]
    tried = np.flatnonzero(strength)
    sets = [chosen for size in sorted({0, 1, 2, len(tried)}) for chosen in itertools.combinations(tried, size)]
    for discount, chosen in itertools.product(sorted({0.0, *discounts}), sets):
        if discount or chosen:
            yield product, discount, strength * np.isin(np.arange(len(strength)), chosen)


def best_offers(
    expected_profit: Callable[[Offers], float],
    none: Offers,
    weeks: int,
    seen: Experience,
    discounts: Sequence[float] | None,
    most_weeks: np.ndarray,
    most_products: int,
) -> Offers:
    """Shortlist each product's offers in the first week, and try those alone in every week.

    Then add them to the calendar from the best down, wherever the limits allow and the whole calendar earns more.
    """
    best_profit = usual_profit = expected_profit(none)

    def gainful(trials: list[tuple]) -> list[tuple]:
        """Those (week, product, discount, promotion) that gain alone, the best first."""
        profits = np.array(on_every_core(lambda trial: expected_profit(none.with_offer(*trial)), trials))
        return [trials[at] for at in np.argsort(-profits, kind="stable") if profits[at] > usual_profit]

    shortlist = []
    for product in np.flatnonzero(most_weeks).tolist():
        shortlist += gainful([(0, *offer) for offer in _possible_offers(product, seen, discounts)])[:_SHORTLIST]
    best = none
    for week, product, *offer in gainful([(week, *trial[1:]) for week in range(weeks) for trial in shortlist]):
        is_taken = best.is_special
        has_room = is_taken[:, product].sum() < most_weeks[product] and is_taken[week].sum() < most_products
        if has_room and not is_taken[week, product]:
            candidate = best.with_offer(week, product, *offer)
            if (profit := expected_profit(candidate)) > best_profit:
                best = candidate
                best_profit = profit
    return best
