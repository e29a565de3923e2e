"""`baskets.promotion_plan`: evaluate a calendar, or search for one."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from zoo.backend.programs import on_every_core
from zoo.baskets.analysis.cautions import assumptions
from zoo.baskets.checking.fitted import Budget, Shoppers
from zoo.baskets.data.receipts import ONLY_REGULARS
from zoo.baskets.planning.accounts import PARTS, SOURCES, Terms, accounts
from zoo.baskets.planning.offers import Experience, Offers, Weeks, as_table, by_product, read_calendar
from zoo.baskets.planning.result import PromotionPlan
from zoo.baskets.planning.search import best_offers
from zoo.baskets.planning.store import Store
from zoo.errors import FitWarning, InputError, check_whole, listing
from zoo.results.posterior import SAMPLE
from zoo.tables import Source
from zoo.workflow.quantities import in_a_list

ByProduct = float | Mapping[Any, float] | None
_SHOPPER_WEEKS_AT_ONCE = 200_000
_SHOPPERS_IN_A_SEARCH = 50_000
_OF_THE_SEARCH = ("discounts", "most_weeks", "most_products")
_DIMS = {"parts": ["part"], "extra_packs": ["source"], "packs": ["week", "product"], "usual_packs": ["week", "product"]}


def _cautions(shoppers: Shoppers, offers: Offers, seen: Experience) -> list[str]:
    said = [ONLY_REGULARS] if any(ONLY_REGULARS in note for note in shoppers.data.record.notes) else []
    if (is_untried := (offers.discount > seen.deepest_discount + 0.01).any(axis=0)).any():
        said.append(f"The data has no discount so deep for {listing(shoppers.goods.products[is_untried], 5)}.")
    if offers.is_withdrawn.any() and np.isfinite(shoppers.data.price).all():
        said.append("No product was ever off the shelf in the data, so where its buyers go rests on the model's form.")
    return said


class _Setting(NamedTuple):
    """All of a plan but its calendar."""

    panel: Shoppers
    weeks: Weeks
    seen: Experience
    terms: Terms
    asked: dict[str, Any]  # the keywords of `promotion_plan`

    @classmethod
    def of(cls, fit: xr.DataTree, **asked: Any) -> "_Setting":
        check_whole("simulated", asked["simulated"], 1)
        panel = Shoppers(fit, draws=asked["draws"], seed=asked["seed"])
        weeks = Weeks.of(asked["weeks"], asked["later_weeks"], panel.data)
        seen = Experience.of(panel.data, asked["prices"])
        money = (asked[name] for name in ("shoppers", "margin", "funding", "fees"))
        terms = Terms.of(panel.goods, seen.regular_price, *money)
        _ = panel.log_stocks, panel.demand_shocks  # once, before any threads need them
        return cls(panel, weeks, seen, terms, asked)

    def store(self, draws: np.ndarray, simulated: int) -> Store:
        return Store(self.panel, self.weeks.calendar, self.seen.regular_price, self.asked["budget"], draws, simulated)


def _totals(setting: _Setting, offers: Offers, is_searched: bool) -> xr.Dataset:
    """A calendar that was searched for is judged on the draws that did not choose it."""
    panel = setting.panel
    simulated = setting.asked["simulated"]
    weeks = setting.weeks.calendar.labels
    draws = np.arange(panel.count).reshape(panel.shape)[:, slice(1, None, 2) if is_searched else slice(None)]
    sections = min(draws.size, 1 + draws.size * simulated * len(weeks) // _SHOPPER_WEEKS_AT_ONCE)
    parts = on_every_core(
        lambda some: accounts(setting.store(some, simulated), panel.goods, setting.terms, offers),
        np.array_split(draws.ravel(), sections),
    )
    variables = {}
    for name in parts[0]:
        values = np.concatenate([part[name] for part in parts])
        variables[name] = (*SAMPLE, *_DIMS.get(name, [])), values.reshape(*draws.shape, *values.shape[1:])
    coords = {"chain": panel.posterior["chain"].values, "draw": panel.posterior["draw"].values[draws[0]]}
    coords |= {"part": list(PARTS), "source": list(SOURCES), "week": weeks, "product": panel.goods.products}
    return panel.answer(xr.Dataset(variables, coords)).assign_attrs(assumes=assumptions(panel))


def _evaluated(setting: _Setting, offers: Offers, is_searched: bool) -> PromotionPlan:
    panel, weeks, seen, terms, asked = setting
    for note in (notes := _cautions(panel, offers, seen)):
        warnings.warn(note, FitWarning, stacklevel=3)
    count = len(weeks.names)
    span = f"the {count} weeks from {weeks.calendar.labels[0]}" if count > 1 else f"week {weeks.calendar.labels[0]}"
    goods = in_a_list(panel.goods.categories)
    question = "How should we promote {} in {}?" if is_searched else "What would this calendar for {} earn in {}?"
    return PromotionPlan(
        as_table(offers, weeks, panel.goods),
        _totals(setting, offers, is_searched),
        panel.fit,
        question.format(goods, span),
        f"from {terms.shoppers:,.0f} shoppers over {len(weeks.calendar.weeks)} weeks",
        is_searched,
        tuple(notes),
        lambda fit: _totals(_Setting.of(fit, **asked), offers, is_searched)["gain"],
    )


def promotion_plan(
    fit: xr.DataTree,
    weeks: int | Sequence[Any] = 4,
    calendar: Source | list[dict] | None = None,
    *,
    shoppers: float = 10_000,
    margin: ByProduct = None,
    prices: ByProduct = None,
    funding: ByProduct = None,
    fees: Mapping[str, float] | None = None,
    discounts: Sequence[float] | None = None,
    most_weeks: ByProduct = None,
    most_products: int | None = None,
    later_weeks: int = 4,
    budget: Budget = None,
    draws: int | None = 200,
    simulated: int = 2_000,
    seed: int = 0,
) -> PromotionPlan:
    """Work out what a calendar of promotions would earn, or search for the one that earns most.

    The calendar is compared with regular prices and no promotion. The shoppers are the fitted households, under any
    sampling weights, and come as often as they did. So an offer changes what they buy, and not whether they come.
    Each new week gets its season and a shock of its own.

    A search adds offers from the best down while the whole calendar gains, so it may miss a better one. It chooses on
    every second draw and is judged on the others, so that the choice does not inflate the gain.

    Parameters
    ----------
    fit
        A fit of `baskets.model`.
    weeks
        How many weeks to plan after the last fitted one, or a date or time in each of some successive weeks.
    calendar
        A table, a file or a list of dicts, with a row for each offer. Without one, the best is searched for. It has the
        columns `week` (a date, or counted from 1) and `product`, which may name a whole category. It may have
        `discount` (0.2 for 20% off), yes or no for each promotion, `on_shelf`, and a supplier's `payment` in money.
        A promotion runs as strongly as it did in the strongest tenth of its trips.
    shoppers
        The number of households that use the store, counting those who seldom come.
    margin
        The seller's margin as a share of the regular price: one number, or a dict by product or category. A product
        without one needs a `cost` in the products table.
    prices
        The regular prices, likewise. By default each is the median on the trips without a promotion.
    funding
        The share of a discount that the supplier pays, likewise.
    fees
        What each promotion costs the seller for one product and week, as in `{"feature": 200}`. By default, nothing.
    discounts
        The discounts that a search tries. By default they are 5%, 10%, 20% and so on, as far as the data has them.
    most_weeks
        How many weeks a search may promote a product: one number, or a dict. By default it is half of them, because the
        model knows nothing of shoppers who tire of an offer.
    most_products
        How many products a search may promote in one week.
    later_weeks
        How many weeks after the plan are followed, to count the sales that it borrows from them.
    budget
        As for `elasticities`.
    draws
        About how many posterior draws to use, over all chains. `None` uses all.
    simulated
        The number of shoppers simulated for each draw. More of them reduce the simulation error.
    seed
        The seed of the simulated shocks.

    Returns
    -------
    PromotionPlan
        Print it or plot it.

    Examples
    --------
    >>> plan = baskets.promotion_plan(fit, 4, margin=0.3, fees={"feature": 100}, shoppers=20_000)
    >>> mine = [{"week": 1, "product": "milk", "discount": 0.2, "feature": True}]
    >>> baskets.promotion_plan(fit, 4, mine, margin=0.3, funding=0.5).chance_of_gain
    """
    asked = {name: value for name, value in locals().items() if name not in ("fit", "calendar", *_OF_THE_SEARCH)}
    setting = _Setting.of(fit, **asked)
    goods = setting.panel.goods
    if calendar is not None:
        return _evaluated(setting, read_calendar(calendar, setting.weeks, goods, setting.seen), is_searched=False)

    chains, length = setting.panel.shape
    if length < 2:
        raise InputError(f"A plan is chosen on some draws and judged on others. Give draws={2 * chains} or more.")
    if discounts is not None and (np.ndim(discounts) != 1 or not all(0 <= level < 1 for level in discounts)):
        raise InputError(f"discounts={discounts!r} cannot be used. Give a list of shares below 1, such as [0.1, 0.2].")
    count = len(setting.weeks.names)
    limits = by_product(most_weeks, goods, "most_weeks", -(-count // 2))
    at_once = len(goods.products) if most_products is None else most_products
    check_whole("most_products", at_once, 1)
    chosen_on = np.arange(chains * length).reshape(chains, length)[:, ::2].ravel()
    store = setting.store(chosen_on, max(1, min(simulated, _SHOPPERS_IN_A_SEARCH // len(chosen_on))))

    def expected_profit(offers: Offers) -> float:
        return setting.terms.profit(offers, store.packs(offers)).mean()

    none = Offers.none(len(setting.weeks.calendar.weeks), goods)
    best = best_offers(expected_profit, none, count, setting.seen, discounts, limits, at_once)
    return _evaluated(setting, best, is_searched=True)
