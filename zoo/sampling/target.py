"""A model and its data as a density over one flat, unconstrained vector."""

import math
from collections import OrderedDict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.infer.util import constrain_fn, potential_energy

from zoo.backend.declarations import Declarations, feasible_trace, listening
from zoo.backend.messages import Supply
from zoo.backend.programs import Program, as_program, fingerprint
from zoo.errors import InputError
from zoo.hierarchical.effects import NOISE
from zoo.hierarchical.geometry import BySegment
from zoo.priors.sites import are_scales


@dataclass(frozen=True)
class Target:
    model: Callable[..., object]
    shapes: dict[str, tuple[int, ...]]  # of each latent site, unconstrained
    is_scale: np.ndarray  # of each coordinate
    declared: Declarations
    reported: dict[str, tuple[int, ...]]  # the shape of each site that a fit holds
    data_bytes: int
    mesh: Mesh | None = None  # the devices over which the households are shared out
    geometry: Any = None
    _programs: dict[tuple, Program] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Callable[[], object], mesh: Mesh | None = None) -> "Target":
        """Run the model once on shapes alone: this raises its errors, and computes and compiles nothing."""
        shapes = dict[str, tuple]()
        reported = dict[str, tuple]()
        is_scale = list[np.ndarray]()

        def run(key: Array) -> None:
            for name, site in feasible_trace(model, key).items():
                if "/" in name:
                    raise InputError(f"The site name {name!r} cannot be stored. Use '.' in place of '/'.")
                is_latent = site["type"] == "sample" and not site["is_observed"]
                if _is_reported(site, declared):
                    reported[name] = np.shape(site["value"])
                if not is_latent:
                    continue
                if site["fn"].support.is_discrete:
                    raise InputError(f"The site {name!r} is discrete, which NUTS cannot sample. Sum it out.")
                shapes[name] = tuple(biject_to(site["fn"].support).inverse_shape(np.shape(site["value"])))
                is_scale.append(np.broadcast_to(are_scales(site["fn"].support), shapes[name]).ravel())
                plates = sorted(site["cond_indep_stack"], key=lambda plate: plate.dim)
                if len(plates) == np.ndim(site["value"]):
                    declared.dims.setdefault(name, [plate.name for plate in plates])

        with listening() as declared, Supply(mesh=mesh):
            traced: Any = jax.make_jaxpr(run)(jax.ShapeDtypeStruct((2,), np.uint32))
        if not shapes:
            raise InputError("Every parameter is fixed, so there is nothing to fit. Give at least one a prior.")
        held = sum(constant.aval.size * constant.aval.dtype.itemsize for constant in traced.jaxpr.constvars)
        held = held if mesh is None else held // jax.process_count()
        return cls(model, shapes, np.concatenate(is_scale), declared, reported, held, mesh)

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        return {name: slice(*ends[at : at + 2]) for at, name in enumerate(self.shapes)}

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    @property
    def is_searched(self) -> np.ndarray:
        """Marks the coordinates that a search for the mode may move."""
        sizes = [math.prod(shape) for shape in self.shapes.values()]
        return np.repeat([name not in self.declared.without_a_mode for name in self.shapes], sizes)

    def unflatten(self, position: Array) -> dict[str, Array]:
        """The gradient of slices would pad each site's to the whole length, and XLA may compute it all along that."""
        parts = jnp.split(position, [part.stop for part in self.slices.values()][:-1])
        return {name: part.reshape(shape) for (name, shape), part in zip(self.shapes.items(), parts, strict=True)}

    def fingerprint(self) -> str:
        """Of the bare density and its data: the same in every process, however it is shared out."""
        return fingerprint(lambda position: _energy(self.model, self.unflatten(position)), np.zeros(self.size))

    def with_geometry(self, geometry: Any) -> "Target":
        """Once a geometry has been traced, another of the same shapes is only an argument."""
        same = self.geometry is not None
        return replace(self, geometry=jax.device_put(geometry), _programs=self._programs if same else {})

    def _under(self, function: Callable[[Callable, dict], Any], geometry: Any, position: Array) -> Any:
        if isinstance(geometry, BySegment):
            return self._over_segments(function, geometry, position)
        return function(Supply(self.model, geometry=geometry, mesh=self.mesh), self.unflatten(position))

    def _over_segments(self, function: Callable[[Callable, dict], Any], geometry: BySegment, position: Array) -> Any:
        """The energy has the segments summed out. For anything else, each household's is drawn given the position."""
        totals, own = jax.vmap(partial(self._under, _energy_by_household, position=position))(geometry.each)
        if function is _energy:
            of_the_population = totals[0] - own[0].sum()
            return of_the_population - jax.nn.logsumexp(-own, axis=0).sum()
        # The bits of a coordinate are as good as a random seed, and make the result a function of the position.
        seed = jax.lax.bitcast_convert_type(position[self.slices[NOISE].start], jnp.int64)
        segments = jax.random.categorical(jax.random.key(seed), -own, axis=0)
        return self._under(function, geometry.chosen(segments), position)

    def _program(self, function: Callable[[Callable, dict], Any], differentiate: Callable | None = None) -> Program:
        if (key := (function, type(self.geometry))) not in self._programs:
            at = partial(self._under, function)
            self._programs[key] = as_program(
                differentiate(at) if differentiate else at, self.geometry, np.zeros(self.size)
            )
        return self._programs[key].giving(self.geometry)

    @cached_property
    def energy(self) -> Program:
        """position -> (minus the log density, its gradient)"""
        return self._program(_energy, partial(jax.value_and_grad, argnums=1))

    @cached_property
    def energy_by_household(self) -> Program:
        """position -> (minus the log density, its gradient, the part of it that is each household's own)"""
        return self._program(_energy_by_household, _with_gradient_second)

    @cached_property
    def sites(self) -> Program:
        """position -> the value of every site in the user's units, but those whose names start with _"""
        return self._program(sites_at)

    @cached_property
    def households(self) -> Program:
        """position -> the parameters of the one plate's households, (household, cluster, step)"""
        return self._program(_households)


