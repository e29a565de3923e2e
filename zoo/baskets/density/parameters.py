"""What the model's parameters mean, product by product and category by category."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from zoo import Block
from zoo.baskets.data.catalogue import Catalogue
from zoo.baskets.density.options import Variant


class Tastes(NamedTuple):
    """Households' parameters as behaviour uses them. Every array ends with an axis of households.

    A part that the variant lacks has the value that gives the paper's model.
    """

    baseline: Any  # (product,)
    promotion: Any  # (promotion, product)
    spillover: Any  # (source, target), 0 on the diagonal
    cross_effect: Any  # (cause, source, target): of the price and then of each promotion, or of no cause at all
    decay: Any  # (category,): the log of the share kept for a week or, if linear, the volume used in one
    order_baseline: Any  # (category,)
    order_stock: Any  # ()
    order_promotion: Any  # (promotion,)
    trip_effect: Any  # (term, category)
    trip_loading: Any  # (category,), as are the rest
    log_shock_sd: Any
    price_response: Any
    stockpiling: Any
    switching: Any
    substitution: Any
    added: dict[str, Any]  # an extension's blocks

    @property
    def sites(self) -> dict[str, Any]:
        """As the utility takes them."""
        return {name: values for name, values in self._asdict().items() if name != "added"} | self.added

    @property
    def total_sd(self) -> Any:
        """(category,): of a product's own shock plus the trip's. Their sum is divided by it.

        Otherwise a loading would rescale every household's parameters, along a ridge on which chains hardly move.
        """
        return (1 + self.trip_loading**2) ** 0.5

    @classmethod
    def of(
        cls, blocks: Mapping[str, Any], goods: Catalogue, variant: Variant, added: Mapping[str, Block] | None = None
    ) -> "Tastes":
        """From NumPy or JAX blocks whose last axis is households."""
        added = added or {}
        xp = np if isinstance(blocks["baseline"], np.ndarray) else jnp
        categories = len(goods.categories)
        pairs = variant.pairs(len(goods.categories))
        decay = blocks[variant.decay_site]

        def block(name: str, *shape: int) -> Any:
            return blocks[name] if name in blocks else xp.zeros((*shape, decay.shape[-1]))

        def by_category(name: str, places: np.ndarray | slice = slice(None)) -> Any:
            """A common block, which may lack the axis of households. Categories outside `places` get 0."""
            if name not in blocks:
                return xp.zeros(decay.shape)
            values = xp.dot(np.eye(categories)[:, places], blocks[name])
            return xp.broadcast_to(values.reshape(categories, -1), decay.shape)

        place = np.full((categories, categories), len(pairs))  # a row of zeros
        for at, pair in enumerate(pairs):
            place[pair] = place[pair[::-1] if variant.spillover == "symmetric" else pair] = at
        promotion = block(variant.promotion_site, 0)
        cross = [blocks[name] for name in ("cross_price", "cross_promotion") if name in blocks]
        cross_effect = xp.zeros((0, categories, *decay.shape))
        if cross:
            by_pair = xp.concatenate([values.reshape(-1, len(pairs), cross[0].size // len(pairs)) for values in cross])
            cross_effect = xp.pad(by_pair, ((0, 0), (0, 1), (0, 0)))[:, place]
        log_shock_sd = block("log_shock_sd", categories)
        return cls(
            xp.dot(goods.baseline_design, blocks["baseline"]),
            xp.tensordot(goods.promotion_design, promotion if variant.signed_promotions else xp.exp(promotion), 1),
            xp.pad(block("spillover", 0), ((0, 1), (0, 0)))[place],
            xp.broadcast_to(cross_effect, (len(cross_effect), categories, *decay.shape)),
            xp.exp(decay) if variant.linear else -xp.logaddexp(0, -decay),
            xp.pad(block("order_baseline", categories - 1), ((1, 0), (0, 0))),
            block("order_stock"),
            block("order_promotion", len(goods.promotions)),
            block("trip_effect", 0, categories),
            by_category("trip_loading"),
            log_shock_sd,
            by_category("price_response") if variant.price_response else xp.exp(-log_shock_sd),
            by_category("stockpiling"),
            by_category("switching", goods.with_several),
            by_category("substitution", goods.with_several),
            {
                name: xp.broadcast_to(blocks[name].reshape(*own.shape, -1), (*own.shape, decay.shape[-1]))
                for name, own in added.items()
            },
        )
