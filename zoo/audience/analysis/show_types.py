"""Programming by type of show: what the channels do, what they should, and where that ends (sections 6.3 to 6.5)."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import xarray as xr
from jax import Array
from jax.scipy.stats import norm

from zoo.audience.analysis.lineups import position_of
from zoo.audience.analysis.maps import clusters
from zoo.audience.behaviour import through_the_day
from zoo.audience.checking.fitted import Panel
from zoo.audience.data.grid import Grid, Slots
from zoo.audience.likelihood import Terms
from zoo.backend.declarations import label
from zoo.backend.precision import in_64_bits
from zoo.errors import InputError, listing
from zoo.tables import find_labels
from zoo.workflow.fit import fit as fit_model

Types: TypeAlias = "Mapping[Any, Any] | pd.Series | None"
_MOST_PROFILES = 5000


def _types(fit: xr.DataTree, grid: Grid, types: Types) -> pd.Categorical:
    if types is None:
        return grid.category if grid.category is not None else pd.Categorical(clusters(fit)["cluster"])
    given = pd.Series(types).dropna()
    places = find_labels(grid.shows, given.index.to_numpy())
    if (places < 0).any():
        raise InputError(f"types= has no type for {listing(grid.shows[places < 0], 5)}. Give one for every show.")
    return pd.Categorical(given.to_numpy()[places])


def _time_slots(grid: Grid) -> np.ndarray:
    """(day, position): true where a slot begins, which is in any period in which a show begins or ends on some day."""
    changes = (np.diff(grid.airing, axis=1, prepend=-2) != 0).any(axis=2) & (grid.period >= 0)
    return np.isin(grid.period, grid.period[changes])


def _span(begins: np.ndarray, day: int, position: int) -> slice:
    return slice(position, position + 1 + np.argmax(np.r_[begins[day, position + 1 :], True]))


def type_probits(fit: xr.DataTree, types: Types = None, *, scale: float = 2.5, **settings: Any) -> xr.DataTree:
    """Fit a probit, for each type of show, of whether a channel airs that type in a time slot (Table 20).

    The probits describe the fitted schedule. A time slot begins in every period in which a show begins or ends on any
    day. A type is modelled only in the periods in which it ever airs.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    types
        A dict or Series that gives every show a type. The default is the schedule's category or, if it has none, the
        four groups of `clusters`.
    scale
        The standard deviation of the coefficients' normal prior. It keeps a coefficient finite where rivals never air
        the same type at once.
    **settings
        Keywords of `zoo.fit`, such as `draws` and `seed`. `progress` is off by default.

    Returns
    -------
    DataTree
        A fit whose posterior has the site `coefficient[chain, draw, type, term]`, on the probit scale. Its terms are
        these:

        - `"constant"` is the intercept.
        - `"rivals"` is the share of the rivals on air that show the type at the same time.
        - `"own_before"` is whether the channel itself aired the type in the slot before.
    """
    grid = Panel(fit).grid
    kinds = _types(fit, grid, types)
    slots = _time_slots(grid)
    is_type = np.append(kinds.codes, -1)[grid.show][..., None] == np.arange(len(kinds.categories))
    others = (grid.show >= 0).sum(axis=2)[..., None, None] - 1
    rivals = (is_type.sum(axis=2, keepdims=True) - is_type) / np.maximum(others, 1)
    own_before = np.pad(is_type, ((0, 0), (1, 0), (0, 0), (0, 0)))[:, :-1]
    terms = np.stack([np.ones(rivals.shape), rivals, own_before], axis=-1)
    ever = np.array([is_type[grid.period == period].any(axis=(0, 1)) for period in range(len(grid.periods))])
    rows = slots[..., None] & (grid.show >= 0)
    data = {"terms": terms[rows], "aired": is_type[rows], "counts": ever[grid.period][np.nonzero(rows)[:2]]}
    dims = {"type": list(kinds.categories), "term": ["constant", "rivals", "own_before"]}

    def model(data: dict[str, np.ndarray]) -> None:
        label("coefficient", dims)
        coefficient = numpyro.sample("coefficient", dist.Normal(0, scale).expand(data["terms"].shape[1:]).to_event(2))
        index = (2 * data["aired"] - 1) * (data["terms"] * coefficient).sum(axis=-1)
        numpyro.factor("slots", (data["counts"] * norm.logcdf(index)).sum())

    settings.setdefault("progress", False)
    return fit_model(model, data, **settings)


def _try_shows(panel: Panel, kinds: pd.Categorical, evenings: list[tuple[int, slice, dict[int, int]]]) -> np.ndarray:
    """Ratings (draw, evening, position, channel) when, on a day and in a span, some channels air a type.

    In each draw every channel has its own random show of each type.
    """
    grid = panel.grid
    rng = np.random.default_rng(panel.seed)
    shape = len(grid.channels), len(kinds.categories)
    airing = grid.airing[[day for day, *_ in evenings]]
    for evening, (_, span, chosen) in zip(airing, evenings, strict=True):
        for channel, kind in chosen.items():
            evening[span, channel] = len(grid.aired) + channel * shape[1] + kind
    # The stand-ins are numbered after the real shows, and each draw says which real ones they are.
    spare = replace(grid, aired=np.r_[grid.aired, len(grid.shows) + np.arange(np.prod(shape))])
    slots = spare.slots(airing, np.array([day for day, *_ in evenings]))
    picks = [rng.choice(np.flatnonzero(kinds.codes == kind), (panel.count, shape[0])) for kind in range(shape[1])]
    stand_ins = np.stack(picks, axis=-1).reshape(panel.count, -1)
    shows = np.c_[np.tile(np.arange(len(grid.shows)), (panel.count, 1)), stand_ins]

    def rate(weights: Terms, shows: Array) -> Array:
        def evening(day: Slots) -> Array:
            return through_the_day(weights, day, lambda chances, _: 100 * chances[:-2] @ panel.data.weights)

        return jax.lax.map(evening, slots._replace(show=shows[slots.show]))

    return panel.each(rate, shows=shows)


@in_64_bits
def best_types(fit: xr.DataTree, channel: Any, types: Types = None, *, draws: int = 100, seed: int = 0) -> xr.Dataset:
    """Find the type of show that would serve a channel best in each of its time slots (Table 21).

    In each draw a random show of each type takes one slot at a time, and the rest of the schedule stays as it is. A
    time slot begins in every period in which a show begins or ends on any day.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    channel
        The channel's label.
    types
        A dict or Series that gives every show a type. The default is the schedule's category or, if it has none, the
        four groups of `clusters`.
    draws
        About how many posterior draws to use, over all chains and evenly thinned.
    seed
        The seed of the choice of random shows.

    Returns
    -------
    Dataset
        A `slot` has the coordinates `day` and `period`, which say when it begins.

        - `rating[chain, draw, slot, type]` is the channel's mean rating over that whole evening, in percent of viewers.
        - `chance_best[slot, type]` is the share of draws in which the type has the highest rating.
        - `best[slot]` is the type with the highest posterior mean rating.
        - `actual[slot]` is the type in the fitted schedule.
    """
    panel = Panel(fit, draws=draws, seed=seed)
    grid = panel.grid
    at = position_of(channel, panel.grid.channels, "channel")
    kinds = _types(fit, grid, types)
    begins = _time_slots(grid)
    labels = np.asarray(kinds.categories)
    chosen = begins & (grid.show[..., at] >= 0)
    evenings = [
        (day, _span(begins, day, start), {at: kind})
        for day, start in np.argwhere(chosen)
        for kind in range(len(labels))
    ]
    ratings = _try_shows(panel, kinds, evenings)[..., at].sum(axis=-1).reshape(panel.count, -1, len(labels))
    ratings /= (grid.period >= 0).sum(axis=1)[np.nonzero(chosen)[0], None]
    return panel.answer({"rating": (["slot", "type"], ratings)}, type=labels, **grid.slot_labels(chosen)).assign(
        chance_best=(["slot", "type"], np.eye(len(labels))[ratings.argmax(axis=-1)].mean(axis=0)),
        best=("slot", labels[ratings.mean(axis=0).argmax(axis=-1)]),
        actual=("slot", labels[kinds.codes[grid.show[..., at][chosen]]]),
    )


def pure_equilibria(payoffs: np.ndarray) -> np.ndarray:
    """The profiles from which nobody gains by deviating, from (each player's strategy, ..., player)."""
    is_best_response = [
        own >= own.max(axis=player, keepdims=True) for player, own in enumerate(np.moveaxis(payoffs, -1, 0))
    ]
    return np.argwhere(np.all(is_best_response, axis=0))


@in_64_bits
def type_game(
    fit: xr.DataTree,
    types: Types = None,
    *,
    day: Any = None,
    period: Any = None,
    channels: Sequence | None = None,
    draws: int = 100,
    seed: int = 0,
) -> pd.Series:
    """Count the pure equilibria of a game in which each channel chooses a type of show for one time slot (Table 22).

    Each draw is one game, in which every channel has a random show of each type and maximises its rating in that slot.
    A time slot begins in every period in which a show begins or ends on any day.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    types
        A dict or Series that gives every show a type. The default is the schedule's category or, if it has none, the
        four groups of `clusters`.
    day
        The slot's day. The default is the first day.
    period
        The period in which the slot begins. The default is the day's first after the lead-in.
    channels
        The channels that play. The default is those on air in that period. The number of types to the power of the
        number of channels may be at most 5,000.
    draws
        About how many posterior draws to use, over all chains and evenly thinned.
    seed
        The seed of the choice of random shows.

    Returns
    -------
    Series
        The number of equilibria with each mix of types, such as `"fiction + old sitcom"`, the commonest first. A game
        may have several equilibria, and `"none"` counts the games that have no pure one.
    """
    panel = Panel(fit, draws=draws, seed=seed)
    grid = panel.grid
    kinds = _types(fit, panel.grid, types)
    on = 0 if day is None else position_of(day, grid.days, "day")
    start = 0 if period is None else position_of(period, grid.periods[grid.period[on][grid.period[on] >= 0]], "period")
    named = grid.channels[grid.show[on, start] >= 0] if channels is None else channels
    players = list(dict.fromkeys(position_of(name, grid.channels, "channel") for name in named))
    count = len(kinds.categories)
    if not players or count ** len(players) > _MOST_PROFILES:
        raise InputError(
            f"{len(players)} channels with {count} types is no game that can be solved. Name a few channels."
        )
    span = _span(_time_slots(grid), on, start)
    profiles = itertools.product(range(count), repeat=len(players))
    audiences = _try_shows(panel, kinds, [(on, span, dict(zip(players, profile, strict=True))) for profile in profiles])
    tally: Counter[str] = Counter()
    for payoffs in audiences[:, :, span][..., players].sum(axis=2).reshape(panel.count, *[count] * len(players), -1):
        mixes = [
            " + ".join(map(str, kinds.categories[np.sort(equilibrium)])) for equilibrium in pure_equilibria(payoffs)
        ]
        tally.update(mixes or ["none"])
    return pd.Series(dict(tally.most_common()), name="equilibria")
