"""`zoo.table`: specifications side by side, for a paper."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, InputError, choose_from
from zoo.output import PathLike
from zoo.results.contents import about, data_of
from zoo.results.posterior import unit_of
from zoo.spec import ModelSpec
from zoo.workflow import typesetting
from zoo.workflow.compare import ranked
from zoo.workflow.diagnose import diagnose
from zoo.workflow.figures import is_simulated
from zoo.workflow.meanings import site_and_labels
from zoo.workflow.own_model import household_labels
from zoo.workflow.quantities import Quantities, conclusions_of, entries_of, parameters, with_own_verdict, with_range
from zoo.workflow.refitting import declared_spec
from zoo.workflow.sensitivity_result import shown

_MOST_ENTRIES = 50  # a site with more is shown only if it is asked for
_EFFECTS = "Marginal effects"
_FIT = "Fit"


@dataclass(frozen=True, repr=False)
class Table:
    """The result of `zoo.table`. It shows itself in a notebook.

    Attributes
    ----------
    cells
        The text of the table: a column for each fit, and a row for each `section` and `label`.
    note
        The sentences below it.
    """

    cells: pd.DataFrame
    note: str

    def __repr__(self) -> str:
        return typesetting.as_text(self.cells, self.note)

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_html(self) -> str:
        """Give the table as an HTML element."""
        return typesetting.as_html(self.cells, self.note)

    def to_latex(self) -> str:
        """Give the table as LaTeX, which needs the package booktabs."""
        return typesetting.as_latex(self.cells, self.note)

    def to_markdown(self) -> str:
        """Give the table as Markdown."""
        return typesetting.as_markdown(self.cells, self.note)

    def write(self, path: PathLike) -> Path:
        """Write the table to a file. Every label stays text, and only an earlier table is replaced.

        Parameters
        ----------
        path
            Its ending gives the format: .tex, .md, .html or .xlsx.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        return typesetting.write(self.cells, self.note, path)


def _cell(entry: Any) -> str:
    return with_range(entry) if isinstance(entry, xr.DataArray) else shown(entry)


def _parameter_cells(fit: xr.DataTree, spec: ModelSpec, sites: Sequence[str] | None) -> dict[tuple[str, str], str]:
    cells = {}
    for site, draws in parameters(fit, spec).items():
        is_bulky = draws[0, 0].size > _MOST_ENTRIES or (str(site).endswith("correlation") and draws.ndim > 2)
        if site in sites if sites is not None else draws.any() and not is_bulky:
            for name, entry in entries_of(str(site), draws).items():
                labels = site_and_labels(name)[1]
                cells[(str(site), labels) if labels else ("Other parameters", name)] = _cell(entry)
    return cells


def _households(fit: xr.DataTree, spec: ModelSpec) -> int | None:
    if spec.households:
        return len(spec.households(data_of(fit, spec=spec)))
    if spec.household:
        return len(set(household_labels(data_of(fit, spec=spec), spec.household)))
    return fit["posterior"].sizes.get(unit_of(fit))


def _fit_cells(fit: xr.DataTree, spec: ModelSpec, model: Callable | None, score: Mapping) -> dict[str, str]:
    count = _households(fit, spec)
    cells = {"Households": "" if count is None else f"{count:,}"}
    for name, (value, error) in {"elpd": ("elpd", "se"), "elpd less the best": ("elpd_diff", "diff_se")}.items():
        if value in score:
            cells[f"{name} (SE)"] = f"{score[value]:,.1f}" + f" ({score[error]:,.1f})" * bool(score[error] > 0)
    if score.get("unreliable"):
        cells["Scores with a high Pareto k"] = f"{score['unreliable']:,}"
    verdict = diagnose(fit, model=model)
    if verdict.approximate:
        return cells | {"Converged": "approximate"}
    cells |= {"Largest R-hat": f"{verdict.r_hat:.3f}", "Smallest ESS": f"{verdict.ess:,.0f}"}
    return cells | {"Divergences": f"{verdict.divergences:,}", "Converged": "yes" if verdict.ok else "NO"}


def _by_name(fits: Any) -> Mapping[str, xr.DataTree]:
    if isinstance(fits, xr.DataTree) or not isinstance(fits, Mapping):
        listed = fits if isinstance(fits, list | tuple) else [fits]
        fits = {f"({number})": fit for number, fit in enumerate(listed, 1)}
    if not fits:
        raise InputError('Give one or more fits, as in zoo.table({"first": fit, "second": other_fit}).')
    for fit in fits.values():
        about(fit)
    return fits


