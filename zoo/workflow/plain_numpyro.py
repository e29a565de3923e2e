"""The way to NumPyro's own samplers, and back from their draws to a fit."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr
from numpyro.infer import MCMC
from numpyro.infer.util import potential_energy
from threadpoolctl import threadpool_limits

from zoo.backend.declarations import rerun
from zoo.backend.messages import Supply
from zoo.backend.precision import in_64_bits
from zoo.backend.programs import as_program
from zoo.errors import FitWarning, InputError, check_whole, listing
from zoo.hierarchical.geometry import Reparameterised
from zoo.priors.sets import PriorChoice
from zoo.sampling import sandwich
from zoo.sampling.chains import Sample
from zoo.sampling.pilot import Pilot
from zoo.sampling.problem import Problem
from zoo.sampling.target import Target
from zoo.workflow.diagnose import warn_of_problems

_STATISTICS = {"diverging": "diverging", "energy": "energy", "num_steps": "n_steps", "accept_prob": "acceptance_rate"}


@in_64_bits
def reparameterise(
    model: Callable, data: Any, *, priors: PriorChoice = None, seed: int = 0, **options: Any
) -> Callable:
    """Give each household the coordinates that suit its data, for use under `MCMC(NUTS(...))` or `SVI`.

    A pilot fits a quadratic to each household's log-likelihood. A household with little data then ends up
    non-centred, one with much centred, and its parameters are decorrelated. This is a change of variables, so the
    posterior is the same however poor the pilot. `zoo.fit` does it by itself. With sampling weights, the quadratics
    also remove a bias from the population's scales, so a weighted model should always be reparameterised.

    Parameters
    ----------
    model
        A model with one plate of `zoo.households`.
    data
        Its data.
    priors
        As for `zoo.fit`.
    seed
        The pilot's seed.
    **options
        The model's own options.

    Returns
    -------
    Callable
        The model inside a NumPyro handler. Call it with the same data and options. It is for inference: draw from
        the prior with the model itself.

    Examples
    --------
    >>> mcmc = MCMC(NUTS(zoo.reparameterise(coviewing.model, data)), num_warmup=500, num_samples=1000)
    >>> mcmc.run(jax.random.key(0), data)
    """
    check_whole("seed", seed, 0)
    target = Problem.of(model, data, priors, options).target
    if len(target.declared.plates) != 1:
        raise InputError("Only a model with one plate of zoo.households can be reparameterised. Use it as it is.")
    with threadpool_limits(1):
        pilot = Pilot(target, np.random.default_rng(seed))
        pilot.run()
    return Reparameterised(
        model.fn if isinstance(model, Reparameterised) else model, jax.device_get(pilot.target.geometry)
    )  # type: ignore[arg-type]


def _has_its_density(mcmc: MCMC, model: Callable, target: Target) -> bool:
    """Other data, priors or options than the sampler had would give wrong answers without any error."""
    state = mcmc.last_state
    first = 0 if mcmc.num_chains > 1 else ...
    if not hasattr(state, "potential_energy"):  # not every kernel keeps one
        return True
    position = {name: np.asarray(values, float)[first] for name, values in state.z.items()}
    if {name: values.shape for name, values in position.items()} != target.shapes:
        return False
    ours = as_program(lambda position: potential_energy(model, (), {}, position), position)(position)
    theirs = np.asarray(state.potential_energy)[first]
    return bool(np.isclose(ours, theirs, rtol=1e-9 if theirs.dtype == np.float64 else 1e-4))


@in_64_bits
def from_numpyro(
    mcmc: MCMC | Mapping[str, Any], model: Callable, data: Any, *, priors: PriorChoice = None, **options: Any
) -> xr.DataTree:
    """Make a fit from the draws of NumPyro's own `MCMC` or `SVI`, so that every verb and analysis takes them.

    It warns if `zoo.diagnose` would object, or if the sampler's last density is not this model's.

    Parameters
    ----------
    mcmc
        An `MCMC` that has run. Or a dict of independent draws of each site along a first axis, as from a guide's
        `sample_posterior`, which makes a fit that is marked as approximate.
    model
        The model that was sampled.
    data
        Its data.
    priors
        The priors that it was given.
    **options
        The options that it was given.

    Returns
    -------
    xarray.DataTree
        A fit like that of `zoo.fit`.
    """
    problem = Problem.of(model, data, priors, options)
    facts = dict[str, Any]()
    statistics = {}
    if isinstance(mcmc, MCMC) and mcmc.last_state is not None:
        draws = mcmc.get_samples(group_by_chain=True)
        name = type(mcmc.sampler).__name__.lower()
        extra = mcmc.get_extra_fields(group_by_chain=True)
        model = getattr(mcmc.sampler, "model", model)
        statistics = {ours: np.asarray(extra[theirs]) for theirs, ours in _STATISTICS.items() if theirs in extra}
    elif isinstance(mcmc, Mapping):
        draws = {name: np.asarray(values)[None] for name, values in mcmc.items()}
        name = "external approximation"
        facts["approximate"] = {"method": "svi", "settled": True}
    else:
        remedy = "After SVI, pass guide.sample_posterior(key, result.params, sample_shape=(1000,))."
        raise InputError(f"Give an MCMC that has run, or a dict of draws. {remedy}")
    target = problem.target
    geometry = getattr(model, "geometry", None)
    bound = Supply(target.model, geometry=geometry)
    draws = {
        name: np.asarray(values, float) for name, values in draws.items() if name in target.shapes | target.reported
    }
    if missing := [name for name in target.shapes if name not in draws]:
        raise InputError(f"There are no draws of {listing(missing)}. Pass the model and options that were sampled.")
    shape = draws[next(iter(target.shapes))].shape[:2]
    if wrong := [name for name, own in target.reported.items() if name in draws and draws[name].shape != shape + own]:
        raise InputError(
            f"The draws of {listing(wrong)} have another shape. Pass the data and options that were sampled."
        )
    if isinstance(mcmc, MCMC) and not _has_its_density(mcmc, bound, target):
        problem_text = "The sampler's last draw has another density under this model."
        warnings.warn(f"{problem_text} Pass the data, priors and options that it ran with.", FitWarning, stacklevel=3)
    if missing := [name for name in target.reported if name not in draws]:

        def computed(sites: dict[str, Any]) -> dict[str, Any]:
            trace = rerun(bound, sites)[0]
            return {name: trace[name]["value"] for name in missing}

        flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in draws.items()}
        computed_sites = as_program(computed, {name: values[0] for name, values in flat.items()}).at_each(flat)
        draws |= {name: values.reshape(shape + values.shape[1:]) for name, values in computed_sites.items()}
    facts |= {
        "sampler": {"name": name, "chains": shape[0], "draws": shape[1]},
        "seed": 0,
        "asked": {},
        "rival_modes": [],
    }
    sites = {name: draws[name] for name in target.reported}
    # Without a geometry a weighted hierarchy has another density, of which the plate warns.
    is_rescaled = sandwich.applies_to(problem) and (geometry is not None or not target.declared.plates)
    kept = Sample(sites, statistics, sandwich.positions_of(target, draws) if is_rescaled else {})
    return warn_of_problems(sandwich.as_rescaled_fit(problem, target.with_geometry(geometry), kept, **facts))
