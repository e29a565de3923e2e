"""A verdict on a fit, in plain words, from ArviZ's diagnostics."""

import hashlib
import textwrap
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr

from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning
from zoo.results.contents import about, has_segments
from zoo.results.mixing import ESS_LIMIT, R_HAT_LIMIT, flattened, frozen_chains, mixing, smallest_ess
from zoo.results.posterior import SAMPLE, UNADJUSTED, as_sampled, population_of, posterior_of
from zoo.workflow.refitting import declared_spec

_BFMI_LIMIT = 0.3
_FEW_CLUSTERS = 50
APPROXIMATE = (
    "These draws are from a variational approximation, whose intervals tend to be too narrow. No diagnostic of "
    "chains applies. Confirm a decision by MCMC, on a sample of the households if need be."
)
NOT_CONVERGED = "The fit has not converged, so do not act on this answer. zoo.diagnose(fit) gives the remedy."
_SOUND: dict[bytes, bool] = {}  # by a digest of the draws, since every analysis asks


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """The verdict on a fit. Print it, or test its `ok`.

    Attributes
    ----------
    r_hat
        The largest R-hat.
    ess
        The smallest bulk or tail effective sample size.
    divergences
        The number of draws that diverged.
    problems
        Reasons not to rely on the draws, each with its remedy.
    remarks
        Sentences on how to read the estimates.
    approximate
        Whether the draws are from an approximation.
    sampler
        The algorithm that made them.
    """

    r_hat: float
    ess: float
    divergences: int
    problems: tuple[str, ...]
    remarks: tuple[str, ...]
    approximate: bool = False
    sampler: str = ""

    @property
    def ok(self) -> bool:
        """Whether there is no problem."""
        return not self.problems

    def __repr__(self) -> str:
        figures = f"largest R-hat {self.r_hat:.3f}, smallest ESS {self.ess:,.0f}, {self.divergences} divergences"
        lines = ["APPROXIMATE" if self.approximate else f"{'Converged' if self.ok else 'NOT CONVERGED'}: {figures}."]
        lines[0] += f" Sampled by {self.sampler.upper()}." if self.sampler and not self.approximate else ""
        for mark, sentences in (("! ", self.problems), ("- ", self.remarks)):
            lines += [textwrap.fill(text, 100, initial_indent=mark, subsequent_indent="  ") for text in sentences]
        return "\n".join(lines)


def _superchains(fit: xr.DataTree) -> int | None:
    """None too if some of the chains were taken out of the fit, since the groups then no longer hold."""
    ran = about(fit).get("sampler", {})
    return ran.get("superchains") if ran.get("chains") == fit["posterior"].sizes["chain"] else None


def estimates(fit: xr.DataTree, probability: float = 0.9) -> pd.DataFrame:
    """A row for each population parameter: mean, SD, central interval, R-hat and ESS."""
    draws = flattened(population_of(fit))
    ends = (1 - probability) / 2, (1 + probability) / 2
    columns = {"mean": draws.mean(SAMPLE), "sd": draws.std(SAMPLE, ddof=1)}
    columns |= {f"{100 * end:g}%": draws.quantile(end, SAMPLE) for end in ends}
    table = pd.DataFrame({name: column.values for name, column in columns.items()}, draws["parameter"].values)
    if "approximate" not in about(fit):  # independent draws always look good
        table = table.join(mixing(flattened(population_of(as_sampled(fit))), _superchains(fit)))
    return table.dropna(subset="mean").rename_axis("parameter")


def _rival_modes(fit: xr.DataTree) -> list[tuple[bool, str]]:
    """For each close mode, whether the chains missed it, and what to say."""
    posterior = posterior_of(fit)
    verdicts = []
    for rival in about(fit)["rival_modes"]:
        names = [name for name in posterior if name in rival["sites"]]
        draws = flattened(posterior[names])
        mode = np.concatenate([np.ravel(rival["sites"][name]) for name in names])
        low, high = np.quantile(draws, [0.001, 0.999], axis=(0, 1))
        outside = np.flatnonzero((mode < low) | (mode > high))
        text = f"A rival mode lies only {rival['log_density_gap']:.1f} below the best in log density"
        if len(outside):
            where = ", ".join(f"{draws['parameter'].values[at]} = {mode[at]:.3g}" for at in outside[:3])
            text += (
                f", and the chains did not visit it ({where}). The intervals leave it out. "
                "Rule it out with a prior, or add data that tells the two apart."
            )
        verdicts.append((bool(len(outside)), text if len(outside) else f"{text}; it is within the draws' range."))
    return verdicts


