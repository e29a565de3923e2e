"""`zoo.check` and `zoo.check_prior`: does data simulated from the model look like the data?"""

import itertools
import textwrap
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, check_whole, listing
from zoo.priors.sets import PriorChoice
from zoo.results.contents import data_of, options_of
from zoo.results.posterior import SAMPLE, posterior_of, unit_of, with_posterior
from zoo.sampling.problem import Problem, from_prior
from zoo.workflow.figures import COLOURS, is_simulated, literal, new_figure, titled
from zoo.workflow.new_households import without_households
from zoo.workflow.own_model import households_of, observed_like, spec_of, usual_statistics
from zoo.workflow.predictive import each_draw, simulated_parts
from zoo.workflow.sensitivity_result import shown

_SURPRISING = 0.02  # both tails together
_LEAST_REPLICAS = 100  # with fewer, no tail probability can be so small
_SPLIT = "two segments"


@dataclass(frozen=True, repr=False)
class Checks:
    """The result of `zoo.check` or `zoo.check_prior`. Print it for a verdict.

    Attributes
    ----------
    table
        Each statistic's `observed` value, its median and 90% interval in simulated data, and a two-sided tail
        probability `p`.
    replicated
        Its value in each simulated data set.
    """

    table: pd.DataFrame
    replicated: pd.DataFrame
    _title: str
    _remedies: Mapping[str, str]

    @property
    def flagged(self) -> list[str]:
        """The statistics whose `p` is below 0.02."""
        return list(self.table.index[self.table["p"] < _SURPRISING])

    def _untested(self) -> list[str]:
        """A sentence on any statistics that could not have been flagged."""
        counts = self.replicated.count()
        if not len(few := counts[counts < _LEAST_REPLICAS]):
            return []
        which = "Nothing was tested" if len(few) == len(counts) else f"{listing(few.index, 6)} could not be tested"
        problem = f"a check needs {_LEAST_REPLICAS} simulated values to be able to fail, and there are {few.min()}"
        return [f"{which}: {problem}. Raise draws=."]

    def _sentences(self) -> list[str]:
        if not self.flagged:
            return self._untested() or ["The simulated data looks like the observed on every statistic."]
        said = [
            f"The observed data is unlike the simulated in {listing(self.flagged, 6)}. "
            f"Of {len(self.table)} statistics, chance alone flags at most about {_SURPRISING * len(self.table):.1f}."
        ]
        split = self.table.loc[[name for name in self.flagged if name.endswith(_SPLIT)]]
        if (split["observed"] > split["median"]).any():
            said.append(
                "Households fall into segments, where the model has one normal population. Add the demographic "
                "that tells them apart, or fit each segment by itself."
            )
        return [
            *said,
            *self._untested(),
            *dict.fromkeys(self._remedies[name] for name in self.flagged if name in self._remedies),
        ]

    def _brief(self) -> pd.DataFrame:
        marks = ["!" if name in self.flagged else "" for name in self.table.index]
        return self.table.map(shown).assign(unlike=marks).rename_axis(None)

    def __repr__(self) -> str:
        return "\n".join([self._title, self._brief().to_string(), *(textwrap.fill(s, 100) for s in self._sentences())])

    def plot(self) -> Figure:
        """Plot a histogram of each statistic over the simulated data sets, with a line at the observed value.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each statistic.
        """
        columns = min(4, len(self.table))
        rows = -(-len(self.table) // columns)
        figure, panels = new_figure(
            None, self._title, (2.7 * columns, 0.6 + 1.7 * rows), nrows=rows, ncols=columns, squeeze=False
        )
        for axes, (name, values) in zip(panels.ravel(), self.replicated.items(), strict=False):
            axes.hist(values.dropna(), bins=20, color=COLOURS[5])
            axes.axvline(self.table.loc[name, "observed"], color=COLOURS[1] if name in self.flagged else "black")
            axes.set_title(literal(textwrap.fill(str(name), 34)), fontsize="small")
            axes.set_yticks([])
            axes.locator_params("x", nbins=3)
            axes.spines["left"].set_visible(False)
        for axes in panels.ravel()[len(self.table) :]:
            axes.set_visible(False)
        figure.supxlabel(
            "bars: simulated from the model; line: observed, orange where it is unlike them", fontsize="small"
        )
        return figure


def across_households(values: np.ndarray) -> dict[str, float]:
    """Their SD, and the share of their variance that the best cut into two explains: 0.64 for a normal."""
    centred = np.sort(values - values.mean())
    below = np.arange(1, len(values))
    if not centred.any():
        return {"SD across households": 0.0, _SPLIT: 0.0}
    between = np.cumsum(centred)[:-1] ** 2 * len(values) / (below * below[::-1])
    return {"SD across households": float(values.std()), _SPLIT: float(between.max() / (centred @ centred))}


def _checks(
    fit: xr.DataTree, model: Callable | None, data: Any, seed: int, title: str, afresh: xr.DataTree | None
) -> Checks:
    spec: Any = spec_of(fit, model, data)
    data = data_of(fit, spec=spec) if data is None else data
    options = options_of(fit)
    first = next(parts := simulated_parts(fit, spec, data, seed))
    if spec.statistics is None:
        real = observed_like(first, fit, model, data)
        labels = {name: households_of(site, fit, spec, data) for name, site in real.items()}
        codes = {name: homes if homes is None else pd.factorize(homes)[0] for name, homes in labels.items()}

    def measured(draw: xr.Dataset | None) -> tuple[dict[str, float], dict[str, float]]:
        """Of one draw of the outcomes, or else of the real ones."""
        with np.errstate(invalid="ignore", divide="ignore"):  # a share of nothing is NaN, and is left out below
            if spec.statistics is None:
                overall, by_household = usual_statistics(real if draw is None else draw, real, codes)
            else:
                overall, by_household = spec.statistics(
                    data if draw is None else spec.with_outcomes(data, draw), options
                )
        spreads = {
            name: across_households(np.asarray(values)).items()
            for name, values in by_household.items()
            if len(values) > 1
        }
        return overall, {f"{name}: {kind}": value for name, measures in spreads.items() for kind, value in measures}

    overall, spread = zip(
        *(measured(draw) for part in itertools.chain([first], parts) for draw in each_draw(part)), strict=True
    )
    if afresh is not None and any(spread):
        spread = tuple(
            measured(draw)[1] for part in simulated_parts(afresh, spec, data, seed) for draw in each_draw(part)
        )
    observed = pd.Series({name: value for part in measured(None) for name, value in part.items()}).dropna()
    replicated = pd.DataFrame(overall).join(pd.DataFrame(spread))[observed.index]
    beyond = np.minimum(replicated.le(observed).sum(), replicated.ge(observed).sum())
    ends = dict(zip(("5%", "median", "95%"), replicated.quantile([0.05, 0.5, 0.95]).to_numpy(), strict=True))
    table = pd.DataFrame(
        {"observed": observed, **ends, "p": np.minimum(1, 2 * (beyond + 1) / (replicated.count() + 1))}
    )
    remedies = spec.remedies(options) if spec.remedies else {}
    checks = Checks(table.rename_axis("statistic"), replicated, titled(title, is_simulated(fit)), remedies)
    for sentence in checks._untested():
        warnings.warn(sentence, FitWarning, stacklevel=4)
    return checks


def _enough_draws(fit: xr.DataTree, draws: int) -> xr.Dataset:
    """About so many. If the fit has too few for a check to fail, each is used several times."""
    posterior = posterior_of(fit, draws)
    chains, length = (posterior.sizes[dim] for dim in SAMPLE)
    if chains * length >= _LEAST_REPLICAS or draws < _LEAST_REPLICAS:
        return posterior
    posterior = posterior_of(fit)
    wanted = -(-draws // chains)
    evenly = np.arange(wanted) * posterior.sizes["draw"] // wanted
    return posterior.isel(draw=evenly).assign_coords(draw=np.arange(wanted))


@in_64_bits
def check(fit: xr.DataTree, *, draws: int = 200, seed: int = 0, model: Callable | None = None) -> Checks:
    """Compare statistics of the data with those of data simulated from the posterior.

    The spread across households is checked on new ones drawn from the population, since the fitted ones would
    repeat whatever shape their data has.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.
    draws
        About how many data sets to simulate. Nothing can be flagged with fewer than 100.
    seed
        The same seed gives the same result.
    model
        The model, if it is your own.

    Returns
    -------
    Checks
        Print it for a verdict.
    """
    check_whole("draws", draws, 1)
    check_whole("seed", seed, 0)
    thinned = with_posterior(fit, _enough_draws(fit, draws))
    afresh = without_households(thinned) if unit_of(fit) in thinned["posterior"].dims else None
    return _checks(thinned, model, None, seed, "Posterior predictive checks", afresh)


@in_64_bits
def check_prior(
    model: Callable, data: Any, *, priors: PriorChoice = None, draws: int = 200, seed: int = 0, **options: Any
) -> Checks:
    """Make the checks of `zoo.check` before any fit, on data simulated from the priors.

    Parameters
    ----------
    model
        As for `zoo.fit`.
    data
        As for `zoo.fit`.
    priors
        As for `zoo.fit`.
    draws
        The number of data sets to simulate.
    seed
        The same seed gives the same result.
    **options
        The model's own options.

    Returns
    -------
    Checks
        Print it for a verdict.
    """
    check_whole("draws", draws, 1)
    check_whole("seed", seed, 0)
    problem = Problem.of(model, data, priors, options)
    checks = _checks(from_prior(problem, draws, seed), model, problem.data, seed, "Prior predictive checks", None)
    return replace(checks, _remedies={})  # they speak of a model that fails once fitted
