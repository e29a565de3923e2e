"""A fit of simulated baskets, as JSON: python benchmarks/speed/many_categories.py CATEGORIES SECONDS

It also runs on an earlier checkout of the package, whose `target_ess` does not wait for R-hat. Such a fit is timed to
that ESS alone, which can only favour it.
"""

import inspect
import json
import sys
import time
import warnings

import zoo


def measured(categories: int, most_seconds: float) -> dict[str, float]:
    trips, products, *_ = zoo.baskets.simulate(households=40, trips=50, categories=categories)
    data, newer = zoo.baskets.read(trips, products), {"specification": "paper", "max_seconds": most_seconds}
    settings = {"correlated": False, "chains": 2, "draws": 500, "target_ess": 400, "seed": 1, "progress": False}
    settings |= newer if "max_seconds" in inspect.signature(zoo.fit).parameters else {}
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=zoo.FitWarning):
        fit = zoo.fit(zoo.baskets.model, data, **settings)
    seconds, found, steps = time.perf_counter() - began, zoo.diagnose(fit), fit["sample_stats"]["n_steps"]
    return {
        "Seconds": seconds,
        "Draws": steps.size,
        "Their gradients": int(steps.sum()),
        "Largest R-hat": f"{found.r_hat:.3f}",
        "Smallest ESS": float(found.ess),
        "Converged": bool(found.ok),
    }


if __name__ == "__main__":
    print(json.dumps(measured(int(sys.argv[1]), float(sys.argv[2]))))
