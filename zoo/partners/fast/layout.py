"""Occasions arranged so that the likelihood computes each distinct probability once, in dense arrays.

A cell is a distinct situation, with a count of the occasions that share it. A segment is a few slots for cells that
differ only in covariates or market, so it needs one copy of the parameters, and arrays end with (slot, segment).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from zoo.hierarchical.blocks import chunked
from zoo.numerics.arrays import distinct_rows
from zoo.partners.data.checked import Data
from zoo.partners.data.grouping import runs
from zoo.partners.data.links import are_linked, unravels
from zoo.partners.density.cascades import correction_powers, tipping_weights
from zoo.partners.density.neighbourhoods import neighbourhoods
from zoo.partners.density.parameters import Variant
from zoo.partners.density.weights import fitting_weights

_ROUNDED_TO = 32  # segments, so that panels of about one size share a compilation
_COSTLY = 5  # so many who did not buy take thousands of terms, and are not padded for that


class Seats(NamedTuple):
    member: np.ndarray  # (..., 1, segment): flat positions in the tastes
    company: np.ndarray  # (..., 1, segment): how many of their partners buy
    covariates: np.ndarray  # (term, ..., slot, segment)
    market: np.ndarray | None  # (slot, segment), if there are instruments
    occasion: np.ndarray  # (slot, segment): the first that is in each cell


class Cells(NamedTuple):
    counts: np.ndarray  # (slot, segment), 0 for padding
    occasion: np.ndarray  # of each thing counted
    place: np.ndarray  # its flat position in (slot, segment)
    power: np.ndarray  # and how often it counts, which in a large group may be negative
    first: np.ndarray  # (segment,): an occasion in each

    def only(self, kept: np.ndarray) -> "Cells":
        count = np.bincount(self.place, kept * self.power, self.counts.size).reshape(self.counts.shape)
        return Cells(count, self.occasion[kept], self.place[kept], self.power[kept], self.first)

    def weighted(self, weights: np.ndarray) -> "Cells":
        """With each occasion's weight in the counts. The powers stay, so that an occasion's own score is unweighted."""
        count = np.bincount(self.place, weights[self.occasion] * self.power, self.counts.size)
        return self._replace(counts=count.reshape(self.counts.shape))


class Choices(NamedTuple):
    """One member's."""

    seats: Seats
    bought: Cells
    declined: Cells


class Refusals(NamedTuple):
    """Those in a group or a neighbourhood who did not buy, and have a partner there who did not either."""

    seats: Seats
    unravelling: np.ndarray  # (segment, combination of needs)
    cells: Cells


class Cascades(NamedTuple):
    """Occasions of the dense, large groups of one size. cascades.py describes the arrays."""

    seats: Seats
    declined: np.ndarray
    powers: np.ndarray
    cells: Cells


class Shocked(NamedTuple):
    """Whole occasions of small groups, as a shared shock needs them. Seats begin with those of `Refusals`."""

    seats: Seats
    purchased: np.ndarray  # (member, 1, segment)
    waiting: int  # how many those are
    unravelling: np.ndarray
    cells: Cells


class Layout(NamedTuple):
    choices: Choices | None
    refusals: list[Refusals]  # by their number
    cascades: list[Cascades]  # by the size of the group
    shocked: list[Shocked]  # by the sizes of the group and of its refusal
    repeats: np.ndarray  # how often each occasion counts, if it is a large group's under a shared shock, and else 0
    group: np.ndarray  # of each occasion


def _cells(
    keys: np.ndarray, pattern: np.ndarray, occasion: np.ndarray, power: np.ndarray, waiting: int = 0
) -> tuple[np.ndarray, Cells]:
    """A row that stands for each (slot, segment), padding included. Rows with equal keys can share a segment."""
    first, cell = distinct_rows(keys, pattern)
    slots = chunked(keys[first])
    place = np.empty(len(first), dtype=int)
    slots = np.pad(slots, ((0, 0), (0, -slots.shape[1] % _ROUNDED_TO * (waiting < _COSTLY))), constant_values=-1)
    place[slots[slots >= 0]] = np.flatnonzero(slots >= 0)
    count = np.where(slots >= 0, np.bincount(cell, power)[slots], 0.0)
    rows = first[np.where(slots >= 0, slots, slots[0].clip(0))]
    return rows, Cells(count, occasion, place[cell], power, occasion[rows[0]])


