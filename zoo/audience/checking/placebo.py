"""The negative control: each viewer's own choices, in a random order.

Putting slots from different evenings side by side would keep the tastes for shows too, but it is no null. Real runs
then make a viewer's neighbouring slots less alike than their others, which reads as negative persistence.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from zoo.audience.data.reading import rebuild
from zoo.results.contents import data_of
from zoo.spec import NegativeControl

_ROUNDS = 200  # of swaps; about twenty mix a week in which every channel is always on air
_DESCRIPTION = (
    "Each viewer's choices were shuffled over all of their periods. That keeps their tastes for each channel, for "
    "other and for off, but nobody can persist, or prefer one of a channel's shows to another."
)


def _swapped(choices: np.ndarray, on_offer: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random order of each viewer's `choices`, (slot, viewer), among those that keep to `on_offer`, (slot, option).

    Without persistence, and with nothing to tell slots apart, a logit makes all such orders equally likely.
    """
    choices = choices.copy()
    for _ in range(_ROUNDS):
        first, second = rng.permutation(len(choices))[: len(choices) // 2 * 2].reshape(2, -1)
        one = choices[first]
        another = choices[second]
        is_allowed = on_offer[first[:, None], another] & on_offer[second[:, None], one] & (one >= 0) & (another >= 0)
        swaps = is_allowed & (rng.random(one.shape) < 0.5)
        choices[first] = np.where(swaps, another, one)
        choices[second] = np.where(swaps, one, another)
    return choices


def shuffled(fit: xr.DataTree, rng: np.random.Generator) -> NegativeControl:
    """Lead-ins stay as they are."""
    data = data_of(fit)
    record = data.record
    real = data.grid.period >= 0
    on_offer = np.pad(data.grid.airing[real] >= 0, ((0, 0), (0, 2)), constant_values=True)  # other and off always are
    choices = data.choices.copy()
    choices[:, 1:][real] = _swapped(choices[:, 1:][real], on_offer, rng)

    by_row = choices.transpose(2, 0, 1)  # the order of the stored table
    viewing = record.tables["viewing"].copy()
    viewing[record.settings["channel"]] = np.append(data.options, record.settings["on"])[by_row[by_row >= 0]]
    return NegativeControl(rebuild(replace(record, tables=record.tables | {"viewing": viewing})), _DESCRIPTION)
