"""One screen, several people: who watches for the show, and who for the company?"""

from zoo.coviewing.analysis.answers import audience_gain, power, power_quadrant, power_regression, shares, targets
from zoo.coviewing.analysis.decisions import decision_rules
from zoo.coviewing.analysis.plots import (
    plot_audience_gain,
    plot_decision_rules,
    plot_population,
    plot_power,
    plot_shares,
)
from zoo.coviewing.data.example import example
from zoo.coviewing.data.meter import from_meter
from zoo.coviewing.data.reading import hold_out, read
from zoo.coviewing.likelihood import utility
from zoo.coviewing.model import model
from zoo.coviewing.simulate import simulate

__all__ = [
    "audience_gain",
    "decision_rules",
    "example",
    "from_meter",
    "hold_out",
    "model",
    "plot_audience_gain",
    "plot_decision_rules",
    "plot_population",
    "plot_power",
    "plot_shares",
    "power",
    "power_quadrant",
    "power_regression",
    "read",
    "shares",
    "simulate",
    "targets",
    "utility",
]
