"""Who the households are, how they were sampled, and what is known of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.backend.declarations import declared
from zoo.backend.devices import over_households
from zoo.backend.messages import supplied
from zoo.formulas import Formula
from zoo.hierarchical.blocks import Demographics
from zoo.hierarchical.rows import Rows, Sites
from zoo.tables import Key, Missing, Rules, Source, open_table
from zoo.tables.survey import Survey, check_one_each, survey_columns


@dataclass(frozen=True, eq=False)
class Households:
    """The households of a table. Each array has an entry for each of them.

    Give it to `zoo.households` in place of the labels. The fit then allows for its weights, clusters and strata.

    Attributes
    ----------
    labels
        Their labels.
    weights
        Their sampling weights, scaled to mean 1, or None.
    clusters
        The labels of their primary sampling units, or None if each household is its own.
    strata
        The labels of their strata, or None. Clusters lie within them, so two strata may use the same labels for theirs.
    demographics
        Their centred covariates, for a `zoo.Block`, or None.
    row
        For each row of the table, the position of its household.
    """

    labels: np.ndarray
    weights: np.ndarray | None = None
    clusters: np.ndarray | None = None
    strata: np.ndarray | None = None
    demographics: Demographics | None = None
    row: np.ndarray | None = None

    @classmethod
    def read(
        cls,
        table: Source,
        *,
        id: Key = "household",
        weight: str | None = None,
        cluster: Key | None = None,
        strata: Key | None = None,
        demographics: str | None = None,
        missing: Missing = None,
    ) -> "Households":
        """Find the households of a table, which may have many rows for each.

        Call it inside your model. When a fit runs the model on new rows, their demographics then keep the fitted levels
        and centre, and the survey's columns may be absent.

        Parameters
        ----------
        table
            A DataFrame, or the path of a file.
        id
            The column that names each row's household, or a list of columns. So too for `cluster` and `strata`.
        weight
            A column of positive sampling weights, equal within a household.
        cluster
            The column of a survey's primary sampling units.
        strata
            The column of a survey's strata.
        demographics
            A formula of columns that are equal within a household, such as `"income + C(region)"`.
        missing
            The codes or labels that stand for no answer, as in a model's `read`.

        Returns
        -------
        Households
            In the order of their labels.
        """
        rules = Rules.of(missing)
        id = rules.key(id)
        settings = {"weight": weight, "cluster": rules.key(cluster), "strata": rules.key(strata)}
        columns = Formula(demographics or "1").columns
        name = f"{id}: {demographics}"
        encodings = dict((supplied("designs") or {}).get(name, {}))
        rules = replace(rules, meanings=encodings.get("meanings", {}), is_new=not encodings)
        rows = open_table(table, [id, *columns, *survey_columns(settings)], ids=[id], rules=rules)
        rules.check_columns()
        row, labels = rows.labels(id)
        survey = Survey.read(rows, None, id, settings, required=not encodings)
        for column in columns:
            check_one_each(rows, column, id)
        homes = rows.take(np.unique(row, return_index=True)[1])
        centred, _ = Demographics.read(homes, demographics, encodings, survey.weights)
        declared().designs[name] = encodings | {"meanings": rules.meanings}
        return cls(
            labels, survey.scaled_weights, survey.clusters, survey.strata, centred if centred.terms else None, row
        )

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def is_weighted(self) -> bool:
        """Whether the weights differ."""
        return self.weights is not None and bool(np.ptp(self.weights))

    def log_likelihood(self, function: Callable[[Sites, Any], Array], rows: Rows, own: Sites, common: Sites) -> Array:
        """Map one household's log-likelihood over them all, on any devices that the fit was given.

        Parameters
        ----------
        function
            `function(sites, columns)` gives the log probability of each of some rows of one household.
        rows
            A `zoo.Rows`.
        own
            The households' parameters, as `zoo.households` gives them.
        common
            The parameters that all households share.

        Returns
        -------
        jax.Array
            Each household's log-likelihood times its weight, for `numpyro.factor`.
        """

        def of_run(sites: dict[str, Array], run: slice) -> Array:
            theirs = {name: jnp.moveaxis(sites[name], -1, 0) for name in own}
            shared = {name: sites[name] for name in common}
            total = jnp.zeros(run.stop - run.start) + rows.totals(function, theirs, shared, run)
            return total if self.weights is None else total * self.weights[run]

        return over_households(of_run, len(self), own, common)
