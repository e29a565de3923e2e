"""How a family picks a genre when all of it watches (equations 14a to 14c)."""

import itertools
import math
from functools import partial

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from zoo import Rows
from zoo.coviewing.analysis.answers import opened
from zoo.coviewing.checking.prediction import utility_of
from zoo.coviewing.density import audiences
from zoo.coviewing.density.occasions import Occasions
from zoo.coviewing.likelihood import Occasion, Sites, Utility, company, utilities
from zoo.errors import InputError
from zoo.numerics.arrays import distinct_rows

RULES = ("weighted average", "least satisfied", "most satisfied")
_MOST_WEIGHTINGS = 500


def _weightings(members: int) -> np.ndarray:
    """An even grid on the simplex, in steps of a twentieth or as fine as a large family allows."""
    steps = max(n for n in range(1, 21) if math.comb(n + members - 1, n) <= _MOST_WEIGHTINGS)
    picks = itertools.combinations_with_replacement(range(members), steps)
    return np.array([np.bincount(pick, minlength=members) for pick in picks]) / steps


def _utilities_in_company(sites: Sites, occasions: Occasion, utility: Utility) -> Array:
    """(member, genre, occasion), with each member's interactions with all the others (equation 6a)."""
    value = utilities(sites, occasions, utility)
    if "interaction" not in sites:
        return value
    first, second = audiences.pairs(len(value))
    is_in_pair = np.eye(len(value))[first] + np.eye(len(value))[second]
    both_there = occasions.available[first] & occasions.available[second]
    return value + jnp.tensordot(is_in_pair, company(sites)[..., None] * both_there[:, None], (0, 0))


def _one_family(values: np.ndarray, chosen: np.ndarray, repeats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each rule's hit rate, and the best weights, from the members' utilities as (draw, occasion, member, genre)."""
    grid = _weightings(values.shape[2])
    hits = np.zeros((len(values), len(grid) + 2))
    for value, genre, count in zip(values.swapaxes(0, 1), chosen, repeats, strict=True):
        by_rule = np.concatenate([grid @ value, value.min(1, keepdims=True), value.max(1, keepdims=True)], axis=1)
        hits += count * (by_rule.argmax(axis=-1) == genre)
    is_best = hits[:, :-2] == hits[:, :-2].max(axis=1, keepdims=True)
    hit_rates = np.c_[hits[:, :-2].max(axis=1), hits[:, -2:]] / repeats.sum()
    return hit_rates, is_best @ grid / is_best.sum(axis=1, keepdims=True)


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
    posterior = opened(fit, draws)
    data = posterior.data
    everyone = data.present @ 2 ** np.arange(len(data.members))
    joint = (data.audience == everyone[data.household]) & (data.present.sum(axis=1) > 1)[data.household]
    counts = np.bincount(data.household[joint], minlength=len(data.households))
    families = np.flatnonzero(counts >= max(fewest, 1)).tolist()
    if not families:
        raise InputError(f"No family watches all together {fewest} times; the most is {counts.max()}. Lower fewest=.")
    occasions = Occasions.of(data, posterior.options)
    together = np.flatnonzero(joint & np.isin(data.household, families))
    firsts, kinds = distinct_rows(occasions.kinds[1][together], data.genre[together])
    rows = Rows(data.household[together[firsts]], occasions.as_seen(together[firsts]), np.bincount(kinds))
    in_company = partial(_utilities_in_company, utility=utility_of(posterior))
    values = posterior.map(posterior.over(rows.each, in_company, slice(0, len(data.households))))
    hit_rate = np.empty((posterior.count, len(families), len(RULES)))
    weight = np.full((posterior.count, len(families), len(data.members)), np.nan)
    for at, family in enumerate(families):
        theirs = rows.household == family
        present = data.present[family]
        chosen = data.genre[together[firsts[theirs]]]
        hit_rate[:, at], weight[:, at, present] = _one_family(
            values[:, theirs][:, :, present], chosen, rows.counts[theirs]
        )
    variables = {"hit_rate": (["household", "rule"], hit_rate), "weight": (["household", "member"], weight)}
    result = posterior.answer(variables, household=data.households[families], member=data.members, rule=list(RULES))
    return result.assign(occasions=("household", counts[families]))
