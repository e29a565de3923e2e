"""`zoo.what_if`: the expected outcomes before and after some columns change."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy import sparse

from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, InputError, check_options, check_whole, listing
from zoo.results.contents import data_of, observed_of
from zoo.results.mixing import entry_names
from zoo.results.posterior import SAMPLE, posterior_of, unit_of, with_posterior
from zoo.spec import Headline, ModelSpec, Scenarios
from zoo.tables import find_labels
from zoo.tables.labels import label_text
from zoo.workflow.changes import Changes, Tables, Where, beyond_the_data, column_of, described, with_changes
from zoo.workflow.draws import with_verdict
from zoo.workflow.figures import plot_estimates
from zoo.workflow.new_households import for_households, without_households
from zoo.workflow.own_model import household_labels, spec_of
from zoo.workflow.predictive import in_parts
from zoo.workflow.quantities import typical
from zoo.workflow.refitting import Fitted, declarations_of

By: TypeAlias = str | pd.Series | Sequence[str | pd.Series] | None
_MOST_GROUPS = 10_000
_MOST_PLOTTED = 24
_NEGLIGIBLE, _NOTICEABLE = 1.05, 1.25  # how many times as wide the simulation's noise makes an interval
_VALUES_IN_A_ROW = 8  # roughly, for the memory that a draw takes


@dataclass(frozen=True, repr=False)
class WhatIf:
    """The result of `zoo.what_if`. Print it, plot it, or take draws from it, as in `result["change"]`.

    Attributes
    ----------
    draws
        `before`, `after`, their difference `change`, and that in `percent` of `before`. Each has the dimensions
        `chain`, `draw`, `outcome` and those of `by`, and is NaN for a subgroup that has no rows.
    """

    draws: xr.Dataset
    _fit: xr.DataTree
    _question: str
    _unit: str
    _notes: tuple[str, ...]
    _again: Callable[[xr.DataTree], "WhatIf"]

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.draws[name]

    @property
    def table(self) -> pd.DataFrame:
        """The means, the 90% interval of the change, and the chance that it is above zero."""
        change = self.draws["change"]
        columns = {name: self.draws[name].mean(SAMPLE, skipna=False) for name in ("before", "after", "change")}
        for end in (5, 95):
            columns[f"{end}%"] = change.quantile(end / 100, SAMPLE, skipna=False).drop_vars("quantile")
        columns["percent"] = self.draws["percent"].median(SAMPLE, skipna=False)
        columns["chance_of_rise"] = (change > 0).mean(SAMPLE)
        return xr.Dataset(columns).to_dataframe(list(change.dims[2:])).dropna(subset="change")

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4g}".format)
        return "\n".join([f"{self._question} Expected outcomes {self._unit}, with 90% intervals:", table, *self._notes])

    def _estimates(self) -> dict[str, xr.DataArray]:
        """The changes, by their outcome and subgroup."""
        change = self.draws["change"]
        estimates = {}
        for labels in self.table.reset_index()[list(change.dims[2:])].to_dict("records")[:_MOST_PLOTTED]:
            outcome = labels["outcome"]
            name = ", ".join([outcome, *(f"{dim} {label_text(labels[dim])}" for dim in change.dims[3:])])
            estimates[name] = change.sel(labels, drop=True)
        return estimates

    def plot(self) -> Figure:
        """Plot the changes, with their 90% intervals.

        Returns
        -------
        matplotlib.figure.Figure
            A row for each outcome and subgroup, up to the first 24.
        """
        return plot_estimates(self._fit, self._question, self._estimates(), f"change {self._unit}")

    def headline(self) -> Headline:
        """Put the result into words, as `zoo.report(fit, path, answer=result)` does.

        Returns
        -------
        zoo.Headline
            It leads with the first outcome and subgroup.
        """
        estimates = self._estimates()
        name, change = next(iter(estimates.items()))
        answer = " ".join([f"“{name}” would change by about {typical(change)} {self._unit}.", *self._notes])
        again = {"change": lambda fit: self._again(fit)._estimates()}
        return Headline(self._question, answer, estimates, f"change {self._unit}", quantities=again)


def _plain_scenarios(fit: xr.DataTree, spec: Any, data: Any) -> Scenarios:
    """For a model whose data is one table, and whose outcomes have its rows as their first axis."""
    if not isinstance(data, pd.DataFrame | Mapping):
        raise InputError("This model's data is not a DataFrame or a dict of arrays. Give its ModelSpec scenarios=.")
    keys = [spec.household] if isinstance(spec.household, str) else spec.household or []
    covariates = [name for name in data if name not in (*observed_of(fit), *keys)]

    def outcomes(fit: xr.DataTree, data: Any, seed: int) -> xr.DataArray:
        expected = spec.expect(fit, data, seed)
        if len({site.shape[2:3] for site in expected.values()}) > 1:
            raise InputError("This model's outcomes have different numbers of rows. Give its ModelSpec scenarios=.")
        names = [entry for name, site in expected.items() for entry in entry_names(str(name), site[0, 0, 0])]
        values = np.concatenate([site.values.reshape(*site.shape[:3], -1) for site in expected.values()], axis=-1)
        return xr.DataArray(values, {"outcome": names}, (*SAMPLE, "row", "outcome"))

    return Scenarios(outcomes, lambda _: {"data": covariates}, changed=lambda _, tables: tables["data"])


def _households_of_rows(spec: ModelSpec, data: Any, rows: pd.DataFrame) -> np.ndarray:
    if spec.household is None:
        raise InputError("The model does not say whose each row is. Name that with zoo.ModelSpec(household=...).")
    return household_labels(rows, data.record.settings[spec.household] if hasattr(data, "record") else spec.household)


def _row_weights(
    fit: xr.DataTree, spec: ModelSpec, model: Callable | None, data: Any, rows: pd.DataFrame
) -> np.ndarray | None:
    homes = spec.households(data) if spec.households else None
    if homes is None and (plates := declarations_of(Fitted.of(fit, model, data).bound()).plates):
        homes = plates[0].households
    weights = spec.weights(data) if spec.weights else None if homes is None else homes.weights
    if weights is None or not np.ptp(weights):
        return None
    if homes is None and len(weights) == len(rows):
        return np.asarray(weights)
    owners = _households_of_rows(spec, data, rows)
    return np.asarray(weights)[find_labels(owners, np.unique(owners) if homes is None else homes.labels)]


def _subgroups(by: By, spec: ModelSpec, data: Any, rows: pd.DataFrame) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each row's subgroup, and the labels along each dimension."""
    group = np.zeros(len(rows), dtype=int)
    levels: dict[str, np.ndarray] = {}
    for given in [] if by is None else [by] if isinstance(by, str | pd.Series) else by:
        if isinstance(given, pd.Series):
            if not given.index.is_unique:
                raise InputError("The Series in by= lists a household twice. Index it by household, with a row each.")
            owners = _households_of_rows(spec, data, rows)
            places = find_labels(owners, np.asarray(given.index))
            if (places < 0).any():
                raise InputError(f"The Series in by= lacks {listing(pd.unique(owners[places < 0]), 5)}. Add them.")
            column = given.iloc[places].rename(given.name or "group")
        else:
            column = column_of(rows, given, "by")
        if column.name in (*SAMPLE, "outcome", "before", "after", "change", "percent", *levels):
            raise InputError(f"by= cannot use the name {column.name!r}, which the result has. Rename the column.")
        codes, labels = column.factorize(sort=True, use_na_sentinel=False)
        levels[str(column.name)] = np.asarray(labels)
        group = group * len(labels) + codes
        if (count := np.prod([len(labels) for labels in levels.values()])) > _MOST_GROUPS:
            raise InputError(f"by= makes {count:,} subgroups, and the most is {_MOST_GROUPS:,}. Use bands of values.")
    return group, levels


