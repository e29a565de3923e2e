"""What a fit's groups would buy at any prices, exactly and draw by draw, in NumPy.

Profit needs only absolute accuracy, so this takes the short recursion for every set S of buyers at once:

    P(S) = Q(S) prod_{i in S} p_i(S),    Q(S) = 1 - sum_{U > S} Q(U) prod_{j in U - S} p_j(U)

where p_i(U) is the chance that i buys when the set U does. A set is a number with a bit for each seat.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from zoo.errors import InputError
from zoo.hierarchical.blocks import group_by_size
from zoo.numerics.arrays import distinct_rows
from zoo.numerics.quadrature import normal_nodes
from zoo.partners.checking.fitted import Members
from zoo.partners.density.controls import ERROR
from zoo.partners.density.demand import drawn_demand
from zoo.partners.density.parameters import skewed

_VALUES_AT_ONCE = 2_000_000
_NODES = 9  # for a shared shock


class Market(NamedTuple):
    """Groups of one size. Arrays broadcast to (seat, draw, kind of occasion, group)."""

    groups: np.ndarray
    members: np.ndarray  # (seat, group)
    company: np.ndarray  # (set, seat, group): how many of their partners are in it
    share: np.ndarray  # (kind, group): of the group's occasions
    price: np.ndarray  # as observed
    value: np.ndarray  # of buying alone for nothing
    slope: np.ndarray  # on the price
    effect: np.ndarray  # of all the partners who buy, with a first axis of their number
    weight: np.ndarray  # (group,)
    is_log_price: bool = False

    def price_effect(self, price: np.ndarray) -> np.ndarray:
        """What these prices add to a member's value."""
        return self.slope * (np.log(price) if self.is_log_price else price)

    def sales(self, price: np.ndarray, together: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Each member's chance of buying without a partner, and with one, at the price `together` if that differs."""
        size = len(self.members)
        sets = len(self.company)
        paid = [price, *[price if together is None else together] * (size - 1)]
        with np.errstate(over="ignore"):
            chances = [
                1 / (1 + np.exp(-self.value - (b + self.price_effect(p))))
                for b, p in zip(self.effect, paid, strict=True)
            ]
        reached = [np.ones(()) for _ in range(sets)]
        sold = np.zeros((2, *chances[0].shape))
        for buyers in range(sets - 1, 0, -1):
            seats = [seat for seat in range(size) if buyers >> seat & 1]
            products = {0: reached[buyers]}
            for seat in seats:
                company = self.company[buyers, seat]
                by_company = [chance[seat] for chance in chances]
                own = by_company[company[0]] if np.ptp(company) == 0 else np.choose(company, by_company)
                products |= {dropped | 1 << seat: product * own for dropped, product in products.items()}
            for dropped in products.keys() - {0, buyers}:
                reached[buyers ^ dropped] = reached[buyers ^ dropped] - products[dropped]
            for seat in seats:
                accompanied = self.company[buyers, seat] > 0
                for place, where in enumerate((~accompanied, accompanied)):
                    if where.any():
                        sold[place, seat] += products[buyers] if where.all() else products[buyers] * where
        return sold[0], sold[1]

    def average(self, values: np.ndarray) -> np.ndarray:
        """Over each group's occasions: (seat, draw, group)."""
        return np.einsum("sdkg,kg->sdg", values, self.share)

    def observed_profit(self, cost: float) -> np.ndarray:
        """From each (seat, draw, group) on an average occasion, at the observed prices."""
        return self.average((self.price - cost) * sum(self.sales(self.price)))

    @property
    def has_effect(self) -> np.ndarray:
        """(draw, group). Where nobody moves anyone, a difference in the others' sales is only rounding."""
        return self.effect.any(axis=(0, 1, 3))

    def without(self, seat: int) -> "Market":
        leaves = np.arange(len(self.members))[:, None, None, None] == seat
        return self._replace(value=np.where(leaves, -np.inf, self.value))


def need_a_price(members: Members) -> None:
    if members.data.price is None:
        raise InputError("This fit has no price to move. Name its term with price= in partners.read, and fit again.")


def markets(members: Members, groups: np.ndarray, observed_prices: bool) -> Iterator[Market]:
    """Each group keeps its own mix of occasions. Without `observed_prices`, those that differ only in price merge.

    Under a shared shock each kind of occasion is repeated at each of the shock's nodes. With instruments an occasion
    keeps its demand shock at any price, and so it does its controls. The occasions' errors average to zero, and would
    not come again, so they are left out.
    """
    nodes, log_weights = normal_nodes(_NODES if members.variant.shared_shock else 1)
    data = members.data
    first, pattern = members.data.patterns
    is_error = data.covariate_sites == ERROR
    kept = ~is_error & (np.arange(len(is_error)) != (-1 if observed_prices else data.price))
    alike_in = data.kinds(data.covariates[:, kept])
    distinct, kind = distinct_rows(data.group[first], data.occasion_market[first], alike_in[first])
    occasion = first[distinct]
    days = np.bincount(kind[pattern])
    demand = drawn_demand(members)
    kinds = np.bincount(data.group[occasion])

    def market(chosen: np.ndarray, size: int) -> Market:
        node, places = np.divmod(np.arange(len(nodes) * kinds[chosen].max())[:, None], kinds[chosen].max())
        tastes = members.tastes(chosen)
        at = (np.cumsum(kinds) - kinds)[chosen] + np.minimum(places, kinds[chosen] - 1)
        count = days[at] * (places < kinds[chosen]) * np.exp(log_weights[node])
        covariates = data.covariates[data.rows_of(occasion[at])].transpose(3, 2, 0, 1)[:, :, None]
        for_each_kind = jax.tree.map(lambda values: values[:, :, None], tastes._replace(shock_skew=None, added=None))
        added = {name: values[:, None] for name, values in tastes.added.items()}
        value = (
            members.free_values(for_each_kind._replace(added=added), covariates)
            + demand[:, data.occasion_market[occasion[at]]]
        )
        value += for_each_kind.shock_scale * skewed(nodes[node], np.reshape(tastes.shock_skew, (-1, 1, 1)))
        slope = np.zeros(()) if data.price is None else tastes.slopes[data.price]
        price = np.ones(()) if data.price is None else data.price_of(covariates[data.price])
        steps = [0 * tastes.effect, *(tastes.effect * tastes.decay**earlier for earlier in range(size - 1))]
        inside = np.arange(2**size)[:, None] >> np.arange(size) & 1
        return Market(
            chosen,
            data.members_of(chosen).T,
            np.einsum("uj,gij->uig", inside, data.links_of(chosen)),
            count / count.sum(axis=0),
            price,
            value,
            np.broadcast_to(slope, tastes.taste.shape)[:, :, None],
            np.cumsum(steps, axis=0)[:, :, :, None],
            data.group_weights[chosen],
            data.is_log_price,
        )

    for size in np.unique(data.sizes[groups]):
        alike = groups[data.sizes[groups] == size]
        for batch in group_by_size(kinds[alike] * members.count):
            most = max(1, _VALUES_AT_ONCE // (2**size * members.count * len(nodes) * kinds[alike[batch]].max()))
            for chosen in np.split(alike[batch], range(most, len(batch), most)):
                yield market(chosen, size)
