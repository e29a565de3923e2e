"""Households watching television, occasion by occasion, given their members' utilities.

It draws every shock, and shares no probability with the likelihood. Arrays have a first axis of households.
"""

import numpy as np

from zoo.coviewing.density import audiences


def log_chances(together: np.ndarray, value: np.ndarray, available: np.ndarray) -> np.ndarray:
    """Of each (audience, genre) on one set, with "off" in the place (0, 0).

    `together` is what company adds to each (audience, genre), and `value` is each (member, genre)'s utility.
    """
    weights = together + audiences.membership(value.shape[-2]).astype(float) @ value
    weights[~audiences.possible(available)] = -np.inf
    weights[..., 0, :] = -np.inf
    weights[..., 0, 0] = 0.0
    weights -= weights.max(axis=(-2, -1), keepdims=True)
    return weights - np.log(np.exp(weights).sum(axis=(-2, -1), keepdims=True))


def _pick(rng: np.random.Generator, log_weights: np.ndarray) -> np.ndarray:
    """One place along the last axis, in proportion to the weights."""
    cumulative = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True)).cumsum(axis=-1)
    return (rng.random((len(cumulative), 1)) * cumulative[:, -1:] >= cumulative).sum(axis=-1)


def _on_two_sets(rng: np.random.Generator, log_chances: np.ndarray, has_second: np.ndarray) -> np.ndarray:
    """(audience or genre, set, household), from the chances with one set: who sits with whom, and then the genres."""
    count, kinds, _ = log_chances.shape
    first, second = audiences.disjoint(kinds.bit_length() - 1)
    seatings = np.array([np.r_[np.arange(kinds), first], np.r_[np.zeros(kinds, dtype=int), second]])
    of_audience = np.logaddexp.reduce(log_chances, axis=-1)
    log_weights = of_audience[:, seatings[0]] + of_audience[:, seatings[1]]
    log_weights[~has_second, kinds:] = -np.inf
    audience = seatings[:, _pick(rng, log_weights)]
    genre = np.array([_pick(rng, log_chances[np.arange(count), who]) for who in audience])
    return np.array([audience, np.where(audience > 0, genre, -1)])


class Viewers:
    """Many households at once. `last` and `previous` hold each member's genre, or -1."""

    def __init__(
        self,
        together: np.ndarray,
        last: np.ndarray,
        previous: np.ndarray,
        remember: bool,
        shock_scale: np.ndarray | None,
    ) -> None:
        self.last = last.copy()
        self.previous = previous.copy()
        self._together = together
        self._remember = remember
        self._shock_scale = shock_scale
        self._cumulative = np.empty((len(last), together[0].size))  # probabilities, over the outcomes
        self._value = np.full((*last.shape, together.shape[-1]), np.nan)  # for which those were worked out
        self._available = np.zeros(last.shape, dtype=bool)

    def begin_a_day(self, households: np.ndarray) -> None:
        self.previous[households] = -1
        if not self._remember:
            self.last[households] = -1

    def _on_one_set(self, rng: np.random.Generator, value: np.ndarray, available: np.ndarray) -> np.ndarray:
        count = len(value)
        is_same = (value == self._value[:count]).all(axis=(1, 2)) & (available == self._available[:count]).all(axis=1)
        changed = np.flatnonzero(~is_same)
        self._value[:count] = value
        self._available[:count] = available
        chances = np.exp(log_chances(self._together[changed], value[changed], available[changed]))
        self._cumulative[changed] = chances.reshape(len(changed), self._cumulative.shape[1]).cumsum(axis=1)
        uniform = rng.random(count) * self._cumulative[:count, -1]
        on = np.flatnonzero(uniform >= self._cumulative[:count, 0])
        audience = np.zeros(count, dtype=int)
        genre = np.full(count, -1)
        outcome = (uniform[on, None] >= self._cumulative[on]).sum(axis=1)
        audience[on], genre[on] = np.divmod(outcome, value.shape[-1])
        return np.array([[audience], [genre]])

    def watch(
        self, rng: np.random.Generator, value: np.ndarray, available: np.ndarray, has_second: np.ndarray | None
    ) -> np.ndarray:
        """The audience and the genre (-1 if off) on the next occasion of the first households, as many as `value` has.

        Each is (set, household), with a second set only if `has_second` says who has one.
        """
        count = len(value)
        if self._shock_scale is not None:
            value = value + (self._shock_scale[:count] * rng.normal(size=count))[:, None, None]
        if has_second is None:
            seen = self._on_one_set(rng, value, available)
        else:
            seen = _on_two_sets(rng, log_chances(self._together[:count], value, available), has_second)
        is_inside = audiences.membership(value.shape[1]).astype(bool)
        watched = np.where(is_inside[seen[0]], seen[1][..., None], -1).max(axis=0)
        self.previous[:count] = watched
        self.last[:count] = np.where((watched < 0) & self._remember, self.last[:count], watched)
        return seen
