"""A simulated till log at the paper's size and estimates. The data card is datasets/partners_simulated.md."""

from zoo.partners.data.checked import Data
from zoo.partners.data.reading import read
from zoo.partners.data.transactions import from_transactions
from zoo.partners.simulate import simulate

CUSTOMERS = {2: 152, 3: 34, 4: 7, 1: 2717}  # groups by size: the paper's 3,151 golfers


def example() -> Data:
    """Return simulated golfers, grouped from their time stamps and ready to fit.

    A till log is simulated for the paper's 3,151 golfers at its specification I: 152 pairs, 34 threes, 7 fours and
    2,717 who have no partner. `from_transactions` then looks for the groups, and does not find them all.

    Returns
    -------
    Data
        The data for `zoo.fit`, with `utility="price + weekend + advertised"`.
    """
    made = simulate(0, groups=CUSTOMERS)
    table, links = from_transactions(made.transactions, made.calendar)
    return read(table, utility="price + weekend + advertised", links=links)
