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
from zoo.formulas import Formula, check_rank
from zoo.priors.sites import Scaling
from zoo.tables import Table

_CELLS_A_BATCH_COSTS = 10_000  # XLA pays for each kernel, so a second batch must save about this much padding
_CHUNK_COSTS = 1.5  # in slots, for fetching its parameters


class Demographics(NamedTuple):
    """Covariates of a block's mean. Centre them, so that NAME_mean is the average household's.

    Attributes
    ----------
    matrix
        An array (household, term).
    terms
        The name of each column.
    applies_to
        For each term, the position of the one label of the block's first dimension that it moves. By default a term
        has a slope for every label.
    """

    matrix: np.ndarray
    terms: Sequence[str]
    applies_to: np.ndarray | None = None

    @classmethod
    def read(
        cls, homes: Table, formula: str | None, encodings: dict[str, Any], weights: np.ndarray | None
    ) -> tuple["Demographics", dict[str, Any]]:
        """From a table with a row for each household, with the columns that were used.

        The levels and the weighted centre are those in `encodings`, and are added to it if it has none.
        """
        design = Formula(formula or "1").design(homes, encodings.get("demographics"))
        if "demographics" not in encodings:
            check_rank(homes, design.matrix, design.terms, "the demographics")
            centre = np.average(design.matrix, 0, weights)[1:]
            encodings |= {"demographics": design.encoding, "centre": centre.tolist()}
        return cls(design.matrix[:, 1:] - encodings["centre"], design.terms[1:]), design.columns


@dataclass(frozen=True)
class Block:
    """Parameters that share a name, such as a taste for each brand.

    A block NAME has the sites NAME_mean and NAME_scale for the population, and NAME for each household.

    Attributes
    ----------
    dims
        The labels along each dimension, such as `{"brand": ["a", "b"]}`. Without any the block is one number.
    varies
        If false, all households have the same value, in the one site NAME.
    demographics
        Covariates of the mean, whose slopes are the site NAME_slope.
    present
        A mask that broadcasts to (household, *shape) and marks the entries that exist. The rest are NaN in the fit,
        and the likelihood must not use them.
    members
        Labels for the members of a household, each of whom then has their own draw from the one population.
    homophily
        The name of a site for the correlation between those draws, from 0 to 1.
    within
        The range of a block that does not vary.
    scaling
        How to standardise a block of coefficients, or a function from the earlier sites to that.
    offset
        A function of the population's sites. The sampler moves each household's value plus this, which lets it sample
        an intercept at the average covariates, where the data fixes it. The result broadcasts to (household, size).
    own_offset
        The same for a shift that also depends on the household's own values of blocks that have no offset. It is a
        function of the sites and of those values, whose last axis is the household.
    follows
        A function like `own_offset`, for a block whose posterior in each household lies along a curve in other blocks.
        The sampler moves the distance from that curve. It changes only the speed, and only without correlations.
    mean
        Each household's mean, an array (household, *shape) that the model has computed. It takes the place of the
        sites NAME_mean and NAME_slope, and needs `scale`.
    scale
        Each household's standard deviation in the same shape, in place of the site NAME_scale.
    member_labels
        With `members`, and with `present` as an array (household, member), a label for each member who is present.
        The site then runs along one dimension, `member`, in place of two.
    median
        For a block of logarithms, the name of a positive site that takes the prior in place of NAME_mean, which is then
        its logarithm. Such a prior can have mass near zero, which a normal one on NAME_mean cannot.
    unit
        A function of the population's sites that gives a positive number. The sampler moves each household's value,
        with its offsets, divided by this. Use it where a common parameter rescales all that the data says of the block.
    scales_slopes
        Whether a standardised prior on NAME_slope is also per unit of `scaling`, and not only per SD of a demographic.
    """

    dims: Dims = field(default_factory=dict)
    varies: bool = True
    demographics: Demographics | None = None
    present: np.ndarray | None = None
    members: Sequence | None = None
    homophily: str | None = None
    within: tuple[float, float] = (-np.inf, np.inf)
    scaling: Scaling | Callable[[dict[str, Any]], Scaling] | None = None
    offset: Callable[[dict[str, Any]], Any] | None = None
    own_offset: Callable[[dict[str, Any], dict[str, Any]], Any] | None = None
    follows: Callable[[dict[str, Any], dict[str, Any]], Any] | None = None
    mean: Any = None
    scale: Any = None
    member_labels: Sequence | np.ndarray | None = None
    median: str | None = None
    unit: Callable[[dict[str, Any]], Any] | None = None
    scales_slopes: bool = False

    @property
    def own_dims(self) -> Dims:
        """The dimensions of one household's values."""
        return self.dims if self.members is None else {"member": self.members, **self.dims}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one household's values."""
        return tuple(len(labels) for labels in self.own_dims.values())

    @property
    def size(self) -> int:
        """The number of one household's values."""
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


