"""Who in a group is whose partner."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from zoo.errors import InputError
from zoo.tables import Source, Table, find_labels, open_table
from zoo.tables.limits import check_size

MOST_MEMBERS = 6  # of a group whose likelihood is exact
Pairs: TypeAlias = Sequence[Sequence]


def everyone(seats: np.ndarray) -> np.ndarray:
    """(group, seat, seat), from each (group, seat)'s member or -1."""
    taken = seats >= 0
    return taken[:, :, None] & taken[:, None] & ~np.eye(seats.shape[1], dtype=bool)


def opened(source: Source | Pairs, columns: list[str]) -> Table:
    if isinstance(source, list | tuple):
        if any(isinstance(pair, str) or np.shape(pair) != (2,) for pair in source):
            raise InputError('links= takes a table, a file, or a list of pairs of members, such as [("ann", "bo")].')
        source = pd.DataFrame(list(source), columns=columns)
    return open_table(source, columns, "the links table", columns)


def in_circles(source: Source, member: str, circle: str, partner: str) -> Table:
    """A table of links between all who share a circle. Each link stands for its first member's row."""
    table = open_table(source, [member, circle], "the circles table", [member, circle])
    who, labels = table.labels(member)
    where = table.labels(circle)[0]
    rows = pd.DataFrame({"who": who, "where": where}).drop_duplicates().reset_index(names="row")
    check_size(table.name, "rows", int(np.sum(np.bincount(rows["where"]) ** 2)), "Leave out the largest circles.")
    pairs = rows.merge(rows, on="where").query("who_x != who_y")
    frame = pd.DataFrame({member: labels[pairs["who_x"]], partner: labels[pairs["who_y"]]})
    return Table(frame, table.rows[pairs["row_x"]], table.name, ids=[member, partner])


def ends_of(table: Table, columns: list[str], members: np.ndarray, strict: bool = True) -> np.ndarray:
    """(link, 2): positions among `members`. Someone who is not among them is refused if `strict`, and is else -1."""
    problem = "has no row of purchases. Add this member to a group, or remove the link." if strict else None
    ends = [table.places_among(column, members, problem) for column in columns]
    if (own := (ends[0] == ends[1]) & (ends[0] >= 0)).any():
        table.fail("a member is their own partner. Remove the link.", columns[1], own)
    return np.column_stack(ends)


def components(ends: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` members, a number that they share with all whom links lead to."""
    return connected_components(coo_array((np.ones(len(ends)), ends.T), (count, count)), directed=False)[1]


def listed(table: Table, columns: list[str], members: np.ndarray, seats: np.ndarray) -> np.ndarray:
    """The links that a table names, each pair in either order or in both."""
    group, seat = np.nonzero(seats >= 0)
    first, second = ends_of(table, columns, members).T
    if (apart := group[first] != group[second]).any():
        remedy = "Remove the link, or give group=None to have the groups follow the links."
        table.fail(f"these partners are in different groups. {remedy}", columns[1], apart)
    links = np.zeros((*seats.shape, seats.shape[1]), dtype=bool)
    links[group[first], seat[first], seat[second]] = True
    return links | links.mT


def encoded(links: np.ndarray, members: np.ndarray, seats: np.ndarray) -> dict[str, list]:
    """The links as plain data, in the shorter form: a small group's `strangers`, and a large group's `partners`."""
    large = (seats >= 0).sum(axis=1) > MOST_MEMBERS

    def pairs(chosen: np.ndarray) -> list[list]:
        group, first, second = np.nonzero(np.triu(chosen))
        return np.c_[members[seats[group, first]], members[seats[group, second]]].tolist()

    return {
        "strangers": pairs(everyone(seats) & ~links & ~large[:, None, None]),
        "partners": pairs(links & large[:, None, None]),
        "in_large_groups": members[seats[large][seats[large] >= 0]].tolist(),
    }


def decoded(encodings: Mapping[str, Any], members: np.ndarray, seats: np.ndarray) -> np.ndarray:
    """Everyone in a group is linked, but for strangers, and for those whose partners are listed."""
    links = everyone(seats)
    group, seat = np.nonzero(seats >= 0)
    named = find_labels(np.array(encodings.get("in_large_groups", []), dtype=object), members)
    named = named[named >= 0]
    links[group[named], seat[named]] = links[group[named], :, seat[named]] = False
    for key, is_linked in (("strangers", False), ("partners", True)):
        labels, places = np.unique(np.array(encodings.get(key, []), dtype=str), return_inverse=True)
        ends = find_labels(labels, members)[places].reshape(-1, 2)
        first, second = ends[(ends >= 0).all(axis=1) & (group[ends[:, 0]] == group[ends[:, 1]])].T
        links[group[first], seat[first], seat[second]] = links[group[first], seat[second], seat[first]] = is_linked
    return links


def unravels(links: Any) -> Any:
    """For each combination of how many partners each member needs, from 1 up: does dropping those short leave nobody?

    `links` is (..., member, member), in NumPy or JAX.
    """
    xp = np if isinstance(links, np.ndarray) else jnp
    size = links.shape[-1]
    needs = np.array(list(itertools.product(range(1, size + 1), repeat=size)))
    links = links.astype(np.float32)
    staying = xp.ones(needs.shape, dtype=np.float32)
    for _ in range(size):
        staying = (staying @ links >= needs).astype(np.float32)
    return ~staying.any(axis=-1)
