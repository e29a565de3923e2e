"""Which samplers are compared, on which data. Each returns draws of the population's parameters in one order.

Each opponent's module in benchmarks/opponents says how it is tuned. These remarks explain the results.

- Coviewing has the paper's priors, which are conjugate for the opponent. They hold the scales tightly, which allows us
  short trajectories, and the default priors do not.
- For audience, ESS is over the distances, the persistence terms and the scales.
- On the real receipts our slowest parameters are the rare promotions. Under the paper's wide prior each one's mean is
  held by the few households that respond strongly, and which those are seldom changes. Centring households on their
  median curvature, with a mass of their own, hardly helps. No operation dominates a gradient there: products passed
  over take about a third, the households' Cholesky factors a quarter, and purchases an eighth.
- For partners, our slowest parameters are the price's mean and scale, since prices vary so little.
"""

import warnings
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

import zoo
from benchmarks.fits import timing_the_draws
from benchmarks.opponents import (
    adoption_by_hand,
    audience_by_hand,
    baskets_by_hand,
    coviewing_by_hand,
    partners_by_hand,
)
from benchmarks.opponents.other_samplers import Asked, population_by
from benchmarks.opponents.timed_chains import Allowance
from zoo import adoption, audience, baskets, coviewing, partners


class Run(NamedTuple):
    draws: np.ndarray  # (chain, draw, parameter)
    divergences: int = 0
    first_draws: dict | None = None  # of every site: the opponents start there, free of charge
    sampling: float = 0.0  # the seconds after warm-up, where they are known
    target_accept: float = np.nan  # ours, which the general samplers get too


class Comparison(NamedTuple):
    """`make(quick)` gives the data, of which the tests take less."""

    make: Callable[[bool], Any]
    ours: partial[Run]  # of `_fit`, from data, seed and draws
    opponents: dict[str, Callable[[Any, int, dict, float | Allowance], Run]]  # the hand-coded ones

    def by(self, sampler: str, data: Any, asked: Asked) -> Run:
        """A general sampler's run."""
        model, names, priors = self.ours.args
        found = population_by(sampler, model, data, priors, self.ours.keywords, asked)
        return Run(_flat(found.draws, names), found.divergences, None, found.sampling)


def _flat(sites: Any, names: list[str] | Callable) -> np.ndarray:
    if callable(names):
        return names(sites)
    return np.concatenate(
        [np.reshape(np.asarray(sites[name]), (*sites[name].shape[:2], -1)) for name in names], axis=-1
    )


def _fit(
    model: Callable, names: list[str] | Callable, priors: Any, data: Any, seed: int, draws: int | None, **options: Any
) -> Run:
    warnings.simplefilter("ignore", zoo.FitWarning)  # the table has R-hat and divergences
    with timing_the_draws() as seconds:
        fit = zoo.fit(model, data, priors=priors, seed=seed, progress=False, draws=draws, **options)
    first = {name: site.values[:, :1] for name, site in fit["posterior"].data_vars.items()}
    totals = fit["sample_stats"].sum()
    run = Run(_flat(fit["posterior"], names), int(totals["diverging"]), first, sum(seconds))
    return run._replace(target_accept=zoo.about(fit)["sampler"]["target_accept"])


_ADOPTION = ["utility", "effect", "correlation", "coordination"]


def _random_walk(data: Any, seed: int, first: dict, seconds: float | Allowance) -> Run:
    return Run(adoption_by_hand.adaptive_metropolis(data, _flat(first, _ADOPTION)[:, 0], seed, seconds))


def _couples(counts_only: bool, quick: bool) -> Any:
    return adoption.example(counts_only)


_BLOCKS = ["preference", "habit", "interaction"]
_COVIEWING = [f"{block}_{moment}" for moment in ("mean", "scale") for block in _BLOCKS]


def _families(quick: bool) -> Any:
    return coviewing.read(coviewing.simulate(0, households=60 if quick else 187).viewing)


def _gibbs(data: Any, seed: int, first: dict, seconds: float | Allowance) -> Run:
    panel = coviewing_by_hand.collapse(data.record.tables["viewing"], data.members, data.genres)
    parts = [
        np.concatenate([first[block + end][:, 0] for block in _BLOCKS], axis=-2).swapaxes(-1, -2)
        for end in ("", "_mean", "_scale")
    ]
    draws = coviewing_by_hand.metropolis_within_gibbs(panel, list(zip(*parts, strict=True)), seed, seconds)
    return Run(draws.swapaxes(-1, -2).reshape(*draws.shape[:2], -1))


_BASKETS = [f"{block}_{moment}" for moment in ("mean", "scale") for block in baskets_by_hand.BLOCKS]


def _study(quick: bool) -> Any:
    trips, products, *_ = baskets.simulate(0, **{"households": 40, "trips": 60} if quick else {})
    return baskets.read(trips, products)


def _receipts(quick: bool) -> Any:
    return baskets.example(30 if quick else None, least_purchases=13)


def _three_blocks(priors: str, data: Any, seed: int, first: dict, seconds: float | Allowance) -> Run:
    parts = [np.atleast_3d(first[block][:, 0]) for block in baskets_by_hand.BLOCKS]
    panel = baskets_by_hand.arrange(data)
    starts = np.concatenate(parts, axis=-1)
    return Run(baskets_by_hand.metropolis_within_gibbs(panel, starts, seed, seconds, priors))


