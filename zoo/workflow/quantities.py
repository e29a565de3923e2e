"""What is asked of a fit, entry by entry: draws that have an interval, or decisions that have none."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import FitWarning, InputError
from zoo.results import shipped
from zoo.results.contents import about
from zoo.results.mixing import entry_names
from zoo.results.posterior import SAMPLE, population_of
from zoo.spec import ModelSpec
from zoo.workflow.diagnose import NOT_CONVERGED

Quantities = Mapping[str, Callable[[xr.DataTree], Any]]
Entries = dict[str, Any]  # a DataArray over chain and draw, or a plain value


def parameters(fit: xr.DataTree, spec: ModelSpec | None = None) -> xr.Dataset:
    """The population's, in a form that two fits agree on. Markets' own shocks are left out, like households' tastes."""
    spec = spec or shipped.spec(about(fit)["model"])
    return spec.invariant(population_of(fit).drop_vars(incidental_sites(fit, spec), errors="ignore"))


def incidental_sites(fit: xr.DataTree, spec: ModelSpec) -> list[str]:
    """The model's own, and that of any control function."""
    of_markets = ["demand_shock"] if "control_coefficient" in fit["posterior"] else []
    return [*spec.incidental, *of_markets]


def entries_of(name: str, value: Any) -> Entries:
    if isinstance(value, Mapping):  # as a Dataset is
        named = (entries_of(f"{name}: {key}" if name else str(key), part) for key, part in value.items())
        return {key: entry for entries in named for key, entry in entries.items()}
    value = value.to_xarray() if isinstance(value, pd.Series) else value
    if not isinstance(value, xr.DataArray):
        if np.ndim(value) or not isinstance(value, str | int | float | np.generic | np.ndarray):
            remedy = "Return a DataArray with chain and draw, or for a decision a number, a label or a DataArray."
            raise InputError(f"The quantity {name!r} gave a {type(value).__name__}. {remedy}")
        value = xr.DataArray(value)
    if not (sampled := set(SAMPLE) & set(value.dims)):
        return dict(zip(entry_names(name, value), value.values.ravel().tolist(), strict=True))
    if len(sampled) == 1:
        raise InputError(f"The quantity {name!r} has only one of chain and draw. Keep both, or average over both.")
    value = value.transpose(..., *SAMPLE).astype(float)
    blank = xr.DataArray(np.zeros(value.shape[-2:]), {dim: value[dim].values for dim in SAMPLE}, SAMPLE)
    rows = (blank.copy(deep=False, data=row) for row in value.values.reshape(-1, *blank.shape))
    return dict(zip(entry_names(name, value), rows, strict=True))


@contextmanager
def with_own_verdict() -> Iterator[None]:
    """For a verb that says itself which fits have converged, so that its analyses need not each warn of that."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", re.escape(NOT_CONVERGED), FitWarning)
        yield


def conclusions_of(
    fit: xr.DataTree, asked: Quantities | None, spec: ModelSpec
) -> tuple[Quantities, Entries, list[str]]:
    """The functions that apply, their entries, and why any of the model's own does not."""
    usable = {}
    notes = []
    entries: Entries = {}
    if asked is not None and not (isinstance(asked, Mapping) and all(map(callable, asked.values()))):
        raise InputError('Give quantities by name, as functions of a fit: {"price": lambda fit: ...}.')
    for label, function in (asked if asked is not None else spec.conclusions).items():
        try:
            entries |= entries_of(label, function(fit))
            usable[label] = function
        except InputError as error:
            if asked is not None:
                raise
            notes.append(f"Not worked out: {label or 'the main conclusion'}. {error}")
    return usable, entries, notes


def interval(draws: xr.DataArray) -> np.ndarray:
    """The median, and the ends of the central 90%."""
    return np.quantile(draws.values, [0.5, 0.05, 0.95])


def rounded(value: float, draws: xr.DataArray) -> str:
    """To as many places as the width of the draws' interval warrants."""
    _, low, high = interval(draws)
    span = high - low or abs(value) or 1.0
    if not np.isfinite(span):
        return f"{value:.3g}"
    places = 1 - int(np.floor(np.log10(span)))
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"  # adding zero drops the sign of -0


def typical(draws: xr.DataArray) -> str:
    """The median, for a sentence."""
    return rounded(float(draws.median()), draws)


def with_range(draws: xr.DataArray) -> str:
    """The median and the 90% interval, for a table's cell."""
    middle, low, high = (rounded(value, draws) for value in interval(draws))
    return middle if low == high else f"{middle} ({low} to {high})"


def in_a_list(names: Iterable[str], word: str = "and") -> str:
    """As a sentence has them: a, b and c."""
    *first, last = list(names) or [""]
    return f"{', '.join(first)} {word} {last}" if first else last


def reaches_zero(draws: xr.DataArray) -> bool:
    """Whether the central 90% holds zero, or ends at it."""
    _, low, high = interval(draws)
    return bool(low <= 0 <= high)
