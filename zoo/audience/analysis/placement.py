"""Where on the map a new show should be."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from zoo.audience.analysis.lineups import position_of
from zoo.audience.analysis.ratings import slot_ratings
from zoo.audience.checking.fitted import Panel
from zoo.audience.likelihood import Sites
from zoo.backend.precision import in_64_bits
from zoo.backend.programs import as_program, on_every_core
from zoo.errors import InputError, check_number
from zoo.sampling.starts import descend
from zoo.tables import Source

_STARTS = 6


def _spread_out(location: np.ndarray, first: int) -> list[int]:
    """Shows that lie far from each other."""
    chosen = [first]
    while len(chosen) < min(_STARTS, len(location)):
        chosen.append(int(np.linalg.norm(location[:, None] - location[chosen], axis=-1).min(axis=1).argmax()))
    return chosen


@in_64_bits
def place_show(
    fit: xr.DataTree, replaces: Any, schedule: Source | None = None, *, appeal: float | None = None, draws: int = 400
) -> xr.Dataset:
    """Find the location on the map at which a new show would most raise its channel's audience.

    The new show is kept within the convex hull of the fitted shows, since the fit says nothing about what lies beyond.
    The search maximises the posterior expected audience. It starts from several shows, and finds a local optimum.

    Parameters
    ----------
    fit
        A fit of `audience.model` with at least one axis.
    replaces
        The show whose airtime the new one takes, wherever it airs.
    schedule
        A table in the form that `get_schedule` returns, on the fitted days, periods, channels and shows. The default is
        the fitted schedule.
    appeal
        The new show's appeal, on the scale of `show_appeal`. The default is that of the show that it replaces.
    draws
        About how many posterior draws to use, over all chains and evenly thinned.

    Returns
    -------
    Dataset
        The best location, and what a show there would do.

        - `location[axis]` is the location, on the fit's axes.
        - `at_edge` says whether the limit of the convex hull binds.
        - `distance[chain, draw, show]` is the distance to each fitted show, which tells what the new one resembles.
        - `percent[chain, draw, option]` is the percent change in each option's weekly rating.
        - `chance_of_gain[option]` is the posterior probability that this rating rises.
    """
    panel = Panel(fit, draws=draws)
    grid = panel.rescheduled(schedule)
    location = panel.locations().mean(axis=0)
    show = position_of(replaces, grid.shows, "show")
    airs = grid.show == show
    if not airs.any():
        raise InputError(f"{str(replaces)!r} is not in this schedule, so it has no airtime to give. Name another.")
    appeal = None if appeal is None else check_number("appeal", appeal)
    pooled, shares = panel.pooled()
    slots = grid.slots().at(airs.any(axis=(1, 2)))

    def edit(point: Any, sites: Sites) -> Sites:
        new = {"show_location": point} | ({} if appeal is None else {"show_appeal": appeal})
        return {**sites, **{name: jnp.asarray(sites[name]).at[show].set(value) for name, value in new.items()}}

    def loss(point: Array) -> Array:
        channels = np.flatnonzero(airs.any(axis=(0, 1)))
        return -slot_ratings(pooled(partial(edit, point)), slots, shares)[..., channels].sum()

    program = as_program(jax.value_and_grad(loss), location[show])

    def mixture(roots: np.ndarray) -> tuple[float, np.ndarray]:
        """Squares on a sphere are weights that can reach zero."""
        point = roots**2 @ location / (roots @ roots)
        value, slope = program(point)
        return float(value), 2 * roots * ((location - point) @ np.asarray(slope)) / (roots @ roots)

    starts = np.eye(len(location))[_spread_out(location, show)] + 0.3 / np.sqrt(len(location))
    roots = min(on_every_core(partial(descend, mixture, steps=100), starts), key=lambda end: end.fun).x
    point = roots**2 @ location / (roots @ roots)
    value, slope = program(point)

    def weekly(sites: Sites) -> list[Array]:
        both = map(panel.weights, (sites, edit(point, sites)))
        return [slot_ratings(weights, grid.slots(), panel.data.weights).sum(axis=(0, 1)) for weights in both]

    before, after = panel.map(weekly)
    variables = {
        "percent": (["option"], 100 * (after / before - 1)),
        "distance": (["show"], np.linalg.norm(panel.locations() - point, axis=-1)),
    }
    answer = panel.answer(variables, option=panel.data.options, show=grid.shows, axis=panel.posterior["axis"].values)
    answer["chance_of_gain"] = "option", (after > before).mean(axis=0)
    return answer.assign(location=("axis", point), at_edge=bool(np.linalg.norm(slope) > 1e-3 * abs(value)))
