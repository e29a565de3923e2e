"""A simulated week at the paper's size and estimates. The data card is datasets/audience_simulated.md."""

from zoo.audience.data.paper import DEMOGRAPHICS
from zoo.audience.data.reading import Data, read
from zoo.audience.simulate import simulate


def example(viewers: int = 3286) -> Data:
    """Make a simulated week of viewing, ready to fit.

    It is `audience.simulate` with seed 0, read with all its demographics: 64 invented shows on four channels and five
    evenings, with the paper's estimates as the truth.

    Parameters
    ----------
    viewers
        The number of viewers. The default is the size of the paper's panel.

    Returns
    -------
    Data
        The simulated data for `audience.model`.
    """
    made = simulate(0, viewers)
    return read(made.viewing, schedule=made.schedule, viewers=made.viewers, demographics=DEMOGRAPHICS)
