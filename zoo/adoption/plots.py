"""Plots of an adoption fit. Each returns its figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from zoo.adoption import analysis
from zoo.adoption.selection import game_of
from zoo.adoption.simulate import play
from zoo.backend.precision import in_64_bits
from zoo.errors import InputError, choose_from
from zoo.results.contents import data_of
from zoo.results.draws import SAMPLE
from zoo.tables import find_labels
from zoo.workflow.figures import COLOURS, draw_intervals, literal, new_figure

_REGIONS = {
    "neither adopts": "#e4e4e4",
    "only member 0": "#bcdcf0",
    "only member 1": "#bfe6d6",
    "both adopt": "#f6d9a8",
    "two equilibria": COLOURS[1],
}


@in_64_bits
def plot_regions(fit: xr.DataTree | None = None, household: object = None) -> Figure:
    """Plot the outcome to which each pair of shocks leads, and the region that has two equilibria.

    Parameters
    ----------
    fit
        A fit of `adoption.model`, to show one household at the posterior mean. Without a fit, the plot is the paper's
        Figures 1 and 2, for a positive and a negative effect.
    household
        That household's label. By default it is the one whose effect is the median.

    Returns
    -------
    Figure
        The regions, with contours that hold 50% and 90% of the shocks.
    """
    games = {"A positive effect": (-0.5, -0.3, 1.2, 0.0), "A negative effect": (0.5, 0.7, -1.2, 0.0)}
    if fit is not None:
        data, posterior = analysis.opened(fit, None)
        v1, v2, d, rho = game_of(data, {str(name): site.values for name, site in posterior.mean(SAMPLE).items()})
        labels = [str(label) for label in data.households]
        at = np.argsort(d)[len(d) // 2] if household is None else find_labels(np.array([household]), data.households)[0]
        if at < 0:
            raise InputError(f"There is no household {household!r}. {choose_from(household, labels)}")
        title = f"Household {labels[at]}: effect {d[at]:.2f}"
        games = {title: (float(v1[at]), float(v2[at]), float(d[at]), float(rho))}
    size = (4.6 * len(games) + 1.8, 4.8)
    figure, panels = new_figure(fit, "Equilibria, by the members' shocks", size, ncols=len(games), squeeze=False)
    for axes, (title, (first, second, effect, correlation)) in zip(panels[0], games.items(), strict=True):
        reach = max(3.0, 0.5 + np.abs([first, second, first + effect, second + effect]).max())
        x, y = np.meshgrid(*[np.linspace(-reach, reach, 600)] * 2)
        payoff = np.stack([first + x, second + y], axis=-1)
        one, other = (play(payoff, effect, opening, opening) @ [1, 2] for opening in (True, False))
        colours = ListedColormap(list(_REGIONS.values()))
        axes.pcolormesh(x, y, np.where(one == other, one, 4), cmap=colours, vmin=-0.5, vmax=4.5, rasterized=True)
        distance = (x * x - 2 * correlation * x * y + y * y) / (1 - correlation**2)
        rings = axes.contour(x, y, 1 - np.exp(-distance / 2), [0.5, 0.9], colors="0.3", linewidths=0.7)
        axes.clabel(rings, fmt=lambda share: f"{share:.0%} of shocks", fontsize=8)
        axes.set(title=literal(title), xlabel="member 0's shock", ylabel="member 1's shock", aspect="equal")
    figure.legend(handles=[Patch(color=c, label=name) for name, c in _REGIONS.items()], loc="outside right center")
    return figure


def plot_household_effect(fit: xr.DataTree) -> Figure:
    """Plot what a partner's adoption adds to each person's probability of adopting (the paper's Figure 3).

    Parameters
    ----------
    fit
        A fit of `adoption.model` that has an effect.

    Returns
    -------
    Figure
        A histogram of people's posterior means from `household_effect`, in percentage points, with the median and 90%
        interval of their average.
    """
    effect = analysis.household_effect(fit)
    low, middle, high = 100 * effect["average"].quantile([0.05, 0.5, 0.95]).values
    weight = np.repeat(data_of(fit).weight, 2)
    figure, axes = new_figure(fit, "What a partner's adoption adds to a person's chance", (7, 4))
    people = 100 * effect["per_person"].mean(SAMPLE).values.ravel()
    axes.hist(people, 40, weights=weight / weight.sum(), color=COLOURS[0], label="people, at their posterior means")
    axes.axvspan(low, high, color=COLOURS[1], alpha=0.15, linewidth=0)
    axes.axvline(middle, color=COLOURS[1], label=f"average {middle:.1f} (90%: {low:.1f} to {high:.1f})")
    axes.set(xlabel="percentage points", ylabel="share of people")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def plot_marginal_effects(fit: xr.DataTree, *, coordination: float | None = None) -> Figure:
    """Plot the direct and equilibrium effects from `marginal_effects`.

    A numeric covariate's effect is shown per standard deviation, so that all share one axis.

    Parameters
    ----------
    fit
        A fit of `adoption.model`.
    coordination
        The probability, from 0 to 1, that both adopt where "both" and "neither" are equilibria. By default the fit's
        own selection rule gives it. A fit with `selection="agnostic"` has no rule and needs a value: try 0, then 1.

    Returns
    -------
    Figure
        Medians and 90% intervals, in percentage points.
    """
    effects = analysis.marginal_effects(fit, coordination=coordination)
    steps = [spread or 1.0 for _, _, spread in analysis.contrasts(data_of(fit)).values()]
    names = effects["covariate"].values
    labels = [name if step == 1 else f"{name} (+{step:.3g})" for name, step in zip(names, steps, strict=True)]
    figure, axes = new_figure(fit, "Marginal effects on the chance of adopting", (7, 1.8 + 0.45 * len(labels)))
    draw_intervals(axes, {str(name): 100 * effect * steps for name, effect in effects.items()}, labels)
    axes.set_xlabel("percentage points: median and 90% interval")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def plot_counterfactual(fit: xr.DataTree, changes: Mapping[str, Any]) -> Figure:
    """Plot the change in adoption from `counterfactual`, under the fit's selection rule and as bounds over all rules.

    Parameters
    ----------
    fit
        A fit of `adoption.model`.
    changes
        For each column to change, one new value for everyone, or a function that takes the old values as a pandas
        Series and returns the new. Every term made from the column follows it. A term of the effect or the selection
        must stay equal within a household.

    Returns
    -------
    Figure
        Medians and 90% intervals, in percentage points.
    """
    change = analysis.counterfactual(fit, changes)["change"]
    names = {"lower": "worst selection", "fitted": "the fitted rule", "upper": "best selection"}
    figure, axes = new_figure(fit, f"Adoption after changing {', '.join(changes)}", (7, 2.8))
    draw_intervals(axes, {"change": 100 * change}, [names[rule] for rule in change["rule"].values])
    axes.set_xlabel("change in percentage points: median and 90% interval")
    return figure
