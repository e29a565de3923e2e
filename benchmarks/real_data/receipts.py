"""The default baskets model on real receipts: python -m benchmarks.real_data.receipts CHECK

baskets.py has the paper's model and its rivals, and notebooks/baskets.ipynb has milk and cereal under the default.
"""

import itertools
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize

import zoo
from benchmarks import fits
from benchmarks.results import Tables, run
from zoo import baskets
from zoo.baskets.data.reading import Data, in_weeks
from zoo.baskets.density.weeks import season_of
from zoo.results.contents import data_of
from zoo.results.posterior import SAMPLE

_COLUMNS = {"missing_size": "price", "coupon": "coupon", "store": "store", "week": "week"}
_COLUMNS |= {"promotion_columns": ["feature", "display"]}
_PAIR = ["hot dogs", "buns"]
_APPROXIMATE = {"method": "normal_approximation", "chains": 2, "draws": 200, "seed": 1}


def _dogs_and_buns(households: int | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The two largest manufacturers of each, for a weighted sample of the households or for all."""
    receipts, items, promotions = baskets.example_receipts(_PAIR)
    return baskets.from_receipts(receipts, items, _PAIR, promotions, packs=1, households=households, **_COLUMNS)


def _regression(data: Data, cut: int, bought: int) -> str:
    """The percent change in volume from 10% off by least squares, with a 90% interval that is clustered by week."""
    prices = data.catalogue.price_changes(data.price)[1]
    season = season_of(data).to_numpy()[data.calendar.week]
    columns = pd.DataFrame(
        np.c_[data.volume[:, bought], prices, data.covariates.values, season, *data.promotion.swapaxes(0, 1)]
    )
    within = (columns - columns.groupby(data.household).transform("mean")).to_numpy()
    volume = within[:, 0]
    design = within[:, 1:]
    solver = np.linalg.pinv(design)
    slopes = solver @ volume
    error = np.linalg.norm(np.bincount(data.calendar.week, solver[cut] * (volume - design @ slopes)))
    low, middle, high = np.log(0.9) * 100 * (slopes[cut] + error * np.array([1.645, 0, -1.645]))
    usual = data.volume[:, bought].mean()
    return f"{middle / usual:.1f} ({low / usual:.1f}, {high / usual:.1f})"


def hot_dogs() -> Tables:
    """A sample of 200 households by the normal approximation, beside a regression on all 2,469."""
    print(sample := baskets.read(*_dogs_and_buns(200)))
    fit = fits.fitted("hot dogs", baskets.model, sample, **_APPROXIMATE)
    data = baskets.read(*_dogs_and_buns(None))
    change = baskets.elasticities(fit, by="category")["percent_change"]
    names = data.catalogue.categories
    rows = [
        {
            "10% off": names[cut],
            "Bought": names[bought],
            "The default model": fits.interval(change.sel(repriced=names[cut], bought=names[bought])),
            "A regression": _regression(data, cut, bought),
        }
        for cut, bought in itertools.product(range(len(names)), repeat=2)
    ]
    yield "extended_hot_dogs", rows


def _weekly(data: Data, product: int) -> pd.DataFrame:
    """A product's weighted packs and trips in each week, and the averages that a regression takes."""
    day = 2 * np.pi * data.weeks / 52.18
    columns = {"packs": data.quantity[:, product], "log price": np.log(data.price[:, product])}
    columns |= dict(zip(data.catalogue.promotions, data.promotion[:, :, product].T, strict=True))
    columns |= {"sine": np.sin(day), "cosine": np.cos(day), "constant": 1.0}
    totals = (
        pd.DataFrame(columns).mul(data.trip_weights, axis=0).groupby(data.calendar.labels[data.calendar.week]).sum()
    )
    return totals.div(totals["constant"], axis=0).assign(packs=totals["packs"], trips=totals["constant"])


def _poisson_forecast(known: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:
    """Of the packs in the new weeks, from a log-linear regression of packs per trip."""
    terms = known.columns.drop(["packs", "trips"])
    design = known[terms].to_numpy()

    def loss(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        expected = known["trips"].to_numpy() * np.exp(design @ slopes)
        return expected.sum() - known["packs"] @ (design @ slopes), design.T @ (expected - known["packs"].to_numpy())

    slopes = optimize.minimize(loss, np.where(terms == "constant", -4.0, 0.0), jac=True).x
    return new["trips"].to_numpy() * np.exp(new[terms].to_numpy() @ slopes)


def held_out_weeks() -> Tables:
    """Every fourth week is left out of the fit. We forecast the packs that all households buy of what it featured."""

    def split(households: int | None) -> tuple[Data, pd.DataFrame]:
        trips, products = _dogs_and_buns(households)
        is_held = np.floor(in_weeks(trips["time"].to_numpy())) % 4 == 0
        return baskets.read(trips[~is_held], products), trips[is_held]

    sample, _ = split(200)
    store, held = split(None)
    fit = fits.fitted("hot dogs without some weeks", baskets.model, sample, **_APPROXIMATE)
    fits.save(fit, "hot dogs without some weeks")
    new = data_of(fit, held)
    week = xr.DataArray(new.calendar.labels[new.calendar.week], dims="trip", name="week")
    simulated = zoo.predict(fit, held, draws=200)["quantity"].groupby(week).sum()
    low, high = simulated.quantile([0.05, 0.95], SAMPLE).transpose(..., "product", "week").values
    forecast = simulated.mean(SAMPLE).transpose("product", "week").values
    cases = []
    for product in range(len(new.catalogue.products)):
        weeks = _weekly(new, product)
        forecasts = {
            "The default model, from 200 households": forecast[product],
            "A weekly regression, from the same 200": _poisson_forecast(_weekly(sample, product), weeks),
            "A weekly regression, from all 2,469": _poisson_forecast(_weekly(store, product), weeks),
        }
        is_covered = (low[product] <= weeks["packs"]) & (weeks["packs"] <= high[product])
        cases.append(pd.DataFrame(forecasts | {"sold": weeks["packs"], "covered": is_covered})[weeks["feature"] > 0.25])
    promoted = pd.concat(cases)
    print(promoted.round().to_string())
    rows = [
        {
            "Forecast": name,
            "Packs forecast": round(promoted[name].sum()),
            "Packs sold": round(promoted["sold"].sum()),
            "Mean error in a week": f"{(promoted[name] / promoted['sold'] - 1).abs().mean():.0%}",
            "Weeks within the 90% interval": fits.count(promoted["covered"]) if name.startswith("The") else "",
        }
        for name in forecasts
    ]
    yield "held_out_weeks", rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", zoo.FitWarning)  # every table has the verdicts
    run(hot_dogs, held_out_weeks)
