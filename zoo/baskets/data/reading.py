"""A table with one row per product on offer and trip, to checked arrays."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.baskets.data import catalogue as catalogues
from zoo.baskets.data import covariates as trip_columns
from zoo.baskets.data import household_table
from zoo.baskets.data import instruments as instrument_columns
from zoo.baskets.data.catalogue import Catalogue
from zoo.baskets.data.covariates import Covariates
from zoo.baskets.data.instruments import Instruments, as_list, week_labels
from zoo.errors import FitWarning, InputError, listing
from zoo.hierarchical.blocks import Demographics, final_rows
from zoo.hierarchical.households import Households
from zoo.instruments.equations import PriceEquations, weakness
from zoo.tables import DateFormat, Key, Missing, Record, Source, Table, open_table
from zoo.tables.files import noted_by_converter
from zoo.tables.identifiers import check_identifiers
from zoo.tables.limits import check_size
from zoo.tables.survey import Survey
from zoo.tables.times import calendar

MOST_PACKS = 10_000
_WEEK = np.timedelta64(7, "D")


class Calendar(NamedTuple):
    """The weeks that have trips. If times are numbers, a week is one unit of time."""

    weeks: np.ndarray  # as whole numbers, in order
    labels: np.ndarray
    week: np.ndarray  # each trip's position among them


@dataclass(frozen=True, repr=False)
class Data:
    """Checked trips for `baskets.model`, in order of household and time.

    `baskets.read` makes it. Print it to see what was read, assumed and left out. Its length is the number of rows of
    the trips table.

    Attributes
    ----------
    record
        The checked tables and the keywords of `read`, which a fit stores.
    catalogue
        The products in order of category, with their sizes, costs and promotions.
    households
        The households' labels.
    demographics
        The households' centred covariates, or `None` if there are none.
    starting_stock
        The stock before the first trip, as (household, category), in each category's unit of volume.
    household
        Each trip's position in `households`.
    time
        Each trip's time, as a number or a date.
    quantity
        The packs bought, as (trip, product). It is 0 where the quantity is not known.
    price
        The price of a pack, as (trip, product). It is NaN where a product was not on offer.
    promotion
        The promotions' values, as (trip, promotion, product).
    covariates
        The trips' covariates: their `terms`, and their `values` as (trip, term), centred within each household.
    weights
        The households' sampling weights, scaled to mean 1, or `None` if there are none.
    instruments
        The labels of the `markets`, each trip's `market` among them and each instrument's `values` as (trip, product),
        or `None` if there are none. `price_equations.partial_f` has their strength for each product.
    clusters
        Each household's cluster in the survey, or `None`.
    strata
        Each household's stratum, or `None`.
    """

    record: Record
    catalogue: Catalogue
    households: np.ndarray
    demographics: Demographics | None
    starting_stock: np.ndarray
    household: np.ndarray
    time: np.ndarray
    quantity: np.ndarray
    price: np.ndarray
    promotion: np.ndarray
    covariates: Covariates
    row_trip: np.ndarray  # the trip and the product of each row of the stored table
    row_product: np.ndarray
    history: "Data | None" = None  # the fitted trips, when these are new ones
    weights: np.ndarray | None = None
    instruments: Instruments | None = None
    clusters: np.ndarray | None = None
    strata: np.ndarray | None = None
    cache: dict = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.row_trip)

    @property
    def homes(self) -> Households:
        """The households, how they were sampled, and their demographics."""
        return Households(self.households, self.weights, self.clusters, self.strata, self.demographics)

    @cached_property
    def starts(self) -> np.ndarray:
        """The index of each household's first trip, followed by the number of trips."""
        return np.searchsorted(self.household, np.arange(len(self.households) + 1))

    @cached_property
    def weeks(self) -> np.ndarray:
        """Each trip's time as a number: weeks since 1 January 2001 for dates, and otherwise as it was given."""
        return in_weeks(self.time)

    @cached_property
    def calendar(self) -> Calendar:
        """The `weeks` that have trips, their `labels`, and each trip's `week` among them."""
        weeks, first_trip, week = np.unique(np.floor(self.weeks), return_index=True, return_inverse=True)
        return Calendar(weeks, week_labels(self.time[first_trip]), week)

    @property
    def fitted(self) -> "Data":
        """The trips that were fitted: the history of new trips, and otherwise these."""
        return self if self.history is None else self.history

    @cached_property
    def volume(self) -> np.ndarray:
        """The volume bought, as (trip, category), in each category's unit."""
        return self.catalogue.volume(self.quantity)

    @cached_property
    def trip_weights(self) -> np.ndarray:
        """The sampling weight of each trip's household, which is 1 without weights."""
        return np.ones(len(self.household)) if self.weights is None else self.weights[self.household]

    @cached_property
    def price_equations(self) -> PriceEquations:
        """The regression of each product's log price on its promotions, the trip covariates and the instruments."""
        if self.instruments is None:
            raise InputError("These trips have no price equations. Read them with instruments=.")
        markets, market, values = self.instruments
        return PriceEquations(
            self.log_prices(),
            values,
            self.price_covariates(),
            markets=markets[market],
            source=self.record.origin,
            warn=False,
            together=False,  # each product's price enters its own utility
        )

    def log_prices(self) -> dict[str, np.ndarray]:
        """Give the outcomes of the price equations.

        Returns
        -------
        dict
            For each product, the log of its price on each trip.
        """
        return dict(zip(map(str, self.catalogue.products), np.log(self.price).T, strict=True))

    def price_covariates(self) -> dict[str, np.ndarray]:
        """Give the terms that the price equations share with utility.

        Returns
        -------
        dict
            Each promotion as (trip, product), and each trip covariate as (trip,), without its centring.
        """
        own = self.covariates
        fitted = self.fitted.covariates
        centres = own.centres.to_numpy()[self.household] if len(own.centres) else fitted.centres.mean().to_numpy()
        promotions = dict(zip(self.catalogue.promotions, self.promotion.swapaxes(0, 1), strict=True))
        return promotions | dict(zip(own.terms, (own.values + centres).T, strict=True))

    def labels(self) -> dict[str, Any]:
        """Give the coordinates for a result along the dimension `trip`.

        Returns
        -------
        dict
            The `household` and the `time` of each trip, in the form that xarray's `coords=` takes.
        """
        return {"household": ("trip", self.households[self.household]), "time": ("trip", self.time)}

    def __repr__(self) -> str:
        goods = self.catalogue
        sizes = np.diff(self.starts)
        lines = [
            f"Baskets data: {len(self.households):,} households and {len(self.time):,} trips "
            f"({sizes.min():,} to {sizes.max():,} each), from {self.record.origin}",
            f"nothing is bought on {np.mean(~self.quantity.any(axis=1)):.1%} of the trips, and at most "
            f"{self.quantity.max():,} packs of a product"
            + ("; time is in weeks" if self.time.dtype.kind == "M" else ""),
            *(
                f"{name}: {np.sum(goods.category == at)} products, bought on {np.mean(self.volume[:, at] > 0):.1%} "
                f"of the trips; the unit of volume is a size of {goods.unit[at]:.4g}"
                for at, name in enumerate(goods.categories)
            ),
            f"promotions: {', '.join(goods.promotions) or 'none'}",
            f"trip covariates, centred within households: {', '.join(self.covariates.terms) or 'none'}",
        ]
        lines += [f"means depend on {', '.join(self.demographics.terms)}"] if self.demographics else []
        if self.weights is not None:
            lines.append(f"sampling weights, scaled to mean 1: {self.weights.min():.3g} to {self.weights.max():.3g}")
        for name, labels in {"clusters": self.clusters, "strata": self.strata}.items():
            if labels is not None:
                lines.append(f"sampled in {name} with {len(set(labels)):,} different labels")
        if self.instruments is not None:
            names = ", ".join(self.instruments.values) or "none"
            count = len(self.instruments.markets)
            lines.append(f"instruments: {names}, in {count:,} markets by {', '.join(self.record.settings['market'])}")
        return "\n  ".join([*lines, *self.record.notes])


