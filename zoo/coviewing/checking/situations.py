"""The chances of a household's outcomes in each posterior draw, with any shared shock integrated out.

An outcome's probability is the product of its audiences' weights, times a factor that depends only on its number of
viewers. Without a shock, that factor is one over the denominator.
"""

import numpy as np

from zoo.coviewing.density import audiences
from zoo.coviewing.density.shock import shock_nodes


class Situations:
    """Of some occasions that differ in habit, covariates, context, availability or the number of sets.

    Parameters
    ----------
    log_weights
        (draw, situation, audience, genre), with -inf for nobody and for an audience that cannot be.
    has_second
        (situation,): whether there is a second set. None if there never is.
    shock_scale
        (draw,), or None without a shared shock.
    absence
        (draw, situation): minus the log of the chance that the household is at home.
    """

    def __init__(
        self,
        log_weights: np.ndarray,
        has_second: np.ndarray | None,
        shock_scale: np.ndarray | None,
        absence: np.ndarray | float = 0.0,
    ) -> None:
        self._members = log_weights.shape[2].bit_length() - 1
        self._log_weights = log_weights
        self._weights = np.exp(log_weights)
        self._has_second = has_second
        self._sizes = audiences.sizes(self._members)
        self._of_audience = self._weights.sum(axis=-1)
        self._of_viewers = self._of_audience.copy()  # of all outcomes in which just these members watch
        self._of_viewers[..., 0] = 1
        if has_second is not None:
            first, second = audiences.disjoint(self._members)
            both = self._of_audience[..., first] * self._of_audience[..., second] * has_second[:, None]
            self._of_viewers += both @ np.eye(len(self._sizes))[first | second]
        self._factors = self._by_number_of_viewers(shock_scale) * np.exp(-np.asarray(absence))[..., None]
        self._factors[..., 0] -= np.expm1(-absence)

    def _by_number_of_viewers(self, shock_scale: np.ndarray | None) -> np.ndarray:
        """(draw, situation, viewers), from 0 viewers."""
        totals = self._of_viewers @ np.eye(self._members + 1)[self._sizes]
        if shock_scale is None:
            return np.broadcast_to(1 / totals.sum(axis=-1, keepdims=True), totals.shape)
        nodes, weights = shock_nodes(self._members)
        powers = np.exp(shock_scale[:, None, None] * np.outer(np.arange(self._members + 1), nodes))
        return (weights / (totals @ powers)) @ powers.mT

    def on_a_set(self) -> np.ndarray:
        """(draw, situation, audience, genre): the probability that just this audience is at a set, with this genre."""
        factors = self._factors[..., self._sizes]
        if self._has_second is not None:
            pairs = audiences.disjoint(self._members)
            own, other = np.concatenate([pairs, pairs[::-1]], axis=1)
            beside = self._of_audience[..., other] * self._factors[..., self._sizes[own | other]]
            factors = factors + self._has_second[:, None] * (beside @ np.eye(len(self._sizes))[own])
        return self._weights * factors[..., None]

    def log_probability(self, situation: np.ndarray, sets: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """(draw, row), for rows with these situations, and these audiences and genres on each set."""
        found = np.log(self._factors[:, situation, sum(self._sizes[audience] for audience, _ in sets)])
        for audience, genre in sets:
            found += np.where(audience > 0, self._log_weights[:, situation, audience, genre], 0.0)
        return found

    def log_probability_of_viewers(self, situation: np.ndarray, viewers: np.ndarray) -> np.ndarray:
        """(draw, row): that just these members watch, whatever the sets and genres."""
        return np.log(self._of_viewers[:, situation, viewers] * self._factors[:, situation, self._sizes[viewers]])
