"""A simulated week at the paper's size and estimates. The data card is datasets/audience_simulated.md."""

from zoo.audience.data import Data, read
from zoo.audience.paper import DEMOGRAPHICS
from zoo.audience.simulate import simulate


def example(viewers: int = 3286) -> Data:
    """Simulated viewers of 64 invented shows, ready to fit."""
    made = simulate(0, viewers)
    return read(made.viewing, schedule=made.schedule, viewers=made.viewers, demographics=DEMOGRAPHICS)
