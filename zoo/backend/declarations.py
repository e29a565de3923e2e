"""What a model says about itself while it runs: its specification, its labels, its priors and its households."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpyro
from jax import Array
from numpyro import handlers
from numpyro.infer import init_to_feasible

from zoo.backend.messages import Supply, supplied

Dims = Mapping[str, Sequence | np.ndarray]


@dataclass
class Declarations:
    specs: list[tuple[Any, Any, dict[str, Any]]] = field(default_factory=list)  # each with its data and options
    dims: dict[str, list[str]] = field(default_factory=dict)
    coords: dict[str, np.ndarray] = field(default_factory=dict)
    groupings: dict[str, tuple[str, np.ndarray]] = field(default_factory=dict)  # second labels along a dimension
    drawn: set[str] = field(default_factory=set)  # deterministic sites that stand for hidden sampled ones
    priors: dict[str, dict[str, Any]] = field(default_factory=dict)  # as plain data
    missing_priors: set[str] = field(default_factory=set)  # those that a fit could not save, and nobody gave again
    log_priors: dict[str, Callable[[], Array]] = field(default_factory=dict)  # of the reported top-level sites
    limits: dict[str, np.ndarray] = field(default_factory=dict)  # (low, high, standardised) by entry
    asked_for: set[str] = field(default_factory=set)  # priors that the user gave, used or not
    designs: dict[str, dict[str, Any]] = field(default_factory=dict)  # the levels and centres of `Households.read`
    plates: list[Any] = field(default_factory=list)  # a `PlateState` for each plate of households
    without_a_mode: set[str] = field(default_factory=set)  # sites along which the joint density has a narrow spike
    wants_likelihood: bool = True  # if not, `over_households` leaves it out, with all its data
    is_shared_out: bool = False  # over devices


@contextmanager
def listening(likelihood: bool = True) -> Iterator[Declarations]:
    declarations = Declarations(wants_likelihood=likelihood)
    with Supply(declarations=declarations):
        yield declarations


def declared() -> Declarations:
    """If nobody is listening, what a model declares goes nowhere, and it is an ordinary NumPyro function."""
    return supplied("declarations") or Declarations()


def label(site: str, dims: Dims) -> None:
    """Name the dimensions of a site that the model makes with `numpyro.sample` or `numpyro.deterministic`.

    Parameters
    ----------
    site
        The site's name.
    dims
        The labels along each of its dimensions, in order, such as `{"brand": ["a", "b"]}`.
    """
    declared().dims[site] = list(dims)
    declared().coords.update({dim: np.asarray(labels) for dim, labels in dims.items()})


def report(site: str, value: Array, dims: Dims) -> Array:
    """A deterministic site with labelled dimensions, whose draws take its place when the model is run again."""
    declared().drawn.add(site)
    label(site, dims)
    return numpyro.deterministic(site, value)


def feasible_trace(model: Callable[[], object], key: Array) -> dict[str, Any]:
    """The model's trace at values that every prior allows, even one that cannot be sampled."""
    return handlers.trace(handlers.substitute(handlers.seed(model, key), substitute_fn=init_to_feasible)).get_trace()


def at_sites(model: Callable[[], object], sites: Mapping[str, Any], seed: Any = 0) -> Callable[[], object]:
    """The model at these values of its sampled and its labelled sites. The hidden ones behind them no longer matter.

    Other deterministic sites are computed again, since they may depend on the data. Run it while `listening`.
    """

    def given(site: dict[str, Any]) -> Any:
        return sites.get(site["name"]) if site["type"] == "sample" or site["name"] in declared().dims else None

    return handlers.substitute(handlers.seed(model, seed), substitute_fn=given)


def rerun(model: Callable[[], object], sites: Mapping[str, Any], seed: Any = 0) -> tuple[dict[str, Any], Declarations]:
    with listening(likelihood=False) as declarations:
        return handlers.trace(at_sites(model, sites, seed)).get_trace(), declarations
