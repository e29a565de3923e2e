"""What matters in a fit, for zoo.sensitivity and zoo.report."""

from collections.abc import Callable

import xarray as xr

from zoo import Headline
from zoo.audience.analysis import plots
from zoo.audience.analysis.scheduling import best_response
from zoo.audience.checking.fitted import Panel
from zoo.workflow.quantities import in_a_list, reaches_zero, typical

MEANINGS: dict[str, str] = {
    "stay": "what being tuned to a channel adds to a show that starts on it",
    "continuing": "what staying tuned gains further if the show continues",
    "sampling": "what staying tuned gains further in the second period of a longer show",
    "in_progress": "what joining a show that has begun is worth",
    "off_stay": "what having been off adds to staying off",
    "other_stay": "the further pull of an unscheduled channel that was on",
    "lead_in": "each channel's appeal before the evening's first show",
    "off_period": "the value of being off in each period",
    "off_day": "what a day adds to being off, against the first",
    "off_hour": "what an hour adds to being off, against the first",
    "off_taste": "a viewer's liking for being off",
    "log_channels": "the log of a viewer's number of unscheduled channels",
    "log_channels_spread": "what each demographic adds to the log of how much that number differs",
    "channel_taste": "a viewer's liking for a channel against the others, whatever it airs",
    "off_hour_taste": "a viewer's liking for being off in one hour against the others",
    "off_day_taste": "a viewer's liking for being off on one day against the others",
    "confounding": "what tastes that are not normal add to each kind of persistence, of which the data says nothing",
    "show_taste": "a viewer's liking for a show, beyond its place on the map",
    "show_location_scale": "how far shows lie from the centre of the map; at 0 they all attract the same viewers",
    "category_taste": "a viewer's liking for a category of show",
    "show_appeal": "a show's appeal to the average viewer",
    "curvature_root": "how sharply tastes peak along each direction of the map; 0 means that further is always better",
    "distance_from_average_show": "how far a show lies from the middle of the map",
}
NEVER_NEGATIVE: set[str] = {"curvature_root", "distance_from_average_show"}


def _reordering(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    responses = {str(name): best_response(fit, name, restarts=0) for name in Panel(fit).grid.channels}
    return {name: response.change["percent"].sel(option=name) for name, response in responses.items()}


def headline(fit: xr.DataTree) -> Headline:
    gains = dict(sorted(_reordering(fit).items(), key=lambda entry: -float(entry[1].median())))
    channel, gain = next(iter(gains.items()))
    answer = f"{channel} would gain most: about {typical(gain)}% more viewers, if its rivals kept their schedules."
    if reaches_zero(gain):
        answer = f"No channel would surely gain. The best guess is {typical(gain)}% more viewers, for {channel}."
    question = f"Could {in_a_list(gains, 'or')} win viewers by putting its shows in another order?"
    return Headline(question, answer, gains, "percent more viewers from the best order found")


CONCLUSIONS: dict[str, Callable] = {
    "percent more audience from the best order found, if rivals stand still": _reordering
}
FIGURES: list[Callable] = [plots.plot_map, plots.plot_persistence, plots.plot_schedule]
