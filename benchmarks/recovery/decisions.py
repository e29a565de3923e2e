"""Do the decisions cover the simulator's truth? python -m benchmarks.recovery.decisions CHECK

In adoption, each wife's `own` rises by one. The truth comes from playing the game on 200 sets of shocks. In baskets,
the truth is the same question put to the true parameters, and the fitted table has a display that does nothing.
"""

import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import zoo
from benchmarks import fits
from benchmarks.results import Row, Tables, run
from tests.fits import filled
from zoo import adoption, baskets
from zoo.adoption.analysis.summary import effects
from zoo.adoption.behaviour import draw_shocks, play

_COUPLES = 2000
_UTILITY = (-0.3, 0.5, 0.8)
_CORRELATION = 0.3
_EFFECT = 0.3
_ON_HIM = "effect on husband"
_TERMS = {"weeks": 4, "shoppers": 1000, "margin": 0.5, "funding": 0.5, "prices": 3.0, "simulated": 1000}
_FEE = 20


def _coverage(model: str, found: list[tuple[str, xr.DataArray, float]]) -> list[Row]:
    rows = [(name, *draws.quantile([0.05, 0.5, 0.95]).values, truth) for name, draws, truth in found]
    table = pd.DataFrame(rows, columns=["name", "low", "middle", "high", "truth"])
    return [
        {
            "Model": model,
            "Question": name,
            "Mean truth": part["truth"].mean(),
            "Mean estimate": part["middle"].mean(),
            "Intervals that hold the truth": fits.count(part["truth"].between(part["low"], part["high"])),
        }
        for name, part in table.groupby("name", sort=False)
    ]


def _couples(seed: int, effect: float) -> pd.DataFrame:
    design = {"utility": _UTILITY, "effect": (effect, 0), "correlation": _CORRELATION, "roles": ["husband", "wife"]}
    return adoption.simulate(seed, households=_COUPLES, **design).table


def _read(table: pd.DataFrame) -> object:
    return adoption.read(table, utility="common + own", adopted="adopted", role="role", excluded="own")


def _played_change(table: pd.DataFrame, effect: float) -> np.ndarray:
    """In the shares of husbands and of wives who adopt."""
    rng = np.random.default_rng(0)
    value = (_UTILITY[0] + table[["common", "own"]].to_numpy() @ _UTILITY[1:]).reshape(-1, 2)
    payoff = value + draw_shocks(rng, (200, len(value)), _CORRELATION)
    both = rng.random(payoff.shape[:2]) < 0.7
    before, after = (
        play(payoff + np.array([0, _UTILITY[2] * rise]), effect, both, True).mean(axis=(0, 1)) for rise in (0, 1)
    )
    return after - before


def couples(samples: int = 40) -> Tables:
    """Short chains on fresh samples, with an effect and without. Those with one also check `zoo.sample_size`."""
    found = []
    intervals = []
    for effect, case in {_EFFECT: "", 0.0: ", with no influence"}.items():
        for seed in range(samples):
            table = _couples(seed, effect)
            fit = zoo.fit(adoption.model, _read(table), chains=2, warmup=300, draws=300, progress=False)
            change = zoo.what_if(fit, {"own": lambda own: own + 1}, by="role", where={"role": "wife"})["change"]
            for role, truth in zip(("husband", "wife"), _played_change(table, effect), strict=True):
                found.append((f"points on the {role}{case}", 100 * change.sel(role=role), 100 * truth))
            intervals += [effects(fit)[_ON_HIM].quantile([0.05, 0.95]).values] if effect else []
    yield "decisions", _coverage("adoption", found)

    truth = {"utility": dict(zip(("Intercept", "common", "own"), _UTILITY, strict=True)), "coordination": 0.7}
    truth |= {"effect": {"Intercept": _EFFECT}, "correlation": _CORRELATION}
    sizes = [_COUPLES // 4, _COUPLES, 4 * _COUPLES]
    began = time.perf_counter()
    planned = zoo.sample_size(adoption.model, _ON_HIM, sizes, data=_read(_couples(0, 0)), truth=truth, progress=False)
    print(planned, f"\n{time.perf_counter() - began:.0f} s")
    row = planned.table.xs(_COUPLES, level="households").iloc[0]
    low, high = np.transpose(intervals)
    chance = f"{row['chance_of_finding']:.0%} ({row['chance_from']:.0%}, {row['chance_to']:.0%})"
    by_refits = {"Width of the interval": np.mean(high - low), "Chance of finding the effect": fits.count(low > 0)}
    by_planning = {"Width of the interval": row["width"], "Chance of finding the effect": chance}
    yield "sample_size", [{"By": "`zoo.sample_size`"} | by_planning, {"By": "MCMC on fresh samples"} | by_refits]


def _true_gain(truth: xr.DataTree, calendar: pd.DataFrame) -> float:
    """A display sells nothing, and costs its fee."""
    plan = baskets.promotion_plan(truth, calendar=calendar.drop(columns="display"), fees={"feature": _FEE}, **_TERMS)
    return float(plan["gain"].mean()) - _FEE * calendar["display"].sum()


def shoppers(samples: int = 20) -> Tables:
    """Normal approximations of the default model, for 25 households on 52 trips."""
    found = []
    promised = []
    cut = {"changes": {"price": lambda price: 0.9 * price}, "by": "category", "where": {"category": "x"}}
    given = pd.DataFrame(
        {"week": [1, 3], "product": ["x_1", "y_2"], "discount": 0.2, "feature": True, "display": False}
    )
    calendars = {
        "a given calendar's profit": given,
        "that of a useless display": given.assign(discount=0, feature=False, display=True),
    }
    for seed in range(samples):
        made = baskets.simulate(seed, households=25, trips=52, categories=2, specification="extended", trip_shock=0.5)
        truth = filled("baskets", baskets.read(made.trips, made.products), made.truth, 20, signed_promotions=False)
        trips = made.trips.assign(display=np.random.default_rng([seed, 1]).random(len(made.trips)) < 0.2)
        data = baskets.read(trips, made.products, promotions=["feature", "display"])
        fit = zoo.fit(baskets.model, data, method="normal_approximation", draws=100, progress=False)
        estimate, true = (zoo.what_if(one, **cut, repeats=5)["percent"].sel(outcome="packs") for one in (fit, truth))
        for name in ("x", "y"):
            found.append(
                (
                    f"percent more {name} from 10% off x",
                    estimate.sel(category=name),
                    float(true.sel(category=name).mean()),
                )
            )
        fees = dict.fromkeys(["feature", "display"], _FEE)
        for name, calendar in (calendars | {"the best calendar's profit": None}).items():
            plan = baskets.promotion_plan(fit, calendar=calendar, fees=fees, **_TERMS)
            found.append((name, plan["gain"], _true_gain(truth, plan.calendar)))
        promised += [found[-1][2] > 0] if plan.chance_of_gain >= 0.9 else []
        print(seed, [(round(float(draws.median()), 1), round(true, 1)) for _, draws, true in found[-5:]], flush=True)
    gained = {"Model": "baskets", "Question": "best calendars with a 90% chance of a gain that do gain"}
    yield "decisions", [*_coverage("baskets", found), gained | {"Intervals that hold the truth": fits.count(promised)}]


if __name__ == "__main__":
    warnings.simplefilter("ignore", zoo.FitWarning)  # the chains are short, and a rise of one passes the fitted range
    run(couples, shoppers)
