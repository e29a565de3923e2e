"""Plots of a baskets fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zoo.baskets.analysis import discounts, responses, stocks
from zoo.baskets.density.blocks import COMMON, CROSS
from zoo.results.contents import check_model
from zoo.results.mixing import flattened
from zoo.results.posterior import SAMPLE, posterior_of
from zoo.workflow import figures
from zoo.workflow.figures import COLOURS, add_legend, by_label, draw_intervals, literal, new_figure


def _with_uninformed(figure: Figure, answer: xr.Dataset) -> Figure:
    if names := answer.attrs["uninformed_prices"]:
        figures.add_caution(figure, f"The data says little about the price of {names}")
    return figure


def _draw_band(axes: Axes, along: np.ndarray, draws: xr.DataArray, at: int, label: object) -> None:
    low, middle, high = draws.quantile([0.05, 0.5, 0.95], SAMPLE).values
    axes.fill_between(along, low, high, color=COLOURS[at % len(COLOURS)], alpha=0.2, linewidth=0)
    axes.plot(along, middle, color=COLOURS[at % len(COLOURS)], label=literal(label))


def _panels(
    fit: xr.DataTree, title: str, count: int, size: tuple[float, float], **shared: Any
) -> tuple[Figure, list[Axes]]:
    columns = min(count, 3 if count != 4 else 2)
    rows = -(-count // columns)
    whole = max(2 + size[0] * columns, 7), 1.2 + size[1] * rows
    figure, grid = new_figure(fit, title, whole, nrows=rows, ncols=columns, squeeze=False, **shared)
    for spare in grid.ravel()[count:]:
        spare.set_visible(False)
    return figure, list(grid.ravel()[:count])


def plot_population(fit: xr.DataTree) -> Figure:
    """Plot the population means (Table 3) beside the standard deviations across households.

    Each parameter has a row, with its posterior median and 90% interval. One that all households share has an SD of 0.

    Parameters
    ----------
    fit
        A fit of `baskets.model`.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    check_model(fit, "baskets")
    posterior = posterior_of(fit)
    names = [str(name).removesuffix("_mean") for name in posterior if str(name).endswith("_mean")]
    names = [name for name in names if f"{name}_scale" in posterior]  # a price equation's mean is no household's
    moments = [flattened(posterior[[f"{name}_{moment}" for name in names]]) for moment in ("mean", "scale")]
    if common := [name for name in (*COMMON, *CROSS, "week_shock_scale", "control_coefficient") if name in posterior]:
        same = flattened(posterior[common])
        moments = [xr.concat(parts, "parameter") for parts in ([moments[0], same], [moments[1], 0 * same])]
    labels = [label.replace("_mean", "", 1) for label in moments[0]["parameter"].values]
    figure, panels = new_figure(
        fit, "The population, with 90% intervals", (10, 1.5 + 0.24 * len(labels)), ncols=2, sharey=True
    )
    for axes, draws, title in zip(panels, moments, ("mean", "SD across households"), strict=True):
        draw_intervals(axes, {title: draws}, labels)
        axes.set_title(title)
    return figure


def _plot_responses(fit: xr.DataTree, title: str, draws: xr.DataArray, cause: str, measure: str) -> Figure:
    size = 3, 0.9 + 0.22 * draws.sizes["bought"]
    figure, panels = _panels(fit, f"{title}, with 90% intervals", draws.sizes[cause], size, sharex=True, sharey=True)
    for axes, (label, own) in zip(panels, by_label(draws, cause).items(), strict=True):
        draw_intervals(axes, by_label(own, "effect") if "effect" in own.dims else {label: own}, draws["bought"].values)
        axes.set_title(literal(f"{label} {cause}"), fontsize="medium")
    figure.supxlabel(measure, fontsize="medium")
    return figure


def plot_elasticities(fit: xr.DataTree, by: str = "category", **settings: Any) -> Figure:
    """Plot the price elasticities, with 90% intervals (Table 7).

    There is a panel for each price that changes, and a row for each product or category that is bought.

    Parameters
    ----------
    fit
        A fit of `baskets.model`.
    by
        `"product"` or `"category"`: the level at which prices are changed and volume is summed.
    **settings
        Further keywords of `elasticities`, such as `horizon` and `draws`.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    answer = responses.elasticities(fit, by=by, **settings)
    measure = "% change in volume for a 1% higher price"
    return _with_uninformed(
        _plot_responses(fit, "Price elasticities", answer["elasticity"], "repriced", measure), answer
    )


def plot_promotion_spillover(fit: xr.DataTree, promotion: str | None = None, **settings: Any) -> Figure:
    """Plot the percent change in volume from more of a promotion, with 90% intervals (Table 9).

    There is a panel for each product or category that is promoted, and a row for each that is bought.

    Parameters
    ----------
    fit
        A fit of `baskets.model`.
    promotion
        The promotion's column. The default is the fit's first promotion.
    **settings
        Further keywords of `promotion_spillover`, such as `by` and `level`.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    answer = responses.promotion_spillover(fit, promotion, **settings)
    return _plot_responses(
        fit, f"More {answer.attrs['promotion']}", answer["percent_change"], "promoted", "% change in volume"
    )


