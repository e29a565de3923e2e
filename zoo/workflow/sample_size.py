"""`zoo.sample_size`: how narrow an answer would be, and how often an effect would be found, with so many households."""

import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import ndtr

from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, InputError, check_number, check_whole, choose_from, listing
from zoo.results.contents import about, data_of
from zoo.results.posterior import SAMPLE, population_of, posterior_of, with_posterior
from zoo.sampling.fitting import sample
from zoo.sampling.problem import Problem, from_prior
from zoo.sampling.progress import Progress
from zoo.workflow import studies
from zoo.workflow.diagnose import problems_of
from zoo.workflow.figures import COLOURS, add_legend, literal, new_figure
from zoo.workflow.new_households import for_households
from zoo.workflow.own_model import spec_of
from zoo.workflow.predictive import each_draw
from zoo.workflow.quantities import entries_of, interval, parameters, with_own_verdict
from zoo.workflow.refitting import Fitted, declared_spec

Quantity = str | Callable[[xr.DataTree], Any]
_PRIOR_DRAWS = 1000
_QUICKLY = {"method": "normal_approximation", "chains": 2, "draws": 200}
_AS_IT_IS = "as it is"
_WITH_OFFER = "with an offer by lot"


def _chance_of_finding(fits: pd.DataFrame, null: float) -> dict[str, float]:
    """From the normal that fits the interval's nearer end, which has less noise than the share of a few simulations."""
    truth = fits["truth"].iloc[0]
    sides = [fits["5%"] - null, null - fits["95%"]]
    if not np.isclose(truth, null):  # an interval on the wrong side has found nothing
        sides = sides[:1] if truth > null else sides[1:]
    chances = np.zeros(3)
    for clearance in sides:
        score = clearance.mean() / clearance.std() if clearance.std() else 1e3 if clearance.iloc[0] > 0 else -1e3
        error = np.sqrt((1 + score**2 / 2) / len(fits))
        chances += ndtr(score + 1.645 * error * np.array([0, -1, 1]))
    return dict(zip(("chance_of_finding", "chance_from", "chance_to"), np.minimum(chances, 1), strict=True))


@dataclass(frozen=True, repr=False)
class SampleSize:
    """The result of `zoo.sample_size`. Print it or plot it.

    Attributes
    ----------
    simulations
        For each `design` and number of `households`, each simulated study's `estimate` and 90% interval, and the
        quantity's `truth`.
    truth
        The true values of the population's parameters, in the study as it is.
    """

    simulations: pd.DataFrame
    truth: xr.Dataset
    _name: str
    _null: float
    _notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """The 90% interval's average `width`, and the `chance_of_finding` the effect, which is that it excludes none.

        `chance_from` and `chance_to` are that chance's own 90% range, which more simulations narrow.
        """
        rows = {}
        for key, fits in self.simulations.groupby(["design", "households"], sort=False):
            rows[key] = {"truth": fits["truth"].iloc[0], "estimate": fits["estimate"].mean()}
            rows[key] |= {"width": (fits["95%"] - fits["5%"]).mean(), **_chance_of_finding(fits, self._null)}
        return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["design", "households"]))

    def __repr__(self) -> str:
        chances = dict.fromkeys(["chance_of_finding", "chance_from", "chance_to"], "{:.0%}".format)
        table = self.table.to_string(float_format="{:.3g}".format, formatters=chances)
        return "\n".join([f"Simulated studies of {self._name}", table, *(textwrap.fill(n, 100) for n in self._notes)])

    def plot(self) -> Figure:
        """Plot the interval's width and the chance of finding the effect against the number of households.

        Returns
        -------
        matplotlib.figure.Figure
            Two panels, with a line for each design. The band is the chance's own 90% range.
        """
        title = textwrap.fill(f"Simulated studies of {self._name}", 90)
        figure, (widths, chances) = new_figure(None, title, (9, 4), ncols=2, sharex=True)
        table = self.table
        for colour, design in zip(COLOURS, table.index.unique("design"), strict=False):
            rows = table.loc[design]
            widths.plot(rows["width"], "o-", color=colour, label=literal(design))
            chances.plot(100 * rows["chance_of_finding"], "o-", color=colour)
            band = 100 * rows["chance_from"], 100 * rows["chance_to"]
            chances.fill_between(rows.index, *band, color=colour, alpha=0.15, linewidth=0)
        chances.axhline(80, color="0.6", linewidth=0.8, linestyle="--")
        widths.set(xscale="log", xlabel="households", ylabel="width of the 90% interval", ylim=(0, None))
        chances.set(xlabel="households", ylabel="% of studies that find the effect", ylim=(-2, 102))
        sizes = table.index.unique("households")
        widths.set_xticks(sizes, [f"{size:,}" for size in sizes])
        widths.minorticks_off()
        add_legend(figure)
        return figure


