"""The rows of each occasion, side by side."""

from typing import Any

import numpy as np

from zoo.formulas import Design, check_rank
from zoo.logit.data.checked import Shelves
from zoo.logit.likelihood import Shelf
from zoo.tables import Table, find_labels
from zoo.tables.labels import as_labels, label_text
from zoo.tables.limits import check_size

_SPREAD_OF_A_FLAG = 0.5


def none_label(settings: dict[str, Any]) -> str:
    return "none" if settings["none"] is True else str(settings["none"])


def _alternatives(table: Table, settings: dict[str, Any], encodings: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's position among the labels, and those. A new table's are added to `encodings`."""
    column = settings["alternative"]
    if twins := table.twins(column):
        table.fail(f"{twins[0]} Spell each alternative one way.", column, twins[1])
    codes, own = table.labels(column)
    known = as_labels(encodings.setdefault("alternatives", list(map(label_text, own))))
    labels = [*map(label_text, known), *map(label_text, own[find_labels(own, known) < 0])]
    if settings["none"] is not False:
        if (name := none_label(settings)) in labels:
            remedy = f"Remove its rows, or in a table to be fitted give none={name!r}."
            table.fail(f"{name!r} is the label of choosing nothing, which is always on offer. {remedy}", column)
        labels.append(name)
    return find_labels(own, as_labels(labels))[codes], as_labels(labels)


def shelves_of(
    table: Table, design: Design, occasion: np.ndarray, settings: dict[str, Any], encodings: dict[str, Any]
) -> Shelves:
    """`occasion` numbers each row's. Slots follow the order of the alternatives, whatever that of the rows."""
    alternative, labels = _alternatives(table, settings, encodings)
    keys = {"occasion": occasion, settings["alternative"]: alternative}
    table.check_unique(keys, "Keep one row for each alternative of an occasion.")
    sizes = np.bincount(occasion)
    slot = np.empty(len(table), dtype=int)
    slot[np.lexsort([alternative, occasion])] = np.arange(len(table)) - (np.cumsum(sizes) - sizes).repeat(sizes)

    # Only differences matter, so the constant has a part only against none. It is then the average alternative's worth.
    has_none = settings["none"] is not False
    centre = encodings.setdefault("attribute_centre", np.r_[0, design.matrix[:, 1:].mean(axis=0)].tolist())
    kept = slice(not has_none, None)
    terms = design.terms[kept]
    shape = len(sizes), int(sizes.max()) + has_none
    remedy = "One large choice set makes all as wide. Sample its alternatives, or use fewer rows or terms."
    check_size(table.name, "cells", shape[0] * shape[1] * len(terms), remedy)
    attributes = np.zeros((shape[0], len(terms), shape[1]))
    attributes[occasion, :, slot] = (design.matrix - centre)[:, kept]
    offered = np.zeros(shape, dtype=bool)
    offered[:, -1] = has_none
    offered[occasion, slot] = True
    positions = np.full(shape, len(labels) - 1)
    positions[occasion, slot] = alternative
    return Shelves(Shelf(attributes, offered, positions), terms, labels, occasion, slot)


def spread_within_occasions(table: Table, shelves: Shelves) -> list[float]:
    """Each term's SD between the alternatives of an occasion. A term that cannot move a choice is refused."""
    attributes, offered = shelves.arrays[:2]
    if not shelves.terms:
        table.fail('utility has no term. Give one, such as utility="C(brand) + price".')
    average = (attributes * offered[:, None]).sum(axis=2) / offered.sum(axis=1)[:, None]
    differences = (attributes.swapaxes(1, 2) - average[:, None])[offered]
    listed = attributes[shelves.occasion, :, shelves.slot]
    spread = differences.std(axis=0)
    if (is_flat := spread <= 1e-10 * np.abs(listed).max(axis=0)).any():
        problem = "it never differs between the alternatives of an occasion, so it cannot move a choice."
        remedy = "Remove it from utility. If it describes the household, give it in demographics=."
        table.fail(f"{problem} {remedy}", shelves.terms[is_flat.argmax()])
    check_rank(table, np.c_[np.ones(len(differences)), differences], ("", *shelves.terms), "the utility")
    # A rare level has a small SD, which is no reason to expect a large coefficient.
    is_flag = [len(values := np.unique(column)) <= 2 and np.ptp(values).round(9) in (0, 1) for column in listed.T]
    return np.where(is_flag, _SPREAD_OF_A_FLAG, spread).tolist()
