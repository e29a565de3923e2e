"""The NumPyro model. likelihood.py has its equations."""

from functools import partial

import numpy as np
import numpyro

import zoo
from zoo.coviewing.data import demographics
from zoo.coviewing.data.reading import Data
from zoo.coviewing.density import audiences, offsets, rivals
from zoo.coviewing.density.occasions import Occasions
from zoo.coviewing.density.options import Parts
from zoo.coviewing.likelihood import log_likelihood, utility
from zoo.coviewing.spec import SPEC
from zoo.hierarchical.families import FamilyChoice
from zoo.priors.sets import PriorChoice


def model(
    data: Data,
    priors: PriorChoice = None,
    *,
    specification: str = "extended",
    interaction: bool = True,
    last: str = "viewing",
    correlated: bool = False,
    rival: str | None = None,
    shared_shock: bool | None = None,
    absence: bool | None = None,
    spells: bool | None = None,
    routines: bool | None = None,
    panel: bool | None = None,
    confounding: bool | None = None,
    population: FamilyChoice = "normal",
    extension: zoo.Extension | None = None,
) -> None:
    """Who watches which genre: each viewer's preference and habit, and each pair's taste for being together.

    Parameters
    ----------
    data
        What `coviewing.read` returned.
    priors
        A set's name, a TOML file, or a dict from site name to distribution, laid over the default priors.
    specification
        "extended" allows for the causes that members share, and "paper" is the paper's model exactly. It sets the
        defaults of the six options from `shared_shock` to `confounding`, each of which can also be set alone.
    interaction
        Whether a pair gains from watching together.
    last
        The genre that habit favours: that of the member's latest "viewing", or of the previous "period".
    correlated
        Whether a household's parameters correlate in the population.
    rival
        A simpler model in this one's place: each household's smoothed "frequencies", a "logit" with a free value for
        every outcome, or a "probit" of who watches. A rival allows for no shared cause.
    shared_shock
        Whether a normal shock for each household and occasion, with the SD `shock_scale`, is added to every member's
        preference for every genre. It stands for whatever brings a family to the set at once, and is integrated out.
    absence
        Whether the whole household may be out or asleep, with the chance 1 - exp(-`absence_scale`), which differs
        by whether the set was just on. By default it is left out if the data says who is available.
    spells
        Whether a member's preferences depend on whether and what they, and the others, watched on the previous
        occasion. That stands for what lasts all evening. It adds the household's own `staying`, and like
        the next two it adds terms to the site `context`.
    routines
        Whether they depend on what the member, and the others, watch at this time on the household's other days.
        It needs a table with times of day, and by default is left out without them.
    panel
        Whether they depend on what the other households watch on this occasion.
    confounding
        Whether the site `confounding` is added to every pair's interaction. It stands for shared causes of any other
        form and of either sign. No data informs it, so its prior sets how narrow the interaction's interval can get.
    population
        "normal", or "student_t" for some households with extreme tastes, or a `zoo.Mixture` of segments.
    extension
        A `zoo.Extension`, whose function takes the place of `coviewing.utility`.
    """
    options = {name: value for name, value in locals().items() if name not in ("data", "priors")}
    rivals.check_options(data, last, rival, population, extension)
    parts = Parts.of(data, specification, interaction, rival, {name: options[name] for name in Parts._fields})
    options |= parts._asdict()
    SPEC.declare(data, **options)
    added = zoo.Extension.of(extension, utility)
    prior = zoo.Priors("coviewing", priors, added.priors)
    if rival == "frequencies":
        return rivals.frequencies(data, prior)
    if rival == "probit":
        return rivals.probit(data, prior, correlated)

    occasions = Occasions.of(data, options)
    moves = offsets.moves(occasions, interaction)

    def by_genre(name: str, dims: dict[str, list[str]], present: np.ndarray) -> zoo.Block:
        moved_by = data.demographics.get(name)
        return zoo.Block(
            dims | {"genre": data.genres}, demographics=moved_by, present=present[..., None], **moves.get(name, {})
        )

    members = {"member": data.members}
    first, second = audiences.pairs(len(data.members))
    blocks = _shared_causes(parts, occasions.terms)
    if parts.spells and last == "viewing":  # under the other reading, habit is just this
        blocks["staying"] = by_genre("staying", members, data.present)
    blocks["habit"] = by_genre("habit", members, data.present)
    if rival == "logit":
        everyone = {"audience": audiences.audience_labels(data.members)}
        blocks["appeal"] = by_genre("appeal", everyone, audiences.possible(data.present)[:, 1:])
    else:
        if interaction:
            pairs = {"pair": audiences.pair_labels(data.members)}
            blocks["interaction"] = by_genre("interaction", pairs, data.present[:, first] & data.present[:, second])
        blocks["preference"] = by_genre("preference", members, data.present)
    if data.terms:  # what an occasion's covariates add to every household's preferences
        dims = {"timing_term": data.terms, **members, "genre": data.genres}
        spread = data.covariates.std(axis=0)
        blocks["timing"] = zoo.Block(dims, varies=False, scaling=zoo.Scaling(spread[:, None, None]))

    of_households = demographics.of_whole_households(data.demographics)
    blocks = added.after(blocks)
    tastes = zoo.population(blocks, prior, correlated=correlated, family=population, demographics=of_households)
    is_by_genre = all(list(block.dims)[-1:] == ["genre"] for block in blocks.values() if block.varies)
    of_one_household = partial(log_likelihood, utility=added.utility)
    with zoo.households(data.homes, tastes, separable="genre" if is_by_genre else None) as own:
        numpyro.factor("households", data.homes.log_likelihood(of_one_household, occasions.counted, own, tastes.common))


def _shared_causes(parts: Parts, terms: tuple[str, ...]) -> dict[str, zoo.Block]:
    """The blocks that stand for them, which are the same in all households."""
    blocks = {}
    if parts.shared_shock:
        blocks["shock_scale"] = zoo.Block(varies=False, within=(0, np.inf))
    if parts.absence:
        blocks["absence_scale"] = zoo.Block({"set_was": ["off", "on"]}, varies=False, within=(0, np.inf))
    if terms:
        blocks["context"] = zoo.Block({"context_term": terms}, varies=False)
    if parts.confounding:
        blocks["confounding"] = zoo.Block(varies=False)
    return blocks
