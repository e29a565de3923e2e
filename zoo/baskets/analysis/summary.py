"""What matters in a fit, for zoo.sensitivity and zoo.report."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from zoo import Headline
from zoo.baskets.analysis import plots
from zoo.baskets.analysis.discounts import best_discounts
from zoo.baskets.analysis.effects import effects
from zoo.baskets.analysis.responses import elasticities
from zoo.baskets.planning.plan import promotion_plan
from zoo.instruments import control_function
from zoo.results.contents import data_of
from zoo.workflow.quantities import in_a_list, reaches_zero, typical

_MOST_SENTENCES = 3

MEANINGS: dict[str, str] = {
    "baseline": "the log of a product's worth to a household",
    "spillover": "what a unit of one category, at home or bought just before, adds to the log worth of another",
    "trip_effect": "what a covariate of the trip, such as the size of its basket, adds to the taste for a category",
    "trip_loading": "the size of the shock that a trip's categories share, against a product's own",
    "log_shock_sd": "the log of how much a product's worth varies between trips, and so of the size of a purchase",
    "price_response": "how far the taste for a product falls when its log price is one above the usual",
    "stockpiling": "how much more readily further packs are bought as the price falls",
    "switching": "how far the taste for a product also falls when its price rises against its category's",
    "substitution": "how much a product that was just bought counts as a stock of the others in its category",
    "logit_retention": "the log odds of the share of a stock that lasts one unit of time",
    "log_consumption": "the log of the volume used in one unit of time",
    "log_promotion": "the log of what a promotion adds to a log worth",
    "promotion_effect": "what a promotion adds to the taste for a product",
    "cross_price": "what one category's log price adds to the taste for another",
    "cross_promotion": "what promoting a whole category adds to the taste for another",
    "season": "the weight of each wave in a category's season",
    "week_shock": "what each week adds to the taste for a category, besides the season",
    "week_shock_scale": "the SD of those weekly shocks",
    "order_baseline": "how early a category is decided, against the first",
    "order_stock": "what a unit of stock does to how early a category is decided",
    "order_promotion": "what a promotion does to how early a category is decided",
    "correlation": "how a household's parameters go together",
    **control_function.MEANINGS,
    "price_mean": "the average market's log price",
    "price_slope": "what a unit of each covariate or instrument adds to the log price",
}


def marginal_effects(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    """Each category's own price comes before its effect on the others, and the promotions follow."""
    change = elasticities(fit, by="category", draws=400, trips=5000)["percent_change"]
    names = change["bought"].values.tolist()
    by_price = {
        f"percent more {bought} from 10% off {cut}": change.sel(bought=bought, repriced=cut, drop=True)
        for cut in names
        for bought in sorted(names, key=lambda name: name != cut)
    }
    return by_price | {name: draws for name, draws in effects(fit).items() if name not in by_price}


def _responses(fit: xr.DataTree) -> dict[str, dict[str, xr.DataArray]]:
    """Under a heading that says what the fit assumes."""
    exogenous = "the instruments" if "control_coefficient" in fit["posterior"] else "prices"
    return {f"if {exogenous} are unrelated to demand": marginal_effects(fit)}


def _discounts(fit: xr.DataTree) -> dict[str, Any]:
    if np.isnan(data_of(fit).catalogue.cost).any():
        return {}
    answer = best_discounts(fit).sel(plan="together")
    return {"share off": answer["discount"], "profit gained per shopper": answer["gain"]}


def headline(fit: xr.DataTree, **terms: Any) -> Headline:
    """A plan if the seller's terms are given, and otherwise what prices and promotions sell."""
    if terms:
        return promotion_plan(fit, **terms).headline()
    names = data_of(fit).catalogue.categories
    estimates = {name.removeprefix("percent more "): draws for name, draws in marginal_effects(fit).items()}
    sentences = []
    for cut in names[:_MOST_SENTENCES]:
        changes = {bought: estimates[f"{bought} from 10% off {cut}"] for bought in names}
        clear = [
            f"{typical(abs(change))}% {'more' if change.median() > 0 else 'less'} {bought}"
            for bought, change in changes.items()
            if not reaches_zero(change)
        ]
        unclear = in_a_list((bought for bought, change in changes.items() if reaches_zero(change)), "or")
        does = [f"sells about {in_a_list(clear)}"] * bool(clear) + [f"has no clear effect on {unclear}"] * bool(unclear)
        sentences.append(f"A cut of 10% on {cut} {', and '.join(does)}.")
    question = f"What do discounts and promotions do to sales of {in_a_list(names)}?"
    return Headline(question, " ".join(sentences), estimates, "percent more sold on the trip")


headline.__signature__ = inspect.signature(promotion_plan)  # type: ignore[attr-defined]  # it takes the same keywords
CONCLUSIONS: dict[str, Callable] = {"": _responses, "the best discounts": _discounts}
FIGURES: list[Callable] = [plots.plot_elasticities, plots.plot_population]
