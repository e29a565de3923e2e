"""How a family picks a genre when all of it watches (equations 14a to 14c)."""

import itertools
import math

import numpy as np
import xarray as xr

from zoo.backend.precision import in_64_bits
from zoo.coviewing.analysis.answers import household_labels, opened
from zoo.coviewing.checking.fitted import Households
from zoo.coviewing.density import audiences
from zoo.errors import InputError
from zoo.numerics.arrays import distinct_rows
from zoo.results.draws import with_draws

RULES = ("weighted average", "least satisfied", "most satisfied")
_MOST_WEIGHTINGS = 500


def _weightings(members: int) -> np.ndarray:
    """An even grid on the simplex, in steps of a twentieth or as fine as a large family allows."""
    steps = max(n for n in range(1, 21) if math.comb(n + members - 1, n) <= _MOST_WEIGHTINGS)
    picks = itertools.combinations_with_replacement(range(members), steps)
    return np.array([np.bincount(pick, minlength=members) for pick in picks]) / steps


def _one_family(homes: Households, at: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    data = homes.data
    present = homes.data.present[at]
    values = homes.values(at)
    company = np.zeros_like(values["preference"])
    for pair, members in enumerate(zip(*audiences.pairs(len(present)), strict=True)):
        if "interaction" in values and present[list(members)].all():
            company[:, list(members)] += values["interaction"][:, pair, None]
    grid = _weightings(present.sum())
    hits = np.zeros((len(company), len(grid) + 2))
    firsts, kinds = distinct_rows(*homes.situation_of(rows), data.genre[rows])
    for row, repeats in zip(rows[firsts], np.bincount(kinds), strict=True):
        habit = values["habit"] * (homes.last[row][:, None] == np.arange(len(data.genres)))
        shift = homes.timing(data.covariates[[row]]) + homes.context(np.array([row]))
        utility = (values["preference"] + company + habit + shift[:, 0])[:, present]
        group = np.concatenate([grid @ utility, utility.min(1, keepdims=True), utility.max(1, keepdims=True)], axis=1)
        hits += repeats * (group.argmax(axis=-1) == data.genre[row])
    best = hits[:, :-2] == hits[:, :-2].max(axis=1, keepdims=True)
    weights = np.full((len(company), len(present)), np.nan)
    weights[:, present] = best @ grid / best.sum(axis=1, keepdims=True)
    return np.c_[hits[:, :-2].max(axis=1), hits[:, -2:]] / len(rows), weights


@in_64_bits
def decision_rules(fit: xr.DataTree, *, fewest: int = 10, draws: int | None = 200) -> xr.Dataset:
    """Find which rule best predicts the genre when a whole family watches (equations 14a to 14c).

    A member's utility for a genre is their preference, habit and interactions with the others (equation 6a), plus any
    occasion covariates and context. Under the three rules, the family takes the genre that is best on a
    `"weighted average"` of these utilities, for its `"least satisfied"` member, or for its `"most satisfied"` one.
    The paper's labels MIN and MAX are swapped around equations 14b and 14c, so the rules are named here by their
    definitions.

    The weights are searched on a grid, in steps of 0.05 or as fine as a large family allows. They are chosen on the
    same occasions on which they are scored, which favours that rule.

    Parameters
    ----------
    fit
        A fit of `coviewing.model` without `rival=`.
    fewest
        A family is included if it has two or more members and all of them watched on at least this many occasions.
    draws
        About how many posterior draws to use, over all chains. Each chain is thinned evenly, and `None` uses all.

    Returns
    -------
    xr.Dataset
        Results for the families that are included. A weighted fit adds the coordinate `sampling_weight` (household).

        - `hit_rate` (chain, draw, household, rule): the share of right predictions, from 0 to 1.
        - `weight` (chain, draw, household, member): the mean of the weights that predict best. They add up to 1, and
          an absent member has NaN.
        - `occasions` (household): how many times the whole family watched.
    """
    homes = opened(fit, draws)
    data = homes.data
    everyone = homes.data.present @ 2 ** np.arange(len(homes.data.members))
    joint = (data.audience == everyone[data.household]) & (data.present.sum(axis=1) > 1)[data.household]
    counts = np.bincount(data.household[joint], minlength=len(data.households))
    families = np.flatnonzero(counts >= max(fewest, 1)).tolist()
    if not families:
        raise InputError(f"No family watches all together {fewest} times; the most is {counts.max()}. Lower fewest=.")
    found = [_one_family(homes, at, data.starts[at] + np.flatnonzero(joint[homes.rows(at)])) for at in families]
    hit_rate, weight = (
        np.stack(part, axis=1).reshape(*homes.shape, len(families), -1) for part in zip(*found, strict=True)
    )
    variables = {"hit_rate": (["household", "rule"], hit_rate), "weight": (["household", "member"], weight)}
    labels = household_labels(homes, families) | {"member": data.members, "rule": list(RULES)}
    return with_draws(homes.posterior, variables, **labels).assign(occasions=("household", counts[families]))
