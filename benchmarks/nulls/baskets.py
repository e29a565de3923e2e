"""Does baskets find effects that are not there? python -m benchmarks.nulls.baskets CHECK

The simulated shoppers are not the model's. They buy by a logit, take a Poisson number of further packs and keep no
stock. Their trip's shock is skewed, and their summer is a single hump. Each panel has 25 households, who shop once a
week for a year, and one product in each category.
"""

import itertools
import time
import warnings
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

import zoo
from benchmarks import fits
from benchmarks.nulls.replications import SAMPLES, Case, replicate
from benchmarks.results import Row, Tables, run
from zoo import baskets
from zoo.baskets.analysis.effects import effects
from zoo.baskets.data.reading import Data

_HOUSEHOLDS = 25
_WEEKS = pd.date_range("2023-01-02", periods=52, freq="7D")
_APPROXIMATE = {"method": "normal_approximation", "draws": 50}
_SHORT = {"chains": 2, "draws": 400}
_CROSS = "percent more buns from 10% off dogs"
_LIFT = "percent more dogs from its feature"


class World(NamedTuple):
    """Sizes are in log odds, and each is zero unless it is named."""

    categories: tuple[str, ...] = ("dogs", "buns")
    trip_sd: float = 0.0  # of a shock that a trip's categories share
    summer: float = 0.0  # with one, prices are also lower and features more common then
    week_sd: float = 0.0  # of a shock that a week's shoppers share
    lift: float = 0.0  # from a feature
    complement: float = 0.0  # for buns, once dogs are in the basket

    def columns(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Each (household, week, category)."""
        homes, weeks, categories = shape = _HOUSEHOLDS, len(_WEEKS), len(self.categories)
        heat = np.exp(-(((np.arange(weeks)[:, None] - 28) / 9) ** 2)) * (self.summer > 0)
        log_price = rng.normal(0, 0.2, (weeks, categories)) - 0.3 * heat
        feature = rng.random((weeks, categories)) < 0.25 + 0.5 * heat
        log_odds = rng.normal(-1, 0.6, (homes, 1, categories)) - 3 * log_price + self.lift * feature
        log_odds += self.summer * heat + self.week_sd * rng.normal(size=(weeks, categories))
        log_odds += self.trip_sd * (rng.gamma(4, 0.5, (homes, weeks, 1)) - 2)
        chance = rng.random(shape)
        has_dogs = chance[..., :1] < expit(log_odds[..., :1])
        log_odds[..., 1:] += self.complement * (has_dogs - 0.5)
        quantity = (chance < expit(log_odds)) * (1 + rng.poisson(0.3, shape))
        columns = {"quantity": quantity, "price": 3 * np.exp(log_price), "feature": feature.astype(int)}
        return {name: np.broadcast_to(values, shape) for name, values in columns.items()}

    def data(self, seed: int) -> Data:
        """The seed's first panel of the usual size, so that a world's fits all run the same compiled code."""
        columns = next(panel for panel in _panels(self, seed) if _size(panel) == _usual_size(self))
        keys = pd.MultiIndex.from_product([range(_HOUSEHOLDS), _WEEKS, self.categories])
        trips = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, keys)
        products = pd.DataFrame({"product": self.categories, "category": self.categories, "size": 1})
        return baskets.read(trips.reset_index(names=["household", "time", "product"]), products)


def _panels(world: World, seed: int) -> Iterator[dict[str, np.ndarray]]:
    rng = np.random.default_rng([seed, *np.round(10 * np.array(world[1:])).astype(int)])
    while True:
        yield world.columns(rng)


def _size(panel: dict[str, np.ndarray]) -> tuple[int, int]:
    """What sets the arrays' shapes: the purchases in all, and the most that a household makes in a category."""
    purchases = np.count_nonzero(panel["quantity"], axis=1)
    return purchases.sum(), purchases.max()


@cache
def _usual_size(world: World) -> tuple[int, ...]:
    sizes = [_size(panel) for panel in itertools.islice(_panels(world, 0), 201)]
    return tuple(np.median(sizes, axis=0).astype(int))


def _spillover(fit: xr.DataTree) -> xr.DataArray:
    return fit["posterior"].to_dataset()["spillover_mean"].sel(spillover_pair="dogs -> buns")


_SHARED = World(trip_sd=1.5).data
_SEASONAL = World(summer=1.5).data
_REAL = World(trip_sd=0.5, summer=0.5, week_sd=0.15, lift=0.7, complement=2.5).data
CASES = [
    Case("correlated shocks: the cross effect", _SHARED, _CROSS),
    Case("correlated shocks: the spillover", _SHARED, _spillover),
    Case("a promotion that does nothing", _SHARED, _LIFT),
    Case("prices that follow the season: the cross effect", _SEASONAL, _CROSS),
    Case("a promotion that follows the season", _SEASONAL, _LIFT),
    Case("weeks of high demand: a promotion", World(("dogs",), week_sd=0.7).data, _LIFT),
    Case("a real complement", _REAL, _CROSS, is_real=True),
    Case("a real promotion", _REAL, _LIFT, is_real=True),
]


def nulls(samples: int = SAMPLES) -> Tables:
    """Each case by the normal approximation, with no option of the model set."""
    yield "nulls_baskets", replicate("baskets", CASES, samples, **_APPROXIMATE)


def _first_panel(name: str, **settings: object) -> Row:
    began = time.process_time()
    fit = fits.fitted(name, baskets.model, _SHARED(0), seed=0, **settings)
    seconds = time.process_time() - began
    fits.save(fit, f"null {name}")
    claims = effects(fit)
    verdict = zoo.diagnose(fit)
    is_sampled = "method" not in settings
    return {
        "Fit": name,
        "Cross effect, %": fits.interval(claims[_CROSS]),
        "Promotion's lift, %": fits.interval(claims[_LIFT]),
        "Spillover": fits.interval(_spillover(fit), 2),
        "Largest R-hat": f"{verdict.r_hat:.3f}" if is_sampled else None,
        "Smallest ESS": verdict.ess if is_sampled else None,
        "Divergences": verdict.divergences if is_sampled else None,
        "CPU seconds": round(seconds),
    }


def by_mcmc() -> Tables:
    """The first panel with correlated shocks, by two short chains and by the approximation."""
    yield "nulls_baskets_mcmc", [_first_panel("MCMC", **_SHORT), _first_panel("normal approximation", **_APPROXIMATE)]


def paper_by_mcmc() -> Tables:
    """The same panel and chains under the paper's model."""
    yield "nulls_baskets_mcmc", [_first_panel("MCMC, the paper's model", specification="paper", **_SHORT)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", zoo.FitWarning)  # the tables have the verdicts
    run(nulls, by_mcmc, paper_by_mcmc)
