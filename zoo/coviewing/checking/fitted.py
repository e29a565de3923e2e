"""A fit's households one at a time: their tastes, and their chances in the situations they were in."""

from collections.abc import Iterator

import jax
import numpy as np
import xarray as xr
from scipy.special import log_softmax

from zoo.coviewing.checking.situations import Situations
from zoo.coviewing.data.reading import Data
from zoo.coviewing.density import audiences, context
from zoo.coviewing.density.batched import probit_log_probs
from zoo.coviewing.density.rivals import feasible_outcomes
from zoo.coviewing.density.shock import shock_nodes
from zoo.coviewing.density.states import circumstances, last_genres, outcome_counts, set_was_on
from zoo.coviewing.simulate import Tastes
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
        self.data = data
        self.rival = options["rival"]
        self.reading = options["last"]
        self.posterior = posterior_of(fit, draws)
        self.shape = tuple(self.posterior.sizes[dim] for dim in SAMPLE)
        self.last = last_genres(data, self.reading)
        self.shock_scale = self.posterior["shock_scale"].values.ravel() if "shock_scale" in self.posterior else None
        self.confounding = self._common("confounding", np.zeros(1))
        self.absence_scale = self._common("absence_scale", np.zeros((1, 2)))
        self.terms = tuple(self.posterior["context_term"].values) if "context" in self.posterior else ()
        self.previous = last_genres(data, "period")
        self.was_on = set_was_on(self.previous) & ("absence_scale" in self.posterior)
        # The length of the longest array that one draw of one occasion needs.
        self.cells = max(
            2 ** len(data.members) * len(data.genres),
            0 if data.two_sets is None else 3 ** len(data.members),
            0 if self.shock_scale is None else len(shock_nodes(len(data.members))[0]),
        )
        if self.rival == "frequencies":
            fitted = data.history or data
            known = find_labels(data.households, fitted.households)
            self._counts = outcome_counts(fitted)[known] * (known >= 0)[:, None, None]
        else:
            own = for_households(fit, self.posterior, data, seed, labels=data.households)
            self._own = {str(name): site.values for name, site in own.items() if "household" in site.dims}

    def _common(self, site: str, otherwise: np.ndarray) -> np.ndarray:
        if site not in self.posterior:
            return otherwise
        return self.posterior[site].values.reshape(-1, *self.posterior[site].shape[2:])

    def rows(self, at: int) -> slice:
        return slice(*self.data.starts[at : at + 2])

    def values(self, at: int) -> dict[str, np.ndarray]:
        """The household's own sites, with any confounding added to the interaction as in the likelihood."""
        values = {name: each[:, :, at].reshape(-1, *each.shape[3:]) for name, each in self._own.items()}
        if "interaction" in values:
            values["interaction"] = values["interaction"] + self.confounding[:, None, None]
        return values

    def context(self, rows: np.ndarray, previous: np.ndarray | None = None) -> np.ndarray:
        """(draw, row, member, genre): what context and staying add to preferences. Draws may differ in `previous`."""
        if not self.terms:
            return np.zeros((1, 1, 1, 1))
        previous = self.previous[None, rows] if previous is None else previous
        slopes = self.posterior["context"].values.reshape(-1, 1, 1, len(self.terms), 1)
        added = (context.covariates(self.data, self.terms, rows, previous) @ slopes)[..., 0]
        if "staying" in self._own:
            staying = self._own["staying"][:, :, self.data.household[rows]].reshape(added.shape)
            added += np.where(previous[..., None] == np.arange(added.shape[-1]), staying, 0)
        return added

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
        values = self.values(at)
        present = self.data.present[at]
        found = _probit(
            np.where(present, values["propensity"], 0.0),
            self.posterior["loading"].values.reshape(-1, len(present)),
            present,
        )
        return np.where(feasible_outcomes(present, 1)[:, 0], found, -np.inf)

    def situation_of(self, rows: np.ndarray) -> list[np.ndarray]:
        """The columns in which two of a household's rows must agree to have the same chances."""
        data = self.data
        surroundings = context.sources(self.data, self.terms, rows, self.previous[rows])
        return [self.last[rows], data.covariates[rows], *circumstances(data, rows), self.was_on[rows], *surroundings]

    def situations(
        self, at: int, lift: np.ndarray | float = 0.0
    ) -> Iterator[tuple[Situations, np.ndarray, np.ndarray]]:
        """In chunks: the distinct situations, the rows in them, and each row's situation.

        `lift` is added to each (member, genre)'s preference.
        """
        data = self.data
        rows = np.arange(*self.data.starts[at : at + 2])
        tastes = Tastes.of(self.values(at), data.present[at])
        inside = audiences.membership(len(data.members)) * 1.0
        firsts, kinds = distinct_rows(*self.situation_of(rows))
        step = max(1, _CELLS_AT_ONCE // (len(tastes.appeal) * self.cells))
        for start in range(0, len(firsts), step):
            some = rows[firsts[start : start + step]]
            within = (kinds >= start) & (kinds < start + step)
            habit = tastes.habit[:, None] * (self.last[some, :, None] == np.arange(len(data.genres)))
            shift = self.timing(data.covariates[some]) + self.context(some) + lift
            log_weights = tastes.appeal[:, None] + inside @ (habit + shift)
            if data.available is not None:
                log_weights[:, ~audiences.possible(data.available[some])] = -np.inf
            has_second = None if data.two_sets is None else data.two_sets[some]
            absence = self.absence_scale[:, self.was_on[some].astype(int)]
            yield Situations(log_weights, has_second, self.shock_scale, absence), rows[within], kinds[within] - start

    def expected_counts(self, at: int, lift: np.ndarray | float = 0.0) -> np.ndarray:
        """(draw, audience, genre), over the household's occasions, each with the habits that it began with."""
        parts = [
            np.einsum("s,dsak->dak", np.bincount(kinds), found.on_a_set())
            for found, _, kinds in self.situations(at, lift)
        ]
        return np.sum(parts, axis=0)

    def _rival_log_likelihood(self, at: int, audience_only: bool) -> tuple[np.ndarray, np.ndarray]:
        audience = self.data.audience[self.rows(at)]
        genre = np.maximum(self.data.genre[self.rows(at)], 0)
        firsts, cells = distinct_rows(audience, genre * (not audience_only))
        if self.rival == "probit":
            return self.audience_log_probs(at)[:, audience[firsts]], cells
        counts = self.pseudo_counts(at)
        seen = counts[:, audience[firsts]].sum(axis=-1) if audience_only else counts[:, audience[firsts], genre[firsts]]
        return np.log(seen / counts.sum(axis=(1, 2))[:, None]), cells

    def log_likelihood(self, at: int, audience_only: bool) -> tuple[np.ndarray, np.ndarray]:
        """(draw, cell), and the cell of each of the household's rows."""
        if self.rival in ("probit", "frequencies"):
            return self._rival_log_likelihood(at, audience_only)
        values: list[np.ndarray] = []
        start = self.data.starts[at]
        cells = np.empty(np.diff(self.data.starts[at : at + 2]), dtype=int)
        for found, some, situation in self.situations(at):
            sets = [(audience[some], genre[some]) for audience, genre in self.data.sets]
            viewers = np.sum([audience for audience, _ in sets], axis=0)
            firsts, kinds = distinct_rows(situation, *([viewers] if audience_only else np.concatenate(sets)))
            cells[some - start] = kinds + sum(each.shape[1] for each in values)
            if audience_only:
                values.append(found.log_probability_of_viewers(situation[firsts], viewers[firsts]))
            else:
                values.append(found.log_probability(situation[firsts], [(a[firsts], g[firsts]) for a, g in sets]))
        return np.concatenate(values, axis=1), cells