def _approximation(fit: xr.DataTree) -> Diagnosis:
    problems = [APPROXIMATE, *(text for missed, text in _rival_modes(fit) if missed)]
    if not about(fit)["approximate"]["settled"]:
        problems.append("The approximation did not settle, so it may be far off. Fit again by MCMC.")
    return Diagnosis(np.nan, np.nan, 0, tuple(problems), (), approximate=True)


def _on_the_survey(fit: xr.DataTree) -> list[str]:
    facts = about(fit)
    said = []
    parts = []
    if counts := facts.get("pseudo_posterior"):
        parts.append("weights")
        said.append(
            f"This is a pseudo-posterior, for the weighted population. Its {counts['weights']:,} sampling weights "
            f"carry as much information as {counts['effective']:,.0f} equal ones. A household's own intervals are too "
            "narrow if its weight is high, and too wide if it is low."
        )
    parts += [f"{facts[name]:,} {name}" for name in ("clusters", "strata") if name in facts]
    if not parts:
        return []
    if UNADJUSTED not in fit.children:
        return [
            *said,
            f"These draws were not rescaled for the survey's {' and '.join(parts)}, so their intervals are likely to "
            "be too narrow. zoo.fit rescales them, if the likelihood has a value for each household.",
        ]
    rescaled, sampled = (flattened(population_of(version)) for version in (fit, as_sampled(fit)))
    ratios = (rescaled.std(SAMPLE) / sampled.std(SAMPLE)).to_series()[(sampled.std(SAMPLE) > 1e-12).values]
    said.append(
        f"The draws were rescaled to the sandwich covariance of the survey's {' and '.join(parts)}, which multiplied "
        f"their SDs by {ratios.min():.2f} to {ratios.max():.2f} (most for {ratios.idxmax()}). Every analysis uses the "
        "rescaled draws. Convergence is judged on the sampler's own, in the group unadjusted_posterior."
    )
    if facts.get("clusters", _FEW_CLUSTERS) < _FEW_CLUSTERS:
        said.append(f"With fewer than {_FEW_CLUSTERS} clusters, the intervals' widths are themselves rough.")
    return said


