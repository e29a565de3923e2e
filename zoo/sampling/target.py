"""A model and its data as a density over one flat, unconstrained vector."""

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.infer import init_to_feasible
from numpyro.infer.util import constrain_fn, potential_energy

from zoo.backend.declarations import Declarations, listening
from zoo.backend.devices import is_shared, shared_over
from zoo.backend.programs import Program, as_program, fingerprint
from zoo.errors import InputError


@dataclass(frozen=True)
class Target:
    model: Callable[..., object]
    shapes: dict[str, tuple[int, ...]]  # of each latent site, unconstrained
    declared: Declarations
    reported: dict[str, tuple[int, ...]]  # the shape of each site that a fit holds
    data_bytes: int
    geometry: Any = None
    _programs: dict[Callable, Program] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Callable[[], object]) -> "Target":
        """Run the model once on shapes alone: this raises its errors, and computes and compiles nothing."""
        shapes, reported = {}, {}

        def run(key: Array) -> None:
            feasible = handlers.substitute(handlers.seed(model, key), substitute_fn=init_to_feasible)
            for name, site in handlers.trace(feasible).get_trace().items():
                if "/" in name:
                    raise InputError(f"The site name {name!r} cannot be stored. Use '.' in place of '/'.")
                is_latent = site["type"] == "sample" and not site["is_observed"]
                if (is_latent or site["type"] == "deterministic") and not name.startswith("_"):
                    reported[name] = np.shape(site["value"])
                if not is_latent:
                    continue
                if site["fn"].support.is_discrete:
                    raise InputError(f"The site {name!r} is discrete, which NUTS cannot sample. Sum it out.")
                shapes[name] = tuple(biject_to(site["fn"].support).inverse_shape(np.shape(site["value"])))
                plates = sorted(site["cond_indep_stack"], key=lambda plate: plate.dim)
                if len(plates) == np.ndim(site["value"]):
                    declared.dims.setdefault(name, [plate.name for plate in plates])

        with listening() as declared:
            traced: Any = jax.make_jaxpr(run)(jax.ShapeDtypeStruct((2,), np.uint32))
        if not shapes:
            raise InputError("Every parameter is fixed, so there is nothing to fit. Give at least one a prior.")
        held = sum(each.aval.size * each.aval.dtype.itemsize for each in traced.jaxpr.constvars)
        return cls(model, shapes, declared, reported, held // jax.process_count() if is_shared() else held)

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        return {name: slice(*ends[at : at + 2]) for at, name in enumerate(self.shapes)}

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    def unflatten(self, position: Array) -> dict[str, Array]:
        return {name: position[self.slices[name]].reshape(shape) for name, shape in self.shapes.items()}

    def fingerprint(self) -> str:
        """Of the bare density and its data: the same in every process, however it is shared out."""
        with shared_over(None):
            return fingerprint(lambda position: _energy(self.model, self.unflatten(position)), np.zeros(self.size))

    def with_geometry(self, geometry: Any) -> "Target":
        """Once a geometry has been traced, another of the same shapes is only an argument."""
        same = self.geometry is not None
        return replace(self, geometry=jax.device_put(geometry), _programs=self._programs if same else {})

    def _program(self, function: Callable[[Callable, dict[str, Array]], Any], differentiate: bool = False) -> Program:
        def at(geometry: Any, position: Array) -> Any:
            model = self.model if geometry is None else partial(self.model, geometry=geometry)
            return function(model, self.unflatten(position))

        if function not in self._programs:
            traced = jax.value_and_grad(at, argnums=1) if differentiate else at
            self._programs[function] = as_program(traced, self.geometry, np.zeros(self.size))
        return self._programs[function].giving(self.geometry)

    @cached_property
    def energy(self) -> Program:
        """position -> (minus the log density, its gradient)"""
        return self._program(_energy, differentiate=True)

    @cached_property
    def sites(self) -> Program:
        """position -> the value of every site in the user's units, but those whose names start with _"""
        return self._program(_sites)

    @cached_property
    def households(self) -> Program:
        """position -> the parameters of the one hierarchy's households, (household, cluster, step)"""
        return self._program(_households)


def _energy(model: Callable, latent: dict[str, Array]) -> Array:
    return potential_energy(model, (), {}, latent)


def _households(model: Callable, latent: dict[str, Array]) -> Array:
    with listening(likelihood=False) as declared:
        constrain_fn(model, (), {}, latent)
    (population,) = declared.hierarchies
    return population.vectors.reshape(*population.layout, -1).T


def _sites(model: Callable, latent: dict[str, Array]) -> dict[str, Array]:
    with listening(likelihood=False):
        values = constrain_fn(model, (), {}, latent, return_deterministic=True)
    return OrderedDict((name, value) for name, value in values.items() if not name.startswith("_"))
