"""The population that households are drawn from, and the priors on it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from numpyro import handlers

from zoo.backend.declarations import report
from zoo.errors import InputError
from zoo.hierarchical.blocks import Block, Demographics, parameter_names, split, varying
from zoo.hierarchical.components import Components
from zoo.hierarchical.families import FamilyChoice, Mixture, family_of
from zoo.hierarchical.segments import Segments
from zoo.priors import matrices
from zoo.priors.sets import Priors
from zoo.priors.sites import Scaling

_CORRELATIONS_OF_MEMBERS = ("shared_correlation", "correlation")


class Population(NamedTuple):
    """One draw of a population, as `zoo.population` gives it.

    Attributes
    ----------
    blocks
        Its blocks of parameters, by name.
    sites
        The value of each of its sites. If segments have their own scales, NAME_scale is here their average, and
        NAME_segment_scale has each one's.
    correlation_factor
        The Cholesky factor of the correlation between a household's parameters, or None if they are independent.
    components
        The distribution of a household's standardised parameters, or None if it is normal.
    """

    blocks: Mapping[str, Block]
    sites: dict[str, Any]
    correlation_factor: Array | None
    components: Components | None = None

    @property
    def common(self) -> dict[str, Array]:
        """The values of the blocks that do not vary between households."""
        return {name: self.sites[name] for name, block in self.blocks.items() if not block.varies}


def population(
    blocks: Mapping[str, Block],
    priors: Priors,
    *,
    correlated: bool = False,
    family: FamilyChoice = "normal",
    demographics: Demographics | None = None,
) -> Population:
    """Sample the parameters of a population from their priors.

    A block NAME gets the sites NAME_mean, NAME_scale and, with demographics, NAME_slope. A block that does not vary
    gets the one site NAME. Pass the result to `zoo.households`.

    Parameters
    ----------
    blocks
        The parameters that each household has, by name. List the best measured first if they are correlated, and
        otherwise last: the sampler then mixes fastest.
    priors
        The priors of those sites.
    correlated
        Whether a household's parameters have a full correlation matrix, the site `correlation`. If they belong to
        members, every block that varies needs a `homophily` of its own. `correlation` is then between the parts of a
        member's parameters that are their own, and `shared_correlation` between the parts that the members share.
    family
        "normal", or "student_t" for a multivariate t with the site `degrees_of_freedom`, or a `zoo.Mixture`. A mixture
        adds the sites `segment_share`, NAME_segment for the segments' means and `segment_probability` for each
        household. NAME_mean stays the population's mean, and NAME_scale is the SD within a segment.
    demographics
        The covariates on which membership depends, if the mixture asks for that. Their slopes are `membership_slope`.

    Returns
    -------
    Population
        The sites' values.
    """
    _check(blocks, correlated, family := family_of(family))
    segments = Segments(family, priors, demographics) if isinstance(family, Mixture) else None
    sites = _means_and_scales(blocks, priors, correlated, segments)
    factor = _correlations(blocks, priors, sites, segments) if correlated else None
    if segments is not None:
        components = segments.components(blocks, sites, factor)
        first = factor[0] if factor is not None and segments.covariance_dims else factor
        return Population(blocks, sites | segments.sites, first, components)
    if family == "student_t":
        sites["degrees_of_freedom"] = priors.sample("degrees_of_freedom", within=(2, np.inf))
        return Population(blocks, sites, factor, _student_t(blocks, factor, sites["degrees_of_freedom"]))
    return Population(blocks, sites, factor)


def _student_t(blocks: Mapping[str, Block], factor: Array | None, freedom: Array) -> Components:
    """With a variance of 1, so that a scale is still an SD."""
    shared = sum(block.size // block.shape[0] for block in varying(blocks).values() if block.homophily)
    size = shared + sum(block.size for block in varying(blocks).values())
    root = jnp.sqrt(1 - 2 / freedom) * (np.ones(size) if factor is None else factor)
    return Components(jnp.zeros((1, size, 1)), root[None], jnp.zeros((1, 1)), freedom)


def _means_and_scales(
    blocks: Mapping[str, Block], priors: Priors, correlated: bool, segments: Segments | None
) -> dict[str, Any]:
    """With the slopes and the homophily. The scales are left out if a prior on the covariance gives them."""
    sites: dict[str, Any] = {}
    for name, block in blocks.items():
        scaling = block.scaling(sites) if callable(block.scaling) else block.scaling
        if not block.varies:
            sites[name] = _location(name, block, priors, scaling, sites)
        if not block.varies or block.mean is not None:
            continue
        mean = segments and segments.mean_from_own_prior(name, block, scaling)
        sites[f"{name}_mean"] = _location(f"{name}_mean", block, priors, scaling, sites) if mean is None else mean
        if block.demographics is not None:
            matrix, terms, applies_to = block.demographics
            dims = dict(list(block.dims.items())[applies_to is not None :])
            spread = np.reshape(matrix.std(axis=0), (-1, *[1] * len(dims)))
            spread = spread * scaling.spread if scaling and block.scales_slopes else spread
            along = f"{name}_covariate" if f"{name}_term" in dims else f"{name}_term"
            sites[f"{name}_slope"] = priors.sample(f"{name}_slope", {along: terms} | dims, scaling=Scaling(spread))
        if not (correlated and "covariance" in priors.specs):
            dims = _by_segment(segments) | dict(block.dims)
            uncentred = scaling and Scaling(scaling.spread)
            scale = priors.sample(f"{name}_scale", dims, within=(0, np.inf), scaling=uncentred)
            sites[f"{name}_scale"] = segments.pooled(name, scale) if segments else scale
        if block.homophily and block.homophily not in sites:
            sites[block.homophily] = priors.sample(block.homophily, block.dims if correlated else {}, within=(0, 1))
    return sites


def _by_segment(segments: Segments | None) -> dict[str, Any]:
    """The dimension that the scales and correlations gain if each segment has its own."""
    return segments.covariance_dims if segments else {}


def _location(site: str, block: Block, priors: Priors, scaling: Scaling | None, sites: dict[str, Any]) -> Array:
    """A block's mean, or the value of one that does not vary."""
    if block.median is None:
        within = (-np.inf, np.inf) if block.varies else block.within
        return priors.sample(site, block.dims, within=within, scaling=scaling)
    sites[block.median] = priors.sample(block.median, block.dims, within=(0, np.inf))
    return report(site, jnp.log(sites[block.median]), block.dims)


