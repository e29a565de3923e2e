"""One decision each: how much does one member's adoption move the others' in a household?"""

from zoo.adoption.analysis.answers import (
    counterfactual,
    household_effect,
    income_equivalent,
    marginal_effects,
    multiple_equilibria,
    role_effects,
    social_multiplier,
)
from zoo.adoption.analysis.plots import plot_counterfactual, plot_household_effect, plot_marginal_effects, plot_regions
from zoo.adoption.analysis.refits import bootstrap, specifications
from zoo.adoption.data.example import example, example_table
from zoo.adoption.data.reading import read
from zoo.adoption.density.pairs import count_bounds
from zoo.adoption.likelihood import utility
from zoo.adoption.model import model
from zoo.adoption.simulate import simulate

__all__ = [
    "bootstrap",
    "count_bounds",
    "counterfactual",
    "example",
    "example_table",
    "household_effect",
    "income_equivalent",
    "marginal_effects",
    "model",
    "multiple_equilibria",
    "plot_counterfactual",
    "plot_household_effect",
    "plot_marginal_effects",
    "plot_regions",
    "read",
    "role_effects",
    "simulate",
    "social_multiplier",
    "specifications",
    "utility",
]
