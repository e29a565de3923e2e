"""Large panels, all simulated: python -m benchmarks.speed.large_panels CHECK"""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import zoo
from benchmarks import fits
from benchmarks.gpu import PROBLEMS
from benchmarks.results import Tables, cell, quantities, run
from tests.small import MADE, REFERENCES, moments
from zoo import coviewing, logit
from zoo.backend.precision import in_64_bits
from zoo.sampling import memory
from zoo.sampling.problem import Problem
from zoo.sampling.settings import Settings
from zoo.workflow.diagnose import estimates

_COUPLE = ["father", "mother"]
_GENRES = ["news", "sports"]
_PAPERS_MODEL = partial(coviewing.model, specification="paper")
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
        data, options = make()
        exact = pd.read_csv(REFERENCES / f"{name}_simulated.csv", index_col=0)
        rough = moments(
            fits.fitted(name, getattr(zoo, name).model, data, seed=1, method="normal_approximation", **options)
        )
        gap = abs(rough["mean"] - exact["mean"]) / exact["sd"]
        ratio = rough["sd"] / exact["sd"]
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
    fixed, each = memory.needed(Problem.of(_PAPERS_MODEL, data, None, {}), Settings(**settings))
    return (fixed + settings["max_draws"] / settings["thin_households"] * each) / 1e9


def large() -> Tables:
    """An exact fit of 100,000 couples with 10 parameters each, in 6 million rows, by two chains.

    A couple has only 60 occasions and seldom watches, which ties the population's scales to the households.
    """
    made = coviewing.simulate(0, households=100_000, occasions=60, members=_COUPLE, genres=_GENRES)
    data = coviewing.read(made.viewing, _COUPLE)
    settings = {"seed": 1, "chains": 2, "draws": 600, "thin_households": 100}
    settings |= {"target_ess": 400, "max_draws": 2000, "max_seconds": 3600}
    expected = _expected_gb(data, settings)
    after_reading = fits.peak_gb()
    fit = fits.fitted("100,000 couples", _PAPERS_MODEL, data, **settings)
    table = fits.beside_the_truth(fit, made.truth.drop_dims("household")).join(moments(fit)["mean_error"])
    print(table.round(3).to_string())
    found = fits.diagnostics(fit)
    scores = (table["mean"] - table["truth"]) / table["sd"]
    figures = {
        "Seconds": round(found["seconds"]),
        "Draws a chain": zoo.about(fit)["sampler"]["draws"],
        "Peak GB after reading": after_reading,
        "GB that the memory check expected the fit to add": expected,
        "Peak GB of the whole process": fits.peak_gb(),
        "Largest Monte Carlo error of a mean or a scale, in posterior SDs": (table["mean_error"] / table["sd"]).max(),
        "Largest R-hat": f"{found['r_hat']:.3f}",
        "Smallest ESS": round(found["ess"]),
        "Divergences": found["divergences"],
        "Converged": found["ok"],
        "Errors from the truth, in posterior SDs: root mean square, largest": (
            f"{(scores**2).mean() ** 0.5:.1f}, {scores.abs().max():.1f}"
        ),
    }
    yield "large_panel", quantities(figures)


def _of_a_paper(name: str, households: int) -> tuple[Callable, Any]:
    return partial(getattr(zoo, name).model, specification="paper"), PROBLEMS[name](households)


def _couples(households: int) -> tuple[Callable, Any]:
    made = coviewing.simulate(0, households=households, members=_COUPLE, genres=_GENRES)
    return _PAPERS_MODEL, coviewing.read(made.viewing, _COUPLE)


def _respondents(households: int) -> tuple[Callable, Any]:
    return logit.model, logit.read(logit.simulate(0, households=households).table, "C(alternative) + price + feature")


_SMALLER_PANELS = {
    "audience": (partial(_of_a_paper, "audience"), 300),
    "baskets": (partial(_of_a_paper, "baskets"), 100),
    "coviewing": (_couples, 1870),
    "logit": (_respondents, 4000),
    "partners": (partial(_of_a_paper, "partners"), 200),
}


def growth() -> Tables:
    """The cost of an effective draw after warm-up, in a panel and in ten times as many households."""
    rows = []
    for name, (make, fewer) in _SMALLER_PANELS.items():
        costs = []
        for households in fewer, 10 * fewer:
            with fits.timing_the_draws() as seconds:
                fit = fits.fitted(name, *make(households), seed=1, chains=2, draws=400, thin_households=100)
            steps = fit["sample_stats"]["n_steps"]
            costs.append(1000 * sum(seconds) / estimates(fit)["ess_bulk"].quantile([0, 0.5]))
            rows.append(
                {
                    "Model": name,
                    "Households": households,
                    "Sampler": zoo.about(fit)["sampler"]["name"],
                    "Gradients a draw": float(steps.mean()),
                    "ms a gradient": 1000 * sum(seconds) / int(steps.sum()),
                    "ms an effective draw: slowest, median": ", ".join(map(cell, costs[-1])),
                    "Growth": ", ".join(map(cell, costs[1] / costs[0])) if households > fewer else None,
                }
            )
    yield "growth", rows


if __name__ == "__main__":
    run(approximation, large, growth)
