"""What is inferred and not observed: stocks, the order of deciding, and the correlations that identify asymmetry."""

import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from zoo.baskets.checking.fitted import Budget, Shoppers
from zoo.baskets.checking.prediction import shop_again
from zoo.baskets.data.reading import Data
from zoo.errors import InputError, listing
from zoo.results.contents import check_model, data_of, fitted_orders, record_of
from zoo.results.posterior import posterior_of
from zoo.tables import find_labels

_ALL_ORDERS_UP_TO = 4


def _stocks(shoppers: Shoppers) -> np.ndarray:
    """(draw, trip, category)"""
    stock = np.empty((shoppers.count, *shoppers.data.volume.shape))
    for trips, _, log_stock, _ in shoppers.walk():
        stock[:, trips] = shoppers.per_draw(np.exp(log_stock))
    return stock


def stock_paths(fit: xr.DataTree, households: Sequence | None = None, *, draws: int | None = 200) -> xr.Dataset:
    """Infer each household's stock on arriving at each fitted trip.

    Parameters
    ----------
    fit
        A fit of `baskets.model`.
    households
        The labels of the households. By default all are included.
    draws
        About how many posterior draws to use, over all chains and evenly thinned. `None` uses all of them.

    Returns
    -------
    Dataset
        Volumes are in the same measure as the products' sizes, and `trip` has the coordinates `household` and `time`.

        - `stock[chain, draw, trip, category]` is the volume in stock before the trip's purchases.
        - `bought[trip, category]` is the volume bought on the trip.
    """
    check_model(fit, "baskets")
    record = record_of(fit, fitted_orders(fit, "household"))
    rows = None
    if households is not None:
        labels = posterior_of(fit)["household"].values
        table = record.tables["trips"]
        wanted = np.atleast_1d(np.array(households, dtype=object))
        if not len(wanted) or ((places := find_labels(wanted, labels)) < 0).any():
            raise InputError(f"households={households!r} are not all in the fit, which has {listing(labels, 5)}.")
        rows = table[table[record.settings["household"]].isin(labels[places])]
    shoppers = Shoppers(fit, data_of(fit, rows), draws)
    answer = shoppers.answer(
        {"stock": (["trip", "category"], _stocks(shoppers) * shoppers.goods.unit)},
        category=shoppers.goods.categories,
        **shoppers.data.labels(),
    )
    return answer.assign(bought=(("trip", "category"), shoppers.data.volume * shoppers.goods.unit))


def _chances(interest: np.ndarray, orders: list[tuple[int, ...]]) -> np.ndarray:
    """(order, shopper): that these categories come in this order among themselves, from (category, shopper)."""
    ranked = [interest[list(order)[::-1]] for order in orders]
    return np.exp([(log_weights - np.logaddexp.accumulate(log_weights)).sum(axis=0) for log_weights in ranked])


def order_probabilities(
    fit: xr.DataTree, orders: Sequence[Sequence[str]] | None = None, *, draws: int | None = 200
) -> xr.Dataset:
    """Compute how probable each order of deciding the categories is.

    Parameters
    ----------
    fit
        A fit of `baskets.model` with `order="latent"` and with spillovers.
    orders
        The orders, each a list of two or more categories from first to last. Categories that an order leaves out may
        come anywhere. The default is every complete order or, with more than four categories, every ordered pair.
    draws
        About how many posterior draws to use, over all chains and evenly thinned. `None` uses all of them.

    Returns
    -------
    Dataset
        An `order` is labelled by its categories, as in `"milk, cereal"`.

        - `probability[chain, draw, order]` is the probability averaged over the fitted trips.
        - `at_average_stock[chain, draw, order]` is the probability at each household's average stock and the average
          promotions. Households are weighted by their numbers of trips, times any sampling weights.
    """
    shoppers = Shoppers(fit, draws=draws)
    data = shoppers.data
    names = shoppers.goods.categories
    if shoppers.variant.order != "latent":
        raise InputError('This fit has no order to estimate. Fit with order="latent", and with spillovers.')
    length = len(names) if len(names) <= _ALL_ORDERS_UP_TO else 2
    listed = list(itertools.permutations(names, length) if orders is None else orders)
    if not listed or any(not 2 <= len(order) == len(set(order) & set(names)) for order in listed):
        raise InputError(f"orders= takes lists of two or more different categories, among {listing(names)}.")
    places = [tuple(map(names.index, order)) for order in listed]
    total = np.zeros((shoppers.count, len(places)))
    for trips, who, log_stock, _ in shoppers.walk():
        promotion = np.tile(np.moveaxis(data.promotion[trips], 0, -1), shoppers.count)
        interest = shoppers.shop.interest(shoppers.tastes_of(who), log_stock, promotion)
        total += data.trip_weights[trips] @ shoppers.per_draw(_chances(interest, places))
    promotion = np.average(data.promotion, 0, data.trip_weights)
    shares = np.bincount(data.household, data.trip_weights)
    interest = shoppers.shop.interest(shoppers.tastes, np.log(shoppers.average_stock), promotion[..., None])
    typical = np.average(shoppers.per_draw(_chances(interest, places)), axis=1, weights=shares)
    variables = {"probability": (["order"], total / shares.sum()), "at_average_stock": (["order"], typical)}
    return shoppers.answer(variables, order=[", ".join(order) for order in listed])


