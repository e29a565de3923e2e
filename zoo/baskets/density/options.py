"""The model's options, checked and settled."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from zoo.baskets.data.catalogue import Catalogue, by_category
from zoo.baskets.data.reading import Data
from zoo.baskets.density.weeks import season_of
from zoo.errors import InputError, check_number, check_whole, choose_from, listing

MOST_ORDERED = 10  # categories in a latent order
LEAST_STOCK = 0.1  # of the most-bought pack: under linear decay, the stock stops falling here
_TRANSLATION = 4.0  # most-bought packs
_NODES = {"extended": 5, "paper": 7}
_TRIPS_SHARING_A_SHOCK = 3  # in the average market or week: with fewer, a product's own shock stands for it
_CHOICES = {
    "specification": ("extended", "paper"),
    "spillover": ("asymmetric", "symmetric", "none"),
    "decay": ("exponential", "linear"),
}


def _order(categories: list[str], order: str | Sequence[str], spillover: str) -> str | tuple[int, ...]:
    named = [str(name) for name in order] if isinstance(order, list | tuple) else [order]
    if named in (["latent"], ["simultaneous"]):
        resolved: str | tuple[int, ...] = "simultaneous" if spillover == "none" else str(named[0])
    elif sorted(map(str, named)) == sorted(categories):
        resolved = tuple(map(categories.index, map(str, named)))
    else:
        remedy = f'Give "latent", "simultaneous", or a list of all of {listing(categories)}, the first first.'
        raise InputError(f"order={order!r} cannot be used. {remedy}")
    if resolved == "latent" and len(categories) > MOST_ORDERED:
        raise InputError(
            f"A latent order takes up to {MOST_ORDERED} categories, since its cost doubles with each, and there "
            f'are {len(categories)}. Fit related ones together, or give order= as a list or as "simultaneous".'
        )
    return resolved


def _switch(name: str, given: object, otherwise: bool) -> bool:
    if not isinstance(given, bool | np.bool_ | None):
        raise InputError(f"{name}={given!r} cannot be used. Give True or False.")
    return otherwise if given is None else bool(given)


class Variant(NamedTuple):
    spillover: str
    order: str | tuple[int, ...]  # "latent", "simultaneous", or the categories' positions from first to last
    linear: bool
    trip_effects: bool
    trip_shock: int  # the number of quadrature nodes, or 0 if there is no such shock
    price_response: bool
    shock_scale: bool
    substitution: bool
    saturation: bool
    translation: float
    market_shocks: bool
    season: bool
    week_shocks: bool
    cross_effects: bool
    signed_promotions: bool
    aged_start: bool

    @classmethod
    def of(
        cls,
        data: Data,
        spillover: str,
        order: str | Sequence[str],
        decay: str,
        specification: str = "paper",
        trip_effects: bool | None = None,
        trip_shock: bool | int | None = None,
        price_response: bool | None = None,
        shock_scale: bool | None = None,
        substitution: bool | None = None,
        saturation: bool | None = None,
        translation: float | None = None,
        market_shocks: bool | None = None,
        season: bool | None = None,
        week_shocks: bool | None = None,
        cross_effects: bool | None = None,
        signed_promotions: bool | None = None,
        aged_start: bool | None = None,
        **_: Any,
    ) -> "Variant":
        if not isinstance(data, Data):
            raise InputError(f"The model takes what baskets.read returns, not a {type(data).__name__}. Read it first.")
        for name, given in (("specification", specification), ("spillover", spillover), ("decay", decay)):
            if given not in _CHOICES[name]:
                raise InputError(f"{name}={given!r} cannot be used. {choose_from(given, _CHOICES[name])}")
        goods = data.catalogue
        extended = specification == "extended"
        has_covariates = bool(data.covariates.terms)
        spillover = spillover if len(goods.categories) > 1 else "none"
        if (effects := _switch("trip_effects", trip_effects, extended and has_covariates)) and not has_covariates:
            raise InputError("trip_effects=True needs trip covariates. Name them in baskets.read(trip_covariates=).")
        if trip_shock is None or isinstance(trip_shock, bool | np.bool_):
            trip_shock = _NODES[specification] * _switch(
                "trip_shock", trip_shock, extended and len(goods.categories) > 1
            )
        elif trip_shock != 0:
            check_whole("trip_shock", trip_shock, 2, 100)
        translation = _TRANSLATION * extended if translation is None else check_number("translation", translation)
        if translation < 0:
            raise InputError(f"translation={translation:g} cannot be used. Give a number of packs from 0 up.")
        markets = 0 if data.instruments is None else len(data.instruments.markets)
        are_large = markets > 0 and len(data.time) >= _TRIPS_SHARING_A_SHOCK * markets
        if (market_shocks := _switch("market_shocks", market_shocks, are_large)) and not markets:
            raise InputError("market_shocks=True needs instruments. Name them in baskets.read(instruments=).")
        weeks = len(data.calendar.weeks)
        weeks_are_markets = market_shocks and markets <= weeks
        weeks_are_shared = weeks > 1 and len(data.time) >= _TRIPS_SHARING_A_SHOCK * weeks
        return cls(
            spillover,
            _order(goods.categories, order, spillover),
            decay == "linear",
            effects,
            int(trip_shock),
            _switch("price_response", price_response, extended),
            _switch("shock_scale", shock_scale, extended),
            _switch("substitution", substitution, extended) and len(goods.products) > len(goods.categories),
            _switch("saturation", saturation, extended),
            translation,
            market_shocks,
            _switch("season", season, extended) and not season_of(data).empty,
            _switch("week_shocks", week_shocks, extended and weeks_are_shared and not weeks_are_markets),
            _switch("cross_effects", cross_effects, extended) and spillover != "none",
            _switch("signed_promotions", signed_promotions, extended),
            _switch("aged_start", aged_start, extended),
        )

    @property
    def parts(self) -> dict[str, Any]:
        """What goes beyond the paper, as the options that a fit stores."""
        return {name: value for name, value in self._asdict().items() if name not in ("spillover", "order", "linear")}

    @property
    def decay_site(self) -> str:
        return "log_consumption" if self.linear else "logit_retention"

    @property
    def promotion_site(self) -> str:
        return "promotion_effect" if self.signed_promotions else "log_promotion"

    @property
    def switching(self) -> bool:
        """Whether a product's price is also judged against the others of its category."""
        return self.price_response and self.substitution

    def starting_ages(self, data: Data) -> np.ndarray:
        """(category,): how long the starting stock has been decaying by a household's first trip.

        The default one is an average purchase, so it dates from a trip before. Fresh, it would be far above any later
        stock where stocks fade quickly, and the spillovers would be bent to explain the first trips.
        """
        fitted = data.fitted
        gaps = np.diff(fitted.weeks)[np.diff(fitted.household) == 0]
        usual_gap = np.median(gaps) if self.aged_start and len(gaps) else 0.0
        given = by_category(data.record.settings["starting_stock"], data.catalogue.categories, "starting_stock")
        return np.array([usual_gap if stock is None else 0.0 for stock in given])

    def pairs(self, categories: int) -> list[tuple[int, int]]:
        """The source and the target of each spillover."""
        pairs_of = itertools.combinations if self.spillover == "symmetric" else itertools.permutations
        return (
            [] if self.spillover == "none" else [(source, target) for source, target in pairs_of(range(categories), 2)]
        )

    def spilling(self, volume: Any, usual_pack: Any) -> Any:
        """What a spillover multiplies. Under saturation one most-bought pack counts as one, and no volume as two."""
        return 2 * usual_pack * volume / (usual_pack + volume) if self.saturation else volume

    def translations(self, goods: Catalogue) -> np.ndarray:
        """(category,), in units of volume."""
        return self.translation * goods.usual_pack

    def reference_gains(self, goods: Catalogue) -> np.ndarray:
        """(product,): the log gain from a first pack, about which the shock's scale turns so that incidence stays."""
        held = max(self.translation, 1.0) * goods.usual_pack[goods.category]
        return np.log(np.log1p(goods.size / held))
