"""A table with one row per household and occasion, to checked arrays."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zoo.coviewing import demographics, occasions
from zoo.errors import InputError, listing
from zoo.formulas import Formula, check_rank
from zoo.hierarchical.blocks import Demographics, final_rows
from zoo.tables import DateFormat, Record, Source, Table, find_labels, open_table
from zoo.tables.identifiers import check_identifiers

MOST_MEMBERS = 8
MOST_GENRES = 100
ONE_SET = "The model assumes one set: keep one genre, or leave out households that have several sets."
_FROM_METER = "coviewing.from_meter makes the table that the model needs from a log of viewing."


@dataclass(frozen=True, repr=False)
class Data:
    """Checked viewing, as `coviewing.read` returns it. Print it to see what was read and assumed.

    Occasions are in order of household and time. `len(data)` is their number, over all households.

    Attributes
    ----------
    record
        The columns used, the keywords of `read` and the coding of each formula. A fit stores these.
    households
        The households' labels.
    members
        The members' names.
    genres
        The genres' names.
    present
        Whether each household has each member, with shape (household, member).
    demographics
        The centred covariates of the mean, for each of `"preference"`, `"habit"` and `"interaction"` that has any.
    terms
        The names of the occasion covariates.
    household
        For each occasion, the position of its household in `households`.
    covariates
        The centred occasion covariates, with shape (occasion, term).
    audience
        Who watched on each occasion, as a number whose bit j is set if member j did. It is 0 when the set is off, and
        in rows that are only to be predicted.
    genre
        For each occasion, the position of its genre in `genres`, or -1 when the set is off.
    history
        If these are new rows for an earlier fit, that fit's data.
    cache
        Counts that the likelihood has made of these rows, kept for reuse.
    """

    record: Record
    households: np.ndarray
    members: list[str]
    genres: list[str]
    present: np.ndarray
    demographics: dict[str, Demographics]
    terms: tuple[str, ...]
    household: np.ndarray
    covariates: np.ndarray
    audience: np.ndarray
    genre: np.ndarray
    history: "Data | None" = None
    cache: dict = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.household)

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each household's occasions begin: household `h` has those from `starts[h]` up to `starts[h + 1]`."""
        return np.searchsorted(self.household, np.arange(len(self.households) + 1))

    def column(self, setting: str) -> np.ndarray | None:
        """Return the column of the viewing table that a keyword of `read` named.

        Parameters
        ----------
        setting
            The keyword: `"household"`, `"day"`, `"occasion"` or `"genre"`.

        Returns
        -------
        np.ndarray | None
            A value for each occasion, or `None` if the keyword named no column.
        """
        name = self.record.settings[setting]
        return None if name is None else np.asarray(self.record.tables["viewing"][name])

    def labels(self) -> dict[str, Any]:
        """Return the xarray coordinates of a result that has a value for each occasion.

        Returns
        -------
        dict
            `household`, `occasion` and any `day`, each along the dimension `observation`.
        """
        household = self.households[self.household]
        found = {"household": household, "day": self.column("day"), "occasion": self.column("occasion")}
        return {name: ("observation", values) for name, values in found.items() if values is not None}

    def __repr__(self) -> str:
        sizes, on = np.diff(self.starts), self.genre >= 0
        watched = np.bincount(self.genre[on], minlength=len(self.genres))
        lines = [
            f"Coviewing data: {len(self.households):,} households and {len(on):,} occasions "
            f"({sizes.min():,} to {sizes.max():,} each), from {self.record.origin}",
            f"the set is on in {on.mean():.1%}: "
            + ", ".join(f"{g} {n:,}" for g, n in zip(self.genres, watched, strict=True)),
            "households with "
            + ", ".join(f"{m}: {n:,}" for m, n in zip(self.members, self.present.sum(axis=0), strict=True)),
            *(f"{block} depends on {', '.join(each.terms)}" for block, each in self.demographics.items()),
            *[f"timing: {', '.join(self.terms)}"] * bool(self.terms),
        ]
        return "\n  ".join([*lines, *self.record.notes])


