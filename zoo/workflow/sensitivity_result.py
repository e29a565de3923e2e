"""The result of `zoo.sensitivity`, in words, as a table and as a plot."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from zoo.errors import InputError, choose_from, listing
from zoo.workflow.figures import COLOURS, add_legend, literal, new_figure, titled
from zoo.workflow.power_scaling import CONFLICT, UNCLEAR, WEAK

FITTED = "fitted"
_MOST_PARAMETERS = 12
_ADVICE = {
    CONFLICT: "The prior and the data pull different ways on {}. Check that prior's centre and unit.",
    WEAK: "The data says little about {}, so the answer there is largely the prior's.",
    UNCLEAR: "There are too few draws to tell whether the prior matters for {}.",
}
_CHANGES = {
    "decision": "the decision changes",
    "sign": "what can be said of the sign changes",
    "size": "the size moves",
}


def shown(value: object) -> str:
    """A number to three figures, and anything else as it is."""
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
    return "" if value is None else str(value)


def shown_with_interval(row: pd.Series) -> str:
    """A row's `estimate`, with its `5%` and `95%` if it has them."""
    if np.isnan(row["5%"]):
        return shown(row["estimate"])
    return f"{shown(row['estimate'])} ({shown(row['5%'])} to {shown(row['95%'])})"


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """The result of `zoo.sensitivity`. Print it for a verdict.

    Attributes
    ----------
    table
        Each quantity under each prior: its `estimate`, its 90% interval, its `shift` in the fit's SDs, and what
        `changes`.
    scaling
        Each quantity's response to power-scaling the `prior` and the `likelihood`, and a `diagnosis`.
    methods
        Whether each prior was reached by reweighting or by a refit, with Pareto k and the share of draws `kept`.
    refits
        The fits that were made again, by the name of their priors.
    """

    table: pd.DataFrame
    scaling: pd.DataFrame
    methods: pd.DataFrame
    refits: dict[str, xr.DataTree]
    _conclusions: tuple[str, ...]
    _notes: tuple[str, ...]
    _simulated: bool

    @property
    def flagged(self) -> list[str]:
        """The quantities that depend on the prior, those that move most first."""
        by_quantity = self.table.assign(far=self.table["shift"].abs()).groupby("quantity", sort=False)
        is_sensitive = by_quantity["changes"].any() | self.scaling["diagnosis"].isin([CONFLICT, WEAK]).reindex(
            by_quantity.size().index, fill_value=False
        )
        return list(
            by_quantity["far"].max()[is_sensitive].fillna(np.inf).sort_values(ascending=False, kind="stable").index
        )

    def _renamed(self, rename: Callable[[str], str]) -> "Sensitivity":
        """With other names for the parameters."""
        names = {name: rename(name) for name in self.table.index.unique("quantity") if name not in self._conclusions}
        return replace(self, table=self.table.rename(names, level="quantity"), scaling=self.scaling.rename(names))

    def _main(self) -> list[str]:
        sensitive = [name for name in self.flagged if name not in self._conclusions]
        most = list(self.scaling["prior"].nlargest(_MOST_PARAMETERS // 2).index)
        return [*self._conclusions, *sensitive[:_MOST_PARAMETERS]] or most

    def _sentences(self) -> list[str]:
        said = []
        for name, how in self.methods.drop(FITTED).iterrows():
            weights = f"Pareto k {how['pareto_k']:.2f}, {how['kept']:.0%} of the draws in effect"
            said.append(
                f"{name}: {how['method']} ({'the draws cannot reach it' if np.isnan(how['kept']) else weights})."
            )
        for change, words in _CHANGES.items():
            for name, rows in self.table[self.table["changes"] == change].reset_index().groupby("prior", sort=False):
                said.append(f"Under {name}, {words} for {listing(rows['quantity'], 4)}.")
        for diagnosis, words in _ADVICE.items():
            if len(rows := self.scaling[self.scaling["diagnosis"] == diagnosis]):
                said.append(words.format(listing(rows.sort_values("prior", ascending=False).index, 4)))
        if not self.flagged:
            said.append("Nothing that was examined depends on the prior.")
        return [*said, *self._notes]

    def _brief(self) -> pd.DataFrame:
        """The conclusions and the parameters that depend most on the prior, with a column for each prior."""
        rows = self.table.loc[self._main()]
        cells = [shown_with_interval(row) + f" ! {row['changes']}" * bool(row["changes"]) for _, row in rows.iterrows()]
        brief = pd.Series(cells, rows.index).unstack().reindex(self._main())
        brief = brief[[name for name in self.methods.index if name in brief]]
        return (
            brief.assign(**{"power-scaling": self.scaling["diagnosis"]})
            .fillna("")
            .rename_axis(index=None, columns=None)
        )

    def __repr__(self) -> str:
        sentences = [
            textwrap.fill(sentence, 110, initial_indent="- ", subsequent_indent="  ") for sentence in self._sentences()
        ]
        return "\n".join([self._brief().to_string(), "", *sentences])

    def plot(self, quantities: list[str] | None = None) -> Figure:
        """Plot medians and 90% intervals under each prior, on the scale of the fit's own. A decision is written out.

        Parameters
        ----------
        quantities
            Their names in `table`. The default is the conclusions and the parameters that depend most on the prior.

        Returns
        -------
        matplotlib.figure.Figure
            A row for each quantity.
        """
        names = self._main() if quantities is None else quantities
        known = self.table.index.unique("quantity")
        if unknown := [name for name in names if name not in known]:
            raise InputError(f"There is no quantity {unknown[0]!r}. {choose_from(unknown[0], known)}")
        priors = list(self.table.index.unique("prior"))
        title = titled("Each quantity under each prior", self._simulated)
        figure, axes = new_figure(None, title, (10, 1.8 + max(0.45, 0.14 * len(priors)) * len(names)))
        labels = []
        for height, name in enumerate(names):
            rows = self.table.loc[name]
            centre, low, high = rows.loc[FITTED, ["estimate", "5%", "95%"]]
            changes = ", ".join(dict.fromkeys(filter(None, rows["changes"])))
            labels.append(
                literal(textwrap.fill(f"{name} = {shown(centre)}" + (f" ({changes} changes)" if changes else ""), 62))
            )
            if not high > low:
                text = ";  ".join(f"{prior}: {shown(value)}" for prior, value in rows["estimate"].items())
                axes.text(
                    0.02,
                    height,
                    literal(text),
                    transform=axes.get_yaxis_transform(),
                    va="center",
                    fontsize="small",
                    backgroundcolor="white",
                )
                continue
            for prior, row in rows.iterrows():
                place = priors.index(prior)
                ends = (row[["5%", "estimate", "95%"]].astype(float) - centre) * 3.29 / (high - low)
                level = height + 0.7 * ((place + 0.5) / len(priors) - 0.5)
                axes.plot(ends, [level] * 3, "o-", markevery=[1], markersize=4, color=COLOURS[place % len(COLOURS)])
            if abs(zero := -centre * 3.29 / (high - low)) < 4:
                axes.vlines(zero, height - 0.4, height + 0.4, color="black", linewidth=1)
        for place, prior in enumerate(priors):
            words = prior if prior == FITTED else f"{prior} ({self.methods.loc[prior, 'method']})"
            axes.plot([], [], "o-", markersize=4, color=COLOURS[place % len(COLOURS)], label=" " + literal(words))
        axes.set_yticks(range(len(names)), labels, fontsize="small")
        axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="SDs from the fitted median; a black bar marks zero")
        axes.axvline(0, color="0.8", linewidth=0.8, zorder=0)
        add_legend(figure)
        return figure
