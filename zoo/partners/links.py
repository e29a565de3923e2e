"""Who in a group is whose partner."""

import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.tables import Source, Table, find_labels, open_table

Pairs: TypeAlias = Sequence[Sequence]


def everyone(seats: np.ndarray) -> np.ndarray:
    """(group, seat, seat), from each (group, seat)'s member or -1."""
    taken = seats >= 0
    return taken[:, :, None] & taken[:, None] & ~np.eye(seats.shape[1], dtype=bool)


def _opened(source: Source | Pairs, columns: list[str]) -> Table:
    if isinstance(source, list | tuple):
        if any(isinstance(pair, str) or np.shape(pair) != (2,) for pair in source):
            raise InputError('links= takes a table, a file, or a list of pairs of members, such as [("ann", "bo")].')
        source = pd.DataFrame(list(source), columns=columns)
    return open_table(source, columns, "the links table", columns)


def listed(source: Source | Pairs, columns: list[str], members: np.ndarray, seats: np.ndarray) -> np.ndarray:
    """The links that a table names, each pair in either order or in both."""
    table, (group, seat), ends = _opened(source, columns), np.nonzero(seats >= 0), []
    for column in columns:
        codes, labels = table.labels(column)
        ends.append(find_labels(labels, members)[codes])
        if (unknown := ends[-1] < 0).any():
            problem = f"{str(labels[codes[unknown][0]])!r} has no row of purchases."
            table.fail(f"{problem} Add this member to a group, or remove the link.", column, unknown)
    first, second = ends
    if (first == second).any():
        table.fail("a member is their own partner. Remove the link.", columns[1], first == second)
    if (apart := group[first] != group[second]).any():
        table.fail("these partners are in different groups. Join the groups, or remove the link.", columns[1], apart)
    links = np.zeros((*seats.shape, seats.shape[1]), dtype=bool)
    links[group[first], seat[first], seat[second]] = True
    return links | links.mT


def strangers(links: np.ndarray, members: np.ndarray, seats: np.ndarray) -> list[list]:
    """The pairs that share a group but are not partners, as plain data. They are usually few."""
    group, first, second = np.nonzero(np.triu(everyone(seats) & ~links))
    return np.c_[members[seats[group, first]], members[seats[group, second]]].tolist()


def all_but(pairs: list[list], members: np.ndarray, seats: np.ndarray) -> np.ndarray:
    """Everyone in a group is linked, but for any of these pairs that share one."""
    links, (group, seat) = everyone(seats), np.nonzero(seats >= 0)
    ends = find_labels(np.array(pairs, dtype=object).ravel(), members).reshape(-1, 2)
    first, second = ends[(ends >= 0).all(axis=1) & (group[ends[:, 0]] == group[ends[:, 1]])].T
    links[group[first], seat[first], seat[second]] = False
    return links & links.mT


def unravels(links: Any) -> Any:
    """For each combination of how many partners each member needs, from 1 up: does dropping those short leave nobody?

    `links` is (..., member, member), in NumPy or JAX.
    """
    xp, size = np if isinstance(links, np.ndarray) else jnp, links.shape[-1]
    needs, links = np.array(list(itertools.product(range(1, size + 1), repeat=size))), links.astype(np.float32)
    staying = xp.ones(needs.shape, dtype=np.float32)
    for _ in range(size):
        staying = (staying @ links >= needs).astype(np.float32)
    return ~staying.any(axis=-1)
