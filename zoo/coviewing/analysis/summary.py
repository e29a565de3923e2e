"""What matters in a fit, for zoo.sensitivity and zoo.report."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from zoo.coviewing.analysis import answers, plots
from zoo.results.contents import data_of
from zoo.results.posterior import SAMPLE
from zoo.workflow.draws import population_mean

MEANINGS: dict[str, str] = {
    "preference": "a member's liking for a genre, in log odds against having the set off",
    "habit": "what having watched a genre last adds to the liking for it",
    "staying": "what having watched a genre on the previous occasion adds besides",
    "interaction": "what watching together adds for a pair",
    "timing": "what each covariate of the occasion adds to a liking",
    "shock_scale": "the SD of what an occasion adds to all of a household's likings at once",
    "absence_scale": "minus the log of the chance that anyone is at home and awake",
    "context": "what the previous occasion, the daily routine and the other households' viewing add to a liking",
    "confounding": "what shared causes of any other form add to watching together; it is assumed, not estimated",
    "correlation": "how a household's parameters go together",
    "appeal": "the log odds of an audience and a genre against having the set off",
    "smoothing": "how many occasions a household borrows from the population",
    "propensity": "a member's tendency to watch",
    "loading": "how closely a member follows a shock that the household shares",
}
NEVER_NEGATIVE: set[str] = {"smoothing"}


def _most_watched(fit: xr.DataTree) -> str:
    data = data_of(fit)
    return data.genres[data.genre_shares.argmax()]


def _persuading(fit: xr.DataTree) -> dict[str, Any]:
    genre = _most_watched(fit)
    gain = population_mean(answers.audience_gain(fit, genre, draws=400)["total"])
    return {f"viewers of {genre} gained per 100 occasions": gain, "whom to choose": gain.mean(SAMPLE).idxmax("member")}


CONCLUSIONS: dict[str, Callable] = {"persuading one member": _persuading}
FIGURES: list[Callable] = [
    plots.plot_population,
    plots.plot_shares,
    lambda fit: plots.plot_audience_gain(fit, _most_watched(fit)),
]
