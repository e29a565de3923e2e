"""A statistic that tells interaction from a cause that the members share, and what to say about such causes.

Under interaction alone, a member responds to what the others watch and not to why they watch it. Under a shared cause
the reason matters. If the others stay away although habit draws them, the occasion is probably a poor one for
everybody, and if they watch against their habit it is probably a good one.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.coviewing.data.reading import Data
from zoo.coviewing.density import audiences
from zoo.coviewing.density.states import genres_watched, last_genres
from zoo.results.contents import about, record_of
from zoo.workflow.quantities import reaches_zero
from zoo.workflow.shocks import shock_remarks

EFFECT = "interaction"
RESPONSE = "response to the others' habits"
_ROUNDING = 1e-12


def _group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each row, the mean over its group."""
    return (np.bincount(groups, values) / np.maximum(np.bincount(groups), 1))[groups]


def _what_the_others_did(data: Data, member: int) -> tuple[np.ndarray, np.ndarray]:
    """For each set a number that codes its other viewers and their genre, in an order that `member` cannot change."""
    codes = []
    for audience, genre in ((data.audience, data.genre), (data.second_audience, data.second_genre)):
        others = audience & ~(1 << member)
        codes.append(np.where(others > 0, others * len(data.genres) + genre, 0))
    return np.minimum(*codes), np.maximum(*codes)


def response_to_others(data: Data, reading: str) -> float:
    """The slope of a member's watching on how many of the others would usually watch, given their habits.

    Another member's usual viewing is their mean on the occasions that began with the same last genre, and is 0 while
    they are unavailable. The slope is taken within groups of occasions that agree in household, member, the member's
    own last genre, and what the others did watch. It is near 0 under interaction, and negative under a shared shock.
    """
    watches = genres_watched(data) >= 0
    habit = last_genres(data, reading) + 1
    available = data.present[data.household] if data.available is None else data.available
    states = data.household[:, None] * (len(data.genres) + 2) + np.where(available, habit + 1, 0)
    usual = np.column_stack([_group_means(own, state) for own, state in zip(watches.T, states.T, strict=True)])
    outcomes = 2 ** len(data.members) * len(data.genres)
    products = 0.0
    squares = np.float64(0)
    for member, rows in enumerate(available.T):
        first, second = _what_the_others_did(data, member)
        groups = pd.factorize(((states[:, member] * outcomes + first) * outcomes + second)[rows])[0]
        expected = np.delete(usual[rows], member, axis=1).sum(axis=1)
        expected -= _group_means(expected, groups)
        weighted = expected * data.weights[data.household[rows]]
        products = products + weighted @ watches[rows, member]
        squares = squares + weighted @ expected
    return float(products / squares) if squares > _ROUNDING else np.nan


def effects(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    """The average household's gain from watching together, in log odds."""
    if "interaction_mean" not in fit["posterior"]:
        return {}
    mean = fit["posterior"].to_dataset()["interaction_mean"]
    present = fit["constant_data"].to_dataset()["present"].values
    first, second = audiences.pairs(present.shape[1])
    has_pair = (present[:, first] & present[:, second]).any(axis=0)  # a pair that no household has keeps its prior
    if not has_pair.any():
        return {}
    return {EFFECT: mean.isel(pair=has_pair).mean(["pair", "genre"])}


def remedies(options: dict[str, Any]) -> dict[str, str]:
    is_allowed_for = options["shared_shock"] and options["spells"]
    refit = "" if is_allowed_for else "Fit with the default specification and options. "
    return {
        RESPONSE: "Members do not respond to each other's habits as the fit implies, so a cause that they share may be "
        f"reading as interaction. {refit}If you have not yet, tell coviewing.read who was at home and awake with "
        "available=, and give it the time of day."
    }


def remarks(fit: xr.DataTree) -> list[str]:
    posterior = fit["posterior"]
    options = about(fit)["options"]
    if not (claims := effects(fit)):
        return []
    said = shock_remarks(fit)
    knows_availability = record_of(fit).settings["available"] is not None
    if not (options["shared_shock"] and options["spells"]):
        said.append(
            "This fit assumes that nothing draws a household to the set at once, or keeps it there all evening. "
            "Whatever does reads as interaction. The default specification allows for it."
        )
    if not knows_availability and "absence_scale" not in posterior:
        said.append("Being at home together reads as interaction, since the data does not say who was available.")
    if "confounding" in posterior and reaches_zero(claims[EFFECT]):
        wanted = (
            "More households or occasions"
            if knows_availability
            else "A record of who was at home and awake (available=)"
        )
        said.append(
            "The interaction's 90% interval reaches zero, so the data does not show that company matters. "
            f"{wanted} would narrow it, down to the prior of `confounding`."
        )
    if posterior.sizes["genre"] == 1 and options["last"] == "viewing":
        advice = "Read `staying` in its place." if "staying_mean" in posterior else 'Fit with last="period".'
        said.append(f"With one genre, habit never changes once a member has watched. {advice}")
    return said
