"""Mapping a function of one household over a table in which households have different numbers of rows.

Each household's rows are cut into chunks of one length, so that one `jax.vmap` serves them all and little is padding.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.hierarchical.blocks import chunked
from zoo.numerics.gathers import added_at, rows_at

Sites = Mapping[str, Any]


class _Chunks(NamedTuple):
    household: np.ndarray  # (chunk,), counted from the start of the run
    columns: Any  # each (chunk, ..., place)
    counts: np.ndarray  # (chunk, place), and 0 for padding, which repeats a row
    places: np.ndarray  # (row,): flat positions in (chunk, place)


def _rounded_up(count: int) -> int:
    """By at most an eighth, so that panels of about one size share a compilation."""
    step = 1 << max(count.bit_length() - 4, 0)
    return -(-count // step) * step


class Rows:
    """A table's rows, arranged so that a function of one household can be mapped over all of them by `jax.vmap`.

    The function takes one household's parameters and some of its rows, and gives a value for each row. Rows are the
    last axis of every array, in both. They must be independent given the parameters, since a household's may come in
    several calls. So any lag must be a column of its own.

    Parameters
    ----------
    household
        The position of each row's household among all households, such as `Households.row`.
    columns
        An array, or a dict or named tuple of arrays, with the rows on the first axis.
    counts
        How often each row counts in a total. Listing equal rows once, with their number, saves their work.
    """

    def __init__(self, household: np.ndarray, columns: Any, counts: np.ndarray | None = None) -> None:
        self.household = np.asarray(household)
        self.columns = jax.tree.map(np.asarray, columns)
        self.counts = np.ones(len(household)) if counts is None else np.asarray(counts, dtype=float)
        self._by_run: dict[tuple[int, int], _Chunks] = {}

    def _chunks(self, run: slice) -> _Chunks:
        if (run.start, run.stop) not in self._by_run:
            wanted = np.flatnonzero((self.household >= run.start) & (self.household < run.stop))
            slots = chunked(self.household[wanted]).T
            slots = np.pad(slots, ((0, _rounded_up(len(slots)) - len(slots)), (0, 0)), constant_values=-1)
            is_real = slots >= 0
            rows = wanted[np.where(is_real, slots, slots[:, :1])]
            columns = jax.tree.map(lambda column: np.moveaxis(column[rows], 1, -1).copy(), self.columns)
            places = np.flatnonzero(is_real)[np.argsort(slots[is_real])]
            household = self.household[rows[:, 0]] - run.start
            self._by_run[run.start, run.stop] = _Chunks(household, columns, is_real * self.counts[rows], places)
        return self._by_run[run.start, run.stop]

    def _mapped(self, function: Callable, own: Sites, common: Sites, chunks: _Chunks) -> Array:
        def of_chunk(own: dict[str, Array], columns: Any) -> Array:
            return function({**common, **own}, columns)

        by_chunk = {name: rows_at(jnp.asarray(values), chunks.household) for name, values in own.items()}
        return jax.vmap(of_chunk)(by_chunk, chunks.columns)

    def each(self, function: Callable[[Sites, Any], Array], own: Sites, common: Sites, run: slice) -> Array:
        """Evaluate a function at each row.

        Parameters
        ----------
        function
            `function(sites, columns)`, for one household.
        own
            The parameters of the households in `run`, who are the first axis of each.
        common
            The parameters that all households share.
        run
            A slice of the households, with its start and its stop.

        Returns
        -------
        jax.Array
            The values (row, ...) of those households' rows, in their order.
        """
        chunks = self._chunks(run)
        values = jnp.moveaxis(self._mapped(function, own, common, chunks), -1, 1)
        return rows_at(values.reshape(-1, *values.shape[2:]), chunks.places)

    def totals(self, function: Callable[[Sites, Any], Array], own: Sites, common: Sites, run: slice) -> Array:
        """Add up a function over each household's rows, times their `counts`. The parameters are as for `each`.

        Returns
        -------
        jax.Array
            The totals (household, ...), or zero if none of these households has a row.
        """
        if not np.any((self.household >= run.start) & (self.household < run.stop)):
            return jnp.zeros(())
        chunks = self._chunks(run)
        by_chunk = jax.vmap(lambda values, counts: (values * counts).sum(axis=-1))(
            self._mapped(function, own, common, chunks), chunks.counts
        )
        return added_at(jnp.zeros((run.stop - run.start, *by_chunk.shape[1:])), chunks.household, by_chunk)
