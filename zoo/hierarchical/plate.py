"""The plate of households, whose parameters are drawn from one population."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from jax import Array
from jax.scipy.linalg import solve_triangular

from zoo.backend.declarations import declared, report
from zoo.backend.messages import conditioned, supplied
from zoo.errors import InputError
from zoo.hierarchical.blocks import Block, split, varying
from zoo.hierarchical.components import Components
from zoo.hierarchical.effects import Frame, Layout, by_household, from_components, from_normal, note_household_terms
from zoo.hierarchical.households import Households
from zoo.hierarchical.independent_geometry import Messages
from zoo.hierarchical.population import (
    Population,
    in_sampler_units,
    joined,
    moments,
    offsets,
    own_shifts,
    with_shared_parts,
)
from zoo.hierarchical.weights import checked, log_density_of_scales, warn_under_plain_numpyro
from zoo.numerics.arrays import stored
from zoo.tables.identifiers import row_labels
from zoo.tables.labels import in_order_of


class PlateState(NamedTuple):
    """What the pilot needs of a plate. The values include the blocks' offsets, and are in their units."""

    mean: Array  # (household, parameter)
    scale: Array  # (parameter,), or without a factor (household, parameter)
    factor: Array | None  # the covariance's Cholesky factor, if it is not diagonal
    layout: Layout
    vectors: Array  # the households' own, (parameter, household)
    population_sites: set[str]  # those that reach the likelihood only through the households
    dim: str
    households: Households
    weights: np.ndarray | None
    components: Components | None  # if the population is not normal
    standardised: Array | None  # and then the values that those describe, (parameter, household)

    @property
    def labels(self) -> np.ndarray:
        return self.households.labels

    @property
    def has_segments(self) -> bool:
        return self.components is not None and self.components.freedom is None

    def normal(self, centre: Array, root: Array) -> tuple[Array, Array, Array | None]:
        """Each household's mean, scales and Cholesky factor, from a normal for its standardised values."""
        if root.ndim == 2:
            return self.mean + self.scale * centre.T, self.scale * root.T, None
        return self.mean + self.scale * centre.T, self.scale, self.scale[:, None] * jnp.moveaxis(root, -1, 0)


class _Plate(numpyro.plate):
    def process_message(self, msg: dict[str, Any]) -> None:
        """NumPyro would repeat a factor that is one number for every household. Here it is their total."""
        if not (msg["type"] == "sample" and isinstance(msg["fn"], dist.Unit) and not msg["fn"].batch_shape):
            super().process_message(msg)

    def postprocess_message(self, msg: dict[str, Any]) -> None:
        """A site that the user makes in the plate, with households first, runs along their dimension."""
        super().postprocess_message(msg)
        if msg["type"] in ("sample", "deterministic") and np.shape(msg["value"])[:1] == (self.size,):
            declared().dims.setdefault(msg["name"], [self.name])


