"""The products table: categories, pack sizes, costs, and the terms of the baselines and promotion effects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.baskets.data.sizes import in_one_measure
from zoo.errors import InputError, check_number, choose_from, listing
from zoo.formulas import Formula, check_rank
from zoo.tables import Record, Source, Table, find_labels


@dataclass(frozen=True)
class Catalogue:
    """Products in order of category."""

    products: np.ndarray
    categories: list[str]
    category: np.ndarray  # each product's position among them
    size: np.ndarray  # in the category's unit
    unit: np.ndarray  # (category,), as the user measures sizes
    usual_pack: np.ndarray  # (category,): the most-bought size, in units
    cost: np.ndarray  # NaN where it is not given
    usual_log_price: np.ndarray  # the mean over the fitted trips
    price_weight: np.ndarray  # in the category's price index: the packs sold on those trips
    baseline_dims: dict[str, Any]
    sparse_baselines: Any  # (product, term)
    promotions: list[str]  # those that occur
    promotion_terms: list[str]
    promotion_term: np.ndarray  # (promotion, product): its place among the terms, or -1

    # The two designs grow with the square of the products, so they are made only when a model asks for them.
    @cached_property
    def baseline_design(self) -> np.ndarray:
        """(product, term)"""
        return self.sparse_baselines.toarray()

    @cached_property
    def promotion_design(self) -> np.ndarray:
        """(promotion, product, term): 0 or 1"""
        return (self.promotion_term[..., None] == np.arange(len(self.promotion_terms))).astype(float)

    @property
    def membership(self) -> np.ndarray:
        """(product, category)"""
        return np.eye(len(self.categories))[self.category]

    @property
    def with_several(self) -> np.ndarray:
        """The positions of the categories that have more than one product."""
        return np.flatnonzero(np.bincount(self.category) > 1)

    def price_changes(self, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of each price over its usual level, and each category's weighted average of that.

        Products are along the last axis. One that is not on offer, whose price is not finite, has 0 and no weight.
        """
        offered = np.isfinite(price)
        changes = np.log(np.where(offered, price, np.exp(self.usual_log_price))) - self.usual_log_price
        return changes, self._category_averages(changes, offered)

    def category_offers(self, price: np.ndarray, promotion: np.ndarray) -> np.ndarray:
        """(trip, cause, category): the average change in log price, and then the average of each promotion.

        `price` is (trip, product), and `promotion` is (trip, promotion, product).
        """
        promoted = self._category_averages(promotion, np.isfinite(price)[:, None])
        return np.concatenate([self.price_changes(price)[1][:, None], promoted], axis=1)

    def _category_averages(self, values: np.ndarray, offered: np.ndarray) -> np.ndarray:
        """Weighted by packs sold. `values` are 0 for what is not on offer."""
        weights = self.price_weight[:, None] * self.membership
        sums, total = np.broadcast_arrays(np.tensordot(values, weights, 1), np.tensordot(offered, weights, 1))
        return np.divide(sums, total, out=np.zeros(sums.shape), where=total > 0)

    def volume(self, quantity: np.ndarray) -> np.ndarray:
        """Packs by product, along the last axis, to units by category."""
        return quantity @ (self.size[:, None] * self.membership)


def attribute_columns(settings: dict[str, Any]) -> list[str]:
    given = settings["attributes"]
    formulas = given.values() if isinstance(given, Mapping) else [given]
    return [name for text in formulas if text for name in Formula(text).columns]


def open_products(source: Source, like: Record, trips: Table) -> Table:
    """A row for each product that the trips have, in order of category."""
    settings = like.settings
    key = settings["product"]
    category = settings["category"]
    expected = [key, category, settings["size"], *attribute_columns(settings)]
    table = like.open(source, expected, "the products table", [key]).rows_for(trips, key, "trips")
    table = replace(table, rules=replace(table.rules, can_drop=False))  # which leaves out households, not products
    table.require(category, "Give every product a category.")
    return table.take(np.argsort(table.categories(category).codes, kind="stable"))


def places(trips: Table, key: str, products: np.ndarray) -> np.ndarray:
    """Each row's position among the products."""
    codes, labels = trips.labels(key)
    positions = find_labels(labels, products)
    if (positions < 0).any():
        problem = f"the product {str(labels[positions < 0][0])!r} was not fitted, and only {listing(products)} were."
        trips.fail(f"{problem} Remove its rows, or fit again with it.", key, codes == np.argmin(positions))
    return positions[codes]


def positive(table: Table, column: str, remedy: str) -> np.ndarray:
    table.require(column, remedy)
    values = table.numbers(column)
    if (values <= 0).any():
        table.fail(f"{values[values <= 0][0]:g} is not above zero. {remedy}", column, values <= 0)
    return values


def by_category(given: Any, categories: list[str], name: str) -> list[Any]:
    """A keyword's value for each category, or None. It is one value for all, or a dict."""
    given = given.to_dict() if isinstance(given, pd.Series) else given
    if not isinstance(given, Mapping):
        return [given] * len(categories)
    if unknown := [label for label in given if label not in categories]:
        problem = f"{name}= names the category {unknown[0]!r}, which no product has."
        raise InputError(f"{problem} {choose_from(unknown[0], categories)}")
    return [given.get(label) for label in categories]


def encode(table: Table, settings: dict[str, Any], packs: np.ndarray, promoted: np.ndarray) -> dict[str, Any]:
    """What the fitted trips decide, as plain data: the packs sold of each product, and whether it was promoted."""
    category_of = table.categories(settings["category"])
    size = _sizes(table, settings)
    categories = list(category_of.categories)
    sold = pd.Series(packs).groupby([category_of.codes, size]).sum()
    usual = [float(sold[at].idxmax()) for at in range(len(categories))]
    units = by_category(settings["unit"], categories, "unit")
    unit = [
        pack if given is None else check_number("unit", given, above=0)
        for pack, given in zip(usual, units, strict=True)
    ]
    return {"usual_pack": usual, "unit": unit, "promoted": promoted.tolist()}


