"""What matters in a fit, for zoo.sensitivity, zoo.table and zoo.report."""

from collections.abc import Callable

import xarray as xr

from zoo import Headline
from zoo.instruments import control_function
from zoo.logit.analysis import plots
from zoo.logit.analysis.worth import willingness_to_pay
from zoo.results.contents import data_of
from zoo.workflow.quantities import reaches_zero, typical

MEANINGS: dict[str, str] = {
    "utility": "what a unit of each term adds to a household's utility",
    "typical_utility": "what a unit of each term adds to the utility of the typical household",
    "taste": "what a unit of a term of either sign adds to utility",
    "log_taste": "the log of the size of a coefficient whose sign is held",
    "fixed_taste": "what a unit of a term adds to everyone's utility",
    "fixed_log_taste": "the log of the size of a coefficient that everyone shares, and whose sign is held",
    "correlation": "how two of a household's tastes go together",
} | control_function.MEANINGS


def _has_trade_offs(fit: xr.DataTree) -> bool:
    data = data_of(fit)
    return data.price is not None and len(data.terms) > 1


def marginal_effects(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    if not _has_trade_offs(fit):
        return {}
    worth = plots.in_words(fit, willingness_to_pay(fit)["median"])
    return {f"median willingness to pay for {name}": draws for name, draws in worth.items()}


def headline(fit: xr.DataTree) -> Headline:
    in_money = _has_trade_offs(fit)
    found = willingness_to_pay(fit)["median"] if in_money else fit["posterior"].dataset["typical_utility"]
    estimates = dict(sorted(plots.in_words(fit, found).items(), key=lambda named: -abs(float(named[1].median()))))
    unit = "in the units of the price" if in_money else "in log odds of being chosen"
    name, draws = next(iter(estimates.items()))
    answer = f"To a typical household, {name} is worth about {typical(draws)}, {unit}."
    if all(map(reaches_zero, estimates.values())):
        answer = "The data does not show that a typical household cares about any of these."
    return Headline("What is each feature worth to those who choose?", answer, estimates, unit)


def remarks(fit: xr.DataTree) -> list[str]:
    if "demand_shock" not in fit["posterior"]:
        return []
    return [*data_of(fit).markets.equations.remarks(), control_function.ASSUMED]


CONCLUSIONS: dict[str, Callable] = {"": marginal_effects, "elasticity to its own price": plots.own_elasticities}
FIGURES: list[Callable] = [plots.plot_willingness_to_pay, plots.plot_elasticities]
