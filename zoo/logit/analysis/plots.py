"""Plots of a fit."""

import re

import xarray as xr
from matplotlib.figure import Figure

from zoo.errors import InputError
from zoo.logit.analysis.shares import elasticities
from zoo.logit.analysis.worth import willingness_to_pay
from zoo.results.contents import about
from zoo.workflow.figures import plot_estimates

_MOST_ROWS = 30


def in_words(fit: xr.DataTree, draws: xr.DataArray) -> dict[str, xr.DataArray]:
    """Draws along a last dimension of terms, each under a name such as "brand b over a"."""
    levels = about(fit)["data"]["encodings"]["utility"]["levels"]
    named = {}
    for term in draws[draws.dims[-1]].values:
        words = "the average alternative over none" if term == "Intercept" else str(term)
        if (level := re.fullmatch(r"([^:]+)\[T\.([^:]*)\]", term)) and level[1] in levels:
            column = re.sub(r"^C\((.*)\)$", r"\1", level[1])
            words = f"{column} {level[2]} over {levels[level[1]][0]}"
        named[words] = draws.sel({draws.dims[-1]: term}, drop=True)
    return named


def _plotted(fit: xr.DataTree, title: str, estimates: dict[str, xr.DataArray], unit: str) -> Figure:
    if len(estimates) > _MOST_ROWS:
        raise InputError(f"{len(estimates)} rows are too many to plot. Take the numbers from the analysis itself.")
    return plot_estimates(fit, title, estimates, unit)


def plot_willingness_to_pay(fit: xr.DataTree) -> Figure:
    """Plot what the median household would pay for each term.

    Parameters
    ----------
    fit
        A fit of `logit.model` that has a price.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each term, with its 90% interval.
    """
    worth = in_words(fit, willingness_to_pay(fit)["median"])
    return _plotted(fit, "What the median household would pay", worth, "in the units of the price")


def own_elasticities(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    found = elasticities(fit)
    return {str(label): found.sel(repriced=label, alternative=label, drop=True) for label in found["repriced"].values}


def plot_elasticities(fit: xr.DataTree) -> Figure:
    """Plot how each alternative's share responds to its own price.

    Parameters
    ----------
    fit
        A fit of `logit.model` that has a price.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each alternative, with its 90% interval.
    """
    unit = "percent change in share for 1% on its price"
    return _plotted(fit, "What each alternative loses by a higher price", own_elasticities(fit), unit)
