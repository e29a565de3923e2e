"""Each market's shock to demand, in a fit with instruments."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.instruments.control_function import control_function, demand_shocks
from zoo.partners.checking.fitted import Members
from zoo.partners.data.checked import Data
from zoo.priors.sets import Priors
from zoo.tables import find_labels


def sampled_demand(data: Data, priors: Priors) -> dict[str, Array]:
    """Add the price equation to the model, and give `demand_shock` for each of the data's markets, if it has any."""
    fitted = data.fitted or data
    if data.instrumented is None or fitted.instrumented is None:
        return {}
    # In a logit, a row's information about its utility is p * (1 - p).
    rate = fitted.purchased[fitted.present].mean()
    rows = np.bincount(fitted.instrumented.market)
    shocks = control_function(fitted.instrumented.equations, priors, information=rate * (1 - rate) * rows[:, None])
    # The model meets new markets only when zoo.compare looks for importance draws, which need not be exact.
    return {"demand_shock": jnp.append(shocks, 0.0)[find_labels(data.instrumented.labels, fitted.instrumented.labels)]}


def average_demand(data: Data, sites: dict[str, Array]) -> Array:
    """Over the table's rows."""
    return jnp.average(sites["demand_shock"], weights=np.bincount(data.occasion_market, data.sizes[data.group]))


def drawn_demand(members: Members) -> np.ndarray:
    """(draw, market). Without instruments all occasions are in one market, whose shock is zero."""
    own = members.data.instrumented
    fitted = (members.data.fitted or members.data).instrumented
    if own is None or fitted is None:
        return np.zeros((members.count, 1))
    seen = None if own is fitted else own.averages
    return demand_shocks(members.posterior, fitted.equations, own.labels, seen, members.seed)[..., 0]
