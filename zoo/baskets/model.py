"""The NumPyro model. likelihood.py has its equations."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpyro
from jax import Array

import zoo
from zoo.baskets.batched import slot_log_probs
from zoo.baskets.catalogue import Catalogue
from zoo.baskets.data import Data
from zoo.baskets.history import layout_of
from zoo.baskets.parameters import Tastes, Variant
from zoo.baskets.spec import SPEC
from zoo.hierarchical.geometry import Geometry
from zoo.priors.sets import PriorChoice


def model(
    data: Data,
    priors: PriorChoice = None,
    geometry: Geometry | None = None,
    *,
    spillover: str = "asymmetric",
    order: str | Sequence[str] = "latent",
    decay: str = "exponential",
    correlated: bool = True,
) -> None:
    """Whole packs bought category by category, each category's stock and purchases spilling over to the others.

    Parameters
    ----------
    data
        What `baskets.read` returned.
    priors
        A set's name, a TOML file, or a dict from site name to distribution, laid over the default priors.
    geometry
        The reparameterisation of the households. `zoo.fit` and `zoo.reparameterise` supply it by themselves.
    spillover
        "asymmetric", "symmetric" or "none".
    order
        The order in which a trip's categories are decided: "latent", "simultaneous", or a list from first to last. The
        sites whose names begin with `order_` exist only if it is latent.
    decay
        How a stock is used up: "exponential" or "linear".
    correlated
        Whether a household's parameters correlate in the population. False suits many categories.
    """
    variant = Variant.of(data, spillover, order, decay)
    SPEC.declare(data, spillover=spillover, order=order, decay=decay, correlated=correlated)

    def log_likelihood(own: dict[str, Array], run: slice) -> Array:
        return slot_log_probs(Tastes.of(own, data.catalogue, variant), layout_of(data, variant, run)).sum()

    blocks = blocks_of(data.catalogue, variant, data.demographics)
    population = zoo.population(blocks, zoo.Priors("baskets", priors), correlated=correlated)
    with zoo.households(data.households, population, geometry=geometry) as own:
        numpyro.factor("households", zoo.over_households(log_likelihood, len(data.households), own, {}))


def blocks_of(goods: Catalogue, variant: Variant, demographics: Any = None) -> dict[str, zoo.Block]:
    """A household's parameters. The best measured come first, which keeps the others' correlations near their prior."""
    names, block = goods.categories, partial(zoo.Block, demographics=demographics)
    blocks = {"baseline": block(goods.baseline_dims)}  # the taste for each product
    if pairs := variant.pairs(len(names)):  # what a unit of one category adds to the taste for another
        arrow = "<->" if variant.spillover == "symmetric" else "->"
        labels = {"spillover_pair": [f"{names[source]} {arrow} {names[target]}" for source, target in pairs]}
        blocks["spillover"] = block(labels, scaling=zoo.Scaling(goods.usual_pack[[source for source, _ in pairs]]))
    blocks[variant.decay_site] = block({"category": names})  # how fast a stock is used up
    if goods.promotions:
        blocks["log_promotion"] = block({"promotion_term": goods.promotion_terms})
    if variant.order == "latent":  # which category is decided first
        blocks["order_baseline"], blocks["order_stock"] = block({"other_category": names[1:]}), block()
        if goods.promotions:
            blocks["order_promotion"] = block({"promotion": goods.promotions})
    return blocks
