"""Viewing simulated from a fit, with each draw's own habits carried from one occasion to the next."""

import numpy as np
import xarray as xr

from zoo.coviewing import audiences
from zoo.coviewing.households import Households
from zoo.coviewing.simulate import Tastes, Viewers
from zoo.coviewing.states import new_days
from zoo.results.draws import with_draws

_CELLS_AT_ONCE = 2_000_000  # draws times households times outcomes


def _with_habit(homes: Households, rng: np.random.Generator, audience: np.ndarray, genre: np.ndarray) -> None:
    data, draws = homes.data, len(audience)
    sizes, nights = np.diff(data.starts), new_days(data)
    longest_first = np.argsort(-sizes, kind="stable")  # so those still watching are always the first ones
    together = max(1, _CELLS_AT_ONCE // (draws * 2 ** len(data.members) * len(data.genres)))
    for group in np.split(longest_first, range(together, len(sizes), together)):
        each = [Tastes.of(homes.values(at), data.present[at]) for at in group]
        tastes = Tastes(*(np.concatenate(parts) for parts in zip(*each, strict=True)))
        viewers = Viewers(tastes, homes.last[data.starts[group]].repeat(draws, axis=0), homes.reading == "viewing")
        for step in range(sizes[group[0]]):
            rows, shift = data.starts[group[sizes[group] > step]] + step, None
            if data.terms:
                shift = np.concatenate(homes.timing(data.covariates[rows]).swapaxes(0, 1))
            seen = viewers.watch(rng, len(rows) * draws, shift, nights[rows].repeat(draws))
            audience[:, rows], genre[:, rows] = (part.reshape(len(rows), draws).T for part in seen)


def _independently(homes: Households, rng: np.random.Generator, audience: np.ndarray, genre: np.ndarray) -> None:
    for at, size in enumerate(np.diff(homes.data.starts)):
        if homes.rival == "probit":
            weights = np.exp(homes.audience_log_probs(at))[..., None]
        else:
            weights = rng.standard_gamma(homes.pseudo_counts(at))
        cumulative = weights.reshape(len(weights), -1).cumsum(axis=1)
        drawn = [np.searchsorted(each, each[-1] * rng.random(size), side="right") for each in cumulative]
        who, what = np.divmod(drawn, weights.shape[-1])
        audience[:, homes.rows(at)], genre[:, homes.rows(at)] = who, np.where(who > 0, what, -1)


def replicate(homes: Households, seed: int) -> xr.Dataset:
    data, shape = homes.data, (np.prod(homes.shape), len(homes.data))
    audience, genre = np.empty(shape, dtype=np.uint8), np.empty(shape, dtype=np.int8)
    play = _independently if homes.rival in ("probit", "frequencies") else _with_habit
    play(homes, np.random.default_rng(seed), audience, genre)
    watching = audiences.membership(len(data.members)).astype(np.int8)[audience]
    variables = {"watching": (["observation", "member"], watching.reshape(*homes.shape, *watching.shape[1:]))}
    if homes.rival != "probit":
        showing = (genre[..., None] == np.arange(len(data.genres), dtype=np.int8)).view(np.int8)
        variables["showing"] = ["observation", "genre"], showing.reshape(*homes.shape, *showing.shape[1:])
    return with_draws(homes.posterior, variables, member=data.members, genre=data.genres, **data.labels())
