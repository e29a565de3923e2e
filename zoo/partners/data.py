"""A table with one row per member and occasion, to checked arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError, choose_from, listing
from zoo.formulas import Design, Formula, check_rank
from zoo.numerics.arrays import distinct_rows
from zoo.partners import links as graphs
from zoo.tables import DateFormat, Record, Source, Table, open_table
from zoo.tables.identifiers import check_identifiers
from zoo.tables.times import moments

MOST_MEMBERS = 6
_FROM_LOG = "partners.from_transactions adds the days without a purchase to a log of purchases."


@dataclass(frozen=True, repr=False)
class Data:
    """Occasions in order of group and time. Members are in order of group, and each has a seat in theirs."""

    record: Record
    groups: np.ndarray
    members: np.ndarray
    seats: np.ndarray  # (group, seat): the member's position, or -1
    links: np.ndarray  # (group, seat, seat)
    terms: tuple[str, ...]
    price: int | None  # its position among the terms
    group: np.ndarray  # each occasion's position among the groups
    covariates: np.ndarray  # (occasion, seat, term), 0 in an empty seat
    purchased: np.ndarray  # (occasion, seat)
    fitted: "Data | None" = None  # the fitted rows, when these are new ones
    cache: dict = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.record.tables["table"])

    @cached_property
    def taken(self) -> np.ndarray:
        """(group, seat). As an index, it lists the members in order."""
        return self.seats >= 0

    @cached_property
    def present(self) -> np.ndarray:
        """(occasion, seat). As an index, it lists the table's rows in order."""
        return self.taken[self.group]

    @cached_property
    def sizes(self) -> np.ndarray:
        return self.taken.sum(axis=1)

    @cached_property
    def average_covariates(self) -> np.ndarray:
        return self.covariates[self.present].mean(axis=0)

    @cached_property
    def patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """The first occasion of each distinct group and covariates, and which of those every occasion is."""
        return distinct_rows(self.group, self.covariates.reshape(len(self.group), -1))

    def column(self, setting: str) -> np.ndarray:
        return np.asarray(self.record.tables["table"][self.record.settings[setting]])

    def member_labels(self) -> dict[str, Any]:
        """Coordinates for results along the dimension `member`."""
        return {"member": self.members, "group": ("member", self.groups.repeat(self.sizes))}

    def occasion_labels(self) -> dict[str, Any]:
        """And along `observation`, which is one group on one occasion."""
        last = np.cumsum(self.sizes[self.group]) - 1
        return {name: ("observation", self.column(name)[last]) for name in ("group", "occasion")}

    def __repr__(self) -> str:
        spans, (sizes, counts) = np.bincount(self.group), np.unique(self.sizes, return_counts=True)
        company = (self.links[self.group] & self.purchased[:, None]).any(axis=2)[self.purchased]
        purchases = np.bincount(self.seats[self.group][self.present], self.purchased[self.present])
        unlinked = ~self.links.any(axis=2) & (self.sizes > 1)[:, None]
        lines = [
            f"Partners data: {len(self.members):,} members in {len(self.groups):,} groups, on {spans.min():,} to "
            f"{spans.max():,} occasions each, from {self.record.origin}",
            "groups by size: " + ", ".join(f"{count:,} of {size}" for size, count in zip(sizes, counts, strict=True)),
            f"{len(company):,} purchases in {len(self):,} rows, {company.sum():,} of them with a partner",
            f"utility: {', '.join(self.terms) or 'no covariates'}; "
            + ("no price" if self.price is None else f"the price is {self.terms[self.price]}"),
        ]
        for problem, who in {
            "never buy, so their taste is inferred largely from the population": purchases == 0,
            "always buy, so their taste is inferred largely from the population": purchases == spans.repeat(self.sizes),
            "share a group but have no partner in it": unlinked[self.taken],
        }.items():
            lines += [f"{who.sum():,} of the members {problem} ({listing(self.members[who], 5)})."] * bool(who.any())
        return "\n  ".join([*lines, *self.record.notes])


def read(
    table: Source,
    group: str = "group",
    member: str = "member",
    occasion: str = "occasion",
    purchased: str = "purchased",
    utility: str = "price + weekend",
    price: str | None = None,
    links: Source | graphs.Pairs | None = None,
    *,
    partner: str = "partner",
    drop_missing: bool = False,
    date_format: DateFormat = None,
) -> Data:
    """Read and check a DataFrame or file with one row per member and occasion, purchase or not.

    Groups have 1 to 6 members, and a member's label is used in one group only. `occasion` is a number or a date.
    `utility` is a formula for the value of buying alone. `price` names the term of it that the pricing analyses
    move; by default that is a term called price, if there is one.

    `links` has a row for each two partners, in the columns `member` and `partner`, or is a list of pairs.
    By default everyone in a group is linked.

    `drop_missing=True` leaves out the occasions on which a member's row or a value is missing, and says how many.
    `date_format` says how times are written where that is ambiguous, as in "%d/%m/%Y", "excel" or "number".
    """
    settings = {name: value for name, value in locals().items() if name not in ("table", "links")}
    return build(table, links, Record({}, settings))


def _check_new(table: Table, settings: dict) -> None:
    for key in ("group", "member"):
        check_identifiers(table, settings[key], lone_word_ok=True)
    bought = settings["purchased"]
    if not table.has(bought):
        table.fail(f"there is no column {bought!r}. {choose_from(bought, table.other_columns([]))} {_FROM_LOG}")
    if not (table.flags(bought, missing_ok=True) == 0).any():
        table.fail(f"every row is a purchase, but the model also needs those who did not buy. {_FROM_LOG}", bought)