def plot_slutsky(fit: xr.DataTree, **settings: Any) -> Figure:
    """Plot the substitution, income and total effects of each price change, with 90% intervals (Table 8).

    Parameters
    ----------
    fit
        A fit of `baskets.model`.
    **settings
        Further keywords of `slutsky`, such as `change` and `budget`.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    answer = responses.slutsky(fit, **settings)
    figure = _plot_responses(fit, "Substitution and income", answer["percent_change"], "repriced", "% change in volume")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return _with_uninformed(figure, answer)


def plot_borrowing(fit: xr.DataTree, horizon: int = 8, by: str = "category", **settings: Any) -> Figure:
    """Plot the cumulative extra volume after a price change on one trip, with 90% bands.

    There is a panel for each price that changes, and a curve for each product or category that is bought, in percent of
    one trip's usual volume. Where a curve falls, sales were borrowed from later trips.

    Parameters
    ----------
    fit
        A fit of `baskets.model`.
    horizon
        The number of trips to follow, beginning with the one on which the price changes.
    by
        `"product"` or `"category"`: the level at which prices are changed and volume is summed.
    **settings
        Further keywords of `elasticities`, such as `change` and `draws`.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    answer = responses.elasticities(fit, horizon=horizon, by=by, **settings)
    title = f"A price change of {settings.get('change', -0.1):+.0%} on the first trip, with 90% intervals"
    figure, panels = _panels(fit, title, answer.sizes["repriced"], (3.2, 2.8), sharey=True)
    for axes, (label, own) in zip(panels, by_label(answer["by_trip"].cumsum("trip"), "repriced").items(), strict=True):
        for at, (bought, path) in enumerate(by_label(own, "bought").items()):
            _draw_band(axes, answer["trip"].values, path, at, bought)
        axes.axhline(0, color="0.7", linewidth=0.8)
        axes.set(title=literal(f"{label} repriced"), xlabel="trip")
        axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    figure.supylabel("extra volume so far, % of one trip's", fontsize="medium")
    add_legend(figure)
    return _with_uninformed(figure, answer)


def plot_discounts(fit: xr.DataTree, **settings: Any) -> Figure:
    """Plot the gain in profit per shopper against the depth of each discount alone, with 90% bands.

    Parameters
    ----------
    fit
        A fit of `baskets.model`.
    **settings
        Further keywords of `best_discounts`, such as `margin` and `levels`.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    answer = discounts.best_discounts(fit, **settings)
    figure, axes = new_figure(fit, "Profit from one discount, with 90% intervals", (7, 4.2))
    for at, (label, gain) in enumerate(by_label(answer["alone"], "repriced").items()):
        tried = gain.dropna("level")
        _draw_band(axes, 100 * tried["level"].values, tried, at, label)
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.set(xlabel="% off for one trip", ylabel="gain per shopper, in all categories")
    add_legend(figure)
    return _with_uninformed(figure, answer)


def plot_stock_paths(fit: xr.DataTree, households: Sequence | None = None, **settings: Any) -> Figure:
    """Plot households' purchases and their stock on arriving at each trip, with 90% bands.

    Parameters
    ----------
    fit
        A fit of `baskets.model`.
    households
        The labels of the households, each of which gets a row of panels. The default is the first three.
    **settings
        Further keywords of `stock_paths`, which has only `draws`.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    check_model(fit, "baskets")
    paths = stocks.stock_paths(
        fit, list(posterior_of(fit)["household"].values[:3]) if households is None else households, **settings
    )
    shoppers = paths.groupby("household")
    names = paths["category"].values
    size = 2 + 4 * len(names), 1.5 + 1.7 * len(shoppers)
    title = "Stock on arriving, with 90% intervals, and purchases"
    figure, grid = new_figure(fit, title, size, nrows=len(shoppers), ncols=len(names), sharex=True, squeeze=False)
    for row, (household, own) in zip(grid, shoppers, strict=True):
        for at, axes in enumerate(row):
            _draw_band(axes, own["time"].values, own["stock"].isel(category=at), 0, "stock")
            bought = own["bought"].isel(category=at)
            axes.plot(own["time"], bought.where(bought > 0), ".", color=COLOURS[1], label="bought")
            axes.set(title=literal(f"household {household}: {names[at]}"), ylim=(0, None))
            axes.tick_params(axis="x", rotation=30)
    add_legend(figure)
    return figure


def plot_order_probabilities(fit: xr.DataTree, **settings: Any) -> Figure:
    """Plot the probability of each order of deciding, over the trips and at average stock, with 90% intervals.

    Parameters
    ----------
    fit
        A fit of `baskets.model` with `order="latent"` and with spillovers.
    **settings
        Further keywords of `order_probabilities`, which are `orders` and `draws`.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    answer = stocks.order_probabilities(fit, **settings)
    figure, axes = new_figure(fit, "Orders of deciding, with 90% intervals", (7, 2 + 0.3 * answer.sizes["order"]))
    draw_intervals(
        axes,
        {"over the trips": answer["probability"], "at average stock": answer["at_average_stock"]},
        answer["order"].values,
    )
    axes.set_xlabel("probability")
    add_legend(figure)
    return figure


def plot_identification(fit: xr.DataTree, **settings: Any) -> Figure:
    """Plot the correlations that tell one direction of spillover from the other, with 90% intervals (Figure 1).

    There is a panel each for the source category's stock, discount and promotion. It compares the observed correlation
    with those simulated from the fit and with the spillovers reversed.

    Parameters
    ----------
    fit
        A fit of `baskets.model` with `spillover="asymmetric"` and two or more categories.
    **settings
        Further keywords of `identification`, such as `draws` and `seed`.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    correlation = stocks.identification(fit, **settings)["correlation"]
    size = 2.8, 1.2 + 0.45 * correlation.sizes["spillover_pair"]
    figure, panels = _panels(fit, "What identifies the asymmetry, with 90% intervals", 3, size, sharey=True)
    for axes, (cause, own) in zip(panels, by_label(correlation, "cause").items(), strict=True):
        draw_intervals(axes, by_label(own, "world"), correlation["spillover_pair"].values)
        axes.set(title=f"the source's {cause}", xlabel="correlation with the target's demand")
    add_legend(figure)
    return figure
