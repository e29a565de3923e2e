"""What matters in a fit, for zoo.sensitivity and zoo.report."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from zoo import Headline
from zoo.coviewing.analysis import answers, plots
from zoo.results.contents import data_of
from zoo.results.posterior import SAMPLE
from zoo.workflow.draws import population_mean
from zoo.workflow.figures import by_label
from zoo.workflow.quantities import typical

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


def _viewers_gained(fit: xr.DataTree) -> xr.DataArray:
    return population_mean(answers.audience_gain(fit, _most_watched(fit), draws=400)["total"])


def _persuading(fit: xr.DataTree) -> dict[str, Any]:
    gain = _viewers_gained(fit)
    name = f"viewers of {_most_watched(fit)} gained per 100 occasions"
    return {name: gain, "whom to choose": gain.mean(SAMPLE).idxmax("member")}


def marginal_effects(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    name = f"viewers of {_most_watched(fit)} per 100 occasions, from persuading"
    return {f"{name} {member}": gain for member, gain in by_label(_viewers_gained(fit), "member").items()}


def headline(fit: xr.DataTree) -> Headline:
    gain = _viewers_gained(fit)
    gain = gain.sortby(-gain.mean(SAMPLE))
    best = gain.isel(member=0, drop=True)
    genre = _most_watched(fit)
    answer = (
        f"Choose {gain['member'].values[0]}. A moderate rise in that member's liking would bring about {typical(best)} "
        f"more viewers of {genre} in 100 occasions, counting those who join them. "
        f"The chance that nobody would bring more is {float((best >= gain.max('member')).mean()):.0%}."
    )
    question = f"Whom should a campaign for {genre} try to persuade?"
    return Headline(question, answer, by_label(gain, "member"), "viewers gained in 100 occasions")


CONCLUSIONS: dict[str, Callable] = {"persuading one member": _persuading}
FIGURES: list[Callable] = [
    plots.plot_population,
    plots.plot_shares,
    lambda fit: plots.plot_audience_gain(fit, _most_watched(fit)),
]
