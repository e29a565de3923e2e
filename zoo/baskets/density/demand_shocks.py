"""With instruments: what each market adds to the taste for each product, in the model and in a fit's draws."""

import numpy as np
from jax import Array

import zoo
from zoo.baskets.data.reading import Data
from zoo.instruments.averages import Averages

_PROBIT_OVER_LOGIT = 1.6**2  # roughly, of the information in one purchase decision


def information_in(data: Data, market: np.ndarray) -> np.ndarray:
    """(market, product): about how precisely the purchases measure each shock, given each trip's market or week."""
    offered = np.isfinite(data.price)
    rate = (data.quantity > 0).sum(axis=0) / offered.sum(axis=0).clip(1)  # a hold-out may leave a product no trips
    trips = np.zeros((market.max() + 1, offered.shape[1]))
    np.add.at(trips, market, data.trip_weights[:, None] * offered)
    return _PROBIT_OVER_LOGIT * rate * (1 - rate) * trips


def markets_of(data: Data) -> zoo.Markets | None:
    """New trips keep the fitted equations."""
    if data.instruments is None:
        return None
    labels, market, values = data.instruments
    seen = None
    if values and data is not data.fitted:
        seen = Averages.of(labels[market], data.log_prices(), data.price_covariates() | values, data.record.origin)
    return zoo.Markets(data.fitted.price_equations, labels, seen)


def sampled_shocks(data: Data, priors: zoo.Priors, market_shocks: bool) -> dict[str, Array]:
    """Add the price equations to the running model, and give `demand_shock` as (market, product), if there is one."""
    markets = markets_of(data)
    if markets is None or data.fitted.instruments is None:
        return {}
    information = information_in(data.fitted, data.fitted.instruments.market)
    return {"demand_shock": markets.sample_shocks(priors, market_shocks=market_shocks, information=information)}
