"""`baskets.promotion_plan`, and its result."""

import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from zoo import Headline
from zoo.backend.programs import on_every_core
from zoo.baskets.analysis.cautions import assumptions
from zoo.baskets.checking.fitted import Budget, Shoppers
from zoo.baskets.data.receipts import ONLY_REGULARS
from zoo.baskets.planning.accounts import PARTS, SOURCES, Terms, accounts
from zoo.baskets.planning.offers import Experience, Offers, Weeks, as_table, by_product, read_calendar
from zoo.baskets.planning.search import best_offers
from zoo.baskets.planning.store import Store
from zoo.errors import FitWarning, InputError, check_whole, listing
from zoo.results.posterior import SAMPLE
from zoo.tables import Source
from zoo.workflow.figures import plot_estimates
from zoo.workflow.quantities import in_a_list, typical, with_range

ByProduct = float | Mapping[Any, float] | None
_TOTAL = "profit gained in all"
_SHOPPER_WEEKS_AT_ONCE = 200_000
_SHOPPERS_IN_A_SEARCH = 50_000


@dataclass(frozen=True, repr=False)
class PromotionPlan:
    """The result of `baskets.promotion_plan`. Print it, plot it, or give it to `zoo.report` as `answer=`.

    Attributes
    ----------
    calendar
        A row for each product and week that has an offer, in the form that `promotion_plan` takes.
    draws
        Totals for all the shoppers, over the plan's weeks and the later ones, each with `chain` and `draw`.

        - `gain` is what the calendar adds to the profit, and `profit` is the profit without it.
        - `parts[part]` add up to the gain. A switched or borrowed sale earns only the difference between two margins.
        - `extra_packs[source]`: the first three add up to the extra packs of the products on offer, and the last is the
          change in the other categories.
        - `packs[week, product]` are sold with the calendar, and `usual_packs[week, product]` without.
    """

    calendar: pd.DataFrame
    draws: xr.Dataset
    _fit: xr.DataTree
    _question: str
    _scope: str
    _is_searched: bool
    _notes: tuple[str, ...]
    _again: Callable[[xr.DataTree], "PromotionPlan"]

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.draws[name]

    @property
    def chance_of_gain(self) -> float:
        """The probability that the calendar earns more than no promotion."""
        return float((self.draws["gain"] > 0).mean())

    def _estimates(self) -> dict[str, xr.DataArray]:
        parts = {name: self.draws["parts"].sel(part=name, drop=True) for name in PARTS}
        return {_TOTAL: self.draws["gain"]} | {name: part for name, part in parts.items() if part.any()}

    @property
    def table(self) -> pd.DataFrame:
        """The mean and the 90% interval of the gain and of its parts, whose means add up, and the extra packs."""
        money = xr.concat([self.draws["gain"].expand_dims(part=[_TOTAL]), self.draws["parts"]], "part")
        table = pd.DataFrame({"profit": money.mean(SAMPLE).to_series()})
        table[["5%", "95%"]] = money.quantile([0.05, 0.95], SAMPLE).values.T
        return table.assign(packs=self.draws["extra_packs"].mean(SAMPLE).to_series())

    def _in_words(self) -> pd.DataFrame:
        """What each product gets, with a row for each week or run of weeks that has the same offer."""
        promotions = self.calendar.columns.difference(
            ["week", "product", "discount", "on_shelf", "payment"], sort=False
        )

        def offer(row: dict[str, Any]) -> str:
            price = (
                [f"{abs(row['discount']):.0%} {'off' if row['discount'] > 0 else 'more'}"] if row["discount"] else []
            )
            said = in_a_list([*price, *(name for name in promotions if row[name])]) or "the regular offer"
            return said if row.get("on_shelf", True) else "off the shelf"

        offers = self.calendar.assign(offer=list(map(offer, self.calendar.to_dict("records"))))
        weeks = offers.groupby(["product", "offer"], sort=False)["week"].agg(lambda weeks: in_a_list(map(str, weeks)))
        return weeks.rename("weeks").reset_index("offer").rename_axis(None)

    def _answer(self) -> str:
        if self.calendar.empty:
            return f"No promotion that was tried would add to the profit {self._scope}."
        gain = self.draws["gain"]
        which = "The best calendar found" if self._is_searched else "This calendar"
        change = "adds about {} to" if gain.median() > 0 else "takes about {} from"
        size = typical(gain if gain.median() > 0 else -gain)
        return f"{which} {change.format(size)} the profit {self._scope}. Without it that is {typical(self['profit'])}."

    def __repr__(self) -> str:
        lines = [textwrap.fill(self._answer(), 100)]
        if not self.calendar.empty:
            lines.append(
                f"The gain is {with_range(self['gain'])}, and above zero with chance {self.chance_of_gain:.0%}."
            )
            table = self.table.rename_axis(None).to_string(float_format="{:,.1f}".format, na_rep="")
            lines += ["", self._in_words().to_string(), "", table]
        return "\n".join([*lines, *(textwrap.fill(note, 100) for note in self._notes)])

    def plot(self) -> Figure:
        """Plot the gain in profit and its parts, with 90% intervals.

        Returns
        -------
        matplotlib.figure.Figure
            A row for each part that is not zero.
        """
        return plot_estimates(self._fit, "Where the profit comes from", self._estimates(), f"profit {self._scope}")

    def headline(self) -> Headline:
        """Put the plan into words, as `zoo.report(fit, path, answer=plan)` does.

        Returns
        -------
        zoo.Headline
            Under other priors it evaluates the same calendar.
        """
        answer = " ".join([self._answer(), *self._notes])
        table = None if self.calendar.empty else self._in_words()
        quantities = {_TOTAL: lambda fit: self["gain"] if fit is self._fit else self._again(fit)["gain"]}
        return Headline(self._question, answer, self._estimates(), f"profit {self._scope}", table, quantities)