def split(vectors: Any, blocks: Mapping[str, Block]) -> dict[str, Any]:
    """Named blocks, from an array whose first axis runs over all their entries."""
    start = 0
    named = {}
    for name, block in varying(blocks).items():
        named[name] = vectors[start : start + block.size].reshape((*block.shape, *vectors.shape[1:]))
        start += block.size
    return named


class Batch(NamedTuple):
    """Households whose rows have the same shape. A household may appear in several batches, or several times in one.

    Attributes
    ----------
    households
        Their positions among all households.
    rows
        An array, or a dict or tuple of arrays, whose first axis runs along `households`.
    """

    households: np.ndarray
    rows: Any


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
    cost = np.zeros(len(widths) + 1)
    previous = np.zeros(len(widths) + 1, dtype=int)
    for stop, width in enumerate(widths, start=1):
        options = cost[:stop] + (below[stop] - below[:stop]) * width + _CELLS_A_BATCH_COSTS
        cost[stop] = options.min()
        previous[stop] = options.argmin()
    groups = []
    stop = len(widths)
    while stop:
        groups.append(np.flatnonzero((sizes >= widths[previous[stop]]) & (sizes <= widths[stop - 1])))
        stop = previous[stop]
    return groups[::-1]


def chunked(keys: np.ndarray, cost: float = _CHUNK_COSTS) -> np.ndarray:
    """(slot, chunk): the row of `keys` in each slot, or -1. A chunk holds equal keys, and they come in order."""
    _, kind, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    slots = min((1, 2, 4, 8, 16, 32), key=lambda size: np.ceil(counts / size).sum() * (size + cost))
    room = -(-counts // slots) * slots
    rows = np.full(room.sum(), -1)
    skipped = np.cumsum(np.r_[0, room - counts][:-1])
    rows[np.arange(len(keys)) + skipped.repeat(counts)] = np.argsort(kind, kind="stable")
    return rows.reshape(-1, slots).T


def padded_batches(households: np.ndarray, **columns: np.ndarray) -> list[Batch]:
    """Arrange a row for each observation as batches of households, so that short ones do not pay for the longest.

    Parameters
    ----------
    households
        The position of each row's household among all households.
    **columns
        Arrays with a row for each observation.

    Returns
    -------
    list of Batch
        Each household's rows keep their order and are padded with zeros. A further column, `real`, is 1 on true rows.
    """
    order = np.argsort(households, kind="stable")
    present, starts, sizes = np.unique(households[order], return_index=True, return_counts=True)
    batches = []
    for group in group_by_size(sizes):
        steps = np.arange(sizes[group].max())
        real = steps < sizes[group, None]
        rows = {"real": real.astype(float)}
        for name, column in columns.items():
            rows[name] = np.zeros((*real.shape, *np.shape(column)[1:]), dtype=np.asarray(column).dtype)
            rows[name][real] = np.asarray(column)[order[(starts[group, None] + steps)[real]]]
        batches.append(Batch(present[group], rows))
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