def read(
    viewing: Source,
    members: Sequence[str] = ("father", "mother", "child"),
    households: Source | None = None,
    demographics: str | Mapping[str, str] | None = None,
    *,
    household: str = "household",
    occasion: str = "occasion",
    genre: str = "genre",
    day: str | None = None,
    covariates: str | None = None,
    pool: Mapping[str, Sequence[str]] | None = None,
    drop_missing: bool = False,
    date_format: DateFormat = None,
) -> Data:
    """Read and check a table with one row per household and occasion, including those on which the set is off.

    `coviewing.from_meter` makes such a table from a log that lists only the viewing.

    Parameters
    ----------
    viewing
        A pandas or polars DataFrame, a file's path or a `zoo.TableFile`.
    members
        The names of 2 to 8 columns, each 1 when that member watches and 0 when not. A member's column is empty
        throughout a household that lacks them.
    households
        A table with one row per household, which holds the `household` column and those that `demographics` uses.
    demographics
        A formula for the population means of preference and interaction, or a dict that gives a formula for any of
        `"preference"`, `"habit"` and `"interaction"`. In it, `age_{member}` is the member's own column, such as
        `age_father`, and both members' columns for a pair. The word `absent` stands for dummies that mark which other
        members the household lacks. The paper's formula has the form `"income + age_{member} + absent"`. Each term is
        centred among the households that have the member or pair.
    household
        The column of household labels, in both tables.
    occasion
        The column that orders a household's rows. It holds numbers, dates or times.
    genre
        The column of the genre watched, which is empty when the set is off. There may be up to 100 genres.
    day
        A column of numbers or dates, for occasions that restart every day. With it, habit lapses overnight under the
        model's option `last="period"`.
    covariates
        A formula in the viewing table's columns, such as `"C(hour)"`. Its terms shift each member's preference for each
        genre, alike in all households. The cost of a fit grows with the number of distinct values in a household, so
        prefer a few categories to a continuous covariate.
    pool
        Members that are made of several columns. With `{"child": ["son", "daughter"]}`, the member `child` watches when
        either of those does, which is how the paper treats children.
    drop_missing
        Whether to leave out the households that lack a covariate or a demographic, and say how many. By default they
        are refused.
    date_format
        How times are written, where that is ambiguous: a `strptime` format such as `"%d/%m/%Y"` or `"%H%M"`, or
        `"excel"` for a spreadsheet's day numbers, `"unix"` for seconds since 1970, or `"number"`. A dict gives one for
        each column. By default the format is inferred.

    Returns
    -------
    Data
        The data for `zoo.fit`. Print it to see what was read and assumed.

    Examples
    --------
    >>> viewing, households, truth = coviewing.simulate(households=60, genres=["news", "talk"])
    >>> data = coviewing.read(viewing, ["father", "mother", "child"], households, demographics="income")
    """
    settings = {name: value for name, value in locals().items() if name not in ("viewing", "households")}
    if isinstance(members, str) or not 2 <= len(set(members)) == len(members) <= MOST_MEMBERS:
        raise InputError(f"members must list 2 to {MOST_MEMBERS} different columns. Join others with pool=.")
    for name, columns in (pool or {}).items():
        if name not in members or isinstance(columns, str) or not columns:
            raise InputError(
                f"pool must map members ({listing(members)}) to lists of columns, which {name!r} does not."
            )
    plain = {"members": list(members), "pool": {name: list(columns) for name, columns in (pool or {}).items()}}
    return build(viewing, households, Record({}, settings | plain))


