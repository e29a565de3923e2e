"""The likelihood of one group, mapped over a run of groups, or its tuned twin where that serves."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo import Rows
from zoo.numerics.arrays import distinct_rows
from zoo.numerics.gathers import added_at
from zoo.partners import likelihood
from zoo.partners.data.checked import Data
from zoo.partners.data.links import are_linked, unravels
from zoo.partners.density.cascades import correction_powers, tipping_weights
from zoo.partners.density.neighbourhoods import neighbourhoods
from zoo.partners.density.parameters import Tastes, Variant
from zoo.partners.density.weights import fitting_weights
from zoo.partners.fast import layout, shocks


def _sets(data: Data, variant: Variant, groups: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The members (group, set, place), with -1 in a spare place, and the powers (group, set)."""
    is_exact = variant.is_exact(np.array(size))
    whole = {tuple(range(size)): 1}
    by_group = [whole if is_exact else neighbourhoods(data.links_of(at), variant.nearby) for at in groups]
    members = np.full((len(groups), max(1, *map(len, by_group)), size if is_exact else variant.nearby), -1)
    powers = np.zeros(members.shape[:2])
    for group, sets in enumerate(by_group):
        for at, (seats, power) in enumerate(sets.items()):
            members[group, at, : len(seats)] = seats
            powers[group, at] = power
    return members, powers


def _of_one_size(data: Data, variant: Variant, rows: np.ndarray, size: int) -> likelihood.Occasions:
    """With these occasions on the first axis."""
    by_seat = data.rows_of(rows)
    purchased = data.purchased[by_seat]
    company = data.company[by_seat] * (variant.interaction != "none")
    covariates = data.covariates[by_seat].swapaxes(1, 2)
    occasions = likelihood.Occasions(covariates, purchased, company, data.occasion_market[rows], None, None, None, None)
    if variant.interaction != "equilibrium" or size == 1:
        return occasions
    groups, group = np.unique(data.group[rows], return_inverse=True)
    members, powers = (values[group] for values in _sets(data, variant, groups, size))
    declined = ~purchased[np.arange(len(rows))[:, None, None], members] & (members >= 0)
    positions = data.first_member[data.group[rows], None, None] + members.clip(0)
    links = are_linked(data.links, positions[..., None], positions[..., None, :])
    graphs = (links & declined[..., None] & declined[..., None, :]).reshape(-1, *links.shape[2:])
    firsts, graph = distinct_rows(graphs.reshape(len(graphs), -1))
    unravelling = unravels(graphs[firsts])[graph].reshape(*powers.shape, -1)
    weights = tipping_weights(data, variant)[rows]
    cascade = weights[:, None] * correction_powers(~purchased, variant.nearby) if weights.any() else None
    return occasions._replace(sets=members.clip(0).mT, powers=powers, unravelling=unravelling, cascade=cascade)


def _plainly(data: Data, variant: Variant, run: slice, occasions: np.ndarray) -> Callable[[Tastes], Array]:
    sizes = data.sizes[data.group[occasions]]
    by_size = []
    for size in np.unique(sizes).tolist():
        groups, group = np.unique(data.group[occasions[sizes == size]], return_inverse=True)
        rows = Rows(group, _of_one_size(data, variant, occasions[sizes == size], size))
        by_size.append((rows, variant.places(data, run, groups[:, None], np.arange(size))))

    def log_probs(tastes: Tastes) -> Iterator[Array]:
        shape = tastes.taste.shape
        members = [tastes.taste, tastes.effect, tastes.decay, tastes.shock_scale, *tastes.slopes]
        by_member = jnp.stack([jnp.broadcast_to(values, shape).ravel() for values in members])

        def of_group(sites: Mapping[str, Any], rows: likelihood.Occasions) -> Array:
            taste, effect, decay, shock_scale, *slopes = sites["members"][..., None]
            own = tastes._replace(taste=taste, effect=effect, decay=decay, shock_scale=shock_scale, slopes=slopes)
            return likelihood.log_likelihood(own, rows, variant)

        for rows, places in by_size:
            yield rows.each(of_group, {"members": by_member[:, places].swapaxes(0, 1)}, {}, slice(0, len(places)))

    order = np.argsort(np.argsort(sizes, kind="stable"))
    return lambda tastes: jnp.concatenate(list(log_probs(tastes)))[order]


def scorer(data: Data, variant: Variant, run: slice, occasions: np.ndarray) -> Callable[[Tastes], Array]:
    """A function from the tastes of those `seated` for a run of groups to the log probabilities of these occasions."""
    if variant.extension is not None:
        return _plainly(data, variant, run, occasions)
    return partial(shocks.occasion_log_probs, layout=layout.arrange(data, variant, run, occasions), variant=variant)


def group_log_likelihoods(data: Data, variant: Variant, sites: Mapping[str, Array], run: slice) -> Array:
    """Each one's, times its weight. The groups are the last axis of their own `sites`."""
    values = {**sites, **{name: sites[variant.site(name)] for name in variant.names}}
    if "utility" in variant.varying:
        values["utility"] = values["utility"].swapaxes(0, 1)  # terms first
    shape = (1, len(data.members)) if variant.by_member else (data.sizes.max(), run.stop - run.start)
    tastes = Tastes.of(values, variant, shape)
    if variant.extension is None:
        return shocks.group_log_probs(tastes, layout.layout_of(data, variant, run), variant)
    occasions = np.arange(*np.searchsorted(data.group, [run.start, run.stop]))
    firsts, kind = distinct_rows(data.patterns[1][occasions], data.outcomes[occasions])
    group = data.group[occasions[firsts]]
    counts = np.bincount(kind) * fitting_weights(data, variant)[group]
    log_probs = _plainly(data, variant, run, occasions[firsts])(tastes)
    return added_at(jnp.zeros(run.stop - run.start), group - run.start, counts * log_probs)
