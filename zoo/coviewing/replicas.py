"""Simulated viewing in place of the observed, and what is compared between the two."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from zoo.coviewing import audiences
from zoo.coviewing.data import Data
from zoo.numerics.logs import empirical_logit


def with_outcomes(data: Data, draw: xr.Dataset) -> Data:
    audience = draw["watching"].values @ 2 ** np.arange(len(data.members))
    genre = draw["showing"].values.argmax(axis=1) if "showing" in draw else -1
    return replace(data, audience=audience, genre=np.where(audience > 0, genre, -1))


def statistics(data: Data, options: dict[str, Any]) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    on, size = data.audience > 0, audiences.membership(len(data.members)).sum(axis=1)[data.audience]
    follows = np.r_[False, on[:-1] & (np.diff(data.household) == 0)]
    found = {
        "share of occasions with the set on": on.mean(),
        "share of viewing done together": np.sum(size > 1) / on.sum(),
        "chance that the set stays on": np.sum(on & follows) / follows.sum(),
    }
    if options["rival"] != "probit":
        repeats = (np.diff(data.genre[on]) == 0)[np.diff(data.household[on]) == 0]
        found["chance that a genre is chosen again"] = repeats.sum() / np.float64(len(repeats))
        found |= {
            f"share of viewing that is {name}": np.sum(data.genre == at) / on.sum()
            for at, name in enumerate(data.genres)
        }
    occasions, watched, together = (np.bincount(data.household, each) for each in (None, on, size > 1))
    several = data.present.sum(axis=1) > 1
    each = {"log odds of viewing": empirical_logit(watched, occasions)}
    return found, each | {"log odds that viewing is together": empirical_logit(together, watched)[several]}
