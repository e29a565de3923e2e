"""Viewing simulated from a fit, with each draw's own habits carried from one occasion to the next."""

import numpy as np
import xarray as xr

from zoo.coviewing.checking.fitted import Households
from zoo.coviewing.density import audiences
from zoo.coviewing.density.states import new_days, set_was_on
from zoo.coviewing.simulate import Tastes, Viewers
from zoo.results.draws import with_draws

_CELLS_AT_ONCE = 2_000_000  # draws times households times outcomes


def _who_is_available(
    homes: Households, rng: np.random.Generator, rows: np.ndarray, previous: np.ndarray
) -> np.ndarray | None:
    """(row and draw, member): as recorded, and nobody if the whole household is drawn to be away."""
    available = None if homes.data.available is None else homes.data.available[rows].repeat(previous.shape[1], 0)
    if not homes.absence_scale.any():
        return available
    absence = np.where(set_was_on(previous), homes.absence_scale[:, 1], homes.absence_scale[:, 0])
    at_home = (rng.exponential(size=absence.shape) >= absence).reshape(-1, 1)
    return at_home.repeat(previous.shape[-1], 1) if available is None else at_home & available


def _with_habit(homes: Households, rng: np.random.Generator, audience: np.ndarray, genre: np.ndarray) -> None:
    data = homes.data
    draws = audience.shape[1]
    sizes = np.diff(data.starts)
    nights = new_days(data)
    is_inside = audiences.membership(len(data.members)).astype(bool)
    longest_first = np.argsort(-sizes, kind="stable")  # so those still watching are always the first ones
    together = max(1, _CELLS_AT_ONCE // (draws * homes.cells))
    for group in np.split(longest_first, range(together, len(sizes), together)):
        each = [Tastes.of(homes.values(at), data.present[at]) for at in group]
        tastes = Tastes(*(np.concatenate(parts) for parts in zip(*each, strict=True)))
        scales = None if homes.shock_scale is None else np.tile(homes.shock_scale, len(group))
        viewers = Viewers(tastes, homes.last[data.starts[group]].repeat(draws, 0), homes.reading == "viewing", scales)
        previous = homes.previous[data.starts[group], None].repeat(draws, 1)  # (household, draw, member)
        for step in range(sizes[group[0]]):
            rows = data.starts[group[sizes[group] > step]] + step
            shift = None
            previous = previous[: len(rows)]
            previous[nights[rows]] = -1
            if data.terms or homes.terms:
                shift = homes.timing(data.covariates[rows]) + homes.context(rows, previous.swapaxes(0, 1))
                shift = np.concatenate(shift.swapaxes(0, 1))
            available = _who_is_available(homes, rng, rows, previous)
            two_sets = None if data.two_sets is None else data.two_sets[rows].repeat(draws)
            seen = viewers.watch(rng, len(rows) * draws, shift, nights[rows].repeat(draws), available, two_sets)
            audience[..., rows], genre[..., rows] = seen.reshape(2, -1, len(rows), draws).swapaxes(-1, -2)
            previous = np.where(is_inside[seen[0]], seen[1][..., None], -1).max(axis=0).reshape(previous.shape)


def _independently(homes: Households, rng: np.random.Generator, audience: np.ndarray, genre: np.ndarray) -> None:
    for at, size in enumerate(np.diff(homes.data.starts)):
        if homes.rival == "probit":
            weights = np.exp(homes.audience_log_probs(at))[..., None]
        else:
            weights = rng.standard_gamma(homes.pseudo_counts(at))
        cumulative = weights.reshape(len(weights), -1).cumsum(axis=1)
        drawn = [np.searchsorted(each, each[-1] * rng.random(size), side="right") for each in cumulative]
        who, what = np.divmod(drawn, weights.shape[-1])
        audience[..., homes.rows(at)] = who
        genre[..., homes.rows(at)] = np.where(who > 0, what, -1)


def replicate(homes: Households, seed: int) -> xr.Dataset:
    data = homes.data
    shape = (len(homes.data.sets), *homes.shape, len(homes.data))
    audience = np.empty(shape, dtype=np.uint8)
    genre = np.empty(shape, dtype=np.int8)
    play = _independently if homes.rival in ("probit", "frequencies") else _with_habit
    play(homes, np.random.default_rng(seed), *(each.reshape(shape[0], -1, len(data)) for each in (audience, genre)))
    by_set = {"watching": ("member", audiences.membership(len(data.members)).astype(np.int8)[audience])}
    if homes.rival != "probit":
        by_set["showing"] = "genre", (genre[..., None] == np.arange(len(data.genres), dtype=np.int8)).view(np.int8)
    variables = {}
    for name, (dim, values) in by_set.items():
        variables[name] = ["observation", dim], values[0]
        if data.two_sets is not None:
            values[0] += values[1]
            variables[f"{name}_second"] = ["observation", dim], values[1]
    return with_draws(homes.posterior, variables, member=data.members, genre=data.genres, **data.labels())
