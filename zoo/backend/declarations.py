"""What a model says about itself while it runs: its labels, the priors it used and its hierarchy.

NumPyro's trace has no room for these on a deterministic site. Outside `listening` they go nowhere,
so the model stays an ordinary function.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpyro
from jax import Array
from numpyro import handlers

Dims = Mapping[str, Sequence | np.ndarray]


@dataclass
class Declarations:
    dims: dict[str, list[str]] = field(default_factory=dict)
    coords: dict[str, np.ndarray] = field(default_factory=dict)
    groupings: dict[str, tuple[str, np.ndarray]] = field(default_factory=dict)  # second labels along a dimension
    priors: dict[str, dict[str, Any]] = field(default_factory=dict)
    log_priors: dict[str, Callable[[], Array]] = field(default_factory=dict)  # of the reported top-level sites
    limits: dict[str, np.ndarray] = field(default_factory=dict)  # (low, high, standardised) by entry
    asked_for: set[str] = field(default_factory=set)  # priors that the user gave, used or not
    hierarchies: list[Any] = field(default_factory=list)  # a `Population` for each
    wants_likelihood: bool = True  # if not, a hierarchy leaves it out, with all its data
    is_shared_out: bool = False  # over devices


_LISTENER: ContextVar[Declarations | None] = ContextVar("declarations", default=None)


@contextmanager
def listening(likelihood: bool = True) -> Iterator[Declarations]:
    declarations = Declarations(wants_likelihood=likelihood)
    token = _LISTENER.set(declarations)
    try:
        yield declarations
    finally:
        _LISTENER.reset(token)


def declared() -> Declarations:
    return _LISTENER.get() or Declarations()


def label(site: str, dims: Dims) -> None:
    declared().dims[site] = list(dims)
    declared().coords.update({dim: np.asarray(labels) for dim, labels in dims.items()})


def report(site: str, value: Array, dims: Dims) -> Array:
    """A deterministic site with labelled dimensions."""
    label(site, dims)
    return numpyro.deterministic(site, value)


def rerun(
    model: Callable[[], object], sites: Mapping[str, Any], likelihood: bool = False
) -> tuple[dict[str, Any], Declarations]:
    """The model's trace at these values of its reported sites. The hidden ones behind them no longer matter."""
    with listening(likelihood) as declarations:
        return handlers.trace(handlers.substitute(handlers.seed(model, 0), dict(sites))).get_trace(), declarations
