"""The table's occasions as the likelihood takes them, with those that begin alike listed once."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from zoo import Rows
from zoo.coviewing import likelihood
from zoo.coviewing.data.reading import Data
from zoo.coviewing.density import audiences, context
from zoo.coviewing.density.options import Parts
from zoo.coviewing.density.states import last_genres
from zoo.coviewing.likelihood import Occasion, Seen
from zoo.numerics.arrays import distinct_rows


class Occasions:
    """Those of some data, under the model's options."""

    def __init__(self, data: Data, options: Mapping[str, Any]) -> None:
        self.data = data
        self.parts = Parts(*(options[name] for name in Parts._fields))
        self.terms = self.parts.context_terms(data)
        self.last = last_genres(data, options["last"])
        self.previous = last_genres(data, "period")
        self._has_extension = options.get("extension") is not None
        self._uses_previous = self.parts.spells or self.parts.absence or self._has_extension
        members = len(data.members)
        self._groups = (
            2**members - 1 if options["rival"] == "logit" else options["interaction"] * len(audiences.pairs(members)[0])
        )

    @classmethod
    def of(cls, data: Data, options: Mapping[str, Any]) -> "Occasions":
        """Made once for the data, since a model is run many times."""
        settings = (options[name] for name in (*Parts._fields, "last", "rival", "interaction"))
        if (key := (*settings, options.get("extension") is None)) not in data.cache:
            data.cache[key] = cls(data, options)
        return data.cache[key]

    def at(self, rows: np.ndarray, last: np.ndarray, previous: np.ndarray) -> Occasion:
        """These rows, on a first axis, if each member's last and previous genre are these, or -1."""
        data = self.data
        genres = np.arange(len(data.genres))
        return Occasion(
            last=last[..., None] == genres,
            available=data.present[data.household[rows]] if data.available is None else data.available[rows],
            previous=previous[..., None] == genres if self._uses_previous else None,
            covariates=data.covariates[rows] if data.terms else None,
            context=np.moveaxis(context.covariates(data, self.terms, rows, previous), -1, 1) if self.terms else None,
            has_second=None if data.two_sets is None else data.two_sets[rows],
        )

    def as_seen(self, rows: np.ndarray) -> Occasion:
        return self.at(rows, self.last[rows], self.previous[rows])

    @cached_property
    def kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """The first occasion of each kind, and each occasion's kind. Those of a kind have the same chances."""
        data = self.data
        columns = [data.household, data.covariates, self.last]
        columns += [known for known in (data.available, data.two_sets) if known is not None]
        if self.parts.spells or self._has_extension:
            columns.append(self.previous)
        elif self.parts.absence:
            columns.append(self.previous.max(axis=1) >= 0)
        return distinct_rows(*columns, *context.sources(data, self.terms))

    def _seen(self, kind: np.ndarray) -> Seen:
        data = self.data
        members = len(data.members)
        outcomes = np.zeros((kind.max() + 1, 2**members, len(data.genres)), dtype=np.float32)
        for audience, genre in data.sets:
            on = genre >= 0
            np.add.at(outcomes, (kind[on], audience[on], genre[on]), 1)
        by_viewers = np.zeros((len(outcomes), members + 1))
        np.add.at(by_viewers, (kind, audiences.sizes(members)[data.viewers]), 1)
        together = likelihood.groups_in(members, self._groups).T @ outcomes
        return Seen(audiences.membership(members).T @ outcomes, together, by_viewers)

    @cached_property
    def counted(self) -> Rows:
        """For `likelihood.log_likelihood`: a row for each kind, with all that was seen on its occasions."""
        firsts, kind = self.kinds
        return Rows(self.data.household[firsts], (self.as_seen(firsts), self._seen(kind)))

    @cached_property
    def distinct(self) -> Rows:
        """A row for each kind, which counts as often as it occurs."""
        firsts, kind = self.kinds
        return Rows(self.data.household[firsts], self.as_seen(firsts), np.bincount(kind))

    def one_by_one(self, audience_only: bool) -> tuple[Rows, np.ndarray]:
        """A row for each kind and outcome, and the row of each occasion. An outcome may be only who watched."""
        data = self.data
        outcome = [data.viewers] if audience_only else np.concatenate(data.sets)
        firsts, cell = distinct_rows(self.kinds[1], *outcome)
        if audience_only:
            return Rows(data.household[firsts], (self.as_seen(firsts), data.viewers[firsts])), cell
        repeats = np.bincount(cell)
        once = Seen(*((counts.T / repeats).T for counts in self._seen(cell)))
        return Rows(data.household[firsts], (self.as_seen(firsts), once)), cell
