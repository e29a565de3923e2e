"""A study that has not been run: its true parameters, and its households."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import InputError, check_number, choose_from, listing
from zoo.results.contents import about, data_of, record_of, table_groups
from zoo.results.posterior import SAMPLE, population_of, posterior_of, with_posterior
from zoo.spec import ModelSpec
from zoo.tables import find_labels
from zoo.workflow.new_households import without_households
from zoo.workflow.own_model import household_labels


def prior_means(prior: xr.DataTree) -> xr.Dataset:
    """Those that are zero but for the noise of the draws are made so."""
    draws = population_of(prior)
    mean = draws.mean(SAMPLE)
    return mean.where(abs(mean) > 4 * draws.std(SAMPLE) / np.sqrt(draws.sizes["draw"]), 0.0)


def laid_over(values: xr.Dataset, known: xr.Dataset) -> xr.Dataset:
    """`values`, with the entries of `known` wherever it has their labels."""
    shared = [name for name in values if name in known and known[name].dims == values[name].dims]
    return values.assign({name: known[name].reindex_like(values[name]).fillna(values[name]) for name in shared})


def _stated(name: str, site: xr.DataArray, given: Any) -> xr.DataArray:
    if not isinstance(given, Mapping | pd.Series):
        if site.size > 1 and given != 0:
            labels = listing(site[site.dims[0]].values)
            raise InputError(f"truth= gives one value for {name!r}, which has several. Give a dict by label: {labels}.")
        return xr.full_like(site, check_number(f"the truth of {name}", given))
    site = site.copy()
    for label, value in given.items():
        if not site.ndim or (place := find_labels(np.array([label], dtype=object), site[site.dims[0]].values)[0]) < 0:
            remedy = choose_from(label, site[site.dims[0]].values) if site.ndim else "Give one number."
            raise InputError(f"truth= names {label!r}, which is no label of {name!r}. {remedy}")
        site[place] = _stated(f"{name}[{label}]", site[place], value)
    return site


def with_stated(values: xr.Dataset, truth: Mapping[str, Any], spec: ModelSpec) -> xr.Dataset:
    if unknown := [name for name in truth if name not in values]:
        raise InputError(
            f"truth= names {unknown[0]!r}, which is no site of the population. {choose_from(unknown[0], values)}"
        )
    stated = xr.Dataset({name: _stated(name, values[name], given) for name, given in truth.items()})
    return values.assign({**(spec.study.implied(stated, values) if spec.study.implied else {}), **stated})


def at_the_truth(fit: xr.DataTree, truth: xr.Dataset, copies: int) -> xr.DataTree:
    """A fit that knows no household, and whose every draw is the truth."""
    repeated = posterior_of(without_households(fit)).isel(chain=[0], draw=[0] * copies)
    repeated = repeated.assign({name: site.expand_dims(chain=1, draw=copies).variable for name, site in truth.items()})
    return with_posterior(fit, repeated.assign_coords(draw=np.arange(copies)))


def _copied(table: pd.DataFrame, owners: np.ndarray, chosen: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows of each chosen household in turn, and the number of the copy to which each belongs."""
    rows = pd.DataFrame({"owner": find_labels(owners, pd.unique(chosen)), "row": np.arange(len(table))})
    copies = pd.DataFrame({"owner": pd.factorize(chosen)[0], "copy": np.arange(len(chosen)) + 1})
    pairs = copies.merge(rows).sort_values(["copy", "row"])
    return table.iloc[pairs["row"]].reset_index(drop=True), pairs["copy"].to_numpy()


def resampled(fit: xr.DataTree, spec: ModelSpec, households: int, rng: np.random.Generator) -> Any:
    """The model's data for so many of the fit's households, each taken as nearly equally often as can be."""
    if spec.study.check:
        spec.study.check(data_of(fit, spec=spec))

    def some_of(owners: np.ndarray) -> np.ndarray:
        return np.resize(rng.permutation(pd.unique(owners)), households)

    if "data" not in about(fit):
        table = data_of(fit, spec=spec)
        if not isinstance(table, pd.DataFrame) or not isinstance(spec.household, str):
            remedy = "Fit it to one, and name its column of households with zoo.ModelSpec(household=...)."
            raise InputError(f"A model of your own can be resampled only from a DataFrame. {remedy}")
        owners = household_labels(table, spec.household)
        rows, copy = _copied(table, owners, some_of(owners))
        return rows.assign(**{spec.household: copy})

    record = record_of(fit)
    key = record.settings[str(spec.household)]
    own_key = record.settings[spec.unit]  # of the members, where the parameters are theirs
    tables = {name: table for name, table in record.tables.items() if key in table}
    chosen = some_of(np.asarray(next(iter(tables.values()))[key]))
    for name, table in tables.items():
        rows, copy = _copied(table, np.asarray(table[key]), chosen)
        if own_key != key:
            rows[own_key] = rows.groupby([copy, rows[own_key]], observed=True).ngroup() + 1
        tables[name] = rows.assign(**{key: copy})
    stored = fit.assign({name: xr.DataTree(group) for name, group in table_groups(tables).items()})
    # Without the fitted labels, whose order the new ones would otherwise take.
    stored = stored.drop_nodes(["constant_data", "observed_data"], errors="ignore")
    return data_of(without_households(stored), spec=spec)
