"""The baskets paper's model on the real milk and cereal receipts: python -m benchmarks.real_data.baskets CHECK

The scales of two promotions mix slowest. Either explains one household's large purchases, and chains seldom cross
between the two.
"""

import time

import xarray as xr

from benchmarks import fits
from benchmarks.results import Tables, quantities, run
from zoo import baskets
from zoo.workflow.diagnose import estimates

# The paper's percent changes in demand, by what is repriced and what is bought.
TABLE_7 = {("milk", "milk"): 13.26, ("milk", "cereal"): 6.78, ("cereal", "milk"): 3.39, ("cereal", "cereal"): 16.89}


def _fit(name: str, data: object, **settings: object) -> xr.DataTree:
    fit = fits.fitted(name, baskets.model, data, seed=1, specification="paper", **settings)
    fits.save(fit, f"baskets {name}")
    return fit


def _convergence(sampler: str, fit: xr.DataTree) -> Tables:
    table = estimates(fit)
    found = fits.diagnostics(fit)
    print(table.filter(regex="_mean|_scale", axis=0).round(3).to_string())
    row = {
        "Sampler": sampler,
        "Seconds": round(found["seconds"]),
        "Divergences": found["divergences"],
        "Entries with R-hat ≥ 1.01": fits.count(table["r_hat"].dropna() >= 1.01),
        "Largest R-hat": f"{found['r_hat']:.3f}",
        "Smallest ESS": round(found["ess"]),
        "Smallest ESS of the spillovers' means": table.filter(like="spillover_mean", axis=0)["ess_bulk"].min(),
        "Converged": found["ok"],
    }
    yield "receipts_convergence", [row]


def _answers(fit: xr.DataTree) -> Tables:
    table = estimates(fit)
    found = {}
    seconds = {}
    for horizon in (1, 8):
        began = time.perf_counter()
        found[horizon] = baskets.elasticities(fit, by="category", horizon=horizon)
        seconds[horizon] = round(time.perf_counter() - began)
    one, eight = (each["percent_change"] for each in found.values())
    rows = [
        {
            "Repriced": repriced,
            "Bought": bought,
            "That trip": fits.interval(one.sel(repriced=repriced, bought=bought)),
            "Over eight trips": fits.interval(eight.sel(repriced=repriced, bought=bought)),
            "The paper's Table 7": f"{printed:.2f}",
        }
        for (repriced, bought), printed in TABLE_7.items()
    ]
    yield "receipts_elasticities", rows

    larger = one.sel(repriced="milk", bought="cereal") > one.sel(repriced="cereal", bought="milk")
    figures = {
        "Cereal's log utility from a half gallon of milk (SD)": table.loc["spillover_mean[milk -> cereal]"],
        "Milk's log utility from a small box of cereal (SD)": table.loc["spillover_mean[cereal -> milk]"],
    }
    figures = {name: fits.mean_and_sd(estimate) for name, estimate in figures.items()} | {
        "Draws in which milk's price has the larger cross effect": f"{larger.mean():.0%}",
        "Trips on which the budget binds": f"{found[1]['budget_binds'].mean():.0%}",
        "Seconds for the elasticities: one trip, eight trips": f"{seconds[1]}, {seconds[8]}",
    }
    yield "receipts_spillovers", quantities(figures)


def nuts() -> Tables:
    """The same by NUTS, which comes closer to converging, and the effects of 10% off for one trip."""
    fit = _fit("real by NUTS", baskets.example(least_purchases=13), progress=True, sampler="nuts")
    yield from _convergence("NUTS", fit)
    yield from _answers(fit)


if __name__ == "__main__":
    run(nuts)
