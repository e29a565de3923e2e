"""`zoo.placebo`: the same fit, on data in which the effect cannot exist."""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from zoo.backend.precision import in_64_bits
from zoo.errors import InputError, check_whole, listing
from zoo.workflow.diagnose import APPROXIMATE, problems_of, warn_of_problems
from zoo.workflow.figures import COLOURS, add_caution, is_simulated, literal, new_panels, titled
from zoo.workflow.quantities import interval, reaches_zero, with_own_verdict
from zoo.workflow.refitting import Fitted, declared_spec
from zoo.workflow.sensitivity_result import shown_with_interval

_REAL = "real data"
_PLACEBO = "placebo"


@dataclass(frozen=True, repr=False)
class Placebo:
    """The result of `zoo.placebo`. Print it or plot it, or test its `passed`.

    Attributes
    ----------
    table
        Each `effect` in the real data and in the placebo: its `estimate`, its 90% interval, and whether that
        `reaches_zero`.
    fit
        The fit to the placebo's data.
    description
        How that data was made.
    """

    table: pd.DataFrame
    fit: xr.DataTree
    description: str
    _cautions: tuple[str, ...]
    _title: str

    @property
    def false_effects(self) -> list[str]:
        """The effects whose interval in the placebo excludes zero."""
        placebo = self.table.xs(_PLACEBO, level="data")
        return list(placebo.index[~placebo["reaches_zero"]])

    @property
    def passed(self) -> bool:
        """Whether every interval in the placebo reaches zero."""
        return not self.false_effects

    def _verdict(self) -> str:
        if self.passed:
            return "PASSED: the model finds no effect in the placebo."
        return (
            f"FAILED: the model finds {listing(self.false_effects)} in the placebo, so a shared cause may explain the "
            "real answer too. One interval in ten does so by chance: try other seeds, and zoo.shock_sensitivity(fit)."
        )

    def _sentences(self) -> list[str]:
        return [self.description, self._verdict(), *self._cautions]

    def _brief(self) -> pd.DataFrame:
        cells = self.table.apply(shown_with_interval, axis=1).unstack(sort=False).fillna("")
        return cells.rename_axis(index=None, columns=None)

    def __repr__(self) -> str:
        sentences = (textwrap.fill(text, 100) for text in self._sentences())
        return "\n".join([self._title, self._brief().to_string(), *sentences])

    def plot(self) -> Figure:
        """Plot each effect in the real data beside the same in the placebo.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each effect, with medians and 90% intervals.
        """
        names = self.table.index.unique("effect")
        figure, panels = new_panels(self._title, names, height=1.7)
        for axes, name in zip(panels, names, strict=True):
            rows = self.table.loc[name]
            colours = [COLOURS[data == _PLACEBO] for data in rows.index]
            heights = np.arange(len(rows))
            axes.axvline(0, color="0.7", linewidth=0.8)
            axes.hlines(heights, rows["5%"], rows["95%"], colors=colours)
            axes.scatter(rows["estimate"], heights, color=colours, zorder=3)
            axes.set_yticks(heights, rows.index)
            axes.set_ylim(len(rows) - 0.5, -0.5)
        figure.supxlabel(literal(textwrap.fill(self.description, int(12 * figure.get_figwidth()))), fontsize="small")
        for caution in self._cautions:
            add_caution(figure, caution)
        return figure


def _table(real: Mapping[str, xr.DataArray], placebo: Mapping[str, xr.DataArray]) -> pd.DataFrame:
    rows = {}
    for name in real | placebo:  # type: ignore[operator]
        for data, effects in ((_REAL, real), (_PLACEBO, placebo)):
            if name in effects:
                rows[name, data] = *interval(effects[name]), reaches_zero(effects[name])
    index = pd.MultiIndex.from_tuples(rows, names=["effect", "data"])
    return pd.DataFrame(rows.values(), index, ["estimate", "5%", "95%", "reaches_zero"])


def _cautions(fits: Mapping[str, xr.DataTree]) -> tuple[str, ...]:
    said = []
    for data, fit in fits.items():
        if problems := set(problems_of(fit)):
            state = "is APPROXIMATE" if problems == {APPROXIMATE} else "has NOT CONVERGED"
            said.append(f"The fit to the {data} {state}.")
    return tuple(said)


@in_64_bits
@with_own_verdict()
def placebo(fit: xr.DataTree, *, seed: int = 0, progress: bool = True, model: Callable | None = None) -> Placebo:
    """Fit the same model to a negative control: data like the real data, in which the effect cannot exist.

    An effect that the model finds there comes from something that it has missed, which may account for the real answer
    too. Each model's page says how its negative control is made. This takes about as long as the fit did.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned. Its options, priors and settings are used again.
    seed
        Chooses the negative control. Another seed gives another.
    progress
        Whether the fit shows its progress.
    model
        The model, if it is your own. Its `zoo.ModelSpec` needs `effects` and `placebo`.

    Returns
    -------
    Placebo
        Print it or plot it.

    Examples
    --------
    >>> control = zoo.placebo(fit)
    >>> figure = control.plot()
    """
    check_whole("seed", seed, 0)
    fitted = Fitted.of(fit, model)
    spec = declared_spec(fit, model)
    if spec.placebo is None or spec.effects is None:
        raise InputError("This model has no negative control. Give its ModelSpec both effects= and placebo=.")
    real_effects = spec.effects(fit)
    control = spec.placebo(fit, np.random.default_rng(seed))
    if not real_effects and control.effects is None:
        raise InputError("This fit has no effect for a placebo to test. Fit a model that has one.")
    refit = warn_of_problems(fitted._replace(data=control.data).again(progress=progress))
    table = _table(real_effects, (control.effects or spec.effects)(refit))
    title = titled("Effects in the real data and in a placebo, with 90% intervals", is_simulated(fit))
    return Placebo(table, refit, control.description, _cautions({_REAL: fit, _PLACEBO: refit}), title)