def _examine(fit: xr.DataTree, households: bool) -> Diagnosis:
    fit = as_sampled(fit)
    if "approximate" in about(fit):
        return _approximation(fit)
    draws = flattened(posterior_of(fit) if households else population_of(fit))
    table = mixing(draws, _superchains(fit))
    stats = fit["sample_stats"].to_dataset()
    settings = about(fit)["sampler"]
    r_hat = table["r_hat"].fillna(np.inf)
    ess = smallest_ess(table)
    divergences = int(np.sum(stats.get("diverging", 0)))
    problems = []
    remarks = []
    if fit["posterior"].sizes["chain"] == 1:
        problems.append("One chain cannot show that it has converged. Fit again with chains=4.")
    elif r_hat.max() >= R_HAT_LIMIT:
        problems.append(
            f"The chains disagree: R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, and should be below "
            f"{R_HAT_LIMIT}. Fit again with more warmup and draws; if it stays, tighten that prior."
        )
        if has_segments(fit):
            problems[-1] += " A mixture also mixes slowly if it has more segments than the data supports: try fewer."
    if frozen := frozen_chains(draws):
        problems.append(
            f"{len(frozen)} of the chains hardly moved ({', '.join(map(str, frozen))}), so their draws count for "
            "nothing. Fit again with more warmup, or with a higher target_accept."
        )
    asked = about(fit)["asked"]
    is_out_of_time = settings.get("stopped_by") == "max_seconds"
    limit = (
        f"limit of {asked.get('max_seconds', settings.get('max_seconds')):g} seconds"
        if is_out_of_time
        else f"cap of {settings.get('draws', 0):,} draws a chain"
    )
    wanted = asked.get("target_ess", ESS_LIMIT if settings.get("stopped_by") and "draws" not in asked else 0)
    if ess.min() < wanted and not households:
        problems.append(
            f"Sampling stopped at its {limit} with an ESS of {ess.min():.0f} for {ess.idxmin()}, short of the "
            f"{wanted:g} wanted. Raise {'max_seconds' if is_out_of_time else 'max_draws'}."
        )
    elif ess.min() < ESS_LIMIT:
        problems.append(
            f"There are too few effective draws: {ess.min():.0f} for {ess.idxmin()}, where {ESS_LIMIT} are "
            "needed for a steady interval. Fit again with more draws, or leave out draws= to sample until there are."
        )
    if settings.get("stopped_by") and not any(limit in problem for problem in problems):
        remarks.append(f"Sampling stopped at its {limit}.")
    if groups := _superchains(fit):
        remarks.append(
            f"R-hat is nested: it compares {groups} groups of chains, each of which started from one point, and the "
            "earlier draws with the later."
        )
    if set_aside := settings.get("set_aside", []):
        runs = "; ".join(
            f"{run['divergences']} divergences and {run['frozen']} stuck chains in {run['draws']:,} draws a chain"
            for run in set_aside
        )
        remarks.append(f"Earlier draws were set aside, and sampling began again with shorter steps ({runs}).")
    if divergences:
        higher = round(1 - (1 - settings.get("target_accept", 0.8)) / 4 ** (1 + bool(set_aside)), 4)
        problems.append(
            f"{divergences} of the draws diverged, so part of the posterior may be missing. "
            f"Fit again with target_accept={higher}, or with tighter priors."
        )
    has_energies = "energy" in stats and stats.sizes["draw"] > 1
    if has_energies and (bfmi := float(np.min(arviz_stats.bfmi(stats["energy"].values)))) < _BFMI_LIMIT:
        problems.append(f"The chains reach the tails slowly (BFMI {bfmi:.2f}). Tighten the priors on scales.")
    if (cut_short := float(np.mean(stats.get("reached_max_treedepth", 0)))) > 0.01:
        remarks.append(f"{cut_short:.0%} of trajectories were cut short, which costs time. Raise max_tree_depth.")
    for missed, text in _rival_modes(fit):
        (problems if missed else remarks).append(text)
    return Diagnosis(float(table["r_hat"].max()), float(ess.min()), divergences, tuple(problems), tuple(remarks))


def problems_of(fit: xr.DataTree) -> tuple[str, ...]:
    return _examine(fit, households=False).problems


def is_sound(fit: xr.DataTree) -> bool:
    """Whether the fit has no problem. Draws from the prior have none."""
    if "sampler" not in about(fit):
        return True
    digest = hashlib.sha256(fit.attrs["choicezoo"].encode())
    for site in (*population_of(as_sampled(fit)).values(), *fit["sample_stats"].data_vars.values()):
        digest.update(site.values.tobytes())
    if digest.digest() not in _SOUND:
        _SOUND[digest.digest()] = not problems_of(fit)
    return _SOUND[digest.digest()]


def warn_of_problems(fit: xr.DataTree) -> xr.DataTree:
    if problems := [problem for problem in problems_of(fit) if problem != APPROXIMATE]:  # which was asked for
        warnings.warn("Do not rely on this fit yet. " + " ".join(problems), FitWarning, stacklevel=4)
    return fit


@in_64_bits
def diagnose(fit: xr.DataTree, households: bool = False, *, model: Callable | None = None) -> Diagnosis:
    """Say whether a fit has converged, and if not, what the remedy is.

    A fit passes with R-hat below 1.01, bulk and tail ESS of 400, no divergence, no frozen chain, BFMI of 0.3, and no
    close mode left unvisited.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.
    households
        Whether to examine every household's own parameters as well as the population's, which is slow.
    model
        A model of your own, if its `ModelSpec` has remarks to add.

    Returns
    -------
    Diagnosis
        The verdict.
    """
    verdict = _examine(fit, households)
    remarks = declared_spec(fit, model).remarks
    ran = about(fit)["sampler"]
    name = ran.get("name") or (
        "normal_approximation" if verdict.approximate else "hmc" if ran.get("trajectory") else "nuts"
    )
    said = *verdict.remarks, *_on_the_survey(fit), *(remarks(fit) if remarks else ())
    return replace(verdict, remarks=said, sampler=name)
