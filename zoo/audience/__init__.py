"""A map of shows from who watches them: which shows compete for the same viewers, and which schedule wins most?"""

from zoo.audience.analysis.checks import check_fit
from zoo.audience.analysis.maps import clusters, distances, nearest_shows, show_map
from zoo.audience.analysis.modes import search_modes
from zoo.audience.analysis.placement import place_show
from zoo.audience.analysis.plots import plot_change, plot_checks, plot_map, plot_persistence, plot_schedule
from zoo.audience.analysis.programme import get_schedule, programme
from zoo.audience.analysis.ratings import audience_change, ratings, welfare
from zoo.audience.analysis.scheduling import best_response, nash_schedules
from zoo.audience.analysis.show_types import best_types, type_game, type_probits
from zoo.audience.analysis.strategies import loyalty, schedule_regression, strategies
from zoo.audience.data.example import example
from zoo.audience.data.meter import from_meter
from zoo.audience.data.reading import hold_out, read
from zoo.audience.likelihood import utility
from zoo.audience.model import model
from zoo.audience.simulate import simulate

__all__ = [
    "audience_change",
    "best_response",
    "best_types",
    "check_fit",
    "clusters",
    "distances",
    "example",
    "from_meter",
    "get_schedule",
    "hold_out",
    "loyalty",
    "model",
    "nash_schedules",
    "nearest_shows",
    "place_show",
    "plot_change",
    "plot_checks",
    "plot_map",
    "plot_persistence",
    "plot_schedule",
    "programme",
    "ratings",
    "read",
    "schedule_regression",
    "search_modes",
    "show_map",
    "simulate",
    "strategies",
    "type_game",
    "type_probits",
    "utility",
    "welfare",
]
