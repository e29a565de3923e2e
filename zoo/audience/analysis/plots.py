"""Plots of an audience fit."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse, Patch, Rectangle
from scipy import stats

from zoo.audience.analysis.checks import check_fit
from zoo.audience.analysis.maps import clusters, show_map
from zoo.audience.analysis.ratings import audience_change
from zoo.audience.checking.fitted import Panel
from zoo.audience.data.grid import Grid
from zoo.audience.density.tastes import PERSISTENCE
from zoo.errors import InputError
from zoo.results.mixing import flattened
from zoo.results.posterior import SAMPLE
from zoo.tables import Source
from zoo.tables.labels import label_text
from zoo.workflow.figures import COLOURS, add_legend, draw_intervals, literal, new_figure
from zoo.workflow.scripts import with_fallback_fonts

_MOST_NAMES_ON_A_MAP = 16
_NAMES_IN_A_COLUMN = 36


def _colours(fit: xr.DataTree, panel: Panel) -> tuple[list[str], list[Patch]]:
    """Each show's, by category or else by cluster, and their legend."""
    if panel.grid.category is not None:
        codes = panel.grid.category.codes
        names = list(panel.grid.category.categories)
    elif panel.variant.axes:
        codes = clusters(fit, min(4, len(panel.grid.shows)))["cluster"].to_numpy() - 1
        names = [f"cluster {at + 1}" for at in range(codes.max() + 1)]
    else:
        codes = np.zeros(len(panel.grid.shows), dtype=int)
        names = ["shows"]
    palette = [COLOURS[at % len(COLOURS)] for at in range(len(names))]
    legend = [Patch(color=colour, label=literal(name)) for colour, name in zip(palette, names, strict=True)]
    return [palette[at] for at in codes], legend


def _mark(axes: Axes, draws: np.ndarray, name: object, colour: str, marker: str) -> None:
    """A point's mean, its label, and an ellipse with half of its posterior."""
    variances, directions = np.linalg.eigh(np.cov(draws.T))
    width, height = 2 * np.sqrt(np.abs(variances) * stats.chi2.ppf(0.5, 2))
    centre = tuple(draws.mean(axis=0))
    angle = np.degrees(np.arctan2(*directions[::-1, 0]))
    axes.add_patch(Ellipse(centre, width, height, angle=angle, color=colour, alpha=0.13, linewidth=0))
    axes.plot(*centre, marker, color=colour, markersize=4)
    weight = "normal" if marker == "o" else "bold"
    axes.text(centre[0], centre[1], literal(name), ha="center", va="bottom", fontsize=8, fontweight=weight)


