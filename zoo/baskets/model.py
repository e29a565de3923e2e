"""The NumPyro model. likelihood.py has the paper's equations, and batched.py what the extended model adds."""

from collections.abc import Sequence
from typing import Any

import numpyro
from jax import Array

import zoo
from zoo.baskets.batched import arranged_log_probs
from zoo.baskets.blocks import at_their_means, blocks_of, common_blocks, shared_population, varying_blocks
from zoo.baskets.data import Data
from zoo.baskets.demand_shocks import sampled_shocks
from zoo.baskets.history import layout_of
from zoo.baskets.parameters import Tastes
from zoo.baskets.spec import SPEC
from zoo.baskets.variant import Variant
from zoo.hierarchical.families import FamilyChoice
from zoo.hierarchical.geometry import Geometry
from zoo.priors.sets import PriorChoice


def model(
    data: Data,
    priors: PriorChoice = None,
    geometry: Geometry | None = None,
    *,
    specification: str = "extended",
    spillover: str = "asymmetric",
    order: str | Sequence[str] = "latent",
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
    specification
        "extended" has the parts that real receipts need, and "paper" is the paper's model exactly. It sets the
        defaults of `varying` and of the options after it, each of which can also be set alone.
    spillover
        "asymmetric", "symmetric" or "none".
    order
        The order in which a trip's categories are decided: "latent", "simultaneous", or a list from first to last. The
        sites whose names begin with `order_` exist only if it is latent.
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
        one if there are several categories and no trip covariates. True takes 7 quadrature nodes, and a number takes
        that many. Each node costs about as much as the whole model without the shock.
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
    """
    options: dict[str, Any] = {"specification": specification, "spillover": spillover, "order": order, "decay": decay}
    parts = trip_effects, trip_shock, price_response, shock_scale, substitution, saturation, translation, market_shocks
    variant, priors = Variant.of(data, spillover, order, decay, specification, *parts), zoo.Priors("baskets", priors)
    blocks = blocks_of(data, variant)
    varying = varying_blocks(blocks, varying, specification, priors)
    SPEC.declare(data, **options, correlated=correlated, varying=varying, population=population, **variant.parts)

    def log_likelihood(sites: dict[str, Array], run: slice) -> Array:
        layout = layout_of(data, variant, run)
        log_probs = arranged_log_probs(
            Tastes.of(sites, data.catalogue, variant), layout, variant, sites.get("demand_shock")
        )
        return (log_probs if data.weights is None else log_probs * data.weights[run][layout.household]).sum()

    differing, common = {name: blocks[name] for name in varying}, common_blocks(data.catalogue, variant)
    tastes = zoo.population(
        differing | common, priors, correlated=correlated, family=population, demographics=data.demographics
    )
    shared = at_their_means(shared_population(blocks, varying, priors), data.households)
    for_all = tastes.common | sampled_shocks(data, priors, variant.market_shocks)
    with zoo.households(data.households, tastes, geometry=geometry, weights=data.weights) as own:
        total = zoo.over_households(log_likelihood, len(data.households), own | shared, for_all)
        numpyro.factor("households", total)