def in_weeks(time: np.ndarray) -> np.ndarray:
    return (time - np.datetime64("2001-01-01")) / _WEEK if time.dtype.kind == "M" else time.astype(float)


def read(
    trips: Source,
    products: Source | None = None,
    households: Source | None = None,
    promotions: Sequence[str] | None = "auto",
    attributes: str | Mapping[str, str] | None = None,
    demographics: str | None = None,
    unit: Mapping[str, float] | None = None,
    *,
    trip_covariates: str | None = None,
    promotions_by: str | None = None,
    starting_stock: float | Mapping[str, float | str] | None = None,
    weight: str | None = None,
    instruments: Sequence[str] | None = None,
    market: Sequence[str] | None = None,
    household: Key = "household",
    time: str = "time",
    product: Key = "product",
    quantity: str = "quantity",
    price: str = "price",
    category: str = "category",
    size: str = "size",
    cost: str = "cost",
    drop_missing: bool = False,
    date_format: DateFormat = None,
    cluster: Key | None = None,
    strata: Key | None = None,
    missing: Missing = None,
) -> Data:
    """Read and check a panel of shopping trips.

    Each table is a DataFrame or the path of a file. A fractional or negative quantity, a price that is not above zero,
    an unknown product and a repeated row raise a `zoo.InputError` that names the row and the remedy. Long gaps between
    trips and large purchases are kept as they are. If you have only the lines that were bought, `baskets.from_receipts`
    builds the tables from them.

    Parameters
    ----------
    trips
        A table with a row for each product on offer on each trip, whether it was bought or not. A product without a row
        was not on offer, which says nothing about the taste for it.
    products
        A table with a row for each product, which gives its category, its pack size and, optionally, its cost. It is
        required.
    households
        A table with a row for each household. Give it only if `demographics`, `starting_stock`, `weight`, `cluster`
        or `strata` names its columns.
    promotions
        The columns of `trips` that hold promotions, with 0 for none and a positive value for some. Give `None` if there
        are no promotions. By default they are those that `from_receipts` made, or else `feature`. A promotion that
        never occurs gets no parameter.
    attributes
        A formula in the columns of `products`, such as `"brand + pack"`, for the baselines within each category
        (equation 22), or a dict from category to formula. By default each product has its own baseline.
    demographics
        A formula in the columns of `households`, on which every population mean depends.
    unit
        A dict from category to the size in which its volume is counted, such as `{"milk": 1}`. The default is the
        category's most-bought pack size. Spillovers are per unit, and printing the data shows the units.
    trip_covariates
        A formula in columns of `trips` that are equal within a trip, such as `"log1p(other_lines) + weekend"`. Each
        term is centred within the household and gets a slope for each category. The default is `"log1p(other_lines)"`
        if there is such a column, as `from_receipts` gives. Give `"1"` for none.
    promotions_by
        A column of `products`. Products of one category that agree on it share a promotion effect. By default each
        product has its own.
    starting_stock
        The stock before a household's first trip, above zero and in the same measure as the sizes. It is one number, or
        a dict from category to a number or to a column of `households`. By default a household starts with its average
        volume per trip or, in a category that it never buys, as if it had bought half a pack over all its trips. The
        choice matters where purchases are rare.
    weight
        A column of `households`, or of `trips`, with each household's sampling weight: a number above zero, on any
        scale. The fit is then a pseudo-posterior, and it and the analyses speak for the weighted population. New trips
        to predict need no weights. By default it is the one that `from_receipts` made, if any.
    instruments
        Columns of `trips` that move a product's price and are unrelated to its demand, such as its wholesale cost.
        The model then fits an equation for each product's log price with the purchases, and allows for prices that
        rise with demand. Weak instruments give a `zoo.FitWarning`. One that is constant, is already a covariate or
        differs within a market is refused.
    market
        With instruments, the columns of `trips` that say which trips share a price and a shock to demand, such as
        `["store", "week"]`. Each market is one observation of a price equation. The column of times stands for its
        week, Monday to Sunday, or for its whole part if it holds numbers. It is the default.
    household
        The column that identifies the household, in `trips` and `households`, or a list such as `["store", "card"]`. So
        too for `product`, `cluster` and `strata`.
    time
        The column of `trips` with the time of the trip. Numbers are used as they are, and dates are counted in weeks.
    product
        The column that identifies the product, in `trips` and `products`.
    quantity
        The column of `trips` with the number of whole packs bought, from 0 to 10,000.
    price
        The column of `trips` with the shelf price of one pack.
    category
        The column of `products` with the category.
    size
        The column of `products` with the size of a pack, as a number or with its measure, as in `"500 g"`. Measures are
        converted to the commonest one in the category.
    cost
        The column of `products` with what one pack costs the seller. It may be absent, since only `best_discounts`
        needs it.
    drop_missing
        Whether to leave out the households with a missing price, promotion, covariate, instrument, weight, cluster,
        stratum or starting stock, and say how many. By default a missing value is an error.
    date_format
        How times are written, where that is ambiguous: a `strptime` format such as `"%d/%m/%Y"`, `"excel"` for the day
        numbers of a spreadsheet, `"unix"` for seconds since 1970, or `"number"`. A dict gives a format for each column.
        By default the format is inferred.
    cluster
        A column of `households`, or of `trips`, with the cluster in which each household was sampled, such as its town.
        The fit's intervals then allow for the clusters.
    strata
        A like column with each household's stratum. Clusters lie within strata.
    missing
        The codes or labels that stand for no answer, such as `[-9, "Refused"]`, or a dict of them by column, such as
        `{"age": [98, 99]}`. Their cells count as empty. `{"age": {90: False}}` says that a code is a real value.

    Returns
    -------
    Data
        The data for `baskets.model`. Print it to see what was read, assumed and left out.

    Examples
    --------
    >>> trips, products, households, truth = baskets.simulate(households=30, trips=60, categories=2)
    >>> data = baskets.read(trips, products, households, demographics="income")
    """
    settings = {name: value for name, value in locals().items() if name not in ("trips", "products", "households")}
    if products is None:
        raise InputError(f"Give products=, a table with the columns {product}, {category} and {size}.")
    is_left_open = isinstance(promotions, str) and promotions == "auto"
    settings = noted_by_converter(trips, settings | {"promotions": None if is_left_open else as_list(promotions)})
    is_assumed = settings["promotions"] is None
    settings |= {"promotions": ["feature"] if is_assumed else as_list(settings["promotions"])}
    like = Record.new(settings | instrument_columns.checked_keywords(settings), "household", "product")
    table = _open_table(trips, like)
    if is_assumed:
        _check_for_other_promotions(table, like)
    data = build(table, products, households, like)
    return data if data.instruments is None else _with_first_stage(data)


