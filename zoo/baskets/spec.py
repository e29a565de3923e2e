"""What this model offers the verbs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from zoo.baskets.analysis import summary
from zoo.baskets.analysis.effects import effects
from zoo.baskets.checking.placebo import negative_control
from zoo.baskets.checking.prediction import SCENARIOS, expect, log_likelihood, simulate
from zoo.baskets.checking.replicas import statistics, with_outcomes
from zoo.baskets.data.attribute_levels import fitted_order
from zoo.baskets.data.catalogue import attribute_columns
from zoo.baskets.data.reading import Data, build, hold_out, rebuild
from zoo.baskets.density.blocks import COMMON
from zoo.baskets.density.history import already_fitted
from zoo.errors import InputError
from zoo.instruments.control_function import ASSUMED
from zoo.results.contents import about, data_of, fitted_orders, record_of, tables_of
from zoo.spec import ModelSpec, SharedCause
from zoo.tables import Record, Source, rows_and_households

_WIDE_BUDGET = 200  # of the dearest pack


def _orders(fit: xr.DataTree) -> dict[str, np.ndarray]:
    settings = about(fit)["data"]["settings"]
    products = tables_of(fit, "products")["products"]
    terms = list(np.asarray(fit["posterior"].coords.get("baseline_term", [])))
    orders = {
        name: fitted_order(products[name], products[settings["category"]], terms)
        for name in attribute_columns(settings)
    }
    return orders | fitted_orders(fit, "household", "product")


def read_like(source: Source | Data | tuple[Source, Source], record: Record, outcomes: bool) -> Data:
    """Households that the fit does not know bring their demographics as (trips, households)."""
    trips, shoppers = rows_and_households(source, record, "trips")
    return build(trips, record.tables["products"], shoppers, record, rebuild(record), outcomes)


def read(fit: xr.DataTree, rows: Any, outcomes: bool) -> Data:
    record = record_of(fit, _orders(fit))
    return rebuild(record) if rows is None else read_like(rows, record, outcomes)


def observed_data(data: Data) -> xr.Dataset:
    labels = data.labels() | {"product": data.catalogue.products}
    return xr.Dataset({"quantity": (("trip", "product"), data.quantity)}, labels)


def constant_data(data: Data) -> xr.Dataset:
    goods = data.catalogue
    constant = {
        "size": ("product", goods.size),
        "unit": ("category", goods.unit),
        "starting_stock": (("household", "category"), data.starting_stock),
    }
    return xr.Dataset(constant, {"product": goods.products, "category": goods.categories, "household": data.households})


def comparison(fits: Mapping[str, xr.DataTree], method: str, data: Any) -> None:
    for name, fit in fits.items():
        if data is not None and (seen := already_fitted(data_of(fit, data))):
            raise InputError(f"{name!r} was fitted to {seen:,} of these trips. Split them with baskets.hold_out.")


def simulate_as_fitted(fit: xr.DataTree, data: Data, seed: int) -> xr.Dataset:
    """The likelihood knows no budget, so a wide one is set, and draws in which even that binds are left out."""
    if data.instruments is not None:
        raise InputError("Calibration does not simulate prices, as instruments need. Read the trips without them.")
    outcomes = simulate(fit, data, seed, budget=_WIDE_BUDGET * float(np.nanmax(data.price)))
    return outcomes.isel(draw=~outcomes["budget_binds"].any(["chain", "trip"]).values)


def remarks(fit: xr.DataTree) -> list[str]:
    posterior = fit["posterior"]
    said = []
    if "price_response" not in posterior:
        said.append("This model does not estimate the response to price: its form and the rate of purchase set it.")
    if "control_coefficient" in posterior:
        said += [*data_of(fit).price_equations.remarks(), ASSUMED]
    if "spillover_mean" not in posterior:
        return said
    said.append(
        "A spillover is per unit of its source, so judge asymmetry by baskets.elasticities, which have no unit."
    )
    if "cross_price" in posterior:
        said.append(
            "A cross effect is learnt from changes in the other category's prices and promotions. If its range is "
            "wide, more weeks with such changes would narrow it, and so would prices that differ between stores."
        )
    if about(fit)["options"]["order"] != "simultaneous":
        said.append(
            "With an order of deciding, a spillover rests on what is bought together, and so on the model's form: a "
            "shared cause, such as planning a meal, can pass for one. zoo.shock_sensitivity(fit) shows how far."
        )
    return said


def _assume_trip_shock(fit: xr.DataTree, size: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """Every category gets the same loading. A fit that has the shock keeps its number of nodes."""
    return {"trip_shock": about(fit)["options"]["trip_shock"] or True}, {"trip_loading": size}


def _estimated_trip_shock(fit: xr.DataTree) -> xr.DataArray | None:
    """The loadings' geometric mean, since what is bought together shows mainly their product."""
    if "trip_loading" not in fit["posterior"]:
        return None
    loadings = fit["posterior"].to_dataset()["trip_loading"]
    return loadings.prod("category") ** (1 / loadings.sizes["category"])


SPEC = ModelSpec(
    name="baskets",
    description="Whole packs and household stocks: does milk sell cereal more than cereal sells milk?",
    log_likelihood=log_likelihood,
    simulate=simulate,
    expect=expect,
    scenarios=SCENARIOS,
    with_outcomes=with_outcomes,
    statistics=statistics,
    read=read,
    observed_data=observed_data,
    constant_data=constant_data,
    household="household",
    simulate_as_fitted=simulate_as_fitted,
    hold_out=hold_out,
    comparison=comparison,
    remarks=remarks,
    never_negative=COMMON,
    incidental=["week_shock"],
    meanings=summary.MEANINGS,
    conclusions=summary.CONCLUSIONS,
    figures=summary.FIGURES,
    headline=summary.headline,
    marginal_effects=summary.marginal_effects,
    households=lambda data: data.homes,
    effects=effects,
    placebo=negative_control,
    shared_cause=SharedCause(
        _assume_trip_shock, _estimated_trip_shock, units="SD of the trip's shock, over a product's own"
    ),
)
