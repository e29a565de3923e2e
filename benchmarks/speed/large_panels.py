"""Large panels, all simulated: python -m benchmarks.speed.large_panels CHECK"""

import pandas as pd

import zoo
from benchmarks import fits
from benchmarks.results import Tables, cell, quantities, run
from tests.small import MADE, REFERENCES, moments
from zoo import coviewing
from zoo.backend.precision import in_64_bits
from zoo.sampling import memory
from zoo.sampling.problem import Problem
from zoo.sampling.settings import Settings
from zoo.workflow.diagnose import estimates

_COUPLE, _GENRES = ["father", "mother"], ["news", "sports"]
_SIZES = {
    "adoption": "400 households",
    "audience": "150 viewers",
    "baskets": "20 households",
    "coviewing": "40 couples",
    "partners": "30 groups",
}


def approximation() -> Tables:
    """The approximate fit against the tests' stored NUTS posteriors, over the population's parameters."""
    rows = []
    for name, make in MADE.items():
        (data, options), exact = make(), pd.read_csv(REFERENCES / f"{name}_simulated.csv", index_col=0)
        rough = moments(
            fits.fitted(name, getattr(zoo, name).model, data, seed=1, method="normal_approximation", **options)
        )
        gap, ratio = abs(rough["mean"] - exact["mean"]) / exact["sd"], rough["sd"] / exact["sd"]
        print(f"The largest gap is for {gap.idxmax()}.")
        rows.append(
            {
                "Model": f"{name}, {_SIZES[name]}",
                "Gap between the means, in SDs: median, largest": f"{gap.median():.2f}, {gap.max():.2f}",
                "Ratio of the SDs: median, smallest": f"{ratio.median():.2f}, {ratio.min():.2f}",
            }
        )
    yield "approximation", rows


@in_64_bits
def _expected_gb(data: object, settings: dict) -> float:
    fixed, each = memory.needed(Problem.of(coviewing.model, data, None, {}), Settings(4, 1000, 1, False, **settings))
    return (fixed + 20 * each) / 1e9


def large() -> Tables:
    """The approximate fit of 100,000 couples with 10 parameters each, in 6 million rows.

    A couple has only 60 occasions and seldom watches, which is hard on the approximation. It puts a true scale of 0.9
    at 0.66.
    """
    made = coviewing.simulate(0, households=100_000, occasions=60, members=_COUPLE, genres=_GENRES)
    data, settings = coviewing.read(made.viewing, _COUPLE), {"method": "normal_approximation", "thin_households": 50}
    expected, after_reading = _expected_gb(data, settings), fits.peak_gb()
    fit = fits.fitted("100,000 couples", coviewing.model, data, seed=1, **settings)
    table = fits.beside_the_truth(fit, made.truth.drop_dims("household"))
    print(table[["mean", "sd", "truth"]].round(3))
    error = (table["mean"] - table["truth"]).abs()
    figures = {
        "Seconds": round(zoo.about(fit)["seconds"]),
        "The optimiser settled": zoo.about(fit)["approximate"]["settled"],
        "Peak GB after reading": after_reading,
        "GB that the memory check expected the fit to add": expected,
        "Peak GB of the whole process": fits.peak_gb(),
        "Largest error of a mean": f"{error.filter(like='_mean').max():.2f}",
        "Largest error of a scale": f"{error.filter(like='_scale').max():.2f}",
        "Largest error in the approximation's own SDs": f"{(error / table['sd']).max():.0f}",
    }
    yield "large_panel", quantities(figures)


def growth() -> Tables:
    """The cost of an effective draw for 1, 10 and 100 times the paper's 187 couples, by two chains of 500 draws."""
    rows, settings = [], {"seed": 1, "chains": 2, "draws": 500, "thin_households": 50}
    for households in (187, 1870, 18700):
        made = coviewing.simulate(0, households=households, members=_COUPLE, genres=_GENRES)
        fit = fits.fitted(f"{households} couples", coviewing.model, coviewing.read(made.viewing, _COUPLE), **settings)
        found, ess = fits.diagnostics(fit), estimates(fit)["ess_bulk"].quantile([0, 0.5])
        rows.append(
            {
                "Households": households,
                "Seconds": round(found["seconds"]),
                "Steps a draw": round(float(fit["sample_stats"]["n_steps"].mean())),
                "Seconds for an effective draw: slowest, median": ", ".join(map(cell, found["seconds"] / ess)),
                "Peak GB": fits.peak_gb(),
                "R-hat": f"{found['r_hat']:.3f}",
                "Converged": found["ok"],
            }
        )
    yield "growth", rows


if __name__ == "__main__":
    run(approximation, large, growth)
