"""A simulated till log at the paper's size and estimates. The data card is datasets/partners_simulated.md."""

from zoo.partners.data import Data, read
from zoo.partners.simulate import simulate
from zoo.partners.transactions import from_transactions

CUSTOMERS = {2: 152, 3: 34, 4: 7, 1: 2717}  # groups by size: the paper's 3,151 golfers


def example() -> Data:
    """Simulated golfers, grouped from their time stamps and ready to fit."""
    made = simulate(0, groups=CUSTOMERS)
    table, links = from_transactions(made.transactions, made.calendar)
    return read(table, utility="price + weekend + advertised", links=links)
