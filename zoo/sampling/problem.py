"""A model bound to its data, and the DataTree that its draws go into."""

import dataclasses
import inspect
import warnings
from collections import OrderedDict
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from jax.sharding import Mesh
from numpyro import handlers

from zoo.backend.declarations import Declarations, listening
from zoo.backend.programs import as_program
from zoo.errors import FitWarning, InputError, choose_from, listing
from zoo.hierarchical.geometry import Reparameterised
from zoo.hierarchical.households import Households
from zoo.hierarchical.weights import effective_count
from zoo.priors.sets import PriorChoice
from zoo.priors.specs import is_unsaved
from zoo.results import contents, extensions, shipped
from zoo.results.groups import labelled, log_priors, observed_sites
from zoo.results.posterior import KEPT_DRAW, THINNED
from zoo.results.relabelling import relabelled
from zoo.sampling.design import Design
from zoo.sampling.settings import Settings
from zoo.sampling.target import Target
from zoo.spec import ModelSpec
from zoo.tables import Record

_LIBRARIES = ("choicezoo", "numpyro", "blackjax", "jax", "numpy", "arviz-stats", "xarray", "pandas", "formulaic")
_SETTINGS = ("priors", *(field.name for field in dataclasses.fields(Settings)))


def _version(library: str) -> str:
    try:
        return version(library)
    except PackageNotFoundError:  # as in a clone
        return "not installed"


def _takes_any_keyword(model: Callable) -> bool:
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in inspect.signature(model).parameters.values())


def _with_defaults(model: Callable, options: dict[str, Any]) -> dict[str, Any]:
    """Every option of the model, so that a later change of a default cannot change a saved fit."""
    _, *parameters = inspect.signature(model).parameters.values()
    known = {p.name: p.default for p in parameters if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)}
    known = {name: default for name, default in known.items() if name != "priors"}
    if (unknown := sorted(options.keys() - known.keys())) and not _takes_any_keyword(model):
        raise InputError(f"There is no option {unknown[0]!r}. {choose_from(unknown[0], [*known, *_SETTINGS])}")
    return {name: value for name, value in (known | options).items() if value is not inspect.Parameter.empty}


def bind(model: Callable, data: Any, priors: PriorChoice, options: dict[str, Any]) -> Callable:
    if priors is None:
        return partial(model, data, **options)
    if "priors" not in inspect.signature(model).parameters and not _takes_any_keyword(model):
        raise InputError("This model has no `priors` argument. Add one, or leave priors= out.")
    return partial(model, data, priors=priors, **options)


def _declared_spec(target: Target) -> tuple[ModelSpec, Any, dict[str, Any]] | None:
    """With its data and options. A zoo model's does not hold beside another, or once its sites are renamed."""
    specs = target.declared.specs
    if specs and specs[0][0].name not in shipped.NAMES:
        return specs[0]
    if specs and specs[0][0] is not shipped.spec(specs[0][0].name):
        raise InputError(f"{specs[0][0].name!r} is the name of a zoo model. Give your ModelSpec another.")
    is_renamed = not target.declared.log_priors.keys() <= {*target.reported, "covariance"}
    return specs[0] if len(specs) == 1 and not is_renamed else None


def _without_partials(model: Callable) -> Callable:
    return _without_partials(model.func) if isinstance(model, partial) else model


