"""`zoo.fit`: sample, and speak up if the result should not be trusted."""

import inspect
from collections.abc import Callable
from typing import Any

import xarray as xr

from zoo.backend.devices import DeviceChoice
from zoo.backend.precision import in_64_bits
from zoo.output import PathLike
from zoo.priors.sets import PriorChoice
from zoo.sampling.fitting import sample
from zoo.workflow.diagnose import warn_of_problems


@in_64_bits
def fit(
    model: Callable,
    data: Any,
    *,
    priors: PriorChoice = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int = 0,
    progress: bool = True,
    target_accept: float | None = None,
    max_tree_depth: int | None = None,
    method: str = "mcmc",
    sampler: str = "auto",
    target_ess: float | None = None,
    max_draws: int | None = None,
    max_seconds: float | None = None,
    thin_households: int | None = None,
    checkpoint: PathLike | None = None,
    memory_gb: float | None = None,
    devices: DeviceChoice = None,
    vectorise: bool | None = None,
    **options: Any,
) -> xr.DataTree:
    """Sample a model's posterior, with chains in parallel.

    It computes in 64-bit floats, and keeps its compiled code in the user's cache folder unless the environment has
    `CHOICEZOO_CACHE=off`. Every JAX setting is as it was once it returns. It gives a `zoo.FitWarning` if `zoo.diagnose`
    would object. The draws of a survey are rescaled to allow for its weights, clusters and strata.

    Parameters
    ----------
    model
        A zoo model, a NumPyro model of your own, or either inside a `functools.partial`, a handler or a wrapper.
    data
        The model's first argument, such as what `read` returned.
    priors
        A set's name, a TOML file, or a dict from site name to NumPyro distribution, laid over the default priors.
    chains
        The number of chains. They run in threads, one to a core.
    draws
        The number of draws in each chain. By default four chains take 400 each, and go on until they have converged.
        If any draw diverges they then set the draws aside, and begin again with shorter steps.
    warmup
        The number of warm-up draws in each chain. The default suits the model and the data.
    seed
        The same seed gives the same draws on one machine and set of versions.
    progress
        Whether to print what was read, the priors and a progress bar.
    target_accept
        The acceptance rate at which the step size aims. Raise it toward 1 against divergences.
    max_tree_depth
        A draw takes fewer than 2 to this power of steps.
    method
        "mcmc", or "normal_approximation" for a quick variational fit by Newton steps.
    sampler
        "nuts"; "hmc" for Hamiltonian Monte Carlo with trajectories of a random length; "chees" for HMC on 16 chains or
        more in lockstep; or "gibbs" for HMC on the population and the households in turn, whose cost is linear in the
        households. "auto" takes "gibbs" for a large enough panel, and else "chees" for so many vectorised chains.
        It takes HMC for one plate of households, or a nearly normal posterior around a mode, and otherwise NUTS.
    target_ess
        Sample on, after `draws`, until the population's smallest bulk or tail ESS reaches this and its largest R-hat is
        below 1.01, and meet divergences with shorter steps. With no `draws` it is 400.
    max_draws
        The most draws in each chain when sampling on. The default is 10,000, or ten times any `draws`.
    max_seconds
        Stop sampling about this long after the call, and keep the draws so far. Warm-up and ten draws always finish.
        With neither `draws` nor `target_ess`, the limit is 15 minutes, or four times what warm-up and 1,000
        draws take if that is more.
    thin_households
        Keep every so many draws of the households' own sites, in the group `household_posterior`. By default all are
        kept, unless there is no `draws` and they would not fit in memory.
    checkpoint
        A folder, from which the same call takes up a run that was cut off.
    memory_gb
        Refuse a fit that would need more memory than this. The default is what is free, on an accelerator too.
    devices
        "all", a number, or a list of JAX devices, over which to share out the households.
    vectorise
        Whether the chains take their steps together. By default they do on an accelerator.
    **options
        The model's own options.

    Returns
    -------
    xarray.DataTree
        The draws in ArviZ's groups, with the data and all that `zoo.about` reports.
    """
    if sampler != "auto" and callable(model) and "sampler" in inspect.signature(model).parameters:
        options, sampler = options | {"sampler": sampler}, "auto"  # the model has an option of that name
    run = {"chains": chains, "draws": draws, "seed": seed, "progress": progress, "method": method, "sampler": sampler}
    tuning = {"warmup": warmup, "target_accept": target_accept, "max_tree_depth": max_tree_depth}
    length = {"target_ess": target_ess, "max_draws": max_draws, "max_seconds": max_seconds, "checkpoint": checkpoint}
    room = {"thin_households": thin_households, "memory_gb": memory_gb, "devices": devices, "vectorise": vectorise}
    return warn_of_problems(sample(model, data, priors, options, **run, **tuning, **length, **room))
