"""From a model and its data to a DataTree of draws."""

import inspect
import time
import warnings
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from jax import Array
from numpyro import handlers
from threadpoolctl import threadpool_limits

from zoo.errors import FitWarning, InputError, choose_from, listing
from zoo.inference import contents, registry, starts
from zoo.inference.chains import Plan, run_chains
from zoo.inference.declarations import Declarations
from zoo.inference.planning import plan_from_pilot
from zoo.inference.prior_specs import in_words
from zoo.inference.priors import PriorChoice
from zoo.inference.programs import as_program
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


class Problem(NamedTuple):
    """A model with its data, options and priors checked. `name` and `hooks` are None for a user's own."""

    name: str | None
    hooks: Any
    data: Any
    options: dict[str, Any]
    target: Target

    @classmethod
    def of(cls, model: Callable, data: Any, priors: PriorChoice, options: dict[str, Any]) -> "Problem":
        if not callable(model):
            raise InputError("The first argument must be a model function, such as adoption.model.")
        name, options = registry.name_of(model), _with_defaults(model, options)
        hooks = registry.hooks(name) if name else None
        data = hooks.prepare(data, options) if hooks else data
        target = Target.of(bind(model, data, priors, options))
        if unused := target.declared.asked_for - target.declared.priors.keys():
            message = f"The priors of {listing(sorted(unused))} are not used: with these options there is no such site."
            warnings.warn(message, FitWarning, stacklevel=5)
        return cls(name, hooks, data, options, target)

    def as_fit(self, sites: dict[str, np.ndarray], statistics: dict[str, np.ndarray], **facts: Any) -> xr.DataTree:
        posterior, record = labelled(sites, self.target.declared), self.data.record if self.hooks else None
        groups = {
            "posterior": self.hooks.tidy(posterior) if hasattr(self.hooks, "tidy") else posterior,
            "sample_stats": labelled(statistics, Declarations()),
        }
        facts = {"model": self.name, "options": self.options, "priors": self.target.declared.priors, **facts}
        facts["versions"] = {library: version(library) for library in _LIBRARIES}
        if record:
            groups |= self.hooks.arrays(self.data) | contents.table_groups(record.tables)
            facts["data"] = {key: value for key, value in vars(record).items() if key != "tables"}
        else:
            groups |= contents.own_data_groups(self.data)
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=contents.encode_about(facts)), **groups})


def from_prior(problem: Problem, draws: int, seed: int) -> xr.DataTree:
    """Draws of every site from its prior, as a fit of one chain, so that whatever takes a fit can use them."""

    def one(key: Array) -> dict[str, Array]:
        trace = handlers.trace(handlers.seed(problem.target.model, jax.random.key(key))).get_trace()
        drawn = (site for site in trace.values() if site["type"] == "deterministic" or site.get("is_observed") is False)
        return OrderedDict((site["name"], site["value"]) for site in drawn if not site["name"].startswith("_"))

    keys = np.random.default_rng(seed).integers(2**62, size=draws)
    sites = as_program(one, keys[0]).at_each(keys)
    return problem.as_fit({name: values[None] for name, values in sites.items()}, {}, seed=seed)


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
    began, rng = time.perf_counter(), np.random.default_rng(seed)
    _, hooks, data, options, target = problem = Problem.of(model, data, priors, options)
    with Progress(progress) as shown, threadpool_limits(1):  # idle BLAS threads spin, and take the chains' cores
        if hooks:
            shown.say(repr(data))
        for key, spec in target.declared.priors.items():
            shown.say(f"  prior of {key}: {in_words(spec)}")
        shown.say("Compiling, and finding starting points")
        plan, rivals = _plan(target, hooks, data, options, chains, rng)
        advised = hooks.tuning(data) if hasattr(hooks, "tuning") else {}
        asked = {setting: value for setting, value in tuning.items() if value is not None}
        plan = plan._replace(tuning=plan.tuning._replace(**advised | asked))
        shown.expect(chains * (plan.tuning.warmup + draws))
        kept = run_chains(plan, draws, rng, shown.step)
    return problem.as_fit(
        *kept,
        seed=seed,
        sampler={"chains": chains, "draws": draws, **plan.tuning._asdict()},
        asked={"chains": chains, "draws": draws, **asked},
        rival_modes=[rival._asdict() for rival in rivals],
        seconds=round(time.perf_counter() - began, 2),
    )
