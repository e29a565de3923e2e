"""Simulated viewing in place of the observed, and what is compared between the two."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from zoo.coviewing.checking.shared_causes import RESPONSE, response_to_others
from zoo.coviewing.data.reading import Data
from zoo.coviewing.density import audiences
from zoo.numerics.logs import empirical_logit
from zoo.numerics.weighted import resampled


def with_outcomes(data: Data, draw: xr.Dataset) -> Data:
    def on_one_set(watching: np.ndarray, showing: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        audience = audiences.number(watching)
        return audience, np.where(audience > 0, -1 if showing is None else showing.argmax(axis=1), -1)

    observed = data.replica_of or data
    watching, showing = draw["watching"].values, draw["showing"].values if "showing" in draw else None
    if data.two_sets is not None:
        second = draw["watching_second"].values, draw["showing_second"].values
        audience, genre = on_one_set(*second)
        data = replace(data, second_audience=audience, second_genre=genre)
        watching, showing = watching - second[0], showing - second[1]
    audience, genre = on_one_set(watching, showing)
    return replace(data, audience=audience, genre=genre, replica_of=observed)


def statistics(data: Data, options: dict[str, Any]) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """Of the weighted population."""
    on = data.audience > 0
    sizes = audiences.sizes(len(data.members))
    weight = data.weights[data.household]
    size = np.maximum(sizes[data.audience], sizes[data.second_audience])
    follows = np.r_[False, on[:-1] & (np.diff(data.household) == 0)]
    overall = {
        "share of occasions with the set on": weight[on].sum() / weight.sum(),
        "share of viewing done together": weight[size > 1].sum() / weight[on].sum(),
        "chance that the set stays on": weight[on & follows].sum() / weight[follows].sum(),
    }
    if data.two_sets is not None:
        both = data.second_genre >= 0
        overall["share of viewing with both sets on"] = weight[both].sum() / weight[on & data.two_sets].sum()
    if options["rival"] != "probit":
        again = weight[on][1:] * (np.diff(data.household[on]) == 0)
        repeats = np.diff(data.genre[on]) == 0
        overall["chance that a genre is chosen again"] = again[repeats].sum() / again.sum()
        shares = zip(data.genres, data.genre_shares, strict=True)
        overall |= {f"share of viewing that is {name}": share for name, share in shares}
        overall[RESPONSE] = response_to_others(data, options["last"])
    occasions, watched, together = (np.bincount(data.household, counted) for counted in (None, on, size > 1))
    several = data.present.sum(axis=1) > 1
    return overall, {
        "log odds of viewing": resampled(empirical_logit(watched, occasions), data.weights),
        "log odds that viewing is together": resampled(
            empirical_logit(together, watched)[several], data.weights[several]
        ),
    }
