"""Plots of an adoption fit. Each returns its figure."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from zoo.adoption.analysis import answers
from zoo.adoption.data.checked import Data
from zoo.adoption.density.mapping import causal_games
from zoo.backend.precision import in_64_bits
from zoo.errors import InputError, choose_from
from zoo.results.contents import data_of
from zoo.results.posterior import SAMPLE
from zoo.tables import find_labels
from zoo.workflow.figures import COLOURS, by_label, draw_intervals, literal, new_figure

_REGIONS = {
    "neither adopts": "#e4e4e4",
    "only member 0": "#bcdcf0",
    "only member 1": "#bfe6d6",
    "both adopt": "#f6d9a8",
    "two equilibria": COLOURS[1],
    "no equilibrium": COLOURS[6],
}


def _pair_to_show(data: Data, household: object, effect: np.ndarray) -> int:
    pairs = np.flatnonzero(data.sizes == 2)
    problem = "The plot has an axis for each of two members"
    if not len(pairs):
        raise InputError(f"{problem}, and this fit has no such household. See multiple_equilibria instead.")
    if household is None:
        return pairs[np.argsort(effect[pairs])[len(pairs) // 2]]
    if (at := find_labels(np.array([household]), data.households)[0]) < 0:
        raise InputError(f"There is no household {household!r}. {choose_from(household, data.households[pairs])}")
    if data.sizes[at] != 2:
        raise InputError(f"{problem}, and household {household!r} has {data.sizes[at]}. Choose a pair.")
    return at


@in_64_bits
def plot_regions(fit: xr.DataTree | None = None, household: object = None) -> Figure:
    """Plot the outcome to which each pair of shocks leads, and the region that has two equilibria or none.

    Parameters
    ----------
    fit
        A fit of `adoption.model`, to show one household at the posterior mean. Without a fit, the plot is the paper's
        Figures 1 and 2, for a positive and a negative effect.
    household
        That household's label. It must have two members. By default it is the pair whose effect is the median.

    Returns
    -------
    Figure
        The regions, with contours that hold 50% and 90% of the shocks.
    """
    games = {"A positive effect": ([-0.5, -0.3], [1.2] * 2, 0.0), "A negative effect": ([0.5, 0.7], [-1.2] * 2, 0.0)}
    names = ["member 0", "member 1"]
    if fit is not None:
        draws = answers.opened(fit, None)
        data = draws.data
        means = {name: values.mean(axis=0) for name, values in draws.sites.items()}
        v, d = (np.asarray(values)[:2].T for values in causal_games(data, means))
        at = _pair_to_show(data, household, d.mean(axis=1))
        effects = f"effect {d[at, 0]:.2f}"
        if data.roles is not None:
            names = [f"{name} ({data.role_names[role]})" for name, role in zip(names, data.roles[at], strict=False)]
            effects = f"effects {d[at, 0]:.2f} and {d[at, 1]:.2f}"
        games = {f"Household {data.households[at]}: {effects}": (v[at], d[at], float(means["correlation"]))}
    size = (4.6 * len(games) + 1.8, 4.8)
    figure, panels = new_figure(fit, "Equilibria, by the members' shocks", size, ncols=len(games), squeeze=False)
    shown = set(range(4))
    for axes, (title, (own, effect, correlation)) in zip(panels[0], games.items(), strict=True):
        reach = max(3.0, 0.5 + np.abs(np.r_[own, np.add(own, effect)]).max())
        x, y = np.meshgrid(*[np.linspace(-reach, reach, 600)] * 2)
        payoff = np.stack([x, y], axis=-1) + own
        outcomes = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])
        stable = np.array([((payoff + effect * outcome[::-1] > 0) == outcome).all(axis=-1) for outcome in outcomes])
        regions = np.choose(stable.sum(axis=0), [5, stable.argmax(axis=0), 4])
        shown |= set(np.unique(regions))
        colours = ListedColormap(list(_REGIONS.values()))
        axes.pcolormesh(x, y, regions, cmap=colours, vmin=-0.5, vmax=5.5, rasterized=True)
        distance = (x * x - 2 * correlation * x * y + y * y) / (1 - correlation**2)
        rings = axes.contour(x, y, 1 - np.exp(-distance / 2), [0.5, 0.9], colors="0.3", linewidths=0.7)
        axes.clabel(rings, fmt=lambda share: f"{share:.0%} of shocks", fontsize=8)
        across, up = (literal(f"shock of {name}") for name in names)
        axes.set(title=literal(title), xlabel=across, ylabel=up, aspect="equal")
    keys = [Patch(color=colour, label=name) for at, (name, colour) in enumerate(_REGIONS.items()) if at in shown]
    figure.legend(handles=keys, loc="outside right center")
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
        interval of their average. With roles there is a histogram and an average for each.
    """
    effect = answers.household_effect(fit)
    data = data_of(fit)
    people = 100 * effect["per_person"].mean(SAMPLE).values
    counted = np.isfinite(people)
    weight = data.weight[:, None] * counted
    bins = np.histogram_bin_edges(people[counted], 40)
    groups = {"people": (counted, effect["average"])}
    if data.roles is not None:
        averages = by_label(answers.role_effects(fit)["probability"], "role").items()
        groups = {role: (counted & (data.roles == at), average) for at, (role, average) in enumerate(averages)}
    whose = "a partner's" if data.sizes.max() == 2 else "the first other member's"
    figure, axes = new_figure(fit, f"What {whose} adoption adds to a person's chance", (7, 3.8 + 0.2 * len(groups)))
    for colour, (name, (among, average)) in zip(itertools.cycle(COLOURS), groups.items()):
        low, middle, high = 100 * average.quantile([0.05, 0.5, 0.95]).values
        label = literal(f"{name}, at their posterior means")
        axes.hist(people[among], bins, weights=weight[among] / weight.sum(), color=colour, alpha=0.55, label=label)
        axes.axvspan(low, high, color=colour, alpha=0.15, linewidth=0)
        axes.axvline(middle, color=colour, label=f"average {middle:.1f} (90%: {low:.1f} to {high:.1f})")
    axes.set(xlabel="percentage points", ylabel="share of people")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    keys = axes.get_legend_handles_labels()[0]
    figure.legend(handles=keys[::2] + keys[1::2], loc="outside lower center", ncols=2, frameon=False)
    return figure


