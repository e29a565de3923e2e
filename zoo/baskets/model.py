"""The NumPyro model."""

from collections.abc import Sequence

import numpy as np
from jax import Array

from zoo.backend.precision import warn_if_32_bits
from zoo.baskets.batched import slot_log_probs
from zoo.baskets.data import Data
from zoo.baskets.history import layout_of
from zoo.baskets.layout import Layout
from zoo.baskets.parameters import Tastes, Variant, blocks_of
from zoo.hierarchical.blocks import Batch
from zoo.hierarchical.geometry import Geometry
from zoo.hierarchical.hierarchy import hierarchy
from zoo.priors.sets import PriorChoice, Priors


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

    `spillover` is "asymmetric", "symmetric" or "none". `order` is "latent", "simultaneous", or a list of the
    categories from first to last. `decay` is "exponential" or "linear". `correlated=False` makes a household's
    parameters independent, which suits many categories.
    """
    warn_if_32_bits()
    variant = Variant.of(data, spillover, order, decay)

    def log_likelihood(blocks: dict[str, Array], layout: Layout) -> Array:
        return slot_log_probs(Tastes.of(blocks, data.catalogue, variant), layout).sum()

    hierarchy(
        blocks_of(data.catalogue, variant, data.demographics),
        log_likelihood,
        lambda run: [Batch(np.arange(run.stop - run.start), layout_of(data, variant, run))],
        households=data.households,
        priors=Priors("baskets", priors),
        geometry=geometry,
        correlated=correlated,
        batched=True,
    )
