"""The model's blocks of parameters, and which of them differ between households."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import numpyro
from jax import Array

import zoo
from zoo.baskets.data.catalogue import Catalogue
from zoo.baskets.data.instruments import as_list
from zoo.baskets.data.reading import Data
from zoo.baskets.density.options import Variant
from zoo.errors import InputError, choose_from
from zoo.hierarchical.blocks import split
from zoo.hierarchical.population import Population, moments
from zoo.priors.sets import site_of

COMMON = ("price_response", "stockpiling", "switching", "substitution", "trip_loading")
CROSS = ("cross_price", "cross_promotion")
_VARYING = ("baseline", "trip_effect", "log_shock_sd")


def _pair_dims(goods: Catalogue, variant: Variant) -> dict[str, list[str]]:
    names = goods.categories
    arrow = "<->" if variant.spillover == "symmetric" else "->"
    pairs = variant.pairs(len(names))
    return {"spillover_pair": [f"{names[source]} {arrow} {names[target]}" for source, target in pairs]}


def _strongest_promotions(data: Data) -> np.ndarray:
    """(promotion,): the largest fitted value, so that a prior suits a flag and a percentage alike."""
    strongest = data.fitted.promotion.max(axis=(0, 2))
    return np.where(strongest > 0, strongest, 1.0)


def blocks_of(data: Data, variant: Variant) -> dict[str, zoo.Block]:
    """A household's parameters. The best measured come first, which keeps the others' correlations near their prior."""
    goods = data.catalogue
    block = partial(zoo.Block, demographics=data.demographics)
    names = goods.categories
    by_category = {"category": goods.categories}
    blocks = {"baseline": block(goods.baseline_dims)}  # the taste for each product
    if variant.trip_effects:  # what the size of a trip, say, adds to the taste for a category
        scaling = zoo.Scaling(data.covariates.spread[:, None])
        blocks["trip_effect"] = block({"trip_covariate": data.covariates.terms} | by_category, scaling=scaling)
    if variant.shock_scale:  # the larger, the more packs in a purchase
        blocks["log_shock_sd"] = block(by_category)
    if pairs := variant.pairs(len(names)):  # what a unit of one category adds to the taste for another
        scaling = zoo.Scaling(goods.usual_pack[[source for source, _ in pairs]])
        blocks["spillover"] = block(_pair_dims(goods, variant), scaling=scaling)
    blocks[variant.decay_site] = block(by_category)  # how fast a stock is used up
    if goods.promotions:
        strongest = _strongest_promotions(data) @ goods.promotion_design.any(axis=1)
        by_strength = zoo.Scaling(strongest) if variant.signed_promotions else None
        blocks[variant.promotion_site] = block({"promotion_term": goods.promotion_terms}, scaling=by_strength)
    if variant.order == "latent":  # which category is decided first
        blocks["order_baseline"] = block({"other_category": names[1:]})
        blocks["order_stock"] = block()
        if goods.promotions:
            blocks["order_promotion"] = block({"promotion": goods.promotions})
    return blocks


def common_blocks(goods: Catalogue, variant: Variant) -> dict[str, zoo.Block]:
    """The parameters that are the same for all households, and never negative."""
    by_category = {"category": goods.categories}
    blocks = {}
    several = {"category_of_several": [goods.categories[at] for at in goods.with_several]}
    if variant.price_response:  # of whether to buy, and of how many packs
        blocks["price_response"] = blocks["stockpiling"] = by_category
    if variant.switching:  # the response to a price against the category's other prices
        blocks["switching"] = several
    if variant.substitution:  # how much one product, once bought, counts as a stock of the others
        blocks["substitution"] = several
    if variant.trip_shock:
        blocks["trip_loading"] = by_category
    return {name: zoo.Block(dims, varies=False, within=(0, np.inf)) for name, dims in blocks.items()}


def cross_blocks(data: Data, variant: Variant) -> dict[str, zoo.Block]:
    """What one category's prices and promotions add to the taste for another.

    Complements and a shared shock both fill one basket, but only a complement's price moves the other (Gentzkow 2007).
    """
    if not variant.cross_effects:
        return {}
    pairs = _pair_dims(data.catalogue, variant)
    blocks = {"cross_price": zoo.Block(pairs, varies=False)}
    if promotions := data.catalogue.promotions:
        scaling = zoo.Scaling(_strongest_promotions(data)[:, None])
        blocks["cross_promotion"] = zoo.Block({"promotion": promotions} | pairs, varies=False, scaling=scaling)
    return blocks


def names_log_promotion(varying: str | Sequence[str] | None, priors: zoo.Priors) -> bool:
    """A user who gives the log of a promotion's effect a prior, or lets it vary, means the effect to be positive."""
    return any(name.startswith("log_promotion") for name in [*as_list(varying), *priors.given])


def usually_varying(block: str, specification: str) -> bool:
    return specification == "paper" or block in _VARYING


def varying_blocks(
    blocks: Mapping[str, zoo.Block], asked: str | Sequence[str] | None, specification: str, priors: zoo.Priors
) -> list[str]:
    """Their names. A user who gives a prior for a block's scale means it to vary."""
    if asked is None:
        scales = {site_of(key) for key in priors.given if priors.specs[key].get("fixed") != 0}
        return [name for name in blocks if usually_varying(name, specification) or f"{name}_scale" in scales]
    names = as_list(asked)
    known = [key.removesuffix("_mean") for key in priors.specs if key.endswith("_mean")]  # under any options
    if unknown := [name for name in names if name not in (*known, "all")]:
        raise InputError(f"varying= names {unknown[0]!r}, which cannot vary. {choose_from(unknown[0], blocks)}")
    return [name for name in blocks if name == "baseline" or name in names or "all" in names]


def shared_population(blocks: Mapping[str, zoo.Block], varying: Iterable[str], priors: zoo.Priors) -> Population:
    """The blocks that do not vary. They have the same sites as the others, with scales of zero."""
    shared = {name: block for name, block in blocks.items() if name not in varying}
    scales = dict.fromkeys((f"{name}_scale" for name in shared), 0.0)
    others = {key: spec for key, spec in priors.specs.items() if site_of(key) not in scales}
    return zoo.population(shared, zoo.Priors(others | scales))


def at_their_means(population: Population, households: Any) -> dict[str, Array]:
    """A site for each block, in which a household has the mean that its demographics give."""
    if not population.blocks:
        return {}
    means = moments(population.blocks, population.sites, len(households))[0]
    sites = {}
    for name, values in split(means.T, population.blocks).items():
        zoo.label(name, {"household": households, **population.blocks[name].dims})
        sites[name] = numpyro.deterministic(name, values.transpose(-1, *range(values.ndim - 1)))
    return sites
