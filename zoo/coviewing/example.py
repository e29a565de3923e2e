"""No package ships people-meter data, so this example is simulated."""

from zoo.coviewing.data import Data, read
from zoo.coviewing.simulate import simulate


def example() -> Data:
    """Simulated viewing of 187 families on 420 occasions, at the paper's estimates."""
    return read(simulate().viewing)
