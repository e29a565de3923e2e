"""Buying together: how much of a customer's value is the friends they bring, and who should get the discount?"""

from zoo.partners.analysis.plots import (
    plot_customer_value,
    plot_gains,
    plot_population,
    plot_price_response,
    plot_prices,
)
from zoo.partners.analysis.pricing import best_prices
from zoo.partners.analysis.value import customer_value, price_response
from zoo.partners.data.example import example
from zoo.partners.data.reading import read
from zoo.partners.data.transactions import from_transactions
from zoo.partners.density.equilibrium import log_prob
from zoo.partners.likelihood import utility
from zoo.partners.model import model
from zoo.partners.simulate import simulate

__all__ = [
    "best_prices",
    "customer_value",
    "example",
    "from_transactions",
    "log_prob",
    "model",
    "plot_customer_value",
    "plot_gains",
    "plot_population",
    "plot_price_response",
    "plot_prices",
    "price_response",
    "read",
    "simulate",
    "utility",
]
