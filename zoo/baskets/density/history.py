"""New trips joined to the fitted ones before them, whose purchases are still in stock."""

from typing import NamedTuple

import numpy as np

from zoo.baskets.data.catalogue import Catalogue
from zoo.baskets.data.reading import Data
from zoo.baskets.density.options import Variant
from zoo.baskets.likelihood import Trip
from zoo.tables import find_labels


class Trips(NamedTuple):
    """In order of household and time."""

    household: np.ndarray
    weeks: np.ndarray
    quantity: np.ndarray
    price: np.ndarray
    previous_price: np.ndarray  # NaN on a first trip, and like the price for what was not on offer
    promotion: np.ndarray
    covariates: np.ndarray
    market: np.ndarray  # 0 without instruments
    week: np.ndarray  # its position in the calendar
    scored: np.ndarray  # the others only add to the stock


def _trips(data: Data, household: np.ndarray, scored: bool) -> Trips:
    columns = data.weeks, data.quantity, data.price, data.price, data.promotion, data.covariates.values
    market = np.zeros(len(household), dtype=int) if data.instruments is None else data.instruments.market
    return Trips(household, *columns, market, data.calendar.week, np.full(len(household), scored))


def _owners(data: Data, fitted: Data) -> np.ndarray:
    """For each fitted trip, its household's position in `data`, or -1."""
    return find_labels(fitted.households, data.households)[fitted.household]


def with_history(data: Data) -> Trips:
    """These trips, scored, after any fitted trips of their households that came before the first of them."""
    trips = _trips(data, data.household, True)
    if data.history is not None:
        fitted = _trips(data.history, _owners(data, data.history), False)
        earlier = (fitted.household >= 0) & (fitted.weeks < data.weeks[data.starts[fitted.household.clip(0)]])
        joined = Trips(*(np.concatenate([old[earlier], new]) for old, new in zip(fitted, trips, strict=True)))
        trips = Trips(*(column[np.argsort(joined.household, kind="stable")] for column in joined))
    is_later = np.diff(trips.household, prepend=-1) == 0
    return trips._replace(previous_price=np.where(is_later[:, None], np.roll(trips.price, 1, axis=0), np.nan))


def already_fitted(data: Data) -> int:
    if data.history is None:
        return 0
    return int(np.isin(data.household + 1j * data.weeks, _owners(data, data.history) + 1j * data.history.weeks).sum())


def of_run(data: Data, run: slice) -> Trips:
    """`with_history` for a run of households, counted from its start."""
    trips = with_history(data)
    trips = Trips(*(column[slice(*np.searchsorted(trips.household, [run.start, run.stop]))] for column in trips))
    return trips._replace(household=trips.household - run.start)


def trip_of(
    goods: Catalogue,
    variant: Variant,
    price: np.ndarray,
    previous_price: np.ndarray,
    promotion: np.ndarray,
    covariates: np.ndarray,
) -> Trip:
    """For the utility, with a first axis of trips. A price that is not finite was not on offer."""
    change, average_change = goods.price_changes(price)
    filled = np.where(np.isfinite(price), price, np.exp(goods.usual_log_price))
    return Trip(
        price=filled,
        previous_price=np.where(np.isfinite(previous_price), previous_price, filled),
        change=change,
        average_change=average_change[:, goods.category],
        promotion=promotion,
        covariates=covariates if variant.trip_effects else None,
        category_offers=goods.category_offers(price, promotion) if variant.cross_effects else None,
    )
