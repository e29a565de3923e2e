"""No package ships people-meter data, so this example is simulated."""

from zoo.coviewing.data.reading import Data, read
from zoo.coviewing.simulate import simulate


def example() -> Data:
    """Return simulated viewing of 187 families on 420 occasions, at the paper's estimates and ready to fit.

    Returns
    -------
    Data
        The data for `zoo.fit`, read from `coviewing.simulate()` with no demographics.
    """
    return read(simulate().viewing)