def _with_first_stage(data: Data) -> Data:
    """Refuse instruments that cannot serve, warn of weak ones, and note their strength."""
    equations = data.price_equations
    for sentence in weakness(equations):
        warnings.warn(f"{data.record.origin}: {sentence}", FitWarning, stacklevel=3)
    return replace(data, record=replace(data.record, notes=(*data.record.notes, *equations.remarks())))


def _open_table(source: Source, like: Record) -> Table:
    columns = [like.settings[name] for name in ("household", "product", "time", "quantity", "price")]
    return like.open(source, [*columns, *like.settings["promotions"]], "the trips table", columns[:2])


def _is_like_a_promotion(table: Table, column: str, settings: dict[str, Any]) -> bool:
    """A share from 0 to 1 that differs between a trip's products, and between a product's trips."""
    try:
        with warnings.catch_warnings(action="ignore"):
            shares = table.parsed(column)
    except InputError:  # a column that is not used may hold anything
        return False
    if not (len(shares) > 1 and shares.min() == 0 and shares.max() <= 1):
        return False
    household, time, product = (table.distinct(settings[name])[0] for name in ("household", "time", "product"))
    cells = pd.Series(table.distinct(column)[0])
    return all(cells.groupby(keys).nunique().max() > 1 for keys in ([household, time], product))


