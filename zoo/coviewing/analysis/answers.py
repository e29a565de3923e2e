"""Who watches what, and who moves whom. Each answer keeps `chain` and `draw`, thinned to about `draws` in all.

Each occasion keeps its availability, its number of sets and its context. A shared shock and absence are integrated out.
Whatever pools the households uses their sampling weights.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from zoo import Draws
from zoo.coviewing.checking.prediction import utility_of
from zoo.coviewing.density import audiences
from zoo.coviewing.density.occasions import Occasions
from zoo.coviewing.density.states import outcome_counts
from zoo.coviewing.likelihood import Sites, chances_on_a_set
from zoo.errors import InputError, check_number, choose_from
from zoo.formulas import Formula, check_rank
from zoo.results.contents import check_model, record_of
from zoo.results.posterior import SAMPLE
from zoo.tables import Source, find_labels
from zoo.workflow.draws import population_median, weights_of


def opened(fit: xr.DataTree, draws: int | None) -> Draws:
    check_model(fit, "coviewing")
    if "preference_mean" not in fit["posterior"]:
        raise InputError("A rival has no preferences to analyse. Fit the model without rival=.")
    return Draws(fit, draws=draws)


def _expected_counts(draws: Draws, sites: Sites, lift: Any = 0.0) -> Array:
    """(household, audience, genre), over its occasions, each with the habits that it began with. Nobody is left out.

    `lift` is added to each (member, genre)'s utility.
    """
    utility = utility_of(draws)
    chances = partial(chances_on_a_set, utility=lambda sites, occasion: utility(sites, occasion) + lift)
    rows = Occasions.of(draws.data, draws.options).distinct
    return draws.over(rows.totals, chances, slice(0, len(draws.data.households)))(sites)


def shares(fit: xr.DataTree, *, draws: int | None = 200) -> xr.Dataset:
    """Estimate the share of all occasions on which each audience watches each genre.

    An audience is a set of members, such as `father & child`. Each fitted occasion counts with the habits with which it
    began, and for its household's sampling weight. Sum over `audience` or `genre` for the paper's Figure 1.

    Parameters
    ----------
    fit
        A fit of `coviewing.model` without `rival=`.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.Dataset
        Shares of all occasions. With one set they add up to less than 1, and in the rest it is off. An occasion with
        two sets on counts for both audiences.

        - `expected` (chain, draw, audience, genre): according to the model.
        - `observed` (audience, genre): in the fitted data.
    """
    posterior = opened(fit, draws)
    data = posterior.data
    weights = data.weights / data.weights[data.household].sum()
    expected = posterior.map(lambda sites: jnp.tensordot(weights, _expected_counts(posterior, sites), 1))
    variables = {"expected": (["audience", "genre"], expected)}
    result = posterior.answer(variables, audience=audiences.audience_labels(data.members), genre=data.genres)
    return result.assign(observed=(("audience", "genre"), np.tensordot(weights, outcome_counts(data), 1)[1:]))


def power(fit: xr.DataTree, *, draws: int | None = 200) -> xr.Dataset:
    """Estimate how much a member's company raises a genre's share of what another member watches (equation 13).

    Shares are expected over the household's own fitted occasions, each with the habits with which it began.

    Parameters
    ----------
    fit
        A fit of `coviewing.model` without `rival=`.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.Dataset
        Shares from 0 to 1 and their differences, with NaN for an absent member and for two who are never available
        together. A weighted fit adds the coordinate `sampling_weight` (household), for averaging over households.

        - `preference` (chain, draw, household, member, genre): the genre's share of the member's viewing alone.
        - `power_over` (chain, draw, household, member, other, genre): the genre's share of what just these two watch
          together, less its share of the other's viewing alone. It is NaN where `other` is the member.
        - `power` (chain, draw, household, member, genre): the mean of `power_over` across the other members.
    """
    posterior = opened(fit, draws)
    data = posterior.data
    alone = 2 ** np.arange(len(data.members))
    counts = posterior.map(lambda sites: _expected_counts(posterior, sites)[:, (alone[:, None] | alone) - 1])
    total = counts.sum(axis=-1, keepdims=True)
    together = counts / np.where(total > 0, total, np.nan)  # two who are never both available have none
    own = np.einsum("...jjk->...jk", together)
    over = np.where(np.eye(len(alone), dtype=bool)[..., None], np.nan, together - own[..., None, :, :])
    variables = {
        "power_over": (["household", "member", "other", "genre"], over),
        "preference": (["household", "member", "genre"], own),
    }
    labels = {"household": data.households, "member": data.members, "other": data.members, "genre": data.genres}
    result = posterior.answer(variables, **labels)
    others = result["power_over"].count("other")
    return result.assign(power=result["power_over"].sum("other") / others.where(others > 0))


def power_quadrant(fit: xr.DataTree, *, draws: int | None = 200) -> xr.DataArray:
    """Find the members who have above-median power and below-median preference for a genre.

    They are the paper's targets. Persuading them need not gain the most viewers, for which see `targets`. Both measures
    are those of `power`, and the medians are taken across households, with any sampling weights, for each member, genre
    and draw.

    Parameters
    ----------
    fit
        A fit of `coviewing.model` without `rival=`.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.DataArray
        1 in the quadrant and otherwise 0 (chain, draw, household, member, genre), with NaN for a member who is absent
        or lives alone. The mean over `chain` and `draw` is the posterior probability of being in it.
    """
    return in_quadrant(power(fit, draws=draws))


def in_quadrant(answer: xr.Dataset) -> xr.DataArray:
    middle = population_median(answer[["power", "preference"]])
    inside = (answer["power"] > middle["power"]) & (answer["preference"] < middle["preference"])
    return inside.where(answer["power"].notnull()).rename("target")


def power_regression(
    fit: xr.DataTree, formula: str, households: Source | None = None, *, seed: int = 0, draws: int | None = 200
) -> xr.DataArray:
    """Regress each member's power for each genre on the households' demographics.

    Each posterior draw of `power` gets one draw of the regression's coefficients under a flat prior, so the result
    holds the uncertainty of both. Power is shrunk toward the population, and so is its slope on any covariate that the
    model itself left out. In a weighted fit each household's likelihood is raised to its sampling weight here too.

    Parameters
    ----------
    fit
        A fit of `coviewing.model` without `rival=`.
    formula
        A formula in the columns of the households table. As in `read`, `age_{member}` is the member's own column.
    households
        A table with one row per household. By default it is the one in the fit, which holds only the columns that the
        fit used.
    seed
        The seed for drawing the coefficients.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.DataArray
        The coefficients (chain, draw, member, term, genre), per unit of each term. A term that is not in a member's
        formula, such as another member's age, is NaN.
    """
    powers = power(fit, draws=draws)["power"]
    record = record_of(fit)
    if households is None and "households" not in record.tables:
        raise InputError("This fit has no demographics. Pass their table as households=.")
    key = record.settings["household"]
    rng = np.random.default_rng(seed)
    slopes = []
    formulas = {member: Formula(formula.replace("{member}", member)) for member in powers["member"].values}
    wanted = [key, *(name for parsed in formulas.values() for name in parsed.columns)]
    source = record.tables["households"] if households is None else households
    table = record.open(source, wanted, "the households table", [key])
    codes, labels = table.labels(key)
    table.check_unique({key: codes}, "Keep one row for each household.")
    for member, covariates in formulas.items():
        own = powers.sel(member=member).dropna("household")
        rows = find_labels(own["household"].values, labels[codes])
        if (rows < 0).any():
            table.fail(f"household {own['household'].values[rows < 0][0]} has no row. Add one.", key)
        design = covariates.design(table.take(rows))
        check_rank(table.take(rows), design.matrix, design.terms, f"the power of {member}")
        if len(rows) <= len(design.terms):
            raise InputError(f"Only {len(rows)} households say anything of the power of {member}. Use fewer terms.")
        root = np.sqrt(weights_of(own).values)[:, None]  # their scale cancels below
        basis, triangle = np.linalg.qr(root * design.matrix)
        outcome = root * own.values
        projected = basis.T @ outcome
        squares = ((outcome - basis @ projected) ** 2).sum(axis=-2, keepdims=True)
        spread = np.sqrt(squares / rng.chisquare(len(rows) - len(design.terms), squares.shape))
        drawn = np.linalg.solve(triangle, projected + spread * rng.normal(size=projected.shape))
        slopes.append(xr.DataArray(drawn, {"term": list(design.terms)}, (*SAMPLE, "term", "genre")))
    terms = list(dict.fromkeys(term for by_member in slopes for term in by_member["term"].values))
    joined = xr.concat([by_member.reindex(term=terms) for by_member in slopes], pd.Index(list(formulas), name="member"))
    return (
        joined.assign_coords({dim: powers[dim] for dim in (*SAMPLE, "genre")}).transpose(*SAMPLE, ...).rename("slope")
    )


def audience_gain(fit: xr.DataTree, genre: str, lift: float = 0.5, *, draws: int | None = 200) -> xr.Dataset:
    """Estimate the viewers that a genre gains when one member's preference for it rises.

    Each fitted occasion keeps the habits with which it began, so this is the immediate gain. It leaves out the
    site `confounding`, since a shared cause brings nobody along.

    Parameters
    ----------
    fit
        A fit of `coviewing.model` without `rival=`.
    genre
        The genre to promote.
    lift
        What is added to the member's preference for it, in log odds.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.Dataset
        Viewers per 100 occasions. `member` is the one who is persuaded, and an absent one has NaN. A weighted fit
        adds the coordinate `sampling_weight` (household), for averaging over households.

        - `own` (chain, draw, household, member): that member's own extra viewing.
        - `through_others` (chain, draw, household, member): the rest of the household's.
        - `total` (chain, draw, household, member): the sum of the two.
    """
    posterior = opened(fit, draws)
    data = posterior.data
    inside = audiences.membership(len(data.members))[1:]
    if genre not in data.genres:
        raise InputError(f"There is no genre {genre!r}. {choose_from(genre, data.genres)}")
    place = data.genres.index(genre)
    lifts = lift * np.eye(len(data.members))[:, :, None] * (np.arange(len(data.genres)) == place)

    def gains(sites: Sites) -> Array:
        """(household, persuaded, viewer)"""
        sites = {name: value for name, value in sites.items() if name != "confounding"}
        scenarios = np.r_[0 * lifts[:1], lifts]
        viewing = jax.lax.map(lambda lift: _expected_counts(posterior, sites, lift)[..., place] @ inside, scenarios)
        return 100 * (viewing[1:] - viewing[0]).swapaxes(0, 1) / np.diff(data.starts)[:, None, None]

    gained = np.where(data.present[..., None], posterior.map(gains), np.nan)
    own = np.einsum("...jj->...j", gained)
    total = gained.sum(axis=-1)
    parts = {"own": own, "through_others": total - own, "total": total}
    variables = {name: (["household", "member"], values) for name, values in parts.items()}
    return posterior.answer(variables, household=data.households, member=data.members)


def targets(
    fit: xr.DataTree, genre: str | None = None, *, lift: float = 0.5, share: float = 0.25, draws: int | None = 200
) -> xr.DataArray:
    """Rank people by the viewers that a genre gains when they are persuaded, and pick those who gain it most.

    The gain is the `total` of `audience_gain`: the person's own extra viewing, and that of those whom they bring along.

    Parameters
    ----------
    fit
        A fit of `coviewing.model` without `rival=`.
    genre
        The genre to promote. By default each is taken in turn, along the further dimension `genre`.
    lift
        What persuasion adds to a person's preference for it, in log odds.
    share
        The share of all people to pick, between 0 and 1, counted with any sampling weights.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.DataArray
        1 for a target and otherwise 0 (chain, draw, household, member), with NaN for an absent member. The mean over
        `chain` and `draw` is the posterior probability of being a target. Each person has the coordinates:

        - `gain`: the posterior mean, in viewers per 100 occasions.
        - `chance_of_gain`: the posterior probability that the gain is above zero.
        - `rank`: by `gain`, among all people, from 1 for the largest.

    Examples
    --------
    >>> chance = coviewing.targets(fit, "news").mean(["chain", "draw"])
    >>> best = chance.to_dataframe().sort_values("rank").head(10)
    """
    if not 0 < check_number("share", share) < 1:
        raise InputError(f"A share of {share!r} cannot be picked. Give a number between 0 and 1.")
    check_model(fit, "coviewing")
    if genre is None:
        genres = pd.Index(record_of(fit).encodings["genres"], name="genre")
        by_genre = [targets(fit, name, lift=lift, share=share, draws=draws) for name in genres]
        return xr.concat(by_genre, genres, coords=["gain", "chance_of_gain", "rank"]).transpose(..., "genre")
    gain = audience_gain(fit, genre, lift, draws=draws)["total"]
    mean = gain.mean(SAMPLE)
    people = ("household", "member")
    weights = (weights_of(gain) * mean.notnull()).values.ravel()
    gains = np.nan_to_num(gain.values).reshape(*gain.shape[:2], -1)
    threshold = np.quantile(gains, 1 - share, axis=-1, weights=weights, method="inverted_cdf")
    rank = pd.Series(mean.values.ravel()).rank(ascending=False, method="first").to_numpy().reshape(mean.shape)
    is_target = (gain > threshold[..., None, None]).where(mean.notnull()).rename("target")
    return is_target.assign_coords(
        gain=(people, mean.values),
        chance_of_gain=(people, (gain > 0).mean(SAMPLE).where(mean.notnull()).values),
        rank=(people, rank),
    )
