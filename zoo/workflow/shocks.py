"""`zoo.shock_sensitivity`: how conclusions depend on the assumed size of a shared cause."""

import inspect
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, InputError, check_number, listing
from zoo.priors.sets import Priors, site_of
from zoo.spec import SharedCause
from zoo.workflow.diagnose import problems_of
from zoo.workflow.figures import COLOURS, add_caution, add_legend, is_simulated, literal, new_panels, titled
from zoo.workflow.quantities import Quantities, conclusions_of, entries_of, interval, with_own_verdict
from zoo.workflow.refitting import Fitted, declared_spec
from zoo.workflow.sensitivity_result import shown_with_interval

_SITE = "shock_scale"
_WIDEST = 0.75  # of a 90% interval that still tells a shock that matters from one that does not


def estimated_shock(fit: xr.DataTree, cause: SharedCause | None = None) -> tuple[float, float] | None:
    """The 90% interval of the shock's SD, unless the fit has no shock or holds it fixed."""
    if (draws := (cause or SharedCause()).estimated(fit)) is None:
        return None
    _, low, high = interval(draws)
    return (low, high) if high > low else None


def is_unresolved(fit: xr.DataTree) -> bool:
    """Whether the data leaves it open how much is influence and how much a shared shock."""
    ends = estimated_shock(fit)
    return ends is not None and ends[1] - ends[0] > _WIDEST


def shock_remarks(fit: xr.DataTree) -> list[str]:
    if not is_unresolved(fit):
        return []
    return [
        "The data does not separate influence from the shared shock, whose SD may be anywhere from {:.2f} to {:.2f}. "
        "zoo.shock_sensitivity(fit) shows the conclusions at each size.".format(*estimated_shock(fit) or ())
    ]


@dataclass(frozen=True, repr=False)
class ShockSensitivity:
    """The result of `zoo.shock_sensitivity`. Print it or plot it.

    Attributes
    ----------
    table
        Each quantity at each `shock_scale`: its `estimate`, its 90% interval, and whether that fit `converged`.
    refits
        The fits, by the size of the shared cause.
    estimated
        The 90% interval of that size in the original fit, or `None` if that did not estimate one.
    turns_at
        For each of the model's effects, the size at which its 90% interval first reaches zero. It is interpolated
        between the sizes tried, and is infinite if the effect holds at all of them.
    """

    table: pd.DataFrame
    refits: dict[float, xr.DataTree]
    estimated: tuple[float, float] | None
    turns_at: dict[str, float]
    _notes: tuple[str, ...]
    _title: str
    _units: str

    def _turn_in_words(self, name: str, size: float) -> str:
        if np.isinf(size):
            return f"{name}: it holds at every size up to {max(self.refits):g}."
        if size == min(self.refits):
            return f"{name}: its interval reaches zero already at {size:g}."
        return f"{name}: the conclusion turns at about {size:.2g}, where its interval reaches zero."

    def __repr__(self) -> str:
        brief = self.table.apply(shown_with_interval, axis=1).unstack(sort=False)
        brief = brief.rename_axis(index=None, columns=self._units)
        sentences = [self._turn_in_words(name, size) for name, size in self.turns_at.items()]
        if self.estimated:
            sentences.append("The fit itself puts the size between {:.2g} and {:.2g}.".format(*self.estimated))
        paragraphs = [textwrap.fill(text, 100) for text in (*sentences, *self._notes)]
        return "\n".join([self._title, brief.to_string(), *paragraphs])

    def plot(self) -> Figure:
        """Plot each quantity against the assumed size of the shared cause.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each quantity, with medians and 90% intervals. A band marks the sizes that the original fit
            found plausible, if it estimated them, and a dashed line the size at which an effect's conclusion turns.
        """
        names = self.table.index.unique("quantity")
        figure, panels = new_panels(self._title, names, height=2.8)
        for axes, name in zip(panels, names, strict=True):
            rows = self.table.loc[name]
            if self.estimated:
                axes.axvspan(*self.estimated, color="0.9", label="90% interval of the size in the fit")
            if rows["5%"].notna().any():
                axes.vlines(rows.index, rows["5%"], rows["95%"], color=COLOURS[0])
            values = [literal(value) if isinstance(value, str) else value for value in rows["estimate"]]
            axes.plot(rows.index, values, "o-", color=COLOURS[0], label="estimate, with any 90% interval")
            axes.set(xlabel=f"assumed {self._units}")
            if name in self.turns_at:
                axes.axhline(0, color="0.7", linewidth=0.8, zorder=1)
            if min(self.refits) < self.turns_at.get(name, np.inf) < np.inf:
                axes.axvline(self.turns_at[name], color=COLOURS[1], linestyle="--")
                axes.annotate("turns", (self.turns_at[name], 1), (3, -10), ("data", "axes fraction"), "offset points")
        add_legend(figure)
        if not self.table["converged"].all():
            add_caution(figure, self._notes[-1])
        return figure


