"""How a model describes its households to the hierarchy: blocks of parameters, and batches of rows."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from zoo.backend.declarations import Dims
from zoo.errors import InputError
from zoo.priors.sites import Scaling

_CELLS_A_BATCH_COSTS = 10_000  # XLA pays for each kernel, so a second batch must save about this much padding
_SEGMENT_COSTS = 1.5  # in slots, for fetching its parameters


class Demographics(NamedTuple):
    """Covariates of a block's mean. Centre them, so that NAME_mean is the average household's."""

    matrix: np.ndarray  # (household, term)
    terms: Sequence[str]
    applies_to: np.ndarray | None = None  # for each term, the one label of the block's first dimension it moves


@dataclass(frozen=True)
class Block:
    """Parameters that share a name, such as a taste for each brand.

    `varies=False` gives all households the same value. `present`, which broadcasts to (household, *shape), marks
    the entries that exist; the rest are reported as NaN. `members` gives each member of a household their own
    draw from the one population, and `homophily` names the site for the correlation between those draws.
    `offset` is a function of the population's sites that is added to each household's value for the likelihood alone.
    With it an intercept can be sampled at the average covariates, and reported at zero. `own_offset` adds more,
    from the sites and the households' values of blocks that have no offset, which end with the household.
    """

    dims: Dims = field(default_factory=dict)
    varies: bool = True
    demographics: Demographics | None = None
    present: np.ndarray | None = None
    members: Sequence | None = None
    homophily: str | None = None
    within: tuple[float, float] = (-np.inf, np.inf)  # the range of a block that does not vary
    # For coefficients: the spreads on which a standardised prior is set, or a function from earlier sites to them.
    scaling: Scaling | Callable[[dict[str, Any]], Scaling] | None = None
    offset: Callable[[dict[str, Any]], Any] | None = None
    own_offset: Callable[[dict[str, Any], dict[str, Any]], Any] | None = None

    @property
    def own_dims(self) -> Dims:
        """The dimensions of one household's values."""
        return self.dims if self.members is None else {"member": self.members, **self.dims}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.own_dims.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def varying(blocks: Mapping[str, Block]) -> dict[str, Block]:
    return {name: block for name, block in blocks.items() if block.varies}


def parameter_names(blocks: Mapping[str, Block]) -> list[str]:
    """A label for each entry of a household's vector of parameters."""
    return [
        f"{name}[{', '.join(map(str, labels))}]" if labels else name
        for name, block in varying(blocks).items()
        for labels in itertools.product(*block.own_dims.values())
    ]


def split(vectors: Any, blocks: Mapping[str, Block], axis: int = -1) -> dict[str, Any]:
    """Vectors of parameters, along `axis`, as named blocks."""
    axis, start, named = axis % vectors.ndim, 0, {}
    for name, block in varying(blocks).items():
        piece = vectors[(slice(None),) * axis + (slice(start, start + block.size),)]
        named[name] = piece.reshape((*vectors.shape[:axis], *block.shape, *vectors.shape[axis + 1 :]))
        start += block.size
    return named


class Batch(NamedTuple):
    """Like-shaped data. A household may appear in several batches, or several times in one."""

    households: np.ndarray  # positions among all households
    rows: Any  # arrays whose first axis runs along `households`


def batches_within(
    batches: Sequence[Batch] | Callable[[slice], Sequence[Batch]], run: slice, households: int, batched: bool
) -> Sequence[Batch]:
    """Those of a run of households, counted from its start."""
    if callable(batches):
        return batches(run)
    if not batches or any(np.min(at) < 0 or np.max(at) >= households for at, _ in batches):
        raise InputError(f"Batches must refer to households by position, from 0 to {households - 1}.")
    if run == slice(0, households):
        return batches
    if batched:
        raise InputError("With batched=True, devices= needs `batches` as a function of a slice of the households.")
    inside = [np.isin(at, range(households)[run]) for at, _ in batches]
    return [
        Batch(np.asarray(at)[own] - run.start, jax.tree.map(itemgetter(own), rows))
        for (at, rows), own in zip(batches, inside, strict=True)
        if own.any()
    ]


def group_by_size(sizes: np.ndarray) -> list[np.ndarray]:
    """Which items to pad to a common size, so that padding and the number of batches together cost least."""
    widths, counts = np.unique(sizes, return_counts=True)
    below = np.r_[0, np.cumsum(counts)]
    cost, previous = np.zeros(len(widths) + 1), np.zeros(len(widths) + 1, dtype=int)
    for stop, width in enumerate(widths, start=1):
        options = cost[:stop] + (below[stop] - below[:stop]) * width + _CELLS_A_BATCH_COSTS
        cost[stop], previous[stop] = options.min(), options.argmin()
    groups, stop = [], len(widths)
    while stop:
        groups.append(np.flatnonzero((sizes >= widths[previous[stop]]) & (sizes <= widths[stop - 1])))
        stop = previous[stop]
    return groups[::-1]


def segments(keys: np.ndarray) -> np.ndarray:
    """(slot, segment): the row of `keys` in each slot, or -1. Each holds equal keys, and they come in order."""
    _, kind, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    slots = min((1, 2, 4, 8, 16, 32), key=lambda size: np.ceil(counts / size).sum() * (size + _SEGMENT_COSTS))
    room = -(-counts // slots) * slots
    rows, skipped = np.full(room.sum(), -1), np.cumsum(np.r_[0, room - counts][:-1])
    rows[np.arange(len(keys)) + skipped.repeat(counts)] = np.argsort(kind, kind="stable")
    return rows.reshape(-1, slots).T


def padded_batches(households: np.ndarray, **columns: np.ndarray) -> list[Batch]:
    """Batches from a row per observation, `households` being each row's position among the households.

    Each household's rows keep their order and are padded with zeros; the column `real` is 1 on true rows.
    """
    order = np.argsort(households, kind="stable")
    found, starts, sizes = np.unique(households[order], return_index=True, return_counts=True)
    batches = []
    for group in group_by_size(sizes):
        steps = np.arange(sizes[group].max())
        real = steps < sizes[group, None]
        rows = {"real": real.astype(float)}
        for name, column in columns.items():
            rows[name] = np.zeros((*real.shape, *np.shape(column)[1:]), dtype=np.asarray(column).dtype)
            rows[name][real] = np.asarray(column)[order[(starts[group, None] + steps)[real]]]
        batches.append(Batch(found[group], rows))
    return batches


def final_rows(households: np.ndarray, share: float) -> np.ndarray:
    """Marks each household's last `share` of rows that are in order: at least one, but never the first."""
    if not 0 < share < 1:
        raise InputError(f"A share of {share!r} cannot be held out. Give a number between 0 and 1.")
    sizes = np.bincount(households)
    held = np.minimum(np.maximum(np.round(share * sizes), 1), sizes - 1)
    later = np.arange(len(households)) >= (np.cumsum(sizes) - held)[households]
    if not later.any():
        raise InputError("No household has two occasions, so none can be held out. Compare with method='loo'.")
    return later
