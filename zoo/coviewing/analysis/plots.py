"""Plots of a coviewing fit. Each returns its figure."""

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from zoo.coviewing.analysis import answers
from zoo.coviewing.analysis.decisions import decision_rules
from zoo.errors import InputError, choose_from
from zoo.results.contents import check_model
from zoo.results.posterior import SAMPLE, posterior_of
from zoo.workflow.draws import population_mean, population_median, weights_of
from zoo.workflow.figures import COLOURS, add_legend, by_label, draw_intervals, literal, new_figure


def plot_population(fit: xr.DataTree) -> Figure:
    """Plot the average household's preferences, habits and interactions (the intercepts of the paper's Tables 2 to 4).

    Parameters
    ----------
    fit
        A fit of `coviewing.model`. The logit and the frequencies rivals show each audience's `appeal`, and the probit
        is refused, since it has no genres.

    Returns
    -------
    Figure
        Medians and 90% intervals of the population means, in log odds.
    """
    check_model(fit, "coviewing")
    posterior = posterior_of(fit)
    names = [name for name in ("preference", "appeal", "habit", "interaction") if f"{name}_mean" in posterior]
    if not names:
        raise InputError("The probit has no genres to plot. Use ArviZ's plot_forest.")
    rows = max(posterior[f"{name}_mean"][0, 0].size for name in names)
    size = (3.8 * len(names), 2 + 0.14 * rows)
    figure, panels = new_figure(fit, "Population means, with 90% intervals", size, ncols=len(names), squeeze=False)
    for axes, name in zip(panels[0], names, strict=True):
        mean = posterior[f"{name}_mean"]
        draw_intervals(axes, by_label(mean, "genre"), mean[mean.dims[2]].values)
        axes.set(title=name, xlabel="log odds")
    add_legend(figure)
    return figure


def plot_shares(fit: xr.DataTree) -> Figure:
    """Plot what each audience watches, with the model's `shares` beside the data (the paper's Figure 1).

    Parameters
    ----------
    fit
        A fit of `coviewing.model` without `rival=`.

    Returns
    -------
    Figure
        A panel for each genre, in percent of occasions. Bars are observed, and points are medians with 90% intervals.
    """
    percent = 100 * answers.shares(fit)
    labels = percent["audience"].values
    genres = percent["genre"].values
    size = (2.5 + 1.8 * len(genres), 1.8 + 0.3 * len(labels))
    figure, panels = new_figure(fit, "Who watches what", size, ncols=len(genres), sharey=True, squeeze=False)
    for axes, genre in zip(panels[0], genres, strict=True):
        axes.barh(range(len(labels)), percent["observed"].sel(genre=genre), color="0.85", label="observed")
        draw_intervals(axes, {"expected, with 90% interval": percent["expected"].sel(genre=genre)}, labels)
        axes.set(title=literal(genre), xlabel="% of occasions")
    add_legend(figure)
    return figure