@contextmanager
def households(
    labels: Sequence | np.ndarray | Households,
    population: Population,
    *,
    dim: str = "household",
    separable: str | int | None = None,
    weights: Sequence[float] | np.ndarray | None = None,
) -> Iterator[dict[str, Array]]:
    """Open a plate of households, and draw each one's parameters from the population.

    Use it as `with zoo.households(labels, population) as own:`. Each block that varies becomes a site, which
    `numpyro.handlers.substitute` and `condition` can set. The draws are non-centred unless `zoo.fit` or
    `zoo.reparameterise` has found a better form. Inside the plate, a factor has a value for each household, or is
    one number, their total. Observe a table with a row for each observation after the plate has closed.

    Parameters
    ----------
    labels
        A label for each household, or a `zoo.Households`. New data is matched to the fitted households by the labels.
    population
        What `zoo.population` returned.
    dim
        The name of the households' dimension.
    separable
        The last dimension of every block that varies, if the likelihood hardly ties its labels to each other. A number
        cuts a household's parameters, in the blocks' order, into so many equal runs that it hardly ties. This makes the
        reparameterisation cheaper, and changes nothing else.
    weights
        A sampling weight for each household, scaled to mean 1. A Series is matched by its index.
        The population's density of its parameters is raised
        to that power. Multiply its log-likelihood by the same weight, as with `numpyro.handlers.scale`. By
        default they are those of the `zoo.Households`.

    Yields
    ------
    dict of jax.Array
        The value of each block that varies, with households on the first axis.
    """
    homes = labels if isinstance(labels, Households) else Households(np.asarray(labels))
    if not isinstance(labels, Households):
        _check_labels(homes.labels)
    labels = homes.labels
    if weights is not None:
        homes = replace(homes, weights=np.asarray(in_order_of(labels, weights, "weights="), dtype=float))
    blocks, sites, units = in_sampler_units(population)
    correlation_factor = population.correlation_factor
    _check(blocks, separable)
    mean, scale = moments(blocks, sites, len(labels))
    shift = offsets(blocks, sites, len(labels))
    mean, scale = with_shared_parts(blocks, sites, mean if shift is None else mean + shift, scale)
    factor = None if correlation_factor is None else scale[:, None] * correlation_factor
    layout = _layout(blocks, scale.shape[-1], separable if factor is None else None)
    own_offsets = partial(own_shifts, "own_offset", blocks, sites)
    geometry = supplied("geometry")
    weights = checked(homes.weights, len(labels))
    components = population.components
    standardised = None
    frame = Frame(mean, scale, layout, own_offsets, weights)
    if components is None:
        sampled = from_normal(frame, factor, geometry)
    else:
        standardised, sampled = from_components(frame, components, geometry, supplied("household_seeds"))
    if weights is not None and geometry is None:  # otherwise it cancels against the volumes
        warn_under_plain_numpyro()
        numpyro.factor("_household_scales", log_density_of_scales(weights, scale))
    probed = supplied("vectors")  # the pilot differentiates the likelihood at values of its own
    vectors = sampled if probed is None else probed
    vectors = vectors if (moved := own_offsets(vectors)) is None else vectors - moved
    if components is not None and probed is not None:
        standardised = (vectors - mean.T) / jnp.where(frame.scale_by_household > 0, frame.scale_by_household, np.inf)
    facts = sites.keys() - population.common.keys(), dim, homes, weights
    state = PlateState(mean, scale, factor, layout, sampled, *facts, components, standardised)
    declared().plates.append(state)
    if state.has_segments:
        _report_segments(state, next(iter(varying(blocks).values())), "membership_slope" in sites)
    if isinstance(geometry, Messages) and (curve := own_shifts("follows", blocks, sites, vectors)) is not None:
        # The blocks that the curve depends on stay in place, so volumes are kept, and only the density changes.
        variance = scale.T.reshape(len(vectors), -1) ** 2 / (1 if weights is None else weights)
        terms = curve * (vectors - mean.T + curve / 2) / jnp.where(variance > 0, variance, 1.0)  # a scale may be 0
        note_household_terms(lambda: -terms.sum(axis=0))
        numpyro.factor("_household_curve", -terms.sum(axis=0 if by_household() else None))
        vectors = stored(vectors + curve)
    values = split(joined(vectors, blocks) if shift is None else joined(vectors, blocks) - shift.T, blocks)
    values |= {name: unit * values[name] for name, unit in units.items()}
    drawn = {name: jnp.moveaxis(by_household, -1, 0) for name, by_household in values.items()}
    if (observed := conditioned(drawn)) and (weights is not None or components is not None):
        raise InputError("Households' own values can be conditioned on only in a normal population without weights.")
    with _Plate(dim, len(labels)):
        reported = {
            name: _site(name, blocks[name], block_values, state, observed.get(name))
            for name, block_values in drawn.items()
        }
        if observed:
            change = [((value - drawn[name]) / units.get(name, 1), seen) for name, (value, seen) in reported.items()]
            columns = [
                jnp.hstack([part.reshape(len(labels), -1) for part in kind]) for kind in zip(*change, strict=True)
            ]
            log_jacobian = sum(reported[name][1].sum() * jnp.log(unit) for name, unit in units.items())
            numpyro.factor("_conditioned", _log_density_of_change(state, vectors, *columns) - log_jacobian)
        yield {name: value for name, (value, _) in reported.items()}


