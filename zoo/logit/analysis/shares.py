"""Shares, and how prices move them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from zoo.logit.analysis.market import Market
from zoo.tables import Source


def shares(fit: xr.DataTree, products: Source | None = None, *, draws: int | None = 400) -> xr.DataArray:
    """Give each alternative's expected share of choices.

    Parameters
    ----------
    fit
        A fit of `logit.model`.
    products
        A table or a file with a row for each alternative on offer: its label, and the columns of utility. It may leave
        some out, change their prices, or add new ones made of levels that the fit knows. Every household then meets
        these once. By default the households meet what they did on the fitted occasions.
    draws
        About how many posterior draws to use, over all chains. `None` uses all.

    Returns
    -------
    xarray.DataArray
        Along `chain`, `draw` and `alternative`. It speaks for the population from which the households were sampled,
        under any sampling weights.

    Examples
    --------
    >>> products = pd.DataFrame({"alternative": ["a", "b"], "price": [1.5, 1.2], "feature": 0})
    >>> logit.shares(fit, products).mean(["chain", "draw"])
    """
    market = Market(fit, products, draws)
    found = market.draws.map(market.totals, **market.weights)
    return market.draws.answer_array("share", ["alternative"], found, alternative=market.labels)


def _responses(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """The shares (draw, alternative), and their slopes in each log price (draw, repriced, alternative)."""
    prices = market.prices()

    def of_draw(sites: dict[str, Any]) -> tuple[Any, Any]:
        def at(rises: Any) -> Any:
            return market.totals(sites, prices * jnp.exp(rises)[market.alternative])

        found, slope = jax.linearize(at, jnp.zeros(len(market.labels)))
        return found, jax.lax.map(slope, jnp.eye(len(market.priced), len(market.labels)))

    return market.draws.map(of_draw, **market.weights)


def _by_pair(market: Market, name: str, values: np.ndarray) -> xr.DataArray:
    labels = {"repriced": market.priced, "alternative": market.labels}
    return market.draws.answer_array(name, list(labels), values, **labels)


def elasticities(fit: xr.DataTree, products: Source | None = None, *, draws: int | None = 400) -> xr.DataArray:
    """Give the percent change in each alternative's share, for each percent by which one's price rises.

    Parameters
    ----------
    fit
        A fit of `logit.model` that has a price.
    products
        As for `shares`.
    draws
        As for `shares`.

    Returns
    -------
    xarray.DataArray
        Along `chain`, `draw`, `repriced` and `alternative`.
    """
    market = Market(fit, products, draws)
    found, slopes = _responses(market)
    return _by_pair(market, "elasticity", slopes / found[:, None])


def diversion(fit: xr.DataTree, products: Source | None = None, *, draws: int | None = 400) -> xr.DataArray:
    """Give where an alternative's lost sales go when its price rises a little.

    Parameters
    ----------
    fit
        A fit of `logit.model` that has a price.
    products
        As for `shares`.
    draws
        As for `shares`.

    Returns
    -------
    xarray.DataArray
        Along `chain`, `draw`, `repriced` and `alternative`: the share of the loss that each other alternative gains.
        Those add up to 1, and the repriced one itself has 0.
    """
    market = Market(fit, products, draws)
    _, slopes = _responses(market)
    lost = -np.diagonal(slopes, axis1=1, axis2=2)
    return _by_pair(market, "diversion", slopes * (1 - np.eye(*slopes.shape[1:])) / lost[..., None])
