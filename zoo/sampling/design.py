"""How a total over a survey's households would vary from one sample to the next."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.hierarchical.households import Households

_LEAST_FREEDOM = 5  # clusters, less one for each stratum


class Design(NamedTuple):
    weights: np.ndarray  # of each household
    cluster: np.ndarray  # of each household, numbered from 0
    stratum: np.ndarray  # of each cluster, numbered from 0
    survey: Households

    @classmethod
    def of(cls, survey: Households) -> "Design":
        count = len(survey)
        weights = np.ones(count) if survey.weights is None else np.asarray(survey.weights, dtype=float)
        clusters = np.arange(count) if survey.clusters is None else pd.factorize(np.asarray(survey.clusters))[0]
        strata = np.zeros(count, int) if survey.strata is None else pd.factorize(np.asarray(survey.strata))[0]
        pairs, cluster = np.unique(np.c_[strata, clusters], axis=0, return_inverse=True)
        return cls(weights, cluster.ravel(), pairs[:, 0], survey)

    @property
    def freedom(self) -> int:
        return len(self.stratum) - len(set(self.stratum))

    @property
    def counts(self) -> dict[str, int]:
        """The number of clusters and of strata, where the user named them."""
        counts = {"clusters": len(self.stratum), "strata": len(set(self.stratum))}
        return {name: count for name, count in counts.items() if getattr(self.survey, name) is not None}

    def check(self) -> None:
        unit = "household" if self.survey.clusters is None else "cluster"
        is_alone = np.bincount(self.stratum) == 1
        if self.survey.strata is not None and is_alone.any():
            names = listing(pd.unique(np.asarray(self.survey.strata))[is_alone])
            raise InputError(
                f"These strata have only one {unit}, which cannot show how much their {unit}s differ: {names}. "
                "Merge each with a similar stratum."
            )
        if self.freedom < _LEAST_FREEDOM and self.counts:
            raise InputError(
                f"{len(self.stratum)} {unit}s cannot show how the estimates vary: that takes {_LEAST_FREEDOM} more "
                "than there are strata. Name a smaller sampling unit, or put them among the covariates instead."
            )

    def covariance_of_total(self, scores: np.ndarray) -> np.ndarray:
        """From weighted scores, (household, parameter), by the spread of the clusters' totals within each stratum."""
        totals = pd.DataFrame(scores).groupby(self.cluster).sum()
        deviations = (totals - totals.groupby(self.stratum).transform("mean")).to_numpy()
        in_stratum = np.bincount(self.stratum)[self.stratum]
        # A heavy cluster pulls the estimate toward itself, which shrinks its own score. The jackknife undoes that.
        share = np.bincount(self.cluster, self.weights) / self.weights.sum()
        deviations = deviations * ((1 - share.mean()) / (1 - share))[:, None]
        covariance = deviations.T * (in_stratum / (in_stratum - 1)) @ deviations
        # The errors follow Student's t, and this is its variance. A few heavy clusters leave it few degrees of
        # freedom, by Satterthwaite's rule.
        freedom = max(min(self.freedom, (share**2).sum() ** 2 / (share**4).sum()), _LEAST_FREEDOM)
        return covariance * freedom / (freedom - 2)
