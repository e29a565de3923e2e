"""A fit's households one at a time: their tastes, and their chances in the situations they were in."""

from collections.abc import Iterator

import jax
import numpy as np
import xarray as xr
from scipy.special import log_softmax, logsumexp

from zoo.coviewing.batched import probit_log_probs
from zoo.coviewing.data import Data
from zoo.coviewing.rivals import feasible_outcomes
from zoo.coviewing.simulate import Tastes, chances
from zoo.coviewing.states import last_genres, outcome_counts
from zoo.numerics.arrays import distinct_rows
from zoo.results.contents import about
from zoo.results.draws import SAMPLE, posterior_of
from zoo.tables import find_labels
from zoo.workflow.households import for_households

_CELLS_AT_ONCE = 2_000_000  # draws times situations times outcomes
_probit = jax.jit(jax.vmap(probit_log_probs, (0, 0, None)))


class Households:
    """Chains and draws are one leading axis throughout."""

    def __init__(self, fit: xr.DataTree, data: Data, draws: int | None = None, seed: int = 0) -> None:
        options = about(fit)["options"]
        self.data, self.rival, self.reading = data, options["rival"], options["last"]
        self.posterior = posterior_of(fit, draws)
        self.shape = tuple(self.posterior.sizes[dim] for dim in SAMPLE)
        self.last = last_genres(data, self.reading)
        if self.rival == "frequencies":
            fitted = data.history or data
            known = find_labels(data.households, fitted.households)
            self._counts = outcome_counts(fitted)[known] * (known >= 0)[:, None, None]
        else:
            own = for_households(fit, self.posterior, data, seed, labels=data.households)
            self._own = {str(name): site.values for name, site in own.items() if "household" in site.dims}

    def rows(self, at: int) -> slice:
        return slice(*self.data.starts[at : at + 2])

    def values(self, at: int) -> dict[str, np.ndarray]:
        return {name: each[:, :, at].reshape(-1, *each.shape[3:]) for name, each in self._own.items()}

    def timing(self, covariates: np.ndarray) -> np.ndarray:
        """(draw, row, member, genre): what these rows of covariates add to preferences."""
        if "timing" not in self.posterior:
            return np.zeros((1, 1, 1, 1))
        slopes = self.posterior["timing"].values
        return np.einsum("rt,dtjk->drjk", covariates, slopes.reshape(-1, *slopes.shape[2:]))

    def pseudo_counts(self, at: int) -> np.ndarray:
        """(draw, audience, genre), under the rival "frequencies": those seen plus those borrowed."""
        feasible = feasible_outcomes(self.data.present[at], len(self.data.genres))
        appeal = self.posterior["appeal_mean"].values
        log_odds = np.pad(appeal.reshape(-1, *appeal.shape[2:]), ((0, 0), (1, 0), (0, 0)))
        shares = np.exp(log_softmax(np.where(feasible, log_odds, -np.inf), axis=(1, 2)))
        return self.posterior["smoothing"].values.reshape(-1, 1, 1) * shares + self._counts[at] * feasible

    def audience_log_probs(self, at: int) -> np.ndarray:
        """(draw, audience), under the rival "probit"."""
        values, present = self.values(at), self.data.present[at]
        found = _probit(
            np.where(present, values["propensity"], 0.0),
            self.posterior["loading"].values.reshape(-1, len(present)),
            present,
        )
        return np.where(feasible_outcomes(present, 1)[:, 0], found, -np.inf)

    def situations(
        self, at: int, lift: np.ndarray | float = 0.0
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """In chunks: log chances (draw, situation, audience, genre), the rows in them, and each row's situation.

        `lift` is added to each (member, genre)'s preference.
        """
        rows = np.arange(*self.data.starts[at : at + 2])
        tastes = Tastes.of(self.values(at), self.data.present[at])
        firsts, kinds = distinct_rows(self.last[rows], self.data.covariates[rows])
        step = max(1, _CELLS_AT_ONCE // tastes.appeal.size)
        for start in range(0, len(firsts), step):
            some, within = rows[firsts[start : start + step]], (kinds >= start) & (kinds < start + step)
            shift = self.timing(self.data.covariates[some]) + lift
            found = chances(tastes.appeal[:, None], tastes.habit[:, None], self.last[some], shift)
            yield found, rows[within], kinds[within] - start

    def expected_counts(self, at: int, lift: np.ndarray | float = 0.0) -> np.ndarray:
        """(draw, audience, genre), over the household's occasions, each with the habits that it began with."""
        parts = [
            np.einsum("s,dsak->dak", np.bincount(kinds), np.exp(found)) for found, _, kinds in self.situations(at, lift)
        ]
        return np.sum(parts, axis=0)

    def log_likelihood(self, at: int, audience_only: bool) -> tuple[np.ndarray, np.ndarray]:
        """(draw, cell), and the cell of each of the household's rows."""
        data, rows = self.data, np.arange(*self.data.starts[at : at + 2])
        if self.rival == "probit":
            chunks = iter([(self.audience_log_probs(at)[:, None, :, None], rows, 0 * rows)])
        elif self.rival == "frequencies":
            counts = self.pseudo_counts(at)
            with np.errstate(divide="ignore"):  # outcomes that need an absent member
                found = np.log(counts / counts.sum(axis=(1, 2), keepdims=True))
            chunks = iter([(found[:, None], rows, 0 * rows)])
        else:
            chunks = self.situations(at)
        values: list[np.ndarray] = []
        cells = np.empty(len(rows), dtype=int)
        for found, some, situation in chunks:
            genre = np.maximum(data.genre[some], 0) * (not audience_only)
            firsts, kinds = distinct_rows(situation, data.audience[some], genre)
            cells[some - rows[0]] = kinds + sum(each.shape[1] for each in values)
            seen = found[:, situation[firsts], data.audience[some[firsts]]]
            values.append(logsumexp(seen, axis=-1) if audience_only else seen[:, np.arange(len(firsts)), genre[firsts]])
        return np.concatenate(values, axis=1), cells
