"""The distribution of a site whose labels may each have their own prior, or a fixed value.

The site itself is in the user's units. Its support carries the change to standardised coordinates,
so any NumPyro sampler, ours or the user's, moves in those: dollars and years mix equally well.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints, transforms

USUAL_KNEE = 0.3


def to_scale(knee: Any = USUAL_KNEE) -> transforms.Transform:
    """From a sampler's coordinate: logarithmic below the knee, and above it linear whatever the knee is.

    Under a logarithm, a loosely known scale has a wall on its right that is far steeper than its bulk, and the sampler
    diverges there.
    """
    to_knees = transforms.AffineTransform(0.6 / knee, 0.3 / knee)
    from_knees = transforms.AffineTransform(0.0, knee)
    return transforms.ComposeTransform([to_knees, transforms.SoftplusTransform(), from_knees])


class Scaling(NamedTuple):
    """How to standardise a site of coefficients.

    A prior marked `standardised` speaks of the standardised value, and the sampler moves it under any unbounded prior.

    Attributes
    ----------
    spread
        The standard deviation of the covariate that each entry multiplies.
    mean
        The covariates' means, if the first entry is a constant.
    shift
        What is added to a value to standardise it. It may depend on other sites.
    """

    spread: np.ndarray
    mean: np.ndarray | None = None
    shift: Any = None

    @classmethod
    def of_design(cls, matrix: np.ndarray) -> "Scaling":
        """The scaling of a regression's coefficients.

        Parameters
        ----------
        matrix
            The design matrix, whose first column is the constant.

        Returns
        -------
        Scaling
            The columns' spreads and means.
        """
        return cls(np.r_[1.0, matrix[:, 1:].std(axis=0)], np.r_[0.0, matrix[:, 1:].mean(axis=0)])


class Part(NamedTuple):
    """Places in the flattened site that share a prior."""

    places: np.ndarray
    prior: dist.Distribution
    standardised: bool  # the prior speaks of the standardised value
    unbounded: bool  # so the sampler may standardise it too, whatever the prior speaks of
    is_scale: bool = False  # a population's SD or an effect with a like prior, free to take any positive value


@dataclass(frozen=True, eq=False)
class Layout:
    shape: tuple[int, ...]
    parts: list[Part]
    fixed_places: np.ndarray
    fixed_values: np.ndarray
    spread: np.ndarray
    mean: np.ndarray | None
    shift: Any = None

    def _units(self, for_sampler: bool) -> tuple[np.ndarray, np.ndarray | None, Any]:
        """What multiplies each entry, the means that centre the constant, and the shift, in either coordinates."""
        scaled = np.zeros(len(self.spread), dtype=bool)
        for part in self.parts:
            scaled[part.places] = part.standardised or (for_sampler and part.unbounded)
        shift = None if self.shift is None else scaled * self.shift
        return np.where(scaled, self.spread, 1.0), self.mean if scaled[0] else None, shift

    def join(self, pieces: list[Array], for_sampler: bool) -> Array:
        """The site's value from each part's values."""
        batch = pieces[0].shape[: pieces[0].ndim - self.parts[0].prior.event_dim]
        pieces = [piece.reshape(*batch, -1) for piece in pieces]
        fixed = jnp.broadcast_to(self.fixed_values, (*batch, len(self.fixed_values)))
        order = np.argsort(np.concatenate([*(part.places for part in self.parts), self.fixed_places]))
        flat = jnp.concatenate([*pieces, fixed], axis=-1)
        spread, mean, shift = self._units(for_sampler)
        flat = _pick(flat, order) / spread
        flat = flat if shift is None else flat - shift
        if mean is not None:
            flat = flat - (flat @ mean)[..., None] * (np.arange(len(mean)) == 0)
        return flat.reshape(*batch, *self.shape)

    def split(self, value: Array, for_sampler: bool) -> list[Array]:
        flat = jnp.reshape(value, (*jnp.shape(value)[: jnp.ndim(value) - len(self.shape)], -1))
        spread, mean, shift = self._units(for_sampler)
        if mean is not None:
            flat = flat + (flat @ mean)[..., None] * (np.arange(len(mean)) == 0)
        flat = flat if shift is None else flat + shift
        return [
            _pick(flat * spread, part.places).reshape(flat.shape[:-1] + part.prior.event_shape) for part in self.parts
        ]

    def log_stretch(self, for_sampler: bool) -> Array:
        return jnp.log(self._units(for_sampler)[0]).sum()


def _pick(flat: Array, places: np.ndarray) -> Array:
    return flat if np.array_equal(places, np.arange(flat.shape[-1])) else flat[..., places]


class _Support(constraints.Constraint):
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.event_dim = len(layout.shape)

    def __call__(self, value: Any) -> Array:
        pieces = zip(self.layout.parts, self.layout.split(value, for_sampler=False), strict=True)
        return jnp.stack([part.prior.support(piece) for part, piece in pieces]).all(axis=0)

    def feasible_like(self, prototype: Any) -> Array:
        transform = _FromSampler(self)
        return transform(jnp.zeros(transform.inverse_shape(jnp.shape(prototype))))

    def tree_flatten(self) -> tuple:
        return (), ((), {"layout": self.layout, "event_dim": self.event_dim})


class _FromSampler(transforms.Transform):
    domain = constraints.real_vector

    def __init__(self, support: _Support) -> None:
        self.layout = support.layout

    @property
    def codomain(self) -> _Support:
        return _Support(self.layout)

    def _steps(self) -> list[transforms.Transform]:
        return [
            transforms.IndependentTransform(to_scale(), part.prior.event_dim)
            if part.is_scale
            else transforms.biject_to(part.prior.support)
            for part in self.layout.parts
        ]

    def _shapes(self) -> list[tuple[int, ...]]:
        """Of each part's unconstrained values."""
        parts = zip(self._steps(), self.layout.parts, strict=True)
        return [step.inverse_shape(part.prior.event_shape) for step, part in parts]

    def _each(self, free: Array) -> zip:
        pieces = jnp.split(free, np.cumsum([math.prod(shape) for shape in self._shapes()])[:-1], axis=-1)
        shaped = [piece.reshape(free.shape[:-1] + shape) for piece, shape in zip(pieces, self._shapes(), strict=True)]
        return zip(self._steps(), shaped, strict=True)

    def __call__(self, free: Any) -> Array:
        return self.layout.join([step(piece) for step, piece in self._each(free)], for_sampler=True)

    def _inverse(self, value: Any) -> Array:
        pieces = zip(self._steps(), self.layout.split(value, for_sampler=True), strict=True)
        batch = self.inverse_shape(jnp.shape(value))[:-1]
        return jnp.concatenate([step.inv(piece).reshape(*batch, -1) for step, piece in pieces], axis=-1)

    def log_abs_det_jacobian(self, free: Any, value: Any, intermediates: Any = None) -> Array:
        steps = sum(step.log_abs_det_jacobian(piece, step(piece)) for step, piece in self._each(free))
        return steps - self.layout.log_stretch(for_sampler=True)

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], *self.layout.shape)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        free = sum(map(math.prod, self._shapes()))
        return (*shape[: len(shape) - len(self.layout.shape)], free)

    def tree_flatten(self) -> tuple:
        return (), ((), {"layout": self.layout})


transforms.biject_to.register(_Support, _FromSampler)


def are_scales(support: constraints.Constraint) -> np.ndarray:
    """Which of a site's unconstrained coordinates pass through `to_scale`. The result broadcasts to their shape."""
    if not isinstance(support, _Support):
        return np.array(False)
    sizes = [math.prod(shape) for shape in _FromSampler(support)._shapes()]
    return np.repeat([part.is_scale for part in support.layout.parts], sizes)


class SitePrior(dist.Distribution):
    pytree_aux_fields = ("layout",)

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        super().__init__(event_shape=layout.shape, validate_args=False)

    @property
    def support(self) -> _Support:
        return _Support(self.layout)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        keyed = zip(self.layout.parts, jax.random.split(key, len(self.layout.parts)), strict=True)
        return self.layout.join([part.prior.sample(key, sample_shape) for part, key in keyed], for_sampler=False)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        pieces = zip(self.layout.parts, self.layout.split(value, for_sampler=False), strict=True)
        return sum(part.prior.log_prob(piece) for part, piece in pieces) + self.layout.log_stretch(False)
