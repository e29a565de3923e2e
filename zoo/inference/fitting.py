"""From a model and its data to a DataTree of draws."""

import inspect
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from zoo.errors import FitWarning, InputError, choose_from, listing
from zoo.inference import contents, registry, starts
from zoo.inference.chains import Plan, run_chains
from zoo.inference.declarations import Declarations
from zoo.inference.planning import plan_from_pilot
from zoo.inference.prior_specs import in_words
from zoo.inference.priors import PriorChoice
from zoo.inference.progress import Progress
from zoo.inference.target import Target

_LIBRARIES = ("choicezoo", "numpyro", "jax", "numpy", "arviz-stats", "xarray", "pandas", "formulaic")
_SETTINGS = ("priors", "chains", "draws", "warmup", "seed", "progress", "target_accept", "max_tree_depth")


def check_whole(name: str, value: object, least: int, most: float = np.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        span = f"from {least} up" if most == np.inf else f"from {least} to {most}"
        raise InputError(f"{name}={value!r} cannot be used. Give a whole number {span}.")


def _with_defaults(model: Callable, options: dict[str, Any]) -> dict[str, Any]:
    """Every option of the model, so that a later change of a default cannot change a saved fit."""
    _, *parameters = inspect.signature(model).parameters.values()
    known = {p.name: p.default for p in parameters if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)}
    known = {name: default for name, default in known.items() if name not in ("priors", "geometry")}
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        for name in options.keys() - known.keys():
            raise InputError(f"There is no option {name!r}. {choose_from(name, [*known, *_SETTINGS])}")
    return {name: value for name, value in (known | options).items() if value is not inspect.Parameter.empty}


def bind(model: Callable, data: Any, priors: PriorChoice, options: dict[str, Any]) -> Callable:
    if priors is None:
        return partial(model, data, **options)
    if "priors" not in inspect.signature(model).parameters:
        raise InputError("This model has no `priors` argument. Add one, or leave priors= out.")
    return partial(model, data, priors=priors, **options)


def labelled(values: dict[str, np.ndarray], declared: Declarations) -> xr.Dataset:
    """Arrays whose first axes are chain and draw, under the labels that the model declared."""
    variables = {}
    for name, value in values.items():
        dims = declared.dims.get(name, [f"{name}_dim_{axis}" for axis in range(value.ndim - 2)])
        variables[name] = (["chain", "draw", *dims], value)
    draws = xr.Dataset(variables, declared.groupings)
    return draws.assign_coords({dim: declared.coords.get(str(dim), np.arange(n)) for dim, n in draws.sizes.items()})


def _plan(
    target: Target, hooks: Any, data: Any, options: dict[str, Any], chains: int, rng: np.random.Generator
) -> tuple[Plan, list[starts.Rival]]:
    if len(target.declared.hierarchies) == 1 and "geometry" in inspect.signature(target.model).parameters:
        return plan_from_pilot(target, chains, rng, getattr(hooks, "TRAJECTORY", None)), []
    if hasattr(hooks, "admissible"):
        return starts.plan_from_best_mode(target, chains, rng, partial(hooks.admissible, data=data, options=options))
    if getattr(hooks, "STARTS_FROM_BEST_MODE", False):
        plan, rivals = starts.plan_from_best_mode(target, chains, rng, lambda _: True)
        return plan, [] if hasattr(hooks, "tidy") else rivals  # a mode cannot be compared with draws that were moved
    return starts.plan_from_random_points(target, chains, rng), []


def sample(
    model: Callable,
    data: Any,
    priors: PriorChoice,
    options: dict[str, Any],
    *,
    chains: int,
    draws: int,
    seed: int,
    progress: bool,
    **tuning: Any,
) -> xr.DataTree:
    """`tuning` overrides the plan's own warm-up, target acceptance and tree depth, where it is not None."""
    began = time.perf_counter()
    if not callable(model):
        raise InputError("The first argument must be a model function, such as adoption.model.")
    name, options = registry.name_of(model), _with_defaults(model, options)
    hooks = registry.hooks(name) if name else None
    data = hooks.prepare(data, options) if hooks else data
    target = Target.of(bind(model, data, priors, options))
    if unused := target.declared.asked_for - target.declared.priors.keys():
        message = f"The priors of {listing(sorted(unused))} are not used: with these options there is no such site."
        warnings.warn(message, FitWarning, stacklevel=4)
    rng = np.random.default_rng(seed)
    with Progress(progress) as shown, threadpool_limits(1):  # idle BLAS threads spin, and take the chains' cores
        if hooks:
            shown.say(repr(data))
        for key, spec in target.declared.priors.items():
            shown.say(f"  prior of {key}: {in_words(spec)}")
        shown.say("Compiling, and finding starting points")
        plan, rivals = _plan(target, hooks, data, options, chains, rng)
        advised = hooks.tuning(data) if hooks and hasattr(hooks, "tuning") else {}
        asked = {setting: value for setting, value in tuning.items() if value is not None}
        plan = plan._replace(tuning=plan.tuning._replace(**advised | asked))
        shown.expect(chains * (plan.tuning.warmup + draws))
        kept = run_chains(plan, draws, rng, shown.step)

    posterior = labelled(kept.sites, target.declared)
    groups = {
        "posterior": hooks.tidy(posterior) if hooks and hasattr(hooks, "tidy") else posterior,
        "sample_stats": labelled(kept.statistics, Declarations()),
    }
    facts: dict[str, Any] = {
        "model": name,
        "options": options,
        "priors": target.declared.priors,
        "seed": seed,
        "sampler": {"chains": chains, "draws": draws, **plan.tuning._asdict()},
        "asked": {"chains": chains, "draws": draws, **asked},
        "rival_modes": [rival._asdict() for rival in rivals],
        "versions": {library: version(library) for library in _LIBRARIES},
    }
    if hooks:
        groups |= hooks.arrays(data) | contents.table_groups(data.record.tables)
        facts["data"] = {key: value for key, value in vars(data.record).items() if key != "tables"}
    else:
        groups |= contents.own_data_groups(data)
    facts["seconds"] = round(time.perf_counter() - began, 2)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=contents.encode_about(facts)), **groups})
