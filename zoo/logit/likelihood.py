"""The likelihood of one household: the multinomial logit of McFadden (1974).

The functions take one occasion, or several along a last axis.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp


class Shelf(NamedTuple):
    """The alternatives of an occasion, each in a slot. Choosing none has a slot too, whose attributes are zero."""

    attributes: Any  # (term, slot)
    offered: Any  # (slot,), and false for the slots that a small choice set leaves empty
    alternative: Any  # (slot,): the position of each one's label
    shock_place: Any = None  # (slot,): with instruments, its place among the markets' shocks, or past them for none


Utility = Callable[[Mapping[str, Any], Shelf], Any]


def utility(sites: Mapping[str, Any], shelf: Shelf) -> Any:
    """Compute what each alternative is worth to a household, before its own shock. A `zoo.Extension` can add to it.

    Parameters
    ----------
    sites
        One draw of the household's coefficients, `utility`, and of an extension's parameters by name.
    shelf
        Its `attributes` (term, slot), whether each slot is `offered`, and the position of each slot's `alternative`
        among the data's. They may have a further last axis, of occasions.

    Returns
    -------
    Array
        A value for each slot.
    """
    value = sum(slope * attribute for slope, attribute in zip(sites["utility"], shelf.attributes, strict=True))
    if shelf.shock_place is not None:
        value += jnp.take(jnp.ravel(sites["demand_shock"]), shelf.shock_place, mode="fill", fill_value=0.0)
    return value


def log_chances(sites: Mapping[str, Any], shelf: Shelf, utility: Utility = utility) -> Any:
    """Of each slot."""
    return jax.nn.log_softmax(jnp.where(shelf.offered, utility(sites, shelf), -jnp.inf), axis=0)


def log_likelihood(sites: Mapping[str, Any], choices: tuple[Shelf, Any], utility: Utility = utility) -> Any:
    """Of each occasion, from its shelf and a mark on the slot that was chosen."""
    shelf, is_chosen = choices
    return jnp.where(is_chosen, log_chances(sites, shelf, utility), 0.0).sum(axis=0)