def _draws_of(quantity: Quantity, fit: xr.DataTree, model: Callable | None) -> tuple[str, xr.DataArray]:
    if isinstance(quantity, str):
        spec = declared_spec(fit, model)
        known = entries_of("", parameters(fit, spec)) | dict(spec.effects(fit) if spec.effects else {})
        entries = {name: draws for name, draws in known.items() if quantity in (name, name.partition("[")[0])}
        if not entries:
            raise InputError(f"There is no quantity {quantity!r}. {choose_from(quantity, known)}")
    else:
        name = getattr(quantity, "__name__", "<lambda>").replace("<lambda>", "your quantity").replace("_", " ")
        entries = entries_of(name, quantity(fit))
    name, draws = next(iter(entries.items()))
    if len(entries) > 1 or not isinstance(draws, xr.DataArray):
        raise InputError(f"The quantity gave {listing(entries, 6)}. Choose one number that has chain and draw.")
    return name, draws


def _simulated_fits(
    world: xr.DataTree, model: Callable | None, households: int, settings: dict[str, Any], rng: np.random.Generator
) -> Iterator[xr.DataTree]:
    """One for each draw of `world`. They share their covariates, and so most of their compiled code."""
    spec: Any = spec_of(world, model)
    data = studies.resampled(world, spec, households, rng)
    for draw in each_draw(spec.simulate(world, data, int(rng.integers(2**31)))):
        fitted = Fitted.of(world, model, spec.with_outcomes(data, draw))
        yield sample(*fitted.in_full(), **{"seed": int(rng.integers(2**31)), "progress": False, **settings})


