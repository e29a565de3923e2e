"""A table with a row for each occasion, to one with a row for each of its alternatives."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import listing
from zoo.logit.data.shelves import none_label
from zoo.tables import Table, find_labels
from zoo.tables.cells import header_key, tidy
from zoo.tables.labels import as_labels, label_text, natural_key


def _headers(table: Table, attributes: Sequence[str]) -> dict[str, dict[str, str]]:
    """By attribute and alternative, as in price.a, price_a, a_price or price1. The longest attribute takes a header."""
    found: dict[str, dict[str, str]] = {name: {} for name in attributes}
    for header in map(tidy, map(str, table.frame.columns)):
        for name in sorted(attributes, key=len, reverse=True):
            stem = re.escape(name)
            if match := re.fullmatch(rf"{stem}[._ ](.+)|{stem}(\d+)|(.+)[._ ]{stem}", header, re.IGNORECASE):
                label = next(filter(None, match.groups()))
                if found[name].setdefault(label, header) != header:
                    table.fail(f"{found[name][label]!r} also holds the {name} of {label}. Remove one of them.", header)
                break
    return found


def _alternatives(table: Table, settings: dict[str, Any], headers: dict[str, dict[str, str]]) -> list[str]:
    """Those in the headers, spelt as in the column of choices. Without attributes, those that were chosen."""
    chosen = table.labels(settings["choice"])[1]
    found = set() if headers else set(map(label_text, chosen)) - {none_label(settings)}
    for by_label in headers.values():
        places = find_labels(np.array(list(by_label), dtype=object), chosen)
        found |= {label if at < 0 else label_text(chosen[at]) for label, at in zip(by_label, places, strict=True)}
    return sorted(found, key=natural_key)


def _choices(table: Table, settings: dict[str, Any], labels: list[str], are_listed: bool) -> np.ndarray:
    """Each row's, as a position among the labels. Choosing none is the position after them."""
    column = settings["choice"]
    allowed = as_labels([*labels, *[none_label(settings)] * (settings["none"] is not False)])
    remedy = "Add its columns, or if it stands for choosing nothing, name it in none=."
    choice = table.places_among(column, allowed, f"is not among the alternatives {listing(labels)}. {remedy}")
    if not are_listed and len(idle := np.setdiff1d(range(len(labels)), choice)):
        problem = f"the headers suggest an alternative {labels[idle[0]]!r}, which nobody chose."
        table.fail(f"{problem} List the real ones in alternatives=.", column)
    return choice


def stacked(
    table: Table, settings: dict[str, Any], columns: Sequence[str], listed: Sequence[Any] | None, outcomes: bool
) -> Table:
    """Of the `columns`, those that the table lacks have a header for each alternative. The rest are repeated."""
    attributes = [name for name in dict.fromkeys(columns) if name != settings["alternative"] and not table.has(name)]
    headers = _headers(table, attributes)
    labels = list(map(label_text, listed)) if listed else _alternatives(table, settings, headers)
    in_order = {}
    for name, by_label in headers.items():
        places = find_labels(np.array(labels or ["LABEL"], dtype=object), np.array(list(by_label), dtype=object))
        if (places < 0).any():
            remedy = "Add it, or list the alternatives in alternatives=."
            example = f"{name}_{(labels or ['LABEL'])[places.argmin()]}"
            table.fail(f"there is no column {name!r}, and none such as {example!r}. {remedy}")
        in_order[name] = np.array(list(by_label.values()))[places].tolist()
    table.rules.headers.update(map(header_key, attributes))
    wide = replace(table, rules=table.rules.also_for(in_order))

    def cells(header: str) -> np.ndarray:
        read = wide.categories if wide.is_text(header) else wide.numbers
        return np.asarray(read(header, missing_ok=True), dtype=object)

    made = {name: np.column_stack(list(map(cells, own))) for name, own in in_order.items()}
    made[settings["alternative"]] = pd.Categorical(np.tile(labels, len(table)), labels)
    if not table.has(settings["occasion"]):
        household = pd.Series(table.labels(settings["household"])[0])
        made[settings["occasion"]] = (household.groupby(household).cumcount() + 1).to_numpy().repeat(len(labels))
    if outcomes:
        made[settings["chosen"]] = _choices(table, settings, labels, bool(listed))[:, None] == np.arange(len(labels))
    long = table.take(np.arange(len(table)).repeat(len(labels)))
    frame = long.frame.reset_index(drop=True).assign(**{name: values.ravel() for name, values in made.items()})
    return replace(
        long, frame=frame.infer_objects(), codings={key: table.codings[key] for key in table.codings.keys() - made}
    )