def build(
    viewing: Source, homes: Source | None, like: Record, history: Data | None = None, outcomes: bool = True
) -> Data:
    """Read with the settings of `like`, and with its genres and levels if it has any."""
    settings, members = like.settings, like.settings["members"]
    key, times = settings["household"], [settings[name] for name in ("day", "occasion") if settings[name]]
    formula = Formula(settings["covariates"] or "1")
    expected = [key, *times, settings["genre"], *members, *formula.columns]
    table = open_table(viewing, expected, "the viewing table", [key], like.date_formats())
    if like.is_new:
        check_identifiers(table, key)
        if table.has("member") and not any(map(table.has, [*members, *itertools.chain(*settings["pool"].values())])):
            table.fail(f"it has a row for each viewer, not the columns {listing(members)}. {_FROM_METER}", "member")
    if settings["drop_missing"]:
        table = table.complete_groups(key, formula.columns)
    when = occasions.as_written(table, settings["day"], settings["occasion"])
    begins = occasions.evening_begins(table, when) if like.is_new else like.encodings.get("evening_begins", 0)
    when = occasions.in_their_evening(when, begins)
    order = np.lexsort([*list(when.values())[::-1], table.labels(key)[0]])
    table, when = table.take(order), {name: values[order] for name, values in when.items()}
    _check_one_row_each(table, key, when, settings["genre"])
    codes, labels = table.labels(key)
    watching, present = _who_watched(table, settings, history, outcomes)

    homes = demographics.open_households(homes, like, table)
    if homes is not None and settings["drop_missing"] and (gaps := demographics.gaps(homes, settings, present)).any():
        note = f"Left out for missing demographics: {gaps.sum():,} of {len(gaps):,} ({listing(labels[gaps], 5)})."
        if gaps.all():
            homes.fail("every household has a missing value, so none is left. Fill them in.")
        kept = table.take(np.flatnonzero(~gaps[codes]), note)
        return build(kept, homes.take(np.flatnonzero(~gaps)), like, history, outcomes)
    by_block, stored_homes, encodings = demographics.designs(homes, like, labels, present)

    genre, genres = _genres(table, like, watching) if outcomes else (np.full(len(table), -1), like.encodings["genres"])
    design = formula.design(table, like.encodings.get("covariates"))
    if like.is_new:
        check_rank(table, design.matrix, design.terms, "the timing")
        if (genre >= 0).all():
            problem = "the set is on in every row, but the model also needs the occasions when it was off."
            is_a_log = len(table) < len(labels) * len(pd.DataFrame(when).drop_duplicates())
            (table.fail if is_a_log else table.warn)(f"{problem} {_FROM_METER}", settings["genre"])
        if (unused := ~present.any(axis=0)).any():
            table.fail("it is empty in every household. Remove it from members=.", members[unused.argmax()])
    centre = like.encodings.get("centre", design.matrix[:, 1:].mean(axis=0).tolist())
    encodings |= {"genres": genres, "covariates": design.encoding, "centre": centre, "evening_begins": begins}

    stored = {key: labels[codes], **when, settings["genre"]: pd.Categorical.from_codes(genre, genres)}
    stored |= dict(zip(members, np.where(present[codes], watching, np.nan).astype(np.float32).T, strict=True))
    tables = {"viewing": pd.DataFrame(design.columns | stored)}
    if stored_homes is not None:
        tables["households"] = stored_homes
    notes = (*table.notes, *(homes.notes if homes is not None else ()))
    record = Record(tables, settings, encodings, table.origin or table.name, notes)
    audience = watching @ 2 ** np.arange(len(members))
    terms, covariates = design.terms[1:], design.matrix[:, 1:] - centre
    return Data(record, labels, members, genres, present, by_block, terms, codes, covariates, audience, genre, history)


def _check_one_row_each(table: Table, key: str, when: dict[str, np.ndarray], genre: str) -> None:
    keys = {key: table.labels(key)[0], **when}
    if table.has(genre):
        shown = table.labels(genre, missing_ok=True)[0]
        rows = pd.DataFrame(keys)[shown >= 0]
        kinds = pd.Series(shown[shown >= 0], rows.index).groupby([rows[name] for name in keys]).transform("nunique")
        if (kinds > 1).any():
            table.fail(f"one household watches two genres at once. {ONE_SET}", genre, kinds.index[kinds > 1].to_numpy())
    table.check_unique(keys, "Keep one row for each, or name the day in day= if occasions restart every day.")


