"""What a fit of a mixture says about its segments."""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from zoo.errors import InputError
from zoo.results.contents import about, has_segments
from zoo.results.mixing import flattened
from zoo.results.posterior import SAMPLE, posterior_of
from zoo.workflow.diagnose import problems_of
from zoo.workflow.figures import COLOURS, add_caution, add_legend, draw_intervals, is_simulated, new_figure, titled

_SHOWN = 12  # parameters
_DISTINCT = 0.8  # the average probability of a household's likeliest segment


def _in_words(draws: xr.DataArray) -> list[str]:
    middle, low, high = draws.quantile([0.5, 0.05, 0.95], SAMPLE).values.reshape(3, -1)
    return [f"{ends[0]:.2f} ({ends[1]:.2f} to {ends[2]:.2f})" for ends in zip(middle, low, high, strict=True)]


@dataclass(frozen=True, repr=False)
class Segments:
    """The segments of a population, numbered from the largest. Print it for a summary.

    Attributes
    ----------
    share
        Draws of each segment's share of the population.
    profile
        Draws of each segment's mean of every block of parameters, at the average demographics.
    separation
        Draws of how far those means lie from the population's, in SDs within a segment, along `parameter`.
    membership
        Draws of what a unit of each demographic adds to the log odds of each segment, or None. They sum to zero over
        the segments, so only differences count.
    probability
        Each household's posterior probability of belonging to each segment.
    cautions
        Reasons not to act on the segments.
    simulated
        Whether the data was simulated.
    """

    share: xr.DataArray
    profile: xr.Dataset
    separation: xr.DataArray
    membership: xr.DataArray | None
    probability: pd.DataFrame
    cautions: tuple[str, ...]
    simulated: bool

    def _most_different(self) -> np.ndarray:
        """The positions of the parameters on which the segments differ most."""
        return np.argsort(-np.ptp(self.separation.median(SAMPLE).values, axis=0), kind="stable")[:_SHOWN]

    def __repr__(self) -> str:
        columns = {}
        places = self._most_different()
        for segment in self.share["segment"].values:
            means = flattened(self.profile.sel(segment=segment)).isel(parameter=places)
            rows = dict(zip(means["parameter"].values, _in_words(means), strict=True))
            if self.membership is not None:
                slopes = flattened(self.membership.sel(segment=segment).to_dataset(name="log odds"))
                rows |= dict(zip(slopes["parameter"].values, _in_words(slopes), strict=True))
            columns[f"segment {segment}"] = {"share": _in_words(self.share.sel(segment=segment))[0]} | rows
        heading = titled("Medians and 90% intervals, with the means that differ most first", self.simulated)
        cautions = [textwrap.fill(text, 100, initial_indent="! ", subsequent_indent="  ") for text in self.cautions]
        return "\n".join([f"{heading}.", pd.DataFrame(columns).to_string(), *cautions])

    def plot(self) -> Figure:
        """Plot the shares, the parameters on which the segments differ most, and how surely households are placed.

        Returns
        -------
        Figure
            The Matplotlib figure, with medians and 90% intervals.
        """
        apart = self.separation.isel(parameter=self._most_different())
        names = self.share["segment"].values
        size = 9, max(4.5, 2 + 0.16 * len(names) * apart.sizes["parameter"])
        figure, left = new_figure(None, titled("Segments", self.simulated), size)
        grid = figure.add_gridspec(2, 2, width_ratios=(3, 2))
        left.set_subplotspec(grid[:, 0])
        shares = figure.add_subplot(grid[0, 1])
        placed = figure.add_subplot(grid[1, 1])
        draw_intervals(left, {f"segment {name}": apart.sel(segment=name) for name in names}, apart["parameter"].values)
        left.set_xlabel("a segment's mean less the population's, in SDs")
        low, middle, high = self.share.quantile([0.05, 0.5, 0.95], SAMPLE).values
        colours = [COLOURS[at % len(COLOURS)] for at in range(len(names))]
        shares.bar(names, middle, yerr=(middle - low, high - middle), color=colours)
        shares.set(xlabel="segment", ylabel="share", xticks=names)
        likeliest = self.probability.idxmax(axis=1)
        largest = self.probability.max(axis=1)
        parts = [largest[likeliest == name] for name in names]
        bins = np.linspace(1 / len(names), 1, 11).tolist()
        placed.hist(parts, bins, stacked=True, color=colours)
        placed.set(xlabel="probability of the likeliest segment", ylabel=f"{self.probability.index.name}s")
        for axes in (shares, placed):
            axes.spines[["top", "right"]].set_visible(False)
        add_legend(figure)
        for caution in self.cautions:
            add_caution(figure, caution)
        return figure


def _cautions(fit: xr.DataTree, probability: pd.DataFrame) -> tuple[str, ...]:
    said = []
    if problems_of(fit):
        said.append("APPROXIMATE." if "approximate" in about(fit) else "NOT CONVERGED: see zoo.diagnose.")
    if (certainty := probability.max(axis=1).mean()) < _DISTINCT:
        said.append(
            f"The segments overlap: the likeliest has an average probability of {certainty:.0%}. Read them as the "
            "shape of one population, not as kinds of household."
        )
    return tuple(said)


def segments(fit: xr.DataTree) -> Segments:
    """Describe the segments of a fit whose population is a `zoo.Mixture`.

    A mixture finds the number of segments that it is asked for, even in one normal population. Ask `zoo.compare`
    whether they predict unseen households better than fewer do.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.

    Returns
    -------
    Segments
        Their shares and profiles, and each household's probabilities.
    """
    if not has_segments(fit):
        raise InputError("This fit has no segments. Fit again with population=zoo.Mixture(2), or more.")
    posterior = fit["posterior"].to_dataset()
    names = [str(site).removesuffix("_segment") for site in posterior if str(site).endswith("_segment")]
    profile = xr.Dataset({name: posterior[f"{name}_segment"] for name in names})
    apart = xr.Dataset({name: (profile[name] - posterior[f"{name}_mean"]) for name in names})
    for name in names:
        scale = posterior[f"{name}_scale"]
        scale = (scale * posterior["segment_share"]).sum("segment") if "segment" in scale.dims else scale
        apart[name] = (apart[name] / scale).where(scale > 0, 0)
    separation = xr.concat(
        [flattened(apart.sel(segment=segment)) for segment in apart["segment"].values], apart["segment"]
    )
    chances = posterior_of(fit)["segment_probability"].mean(SAMPLE)
    probability = pd.DataFrame(chances.values, chances.indexes[chances.dims[0]], chances.indexes["segment"])
    return Segments(
        posterior.get("segment_overall_share", posterior["segment_share"]).rename("share"),
        profile,
        separation.transpose(*SAMPLE, ...),
        posterior.get("membership_slope"),
        probability,
        _cautions(fit, probability),
        is_simulated(fit),
    )
