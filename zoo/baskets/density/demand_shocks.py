"""With instruments: what each market adds to the taste for each product, in the model and in a fit's draws."""

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

import zoo
from zoo.baskets.data.reading import Data
from zoo.instruments.control_function import demand_shocks
from zoo.instruments.markets import Markets
from zoo.tables import find_labels

_PROBIT_OVER_LOGIT = 1.6**2  # roughly, of the information in one purchase decision


def information_in(data: Data, market: np.ndarray) -> np.ndarray:
    """(market, product): about how precisely the purchases measure each shock, given each trip's market or week."""
    offered = np.isfinite(data.price)
    rate = (data.quantity > 0).sum(axis=0) / offered.sum(axis=0).clip(1)  # a hold-out may leave a product no trips
    trips = np.zeros((market.max() + 1, offered.shape[1]))
    np.add.at(trips, market, data.trip_weights[:, None] * offered)
    return _PROBIT_OVER_LOGIT * rate * (1 - rate) * trips


def sampled_shocks(data: Data, priors: zoo.Priors, market_shocks: bool) -> dict[str, Array]:
    """Add the price equations to the running model, and give `demand_shock` as (market, product), if there is one.

    New trips keep the fitted equations. A market that those lack has its prior mean of 0 here, which only guides the
    importance draws of unseen households: `drawn_shocks` gives the values with which trips are scored.
    """
    fitted = data.fitted
    if data.instruments is None or fitted.instruments is None:
        return {}
    equations = fitted.price_equations
    information = information_in(fitted, fitted.instruments.market)
    shocks = zoo.control_function(equations, priors, market_shocks=market_shocks, information=information)
    if data is not fitted:
        places = find_labels(data.instruments.markets, equations.markets)
        shocks = jnp.where(places[:, None] >= 0, shocks[places], 0.0)
    return {"demand_shock": shocks}


def drawn_shocks(posterior: xr.Dataset, data: Data, seed: int) -> np.ndarray | None:
    """(draw, market, product) for the markets of `data`, or None without instruments."""
    if data.instruments is None:
        return None
    fitted = data.fitted
    labels, market, values = data.instruments
    seen = None
    if values and data is not fitted:
        seen = Markets.of(labels[market], data.log_prices(), data.price_covariates() | values, data.record.origin)
    return demand_shocks(posterior, fitted.price_equations, labels, seen, seed)
