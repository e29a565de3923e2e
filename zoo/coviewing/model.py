"""The NumPyro model."""

from zoo.backend.precision import warn_if_32_bits
from zoo.coviewing import rivals
from zoo.coviewing.batched import log_likelihood
from zoo.coviewing.data import Data
from zoo.coviewing.parameters import blocks_of
from zoo.coviewing.states import counted
from zoo.hierarchical.geometry import Geometry
from zoo.hierarchical.hierarchy import hierarchy
from zoo.priors.sets import PriorChoice, Priors


def model(
    data: Data,
    priors: PriorChoice = None,
    geometry: Geometry | None = None,
    *,
    interaction: bool = True,
    last: str = "viewing",
    correlated: bool = False,
    rival: str | None = None,
) -> None:
    """Who watches which genre: each viewer's preference and habit, and each pair's taste for being together.

    `interaction=False` drops the pairs' term. `last` is the genre that habit favours: that of the member's
    latest "viewing", or of the previous "period". `correlated` lets a household's parameters correlate.
    `rival` swaps in "frequencies", a "logit" with a free value for every outcome, or a "probit" of who watches.
    """
    warn_if_32_bits()
    blocks, prior = blocks_of(data, interaction, rival), Priors("coviewing", priors)
    shared: dict = {"households": data.households, "priors": prior, "geometry": geometry, "correlated": correlated}
    if rival == "frequencies":
        rivals.smoothed_frequencies(data, prior)
    elif rival == "probit":
        hierarchy(blocks, rivals.probit_log_likelihood, rivals.probit_batches(data), **shared)
    else:
        hierarchy(
            blocks, log_likelihood, lambda run: [counted(data, last, run)], separable="genre", batched=True, **shared
        )
