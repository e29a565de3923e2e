"""The variants of the model, and what their parameters mean product by product."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from zoo.baskets.catalogue import Catalogue
from zoo.baskets.data import Data
from zoo.errors import InputError, choose_from, listing

MOST_ORDERED = 10  # categories in a latent order
RESERVE = 0.1  # of the most-bought pack: under linear decay, the stock stops falling here
_CHOICES = {"spillover": ("asymmetric", "symmetric", "none"), "decay": ("exponential", "linear")}


class Variant(NamedTuple):
    spillover: str
    order: str | tuple[int, ...]  # "latent", "simultaneous", or the categories' positions from first to last
    linear: bool

    @classmethod
    def of(cls, data: Data, spillover: str, order: str | Sequence[str], decay: str, **_: Any) -> "Variant":
        if not isinstance(data, Data):
            raise InputError(f"The model takes what baskets.read returns, not a {type(data).__name__}. Read it first.")
        return cls.among(data.catalogue.categories, spillover, order, decay)

    @classmethod
    def among(cls, categories: list[str], spillover: str, order: str | Sequence[str], decay: str) -> "Variant":
        for name, given in (("spillover", spillover), ("decay", decay)):
            if given not in _CHOICES[name]:
                raise InputError(f"{name}={given!r} cannot be used. {choose_from(given, _CHOICES[name])}")
        spillover = spillover if len(categories) > 1 else "none"
        named = [str(each) for each in order] if isinstance(order, list | tuple) else [order]
        if named in (["latent"], ["simultaneous"]):
            found: str | tuple[int, ...] = "simultaneous" if spillover == "none" else str(named[0])
        elif sorted(map(str, named)) == sorted(categories):
            found = tuple(map(categories.index, map(str, named)))
        else:
            remedy = f'Give "latent", "simultaneous", or a list of all of {listing(categories)}, the first first.'
            raise InputError(f"order={order!r} cannot be used. {remedy}")
        if found == "latent" and len(categories) > MOST_ORDERED:
            raise InputError(
                f"A latent order takes up to {MOST_ORDERED} categories, since its cost doubles with each, and there "
                f'are {len(categories)}. Fit related ones together, or give order= as a list or as "simultaneous".'
            )
        return cls(spillover, found, decay == "linear")

    @property
    def decay_site(self) -> str:
        return "log_consumption" if self.linear else "logit_retention"

    def pairs(self, categories: int) -> list[tuple[int, int]]:
        """The source and the target of each spillover."""
        each = itertools.combinations if self.spillover == "symmetric" else itertools.permutations
        return [] if self.spillover == "none" else [(source, target) for source, target in each(range(categories), 2)]


class Tastes(NamedTuple):
    """Households' parameters as behaviour uses them. Every array ends with an axis of households."""

    baseline: Any  # (product,)
    promotion: Any  # (promotion, product)
    spillover: Any  # (source, target), 0 on the diagonal
    decay: Any  # (category,): the log of the share kept for a week or, if linear, the volume used in one
    order_baseline: Any  # (category,)
    order_stock: Any  # ()
    order_promotion: Any  # (promotion,)

    @classmethod
    def of(cls, blocks: Mapping[str, Any], goods: Catalogue, variant: Variant) -> "Tastes":
        """From NumPy or JAX blocks whose last axis is households."""
        xp = np if isinstance(blocks["baseline"], np.ndarray) else jnp
        categories, pairs = len(goods.categories), variant.pairs(len(goods.categories))
        decay = blocks[variant.decay_site]

        def block(name: str, *shape: int) -> Any:
            return blocks[name] if name in blocks else xp.zeros((*shape, decay.shape[-1]))

        place = np.zeros((categories, categories, len(pairs)))
        for at, pair in enumerate(pairs):
            place[pair][at] = place[pair[::-1] if variant.spillover == "symmetric" else pair][at] = 1
        return cls(
            xp.dot(goods.baseline_design, blocks["baseline"]),
            xp.tensordot(goods.promotion_design, xp.exp(block("log_promotion", 0)), 1),
            xp.tensordot(place, block("spillover", 0), 1),
            xp.exp(decay) if variant.linear else -xp.logaddexp(0, -decay),
            xp.pad(block("order_baseline", categories - 1), ((1, 0), (0, 0))),
            block("order_stock"),
            block("order_promotion", len(goods.promotions)),
        )
