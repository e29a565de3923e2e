"""The prices that earn a seller most."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize

from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, InputError, check_number, choose_from, listing
from zoo.logit.analysis.market import Market, prices_on
from zoo.tables import Source, find_labels

_STARTS = (0.15, 0.5, 0.85)  # along each range. Profit can peak both at a low price and at one for the loyal


def _ranges(market: Market, labels: np.ndarray) -> np.ndarray:
    """(2, alternative): of each one's fitted prices, or for a new one those of all."""
    arrays, _, fitted, occasion, slot = market.data.shelves
    prices = pd.Series(prices_on(market.data.shelves, market.data)[occasion, slot])
    seen = prices.groupby(arrays.alternative[occasion, slot]).agg(["min", "max"])
    return seen.reindex(find_labels(labels, fitted)).fillna({"min": prices.min(), "max": prices.max()}).to_numpy().T


@in_64_bits
def best_prices(
    fit: xr.DataTree, costs: Mapping[Any, float], products: Source | None = None, *, draws: int | None = 200
) -> xr.Dataset:
    """Find the prices of a seller's alternatives that give the highest expected profit, within the range seen.

    Rivals keep their prices. Unless the fit has instruments, prices are assumed to have been unrelated to demand.
    Unless it allows for choosing nothing, nobody leaves the market, so do not price every alternative at once.

    Parameters
    ----------
    fit
        A fit of `logit.model` that has a price.
    costs
        The cost of one sale, for each alternative that the seller owns.
    products
        As for `shares`. Without it, each gets one price on all the fitted occasions, with its other attributes as they
        were.
    draws
        About how many posterior draws to use, over all chains. `None` uses all.

    Returns
    -------
    xarray.Dataset
        Each `price`, and whether it is `at_limit` of the range, which also gives a warning. With `chain` and `draw`,
        the `profit` on the average occasion, its `gain` over the present prices, and each alternative's `share`.

    Examples
    --------
    >>> logit.best_prices(fit, {"nabisco": 0.6})
    """
    market = Market(fit, products, draws)
    present = market.prices()
    costs = costs.to_dict() if isinstance(costs, pd.Series) else costs
    if not isinstance(costs, Mapping) or not costs:
        raise InputError(f"Give costs by the seller's alternatives, such as {{{str(market.priced[0])!r}: 0.5}}.")
    owned = find_labels(np.array(list(costs), dtype=object), market.priced)
    if (owned < 0).any():
        unknown = list(costs)[owned.argmin()]
        raise InputError(f"costs names {unknown!r}, which is not on offer. {choose_from(unknown, market.priced)}")
    if len(owned) == len(market.labels):
        problem = "In this fit nobody can choose nothing, so a seller of every alternative would lose no sale."
        raise InputError(f"{problem} Leave out the rivals' costs, or fit a table with none=.")
    unit_costs = np.array([check_number(f"the cost of {label}", cost) for label, cost in costs.items()])
    place = pd.Index(owned).get_indexer(market.alternative.ravel()).reshape(present.shape)
    low, high = _ranges(market, market.labels[owned])

    def shelf_prices(own: Any) -> Any:
        return jnp.where(place >= 0, own[place], present)

    def profit(sites: dict[str, Any], prices: Any) -> Any:
        return market.totals(sites, prices, prices - unit_costs[place])[owned].sum()

    @jax.jit
    def mean_loss(along: Any, sites: dict[str, Any]) -> Any:
        def loss(along: Any, one: dict[str, Any]) -> Any:
            return -profit(one, shelf_prices(low + along * (high - low))) / np.mean(high)

        return jax.tree.map(
            lambda each: each.mean(axis=0), jax.lax.map(lambda one: jax.value_and_grad(loss)(along, one), sites)
        )

    sites = jax.device_put(market.draws.sites | market.weights)
    searches = [
        optimize.minimize(
            mean_loss, np.full(len(owned), start), (sites,), jac=True, bounds=[(0, 1)] * len(owned), tol=1e-10
        )
        for start in _STARTS
    ]
    along = min(searches, key=lambda search: search.fun).x
    best = low + along * (high - low)
    if (at_limit := np.isin(along, (0, 1))).any():
        problem = f"The best price of {listing(market.labels[owned][at_limit])} is at the end of the range seen."
        warnings.warn(
            f"{problem} A better one may lie beyond it, where the data says nothing.", FitWarning, stacklevel=3
        )

    def outcomes(sites: dict[str, Any]) -> tuple[Any, Any, Any]:
        return profit(sites, shelf_prices(best)), profit(sites, present), market.totals(sites, shelf_prices(best))

    earned, before, shares = market.draws.map(outcomes, **market.weights)
    variables = {"profit": ([], earned), "gain": ([], earned - before), "share": (["alternative"], shares)}
    answer = market.draws.answer(variables, alternative=market.labels, repriced=market.labels[owned])
    return answer.assign(price=("repriced", best), at_limit=("repriced", at_limit))