def _cautions(shoppers: Shoppers, offers: Offers, seen: Experience) -> list[str]:
    said = [ONLY_REGULARS] if any(ONLY_REGULARS in note for note in shoppers.data.record.notes) else []
    if (is_untried := (offers.discount > seen.deepest_discount + 0.01).any(axis=0)).any():
        said.append(f"The data has no discount so deep for {listing(shoppers.goods.products[is_untried], 5)}.")
    if offers.is_withdrawn.any() and np.isfinite(shoppers.data.price).all():
        said.append("No product was ever off the shelf in the data, so where its buyers go rests on the model's form.")
    return said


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
    asked = {name: value for name, value in locals().items() if name not in ("fit", "calendar")}
    check_whole("simulated", simulated, 1)
    panel = Shoppers(fit, draws=draws, seed=seed)
    goods = panel.goods
    planned = Weeks.of(weeks, later_weeks, panel.data)
    seen = Experience.of(panel.data, prices)
    terms = Terms.of(goods, seen.regular_price, shoppers, margin, funding, fees)
    store_for = partial(Store, panel, planned.calendar, seen.regular_price, budget)
    judged = np.arange(panel.count).reshape(panel.shape)
    if calendar is None:
        if panel.shape[1] < 2:
            raise InputError(
                f"A plan is chosen on some draws and judged on others. Give draws={2 * len(judged)} or more."
            )
        if discounts is not None and not all(0 <= level < 1 for level in discounts):
            raise InputError(f"discounts={discounts!r} cannot be used. Give shares below 1, such as 0.1 for 10% off.")
        limits = by_product(most_weeks, goods, "most_weeks", -(-len(planned.names) // 2))
        at_once = len(goods.products) if most_products is None else most_products
        check_whole("most_products", at_once, 1)
        chosen_on = judged[:, ::2].ravel()
        judged = judged[:, 1::2]
        store = store_for(chosen_on, max(1, min(simulated, _SHOPPERS_IN_A_SEARCH // len(chosen_on))))

        def expected_profit(offers: Offers) -> float:
            return terms.profit(offers, store.packs(offers)).mean()

        none = Offers.none(len(planned.calendar.weeks), goods)
        offers = best_offers(expected_profit, none, len(planned.names), seen, discounts, limits, at_once)
    else:
        offers = read_calendar(calendar, planned, goods, seen)

    sections = min(judged.size, 1 + judged.size * simulated * len(planned.calendar.weeks) // _SHOPPER_WEEKS_AT_ONCE)
    _ = panel.log_stocks, panel.demand_shocks  # once, before the threads
    parts = on_every_core(
        lambda some: accounts(store_for(some, simulated), goods, terms, offers),
        np.array_split(judged.ravel(), sections),
    )
    dims = {
        "parts": ["part"],
        "extra_packs": ["source"],
        "packs": ["week", "product"],
        "usual_packs": ["week", "product"],
    }
    variables = {}
    for name in parts[0]:
        values = np.concatenate([part[name] for part in parts])
        variables[name] = (*SAMPLE, *dims.get(name, [])), values.reshape(*judged.shape, *values.shape[1:])
    coords = {"chain": panel.posterior["chain"].values, "draw": panel.posterior["draw"].values[judged[0]]}
    coords |= {"part": list(PARTS), "source": list(SOURCES), "week": planned.calendar.labels, "product": goods.products}
    result = panel.answer(xr.Dataset(variables, coords)).assign_attrs(assumes=assumptions(panel))
    for note in (notes := _cautions(panel, offers, seen)):
        warnings.warn(note, FitWarning, stacklevel=2)

    table = as_table(offers, planned, goods)
    count = len(planned.names)
    span = f"the {count} weeks from {planned.calendar.labels[0]}" if count > 1 else f"week {planned.calendar.labels[0]}"
    goods_named = in_a_list(goods.categories)
    question = f"How should we promote {goods_named} in {span}?"
    if calendar is not None:
        question = f"What would this calendar for {goods_named} earn in {span}?"
    scope = f"from {shoppers:,.0f} shoppers over {len(planned.calendar.weeks)} weeks"
    again = partial(promotion_plan, calendar=table, **asked)
    return PromotionPlan(table, result, fit, question, scope, calendar is None, tuple(notes), again)
