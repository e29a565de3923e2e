"""What households of one size are expected to do, for the analyses.

It is exact for one or two members. Larger households play the game on simulated shocks, which are the same in every
scenario and every posterior draw. Results have the households on their last axis.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.adoption.behaviour import equicorrelated, play_household
from zoo.adoption.data.checked import Data
from zoo.adoption.density.pairs import Game, adoption_probability, box_probability
from zoo.numerics.normal import normal_cdf

PLAYS = 40_000  # at least, over all households of three or more
_WIDE_STEP = 0.15  # in utility, to each side


class Scenario(NamedTuple):
    v: Array  # (member, household)
    d: Array  # (member, household)
    rho: Array
    coordination: Array  # (household,)


def _as_pair(scenario: Scenario, first: int = 0) -> Game:
    v, d, rho, _ = scenario
    return Game(v[first], v[1 - first], d[first], rho, d[1 - first])


class OfOneSize:
    """Those of one `size`, at `positions` in the data."""

    def __init__(self, data: Data, size: int) -> None:
        self.size = size
        self.positions = np.flatnonzero(data.sizes == size)
        self.weight = data.weight[self.positions]
        if size > 2:
            rng = np.random.default_rng(size)
            shape = (size, -(-PLAYS // np.sum(data.sizes > 2)), len(self.positions))
            self._normals = rng.normal(size=shape)
            self._lots = rng.random(shape)

    def _play(self, scenario: Scenario, largest: bool, lots: Any) -> Array:
        payoff = scenario.v[:, None] + equicorrelated(jnp.asarray(self._normals), scenario.rho)
        return play_household(payoff, scenario.d[:, None], largest, jnp.asarray(lots))

    def _expected(self, scenario: Scenario, outcome: Callable[[Array], Array]) -> Array:
        smallest, largest = (
            outcome(self._play(scenario, is_largest, self._lots)).mean(axis=-2, dtype=float)
            for is_largest in (False, True)
        )
        return smallest + scenario.coordination * (largest - smallest)

    def adoption(self, scenario: Scenario) -> Array:
        """Each member's probability of adopting."""
        if self.size == 1:
            return normal_cdf(scenario.v)
        if self.size == 2:
            return jnp.stack([adoption_probability(_as_pair(scenario, j), scenario.coordination) for j in (0, 1)])
        return self._expected(scenario, lambda adopted: adopted)

    def change(self, before: Scenario, after: Scenario, is_tiny: bool) -> Array:
        """In `adoption`. A tiny step would change no play, so that is scaled down from a wide one in its direction."""
        if self.size <= 2 or not is_tiny:
            return self.adoption(after) - self.adoption(before)
        step = jax.tree.map(jnp.subtract, after, before)
        length = jnp.sqrt(((step.v**2 + (step.d * (self.size - 1) / 2) ** 2).max(axis=0)).mean())
        widened = _WIDE_STEP / jnp.where(length > 0, length, _WIDE_STEP)

        def moved(times: Array) -> Array:
            return self.adoption(jax.tree.map(lambda start, way: start + times * way, before, step))

        up, down = jax.lax.map(moved, jnp.stack([widened, -widened]))
        return (up - down) / (2 * widened)

    def direct_change(self, before: Scenario, after: Scenario) -> Array:
        """In `adoption`, if the number of others who adopt keeps the distribution that it had."""
        others = np.arange(self.size)[:, None, None]
        if self.size == 1:
            chances = jnp.ones(())
        elif self.size == 2:
            partner = self.adoption(before)[::-1]
            chances = jnp.stack([1 - partner, partner])
        else:
            chances = self._expected(before, lambda adopted: adopted.sum(axis=0) - adopted == others[..., None])
        return (chances * (normal_cdf(after.v + after.d * others) - normal_cdf(before.v + before.d * others))).sum(0)

    def ambiguity(self, scenario: Scenario) -> Array:
        """The probabilities that equilibria differ in their count, only in who adopts, or are lacking."""
        if self.size == 1:
            return jnp.zeros((3, len(self.positions)))
        if self.size == 2:
            d1, d2 = scenario.d
            signs = jnp.stack([(d1 > 0) & (d2 > 0), (d1 < 0) & (d2 < 0), d1 * d2 < 0])
            return signs * box_probability(_as_pair(scenario))
        smallest = self._play(scenario, False, self._lots)
        largest = self._play(scenario, True, 1 - self._lots)
        payoff = scenario.v[:, None] + equicorrelated(jnp.asarray(self._normals), scenario.rho)
        regrets = [(payoff + scenario.d[:, None] * (y.sum(axis=0) - y) > 0) != y for y in (smallest, largest)]
        unstable = (regrets[0] | regrets[1]).any(axis=0)
        counts_differ = smallest.sum(axis=0) != largest.sum(axis=0)
        kinds = [counts_differ & ~unstable, (smallest != largest).any(axis=0) & ~counts_differ & ~unstable, unstable]
        return jnp.stack(kinds).mean(axis=1, dtype=float)


def of_each_size(data: Data) -> list[OfOneSize]:
    return [OfOneSize(data, size) for size in np.unique(data.sizes).tolist()]
