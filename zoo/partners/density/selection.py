"""The correction for groups that were found by their purchases.

A pair is in the data only if it bought together often enough. Pairs who seldom buy, or who hardly move each other, are
missed, and so the rest overstate the population's partner effect. Dividing each pair's likelihood by the chance that a
pair from the population is found over the same span corrects that. Larger groups are left as they are.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammainc
from scipy.stats import qmc

from zoo.numerics.quadrature import normal_nodes
from zoo.partners.data.checked import Data
from zoo.partners.density.parameters import Tastes, Variant, skewed
from zoo.partners.density.population import as_normals, moments, unstacked
from zoo.partners.density.weights import fitting_weights
from zoo.partners.likelihood import values_alone

_PAIRS = 256  # that stand for the population
_OCCASIONS = 16  # for the covariates
_SPANS = 8  # for the numbers of occasions
_NODES = 7  # for a shared shock


def _pairs(variant: Variant, sites: Mapping[str, Any]) -> Tastes:
    """(member, pair, 1): quasi-random pairs from the population."""
    values = {name: sites[f"{name}_mean"] for name in variant.common}
    values |= {name: sites[name] for name in (*variant.shared_sites, *variant.added)}
    if variant.varying:
        mean, shared, own = moments(variant, sites)
        noise = qmc.MultivariateNormalQMC(np.zeros(3 * len(mean)), seed=0).random(_PAIRS)
        # The first coordinates are the most even, and go to the taste, which comes last.
        noise = noise.reshape(_PAIRS, len(mean), 3)[:, ::-1].transpose(2, 0, 1)
        values |= unstacked(variant, (mean + noise[0] @ shared.T + noise[1:] @ own.T)[:, :, None])
        if "utility" in variant.varying:
            values["utility"] = jnp.moveaxis(values["utility"], -1, 0)
    return Tastes.of(values, variant, (2, _PAIRS, 1))


def _through_covariates(shocks: Array, covariates: np.ndarray, weights: np.ndarray) -> tuple[Array, Array]:
    """Each occasion's demand shock as predicted by its covariates, such as the price, and the variance of the rest."""
    design = np.c_[np.ones(len(covariates)), covariates.mean(axis=1)]
    root = np.sqrt(weights)
    predicted = design @ ((np.linalg.pinv(design * root[:, None]) * root) @ shocks)
    return predicted, jnp.average((shocks - predicted) ** 2, weights=weights)


def log_chance_of_finding(data: Data, variant: Variant, sites: Mapping[str, Any]) -> Array:
    """Summed over the data's pairs, by weight. The number of occasions on which both buy is taken to be Poisson."""
    is_pair = (data.sizes == 2) & (data.partners[data.first_member] > 0)
    if not is_pair.any():
        return jnp.zeros(())
    of_pairs = is_pair[data.group]
    covariates = data.covariates[data.rows_of(np.flatnonzero(of_pairs))]
    weights = data.group_weights[data.group[of_pairs]]
    in_order = np.lexsort([np.zeros(len(covariates)), *covariates.reshape(len(covariates), -1).T])
    quantiles = (np.arange(_OCCASIONS) + 0.5) / _OCCASIONS * weights.sum()
    chosen = in_order[np.searchsorted(np.cumsum(weights[in_order]), quantiles, side="right")]
    demand = jnp.zeros(())
    if data.market is not None:
        predicted, variance = _through_covariates(sites["demand_shock"][data.market[of_pairs]], covariates, weights)
        demand = predicted[chosen]
    nodes, log_weights = normal_nodes(_NODES if variant.shared_shock or data.market is not None else 1)

    def rate_together(tastes: Tastes) -> Array:
        value = values_alone(tastes, covariates[chosen].T[:, :, None], variant) + tastes.effect + demand
        shock_scale = tastes.shock_scale
        if data.market is not None:  # the root has no slope at zero, which is where a search for the mode begins
            shock_scale = jnp.sqrt(shock_scale**2 + variance + 1e-12)
        buying = jax.nn.sigmoid(value[..., None] + shock_scale[..., None] * skewed(nodes, tastes.shock_skew))
        return (buying[0] * buying[1]).mean(axis=1) @ np.exp(log_weights)

    normals, log_shares = as_normals(variant, sites)
    rates = jnp.stack([rate_together(_pairs(variant, normal)) for normal in normals])
    spans = np.bincount(data.group)[is_pair]
    weights = fitting_weights(data, variant)[is_pair]
    alike = [pairs for pairs in np.array_split(np.argsort(spans, kind="stable"), _SPANS) if len(pairs)]
    typical = np.exp([np.average(np.log(spans[pairs]), weights=weights[pairs]) for pairs in alike])
    chances = gammainc(data.record.settings["least_together"], typical[:, None, None] * rates).mean(axis=-1)
    if "membership_slope" in sites and data.demographics is not None:
        log_shares = log_shares + data.demographics.matrix[is_pair] @ sites["membership_slope"].T
    order = np.concatenate(alike)
    kinds = np.arange(len(alike)).repeat(list(map(len, alike)))
    shares = jnp.broadcast_to(jax.nn.softmax(log_shares), (len(spans), len(normals)))[order]
    return weights[order] @ jnp.log((shares * chances[kinds]).sum(axis=1))
