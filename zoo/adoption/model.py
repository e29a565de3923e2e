"""The NumPyro model."""

import numpyro
from jax import Array

from zoo.adoption.data import Data
from zoo.adoption.selection import coordination_of, household_log_prob, prepare, rule_of
from zoo.backend.devices import summed
from zoo.backend.precision import warn_if_32_bits
from zoo.priors.sets import PriorChoice, Priors
from zoo.priors.sites import Scaling


def model(
    data: Data,
    priors: PriorChoice = None,
    geometry: object = None,
    *,
    selection: str = "estimated",
    bandwidth: float | str = 0.3,
) -> None:
    """Member j adopts when x_j'utility + e_j + (z'effect) y_other > 0, the shocks being bivariate normal.

    `selection` says what happens when both "neither adopts" and "both adopt" are equilibria:
    "estimated", a formula, "pareto", "none_adopt", "kernel" (with `bandwidth`, a number or "cv") or "agnostic".
    `geometry` is unused, since no parameter here belongs to one household.
    """
    warn_if_32_bits()
    data = prepare(data, selection, bandwidth)
    prior, rule = Priors("adoption", priors), rule_of("effect" in data.designs, selection)

    sites = {
        role: prior.sample(role, {f"{role}_term": design.terms}, scaling=Scaling.of_design(design.matrix))
        for role, design in data.designs.items()
        if role != "selection" or rule == "formula"
    }
    sites["correlation"] = prior.sample("correlation", within=(-1, 1))
    if rule == "estimated":
        sites["coordination"] = prior.sample("coordination", within=(0, 1))
    elif rule == "formula":
        numpyro.deterministic("coordination", (data.weight * coordination_of(data, sites, rule)).mean())

    def of_run(sites: dict[str, Array], run: slice) -> Array:
        return household_log_prob(data.part(run.start, run.stop), sites, rule).sum()

    numpyro.factor("adopters", summed(of_run, sites, len(data)))