class Problem(NamedTuple):
    """A model with its data, options and priors checked."""

    spec: ModelSpec
    data: Any
    options: dict[str, Any]
    target: Target
    # The keywords of the user's function, unless a zoo model under `options` has the very same density.
    call: dict[str, Any] | None

    @classmethod
    def of(
        cls, model: Callable, data: Any, priors: PriorChoice, options: dict[str, Any], mesh: Mesh | None = None
    ) -> "Problem":
        if not callable(model):
            raise InputError("The first argument must be a model function, such as adoption.model.")
        model = model.fn if isinstance(model, Reparameterised) and model.fn else model  # it gets a geometry afresh
        call = _with_defaults(model, options)
        target = Target.of(bind(model, data, priors, call), mesh)
        if missing := sorted(target.declared.missing_priors):
            raise InputError(
                f"The fit could not save the prior of {listing(missing)}, and fitting again needs it. "
                "Give it with the model, as model=functools.partial(MODEL, priors={...})."
            )
        if unused := target.declared.asked_for - target.declared.priors.keys():
            message = f"The priors of {listing(sorted(unused))} are not used: with these options there is no such site."
            warnings.warn(message, FitWarning, stacklevel=6)
        spec, data, options = _declared_spec(target) or (ModelSpec(), data, {})
        if spec.name not in shipped.NAMES:
            return cls(spec, data, call | options, target, call)
        bare = shipped.package(spec.name).model
        if _without_partials(model) is bare:  # with the data as the model prepared it, so that this is done once
            return cls(spec, data, options, dataclasses.replace(target, model=bind(model, data, priors, call)), None)
        plain = Target.of(bind(bare, data, target.declared.priors, options))
        is_same = plain.reported == target.reported and plain.shapes == target.shapes
        is_same = is_same and plain.fingerprint() == target.fingerprint()
        return cls(spec, data, options, target, None if is_same else call)

    @property
    def record(self) -> Record | None:
        return record if isinstance(record := getattr(self.data, "record", None), Record) else None

    @property
    def aligns(self) -> bool:
        return self.spec.align is not ModelSpec().align

    @property
    def unit(self) -> str:
        plates = self.target.declared.plates
        return plates[0].dim if plates and self.spec.unit not in self.target.declared.coords else self.spec.unit

    @property
    def survey(self) -> Households | None:
        """None if the households are a simple random sample."""
        plates = self.target.declared.plates
        if self.spec.households:
            homes = self.spec.households(self.data)
        elif self.spec.weights and (weights := self.spec.weights(self.data)) is not None:
            homes = Households(np.arange(len(weights)), weights)
        elif plates:
            homes = plates[0].households
        else:
            return None
        homes = homes if homes.is_weighted else dataclasses.replace(homes, weights=None)
        return None if all(part is None for part in (homes.weights, homes.clusters, homes.strata)) else homes

    @property
    def own_sites(self) -> list[str]:
        """Those that each household has for itself, if there are others."""
        own = [name for name in self.target.reported if self.unit in self.target.declared.dims.get(name, [])]
        return own if len(own) < len(self.target.reported) else []

    @property
    def has_segments(self) -> bool:
        return any(plate.has_segments for plate in self.target.declared.plates)

    def check_for_gaps(self) -> None:
        """Name the cell if a gap in the data of a user's model makes its density not a number. It may mask its gaps."""
        if not isinstance(self.data, pd.DataFrame | Mapping):
            return
        numbers = {name: np.asarray(values) for name, values in self.data.items() if np.ndim(values)}
        gaps = {name: ~np.isfinite(values) for name, values in numbers.items() if values.dtype.kind == "f"}
        gaps = {name: where for name, where in gaps.items() if where.any()}
        trial = np.full(self.target.size, 0.1)
        if not gaps or all(np.isfinite(part).all() for part in self.target.energy.at_one(trial)):
            return
        rows = self.data.index if isinstance(self.data, pd.DataFrame) else None
        places = []
        for name, where in gaps.items():
            at = np.flatnonzero(where.reshape(len(where), -1).any(axis=1))
            places.append(f"column {name!r}, row {listing(at if rows is None else rows[at], 3)}")
        problem = "a value is missing or infinite, and the model's density is not a number."
        raise InputError(f"the data, {'; '.join(places[:5])}: {problem} Fill it in, or remove those rows.")

    def check_for_outcomes(self) -> None:
        if self.spec.observed_data and not self.spec.observed_data(self.data):
            raise InputError("This data has no outcomes to fit. Read it with them, or plan a study by zoo.sample_size.")

    def _aligned(self, posterior: xr.Dataset) -> xr.Dataset:
        return self.spec.align(relabelled(posterior) if self.has_segments else posterior)

    def posterior(self, sites: dict[str, np.ndarray]) -> xr.Dataset:
        return self._aligned(labelled(sites, self.target.declared))

    def population(self, sites: dict[str, np.ndarray]) -> xr.Dataset:
        """The posterior without the households' own sites."""
        own_sites = self.own_sites
        return self.posterior({name: draws for name, draws in sites.items() if name not in own_sites})

    def _thinned(self, sites: dict[str, np.ndarray], every: int) -> dict[str, xr.Dataset]:
        declared = self.target.declared
        own = self.own_sites
        whole = labelled({name: draws for name, draws in sites.items() if name not in own}, declared)
        some = labelled({name: sites[name] for name in own}, declared).rename(draw=KEPT_DRAW)
        both = whole.assign(some.assign_coords({KEPT_DRAW: whole["draw"].values[::every]}).data_vars)
        both = self._aligned(both)
        return {"posterior": both.drop_dims([self.unit, KEPT_DRAW]), THINNED: both[own].rename({KEPT_DRAW: "draw"})}

    def as_fit(
        self, sites: dict[str, np.ndarray], statistics: dict[str, np.ndarray], every: int = 1, **facts: Any
    ) -> xr.DataTree:
        """The households' own sites may hold only `every` so many draws."""
        groups = self._thinned(sites, every) if every > 1 and self.own_sites else {"posterior": self.posterior(sites)}
        groups["sample_stats"] = labelled(statistics, Declarations())
        spec = self.spec
        priors = self.target.declared.priors
        facts = {"model": spec.name, "options": self.options, "priors": priors, "unit": self.unit, **facts}
        extensions.remember(self.options)
        facts["versions"] = {library: _version(library) for library in _LIBRARIES}
        if designs := self.target.declared.designs:
            facts["designs"] = designs
        if self.call is not None:
            facts |= {"call": self.call, "took_priors": "priors" in getattr(self.target.model, "keywords", {})}
        survey = self.survey or Households(np.zeros(0))
        if survey.weights is not None:
            facts["pseudo_posterior"] = {"weights": len(survey.weights), "effective": effective_count(survey.weights)}
        if survey.clusters is not None or survey.strata is not None:
            facts |= Design.of(survey).counts
        if any(plate.components for plate in self.target.declared.plates):
            facts["population"] = "mixture" if self.has_segments else "student_t"
        if "approximate" in facts:
            groups["posterior"].attrs["approximate"] = facts["approximate"]["method"]
        if any(map(is_unsaved, priors.values())):  # so that nothing but a refit needs such a prior again
            population = groups["posterior"].drop_dims(self.unit, errors="ignore")
            groups["log_prior"] = log_priors(self.target.model, population)
        if self.record:
            groups |= contents.table_groups(self.record.tables)
            facts["data"] = self.record.facts()
        if spec.constant_data:
            groups["constant_data"] = spec.constant_data(self.data)
        else:
            groups |= contents.own_data_groups(self.data)
        if observed := spec.observed_data(self.data) if spec.observed_data else observed_sites(self.target.model):
            groups["observed_data"] = observed
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=contents.encode_about(facts)), **groups})


def from_prior(problem: Problem, draws: int, seed: int) -> xr.DataTree:
    """Draws of every site from its prior, as a fit of one chain, so that whatever takes a fit can use them."""

    def one(key: Array) -> dict[str, Array]:
        with listening(likelihood=False):
            trace = handlers.trace(handlers.seed(problem.target.model, jax.random.key(key))).get_trace()
        return OrderedDict((name, trace[name]["value"]) for name in problem.target.reported)

    keys = np.random.default_rng(seed).integers(2**62, size=draws)
    sites = as_program(one, keys[0]).at_each(keys)
    return problem.as_fit({name: values[None] for name, values in sites.items()}, {}, seed=seed)
