"""Simulated choices between brands."""

from string import ascii_lowercase
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import InputError, check_number, check_whole
from zoo.logit.behaviour import choose

_PRICE_SENSITIVITY = 2.0  # of the median household, per unit of price
_SCALES = {"brand": 1.0, "feature": 0.4, "log price": 0.5}
_BETWEEN_BRANDS = 0.5  # the correlation of a household's likings, since all are measured against the first brand


class Simulation(NamedTuple):
    """Simulated choices, and the parameters that produced them.

    Attributes
    ----------
    table
        The long form, with the columns `household`, `occasion`, `alternative`, `price`, `feature` and `chosen`.
    truth
        The sites of `logit.model`, for `utility="C(alternative) + price + feature"`.
    """

    table: pd.DataFrame
    truth: xr.Dataset


def simulate(
    seed: int = 0,
    *,
    households: int = 200,
    occasions: int = 12,
    brands: int = 4,
    feature: float = 0.5,
    heterogeneity: float = 1.0,
) -> Simulation:
    """Simulate households that choose between brands, whose prices run from 1 to 2 and which are sometimes featured.

    Parameters
    ----------
    seed
        The same seed gives the same table.
    households
        Their number.
    occasions
        The number of choices that each makes.
    brands
        Their number, from 2 to 26.
    feature
        What a feature adds to utility, on average. At zero it is nothing to anyone.
    heterogeneity
        A factor on how much the households differ. At zero they are all alike.

    Returns
    -------
    Simulation
        The `table` and the `truth`.
    """
    for name, count, least in (("seed", seed, 0), ("households", households, 1), ("occasions", occasions, 1)):
        check_whole(name, count, least)
    check_whole("brands", brands, 2, len(ascii_lowercase))
    check_number("feature", feature)
    if check_number("heterogeneity", heterogeneity) < 0:
        raise InputError(f"heterogeneity={heterogeneity!r} cannot be used. Give zero or more.")
    rng = np.random.default_rng(seed)
    labels = list(ascii_lowercase[:brands])
    likings = [f"C(alternative)[T.{label}]" for label in labels[1:]]

    # In order: each brand but the first, the feature, and the log of the sensitivity to price.
    mean = np.r_[np.linspace(0.5, -0.5, brands - 1), feature, np.log(_PRICE_SENSITIVITY)]
    scale = np.r_[[_SCALES["brand"]] * (brands - 1), _SCALES["feature"] * (feature != 0), _SCALES["log price"]]
    scale *= heterogeneity
    correlation = np.eye(brands + 1)
    correlation[:-2, :-2] += _BETWEEN_BRANDS * (1 - correlation[:-2, :-2])
    own = mean + scale * rng.multivariate_normal(0 * mean, correlation, households, method="cholesky")
    liking = np.c_[np.zeros(households), own[:, :-2]]
    price_slope = -np.exp(own[:, -1])

    price = rng.uniform(1, 2, (households, occasions, brands)).round(2)
    is_featured = rng.random(price.shape) < 0.25
    worth = liking[:, None] + price_slope[:, None, None] * price + own[:, -2, None, None] * is_featured
    is_chosen = choose(worth, rng)[..., None] == np.arange(brands)
    keys = {"household": range(1, households + 1), "occasion": range(1, occasions + 1), "alternative": labels}
    table = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    table = table.assign(price=price.ravel(), feature=is_featured.ravel() * 1, chosen=is_chosen.ravel() * 1)
    table.attrs["origin"] = f"simulated choices (seed {seed})"

    sites = {
        "utility": (("household", "utility_term"), np.c_[own[:, :-2], price_slope, own[:, -2]]),
        "typical_utility": ("utility_term", np.r_[mean[:-2], -_PRICE_SENSITIVITY, feature]),
        "correlation": (("between", "and"), correlation),
    }
    for name, part in {"taste": slice(-1), "log_taste": slice(-1, None)}.items():
        sites[name] = ("household", f"{name}_term"), own[:, part]
        sites |= {f"{name}_mean": (f"{name}_term", mean[part]), f"{name}_scale": (f"{name}_term", scale[part])}
    entries = [*(f"taste[{term}]" for term in (*likings, "feature")), "log_taste[price]"]
    coords = {"household": list(keys["household"]), "utility_term": [*likings, "price", "feature"]}
    coords |= {"taste_term": [*likings, "feature"], "log_taste_term": ["price"], "between": entries, "and": entries}
    return Simulation(table, xr.Dataset(sites, coords))
