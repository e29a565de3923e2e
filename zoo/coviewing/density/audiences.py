"""Sets of members. Audience number a holds member j if bit j of a is set, so 0 is nobody."""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import softmax

from zoo.numerics.quadrature import normal_nodes


def membership(members: int) -> np.ndarray:
    """(audience, member), as 0 and 1."""
    return (np.arange(2**members)[:, None] >> np.arange(members)) & 1


def pairs(members: int) -> tuple[np.ndarray, ...]:
    """The first and the second member of each pair."""
    return np.triu_indices(members, 1)


def togetherness(members: int) -> np.ndarray:
    """(audience, pair), as 0 and 1."""
    first, second = pairs(members)
    return membership(members)[:, first] * membership(members)[:, second]


def possible(present: np.ndarray) -> np.ndarray:
    """From (..., member) to (..., audience): whether the household has everyone in it."""
    return ~(~present @ membership(present.shape[-1]).T.astype(bool))


def pair_labels(members: Sequence[str]) -> list[str]:
    return [" & ".join(pair) for pair in itertools.combinations(members, 2)]


def audience_labels(members: Sequence[str]) -> list[str]:
    """Of every audience but nobody."""
    return [" & ".join(itertools.compress(members, row)) for row in membership(len(members))[1:]]


def sizes(members: int) -> np.ndarray:
    """(audience,): how many it holds."""
    return membership(members).sum(axis=1)


def disjoint(members: int) -> tuple[np.ndarray, np.ndarray]:
    """Every two audiences that can watch different sets at once. The first holds the earliest of their members."""
    first, second = np.indices((2**members, 2**members))[:, 1:, 1:]
    earliest = membership(members).argmax(axis=1)
    apart = (first & second == 0) & (earliest[first] < earliest[second])
    return first[apart], second[apart]


def number(included: np.ndarray) -> np.ndarray:
    """From (..., member), as booleans, to the number of that audience."""
    return included @ 2 ** np.arange(included.shape[-1])


@cache
def shock_nodes(members: int) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal nodes and their weights. A larger family's chances are steeper in the shock, and need more.

    Half or more of the nodes lie so far out that leaving them out moves no probability by 1e-9.
    """
    nodes, log_weights = normal_nodes(32 * members)
    matter = log_weights > np.log(1e-10)
    return nodes[matter], softmax(log_weights[matter])