def _in_sections(columns: dict[str, dict[tuple[str, str], str]]) -> pd.DataFrame:
    """Rows keep the order in which they first came, but for those that follow the sites."""
    rows = list(dict.fromkeys(row for cells in columns.values() for row in cells))
    last = ["Other parameters", _EFFECTS, _FIT]
    sections = [*dict.fromkeys(section for section, _ in rows if section not in last), *last]
    rows.sort(key=lambda row: (sections.index(row[0]), row == (_FIT, "Converged")))
    index = pd.MultiIndex.from_tuples(rows, names=["section", "label"])
    return pd.DataFrame({name: [cells.get(row, "") for row in rows] for name, cells in columns.items()}, index)


@in_64_bits
@with_own_verdict()
def table(
    fits: Mapping[str, xr.DataTree] | Sequence[xr.DataTree] | xr.DataTree,
    *,
    sites: Sequence[str] | None = None,
    effects: Quantities | None = None,
    elpd: str | None = "loo",
    labels: Mapping[str, str] | None = None,
    model: Callable | Mapping[str, Callable] | None = None,
) -> Table:
    """Set fits side by side, with their estimates, marginal effects, households, elpd and convergence.

    Each estimate is a median with its 90% interval, rounded to what the interval's width warrants.

    Parameters
    ----------
    fits
        Fits by name, a list of them, or one.
    sites
        The parameters to show. By default they are all the population's, but for correlation matrices and sites with
        more than 50 entries.
    effects
        Functions of a fit, by name, to show in place of the model's marginal effects. `{}` shows none.
    elpd
        The `method` of `zoo.compare`, or `None` to leave elpd out. Fits that cannot be compared get none, and the
        table's note says why.
    labels
        Other words for any rows or sections, as in `{"educ": "Years of schooling"}`.
    model
        For models of your own, one function, or a dict of them with the same keys as `fits`.

    Returns
    -------
    Table
        Show it, or `write` it as LaTeX, Markdown, HTML or Excel.

    Examples
    --------
    >>> zoo.table({"Default": fit, "The paper's": paper_fit}).write("results.tex")
    """
    named = _by_name(fits)
    models = {name: model.get(name) if isinstance(model, Mapping) else model for name in named}
    specs = {name: declared_spec(fit, models[name]) for name, fit in named.items()}
    sites = [sites] if isinstance(sites, str) else sites
    known = dict.fromkeys(site for name, fit in named.items() for site in parameters(fit, specs[name]))
    if unknown := [site for site in sites or () if site not in known]:
        raise InputError(f"No fit has the parameter {unknown[0]!r}. {choose_from(unknown[0], known)}")

    notes = ["Posterior medians, with 90% intervals."] + ["The data is simulated."] * any(
        map(is_simulated, named.values())
    )
    scores: dict = {}
    if elpd is not None:
        try:
            comparison = ranked(named, None, elpd, 0.1, False, model)
            notes.append(f"elpd is by {comparison['method'].iloc[0]}.")
            scores = comparison.drop(columns=["elpd_diff"] if len(named) == 1 else []).to_dict("index")
        except InputError as error:
            if elpd != "loo":
                raise
            notes.append(f"There is no elpd: {re.split(r'(?<=[.]) ', str(error))[0]}")
            warnings.warn(f"The table has no elpd. {error}", FitWarning, stacklevel=4)
    columns = {}
    for name, fit in named.items():
        spec = specs[name]
        own = spec.marginal_effects or spec.effects
        _, entries, missing = conclusions_of(fit, effects, ModelSpec(conclusions={"": own} if own else {}))
        for sentence in missing:
            warnings.warn(f"{name} has no marginal effects. {sentence}", FitWarning, stacklevel=4)
        cells = _parameter_cells(fit, spec, sites) | {
            (_EFFECTS, label): _cell(entry) for label, entry in entries.items()
        }
        about_the_fit = _fit_cells(fit, spec, models[name], scores.get(name, {}))
        columns[str(name)] = cells | {(_FIT, label): text for label, text in about_the_fit.items()}
    cells_by_fit = _in_sections(columns)
    words = [word for row in cells_by_fit.index for word in row]
    if unknown := [label for label in labels or () if label not in words]:
        raise InputError(
            f"labels= names {unknown[0]!r}, which is not in the table. {choose_from(unknown[0], dict.fromkeys(words))}"
        )
    return Table(cells_by_fit.rename(index=labels or {}), " ".join(notes))