def _check_for_other_promotions(table: Table, like: Record) -> None:
    """A file does not keep what `from_receipts` noted on its table."""
    settings = like.settings
    named = [value for value in settings.values() if isinstance(value, str)]
    for column in table.other_columns(like.rules.parts([*named, *settings["promotions"], *settings["instruments"]])):
        if _is_like_a_promotion(table, column, settings):
            remedy = f"Say which to use, as in promotions={[*filter(table.has, ['feature']), column]}, or give None."
            table.fail(f"this looks like a promotion, which would be left out. {remedy}", column)


def _open_trips(source: Source, homes: Source | None, like: Record) -> tuple[Table, Table | None]:
    settings = like.settings
    key = settings["household"]
    measured = [settings["price"], *settings["promotions"]]
    table = _open_table(source, like)
    if like.is_new:
        check_identifiers(table, key)
        if table.has(settings["quantity"]) and (table.parsed(settings["quantity"]) > 0).all():
            need = "the model also needs the products that were on offer and not bought"
            remedy = "baskets.from_receipts adds those rows."
            table.fail(f"every row is a purchase, but {need}. {remedy}", settings["quantity"])
        for name in settings["promotions"]:
            if not table.has(name):
                table.fail(f"there is no column {name!r}. Name yours in promotions=, or give None if there are none.")
    measured += trip_columns.formula_for(table, like).columns
    measured += [name for name in settings["instruments"] if table.has(name)]
    if like.is_new:
        measured += filter(table.has, household_table.survey_columns(settings))
    table = table.complete_groups(key, measured) if settings["drop_missing"] else table
    return household_table.open_households(homes, like, table)


