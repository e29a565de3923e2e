"""Coordinates that suit each household, between the centred and the non-centred form.

Given a quadratic for each household's log-likelihood, the sampler moves a z that would be standard normal if the
quadratics were exact, whatever the population's parameters. That is a change of variables with a known Jacobian:
a poor quadratic costs speed, never correctness, and a flat one gives the non-centred form. Only sampling weights let
the quadratics affect the posterior (weights.py).
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.backend.messages import Supply
from zoo.hierarchical.correlated_geometry import Quadratics
from zoo.hierarchical.independent_geometry import Messages, to_messages


class Conditional(NamedTuple):
    """For a population that is normal given latent variables: the geometry under each household's expected ones."""

    own: Messages | Quadratics
    latents: np.ndarray  # (component, household)
    barred: np.ndarray  # the same shape, and zero unless each household is held to one segment


class BySegment(NamedTuple):
    """For a mixture: a geometry with every household in the first segment, one with all in the second, and so on.

    A household's z then stands for other parameters in each segment, and its density is the sum over them. If the
    quadratics were exact, z would be standard normal whichever segment it favours, and however the segments move.
    The model takes one geometry at a time, so it is the sampler's target that runs it under each.
    """

    each: Conditional  # every array has a first axis of segments

    def chosen(self, segments: Array) -> Conditional:
        """With each household in one segment, given by its number."""

        def of_own_segment(values: Array) -> Array:
            return jnp.take_along_axis(values, segments.reshape(*[1] * (values.ndim - 1), -1), axis=0)[0]

        return jax.tree.map(of_own_segment, self.each)


Geometry: TypeAlias = Messages | Quadratics | Conditional


class Reparameterised(Supply):
    """A model whose plate of households takes this geometry."""

    def __init__(self, fn: Callable, geometry: Geometry) -> None:
        super().__init__(fn, geometry=geometry)
        self.geometry = geometry


def from_quadratics(
    centre: np.ndarray, slope: np.ndarray, curvature: np.ndarray, scale: np.ndarray, correlated: bool
) -> Messages | Quadratics:
    """From each log-likelihood's slope and curvature at a centre, (household, cluster, step, ...), and the scales."""
    if correlated:
        pull = slope + (curvature @ centre[..., None])[..., 0]
        return Quadratics(*(np.ascontiguousarray(values[:, 0].T) for values in (pull, curvature)))
    return to_messages(centre, slope, curvature, scale)
