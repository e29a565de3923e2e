"""Coordinates for the population's scales that suit a posterior near zero.

A model's own coordinate for a scale is logarithmic below a knee of 0.3, and linear above it. With much data, the
whole posterior of a scale near zero lies below that knee. Its energy is then flat on one side and exponential on the
other, so a step that is long enough to mix diverges. With a knee inside the posterior, neither side is extreme.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions.transforms import ComposeTransform, Transform

from zoo.priors.sites import USUAL_KNEE, to_scale

_KNEE_SHARE, _HIGHEST_KNEE = 0.4, 0.1  # the share is of the root mean square of a scale's draws


class ScaleCoordinates(NamedTuple):
    """Its methods take arrays whose last axis is the population's parameters."""

    places: np.ndarray  # of the scales on that axis
    knees: np.ndarray | Array

    @classmethod
    def as_in_the_model(cls, is_scale: np.ndarray) -> "ScaleCoordinates":
        return cls(np.flatnonzero(is_scale), np.full(is_scale.sum(), USUAL_KNEE))

    def _transform(self) -> Transform:
        return ComposeTransform([to_scale(self.knees), to_scale().inv])

    @jax.jit
    def suited_to(self, draws: Array) -> "ScaleCoordinates":
        """`draws` are (draw, parameter), in the model's coordinates."""
        typical = jnp.sqrt(jnp.mean(to_scale()(draws[..., self.places]) ** 2, axis=0))
        return self._replace(knees=jnp.minimum(_KNEE_SHARE * typical, _HIGHEST_KNEE))

    @jax.jit
    def from_model(self, points: Array) -> Array:
        return points.at[..., self.places].set(self._transform().inv(points[..., self.places]))

    @jax.jit
    def to_model(self, points: Array) -> Array:
        return points.at[..., self.places].set(self._transform()(points[..., self.places]))

    def log_jacobian(self, points: Array) -> Array:
        """Of `to_model`."""
        if not len(self.places):  # NumPyro's composed transforms refuse an empty array
            return jnp.zeros(points.shape[:-1])
        scales = points[..., self.places]
        transform = self._transform()
        return transform.log_abs_det_jacobian(scales, transform(scales)).sum(axis=-1)

    @jax.jit
    def energy_gradients(self, points: Array, in_model: Array) -> Array:
        """At these points, from the gradients that the model's energy has there in its own coordinates."""
        return jax.grad(lambda at: jnp.vdot(self.to_model(at), in_model) - self.log_jacobian(at).sum())(points)
