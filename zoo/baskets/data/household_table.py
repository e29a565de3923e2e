"""What is known of each household before its first trip: its demographics, how it was sampled, and its stock."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from zoo.baskets.data.catalogue import Catalogue, by_category, positive
from zoo.errors import InputError, check_number, listing
from zoo.formulas import Formula
from zoo.hierarchical.blocks import Demographics
from zoo.tables import Record, Source, Table, find_labels
from zoo.tables.survey import survey_columns


def _stock_columns(settings: dict[str, Any]) -> list[str]:
    given = settings["starting_stock"]
    return [stock for stock in given.values() if isinstance(stock, str)] if isinstance(given, Mapping) else []


def open_households(source: Source | None, like: Record, trips: Table) -> tuple[Table, Table | None]:
    """The trips, and a row for each of their households in order; None if nothing needs one."""
    key = like.settings["household"]
    needed = [*Formula(like.settings["demographics"] or "1").columns, *_stock_columns(like.settings)]
    of_survey = survey_columns(like.settings) if like.is_new and source is not None else []
    needed += [column for column in of_survey if not trips.has(column)]
    if not needed and not of_survey:
        if source is not None and like.is_new:
            raise InputError("households= was given, but nothing uses it. Name its columns in demographics=.")
        return trips, None
    if source is None:
        raise InputError(f"The columns {listing(needed)} belong to households. Pass their table as households=.")
    homes = like.open(source, [key, *needed], "the households table", [key]).rows_for(trips, key, "trips")
    if like.settings["drop_missing"]:
        complete = homes.complete_groups(key, needed)
        kept = find_labels(trips.labels(key)[1], complete.labels(key)[1]) >= 0
        return trips.take(np.flatnonzero(kept[trips.labels(key)[0]])), complete
    return trips, homes


def design(
    homes: Table | None, settings: dict[str, Any], encodings: dict[str, Any], weights: np.ndarray | None
) -> tuple[Demographics | None, dict[str, pd.DataFrame]]:
    """Centred demographics, and the table to store. Levels and centres are added to `encodings` if it lacks them."""
    if homes is None:
        return None, {}
    centred, columns = Demographics.read(homes, settings["demographics"], encodings, weights)
    codes, labels = homes.labels(settings["household"])
    stocks = {name: homes.numbers(name) for name in _stock_columns(settings)}
    stored = {"households": pd.DataFrame(columns | stocks | {settings["household"]: labels[codes]})}
    return centred if centred.terms else None, stored


def starting_stocks(
    homes: Table | None,
    settings: dict[str, Any],
    goods: Catalogue,
    labels: np.ndarray,
    averages: np.ndarray,
    trips: np.ndarray,
    fitted: tuple[np.ndarray, np.ndarray, np.ndarray | None] | None,
) -> tuple[np.ndarray, list[str]]:
    """(household, category) in units, and notes.

    For new trips, `fitted` holds the fitted households' labels, starting stocks and weights. New trips never set their
    own start, since that would use their outcomes.
    """
    stock = np.where(averages > 0, averages, 0.5 * goods.usual_pack / trips[:, None])
    notes = []
    if fitted is not None:
        known = find_labels(labels, fitted[0])
        fitted_stock = fitted[1]
        stock = np.where(known[:, None] >= 0, fitted_stock[known], np.average(fitted_stock, 0, fitted[2]))
    for at, given in enumerate(by_category(settings["starting_stock"], goods.categories, "starting_stock")):
        if isinstance(given, str) and homes is not None:
            stock[:, at] = positive(homes, given, "With no stock at all a purchase is certain: give a little.")
        elif given is not None:
            stock[:, at] = check_number("starting_stock", given, above=0)
        elif fitted is None and (never := averages[:, at] == 0).any():
            notes.append(
                f"Households that never buy {goods.categories[at]} start as if they had bought half a pack in all: "
                f"{never.sum():,} ({listing(labels[never], 5)})."
            )
        stock[:, at] /= 1 if given is None else goods.unit[at]
    return stock, notes
