"""The probability of a trip's quantities (equations 8 to 20), in JAX. layout.py describes the arrays.

The x-th pack of a product is worth buying when index + e > t(x), with e standard normal and

    t(x) = log price - log log(1 + size / (size (x - 1) + stock)),    t(0) = -infinity

so P(x) = Phi(t(x + 1) - index) - Phi(t(x) - index).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from zoo.baskets.layout import Layout, Offers
from zoo.baskets.orders import over_all_orders
from zoo.baskets.parameters import Tastes
from zoo.baskets.stock import log_stock
from zoo.numerics.arrays import reshaped, stored, take
from zoo.numerics.logs import log, log1p
from zoo.numerics.normal import log_all_below, log_normal_between, log_normal_cdf

_TINY = -60.0  # below this log stock, 1 + size / stock is size / stock to the last digit


def _split(log_held: Array) -> tuple[Array, Array]:
    """1 / stock as a factor that cannot overflow, and the log of the rest."""
    capped = jnp.where(log_held > _TINY, log_held, _TINY)
    return jnp.exp(-capped), capped - log_held


def _first_gain(size: ArrayLike, log_held: Array) -> Array:
    """log log(1 + size / stock), right even where the stock is below the smallest float."""
    inverse, beyond = _split(log_held)
    return log(stored(log1p(size * inverse) + beyond))


def _gains(quantity: ArrayLike, size: ArrayLike, log_held: Array) -> tuple[Array, Array]:
    """The log gain from the last pack of a purchase, and from one more."""
    held, first = jnp.exp(log_held), quantity == 1
    before_last = jnp.where(first, log_held, log(jnp.where(first, 1.0, size * (quantity - 1) + held)))
    return _first_gain(size, before_last), log(log1p(size / (size * quantity + held)))


def quantity_log_prob(
    quantity: ArrayLike, price: ArrayLike, size: ArrayLike, inventory: ArrayLike, index: ArrayLike
) -> Array:
    """Compute the log probability of buying a given number of whole packs of one product.

    The household maximises `psi * log(size * packs + inventory) - price * packs`, where `log psi` is `index` plus a
    standard normal shock. This is a pure JAX function, and its arguments broadcast against each other.

    Parameters
    ----------
    quantity
        The number of packs.
    price
        The price of one pack, above zero.
    size
        The size of one pack, above zero.
    inventory
        The household's stock of the category, above zero and in the same unit as `size`.
    index
        The value of `log psi` without its shock: the baseline plus any spillover and promotion effects.

    Returns
    -------
    Array
        The log probability, in the arguments' common shape. It is minus infinity for a negative or fractional quantity.
    """
    quantity, price, size, inventory, index = jnp.broadcast_arrays(
        *(jnp.asarray(each, dtype=float) for each in (quantity, price, size, inventory, index))
    )
    margin, log_held = log(price) - index, log(inventory)
    last, following = _gains(jnp.where(quantity == 0, 1.0, quantity), size, log_held)
    some = log_normal_between(margin - last, margin - following)
    possible = (quantity >= 0) & (quantity == jnp.round(quantity))
    return jnp.where(possible, jnp.where(quantity == 0, log_normal_cdf(margin - last), some), -jnp.inf)


def _margin(tastes: Tastes, offers: Offers) -> Array:
    """The log price less the index, but for spillovers."""
    promoted = (take(by, offers.taste) * amount for by, amount in zip(tastes.promotion, offers.promotion, strict=True))
    return offers.log_price - sum(promoted, take(tastes.baseline, offers.taste))


def _lane_log_probs(tastes: Tastes, layout: Layout, log_stocks: Array) -> Array:
    """(slot, lane): the log probability of a category's quantities in one context."""
    log_held, others = jnp.split(log_stocks, [1])
    spilled = (take(tastes.spillover, layout.pair) * (jnp.exp(others) + layout.just_bought)).sum(axis=0)
    log_held, spilled = stored((log_held[0], spilled))
    ends = np.cumsum([shelf.taste.shape[-1] for shelf in layout.shelves[:-1]], dtype=int)
    each = zip(layout.shelves, jnp.split(log_held, ends, axis=1), jnp.split(spilled, ends, axis=1), strict=True)
    thresholds = (_margin(tastes, shelf) - _first_gain(shelf.size, own) - lift for shelf, own, lift in each)
    passed_over = jnp.concatenate([log_all_below(stored(threshold)) for threshold in thresholds], axis=1)
    if not len(layout.place):
        return passed_over
    margin = _margin(tastes, layout.bought) - take(spilled, layout.place)
    last, following = _gains(layout.quantity, layout.bought.size, take(log_held, layout.place))
    chosen = log_normal_between(*stored((margin - last, margin - following)))
    lanes = reshaped(passed_over, -1).at[layout.place].add(stored(chosen), mode="promise_in_bounds")
    return reshaped(lanes, *passed_over.shape)


def slot_log_probs(tastes: Tastes, layout: Layout) -> Array:
    """The log probability of the trip in each (slot, segment), which is 0 for padding."""
    wanted = [layout.moments] if layout.ordered is None else [layout.moments, layout.ordered.moments]
    log_stocks, *at_trips = log_stock(tastes.decay, layout.purchases, wanted, layout.reserve)
    lanes = _lane_log_probs(tastes, layout, log_stocks)
    plain = lanes[:, layout.plain].sum(axis=1)
    if layout.ordered is None:
        return plain
    household, moments, promoted, steps = layout.ordered
    interest = take(tastes.order_baseline, moments.series) + tastes.order_stock[household] * jnp.exp(at_trips[0])
    for effect, amount in zip(tastes.order_promotion, promoted, strict=True):
        interest += effect[household] * amount
    summed = over_all_orders(reshaped(interest, len(interest), -1), take(lanes, steps.reshape(len(steps), -1)))
    return jnp.concatenate([plain, reshaped(summed, len(lanes), -1)], axis=1)