_PARTNERS = [*(f"{block}_{moment}" for moment in ("mean", "scale") for block in partners_by_hand.BLOCKS), "homophily"]


def _golfers(quick: bool) -> Any:
    made = partners.simulate(0, groups={2: 40, 3: 10} if quick else None, design="II")
    return partners.read(made.table, utility="price + weekend + advertised", links=made.links)


def _few_golfers(quick: bool) -> Any:
    made = partners.simulate(0, groups={2: 12, 3: 4}, design="II")
    return partners.read(made.table, utility="price + weekend + advertised", links=made.links)


def _member_by_member(data: Any, seed: int, first: dict, seconds: float | Allowance) -> Run:
    members = np.concatenate([np.atleast_3d(first[block][:, 0]) for block in partners_by_hand.BLOCKS], axis=-1)
    panel = partners_by_hand.arrange(data)
    population = _flat(first, _PARTNERS)[:, 0]
    return Run(partners_by_hand.metropolis_within_gibbs(panel, members, population, seed, seconds))


def _two_evenings(viewers: int) -> Any:
    made = audience.simulate(0, viewers=viewers, days=2, channels=2)
    return audience.read(made.viewing, schedule=made.schedule, viewers=made.viewers, demographics="female")


def _viewers(quick: bool) -> Any:
    return _two_evenings(200) if quick else audience.example()


def _show_by_show(data: Any, seed: int, first: dict, seconds: float | Allowance) -> Run:
    starts = [{name: site[chain, 0] for name, site in first.items()} for chain in range(len(first["stay"]))]
    return Run(audience_by_hand.metropolis_within_gibbs(data, starts, seed, seconds))


def _papers(package: ModuleType) -> Callable:
    """The model that the hand-coded samplers fit."""
    return partial(package.model, specification="paper")


COMPARISONS = {
    name: Comparison(
        partial(_couples, counts_only),
        partial(_fit, _papers(adoption), _ADOPTION, "default"),
        {"adaptive Metropolis": _random_walk},
    )
    for name, counts_only in (("adoption", False), ("adoption_counts", True))
}
COMPARISONS["coviewing"] = Comparison(
    _families, partial(_fit, _papers(coviewing), _COVIEWING, "paper"), {"tuned Metropolis-Gibbs": _gibbs}
)
COMPARISONS["coviewing_small"] = COMPARISONS["coviewing"]._replace(make=lambda _: _families(True))
COMPARISONS |= {
    name: Comparison(
        make,
        partial(_fit, _papers(baskets), _BASKETS, priors),
        {"tuned Metropolis-Gibbs": partial(_three_blocks, priors)},
    )
    for name, make, priors in (
        ("baskets", _study, "paper"),
        ("baskets_real", _receipts, "paper"),
        ("baskets_real_default", _receipts, "default"),
        ("baskets_small", lambda _: _study(True), "default"),
    )
}


def _few_shoppers(quick: bool) -> Any:
    trips, products, *_ = baskets.simulate(0, households=15, trips=40, categories=2, brands=1)
    return baskets.read(trips, products)


# Under the paper's N(0, 100) for the means, neither sampler converges on a small panel.
_NARROW = {f"{block}_mean": {"distribution": "Normal", "loc": 0.0, "scale": 1.0} for block in baskets_by_hand.BLOCKS}
COMPARISONS["baskets_smallest"] = Comparison(
    _few_shoppers,
    partial(_fit, _papers(baskets), _BASKETS, zoo.Priors("baskets", "paper").specs | _NARROW),
    {"tuned Metropolis-Gibbs": partial(_three_blocks, "narrow")},
)
COMPARISONS["partners"] = Comparison(
    _golfers,
    partial(_fit, _papers(partners), _PARTNERS, "default", varying="all", negative_price=True),
    {"tuned Metropolis-Gibbs": _member_by_member},
)
COMPARISONS["partners_small"] = COMPARISONS["partners"]._replace(make=_few_golfers)
COMPARISONS["audience"] = Comparison(
    _viewers,
    partial(_fit, _papers(audience), audience_by_hand.measured_in, "default"),
    {"tuned Metropolis-Gibbs": _show_by_show},
)
COMPARISONS["audience_small"] = COMPARISONS["audience"]._replace(make=lambda _: _viewers(True))
COMPARISONS["audience_smallest"] = COMPARISONS["audience_small"]._replace(make=lambda _: _two_evenings(40))
IN_THE_README = ("adoption", "audience_smallest", "baskets_smallest", "coviewing_small", "partners_small")
DESCRIPTIONS = {
    "adoption": "5,634 real couples",
    "adoption_counts": "the same, from counts",
    "coviewing": "187 simulated families, the paper's priors",
    "coviewing_small": "60 simulated families, the paper's priors",
    "baskets": "150 simulated households, the paper's priors",
    "baskets_real": "155 real households, the paper's priors",
    "baskets_real_default": "155 real households",
    "baskets_small": "40 simulated households",
    "baskets_smallest": "15 simulated households, the paper's priors with N(0, 1) means",
    "partners": "193 simulated groups, specification II",
    "partners_small": "16 simulated groups, specification II",
    "audience": "3,286 simulated viewers",
    "audience_small": "200 simulated viewers",
    "audience_smallest": "40 simulated viewers",
}
