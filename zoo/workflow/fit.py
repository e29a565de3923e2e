"""`zoo.fit`: sample, and speak up if the result should not be trusted."""

import warnings
from collections.abc import Callable
from typing import Any

import xarray as xr

from zoo.backend.devices import DeviceChoice
from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning
from zoo.output import PathLike
from zoo.priors.sets import PriorChoice
from zoo.sampling.fitting import sample
from zoo.workflow.diagnose import APPROXIMATE, problems_of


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
    method: str = "nuts",
    target_ess: float | None = None,
    max_draws: int | None = None,
    thin_households: int = 1,
    checkpoint: PathLike | None = None,
    memory_gb: float | None = None,
    devices: DeviceChoice = None,
    vectorise: bool | None = None,
    **options: Any,
) -> xr.DataTree:
    """Sample a model's posterior, with chains in parallel, and return an ArviZ DataTree.

    `priors` is a set's name, a TOML file, or a dict from site name to NumPyro distribution.
    `draws` and `warmup` are per chain; `warmup` and `target_accept` default to what suits the model.
    The sampler is NUTS, or for a large hierarchy plain Hamiltonian Monte Carlo. Giving `max_tree_depth` asks for NUTS.

    `method="svi"` gives a quick approximate fit. `target_ess` samples on, up to `max_draws` (ten times `draws`).
    `thin_households=10` keeps every tenth draw of the households' own sites. `checkpoint` is a folder, from which the
    same call takes up a run that was cut off. A fit that would need over `memory_gb`, or what is free, is refused.
    `devices` ("all", a number or a list) share out the households. On an accelerator, chains `vectorise` by default.

    Other keywords are the model's own options. Warns with `FitWarning` if `zoo.diagnose` would object.
    """
    run = {"chains": chains, "draws": draws, "seed": seed, "progress": progress, "method": method}
    tuning = {"warmup": warmup, "target_accept": target_accept, "max_tree_depth": max_tree_depth}
    length = {"target_ess": target_ess, "max_draws": max_draws, "checkpoint": checkpoint}
    room = {"thin_households": thin_households, "memory_gb": memory_gb, "devices": devices, "vectorise": vectorise}
    result = sample(model, data, priors, options, **run, **tuning, **length, **room)
    if problems := [each for each in problems_of(result) if each != APPROXIMATE]:  # which was asked for
        warnings.warn("Do not rely on this fit yet. " + " ".join(problems), FitWarning, stacklevel=3)
    return result
