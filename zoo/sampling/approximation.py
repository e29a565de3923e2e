"""An approximate fit, by stochastic variational inference with Newton steps.

The population's parameters, unconstrained, get one normal. Given them, each household gets the normal that its
geometry implies, and follows their ridges (following.py). So it moves and shrinks with the population as in the
exact posterior.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.hierarchical.effects import NOISE
from zoo.sampling.chains import Sample
from zoo.sampling.following import Following
from zoo.sampling.normal_fit import Normal, exactly_standard, tamed
from zoo.sampling.pilot import Pilot
from zoo.sampling.plan import placing
from zoo.sampling.target import Target, thinned_draws

_FEWEST_PAIRS = 60
_MOST_ROUNDS = 20
_AVERAGED = 3
_SETTLED = 0.1  # the root mean square of a step, in SDs, beyond its own noise
_LONGEST_STEP = 3.0, 0.3  # in SDs, or if that is less, in unconstrained units
_FLATTEST = 0.4  # curvature, over that assumed


class Approximation(NamedTuple):
    target: Target
    normal: Normal
    settled: bool
    following: Following | None = None


def _newton(normal: Normal, gradients: Callable, rate: float, rng: np.random.Generator) -> tuple[Normal, bool]:
    """At the best normal the energy's mean gradient is zero, and its mean Hessian is the precision."""
    standard = exactly_standard(rng.normal(size=(max(_FEWEST_PAIRS, len(normal.centre) + 1), len(normal.centre))))
    points = normal.at(np.stack([standard, -standard], axis=1).reshape(-1, standard.shape[1]))
    slopes = (gradients(points) @ normal.factor).reshape(len(standard), 2, -1)
    if (finite := np.isfinite(slopes).all(axis=(1, 2))).mean() < 0.5:
        return normal._replace(factor=normal.factor / 2), False
    above, below = slopes[finite].swapaxes(0, 1)
    standard = standard[finite]
    limit = 2 + 3 / np.sqrt(standard.shape[1])  # in few dimensions, even a normal's gradients differ much in length
    changes = tamed((above - below) / 2, limit)
    means = tamed((above + below) / 2, limit)
    hessian = changes.T @ standard / len(standard)
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    curvature = np.maximum(1 + rate * (curvature - 1), _FLATTEST)
    factor = normal.factor @ axes / np.sqrt(curvature)
    steps = -means @ axes / np.sqrt(curvature)
    step = steps.mean(axis=0)
    too_long = min(np.abs(step).max() / _LONGEST_STEP[0], np.abs(factor @ step).max() / _LONGEST_STEP[1])
    still = np.mean(step**2) < _SETTLED**2 + 2 * steps.var(axis=0).mean() / len(steps)
    return Normal(normal.centre + rate * factor @ step / max(1, too_long), factor), bool(still)


def _settle(
    normal: Normal, gradients: Callable, refit: Callable[[Normal, float], None], rng: np.random.Generator
) -> tuple[Normal, bool]:
    """`gradients` are the energy's, at points in successive pairs. `refit` brings the households up to date."""
    if normal.factor.ndim == 1 or not len(normal.centre):  # too many parameters for a Hessian, or none
        return normal, not len(normal.centre)
    for _ in range(_MOST_ROUNDS):
        refit(normal, 0.5)
        normal, still = _newton(normal, gradients, 1.0, rng)
        if still:
            break
    for rate in 1 / np.arange(2, 2 + _AVERAGED):
        refit(normal, rate / 2)
        normal, _ = _newton(normal, gradients, rate, rng)
    return normal, still


def with_households(pilot: Pilot) -> Approximation:
    def refit(normal: Normal, rate: float) -> None:
        pilot.refit_households(normal.centre, [pilot.typical_spread(normal)], rate)

    normal, settled = _settle(pilot.run(), partial(pilot.noisy_gradients, together=2), refit, pilot.rng)
    return Approximation(pilot.target, normal, settled, pilot.following)


def around_a_mode(target: Target, normal: Normal, rng: np.random.Generator) -> Approximation:
    return Approximation(target, *_settle(normal, lambda at: target.energy.at_each(at)[1], lambda *_: None, rng))


def draws_of(
    fitted: Approximation,
    shape: tuple[int, int],
    thinned: Mapping[str, int],
    rng: np.random.Generator,
    keep_positions: bool = False,
) -> Sample:
    """Independent draws of every site, as (chain, draw, ...). `thinned` sites keep every so many."""
    target, normal, _, following = fitted
    to_position = placing(target, normal, following=following)
    sites = target.sites
    seeds = rng.integers(2**62, size=shape)

    def position(seed: Array) -> Array:
        # Two keys, so that the compiler can leave the households out where no wanted site depends on them.
        parts = zip(
            jax.random.split(jax.random.key(seed)), (len(normal.centre), target.size - len(normal.centre)), strict=True
        )
        return to_position(jnp.concatenate([jax.random.normal(key, (size,)) for key, size in parts]))

    def latent_sites(seed: Array) -> dict[str, Array]:
        return {name: values.ravel() for name, values in target.unflatten(position(seed)).items()}

    kept = thinned_draws(
        lambda seed: sites.inline(position(seed)), lambda every: seeds[:, ::every], target.reported, thinned
    )
    if not keep_positions:
        return Sample(kept, {}, {})
    thinned_noise = {NOISE: max(thinned.values(), default=1)}
    return Sample(kept, {}, thinned_draws(latent_sites, lambda every: seeds[:, ::every], target.shapes, thinned_noise))
