"""The weeks of a plan, and what each product is offered at in them."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.baskets.data.catalogue import Catalogue
from zoo.baskets.data.instruments import week_labels
from zoo.baskets.data.reading import Calendar, Data, in_weeks
from zoo.errors import InputError, check_number, check_whole, choose_from, listing
from zoo.tables import Source, Table, find_labels, open_table
from zoo.tables.times import calendar as times_in

MOST_WEEKS = 104
_RARE = 0.01  # of the trips: a lower price than on these is an oddity, and no evidence
_STRONG = 0.9  # this quantile of a promotion's values, when it ran, stands for running it in full


class Offers(NamedTuple):
    """Each array is (week, product), but for the promotions."""

    discount: np.ndarray
    promotion: np.ndarray  # (week, promotion, product)
    is_withdrawn: np.ndarray
    payment: np.ndarray  # from the supplier, as a sum of money

    @classmethod
    def none(cls, weeks: int, goods: Catalogue) -> "Offers":
        shape = weeks, len(goods.products)
        promotion = np.zeros((weeks, len(goods.promotions), len(goods.products)))
        return cls(np.zeros(shape), promotion, np.zeros(shape, dtype=bool), np.zeros(shape))

    @property
    def is_special(self) -> np.ndarray:
        """Whether a shopper meets anything but the regular offer."""
        return (self.discount != 0) | self.promotion.any(axis=1) | self.is_withdrawn

    def of_products(self, is_kept: np.ndarray) -> "Offers":
        return Offers(*(values * is_kept for values in self))

    def with_offer(self, week: int, product: int, discount: float, promotion: np.ndarray) -> "Offers":
        offers = Offers(*(values.copy() for values in self))
        offers.discount[week, product] = discount
        offers.promotion[week, :, product] = promotion
        return offers


class Experience(NamedTuple):
    """What the fitted trips show of each product."""

    regular_price: np.ndarray
    deepest_discount: np.ndarray
    strength: np.ndarray  # (promotion, product), and 0 where it never ran

    @classmethod
    def of(cls, data: Data, prices: Any) -> "Experience":
        """The regular price is the median on the least promoted trips, unless the user gives it."""
        price = pd.DataFrame(data.price)
        promoted = pd.DataFrame(data.promotion.sum(axis=1)).where(price.notna())
        regular = by_product(
            prices, data.catalogue, "prices", price.where(promoted <= promoted.quantile(0.25)).median()
        )
        if (regular <= 0).any():
            raise InputError("prices= has a price that is not above zero. Give each product's regular price.")
        deepest = np.maximum(1 - price.quantile(_RARE, interpolation="higher").to_numpy() / regular, 0)
        values = pd.DataFrame(data.promotion.reshape(len(price), -1))
        strength = values.where(values > 0).quantile(_STRONG).fillna(0).to_numpy(dtype=float)
        return cls(regular, deepest, strength.reshape(data.promotion.shape[1:]))


def products_named(label: object, goods: Catalogue) -> np.ndarray:
    """Whether each product is this one, or else in this category."""
    for labels, codes in ((goods.products, np.arange(len(goods.products))), (goods.categories, goods.category)):
        if (place := find_labels(np.array([label], dtype=object), np.asarray(labels))[0]) >= 0:
            return codes == place
    return np.zeros(len(goods.products), dtype=bool)


def by_product(given: Any, goods: Catalogue, keyword: str, otherwise: Any) -> np.ndarray:
    """From one number, or a dict by product or category. A product's own value comes before its category's."""
    values = np.array(np.broadcast_to(otherwise, len(goods.products)), dtype=float)
    if not isinstance(given, Mapping | pd.Series):
        return values if given is None else np.full(len(values), check_number(keyword, given))
    named = [(products_named(label, goods), label, value) for label, value in given.items()]
    for is_named, label, value in sorted(named, key=lambda entry: -entry[0].sum()):
        if not is_named.any():
            remedy = choose_from(label, [*goods.products, *goods.categories])
            raise InputError(f"{keyword}= names {label!r}, which is no product or category. {remedy}")
        values[is_named] = check_number(keyword, value)
    return values


class Weeks(NamedTuple):
    """Those of the plan, and then the later ones that are followed."""

    calendar: Calendar
    names: np.ndarray  # of the plan's own weeks, as the user's calendar has them

    @classmethod
    def of(cls, weeks: Any, later: int, data: Data) -> "Weeks":
        are_dates = data.time.dtype.kind == "M"
        check_whole("later_weeks", later, 0, MOST_WEEKS)
        if isinstance(weeks, Integral | bool) or not pd.api.types.is_list_like(weeks):
            check_whole("weeks", weeks, 1, MOST_WEEKS)
            numbers = data.calendar.weeks[-1] + 1 + np.arange(weeks)
            names = np.arange(1, len(numbers) + 1)
        else:
            times = times_in(open_table(pd.DataFrame({"week": list(weeks)}), [], "weeks="), "week")
            numbers = np.floor(in_weeks(times))
            if (times.dtype.kind == "M") != are_dates or (np.diff(numbers) != 1).any() or len(numbers) > MOST_WEEKS:
                kind = "a date in each" if are_dates else "the time of each"
                raise InputError(f"weeks= needs a count, or {kind} of up to {MOST_WEEKS} successive weeks.")
            names = numbers.astype(int)
        followed = numbers[0] + np.arange(len(numbers) + later)
        starts = np.datetime64("2001-01-01") + (7 * followed).astype("timedelta64[D]") if are_dates else followed
        labels = week_labels(starts)
        return cls(Calendar(followed, labels, np.arange(len(followed))), labels[: len(numbers)] if are_dates else names)


def _weeks_of_rows(table: Table, weeks: Weeks) -> np.ndarray:
    times = times_in(table, "week")
    if times.dtype.kind == "M":
        places = find_labels(week_labels(times), weeks.names)
    else:
        places = find_labels(times, weeks.names if weeks.names.dtype.kind == "i" else np.arange(len(weeks.names)) + 1)
    if (places < 0).any():
        table.fail(
            f"this is not a week of the plan, which has {listing(weeks.names)}. Change weeks=.", "week", places < 0
        )
    return places


def _answers(table: Table, column: str, otherwise: bool) -> np.ndarray:
    """A column of yes and no, which may be absent or have blanks."""
    answers = np.full(len(table), otherwise)
    if table.has(column) and len(rows := np.flatnonzero(table.distinct(column)[0] >= 0)):
        answers[rows] = table.take(rows).flags(column)
    return answers


def read_calendar(source: Source | Sequence[Mapping], weeks: Weeks, goods: Catalogue, seen: Experience) -> Offers:
    offers = Offers.none(len(weeks.calendar.weeks), goods)
    source = pd.DataFrame(source) if isinstance(source, list | tuple | dict) else source
    if isinstance(source, pd.DataFrame) and not len(source):
        return offers
    columns = ["week", "product", "discount", *goods.promotions, "on_shelf", "payment"]
    table = open_table(source, columns, "the calendar", ["product"])
    if unknown := table.other_columns(columns):
        table.fail(f"a calendar has no such column. {choose_from(unknown[0], columns)}", unknown[0])
    for column in filter(table.has, columns[2:]):  # an empty cell means no such offer, and #DIV/0! does not
        if (is_unknown := table.missing(column) & ~table.blank(column)).any():
            table.fail("the value is not known. Fill it in, or leave the cell empty for none.", column, is_unknown)
    week = _weeks_of_rows(table, weeks)
    codes, labels = table.labels("product")
    is_named = np.array([products_named(label, goods) for label in labels])[codes]
    if (lacking := ~is_named.any(axis=1)).any():
        remedy = choose_from(labels[codes[lacking][0]], [*goods.products, *goods.categories])
        table.fail(f"the fit has no such product or category. {remedy}", "product", lacking)
    row, product = np.nonzero(is_named)
    if (repeated := pd.DataFrame({"week": week[row], "product": product}).duplicated(keep=False).to_numpy()).any():
        table.fail("a product has two rows in one week. Put its offer in one.", "product", np.unique(row[repeated]))

    def amounts(column: str) -> np.ndarray:
        return np.nan_to_num(table.numbers(column, missing_ok=True)) if table.has(column) else np.zeros(len(table))

    if (too_deep := amounts("discount") >= 1).any():
        table.fail("a discount is a share of the price below 1. Write 0.2 for 20% off.", "discount", too_deep)
    offers.discount[week[row], product] = amounts("discount")[row]
    offers.payment[week[row], product] = (amounts("payment") / is_named.sum(axis=1))[row]
    offers.is_withdrawn[week[row], product] = ~_answers(table, "on_shelf", otherwise=True)[row]
    for at, name in enumerate(goods.promotions):
        runs = _answers(table, name, otherwise=False)
        if (untried := runs & ~(is_named & (seen.strength[at] > 0)).any(axis=1)).any():
            table.fail(f"this product never had a {name} in the fitted trips. Leave it out.", name, untried)
        offers.promotion[week[row], at, product] = runs[row] * seen.strength[at, product]
    return offers


def as_table(offers: Offers, weeks: Weeks, goods: Catalogue) -> pd.DataFrame:
    """In the form that `read_calendar` takes."""
    week, product = np.nonzero(offers.is_special | (offers.payment != 0))
    columns = {
        "week": weeks.names[week],
        "product": goods.products[product],
        "discount": offers.discount[week, product],
    }
    columns |= {name: offers.promotion[week, at, product] > 0 for at, name in enumerate(goods.promotions)}
    if offers.is_withdrawn.any():
        columns["on_shelf"] = ~offers.is_withdrawn[week, product]
    if offers.payment.any():
        columns["payment"] = offers.payment[week, product]
    return pd.DataFrame(columns)
