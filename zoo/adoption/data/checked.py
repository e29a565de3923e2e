"""Checked households, and their arrangement by member and by size. reading.py makes them from a table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from zoo.adoption.data.wide import NAME
from zoo.formulas import Design
from zoo.hierarchical.households import Households
from zoo.tables import Record, Table

ROW = "(row)"  # the stored column that remembers where each person stood in the table
MOST_MEMBERS = 6


@dataclass(frozen=True, repr=False)
class Data:
    """Checked households, as `adoption.read` returns them. Print it to see what was read and assumed.

    Households are in the order of their labels. Members are ordered by `member` or `members`, or else by their role
    and their own values, so that shuffling the table's rows changes nothing. The dimension `member` is as long as the
    largest household, and a smaller one fills its first places. `len(data)` is the number of households.

    Attributes
    ----------
    record
        The columns used, the keywords of `read` and the coding of each formula. A fit stores these.
    table
        The table that was read, with each household's members in consecutive rows.
    households
        The households' labels.
    sizes
        Each household's number of members.
    designs
        The design matrix, with a row per person, for `"utility"`, and for `"effect"` and `"selection"` if they exist.
        The default model adds `"sorting"`, the households' means, and `"baseline"`, the utility's design with the
        excluded covariates made equal for everyone.
    adopters
        Each household's count of adopters, or `None` in rows that are only to be predicted.
    adopted
        Each person's 0 or 1, with shape (household, member), or `None` if only the counts are known. An empty
        place has 0.
    weight
        Each household's sampling weight, scaled to mean 1.
    roles
        Each person's place in `role_names`, with shape (household, member), or `None`. An empty place has -1.
    role_names
        The roles, if `role=` was given.
    clusters
        The label of each household's sampling unit, after that of any stratum, or `None`.
    kernel_estimate
        Under `selection="kernel"`, each household's first-step estimate of the probability that nobody adopts.
    fitted_on
        If these are new rows for an earlier fit, the record of that fit's data.
    strata
        The label of each household's stratum, or `None`.
    utility
        The function of a `zoo.Extension`, once the model has prepared the data.
    columns
        That extension's columns, with a value for each person.
    baseline_columns
        The same, as they were before any counterfactual.
    unchanged
        In a counterfactual, the data as it was.
    """

    record: Record
    table: Table
    households: np.ndarray
    sizes: np.ndarray
    designs: dict[str, Design]
    adopters: np.ndarray | None
    adopted: np.ndarray | None
    weight: np.ndarray
    roles: np.ndarray | None = None
    role_names: tuple[str, ...] = ()
    clusters: np.ndarray | None = None
    kernel_estimate: np.ndarray | None = None
    fitted_on: Record | None = None
    strata: np.ndarray | None = None
    utility: Callable | None = None
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    baseline_columns: dict[str, np.ndarray] = field(default_factory=dict)
    unchanged: "Data | None" = None

    def __len__(self) -> int:
        return len(self.households)

    @property
    def homes(self) -> Households:
        """The households, and how they were sampled."""
        return Households(self.households, self.weight, self.clusters, self.strata)

    @property
    def present(self) -> np.ndarray:
        """Whether each place (household, member) holds a person."""
        return np.arange(self.sizes.max()) < self.sizes[:, None]

    @property
    def is_pairs(self) -> bool:
        """Whether every household has two members."""
        return bool((self.sizes == 2).all())

    @property
    def excluded(self) -> list[str]:
        """The covariates that are known to be a member's own."""
        return self.record.settings["excluded"] or []

    def is_by_member(self, name: str) -> bool:
        return name in ("utility", "baseline", "sorting") or (name == "effect" and self.roles is not None)

    def blanked(self, values: np.ndarray) -> np.ndarray:
        """Values (..., household, member) with NaN in any empty places."""
        return values if self.present.all() else np.where(self.present, values, np.float32(np.nan))

    def matrix(self, role: str) -> np.ndarray:
        """Return a design matrix arranged by household.

        Parameters
        ----------
        role
            `"utility"`, `"effect"` or `"selection"`.

        Returns
        -------
        np.ndarray
            Its shape is (household, member, term) for the utility, and for the effect if there are roles, with zeros in
            empty places. It is (household, term) otherwise. The first term is the constant.
        """
        matrix = self.designs[role].matrix
        return by_member(matrix, self.sizes) if self.is_by_member(role) else matrix[first_rows(self.sizes)]

    def labels(self) -> dict[str, Any]:
        """Return the xarray coordinates of a result that has a value for each person.

        Returns
        -------
        dict
            The `household` labels, `member` from 0 up, and `row` (household, member), which says where each person
            stands in the user's table. `member_role` and `member_name` are there if `role=` and `members=` were given.
            An empty place has -1 for a number and "" for text.
        """
        stored = self.record.tables["table"]
        people = ("household", "member")
        rows = np.asarray(stored[ROW])
        coords = {"household": self.households, "member": list(range(self.sizes.max()))}
        coords["row"] = people, by_member(rows, self.sizes, -1 if rows.dtype.kind in "iu" else "")
        if self.roles is not None:
            coords["member_role"] = people, np.array([*self.role_names, ""])[self.roles]
        if NAME in stored:
            coords["member_name"] = people, by_member(np.asarray(stored[NAME], dtype=str), self.sizes, "")
        return coords

    def part(self, start: int, stop: int) -> "Data":
        """Return a run of consecutive households, on which the likelihood can be computed.

        Parameters
        ----------
        start
            The position of the first household.
        stop
            The position after the last.

        Returns
        -------
        Data
            Only its arrays and design matrices are cut. Its `record` and `table` still describe all households.
        """
        return self.take(np.arange(len(self))[start:stop])

    def take(self, positions: np.ndarray) -> "Data":
        """As `part`, for the households at any positions."""
        rows = by_member(np.arange(self.sizes.sum()), self.sizes)[positions][self.present[positions]]
        designs = {name: replace(design, matrix=design.matrix[rows]) for name, design in self.designs.items()}
        arrays = {name: value[positions] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        arrays |= {name: value[:, : arrays["sizes"].max()] for name, value in arrays.items() if value.ndim == 2}
        for kind in ("columns", "baseline_columns"):
            arrays[kind] = {name: values[rows] for name, values in getattr(self, kind).items()}  # type: ignore[assignment]
        return replace(self, designs=designs, **arrays)  # type: ignore[arg-type]

    def by_size(self) -> Iterator[tuple[np.ndarray, "Data"]]:
        """The positions and the data of the households of each size."""
        for size in np.unique(self.sizes):
            positions = np.flatnonzero(self.sizes == size)
            yield positions, self.take(positions)

    def __repr__(self) -> str:
        kind = "two-member households" if self.is_pairs else "households"
        lines = [f"Adoption data: {len(self):,} {kind}, from {self.record.origin}"]
        if not self.is_pairs:
            sizes = zip(*np.unique(self.sizes, return_counts=True), strict=True)
            lines.append("by size: " + ", ".join(f"{count:,} of {size}" for size, count in sizes))
        if self.roles is not None:
            roles = (f"{name} {np.sum(self.roles == at):,}" for at, name in enumerate(self.role_names))
            lines.append(f"people by role: {', '.join(roles)}")
        if self.adopters is not None:
            counts = range(self.sizes.max() + 1)
            shares = ", ".join(f"{count}: {np.mean(self.adopters == count):.1%}" for count in counts)
            known = "only the count is known" if self.adopted is None else "each member's choice is known"
            lines.append(f"adopters {shares}; {known}")
        lines += [f"{name}: {', '.join(design.terms)}" for name, design in self.designs.items() if name != "baseline"]
        if self.excluded:
            lines.append(f"known to be a member's own: {', '.join(self.excluded)}")
        return "\n  ".join([*lines, *self.record.notes])


def first_rows(sizes: np.ndarray) -> np.ndarray:
    """Where each household begins, among people who stand in the order of their households."""
    return np.cumsum(sizes) - sizes


def by_member(values: np.ndarray, sizes: np.ndarray, empty: Any = 0) -> np.ndarray:
    """Values with a row per person, as (household, member, ...)."""
    arranged = np.full((len(sizes), sizes.max(), *values.shape[1:]), empty, dtype=values.dtype)
    arranged[np.arange(sizes.max()) < sizes[:, None]] = values
    return arranged
