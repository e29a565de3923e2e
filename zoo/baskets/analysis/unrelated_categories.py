"""A placebo test: does the price of a category seem to move categories that have nothing to do with it?"""

import textwrap
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import zoo
from zoo.baskets.analysis.responses import elasticities
from zoo.baskets.data.reading import read
from zoo.baskets.data.receipts import from_receipts
from zoo.baskets.model import model
from zoo.errors import InputError, check_number, listing
from zoo.results.posterior import SAMPLE
from zoo.tables import Source
from zoo.workflow.figures import add_caution, add_legend, draw_intervals, is_simulated, new_figure, titled

_CUT = -0.1


@dataclass(frozen=True, repr=False)
class Placebo:
    """The result of `baskets.placebo`. Print it for a verdict.

    Attributes
    ----------
    category
        The category whose price was cut by 10%.
    table
        A row for each other category. `related` says which list it came from, and `5%`, `median` and `95%` give the
        percent change in its volume. `moved` is true if that interval excludes zero and the median is beyond the
        tolerance. `converged` is the verdict on the pair's fit, and `price_informed` says whether the price varied
        enough to show its effect, and had no weak instruments.
    percent_change
        The draws of those changes, with the dimensions `chain`, `draw` and `bought`.
    fits
        The fit of each pair, by the other category.
    """

    category: str
    table: pd.DataFrame
    percent_change: xr.DataArray
    fits: dict[str, xr.DataTree]

    @property
    def passed(self) -> bool:
        """Whether every fit converged and no unrelated category moved."""
        return bool(self.table["converged"].all() and not (self.table["moved"] & ~self.table["related"]).any())

    def _cautions(self) -> list[str]:
        said = []
        if len(unsettled := self.table.index[~self.table["converged"]]):
            said.append(f"NOT CONVERGED: do not act on the fits with {listing(unsettled)}.")
        if not self.table["price_informed"].all():
            said.append(f"The data says little about the price of {self.category!r}.")
        return said

    def _title(self) -> str:
        return titled(f"10% off {self.category}: a placebo test", is_simulated(next(iter(self.fits.values()))))

    def __repr__(self) -> str:
        verdict = "No unrelated category moves by more than the tolerance."
        if len(moved := self.table.index[self.table["moved"] & ~self.table["related"]]):
            verdict = (
                f"The price also seems to move {listing(moved)}, so a shared cause may be behind its other effects "
                "too. Add that cause to trip_covariates=, or give instruments for the price."
            )
        said = (textwrap.fill(sentence, 100) for sentence in [verdict, *self._cautions()])
        return "\n".join([self._title(), self.table.round(2).rename_axis(None).to_string(), *said])

    def plot(self) -> Figure:
        """Plot the effects on the related and the unrelated categories side by side, with 90% intervals.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        figure, axes = new_figure(None, f"{self._title()}, with 90% intervals", (7, 2.2 + 0.4 * len(self.table)))
        related = xr.DataArray(self.table["related"].to_numpy(), dims="bought")
        kinds = {"related": related, "unrelated": ~related}
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # each kind has the other's rows empty
            series = {kind: self.percent_change.where(own) for kind, own in kinds.items() if own.any()}
            draw_intervals(axes, series, list(self.table.index))
        axes.set_xlabel("% change in volume on that trip")
        add_legend(figure)
        for caution in self._cautions():
            add_caution(figure, caution)
        return figure


def placebo(
    receipts: Source,
    items: Source,
    category: str,
    unrelated: Sequence[str],
    related: Sequence[str] = (),
    promotions: Source | None = None,
    *,
    households: int | None = 150,
    tolerance: float = 2.0,
    reading: Mapping[str, Any] | None = None,
    fitting: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Placebo:
    """Fit a category with unrelated ones from the same receipts, to see whether the model invents complements.

    Each pair goes through `from_receipts`, `read`, `zoo.fit` and `elasticities`, so this takes as long as one fit for
    every other category. The effect is that of 10% off `category` for one trip.

    Parameters
    ----------
    receipts
        As for `from_receipts`.
    items
        As for `from_receipts`.
    category
        The category whose price is cut.
    unrelated
        Categories that this price should not move.
    related
        Categories that it may move, to show beside those.
    promotions
        As for `from_receipts`.
    households
        The size of the weighted sample of households that is fitted for each pair. `None` fits all.
    tolerance
        The change in volume, in percent, below which a category does not count as moved.
    reading
        Further keywords of `read`, such as `trip_covariates`.
    fitting
        Further keywords of `zoo.fit`, such as `seed` or `specification`.
    **settings
        Further keywords of `from_receipts`, such as `store`, `week` and `least_purchases`. `weight` and `instruments`
        are passed on to `read`. A market is then a store's week, unless `reading` gives `market`.

    Returns
    -------
    Placebo
        Print it for a verdict, or call its `plot`.

    Examples
    --------
    >>> receipts, items, _ = baskets.example_receipts()
    >>> found = baskets.placebo(
    ...     receipts, items, "milk", ["PASTA SAUCE"], related=["cereal"], least_purchases=6, missing_size="price"
    ... )
    >>> found.plot()
    """
    related, unrelated = (
        [names] if isinstance(names, str) else list(map(str, names)) for names in (related, unrelated)
    )
    category = str(category)
    others = [*related, *unrelated]
    tolerance = check_number("tolerance", tolerance, above=0)
    if not unrelated or len({category, *others}) <= len(others):
        raise InputError(
            "Name each category once among category=, related= and unrelated=, with one or more unrelated."
        )
    columns = settings.get("promotion_columns", ["feature"]) if promotions is not None else None
    passed_on = {"promotions": columns}
    if instruments := settings.get("instruments"):
        passed_on |= {"instruments": instruments, "market": ["store", "week"] if settings.get("store") else ["week"]}
    reading = {**passed_on, **(reading or {})}
    step = settings.pop("step", None)
    data = {}
    for other in others:  # all are read first, so that a fault in the last does not wait for the other fits
        own = {name: step[name] for name in (category, other) if name in step} if isinstance(step, Mapping) else step
        pair = [category, other]
        tables = from_receipts(receipts, items, pair, promotions, step=own, households=households, **settings)
        data[other] = read(*tables, **reading)
    fits = {other: zoo.fit(model, pair, **(fitting or {})) for other, pair in data.items()}
    with warnings.catch_warnings(action="ignore", category=zoo.FitWarning):  # the table and its verdict have them
        answers = {other: elasticities(fit, by="category", change=_CUT) for other, fit in fits.items()}
    change = xr.concat(
        [
            answer["percent_change"].sel(repriced=category, bought=[other], drop=True)
            for other, answer in answers.items()
        ],
        "bought",
        join="outer",
    )
    low, median, high = change.quantile([0.05, 0.5, 0.95], SAMPLE).values
    table = {
        "related": np.isin(others, related),
        "5%": low,
        "median": median,
        "95%": high,
        "moved": (low * high > 0) & (np.abs(median) > tolerance),
        "converged": [bool(answer.attrs["converged"]) for answer in answers.values()],
        "price_informed": [repr(category) not in answer.attrs["uninformed_prices"] for answer in answers.values()],
    }
    return Placebo(category, pd.DataFrame(table, pd.Index(others, name="bought")), change, fits)