def _complete_occasions(table: Table, settings: dict, needed: list[str]) -> Table:
    """In order of group, time and member."""
    (group, groups), (member, members) = table.labels(settings["group"]), table.labels(settings["member"])
    time = np.unique(moments(table, settings["occasion"]), return_inverse=True)[1]
    home = group[np.unique(member, return_index=True)[1]]
    if (elsewhere := home[member] != group).any():
        row = elsewhere.argmax()
        problem = f"{str(members[member[row]])!r} is in the groups {listing(groups[[home[member[row]], group[row]]])}."
        remedy = "Join the groups and say who are partners in links=, or give different people different labels."
        table.fail(f"{problem} {remedy}", settings["member"], (member == member[row]) & (group == group[row]))
    table.check_unique({settings["member"]: member, settings["occasion"]: time}, "Keep one row for each.")
    sizes = np.bincount(home)
    if sizes.max() > MOST_MEMBERS:
        at = np.argmax(sizes > MOST_MEMBERS)
        problem = f"the group {str(groups[at])!r} has {sizes[at]} members, and the model takes up to {MOST_MEMBERS}."
        table.fail(f"{problem} Split it, or leave it out.", settings["group"], group == at)

    occasion = np.unique(group * (time.max() + 1) + time, return_inverse=True)[1]
    usable = ~np.any([table.missing(name) & settings["drop_missing"] for name in (settings["group"], *needed)], axis=0)
    short = np.bincount(occasion, usable)[occasion] < sizes[group]
    if short.any() and not settings["drop_missing"]:
        rows = occasion == occasion[short][0]
        absent = np.setdiff1d(np.flatnonzero(home == group[rows][0]), member[rows])
        remedy = "Add it, with 0 if they did not buy, or leave such occasions out with drop_missing=True."
        table.fail(f"this occasion has no row for {listing(members[absent])}. {remedy}", settings["member"], rows)
    if short.all():
        table.fail("every occasion lacks a member's row or a value, so none is left. Fill them in.")
    words = "row or value", "occasions", "groups"
    return table.without_short(short, occasion, np.lexsort([member, occasion]), settings["group"], words)


def _price_term(named: str | None, design: Design) -> int | None:
    """The analyses move a price by its coefficient, so it must stand alone in the formula."""
    terms = design.terms[1:]
    name = named or next((term for term in terms if term.casefold() == "price"), None)
    if name is None:
        return None
    if name not in terms:
        raise InputError(f"price={name!r} is not a term of utility={design.formula!r}. {choose_from(name, terms)}")
    if Formula(design.formula).uses(name) == 1:
        return terms.index(name)
    if named:
        problem = f"price={name!r} is in more than one term of utility={design.formula!r}, so it cannot be moved alone."
        raise InputError(f"{problem} Remove the others, or leave price= out and do without the pricing analyses.")
    return None


def build(
    source: Source, links: Source | graphs.Pairs | None, like: Record, fitted: Data | None = None, outcomes: bool = True
) -> Data:
    """Read with the settings of `like`, and with its levels and links if it has any."""
    settings, formula = like.settings, Formula(like.settings["utility"])
    keys, bought = [settings[name] for name in ("group", "member", "occasion")], settings["purchased"]
    if len({*keys, bought}) < 4 or bought in formula.columns:
        raise InputError("Give group, member, occasion and purchased a column each, and keep purchased out of utility.")
    table = open_table(source, [*keys, bought, *formula.columns], "the table", keys[:2], like.date_formats())
    if like.is_new:
        _check_new(table, settings)
    table = _complete_occasions(table, settings, [*formula.columns, *[bought] * outcomes])
    for name in [*formula.columns, *[bought] * outcomes]:
        table.require(name, "Fill it in, or leave such occasions out with drop_missing=True.")
    design = formula.design(table, like.encodings.get("utility"))
    if like.is_new:
        check_rank(table, design.matrix, design.terms, "the utility")

    (group, groups), (member, labels), time = table.labels(keys[0]), table.labels(keys[1]), moments(table, keys[2])
    in_order = pd.unique(member)
    sizes = np.bincount(group[np.unique(member, return_index=True)[1]])
    taken = np.arange(sizes.max()) < sizes[:, None]
    members, seats = labels[in_order], np.where(taken, np.cumsum(taken).reshape(taken.shape) - 1, -1)
    if links is None:
        linked = graphs.all_but(like.encodings.get("strangers", []), members, seats)
    else:
        linked = graphs.listed(links, [keys[1], settings["partner"]], members, seats)

    home = group[np.r_[True, (group[1:] != group[:-1]) | (time[1:] != time[:-1])]]
    covariates = np.zeros((*taken[home].shape, len(design.terms) - 1))
    purchased = np.zeros(covariates.shape[:2], dtype=bool)
    covariates[taken[home]], purchased[taken[home]] = design.matrix[:, 1:], outcomes and table.flags(bought)
    if like.is_new and purchased.any(axis=1).all():
        problem = "someone buys on every occasion. If the others were left out, the fit is wrong."
        table.warn(f"{problem} {_FROM_LOG}", bought)
    stored = dict(zip(keys, (groups[group], labels[member], time), strict=True))
    frame = pd.DataFrame(design.columns | stored | {bought: purchased[taken[home]].astype(np.int8)})
    encodings = {"utility": design.encoding, "strangers": graphs.strangers(linked, members, seats)}
    record = Record({"table": frame}, settings, encodings, table.origin or table.name, table.notes)
    price = _price_term(settings["price"], design)
    return Data(record, groups, members, seats, linked, design.terms[1:], price, home, covariates, purchased, fitted)


def rebuild(record: Record) -> Data:
    return replace(build(record.tables["table"], None, record), record=record)
