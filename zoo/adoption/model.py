"""The NumPyro model. likelihood.py has its equations."""

import numpyro
from jax import Array

import zoo
from zoo.adoption.data.checked import Data
from zoo.adoption.density.mapping import under_rule
from zoo.adoption.density.priors import is_cause_normal, sample_correlation, sample_effects
from zoo.adoption.density.selection import prepare, rule_of
from zoo.adoption.likelihood import coordination, log_likelihood, utility
from zoo.adoption.spec import SPEC
from zoo.priors.sets import PriorChoice


def model(
    data: Data,
    priors: PriorChoice = None,
    *,
    selection: str = "estimated",
    bandwidth: float | str = 0.3,
    specification: str = "extended",
    normal_cause: bool | None = None,
    extension: zoo.Extension | None = None,
) -> None:
    """Member j adopts when `x_j'utility + e_j + (z_j'effect) (others who adopt) > 0`, with normal shocks.

    Parameters
    ----------
    data
        What `adoption.read` returned.
    priors
        A set's name, a TOML file, or a dict from site name to distribution, laid over the default priors.
    selection
        What happens when equilibria differ in their count, as "both adopt" and "neither adopts" do. Under "estimated"
        the largest is played with the chance `coordination` and otherwise the smallest, and under a formula that chance
        is a logit with the site `selection`. "pareto" plays the largest, and "none_adopt" the smallest. "kernel" is the
        paper's two steps, for pairs without roles. "agnostic" assumes nothing, and takes households of one or two.
    bandwidth
        The kernel's bandwidth, or "cv" to choose it by cross-validation.
    specification
        "extended" allows for what members share. The household's mean of each covariate that is not `excluded` enters
        the utility, with the slopes `sorting`. The choices then give an `apparent_effect`, and only excluded covariates
        show how much of it is the `effect`. "paper" takes every covariate to be a member's own, and all that members
        share to be normal.
    normal_cause
        Whether to assume that what members share is normal and weighs alike on all of them, so that the whole apparent
        effect is influence. By default only "paper" does.
    extension
        A `zoo.Extension`, whose function takes the place of `adoption.utility`.
    """
    added = zoo.Extension.of(extension, utility, takes_columns=True)
    data = prepare(data, selection, bandwidth, specification, extension)
    is_all_influence = is_cause_normal(specification, normal_cause)
    options = {"selection": selection, "bandwidth": bandwidth, "specification": specification}
    SPEC.declare(data, **options, normal_cause=normal_cause, extension=extension)
    prior = zoo.Priors("adoption", priors, added.priors)
    rule = rule_of("effect" in data.designs, selection)

    def coefficients(name: str) -> Array:
        design = data.designs[name]
        return prior.sample(name, {f"{name}_term": design.terms}, scaling=zoo.Scaling.of_design(design.matrix))

    sites = {"utility": coefficients("utility")}  # a member's own taste for adopting
    if (means := data.designs.get("sorting")) is not None:  # what the household's means say of a shared cause
        scaling = zoo.Scaling(means.matrix.std(axis=0))
        sites["sorting"] = prior.sample("sorting", {"sorting_term": means.terms}, scaling=scaling)
    if "effect" in data.designs and is_all_influence:
        sites["effect"] = coefficients("effect")  # what another's adoption adds
    elif "effect" in data.designs:
        sites |= sample_effects(prior, data.designs["effect"])
    if rule == "formula":
        sites["selection"] = coefficients("selection")
    sites["correlation"] = sample_correlation(prior, data.sizes.max())  # of any two members' shocks
    if rule == "estimated":
        sites["coordination"] = prior.sample("coordination", within=(0, 1))
    sites |= zoo.population(added.blocks, prior).common
    if rule == "formula":
        numpyro.deterministic("coordination", (data.weight * under_rule(coordination, data, sites, rule)).mean())

    def of_households(sites: dict[str, Array], run: slice) -> Array:
        return data.weight[run] * under_rule(log_likelihood, data.part(run.start, run.stop), sites, rule)

    if data.adopters is not None:
        numpyro.factor("adopters", zoo.over_households(of_households, len(data), {}, sites))
