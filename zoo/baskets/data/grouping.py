"""A retailer's items to a few products: the top manufacturers in each category, by pack size (section 3.1)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage

from zoo.baskets.data.sizes import in_one_measure
from zoo.errors import listing
from zoo.tables import Table

_PACKS = {1: ["any size"], 2: ["small", "large"], 3: ["small", "medium", "large"]}
MISSING_SIZE = ("refuse", "price", "drop")
ODD_SIZE = (*MISSING_SIZE, "keep")
# A pack twice as large costs about 2 ** 0.6 times as much. A price this many times from that contradicts the size.
_PRICE_BY_SIZE, _CONTRADICTS = 0.6, 5.0
_NEGLIGIBLE = 0.02  # of the lines, whose sizes matter little either way


def _size_by_price(items: pd.DataFrame) -> pd.Series:
    """For each item without a size, that of its manufacturer's packs whose regular price is nearest its own."""
    known = items.dropna(subset=["size", "price"])
    usual = known.loc[known.index.repeat(known["lines"])].groupby(["manufacturer", "size"])["price"].median()
    lacking = items[items["size"].isna() & items["price"].notna() & items["manufacturer"].isin(known["manufacturer"])]
    nearest = [np.log(usual[item.manufacturer] / item.price).abs().idxmin() for item in lacking.itertuples()]
    return pd.Series(nearest, lacking.index, dtype=float)


def _contradicted(items: pd.DataFrame) -> tuple[pd.Series, Any]:
    """Which items have a price that belies their size, and a usual item.

    That one is at the lower quartile of the lines, since cartons that give the size of one can may be most of them.
    """
    level = (np.log(items["price"]) - _PRICE_BY_SIZE * np.log(items["size"])).dropna()
    if level.empty:
        return pd.Series(False, items.index), None
    lines = items["lines"][level.sort_values(kind="stable").index].cumsum()
    usual = lines.index[lines >= lines.iloc[-1] / 4][0]
    return (level - level[usual]).abs().reindex(items.index) > np.log(_CONTRADICTS), usual


def _without_odd_sizes(
    items: pd.DataFrame, table: Table, settings: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """The items, after `odd_size` has dealt with the sizes that their prices contradict, and notes."""
    is_odd, usual = _contradicted(items)
    lines = items["lines"][is_odd].sum()
    are_few = lines <= _NEGLIGIBLE * items["lines"].sum()
    choice = settings["odd_size"] or (settings["missing_size"] if are_few else "refuse")
    if not is_odd.any() or choice == "keep":
        return items, []
    if choice == "refuse":
        odd = items["lines"][is_odd].idxmax()
        packs = {
            at: f"{items['size'][at]:g} {items['measure'][at]} for {items['price'][at]:.2f}" for at in (odd, usual)
        }
        problem = (
            f"the price contradicts the size in {lines:,} lines. Row {table.rows[odd]} is {packs[odd]}, "
            f"where row {table.rows[usual]} is {packs[usual]}."
        )
        remedy = 'Write a multipack as "12 x 12 oz", or give odd_size="price" to infer these sizes, "drop", or "keep".'
        table.fail(f"{problem} {remedy}", settings["size"], items.index[is_odd].to_numpy())
    items = items.assign(size=items["size"].mask(is_odd))
    if choice == "price":
        items["size"] = items["size"].mask(is_odd, _size_by_price(items))
    is_lost = is_odd & items["size"].isna()
    lost = items["lines"][is_lost].sum()
    note = (
        f"the price contradicts the size in {lines:,} lines. {lines - lost:,} were sized by it, and {lost:,} left out."
    )
    return items[~is_lost], [f"{items['category'].iloc[0]}: {note}"]


def _pack_names(sizes: np.ndarray, lines: np.ndarray, packs: int) -> tuple[np.ndarray, list[str]]:
    """Each size's group, by Ward's clustering of the log sizes of what was sold, and the groups' names."""
    sample = np.log(np.quantile(sizes.repeat(lines), np.linspace(0, 1, 1002)[1:-1], method="nearest"))
    breaks = np.flatnonzero(np.diff(fcluster(linkage(sample[:, None], "ward"), packs, "maxclust")))
    names = _PACKS.get(len(breaks) + 1, [f"size {at + 1}" for at in range(len(breaks) + 1)])
    return np.searchsorted((sample[breaks] + sample[breaks + 1]) / 2, np.log(sizes)), names


def into_products(items: pd.DataFrame, table: Table, settings: Mapping[str, Any]) -> tuple[pd.DataFrame, list[str]]:
    """One category's items that are kept, with their `size`, `pack` and `product`, and notes on the rest.

    `items` has category, manufacturer, size as written, step, lines and regular price, and is indexed by position in
    `table`. `settings` are the keywords of `from_receipts`.
    """
    column = settings["size"]
    missing_size = settings["missing_size"]
    least_lines = settings["least_lines"]
    category = items["category"].iloc[0]
    total = items["lines"].sum()
    sizes, measure = in_one_measure(items["size"], items["lines"].to_numpy())
    leaders = items.groupby("manufacturer")["lines"].sum().nlargest(settings["top"]).index
    items = items.assign(size=sizes * items["step"].fillna(1), measure=measure)[items["manufacturer"].isin(leaders)]
    notes = [f"{category}: the manufacturers {listing(leaders)} have {items['lines'].sum():,} of {total:,} lines."]
    if items["size"].isna().all():  # a weight in an unnamed measure will do, if no other size has to match it
        items = items.assign(size=items["step"], measure="")
    items, on_odd_sizes = _without_odd_sizes(items, table, settings)
    notes += on_odd_sizes
    if (lacking := items["size"].isna()).any():
        lines = items["lines"][lacking].sum()
        if missing_size == "refuse" or lacking.all():
            others = 'use missing_size="price" to infer these, or "drop" to leave them out'
            if lacking.all():  # there is nothing to infer them from, and dropping them would leave nothing
                others = f"give step={{{category!r}: 1}} to count a category that is sold loose or by weight"
            remedy = f'Write sizes like "12 oz", or "kg" for what is weighed, or {others}.'
            problem = f"the size is missing, unreadable or in another measure, for {lines:,} lines of {category}."
            table.fail(f"{problem} {remedy}", column, items.index[lacking].to_numpy())
        items = items.fillna({"size": _size_by_price(items)}) if missing_size == "price" else items
        inferred = items[lacking].groupby("size")["lines"].sum().nlargest(len(items))
        most = f", {inferred.iloc[0]:,} of them as {inferred.index[0]:g} {measure}" if len(inferred) else ""
        notes.append(
            f"{category}: {lines:,} lines have no usable size. {inferred.sum():,} were sized by their price{most}, "
            f"and {lines - inferred.sum():,} were left out."
        )
        items = items.dropna(subset="size")
    group, names = _pack_names(items["size"].to_numpy(), items["lines"].to_numpy(), settings["packs"])
    items = items.assign(pack=np.array(names)[group])
    items["product"] = f"{category} " + items["manufacturer"] + " " + items["pack"]
    rare = (items.groupby("product")["lines"].transform("sum") < least_lines) | items["price"].isna()
    if rare.any():
        why = f"of products with under {least_lines} lines, or of items never sold at a price"
        notes.append(f"{category}: left out {items['lines'][rare].sum():,} lines {why}.")
    return items[~rare], notes