def _correlations(
    blocks: Mapping[str, Block], priors: Priors, sites: dict[str, Any], segments: Segments | None
) -> Array | None:
    """The Cholesky factor of the correlation between a household's parameters, after any axis of segments."""
    names = parameter_names({name: replace(block, members=None) for name, block in blocks.items()})
    has_members = any(block.members is not None for block in blocks.values())
    of_covariance = "covariance" in priors.specs
    if of_covariance and has_members:
        raise InputError("Members take no prior on the covariance. Give priors on the scales and the correlations.")
    if len(names) == 1 and not of_covariance:
        return None
    factor_of = partial(_correlation_factor, names=names, blocks=blocks, priors=priors, sites=sites, segments=segments)
    if not has_members:
        return factor_of("covariance" if of_covariance else "correlation")
    shared, own = map(factor_of, _CORRELATIONS_OF_MEMBERS)
    sites |= {site: root @ root.T for site, root in zip(_CORRELATIONS_OF_MEMBERS, (shared, own), strict=True)}
    return block_diag(shared, _for_each_member(own, blocks))


def _correlation_factor(
    site: str,
    names: list[str],
    blocks: Mapping[str, Block],
    priors: Priors,
    sites: dict[str, Any],
    segments: Segments | None,
) -> Array:
    """Sample and report a correlation matrix. A prior on the covariance gives `sites` its scales too."""
    each_segment = _by_segment(segments)
    size = len(names)
    sample = partial(priors.sample_cholesky, site, size)
    reported = "correlation" if site == "covariance" else site
    if each_segment:
        factor = jnp.stack([handlers.scope(sample, f"_segment_{at}", "")() for at in each_segment["segment"]])
    else:
        factor = sample()
    if site == "covariance":
        scale = jnp.linalg.norm(factor, axis=-1)
        factor = factor / scale[..., None]
        for name, block_scale in split(scale.T, blocks).items():
            block_scale = jnp.moveaxis(block_scale, -1, 0) if each_segment else block_scale
            block_scale = report(f"{name}_scale", block_scale, each_segment | dict(blocks[name].dims))
            sites[f"{name}_scale"] = segments.pooled(name, block_scale) if segments else block_scale
    # Rounding would make the diagonal look like a parameter that never mixes.
    correlation = jnp.where(np.eye(size, dtype=bool), 1.0, factor @ factor.mT)
    if (given := report(reported, correlation, each_segment | {"between": names, "and": names})) is not correlation:
        # A handler has put a draw in its place.
        factor = jnp.stack([jnp.linalg.cholesky(matrix) for matrix in given.reshape(-1, size, size)]).reshape(
            given.shape
        )
    own = [segments.scales[name] if segments else sites[f"{name}_scale"][None] for name in varying(blocks)]
    pairs = jnp.hstack([values.reshape(len(values), -1) for values in own]), factor.reshape(-1, size, size)
    priors.set_density(
        site, lambda: jnp.stack(list(map(partial(matrices.log_density, priors.specs[site]), *pairs))).sum()
    )
    return factor


