"""A population, its plate of households and their likelihood, in one call."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from zoo.backend.devices import over_households
from zoo.hierarchical import plate
from zoo.hierarchical.blocks import Batch, Block, Demographics, batches_within, split
from zoo.hierarchical.families import FamilyChoice
from zoo.hierarchical.population import offsets
from zoo.hierarchical.population import population as sample_population
from zoo.priors.sets import Priors
from zoo.tables.labels import in_order_of


def hierarchy(
    blocks: Mapping[str, Block],
    log_likelihood: Callable[[dict[str, Array], Any], Array],
    batches: Sequence[Batch] | Callable[[slice], Sequence[Batch]],
    *,
    households: Sequence | np.ndarray,
    priors: Priors,
    correlated: bool = False,
    separable: str | int | None = None,
    batched: bool = False,
    weights: Sequence[float] | np.ndarray | None = None,
    population: FamilyChoice = "normal",
    demographics: Demographics | None = None,
) -> dict[str, Array]:
    """Call `zoo.population` and `zoo.households`, and map one household's log-likelihood over them all.

    The result is the factor `households`. Unless a `zoo.ModelSpec` says more, the verbs count each household's
    data as one observation.

    Parameters
    ----------
    blocks
        The parameters, by name.
    log_likelihood
        A function of one household's parameters, by name, and of its rows. The parameters include any offsets.
    batches
        The rows, as from `zoo.padded_batches`. It may be a function that makes the batches for a slice of the
        households, counted from 0, which `devices=` needs if `batched` is true.
    households
        A label for each household.
    priors
        The priors of the population's sites.
    correlated
        As for `zoo.population`.
    separable
        As for `zoo.households`.
    batched
        Whether `log_likelihood` takes a whole batch, with households on the last axis of every block that varies, and
        returns their sum. For small blocks that can be several times faster than `jax.vmap`.
    weights
        As for `zoo.households`. They multiply the log-likelihood too, unless it is `batched` and must do so itself.
    population
        The `family` of `zoo.population`.
    demographics
        As for `zoo.population`.

    Returns
    -------
    dict of jax.Array
        The value of each block, without offsets. Those that vary have households on the first axis.
    """
    weights = in_order_of(np.asarray(households), weights, "weights=")
    drawn = sample_population(blocks, priors, correlated=correlated, family=population, demographics=demographics)

    def of_run(parameters: dict[str, Array], run: slice) -> Array:
        total = jnp.zeros(() if batched else run.stop - run.start)
        for at, rows in batches_within(batches, run, len(households), batched):
            are_all = np.array_equal(at, range(run.stop - run.start))
            some = parameters | {name: parameters[name][..., at] for name in own if not are_all}
            if batched:
                total += log_likelihood(some, rows).sum()
            else:
                log_probs = jax.vmap(log_likelihood, ({name: -1 if name in own else None for name in some}, 0))(
                    some, rows
                )
                total = total.at[at].add(log_probs.reshape(len(at), -1).sum(axis=1))
        return total if batched or weights is None else total * np.asarray(weights)[run]

    with plate.households(households, drawn, separable=separable, weights=weights) as own:
        shifted = {name: jnp.moveaxis(values, 0, -1) for name, values in own.items()}
        if (shift := offsets(blocks, drawn.sites, len(households))) is not None:
            shifted = {name: shifted[name] + offset for name, offset in split(shift.T, blocks).items()}
        further = {name: offset(drawn.sites, shifted) for name in own if (offset := blocks[name].own_offset)}
        shifted = {name: jnp.moveaxis(values + further.get(name, 0.0), -1, 0) for name, values in shifted.items()}
        numpyro.factor("households", over_households(of_run, len(households), shifted, drawn.common))
    return own | drawn.common