def _who_watched(table: Table, settings: dict, history: Data | None, outcomes: bool) -> tuple[np.ndarray, np.ndarray]:
    """(occasion, member) and (household, member). Rows to predict need not say who is in the household."""
    codes, labels = table.labels(settings["household"])
    shape = len(labels), len(settings["members"])
    watching, present = np.zeros((len(table), shape[1]), dtype=bool), np.zeros(shape, dtype=bool)
    before = np.ones(shape, dtype=bool)
    if history is not None:
        known = find_labels(labels, history.households)
        before[known >= 0] = history.present[known[known >= 0]]
    for at, member in enumerate(settings["members"]):
        columns = settings["pool"].get(member, [member])
        if history is not None and not any(map(table.has, columns)):
            columns = [member]  # already pooled
        if not outcomes and (not any(map(table.has, columns)) or all(table.missing(name).all() for name in columns)):
            present[:, at] = before[:, at]
            continue
        for column in columns:
            flags = table.flags(column, missing_ok=True)
            has = np.bincount(codes, ~np.isnan(flags)) > 0
            if (gaps := has[codes] & np.isnan(flags)).any():
                remedy = "Write 0 or 1 in every row of a household that has this member, even when the set is off."
                table.fail(f"the value is missing, though other rows of the household have one. {remedy}", column, gaps)
            watching[:, at] |= (flags == 1) & outcomes
            present[:, at] |= has
        if (joined := present[:, at] & ~before[:, at]).any():
            remedy = "Leave the column empty, or give the household a new label to treat it as unseen."
            table.fail(f"this household had no such member when it was fitted. {remedy}", member, joined[codes])
    if (empty := present.sum(axis=1) == 0).any():
        problem = "the household has no member at all. Fill in 0 or 1, or remove it."
        table.fail(problem, settings["household"], empty[codes])
    return watching, present


def _genres(table: Table, like: Record, watching: np.ndarray) -> tuple[np.ndarray, list[str]]:
    column = like.settings["genre"]
    found = table.categories(column, missing_ok=True)
    on, anyone = found.codes >= 0, watching.any(axis=1)
    if (on & ~anyone).any():
        table.fail("there is a genre, but nobody watches. Leave it empty when the set is off.", column, on & ~anyone)
    if (anyone & ~on).any():
        problem = "someone watches, but the genre is missing. Fill it in, with 'other' if need be."
        table.fail(problem, column, anyone & ~on)
    genres = like.encodings.get("genres", list(found.categories))
    if not 0 < len(genres) <= MOST_GENRES:
        problem = f"there are {len(genres):,} genres, and the model takes 1 to {MOST_GENRES}."
        table.fail(f"{problem} Check the column.", column)
    if (unseen := on & ~found.isin(genres)).any():
        problem = f"the genre {found[unseen][0]!r} was not in the fitted data, which had {listing(genres)}."
        table.fail(f"{problem} Recode it as one of those, or fit again with it.", column, unseen)
    return found.set_categories(genres).codes.astype(np.int64), genres


def rebuild(record: Record, rows: np.ndarray | slice = slice(None)) -> Data:
    """The Data of a record, or of some of its occasions. Its members are already pooled."""
    like = replace(record, settings=record.settings | {"pool": {}})
    data = build(record.tables["viewing"].iloc[rows], record.tables.get("households"), like)
    return replace(data, record=replace(record, tables=data.record.tables, encodings=data.record.encodings))


def hold_out(data: Data, share: float = 0.1) -> tuple[Data, Data]:
    """Split each household's occasions into earlier ones to fit and later ones to predict.

    Parameters
    ----------
    data
        What `coviewing.read` returned.
    share
        The share of each household's occasions to hold out, strictly between 0 and 1. At least one is held out, but
        never the first, so a household with one occasion keeps it.

    Returns
    -------
    tuple[Data, Data]
        The earlier occasions and the later ones.

    Examples
    --------
    >>> earlier, later = coviewing.hold_out(data, 0.1)
    >>> together, alone = zoo.fit(coviewing.model, earlier), zoo.fit(coviewing.model, earlier, interaction=False)
    >>> comparison = zoo.compare({"together": together, "alone": alone}, later)
    """
    later = final_rows(data.household, share)
    return rebuild(data.record, ~later), rebuild(data.record, later)
