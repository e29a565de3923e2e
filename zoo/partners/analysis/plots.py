"""Plots of a partners fit. Each returns its figure, and passes other keywords on to its analysis."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from zoo.errors import InputError, choose_from
from zoo.partners.analysis.pricing import best_prices
from zoo.partners.analysis.value import customer_value, price_response
from zoo.partners.density.parameters import RELATIVE_EFFECT
from zoo.partners.density.weights import median_member, member_weights
from zoo.results.contents import check_model
from zoo.results.mixing import flattened
from zoo.results.posterior import SAMPLE, population_of, posterior_of
from zoo.workflow.figures import COLOURS, add_legend, draw_intervals, new_figure

_LEFT_OUT = [
    *("price_mean", "price_slope", "price_residual_scale", "demand_shock"),  # in money, or too many
    *("partner_effect_latent", "log_relative_effect_mean", "logit_relative_shock_mean"),  # said by others, or zero
    *("logit_relative_shock_homophily", "occasion_error"),  # the data says nothing of these
]


def plot_population(fit: xr.DataTree) -> Figure:
    """Plot the estimates of the population's parameters (the paper's Table 5), without any price equation.

    Parameters
    ----------
    fit
        A fit of `partners.model`.

    Returns
    -------
    Figure
        Each parameter's median and 90% interval.
    """
    check_model(fit, "partners")
    draws = flattened(population_of(fit).drop_vars(_LEFT_OUT, errors="ignore"))
    figure, axes = new_figure(fit, "The population, with 90% intervals", (8, 1.5 + 0.3 * draws.sizes["parameter"]))
    draw_intervals(axes, {"estimate": draws}, draws["parameter"].values)
    return figure


def plot_customer_value(fit: xr.DataTree, **options: Any) -> Figure:
    """Plot each member's yearly value, and the share that comes through partners (the paper's Figures 2 and 3).

    Parameters
    ----------
    fit
        A fit of `partners.model`.
    **options
        Keywords for `customer_value`, such as `cost`.

    Returns
    -------
    Figure
        Two histograms of the members' posterior means. The second also shows the 90% interval of the median member's
        share.
    """
    answer = customer_value(fit, **options)
    figure, (left, right) = new_figure(fit, "What a customer is worth in a year", (10, 4), ncols=2)
    weights = member_weights(answer["total"])
    counted = "members, weighted" if "weight" in answer.coords else "members"
    left.hist(answer["total"].mean(SAMPLE), bins=30, weights=weights, color=COLOURS[0])
    left.set(xlabel=f"expected {answer.attrs['unit']}, own and through partners", ylabel=counted)
    right.hist(100 * answer["share"].mean(SAMPLE), bins=30, weights=weights, color=COLOURS[0])
    low, middle, high = 100 * median_member(answer["share"]).quantile([0.05, 0.5, 0.95], SAMPLE).values
    right.axvspan(low, high, color=COLOURS[1], alpha=0.3, linewidth=0)
    right.set(xlabel="percent that comes through partners")
    right.set_title(f"the median member's: {middle:.0f}% (90% interval {low:.0f} to {high:.0f})", fontsize="medium")
    return figure


def plot_price_response(fit: xr.DataTree, **options: Any) -> Figure:
    """Plot the median across members of each of the three elasticities from `price_response`.

    Parameters
    ----------
    fit
        A fit of `partners.model` that has a price.
    **options
        Keywords for `price_response`, such as `change`.

    Returns
    -------
    Figure
        Posterior medians and 90% intervals.
    """
    elasticities = median_member(price_response(fit, **options).to_dataarray("whose")).transpose(*SAMPLE, ...)
    labels = ["own purchases, own price", "partners' purchases, own price", "own purchases, the group's price"]
    figure, axes = new_figure(fit, "The median member's price elasticity, with 90% intervals", (8, 2.8))
    draw_intervals(axes, {"elasticity": elasticities}, labels)
    return figure


def plot_gains(fit: xr.DataTree, prices: xr.Dataset | None = None, **options: Any) -> Figure:
    """Plot what each pricing policy earns beyond the best uniform price.

    Parameters
    ----------
    fit
        A fit of `partners.model` that has a price.
    prices
        A result of `best_prices` for this fit, which saves searching again.
    **options
        Keywords for `best_prices`, such as `cost`. They are ignored if `prices` is given.

    Returns
    -------
    Figure
        Medians and 90% intervals of the gain, in percent. Each policy's label gives its chance of a gain, and
        the share of members, if any, whose price is outside the observed range.
    """
    answer = best_prices(fit, **options) if prices is None else prices
    outside = answer["extrapolated"].weighted(member_weights(answer["price"])).mean("member").to_series()
    labels = []
    for (name, share), chance in zip(outside.items(), answer["chance_of_gain"].values, strict=True):
        notes = [] if name == "uniform" else [f"{chance:.0%} chance of a gain"]
        if share:
            notes.append(f"{share:.0%} priced beyond the data")
        labels.append(name.replace("_", " ") + (f"\n({', '.join(notes)})" if notes else ""))
    figure, axes = new_figure(fit, "Profit by pricing policy, with 90% intervals", (8, 2 + 0.45 * len(labels)))
    draw_intervals(axes, {"gain": answer["gain"]}, labels)
    axes.set(xlabel="percent more than the best uniform price")
    return figure


def plot_prices(
    fit: xr.DataTree, prices: xr.Dataset | None = None, policy: str = "within_group", **options: Any
) -> Figure:
    """Plot each group's lowest and highest price against its largest partner effect (the paper's Figure 4).

    Parameters
    ----------
    fit
        A fit of `partners.model` that has a price, and in which the partner effect varies by member.
    prices
        A result of `best_prices` for this fit, which saves searching again.
    policy
        The policy whose prices are shown.
    **options
        Keywords for `best_prices`, such as `cost`. They are ignored if `prices` is given.

    Returns
    -------
    Figure
        Two points for each group, at the largest of its members' posterior mean partner effects. A band marks the
        observed prices, and dotted lines the limits.
    """
    answer = best_prices(fit, [policy], **options) if prices is None else prices
    posterior = posterior_of(fit)
    if policy not in answer["policy"]:
        raise InputError(f"These prices have no policy {policy!r}. {choose_from(policy, answer['policy'].values)}")
    if RELATIVE_EFFECT in posterior:
        effect = posterior["partner_effect_median"] * np.exp(posterior[RELATIVE_EFFECT])
    elif "log_partner_effect" in posterior:
        effect = xr.apply_ufunc(np.exp, posterior["log_partner_effect"])
    else:
        raise InputError("In this fit the partner effect does not differ by member. Put it in varying=.")
    effect = effect.mean(SAMPLE).sel(member=answer["member"])
    effect = effect.assign_coords(group=answer["group"]).groupby("group").max()
    price = answer["price"].sel(policy=policy).groupby("group")
    figure, axes = new_figure(fit, f"Best prices {policy.replace('_', ' ')}", (8, 5))
    axes.axhspan(*answer.attrs["observed"], color="0.88", label="prices observed")
    axes.vlines(effect, price.min(), price.max(), color="0.7", linewidth=0.4)
    for name, values, colour in zip(("lowest", "highest"), (price.min(), price.max()), COLOURS, strict=False):
        axes.plot(effect, values, "o", color=colour, markersize=3.5, label=f"the group's {name}")
    axes.hlines(answer.attrs["limits"], np.min(effect), np.max(effect), "0.3", ":", label="limits")
    axes.set(xlabel="the group's largest partner effect (posterior mean)", ylabel="price")
    add_legend(figure)
    return figure
