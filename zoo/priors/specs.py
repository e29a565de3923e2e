"""A prior as plain data, so that it can stand in a TOML file or a saved fit, and the way back to NumPyro."""

from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from zoo.errors import InputError, choose_from, listing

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
FLAGS = ("standardised", "of_variance", "add_dimension")


def to_spec(prior: object, where: str) -> Spec:
    """From a NumPyro distribution, a number to fix the value at, or a table of a TOML file."""
    if isinstance(prior, dist.Distribution):
        with jax.ensure_compile_time_eval():
            described = _describe(prior)
        if not described or any(isinstance(each, jax.core.Tracer) for each in described.values()):
            return _unsaved(prior, where)
        prior = described
    spec = dict(prior) if isinstance(prior, dict) else {"fixed": prior}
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
    if not set(needed) <= set(spec) <= {*needed, *optional}:
        raise InputError(f"{where} has {listing(spec)}. Give {listing(needed)}; optional: {listing(optional)}.")
    for key in set(spec) - {"distribution", *FLAGS}:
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
