"""Who in a group is whose partner."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csr_array, eye_array
from scipy.sparse.csgraph import connected_components

from zoo.errors import InputError
from zoo.tables import Rules, Source, Table, find_labels, open_table
from zoo.tables.limits import check_size

MOST_MEMBERS = 6  # of a group whose likelihood is exact
Pairs: TypeAlias = Sequence[Sequence]


def from_pairs(first: np.ndarray, second: np.ndarray, members: int) -> csr_array:
    """(member, member), from the positions of each link's two ends, in either order or in both."""
    return csr_array(
        (np.ones(2 * len(first), dtype=bool), (np.r_[first, second], np.r_[second, first])), (members,) * 2
    )


def are_linked(links: csr_array, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For two arrays of members' positions, which broadcast."""
    first, second = np.broadcast_arrays(first, second)
    return links[first.ravel(), second.ravel()].reshape(first.shape) if first.size else np.zeros(first.shape, bool)


def _everyone(group: np.ndarray, among: np.ndarray) -> csr_array:
    """The links between all who share a group, of the members marked `among`."""
    check_size("the groups", "cells", int(np.sum(np.bincount(group, among) ** 2)), "Say who are partners in links=.")
    belongs = csr_array((np.ones(among.sum(), dtype=bool), (np.flatnonzero(among), group[among])), (len(group),) * 2)
    return (belongs @ belongs.T) > eye_array(len(group), dtype=bool, format="csr")


def opened(source: Source | Pairs, columns: list[str], rules: Rules) -> Table:
    if isinstance(source, list | tuple):
        if any(isinstance(pair, str) or np.shape(pair) != (2,) for pair in source):
            raise InputError('links= takes a table, a file, or a list of pairs of members, such as [("ann", "bo")].')
        source = pd.DataFrame(list(source), columns=columns)
    return open_table(source, columns, "the links table", columns, rules=rules)


def in_circles(source: Source, member: str, circle: str, partner: str, rules: Rules) -> Table:
    """A table of links between all who share a circle. Each link stands for its first member's row."""
    table = open_table(source, [member, circle], "the circles table", [member, circle], rules=rules)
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


def listed(table: Table, columns: list[str], members: np.ndarray, group: np.ndarray) -> csr_array:
    """The links that a table names. `group` is each member's."""
    first, second = ends_of(table, columns, members).T
    if (apart := group[first] != group[second]).any():
        remedy = "Remove the link, or give group=None to have the groups follow the links."
        table.fail(f"these partners are in different groups. {remedy}", columns[1], apart)
    return from_pairs(first, second, len(members))


def encoded(links: csr_array, members: np.ndarray, group: np.ndarray) -> dict[str, list]:
    """The links as plain data, in the shortest form.

    That is a small group's `strangers`, and a large group's `partners`, unless all of its members are.
    """
    sizes = np.bincount(group)
    is_complete = np.bincount(group, links.sum(axis=1)) == sizes * (sizes - 1)
    is_listed = ((sizes > MOST_MEMBERS) & ~is_complete)[group]

    def pairs(chosen: csr_array, of: np.ndarray) -> list[list]:
        first, second = chosen.sorted_indices().nonzero()
        return members[np.c_[first, second][(first < second) & of[first]]].tolist()

    return {
        "strangers": pairs(_everyone(group, ~is_listed) > links, ~is_listed),
        "partners": pairs(links, is_listed),
        "in_large_groups": members[is_listed].tolist(),
    }


def decoded(encodings: Mapping[str, Any], members: np.ndarray, group: np.ndarray) -> csr_array:
    """Everyone in a group is linked, but for strangers, and for those whose partners are listed."""

    def named(key: str) -> csr_array:
        labels, places = np.unique(np.array(encodings.get(key, []), dtype=str), return_inverse=True)
        ends = find_labels(labels, members)[places].reshape(-1, 2)
        first, second = ends[(ends >= 0).all(axis=1) & (group[ends[:, 0]] == group[ends[:, 1]])].T
        return from_pairs(first, second, len(members))

    with_list = find_labels(np.array(encodings.get("in_large_groups", []), dtype=object), members)
    return (_everyone(group, ~np.isin(np.arange(len(members)), with_list)) > named("strangers")) + named("partners")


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