def _for_each_member(factor: Array, blocks: Mapping[str, Block]) -> Array:
    """One member's factor, spread over a household's parameters so that members are independent."""
    places = []
    start = 0
    for block in varying(blocks).values():
        members = block.shape[0]
        size = block.size // block.shape[0]
        places += [(member, start + at) for member in range(members) for at in range(size)]
        start += size
    member, parameter = np.transpose(places)
    return factor[np.ix_(parameter, parameter)] * (member[:, None] == member)


def _check(blocks: Mapping[str, Block], correlated: bool, family: str | Mixture) -> None:
    homophilies = {block.homophily for block in varying(blocks).values()} - {None}
    for name, block in blocks.items():
        if block.homophily and block.members is None:
            raise InputError(f"The block {name!r} has homophily but no members. Give members=.")
        if block.members is not None and correlated and len(homophilies) < len(varying(blocks)):
            raise InputError(f"The block {name!r} has members, so correlated=True needs a homophily for each block.")
        if not block.varies and (
            block.demographics is not None or block.members is not None or block.offset or block.own_offset
        ):
            raise InputError(f"The block {name!r} does not vary, so it cannot have demographics, members or an offset.")
        is_computed = block.mean is not None
        has_homophily = any(block.homophily for block in blocks.values())
        if is_computed != (block.scale is not None) or (is_computed and (correlated or has_homophily or block.unit)):
            raise InputError(f"Give the block {name!r} both mean= and scale= or neither, and no correlation or unit.")
        if is_computed and isinstance(family, Mixture):
            raise InputError(
                f"The model computes the mean of {name!r}, so it has no segments. Use 'student_t' or 'normal'."
            )
        if block.members is not None and correlated and isinstance(family, Mixture) and family.own_covariance:
            raise InputError("Correlated members cannot have own_covariance=True. Leave one of the two out.")
    if family != "normal" and not varying(blocks):
        raise InputError("Nothing varies between households, so there is no population. Leave out population=.")


def moments(blocks: Mapping[str, Block], sites: Mapping[str, Any], count: int) -> tuple[Array, Array]:
    """The means, (household, parameter), and the scales, which are (parameter,) unless they differ by household."""
    means = []
    scales = []
    for name, block in varying(blocks).items():
        if block.mean is not None:
            means.append(jnp.broadcast_to(block.mean, (count, *block.shape)).reshape(count, -1))
            scales.append(jnp.broadcast_to(block.scale, (count, *block.shape)).reshape(count, -1))
            continue
        mean = jnp.repeat(sites[f"{name}_mean"].reshape(1, -1), count, axis=0)
        if block.demographics is not None:
            matrix, terms, applies_to = block.demographics
            if matrix.shape != (count, len(terms)):
                raise InputError(f"The demographics of {name!r} need a row per household and a column per term.")
            slopes = sites[f"{name}_slope"].reshape(len(terms), -1)
            if applies_to is not None:
                chosen = np.eye(len(next(iter(block.dims.values()))))[applies_to]
                slopes = (chosen[:, :, None] * slopes[:, None]).reshape(len(terms), -1)
            mean = mean + jnp.matmul(matrix, slopes)
        copies = 1 if block.members is None else len(block.members)
        means += [mean] * copies
        scales += [sites[f"{name}_scale"].ravel()] * copies
    if any(block_scale.ndim == 2 for block_scale in scales):
        scales = [jnp.broadcast_to(scale, mean.shape) for scale, mean in zip(scales, means, strict=True)]
    return jnp.concatenate(means, axis=-1), jnp.concatenate(scales, axis=-1)


