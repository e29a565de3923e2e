"""The NumPyro model. likelihood.py has its equations."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpyro

import zoo
from zoo.baskets.data.reading import Data
from zoo.baskets.density.blocks import (
    at_their_means,
    blocks_of,
    common_blocks,
    cross_blocks,
    names_log_promotion,
    shared_population,
    varying_blocks,
)
from zoo.baskets.density.demand_shocks import sampled_shocks
from zoo.baskets.density.mapping import household_log_likelihoods
from zoo.baskets.density.options import Variant
from zoo.baskets.density.weeks import sampled_week_effects
from zoo.baskets.likelihood import utility
from zoo.baskets.spec import SPEC
from zoo.hierarchical.families import FamilyChoice
from zoo.priors.sets import PriorChoice


def model(
    data: Data,
    priors: PriorChoice = None,
    *,
    specification: str = "extended",
    spillover: str = "asymmetric",
    order: str | Sequence[str] | None = None,
    decay: str = "exponential",
    correlated: bool = True,
    varying: str | Sequence[str] | None = None,
    trip_effects: bool | None = None,
    trip_shock: bool | int | None = None,
    price_response: bool | None = None,
    shock_scale: bool | None = None,
    substitution: bool | None = None,
    saturation: bool | None = None,
    translation: float | None = None,
    market_shocks: bool | None = None,
    population: FamilyChoice = "normal",
    season: bool | None = None,
    week_shocks: bool | None = None,
    cross_effects: bool | None = None,
    signed_promotions: bool | None = None,
    aged_start: bool | None = None,
    extension: zoo.Extension | None = None,
) -> None:
    """Whole packs bought in several categories, each category's stock, prices and promotions moving the others.

    Parameters
    ----------
    data
        What `baskets.read` returned.
    priors
        A set's name, a TOML file, or a dict from site name to distribution, laid over the default priors.
    specification
        "extended" has the parts that real receipts need, and "paper" is the paper's model exactly. It sets the
        defaults of `order`, `varying` and the options after it, each of which can also be set alone.
    spillover
        "asymmetric", "symmetric" or "none".
    order
        The order in which a trip's categories are decided: "latent" as in the paper, "simultaneous" as in the extended
        model, or a list from first to last. With an order, what was just bought spills over too, which only the model's
        form tells from a shock to the whole trip. The sites whose names begin with `order_` exist only if it is latent.
    decay
        How a stock is used up: "exponential" or "linear".
    correlated
        Whether a household's parameters correlate in the population. False suits many categories.
    varying
        The blocks that differ between households besides `baseline`, or "all", as in the paper. The extended model
        has `trip_effect`, `log_shock_sd`, and any block whose scale has a prior in your dict or file.
        The other blocks have a scale of zero, and differ only with the demographics.
    trip_effects
        Whether the data's trip covariates, such as the basket's size, have an effect on each category.
    trip_shock
        Whether a trip has a normal shock that all categories share, which is integrated out. The extended model has
        one if there are several categories. True takes 5 quadrature nodes, or 7 in the paper's model, and a number
        takes that many. Each node costs most of what the whole model does without the shock.
    price_response
        Whether the response to a change in price is estimated. In the paper it follows from the rate of purchase.
    shock_scale
        Whether the standard deviation of each category's shocks is estimated. In the paper it is 1.
    substitution
        Whether a category's products take sales from each other on the same trip.
    saturation
        Whether a spillover levels off, so that no volume has more than twice the effect of one most-bought pack. In the
        paper it grows in proportion to the volume.
    translation
        A constant added to the stock in the utility, in most-bought packs. It is 4 in the extended model and 0 in the
        paper, where an empty cupboard makes a purchase certain.
    market_shocks
        With instruments, whether a market's shock to demand has a normal part besides the price's residual. It costs a
        parameter for each market and product, and is on if the average market has three trips or more.
    population
        "normal", or "student_t" for some households with extreme tastes, or a `zoo.Mixture` of segments. It applies to
        the blocks that vary.
    season
        Whether each category's demand follows a smooth curve in time: a yearly season if times are dates, and a drift.
    week_shocks
        Whether each category has a normal shock in each week, or unit of time, that all households share. The extended
        model has them if the average week has three trips or more, unless `market_shocks` already gives each week one.
    cross_effects
        Whether a category's prices and promotions move the other categories on the same trip, by as much as sales show.
        Without this, a cross effect comes only through the spillovers.
    signed_promotions
        Whether a promotion's effect is `promotion_effect`, of either sign, or the paper's `log_promotion`, which makes
        it positive. The extended model has the first, unless your priors or `varying` name the second.
    aged_start
        Whether the default starting stock, a household's average purchase, has decayed for one usual gap between trips
        by its first trip. A starting stock that you give is used as it is.
    extension
        A `zoo.Extension`, whose function takes the place of `baskets.utility`.
    """
    if order is None:
        order = "latent" if specification == "paper" else "simultaneous"
    options: dict[str, Any] = {"specification": specification, "spillover": spillover, "order": order, "decay": decay}
    added = zoo.Extension.of(extension, utility)
    priors = zoo.Priors("baskets", priors, added.priors)
    if signed_promotions is None and names_log_promotion(varying, priors):
        signed_promotions = False
    variant = Variant.of(
        data,
        **options,
        trip_effects=trip_effects,
        trip_shock=trip_shock,
        price_response=price_response,
        shock_scale=shock_scale,
        substitution=substitution,
        saturation=saturation,
        translation=translation,
        market_shocks=market_shocks,
        season=season,
        week_shocks=week_shocks,
        cross_effects=cross_effects,
        signed_promotions=signed_promotions,
        aged_start=aged_start,
    )
    blocks = blocks_of(data, variant)
    varying = varying_blocks(blocks, varying, specification, priors)
    options |= {"correlated": correlated, "varying": varying, "population": population}
    SPEC.declare(data, **options, **variant.parts, extension=extension)

    differing = {name: blocks[name] for name in varying}
    common = common_blocks(data.catalogue, variant) | cross_blocks(data, variant)
    tastes = zoo.population(
        added.after(differing | common),
        priors,
        correlated=correlated,
        family=population,
        demographics=data.demographics,
    )
    shared = at_their_means(shared_population(blocks, varying, priors), data.households)
    for_all = tastes.common | sampled_shocks(data, priors, variant.market_shocks)
    for_all |= sampled_week_effects(data, priors, variant.season, variant.week_shocks)
    log_likelihood = partial(household_log_likelihoods, data, variant, extension)
    with zoo.households(data.homes, tastes) as own:
        total = zoo.over_households(log_likelihood, len(data.households), own | shared, for_all)
        numpyro.factor("households", total)