def plot_marginal_effects(fit: xr.DataTree, *, coordination: float | None = None) -> Figure:
    """Plot the direct and equilibrium effects from `marginal_effects`.

    A numeric covariate's effect is shown per standard deviation, so that all share one axis.

    Parameters
    ----------
    fit
        A fit of `adoption.model`.
    coordination
        The probability, from 0 to 1, that the largest equilibrium is played and not the smallest. By default the fit's
        own selection rule gives it. A fit with `selection="agnostic"` has no rule and needs a value: try 0, then 1.

    Returns
    -------
    Figure
        Medians and 90% intervals, in percentage points.
    """
    effects = answers.marginal_effects(fit, coordination=coordination)
    steps = [spread or 1.0 for _, _, spread in answers.contrasts(data_of(fit)).values()]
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
        Series and returns the new. Every term made from the column follows it. A term of the selection, or of an effect
        without roles, must stay equal within a household.

    Returns
    -------
    Figure
        Medians and 90% intervals, in percentage points.
    """
    change = answers.counterfactual(fit, changes)["change"]
    names = {"lower": "worst selection", "fitted": "the fitted rule", "upper": "best selection"}
    figure, axes = new_figure(fit, f"Adoption after changing {', '.join(changes)}", (7, 2.8))
    draw_intervals(axes, {"change": 100 * change}, [names[rule] for rule in change["rule"].values])
    axes.set_xlabel("change in percentage points: median and 90% interval")
    return figure
