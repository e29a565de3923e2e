"""The sites of a mixture of segments.

By default a segment's mean differs from the population's as a household's value might. Were it free of the covariance,
a direction with little variance would set the segments far apart, and no chain could carry a household between them.
One factor, the distinctness, multiplies all those differences. Without it, many small ones would add up to a prior that
is sure of separate segments. One population could then be fitted only by a segment that goes from outlier to outlier.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import solve_triangular
from scipy.linalg import helmert

from zoo.backend.declarations import report
from zoo.errors import InputError
from zoo.hierarchical.blocks import Block, Demographics, varying
from zoo.hierarchical.components import Components
from zoo.hierarchical.families import Mixture
from zoo.priors.sets import Priors
from zoo.priors.sites import Scaling
from zoo.priors.specs import in_words


def _ratio(values: Array, scale: Array, at_zero: float) -> Array:
    """A scale may be fixed at zero."""
    return jnp.where(scale > 0, values / jnp.where(scale > 0, scale, 1.0), at_zero)


class Segments:
    """It samples their shares at once, and the rest as `zoo.population` goes through the blocks."""

    def __init__(self, mixture: Mixture, priors: Priors, demographics: Demographics | None) -> None:
        self.priors = priors
        self.dims = {"segment": np.arange(1, mixture.segments + 1)}
        self.covariance_dims = self.dims if mixture.own_covariance else {}
        self.scales: dict[str, Array] = {}
        if (spec := priors.use("segment_share")).get("distribution") != "Dirichlet":
            raise InputError(f"The prior of 'segment_share', {in_words(spec)}, cannot be used. Give a Dirichlet.")
        self.share = priors.sample("segment_share", self.dims, within=(0, 1))
        self.sites = {"segment_share": self.share}
        self.log_share = jnp.log(self.share)[:, None]
        if mixture.membership:
            self._add_membership(demographics)

    def _sd(self, key: str) -> float:
        spec = self.priors.use(key)
        is_normal = spec.get("distribution") == "Normal" and not {"low", "high"} & spec.keys()
        if not is_normal or np.any(spec["loc"]) or np.ndim(spec["scale"]):
            problem = f"The prior of {key!r}, {in_words(spec)}, would not treat the segments alike."
            raise InputError(f"{problem} Give a Normal with mean 0 and one SD.")
        return spec["scale"]

    def _contrasts(self, site: str, key: str, shape: tuple[int, ...]) -> Array:
        """(segment, *shape): independent draws from the prior of `key`, less their mean over the segments."""
        free = numpyro.sample(f"_segment_{site}", dist.Normal().expand((len(self.share) - 1, *shape)).to_event())
        return jnp.tensordot(self._sd(key) * helmert(len(self.share)), jnp.asarray(free), (0, 0))

    def _state_density(self, site: str, key: str, contrasts: Array) -> None:
        self.priors.set_density(
            site, lambda: -((contrasts - contrasts.mean(axis=0)) ** 2).sum() / self._sd(key) ** 2 / 2
        )

    def _add_membership(self, demographics: Demographics | None) -> None:
        if demographics is None:
            raise InputError("membership=True needs demographics. Read the data with demographics=, or leave it out.")
        site = "membership_slope"
        matrix, terms, _ = demographics
        spread = matrix.std(axis=0) if self.priors.use(site).get("standardised") else np.ones(len(terms))
        spread = np.where(spread > 0, spread, 1.0)  # a few new households may all be alike
        slopes = self._contrasts(site, site, (len(terms),)) / spread
        self.sites[site] = slopes = report(site, slopes, self.dims | {"membership_term": terms})
        self._state_density(site, site, slopes * spread)
        self.log_share = jax.nn.log_softmax(self.log_share + slopes @ matrix.T, axis=0)

    def mean_from_own_prior(self, name: str, block: Block, scaling: Scaling | None) -> Array | None:
        """The population's mean of a block, if the user has put a prior on the segments' means in its place."""
        if (site := f"{name}_segment") not in self.priors.specs:
            return None
        if block.median:
            raise InputError(f"{site!r} cannot have a prior under these options. Give {block.median!r} one.")
        uncentred = scaling and Scaling(scaling.spread)
        means = self.sites[site] = self.priors.sample(site, self.dims | dict(block.dims), scaling=uncentred)
        return report(f"{name}_mean", jnp.tensordot(self.share, means, 1), block.dims)

    def pooled(self, name: str, scale: Array) -> Array:
        """A block's scale for the whole population, from its site."""
        if not self.covariance_dims:
            self.scales[name] = scale[None]
            return scale
        self.scales[name] = self.sites[f"{name}_segment_scale"] = scale
        return jnp.tensordot(self.share, scale, 1)

    def _draw_means(self, blocks: Mapping[str, Block], sites: Mapping[str, Any], factor: Array | None) -> None:
        """Of the blocks whose segments have no prior of their own. `factor` is that of the correlations."""
        key = "segment_separation"
        names = [name for name in varying(blocks) if f"{name}_segment" not in self.sites]
        if not names:
            return
        mean, scale = (jnp.hstack([sites[f"{name}_{kind}"].ravel() for name in names]) for kind in ("mean", "scale"))
        if factor is None or len(names) < len(varying(blocks)):
            factor = jnp.eye(len(mean))
        # With members, the first rows are those of the parts that they share.
        root = (jnp.tensordot(self.share, factor, 1) if factor.ndim == 3 else factor)[: len(mean), : len(mean)]
        distinctness = self.priors.sample("segment_distinctness", within=(0, np.inf))
        self.sites["segment_distinctness"] = distinctness
        apart = distinctness * self._contrasts("means", key, mean.shape) @ root.T
        ends = np.cumsum([sites[f"{name}_mean"].size for name in names])
        means = jnp.hsplit(mean + scale * (apart - self.share @ apart), ends[:-1])
        for name, block_mean in zip(names, means, strict=True):
            dims = self.dims | dict(blocks[name].dims)
            self.sites[f"{name}_segment"] = report(
                f"{name}_segment", block_mean.reshape(-1, *sites[f"{name}_mean"].shape), dims
            )
        # A handler may have put draws in their place.
        given = jnp.hstack([self.sites[f"{name}_segment"].reshape(len(self.share), -1) for name in names])
        apart = solve_triangular(root, _ratio(given - mean, distinctness * scale, 0.0).T, lower=True).T
        for name, block_mean in zip(names, jnp.hsplit(apart, ends[:-1]), strict=True):
            self._state_density(f"{name}_segment", key, block_mean)

    def components(self, blocks: Mapping[str, Block], sites: Mapping[str, Any], factor: Array | None) -> Components:
        """In the order of a household's parameters, which begin with any parts that its members share."""
        self._draw_means(blocks, sites, factor)
        shared = list[tuple[Array, Array]]()
        own = list[tuple[Array, Array]]()
        for name, block in varying(blocks).items():
            mean = sites[f"{name}_mean"]
            scale = sites[f"{name}_scale"]
            centre = _ratio(self.sites[f"{name}_segment"] - mean, scale, 0.0).reshape(len(self.share), -1)
            ratio = _ratio(self.scales[name], scale, 1.0).reshape(-1, scale.size)
            if block.homophily:  # this split of a difference between the two parts is the shortest
                shared.append(((centre * jnp.sqrt(jnp.ravel(sites[block.homophily])))[..., None], ratio))
                centre = centre * jnp.sqrt(1 - jnp.ravel(sites[block.homophily]))
            centre, ratio = (jnp.tile(values, block.size // scale.size) for values in (centre, ratio))
            own.append((centre[..., None] * _presence(block), ratio))
        centres, ratios = zip(*shared, *own, strict=True)
        count = max(values.shape[-1] for values in centres)
        centre = jnp.hstack([jnp.broadcast_to(values, (*values.shape[:2], count)) for values in centres])
        root = jnp.hstack(ratios) if factor is None else jnp.hstack(ratios)[..., None] * factor
        return Components(centre, root, self.log_share)


def _presence(block: Block) -> np.ndarray:
    """(entry, household). An entry that does not exist must not tell the segments apart."""
    present = np.ones((), dtype=bool) if block.present is None else np.asarray(block.present)
    return np.broadcast_to(present, np.broadcast_shapes(present.shape, (1, *block.shape))).reshape(-1, block.size).T
