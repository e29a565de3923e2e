"""The paper's simulation study (section 2.6), for any number of categories."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from zoo.baskets.data import read
from zoo.baskets.model import blocks_of
from zoo.baskets.parameters import Tastes, Variant
from zoo.baskets.shopping import Shop, Visit
from zoo.errors import check_number, check_whole

# Table 1. Further categories repeat these in threes, with no spillover from one three to another.
_BASELINES = ((1.0, 0.8), (0.7, 0.9), (0.9, 0.9))
_SPILLOVERS = ((0.0, 0.2, 0.0), (0.4, 0.0, -0.1), (0.0, -0.2, 0.0))
_MEANS = {"log_promotion": -1.204, "order_stock": -1.0, "order_promotion": 1.0}

_SCALE, _SPILLOVER_SCALE = 0.5, 0.05
_PRICE, _PRICE_SPREAD, _FEATURED, _MARGIN = 40.0, 0.25, 0.3, 0.6


class Simulation(NamedTuple):
    """Simulated tables in the format that `baskets.read` takes, and the parameters that generated them.

    Attributes
    ----------
    trips
        A row for each household, week and product, with the columns `household`, `time`, `product`, `quantity`, `price`
        and `feature`.
    products
        A row for each product, with the columns `product`, `category`, `size` and `cost`.
    households
        A row for each household, with the columns `household` and `income`, and the true starting stock of each
        category in `CATEGORY_stock`.
    truth
        The true `NAME_mean`, `NAME_scale` and households' `NAME` for each block of parameters, under the model's site
        names and dimensions. `truth.attrs["budget_binds"]` is the share of trips on which the budget bound.
    """

    trips: pd.DataFrame
    products: pd.DataFrame
    households: pd.DataFrame
    truth: xr.Dataset


def _spillover_means(variant: Variant, categories: int) -> np.ndarray:
    table = np.kron(np.eye(categories), _SPILLOVERS)
    table = (table + table.T) / 2 if variant.spillover == "symmetric" else table
    return np.array([table[pair] for pair in variant.pairs(categories)])


def _shop(
    shop: Shop, tastes: Tastes, stock: np.ndarray, budgets: np.ndarray, trips: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Prices, features and packs, as (trip, product, household), and the share of trips on which the budget bound."""
    shape, log_stock = (trips, *tastes.baseline.shape), np.log(stock)
    price, feature = (_PRICE * rng.lognormal(0, _PRICE_SPREAD, shape)).round(2), rng.random(shape) < _FEATURED
    packs, bound = np.zeros(shape, dtype=np.int64), 0.0
    for trip in range(trips):
        shocks = rng.normal(size=shape[1:]), rng.gumbel(size=log_stock.shape)
        basket = shop.buy(tastes, Visit(log_stock, price[trip], feature[trip, None], budgets, *shocks))
        packs[trip], bound = basket.packs, bound + float(basket.bound.mean())
        log_stock = shop.carried(tastes.decay, log_stock, shop.volume(basket.packs), np.ones(len(budgets)))
    return price, feature, packs, bound / trips


def simulate(
    seed: int = 0,
    *,
    households: int = 150,
    trips: int = 150,
    categories: int = 3,
    brands: int = 2,
    spillover: str = "asymmetric",
    order: str | Sequence[str] = "latent",
    decay: str = "exponential",
    income_effect: float = 0.0,
    budget: float = 1200.0,
) -> Simulation:
    """Simulate weekly trips by households that maximise their utility.

    The defaults are the size and the population means of the paper's simulation study (Table 1). Every pack has size 1,
    a cost of 16 and a log-normal price around 40, and each product is featured on 30% of the trips. Households'
    parameters differ with a standard deviation of 0.5, or of 0.05 for spillovers. Each household starts with its
    average volume per trip in a burn-in run of the same length.

    Parameters
    ----------
    seed
        The seed of the random numbers.
    households
        The number of households.
    trips
        The number of trips that each household makes.
    categories
        The number of categories. Up to three are named `x`, `y` and `z`, and more are named `c1`, `c2` and so on.
        Further categories repeat the paper's three, with a mean spillover of zero from one set of three to another.
    brands
        The number of products in each category.
    spillover
        `"asymmetric"`, `"symmetric"` or `"none"`, as in `baskets.model`.
    order
        `"latent"`, `"simultaneous"`, or a list of the categories from first to last, as in `baskets.model`.
    decay
        `"exponential"` or `"linear"`, as in `baskets.model`.
    income_effect
        What one standard deviation of `income` adds to every baseline.
    budget
        The most that any household spends on one trip.

    Returns
    -------
    Simulation
        The simulated `trips`, `products` and `households`, and the `truth`.
    """
    for name, count in {"households": households, "trips": trips, "categories": categories, "brands": brands}.items():
        check_whole(name, count, 1)
    names = list("xyz"[:categories]) if categories <= 3 else [f"c{at + 1}" for at in range(categories)]
    listed = [(f"{name}_{brand + 1}", name) for name, brand in itertools.product(names, range(brands))]
    products = pd.DataFrame(listed, columns=["product", "category"]).assign(size=1.0, cost=_PRICE * (1 - _MARGIN))
    shelf = products[["product"]].assign(household=1, price=1, feature=1)
    goods = read(pd.concat([shelf.assign(time=count, quantity=count) for count in (0, 1)]), products).catalogue
    variant, rng = Variant.among(names, spillover, order, decay), np.random.default_rng(seed)

    labels, income = np.arange(1, households + 1), rng.normal(size=households)
    baselines = [_BASELINES[at % 3][brand % 2] for at in range(categories) for brand in range(brands)]
    means = _MEANS | {"baseline": np.array(baselines), "spillover": _spillover_means(variant, categories)}
    truth, values = xr.Dataset(coords={"household": labels}), {}
    for name, block in blocks_of(goods, variant).items():
        mean, scale = np.full(block.shape, means.get(name, 0.0)), _SPILLOVER_SCALE if name == "spillover" else _SCALE
        values[name] = mean[..., None] + scale * rng.normal(size=(*block.shape, households))
        values[name] += (name == "baseline") * income_effect * (income - income.mean())
        truth[f"{name}_mean"] = xr.DataArray(mean, dict(block.dims), list(block.dims))
        truth[f"{name}_scale"] = xr.full_like(truth[f"{name}_mean"], scale)
        truth[name] = ("household", *block.dims), values[name].T

    shop, tastes = Shop(goods, variant), Tastes.of(values, goods, variant)
    budgets = np.full(households, check_number("budget", budget, above=0))
    *_, burn_in, _ = _shop(shop, tastes, np.full((categories, households), 0.5), budgets, trips, rng)
    stock = np.maximum(shop.volume(burn_in.sum(axis=0)), 0.5) / trips
    price, feature, packs, truth.attrs["budget_binds"] = _shop(shop, tastes, stock, budgets, trips, rng)
    homes = {"household": labels, "income": income} | {f"{name}_stock": stock[at] for at, name in enumerate(names)}

    keys = pd.MultiIndex.from_product(
        [labels, range(1, trips + 1), goods.products], names=["household", "time", "product"]
    )
    columns = {"quantity": packs, "price": price, "feature": feature.astype(np.int64)}
    table = pd.DataFrame({name: each.transpose(2, 0, 1).ravel() for name, each in columns.items()}, keys).reset_index()
    table.attrs["origin"] = f"simulated trips (seed {seed})"
    return Simulation(table, products, pd.DataFrame(homes), truth)
