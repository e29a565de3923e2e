"""Adoption where there is no influence, and where there is: python -m benchmarks.nulls.adoption nulls [--samples N]

Each sample is 1,500 simulated couples, whose members' choices are known. They share a cause that also goes with their
`schooling`, and each is made an `offer` by lot. Every null case is read twice. With nothing excluded, the model leaves
it open how much of the apparent effect is influence. With the offer excluded it has to find that none is. The fits
are normal approximations.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.nulls.replications import Case, replicate
from benchmarks.results import Tables, run
from zoo import adoption

_COUPLES = 1500
_VILLAGES = 75
_EFFECT = "effect of another member's adoption"


def couples(
    seed: int,
    *,
    excluded: str | None,
    is_skewed: bool = False,
    by_role: bool = False,
    in_villages: bool = False,
    effect: float = 0.0,
) -> adoption.data.checked.Data:
    rng = np.random.default_rng(seed)
    cause = rng.normal(size=(_COUPLES, 1))
    if is_skewed:
        cause = 0.7 * (np.exp(cause) - np.exp(0.5))
    village = np.arange(_COUPLES) % _VILLAGES
    eagerness = rng.normal(size=(_VILLAGES, 1))[village] * in_villages
    schooling = 0.6 * cause + 0.5 * eagerness + rng.normal(size=(_COUPLES, 2))
    offer = rng.random((_COUPLES, 2)) < expit(1.5 * eagerness)  # commoner in the eager villages
    loadings = np.array([0.5, 1.8]) if by_role else 1.0
    payoff = -0.9 + 0.5 * schooling + 1.5 * offer + loadings * cause + 0.7 * eagerness
    payoff += 0.8 * rng.normal(size=(_COUPLES, 2))

    adopted = np.repeat(rng.random((_COUPLES, 1)) < 0.5, 2, axis=1)  # the opening moves select the equilibrium
    for _ in range(2):
        adopted = payoff + effect * adopted[:, ::-1] > 0

    people = {"schooling": schooling.ravel(), "offer": offer.ravel().astype(int), "adopted": adopted.ravel()}
    homes = {"household": np.arange(_COUPLES).repeat(2), "village": village.repeat(2)}
    table = pd.DataFrame(people | homes).assign(role=["husband", "wife"] * _COUPLES)
    design = {"role": "role" if by_role else None, "cluster": "village" if in_villages else None}
    return adoption.read(table, utility="schooling + offer", adopted="adopted", excluded=excluded, **design)


_NULLS = {
    "A shared cause that goes with the covariates": ({}, _EFFECT),
    "A skewed one": ({"is_skewed": True}, _EFFECT),
    "One that weighs more on wives": ({"by_role": True}, "effect on wife"),
    "Villages that differ in taste and in offers": ({"in_villages": True}, _EFFECT),
}
CASES = [
    Case(f"{name}, {reading}", partial(couples, excluded=excluded, **design), effect)
    for excluded, reading in ((None, "nothing excluded"), ("offer", "the offer excluded"))
    for name, (design, effect) in _NULLS.items()
]
CASES.append(
    Case(
        "A real effect of 0.55 beside the first cause, the offer excluded",
        partial(couples, excluded="offer", effect=0.55 * np.hypot(0.8, 0.76)),  # the shock's SD, given schooling
        _EFFECT,
        is_real=True,
    )
)


def nulls(samples: int = 20) -> Tables:
    """How often the default model's 90% interval is right."""
    yield "nulls_adoption", replicate("adoption", CASES, samples, method="normal_approximation", draws=250)


if __name__ == "__main__":
    run(nulls)