def _quantities(table: Table, column: str) -> np.ndarray:
    remedy = "Write whole packs from 0 up, and net returns against purchases. from_receipts counts weights in steps."
    table.require(column, "Write 0 if it was not bought, or remove the row if it was not on offer.")
    packs = table.numbers(column)
    if (wrong := (packs < 0) | (packs != np.round(packs)) | (packs > MOST_PACKS)).any():
        table.fail(f"{packs[wrong][0]:g} is not a number of packs up to {MOST_PACKS:,}. {remedy}", column, wrong)
    return packs.astype(np.int64)


def _promotions(table: Table, names: list[str]) -> np.ndarray:
    """(row, promotion)"""
    values = np.zeros((len(table), len(names)))
    for at, name in enumerate(names):
        table.require(name, "Write 0 where there was no promotion.")
        values[:, at] = table.measurements(name)
        if (values[:, at] < 0).any():
            table.fail("a promotion cannot be negative. Write 0 for none, and more for some.", name, values[:, at] < 0)
    return values


def _check_promoted(table: Table, names: list[str], values: np.ndarray, item: np.ndarray, goods: Catalogue) -> None:
    has_effect = dict(zip(goods.promotions, goods.promotion_term >= 0, strict=True))
    for name, column in zip(names, values.T, strict=True):
        if (new := (column > 0) & ~has_effect.get(name, np.zeros(len(goods.products), dtype=bool))[item]).any():
            product = goods.products[item[new][0]]
            problem = f"{product} never had this promotion in the fitted trips, so it has no effect."
            table.fail(f"{problem} Write 0, or fit again with effects shared by promotions_by=.", name, new)


