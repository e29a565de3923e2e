"""What each term is worth in money."""

import numpy as np
import xarray as xr

from zoo.errors import InputError
from zoo.logit.analysis.market import draws_of, is_logged, population_weights, price_of, prices_on
from zoo.numerics.weighted import weighted_median


def willingness_to_pay(fit: xr.DataTree, *, draws: int | None = 1000) -> xr.Dataset:
    """Give the rise in price that would just offset one unit of each other term of utility.

    A level of a category is valued against the first level. Under `log(price)`, money is valued at the median price.
    This is a household's own trade-off. A seller with rivals can seldom charge all of it, so for that use `shares` or
    `best_prices`.

    Parameters
    ----------
    fit
        A fit of `logit.model` that has a price.
    draws
        About how many posterior draws to use, over all chains. `None` uses all.

    Returns
    -------
    xarray.Dataset
        `own[household, term]`, the population's `median[term]`, and the `share_positive[term]` who would pay anything,
        each with `chain` and `draw`. There is no mean, since a few who hardly mind the price would decide it.
    """
    chosen = draws_of(fit, draws)
    data = chosen.data
    price = price_of(data)
    if len(data.terms) == 1:
        raise InputError("The price is the only term of utility, so there is nothing to pay for.")
    shape = chosen.count, len(data.homes), len(data.terms)
    coefficients = np.broadcast_to(chosen.sites["utility"].reshape(chosen.count, -1, len(data.terms)), shape)
    per_money = -coefficients[..., price]
    if is_logged(data):
        per_money = per_money / np.median(prices_on(data.shelves, data)[data.shelves.occasion, data.shelves.slot])
    own = np.delete(coefficients, price, axis=-1) / per_money[..., None]
    weights = population_weights(chosen)
    medians = [weighted_median(values.T, theirs) for values, theirs in zip(own, weights, strict=True)]
    positive = np.einsum("dh,dht->dt", weights, own > 0) / weights.sum(axis=1, keepdims=True)
    variables = {"own": (["household", "term"], own), "median": (["term"], np.array(medians))}
    variables["share_positive"] = ["term"], positive
    return chosen.answer(variables, household=data.homes.labels, term=np.delete(data.terms, price))
