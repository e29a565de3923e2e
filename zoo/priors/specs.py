"""A prior as plain data, so that it can stand in a TOML file or a saved fit, and the way back to NumPyro."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr
from numpyro.distributions import constraints, transforms

from zoo.errors import InputError, choose_from, listing
from zoo.tables.labels import find_labels, label_text

Spec = dict[str, Any]

_PLACED = ("loc", "scale")
_ON_THE_LINE = {
    "Normal": _PLACED,
    "StudentT": ("df", *_PLACED),
    "Cauchy": _PLACED,
    "Laplace": _PLACED,
    "Logistic": _PLACED,
}
_POSITIVE = {
    "HalfNormal": ("scale",),
    "HalfCauchy": ("scale",),
    "LogNormal": _PLACED,
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "InverseGamma": ("concentration", "rate"),
    "Weibull": ("scale", "concentration"),
}
PARAMETERS = {
    **_ON_THE_LINE,
    **_POSITIVE,
    "Beta": ("concentration1", "concentration0"),
    "Uniform": ("low", "high"),
    "MultivariateNormal": ("loc", "covariance_matrix"),
    "Dirichlet": ("concentration",),
    "LKJ": ("concentration",),
    "InverseWishart": ("concentration", "scale_matrix"),
}
_TRUNCATED = (dist.LeftTruncatedDistribution, dist.RightTruncatedDistribution, dist.TwoSidedTruncatedDistribution)
ON_MATRICES = {"LKJ": "correlation", "InverseWishart": "covariance"}
UNSAVED = "unsaved"  # stands for a distribution that plain data cannot describe, which is then under "object"
LABELS = "labels"  # of any values that came with them, until `Priors.sample` has put those in the site's order
FLAGS = ("standardised", "of_variance", "add_dimension")


def to_spec(prior: object, where: str) -> Spec:
    """From a NumPyro distribution, a number to fix the value at, or a table of a TOML file."""
    if isinstance(prior, dist.Distribution):
        with jax.ensure_compile_time_eval():
            described = _describe(prior)
        if not described or any(isinstance(value, jax.core.Tracer) for value in described.values()):
            return _unsaved(prior, where)
        prior = described
    spec: Spec = dict(prior) if isinstance(prior, dict) else {"fixed": prior}
    name = spec.get("distribution")
    if name == UNSAVED:
        return spec
    needed: tuple[str, ...]
    optional: tuple[str, ...]
    if "fixed" in spec:
        needed = ("fixed",)
        optional = ()
    elif isinstance(name, str) and name in PARAMETERS:
        limits = ("low", "high") if name in _ON_THE_LINE or name == "Beta" else ()
        needed = ("distribution", *PARAMETERS[name])
        optional = (*limits, *FLAGS)
    else:
        raise InputError(f"{where}: {name!r} is not a known distribution. {choose_from(name, PARAMETERS)}")
    if not set(needed) <= set(spec) <= {*needed, *optional, LABELS}:
        raise InputError(f"{where} has {listing(spec)}. Give {listing(needed)}; optional: {listing(optional)}.")
    for key in set(spec) - {"distribution", LABELS, *FLAGS}:
        if axes := _labelled(spec[key], where):
            spec[key], labels = axes
            spec[LABELS] = spec.get(LABELS, {}) | {key: labels}
        try:
            values = np.asarray(spec[key], dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if not np.isfinite(values).all():
            raise InputError(f"{where}: {spec[key]!r} is neither a NumPyro distribution nor a finite number.")
        spec[key] = values.tolist()
    if "fixed" not in spec:
        _check_values(spec, where)
    return spec


def _labelled(values: object, where: str) -> tuple[np.ndarray, dict[str, list[str]]] | None:
    """Values that have labels, and those by axis. They are sorted, so that a prior's parameters line up."""
    if isinstance(values, pd.Series | pd.DataFrame):
        if all(isinstance(axis, pd.RangeIndex) and axis.name is None and axis.start == 0 for axis in values.axes):
            return None
        if not all(axis.is_unique for axis in values.axes):
            raise InputError(f"{where} has a label twice. Give each one value.")
        if isinstance(values, pd.DataFrame):
            names = [axis.name or f"axis {at}" for at, axis in enumerate(values.axes)]
            values = xr.DataArray(
                values.to_numpy(), [axis.to_numpy() for axis in values.axes], [names[0], f"{names[1]} "]
            )
        else:
            values = values.to_xarray()
    if not isinstance(values, xr.DataArray) or not values.dims or not all(dim in values.indexes for dim in values.dims):
        return None
    values = values.assign_coords({dim: list(map(label_text, values[dim].values)) for dim in values.dims})
    values = values.sortby(list(values.dims))
    return values.values, {str(dim): values[dim].values.tolist() for dim in values.dims}


