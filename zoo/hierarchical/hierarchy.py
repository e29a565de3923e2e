"""Households whose parameters are drawn from one population."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from zoo.backend.declarations import declared, report
from zoo.backend.devices import summed
from zoo.errors import InputError
from zoo.hierarchical import population
from zoo.hierarchical.blocks import Batch, Block, batches_within, parameter_names, split, varying
from zoo.hierarchical.correlated_geometry import Quadratics, correlated_effects
from zoo.hierarchical.geometry import Geometry
from zoo.hierarchical.independent_geometry import Messages, independent_effects, resistance
from zoo.numerics.arrays import stored
from zoo.numerics.normal import LOG_SQRT_2PI
from zoo.priors import matrices
from zoo.priors.sets import Priors
from zoo.priors.sites import Scaling

NOISE = "_household_noise"
Bend = Callable[[Array], Array | None]  # from (parameter, household) to a further part of their means


class Population(NamedTuple):
    """What the pilot needs of a hierarchy."""

    mean: Array  # (household, parameter)
    scale: Array  # (parameter,), or without a factor (household, parameter)
    factor: Array | None  # the covariance's Cholesky factor, if it is not diagonal
    layout: tuple[int, int]  # the geometry's steps and clusters
    log_likelihood: Callable[[Array], Array]  # of all households, from (parameter, household)
    vectors: Array  # the households' own, (parameter, household)
    has_common: bool  # whether the likelihood also has parameters that are the same for all


def hierarchy(
    blocks: Mapping[str, Block],
    log_likelihood: Callable[[dict[str, Array], Any], Array],
    batches: Sequence[Batch] | Callable[[slice], Sequence[Batch]],
    *,
    households: Sequence | np.ndarray,
    priors: Priors,
    geometry: Geometry | None = None,
    correlated: bool = False,
    separable: str | None = None,
    batched: bool = False,
) -> dict[str, Array]:
    """Draw each household's parameters from a normal population, add the likelihood, and return them by block.

    A block NAME gets the sites NAME_mean, NAME_scale, NAME_slope (with demographics) and NAME per household.
    `log_likelihood(parameters, rows)` is one household's. `correlated` adds a full `correlation` matrix.
    Pass on the `geometry` that `zoo.fit` gives the model; without one this is the non-centred form.
    `separable` names the last dimension of every varying block, if the likelihood hardly ties its labels
    to each other. That makes the geometry cheaper, and changes nothing else.
    With `batched`, `log_likelihood` gets a whole batch, its households on the last axis of every varying block,
    and returns their sum. For small blocks that can be several times faster than vmap. Such batches cannot be cut
    for `devices=`, so `batches` may be a function that makes them for a slice of the households, counted from 0.
    """
    _check(blocks, len(households), correlated, separable)
    sites, correlation_factor = population_sites(blocks, priors, correlated)
    mean, scale = population.moments(blocks, sites, np.arange(len(households)))
    offsets = population.offsets(blocks, sites)
    mean, scale = population.with_shared_parts(blocks, sites, mean if offsets is None else mean + offsets, scale)
    factor = None if correlation_factor is None else scale[:, None] * correlation_factor
    common = {name: sites[name] for name, block in blocks.items() if not block.varies}

    def of_run(parameters: tuple[Array, dict[str, Array]], run: slice) -> Array:
        def of(vectors: Array, rows: Any) -> Array:
            return log_likelihood(split(population.joined(vectors, blocks), blocks, axis=0) | parameters[1], rows)

        vectors, some = parameters[0][:, run], batches_within(batches, run, len(households), batched)
        each, in_order = of if batched else jax.vmap(of, (1, 0)), np.arange(vectors.shape[1])
        picked = [vectors if np.array_equal(at, in_order) else vectors[:, at] for at, _ in some]
        return sum((each(own, batch.rows).sum() for own, batch in zip(picked, some, strict=True)), jnp.zeros(()))

    def total(vectors: Array) -> Array:
        return summed(of_run, (vectors, common), len(households))

    clusters = len(next(iter(varying(blocks).values())).dims[separable]) if separable and factor is None else 1
    bend = partial(population.own_offsets, blocks, sites)
    vectors = add_households(mean, scale, total, geometry, factor, clusters, bend, bool(common))
    vectors = population.joined(vectors if (moved := bend(vectors)) is None else vectors - moved, blocks).T
    values = split(vectors if offsets is None else vectors - offsets, blocks)
    for name, own in values.items():
        present = blocks[name].present
        shown = own if present is None else jnp.where(present, own, jnp.nan)
        report(name, shown, {"household": households, **blocks[name].own_dims})
    return values | common


def add_households(
    mean: Array,
    scale: Array,
    log_likelihood: Callable[[Array], Array],
    geometry: Geometry | None,
    factor: Array | None = None,
    clusters: int = 1,
    bend: Bend | None = None,
    has_common: bool = True,
) -> Array:
    """Sample the households of a `Population`, add their likelihood, and return them as (parameter, household)."""
    layout = scale.shape[-1] // clusters, clusters
    vectors = _vectors(mean, scale, factor, layout, geometry, bend)
    declared().hierarchies.append(Population(mean, scale, factor, layout, log_likelihood, vectors, has_common))
    if declared().wants_likelihood:
        numpyro.factor("households", log_likelihood(vectors))
    return vectors


def add_straightened_households(
    mean: Array, scale: Array, log_likelihood: Callable[[Array], Array], geometry: Geometry | None, follow: Callable
) -> Array:
    """The same for independent parameters, where each household's posterior is an arc that no quadratic fits.

    The sampler moves the parameters less `follow(vectors)`. That must leave alone those that it depends on, so that
    volumes are kept. The geometry sees the change of density as a part of the likelihood.
    """
    if geometry is None:
        return add_households(mean, scale, log_likelihood, None)

    def straightened(vectors: Array) -> Array:
        shift, scales = follow(vectors), scale.T.reshape(len(vectors), -1)
        return log_likelihood(stored(vectors + shift)) - (shift * (vectors - mean.T + shift / 2) / scales**2).sum()

    return (vectors := add_households(mean, scale, straightened, geometry)) + follow(vectors)


def population_sites(blocks: Mapping[str, Block], priors: Priors, correlated: bool) -> tuple[dict, Array | None]:
    """The sites, and the Cholesky factor of the parameters' correlation if they have any."""
    sites: dict[str, Any] = {}
    names, wishart = parameter_names(blocks), correlated and "covariance" in priors.specs
    for name, block in blocks.items():
        scaling = block.scaling(sites) if callable(block.scaling) else block.scaling
        if not block.varies:
            sites[name] = priors.sample(name, block.dims, within=block.within, scaling=scaling)
            continue
        sites[f"{name}_mean"] = priors.sample(f"{name}_mean", block.dims, scaling=scaling)
        if block.demographics is not None:
            matrix, terms, applies_to = block.demographics
            dims = dict(list(block.dims.items())[applies_to is not None :])
            spread = np.reshape(matrix.std(axis=0), (-1, *[1] * len(dims)))
            along = f"{name}_covariate" if f"{name}_term" in dims else f"{name}_term"
            sites[f"{name}_slope"] = priors.sample(f"{name}_slope", {along: terms} | dims, scaling=Scaling(spread))
        if not wishart:
            uncentred = scaling and Scaling(scaling.spread)
            sites[f"{name}_scale"] = priors.sample(f"{name}_scale", block.dims, within=(0, np.inf), scaling=uncentred)
        if block.homophily and block.homophily not in sites:
            sites[block.homophily] = priors.sample(block.homophily, within=(0, 1))
    if not correlated or (len(names) == 1 and not wishart):
        return sites, None
    factor = priors.sample_cholesky(matrix_site := "covariance" if wishart else "correlation", len(names))
    if wishart:
        scale = jnp.linalg.norm(factor, axis=1)
        factor = factor / scale[:, None]
        sites |= {
            f"{name}_scale": report(f"{name}_scale", each, blocks[name].dims)
            for name, each in split(scale, blocks).items()
        }
    # Rounding would make the diagonal look like a parameter that never mixes.
    correlation = jnp.where(np.eye(len(names), dtype=bool), 1.0, factor @ factor.T)
    if (given := report("correlation", correlation, {"between": names, "and": names})) is not correlation:
        factor = jnp.linalg.cholesky(given)  # a handler has put a draw in its place
    scales = jnp.concatenate([sites[f"{name}_scale"].ravel() for name in varying(blocks)])
    declared().log_priors[matrix_site] = partial(matrices.log_density, priors.specs[matrix_site], scales, factor)
    return sites, factor


