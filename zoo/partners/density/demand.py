"""Each market's shock to demand, in a fit with instruments."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo import Markets
from zoo.partners.checking.fitted import Members
from zoo.partners.data.checked import Data
from zoo.priors.sets import Priors


def _markets(data: Data) -> Markets | None:
    own = data.instrumented
    fitted = (data.fitted or data).instrumented
    if own is None or fitted is None:
        return None
    return Markets(fitted.equations, own.labels, None if own is fitted else own.averages)


def sampled_demand(data: Data, priors: Priors) -> dict[str, Array]:
    """Add the price equation to the model, and give `demand_shock` for each of the data's markets, if it has any."""
    fitted = data.fitted or data
    markets = _markets(data)
    if markets is None or fitted.instrumented is None:
        return {}
    # In a logit, a row's information about its utility is p * (1 - p).
    rate = fitted.purchased.mean()
    rows = np.bincount(fitted.instrumented.market)
    return {"demand_shock": markets.sample_shocks(priors, information=rate * (1 - rate) * rows[:, None])[:, 0]}


def average_demand(data: Data, sites: dict[str, Array]) -> Array:
    """Over the table's rows."""
    return jnp.average(sites["demand_shock"], weights=np.bincount(data.occasion_market, data.sizes[data.group]))


def drawn_demand(members: Members) -> np.ndarray:
    """(draw, market). Without instruments all occasions are in one market, whose shock is zero."""
    if (markets := _markets(members.data)) is None:
        return np.zeros((members.count, 1))
    return markets.drawn_shocks(members.posterior, members.seed)[..., 0]
