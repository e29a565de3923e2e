"""The control function (Petrin and Train 2010), fitted jointly with the choices. For each price and market,

    price = price_mean + price_slope . (centred covariates and instruments) + residual
    demand_shock = control_coefficient * residual + market_shock_scale * noise

The residual is normal, and the noise is standard normal. The noise is the part of a market's demand that the seller
did not price. All of the market's households share it, so without it they would count as independent evidence. Nor
are the markets independent: demand follows a stationary autoregression, and so does what else is in the residual.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import xarray as xr
from jax import Array

from zoo.backend.declarations import declared, report
from zoo.errors import InputError
from zoo.instruments.averages import Averages
from zoo.instruments.equations import PriceEquations
from zoo.priors.sets import Priors
from zoo.priors.sites import Scaling
from zoo.results.posterior import SAMPLE
from zoo.results.streams import generator_for
from zoo.tables import find_labels

MEANINGS = {
    "price_mean": "the average market's price",
    "price_slope": "what a unit of each covariate or instrument adds to the price",
    "price_residual_scale": "the SD of the part of the price that they do not explain",
    "control_coefficient": "what a unit of that residual adds to utility: above zero if prices rise with demand",
    "market_shock_scale": "the SD of the rest of a market's shock to demand",
    "market_persistence": "the correlation of a market's shock to demand with that of the market before",
    "price_persistence": "the same for the part of a price's residual that is unrelated to that shock",
    "demand_shock": "what each market adds to utility, through the residual and otherwise",
}
ASSUMED = (
    "The instruments are assumed to move demand only through prices, and a price's residual to carry all that the "
    "seller knew of demand. Each market's demand shock is held fixed as prices move."
)


def _residuals(equations: PriceEquations, markets: Averages, sites: Mapping[str, Any]) -> Any:
    """(..., market, price) from sites with any leading axes, and 0 where there is no price."""
    on_sale = ~np.isnan(markets.prices)
    explained = (equations.design(markets) * sites["price_slope"][..., None, :, :]).sum(axis=-1)
    return on_sale * (np.where(on_sale, markets.prices, 0.0) - sites["price_mean"][..., None, :] - explained)


def control_function(
    equations: PriceEquations, priors: Priors, *, market_shocks: bool = True, information: Any = 0.0
) -> Array:
    """Add price equations to the model that is running, and give each market's shock to demand. Add that to utility.

    Call it outside any plate. The equations' sites are `price_mean`, `price_slope` and `price_residual_scale`. The
    shock, `demand_shock`, is a price's residual times `control_coefficient`, plus a normal part of SD
    `market_shock_scale`. From one market to the next, the shock has the correlation `market_persistence`, and the rest
    of the residual has `price_persistence`. The prices' likelihood is part of the posterior, but no verb counts it as
    an outcome.

    Parameters
    ----------
    equations
        The prices, instruments and markets of the fitted data. Keep the same ones when the model runs on other rows.
    priors
        The model's priors, whose defaults include `zoo.PriceEquations.default_priors`.
    market_shocks
        Whether the shock has that normal part, which costs a parameter for each market and price. Leave it out only
        if the outcome has an error of its own for each market, or else the intervals will be too narrow.
    information
        Roughly the precision with which the outcomes measure each shock, as one number or an array (market, price).
        In a logit it is the sum of p * (1 - p) over the market's rows. It changes only the sampler's speed.

    Returns
    -------
    jax.Array
        The shocks, as (market, price). `equations.positions` finds each row's market.

    Examples
    --------
    >>> shock = zoo.control_function(equations, priors)[equations.positions(data["week"]), 0]
    >>> utility = constant + slope * data["price"].to_numpy() + shock
    """
    information = np.asarray(information, dtype=float)
    shape = equations.on_sale.shape
    if information.shape not in ((), shape) or not (np.isfinite(information) & (information >= 0)).all():
        raise InputError(f"information= must be zero or more. Give one number, or an array of the shape {shape}.")
    markets = equations.averages
    by_price = {"instrumented": equations.names}
    centre = np.nanmean(markets.prices, axis=0)
    spread = np.nanstd(markets.prices, axis=0)
    term_spread = np.sqrt((equations.design(markets) ** 2).sum(axis=0) / equations.on_sale.sum(axis=0)[:, None])
    per_sd = Scaling(np.where(term_spread > 0, term_spread, 1.0) / spread[:, None])
    sites = {
        "price_mean": priors.sample("price_mean", by_price, scaling=Scaling(1 / spread, shift=-centre)),
        "price_slope": priors.sample("price_slope", by_price | {"price_term": equations.terms}, scaling=per_sd),
    }
    residual_scale = priors.sample("price_residual_scale", by_price, within=(0, np.inf), scaling=Scaling(1 / spread))
    residuals = _residuals(equations, markets, sites)
    log_density = jnp.sum(equations.on_sale * dist.Normal(0, residual_scale).log_prob(residuals))
    control = priors.sample("control_coefficient", by_price, scaling=Scaling(equations.residual_sd))
    shocks = control * residuals
    unrelated = residuals / residual_scale
    if market_shocks:
        scale = priors.sample("market_shock_scale", by_price, within=(0, np.inf))
        noise = _standard_noise(shocks, scale, information)
        shocks = shocks + scale * noise
        # The noise can make a series constant, and the density then grows without bound as its persistence nears 1.
        declared().without_a_mode.update(["market_persistence", "price_persistence"])
        # Turn the two standard normals, so that one is the shock and the other is unrelated to it.
        angle = jnp.arctan2(control * residual_scale, scale)
        demand = jnp.sin(angle) * unrelated + jnp.cos(angle) * noise
        unrelated = jnp.cos(angle) * unrelated - jnp.sin(angle) * noise
        log_density += _log_dependence(equations, demand, priors.sample("market_persistence", within=(0, 1)))
    log_density += _log_dependence(equations, unrelated, priors.sample("price_persistence", within=(0, 1)))
    numpyro.factor("_prices", log_density)
    return report("demand_shock", shocks, {"market": equations.markets} | by_price)


def _log_dependence(equations: PriceEquations, standard: Array, persistence: Array) -> Array:
    """The log density of standardised (market, price) as stationary autoregressions, less that of independent ones."""
    previous = equations.previous
    on_sale = equations.on_sale
    follows = (previous >= 0)[:, None] & on_sale & on_sale[previous]
    given_the_last = dist.Normal(persistence * standard[previous], jnp.sqrt(1 - persistence**2))
    return jnp.sum(follows * (given_the_last.log_prob(standard) - dist.Normal().log_prob(standard)))


def _standard_noise(mean: Array, scale: Array, information: np.ndarray) -> Array:
    """Standard normal. The sampler moves this if the outcomes say little, and mean + scale * this if they say much."""
    spread = jnp.sqrt(1 + information * scale**2)  # the prior's SD over the posterior's
    centre = information * scale * mean / spread
    return (numpyro.sample("_market_noise", dist.Normal(centre, spread).to_event(2)) - centre) / spread


def demand_shocks(
    posterior: xr.Dataset, equations: PriceEquations, labels: np.ndarray, seen: Averages | None = None, seed: int = 0
) -> np.ndarray:
    """The shocks of the markets `labels`, as (draw, market, price) with the chains pooled.

    A fitted market keeps its own, whatever its prices are now. A new one's is drawn: given its residual if `seen` has
    the prices and terms of these markets, and otherwise with that residual drawn too, as for a price set at will.
    """
    sites = {
        name: posterior[name].transpose(*SAMPLE, ...).values.reshape(-1, *posterior[name].shape[2:])
        for name in MEANINGS
        if name in posterior
    }
    known = find_labels(labels, posterior["market"].values)
    shocks = sites["demand_shock"][:, known]
    residuals = None if seen is None else _residuals(equations, seen, sites)
    for at in np.flatnonzero(known < 0):
        noise = generator_for(seed, f"market {labels[at]}").normal(size=(2, *sites["price_mean"].shape))
        residual = sites["price_residual_scale"] * noise[0] if residuals is None else residuals[:, at]
        shocks[:, at] = sites["control_coefficient"] * residual + sites.get("market_shock_scale", 0.0) * noise[1]
    return shocks
