"""`zoo.calibrate`: simulation-based calibration (Talts et al. 2018).

With the truth drawn from the prior and the data from the truth, its rank among a right posterior's draws is uniform.
"""

import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.ecdf_utils import ecdf_pit
from matplotlib.figure import Figure
from scipy import stats

from zoo.backend.precision import in_64_bits
from zoo.errors import InputError, check_whole, listing
from zoo.priors.sets import PriorChoice, site_of
from zoo.results.mixing import flattened, mixing
from zoo.results.posterior import SAMPLE, posterior_of
from zoo.sampling.fitting import sample
from zoo.sampling.problem import Problem, from_prior
from zoo.sampling.progress import Progress
from zoo.workflow.figures import COLOURS, literal, new_figure
from zoo.workflow.own_model import spec_of
from zoo.workflow.quantities import parameters

_RANKED_AMONG = 100  # draws, thinned so that they are nearly independent
_FALSE_ALARM = 0.01  # over all parameters
_ROUGH_R_HAT = 1.05  # the chains are short


@dataclass(frozen=True, repr=False)
class Calibration:
    """The result of `zoo.calibrate`. Print it for a verdict.

    Attributes
    ----------
    ranks
        The truth's rank among the posterior draws, from 0 to 1, for each simulation and parameter.
    variances
        The posterior's variance over the prior's, likewise.
    fits
        The largest R-hat and the divergences of each simulation's fit.
    """

    ranks: pd.DataFrame
    variances: pd.DataFrame
    fits: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """The truth's normal scores should have a `bias` of 0 and a `spread` of 1, and `p` tests both."""
        scores = self.ranks.apply(stats.norm.ppf)
        count = len(self.ranks)
        bias = scores.mean()
        squares = (scores**2).sum()
        tails = (
            stats.norm.sf(bias.abs() * np.sqrt(count)),
            stats.chi2.sf(squares, count),
            stats.chi2.cdf(squares, count),
        )
        columns = {"bias": bias, "spread": np.sqrt(squares / count), "p": np.minimum(1, 4 * np.min(tails, axis=0))}
        covered = ((self.ranks - 0.5).abs() < 0.45).mean()
        return pd.DataFrame(columns | {"covered_90": covered, "contraction": 1 - self.variances.mean()})

    @property
    def flagged(self) -> list[str]:
        """The parameters whose ranks are not uniform. One call in a hundred raises a false alarm."""
        chances = self.table["p"].sort_values()
        return list(chances.index[chances < _FALSE_ALARM / len(chances)])

    @property
    def ok(self) -> bool:
        """Whether no parameter is flagged."""
        return not self.flagged

    def __repr__(self) -> str:
        table = self.table
        rough = ~(self.fits["r_hat"] < _ROUGH_R_HAT)
        verdict = "No fault found" if self.ok else f"NOT CALIBRATED in {listing(self.flagged, 6)}"
        return textwrap.fill(
            f"{verdict}: {len(self.ranks)} simulations, {len(table)} parameters, smallest p {table['p'].min():.2g}. "
            f"90% intervals cover {table['covered_90'].mean():.1%}, and the data removes a median "
            f"{table['contraction'].median():.0%} of the prior's variance. {rough.sum()} fits have an R-hat of "
            f"{_ROUGH_R_HAT} or more, and {(self.fits['divergences'] > 0).sum()} diverged; all are counted.",
            100,
        )

    def plot(self, title: str = "Calibration on simulated data") -> Figure:
        """Plot the empirical distribution function of each parameter's ranks, less that of the uniform.

        There is a panel for each site and a line for each of its entries. The grey area is ArviZ's simultaneous 99%
        band: the line of a calibrated parameter stays inside it from end to end with a probability of about 99%.
        Among hundreds of lines, a few will therefore leave it by chance. With fewer than ten simulations the band
        is only rough.

        The entries in `flagged` are orange, and the others blue. They are flagged by the tests in `table`, which
        allow for the number of parameters, and not by the band.

        Parameters
        ----------
        title
            The figure's title.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        sites = self.ranks.T.groupby(site_of, sort=False)
        columns = min(len(sites), 6 if len(sites) > 12 else 4)
        rows = -(-len(sites) // columns)
        flagged = self.flagged
        size = 0.6 + 2.1 * columns, 0.9 + 1.6 * rows
        figure, panels = new_figure(None, title, size, nrows=rows, ncols=columns, sharey=True, squeeze=False)
        grid, _, low, high = ecdf_pit(self.ranks.iloc[:, 0].to_numpy(), 0.99, 5000)  # one band serves every entry
        for axes, (site, entries) in zip(panels.ravel(), sites, strict=False):
            axes.fill_between(grid, low - grid, high - grid, color="0.88", linewidth=0)
            for name, ranks in entries.iterrows():
                below = (ranks.to_numpy()[:, None] <= grid).mean(axis=0)
                axes.plot(grid, below - grid, color=COLOURS[name in flagged], linewidth=0.8)
            axes.set_title(literal(site), fontsize="small")
            axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
        for axes in panels.ravel()[len(sites) :]:
            axes.set_visible(False)
        figure.supxlabel("rank of the truth\ngrey: simultaneous 99% band; orange: flagged", fontsize="small")
        figure.supylabel("excess share below", fontsize="small")
        return figure


def _worlds(
    problem: Problem, model: Callable, prior: xr.DataTree, simulate: Callable | None, seed: int
) -> Iterator[tuple[int, Any]]:
    """Draws of the prior, each with data simulated from it."""
    if simulate is not None:
        truths = posterior_of(prior).isel(chain=0)
        yield from ((draw, simulate(truths.sel(draw=draw), seed + draw)) for draw in truths["draw"].values.tolist())
        return
    spec: Any = spec_of(prior, model, problem.data)
    outcomes = (spec.simulate_as_fitted or spec.simulate)(prior, problem.data, seed).isel(chain=0)
    for draw in outcomes["draw"].values.tolist():
        yield draw, spec.with_outcomes(problem.data, outcomes.sel(draw=draw))


@in_64_bits
def calibrate(
    model: Callable,
    data: Any,
    *,
    priors: PriorChoice = None,
    simulations: int = 100,
    simulate: Callable[[xr.Dataset, int], Any] | None = None,
    chains: int = 2,
    draws: int = 200,
    warmup: int | None = None,
    seed: int = 0,
    progress: bool = True,
    **options: Any,
) -> Calibration:
    """Test whether the model and the sampler give right posteriors on data like this, by simulation-based calibration.

    It fits once for each simulation. The outcomes come from the model's behaviour, never from its likelihood.

    Parameters
    ----------
    model
        As for `zoo.fit`.
    data
        It lends its households and covariates, and its outcomes are replaced.
    priors
        The priors from which each truth is drawn, and under which it is fitted.
    simulations
        The number of simulated data sets.
    simulate
        `simulate(truth, seed)` gives the data for one draw of the sites. A model of your own needs it, unless its
        `ModelSpec` has a `simulate`.
    chains
        The number of chains in each fit.
    draws
        The number of draws in each chain.
    warmup
        As for `zoo.fit`.
    seed
        The same seed gives the same result.
    progress
        Whether to show a progress bar.
    **options
        The model's own options.

    Returns
    -------
    Calibration
        Print it for a verdict.
    """
    for name, value, least in (("simulations", simulations, 2), ("chains", chains, 2), ("draws", draws, 4)):
        check_whole(name, value, least)
    check_whole("seed", seed, 0)
    check_whole("warmup", warmup or 0, 0)
    problem = Problem.of(model, data, priors, options)
    rng = np.random.default_rng(seed)
    if problem.spec.simulate is None and simulate is None:
        raise InputError("A model of your own needs simulate=, a function from a draw of its sites and a seed to data.")
    prior = from_prior(
        problem, 4 * simulations, int(rng.integers(2**31))
    )  # some may be left out by `simulate_as_fitted`
    unlabelled = ["segment"] if problem.has_segments else []  # a truth's segments come in no order
    truths = flattened(parameters(prior, problem.spec).drop_dims(unlabelled))[0].to_pandas()
    truths = truths.loc[:, truths.nunique() > 1]
    worlds = _worlds(problem, model, prior, simulate, int(rng.integers(2**31)))
    ranks = {}
    variances = {}
    fits = {}
    settings: dict[str, Any] = {"chains": chains, "draws": draws, "warmup": warmup, "progress": False}
    with Progress(progress) as shown:
        shown.expect(simulations, "Simulations")
        for _, (draw, world) in zip(range(simulations), worlds, strict=False):
            fit = sample(model, world, priors, options, seed=int(rng.integers(2**31)), **settings)
            estimated = flattened(parameters(fit, problem.spec)).sel(parameter=truths.columns.to_numpy())
            thinned = estimated[:, :: -(-chains * draws // _RANKED_AMONG)].values.reshape(-1, len(truths.columns))
            below = (thinned < truths.loc[draw].to_numpy()).sum(axis=0)
            ranks[draw] = (below + rng.random(len(below))) / (len(thinned) + 1)
            variances[draw] = estimated.var(SAMPLE).values
            fits[draw] = mixing(estimated)["r_hat"].max(skipna=False), int(fit["sample_stats"]["diverging"].sum())
            shown.step(fits[draw][1] > 0)
    if len(ranks) < 2:
        raise InputError("These priors give almost no data that the model describes. Tighten them.")
    ranked, varied = (
        pd.DataFrame(by_simulation.values(), columns=truths.columns) for by_simulation in (ranks, variances)
    )
    return Calibration(ranked, varied / truths.var(), pd.DataFrame(fits.values(), columns=["r_hat", "divergences"]))