def _add_key(axes: Axes, shows: np.ndarray, colours: list[str]) -> None:
    """The shows' numbers and names, in columns to the right of the map."""
    names = [
        literal(f"{number} {textwrap.shorten(str(show), 28, placeholder='...')}")
        for number, show in enumerate(shows, 1)
    ]
    dots = [Line2D([], [], color=colour, marker="o", markersize=4, linestyle="") for colour in colours]
    layout: dict[str, Any] = {"ncols": -(-len(shows) // _NAMES_IN_A_COLUMN), "handletextpad": 0, "columnspacing": 0.5}
    axes.legend(dots, names, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False, **layout)


def plot_map(fit: xr.DataTree, axes: tuple[int, int] = (1, 2), **options: Any) -> Figure:
    """Plot the shows on two axes of the map (Figures 3 and 4).

    Each show is drawn at its posterior mean, with an ellipse that holds about half of its posterior. Colours are the
    shows' categories or, if the schedule has none, four clusters. A map with one axis is drawn against the shows'
    appeal, and without groups of viewers. More than 16 shows are numbered from left to right, and named in a key.

    Parameters
    ----------
    fit
        A fit of `audience.model` with at least one axis.
    axes
        The horizontal and the vertical axis, counted from 1.
    **options
        Keywords of `show_map`, which are `rotation`, `draws` and `by`. With `by`, each group of viewers is drawn as a
        black square at its mean ideal point.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    from adjustText import adjust_text  # imports pyplot, so only once a plot is wanted

    panel = Panel(fit)
    answer = show_map(fit, **options)
    flat = answer.sizes["axis"] == 1
    if not flat and (len(set(axes)) != 2 or not set(axes) <= set(answer["axis"].values)):
        raise InputError(f"axes={axes!r} cannot be drawn. Give two numbers from 1 to {answer.sizes['axis']}.")
    pooled = answer.sel(axis=[1] if flat else list(axes)).stack(sample=SAMPLE).transpose(..., "sample", "axis")
    location = pooled["show_location"].values
    colours, legend = _colours(fit, panel)
    shows = panel.grid.shows
    columns = 0 if len(shows) <= _MOST_NAMES_ON_A_MAP else -(-len(shows) // _NAMES_IN_A_COLUMN)
    title = "The map of shows, each with an ellipse for half of its posterior"
    figure, plane = new_figure(fit, title, (9 + 1.7 * columns, 8))
    if flat:
        location = np.concatenate([location, pooled["show_appeal"].values[..., None]], axis=-1)
    order = np.argsort(location[..., 0].mean(axis=1))
    for number, show in enumerate(order, start=1):
        _mark(plane, location[show], number if columns else shows[show], colours[show], "o")
    if columns:
        _add_key(plane, shows[order], [colours[show] for show in order])
    if "group" in answer.dims and not flat:
        for draws, group in zip(pooled["group_ideal_point"].values, answer["group"].values, strict=True):
            _mark(plane, draws, f"{options['by']} {label_text(group)}", "black", "s")
    plane.set(
        xlabel=f"axis {axes[0]}", ylabel="appeal" if flat else f"axis {axes[1]}", aspect="auto" if flat else "equal"
    )
    figure.legend(handles=legend, loc="outside lower center", ncols=min(6, len(legend)), frameon=False)
    leader = {"arrowstyle": "-", "color": "0.4", "linewidth": 0.4, "shrinkA": 0}
    for text in plane.texts:  # which are measured before they are drawn
        with_fallback_fonts(text)
    figure.draw_without_rendering()  # which settles the layout
    # By default adjustText stops by the clock, and the picture would depend on the machine's speed.
    adjust_text(plane.texts, ax=plane, iter_lim=300, expand=(1.3, 1.4), prevent_crossings=False, arrowprops=leader)
    return figure


def _origin(before: Grid, after: Grid, show: int, channel: int) -> str:
    """Where a show used to begin, of the places that it has left."""
    was_there = before.show == show
    begins = was_there & (np.diff(before.airing, axis=1, prepend=-1) != 0)
    has_left = np.isin(before.airing, before.airing[was_there & (after.show != show)])
    if not len(places := np.argwhere(begins & has_left)):
        return "added"
    day, position, old_channel = places[0]
    where = f"{label_text(before.days[day])} {before.periods[before.period[day, position]]}"
    return f"was {where}" if old_channel == channel else f"was {before.channels[old_channel]} {where}"


def plot_schedule(fit: xr.DataTree, schedule: Source | None = None) -> Figure:
    """Plot a schedule as a programme grid, with a panel for each day.

    The colours are those of `plot_map`. If any show has moved, the others are grey, and it says where it came from.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    schedule
        A table in the form that `get_schedule` returns, on the fitted days, periods, channels and shows. The default is
        the fitted schedule.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    panel = Panel(fit)
    grid = panel.rescheduled(schedule)
    colours, legend = _colours(fit, panel)
    has_moves = bool(np.any((grid.show != panel.grid.show) & (grid.show >= 0)))
    size = (max(7, 1.5 + 0.8 * grid.period.shape[1]), 1.2 + len(grid.days) * (0.45 + 0.38 * len(grid.channels)))
    title = "The new schedule, with the shows that moved in colour" if has_moves else "The schedule"
    figure, days = new_figure(fit, title, size, nrows=len(grid.days), squeeze=False)
    for day, plane in enumerate(days[:, 0]):
        for airing in np.setdiff1d(grid.airing[day], [-1]):
            positions, (channel, *_) = np.nonzero(grid.airing[day] == airing)
            show = grid.aired[airing]
            corner = (positions[0] + 0.04, channel - 0.44)
            moved = bool(np.any(panel.grid.show[day, positions, channel] != show))
            fill = "0.94" if has_moves and not moved else (colours[show], 0.4)
            plane.add_patch(Rectangle(corner, len(positions) - 0.08, 0.88, fc=fill, ec="black" if moved else "none"))
            name = textwrap.fill(str(grid.shows[show]), 11 * len(positions), max_lines=2 - moved, placeholder="...")
            name += f"\n{_origin(panel.grid, grid, show, channel)}" if moved else ""
            ink = "0.45" if has_moves and not moved else "black"
            plane.text(
                positions.mean() + 0.5, channel, literal(name), ha="center", va="center", fontsize=7.5, color=ink
            )
        periods = grid.periods[grid.period[day][grid.period[day] >= 0]]
        plane.set(xlim=(0, grid.period.shape[1]), ylim=(len(grid.channels) - 0.5, -0.5), ylabel=literal(grid.days[day]))
        plane.set_xticks(range(len(periods)), periods, fontsize=8)
        plane.set_yticks(range(len(grid.channels)), map(literal, grid.channels), fontsize=8)
    figure.legend(handles=legend, loc="outside lower center", ncols=min(6, len(legend)), frameon=False)
    return figure


def plot_change(fit: xr.DataTree, schedule: Source, **options: Any) -> Figure:
    """Plot the percent change in each option's weekly rating under a new schedule, with 90% intervals.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    schedule
        The new schedule, as a table in the form that `get_schedule` returns, on the fitted days, periods, channels and
        shows.
    **options
        Further keywords of `audience_change`, which has only `draws`.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    answer = audience_change(fit, schedule, **options)
    figure, plane = new_figure(
        fit, "The change in audience, with 90% intervals", (7, 1.5 + 0.35 * answer.sizes["option"])
    )
    draw_intervals(plane, {"change": answer["percent"]}, answer["option"].values)
    plane.set(xlabel="percent of the weekly rating")
    return figure


def plot_persistence(fit: xr.DataTree) -> Figure:
    """Plot the persistence terms in units of utility, with 90% intervals (Table 2).

    They are `stay`, `continuing`, `sampling`, `in_progress`, `off_stay` and `other_stay`.

    Parameters
    ----------
    fit
        A fit of `audience.model`.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    draws = flattened(Panel(fit).posterior[[*PERSISTENCE, "other_stay"]])
    figure, plane = new_figure(fit, "Persistence, with 90% intervals", (7, 3.5))
    draw_intervals(plane, {"estimate": draws}, draws["parameter"].values)
    plane.set(xlabel="utility")
    return figure


def plot_checks(fit: xr.DataTree, checks: xr.Dataset | None = None, **options: Any) -> Figure:
    """Plot the predicted against the observed ratings, persistence and joint audiences, with 90% intervals.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    checks
        A result of `check_fit`, so that it need not be computed again.
    **options
        Keywords of `check_fit`, which are `data`, `draws` and `seed`. They are used only if `checks` is not given.

    Returns
    -------
    Figure
        The Matplotlib figure.
    """
    checked = check_fit(fit, **options) if checks is None else checks
    titles = {
        "rating": "a channel's rating",
        "persistence": "percent who stay for a new show",
        "joint": "two shows' joint audience",
    }
    figure, planes = new_figure(fit, "Predicted against observed, with 90% intervals", (12, 4.4), ncols=3)
    checked = checked.isel(option=slice(-2))
    for plane, (name, title) in zip(planes, titles.items(), strict=True):
        observed = checked[f"observed_{name}"].values
        predicted = checked[f"predicted_{name}"].values
        shown = np.triu(np.ones(observed.shape, dtype=bool), 1) if name == "joint" else observed > 0
        low, middle, high = np.quantile(predicted[..., shown], [0.05, 0.5, 0.95], axis=(0, 1))
        plane.vlines(observed[shown], low, high, color=COLOURS[0], alpha=0.25, linewidth=0.7)
        plane.plot(observed[shown], middle, "o", color=COLOURS[0], markersize=2, label="predicted")
        plane.axline((middle.mean(),) * 2, slope=1, color="0.4", linewidth=0.8, label="equal to the observed")
        plane.set(title=title, xlabel="observed")
    add_legend(figure)
    return figure
