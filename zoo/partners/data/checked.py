"""Checked purchases, as arrays."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from zoo.errors import listing
from zoo.hierarchical.blocks import Demographics
from zoo.hierarchical.households import Households
from zoo.hierarchical.weights import effective_count
from zoo.numerics.arrays import distinct_rows
from zoo.partners.data.instruments import Instrumented
from zoo.partners.data.links import MOST_MEMBERS
from zoo.tables import Record


@dataclass(frozen=True, repr=False)
class Data:
    """Checked purchases, as `partners.read` returns them. Print it to see what was read and assumed.

    An occasion here is one group at one time, and occasions are in order of group and time. Members are in order of
    group. A member's seat is their position within the group, and a small group's last seats are empty. `len(data)` is
    the number of the table's rows that are used.

    Attributes
    ----------
    record
        The columns used, the keywords of `read` and the coding of the formula. A fit stores these.
    groups
        The groups' labels.
    members
        The members' labels.
    seats
        The position in `members` of whoever has each seat, or -1, with shape (group, seat).
    links
        Whether two members are partners, with shape (group, seat, seat).
    terms
        The names of the utility's terms, without the constant.
    price
        The position of the price in `terms`, or `None` if there is no price that the analyses can move.
    group
        For each occasion, the position of its group in `groups`.
    covariates
        The terms' values, with shape (occasion, seat, term) and 0 in an empty seat.
    purchased
        Whether each member bought, with shape (occasion, seat).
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
    seats: np.ndarray
    links: np.ndarray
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

    @cached_property
    def taken(self) -> np.ndarray:
        """Whether each (group, seat) has a member. As an index, it lists the members in order."""
        return self.seats >= 0

    @cached_property
    def present(self) -> np.ndarray:
        """Whether each (occasion, seat) has a member. As an index, it lists the table's rows in order."""
        return self.taken[self.group]

    @property
    def homes(self) -> Households:
        """The groups, how they were sampled, and their demographics. Their rows are their members."""
        return Households(
            self.groups, self.weights, self.clusters, self.strata, self.demographics, np.nonzero(self.taken)[0]
        )

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of members in each group."""
        return self.taken.sum(axis=1)

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each occasion."""
        return self.column("occasion")[np.cumsum(self.sizes[self.group]) - 1]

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
        return self.covariates[self.present].mean(axis=0)

    @cached_property
    def patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """The first occasion of each distinct group, market and covariates, and which of those every occasion is."""
        return distinct_rows(self.group, self.occasion_market, self.covariates.reshape(len(self.group), -1))

    @cached_property
    def company(self) -> np.ndarray:
        """How many of each (occasion, seat)'s partners bought."""
        return self.over_partners(self.purchased).astype(int)

    def over_partners(self, values: np.ndarray) -> np.ndarray:
        """Add up a value over each member's partners.

        Parameters
        ----------
        values
            An array (occasion, seat).

        Returns
        -------
        np.ndarray
            The sums, in the same shape.
        """
        sums = np.zeros(values.shape)
        few = slice(MOST_MEMBERS)
        sums[:, few] = np.einsum("oij,oj->oi", self.links[:, few, few][self.group], values[:, few].astype(float))
        for group in np.flatnonzero(self.sizes > MOST_MEMBERS):
            sums[self.group == group] = values[self.group == group] @ self.links[group].astype(float)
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
        return {"member": self.members} | {name: ("member", each.repeat(self.sizes)) for name, each in by_group.items()}

    def occasion_labels(self) -> dict[str, Any]:
        """Return the xarray coordinates of a result that has a value for each group on each occasion.

        Returns
        -------
        dict
            `group` and `occasion`, both along the dimension `observation`.
        """
        last = np.cumsum(self.sizes[self.group]) - 1
        return {name: ("observation", self.column(name)[last]) for name in ("group", "occasion")}

    def __repr__(self) -> str:
        spans = np.bincount(self.group)
        sizes, counts = np.unique(self.sizes, return_counts=True)
        company = self.company[self.purchased] > 0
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
