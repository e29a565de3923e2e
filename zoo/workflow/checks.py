"""`zoo.check` and `zoo.check_prior`: does data simulated from the model look like the data?"""

import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from zoo.backend.precision import in_64_bits
from zoo.errors import InputError, check_whole, listing
from zoo.priors.sets import PriorChoice
from zoo.results import registry
from zoo.results.contents import about, data_of
from zoo.results.draws import posterior_of, unit_of, with_posterior
from zoo.results.household_draws import NOBODY
from zoo.sampling.problem import Problem, from_prior
from zoo.workflow.figures import COLOURS, is_simulated, literal, new_figure, titled
from zoo.workflow.predictive import MOST_OUTCOMES
from zoo.workflow.sensitivity_result import shown

_SURPRISING = 0.02  # both tails together
_SPLIT = "two segments"


@dataclass(frozen=True, repr=False)
class Checks:
    """`table` has a row for each statistic, and `replicated` its value in each simulated data set."""

    table: pd.DataFrame
    replicated: pd.DataFrame
    _title: str

    @property
    def flagged(self) -> list[str]:
        return list(self.table.index[self.table["p"] < _SURPRISING])

    def _sentences(self) -> list[str]:
        if not self.flagged:
            return ["The simulated data looks like the observed on every statistic."]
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
        return said

    def _brief(self) -> pd.DataFrame:
        marks = ["!" * (name in self.flagged) for name in self.table.index]
        return self.table.map(shown).assign(unlike=marks).rename_axis(None)

    def __repr__(self) -> str:
        return "\n".join([self._title, self._brief().to_string(), *(textwrap.fill(s, 100) for s in self._sentences())])

    def plot(self) -> Figure:
        """A histogram of each statistic over the simulated data sets, and a line at the observed."""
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
    centred, below = np.sort(values - values.mean()), np.arange(1, len(values))
    if not centred.any():
        return {"SD across households": 0.0, _SPLIT: 0.0}
    between = np.cumsum(centred)[:-1] ** 2 * len(values) / (below * below[::-1])
    return {"SD across households": float(values.std()), _SPLIT: float(between.max() / (centred @ centred))}


def _replicas(fit: xr.DataTree, data: Any, seed: int) -> Iterator[Any]:
    hooks, posterior = registry.hooks(about(fit)["model"]), posterior_of(fit)
    step = max(1, MOST_OUTCOMES // (len(data) * posterior.sizes["chain"]))
    for start in range(0, posterior.sizes["draw"], step):
        found = hooks.replicate(
            with_posterior(fit, posterior.isel(draw=slice(start, start + step))), data, seed + start
        )
        for chain, draw in np.ndindex(found.sizes["chain"], found.sizes["draw"]):
            yield hooks.with_outcomes(data, found.isel(chain=chain, draw=draw))


def _checks(fit: xr.DataTree, data: Any, seed: int, title: str, afresh: xr.DataTree | None) -> Checks:
    facts = about(fit)

    def measured(data: Any) -> tuple[dict[str, float], dict[str, float]]:
        with np.errstate(invalid="ignore", divide="ignore"):  # a share of nothing is NaN, and is left out below
            overall, each = registry.hooks(facts["model"]).statistics(data, facts["options"])
        spreads = {name: across_households(values).items() for name, values in each.items() if len(values) > 1}
        return overall, {f"{name}: {kind}": value for name, found in spreads.items() for kind, value in found}

    overall, spread = zip(*map(measured, _replicas(fit, data, seed)), strict=True)
    if afresh is not None:
        spread = tuple(measured(each)[1] for each in _replicas(afresh, data, seed))
    observed = pd.Series({name: value for part in measured(data) for name, value in part.items()}).dropna()
    replicated = pd.DataFrame(overall).join(pd.DataFrame(spread))[observed.index]
    beyond = np.minimum(replicated.le(observed).sum(), replicated.ge(observed).sum())
    ends = dict(zip(("5%", "median", "95%"), replicated.quantile([0.05, 0.5, 0.95]).to_numpy(), strict=True))
    table = pd.DataFrame(
        {"observed": observed, **ends, "p": np.minimum(1, 2 * (beyond + 1) / (replicated.count() + 1))}
    )
    return Checks(table.rename_axis("statistic"), replicated, titled(title, is_simulated(fit)))


def _need_statistics(name: str | None, draws: int, seed: int) -> None:
    check_whole("draws", draws, 1)
    check_whole("seed", seed, 0)
    if name is None:
        raise InputError("Only the zoo's models have statistics to check. Compute your own from zoo.predict.")


@in_64_bits
def check(fit: xr.DataTree, *, draws: int = 200, seed: int = 0) -> Checks:
    """Posterior predictive checks, on about `draws` simulated data sets. Print the result, or call its `plot`.

    The spread across households is checked on new ones drawn from the population, since the fitted ones would
    repeat whatever shape their data has. Nothing can be flagged with fewer than 100 draws.
    """
    _need_statistics(about(fit)["model"], draws, seed)
    posterior, unit, afresh = posterior_of(fit, draws), unit_of(fit), None
    if unit in posterior.dims:
        afresh = with_posterior(fit, posterior.isel({unit: [0]}).assign_coords({unit: [NOBODY]}))
    return _checks(with_posterior(fit, posterior), data_of(fit), seed, "Posterior predictive checks", afresh)


@in_64_bits
def check_prior(
    model: Callable, data: Any, *, priors: PriorChoice = None, draws: int = 200, seed: int = 0, **options: Any
) -> Checks:
    """The same checks before any fit, on data simulated from the priors. The arguments are those of `zoo.fit`."""
    _need_statistics(registry.name_of(model), draws, seed)
    problem = Problem.of(model, data, priors, options)
    return _checks(from_prior(problem, draws, seed), problem.data, seed, "Prior predictive checks", None)
