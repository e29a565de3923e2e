"""A member's parameters as one normal vector: a part that their group shares, plus a part of their own (equation 6).

Sites may have any leading axes, such as that of the draws.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import digamma, polygamma

from zoo.numerics.quadrature import normal_nodes
from zoo.partners.density.parameters import Variant

_SPREADS = 3  # normals that stand for Student's t


def stacked(variant: Variant, values: Mapping[str, Any]) -> Any:
    """The parameters that vary, along a last axis. `values` holds each by its name."""
    xp = np if isinstance(values[variant.varying[0]], np.ndarray) else jnp
    columns = [values[name] if name == "utility" else values[name][..., None] for name in variant.varying]
    return xp.concatenate(columns, axis=-1)


def unstacked(variant: Variant, vectors: Any) -> dict[str, Any]:
    terms = vectors.shape[-1] - len(variant.varying) + 1
    by_name = {}
    start = 0
    for name in variant.varying:
        by_name[name] = vectors[..., start : start + terms] if name == "utility" else vectors[..., start]
        start += terms if name == "utility" else 1
    return by_name


def moments(variant: Variant, sites: Mapping[str, Any]) -> tuple[Any, Any, Any]:
    """The mean, and the Cholesky factors of the covariances of the shared part and of the own part."""
    mean, scale = (
        stacked(variant, {name: sites[f"{name}_{kind}"] for name in variant.varying}) for kind in ("mean", "scale")
    )
    xp = np if isinstance(mean, np.ndarray) else jnp
    names = {name: variant.homophily_site(name) for name in variant.varying}
    shared = {name: xp.sqrt(sites[site]) if site else 0 * sites[f"{name}_scale"] for name, site in names.items()}
    loading = stacked(variant, shared)
    roots = [
        xp.linalg.cholesky(sites[site]) if site in sites else np.eye(mean.shape[-1])
        for site in ("shared_correlation", "correlation")
    ]
    return mean, (scale * loading)[..., None] * roots[0], (scale * xp.sqrt(1 - loading**2))[..., None] * roots[1]


def as_normals(variant: Variant, sites: Mapping[str, Any]) -> tuple[list[dict[str, Any]], Any]:
    """Of one draw: the sites of each normal in the population, and the logs of their shares at average demographics."""
    if "segment_share" in sites:
        own = {f"{name}_mean": f"{name}_segment" for name in variant.varying}
        own |= {
            f"{name}_scale": f"{name}_segment_scale" for name in variant.varying if f"{name}_segment_scale" in sites
        }
        components = [{site: sites[key][at] for site, key in own.items()} for at in range(len(sites["segment_share"]))]
        return [{**sites, **segment} for segment in components], jnp.log(sites["segment_share"])
    if "degrees_of_freedom" not in sites:
        return [dict(sites)], np.zeros(1)
    # Under Student's t the precision is a gamma variable, whose log is taken to be normal.
    half = sites["degrees_of_freedom"] / 2
    nodes, log_weights = normal_nodes(_SPREADS)
    spreads = jnp.sqrt(half - 1) * jnp.exp(-(digamma(half) + jnp.sqrt(polygamma(1, half)) * nodes) / 2)
    components = [{f"{name}_scale": spread * sites[f"{name}_scale"] for name in variant.varying} for spread in spreads]
    return [{**sites, **scales} for scales in components], log_weights


def correlations(variant: Variant, sites: Mapping[str, Any]) -> dict[str, Any]:
    """Of one draw: between two parameters of one member, and of two members of a group."""
    loading = jnp.sqrt(stacked(variant, {name: sites[str(variant.homophily_site(name))] for name in variant.varying}))
    rest = jnp.sqrt(1 - loading**2)
    between = jnp.outer(loading, loading) * sites["shared_correlation"]
    within = jnp.where(np.eye(len(loading), dtype=bool), 1.0, between + jnp.outer(rest, rest) * sites["correlation"])
    return {"member_correlation": within, "partner_correlation": between}
