"""A verdict on a fit, in plain words, from ArviZ's diagnostics."""

import itertools
import textwrap
from dataclasses import dataclass, replace

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr

from zoo.inference import registry
from zoo.inference.contents import about
from zoo.inference.draws import SAMPLE, population_of, posterior_of

R_HAT_LIMIT = 1.01
ESS_LIMIT = 400
_BFMI_LIMIT = 0.3


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """`problems` are reasons not to rely on the draws; `remarks` say how to read the estimates."""

    r_hat: float
    ess: float
    divergences: int
    problems: tuple[str, ...]
    remarks: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.problems

    def __repr__(self) -> str:
        figures = f"largest R-hat {self.r_hat:.3f}, smallest ESS {self.ess:,.0f}, {self.divergences} divergences"
        lines = [f"{'Converged' if self.ok else 'NOT CONVERGED'}: {figures}."]
        for mark, sentences in (("! ", self.problems), ("- ", self.remarks)):
            lines += [textwrap.fill(text, 100, initial_indent=mark, subsequent_indent="  ") for text in sentences]
        return "\n".join(lines)


def entry_names(name: object, site: xr.DataArray) -> list[str]:
    labels = [site[dim].values for dim in site.dims if dim not in SAMPLE]
    return [f"{name}[{', '.join(map(str, at))}]" if at else str(name) for at in itertools.product(*labels)]


def flattened(posterior: xr.Dataset) -> xr.DataArray:
    """The draws along one dimension, `parameter`, labelled as ArviZ labels them."""
    sites = dict(posterior.items())
    shape = tuple(posterior.sizes[dim] for dim in SAMPLE)
    values = np.concatenate([site.transpose(*SAMPLE, ...).values.reshape(*shape, -1) for site in sites.values()], -1)
    names = [entry for name, site in sites.items() for entry in entry_names(name, site)]
    return xr.DataArray(values, {"parameter": names}, (*SAMPLE, "parameter"))


def mixing(draws: xr.DataArray) -> pd.DataFrame:
    """R-hat and ESS of each parameter that is not fixed."""
    moves = (draws != draws.isel(chain=0, draw=0)).any(SAMPLE) & draws.notnull().any(SAMPLE)
    free = draws.isel(parameter=moves.values) if moves.any() else draws
    with np.errstate(all="ignore"):  # a stuck chain gives NaN, which counts as a failure
        columns = {
            "r_hat": arviz_stats.rhat(free) if free.sizes["chain"] > 1 else xr.full_like(free[0, 0], np.nan),
            "ess_bulk": arviz_stats.ess(free, method="bulk"),
            "ess_tail": arviz_stats.ess(free, method="tail", prob=(0.05, 0.95)),
        }
    return pd.DataFrame({name: column.values for name, column in columns.items()}, free["parameter"].values)


def estimates(fit: xr.DataTree, probability: float = 0.9) -> pd.DataFrame:
    """A row for each population parameter: mean, SD, central interval, R-hat and ESS."""
    draws = flattened(population_of(fit))
    ends = (1 - probability) / 2, (1 + probability) / 2
    columns = {"mean": draws.mean(SAMPLE), "sd": draws.std(SAMPLE, ddof=1)}
    columns |= {f"{100 * end:g}%": draws.quantile(end, SAMPLE) for end in ends}
    table = pd.DataFrame({name: column.values for name, column in columns.items()}, draws["parameter"].values)
    return table.join(mixing(draws)).dropna(subset="mean").rename_axis("parameter")


def _rival_modes(fit: xr.DataTree) -> list[tuple[bool, str]]:
    """For each close mode, whether the chains missed it, and what to say."""
    posterior, found = posterior_of(fit), []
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
        found.append((bool(len(outside)), text if len(outside) else f"{text}; it is within the draws' range."))
    return found


def _examine(fit: xr.DataTree, households: bool) -> Diagnosis:
    table = mixing(flattened(posterior_of(fit) if households else population_of(fit)))
    stats, settings = fit["sample_stats"], about(fit)["sampler"]
    r_hat, ess = table["r_hat"].fillna(np.inf), table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)
    divergences, problems, remarks = int(stats["diverging"].sum()), [], []
    if stats.sizes["chain"] == 1:
        problems.append("One chain cannot show that it has converged. Fit again with chains=4.")
    elif r_hat.max() >= R_HAT_LIMIT:
        problems.append(
            f"The chains disagree: R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, and should be below "
            f"{R_HAT_LIMIT}. Fit again with more warmup and draws; if it stays, tighten that prior."
        )
    if ess.min() < ESS_LIMIT:
        problems.append(
            f"There are too few effective draws: {ess.min():.0f} for {ess.idxmin()}, where {ESS_LIMIT} are "
            "needed for a steady interval. Fit again with more draws."
        )
    if divergences:
        higher = round(1 - (1 - settings["target_accept"]) / 4, 4)
        problems.append(
            f"{divergences} of the draws diverged, so part of the posterior may be missing. "
            f"Fit again with target_accept={higher}, or with tighter priors."
        )
    bfmi = float(np.min(arviz_stats.bfmi(stats["energy"].values)))
    if bfmi < _BFMI_LIMIT:
        problems.append(f"The chains reach the tails slowly (BFMI {bfmi:.2f}). Tighten the priors on scales.")
    if (cut_short := float(stats["reached_max_treedepth"].mean())) > 0.01 and not settings["short_on_purpose"]:
        remarks.append(f"{cut_short:.0%} of trajectories were cut short, which costs time. Raise max_tree_depth.")
    for missed, text in _rival_modes(fit):
        (problems if missed else remarks).append(text)
    return Diagnosis(float(table["r_hat"].max()), float(ess.min()), divergences, tuple(problems), tuple(remarks))


def problems_of(fit: xr.DataTree) -> tuple[str, ...]:
    return _examine(fit, households=False).problems


def diagnose(fit: xr.DataTree, households: bool = False) -> Diagnosis:
    """Has the fit converged, and if not, what is the remedy? Print the result, or test its `ok`.

    It examines the population's parameters. `households=True` adds every household's own, which is slow.
    """
    found, name = _examine(fit, households), about(fit)["model"]
    remarks = tuple(registry.hooks(name).remarks(fit)) if name else ()
    return replace(found, remarks=found.remarks + remarks)