def _averages(outcomes: xr.DataArray, group: np.ndarray, groups: int, weights: np.ndarray | None) -> np.ndarray:
    """(chain, draw, outcome, group): weighted totals, over the weight of the occasions to which each applies."""
    count = outcomes.sizes["row"]
    if count != len(group) and (groups > 1 or weights is not None):
        raise InputError("The outcomes do not have the table's rows, which by= and weights need. Give scenarios=.")
    group = np.resize(group, count)
    weights = np.ones(count) if weights is None else weights
    occasion = outcomes["occasion"].values if "occasion" in outcomes.coords else np.arange(count)
    is_first = ~pd.DataFrame({"group": group, "occasion": occasion}).duplicated().to_numpy()
    membership = sparse.csr_array((weights, (group, np.arange(count))), (groups, count))
    applies = ~np.isnan(outcomes.values).all(axis=(0, 1))  # a NaN in only some draws is a fault, and must show
    sizes = membership @ (applies & is_first[:, None])
    by_draw = outcomes.values.reshape(-1, *applies.shape)
    totals = np.stack([membership @ np.where(applies, values, 0.0) for values in by_draw])
    return (totals / np.where(sizes > 0, sizes, np.nan)).mT.reshape(*outcomes.shape[:2], -1, groups)


def _acts_through_tastes(fit: xr.DataTree, spec: ModelSpec, model: Callable | None, scenarios: list) -> bool:
    """Whether the change is of a demographic, which would not move the tastes that a fitted household keeps."""
    posterior = posterior_of(without_households(fit)).isel(chain=[0], draw=slice(10))
    if unit_of(fit) not in posterior.dims or not any(str(site).endswith("_slope") for site in posterior):
        return False
    before, after = (for_households(fit, posterior, data, 0, model, spec) for data in scenarios)
    return not all(np.allclose(before[site], after[site], equal_nan=True) for site in before)