@in_64_bits
@with_own_verdict()
def sample_size(
    fit: xr.DataTree | Callable,
    quantity: Quantity,
    households: Sequence[int],
    *,
    truth: Mapping[str, Any] | None = None,
    data: Any = None,
    offer: float | None = None,
    null: float = 0.0,
    simulations: int = 10,
    fitting: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: bool = True,
    model: Callable | None = None,
) -> SampleSize:
    """Find how many households a study needs, by simulating it at several sizes and fitting each simulation.

    The households' covariates, occasions and weights are resampled from yours. Their outcomes are simulated one
    household at a time, so multiply the size by the design effect of any clusters.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned, whose posterior means are taken for the truth. Before there is a fit,
        give the model itself, with `data` and `truth`. A `functools.partial` gives it options or priors.
    quantity
        A function of a fit that gives one number with `chain` and `draw`, or the name of a parameter, such as
        `"effect"` or `"utility[income]"`, or that of one of the effects in `zoo.placebo`.
    households
        The sizes to try.
    truth
        True values by site, laid over the fit's, or else over the priors' means. Each is a number or a dict by label.
    data
        The model's data, whose covariates take the place of the fit's. Its outcomes are ignored, and
        `adoption.read(table, adopters=None)` needs none.
    offer
        In adoption, also simulate the study with an offer that half of the members get by lot, and that adds so much to
        their utility. An offer of 0.5 raises an even chance of adopting to 69%.
    null
        The quantity's value when there is no effect. An effect is found if the 90% interval excludes it.
    simulations
        The number of simulated studies of each size.
    fitting
        Keywords of `zoo.fit` for those studies. By default each gets a quick normal approximation, and `{}` samples
        each until it converges.
    seed
        The same seed gives the same result.
    progress
        Whether to show a progress bar.
    model
        The model of a fit, if it is your own.

    Returns
    -------
    SampleSize
        Print it or plot it.

    Examples
    --------
    >>> zoo.sample_size(fit, "effect", households=[1000, 4000, 16000], offer=0.5).plot()
    """
    sizes = np.unique(households).tolist()
    for size in sizes or [None]:
        check_whole("households", size, 2, 1_000_000)
    check_whole("simulations", simulations, 3)
    check_whole("seed", seed, 0)
    null = check_number("null", null)
    rng = np.random.default_rng(seed)
    settings = dict(_QUICKLY if fitting is None else fitting)
    notes = []
    if callable(fit):
        if data is None or not truth:
            raise InputError("Without a fit, give the model's data as data=, and the true parameters as truth=.")
        model = fit
        base = from_prior(Problem.of(model, data, None, {}), _PRIOR_DRAWS, 0)
        values = studies.prior_means(base)
        if unstated := [name for name in values if name not in truth]:
            notes.append(f"truth= leaves out {listing(unstated)}. The result's `truth` has the values that they got.")
    else:
        about(base := fit)
        values = population_of(fit).mean(SAMPLE)

    def for_other_data(other: Any, known: xr.Dataset) -> tuple[xr.DataTree, xr.Dataset]:
        prior = from_prior(
            Problem.of(*Fitted.of(base, model, is_read=True)._replace(data=other).in_full()), _PRIOR_DRAWS, 0
        )
        return prior, studies.laid_over(studies.prior_means(prior), known)

    if data is not None and not callable(fit):
        base, values = for_other_data(data, values)
    spec = declared_spec(base, model)
    values = studies.with_stated(values, truth or {}, spec)
    worlds = {_AS_IT_IS: studies.at_the_truth(base, values, simulations)}
    if offer is not None:
        if spec.study.with_offer is None:
            raise InputError("This model has no offer to add. Put one in the table as a covariate, and give truth=.")
        offered, its_effect = spec.study.with_offer(data_of(base, spec=spec), check_number("offer", offer), rng)
        prior, known = for_other_data(offered, values)
        worlds[_WITH_OFFER] = studies.at_the_truth(prior, studies.with_stated(known, its_effect, spec), simulations)

    rows = []
    unsound = 0
    with Progress(progress) as shown:
        shown.expect(len(worlds) * len(sizes) * simulations, "Fitting simulated studies")
        for design, world in worlds.items():
            everyone = for_households(world, posterior_of(world), data_of(world, spec=spec), seed, model, spec)
            name, true_draws = _draws_of(quantity, with_posterior(world, everyone), model)
            for size in sizes:
                for refit in _simulated_fits(world, model, size, settings, rng):
                    rows.append(
                        (design, size, float(true_draws.mean()), *interval(_draws_of(quantity, refit, model)[1]))
                    )
                    unsound += "approximate" not in about(refit) and bool(problems_of(refit))
                    shown.step()
    if settings.get("method") == "normal_approximation":
        notes.append("Each study got a normal approximation. To confirm one size by MCMC, give fitting={}.")
    if unsound:
        notes.append(f"{unsound} of the {len(rows)} fits have not converged. Give fitting= more draws.")
        warnings.warn(notes[-1], FitWarning, stacklevel=3)
    table = pd.DataFrame(rows, columns=["design", "households", "truth", "estimate", "5%", "95%"])
    return SampleSize(table, values, name, null, tuple(notes))