def _layout(blocks: Mapping[str, Block], size: int, separable: str | int | None) -> Layout:
    if isinstance(separable, str):
        clusters = len(next(iter(varying(blocks).values())).dims[separable])
        return Layout(size // clusters, clusters, in_runs=False)
    runs = separable or 1
    if size % runs:
        raise InputError(f"separable={runs} must divide the number of a household's parameters, which is {size}.")
    return Layout(size // runs, runs, in_runs=True)


def _report_segments(state: PlateState, block: Block, has_membership: bool) -> None:
    """A member has the probabilities of their household."""
    assert state.components is not None and state.standardised is not None
    chances = state.components.expected_latents(state.standardised).T
    segments = {"segment": np.arange(1, chances.shape[1] + 1)}
    if block.member_labels is None:
        report("segment_probability", chances, {state.dim: state.labels} | segments)
    else:
        homes = np.nonzero(np.asarray(block.present))[0]
        report("segment_probability", chances[homes], {"member": block.member_labels} | segments)
    if has_membership:
        weights = None if state.weights is None else jnp.asarray(state.weights)
        report("segment_overall_share", jnp.average(jnp.exp(state.components.log_share), 1, weights), segments)


def _site(name: str, block: Block, drawn: Array, state: PlateState, observed: Any) -> tuple[Array, Any]:
    """Report a block. Returns its value, in which a handler's stands unless it is NaN, and where it is observed."""
    places: Any = np.s_[...]
    if block.member_labels is None:
        dims = {state.dim: state.labels, **block.own_dims}
        shown = drawn if block.present is None else jnp.where(block.present, drawn, jnp.nan)
    else:
        dims = {"member": block.member_labels, **block.dims}
        places = np.nonzero(np.asarray(block.present))
        shown = drawn[places]
        declared().groupings[state.dim] = ("member", state.labels[places[0]])
    value = shown
    is_observed = jnp.zeros(drawn.shape, dtype=bool)
    if observed is not None:
        is_given = ~(jnp.isnan(observed) | jnp.isnan(shown))
        value = jnp.where(is_given, observed, shown)
        is_observed = is_observed.at[places].set(is_given)
    if (value := report(name, value, dims)) is not shown:
        drawn = drawn.at[places].set(jnp.where(jnp.isnan(value), drawn[places], value))
    return drawn, is_observed


def _log_density_of_change(state: PlateState, vectors: Array, change: Array, is_observed: Array) -> Array:
    """The term that gives the population's density to observed values, in place of the draws that they replaced.

    Those draws stay in the model, and the last part makes them independent normals that affect nothing.
    """
    change, replaced = (
        jnp.pad(values.T, ((len(vectors) - len(values.T), 0), (0, 0))) for values in (change, is_observed)
    )
    drawn = vectors - state.mean.T
    scale = state.scale.T.reshape(len(vectors), -1)
    if state.factor is None:
        return jnp.where(replaced, dist.Normal(0, jnp.where(replaced, scale, 1)).log_prob(drawn + change), 0).sum()
    before, after = (solve_triangular(state.factor, deviation, lower=True) for deviation in (drawn, drawn + change))
    return (before**2 - after**2).sum() / 2 + jnp.where(replaced, dist.Normal(0, scale).log_prob(drawn), 0).sum()


def _check_labels(labels: np.ndarray) -> None:
    index = pd.Index(labels, tupleize_cols=False)
    if index.hasnans or not index.is_unique:
        fault = "a missing one" if index.hasnans else f"{str(index[index.duplicated()][0])!r} twice"
        raise InputError(f"The households' labels have {fault}. Give each household one, as zoo.Households.read does.")
    if labels.dtype.kind == "f":  # which may have been rounded
        row_labels({"household": labels}, "household", "the households' labels")


def _check(blocks: Mapping[str, Block], separable: str | int | None) -> None:
    if not varying(blocks):
        raise InputError("No block varies between households. Let one vary, or sample them without a hierarchy.")
    for name, block in varying(blocks).items():
        if isinstance(separable, str) and list(block.dims)[-1:] != [separable]:
            raise InputError(f"separable={separable!r} must be the last dimension of the block {name!r}.")
