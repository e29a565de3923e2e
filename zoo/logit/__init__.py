"""Choosing one of several: what is each feature worth to people, and what would they buy at other prices?"""

from zoo.logit.analysis.plots import plot_elasticities, plot_willingness_to_pay
from zoo.logit.analysis.pricing import best_prices
from zoo.logit.analysis.shares import diversion, elasticities, shares
from zoo.logit.analysis.worth import willingness_to_pay
from zoo.logit.data.example import example, example_table
from zoo.logit.data.reading import read
from zoo.logit.likelihood import utility
from zoo.logit.model import model
from zoo.logit.simulate import simulate

__all__ = [
    "best_prices",
    "diversion",
    "elasticities",
    "example",
    "example_table",
    "model",
    "plot_elasticities",
    "plot_willingness_to_pay",
    "read",
    "shares",
    "simulate",
    "utility",
    "willingness_to_pay",
]
