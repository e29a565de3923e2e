"""The paper's simulation study (section 2.6) for any number of categories, and a like study of the extended model."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from zoo.baskets.behaviour import Shop
from zoo.baskets.data.covariates import BASKET_SIZE
from zoo.baskets.data.reading import Data, read
from zoo.baskets.density.blocks import blocks_of, common_blocks, cross_blocks, usually_varying
from zoo.baskets.density.options import Variant
from zoo.baskets.density.parameters import Tastes
from zoo.baskets.density.weeks import season_terms
from zoo.errors import InputError, check_number, check_whole

# Table 1. Further categories repeat these in threes, with no spillover from one three to another.
_BASELINES = ((1.0, 0.8), (0.7, 0.9), (0.9, 0.9))
_SPILLOVERS = ((0.0, 0.2, 0.0), (0.4, 0.0, -0.1), (0.0, -0.2, 0.0))
_MEANS: dict[str, Any] = {"log_promotion": -1.204, "order_stock": -1.0, "order_promotion": 1.0}

_SCALES = {"spillover": 0.05, "trip_effect": 0.15, "log_shock_sd": 0.3}
_SCALE = 0.5
_FEATURED = 0.3
_MARGIN = 0.6
_PRICE = 40.0
_PRICE_SPREAD = 0.25

# The extended study is of the order of the real receipts: each product is bought on about one trip in five.
_EXTENDED_PRICE, _EXTENDED_LIFT = 3.0, 0.5
_EXTENDED_MEANS = {"log_shock_sd": -1.3, "logit_retention": -1.0, "switching": 1.0, "substitution": 0.8}
_COST_SD, _RESIDUAL_SD = 0.2, 0.15  # the two parts of _PRICE_SPREAD, when there are demand shocks


class Simulation(NamedTuple):
    """Simulated tables in the format that `baskets.read` takes, and the parameters that generated them.

    Attributes
    ----------
    trips
        A row for each household, week and product, with the columns `household`, `time`, `product`, `quantity`, `price`
        and `feature`. The extended model with a trip effect adds `other_lines`, the size of the rest of the basket.
        Demand shocks add the instrument `wholesale`.
    products
        A row for each product, with the columns `product`, `category`, `size` and `cost`.
    households
        A row for each household, with the columns `household` and `income`, and the true starting stock of each
        category in `CATEGORY_stock`.
    truth
        The true `NAME_mean`, `NAME_scale` and households' `NAME` for each block of parameters, under the model's site
        names and dimensions, and the sites that all households share. `truth.attrs["budget_binds"]` is the share of
        trips on which the budget bound.
    """

    trips: pd.DataFrame
    products: pd.DataFrame
    households: pd.DataFrame
    truth: xr.Dataset


def _spillover_means(variant: Variant, categories: int) -> np.ndarray:
    table = np.kron(np.eye(categories), _SPILLOVERS)
    table = (table + table.T) / 2 if variant.spillover == "symmetric" else table
    return np.array([table[pair] for pair in variant.pairs(categories)])


class _Weeks(NamedTuple):
    """Each (week, product, 1)."""

    cost: np.ndarray  # relative to the usual one, less 1
    residual: np.ndarray  # the rest of the log price
    demand_shock: np.ndarray

    @classmethod
    def drawn(cls, shape: tuple[int, int], sd: float, endogeneity: float, rng: np.random.Generator) -> "_Weeks":
        cost, priced, unpriced = rng.normal(size=(3, *shape, 1))
        shock = sd * (endogeneity * priced + np.sqrt(1 - endogeneity**2) * unpriced)
        return cls(_COST_SD * cost, _RESIDUAL_SD * priced, shock)


def _true_price_equations(weeks: _Weeks, like: Data, sd: float, endogeneity: float) -> xr.Dataset:
    goods = like.catalogue
    terms = ["feature", *like.covariates.terms, "wholesale"]
    ones = xr.DataArray(np.ones(len(goods.products)), {"instrumented": goods.products}, ["instrumented"])
    is_cost = xr.DataArray(np.array(terms) == "wholesale", {"price_term": terms}, ["price_term"])
    truth = {
        "price_mean": ones * goods.usual_log_price,
        "price_slope": ones / goods.cost * is_cost,
        "price_residual_scale": ones * _RESIDUAL_SD,
        "control_coefficient": ones * sd * endogeneity / _RESIDUAL_SD,
        "market_shock_scale": ones * sd * np.sqrt(1 - endogeneity**2),
        "demand_shock": (("market", "instrumented"), weeks.demand_shock[..., 0]),
    }
    return xr.Dataset(truth, {"market": np.arange(1, len(weeks.cost) + 1)})


def _absent_parts(like: Data, variant: Variant, trips: int) -> xr.Dataset:
    """Zeros for the sites of the default model that these shoppers lack."""
    weeks = np.arange(1, trips + 1)
    categories: dict[str, Any] = {"category": like.catalogue.categories}
    with_cross_effects = variant._replace(cross_effects=variant.spillover != "none")
    dims = {name: dict(block.dims) for name, block in cross_blocks(like, with_cross_effects).items()}
    dims["season"] = {"season_term": list(season_terms(weeks, weeks, are_dates=False))} | categories
    dims["week_shock"] = {"week": weeks} | categories
    dims["week_shock_scale"] = categories
    if not variant.trip_shock:
        dims["trip_loading"] = categories
    return xr.Dataset({name: xr.DataArray(0.0, labels, list(labels)) for name, labels in dims.items()})


def _shop(
    shop: Shop,
    tastes: Tastes,
    stock: np.ndarray,
    budgets: np.ndarray,
    trips: int,
    rng: np.random.Generator,
    weeks: _Weeks | None = None,
) -> tuple[dict[str, np.ndarray], float]:
    """The trips' columns, as (trip, product, household), and the share of trips on which the budget bound."""
    shape = (trips, *tastes.baseline.shape)
    log_stock = np.log(stock)
    usual = np.exp(shop.goods.usual_log_price)
    if shop.variant.price_response:  # all households meet the same prices in a week
        changes = rng.normal(0, _PRICE_SPREAD, (*shape[:2], 1)) if weeks is None else weeks.cost + weeks.residual
        price = np.broadcast_to((usual[:, None] * np.exp(changes - changes.mean(axis=0))).round(2), shape)
    else:
        price = (usual[:, None] * rng.lognormal(0, _PRICE_SPREAD, shape)).round(2)
    feature = rng.random(shape) < _FEATURED
    packs = np.zeros(shape, dtype=np.int64)
    bound = 0.0
    columns = {"quantity": packs, "price": price, "feature": feature.astype(np.int64)}
    sizes = np.zeros((trips, 0, 0))
    if shop.variant.trip_effects:
        lines = rng.poisson(rng.lognormal(2, 1, (trips, 1, len(budgets))))
        columns[BASKET_SIZE] = np.broadcast_to(lines, shape)
        sizes = np.log1p(lines) - np.log1p(lines).mean(axis=0)
    if weeks is not None:
        columns["wholesale"] = np.broadcast_to((shop.goods.cost[:, None] * (1 + weeks.cost)).round(3), shape)
    for trip in range(trips):
        met = (
            price[trip],
            feature[trip, None],
            sizes[trip],
            budgets,
            None if weeks is None else weeks.demand_shock[trip],
        )
        basket = shop.buy(tastes, shop.visit(rng, log_stock, *met))
        packs[trip] = basket.packs
        bound = bound + float(basket.bound.mean())
        log_stock = shop.carried(tastes.decay, log_stock, shop.volume(basket.packs), np.ones(len(budgets)))
    return columns, bound / trips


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
    specification: str = "paper",
    trip_effect: float = 0.5,
    trip_shock: float = 0.0,
    price_response: float = 1.0,
    demand_shock: float = 0.0,
    endogeneity: float = 0.0,
) -> Simulation:
    """Simulate weekly trips by households that maximise their utility.

    The defaults are the size and the population means of the paper's simulation study (Table 1). Every pack has size 1,
    a cost of 16 and a log-normal price around 40, and each product is featured on 30% of the trips. Households'
    parameters differ with a standard deviation of 0.5, or of 0.05 for spillovers. Each household starts with its
    average volume per trip in a burn-in run of the same length.

    With `specification="extended"` the shoppers follow the extended model, in the given `order`, and with a season,
    weekly shocks and direct cross effects of zero. Prices are around 3 and are the same for all households in a week,
    and only the blocks that vary by default differ between households.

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
    specification
        `"paper"` or `"extended"`, as in `baskets.model`. The remaining arguments are for the extended model.
    trip_effect
        What the log of the basket's size adds to every category. With 0 the table has no such column.
    trip_shock
        Every category's loading on a standard normal shock of the trip, which the table does not show.
    price_response
        The response of buying to the log price, from 0 up. The stockpiling is half of it.
    demand_shock
        The SD of a normal shock to each product's demand in each week, which all households share and the table does
        not show. Above 0, the log price has a part with SD 0.2 that follows the column `wholesale`, a cost to give to
        `instruments=`, and a residual with SD 0.15.
    endogeneity
        The correlation of that residual with the shock, from 0 to 1. Above 0, prices rise in weeks of high demand.

    Returns
    -------
    Simulation
        The simulated `trips`, `products` and `households`, and the `truth`.
    """
    for name, count in {"households": households, "trips": trips, "categories": categories, "brands": brands}.items():
        check_whole(name, count, 1)
    names = list("xyz"[:categories]) if categories <= 3 else [f"c{at + 1}" for at in range(categories)]
    listed = [(f"{name}_{brand + 1}", name) for name, brand in itertools.product(names, range(brands))]
    is_extended = specification == "extended"
    given = {"trip_effect": trip_effect, "trip_shock": trip_shock, "price_response": price_response}
    given |= {"demand_shock": demand_shock, "endogeneity": endogeneity}
    for (name, value), default in zip(given.items(), (0.5, 0.0, 1.0, 0.0, 0.0), strict=True):
        if check_number(name, value) < 0 or (value != default and not is_extended):
            raise InputError(
                f'{name}={value!r} cannot be used. Give a number from 0 up, with specification="extended".'
            )
    if endogeneity > 1 or (endogeneity and not demand_shock):
        raise InputError(f"endogeneity={endogeneity!r} cannot be used. Give at most 1, and a demand_shock above 0.")
    price = _EXTENDED_PRICE if is_extended else _PRICE
    products = pd.DataFrame(listed, columns=["product", "category"]).assign(size=1.0, cost=price * (1 - _MARGIN))
    shelf = products[["product"]].assign(household=1, price=price, feature=1)
    sample = pd.concat([shelf.assign(time=count, quantity=count, **{BASKET_SIZE: count}) for count in (0, 1)])
    like = read(sample, products, trip_covariates=None if is_extended and trip_effect else "1")
    variant = Variant.of(
        like,
        spillover,
        order,
        decay,
        specification,
        trip_shock=trip_shock > 0,
        cross_effects=False,
        signed_promotions=False,
    )
    goods = like.catalogue
    rng = np.random.default_rng(seed)

    labels = np.arange(1, households + 1)
    income = rng.normal(size=households)
    baselines = np.array([_BASELINES[at % 3][brand % 2] for at in range(categories) for brand in range(brands)])
    means = _MEANS | {"baseline": baselines, "spillover": _spillover_means(variant, categories)}
    if is_extended:
        means |= _EXTENDED_MEANS | given | {"trip_loading": trip_shock, "stockpiling": price_response / 2}
        means |= {"baseline": baselines + _EXTENDED_LIFT}
    truth = xr.Dataset(coords={"household": labels})
    values = {}
    for name, block in blocks_of(like, variant).items():
        mean = np.full(block.shape, means.get(name, 0.0))
        scale = _SCALES.get(name, _SCALE) * usually_varying(name, specification)
        values[name] = mean[..., None] + scale * rng.normal(size=(*block.shape, households))
        values[name] += (name == "baseline") * income_effect * (income - income.mean())
        truth[f"{name}_mean"] = xr.DataArray(mean, dict(block.dims), list(block.dims))
        truth[f"{name}_scale"] = xr.full_like(truth[f"{name}_mean"], scale)
        truth[name] = ("household", *block.dims), np.moveaxis(values[name], -1, 0)
    for name, block in common_blocks(goods, variant).items():
        values[name] = np.full(block.shape, float(means[name]))
        truth[name] = xr.DataArray(values[name], dict(block.dims), list(block.dims))

    if is_extended:
        truth.update(_absent_parts(like, variant, trips))
        truth.update({f"promotion_effect{part}": np.exp(truth[f"log_promotion{part}"]) for part in ("", "_mean")})
        truth["promotion_effect_scale"] = truth["log_promotion_scale"]  # zero

    shop = Shop(goods, variant)
    tastes = Tastes.of(values, goods, variant, {})
    budgets = np.full(households, check_number("budget", budget, above=0))
    burn_in = _shop(shop, tastes, np.full((categories, households), 0.5), budgets, trips, rng)[0]["quantity"].sum(
        axis=0
    )
    stock = np.maximum(shop.volume(burn_in), 0.5) / trips
    shop = Shop(
        replace(goods, price_weight=burn_in.sum(axis=1) + 0.5), variant
    )  # near the weights that `read` will find
    weeks = _Weeks.drawn((trips, len(products)), demand_shock, endogeneity, rng) if demand_shock else None
    if weeks is not None:
        truth.update(_true_price_equations(weeks, like, demand_shock, endogeneity))
    columns, truth.attrs["budget_binds"] = _shop(shop, tastes, stock, budgets, trips, rng, weeks)
    homes = {"household": labels, "income": income} | {f"{name}_stock": stock[at] for at, name in enumerate(names)}

    keys = pd.MultiIndex.from_product(
        [labels, range(1, trips + 1), goods.products], names=["household", "time", "product"]
    )
    table = pd.DataFrame(
        {name: values.transpose(2, 0, 1).ravel() for name, values in columns.items()}, keys
    ).reset_index()
    table.attrs["origin"] = f"simulated trips (seed {seed})"
    return Simulation(table, products, pd.DataFrame(homes), truth)