def in_order_of_site(spec: Spec, dims: Mapping[str, Any], key: str) -> Spec:
    """With any labelled values in the order of the site's own labels, and shaped to broadcast to it."""
    ordered = {name: value for name, value in spec.items() if name != LABELS}
    for parameter, axes in spec.get(LABELS, {}).items():
        site_axes = list(dims.items()) * (2 if parameter == "covariance_matrix" else 1)
        values = np.asarray(spec[parameter])
        taken: list[int] = []
        for axis, (name, labels) in reversed(list(enumerate(axes.items()))):
            places = {
                at: find_labels(np.asarray(own), np.array(labels, dtype=object))
                for at, (_, own) in enumerate(site_axes)
            }
            fitting = [at for at in places if at not in taken and sorted(places[at]) == list(range(len(labels)))]
            if not fitting:
                known = "; ".join(f"{dim}: {listing(own)}" for dim, own in dims.items()) or "none"
                problem = f"The prior of {key!r} has the labels {listing(labels)}, and the site's are {known}."
                raise InputError(f"{problem} Give a value for each of those, or one prior for each as {key}[label].")
            taken.insert(0, max(fitting, key=lambda at: (site_axes[at][0] == name.strip(), at)))
            values = values.take(places[taken[0]], axis)
        absent = tuple(at for at in range(len(site_axes)) if at not in taken)
        ordered[parameter] = np.expand_dims(values.transpose(np.argsort(taken)), absent).tolist()
    return ordered


def _check_values(spec: Spec, where: str) -> None:
    rules = getattr(dist, spec["distribution"]).arg_constraints
    with jax.ensure_compile_time_eval():
        for key in PARAMETERS[spec["distribution"]]:
            if key == "scale_matrix" and np.ndim(spec[key]) == 0 and spec[key] > 0:
                continue
            if not constraints.is_dependent(rules[key]) and not np.all(rules[key](np.atleast_1d(spec[key]))):
                raise InputError(f"{where}: {key} = {spec[key]} is not allowed. It must be {rules[key]}.")
    low, high = limits_of(spec)
    if np.any(low >= high):
        raise InputError(f"{where}: low must be below high.")


def _describe(prior: dist.Distribution) -> Spec:
    """It is empty for a distribution that has no form in a file."""
    name = type(prior).__name__.removesuffix("Cholesky")
    if name in PARAMETERS and type(prior).__module__.startswith("numpyro."):
        return {"distribution": name} | {key: getattr(prior, key) for key in PARAMETERS[name]}
    if isinstance(prior, dist.Delta):
        return {"fixed": prior.v}
    if isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        return _describe(prior.base_dist)
    if isinstance(prior, _TRUNCATED) and (base := _describe(prior.base_dist)):
        return base | {key: getattr(prior, key) for key in ("low", "high") if hasattr(prior, key)}
    if type(prior) is dist.TransformedDistribution and isinstance(prior.base_dist, dist.Beta):
        stretch, *others = prior.transforms
        if isinstance(stretch, transforms.AffineTransform) and not others:
            return _describe(prior.base_dist) | {"low": stretch.loc, "high": stretch.loc + stretch.scale}
    return {}


def entry_support(prior: dist.Distribution) -> Any:
    """The support of one entry, or of several if it ties them together."""
    support = prior.support
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    return support


