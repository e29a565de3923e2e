"""The NumPyro model."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from zoo.backend.declarations import declared, report
from zoo.backend.devices import summed
from zoo.backend.precision import warn_if_32_bits
from zoo.hierarchical.blocks import Batch
from zoo.hierarchical.geometry import Geometry
from zoo.hierarchical.hierarchy import hierarchy, population_sites
from zoo.partners.batched import cell_log_probs
from zoo.partners.data import Data
from zoo.partners.layout import layout_of
from zoo.partners.parameters import SENSITIVITY, Tastes, Variant, at_average_covariates, blocks_of
from zoo.priors.sets import PriorChoice, Priors


def model(
    data: Data,
    priors: PriorChoice = None,
    geometry: Geometry | None = None,
    *,
    varying: str | Sequence[str] = ("taste", "log_partner_effect"),
    negative_price: bool = False,
    homophily: bool = True,
    interaction: str = "equilibrium",
) -> None:
    """Members who value buying more when their partners buy, and play the largest equilibrium.

    `varying` lists the parameters that differ by member, or is "all" or "none". `negative_price` makes the price's
    coefficient log-normal. `homophily` lets tastes correlate within a group. `interaction="none"` drops the
    partners' effect, and "covariate" takes their purchases as given, which overstates it.
    """
    warn_if_32_bits()
    variant = Variant.of(data, varying, negative_price, homophily, interaction)
    blocks, prior = blocks_of(data, variant), Priors("partners", priors)

    def log_likelihood(sites: dict[str, Array], run: slice) -> Array:
        values = {name: sites[variant.site(name)] for name in variant.names}
        if "taste" in variant.varying:  # take the block's offsets off again
            values["taste"] -= at_average_covariates(data, variant, variant.common, sites)
            if SENSITIVITY in variant.varying:
                values["taste"] += jnp.exp(values[SENSITIVITY]) * data.average_covariates[variant.logged]
        if "utility" in variant.varying:
            values["utility"] = values["utility"].swapaxes(0, 1)  # terms first
        found = cell_log_probs(Tastes.of(values, variant, data.seats[run].T.shape), layout_of(data, interaction, run))
        return jnp.stack([jnp.vdot(cells.counts, each) for cells, each in found]).sum()

    if not variant.varying:
        sites, _ = population_sites(blocks, prior, False)
        numpyro.factor("groups", summed(log_likelihood, sites, len(data.groups)))
        # Besides being of use, a deterministic site makes NumPyro rerun the model for taste_mean's moving shift.
        report("usual_utility", sites["taste_mean"] + at_average_covariates(data, variant, variant.names, sites), {})
        return
    with numpyro.handlers.block(hide=variant.varying):  # those are by group and seat
        sites = hierarchy(
            blocks,
            log_likelihood,
            lambda run: [Batch(np.arange(run.stop - run.start), run)],
            households=data.groups,
            priors=prior,
            geometry=geometry,
            batched=True,
        )
    declared().groupings["group"] = data.member_labels()["group"]
    for name in variant.varying:
        report(name, sites[name][np.nonzero(data.taken)], {"member": data.members, **blocks[name].dims})
