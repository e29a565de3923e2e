"""ArviZ's R-hat and ESS, for each entry of each site."""

import itertools

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr

from zoo.results.posterior import SAMPLE

R_HAT_LIMIT = 1.01
ESS_LIMIT = 400
_FROZEN = 0.1  # a chain's SD, over the typical chain's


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


def _r_hat(draws: xr.DataArray, superchains: int | None) -> xr.DataArray:
    chains = draws.sizes["chain"]
    if superchains:
        by_start = arviz_stats.rhat_nested(draws, superchain_ids=np.arange(chains) * superchains // chains)
        # Groups that all drift alike agree with each other, so the earlier draws are also set against the later.
        half = draws.sizes["draw"] // 2
        halves = xr.concat([draws[:, :half], draws[:, -half:]], "chain")
        by_time = arviz_stats.rhat_nested(halves, superchain_ids=np.arange(2).repeat(chains))
        return by_start.copy(data=np.maximum(by_start.values, by_time.values))
    return arviz_stats.rhat(draws) if chains > 1 else xr.full_like(draws[0, 0], np.nan)


def mixing(draws: xr.DataArray, superchains: int | None = None) -> pd.DataFrame:
    """R-hat and ESS of each parameter that is not fixed. R-hat is nested if the chains form so many equal runs."""
    moves = (draws != draws.isel(chain=0, draw=0)).any(SAMPLE) & draws.notnull().any(SAMPLE)
    free = draws.isel(parameter=moves.values) if moves.any() else draws
    with np.errstate(all="ignore"):  # a stuck chain gives NaN, which counts as a failure
        columns = {
            "r_hat": _r_hat(free, superchains),
            "ess_bulk": arviz_stats.ess(free, method="bulk"),
            "ess_tail": arviz_stats.ess(free, method="tail", prob=(0.05, 0.95)),
        }
    return pd.DataFrame({name: column.values for name, column in columns.items()}, free["parameter"].values)


def smallest_ess(table: pd.DataFrame) -> pd.Series:
    """The lesser of bulk and tail, from `mixing`."""
    return table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)


def frozen_chains(draws: xr.DataArray) -> list[int]:
    """The chains in which most parameters hardly move. Among many others, they change neither R-hat nor ESS much."""
    spreads = draws.values.std(axis=1)
    typical = np.median(spreads, axis=0)
    if not (moves := typical > 1e-12).any():
        return []
    return np.flatnonzero(np.median(spreads[:, moves] / typical[moves], axis=1) < _FROZEN).tolist()
