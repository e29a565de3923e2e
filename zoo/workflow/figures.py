"""What every model's plots share."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zoo.results.contents import about
from zoo.results.posterior import SAMPLE
from zoo.workflow.diagnose import is_sound
from zoo.workflow.quantities import rounded
from zoo.workflow.scripts import KEEP_IN_LEGEND, AnyScript

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#f0e442")


def literal(label: object) -> str:
    """A user's label, with no $...$ read as mathematics, and no leading underscore read as "hide"."""
    text = str(label).replace("$", r"\$")
    return KEEP_IN_LEGEND + text if text.startswith("_") else text


def is_simulated(fit: xr.DataTree) -> bool:
    return about(fit).get("data", {}).get("origin", "").startswith("simulated")


def titled(title: str, simulated: bool) -> str:
    return title + " (simulated data)" * simulated


def new_figure(fit: xr.DataTree | None, title: str, size: tuple[float, float], **grid: Any) -> tuple[Figure, Any]:
    from matplotlib import pyplot  # picks a backend, so only once a plot is wanted

    figure, axes = pyplot.subplots(figsize=size, layout="constrained", FigureClass=AnyScript, **grid)
    figure.suptitle(literal(titled(title, fit is not None and is_simulated(fit)).strip()))
    if fit is not None and not is_sound(fit):
        add_caution(
            figure, "An APPROXIMATE fit" if "approximate" in about(fit) else "NOT CONVERGED: do not act on this"
        )
    for panel in np.ravel(axes):
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def new_panels(title: str, names: Sequence[str], height: float) -> tuple[Figure, np.ndarray]:
    """A figure with a titled panel of this height for each name, in two columns."""
    columns = min(2, len(names))
    rows = -(-len(names) // columns)
    size = max(7, 5 * columns), 1.2 + height * rows
    figure, grid = new_figure(None, title, size, nrows=rows, ncols=columns, squeeze=False)
    for axes, name in zip(grid.ravel(), names, strict=False):
        axes.set_title(literal(textwrap.fill(name, 55)), fontsize="medium")
    for axes in grid.ravel()[len(names) :]:
        axes.set_visible(False)
    return figure, grid.ravel()[: len(names)]


def add_caution(figure: Figure, caution: str) -> None:
    """Under the title, so that it stays with a copy of the picture."""
    lines = textwrap.fill(caution, int(10 * figure.get_figwidth()))
    figure.suptitle(f"{figure.get_suptitle()}\n{literal(lines)}".strip())


def draw_intervals(axes: Axes, series: dict[str, xr.DataArray], labels: Sequence | np.ndarray) -> None:
    """Medians and 90% intervals, a row for each label and a colour for each series."""
    rows = np.arange(len(labels))
    for place, (name, draws) in enumerate(series.items()):
        low, middle, high = draws.quantile([0.05, 0.5, 0.95], SAMPLE).values.reshape(3, -1)
        heights = rows + 0.6 * ((place + 0.5) / len(series) - 0.5)
        colour = COLOURS[place % len(COLOURS)]
        axes.hlines(heights, low, high, color=colour)
        axes.plot(middle, heights, "o", color=colour, markersize=4, label=literal(name))
    axes.set_yticks(rows, [literal(label) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.axvline(0, color="0.7", linewidth=0.8, zorder=0)


def plot_estimates(fit: xr.DataTree, title: str, estimates: Mapping[str, xr.DataArray], unit: str) -> Figure:
    """A row for each, with its name above its interval, so that the picture can be read on a phone."""
    figure, axes = new_figure(fit, textwrap.fill(title, 55), (5.6, 1.2 + 0.56 * len(estimates)))
    axes.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    behind = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for row, (name, draws) in enumerate(estimates.items()):
        middle, low, high = np.quantile(draws, [0.5, 0.05, 0.95])
        colour = COLOURS[6] if low <= 0 <= high else COLOURS[0] if low > 0 else COLOURS[1]
        axes.axhline(row, color="0.88", linewidth=0.8, zorder=0)
        axes.plot([low, high], [row, row], color=colour, linewidth=2.5)
        axes.plot(middle, row, "o", color=colour, markersize=7)
        words = literal(f"{textwrap.shorten(name, 56, placeholder='...')}: {rounded(middle, draws)}")
        axes.text(0, row - 0.14, words, transform=axes.get_yaxis_transform(), va="bottom", bbox=behind)
    axes.set(yticks=[], ylim=(len(estimates) - 0.6, -0.8))
    axes.set_xlabel(literal(textwrap.fill(f"{unit}, with 90% ranges", 55)))
    axes.spines["left"].set_visible(False)
    return figure


def by_label(draws: xr.DataArray, dim: str) -> dict[str, xr.DataArray]:
    return {str(label): draws.isel({dim: at}) for at, label in enumerate(draws[dim].values)}


def add_legend(figure: Figure) -> None:
    """The first panel's, below them all."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 6), frameon=False)