def build(
    trips: Source,
    products: Source,
    homes: Source | None,
    like: Record,
    history: Data | None = None,
    outcomes: bool = True,
) -> Data:
    """Read with the settings of `like`, and with its products, units and levels if it has any."""
    settings = like.settings
    names = like.settings["promotions"]
    table, homes = _open_trips(trips, homes, like)
    codes, labels = table.labels(settings["household"])
    when = calendar(table, settings["time"])
    if history is not None and (when.dtype.kind == "M") != (history.time.dtype.kind == "M"):
        table.fail("dates and numbers cannot be mixed. Write times as the fitted trips had them.", settings["time"])
    if like.is_new:
        listed = catalogues.open_products(products, like, table)
    else:
        listed = open_table(products, [], "the fitted products", [settings["product"]])
    item = catalogues.places(table, settings["product"], catalogues.product_labels(listed, settings["product"]))
    keys = {settings["household"]: codes, settings["time"]: when, settings["product"]: item}
    table.check_unique(keys, "Add their quantities into one row, or give two trips different times.")

    packs = _quantities(table, settings["quantity"]) if outcomes else np.zeros(len(table), dtype=np.int64)
    remedy = "Give the shelf price, also if it was free or not bought, or remove the row if it was not on offer."
    price = catalogues.positive(table, settings["price"], remedy)
    table.measurements(settings["price"])
    promotion = _promotions(table, names)
    encodings = dict(like.encodings)
    notes = [*table.notes, *listed.notes, *(homes.notes if homes else ())]
    survey = (
        Survey.read(table, homes if like.is_new else None, settings["household"], settings)
        if history is None
        else Survey()
    )
    weights = survey.scaled_weights
    row_weight = np.ones(len(table)) if weights is None else weights[codes]
    if like.is_new:
        totals = pd.DataFrame(np.c_[row_weight * packs, promotion]).groupby(item).sum().to_numpy()
        encodings = catalogues.encode(listed, settings, totals[:, 0], totals[:, 1:] > 0)
    if "usual_log_price" not in encodings:  # fits of format 1 did not store them
        encodings |= catalogues.usual_prices(len(listed), item, price, packs, row_weight)
    goods, stored_products = catalogues.build(listed, settings, encodings, like.is_new)
    _check_promoted(table, names, promotion, item, goods)
    if like.is_new and not settings["instruments"] and (unused := table.frame.attrs.get("instruments")):
        notes.append(f"{listing(unused)} were not used as instruments. To use them, give instruments= and market=.")
    notes += [f"{name} never occurs, and has no effect." for name in names if name not in goods.promotions]

    order = np.lexsort([item, when, codes])
    codes, when, item, packs, price, promotion = (
        values[order] for values in (codes, when, item, packs, price, promotion)
    )
    first = np.r_[True, (codes[1:] != codes[:-1]) | (when[1:] != when[:-1])]
    trip = np.cumsum(first) - 1
    shape = (int(first.sum()), len(goods.products))
    check_size(table.name, "cells", shape[0] * shape[1], "That is trips times products: group items into products.")

    def spread(values: np.ndarray, otherwise: float) -> np.ndarray:
        dense = np.full((*shape, *values.shape[1:]), otherwise, dtype=values.dtype)
        dense[trip, item] = values
        return dense

    quantity = spread(packs, 0)
    counts = np.bincount(codes[first])
    averages = pd.DataFrame(goods.volume(quantity)).groupby(codes[first]).agg("mean").to_numpy()
    if like.is_new and (unsold := ~averages.any(axis=0)).any():
        name = goods.categories[unsold.argmax()]
        table.fail(f"nobody ever buys {name}. Remove its products' rows.", settings["quantity"])
    fitted = None if history is None else (history.households, history.starting_stock, history.weights)
    stock, guessed = household_table.starting_stocks(homes, settings, goods, labels, averages, counts, fitted)
    demographics, stored_homes = household_table.design(homes, settings, encodings, weights)

    earlier = None if history is None else history.covariates
    rows = order[first]
    unsorted = order.argsort()
    cells = trip[unsorted], item[unsorted]
    covariates, columns, said = trip_columns.read(table, like, encodings, rows, cells[0], earlier)
    instruments, more = instrument_columns.read(table, like, when[unsorted], rows, cells, shape[1], outcomes)

    stored = {settings["household"]: labels[codes], settings["time"]: when, settings["product"]: goods.products[item]}
    stored |= {settings["quantity"]: packs, settings["price"]: price, **dict(zip(names, promotion.T, strict=True))}
    stored |= {name: column[order] for name, column in (more | columns).items() if name not in stored}
    stored |= {name: values for name, values in survey.columns(settings, codes).items() if name not in stored}
    tables = {"trips": pd.DataFrame(stored), "products": stored_products} | stored_homes
    return Data(
        like.filled(tables, encodings, table, (*notes, *guessed, *said)),
        goods,
        labels,
        demographics,
        stock,
        codes[first],
        when[first],
        quantity,
        spread(price, np.nan),
        spread(promotion[:, [names.index(name) for name in goods.promotions]], 0).swapaxes(1, 2),
        covariates,
        trip,
        item,
        history,
        weights,
        instruments,
        survey.clusters,
        survey.strata,
    )


def rebuild(record: Record, rows: np.ndarray | slice = slice(None)) -> Data:
    """The Data of a record, or of some of its rows."""
    data = build(record.tables["trips"].iloc[rows], record.tables["products"], record.tables.get("households"), record)
    return replace(data, record=replace(data.record, origin=record.origin, notes=record.notes))


def hold_out(data: Data, share: float = 0.1) -> tuple[Data, Data]:
    """Split each household's trips into earlier ones to fit and later ones to predict.

    The default starting stocks of the earlier trips are computed from those trips alone.

    Parameters
    ----------
    data
        What `baskets.read` returned.
    share
        The share of each household's trips to hold out, between 0 and 1. At least one trip is held out, but never a
        household's first.

    Returns
    -------
    tuple[Data, Data]
        The earlier trips and the later trips.
    """
    later = final_rows(data.household, share)[data.row_trip]
    return rebuild(data.record, ~later), rebuild(data.record, later)
