"""The paper's Monte Carlo, and a harder one, on simulated data: python -m benchmarks.recovery.adoption DESIGN"""

import argparse
import warnings

import jax
import numpy as np
import pandas as pd

import zoo
from benchmarks.opponents.adoption_by_hand import maximum_likelihood
from zoo import adoption
from zoo.adoption.simulate import draw_shocks, play
from zoo.workflow.diagnose import estimates

NAMES = ["beta0", "beta1", "beta2", "gamma0", "gamma1", "rho"]
TRUTH = np.array([-1.0, 2.5, 1.5, 1.0, 1.5, -0.5])
PAPER_MSE = [0.005, 0.054, 0.016, 0.024, 0.014, 0.074]
SELECTIONS = ["estimated", "common + closeness", "pareto", "none_adopt", "kernel", "agnostic"]


def sample(seed: int, **design: object) -> adoption.data.Data:
    return adoption.read(adoption.simulate(seed, **design).table, utility="common + own", effect="closeness")


def posterior(data: adoption.data.Data, seed: int, **settings: object) -> dict[str, np.ndarray]:
    fit = zoo.fit(adoption.model, data, seed=seed, progress=False, chains=2, **settings)
    table = estimates(fit)
    ours = table[table.index.str.match("utility|effect|correlation")]
    return {
        "error": ours["mean"].to_numpy() - TRUTH,
        "covered": (ours["5%"].to_numpy() < TRUTH) & (ours["95%"].to_numpy() > TRUTH),
        "r_hat": table["r_hat"].max(),
        "divergences": int(fit["sample_stats"]["diverging"].sum()),
    }


def by_hand(data: adoption.data.Data, rule: str) -> np.ndarray:
    """Started at the truth, which spares it any false mode."""
    return maximum_likelihood(data.matrix("utility"), data.matrix("effect"), data.adopters, rule, TRUTH) - TRUTH


def stacked(results: list[dict]) -> dict[str, np.ndarray]:
    return {key: np.array([result[key] for result in results]) for key in results[0]}


def health(found: dict[str, np.ndarray]) -> str:
    return (
        f"R-hat median {np.median(found['r_hat']):.3f}, largest {found['r_hat'].max():.3f}; "
        f"{np.sum(found['divergences'] > 0)} fits diverged, {found['divergences'].sum()} times in all"
    )


def paper(samples: int) -> None:
    data = [sample(seed) for seed in range(samples)]
    ours = stacked([posterior(each, seed, draws=500) for seed, each in enumerate(data)])
    theirs = np.array([by_hand(each, "two-step") for each in data])
    gap = ours["error"] ** 2 - theirs**2
    rows = {
        "truth": TRUTH,
        "our bias": ours["error"].mean(axis=0),
        "our MSE": (ours["error"] ** 2).mean(axis=0),
        "two-step MSE, run here": (theirs**2).mean(axis=0),
        "difference / paired SE": gap.mean(axis=0) / (gap.std(axis=0, ddof=1) / np.sqrt(samples)),
        "two-step MSE, as printed": PAPER_MSE,
        "our 90% coverage": ours["covered"].mean(axis=0),
    }
    print(pd.DataFrame(rows, NAMES).T.round(4).to_string(), health(ours), sep="\n")


def selection(samples: int) -> None:
    """Both adopt in the box with log odds 2 * common - 2 * closeness."""
    data, rows = [sample(seed, selection=(0, 2, -2)) for seed in range(samples)], {}
    for rule in SELECTIONS:
        settings = {"selection": rule, "draws": 250, "warmup": 150, "target_accept": 0.8 if rule == "kernel" else 0.9}
        found = stacked([posterior(each, seed, **settings) for seed, each in enumerate(data)])
        rows[rule] = [*found["error"].mean(axis=0), np.sqrt(np.mean(found["error"] ** 2)), found["covered"].mean()]
        print(f"{rule}: {health(found)}", flush=True)
    print(pd.DataFrame(rows, [*(f"bias {name}" for name in NAMES), "RMSE", "coverage"]).T.round(3).to_string())


def pooling(samples: int) -> None:
    """Maximum likelihood when the counts 0 and 2 are pooled in every household, or only where d > 0."""
    data = [sample(seed) for seed in range(samples)]
    for rule in ("pooled", "pooled by sign"):
        errors = np.array([by_hand(each, rule) for each in data])
        rows = {f"{rule}: bias": errors.mean(axis=0), "its SE": errors.std(axis=0, ddof=1) / np.sqrt(samples)}
        print(pd.DataFrame(rows, NAMES).T.round(3).to_string())


def game(samples: int) -> None:
    """Bounds on the counts against 2 million plays of each of many games, half of them with a negative effect."""
    rng, plays, scores = np.random.default_rng(0), 2_000_000, []
    for at in range(samples):
        v, d, rho = rng.normal(size=2), (-1) ** at * rng.uniform(0.1, 2.5), rng.uniform(-0.99, 0.99)
        payoff = v + draw_shocks(rng, (plays,), rho)
        with jax.enable_x64():
            lower, upper = np.array(adoption.count_bounds(*v, d, rho))
        for both_adopt, exact in ((True, np.r_[lower[:2], upper[2]]), (False, np.r_[upper[:2], lower[2]])):
            seen = np.bincount(play(payoff, d, both_adopt, both_adopt).sum(axis=1), minlength=3) / plays
            scores += list((seen - exact) / np.sqrt((exact * (1 - exact) + 1 / plays) / plays))
    typical = np.sqrt(np.mean(np.square(scores)))
    print(f"{len(scores)} bounds: z-scores have RMS {typical:.2f}, largest {np.abs(scores).max():.2f}")


def main() -> None:
    designs = {"paper": (paper, 100), "selection": (selection, 8), "pooling": (pooling, 40), "game": (game, 40)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("design", choices=designs)
    parser.add_argument("--samples", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", zoo.FitWarning)  # `health` reports the same for all fits together
    run, samples = designs[arguments.design]
    run(arguments.samples or samples)


if __name__ == "__main__":
    main()