def _alike(blocks: Mapping[str, Block]) -> dict[str, slice]:
    """The place in a household's parameters of each block that has homophily."""
    ends = np.cumsum([block.size for block in varying(blocks).values()]).tolist()
    named = zip(varying(blocks).items(), ends, strict=True)
    return {name: slice(end - block.size, end) for (name, block), end in named if block.homophily}


def with_shared_parts(blocks: Mapping[str, Block], sites: Mapping[str, Any], mean: Array, scale: Array) -> tuple:
    """Homophily as a part that a household's members share, put first, so that all parameters stay independent."""
    shared = []
    for name, place in _alike(blocks).items():
        correlation = jnp.ravel(sites[str(blocks[name].homophily)])
        shared.append(jnp.sqrt(correlation) * sites[f"{name}_scale"].ravel())
        scale = scale.at[place].multiply(jnp.resize(jnp.sqrt(1 - correlation), (blocks[name].size,)))
    if not shared:
        return mean, scale
    return jnp.pad(mean, ((0, 0), (sum(map(len, shared)), 0))), jnp.concatenate([*shared, scale])


def joined(vectors: Array, blocks: Mapping[str, Block]) -> Array:
    """(parameter, household), with the shared parts added to each member's own."""
    own = vectors[len(vectors) - sum(block.size for block in varying(blocks).values()) :]
    start = 0
    for name, place in _alike(blocks).items():
        members = blocks[name].shape[0]
        size = blocks[name].size // blocks[name].shape[0]
        both = own[place] + jnp.concatenate([vectors[start : start + size]] * members)
        own = jnp.concatenate([own[: place.start], both, own[place.stop :]])
        start = start + size
    return own


def offsets(blocks: Mapping[str, Block], sites: dict[str, Any], count: int) -> Array | None:
    """(household, parameter), if any block has one."""
    if not any(block.offset for block in blocks.values()):
        return None
    own = varying(blocks).values()
    return jnp.hstack([jnp.full((count, block.size), block.offset(sites) if block.offset else 0.0) for block in own])


def in_sampler_units(population: Population) -> tuple[dict[str, Block], dict[str, Any], dict[str, Array]]:
    """The blocks and sites with each `unit` divided out, and those units by block."""
    blocks, sites, *_ = population
    units = {name: block.unit(sites) for name, block in varying(blocks).items() if block.unit}
    if not units:
        return dict(blocks), sites, units

    def divided(function: Callable | None, unit: Array) -> Callable | None:
        return function and (lambda _, *own: function(sites, *own) / unit)

    new_blocks = dict(blocks)
    new_sites = dict(sites)
    for name, block in varying(blocks).items():
        unit = units.get(name, 1.0)
        shifts: dict[str, Any] = {
            kind: divided(getattr(block, kind), unit) for kind in ("offset", "own_offset", "follows")
        }
        new_blocks[name] = replace(block, **shifts)
        for site in {f"{name}_{kind}" for kind in ("mean", "scale", "slope")} & sites.keys():
            new_sites[site] = sites[site] / unit
    return new_blocks, new_sites, units


def own_shifts(kind: str, blocks: Mapping[str, Block], sites: dict[str, Any], vectors: Array) -> Array | None:
    """Each block's `own_offset` or `follows`, shaped like `vectors`: (parameter, household), any shared parts first."""
    shifts = {name: getattr(block, kind) for name, block in varying(blocks).items()}
    if not any(shifts.values()):
        return None
    own = split(joined(vectors, blocks), blocks)
    by_block = [shift(sites, own) if shift else jnp.zeros_like(own[name]) for name, shift in shifts.items()]
    joined_shifts = jnp.concatenate([shift.reshape(-1, vectors.shape[1]) for shift in by_block])
    return jnp.pad(joined_shifts, ((len(vectors) - len(joined_shifts), 0), (0, 0)))
