"""`zoo.fit`: sample, and speak up if the result should not be trusted."""

import warnings
from collections.abc import Callable
from typing import Any

import xarray as xr

from zoo.errors import FitWarning, InputError
from zoo.inference.fitting import check_whole, sample
from zoo.inference.precision import in_64_bits
from zoo.inference.priors import PriorChoice
from zoo.workflow.diagnose import problems_of


@in_64_bits
def fit(
    model: Callable,
    data: Any,
    *,
    priors: PriorChoice = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    seed: int = 0,
    progress: bool = True,
    target_accept: float | None = None,
    max_tree_depth: int | None = None,
    **options: Any,
) -> xr.DataTree:
    """Sample a model's posterior by NUTS, with chains in parallel, and return an ArviZ DataTree.

    `priors` is a set's name, a TOML file, or a dict from site name to NumPyro distribution.
    `draws` and `warmup` are per chain; `warmup` and `target_accept` default to what suits the model.
    Other keywords are the model's own options. Warns with `FitWarning` if `zoo.diagnose` would object.
    """
    check_whole("chains", chains, 1)
    check_whole("draws", draws, 4)
    check_whole("seed", seed, 0)
    check_whole("warmup", 0 if warmup is None else warmup, 0)
    check_whole("max_tree_depth", 1 if max_tree_depth is None else max_tree_depth, 1, 20)
    if target_accept is not None and not 0 < target_accept < 1:
        raise InputError(f"target_accept={target_accept!r} cannot be used. Give a number between 0 and 1.")
    tuning = {"warmup": warmup, "target_accept": target_accept, "max_tree_depth": max_tree_depth}
    result = sample(model, data, priors, options, chains=chains, draws=draws, seed=seed, progress=progress, **tuning)
    if problems := problems_of(result):
        warnings.warn("Do not rely on this fit yet. " + " ".join(problems), FitWarning, stacklevel=3)
    return result
