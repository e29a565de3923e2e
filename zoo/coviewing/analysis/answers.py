"""Who watches what, and who moves whom. Each answer keeps `chain` and `draw`, thinned to about `draws` in all.

Each occasion keeps its availability, its number of sets and its context. A shared shock and absence are integrated out.
Whatever pools the households uses their sampling weights.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.backend.precision import in_64_bits
from zoo.coviewing.checking.fitted import Households
from zoo.coviewing.data.weights import COORDINATE, population_median, weights_of
from zoo.coviewing.density import audiences
from zoo.coviewing.density.states import outcome_counts
from zoo.errors import InputError, check_number, choose_from
from zoo.formulas import Formula, check_rank
from zoo.results.contents import check_model, data_of, record_of
from zoo.results.draws import SAMPLE, with_draws
from zoo.tables import Source, find_labels, open_table


def opened(fit: xr.DataTree, draws: int | None) -> Households:
    check_model(fit, "coviewing")
    if "preference_mean" not in fit["posterior"]:
        raise InputError("A rival has no preferences to analyse. Fit the model without rival=.")
    return Households(fit, data_of(fit), draws)


def by_household(homes: Households, compute: Callable[[int], np.ndarray]) -> np.ndarray:
    """(chain, draw, household, ...) from each household's (draw, ...)."""
    values = np.stack([compute(at) for at in range(len(homes.data.households))], axis=1)
    return values.reshape(*homes.shape, *values.shape[1:])


def household_labels(homes: Households, chosen: slice | list[int] = slice(None)) -> dict[str, Any]:
    """The coordinates of a result for each household, which in a weighted fit include the weights."""
    data = homes.data
    weights = {COORDINATE: ("household", data.weights[chosen])} if np.ptp(data.weights) else {}
    return {"household": data.households[chosen], **weights}


@in_64_bits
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
    homes = opened(fit, draws)
    data = homes.data
    weights = data.weights / data.weights[data.household].sum()
    expected = np.sum([weight * homes.expected_counts(at)[:, 1:] for at, weight in enumerate(weights)], axis=0)
    variables = {"expected": (["audience", "genre"], expected.reshape(*homes.shape, *expected.shape[1:]))}
    result = with_draws(homes.posterior, variables, audience=audiences.audience_labels(data.members), genre=data.genres)
    return result.assign(observed=(("audience", "genre"), np.tensordot(weights, outcome_counts(data), 1)[1:]))


@in_64_bits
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
    homes = opened(fit, draws)
    data = homes.data
    alone = 2 ** np.arange(len(homes.data.members))

    def genre_shares(at: int) -> np.ndarray:
        counts = homes.expected_counts(at)[:, alone[:, None] | alone]
        could = data.present[[at]] if data.available is None else data.available[homes.rows(at)]
        has_both = (could.T @ could)[..., None]
        return counts / np.where(has_both, counts.sum(-1, keepdims=True), np.nan)

    together = by_household(homes, genre_shares)
    own = np.einsum("...jjk->...jk", together)
    over = np.where(np.eye(len(alone), dtype=bool)[..., None], np.nan, together - own[..., None, :, :])
    variables = {
        "power_over": (["household", "member", "other", "genre"], over),
        "preference": (["household", "member", "genre"], own),
    }
    labels = household_labels(homes) | {"member": data.members, "other": data.members, "genre": data.genres}
    result = with_draws(homes.posterior, variables, **labels)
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


def in_quadrant(found: xr.Dataset) -> xr.DataArray:
    middle = population_median(found[["power", "preference"]])
    inside = (found["power"] > middle["power"]) & (found["preference"] < middle["preference"])
    return inside.where(found["power"].notnull()).rename("target")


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
    found = power(fit, draws=draws)["power"]
    record = record_of(fit)
    if households is None and "households" not in record.tables:
        raise InputError("This fit has no demographics. Pass their table as households=.")
    key = record.settings["household"]
    rng = np.random.default_rng(seed)
    slopes = []
    formulas = {member: Formula(formula.replace("{member}", member)) for member in found["member"].values}
    wanted = [key, *(name for each in formulas.values() for name in each.columns)]
    source = record.tables["households"] if households is None else households
    table = open_table(source, wanted, "the households table", [key])
    codes, labels = table.labels(key)
    table.check_unique({key: codes}, "Keep one row for each household.")
    for member, covariates in formulas.items():
        own = found.sel(member=member).dropna("household")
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
    terms = list(dict.fromkeys(term for each in slopes for term in each["term"].values))
    joined = xr.concat([each.reindex(term=terms) for each in slopes], pd.Index(list(formulas), name="member"))
    return joined.assign_coords({dim: found[dim] for dim in (*SAMPLE, "genre")}).transpose(*SAMPLE, ...).rename("slope")


@in_64_bits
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
    homes = opened(fit, draws)
    homes.confounding = np.zeros(1)
    data = homes.data
    inside = audiences.membership(len(homes.data.members))
    if genre not in data.genres:
        raise InputError(f"There is no genre {genre!r}. {choose_from(genre, data.genres)}")
    place = data.genres.index(genre)
    lifts = lift * np.eye(len(data.members))[:, :, None] * (np.arange(len(data.genres)) == place)

    def gains(at: int) -> np.ndarray:
        before, *after = (homes.expected_counts(at, each)[..., place] @ inside for each in (0.0, *lifts))
        gained = 100 * (np.stack(after, axis=1) - before[:, None]) / np.diff(data.starts)[at]
        return np.where(data.present[at][:, None], gained, np.nan)

    gained = by_household(homes, gains)
    own = np.einsum("...jj->...j", gained)
    total = gained.sum(axis=-1)
    found = {"own": own, "through_others": total - own, "total": total}
    variables = {name: (["household", "member"], values) for name, values in found.items()}
    return with_draws(homes.posterior, variables, **household_labels(homes), member=data.members)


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