def _is_reported(site: dict[str, Any], declared: Declarations) -> bool:
    """A parameter on which the user has conditioned is reported too, since the analyses need its value."""
    is_parameter = site["type"] == "sample" and (not site["is_observed"] or site["name"] in declared.log_priors)
    return (is_parameter or site["type"] == "deterministic") and not site["name"].startswith("_")


def _energy(model: Callable, latent: dict[str, Array]) -> Array:
    return potential_energy(model, (), {}, latent)


def _energy_by_household(model: Callable, latent: dict[str, Array]) -> tuple[Array, Array]:
    """The terms are those of observed sites and factors with households first. gibbs_planning.py checks them."""
    with Supply(by_household=True), handlers.trace() as trace:
        total = _energy(model, latent)
    own = jnp.zeros(latent[NOISE].shape[-1])
    for site in trace.values():
        if site["type"] == "sample" and site["is_observed"]:
            terms = site["fn"].log_prob(site["value"]) * (1.0 if site["scale"] is None else site["scale"])
            if terms.shape[:1] == own.shape:
                own -= terms.reshape(len(own), -1).sum(axis=1)
    return total, own


def _with_gradient_second(function: Callable) -> Callable:
    def evaluate(geometry: Any, position: Array) -> tuple[Array, Array, Array]:
        (total, own), gradient = jax.value_and_grad(function, argnums=1, has_aux=True)(geometry, position)
        return total, gradient, own

    return evaluate


def _households(model: Callable, latent: dict[str, Array]) -> Array:
    with listening(likelihood=False) as declared:
        constrain_fn(model, (), {}, latent)
    (plate,) = declared.plates
    return plate.layout.arranged(plate.vectors).T


def sites_at(model: Callable, latent: dict[str, Array]) -> dict[str, Array]:
    with listening(likelihood=False) as declared, handlers.trace() as trace:
        constrain_fn(model, (), {}, latent)
    return OrderedDict((name, site["value"]) for name, site in trace.items() if _is_reported(site, declared))


def _pooled(values: np.ndarray) -> np.ndarray:
    return values.reshape(math.prod(values.shape[:2]), *values.shape[2:])


def thinned_draws(
    function: Callable[[Any], Mapping[str, Array]],
    arguments: Callable[[int], Any],
    names: Collection[str],
    thinned: Mapping[str, int],
) -> dict[str, np.ndarray]:
    """The named results of a JAX function, as (chain, draw, ...). Those in `thinned` have every so many draws.

    `arguments(every)` gives the function's argument at those draws, with the same two axes first.
    """

    def chosen(wanted: list[str], argument: Any) -> dict[str, Array]:
        results = function(argument)
        return {name: results[name] for name in wanted}

    kept: dict[str, np.ndarray] = {}
    for every in {thinned.get(name, 1) for name in names}:
        by_chain = arguments(every)
        shape = jax.tree.leaves(by_chain)[0].shape[:2]
        pooled = jax.tree.map(_pooled, by_chain)
        wanted = [name for name in names if thinned.get(name, 1) == every]
        results = as_program(partial(chosen, wanted), jax.tree.map(itemgetter(0), pooled)).at_each(pooled)
        kept |= {name: values.reshape(*shape, *values.shape[1:]) for name, values in results.items()}
    return {name: kept[name] for name in names}