def usual_prices(
    products: int, item: np.ndarray, price: np.ndarray, packs: np.ndarray, weight: np.ndarray
) -> dict[str, list[float]]:
    """From each row's product, price, packs and sampling weight.

    Half a pack is added, so that a product never sold still counts in its category's price index.
    """
    rows, logs, sold = (np.bincount(item, weight * values, products) for values in (1, np.log(price), packs))
    return {"usual_log_price": (logs / np.where(rows > 0, rows, 1)).tolist(), "price_weight": (sold + 0.5).tolist()}


def _sizes(table: Table, settings: dict[str, Any]) -> np.ndarray:
    column = settings["size"]
    remedy = 'Give each size as a number or as in "500 g", in one kind of measure a category.'
    table.require(column, remedy)
    if np.isfinite(table.parsed(column)).all():
        return positive(table, column, remedy)
    codes, cells = table.distinct(column)
    by_category = pd.Series(np.array(cells, dtype=object)[codes]).groupby(table.categories(settings["category"]).codes)
    converted = [pd.Series(in_one_measure(own, np.ones(len(own)))[0], own.index) for _, own in by_category]
    sizes = pd.concat(converted).sort_index().to_numpy()
    if (unread := np.isnan(sizes)).any():
        table.fail_at_cell(column, codes[unread][0], f"is not a size like the others of its category. {remedy}")
    return sizes


def _baselines(
    table: Table, formulas: list[str | None], category_of: pd.Categorical, products: np.ndarray, is_new: bool
) -> tuple:
    """Equation 22: the terms, the design, and the columns that it used. Products are in order of category."""
    terms = []
    blocks = []
    stored = dict[str, np.ndarray]()
    for at, (category, text) in enumerate(zip(category_of.categories, formulas, strict=True)):
        rows = np.flatnonzero(category_of.codes == at)
        if not text:
            terms += [f"{category}: {product}" for product in products[rows]]
            blocks.append(sparse.eye_array(len(rows)))
            continue
        part = table.take(rows)
        formula = Formula(text)
        words = [name for name in formula.columns if not is_new and isinstance(part.distinct(name)[1][0], str)]
        design = formula.design(part, None if is_new else {"text": words, "levels": {}, "centres": {}})
        check_rank(part, design.matrix, design.terms, f"the baseline of {category}")
        terms += [category, *(f"{category}: {term}" for term in design.terms[1:])]
        blocks.append(sparse.coo_array(design.matrix))
        for name, values in design.columns.items():
            stored.setdefault(name, np.full(len(table), None))[rows] = np.asarray(values)
    columns = {name: pd.Series(values).infer_objects() for name, values in stored.items()}
    return terms, sparse.block_diag(blocks), columns


def _promotions(names: list[str], promoted: np.ndarray, groups: np.ndarray) -> tuple[list[str], list[str], np.ndarray]:
    """An effect for each promotion and group of products in which it occurs."""
    occur = [at for at in range(len(names)) if promoted[:, at].any()]
    terms = [(row, group) for row, at in enumerate(occur) for group in pd.unique(groups[promoted[:, at]])]
    places = {term: place for place, term in enumerate(terms)}
    term_of = np.array([places.get((row, group), -1) for row in range(len(occur)) for group in groups], dtype=np.int64)
    labels = [f"{names[occur[row]]}: {group}" for row, group in terms]
    return [names[at] for at in occur], labels, term_of.reshape(len(occur), len(groups))


def product_labels(table: Table, key: str) -> np.ndarray:
    codes, labels = table.labels(key)
    return labels[codes]


def build(
    table: Table, settings: dict[str, Any], encodings: dict[str, Any], is_new: bool
) -> tuple[Catalogue, pd.DataFrame]:
    """The catalogue, and the columns to store."""
    products = product_labels(table, settings["product"])
    category_of = table.categories(settings["category"])
    categories = list(category_of.categories)
    size = _sizes(table, settings)
    unit = np.array(encodings["unit"])
    formulas = by_category(settings["attributes"], categories, "attributes")
    terms, design, stored = _baselines(table, formulas, category_of, products, is_new)
    stored |= {settings["product"]: products, settings["category"]: category_of, settings["size"]: size}

    groups = products.astype(str)
    shared = settings["promotions_by"]
    if shared == settings["category"]:
        groups = np.asarray(category_of)
    elif shared:
        table.require(shared, "Fill it in, since promotions_by= groups the products by it.")
        stored[shared] = table.categories(shared)
        groups = np.array([f"{category}, {group}" for category, group in zip(category_of, stored[shared], strict=True)])
    cost = np.full(len(table), np.nan)
    if table.has(settings["cost"]):
        cost = stored[settings["cost"]] = table.measurements(settings["cost"], missing_ok=True)
        if (cost < 0).any():
            table.fail("a cost is negative. Give what one pack costs the seller.", settings["cost"], cost < 0)
    catalogue = Catalogue(
        products,
        categories,
        category_of.codes.astype(np.int64),
        size / unit[category_of.codes],
        unit,
        encodings["usual_pack"] / unit,
        cost,
        np.array(encodings["usual_log_price"]),
        np.array(encodings["price_weight"]),
        {"baseline_term": terms} if any(formulas) else {"product": products},
        design,
        *_promotions(settings["promotions"], np.array(encodings["promoted"], dtype=bool), groups),
    )
    return catalogue, pd.DataFrame(stored)
