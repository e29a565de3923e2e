"""From what a retailer has, lines that were bought, to the tables that `read` takes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.baskets.data import shelf, weighed
from zoo.baskets.data.covariates import BASKET_SIZE
from zoo.baskets.data.grouping import MISSING_SIZE, ODD_SIZE, into_products
from zoo.baskets.data.instruments import as_list
from zoo.baskets.data.reading import in_weeks
from zoo.baskets.data.sample import sampling_weights
from zoo.errors import InputError, check_whole, choose_from, listing
from zoo.tables import DateFormat, Key, Missing, Rules, Source, Table, find_labels, open_table
from zoo.tables.identifiers import check_identifiers
from zoo.tables.survey import given_weights
from zoo.tables.times import local_times

ELSEWHERE = "price_elsewhere"
ONLY_REGULARS = "Answers speak for such regular buyers, and not for the whole store."
_OWN_COLUMNS = ("household", "time", "product", "store", "week", "weight", BASKET_SIZE)
_HALF_A_YEAR = 26  # weeks
_REGULAR = 0.9  # this quantile of an item's prices stands for its price when not on sale


class Tables(NamedTuple):
    """The two tables that `from_receipts` builds, in the order in which `baskets.read` takes them.

    Attributes
    ----------
    trips
        A row for each product on each trip, with the columns `household`, `time`, `product`, `quantity` in packs and
        `price` per pack, and a column for each promotion. `other_lines` counts the different items that the trip has
        outside these categories, unless that never changes within a household. `weight` holds any sampling weights.
        Instruments add a column each, the `week` whose prices the trip has and, with stores, its `store`.
    products
        A row for each product, with the columns `product`, `category`, `manufacturer`, `pack` (its group of sizes),
        `measure`, `size` (its items' weighted average, in that measure) and `items` (how many it combines).
    """

    trips: pd.DataFrame
    products: pd.DataFrame


def _cells(table: Table, column: str) -> np.ndarray:
    codes, values = table.distinct(column)
    return np.array([*values, None], dtype=object)[codes]


def _texts(table: Table, column: str) -> np.ndarray:
    codes, labels = table.labels(column, missing_ok=True)
    return np.array([*map(str, labels), None], dtype=object)[codes]


def _items(table: Table, columns: dict, categories: Sequence[str] | Mapping[str, str]) -> pd.DataFrame:
    """The items of the categories wanted, indexed by position in the table."""
    table.check_unique({columns["item"]: table.labels(columns["item"])[0]}, "Keep one row for each item.")
    wanted = [categories] if isinstance(categories, str) else categories
    names = {str(name): str(wanted[name] if isinstance(wanted, Mapping) else name) for name in wanted}
    items = pd.DataFrame({role: _texts(table, columns[role]) for role in ("category", "manufacturer")})
    known = items["category"].dropna().unique()
    if unknown := [name for name in names if name not in known]:
        table.fail(f"no item is {unknown[0]!r}. {choose_from(unknown[0], known)}", columns["category"])
    if not names:
        raise InputError("categories= is empty. List the categories to model.")
    chosen = items["category"].isin(names)
    folded = items["category"].str.casefold().str.rstrip(".")
    if ((alike := folded.isin(folded[chosen])) & ~chosen).any():
        table.take(np.flatnonzero(alike)).categories(columns["category"])  # refuses the two spellings
    items = items.assign(category=items["category"].map(names), size=_cells(table, columns["size"]))
    items = items.dropna(subset="category")
    table.take(items.index.to_numpy()).require(columns["manufacturer"], "Fill it in, with 'other' if need be.")
    return items


def _passes(when: np.ndarray, week: np.ndarray) -> np.ndarray:
    """For each line, how often its week's label has come round again, as a week's number does each year."""
    days = pd.DataFrame({"time": in_weeks(when), "week": week})
    distinct = days.drop_duplicates().sort_values(["time", "week"])
    by_week = distinct.groupby("week")["time"]
    if when.dtype.kind == "M":
        has_returned = by_week.diff() > _HALF_A_YEAR
    else:  # with no unit of time, a week's length is how far apart the weeks begin
        begins = np.sort(by_week.min())
        has_returned = by_week.diff() > 3 * (np.median(np.diff(begins)) if len(begins) > 1 else np.inf)
    distinct["pass"] = has_returned.groupby(distinct["week"]).cumsum()
    return days.merge(distinct, how="left")["pass"].to_numpy()


def _lines(table: Table, columns: dict) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """Every line's household, time, store and week, and the user's labels for those."""
    keys: dict[str, np.ndarray | int] = {}
    when = local_times(table, columns["time"], columns["timezone"])
    labels = {}
    for role in ("household", "store"):
        keys[role], labels[role] = table.labels(columns[role]) if columns[role] else (0, np.zeros(1))
    days = when.astype("datetime64[D]") if when.dtype.kind == "M" else when
    keys |= {"time": days, "week": np.floor(in_weeks(days))}
    if columns["week"]:  # the retailer's own weeks, placed in time by their middle
        codes, labels["week"] = table.labels(columns["week"])
        if (passes := _passes(days, codes)).any():
            if columns["promotions"] is not None:
                problem = "the weeks' labels come round again, so a promotion's week could be in either year."
                remedy = 'Give both tables a column of years, and name the two: week=["year", "week"].'
                table.fail(f"{problem} {remedy}", columns["week"], passes > 0)
            middles = pd.Series(in_weeks(when)).groupby([codes, passes]).transform("mean")
            codes, distinct = pd.factorize(middles, sort=True)
            labels["week"] = np.arange(1, len(distinct) + 1)
        labels["week number"] = pd.Series(in_weeks(when)).groupby(codes).mean().to_numpy()
        keys["week"] = labels["week number"][codes]
    return pd.DataFrame(keys), labels


def _amounts(table: Table, columns: dict, item: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each line's quantity, which is negative for a return, what it cost at the shelf price, and any coupon."""
    for role in ("quantity", "spend"):
        table.require(columns[role], "Fill it in, or remove the line.")
    quantity = table.numbers(columns["quantity"])
    coupons = np.zeros(len(table))
    if columns["coupon"]:
        coupons = np.nan_to_num(np.abs(table.numbers(columns["coupon"], missing_ok=True)))
    paid = table.numbers(columns["spend"])
    spend = paid + coupons
    is_refund = (quantity > 0) & (spend < 0)
    if is_refund.any():
        cents = np.round(100 * np.abs(paid) / np.where(quantity > 0, quantity, np.nan))
        prices = pd.MultiIndex.from_arrays([item, cents])
        if (unclear := is_refund & ~prices.isin(prices[(quantity > 0) & (paid > 0)])).any():
            problem = "it is negative, and no price at which the item was sold, so it could be a refund or a discount."
            remedy = "Give a refund a negative quantity, and take a discount off the line that it belongs to."
            table.fail(f"{problem} {remedy}", columns["spend"], unclear)
    return np.where(is_refund, -quantity, quantity), spend, coupons


def _prices(packs: np.ndarray, spend: np.ndarray, coupons: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each line's shelf price, which is NaN if the line tells nothing of it. Weighed packs are not rounded here."""
    counts = {
        "lines with a quantity of zero were left out": packs == 0,
        "free lines count as bought, at the shelf price": (packs > 0) & (spend <= 0),
        "lines had a coupon, which was added back to give the shelf price": (packs > 0) & (coupons > 0),
    }
    price = np.divide(spend, packs, out=np.full(len(packs), np.nan), where=(packs > 0) & (spend > 0))
    return price, [f"{mask.sum():,} {what}." for what, mask in counts.items() if mask.any()]


def _net(lines: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """Packs by (trip, item), less what was returned on the same trip."""
    net = lines.groupby(["trip", "item"])["packs"].sum()
    returned = -lines["packs"].clip(upper=0).sum()
    late = abs(net.clip(upper=0).sum())
    note = f"Of {returned:,.0f} packs returned, {late:,.0f} were not bought on that trip, and stay in stock."
    return net[net > 0], [note] if returned else []


def _products(items: pd.DataFrame) -> pd.DataFrame:
    """A row for each product. Its size is its items' average by weight, to four digits."""
    products = items.groupby("code")[["product", "category", "manufacturer", "pack", "measure"]].first()
    sizes = (items["size"] * items["weight"]).groupby(items["code"]).sum()
    products = products.assign(size=[float(f"{size:.4g}") for size in sizes], items=items.groupby("code").size())
    return products.reset_index(drop=True)


def _instrument(
    name: str, keyed: list[tuple[Table, pd.DataFrame]], items: pd.DataFrame, visits: pd.DataFrame
) -> np.ndarray:
    """(visit, product). `keyed` has the receipts and any promotions, with each row's item, store and week."""
    if name == ELSEWHERE:
        return shelf.prices_elsewhere(keyed[0][1], items, visits).round(4)
    table, rows = next((source for source in keyed if source[0].has(name)), keyed[0])
    return shelf.instrument(table, name, rows, items, visits).round(8)  # so that equal values stay equal


def _markets(visits: pd.DataFrame, labels: dict[str, np.ndarray], store: str | None) -> dict[str, np.ndarray]:
    """Each visit's week and store, under the user's labels. Weeks without those are numbered."""
    week = visits["week"].to_numpy()
    if "week" in labels:
        order = labels["week number"].argsort()
        markets = {"week": labels["week"][order[np.searchsorted(labels["week number"], week, sorter=order)]]}
    else:
        markets = {"week": week.astype(np.int64)}
    return markets | ({"store": labels["store"][visits["store"]]} if store else {})


def _chosen_households(
    table: Table, household: np.ndarray, is_bought: np.ndarray, least: int, wanted: int | None
) -> tuple[np.ndarray, list[str]]:
    """Each household's weight, which is 0 if it is left out, and the notes. `is_bought` is (trip, category)."""
    by_household = pd.DataFrame(is_bought).groupby(household)
    purchases = by_household.sum().to_numpy()
    is_regular = purchases.min(axis=1) >= least
    if not is_regular.any():
        table.fail(f"no household buys each category on {least} trips. Lower least_purchases=.")
    trips = by_household.size().to_numpy()
    weights = np.zeros(len(purchases))
    weights[is_regular] = sampling_weights(purchases.sum(axis=1)[is_regular], trips[is_regular], wanted)
    notes = []
    if not is_regular.all():
        kept = f"{is_regular.sum():,} of {len(is_regular):,} households are kept"
        notes.append(f"{kept}: those that buy each category on {least} or more trips. {ONLY_REGULARS}")
    if (taken := np.count_nonzero(weights)) < is_regular.sum():
        notes.append(f"A sample of {taken:,} households is weighted to stand for all {is_regular.sum():,}.")
    return weights, notes


def from_receipts(
    receipts: Source,
    items: Source,
    categories: Sequence[str] | Mapping[str, str],
    promotions: Source | None = None,
    *,
    top: int = 2,
    packs: int = 3,
    least_lines: int = 50,
    least_purchases: int = 0,
    households: int | None = None,
    missing_size: str = "refuse",
    step: float | Mapping[str, float] | None = None,
    promotion_columns: Sequence[str] = ("feature",),
    weight: str | None = None,
    instruments: Sequence[str] | None = None,
    household: Key = "household",
    time: str = "time",
    item: Key = "item",
    quantity: str = "quantity",
    spend: str = "spend",
    coupon: str | None = None,
    store: Key | None = None,
    week: Key | None = None,
    category: str = "category",
    manufacturer: str = "manufacturer",
    size: str = "size",
    date_format: DateFormat = None,
    timezone: str | None = None,
    odd_size: str | None = None,
    missing: Missing = None,
) -> Tables:
    """Build the trips and products tables from a retailer's purchased lines.

    Each table is a DataFrame or the path of a file. Items are grouped into a few products by manufacturer and pack
    size, as in section 3.1 of the paper, and every product is taken to be on offer on every trip. A household's visits
    on one day are one trip. Returns are netted against purchases on the same trip, free items count as bought, and
    lines with a quantity of zero are left out. The size of the rest of each basket becomes a covariate of the trip.

    An item's shelf price is its median price in that store and week, or else in that week, or else in the nearest week
    with a sale. A product's price is the average over its items, weighted by their numbers of lines. Products that were
    bought get the same average, because the price paid is more often below it than above, and would overstate the
    response to price.

    Parameters
    ----------
    receipts
        A table with a row for each purchased line. Give the lines of all categories, so that trips without a purchase
        in the modelled ones are known.
    items
        A table with a row for each item, which gives its category, manufacturer and size.
    categories
        The categories to model, or a dict from each to a shorter name.
    promotions
        A table with a row for each item and week that had a promotion, and optionally for each store. It needs `week`.
        A product's promotion is the weighted average of its items'.
    top
        The number of manufacturers to keep in each category, taking those with the most lines.
    packs
        The largest number of groups into which a category's pack sizes are clustered.
    least_lines
        The fewest purchased lines that a product must have to be kept.
    least_purchases
        A household is kept if it buys each category on at least this many trips. The default keeps them all, so that
        the answers speak for the whole store. All households inform the prices.
    households
        The size of a sample to take, to save time. Heavy buyers are likelier to be in it, and its `weight` makes it
        stand for all the households. The same receipts always give the same sample.
    missing_size
        What to do with an item that has no usable size. `"refuse"` raises an error, `"drop"` leaves the item out, and
        `"price"` takes the size of the manufacturer's packs that are nearest in regular price.
    step
        For goods sold by weight, the amount that counts as one pack, in the unit of `quantity`. It is one number, or a
        dict by category such as `{"beef": 0.25}`. In such a category an item is weighed if it has a fractional quantity
        or a size without a number. Its size, such as `kg`, then says what a quantity of 1 is. Each line is rounded to
        whole steps, and to at least one.
    promotion_columns
        The columns of `promotions` that hold the promotions, with 0 for none. `baskets.read` uses them all.
    weight
        A column of `receipts` with each household's sampling weight, which the trips then have as `weight`, and
        `baskets.read` uses. Weights play no part in grouping items or filling in prices. If they
        are in a table of households, give that to `read` instead.
    instruments
        Instruments for the prices. Each is a column of `receipts` or else of `promotions`, such as the cost of one
        pack, and is filled in and averaged as prices are. `"price_elsewhere"` needs `store` and no column: it is the
        product's price in the other stores that week. Name them again in `baskets.read`, with
        `market=["store", "week"]`, or with `market="week"` if they and the prices are the same in all stores.
    household
        The column of `receipts` that identifies the household, or a list such as `["store", "card"]`. So too for
        `item`, `store` and `week`.
    time
        The column of `receipts` with the date or time stamp. It may also hold numbers, each of which is then a trip.
    item
        The column that identifies the item, in all three tables.
    quantity
        The column of `receipts` with the number of whole packs or a weight, which is negative for a return. A
        line with a negative `spend`, at a price at which the item was sold, is a return too.
    spend
        The column of `receipts` with the amount paid for the whole line.
    coupon
        A column of `receipts` with an amount that was taken off `spend`. It is added back to give the shelf price.
    store
        A column that identifies the store, in `receipts` and optionally in `promotions`. A day spent in several stores
        takes the prices of the one with the most lines. By default all lines count as one store's.
    week
        A column with the retailer's own weeks, which `receipts` and `promotions` label alike. By default weeks run from
        Monday to Sunday. Numbers that restart each year are told apart by the dates, but to match `promotions` they
        need the year too: `["year", "week"]`.
    category
        The column of `items` with the category.
    manufacturer
        The column of `items` with the manufacturer.
    size
        The column of `items` with the pack size, such as `12 oz`, `1/2 GAL`, `1,5 l` or `6 x 330 ml`. Sizes are
        converted to the category's commonest measure. `6/12 OZ` and `6 PK 12 OZ` are six packs of 12 oz. `1.000` is a
        thousand of g, mg or ml, and one of any larger measure. `8 CT/16 OZ` could be the size of each or of all, and
        counts as missing.
    date_format
        How times are written, where that is ambiguous: a `strptime` format such as `"%d/%m/%Y"`, `"excel"` for the day
        numbers of a spreadsheet, `"unix"` for seconds since 1970, or `"number"`. A dict gives a format for each column.
        By default the format is inferred.
    timezone
        The shop's time zone, such as `"America/New_York"`, to which stamps with an offset are converted. By default a
        stamp keeps the day that it shows.
    odd_size
        What to do with an item whose price is five times more or less than is usual for its size, as when a carton of
        twelve gives the size of one can. It takes the values of `missing_size`, or `"keep"`. By default such items are
        refused, unless they have under 2% of the lines, when they follow `missing_size`.
    missing
        The codes or labels that stand for no answer, such as `[-9, "Refused"]`, or a dict of them by column, such as
        `{"age": [98, 99]}`. Their cells count as empty. `{"age": {90: False}}` says that a code is a real value.

    Returns
    -------
    Tables
        The trips and the products. Pass them to `baskets.read` and print the result to see what was filled in and left
        out.

    Examples
    --------
    >>> receipts, items, promotions = baskets.example_receipts()
    >>> trips, products = baskets.from_receipts(
    ...     receipts, items, ["milk", "cereal"], promotions, week="week", households=200, missing_size="price"
    ... )
    >>> data = baskets.read(trips, products)
    """
    columns = dict(locals())
    rules = Rules.of(missing)
    household, item, store, week = (rules.key(key) for key in (household, item, store, week))
    columns |= {"household": household, "item": item, "store": store, "week": week}
    promotion_columns = as_list(promotion_columns)
    for name, least in {"top": 1, "packs": 1, "least_lines": 1, "least_purchases": 0}.items():
        check_whole(name, columns[name], least)
    if households is not None:
        check_whole("households", households, 1)
    if missing_size not in MISSING_SIZE:
        raise InputError(f"missing_size={missing_size!r} cannot be used. {choose_from(missing_size, MISSING_SIZE)}")
    if odd_size not in (None, *ODD_SIZE):
        raise InputError(f"odd_size={odd_size!r} cannot be used. {choose_from(odd_size, ODD_SIZE)}")
    if promotions is not None and not week:
        raise InputError("promotions= needs week=, the column that names the same weeks in it and in the receipts.")
    if promotions is None and promotion_columns not in ([], ["feature"]):
        raise InputError("promotion_columns= names columns of the promotions' table. Give that as promotions=.")
    if ELSEWHERE in (instruments := as_list(instruments)) and not store:
        raise InputError(f"The instrument {ELSEWHERE!r} needs store=, the column that names each line's store.")
    table = open_table(
        receipts, [household, time, item, quantity, spend], "the receipts", [household, item], date_format, rules
    )
    for key in (household, item):
        check_identifiers(table, key, lone_word_ok=True)
    listed = open_table(items, [item, category, manufacturer, size], "the items table", [item], rules=rules)
    goods = _items(listed, columns, categories)
    lines, labels = _lines(table, columns)
    codes, sold = table.labels(item)
    own, known = listed.labels(item)
    labels["item"] = known[own]
    notes = [*table.notes, *listed.notes]
    lines["item"] = find_labels(sold, labels["item"])[codes]
    lines["trip"] = lines.groupby(["household", "time"]).ngroup()
    if unknown := np.sum(lines["item"] < 0):
        notes.append(f"{unknown:,} lines are of items that {listed.name} lacks, and count only as trips.")
    # A day spent in several stores takes the shelves of the one with the most lines.
    visits = lines.groupby(["trip", "household", "time", "store", "week"]).size().sort_values(kind="stable")
    visits = visits.reset_index().drop_duplicates("trip", keep="last").set_index("trip").sort_index()
    is_modelled = lines["item"].isin(goods.index)
    others = pd.Series(codes)[~is_modelled].groupby(lines["trip"]).nunique()
    visits[BASKET_SIZE] = others.reindex(visits.index, fill_value=0)

    rows = table.take(np.flatnonzero(is_modelled))
    lines = lines[is_modelled]
    amount, spent, coupons = _amounts(rows, columns, lines["item"].to_numpy())
    lines = lines.assign(amount=amount)
    goods["step"] = weighed.item_steps(step, goods, lines)
    lines = lines.join(goods[["category", "step"]], on="item")
    lines["packs"], rounded = weighed.in_steps(rows, quantity, lines)
    lines["price"], remarks = _prices((lines["amount"] / lines["step"].fillna(1)).to_numpy(), spent, coupons)
    net, returns = _net(lines)
    goods = goods.assign(
        lines=lines[lines["packs"] > 0].groupby("item").size(), price=lines.groupby("item")["price"].quantile(_REGULAR)
    )
    notes = [*notes, *rounded, *remarks, *returns]
    kept = []
    for name, part in goods.groupby("category"):
        part = part.dropna(subset="lines").astype({"lines": int})
        if len(part):
            part, remarks = into_products(part, listed, columns)
        if not len(part):
            table.fail(f"no product of {name} has {least_lines} lines. Lower least_lines= or packs=, or leave it out.")
        kept.append(part)
        notes += remarks
    goods = pd.concat(kept)
    goods["code"] = pd.factorize(goods["product"], sort=True)[0]
    goods["weight"] = goods["lines"] / goods.groupby("code")["lines"].transform("sum")
    products = _products(goods)
    net = net[net.index.isin(goods.index, "item")].reset_index()
    bought = np.zeros((len(visits), len(products)), dtype=np.int64)
    np.add.at(bought, (net["trip"], goods["code"][net["item"]]), net["packs"].astype(int))

    is_bought = bought @ pd.get_dummies(products["category"]).to_numpy(dtype=int) > 0
    weights, remarks = _chosen_households(table, visits["household"].to_numpy(), is_bought, least_purchases, households)
    notes += remarks
    is_kept = weights[visits["household"]] > 0
    visits = visits[is_kept]
    bought = bought[is_kept]
    price, sources = shelf.prices(lines, goods, visits)
    notes.append(
        f"{np.sum(bought == 0):,} of {bought.size:,} prices are of products that were not bought, and are filled in. "
        f"All are averages of items' prices, taken from the same {'store and ' if store else ''}week "
        f"({sources[0]:.0%} by weight), "
        + (f"the same week in other stores ({sources[1]:.0%}), " if store else "")
        + f"or the nearest week with a sale ({sources[2]:.0%})."
    )
    by_product = {"quantity": bought, "price": price.round(4)}
    keyed = [(rows, lines)]
    if promotions is not None:
        offers = open_table(
            promotions, [item, str(week), *promotion_columns], "the promotions table", [item], rules=rules
        )
        keys = {"item": item, "week": str(week)} | ({"store": store} if store and offers.has(store) else {})
        index = shelf.row_keys(offers, keys, labels)
        by_product |= shelf.promotions(offers, list(promotion_columns), index, goods, visits)
        if unused := offers.other_columns(rules.parts([*keys.values(), *promotion_columns, *instruments])):
            notes.append(f"{listing(unused)} in {offers.name} were not used. Name any promotion in promotion_columns=.")
        keyed.append((offers, index if "store" in index else index.assign(store=-1)))
    if taken := [name for name in instruments if name in (*_OWN_COLUMNS, *by_product)]:
        raise InputError(
            f"instruments= names {taken[0]!r}, which the trips have for another purpose. Use another column."
        )
    by_product |= {name: _instrument(name, keyed, goods, visits) for name in instruments}
    if ELSEWHERE in instruments and sources[1]:
        notes.append(
            f"{ELSEWHERE} looks stronger than it is, since {sources[1]:.0%} of each price was itself taken from other "
            "stores. Shelf prices by store and week would mend that."
        )
    trips = pd.DataFrame(
        {
            "household": labels["household"][visits["household"]].repeat(len(products)),
            "time": visits["time"].to_numpy().repeat(len(products)),
            "product": np.tile(products["product"], len(visits)),
        }
        | {name: values.ravel() for name, values in by_product.items()}
    )
    if (visits.groupby("household")[BASKET_SIZE].nunique() > 1).any():
        trips[BASKET_SIZE] = visits[BASKET_SIZE].to_numpy().repeat(len(products))
    if weight:
        weights = weights * given_weights(table, weight, household)
    is_weighted = bool(weight) or np.ptp(weights[weights > 0]) > 0
    if is_weighted:
        trips["weight"] = (weights / weights[weights > 0].mean())[visits["household"]].repeat(len(products))
    if instruments:
        trips = trips.assign(
            **{name: values.repeat(len(products)) for name, values in _markets(visits, labels, store).items()}
        )
    trips.attrs = {"origin": table.origin or table.name, "notes": notes, "instruments": instruments}
    made = [] if promotions is None else promotion_columns
    trips.attrs["read"] = {"promotions": (made, made), "weight": ("weight" if is_weighted else None, ["weight"])}
    rules.check_columns()
    return Tables(trips, products)
