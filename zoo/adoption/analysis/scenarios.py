"""The same people with other covariates, and what they are then expected to do."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from zoo import Draws, Scenarios
from zoo.adoption import likelihood
from zoo.adoption.analysis.expectations import OfOneSize, Scenario, of_each_size
from zoo.adoption.data.checked import Data, first_rows
from zoo.adoption.data.reading import formula
from zoo.adoption.data.sorting import without_means
from zoo.adoption.density.mapping import causal_games, fitted_games, under_rule
from zoo.adoption.density.selection import rule_in
from zoo.adoption.likelihood import Sites
from zoo.errors import InputError
from zoo.tables import Rules, open_table
from zoo.workflow.draws import by_row

Chance = Callable[[Data, Sites], Any]


def covariates(data: Data) -> dict[str, Any]:
    """An extension's numbers are among them, and its positions along a dimension are not."""
    numbers = {name: values for name, values in data.columns.items() if values.dtype.kind == "f"}
    return numbers | {name: values for design in data.designs.values() for name, values in design.columns.items()}


def changed(data: Data, values: Mapping[str, Any]) -> Data:
    """With new values of some covariates. Every term made from a covariate follows it.

    The means and the baseline stand for what the members share, which no change of a covariate moves.
    """
    frame = pd.DataFrame(covariates(data) | dict(values), index=data.labels()["row"][1][data.present])
    table = replace(open_table(frame, [], "the changed table"), rules=Rules.of({"*": False}))  # no value is a code
    designs = {}
    first = np.repeat(first_rows(data.sizes), data.sizes)
    for name, old in without_means(data).designs.items():
        designs[name] = new = formula(old.formula, data.sizes).design(table, old.encoding)
        if not data.is_by_member(name) and not np.array_equal(new.matrix, new.matrix[first]):
            raise InputError(f"The change makes the {name} differ within a household. Change all members alike.")
    numbers = {name: table.numbers(name) for name in values if name in data.columns}
    return replace(data, designs=data.designs | designs, columns=data.columns | numbers, unchanged=data)


def coordination_rule(fit: xr.DataTree, assumed: float | None) -> Chance:
    """The chance of the largest equilibrium, for a scenario and a draw."""
    rule = rule_in(fit)
    if assumed is not None:
        if not 0 <= assumed <= 1:
            raise InputError(f"coordination={assumed!r} is not a probability. Give a number from 0 to 1.")
        return lambda data, sites: assumed
    if rule == "agnostic":
        raise InputError('Under selection="agnostic" this has no single answer. Ask with coordination=0, then 1.')

    def chance(data: Data, sites: Sites) -> Array:
        # The kernel's estimate belongs to the covariates as they were, so each household keeps what it implied.
        people = data.unchanged if rule == "kernel" and data.unchanged is not None else data
        return under_rule(likelihood.coordination, people, sites, rule)

    return chance


def scenario_of(data: Data, homes: OfOneSize, sites: Sites, chance: Chance, games: Callable = causal_games) -> Scenario:
    coordination = jnp.broadcast_to(jnp.asarray(chance(data, sites), float), len(data))[homes.positions]
    value, effect = games(data.take(homes.positions), sites)
    return Scenario(value, effect, sites["correlation"], coordination)


def _chances_of_adopting(draws: Draws, chance: Chance, games: Callable) -> np.ndarray:
    """(draw, household, member), with 0 in an empty place."""
    data = draws.data
    groups = of_each_size(data)
    by_size = draws.map(
        lambda sites: [homes.adoption(scenario_of(data, homes, sites, chance, games)).T for homes in groups]
    )
    chances = np.zeros((draws.count, *data.present.shape))
    for homes, values in zip(groups, by_size, strict=True):
        chances[:, homes.positions, : homes.size] = values
    return chances


def expect(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    """With no selection rule there is no one outcome, so "agnostic" gives the fewest and the most adopters."""
    draws = Draws(fit, data, None, seed)
    variables: dict[str, tuple] = {}
    if rule_in(fit) == "agnostic":
        for name, assumed in {"fewest_adopters": 0.0, "most_adopters": 1.0}.items():
            chances = _chances_of_adopting(draws, coordination_rule(fit, assumed), fitted_games)
            variables[name] = ["household"], chances.sum(axis=-1)
    else:
        chances = _chances_of_adopting(draws, coordination_rule(fit, None), fitted_games)
        variables["adopters"] = ["household"], chances.sum(axis=-1)
        variables["adopted"] = ["household", "member"], data.blanked(chances)
    return draws.labelled(variables, **data.labels()).assign_attrs(exact=1)


def _outcomes(fit: xr.DataTree, data: Data, seed: int, *, coordination: float | None = None) -> xr.DataArray:
    """Only influence carries a change from one member to another."""
    draws = Draws(fit, data, None)
    chances = _chances_of_adopting(draws, coordination_rule(fit, coordination), causal_games)
    name = data.record.settings["adopted"] or "adopted"
    return by_row(chances[:, data.present, None], draws.shape, [name], is_exact=True)


def _with_table(data: Data, tables: dict[str, pd.DataFrame]) -> Data:
    return changed(data, {name: tables["table"][name].array for name in covariates(data)})


SCENARIOS: Scenarios = Scenarios(_outcomes, lambda data: {"table": covariates(data)}, "for each person", _with_table)
