"""What a further pack adds to utility, and so how many packs of one product are bought (equations 8 and 9)."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from zoo.numerics.arrays import stored
from zoo.numerics.logs import log, log1p
from zoo.numerics.normal import log_normal_between, log_normal_cdf

_TINY = -60.0  # below this log stock, 1 + size / stock is size / stock to the last digit


def _split(log_held: Array) -> tuple[Array, Array]:
    """1 / stock as a factor that cannot overflow, and the log of the rest."""
    capped = jnp.where(log_held > _TINY, log_held, _TINY)
    return jnp.exp(-capped), capped - log_held


def first_gain(size: ArrayLike, log_held: Array) -> Array:
    """log log(1 + size / stock), right even where the stock is below the smallest float."""
    inverse, beyond = _split(log_held)
    return log(stored(log1p(size * inverse) + beyond))


def last_and_next_gains(quantity: ArrayLike, size: ArrayLike, log_held: Array) -> tuple[Array, Array]:
    """The log gain from the last pack of a purchase, and from one more."""
    held = jnp.exp(log_held)
    first = quantity == 1
    before_last = jnp.where(first, log_held, log(jnp.where(first, 1.0, size * (quantity - 1) + held)))
    return first_gain(size, before_last), log(log1p(size / (size * quantity + held)))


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
        *(jnp.asarray(values, dtype=float) for values in (quantity, price, size, inventory, index))
    )
    margin = log(price) - index
    log_held = log(inventory)
    last, following = last_and_next_gains(jnp.where(quantity == 0, 1.0, quantity), size, log_held)
    some = log_normal_between(margin - last, margin - following)
    possible = (quantity >= 0) & (quantity == jnp.round(quantity))
    return jnp.where(possible, jnp.where(quantity == 0, log_normal_cdf(margin - last), some), -jnp.inf)


def with_more(log_held: Array, more: Array | np.ndarray) -> Array:
    """The log of a stock after `more` is added, which may be nothing."""
    return jnp.where(more > 0, log(jnp.exp(log_held) + jnp.where(more > 0, more, 1.0)), log_held)