def plot_power(fit: xr.DataTree, genre: str) -> Figure:
    """Plot each member's preference for a genre against their `power` (the paper's Figure 2).

    Parameters
    ----------
    fit
        A fit of `coviewing.model` without `rival=`.
    genre
        The genre to show.

    Returns
    -------
    Figure
        A panel for each member, with a point at each household's posterior mean. Lines mark the medians. The
        targets of `power_quadrant` are in the shaded corner, and orange if they are more likely there than not. Area
        shows any sampling weight.
    """
    answer = answers.power(fit)
    if genre not in answer["genre"]:
        raise InputError(f"There is no genre {genre!r}. {choose_from(genre, answer['genre'].values)}")
    answer, members = answer.sel(genre=genre), answer["member"].values
    chance = answers.in_quadrant(answer).mean(SAMPLE)
    mean = answer[["power", "preference"]].mean(SAMPLE)
    size = (1.2 + 3.2 * len(members), 4.2)
    areas = 22 * weights_of(answer).values
    figure, panels = new_figure(
        fit, f"Power and preference for {genre}", size, ncols=len(members), sharex=True, sharey=True
    )
    for axes, member in zip(panels, members, strict=True):
        own = mean.sel(member=member)
        middle = population_median(mean.sel(member=member))
        is_target = chance.sel(member=member).values > 0.5
        for chosen, colour, name in ((~is_target, "0.35", "the others"), (is_target, COLOURS[1], "probably a target")):
            points = own["power"].values[chosen], own["preference"].values[chosen]
            axes.scatter(*points, s=areas[chosen], color=colour, edgecolor="white", linewidth=0.4)
            axes.plot([], [], "o", color=colour, markersize=5, label=name)  # also where a panel has none
        corner = float(middle["power"]), float(middle["preference"])
        target = "the target: more power, and less liking, than the median"
        axes.add_artist(
            Rectangle(
                corner, 1e3, -corner[1] * (1 - 1e-9), color=COLOURS[1], alpha=0.13, linewidth=0, zorder=0, label=target
            )
        )
        axes.axvline(middle["power"], color="0.7", linewidth=0.8)
        axes.axhline(middle["preference"], color="0.7", linewidth=0.8)
        axes.set(title=literal(member), xlabel="power over the others", yscale="log")
    panels[0].yaxis.set(major_locator=ticker.LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
    panels[0].set_ylabel("share of own viewing alone")
    add_legend(figure)
    return figure


def plot_decision_rules(fit: xr.DataTree, *, fewest: int = 10) -> Figure:
    """Plot how well each of the `decision_rules` predicts, and each family's weights.

    Parameters
    ----------
    fit
        A fit of `coviewing.model` without `rival=`.
    fewest
        A family is included if it has two or more members and all of them watched on at least this many occasions.

    Returns
    -------
    Figure
        One panel has each rule's hit rate over all these families' occasions together, under any sampling weights, in
        percent and with its 90% interval. The other has each member's weight in the average family and then in
        each family, with 90% intervals.
    """
    rules = decision_rules(fit, fewest=fewest)
    title = f"How {rules.sizes['household']} families choose together"
    figure, (rates, weights) = new_figure(fit, title, (10, 2 + 1.3 * rules.sizes["member"]), ncols=2)
    overall = 100 * rules["hit_rate"].weighted(rules["occasions"] * weights_of(rules)).mean("household")
    draw_intervals(rates, {"hit rate": overall}, rules["rule"].values)
    rates.set(xlabel="% of genres predicted, with 90% interval", xlim=(0, 102))
    members = rules["member"].values
    for row, member in enumerate(members):
        own = rules["weight"].sel(member=member).dropna("household")
        if not own.size:
            continue
        low, middle, high = own.sortby(own.median(SAMPLE)).quantile([0.05, 0.5, 0.95], SAMPLE).values
        heights = row + np.linspace(-0.2, 0.4, len(middle))
        weights.hlines(heights, low, high, color=COLOURS[0], linewidth=0.6, alpha=0.6)
        weights.plot(middle, heights, ".", color=COLOURS[0], markersize=3, label="each family")
        average = population_mean(own).quantile([0.05, 0.5, 0.95]).values
        weights.plot(
            average, [row - 0.33] * 3, "o-", markevery=[1], color=COLOURS[1], linewidth=2.5, label="the average family"
        )
    weights.set_yticks(range(len(members)), map(literal, members))
    weights.set(xlabel="weight in the average, with 90% interval", xlim=(0, 1), ylim=(len(members) - 0.5, -0.5))
    handles, labels = weights.get_legend_handles_labels()
    figure.legend(handles[:2], labels[:2], loc="outside lower right", ncols=2, frameon=False)
    return figure


def plot_audience_gain(fit: xr.DataTree, genre: str, lift: float = 0.5) -> Figure:
    """Plot the `audience_gain` from persuading each member, averaged over the households that have that member.

    Parameters
    ----------
    fit
        A fit of `coviewing.model` without `rival=`.
    genre
        The genre to promote.
    lift
        What is added to the member's preference for it, in log odds.

    Returns
    -------
    Figure
        Medians and 90% intervals, in viewers per 100 occasions. The average uses any sampling weights.
    """
    gains = population_mean(answers.audience_gain(fit, genre, lift))
    title = f"Viewers gained for {genre} by a lift of {lift:g} in one member's preference"
    figure, axes = new_figure(fit, title, (8, 1.8 + 0.5 * gains.sizes["member"]))
    draw_intervals(axes, {str(name).replace("_", " "): gain for name, gain in gains.items()}, gains["member"].values)
    axes.set_xlabel("viewers per 100 occasions: median and 90% interval")
    add_legend(figure)
    return figure
