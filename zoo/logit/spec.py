"""What this model offers the verbs."""

from typing import Any

import xarray as xr

from zoo.errors import InputError
from zoo.logit import checking, prediction
from zoo.logit.analysis import summary
from zoo.logit.data.checked import Data
from zoo.logit.data.reading import build, rebuild
from zoo.results.contents import fitted_orders, record_of
from zoo.spec import ModelSpec


def read(fit: xr.DataTree, rows: Any, outcomes: bool) -> Data:
    record = record_of(fit, fitted_orders(fit, "household"))
    if rows is None:
        return rebuild(record)
    markets = rebuild(record).markets if record.settings["market"] else None
    return build(rows.record.tables["table"] if isinstance(rows, Data) else rows, record, outcomes, markets)


def simulate_as_fitted(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    if data.markets is not None:
        problem = "With instruments the prices are data too, and only choices are simulated."
        raise InputError(f"{problem} Give a simulate= that draws both, or read the table without instruments.")
    return prediction.simulate(fit, data, seed)


SPEC = ModelSpec(
    name="logit",
    description="What is each feature worth to people, and what would they buy at other prices?",
    household="household",
    households=lambda data: data.homes,
    read=read,
    observed_data=Data.observed,
    constant_data=lambda data: xr.Dataset(coords={"alternative": data.shelves.labels, "household": data.homes.labels}),
    log_likelihood=prediction.log_likelihood,
    simulate=prediction.simulate,
    simulate_as_fitted=simulate_as_fitted,
    expect=prediction.expect,
    with_outcomes=prediction.with_outcomes,
    scenarios=prediction.SCENARIOS,
    statistics=checking.statistics,
    remedies=checking.remedies,
    effects=checking.effects,
    placebo=checking.negative_control,
    start_at_mode=True,
    remarks=summary.remarks,
    meanings=summary.MEANINGS,
    conclusions=summary.CONCLUSIONS,
    figures=summary.FIGURES,
    headline=summary.headline,
    marginal_effects=summary.marginal_effects,
)