def _correlations(data: Data, demand: np.ndarray, cause: np.ndarray) -> np.ndarray:
    """(draw, source, target) from two (draw, trip, category), within households. It is 0 for what never varies."""

    def standardised(values: np.ndarray) -> np.ndarray:
        means = np.add.reduceat(values, data.starts[:-1], axis=1) / np.diff(data.starts)[:, None]
        centred = (values - means[:, data.household]) * np.sqrt(data.trip_weights)[:, None]
        spread = np.linalg.norm(centred, axis=1, keepdims=True)
        return np.divide(centred, spread, out=np.zeros(centred.shape), where=spread > 1e-9)

    return standardised(cause).mT @ standardised(demand)


def identification(fit: xr.DataTree, *, budget: Budget = None, draws: int | None = 100, seed: int = 0) -> xr.Dataset:
    """Show which correlations in the data identify the direction of a spillover (Figure 1).

    The volume bought of one category is correlated, within households, with another category's stock, discount and
    promotion. This is done for the observed trips, for the same trips simulated from the fit, and for those trips
    simulated with the direction of each spillover and cross effect reversed. Where the last two overlap, that
    correlation cannot tell the direction.

    Parameters
    ----------
    fit
        A fit of `baskets.model` with `spillover="asymmetric"` and two or more categories.
    budget
        The most that a household spends on these products on one trip, as one amount or as a dict by household. The
        default, which also applies to households that a dict leaves out, is that of section 4.1: the household's
        largest spend on a trip plus the largest price.
    draws
        About how many posterior draws to use, over all chains and evenly thinned. `None` uses all of them.
    seed
        The seed of the simulated shocks.

    Returns
    -------
    Dataset
        The one variable is `correlation[chain, draw, world, cause, spillover_pair]`, which is 0 where either side never
        varies.

        - `world` is `"observed"`, `"as fitted"` or `"reversed"`.
        - `cause` is the source category's `"stock"`, `"discount"` or `"promotion"`. A discount is the shortfall of the
          log price from its average. Discounts and promotions are summed over the category's products.
        - `spillover_pair` names the source and then the category that is bought, as in `"milk -> cereal"`.
    """
    shoppers = Shoppers(fit, draws=draws, seed=seed)
    data = shoppers.data
    goods = shoppers.goods
    fitted = shoppers.tastes
    if shoppers.variant.spillover != "asymmetric":
        raise InputError(
            'This fit has no asymmetry to identify. Fit two or more categories with spillover="asymmetric".'
        )
    log_price = np.ma.masked_invalid(np.log(data.price))
    shifters = (np.ma.average(log_price, 0, data.trip_weights) - log_price).filled(0), data.promotion.sum(axis=1)
    scenarios = [(data.volume[None], _stocks(shoppers))]
    reverse = fitted._replace(
        spillover=fitted.spillover.swapaxes(0, 1), cross_effect=fitted.cross_effect.swapaxes(1, 2)
    )
    for tastes in (fitted, reverse):
        shoppers.tastes = tastes
        demand, stock = np.empty((2, shoppers.count, *data.volume.shape))
        for trips, visit, basket in shop_again(shoppers, seed, budget):
            demand[:, trips] = shoppers.per_draw(shoppers.shop.volume(basket.packs))
            stock[:, trips] = shoppers.per_draw(np.exp(visit.log_stock))
        scenarios.append((demand, stock))
    sources, targets = np.transpose(shoppers.variant.pairs(len(goods.categories)))
    correlations = np.empty((shoppers.count, 3, 3, len(sources)))
    for scenario, (demand, stock) in enumerate(scenarios):
        for at, cause in enumerate([stock, *((shifter @ goods.membership)[None] for shifter in shifters)]):
            correlations[:, scenario, at] = _correlations(data, demand, cause)[:, sources, targets]
    return shoppers.answer(
        {"correlation": (["world", "cause", "spillover_pair"], correlations)},
        world=["observed", "as fitted", "reversed"],
        cause=["stock", "discount", "promotion"],
        spillover_pair=shoppers.posterior["spillover_pair"].values,
    )