def turning_size(draws_by_size: Mapping[float, xr.DataArray]) -> float:
    """The first size at which the end of an effect's interval that is nearer to zero gets there."""
    sizes = sorted(draws_by_size)
    sign = np.sign(interval(draws_by_size[sizes[0]])[0])
    margins = np.array([interval(sign * draws_by_size[size])[1] for size in sizes])
    if (margins > 0).all():
        return np.inf
    if (turned := int(np.argmax(margins <= 0))) == 0:
        return sizes[0]
    return float(np.interp(0, [margins[turned], margins[turned - 1]], [sizes[turned], sizes[turned - 1]]))


def _at_size(fit: xr.DataTree, fitted: Fitted, cause: SharedCause, size: float) -> Fitted:
    options, priors = cause.assume(fit, size)
    if unknown := options.keys() - inspect.signature(fitted.model).parameters.keys():
        remedy = "Give it one, or give its ModelSpec a shared_cause=."
        raise InputError(f"This model has no option {', '.join(sorted(unknown))}, and so no shared cause. {remedy}")
    keywords = "call" if "call" in fitted.facts else "options"
    facts = fitted.facts | {keywords: fitted.facts[keywords] | options}
    others = {key: spec for key, spec in facts["priors"].items() if site_of(key) not in priors}
    return fitted._replace(facts=facts, priors=Priors(others | priors))


@in_64_bits
@with_own_verdict()
def shock_sensitivity(
    fit: xr.DataTree,
    scales: Sequence[float] | None = None,
    quantities: Quantities | None = None,
    *,
    progress: bool = True,
    model: Callable | None = None,
) -> ShockSensitivity:
    """Show how conclusions change with the assumed size of a shared cause, and the size at which they turn.

    Influence and a shared cause both make choices go together. Where the data cannot tell them apart, a decision rests
    on what one assumes. This fits the model again once for each size, with the shared cause held there.

    Parameters
    ----------
    fit
        A fit of adoption, baskets, coviewing or partners, under either specification.
    scales
        The sizes to assume, as standard deviations. By default they run from none to a large one for the model.
    quantities
        Functions of a fit, by name, as for `zoo.sensitivity`. The default is the model's effects and main conclusions.
    progress
        Whether each fit shows its progress.
    model
        The model, if it is your own. It needs the option `shared_shock` and the site `shock_scale` among its
        `zoo.Priors`, or else a `zoo.SharedCause` in its `zoo.ModelSpec`.

    Returns
    -------
    ShockSensitivity
        Print it or plot it.

    Examples
    --------
    >>> found = zoo.shock_sensitivity(fit, [0, 0.5, 1])
    >>> figure = found.plot()
    """
    fitted = Fitted.of(fit, model)
    spec = declared_spec(fit, model)
    cause = spec.shared_cause
    scales = cause.sizes if scales is None else scales
    if np.ndim(scales) != 1 or not len(scales) or min(check_number("scales", size) for size in scales) < 0:
        raise InputError(f"scales={scales!r} cannot be used. List standard deviations from 0 up, such as [0, 0.5, 1].")
    assumed = {size: _at_size(fit, fitted, cause, size) for size in sorted(set(map(float, scales)))}
    functions, _, notes = conclusions_of(fit, quantities, spec)
    if not functions and (quantities is not None or spec.effects is None):
        raise InputError(" ".join(["There is no conclusion to show. Give some in quantities=.", *notes]))

    refits = {size: at_size.again(progress=progress) for size, at_size in assumed.items()}
    effects = {size: dict(spec.effects(refit)) if spec.effects else {} for size, refit in refits.items()}
    rows = {}
    for size, refit in refits.items():
        answers = {name: function(refit) for name, function in functions.items()}
        converged = not problems_of(refit)
        for name, entry in entries_of("", (effects[size] if quantities is None else {}) | answers).items():
            summary = interval(entry) if isinstance(entry, xr.DataArray) else (entry, np.nan, np.nan)
            rows[name, size] = (*summary, converged)
    index = pd.MultiIndex.from_tuples(rows, names=["quantity", _SITE])
    table = pd.DataFrame(rows.values(), index, ["estimate", "5%", "95%", "converged"])
    turns_at = {name: turning_size({size: effects[size][name] for size in refits}) for name in effects[min(refits)]}

    if len(unsound := table.index[~table["converged"]].unique(_SITE)):
        notes.append(f"NOT CONVERGED at the SDs {listing(unsound)}. For the remedy, diagnose those refits.")
        warnings.warn(notes[-1], FitWarning, stacklevel=3)
    title = titled("Conclusions at each assumed size of a shared shock", is_simulated(fit))
    return ShockSensitivity(table, refits, estimated_shock(fit, cause), turns_at, tuple(notes), title, cause.units)
