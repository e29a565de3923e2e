"""A model bound to its data, and the DataTree that its draws go into."""

import dataclasses
import inspect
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

from zoo.backend.declarations import Declarations
from zoo.backend.programs import as_program
from zoo.errors import FitWarning, InputError, choose_from, listing
from zoo.priors.sets import PriorChoice
from zoo.results import contents, registry
from zoo.results.draws import KEPT_DRAW, THINNED
from zoo.sampling.settings import Settings
from zoo.sampling.target import Target

_LIBRARIES = ("choicezoo", "numpyro", "jax", "numpy", "arviz-stats", "xarray", "pandas", "formulaic")
_SETTINGS = ("priors", *(each.name for each in dataclasses.fields(Settings)))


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

    @property
    def unit(self) -> str:
        return getattr(self.hooks, "UNIT", "household")

    @property
    def own_sites(self) -> list[str]:
        """Those that each household has for itself, if there are others."""
        own = [name for name in self.target.reported if self.unit in self.target.declared.dims.get(name, [])]
        return own if len(own) < len(self.target.reported) else []

    def posterior(self, sites: dict[str, np.ndarray]) -> xr.Dataset:
        return getattr(self.hooks, "tidy", xr.Dataset.copy)(labelled(sites, self.target.declared))

    def _thinned(self, sites: dict[str, np.ndarray], every: int) -> dict[str, xr.Dataset]:
        declared, own = self.target.declared, self.own_sites
        whole = labelled({name: each for name, each in sites.items() if name not in own}, declared)
        some = labelled({name: sites[name] for name in own}, declared).rename(draw=KEPT_DRAW)
        both = whole.assign(some.assign_coords({KEPT_DRAW: whole["draw"].values[::every]}).data_vars)
        both = getattr(self.hooks, "tidy", xr.Dataset.copy)(both)
        return {"posterior": both.drop_dims([self.unit, KEPT_DRAW]), THINNED: both[own].rename({KEPT_DRAW: "draw"})}

    def as_fit(
        self, sites: dict[str, np.ndarray], statistics: dict[str, np.ndarray], every: int = 1, **facts: Any
    ) -> xr.DataTree:
        """The households' own sites may hold only `every` so many draws."""
        record = self.data.record if self.hooks else None
        groups = self._thinned(sites, every) if every > 1 and self.own_sites else {"posterior": self.posterior(sites)}
        groups["sample_stats"] = labelled(statistics, Declarations())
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
