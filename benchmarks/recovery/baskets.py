"""Baskets on simulated data: python -m benchmarks.recovery.baskets CHECK"""

from benchmarks import fits
from benchmarks.results import Tables, run
from zoo import baskets

_PRODUCTS = ["x_1", "x_2", "y_1", "y_2", "z_1", "z_2"]
_PAIRS = ["x -> y", "y -> x", "x -> z", "z -> x", "y -> z", "z -> y"]


def _entries(site: str, labels: list[str], printed: str) -> dict[str, str]:
    return {f"{site}[{label}]": each for label, each in zip(labels, printed.split(", "), strict=True)}


# The paper's posterior means, with their SDs.
TABLE_1 = {
    **_entries(
        "baseline_mean", _PRODUCTS, "1.00 (0.04), 0.82 (0.04), 0.70 (0.04), 0.90 (0.04), 0.89 (0.05), 0.85 (0.04)"
    ),
    **_entries(
        "spillover_mean", _PAIRS, "0.19 (0.04), 0.37 (0.04), -0.09 (0.04), 0.01 (0.04), -0.12 (0.04), -0.21 (0.04)"
    ),
    **_entries(
        "log_promotion_mean",
        [f"feature: {product}" for product in _PRODUCTS],
        "-1.29 (0.09), -1.29 (0.10), -1.32 (0.11), -1.29 (0.10), -1.24 (0.12), -1.23 (0.11)",
    ),
    **_entries("logit_retention_mean", ["x", "y", "z"], "-0.02 (0.07), -0.05 (0.08), -0.10 (0.08)"),
    **_entries("order_baseline_mean", ["y", "z"], "-0.03 (0.15), -0.30 (0.25)"),
    "order_stock_mean": "-0.85 (0.29)",
    "order_promotion_mean[feature]": "0.82 (0.14)",
}


def recovery() -> Tables:
    """Section 2.6 at default settings: 150 households, 150 trips, and three categories of two brands.

    The means are those of Table 1. Its stated covariance, 0.5 I, makes demand explode, so households differ with an SD
    of 0.5, or 0.05 in spillovers. Packs have size 1 and log-normal prices with median 40 and log SD 0.25, and each is
    featured on 30% of the trips. The budget of 1,200 never binds in this sample. In one of the first six seeds a
    household's spillovers feed each other, and it binds on 0.7% of the trips.
    """
    trips, products, _, truth = baskets.simulate()
    data = baskets.read(trips, products)
    fit = fits.fitted("study", baskets.model, data, specification="paper", seed=1, progress=True)
    table = fits.beside_the_truth(fit, truth)
    print(f"{table.round(3).to_string()}\nThe budget bound on {truth.attrs['budget_binds']:.3%} of the trips.")
    covered = fits.count(table["covered"])
    yield "convergence", [fits.convergence_row("baskets, 150 households", [fits.diagnostics(fit)], covered)]
    rows = [
        {
            "Parameter": f"`{name}`",
            "Truth": f"{table.loc[name, 'truth']:g}",
            "Our mean (SD)": fits.mean_and_sd(table.loc[name]),
            "The paper's Table 1": printed,
        }
        for name, printed in TABLE_1.items()
    ]
    yield "baskets_recovery", rows


if __name__ == "__main__":
    run(recovery)
