"""Occasions arranged so that the likelihood computes each distinct probability once, in dense arrays.

A cell is a distinct situation, with a count of the occasions that share it. A segment is a few slots for cells that
differ only in their covariates, so it needs one copy of the parameters, and arrays end with (slot, segment).
"""

from typing import NamedTuple

import numpy as np

from zoo.hierarchical.blocks import segments
from zoo.numerics.arrays import distinct_rows
from zoo.partners.data import Data
from zoo.partners.links import unravels

_ROUNDED_TO = 32  # segments, so that panels of about one size share a compilation


class Seats(NamedTuple):
    member: np.ndarray  # (..., 1, segment): flat positions in (seat, group)
    company: np.ndarray  # (..., 1, segment): how many of their partners buy
    covariates: np.ndarray  # (term, ..., slot, segment)


class Cells(NamedTuple):
    counts: np.ndarray  # (slot, segment), 0 for padding
    occasion: np.ndarray  # of each thing counted
    place: np.ndarray  # and its flat position in (slot, segment)

    def only(self, kept: np.ndarray) -> "Cells":
        count = np.bincount(self.place, kept, self.counts.size).reshape(self.counts.shape)
        return Cells(count, self.occasion[kept], self.place[kept])


class Choices(NamedTuple):
    """One member's."""

    seats: Seats
    bought: Cells
    declined: Cells


class Refusals(NamedTuple):
    """All the members of a group who did not buy and have a partner who did not either. Seats begin with them."""

    seats: Seats
    unravelling: np.ndarray  # (segment, combination of needs)
    cells: Cells


class Layout(NamedTuple):
    choices: Choices
    refusals: list[Refusals]  # by their number


def _cells(keys: np.ndarray, pattern: np.ndarray, occasion: np.ndarray) -> tuple[np.ndarray, Cells]:
    """A row that stands for each (slot, segment), padding included. Rows with equal keys can share a segment."""
    first, cell = distinct_rows(keys, pattern)
    slots, place = segments(keys[first]), np.empty(len(first), dtype=int)
    slots = np.pad(slots, ((0, 0), (0, -slots.shape[1] % _ROUNDED_TO)), constant_values=-1)
    place[slots[slots >= 0]] = np.flatnonzero(slots >= 0)
    count = np.where(slots >= 0, np.bincount(cell)[slots], 0.0)
    return first[np.where(slots >= 0, slots, slots[0].clip(0))], Cells(count, occasion, place[cell])


def arrange(data: Data, interaction: str, occasions: np.ndarray) -> Layout:
    """`occasions` are of a run of groups. The layout counts both from zero."""
    group, purchased, pattern = data.group[occasions], data.purchased[occasions], data.patterns[1][occasions]
    links = data.links[group] & (interaction != "none")
    company = (links & purchased[:, None]).sum(axis=2)

    def seats(at: np.ndarray, seat: np.ndarray) -> Seats:
        """From occasions (slot, segment) and seats (..., 1, segment)."""
        member = seat * (np.ptp(group) + 1) + group[at[:1]] - group.min()
        return Seats(member, company[at[:1], seat], np.moveaxis(data.covariates[occasions[at], seat], -1, 0).copy())

    at, seat = np.nonzero(data.taken[group])
    rows, cells = _cells(np.c_[group[at], seat, company[at, seat]], pattern[at], at)
    bought, refusals = purchased[at, seat], []
    choices = Choices(seats(at[rows], seat[rows[:1]]), cells.only(bought), cells.only(~bought))

    waiting = ~purchased & (links & ~purchased[:, None]).any(axis=2) & (interaction == "equilibrium")
    for size in np.setdiff1d(waiting.sum(axis=1), [0]):
        at = np.flatnonzero(waiting.sum(axis=1) == size)
        rows, cells = _cells(np.c_[group[at], purchased[at]], pattern[at], at)
        who = np.nonzero(waiting[at[rows[0]]])[1].reshape(-1, size)
        among = links[at[rows[0], None, None], who[..., None], who[:, None]]
        first, graph = distinct_rows(among.reshape(len(among), -1))
        refusals.append(Refusals(seats(at[rows], who.T[:, None]), unravels(among[first])[graph], cells))
    return Layout(choices, refusals)


def layout_of(data: Data, interaction: str, run: slice) -> Layout:
    """Of a run of groups."""
    if (key := (interaction, run.start, run.stop)) not in data.cache:
        data.cache[key] = arrange(data, interaction, np.arange(*np.searchsorted(data.group, [run.start, run.stop])))
    return data.cache[key]
