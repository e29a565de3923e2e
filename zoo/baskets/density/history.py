"""New trips joined to the fitted ones before them, whose purchases are still in stock."""

import numpy as np

from zoo.baskets.data.reading import Data
from zoo.baskets.density.layout import Layout, Trips, arrange
from zoo.baskets.density.options import Variant
from zoo.tables import find_labels


def _trips(data: Data, household: np.ndarray, scored: bool) -> Trips:
    columns = data.weeks, data.quantity, data.price, data.promotion, data.covariates.values
    market = np.zeros(len(household), dtype=int) if data.instruments is None else data.instruments.market
    return Trips(household, *columns, market, data.calendar.week, np.full(len(household), scored))


def _owners(data: Data, fitted: Data) -> np.ndarray:
    """For each fitted trip, its household's position in `data`, or -1."""
    return find_labels(fitted.households, data.households)[fitted.household]


def with_history(data: Data) -> Trips:
    """These trips, scored, after any fitted trips of their households that came before the first of them."""
    trips = _trips(data, data.household, True)
    if data.history is None:
        return trips
    fitted = _trips(data.history, _owners(data, data.history), False)
    earlier = (fitted.household >= 0) & (fitted.weeks < data.weeks[data.starts[fitted.household.clip(0)]])
    joined = Trips(*(np.concatenate([old[earlier], new]) for old, new in zip(fitted, trips, strict=True)))
    return Trips(*(each[np.argsort(joined.household, kind="stable")] for each in joined))


def already_fitted(data: Data) -> int:
    if data.history is None:
        return 0
    return int(np.isin(data.household + 1j * data.weeks, _owners(data, data.history) + 1j * data.history.weeks).sum())


def layout_of(data: Data, variant: Variant, run: slice = slice(None)) -> Layout:
    """Of a run of households, counted from its start."""
    first, stop, _ = run.indices(len(data.households))
    if (key := (variant, first, stop)) not in data.cache:
        trips = with_history(data)
        trips = Trips(*(each[slice(*np.searchsorted(trips.household, [first, stop]))] for each in trips))
        own = trips._replace(household=trips.household - first)
        data.cache[key] = arrange(own, data.starting_stock[run], variant.starting_ages(data), data.catalogue, variant)
    return data.cache[key]
