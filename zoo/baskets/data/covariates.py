"""What is known of a whole trip, such as the size of the rest of its basket."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.formulas import Formula, check_rank
from zoo.tables import Record, Table, find_labels

BASKET_SIZE = "other_lines"


class Covariates(NamedTuple):
    terms: list[str]
    spread: np.ndarray  # (term,): the SD within the fitted households
    values: np.ndarray  # (trip, term), less the household's centre
    centres: pd.DataFrame  # a row for each household, under its label


def formula_for(table: Table, like: Record) -> Formula:
    """The basket's size is the default. New trips without it are taken to be of the household's usual size."""
    if (given := like.settings["trip_covariates"]) is not None:
        return Formula(given)
    is_wanted = like.is_new or "trip_covariates" in like.encodings
    return Formula(f"log1p({BASKET_SIZE})" if is_wanted and table.has(BASKET_SIZE) else "1")


def _check_within_trips(table: Table, columns: dict[str, Any], first_row: np.ndarray) -> None:
    for name, column in columns.items():
        if (differs := np.asarray(column) != np.asarray(column)[first_row]).any():
            remedy = "Give one value for the whole trip, or list it in promotions= if it belongs to a product."
            table.fail(f"this differs from another row of the same trip. {remedy}", name, differs)


def read(
    table: Table,
    like: Record,
    encodings: dict[str, Any],
    rows: np.ndarray,
    row_trip: np.ndarray,
    fitted: Covariates | None,
) -> tuple[Covariates, dict[str, Any], list[str]]:
    """The covariates, the columns to store and notes. What new tables decide is added to `encodings`.

    `rows` has a row of the table for each trip, and `row_trip` the trip of each row. Households that `fitted` knows
    keep their centres.
    """
    formula = formula_for(table, like)
    codes, labels = table.labels(like.settings["household"])
    known = encodings.get("trip_covariates", {"terms": [], "spread": [], "encoding": None})
    zeros = np.zeros((len(rows), len(known["terms"])))
    usual = Covariates(known["terms"], np.array(known["spread"]), zeros, pd.DataFrame(zeros[:0]))
    if not formula.columns:
        note = f"There is no column {BASKET_SIZE}, so every trip is of its household's usual size."
        return usual, {}, [note] if known["terms"] else []
    design = formula.design(table, known["encoding"])
    _check_within_trips(table, design.columns, rows[row_trip])
    values = design.matrix[rows, 1:]
    household = codes[rows]
    centres = pd.DataFrame(values).groupby(household).mean().to_numpy(copy=True)
    if fitted is not None and len(fitted.centres):
        places = find_labels(labels, fitted.centres.index.to_numpy())
        centres[places >= 0] = fitted.centres.to_numpy()[places[places >= 0]]
    centred = values - centres[household]
    if like.is_new:
        if (is_flat := centred.std(axis=0) <= 1e-12 * np.abs(values).max(axis=0)).any():
            if like.settings["trip_covariates"] is None:
                return usual, {}, [f"{BASKET_SIZE} never changes within a household, and is not used."]
            remedy = 'Use it in demographics= instead, and leave it out of trip_covariates=, which is "1" for none.'
            table.fail(f"it never changes within a household. {remedy}", design.terms[1 + is_flat.argmax()])
        check_rank(table, np.c_[np.ones(len(rows)), centred], design.terms, "the effect of a trip")
        known = {"terms": list(design.terms[1:]), "spread": centred.std(axis=0).tolist(), "encoding": design.encoding}
        encodings["trip_covariates"] = known
    covariates = Covariates(known["terms"], np.array(known["spread"]), centred, pd.DataFrame(centres, labels))
    return covariates, dict(design.columns), []
