"""The result of `baskets.promotion_plan`, in words, as a table and as a plot."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from zoo import Headline
from zoo.baskets.analysis.effects import effects
from zoo.baskets.planning.accounts import PARTS
from zoo.results.posterior import SAMPLE
from zoo.workflow.figures import plot_estimates
from zoo.workflow.quantities import in_a_list, typical, with_range

_TOTAL = "profit gained in all"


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
    _gain_in: Callable[[xr.DataTree], xr.DataArray]  # another fit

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
        if self._is_searched and min(gain.mean(), gain.median()) <= 0:
            return f"Run no promotion. Even the best calendar found is not expected to add to the profit {self._scope}."
        which = "The best calendar found" if self._is_searched else "This calendar"
        change = "adds about {} to" if gain.median() > 0 else "takes about {} from"
        size = typical(gain if gain.median() > 0 else -gain)
        usual = f"With no promotion that profit is about {typical(self['profit'])}."
        return f"{which} {change.format(size)} the profit {self._scope}. {usual}"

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
        quantities = {_TOTAL: self._gain_in, "": effects}
        return Headline(self._question, answer, self._estimates(), f"profit {self._scope}", table, quantities)
