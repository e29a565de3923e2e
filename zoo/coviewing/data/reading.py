"""A table with one row per household and occasion, to checked arrays."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zoo.coviewing.data import demographics, occasions, watching
from zoo.coviewing.density import audiences
from zoo.errors import InputError, listing
from zoo.formulas import Formula, check_rank
from zoo.hierarchical.blocks import Demographics, final_rows
from zoo.hierarchical.households import Households
from zoo.tables import DateFormat, Key, Missing, Record, Source, Table, find_labels
from zoo.tables.files import noted_by_converter
from zoo.tables.identifiers import check_identifiers
from zoo.tables.survey import Survey, survey_columns

MOST_MEMBERS = 8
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
        in rows that are only to be predicted. With two sets on, it is the audience that holds the earliest member.
    genre
        For each occasion, the position of its genre in `genres`, or -1 when the set is off.
    history
        If these are new rows for an earlier fit, that fit's data.
    available
        Who was at home and awake, with shape (occasion, member), or `None` if `read` was not told.
    two_sets
        Whether the household has a second set on each occasion, or `None` if `read` was given no `second_genre`.
    second_audience
        Like `audience`, for the other set. It is 0 unless both sets are on.
    second_genre
        Like `genre`, for the other set.
    weights
        Each household's sampling weight, scaled to mean 1. They are all 1 without `weight=`, and in new rows.
    clusters
        Each household's cluster, or `None` without `cluster=` and in new rows.
    strata
        Likewise for its stratum.
    replica_of
        If the outcomes are simulated from a fit, the observed data, whose routines and panel they were drawn with.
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
    available: np.ndarray | None = field(default=None, kw_only=True)
    two_sets: np.ndarray | None = field(default=None, kw_only=True)
    second_audience: np.ndarray = field(kw_only=True)
    second_genre: np.ndarray = field(kw_only=True)
    weights: np.ndarray = field(kw_only=True)
    clusters: np.ndarray | None = field(default=None, kw_only=True)
    strata: np.ndarray | None = field(default=None, kw_only=True)
    replica_of: "Data | None" = field(default=None, kw_only=True)
    cache: dict = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.household)

    @property
    def homes(self) -> Households:
        """The households, and how they were sampled."""
        return Households(self.households, self.weights, self.clusters, self.strata)

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each household's occasions begin: household `h` has those from `starts[h]` up to `starts[h + 1]`."""
        return np.searchsorted(self.household, np.arange(len(self.households) + 1))

    @property
    def viewers(self) -> np.ndarray:
        """Like `audience`, for everyone who watched either set."""
        return self.audience | self.second_audience

    @property
    def sets(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The audience and the genre of the first set, and of the second if the data has one."""
        second = [] if self.two_sets is None else [(self.second_audience, self.second_genre)]
        return [(self.audience, self.genre), *second]

    @property
    def genre_counts(self) -> np.ndarray:
        """How often each genre was on a set."""
        return np.sum([np.bincount(genre[genre >= 0], minlength=len(self.genres)) for _, genre in self.sets], axis=0)

    @property
    def genre_shares(self) -> np.ndarray:
        """Each genre's share of what was on a set, in the weighted population."""
        weight = self.weights[self.household]
        counts = np.sum([np.bincount(genre + 1, weight, len(self.genres) + 1)[1:] for _, genre in self.sets], axis=0)
        return counts / counts.sum()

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
        coords = {"household": household, "day": self.column("day"), "occasion": self.column("occasion")}
        return {name: ("observation", values) for name, values in coords.items() if values is not None}

    def __repr__(self) -> str:
        sizes = np.diff(self.starts)
        on = self.genre >= 0
        lines = [
            f"Coviewing data: {len(self.households):,} households and {len(on):,} occasions "
            f"({sizes.min():,} to {sizes.max():,} each), from {self.record.origin}",
            f"the set is on in {on.mean():.1%}: "
            + ", ".join(f"{g} {n:,}" for g, n in zip(self.genres, self.genre_counts, strict=True)),
            "households with "
            + ", ".join(f"{m}: {n:,}" for m, n in zip(self.members, self.present.sum(axis=0), strict=True)),
            *(f"{block} depends on {', '.join(covariates.terms)}" for block, covariates in self.demographics.items()),
            *([f"timing: {', '.join(self.terms)}"] if self.terms else []),
        ]
        if self.available is not None:
            shares = self.available.sum(axis=0) / np.maximum(sizes @ self.present, 1)
            lines.append("available: " + ", ".join(f"{m} {n:.1%}" for m, n in zip(self.members, shares, strict=True)))
        if self.two_sets is not None:
            owners, users = (len(np.unique(self.household[rows])) for rows in (self.two_sets, self.second_genre >= 0))
            lines.append(
                f"households with two sets: {owners:,}, of which {users:,} ever have both on "
                f"({np.sum(self.second_genre >= 0):,} occasions)"
            )
        if np.ptp(self.weights):
            lines.append(
                f"weights of {self.weights.min():.2g} to {self.weights.max():.2g} times their mean, from "
                f"{self.record.settings['weight']!r}: the counts above are unweighted"
            )
        if self.clusters is not None:
            lines.append(f"{len(set(self.clusters)):,} labels of clusters, from {self.record.settings['cluster']!r}")
        if self.strata is not None:
            lines.append(f"{len(set(self.strata)):,} strata, from {self.record.settings['strata']!r}")
        return "\n  ".join([*lines, *self.record.notes])


def read(
    viewing: Source,
    members: Sequence[str] = ("father", "mother", "child"),
    households: Source | None = None,
    demographics: str | Mapping[str, str] | None = None,
    *,
    household: Key = "household",
    occasion: str = "occasion",
    genre: str = "genre",
    day: str | None = None,
    covariates: str | None = None,
    pool: Mapping[str, Sequence[str]] | None = None,
    drop_missing: bool = False,
    date_format: DateFormat = None,
    available: str | Mapping[str, str] | None = None,
    second_genre: str | None = None,
    sets: str | None = None,
    weight: str | None = None,
    cluster: Key | None = None,
    strata: Key | None = None,
    missing: Missing = None,
) -> Data:
    """Read and check a table with one row per household and occasion, including those on which the set is off.

    `coviewing.from_meter` makes such a table from a log that lists only the viewing. Its result needs no `day`,
    `available`, `second_genre`, `sets` or `weight`, which are by default those that it made.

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
        The column of household labels, in both tables, or a list such as `["region", "number"]`. So too for `cluster`
        and `strata`.
    occasion
        The column that orders a household's rows. It holds numbers, dates or times. With dates and times in it, or with
        `day`, the model allows for each household's daily routine.
    genre
        The column of the genre watched, which is empty when the set is off. There may be up to 100 genres.
    day
        A column of numbers or dates, for occasions that restart every day. With it, a spell of viewing ends
        overnight, and so does habit under the model's option `last="period"`.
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
    available
        A 0/1 column for each member, which is 1 when they are at home and awake: a pattern such as
        `"{member}_available"`, or a dict from member to column. An unavailable member cannot watch. Without it, the
        model must estimate how often nobody is at home, and knows the interaction less well. A pooled member may have
        one column, or one for each of those pooled.
    second_genre
        For homes with two sets, the column of the genre on the second. A member's column is then 1 or 2 for the set
        that they watch, and 0 for neither. It does not matter which set is called the second.
    sets
        With `second_genre`, the column that says whether the household has 1 set or 2. By default all have two.
    weight
        A column of sampling weights above zero, in `households` or in `viewing`, where it is the same in all of a
        household's rows. The fit and the analyses then speak for the weighted population, in which covariates are also
        centred.
    cluster
        A column of either table that names each household's primary sampling unit, such as its district.
    strata
        A column of either table that names each household's stratum. The intervals of the population's parameters
        allow for the weights, the clusters and the strata.
    missing
        The codes or labels that stand for no answer, such as `[-9, "Refused"]`, or a dict of them by column, such as
        `{"age": [98, 99]}`. Their cells count as empty. `{"age": {90: False}}` says that a code is a real value.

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
    if isinstance(available, Mapping):
        plain["available"] = dict(available)
    settings = noted_by_converter(viewing, settings | plain)
    watching.check_settings(settings)
    return build(viewing, households, Record.new(settings, "household"))


def build(
    viewing: Source, homes: Source | None, like: Record, history: Data | None = None, outcomes: bool = True
) -> Data:
    """Read with the settings of `like`, and with its genres and levels if it has any."""
    settings = like.settings
    members = like.settings["members"]
    key = settings["household"]
    times = [settings[name] for name in ("day", "occasion") if settings[name]]
    formula = Formula(settings["covariates"] or "1")
    shown_in = [name for name in (settings["genre"], settings["second_genre"]) if name]
    sets = settings["sets"]
    available_in = watching.availability_columns(settings)
    expected = [key, *times, *shown_in, *members, *formula.columns, *available_in, *filter(None, [sets])]
    is_to_be_fitted = history is None  # scores and predictions are never weighted
    table = like.open(viewing, expected, "the viewing table", [key])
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
    table = table.take(order)
    when = {name: values[order] for name, values in when.items()}
    _check_one_row_each(table, key, when, settings["genre"])
    codes, labels = table.labels(key)
    watched, present = watching.who_watched(table, settings, _possible_members(labels, history), outcomes)

    homes = demographics.open_households(homes, like, table, survey_columns(settings) if is_to_be_fitted else [])
    if homes is not None and settings["drop_missing"] and (gaps := demographics.gaps(homes, settings, present)).any():
        note = f"Left out for missing demographics: {gaps.sum():,} of {len(gaps):,} ({listing(labels[gaps], 5)})."
        if gaps.all():
            homes.fail("every household has a missing value, so none is left. Fill them in.")
        kept = table.take(np.flatnonzero(~gaps[codes]), note)
        return build(kept, homes.take(np.flatnonzero(~gaps)), like, history, outcomes)
    survey = Survey.read(table, homes, key, settings) if is_to_be_fitted else Survey()
    given = np.ones(len(labels)) if survey.weights is None else survey.weights
    by_block, stored_homes, encodings = demographics.designs(homes, like, labels, present, given)

    if outcomes:
        shown, genres = watching.genres_shown(table, like, watched)
    else:
        shown = np.full((len(shown_in), len(table)), -1)
        genres = like.encodings["genres"]
    available = watching.who_was_available(table, settings, watched, present) if available_in else None
    two_sets = None
    second_audience = np.broadcast_to(0, len(table))
    second_genre = np.broadcast_to(-1, len(table))
    if len(shown_in) > 1:
        watched, shown = watching.in_order_of_members(watched, shown)
        second_audience = audiences.number(watched == 2)
        second_genre = shown[1]
        two_sets = watching.has_two_sets(table, sets) if sets else np.ones(len(table), dtype=bool)
        if (wrong := (second_genre >= 0) & ~two_sets).any():
            table.fail("two sets are on in a household that has one. Write 2, or correct the row.", sets, wrong)
    design = formula.design(table, like.encodings.get("covariates"))
    if like.is_new:
        check_rank(table, design.matrix, design.terms, "the timing")
        if (shown[0] >= 0).all():
            problem = "the set is on in every row, but the model also needs the occasions when it was off."
            is_a_log = len(table) < len(labels) * len(pd.DataFrame(when).drop_duplicates())
            (table.fail if is_a_log else table.warn)(f"{problem} {_FROM_METER}", settings["genre"])
        if (unused := ~present.any(axis=0)).any():
            table.fail("it is empty in every household. Remove it from members=.", members[unused.argmax()])
    centre = like.encodings.get("centre", (given[codes] @ design.matrix[:, 1:] / given[codes].sum()).tolist())
    encodings |= {"genres": genres, "covariates": design.encoding, "centre": centre, "evening_begins": begins}

    stored = {key: labels[codes], **when}
    stored |= {
        name: pd.Categorical.from_codes(genre_codes, genres) for name, genre_codes in zip(shown_in, shown, strict=True)
    }
    for names, values in ((members, watched), (available_in, available)):
        if values is not None:
            stored |= dict(zip(names, np.where(present[codes], values, np.nan).astype(np.float32).T, strict=True))
    if sets:
        stored[sets] = table.counts(sets)
    stored |= {name: values for name, values in survey.columns(settings, codes).items() if name not in stored}
    tables = {"viewing": pd.DataFrame(design.columns | stored)}
    if stored_homes is not None:
        tables["households"] = stored_homes
    notes = (*table.notes, *(homes.notes if homes is not None else ()))
    if not available_in and any(table.has(watching.AVAILABLE.format(member=name)) for name in members):
        notes += (f'The columns of availability were not used. To use them, give available="{watching.AVAILABLE}".',)
    if like.is_new and survey.weights is None and any(source and source.has("weight") for source in (table, homes)):
        notes += ('The column "weight" was not used as sampling weights. To use it so, give weight="weight".',)
    record = like.filled(tables, encodings, table, notes)
    return Data(
        record=record,
        households=labels,
        members=members,
        genres=genres,
        present=present,
        demographics=by_block,
        terms=design.terms[1:],
        household=codes,
        covariates=design.matrix[:, 1:] - centre,
        audience=audiences.number(watched == 1),
        genre=shown[0],
        history=history,
        available=available,
        two_sets=two_sets,
        second_audience=second_audience,
        second_genre=second_genre,
        weights=given / given.mean(),
        clusters=survey.clusters,
        strata=survey.strata,
    )


def _check_one_row_each(table: Table, key: str, when: dict[str, np.ndarray], genre: str) -> None:
    keys = {key: table.labels(key)[0], **when}
    if table.has(genre):
        shown = table.labels(genre, missing_ok=True)[0]
        rows = pd.DataFrame(keys)[shown >= 0]
        kinds = pd.Series(shown[shown >= 0], rows.index).groupby([rows[name] for name in keys]).transform("nunique")
        if (kinds > 1).any():
            remedy = "Keep one row for each occasion, with any second set's genre in a column for second_genre=."
            table.fail(f"one household watches two genres at once. {remedy}", genre, kinds.index[kinds > 1].to_numpy())
    table.check_unique(keys, "Keep one row for each, or name the day in day= if occasions restart every day.")


def _possible_members(labels: np.ndarray, history: Data | None) -> np.ndarray | None:
    """(household, member), for new rows: those that a fitted household had, and anyone in an unseen one."""
    if history is None:
        return None
    known = find_labels(labels, history.households)
    return history.present[known] | (known < 0)[:, None]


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
