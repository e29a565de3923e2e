"""How likely the households' choices are under a fit, and what else they might have been."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from zoo import Draws, Pointwise
from zoo.adoption import likelihood
from zoo.adoption.behaviour import draw_shocks, equicorrelated, play, play_household
from zoo.adoption.data.checked import Data
from zoo.adoption.density.mapping import fitted_games, under_rule
from zoo.adoption.density.selection import rule_in

_NUMBERS_IN_A_PLAY = 5  # for each household
_ROUND_NUMBER = 32


def log_likelihood(fit: xr.DataTree, data: Data) -> Iterator[Pointwise]:
    """With clusters, a comparison's standard errors are clustered by them."""
    draws = Draws(fit, data, None)
    for run in draws.runs(np.ones(len(data), dtype=int)):
        part = data.part(run.start, run.stop)
        values = part.weight * draws.map(partial(under_rule, likelihood.log_likelihood, part, rule=rule_in(fit)))
        labels = xr.Dataset(coords={"household": part.households})
        unit = "household"
        if part.clusters is not None:
            labels = labels.assign_coords(cluster=("household", part.clusters))
            unit = "cluster"
        yield Pointwise(values.reshape(*draws.shape, -1), np.arange(len(part)), labels, unit)


def _played(data: Data, draws: Draws, rule: str, rng: np.random.Generator) -> np.ndarray:
    """Who adopts in households of one size, as (draw, household, member, selection)."""

    def game(sites: likelihood.Sites) -> tuple:
        chance = 0.0 if rule == "agnostic" else under_rule(likelihood.coordination, data, sites, rule)
        return *fitted_games(data, sites), chance

    value, effect, coordination = draws.map(game)
    value = value.swapaxes(0, 1)  # (member, draw, household)
    effect = effect.swapaxes(0, 1)
    rho = draws.sites["correlation"][:, None]
    is_papers_game = data.is_pairs and data.roles is None
    if is_papers_game:
        payoff = np.moveaxis(value, 0, -1) + draw_shocks(rng, value.shape[1:], rho)
    else:
        payoff = value + equicorrelated(rng.normal(size=value.shape), rho)
        lots = rng.random(value.shape)
    uniform = rng.random(value.shape[1:])
    selections = [False, True] if rule == "agnostic" else [uniform < coordination]
    if is_papers_game:  # only one kind of box can arise in a household, so one number serves both
        return np.stack([play(payoff, effect[0], largest, uniform < 0.5) for largest in selections], axis=-1)
    return np.stack([np.moveaxis(play_household(payoff, effect, largest, lots), 0, -1) for largest in selections], -1)


def simulate(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    """With no selection rule there is no one outcome, so "agnostic" gives the fewest and the most adopters."""
    draws = Draws(fit, data, None, seed)
    rule = rule_in(fit)
    rng = np.random.default_rng(seed)
    played = np.zeros((draws.count, *data.present.shape, 2 if rule == "agnostic" else 1), dtype=np.int8)
    for run in draws.runs(np.full(len(data), _NUMBERS_IN_A_PLAY)):
        for positions, part in data.part(run.start, run.stop).by_size():
            # Where sizes are mixed, some households are repeated, so that runs share a compilation.
            spare = -len(part) % _ROUND_NUMBER if len(part) < run.stop - run.start else 0
            choices = _played(part.take(np.arange(len(part) + spare) % len(part)), draws, rule, rng)
            played[:, run.start + positions, : part.sizes[0]] = choices[:, : len(part)]
    counts = played.sum(axis=2, dtype=np.int8)
    if rule == "agnostic":
        variables = {
            "fewest_adopters": (["household"], counts[..., 0]),
            "most_adopters": (["household"], counts[..., 1]),
        }
    else:
        adopted = ["household", "member"], data.blanked(played[..., 0])
        variables = {"adopters": (["household"], counts[..., 0]), "adopted": adopted}
    return draws.labelled(variables, **data.labels())