def _widening(repeats: list[np.ndarray]) -> float:
    """How many times as wide the noise makes the worst interval. Each repeat is (scenario, chain, draw, ...)."""
    before, after = np.stack(repeats, axis=1)
    values = np.stack([before, after - before], axis=-1)
    noise = values.var(axis=0, ddof=1).mean(axis=(0, 1)) / len(repeats)
    spread = values.mean(axis=0).var(axis=(0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt(spread / np.maximum(spread - noise, 0))[noise > 0].max(initial=1))


@in_64_bits
def what_if(
    fit: xr.DataTree,
    changes: Changes,
    by: By = None,
    *,
    where: Where = None,
    before: Changes | None = None,
    draws: int | None = 200,
    repeats: int = 20,
    seed: int = 0,
    model: Callable | None = None,
    **options: Any,
) -> WhatIf:
    """Change some columns of the fitted table, and give the expected outcomes before and after.

    The households respond to the change and to each other, as the model has them do. All else stays as it was: their
    own tastes, and the shocks of each week or market. A change of a demographic moves their tastes, so for that they
    are drawn from the population. The averages use any sampling weights.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.
    changes
        For each column to change, one new value, or a function that takes the old values as a pandas Series and
        returns the new. Every term made from the column follows it.
    by
        The subgroups to report apart: a column that the fit holds, a Series with a label for each household, or a list
        of those. Rows stay in the subgroup that they had before the change.
    where
        The rows to change, as a dict from column to a value or a list of values, or as a function that takes the table
        and gives True or False for each row. By default all are changed. The other rows still respond.
    before
        Changes that define the starting point, as in `before={"offer": 0}`. By default it is the table as it was.
    draws
        About how many posterior draws to use, over all chains. `None` uses all.
    repeats
        The most simulations of each draw, in a model whose outcomes depend on earlier ones. Both scenarios share their
        shocks, and it stops once the noise widens no interval by 5%.
    seed
        The seed of those simulations.
    model
        The model, if it is your own.
    **options
        The model's own: `coordination` in adoption, and `budget` in baskets.

    Returns
    -------
    WhatIf
        Print it or plot it. Its `draws` keep `chain` and `draw`.

    Examples
    --------
    >>> zoo.what_if(fit, {"price": lambda price: 0.9 * price}, by="category", where={"category": "milk"})
    >>> zoo.what_if(fit, {"offer": 1}, before={"offer": 0}, by="role", where={"role": "wife"})
    """
    check_whole("seed", seed, 0)
    check_whole("repeats", repeats, 2)
    spec = spec_of(fit, model)
    data = data_of(fit, spec=spec)
    scenarios = spec.scenarios or _plain_scenarios(fit, spec, data)
    check_options(options, scenarios.outcomes, 3, "by", "where", "before", "draws", "repeats", "seed", "model")
    tables: Tables = dict(data.record.tables) if hasattr(data, "record") else {"data": data}
    changeable = scenarios.changeable(data)
    edited = [with_changes(tables, changeable, edits, where) for edits in (before or {}, changes)]
    notes = beyond_the_data(tables, edited[1], changeable)

    def as_data(tables: Tables) -> Any:
        if scenarios.changed:
            return scenarios.changed(data, tables)
        return data_of(fit, replace(data, record=replace(data.record, tables=tables)), outcomes=False, spec=spec)

    compared = list(map(as_data, edited))
    rows = described(tables, next(iter(tables)))
    group, levels = _subgroups(by, spec, data, rows)
    shape = [len(labels) for labels in levels.values()]
    weights = _row_weights(fit, spec, model, data, rows)
    posterior = posterior_of(fit, draws)
    thinned = with_posterior(fit, posterior)
    if is_redrawn := _acts_through_tastes(fit, spec, model, compared):
        thinned = without_households(thinned)

    def simulated(seed: int) -> tuple[np.ndarray, xr.DataArray]:
        """(scenario, chain, draw, outcome, group), and one of the results behind it."""
        parts = []
        for start, some in in_parts(thinned, _VALUES_IN_A_ROW * len(rows)):
            both = [scenarios.outcomes(some, scenario, seed + start, **options) for scenario in compared]
            parts.append([_averages(outcomes, group, int(np.prod(shape)), weights) for outcomes in both])
        return np.concatenate(parts, axis=2), both[0]

    results = []
    widening = 1.0
    for its_seed in np.random.default_rng(seed).integers(2**31, size=repeats).tolist():
        averages, outcomes = simulated(its_seed)
        results.append(averages)
        if outcomes.attrs.get("exact") and not is_redrawn:
            break
        if len(results) > 1 and (widening := _widening(results)) < _NEGLIGIBLE:
            break
    if widening > _NOTICEABLE:
        notes.append("The noise of simulation makes some of these intervals wider than they need be. Raise repeats=.")
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=3)

    old, new = np.mean(results, axis=0).reshape(*averages.shape[:4], *shape)
    with np.errstate(divide="ignore", invalid="ignore"):  # of nothing there is no percent
        named = {"before": old, "after": new, "change": new - old, "percent": 100 * (new / old - 1)}
    coords = {dim: posterior[dim].values for dim in SAMPLE} | {"outcome": outcomes["outcome"].values, **levels}
    result = xr.Dataset({name: (list(coords), values) for name, values in named.items()}, coords)
    settings: dict[str, Any] = {"where": where, "before": before, "draws": draws, "repeats": repeats, "seed": seed}
    again = partial(what_if, changes=changes, by=by, model=model, **settings, **options)
    question = f"What if {' and '.join(changes) or 'nothing'} changed?"
    return WhatIf(with_verdict(fit, result), fit, question, scenarios.unit, tuple(notes), again)