class _Occasions:
    """Those of a run of groups. A layout counts both from zero, and `at` is a position among these occasions."""

    def __init__(self, data: Data, variant: Variant, run: slice, occasions: np.ndarray) -> None:
        self.data = data
        self.variant = variant
        self.occasions = occasions
        self.group = data.group[occasions]
        self.run = run
        self.first_row = data.first_row[occasions]
        self.outcome = data.outcomes[occasions]
        self.pattern = data.patterns[1][occasions]
        self.sizes = data.sizes[self.group]

    def _purchased(self, at: np.ndarray, seat: np.ndarray) -> np.ndarray:
        return self.data.purchased[self.first_row[at] + seat]

    def _company(self, at: np.ndarray, seat: np.ndarray) -> np.ndarray:
        return self.data.company[self.first_row[at] + seat] * (self.variant.interaction != "none")

    def _seats(self, at: np.ndarray, seat: np.ndarray) -> Seats:
        """From occasions (slot, segment) and seats (..., 1, segment)."""
        member = self.variant.places(self.data, self.run, self.group[at[:1]], seat)
        covariates = self.data.covariates[self.first_row[at] + seat]
        market = None if self.data.market is None else self.data.market[self.occasions[at]]
        return Seats(member, self._company(at[:1], seat), np.moveaxis(covariates, -1, 0).copy(), market, at)

    def _links(self, at: np.ndarray, who: np.ndarray) -> np.ndarray:
        members = self.data.first_member[self.group[at], None] + who
        return are_linked(self.data.links, members[..., None], members[:, None])

    def _waiting(self, at: np.ndarray, who: np.ndarray) -> np.ndarray:
        """Which of the seats `who`, (row, member), did not buy and have a partner among them who did not either."""
        declined = ~self._purchased(at[:, None], who) & (self.variant.interaction == "equilibrium")
        return declined & (self._links(at, who) & declined[:, None]).any(axis=2)

    def _unravelling(self, at: np.ndarray, who: np.ndarray) -> np.ndarray:
        among = self._links(at, who)
        first, graph = distinct_rows(among.reshape(len(among), -1))
        return unravels(among[first])[graph]

    def _sets(self, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
        """Occasions, the seats that are a whole group or a neighbourhood on each, and the power of their Q."""
        is_exact = self.variant.is_exact(self.sizes[chosen])
        for size in np.unique(self.sizes[chosen[is_exact]]):
            at = chosen[self.sizes[chosen] == size]
            yield at, np.tile(np.arange(size), (len(at), 1)), 1
        for group in np.unique(self.group[chosen[~is_exact]]):
            at = chosen[self.group[chosen] == group]
            for who, power in neighbourhoods(self.data.links_of(group), self.variant.nearby).items():
                yield at, np.tile(who, (len(at), 1)), power

    def choices(self, chosen: np.ndarray) -> Choices:
        row, seat = runs(self.sizes[chosen])
        at = chosen[row]
        keys = np.c_[self.group[at], seat, self._company(at, seat)]
        rows, cells = _cells(keys, self.pattern[at], at, np.ones(len(at)))
        bought = self._purchased(at, seat)
        return Choices(self._seats(at[rows], seat[rows[:1]]), cells.only(bought), cells.only(~bought))

    def refusals(self, chosen: np.ndarray) -> Iterator[Refusals]:
        by_size: dict[int, list[tuple[np.ndarray, ...]]] = {}
        for at, who, times in self._sets(chosen):
            waiting = self._waiting(at, who)
            for size in np.setdiff1d(waiting.sum(axis=1), [0]):
                own = waiting.sum(axis=1) == size
                rows_found = at[own], who[own][waiting[own]].reshape(-1, size), np.full(own.sum(), float(times))
                by_size.setdefault(size, []).append(rows_found)
        for size in sorted(by_size):
            at, who, power = map(np.concatenate, zip(*by_size[size], strict=True))
            keys = np.c_[self.group[at], who, self._company(at[:, None], who)]
            rows, cells = _cells(keys, self.pattern[at], at, power, size)
            first = rows[0]
            yield Refusals(
                self._seats(at[rows], who[first].T[:, None]), self._unravelling(at[first], who[first]), cells
            )

    def cascades(self, chosen: np.ndarray) -> Iterator[Cascades]:
        weights = tipping_weights(self.data, self.variant)[self.occasions]
        chosen = chosen[weights[chosen] > 0]
        for size in np.unique(self.sizes[chosen]):
            at = chosen[self.sizes[chosen] == size]
            seat = np.arange(size)
            kind = distinct_rows(self.pattern[at], self.outcome[at])[1]
            rows, cells = _cells(kind[:, None], kind, at, np.ones(len(at)), size)
            declined = ~self._purchased(at[rows[0], None], seat)
            powers = weights[at[rows[0]], None] * correction_powers(declined, self.variant.nearby)
            seats = self._seats(at[rows], np.tile(seat[:, None, None], len(declined)))
            yield Cascades(seats, declined.T, powers.T, cells)

    def shocked(self, chosen: np.ndarray) -> Iterator[Shocked]:
        for whole, everyone, _ in self._sets(chosen):
            waiting = self._waiting(whole, everyone)
            for size in np.unique(waiting.sum(axis=1)):
                own = waiting.sum(axis=1) == size
                at = whole[own]
                who = np.argsort(~waiting[own], axis=1, kind="stable")
                keys = np.c_[self.group[at], self.outcome[at]]
                rows, cells = _cells(keys, self.pattern[at], at, np.ones(len(at)), size)
                first = at[rows[0]]
                seat = who[rows[0]].T[:, None]
                unravelling = self._unravelling(first, who[rows[0], :size]) if size else np.ones((len(first), 0), bool)
                yield Shocked(self._seats(at[rows], seat), self._purchased(first, seat), int(size), unravelling, cells)


def arrange(data: Data, variant: Variant, run: slice, occasions: np.ndarray) -> Layout:
    """`occasions` are of a run of groups."""
    arranged = _Occasions(data, variant, run, occasions)
    repeats = np.zeros(len(occasions))
    is_whole = variant.is_exact(arranged.sizes) & variant.shared_shock
    whole = np.flatnonzero(is_whole)
    by_member = np.flatnonzero(~is_whole)
    shocked = list(arranged.shocked(whole))
    group = arranged.group - arranged.group.min()
    if not len(by_member):
        return Layout(None, [], [], shocked, repeats, group)
    if variant.shared_shock:
        first, kind = distinct_rows(arranged.pattern[by_member], arranged.outcome[by_member])
        by_member = by_member[first]
        repeats[by_member] = np.bincount(kind)
    if variant.shared_shock and variant.is_extended:  # each occasion has its own nodes, and so its own cells
        arranged.pattern = np.arange(len(occasions))
    refusals = list(arranged.refusals(by_member))
    cascades = list(arranged.cascades(by_member))
    return Layout(arranged.choices(by_member), refusals, cascades, shocked, repeats, group)


def _weighted(layout: Layout, weights: np.ndarray) -> Layout:
    choices, refusals, cascades, shocked, repeats, group = layout
    return Layout(
        choices and Choices(choices.seats, choices.bought.weighted(weights), choices.declined.weighted(weights)),
        [batch._replace(cells=batch.cells.weighted(weights)) for batch in refusals],
        [batch._replace(cells=batch.cells.weighted(weights)) for batch in cascades],
        [batch._replace(cells=batch.cells.weighted(weights)) for batch in shocked],
        repeats * weights,
        group,
    )


def layout_of(data: Data, variant: Variant, run: slice) -> Layout:
    """Of a run of groups, each counted by its weight."""
    key = (
        variant.interaction,
        variant.shared_shock,
        variant.neighbourhood,
        variant.is_extended,
        variant.by_member,
        run.start,
        run.stop,
    )
    if key not in data.cache:
        occasions = np.arange(*np.searchsorted(data.group, [run.start, run.stop]))
        layout = arrange(data, variant, run, occasions)
        weights = fitting_weights(data, variant)[data.group[occasions]]
        data.cache[key] = layout if data.weights is None else _weighted(layout, weights)
    return data.cache[key]