def _vectors(
    mean: Array,
    scale: Array,
    factor: Array | None,
    layout: tuple[int, ...],
    geometry: Geometry | None,
    bend: Bend | None,
) -> Array:
    shape = (*layout, len(mean))  # households last, so that the arithmetic runs along them
    scale = scale.T.reshape(mean.shape[1], -1)
    noise = effects = jnp.asarray(numpyro.sample(NOISE, dist.Normal().expand(shape).to_event(3).mask(geometry is None)))
    if isinstance(geometry, Quadratics):
        assert factor is not None
        effects, log_jacobian = correlated_effects(geometry, noise[:, 0], mean.T, factor)
    elif geometry is not None:
        effects, log_jacobian = independent_effects(geometry, noise, mean.T.reshape(shape), scale.reshape(*layout, -1))
    effects = effects.reshape(len(scale), -1)
    vectors = mean.T + (scale * effects if factor is None else factor @ effects)
    if bend is not None and (moved := bend(vectors)) is not None:
        # Only parameters that `moved` does not depend on are moved, so the Jacobian stays as it was.
        held = (
            resistance(geometry, scale.reshape(*layout, -1)).reshape(moved.shape)
            if isinstance(geometry, Messages)
            else 0
        )
        effects, vectors = effects - held * moved, vectors + (1 - held * scale) * moved
    if geometry is not None:
        log_density = -0.5 * jnp.vdot(effects, effects) - effects.size * LOG_SQRT_2PI
        numpyro.factor("_household_effects", log_density + log_jacobian)
    return stored(vectors)


def _check(blocks: Mapping[str, Block], households: int, correlated: bool, separable: str | None) -> None:
    if not varying(blocks):
        raise InputError("No block varies between households. Let one vary, or sample them without a hierarchy.")
    for name, block in blocks.items():
        if block.homophily and block.members is None:
            raise InputError(f"The block {name!r} has homophily but no members. Give members=.")
        if block.members is not None and correlated:
            raise InputError(f"The block {name!r} has members, which correlated=True does not allow. Use homophily.")
        if block.demographics is not None and block.demographics.matrix.shape != (
            households,
            len(block.demographics.terms),
        ):
            raise InputError(f"The demographics of {name!r} need a row per household and a column per term.")
        if not block.varies and (
            block.demographics is not None or block.members is not None or block.offset or block.own_offset
        ):
            raise InputError(f"The block {name!r} does not vary, so it cannot have demographics, members or an offset.")
        if separable and block.varies and list(block.dims)[-1:] != [separable]:
            raise InputError(f"separable={separable!r} must be the last dimension of the block {name!r}.")
