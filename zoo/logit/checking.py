"""What `zoo.check` compares, and the negative control."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import zoo
from zoo.errors import InputError
from zoo.logit.data.checked import Data
from zoo.logit.prediction import with_outcomes
from zoo.logit.tastes import Tastes
from zoo.results.contents import data_of, options_of

_MOST = 6  # alternatives, and terms
REPEATS = "share of choices that repeat the one before"


def _changing_terms(data: Data) -> np.ndarray:
    """Marks those that are not the same on every occasion, as an alternative's constant is."""
    arrays, _, _, occasion, slot = data.shelves
    by_alternative = pd.DataFrame(arrays.attributes[occasion, :, slot]).groupby(arrays.alternative[occasion, slot])
    return (by_alternative.max() > by_alternative.min()).any().to_numpy()


def statistics(data: Data, options: dict[str, Any]) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    arrays, terms, labels, *_ = data.shelves
    weights = None if data.homes.weights is None else data.homes.weights[data.owner]
    most_offered = np.argsort(-np.bincount(arrays.alternative[arrays.offered]), kind="stable")[:_MOST]
    listed = np.union1d(most_offered, np.arange(len(labels))[-1:] if data.has_none else most_offered)
    measures = {f"share of {labels[at]}": data.choice == at for at in listed}
    centre = data.record.encodings["attribute_centre"][-len(terms) :]
    for at in np.flatnonzero(_changing_terms(data))[:_MOST]:
        measures[f"average {terms[at]} of what is chosen"] = arrays.attributes[:, at][data.is_chosen] + centre[at]
    overall = {name: float(np.average(values, weights=weights)) for name, values in measures.items()}
    occasions = np.bincount(data.owner)
    if occasions.max() == 1:
        return overall, {}
    follows = np.diff(data.owner) == 0
    overall[REPEATS] = np.mean(np.diff(data.choice)[follows] == 0)
    return overall, {name: np.bincount(data.owner, values) / occasions for name, values in measures.items()}


def remedies(options: dict[str, Any]) -> dict[str, str]:
    return {REPEATS: "Households may have habits. Add a column that marks what each chose last time to utility."}


def effects(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    """The typical coefficient of each term that changes between occasions, unless its sign is held."""
    data = data_of(fit)
    options = options_of(fit)
    is_tested = _changing_terms(data) & (Tastes(data, options["varying"], options["signs"]).sign == 0)
    typical = fit["posterior"].dataset["typical_utility"]
    return {data.terms[at]: typical.isel(utility_term=at, drop=True) for at in np.flatnonzero(is_tested)}


def negative_control(fit: xr.DataTree, rng: np.random.Generator) -> zoo.NegativeControl:
    data: Data = data_of(fit)
    arrays = data.shelves.arrays
    listed = np.where(arrays.offered, arrays.alternative, -1)
    alike = np.unique(np.c_[data.owner, listed], axis=0, return_inverse=True)[1].ravel()
    if np.mean(np.bincount(alike)[alike] > 1) < 0.5:
        raise InputError("Too few households met the same alternatives twice, so their choices cannot be shuffled.")
    chosen = np.empty_like(data.chosen)
    chosen[np.argsort(alike, kind="stable")] = data.chosen[np.lexsort([rng.random(len(alike)), alike])]
    shuffled = xr.Dataset({"chosen": ("row", chosen[data.shelves.occasion] == data.shelves.slot)})
    description = "Each household's choices are shuffled among its occasions that had the same alternatives."
    return zoo.NegativeControl(with_outcomes(data, shuffled), description)
