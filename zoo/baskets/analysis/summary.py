"""What matters in a fit, for zoo.sensitivity and zoo.report."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from zoo.baskets.analysis import plots
from zoo.baskets.analysis.discounts import best_discounts
from zoo.baskets.analysis.responses import elasticities
from zoo.instruments import control_function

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


def _responses(fit: xr.DataTree) -> dict[str, dict[str, xr.DataArray]]:
    """Under a heading that says what the fit assumes."""
    change = elasticities(fit, by="category", draws=400, trips=5000)["percent_change"]
    names = change["bought"].values
    answers = {
        f"percent more {bought} from 10% off {cut}": change.sel(bought=bought, repriced=cut)
        for cut in names
        for bought in names
    }
    exogenous = "the instruments" if "control_coefficient" in fit["posterior"] else "prices"
    return {f"if {exogenous} are unrelated to demand": answers}


def _discounts(fit: xr.DataTree) -> dict[str, Any]:
    answer = best_discounts(fit).sel(plan="together")
    return {"share off": answer["discount"], "profit gained per shopper": answer["gain"]}


CONCLUSIONS: dict[str, Callable] = {"": _responses, "the best discounts": _discounts}
FIGURES: list[Callable] = [plots.plot_elasticities, plots.plot_population]