def _unsaved(prior: dist.Distribution, where: str) -> Spec:
    name = type(prior).__name__
    support = entry_support(prior)
    if support.is_discrete or isinstance(prior, dist.Delta):
        raise InputError(f"{where}: a {name} has no density, which the sampler needs. Give a continuous distribution.")
    if support is constraints.simplex:
        support = constraints.unit_interval
    limits = {key: getattr(support, end, None) for key, end in (("low", "lower_bound"), ("high", "upper_bound"))}
    known = {
        key: np.asarray(end).tolist() for key, end in limits.items() if not isinstance(end, jax.core.Tracer | None)
    }
    return {"distribution": UNSAVED, "name": name, "object": prior, **known}


def is_unsaved(spec: Spec) -> bool:
    return spec.get("distribution") == UNSAVED


def limits_of(spec: Spec) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the prior's support."""
    if "fixed" in spec:
        return np.asarray(spec["fixed"]), np.asarray(spec["fixed"])
    name = spec["distribution"]
    is_share = name in ("Beta", "Dirichlet")
    low = 0.0 if name in _POSITIVE or is_share else -np.inf
    return np.asarray(spec.get("low", low)), np.asarray(spec.get("high", 1.0 if is_share else np.inf))


def to_distribution(spec: Spec, shape: tuple[int, ...], places: np.ndarray) -> dist.Distribution:
    """The prior of these places in a flattened site, as one distribution with no batch shape.

    Hyperparameters become arrays, which a compiled fit takes as arguments: changing one compiles nothing.
    """
    name = spec["distribution"]
    if name == "MultivariateNormal":
        covariance = np.asarray(spec["covariance_matrix"])[np.ix_(places, places)]
        loc = np.broadcast_to(spec["loc"], shape).ravel()[places]
        return dist.MultivariateNormal(loc, scale_tril=np.linalg.cholesky(covariance))
    if name == UNSAVED and "object" not in spec:  # a flat density lets the model run on a fit's draws
        return dist.ImproperUniform(constraints.real, (), places.shape)
    if name == UNSAVED:
        covered = shape if len(places) == np.prod(shape) else places.shape
        given = spec["object"]
        prior = given.expand(covered[: len(covered) - given.event_dim])
        values = {}
        if prior.shape() != covered:
            raise ValueError(f"The prior has the shape {prior.shape()}.")
    else:
        keys = set(spec) - {"distribution", *FLAGS}
        values = {key: np.broadcast_to(spec[key], shape).ravel()[places] for key in keys}
        prior = getattr(dist, name)(**{key: values.pop(key) for key in PARAMETERS[name]}, validate_args=False)
    if values and name == "Beta":
        low = values.get("low", 0.0)
        high = values.get("high", 1.0)
        stretch = transforms.AffineTransform(low, high - low, domain=constraints.unit_interval)
        prior = _Stretched(prior, stretch, constraints.interval(low, high))
    elif values:
        prior = dist.TruncatedDistribution(prior, **values)
    if spec.get("of_variance"):
        low, high = (
            np.sqrt(np.broadcast_to(end, shape).ravel()[places]).reshape(prior.shape()) for end in limits_of(spec)
        )
        support = constraints.greater_than(low) if np.isinf(high).all() else constraints.interval(low, high)
        prior = _Stretched(prior, transforms.PowerTransform(0.5), support)
    return prior.to_event()


class _Stretched(dist.TransformedDistribution):
    """A transformed distribution that is told its support, which NumPyro cannot infer while tracing."""

    pytree_data_fields = ("_stated",)

    def __init__(self, base: dist.Distribution, transform: transforms.Transform, support: Any) -> None:
        self._stated = support
        super().__init__(base, transform, validate_args=False)

    @property
    def support(self) -> Any:
        return self._stated


def in_words(spec: Spec) -> str:
    if "fixed" in spec:
        return f"fixed at {spec['fixed']}"
    if is_unsaved(spec):
        return f"{spec['name']} (not saved with the fit)"
    values = ", ".join(f"{key}={value}" for key, value in spec.items() if key not in ("distribution", *FLAGS))
    flags = "".join(f", {flag.replace('_', ' ')}" for flag in FLAGS if spec.get(flag))
    return f"{spec['distribution']}({values}){flags}"
