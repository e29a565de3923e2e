"""The paper's adoption model on simulated data: python -m benchmarks.recovery.adoption CHECK [--samples N]"""

import warnings

import numpy as np

import zoo
from benchmarks import fits
from benchmarks.opponents.adoption_by_hand import maximum_likelihood
from benchmarks.results import Tables, run
from zoo import adoption
from zoo.workflow.diagnose import estimates

NAMES = ["β0", "β1", "β2", "γ0", "γ1", "ρ"]  # noqa: RUF001 (the paper's symbols)
TRUTH = np.array([-1.0, 2.5, 1.5, 1.0, 1.5, -0.5])
PAPER_MSE = [0.005, 0.054, 0.016, 0.024, 0.014, 0.074]
SELECTIONS = ["common + closeness", "kernel", "estimated", "agnostic", "none_adopt", "pareto"]


def sample(seed: int, **design: object) -> adoption.data.checked.Data:
    return adoption.read(adoption.simulate(seed, **design).table, utility="common + own", effect="closeness")


def posterior(data: adoption.data.checked.Data, seed: int, **settings: object) -> dict[str, np.ndarray]:
    fit = zoo.fit(adoption.model, data, seed=seed, progress=False, chains=2, specification="paper", **settings)
    table = estimates(fit)
    ours = table[table.index.str.match("utility|effect|correlation")]
    return {
        "error": ours["mean"].to_numpy() - TRUTH,
        "covered": (ours["5%"].to_numpy() < TRUTH) & (ours["95%"].to_numpy() > TRUTH),
        "diagnostics": fits.diagnostics(fit),
    }


def by_hand(data: adoption.data.checked.Data, rule: str) -> np.ndarray:
    """Started at the truth, which spares it any false mode."""
    return maximum_likelihood(data.matrix("utility"), data.matrix("effect"), data.adopters, rule, TRUTH) - TRUTH


def stacked(results: list[dict]) -> dict[str, np.ndarray]:
    return {key: np.array([result[key] for result in results]) for key in results[0]}


def paper(samples: int = 100) -> Tables:
    """The paper's Monte Carlo: samples of 1,000 households, with counts only.

    Our estimate is the posterior mean from two chains of 500 draws, under the default priors and selection rule. The
    paper's two-step estimator runs on the same samples.
    """
    data = [sample(seed) for seed in range(samples)]
    ours = stacked([posterior(each, seed, draws=500) for seed, each in enumerate(data)])
    yield "convergence", [fits.convergence_row(f"adoption, {samples} samples, short chains", list(ours["diagnostics"]))]

    theirs = np.array([by_hand(each, "two-step") for each in data])
    gap = ours["error"] ** 2 - theirs**2
    figures = {
        "Truth": (TRUTH, "g"),
        "Our bias": (ours["error"].mean(axis=0), ".3f"),
        "Our MSE": ((ours["error"] ** 2).mean(axis=0), ".3f"),
        "Two-step MSE, run here": ((theirs**2).mean(axis=0), ".3f"),
        "Difference, in paired SEs": (gap.mean(axis=0) / (gap.std(axis=0, ddof=1) / np.sqrt(samples)), ".1f"),
        "Two-step MSE, as printed": (PAPER_MSE, ".3f"),
        "Coverage of our 90% intervals": (ours["covered"].mean(axis=0), ".0%"),
    }
    rows = [
        {"Quantity": label} | {name: format(value, style) for name, value in zip(NAMES, values, strict=True)}
        for label, (values, style) in figures.items()
    ]
    yield "adoption_monte_carlo", rows


def selection(samples: int = 8) -> Tables:
    """The same design, except that both adopt in the box with log odds 2 * common - 2 * closeness.

    Each rule is fitted by two chains of 250 draws.
    """
    data = [sample(seed, selection=(0, 2, -2)) for seed in range(samples)]
    rows = []
    diagnostics = []
    for rule in SELECTIONS:
        settings = {"selection": rule, "draws": 250, "warmup": 150, "target_accept": 0.8 if rule == "kernel" else 0.9}
        found = stacked([posterior(each, seed, **settings) for seed, each in enumerate(data)])
        diagnostics += list(found["diagnostics"])
        bias = found["error"].mean(axis=0)
        rows.append(
            {
                "`selection=`": f'`"{rule}"`',
                **{f"Bias of {NAMES[at]}": f"{bias[at]:.2f}" for at in (3, 4, 5)},
                "RMSE of all six": f"{np.sqrt(np.mean(found['error'] ** 2)):.2f}",
                "Coverage of 90% intervals": f"{found['covered'].mean():.0%}",
            }
        )
    yield "convergence", [fits.convergence_row("adoption, six selection rules, short chains", diagnostics)]
    yield "adoption_selection", rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", zoo.FitWarning)  # the table `convergence` reports on all fits together
    run(paper, selection)
