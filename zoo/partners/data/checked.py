"""Checked purchases, as arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from zoo.errors import listing
from zoo.hierarchical.blocks import Demographics
from zoo.hierarchical.households import Households
from zoo.hierarchical.weights import effective_count
from zoo.numerics.arrays import distinct_rows
from zoo.partners.data.instruments import Instrumented
from zoo.partners.data.links import MOST_MEMBERS, are_linked
from zoo.tables import Record


@dataclass(frozen=True, repr=False)
class Data:
    """Checked purchases, as `partners.read` returns them. Print it to see what was read and assumed.

    An occasion here is one group at one time, and occasions are in order of group and time. Members are in order of
    group, and a member's seat is their position within it. A row is one member on one occasion, and rows are in order
    of occasion and seat. `len(data)` is their number.

    Attributes
    ----------
    record
        The columns used, the keywords of `read` and the coding of the formula. A fit stores these.
    groups
        The groups' labels.
    members
        The members' labels.
    sizes
        The number of members in each group.
    links
        Whether two members are partners, as a sparse array (member, member).
    terms
        The names of the utility's terms, without the constant.
    price
        The position of the price in `terms`, or `None` if there is no price that the analyses can move.
    group
        For each occasion, the position of its group in `groups`.
    covariates
        The terms' values, with shape (row, term).
    purchased
        Whether the member bought, for each row.
    fitted
        If these are new rows for an earlier fit, that fit's data.
    weights
        Each group's sampling weight, scaled to mean 1, or `None`.
    demographics
        Covariates of a group, on which membership of a segment may depend, or `None`. They have a row for each group,
        and are centred at their mean in the fitted population.
    instrumented
        With instruments, the markets' `labels` and the price's `equations`. Otherwise `None`.
    market
        With instruments, the position of each occasion's market among those labels. Otherwise `None`.
    clusters, strata
        Each group's primary sampling unit and stratum, or `None`.
    controls
        The names of any covariates that the model has made from the purchases. They follow `terms` in `covariates`.
    cache
        Arrangements that the likelihood has made of these rows, kept for reuse.
    """

    record: Record
    groups: np.ndarray
    members: np.ndarray
    sizes: np.ndarray
    links: csr_array
    terms: tuple[str, ...]
    price: int | None
    group: np.ndarray
    covariates: np.ndarray
    purchased: np.ndarray
    fitted: "Data | None" = None
    weights: np.ndarray | None = None
    demographics: Demographics | None = None
    instrumented: Instrumented | None = None
    market: np.ndarray | None = None
    clusters: np.ndarray | None = None
    strata: np.ndarray | None = None
    controls: tuple[str, ...] = ()
    cache: dict = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.record.tables["table"])

    @property
    def homes(self) -> Households:
        """The groups, how they were sampled, and their demographics. Their rows are their members."""
        return Households(self.groups, self.weights, self.clusters, self.strata, self.demographics, self.member_group)

    @cached_property
    def member_group(self) -> np.ndarray:
        """The position of each member's group."""
        return np.arange(len(self.groups)).repeat(self.sizes)

    @cached_property
    def first_member(self) -> np.ndarray:
        """The position of each group's first member. The others follow."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def first_row(self) -> np.ndarray:
        """The position of each occasion's first row. The others follow."""
        return np.cumsum(self.sizes[self.group]) - self.sizes[self.group]

    @cached_property
    def row_occasion(self) -> np.ndarray:
        """The position of each row's occasion."""
        return np.arange(len(self.group)).repeat(self.sizes[self.group])

    @cached_property
    def row_member(self) -> np.ndarray:
        """The position of each row's member."""
        return np.arange(len(self.purchased)) + (self.first_member[self.group] - self.first_row)[self.row_occasion]

    @cached_property
    def partners(self) -> np.ndarray:
        """How many partners each member has."""
        return self.links.sum(axis=1)

    @property
    def is_log_price(self) -> bool:
        """Whether the price's term is its logarithm."""
        return self.price is not None and self.terms[self.price] not in self.record.tables["table"]

    def price_of(self, term: np.ndarray) -> np.ndarray:
        """The prices that have these values of the price's term."""
        return np.exp(term) if self.is_log_price else term

    @property
    def prices(self) -> np.ndarray:
        """Each row's, if there is a price."""
        return self.price_of(self.covariates[:, self.price])

    @cached_property
    def buyers(self) -> np.ndarray:
        """How many bought on each occasion."""
        return np.add.reduceat(self.purchased.astype(np.int64), self.first_row)

    def members_of(self, groups: Any) -> np.ndarray:
        """The positions (..., seat) of these groups' members. A smaller group's last seats repeat its last member."""
        sizes = self.sizes[groups, None]
        return self.first_member[groups, None] + np.minimum(np.arange(sizes.max()), sizes - 1)

    def rows_of(self, occasions: np.ndarray) -> np.ndarray:
        """The positions (..., seat) of the rows of these occasions, whose groups are of one size."""
        return self.first_row[occasions, None] + np.arange(self.sizes[self.group[occasions]].max())

    def links_of(self, groups: Any) -> np.ndarray:
        """Who are partners, (..., seat, seat), in these groups of one size."""
        members = self.members_of(groups)
        return are_linked(self.links, members[..., None], members[..., None, :])

    def _by_size(self) -> Iterator[np.ndarray]:
        sizes = self.sizes[self.group]
        return (np.flatnonzero(sizes == size) for size in np.unique(self.sizes))

    def kinds(self, values: np.ndarray) -> np.ndarray:
        """A number for each occasion, which two of one group share if their rows have the same `values`."""
        kind = np.zeros(len(self.group), dtype=np.int64)
        for occasions in self._by_size():
            by_occasion = values[self.rows_of(occasions)].reshape(len(occasions), -1)
            kind[occasions] = distinct_rows(self.group[occasions], by_occasion)[1]
        return kind

    @cached_property
    def outcomes(self) -> np.ndarray:
        """The `kinds` of occasion by who bought."""
        return self.kinds(self.purchased)

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each occasion."""
        return self.column("occasion")[self.first_row]

    @cached_property
    def group_weights(self) -> np.ndarray:
        """The weights, or 1 for each group if there are none."""
        return np.ones(len(self.groups)) if self.weights is None else self.weights

    @cached_property
    def occasion_market(self) -> np.ndarray:
        """`market`, or without instruments 0 for each occasion."""
        return np.zeros_like(self.group) if self.market is None else self.market

    @cached_property
    def covariate_sites(self) -> np.ndarray:
        """For each covariate, "utility" or the name of its control. The last control may have several."""
        names = np.array([*["utility"] * len(self.terms), *self.controls])
        return names[np.minimum(np.arange(self.covariates.shape[-1]), len(names) - 1)]

    @cached_property
    def average_covariates(self) -> np.ndarray:
        """Each covariate's mean over the table's rows."""
        return self.covariates.mean(axis=0)

    @cached_property
    def patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """The first occasion of each distinct group, market and covariates, and which of those every occasion is."""
        return distinct_rows(self.group, self.occasion_market, self.kinds(self.covariates))

    @cached_property
    def company(self) -> np.ndarray:
        """How many of each row's partners bought."""
        return self.over_partners(self.purchased).astype(int)

    def over_partners(self, values: np.ndarray) -> np.ndarray:
        """Add up a value over each member's partners.

        Parameters
        ----------
        values
            A number for each row.

        Returns
        -------
        np.ndarray
            The sum for each row, over the partners on its occasion.
        """
        sums = np.zeros(len(values))
        for occasions in self._by_size():
            rows = self.rows_of(occasions)
            groups, group = np.unique(self.group[occasions], return_inverse=True)
            if rows.shape[1] <= MOST_MEMBERS:
                sums[rows] = np.einsum("oij,oj->oi", self.links_of(groups)[group], values[rows].astype(float))
                continue
            for first, own in zip(
                self.first_member[groups], np.split(rows, np.flatnonzero(np.diff(group)) + 1), strict=True
            ):
                members = slice(first, first + rows.shape[1])
                sums[own] = values[own].astype(float) @ self.links[members, members]
        return sums

    def column(self, setting: str) -> np.ndarray:
        """Return the column of the table that a keyword of `read` named.

        Parameters
        ----------
        setting
            The keyword: `"group"`, `"member"`, `"occasion"` or `"purchased"`.

        Returns
        -------
        np.ndarray
            A value for each row, in order of group, time and member.
        """
        return np.asarray(self.record.tables["table"][self.record.settings[setting]])

    def member_labels(self) -> dict[str, Any]:
        """Return the xarray coordinates of a result that has a value for each member.

        Returns
        -------
        dict
            The `member` labels, and along the same dimension each one's `group`, and its `weight` if it has one.
        """
        by_group = {"group": self.groups} | ({} if self.weights is None else {"weight": self.weights})
        return {"member": self.members} | {
            name: ("member", values.repeat(self.sizes)) for name, values in by_group.items()
        }

    def occasion_labels(self) -> dict[str, Any]:
        """Return the xarray coordinates of a result that has a value for each group on each occasion.

        Returns
        -------
        dict
            `group` and `occasion`, both along the dimension `observation`.
        """
        return {name: ("observation", self.column(name)[self.first_row]) for name in ("group", "occasion")}

    def __repr__(self) -> str:
        spans = np.bincount(self.group)
        sizes, counts = np.unique(self.sizes, return_counts=True)
        company = self.company[self.purchased] > 0
        purchases = np.bincount(self.row_member, self.purchased)
        unlinked = (self.partners == 0) & (self.sizes > 1)[self.member_group]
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
            "share a group but have no partner in it": unlinked,
        }.items():
            if who.any():
                lines.append(f"{who.sum():,} of the members {problem} ({listing(self.members[who], 5)}).")
        if sizes.max() > MOST_MEMBERS:
            lines.append(f"The likelihood of the groups with more than {MOST_MEMBERS} members is approximate.")
        if together := self.record.settings["least_together"]:
            lines.append(f"The fit allows for pairs having been found by {together} or more purchases together.")
        if self.weights is not None:
            column = self.record.settings["weight"]
            effective = effective_count(self.weights)
            lines.append(f"The groups are weighted by {column!r}, and say as much as {effective:,.0f} equal ones.")
        for kind, labels in {"clusters": self.clusters, "strata": self.strata}.items():
            if labels is not None:
                lines.append(f"The groups were sampled in {len(set(labels)):,} {kind}.")
        if self.demographics is not None:
            lines.append(f"demographics: {', '.join(self.demographics.terms)}")
        if self.instrumented is not None and self.fitted is None:
            lines += self.instrumented.equations.remarks()
        return "\n  ".join([*lines, *self.record.notes])
